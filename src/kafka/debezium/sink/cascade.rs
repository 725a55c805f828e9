//! Does to children what MySQL did when their parent was deleted or changed, where its log does not tell.
//!
//! The children are read from the graph, and changed as if events had come for them, their own children first. So
//! after a crash, what is still to do is still to be found from the parent.

use std::collections::{BTreeMap, HashMap};

use crate::change::{Cell, Change, Row, Window, size_of_row};
use crate::config::Amount;
use crate::engine::SinkTarget;
use crate::error::{Kind, Result};
use crate::kafka::debezium::{Action, Cascade, Ddl, narrow, translate, widen};
use crate::plan::{PartPlan, PropertyName, Referrer};
use crate::schema::{Oid, TableName};

/// The deepest cascade. MySQL refuses a statement that would cascade further.
const MAX_DEPTH: usize = 15;
const FIRST_BATCH_ROWS: usize = 64;

/// A row that was deleted or updated.
#[derive(Clone)]
pub struct RowChange {
    pub old: Row,
    /// The row after an update, or `None` after a delete.
    pub new: Option<Row>,
}

impl RowChange {
    pub fn of(change: Change) -> Option<Self> {
        match change {
            Change::Delete(old) => Some(Self { old, new: None }),
            Change::Update { old, new } => Some(Self { old: old?, new: Some(new) }),
            Change::Insert(_) | Change::Truncate | Change::TooLarge => None,
        }
    }

    pub fn cascades(&self, ddl: &Ddl, table: Oid) -> bool {
        ddl.cascades.iter().any(|cascade| cascade.parent == table && self.action(cascade).is_some())
    }

    fn action(&self, cascade: &Cascade) -> Option<Action> {
        match &self.new {
            None => cascade.on_delete,
            Some(new) => {
                cascade.on_update.filter(|_| cascade.pairs.iter().any(|&(_, it)| self.old[it] != new[it]))
            }
        }
    }

    /// What this change does to a row that refers to the changed one, unless that was done already.
    fn of_child(&self, cascade: &Cascade, old: Row) -> Option<Self> {
        let mut new = old.clone();
        for &(column, target) in &cascade.pairs {
            new[column] = match (self.action(cascade)?, &self.new) {
                (Action::Cascade, None) => return Some(Self { old, new: None }),
                (Action::Cascade, Some(parent)) => parent[target].clone(),
                (Action::SetNull, _) => Cell::Null,
            };
        }
        (new != old).then_some(Self { old, new: Some(new) })
    }

    fn into_change(self) -> Change {
        match self.new {
            Some(new) => Change::Update { old: Some(self.old), new },
            None => Change::Delete(self.old),
        }
    }
}

/// The tables in which a change may reach rows that it does not name.
pub fn tables_reached_by(ddl: &Ddl, table: Oid, change: &Change) -> Vec<Oid> {
    let children = |parent: Oid| ddl.cascades.iter().filter(move |it| it.parent == parent).map(|it| it.child);
    let mut reached = match change {
        Change::Truncate => return vec![table],
        Change::Delete(_) => Vec::from_iter(children(table)),
        Change::Update { old: Some(old), new } => {
            let moves = |it: &&Cascade| {
                it.parent == table && it.pairs.iter().any(|&(_, column)| old[column] != new[column])
            };
            ddl.cascades.iter().filter(moves).map(|it| it.child).collect()
        }
        _ => Vec::new(),
    };
    while let Some(further) = reached.iter().flat_map(|&it| children(it)).find(|it| !reached.contains(it)) {
        reached.push(further);
    }
    reached
}

pub struct Cascades<'a, G> {
    graph: &'a G,
    ddl: &'a Ddl,
    /// How many children are changed in one transaction.
    batch: Amount,
    /// The tables in which the cascade could not be followed, and why.
    out_of_sync: BTreeMap<TableName, String>,
}

/// One way in which the graph has a foreign key.
#[derive(Clone, Copy)]
struct Path<'a> {
    cascade: &'a Cascade,
    parent: &'a PartPlan,
    child: &'a PartPlan,
    referrer: Referrer<'a>,
}

impl<'a, G: SinkTarget> Cascades<'a, G> {
    pub fn new(graph: &'a G, ddl: &'a Ddl, batch: Amount) -> Self {
        Self { graph, ddl, batch, out_of_sync: BTreeMap::new() }
    }

    /// Applies the cascades of `changes`. Returns the tables in which that failed, and why.
    pub async fn follow(mut self, table: Oid, changes: &[RowChange]) -> Result<BTreeMap<TableName, String>> {
        self.descend(table, changes, 0).await.map(|()| self.out_of_sync)
    }

    async fn descend(&mut self, table: Oid, changes: &[RowChange], depth: usize) -> Result<()> {
        for cascade in self.ddl.cascades.iter().filter(|it| it.parent == table && depth < MAX_DEPTH) {
            let changes =
                Vec::from_iter(changes.iter().filter(|row_change| row_change.action(cascade).is_some()));
            if changes.is_empty() {
                continue;
            }
            let paths = self.paths(cascade);
            if paths.is_empty() {
                self.give_up(cascade.child, "the graph lacks the foreign key", 0);
            }
            for path in paths {
                // A row without a key that another cascade changes comes back as another entity.
                while Box::pin(self.change_children(path, &changes, depth)).await? {}
            }
        }
        Ok(())
    }

