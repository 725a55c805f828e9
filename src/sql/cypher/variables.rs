//! Gives out names, and knows which of them a part of the text reads.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;

use super::code::name;
use crate::sql::form::{Column, ColumnId};

/// Bare, these would be read as something else.
const KEYWORDS: &str = "all and any as asc ascending by call case collect contains create delete desc descending detach \
    distinct else end ends exists false finish foreach in inf infinity is limit match merge nan none not null offset on \
    optional or order reduce remove return set shortest single skip starts then true union unwind use when where with xor";

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Variable(String);

/// A place in the text.
#[derive(Clone, Copy)]
pub struct Mark {
    declarations: usize,
    reads: usize,
}

#[derive(Default)]
pub struct Variables {
    taken: HashSet<String>,
    /// For each stem, the last number that it was given.
    numbers: HashMap<String, usize>,
    /// Each with the number of declarations before its own.
    declared: HashMap<Variable, usize>,
    declarations: usize,
    reads: Vec<Variable>,
    /// The names under which columns will be handed on.
    wishes: HashMap<ColumnId, Variable>,
    read_in_draft: Option<HashSet<Variable>>,
}

impl Variables {
    pub fn for_fair_copy(self) -> Self {
        Self { read_in_draft: Some(self.reads.into_iter().collect()), ..Self::default() }
    }

    pub fn reserve_exactly(&mut self, name: &str) -> Variable {
        self.taken.insert(name.to_owned());
        Variable(name.to_owned())
    }

    /// A name for later.
    pub fn reserve(&mut self, hint: &str) -> Variable {
        let stem = if hint.is_empty() || hint.starts_with("?column?") { "value" } else { hint };
        let (mut candidate, number) = (stem.to_owned(), self.numbers.entry(stem.to_owned()).or_insert(1));
        while self.taken.contains(&candidate) {
            *number += 1;
            candidate = format!("{stem}{number}");
        }
        self.reserve_exactly(&candidate)
    }

    pub fn declare(&mut self, variable: &Variable) {
        self.declared.insert(variable.clone(), self.declarations);
        self.declarations += 1;
    }

    pub fn fresh(&mut self, hint: &str) -> Variable {
        let variable = self.reserve(hint);
        self.declare(&variable);
        variable
    }

    /// Saves a renaming.
    pub fn wish(&mut self, column: &Column, variable: &Variable) {
        self.wishes.insert(column.id, variable.clone());
    }

    pub fn withdraw_wish(&mut self, column: &Column) -> Option<Variable> {
        self.wishes.remove(&column.id)
    }

    pub fn reserve_for(&mut self, column: &Column) -> Variable {
        self.withdraw_wish(column).unwrap_or_else(|| self.reserve(&column.name))
    }

    pub fn for_column(&mut self, column: &Column) -> Variable {
        let variable = self.reserve_for(column);
        self.declare(&variable);
        variable
    }

    pub fn read(&mut self, variable: &Variable) -> String {
        self.reads.push(variable.clone());
        variable.to_string()
    }

    pub fn is_ever_read(&self, variable: &Variable) -> bool {
        self.read_in_draft.as_ref().is_none_or(|it| it.contains(variable))
    }

    pub fn mark(&self) -> Mark {
        Mark { declarations: self.declarations, reads: self.reads.len() }
    }

    pub fn is_older(&self, variable: &Variable, mark: Mark) -> bool {
        self.declared.get(variable).is_some_and(|it| *it < mark.declarations)
    }

    pub fn imports_since(&self, mark: Mark) -> BTreeSet<&Variable> {
        self.reads[mark.reads..].iter().filter(|it| self.is_older(it, mark)).collect()
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match KEYWORDS.split(' ').any(|it| it.eq_ignore_ascii_case(&self.0)) {
            true => write!(f, "`{}`", self.0),
            false => f.write_str(&name(&self.0)),
        }
    }
}
