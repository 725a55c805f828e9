//! Folds a run of changes to one operation per row.
//!
//! With a key, a row ends as a delete, a put, or both in that order, and doing them twice is harmless.
//! Without one, only the count of each distinct row changes, and that must be done exactly once.

mod dependencies;
mod writes;

pub use dependencies::{DisjointSets, Group};
pub use writes::{PartWrites, Writes};

use std::collections::{BTreeMap, HashMap};

use super::{Cell, Change, OperationCounts, Row, RowKey, Xid};
use crate::config::Amount;
use crate::plan::{PartId, PartPlan, Plan};

#[derive(Default)]
pub struct Window {
    parts: BTreeMap<PartId, Folded>,
    /// The number and size of the changes, before they were folded.
    pub amount: Amount,
    pub transactions: Vec<Xid>,
    /// The transactions by their place in the window, in sets of those that depend on each other.
    dependencies: DisjointSets,
    /// The transaction of which the window has only a part.
    cut: Option<usize>,
}

/// A change as a sink gets it. A sink has no source in which to look anything up.
#[derive(Debug, Clone)]
pub enum Write {
    Change(Change),
    /// A delete, with how many equal rows it removes.
    Delete(Row, usize),
}

/// The folded changes of one part.
struct Folded {
    identity: Vec<usize>,
    /// The number of the part's own columns.
    width: usize,
    counts: OperationCounts,
    truncated: bool,
    rows: HashMap<RowKey, Operation>,
    /// The transaction that is being folded, and the earlier ones whose rows its latest change has met.
    transaction: usize,
    met: Vec<usize>,
}

/// What a window does to one row.
#[derive(Default)]
struct Operation {
    /// The row's latest state. A deleted row has at least its key.
    row: Row,
    /// Whether the graph's row is deleted, with what users added to it, even if another comes in its place.
    deleted: bool,
    /// With a key, 1 if the row is there in the end. Without a key, how many equal rows came (or, if negative, went).
    count: isize,
    /// Whether the row came by a change of key, so that the graph has nothing to fill its unchanged cells with.
    rekeyed: bool,
    /// Whether the row came by an insert or a change of key, so that the graph has it only if the window is being replayed.
    inserted: bool,
    /// The first and the last transaction that changed the row.
    transactions: [usize; 2],
}

impl Window {
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn fold(&mut self, id: PartId, part: &PartPlan, change: Change, transaction: Xid) {
        self.amount.add_row(change.size());
        self.in_transaction(id, part, transaction, |folded| folded.fold(part, change));
    }

    /// Folds a sink's write. The window must then be ended with [`Self::into_settled_writes`]. The writes whose
    /// `transaction` is not known count as one that is cut.
    pub fn fold_write(&mut self, id: PartId, part: &PartPlan, write: Write, transaction: Option<Xid>) {
        self.in_transaction(id, part, transaction.unwrap_or(Xid(0)), |folded| match write {
            Write::Delete(row, copies) if part.key.is_none() => {
                folded.counts[Change::Delete(Row::new()).operation()] += 1;
                match isize::try_from(copies) {
                    Ok(copies) => folded.add_copies(row, -copies),
                    Err(_) => folded.delete(row),
                }
            }
            Write::Delete(row, _) => folded.fold(part, Change::Delete(row)),
            Write::Change(change) => folded.fold(part, change),
        });
        if transaction.is_none() {
            self.cut_last_transaction();
        }
    }

    /// Notes that the window ends within its last transaction. No reader can see that one whole, so its rows need not
    /// commit together.
    pub fn cut_last_transaction(&mut self) {
        self.cut = self.transactions.len().checked_sub(1);
    }

