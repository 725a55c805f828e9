//! Shares a large window out among the workers, so that each graph transaction holds whole source transactions.
//!
//! A share is made of whole [groups](Group). A row also joins the group of a new parent that it names, so that no reader
//! sees it without that parent.
//!
//! Shares run side by side in two stages: first those that update no parent, then the others. Neo4j locks a parent both
//! to update it and to change its children, and nothing in the log names the parent of a deleted child. So mixing the
//! two would end most windows in a deadlock. What is left goes into the last transaction, with the checkpoint.

use std::collections::{BTreeMap, HashMap};

use super::access::Access;
use super::phases::SMALLEST_SHARE;
use crate::change::{DisjointSets, Group, PartWrites, Row, RowKey, Writes, size_of_row};
use crate::config::Amount;
use crate::plan::{PartId, PartPlan, Plan, PropertyName, Reference, Referrer, Shape};

/// When a group is written. It goes at the latest time that any of its rows asks for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    #[default]
    Children,
    Parents,
    Last,
}

#[derive(Clone, Copy)]
enum Operation {
    Delete { copies: usize },
    Insert,
    Put,
}

#[derive(Clone, Copy)]
struct RowWrite<'w> {
    part: PartId,
    operation: Operation,
    row: &'w Row,
    group: Group,
    stage: Stage,
}

/// The rows of one graph transaction, in the window's order.
#[derive(Default)]
pub struct Share<'w>(Vec<RowWrite<'w>>);

pub struct Schedule<'w> {
    /// The shares of one stage can run side by side.
    pub stages: Vec<Vec<Share<'w>>>,
    pub last: Share<'w>,
}

impl Share<'_> {
    pub fn to_writes(&self) -> Vec<(PartId, PartWrites)> {
        let mut parts = BTreeMap::<PartId, PartWrites>::new();
        for &RowWrite { part, operation, row, .. } in &self.0 {
            let writes = parts.entry(part).or_default();
            writes.inserts += usize::from(matches!(operation, Operation::Insert));
            match operation {
                Operation::Delete { copies } => writes.delete(row.clone(), copies),
                Operation::Insert | Operation::Put => writes.puts.push(row.clone()),
            }
        }
        parts.into_iter().collect()
    }
}

/// Cuts a window into shares of about `limit`. Returns `None` if one transaction is as good. Any put of a part that
/// `may_put_new_rows` may bring a new parent.
pub fn schedule<'w>(
    plan: &Plan,
    writes: &'w Writes,
    may_put_new_rows: impl Fn(PartId) -> bool,
    (limit, workers): (Amount, usize),
) -> Option<Schedule<'w>> {
    let is_worth_sharing = |rows: usize| workers > 1 && rows > 2 * limit.rows / SMALLEST_SHARE;
    // A truncate has hidden the rows by which earlier transactions depend on each other.
    if !is_worth_sharing(writes.iter().map(|(_, it)| it.len()).sum())
        || writes.iter().any(|(_, it)| it.truncate)
    {
        return None;
    }
    let mut rows = row_writes(plan, writes)?;
    join_new_parents(plan, &mut rows, may_put_new_rows);

    let (mut groups, mut order) = (HashMap::<Group, (Stage, Amount)>::new(), Vec::new());
    for it in &rows {
        let (stage, amount) = groups.entry(it.group).or_default();
        order.extend((amount.rows == 0).then_some(it.group));
        *stage = it.stage.max(*stage);
        amount.add_row(size_of_row(it.row));
    }
    let (mut stages, mut places) = (Vec::new(), HashMap::new());
    for stage in [Stage::Children, Stage::Parents] {
        let own =
            Vec::from_iter(order.iter().filter(|it| groups[it].0 == stage).map(|it| (*it, groups[it].1)));
        let shares = pack(&own, limit, workers);
        if shares.len() > 1 && is_worth_sharing(own.iter().map(|(_, amount)| amount.rows).sum()) {
            for (number, share) in shares.iter().enumerate() {
                places.extend(share.iter().map(|&group| (group, (stages.len(), number))));
            }
            stages.push(Vec::from_iter(shares.iter().map(|_| Share::default())));
        }
    }
    let mut last = Share::default();
    for row in rows {
        places.get(&row.group).map_or(&mut last, |&(stage, number)| &mut stages[stage][number]).0.push(row);
    }
    (!stages.is_empty()).then_some(Schedule { stages, last })
}

