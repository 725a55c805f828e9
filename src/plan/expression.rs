//! The user's SQL over one row: a filter, a computed column, or the condition of a foreign key.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{Token, Tokenizer};

use crate::schema::{Column, TableName};

/// Only PostgreSQL can evaluate it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Expression {
    pub sql: String,
    /// The columns that it may name, by number. If two swap their names, the same SQL gives other results.
    pub columns: BTreeMap<i16, String>,
}

impl Expression {
    pub fn new<'a>(sql: String, columns: impl Iterator<Item = &'a Column>) -> Self {
        let words = sql.to_lowercase().replace("\"\"", "\"");
        let named = columns.filter(|column| words.contains(&column.name.to_lowercase()));
        Self { columns: named.map(|column| (column.number, column.name.clone())).collect(), sql }
    }

    /// All of the expression that decides what it gives for a row.
    pub fn meaning(&self, table: &TableName) -> impl PartialEq + use<> {
        let named = |number: i16| (number, self.columns.get(&number).cloned());
        (self.sql.clone(), self.inputs(table).map(|inputs| Vec::from_iter(inputs.into_iter().map(named))))
    }

    /// The numbers of the columns that the expression reads. `None` if it may need the table itself, as one on
    /// the whole row does.
    pub fn inputs(&self, table: &TableName) -> Option<Vec<i16>> {
        let mut tokens = Tokenizer::new(&PostgreSqlDialect {}, &self.sql).tokenize().ok()?;
        tokens.retain(|token| !matches!(token, Token::Whitespace(_)));
        let name_at = |place: usize| match tokens.get(place)? {
            Token::Word(word) if word.quote_style.is_some() => Some(word.value.clone()),
            Token::Word(word) => Some(word.value.to_ascii_lowercase()),
            _ => None,
        };
        let column_at = |place| {
            let name = name_at(place)?;
            self.columns.iter().find(|(_, column)| **column == name).map(|(number, _)| *number)
        };
        let is_period = |place: usize| tokens.get(place) == Some(&Token::Period);
        let needs_table = |place: usize| {
            let is_column =
                if is_period(place + 1) { column_at(place + 2) } else { column_at(place) }.is_some();
            let has_schema = place > 0 && is_period(place - 1);
            name_at(place).as_ref() == Some(&table.name) && (!is_column || has_schema)
        };
        let read = BTreeSet::from_iter((0..tokens.len()).filter_map(column_at));
        (!(0..tokens.len()).any(needs_table)).then(|| read.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::fixture::name;

    #[test]
    fn a_filter_reads_the_columns_that_it_names_unless_it_takes_the_whole_row() {
        let columns = BTreeMap::from([(1, "a".to_owned()), (2, "Kind".to_owned()), (3, "n".to_owned())]);
        let inputs = |sql: &str| Expression { sql: sql.into(), columns: columns.clone() }.inputs(&name("t"));
        assert_eq!(inputs("N > 0 AND \"Kind\" <> 'a t' -- a"), Some(vec![2, 3]));
        assert_eq!(inputs("t.a IS NULL"), Some(vec![1]));
        for whole in ["is_live(t)", "t.* IS NOT NULL", "t.is_live", "public.t.a = 1"] {
            assert_eq!(inputs(whole), None, "{whole}");
        }
    }
}
