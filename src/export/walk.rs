//! Reads a snapshot twice: first to number the rows that others refer to, then to hand over the graph.

use std::cell::{Cell, RefCell};

use indicatif::HumanCount;

use super::directory::{Directory, Filling};
use super::recipe::Recipe;
use super::sink::{Entity, EntityKind, NodeId, Sink};
use crate::change::Row;
use crate::config::Amount;
use crate::error::{Kind, Result};
use crate::metrics::Progress;
use crate::plan::{Plan, Shape};
use crate::postgres::{OversizedRow, Readers, Scan, Session, Snapshot};
use crate::schema::Schema;

const BATCH: Amount = Amount { rows: 4000, bytes: 2 << 20 };

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub session: &'a Session,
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
    // One is as fast as what follows it, and gives the same files each time.
    let readers = Readers::open(source.snapshot, 1).await?;
    let mut walk = Walk { scans, recipes: Recipe::all(plan), readers, last_id: Cell::new(0) };
    let directory = walk.number().await?;
    walk.hand_over(&directory, bookkeeping, sink).await
}

struct Walk<'a> {
    scans: Vec<Scan<'a>>,
    recipes: Vec<Recipe<'a>>,
    readers: Readers,
    last_id: Cell<NodeId>,
}

impl Walk<'_> {
    async fn number(&mut self) -> Result<Directory> {
        let Self { scans, recipes, readers, last_id } = self;
        let filling = Filling::new()?;
        let wanted = |scan| recipes_of(recipes, scan).filter(|it| it.is_looked_up());
        let scans = Vec::from_iter(scans.iter().filter(|scan| wanted(scan).next().is_some()));
        let estimate = |scan: &&Scan| scan.estimated_rows() / scan.parts.len() as u64;
        let progress = Progress::new("indexing", None, scans.iter().map(estimate));
        for scan in &scans {
            progress.begin(&scan.table.name, estimate(scan));
            for recipe in wanted(scan) {
                let take = |rows: &[Row]| match recipe.part.shape {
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
                read(readers, scan, recipe, &progress, take).await?;
            }
            progress.end();
        }
        filling.finish()
    }

    async fn hand_over(
        &mut self,
        directory: &Directory,
        bookkeeping: Bookkeeping,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let Self { scans, recipes, readers, last_id } = self;
        let progress = Progress::new("reading", None, scans.iter().map(Scan::estimated_rows));
        for scan in scans.iter() {
            progress.begin(&scan.table.name, scan.estimated_rows());
            let mut waiting = 0;
            for recipe in recipes_of(recipes, scan) {
                let take = |rows: &[Row]| {
                    rows.iter().try_for_each(|row| {
                        let (entities, orphans) = recipe.entities(row, directory, || next(last_id))?;
                        waiting += orphans as u64;
                        let mut entities =
                            entities.into_iter().filter_map(|it| shown(it, recipe, bookkeeping));
                        entities.try_for_each(|entity| sink.add(&entity))
                    })
                };
                read(readers, scan, recipe, &progress, take).await?;
            }
            progress.end();
            if waiting > 0 && bookkeeping == Bookkeeping::LeftOut {
                let (table, count) = (&scan.table.name, HumanCount(waiting));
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
    let table = scan.table.oid;
    recipes.iter().filter(move |recipe| recipe.part.oid == table)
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
    readers: &mut Readers,
    scan: &Scan<'_>,
    recipe: &Recipe<'_>,
    progress: &Progress<'_>,
    take: impl FnMut(&[Row]) -> Result<()>,
) -> Result<()> {
    let take = RefCell::new(take);
    let take = async |rows: Vec<Row>| take.borrow_mut()(&rows).map(|()| progress.advance(rows.len()));
    let outcome = readers.read(scan, recipe.part, BATCH, take).await.and_then(|oversized| {
        oversized
            .map_or(Ok(()), |row| Err(Kind::Refused.because(row.to_string()).remedy(OversizedRow::REMEDY)))
    });
    outcome.map_err(|error| error.during(&scan.table.name))
}
