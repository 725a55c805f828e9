//! DELETE, with what each foreign key does about it.

use sqlparser::ast::{self, FromTable};

use super::Scope;
use crate::plan::Referrer;
use crate::schema::{OnDelete, Table};
use crate::sql::form::{Action, Change, Dependent, Effect, Query};
use crate::sql::refusal::{Position, Result};

/// Diamonds of foreign keys multiply the ways to a table.
const COST_OF_A_CASCADE: usize = 500;

impl Scope<'_> {
    pub fn delete(&self, delete: &ast::Delete) -> Result<(Query, Change)> {
        let at = Position::from(delete.delete_token.0.span.start);
        let (FromTable::WithFromKeyword(tables) | FromTable::WithoutKeyword(tables)) = &delete.from;
        let ([table], None) = (&tables[..], &delete.returning) else { return Err(at.refuse("RETURNING")) };
        let target = self.target(table, at)?;
        let (from, _) =
            self.chosen(&target, delete.using.as_deref().unwrap_or_default(), delete.selection.as_ref())?;
        let action = Action::Delete(target.scan.id, self.dependents(&[target.table], at)?);
        let change =
            Change { action, shape: target.part.shape.clone(), places: Vec::new(), cleared: Vec::new() };
        Ok((Query { from, at, ..Query::default() }, change))
    }

    /// Of the last of the tables, each of which cascades to the next.
    fn dependents(&self, tables: &[&Table], at: Position) -> Result<Vec<Dependent>> {
        let (plan, schema, table) =
            (self.catalog.locator.plan, self.catalog.locator.schema, tables[tables.len() - 1]);
        let refusal = |child: &Table, reason: &str| {
            at.refuse(format!("DELETE from {}, as {} {reason}", table.name, child.name))
        };
        let mut dependents = Vec::new();
        for child in schema.tables.iter().filter(|it| plan.has(&it.name)) {
            let referrers = plan.parts(&child.name).iter().flat_map(|it| it.references());
            let referrers = Vec::from_iter(referrers.filter(|it| it.reference().is_to(&table.name)));
            let keys = self
                .catalog
                .semantics
                .table(child.oid)
                .iter()
                .flat_map(|it| &it.foreign_keys)
                .filter(|it| it.parent == table.oid)
                .count();
            if keys > referrers.len() {
                return Err(refusal(
                    child,
                    "has a foreign key to it that is not a relationship in the graph",
                ));
            }
            for referrer in referrers {
                let key = self.catalog.enforced(child, referrer.reference());
                let action = key
                    .ok_or_else(|| refusal(child, "refers to it by the mapping, and not by a foreign key"))?
                    .on_delete;
                let part = if action == OnDelete::Refuse { None } else { Some(self.changeable(child, at)?) };
                dependents.push(match (referrer, action, part) {
                    (Referrer::Join { join, end }, OnDelete::Refuse | OnDelete::Cascade, _) => {
                        Dependent::Relationships {
                            join: join.clone().into(),
                            end,
                            cascades: action == OnDelete::Cascade,
                        }
                    }
                    (
                        Referrer::Link { label, link },
                        OnDelete::Refuse | OnDelete::SetNull | OnDelete::Cascade,
                        _,
                    ) => {
                        let effect = match part {
                            None => Effect::Refuse,
                            Some(part) if action == OnDelete::SetNull && part.key.is_some() => {
                                Effect::Clear(link.reference.properties.clone())
                            }
                            Some(part)
                                if action == OnDelete::Cascade
                                    && tables.iter().all(|it| it.oid != child.oid) =>
                            {
                                self.spend(COST_OF_A_CASCADE, at)?;
                                Effect::Cascade(
                                    part.shape.clone().into(),
                                    self.dependents(&[tables, &[child]].concat(), at)?,
                                )
                            }
                            Some(_) => {
                                return Err(refusal(
                                    child,
                                    "has no primary key, or its ON DELETE CASCADE forms a cycle",
                                ));
                            }
                        };
                        Dependent::Nodes { label: label.clone(), link: link.clone().into(), effect }
                    }
                    _ => {
                        return Err(refusal(child, "has an ON DELETE action that walgraph cannot translate"));
                    }
                });
            }
        }
        Ok(dependents)
    }
}
