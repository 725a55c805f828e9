//! Compares a part's rows in the source with those in the graph.
//!
//! The source is read in batches, and each is looked up in the graph. Whatever no row matched is a stray. That
//! takes about a bit of memory per row, where sorting both sides would take a common collation and a disk.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use roaring::RoaringTreemap;
use tokio::sync::Mutex;

use super::connection::bolt;
use super::{EntityId, Found, Graph, SharedValues, Transaction, despite_conflicts};
use crate::change::{Row, RowKey};
use crate::error::Result;
use crate::plan::{PartPlan, names_of};
use crate::schema::Scope;

#[derive(Default)]
pub struct IdSet(RoaringTreemap);

impl IdSet {
    pub async fn of(graph: &Graph, part: &PartPlan) -> Result<Self> {
        Self::in_scope(graph, part, &Scope::default()).await
    }

    pub async fn in_scope(graph: &Graph, part: &PartPlan, scope: &Scope) -> Result<Self> {
        despite_conflicts(async || {
            let mut transaction = graph.begin().await?;
            let ids = Self::within(&mut transaction, part, scope).await?;
            transaction.commit().await.map(|()| ids)
        })
        .await
    }

    pub async fn within(transaction: &mut Transaction, part: &PartPlan, scope: &Scope) -> Result<Self> {
        let mut ids = Self::default();
        transaction.ids(part, scope, |id| ids.insert(id)).await.map(|()| ids)
    }

    pub async fn of_unused_values(graph: &Graph, values: &SharedValues) -> Result<Self> {
        despite_conflicts(async || {
            let (mut transaction, mut ids) = (graph.begin().await?, Self::default());
            transaction.unused_values(values, |id| ids.insert(id)).await?;
            transaction.commit().await.map(|()| ids)
        })
        .await
    }

    fn contains(&self, id: EntityId) -> bool {
        self.0.contains(id.0.cast_unsigned())
    }

    fn insert(&mut self, id: EntityId) {
        self.0.insert(id.0.cast_unsigned());
    }

    /// Returns whether the set had it.
    fn remove(&mut self, id: EntityId) -> bool {
        self.0.remove(id.0.cast_unsigned())
    }

    pub fn batches(self, size: usize) -> impl Iterator<Item = Vec<EntityId>> {
        let mut ids = self.0.into_iter().map(|bits| EntityId(bits.cast_signed()));
        std::iter::from_fn(move || {
            Some(ids.by_ref().take(size).collect::<Vec<_>>()).filter(|batch| !batch.is_empty())
        })
    }
}

/// What is wrong with one batch of the source's rows.
#[derive(Default)]
pub struct Differences {
    pub missing: Vec<Row>,
    pub wrong: Vec<(Row, Found)>,
    /// Further entities with the key of a row.
    pub duplicates: Vec<(Row, EntityId)>,
}

/// The entities of a part that no row has matched.
#[derive(Default)]
pub struct Unmatched {
    present: RefCell<IdSet>,
    /// The entities that rows have matched. They may be known before those that are present.
    named: RefCell<IdSet>,
    /// Makes the batches of a part without a key take turns, since equal rows of two batches must not
    /// match the same entity.
    turn: Mutex<()>,
}

impl Unmatched {
    pub fn add(&self, present: IdSet) {
        self.present.borrow_mut().0 |= present.0 - &self.named.borrow().0;
    }

    pub fn name(&self, id: EntityId) {
        self.present.borrow_mut().remove(id);
        self.named.borrow_mut().insert(id);
    }

    /// Notes that a row has a new id. That may have been another row's before.
    pub fn follow_move(&self, old: EntityId, new: EntityId) {
        self.present.borrow_mut().remove(old);
        let was_named = self.named.borrow_mut().remove(old);
        if was_named {
            return self.name(new);
        }
        self.named.borrow_mut().remove(new);
        self.present.borrow_mut().insert(new);
    }

    /// Removes and returns up to `limit` of the entities.
    pub fn take(&self, limit: usize) -> Vec<EntityId> {
        let mut present = self.present.borrow_mut();
        let ids = Vec::from_iter(present.0.iter().take(limit).map(|bits| EntityId(bits.cast_signed())));
        ids.iter().for_each(|&id| _ = present.remove(id));
        ids
    }
}

