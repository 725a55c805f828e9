//! Which of a window's transactions depend on each other. Two do if they change the same row.

/// Things that are numbered from 0, and sorted into sets that can be united.
#[derive(Debug, Clone, Default)]
pub struct DisjointSets {
    /// For each thing, an earlier one in its set, or else itself.
    earlier: Vec<usize>,
}

impl DisjointSets {
    /// So many things, each in a set of its own.
    pub fn of(count: usize) -> Self {
        Self { earlier: (0..count).collect() }
    }

    /// Adds a thing in a set of its own, and returns its number.
    pub fn add(&mut self) -> usize {
        self.earlier.push(self.earlier.len());
        self.earlier.len() - 1
    }

    /// The first thing in the set of `thing`, which stands for that set.
    pub fn first(&mut self, mut thing: usize) -> usize {
        while self.earlier[thing] != thing {
            self.earlier[thing] = self.earlier[self.earlier[thing]];
            thing = self.earlier[thing];
        }
        thing
    }

    pub fn unite(&mut self, one: usize, other: usize) {
        let (one, other) = (self.first(one), self.first(other));
        self.earlier[one.max(other)] = one.min(other);
    }
}

/// Transactions that depend on each other, directly or by way of others. Folding has mixed their changes, so a reader
/// sees whole transactions only if all rows of a group commit together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Group(pub usize);
