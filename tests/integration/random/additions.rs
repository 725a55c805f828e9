//! Random settings that add to a table: computed and hashed columns, labels from data, shared values, and foreign keys
//! that no constraint could be.

use fastrand::Rng;
use serde_json::json;

use crate::names::quoted;
use crate::support::oracle::Table;

const SCALARS: &[&str] = &["integer", "bigint", "text", "numeric", "citext", "character", "date"];
const ARRAYS: &[&str] = &["integer[]", "text[]"];

#[derive(Default)]
pub struct Additions {
    /// The lines in the table's section.
    pub settings: String,
    /// The sections that follow it.
    pub sections: String,
    /// The columns that these need.
    pub needed: Vec<String>,
}

/// The tables that any key may be made to refer to.
pub fn possible_parents(tables: &[Table]) -> Vec<&Table> {
    let has_plain_key = |table: &&Table| matches!(&table.key[..], [key] if table.columns.iter().any(|(name, it)| name == key && ["integer", "bigint", "text"].contains(&it.as_str())));
    tables.iter().filter(has_plain_key).collect()
}

pub struct Drawer<'a> {
    pub rng: &'a mut Rng,
    pub table: &'a Table,
    pub section: &'a str,
}

impl Drawer<'_> {
    /// `hashable` are the columns that no key has. Only a table that `has_node` gets links, and only one that
    /// `may_label` its nodes a label.
    pub fn draw(
        &mut self,
        parents: &[&Table],
        hashable: &[&String],
        (has_node, may_label): (bool, bool),
    ) -> Additions {
        let (mut additions, oid) = (Additions::default(), self.table.oid);
        let Some(input) = self.column(SCALARS).filter(|_| self.rng.u8(..4) > 0) else { return additions };
        let (input, [number, word, field]) =
            (quoted(&input), ["number", "word", "ids"].map(|it| format!("{it}{oid}")));
        additions.settings = format!(
            "compute = {{ {number} = {}, {word} = {} }}\n",
            json!(format!("abs(hashtext({0}) % 12)", self.text_of(&input))),
            json!(format!(
                "(ARRAY['Gold', 'a`b c', '', 'Extra0', NULL])[1 + abs(hashtext({0}) % 5)]",
                self.text_of(&input)
            ))
        );
        let mut sources =
            Vec::from_iter([Some(number.clone()), self.column(&["integer"])].into_iter().flatten());
        if !self.table.key.is_empty() {
            sources.extend(self.column(ARRAYS));
            // The oracle splits a path at its dots.
            if let Some(document) = self.column(&["jsonb"]).filter(|it| !it.contains('.')) {
                additions.settings +=
                    &format!("fields = {{ {field} = {} }}\n", json!(format!("{document}.ids")));
                additions.needed.push(document);
                sources.push(field);
            }
        }
        let shared =
            [sources.clone(), self.column(SCALARS).into_iter().collect(), vec![word.clone()]].concat();
        let hashed = self.rng.choice(
            hashable
                .iter()
                .filter(|it| !sources.contains(it) && !additions.needed.contains(it))
                .collect::<Vec<_>>(),
        );
        if let Some(column) = hashed.filter(|_| self.rng.bool()) {
            additions.settings += &format!("hash = {}\n", json!([column]));
            additions.needed.push(column.to_string());
        }
        if may_label && has_node && self.rng.bool() {
            additions.settings += &format!("label_from = '{word}'\n");
        }
        // Without a key, no two sections may have the same type.
        let mut kinds = if self.table.key.is_empty() { [0, 1, 2] } else { [0, 0, 1] }.into_iter().cycle();
        for _ in (0..self.rng.usize(..4)).filter(|_| has_node) {
            let column = &shared[self.rng.usize(..shared.len())];
            let (label, kind) = (self.rng.u8(..2), kinds.next().unwrap());
            additions.sections += &format!(
                "[[{}.values]]\ncolumn = {}\nlabel = 'Shared{label}'\ntype = 'V{oid}_{kind}'\n",
                self.section,
                json!(column)
            );
        }
        for place in (0..self.rng.usize(..4)).filter(|_| has_node && !parents.is_empty()) {
            let (column, parent) =
                (&sources[self.rng.usize(..sources.len())], parents[self.rng.usize(..parents.len())]);
            let is_declared = self.table.foreign_keys.iter().any(|key| key.columns.contains(column));
            let column = if is_declared { &number } else { column };
            let kind = kinds.next().unwrap();
            additions.sections += &format!(
                "[[{}.foreign_keys]]\ncolumns = {}\nreferences = {}\nparent_columns = {}\ntype = 'K{oid}_{kind}'\ndirection = '{}'\nwhen = {}\n",
                self.section,
                json!([column]),
                json!(parent.name),
                json!(parent.key),
                if kind == 1 { "from_parent" } else { "to_parent" },
                json!(format!("abs(hashtext({}) % 4) <> {place}", self.text_of(&input)))
            );
        }
        additions.needed.extend(shared);
        additions
    }

    fn column(&mut self, types: &[&str]) -> Option<String> {
        let columns = self.table.columns.iter().filter(|(_, it)| types.contains(&it.as_str()));
        self.rng.choice(Vec::from_iter(columns)).map(|(name, _)| name.clone())
    }

    /// A date's text depends on the session, and so may not be followed.
    fn text_of(&self, input: &str) -> String {
        let is_date = self.table.columns.iter().any(|(name, it)| quoted(name) == input && it == "date");
        if is_date { format!("isfinite({input})::text") } else { format!("{input}::text") }
    }
}
