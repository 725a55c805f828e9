//! The labels and relationship types that a table's parts ask for, before collisions are settled.

use heck::{ToShoutySnakeCase, ToUpperCamelCase};

use super::{Request, Scope, Slot};
use crate::plan::derive::link_sets::LinkSet;
use crate::plan::derive::mapped_table::{MappedTable, SharedValue, Treatment, find, or_else};
use crate::plan::derive::part_kind::{Outline, PartKind};
use crate::plan::{Aspect, PartPlan, Shape};
use crate::schema::{Oid, TableName};

pub struct NameRequester<'a> {
    pub mapped: &'a MappedTable,
    pub mapped_tables: &'a [MappedTable],
    pub prefix: &'a str,
    /// The table's parts in the previous plan, whose names the graph has.
    pub previous: &'a [PartPlan],
}

impl<'a> NameRequester<'a> {
    pub fn requests(&self, outlines: &[Outline]) -> Vec<Request<'a>> {
        let (mut requests, mut pairs) = (Vec::new(), Vec::new());
        let MappedTable { table, entry, values, .. } = self.mapped;
        let further =
            || entry.further_labels.iter().enumerate().map(|(index, label)| self.further_label(index, label));
        for outline in outlines {
            match outline.kind {
                PartKind::Node { ref keys, .. } => {
                    requests.push(self.label());
                    requests.extend(further());
                    requests.extend(keys.iter().map(|&key| self.link(key, table.oid)));
                }
                PartKind::Value(column) => requests.push(self.value_label(column)),
                PartKind::Join(ends) => pairs.push(ends),
                PartKind::HostLink(host, key) => {
                    requests.push(self.link(key, table.foreign_keys[host].parent))
                }
                PartKind::LinkSet(host, LinkSet::Keys(ref keys)) => requests
                    .push(self.link(keys[0], host.map_or(table.oid, |it| table.foreign_keys[it].parent))),
                PartKind::LinkSet(_, LinkSet::Values(_)) => {}
                PartKind::Embedded(_) => requests.extend(further()),
            }
        }
        requests.extend(values.iter().map(|value| self.shared_label(value)));
        requests.extend((!pairs.is_empty()).then(|| self.joins(&pairs)).into_iter().flatten());
        requests
    }

    fn request(&self, slot: Slot, description: String, scopes: Vec<Scope>, name: String) -> Request<'a> {
        let (mapped, first_choice) = (self.mapped, name.clone());
        Request {
            mapped,
            slot,
            description,
            scopes,
            chosen_by: None,
            first_choice,
            second_choice: name,
            in_graph: None,
        }
    }

    fn stem(&self) -> String {
        let inferred = || or_else(with_schema(&self.mapped.table.name).to_upper_camel_case(), "Table");
        format!("{}{}", self.prefix, self.mapped.entry.label.clone().unwrap_or_else(inferred))
    }

    fn label_in_graph(&self, aspect: Aspect) -> Option<String> {
        self.previous.iter().filter(|it| it.aspect == aspect).find_map(|it| Some(it.label()?.0.clone()))
    }

    fn label(&self) -> Request<'a> {
        let description = format!("table {}", self.mapped.table.name);
        Request {
            chosen_by: self.mapped.entry.label.as_ref().map(|_| "label"),
            in_graph: self.label_in_graph(Aspect::Row),
            ..self.request(Slot::Label, description, vec![Scope::Labels], self.stem())
        }
    }

    fn further_label(&self, index: usize, label: &str) -> Request<'a> {
        let description = format!("a further label of {}", self.mapped.table.name);
        let name = format!("{}{label}", self.prefix);
        Request {
            chosen_by: Some("labels"),
            ..self.request(Slot::FurtherLabel(index), description, vec![Scope::Labels], name)
        }
    }

    fn shared_label(&self, SharedValue { place, label, .. }: &SharedValue) -> Request<'a> {
        let description = format!("a shared value of {}", self.mapped.table.name);
        Request {
            chosen_by: Some("values"),
            ..self.request(
                Slot::SharedLabel(*place),
                description,
                vec![Scope::Labels],
                format!("{}{label}", self.prefix),
            )
        }
    }

    fn value_label(&self, index: usize) -> Request<'a> {
        let (table, words) = (&self.mapped.table, shown_name(self.mapped, index).to_upper_camel_case());
        let description = format!("column {} of {}", table.columns[index].name, table.name);
        let name = format!("{}{}", self.stem(), or_else(words, "Column"));
        Request {
            second_choice: format!("{name}Value"),
            in_graph: self.label_in_graph(Aspect::Value(table.columns[index].number)),
            ..self.request(Slot::ValueLabel(index), description, vec![Scope::Labels], name)
        }
    }

    /// Asks for one relationship type for all pairs, and for another for each pair whose parents an earlier pair has
    /// too.
    fn joins(&self, pairs: &[[usize; 2]]) -> Vec<Request<'a>> {
        let MappedTable { table, entry, .. } = self.mapped;
        let inferred = || or_else(with_schema(&table.name).to_shouty_snake_case(), "TABLE");
        let name = entry.relationship_type.clone().unwrap_or_else(inferred);
        let in_graph = self.previous.iter().find_map(|part| match &part.shape {
            Shape::Relationship(join) if part.aspect == Aspect::Row => Some(join.relationship_type.0.clone()),
            _ => None,
        });
        let mut requests = vec![Request {
            chosen_by: entry.relationship_type.as_ref().map(|_| "type"),
            in_graph,
            ..self.request(Slot::Join, format!("table {}", table.name), vec![Scope::JoinTypes], name.clone())
        }];
        for &pair in pairs {
            let [start, end] = pair.map(|key| table.foreign_keys[key].parent);
            let scopes = vec![Scope::From(start), Scope::Between(start, end)];
            if requests[0].scopes.contains(&scopes[1]) {
                let [a, b] = pair.map(|key| words_of(&self.mapped.names(table.foreign_keys[key].columns())));
                let name = format!("{name}_{}", format!("{a} {b}").to_shouty_snake_case());
                requests.push(self.request(
                    Slot::Pair(pair),
                    format!("a pair of {}", table.name),
                    scopes,
                    name,
                ));
            } else {
                requests[0].scopes.extend(scopes);
            }
        }
        requests
    }

    /// Asks for the relationship type of a foreign key. `child` is the table whose nodes have the relationship.
    fn link(&self, index: usize, child: Oid) -> Request<'a> {
        let (table, choice) = (&self.mapped.table, &self.mapped.links[index]);
        let key = &table.foreign_keys[index];
        let parent =
            &find(self.mapped_tables, key.parent).expect("foreign keys lead to chosen tables").table.name;
        let columns = self.mapped.names(key.columns());
        let parent_words = or_else(parent.name.to_shouty_snake_case(), "TABLE");
        let (inferred, detail) = match &columns[..] {
            [column] if column.eq_ignore_ascii_case("id") => (parent_words, column),
            [column] => (or_else(without_id(column).to_shouty_snake_case(), &parent_words), &parent.name),
            _ => (parent_words, &words_of(&columns)),
        };
        let mut links = self.previous.iter().flat_map(|part| part.shape.links());
        let in_graph = links.find(|it| it.reference.columns == columns && it.reference.is_to(parent));
        let [start, end] = choice.direction.order(child, key.parent);
        let description = format!("foreign key ({}) of {}", columns.join(", "), table.name);
        let scopes = vec![Scope::From(start), Scope::Between(start, end)];
        let name = choice.relationship_type.clone().unwrap_or(inferred);
        Request {
            chosen_by: choice.relationship_type.as_ref().map(|_| "foreign_keys"),
            second_choice: format!("{name} {detail}").to_shouty_snake_case(),
            in_graph: in_graph.map(|link| link.relationship_type.0.clone()),
            ..self.request(Slot::Link(index), description, scopes, name)
        }
    }
}

/// The type of the relationship from a row to one of its values. Each ends at a label of its own, so none collides.
pub fn value_type(mapped: &MappedTable, column: usize) -> String {
    format!("HAS_{}", or_else(shown_name(mapped, column).to_shouty_snake_case(), "COLUMN"))
}

pub fn shown_name(mapped: &MappedTable, column: usize) -> &str {
    match &mapped.treatments[column] {
        Treatment::Renamed(name) => name,
        _ => &mapped.table.columns[column].name,
    }
}

pub fn with_schema(table: &TableName) -> String {
    if table.schema == "public" { table.name.clone() } else { format!("{} {}", table.schema, table.name) }
}

fn words_of(columns: &[String]) -> String {
    columns.iter().map(|column| without_id(column)).collect::<Vec<_>>().join(" ")
}

fn without_id(column: &str) -> &str {
    column.strip_suffix("_id").or_else(|| column.strip_suffix("Id")).unwrap_or(column)
}