/// All of the window's rows, unless one has no group.
fn row_writes<'w>(plan: &Plan, writes: &'w Writes) -> Option<Vec<RowWrite<'w>>> {
    let mut rows = Vec::new();
    for (id, writes) in writes {
        let (part, identity) = (&plan[*id], plan[*id].identity_columns());
        let is_embedded = matches!(part.shape, Shape::Embedded(_));
        let stage = |access, updates_parent| match (access, updates_parent) {
            // A replay would double or drop a row without a key, so that commits with the checkpoint.
            _ if part.key.is_none() || access == Access::Exclusive => Stage::Last,
            (_, true) => Stage::Parents,
            (_, false) => Stage::Children,
        };
        let (to_delete, to_put) =
            (stage(Access::to_delete(plan, *id), is_embedded), Access::to_put(plan, *id));
        let to_insert = stage(to_put, is_embedded);
        let to_update = stage(to_put, is_embedded || plan.referrers_of(*id).next().is_some());
        let deletes = writes.deletes.iter().zip(&writes.copies);
        let deletes = deletes.map(|(row, &copies)| (row, Operation::Delete { copies }, to_delete));
        let puts = writes.puts.iter().enumerate().map(|(place, row)| match place < writes.inserts {
            true => (row, Operation::Insert, to_insert),
            false => (row, Operation::Put, to_update),
        });
        for (row, operation, stage) in deletes.chain(puts) {
            let group = *writes.groups.get(&RowKey::of(row, &identity))?;
            rows.push(RowWrite { part: *id, operation, row, group, stage });
        }
    }
    Some(rows)
}

/// Unites the group of each row that is put with those of the new parents that it names. An embedded row is its
/// parent's node, so any parent that is put counts for that.
fn join_new_parents(plan: &Plan, rows: &mut [RowWrite], may_put_new_rows: impl Fn(PartId) -> bool) {
    let mut sets = DisjointSets::of(rows.iter().map(|it| it.group.0 + 1).max().unwrap_or_default());
    let parts = BTreeMap::from_iter(rows.chunk_by(|a, b| a.part == b.part).map(|rows| (rows[0].part, rows)));
    let puts = |id| {
        parts
            .get(&id)
            .copied()
            .unwrap_or_default()
            .iter()
            .filter(|it| !matches!(it.operation, Operation::Delete { .. }))
    };
    for &parent in parts.keys() {
        for (child, referrer) in plan.referrers_of(parent).filter(|(id, _)| parts.contains_key(&id.part)) {
            let takes_all = may_put_new_rows(parent) || matches!(referrer, Referrer::Embedding(_));
            let new = puts(parent).filter(|it| takes_all || matches!(it.operation, Operation::Insert));
            let Reference { properties, parent_properties, .. } = referrer.reference();
            let named =
                new.flat_map(|it| keys(&plan[parent], parent_properties, it.row).map(|key| (key, it.group)));
            let groups = HashMap::<String, Group>::from_iter(named);
            for it in puts(child.part).filter(|_| !groups.is_empty()) {
                let parents = keys(&plan[child.part], properties, it.row).filter_map(|key| groups.get(&key));
                parents.for_each(|group| sets.unite(group.0, it.group.0));
            }
        }
    }
    rows.iter_mut().for_each(|it| it.group = Group(sets.first(it.group.0)));
}

/// The values that a row has in these properties, as texts that can be hashed.
fn keys(part: &PartPlan, names: &[PropertyName], row: &Row) -> impl Iterator<Item = String> + use<> {
    part.value_sets(names, row).into_iter().map(|values| format!("{values:?}"))
}

