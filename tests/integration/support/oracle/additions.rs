//! What a mapping adds to a table's rows, as SQL gives it: computed and hashed columns, fields, labels from data, shared
//! values, and the foreign keys that no constraint could be.
//!
//! Such a key needs its `type`, `references` and `parent_columns`. Its last column is the one with elements, and is
//! compared with the parent's as text. Tables with any of these links must be nodes or embedded by the mapping's word.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use postgres::GenericClient;

use super::rules::{Choice, KeyChoice};
use super::source::Row;
use super::{property, squash};
use crate::names::quoted;

const ADDRESS: &str = "c.tableoid::text || c.ctid::text";

#[derive(Default)]
pub struct Additions {
    /// By the row's address, as are the next.
    pub fields: HashMap<String, Vec<String>>,
    /// Squashed.
    pub labels: HashMap<String, String>,
    pub links: Vec<AddedLinks>,
}

/// The relationships of one type to one label.
pub struct AddedLinks {
    /// Squashed.
    pub name: String,
    pub is_reversed: bool,
    /// Whether a row has at most one, so that its node can wait for the parent.
    pub is_single: bool,
    /// Each with the address of its row.
    pub targets: BTreeSet<(String, Target)>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    /// The element, and the address of the row that has it as its key.
    Row(String, Option<String>),
    /// The squashed label, and the token.
    Value(String, String),
}

pub struct Reader<'a, C> {
    pub source: &'a mut C,
    /// What follows FROM.
    pub rows: &'a str,
    pub choice: &'a Choice,
}

