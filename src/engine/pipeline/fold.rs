//! Folds a change into the window, or has its table read if the change does not fit the plan.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Pipeline;
use super::read_gate::await_visibility;
use crate::change::{Change, Cursor, Lsn, Relation, Transaction, Window};
use crate::config::Amount;
use crate::engine::routes::{RouteCatalog, Routes};
use crate::engine::{Model, Source, TableStates, Target};
use crate::error::Result;
use crate::plan::Plan;
use crate::schema::{LayoutHistory, Oid, PartitionChanges, Schema, Scope, TableName};
use crate::value::HashKey;

/// How long the catalog may take to show what a transaction in the log did to it. Giving up costs a read of the table.
pub const CATALOG_PATIENCE: Duration = Duration::from_secs(5);

/// A change that the stream has to apply, and that does not fit the plan.
pub struct Mismatch {
    table: TableName,
    /// The change truncates this partition, and a sweep can make up for that.
    truncated: Option<Scope>,
}

/// The window that is being folded, and how far into the stream it reaches.
pub struct OpenWindow {
    pub cursor: Cursor,
    pub window: Window,
    /// How much of the open transaction the window has.
    pub open_amount: Amount,
    /// When each of the window's whole transactions committed.
    pub commit_times: Vec<i64>,
}

impl OpenWindow {
    pub fn at(cursor: Cursor) -> Self {
        Self { cursor, window: Window::default(), open_amount: Amount::default(), commit_times: Vec::new() }
    }

    /// A window ends within a transaction only if that transaction alone is larger than the limit.
    pub fn is_full(&self, limit: Amount) -> bool {
        match self.cursor.is_in_transaction() {
            true => self.open_amount.exceeds(limit),
            false => self.window.amount.reaches(limit),
        }
    }

    pub fn commit(&mut self, end: Lsn) {
        if let Some(transaction) = self.cursor.unapplied().filter(|_| self.open_amount.rows > 0) {
            self.commit_times.push(transaction.committed_at);
        }
        self.cursor.commit(end);
        self.open_amount = Amount::default();
    }

    /// Hands over the window with its commit times, and begins the next.
    pub fn close(&mut self) -> (Window, Vec<i64>) {
        // An open transaction may have given the window no row, as a signal does. The last one in it is then whole.
        if std::mem::take(&mut self.open_amount).rows > 0 {
            self.window.cut_last_transaction();
        }
        (std::mem::take(&mut self.window), std::mem::take(&mut self.commit_times))
    }
}

/// Routes changes to the plan's parts. It has copies of all that it needs, so it can work while a window is written.
#[derive(Default)]
pub struct Folder {
    routes: Routes,
    plan: Plan,
    schema: Schema,
    layouts: BTreeMap<Oid, LayoutHistory>,
    hash_key: Option<HashKey>,
}

impl Folder {
    pub fn use_catalog(&mut self, model: &Model, schema: &Schema, hash_key: Option<&HashKey>) {
        self.hash_key = hash_key.cloned();
        (self.plan, self.layouts, self.schema) = (model.plan.clone(), model.layouts.clone(), schema.clone());
        self.routes.forget();
    }

    pub fn describe(&mut self, relation: Relation) {
        self.routes.describe(relation);
    }

    pub fn mismatch(
        &mut self,
        (relation, change): (Oid, &Change),
        transaction: &Transaction,
        states: &TableStates,
    ) -> Option<Mismatch> {
        let Self { routes, plan, schema, layouts, .. } = self;
        let is_unknown = routes.is_of_unknown_partition(relation, schema);
        let route = routes.find(relation, transaction, RouteCatalog { plan, schema, layouts })?;
        let part = &plan[route.first_part()];
        let is_mismatch = states.applies(&part.name, transaction)
            && (is_unknown || !route.fits(change, transaction, schema));
        let truncated =
            route.partition().filter(|_| matches!(change, Change::Truncate) && part.key.is_some());
        is_mismatch.then(|| Mismatch { table: part.name.clone(), truncated: truncated.cloned() })
    }

    /// Passes the change, and folds it into the window if the graph lacks it and its table's state says so. Returns
    /// whether it is a change that the graph lacks, and of a table that is unread.
    pub fn fold(
        &mut self,
        open: &mut OpenWindow,
        (relation, change): (Oid, Change),
        states: &TableStates,
    ) -> bool {
        let (Self { routes, plan, schema, layouts, hash_key }, mut is_unread) = (self, false);
        if let Some(transaction) = open.cursor.unapplied()
            && let Some(route) = routes.find(relation, &transaction, RouteCatalog { plan, schema, layouts })
        {
            let table = &plan[route.first_part()].name;
            let is_swept = matches!(change, Change::Truncate) && route.partition().is_some();
            is_unread = states.is_unread(table);
            if states.applies(table, &transaction) && !is_swept {
                for (part, change) in route.translate(change, plan, hash_key.as_ref()) {
                    open.open_amount.add_row(change.size());
                    open.window.fold(part, &plan[part], change, transaction.xid);
                }
            }
        }
        routes.end_descriptions();
        open.cursor.pass_change();
        is_unread
    }
}

impl<S: Source, T: Target> Pipeline<'_, S, T> {
    pub(super) fn mismatch(
        &mut self,
        relation: Oid,
        change: &Change,
        transaction: &Transaction,
    ) -> Option<Mismatch> {
        self.folder.mismatch((relation, change), transaction, &self.checkpointer.checkpoint().tables)
    }

    /// Most likely the catalog has changed since the last look. If that is not the cause, the table is read again, or
    /// its truncated partition is swept. The window must be empty.
    pub(super) async fn resolve_mismatch(
        &mut self,
        relation: Oid,
        change: &Change,
        transaction: &Transaction,
    ) -> Result<()> {
        await_visibility(&self.source, &[transaction.xid], CATALOG_PATIENCE).await?;
        self.refresh_catalog_if_changed().await?;
        let Some(Mismatch { table, truncated }) = self.mismatch(relation, change, transaction) else {
            return Ok(());
        };
        if let Some(scope) = truncated {
            let (changes, end) =
                (PartitionChanges { removed: vec![scope], added: Vec::new() }, Lsn(transaction.commit.0 + 1));
            self.note_new_passes(&table);
            return self.checkpointer.update(|it, _| it.tables.mark_partitions(&table, changes, end)).await;
        }
        let reason = match change {
            Change::Truncate => "a partition was truncated",
            Change::TooLarge => "a change in the WAL is larger than max_row_bytes",
            _ => "its columns in the WAL differ from those in the catalog",
        };
        self.mark_for_resync(&[table], reason).await
    }

    pub(super) fn fold(&mut self, open: &mut OpenWindow, change: (Oid, Change)) {
        let transaction = open.cursor.unapplied();
        if self.folder.fold(open, change, &self.checkpointer.checkpoint().tables) {
            transaction.into_iter().for_each(|it| self.read_gate.note_change(it.xid));
        }
    }
}
