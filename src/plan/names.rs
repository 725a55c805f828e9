//! Labels and relationship types, and the rule for those that collide.
//!
//! A name that is already in the graph stays with its owner. Otherwise the older table comes first, and in
//! a table the earlier column. A foreign key that comes second has its columns added to its name, or its
//! parent if it has only one column. Whatever still collides gets underscores at the end.

use std::collections::{HashMap, HashSet};

use heck::{ToShoutySnakeCase, ToUpperCamelCase};

use super::{Label, Plan, Referrer, RelationshipType, Shape};
use crate::schema::{ForeignKey, Oid, Table, TableName};

/// Where a name has to be unique.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Scope {
    Labels,
    JoinTypes,
    /// Relationships that start at this table's nodes.
    From(Oid),
}

/// A table, or one of its foreign keys by index.
type Owner = (Oid, Option<usize>);

struct Request {
    owner: Owner,
    description: String,
    scopes: Vec<Scope>,
    first_choice: String,
    second_choice: String,
    in_graph: Option<String>,
}

pub struct Names {
    given: HashMap<Owner, String>,
    pub notes: Vec<String>,
}

impl Names {
    pub fn assign(tables: &[Table], joins: &HashSet<Oid>, prefix: &str, previous: &Plan) -> Self {
        let mut requests = Vec::new();
        for table in tables {
            let is_join = joins.contains(&table.oid);
            requests.push(table_request(table, is_join, prefix, previous));
            for (index, key) in table.foreign_keys.iter().enumerate().filter(|_| !is_join) {
                let parent = tables.iter().find(|parent| parent.oid == key.parent);
                requests.extend(parent.map(|parent| link_request(table, index, parent, previous)));
            }
        }
        requests.sort_by_key(|request| request.kept_name().is_none());

        let mut names = Self { given: HashMap::new(), notes: Vec::new() };
        let mut taken = HashSet::new();
        for request in &requests {
            let is_free =
                |name: &String| request.scopes.iter().all(|it| !taken.contains(&(it, name.clone())));
            let name = match request.kept_name().unwrap_or(&request.first_choice) {
                name if is_free(name) => name.clone(),
                _ => underscored(&request.second_choice, is_free),
            };
            if name != request.first_choice {
                names.notes.push(format!(
                    "{} is {name}, as {} was taken",
                    request.description, request.first_choice
                ));
            }
            taken.extend(request.scopes.iter().map(|scope| (scope, name.clone())));
            names.given.insert(request.owner, name);
        }
        names.notes.sort();
        names
    }

    pub fn label(&self, table: Oid) -> Label {
        Label(self.given[&(table, None)].clone())
    }

    /// Of a join table, or of one foreign key of another table.
    pub fn relationship_type(&self, table: Oid, foreign_key: Option<usize>) -> RelationshipType {
        RelationshipType(self.given[&(table, foreign_key)].clone())
    }
}

impl Request {
    /// The name in the graph, unless the rule now gives another for a reason of its own.
    fn kept_name(&self) -> Option<&String> {
        let stem = |name: &str| name.trim_end_matches('_').to_owned();
        self.in_graph.as_ref().filter(|name| [&self.first_choice, &self.second_choice].contains(&&stem(name)))
    }
}

/// `name`, with as many underscores after it as it takes.
pub fn underscored(name: &str, is_free: impl Fn(&String) -> bool) -> String {
    let mut name = name.to_owned();
    while !is_free(&name) {
        name.push('_');
    }
    name
}

fn table_request(table: &Table, is_join: bool, prefix: &str, previous: &Plan) -> Request {
    let words = with_schema(&table.name);
    let (name, scopes) = if is_join {
        let start = Scope::From(table.foreign_keys[0].parent);
        (or_else(words.to_shouty_snake_case(), "TABLE"), vec![Scope::JoinTypes, start])
    } else {
        (format!("{prefix}{}", or_else(words.to_upper_camel_case(), "Table")), vec![Scope::Labels])
    };
    Request {
        owner: (table.oid, None),
        description: format!("table {}", table.name),
        scopes,
        second_choice: name.clone(),
        first_choice: name,
        in_graph: previous.table(&table.name).map(|table| match &table.shape {
            Shape::Node { label, .. } => label.0.clone(),
            Shape::Relationship(join) => join.relationship_type.0.clone(),
        }),
    }
}

fn link_request(table: &Table, index: usize, parent: &Table, previous: &Plan) -> Request {
    let key: &ForeignKey = &table.foreign_keys[index];
    let columns: Vec<String> = key.columns().map(|column| table.columns[column].name.clone()).collect();
    let parent_words = or_else(parent.name.name.to_shouty_snake_case(), "TABLE");
    let (first_choice, detail) = match &columns[..] {
        [column] if column.eq_ignore_ascii_case("id") => (parent_words, column),
        [column] => (or_else(without_id(column).to_shouty_snake_case(), &parent_words), &parent.name.name),
        _ => (parent_words, &columns.iter().map(|column| without_id(column)).collect::<Vec<_>>().join(" ")),
    };
    let in_graph =
        previous.table(&table.name).into_iter().flat_map(|it| it.references()).find_map(|it| match it {
            Referrer::Link { link, .. }
                if link.reference.columns == columns && link.reference.parent == parent.name =>
            {
                Some(link.relationship_type.0.clone())
            }
            _ => None,
        });
    Request {
        owner: (table.oid, Some(index)),
        description: format!("foreign key ({}) of {}", columns.join(", "), table.name),
        scopes: vec![Scope::From(table.oid)],
        second_choice: format!("{first_choice} {detail}").to_shouty_snake_case(),
        first_choice,
        in_graph,
    }
}

fn with_schema(table: &TableName) -> String {
    if table.schema == "public" { table.name.clone() } else { format!("{} {}", table.schema, table.name) }
}

fn without_id(column: &str) -> &str {
    column.strip_suffix("_id").or_else(|| column.strip_suffix("Id")).unwrap_or(column)
}

/// A name without a letter or digit leaves nothing behind.
fn or_else(name: String, fallback: &str) -> String {
    if name.is_empty() { fallback.to_owned() } else { name }
}