    fn in_transaction(
        &mut self,
        id: PartId,
        part: &PartPlan,
        transaction: Xid,
        fold: impl FnOnce(&mut Folded),
    ) {
        if self.transactions.last() != Some(&transaction) {
            self.transactions.push(transaction);
            self.dependencies.add();
        }
        let current = self.transactions.len() - 1;
        let folded = self.folded(id, part);
        folded.transaction = current;
        fold(folded);
        for earlier in std::mem::take(&mut folded.met) {
            self.dependencies.unite(earlier, current);
        }
    }

    fn folded(&mut self, id: PartId, part: &PartPlan) -> &mut Folded {
        let new = || Folded {
            identity: part.identity_columns(),
            width: part.columns.len(),
            counts: [0; 4],
            truncated: false,
            rows: HashMap::new(),
            transaction: 0,
            met: Vec::new(),
        };
        self.parts.entry(id).or_insert_with(new)
    }

    pub fn counts(&self) -> Vec<(PartId, OperationCounts)> {
        self.parts.iter().map(|(id, folded)| (*id, folded.counts)).collect()
    }

    /// The window's writes for each part, in load order.
    pub fn into_writes(self, plan: &Plan) -> Vec<(PartId, PartWrites)> {
        self.finish(plan, true)
    }

    /// Like [`Self::into_writes`], but no row is left unknown, since a sink has no source to ask.
    pub fn into_settled_writes(self, plan: &Plan) -> Vec<(PartId, PartWrites)> {
        self.finish(plan, false)
    }

    fn finish(self, plan: &Plan, has_source: bool) -> Vec<(PartId, PartWrites)> {
        let Self { parts, mut dependencies, cut, .. } = self;
        let mut group_of = |[first, last]: [usize; 2]| {
            Group(if first == last && cut == Some(last) {
                dependencies.add()
            } else {
                dependencies.first(first)
            })
        };
        parts
            .into_iter()
            .map(|(id, folded)| (id, folded.into_writes(&plan[id], has_source, &mut group_of)))
            .collect()
    }
}

impl Change {
    /// Fills the new row's unchanged TOASTed values from the old row, which has all of them or those in the key.
    pub fn fill_from_old_row(&mut self) {
        if let Self::Update { old: Some(old), new } = self {
            for (cell, old) in
                new.iter_mut().zip(old).filter(|(cell, old)| **cell == Cell::Unchanged && **old != Cell::Null)
            {
                *cell = old.clone();
            }
        }
    }
}

impl Folded {
    fn fold(&mut self, part: &PartPlan, mut change: Change) {
        self.counts[change.operation()] += 1;
        change.fill_from_old_row();
        match change {
            Change::Truncate => (self.truncated, self.rows) = (true, HashMap::new()),
            // Such a change fits no route, so it never gets here.
            Change::TooLarge => {}
            change if part.key.is_some() => self.fold_keyed(change),
            Change::Insert(row) => self.add_copies(row, 1),
            Change::Delete(row) => self.add_copies(row, -1),
            Change::Update { old, new } => {
                old.into_iter().for_each(|old| self.add_copies(old, -1));
                self.add_copies(new, 1);
            }
        }
    }

    fn operation(&mut self, row: &Row) -> &mut Operation {
        self.operation_of(RowKey::of(row, &self.identity))
    }

    fn operation_of(&mut self, key: RowKey) -> &mut Operation {
        let new = || Operation { transactions: [self.transaction; 2], ..Operation::default() };
        let operation = self.rows.entry(key).or_insert_with(new);
        let earlier = std::mem::replace(&mut operation.transactions[1], self.transaction);
        self.met.extend((earlier != self.transaction).then_some(earlier));
        operation
    }

    fn add_copies(&mut self, row: Row, count: isize) {
        // Rows that are equal in the graph may differ for the filter and the computed columns, so all cells count.
        let operation = match row.len() > self.width {
            true => self.operation_of(RowKey::of(&row, &Vec::from_iter(0..row.len()))),
            false => self.operation(&row),
        };
        operation.count += count;
        operation.row = row;
    }