/// Puts groups into shares of about equal size, of which each worker gets as many as the others.
fn pack(groups: &[(Group, Amount)], limit: Amount, workers: usize) -> Vec<Vec<Group>> {
    let rows: usize = groups.iter().map(|(_, amount)| amount.rows).sum();
    let count = rows.div_ceil(limit.rows).next_multiple_of(workers).max(1);
    let limit = Amount { rows: rows.div_ceil(count).max(limit.rows / SMALLEST_SHARE), ..limit };
    let (mut shares, mut filled) = (Vec::<Vec<Group>>::new(), limit);
    for (group, amount) in groups {
        if filled.reaches(limit) {
            shares.push(Vec::new());
            filled = Amount::default();
        }
        filled = Amount { rows: filled.rows + amount.rows, bytes: filled.bytes + amount.bytes };
        shares.last_mut().into_iter().for_each(|share| share.push(*group));
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::change::fixture::{default_plan, delete, insert, part, update};
    use crate::change::{Change, Window, Xid};
    use crate::schema::fixture::{INT, schema, table};

    type Transaction = Vec<(&'static str, Change)>;

    /// The stages, and then the last transaction. A row is its table's initial and its first cell, and a bar ends a share.
    fn scheduled(transactions: Vec<Transaction>, is_last_cut: bool) -> Option<Vec<String>> {
        let keyed = |name| table(name).column("id", INT).key(["id"]);
        let plan = default_plan(&schema([
            keyed("author"),
            keyed("book").column("author_id", INT).references(["author_id"], "author"),
            table("log").column("n", INT),
        ]));
        let mut window = Window::default();
        for (xid, changes) in (1..).zip(transactions) {
            for (table, change) in changes {
                window.fold(part(&plan, table), &plan[part(&plan, table)], change, Xid(xid));
            }
        }
        if is_last_cut {
            window.cut_last_transaction();
        }
        let writes = window.into_writes(&plan);
        let name = |it: &RowWrite| {
            format!("{}{}", &plan[it.part].name.name[..1], String::from_utf8_lossy(it.row[0].text().unwrap()))
        };
        let share = |share: &Share| Vec::from_iter(share.0.iter().map(name)).join(" ");
        let Schedule { stages, last } =
            schedule(&plan, &writes, |_| false, (Amount { rows: 4, bytes: 1 << 20 }, 2))?;
        let stages = stages.iter().map(|shares| Vec::from_iter(shares.iter().map(share)).join(" | "));
        Some(stages.chain([share(&last)]).collect())
    }

    fn books(ids: &[u32]) -> Transaction {
        Vec::from_iter(ids.iter().map(|id| ("book", update(&format!("{id} 9")))))
    }

    #[test]
    fn transactions_that_share_a_row_stay_together_and_others_run_side_by_side() {
        let transactions = vec![books(&[1, 4]), books(&[2, 5]), books(&[3, 6]), books(&[6, 1])];
        assert_eq!(scheduled(transactions, false).unwrap(), ["b1 b3 b4 b6 | b2 b5", ""]);
    }

    #[test]
    fn transactions_that_all_depend_on_each_other_are_not_shared_out() {
        assert_eq!(scheduled(vec![books(&[1, 2]), books(&[3, 4]), books(&[2, 3])], false), None);
    }

    #[test]
    fn a_row_goes_with_the_new_parent_that_it_names() {
        let transactions =
            vec![vec![("author", insert("7"))], books(&[1]), books(&[2]), vec![("book", update("3 7"))]];
        assert_eq!(scheduled(transactions, false).unwrap(), ["a7 b3 | b1 b2", ""]);
    }

    #[test]
    fn updates_of_parents_have_a_stage_of_their_own_and_exclusive_work_goes_last() {
        let with_book = |id, other| [books(&[id]), vec![other]].concat();
        let transactions = vec![
            with_book(1, ("author", update("1"))),
            with_book(2, ("author", update("2"))),
            with_book(3, ("author", delete("3"))),
            with_book(4, ("log", insert("4"))),
            books(&[5]),
            books(&[6]),
        ];
        assert_eq!(scheduled(transactions, false).unwrap(), ["b5 | b6", "a1 b1 | a2 b2", "a3 b3 b4 l4"]);
    }

    #[test]
    fn a_transaction_that_is_larger_than_the_window_is_shared_out_but_for_rows_of_whole_ones() {
        let transactions = || vec![books(&[1, 4]), books(&[2, 3, 4])];
        assert_eq!(scheduled(transactions(), true).unwrap(), ["b1 b4 | b2 b3", ""]);
        assert_eq!(scheduled(transactions(), false), None);
    }
}
