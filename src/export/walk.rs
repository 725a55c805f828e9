//! Reads a snapshot twice: first to number the rows that others refer to and the shared values, then to hand over the rest.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;

use indicatif::HumanCount;

use super::directory::{Directory, Filling};
use super::recipe::{Recipe, data_label};
use super::sink::{Entity, EntityKind, NodeId, Sink};
use crate::change::Row;
use crate::config::Amount;
use crate::engine::{OversizedRow, Progress, ReadLimits, Scan, Snapshot as _};
use crate::error::{Kind, Result};
use crate::plan::{Label, MOST_DATA_LABELS, Plan, Shape};
use crate::postgres::{PostgresSource, Snapshot};
use crate::schema::Schema;

/// One reader is as fast as what follows it, and gives the same files each time.
const LIMITS: ReadLimits = ReadLimits { readers: 1, batch: Amount { rows: 4000, bytes: 2 << 20 } };

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub session: &'a PostgresSource,
    pub snapshot: &'a Snapshot,
    /// As the snapshot sees it.
    pub schema: &'a Schema,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Bookkeeping {
    Kept,
    LeftOut,
}

pub async fn walk(
    source: Source<'_>,
    plan: &Plan,
    bookkeeping: Bookkeeping,
    sink: &mut dyn Sink,
) -> Result<()> {
    let scans = Scan::all(source.session, source.schema, plan.by_table()).await?;
    let walk = Walk { scans, recipes: Recipe::all(plan), source, last_id: Cell::new(0) };
    let directory = walk.number(sink).await?;
    walk.hand_over(&directory, bookkeeping, sink).await
}

struct Walk<'a> {
    scans: Vec<Scan<'a>>,
    recipes: Vec<Recipe<'a>>,
    source: Source<'a>,
    last_id: Cell<NodeId>,
}

impl Walk<'_> {
    async fn number(&self, sink: &mut dyn Sink) -> Result<Directory> {
        let Self { scans, recipes, source, last_id } = self;
        let filling = Filling::new()?;
        let wanted = |scan| {
            recipes_of(recipes, scan)
                .filter(|it| it.is_looked_up() || it.part.shared_values().next().is_some())
        };
        let scans = Vec::from_iter(scans.iter().filter(|scan| wanted(scan).next().is_some()));
        let estimate = |scan: &&Scan| (scan.table().clone(), scan.rows_per_part);
        let progress = Progress::new("indexing", scans.iter().map(estimate));
        for scan in &scans {
            for recipe in wanted(scan) {
                let add_rows = |rows: &[Row]| match recipe.part.shape {
                    _ if !recipe.is_looked_up() => Ok(()),
                    Shape::Embedded(_) => {
                        let keyed = rows
                            .iter()
                            .flat_map(|row| recipe.keys(row).into_iter().map(move |key| (key, row)));
                        filling.add_guests(&Vec::from_iter(keyed))
                    }
                    _ => {
                        let numbered = rows.iter().map(|row| (recipe.keys(row), next(last_id)));
                        filling.add_nodes(&Vec::from_iter(
                            numbered.flat_map(|(keys, id)| keys.into_iter().map(move |key| (key, id))),
                        ))
                    }
                };
                let take = |rows: &[Row]| {
                    let values = rows.iter().flat_map(|row| recipe.shared_values(row)).collect();
                    for (id, value) in filling.add_values(values, || next(last_id))? {
                        sink.add(&recipe.value_node(id, value))?;
                    }
                    add_rows(rows)
                };
                read(source, recipe, &progress, take).await?;
            }
            progress.end(scan.table());
        }
        filling.finish()
    }

    async fn hand_over(
        &self,
        directory: &Directory,
        bookkeeping: Bookkeeping,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let Self { scans, recipes, source, last_id } = self;
        let progress = Progress::new("reading", scans.iter().map(Scan::estimate));
        let mut data_labels = HashSet::new();
        for scan in scans.iter() {
            let mut waiting = 0;
            for recipe in recipes_of(recipes, scan) {
                let take = |rows: &[Row]| {
                    rows.iter().flat_map(|row| recipe.value_sets(row)).try_for_each(|values| {
                        let (entities, orphans) = recipe.entities(values, directory, || next(last_id))?;
                        data_labels.extend(entities.first().and_then(|it| data_label(&it.entries)));
                        require_few(&data_labels)?;
                        waiting += orphans as u64;
                        let mut entities =
                            entities.into_iter().filter_map(|it| shown(it, recipe, bookkeeping));
                        entities.try_for_each(|entity| sink.add(&entity))
                    })
                };
                read(source, recipe, &progress, take).await?;
            }
            progress.end(scan.table());
            if waiting > 0 && bookkeeping == Bookkeeping::LeftOut {
                let (table, count) = (scan.table(), HumanCount(waiting));
                tracing::warn!("{table}: references without a parent, which are left out: {count}");
            }
        }
        progress.finish();
        Ok(())
    }
}

fn recipes_of<'r, 'a>(
    recipes: &'r [Recipe<'a>],
    scan: &Scan,
) -> impl Iterator<Item = &'r Recipe<'a>> + use<'r, 'a> {
    let table = scan.parts[0].oid;
    recipes.iter().filter(move |recipe| recipe.part.oid == table)
}

fn require_few(data_labels: &HashSet<Label>) -> Result<()> {
    match data_labels.len() > MOST_DATA_LABELS {
        true => Err(Kind::Refused
            .because(format!("`label_from` gives more than {MOST_DATA_LABELS} labels"))
            .remedy("change it to a column with a few values")),
        false => Ok(()),
    }
}

fn next(last_id: &Cell<NodeId>) -> NodeId {
    last_id.update(|id| id + 1);
    last_id.get()
}

fn shown<'a>(mut entity: Entity<'a>, recipe: &Recipe, bookkeeping: Bookkeeping) -> Option<Entity<'a>> {
    if bookkeeping == Bookkeeping::Kept {
        return Some(entity);
    }
    entity.entries.retain(|(name, _)| !name.is_bookkeeping());
    let is_waiting_row = matches!(entity.kind, EntityKind::Node(..)) && recipe.part.label().is_none();
    (!is_waiting_row).then_some(entity)
}

async fn read(
    source: &Source<'_>,
    recipe: &Recipe<'_>,
    progress: &Progress<'_>,
    take: impl FnMut(&[Row]) -> Result<()>,
) -> Result<()> {
    let take = RefCell::new(take);
    let take = async |rows: Vec<Row>| {
        take.borrow_mut()(&rows).map(|()| progress.advance(&recipe.part.name, rows.len()))
    };
    let outcome =
        source.snapshot.read(source.schema, recipe.part, LIMITS, take).await.and_then(|oversized| {
            oversized.map_or(Ok(()), |row| {
                Err(Kind::Refused.because(row.to_string()).remedy(OversizedRow::REMEDY))
            })
        });
    outcome.map_err(|error| error.during(&recipe.part.name))
}