pub struct Comparison<'a> {
    pub(super) graph: &'a Graph,
    pub(super) part: &'a PartPlan,
    pub(super) unmatched: Rc<Unmatched>,
    /// The graph is known to have none of the rows, so they are not looked for.
    is_empty: bool,
}

impl<'a> Comparison<'a> {
    /// For a part without a key, `unmatched` must have all its entities.
    pub fn new(graph: &'a Graph, part: &'a PartPlan, unmatched: Rc<Unmatched>, is_empty: bool) -> Self {
        Self { graph, part, unmatched, is_empty }
    }

    /// Begins a comparison of the whole part. Unless that `may_have_rows` in the graph, none are looked for.
    pub async fn begin(graph: &'a Graph, part: &'a PartPlan, may_have_rows: bool) -> Result<Self> {
        let present = if may_have_rows { IdSet::of(graph, part).await? } else { IdSet::default() };
        let comparison = Self::new(graph, part, Rc::default(), present.0.is_empty());
        comparison.unmatched.add(present);
        Ok(comparison)
    }

    pub async fn batch(&self, mut rows: Vec<Row>) -> Result<Differences> {
        if self.is_empty && self.part.elements().is_some() {
            rows.retain(|row| !self.elements_of(row).is_empty());
        }
        if self.is_empty || rows.is_empty() {
            return Ok(Differences { missing: rows, ..Differences::default() });
        }
        let _turn = if self.part.key.is_none() { Some(self.unmatched.turn.lock().await) } else { None };
        let (identity, mut groups) = (self.part.identity_columns(), HashMap::<RowKey, (Row, usize)>::new());
        for row in rows {
            groups.entry(RowKey::of(&row, &identity)).or_insert((row, 0)).1 += 1;
        }
        let groups: Vec<(Row, usize)> = groups.into_values().collect();
        let matches = despite_conflicts(async || self.look_up(&groups).await).await?;

        let mut differences = Differences::default();
        for ((row, count), matches) in groups.into_iter().zip(matches) {
            if self.part.elements().is_some() {
                self.compare_elements(row, matches, &mut differences);
                continue;
            }
            differences
                .missing
                .extend(std::iter::repeat_n(&row, count.saturating_sub(matches.len())).cloned());
            for (place, found) in matches.into_iter().enumerate() {
                self.unmatched.name(found.id);
                if place >= count {
                    differences.duplicates.push((row.clone(), found.id));
                } else if !found.is_right() {
                    differences.wrong.push((row.clone(), found));
                }
            }
        }
        Ok(differences)
    }

    /// A row with elements is right if it has one entity for each, and no other.
    fn compare_elements(&self, row: Row, mut matches: Vec<Found>, differences: &mut Differences) {
        matches.iter().for_each(|found| self.unmatched.name(found.id));
        matches.sort_by(|a, b| a.element.cmp(&b.element));
        let elements = self.elements_of(&row);
        if matches.iter().all(Found::is_right)
            && matches.iter().filter_map(|it| it.element.as_ref()).eq(&elements)
        {
            return;
        }
        match matches.pop() {
            Some(found) => differences.wrong.push((row, Found { wrong_references: vec![0], ..found })),
            None => differences.missing.push(row),
        }
    }

    /// Sorted, and as [`Found::element`] has them.
    fn elements_of(&self, row: &Row) -> Vec<String> {
        let values = self.part.value_sets(&names_of(self.part.elements()), row).into_iter().flatten();
        let mut shown = Vec::from_iter(values.map(|it| bolt::show(&bolt::value(it))));
        shown.sort();
        shown
    }

    async fn look_up(&self, groups: &[(Row, usize)]) -> Result<Vec<Vec<Found>>> {
        let rows: Vec<&Row> = groups.iter().map(|(row, _)| row).collect();
        let mut matches: Vec<Vec<Found>> = groups.iter().map(|_| Vec::new()).collect();
        let mut transaction = self.graph.begin().await?;
        let take = |found: Found| {
            let has_room = matches[found.row].len() < groups[found.row].1;
            if self.part.key.is_some() || (has_room && self.unmatched.present.borrow().contains(found.id)) {
                matches[found.row].push(found);
            }
        };
        transaction.inspect(self.part, &rows, take).await?;
        transaction.commit().await.map(|()| matches)
    }
}
