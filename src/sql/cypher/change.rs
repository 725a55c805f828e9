//! INSERT, UPDATE and DELETE, with the relationships that a load would give the changed rows.

use super::code::{Code, Level, clause, filter, listed, map, name};
use super::query::Ending;
use super::variables::Variable;
use super::{Clauses, Writer};
use crate::plan::{Direction, Join, Link, PropertyName, Reference, Shape};
use crate::sql::catalog::Place;
use crate::sql::form::{Action, Change, Dependent, Effect, Query, ScanId};
use crate::sql::refusal::Result;

type Values<'a> = Vec<(&'a Place, Code)>;

impl Writer<'_> {
    pub(super) fn change(&mut self, query: &Query, change: &Change) -> Result<Clauses> {
        let (mut clauses, values) = if query.is_plain() || !matches!(change.action, Action::Insert { .. }) {
            let mut clauses = self.shared(query)?;
            clauses.extend(self.product(&query.from, query.shared.is_empty())?.0);
            (clauses, self.scalars(query.outputs.iter().map(|it| &it.value))?)
        } else {
            let names =
                Vec::from_iter(query.outputs.iter().map(|it| self.variables.reserve(&it.column.name)));
            (
                self.query(query, Ending::With, &names)?,
                self.scalars(&Vec::from_iter(query.columns().iter().map(Into::into)))?,
            )
        };
        self.emit(&mut clauses, None);
        let values = Vec::from_iter(change.places.iter().zip(values));
        let is_joined = query.from.sources.len() > 1;
        match (&change.action, &change.shape) {
            (Action::Insert { name, key }, Shape::Relationship(join)) => {
                clauses.extend(self.insert_relationship(name, join, key, &values))
            }
            (Action::Insert { name: table, .. }, shape) => {
                let row = self.variables.fresh(table);
                let labels = [shape.own_label()]
                    .into_iter()
                    .chain(shape.further_labels())
                    .map(|it| format!(":{}", name(it)));
                clauses.push(format!(
                    "CREATE ({row}{} {})",
                    String::from_iter(labels),
                    properties(&values, false)
                ));
                for link in shape.links() {
                    clauses.extend(self.link(&row, link, &values));
                }
            }
            (&Action::Update(scan), _) => {
                let row = self.row(scan);
                clauses.extend(self.update(&row, change, &values, is_joined));
            }
            (Action::Delete(scan, dependents), shape) => {
                let row = self.row(*scan);
                clauses.extend(is_joined.then(|| format!("WITH DISTINCT {row}")));
                clauses.extend(self.delete(&row, shape, dependents));
            }
        }
        Ok(clauses)
    }

    fn row(&mut self, scan: ScanId) -> Variable {
        let row = self
            .bound
            .iter()
            .find(|it| it.0.id == scan)
            .map(|it| it.1.clone())
            .expect("the changed table is in FROM");
        self.variables.read(&row);
        row
    }

    /// Neo4j refuses a relationship to NULL, which is what a missing parent gives.
    fn link(&mut self, row: &Variable, link: &Link, values: &Values) -> Clauses {
        let reference = &link.reference;
        let known = Vec::from_iter(reference.properties.iter().map(|it| value_of(values, it)));
        if known.iter().flatten().any(|it| it.to_string() == "null") {
            return Vec::new();
        }
        let own = Vec::from_iter(reference.properties.iter().map(|it| Code::atom(row).field(it)));
        let parent = self.variables.fresh(parent_name(reference));
        let steps = [
            format!(
                "OPTIONAL MATCH ({parent}:{} {})",
                name(&reference.parent_label),
                map(reference.parent_properties.iter().zip(&own))
            ),
            format!("CREATE ({row}){}({parent})", towards_parent(link, "")),
        ];
        let doubtful = own.iter().zip(known).filter(|it| it.1.is_none_or(|it| it.is_nullable));
        let tests = Vec::from_iter(doubtful.map(|it| it.0.is_null(false)));
        match filter("WITH * WHERE", &tests) {
            Some(test) => for_row(row, [vec![test], steps.to_vec()].concat()),
            None => [vec![format!("WITH {row}")], steps.to_vec()].concat(),
        }
    }

    fn insert_relationship(
        &mut self,
        table: &str,
        join: &Join,
        key: &[PropertyName],
        values: &Values,
    ) -> Clauses {
        let (mut clauses, mut ends, mut same_ends) = (Vec::new(), Vec::new(), Vec::new());
        for (index, end) in join.ends.iter().enumerate() {
            let value = |(own, target): (&PropertyName, &PropertyName)| {
                let at_end =
                    values.iter().find(|it| *it.0 == Place::End(index, target.clone())).map(|it| &it.1);
                value_of(values, own).or(at_end).cloned().unwrap_or(Code::atom("null"))
            };
            let wanted = Vec::from_iter(end.properties.iter().zip(&end.parent_properties).map(value));
            let (node, label) = (self.variables.fresh(parent_name(end)), name(&end.parent_label));
            clauses.push(format!(
                "OPTIONAL MATCH ({node}:{label} {})",
                map(end.parent_properties.iter().zip(&wanted))
            ));
            let is_in_key =
                end.properties.iter().all(|it| key.contains(it) || value_of(values, it).is_none());
            same_ends.push(if is_in_key { node.to_string() } else { format!(":{label}") });
            ends.push(node);
        }
        let (row, twin, kind) =
            (self.variables.fresh(table), self.variables.fresh("twin"), name(&join.relationship_type));
        let own = Vec::from_iter(key.iter().map(|it| Code::atom(&row).field(it)));
        let same =
            format!("({})-[{twin}:{kind} {}]->({})", same_ends[0], map(key.iter().zip(&own)), same_ends[1]);
        clauses.extend([
            format!("CREATE ({})-[{row}:{kind} {}]->({})", ends[0], properties(values, false), ends[1]),
            // No constraint watches over a relationship's key.
            format!("WITH * MATCH {same} WHERE {twin} <> {row}"),
            format!(
                "SET {row}.duplicate = {}",
                Code::failure(format!("{table} already has a row with this key"))
            ),
        ]);
        clauses
    }

    fn update(&mut self, row: &Variable, change: &Change, values: &Values, is_joined: bool) -> Clauses {
        let mut clauses = match &values[..] {
            // SQL changes a row once, however many partners it has.
            _ if is_joined => {
                let new = self.variables.fresh("new");
                vec![
                    format!("WITH {row}, collect({})[0] AS {new}", properties(values, true)),
                    format!("SET {row} += {new}"),
                ]
            }
            [(Place::Property(property), value)] => {
                vec![format!("SET {row}.{} = {}", name(property), value.at(Level::Sum))]
            }
            // Each is computed from the former values.
            _ => vec![format!("SET {row} += {}", properties(values, true))],
        };
        let cleared = change.cleared.iter().map(|it| Code::atom(row).field(it));
        clauses.extend((!change.cleared.is_empty()).then(|| format!("REMOVE {}", listed(cleared))));
        for link in change
            .shape
            .links()
            .iter()
            .filter(|link| link.reference.properties.iter().any(|it| value_of(values, it).is_some()))
        {
            clauses.extend(self.unlink(row, link));
            clauses.extend(self.link(row, link, values));
        }
        clauses
    }

    fn unlink(&mut self, row: &Variable, link: &Link) -> Clauses {
        let old = self.variables.fresh("old");
        let pattern = format!(
            "({row}){}(:{})",
            towards_parent(link, &old.to_string()),
            name(&link.reference.parent_label)
        );
        for_row(row, vec![format!("MATCH {pattern}"), format!("DELETE {old}")])
    }

    /// Neo4j refuses to delete a node that keeps a relationship, which is what a row that is referred to does.
    fn delete(&mut self, row: &Variable, shape: &Shape, dependents: &[Dependent]) -> Clauses {
        let (mut clauses, mut may_refuse) = (Vec::new(), false);
        for dependent in dependents {
            let steps = match dependent {
                Dependent::Relationships { cascades: false, .. }
                | Dependent::Nodes { effect: Effect::Refuse, .. } => {
                    may_refuse = true;
                    continue;
                }
                Dependent::Relationships { join, end, .. } => {
                    let (old, mut ends) = (
                        self.variables.fresh("old"),
                        join.ends.each_ref().map(|it| format!(":{}", name(&it.parent_label))),
                    );
                    ends[*end] = row.to_string();
                    vec![
                        format!(
                            "MATCH ({})-[{old}:{}]->({})",
                            ends[0],
                            name(&join.relationship_type),
                            ends[1]
                        ),
                        format!("DELETE {old}"),
                    ]
                }
                Dependent::Nodes { label, link, effect } => {
                    let (child, old) = (self.variables.fresh("child"), self.variables.fresh("old"));
                    let mut steps = vec![format!(
                        "MATCH ({child}:{}){}({row})",
                        name(label),
                        towards_parent(link, &old.to_string())
                    )];
                    match effect {
                        Effect::Cascade(shape, dependents) => {
                            steps.extend(self.delete(&child, shape, dependents))
                        }
                        Effect::Clear(names) => {
                            let names = Vec::from_iter(
                                names.iter().map(|it| Code::atom(&child).field(it).to_string()),
                            );
                            steps.extend([clause("REMOVE", &names, ", "), format!("DELETE {old}")]);
                        }
                        Effect::Refuse => {}
                    }
                    steps
                }
            };
            clauses.extend(for_row(row, steps));
        }
        for link in shape.links().iter().filter(|_| may_refuse) {
            clauses.extend(self.unlink(row, link));
        }
        let detaches = !may_refuse && matches!(shape, Shape::Node { .. });
        clauses.push(format!("{}DELETE {row}", if detaches { "DETACH " } else { "" }));
        clauses
    }
}

fn for_row(row: &Variable, steps: Clauses) -> Clauses {
    vec![format!("WITH {row}"), super::code::block(&format!("CALL ({row})"), &steps)]
}

fn towards_parent(link: &Link, variable: &str) -> String {
    let inside = format!("-[{variable}:{}]-", name(&link.relationship_type));
    if link.direction == Direction::ToParent { inside + ">" } else { format!("<{inside}") }
}

fn value_of<'a>(values: &'a Values, property: &PropertyName) -> Option<&'a Code> {
    values.iter().find(|it| matches!(it.0, Place::Property(own) if own == property)).map(|it| &it.1)
}

fn properties(values: &Values, with_nulls: bool) -> Code {
    map(values.iter().filter_map(|(place, value)| match place {
        Place::Property(name) if with_nulls || value.to_string() != "null" => Some((name, value)),
        _ => None,
    }))
}

/// What the variable of a reference's parent is named after.
fn parent_name(reference: &Reference) -> &str {
    reference.parent.as_ref().map_or(&reference.parent_label.0, |table| &table.name)
}