    fn fold_keyed(&mut self, change: Change) {
        match change {
            Change::Delete(row) => self.delete(row),
            Change::Update { old: Some(old), mut new }
                if self.identity.iter().any(|&it| old[it] != new[it]) =>
            {
                self.operation(&old).fill_unchanged(&mut new);
                self.delete(old);
                let operation = self.put(new);
                (operation.rekeyed, operation.inserted) = (true, true);
            }
            Change::Update { mut new, .. } => {
                self.operation(&new).fill_unchanged(&mut new);
                self.put(new);
            }
            Change::Insert(row) => self.put(row).inserted = true,
            Change::Truncate | Change::TooLarge => {}
        }
    }

    fn delete(&mut self, row: Row) {
        let operation = self.operation(&row);
        *operation =
            Operation { row, deleted: true, transactions: operation.transactions, ..Operation::default() };
    }

    fn put(&mut self, row: Row) -> &mut Operation {
        let operation = self.operation(&row);
        (operation.row, operation.count) = (row, 1);
        operation
    }

    fn into_writes(
        self,
        part: &PartPlan,
        has_source: bool,
        mut group_of: impl FnMut([usize; 2]) -> Group,
    ) -> PartWrites {
        let mut writes = PartWrites { truncate: self.truncated, ..PartWrites::default() };
        let mut rows: Vec<_> = self.rows.into_iter().collect();
        // Neighbouring keys share index pages, and a batch is then one range of keys.
        rows.sort_unstable_by(|(a, first), (b, second)| (second.inserted, a).cmp(&(first.inserted, b)));
        let is_evaluated = has_source && part.has_expressions();
        let sql_needs_table = is_evaluated && part.inputs().is_none();
        for (key, operation) in rows {
            writes.groups.insert(key, group_of(operation.transactions));
            let unknown = has_source && operation.needs_table(part, sql_needs_table);
            let Operation { mut row, mut deleted, mut count, inserted, .. } = operation;
            if !unknown && !is_evaluated && !part.admits(&row) {
                // A row with a key may have just left this part.
                (deleted, count) = (part.key.is_some(), 0);
            }
            if deleted || (unknown && part.key.is_none()) {
                writes.delete(row[..self.width].to_vec(), usize::MAX);
            }
            if unknown {
                row.truncate(self.width);
                writes.unknown.push(row);
            } else if is_evaluated {
                writes.inserts +=
                    usize::from(inserted && count > 0 && part.key.is_some() && part.selection.takes_all());
                writes.unevaluated.extend((count != 0).then_some((row, count)));
            } else {
                writes.inserts += usize::from(inserted && count > 0);
                writes.add_copies(row, count);
            }
        }
        writes
    }
}

impl Operation {
    /// Fills the unchanged cells of a later state of the same row.
    fn fill_unchanged(&mut self, later: &mut Row) {
        if self.count == 1 {
            for (cell, earlier) in
                later.iter_mut().zip(&mut self.row).filter(|(cell, _)| **cell == Cell::Unchanged)
            {
                *cell = std::mem::take(earlier);
            }
        }
    }

    /// Whether the log leaves out something that only the table can tell.
    fn needs_table(&self, part: &PartPlan, sql_needs_table: bool) -> bool {
        let mut gaps = (0..self.row.len()).filter(|&column| self.row[column] == Cell::Unchanged);
        // A row may have just entered the filter, and then the graph has nothing to leave unchanged.
        let cannot_stay = |gap: usize| {
            self.rekeyed
                || part.selection.filter.is_some()
                || gap >= part.columns.len()
                || !part.can_leave_unchanged(gap)
        };
        match &part.key {
            // The log may move a row onto a key before it has moved the former holder away.
            Some(key) if key.deferrable => true,
            Some(_) => self.count == 1 && (sql_needs_table || gaps.any(cannot_stay)),
            None => sql_needs_table || gaps.next().is_some(),
        }
    }
}

#[cfg(test)]
mod tests;