impl<C: GenericClient> Reader<'_, C> {
    /// Whether the foreign key is one of those that `model.sql` does not know.
    pub fn is_added(&mut self, key: &KeyChoice) -> bool {
        let is_alike = |it: &&KeyChoice| {
            !it.references.is_empty() && it.r#type.is_some() && group_of(it) == group_of(key)
        };
        let last = key.columns.last().unwrap();
        !key.references.is_empty()
            && (key.when.is_some()
                || self.choice.compute.contains_key(last)
                || self.has_elements(last)
                || self.choice.foreign_keys.iter().filter(is_alike).count() > 1)
    }

    /// Also gives `rows` their computed and hashed columns.
    pub fn read(&mut self, rows: &mut HashMap<String, Row>) -> Additions {
        let (choice, mut additions) = (self.choice, Additions::default());
        for name in BTreeSet::from_iter(choice.compute.keys().chain(&choice.hash)) {
            let value = self.value(name);
            let token = match (choice.hash.contains(name), self.has_elements(name)) {
                (true, true) => format!(
                    "'list ' || array_to_string(ARRAY(SELECT 'text ' || v FROM ({}) e), chr(31))",
                    self.elements(name)
                ),
                (true, false) => format!("(SELECT 'text ' || v FROM ({}) e)", self.elements(name)),
                (false, _) => format!(
                    "pg_temp.token(concat({value}) COLLATE \"default\", pg_typeof({value}), -1, false)"
                ),
            };
            for (address, token) in self.pairs(&token, &format!("WHERE num_nulls({value}) = 0")) {
                rows.get_mut(&address)
                    .into_iter()
                    .for_each(|row| _ = row.insert(name.clone(), token.clone()));
            }
        }
        // The graph's side passes over what is named as a user's.
        for name in choice.fields.keys().filter(|it| !it.starts_with("user_")) {
            let value = self.value(name);
            for (address, token) in
                self.pairs(&format!("pg_temp.json_token({value})"), &format!("WHERE {value} <> 'null'"))
            {
                additions.fields.entry(address).or_default().push(property(name, &token));
            }
        }
        if let Some(name) = &choice.label_from {
            let elements = self.elements(name);
            let labels = self.pairs("e.v", &format!(", LATERAL ({elements}) e WHERE e.v <> ''"));
            additions.labels = labels.into_iter().map(|(address, text)| (address, squash(&text))).collect();
        }
        let mut links = BTreeMap::<_, Vec<AddedLinks>>::new();
        for key in choice.foreign_keys.iter().filter(|key| !key.ignore) {
            if self.is_added(key) {
                links.entry(group_of(key)).or_default().push(self.keyed(key));
            }
        }
        for it in &choice.values {
            let token =
                "pg_temp.token(CASE WHEN t = to_regtype('citext') THEN lower(v) ELSE v END, t, -1, true)";
            let elements = self.elements(&it.column);
            let values = self.pairs(
                token,
                &format!(", LATERAL ({elements}) e WHERE {}", it.when.as_deref().unwrap_or("true")),
            );
            let targets =
                values.into_iter().map(|(address, token)| (address, Target::Value(squash(&it.label), token)));
            let added = AddedLinks {
                name: squash(&it.r#type),
                is_reversed: false,
                is_single: false,
                targets: targets.collect(),
            };
            links.entry([&it.label[..], &it.r#type, "value"]).or_default().push(added);
        }
        let merge = |mut all: AddedLinks, more: AddedLinks| {
            all.targets.extend(more.targets);
            AddedLinks { is_single: false, ..all }
        };
        additions.links = links.into_values().filter_map(|group| group.into_iter().reduce(merge)).collect();
        additions
    }

    fn keyed(&mut self, key: &KeyChoice) -> AddedLinks {
        let ((last, others), target) =
            (key.columns.split_last().unwrap(), quoted(key.parent_columns.last().unwrap()));
        let others = || others.iter().map(|it| quoted(it)).zip(&key.parent_columns);
        let equal =
            String::from_iter(others().map(|(own, theirs)| format!(" AND p.{} = c.{own}", quoted(theirs))));
        let are_set = String::from_iter(others().map(|(own, _)| format!(" AND c.{own} IS NOT NULL")));
        let parent = format!(
            "SELECT p.tableoid::text || p.ctid::text FROM {} p WHERE concat(p.{target}) = e.v{equal}",
            quoted(&key.references)
        );
        let elements = self.elements(last);
        let sql = format!(
            "SELECT {ADDRESS}, e.v, ({parent}) FROM {} c, LATERAL ({elements}) e WHERE ({}){are_set}",
            self.rows,
            key.when.as_deref().unwrap_or("true")
        );
        AddedLinks {
            name: squash(key.r#type.as_ref().unwrap()),
            is_reversed: key.direction == "from_parent",
            is_single: !self.has_elements(last),
            targets: self
                .query(&sql)
                .iter()
                .map(|it| (it.get(0), Target::Row(it.get(1), it.get(2))))
                .collect(),
        }
    }

    /// The SQL for a column, a computed column or a field.
    fn value(&self, name: &str) -> String {
        match (self.choice.compute.get(name), self.choice.fields.get(name).and_then(|it| it.split_once('.')))
        {
            (Some(sql), _) => format!("({sql})"),
            (_, Some((column, path))) => {
                format!("({}::jsonb #> string_to_array('{path}', '.'))", self.value(column))
            }
            _ => format!("c.{}", quoted(name)),
        }
    }

    fn has_elements(&mut self, name: &str) -> bool {
        let type_of = format!("pg_typeof((SELECT {} FROM {} c LIMIT 0))", self.value(name), self.rows);
        self.choice.fields.contains_key(name)
            || self.query(&format!("SELECT typcategory = 'A' FROM pg_type WHERE oid = {type_of}"))[0].get(0)
    }

    /// A query for the text `v` and the type `t` of each of the row's values under this name.
    fn elements(&mut self, name: &str) -> String {
        let value = self.value(name);
        if self.choice.fields.contains_key(name) {
            return format!("SELECT * FROM pg_temp.json_scalars({value})");
        }
        let each = if self.has_elements(name) { format!("unnest({value})") } else { value };
        let (text, type_oid) = match self.choice.hash.iter().any(|it| it == name) {
            true => (
                "pg_temp.hmac(CASE pg_typeof(x) WHEN 'bpchar'::regtype THEN x::text ELSE concat(x) END)",
                "'text'::regtype",
            ),
            false => ("concat(x)", "pg_typeof(x)"),
        };
        format!(
            "SELECT {text} COLLATE \"default\" AS v, {type_oid}::oid AS t FROM (SELECT {each}) it (x) WHERE num_nulls(x) = 0"
        )
    }

    /// Each row's address with a text. `rest` follows the table.
    fn pairs(&mut self, text: &str, rest: &str) -> Vec<(String, String)> {
        let sql = format!("SELECT {ADDRESS}, {text} FROM {} c {rest}", self.rows);
        self.query(&sql).iter().map(|it| (it.get(0), it.get(1))).collect()
    }

    fn query(&mut self, sql: &str) -> Vec<postgres::Row> {
        self.source.query(sql, &[]).unwrap_or_else(|error| panic!("{sql}: {error:?}"))
    }
}

fn group_of(key: &KeyChoice) -> [&str; 3] {
    [&key.references, key.r#type.as_deref().unwrap_or_default(), &key.direction]
}

/// Defines `pg_temp.hmac` by RFC 2104, for a key of up to 64 bytes.
pub fn hmac_function(key: &str) -> String {
    let padded =
        |mask: u8| hex::encode(Vec::from_iter((0..64).map(|it| key.as_bytes().get(it).unwrap_or(&0) ^ mask)));
    format!(
        "CREATE FUNCTION pg_temp.hmac(v text) RETURNS text LANGUAGE sql AS
         $$ SELECT encode(sha256('\\x{}'::bytea || sha256('\\x{}'::bytea || convert_to(v, 'UTF8'))), 'hex') $$",
        padded(0x5c),
        padded(0x36)
    )
}