    fn paths(&self, cascade: &'a Cascade) -> Vec<Path<'a>> {
        let (plan, table) = (&self.graph.model().plan, self.ddl.schema.table(cascade.child));
        let columns = Vec::from_iter(
            cascade.pairs.iter().filter_map(|&(column, _)| Some(table?.columns[column].name.clone())),
        );
        let Some(parent) = plan.first_parts().find(|it| it.oid == cascade.parent) else { return Vec::new() };
        let paths =
            plan.referrers().map(|(id, referrer)| Path { cascade, parent, child: &plan[id.part], referrer });
        let is_it = |it: &Path| {
            it.child.oid == cascade.child
                && it.referrer.reference().is_to(&parent.name)
                && it.referrer.reference().columns == columns
        };
        paths.filter(is_it).collect()
    }

    /// Changes the children along one path. Returns whether another pass is needed, as it is after rows
    /// without a key were changed.
    async fn change_children(
        &mut self,
        path: Path<'a>,
        changes: &[&RowChange],
        depth: usize,
    ) -> Result<bool> {
        let Path { cascade, parent, child, referrer } = path;
        let (reference, width) = (referrer.reference(), self.ddl.types[&child.oid].len());
        let parents = Vec::from_iter(changes.iter().map(|row_change| narrow(parent, &row_change.old)));
        let named: HashMap<String, &RowChange> = parents
            .iter()
            .map(|row| values(parent, &reference.parent_properties, row))
            .zip(changes.iter().copied())
            .collect();
        let ids = self.graph.children(parent, &parents, referrer).await?;

        // The size of the rows shows only once some are read, so the batches start small and go by the largest so far.
        let (mut has_changed, mut rest, mut count, mut largest) = (false, &ids[..], FIRST_BATCH_ROWS, 1);
        while !rest.is_empty() {
            let ids;
            (ids, rest) = rest.split_at(count.min(self.batch.rows).min(rest.len()));
            let rows = self.graph.rows_by_id(child, ids).await?;
            largest = rows.iter().map(|row| size_of_row(row)).fold(largest, usize::max);
            count = (self.batch.bytes / largest).clamp(1, 4 * ids.len());
            // An id may be another row's by now.
            let row_change = |row: Row| {
                named
                    .get(&values(child, &reference.properties, &row))?
                    .of_child(cascade, widen(child, row, width))
            };
            let changes = Vec::from_iter(rows.into_iter().filter_map(row_change));
            if changes.is_empty() {
                continue;
            }
            self.descend(child.oid, &changes, depth + 1).await?;
            if !self.write(child.oid, changes).await? {
                return Ok(false);
            }
            has_changed = true;
        }
        Ok(has_changed && child.key.is_none())
    }

    /// Writes the changes in one transaction, or a crash could lose a row whose key changes. Returns
    /// whether all went in.
    async fn write(&mut self, table: Oid, changes: Vec<RowChange>) -> Result<bool> {
        let (plan, mut window, mut out_of_sync) = (&self.graph.model().plan, Window::default(), None);
        for row_change in changes {
            let translation = translate(plan, table, &row_change.into_change());
            translation
                .writes
                .into_iter()
                .for_each(|(id, write)| window.fold_write(id, &plan[id], write, None));
            out_of_sync = out_of_sync.or(translation
                .out_of_sync
                .map(|_| "the graph does not have all of its rows' columns".to_owned()));
        }
        match self.graph.write_at_once(&window.into_settled_writes(plan)).await {
            Err(error) if error.kind == Kind::Rejected => out_of_sync = Some(error.cause),
            outcome => outcome?,
        }
        out_of_sync.iter().for_each(|cause| self.give_up(table, cause, 0));
        Ok(out_of_sync.is_none())
    }

    /// Notes that a table is out of sync. For a table that is left out, it notes those that it cascades to.
    fn give_up(&mut self, table: Oid, cause: &str, depth: usize) {
        match self.graph.model().plan.first_parts().find(|it| it.oid == table) {
            Some(part) => {
                _ = self
                    .out_of_sync
                    .insert(part.name.clone(), format!("a cascade could not be followed: {cause}"))
            }
            None => {
                let further = self
                    .ddl
                    .cascades
                    .iter()
                    .filter(|it| it.parent == table && it.child != table && depth < 4);
                further.for_each(|it| self.give_up(it.child, cause, depth + 1));
            }
        }
    }
}

/// The row's values of `properties`, as a text that is equal for a child and the parent that it names.
fn values(part: &PartPlan, properties: &[PropertyName], row: &[Cell]) -> String {
    format!(
        "{:?}",
        Vec::from_iter(part.properties_named(properties).into_iter().map(|it| part.value(it, row)))
    )
}
