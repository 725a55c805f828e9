//! Guesses labels and relationship types: without the application's prefix, and labels in the singular.

use std::collections::HashMap;

use heck::{ToShoutySnakeCase, ToUpperCamelCase};

use super::frameworks::{Framework, SUPABASE_USERS};
use super::words::singular;
use super::{Draft, Guesser};
use crate::plan::{Plan, Shape, matches};
use crate::schema::Table;

/// Fewer tables than this may start alike by chance.
const LEAST_PREFIXED_TABLES: usize = 3;

impl Guesser<'_> {
    pub(super) fn guess_names(&self, plan: &Plan, draft: &mut Draft) {
        let tables = self.tables_of(plan);
        let shapes = Vec::from_iter(tables.iter().map(|&table| (table, &plan.parts(&table.name)[0].shape)));
        let wishes = |table: &Table| {
            let in_schema = |name: &str| match table.name.schema == "public"
                || (self.uses(Framework::Supabase) && matches(SUPABASE_USERS, &table.name))
            {
                true => name.to_upper_camel_case(),
                false => format!("{} {name}", table.name.schema).to_upper_camel_case(),
            };
            // Django's names are singular already.
            let of_name = |name: &str| {
                in_schema(&if self.app_of(table).is_some() { name.to_owned() } else { singular(name) })
            };
            [
                of_name(self.without_prefix(table, &tables)),
                of_name(&table.name.name),
                in_schema(&table.name.name),
            ]
        };
        let mut wanted = HashMap::<String, Vec<&Table>>::new();
        for &(table, _) in shapes.iter().filter(|(_, shape)| !matches!(shape, Shape::Relationship(_))) {
            wishes(table).into_iter().for_each(|label| wanted.entry(label).or_default().push(table));
        }
        for (table, shape) in shapes {
            let is_free = |label: &String| {
                !label.is_empty() && wanted.get(label).into_iter().flatten().all(|it| it.oid == table.oid)
            };
            let label = wishes(table).into_iter().find(is_free);
            match (shape, label) {
                (Shape::Node { label: inferred, .. }, Some(label))
                    if inferred.0 != format!("{}{label}", draft.mapping.label_prefix) =>
                {
                    draft
                        .explain(table, "label", "The table's name in the singular, with no prefix.")
                        .label = Some(label);
                }
                (Shape::Embedded(_), Some(label)) => {
                    draft
                        .explain(table, "labels", "The node has this label while it has such a row.")
                        .further_labels = vec![label];
                }
                (Shape::Relationship(join), _) => {
                    // Django names a many-to-many table after the model that has the field.
                    let owner = join.ends[0].parent.iter().filter(|_| self.app_of(table).is_some());
                    let field =
                        owner.filter_map(|it| table.name.name.strip_prefix(&format!("{}_", it.name))).next();
                    let name = field.unwrap_or(self.without_prefix(table, &tables));
                    if name != table.name.name && !name.to_shouty_snake_case().is_empty() {
                        draft.explain(table, "type", "The table's name with no prefix.").relationship_type =
                            Some(name.to_shouty_snake_case());
                    }
                }
                _ => {}
            }
        }
    }

    /// The Django application whose name starts the table's.
    fn app_of(&self, table: &Table) -> Option<&str> {
        let apps = self.content_types.iter().map(|it| it.app_label.as_str());
        apps.filter(|app| table.name.name.starts_with(&format!("{app}_"))).max_by_key(|app| app.len())
    }

    /// Outside Django, a prefix is a first word that all tables of the schema have, and that is no table's name.
    fn without_prefix<'t>(&self, table: &'t Table, tables: &[&Table]) -> &'t str {
        let name = &table.name.name;
        if let Some(app) = self.app_of(table) {
            return &name[app.len() + 1..];
        }
        let siblings = Vec::from_iter(tables.iter().filter(|it| it.name.schema == table.name.schema));
        let is_prefix = |(word, _): &(&str, &str)| {
            siblings.len() >= LEAST_PREFIXED_TABLES
                && siblings.iter().all(|it| it.name.name.starts_with(&format!("{word}_")))
        };
        name.split_once('_').filter(is_prefix).map_or(name, |(_, rest)| rest)
    }
}
