//! Writes rows that may be in the graph already.
//!
//! Most updates move no foreign key, and comparing the stored one costs far less than relinking. So one statement
//! finds the rows, writes all but their keys, and says which moved. Others then relink those and create the rest.

use std::collections::BTreeMap;

use super::cypher::{along, assignments, cells_of, joined, labelled, properties_of};
use super::inspect::reference_checks;
use super::storage::{RowStorage, on_nodes};
use crate::change::{Cell, Row};
use crate::error::Result;
use crate::neo4j::EntityId;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{ITEMS, Statement, Transaction};
use crate::plan::{Label, Link, PartPlan, Property, PropertyName, Referrer, Shape, names_of};

/// How far a put trusts what the graph has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PutMode {
    /// A row's relationships are those that its stored properties name.
    Update,
    /// As `Update`, and none of the part's rows is waiting.
    UpdateLinked,
    /// The row was found to be wrong, so its relationships are checked too.
    Repair,
}

/// A row and the entity that stands for it.
type Match<'r> = (&'r Row, EntityId);

/// What a look-up of rows found.
#[derive(Default)]
struct Lookup<'r> {
    matched: Vec<Match<'r>>,
    /// The entities that must be relinked. Each has an entry for each reference: `None` if that stays, or else the
    /// relationships that it has now.
    moved: BTreeMap<EntityId, Vec<Option<Vec<EntityId>>>>,
    missing: Vec<&'r Row>,
}

impl Transaction {
    /// Puts rows with a key, new or not, or rows without one that are in the graph. Returns what [`Self::create`] does.
    pub async fn put(&mut self, part: &PartPlan, rows: &[Row], mode: PutMode) -> Result<Vec<u64>> {
        if part.elements().is_some() {
            return self.put_elements(part, rows, mode).await;
        }
        let rows = rows.iter().collect();
        match &part.shape {
            Shape::Node { label, links, .. } => self.put_nodes(part, label, links, rows, mode).await,
            Shape::Relationship(join) => {
                self.put_attached(part, RowStorage::Relationships(join), rows, mode).await
            }
            Shape::Embedded(embedding) => {
                self.put_attached(part, RowStorage::Embedded(embedding), rows, mode).await
            }
        }
    }

    async fn put_nodes(
        &mut self,
        part: &PartPlan,
        label: &Label,
        links: &[Link],
        rows: Vec<&Row>,
        mode: PutMode,
    ) -> Result<Vec<u64>> {
        let Lookup { matched, moved, missing } =
            self.find_and_update(part, RowStorage::Nodes(label), rows, mode).await?;
        match mode {
            // An index takes 1.0 for 1, so a repair sets the key as well.
            PutMode::Repair => {
                let (ids, further) =
                    (Vec::from_iter(matched.iter().map(|(_, id)| *id)), part.shape.further_labels());
                if !further.is_empty() {
                    self.run_if(on_nodes(&ids, &format!("SET n{}", labelled(further)))).await?;
                }
                self.overwrite(part, matched, &[]).await?;
            }
            PutMode::Update | PutMode::UpdateLinked => {
                let matched = matched.into_iter().filter(|(_, id)| moved.contains_key(id)).collect();
                self.overwrite(part, matched, &part.identity()).await?;
            }
        }
        self.delete_entities(&Vec::from_iter(moved.values().flatten().flatten().flatten().copied()), &[])
            .await?;
        let mut waiting = self.create_any(part, missing).await?;
        for (index, link) in links.iter().enumerate() {
            let nodes = moved.iter().filter(|(_, old)| old[index].is_some()).map(|(id, _)| *id);
            waiting[index] += self.link(link, &Vec::from_iter(nodes)).await?;
        }
        Ok(waiting)
    }

    /// Puts rows that are relationships or embedded. A relationship cannot change its ends, so a row that moves becomes
    /// a waiting node, and is then attached again.
    async fn put_attached(
        &mut self,
        part: &PartPlan,
        storage: RowStorage<'_>,
        rows: Vec<&Row>,
        mode: PutMode,
    ) -> Result<Vec<u64>> {
        let Lookup { matched, moved, mut missing } = self.find_and_update(part, storage, rows, mode).await?;
        let mut unattached = Vec::new();
        if mode != PutMode::UpdateLinked {
            Lookup { matched: unattached, missing, .. } =
                self.find_and_update(part, RowStorage::Nodes(part.shape.own_label()), missing, mode).await?;
        }
        let Some(referrer) = part.references().next() else { return Ok(Vec::new()) };
        let nodes = BTreeMap::from_iter(self.unlink(referrer, &Vec::from_iter(moved.into_keys())).await?);
        unattached.extend(matched.into_iter().filter_map(|(row, id)| Some((row, *nodes.get(&id)?))));
        let ids = Vec::from_iter(unattached.iter().map(|(_, id)| *id));
        self.overwrite(part, unattached, &[]).await?;
        let left = self.attach(referrer, &ids).await?;
        Ok(self.create_any(part, missing).await?.into_iter().map(|count| count + left).collect())
    }

    async fn create_any(&mut self, part: &PartPlan, rows: Vec<&Row>) -> Result<Vec<u64>> {
        if rows.is_empty() { Ok(vec![0; part.references().count()]) } else { self.create(part, rows).await }
    }

    /// Finds `rows` in the graph and tells which have moved. It also writes the properties that it does not compare.
    async fn find_and_update<'r>(
        &mut self,
        part: &PartPlan,
        storage: RowStorage<'_>,
        rows: Vec<&'r Row>,
        mode: PutMode,
    ) -> Result<Lookup<'r>> {
        let (compared, mut lookup) = (compared(part), Lookup::default());
        let (id, moves) = (storage.id(), moves(part, storage, &compared, mode));
        let any = joined(moves.iter().map(|(condition, _)| format!(" OR {condition}")), "");
        let each = joined(
            moves.iter().map(|(condition, old)| format!("CASE WHEN {condition} THEN {old} END")),
            ", ",
        );
        for (mut written, rows) in by_gaps(part, rows, |row| row, &compared) {
            // A repair reads the parents too, and a property name in common would make Neo4j buffer the statement.
            if let (PutMode::Repair, RowStorage::Nodes(_)) = (mode, storage) {
                written.clear();
            }
            let sent = [&compared[..], &written].concat();
            let rest = format!(
                "{}RETURN [collect(i), collect({id}), collect(CASE WHEN false{any} THEN [{id}, [{each}]] END)] AS result",
                setting(&written, &sent)
            );
            let (places, ids, moved): (Vec<usize>, Vec<EntityId>, Vec<(EntityId, _)>) =
                self.one(storage.look_up(part, &sent, rows.iter().copied(), &rest)).await?;
            let mut missing: Vec<Option<&Row>> = rows.iter().copied().map(Some).collect();
            places.iter().for_each(|&place| missing[place] = None);
            lookup.matched.extend(places.into_iter().map(|place| rows[place]).zip(ids));
            lookup.moved.extend(moved);
            lookup.missing.extend(missing.into_iter().flatten());
        }
        Ok(lookup)
    }

    /// Writes all properties of the matched nodes, except those `kept`.
    async fn overwrite(
        &mut self,
        part: &PartPlan,
        matched: Vec<Match<'_>>,
        kept: &[&Property],
    ) -> Result<()> {
        for (written, matched) in by_gaps(part, matched, |(row, _)| row, kept) {
            if !written.is_empty() {
                let set = setting(&written, &written);
                let text = format!("UNWIND {ITEMS} AS r\nMATCH (n) WHERE id(n) = r[-1]\n{set}");
                let item =
                    |(row, id): Match| bolt::list(bolt::cells(part, &written, row).chain([id.number()]));
                self.run(Statement::over(text, bolt::list(matched.into_iter().map(item)))).await?;
            }
        }
        Ok(())
    }
}

/// The properties that a put compares: the identity, and then the others that name a parent.
pub fn compared(part: &PartPlan) -> Vec<&Property> {
    let mut compared = part.identity();
    for property in part.references().flat_map(|it| part.properties_named(&it.reference().properties)) {
        if !compared.contains(&property) {
            compared.push(property);
        }
    }
    compared
}

/// Sets the `written` properties of `n` from a list `r` of those `sent`.
pub fn setting(written: &[&Property], sent: &[&Property]) -> String {
    let names = names_of(written.iter().copied());
    match names.is_empty() {
        true => String::new(),
        false => format!("SET {}\n", assignments(&names, &cells_of(&names, sent))),
    }
}

/// For each reference of `n`: when it must be made anew for the row `r`, and the relationships that must go then.
fn moves(part: &PartPlan, storage: RowStorage, sent: &[&Property], mode: PutMode) -> Vec<(String, String)> {
    let old: Vec<String> = match (&part.shape, storage) {
        (Shape::Node { links, .. }, _) => {
            links.iter().map(|it| along(it, &EntityId::of_relationship("e"))).collect()
        }
        (_, RowStorage::Nodes(_)) => return Vec::new(),
        _ => part.references().map(|_| "[]".to_owned()).collect(),
    };
    let condition = |(referrer, is_correct): (Referrer, String)| {
        let mut stays = has_same(&referrer.reference().properties, sent);
        if mode == PutMode::Repair {
            stays += &format!(" AND {is_correct}");
        }
        if let (PutMode::Repair, RowStorage::Relationships(_) | RowStorage::Embedded(_)) = (mode, storage) {
            let same_type = |old: &str, new: &str| format!("valueType({old}) = valueType({new})");
            stays += &format!(" AND {}", compare(&names_of(sent.iter().copied()), sent, same_type));
        }
        format!("NOT ({stays})")
    };
    part.references().zip(reference_checks(part, storage)).map(condition).zip(old).collect()
}

/// The condition that `n` has the values of its row `r` in these properties. It is never null.
pub fn has_same(names: &[PropertyName], sent: &[&Property]) -> String {
    compare(names, sent, |old, new| format!("coalesce({old} = {new}, {old} IS NULL AND {new} IS NULL)"))
}

fn compare(names: &[PropertyName], sent: &[&Property], test: fn(&str, &str) -> String) -> String {
    let pairs = properties_of("n", names).into_iter().zip(cells_of(names, sent));
    joined(pairs.map(|(old, new)| test(&old, &new)), " AND ")
}

/// Groups rows by which of their cells the log left out, and gives each group the properties to write. Those cells must
/// stay as they are, so each group needs a statement of its own.
pub fn by_gaps<'t, T>(
    part: &'t PartPlan,
    items: Vec<T>,
    row_of: impl Fn(&T) -> &Row,
    kept: &[&Property],
) -> Vec<(Vec<&'t Property>, Vec<T>)> {
    let mut groups: BTreeMap<Vec<usize>, Vec<T>> = BTreeMap::new();
    for item in items {
        let cells = row_of(&item).iter().enumerate();
        let gaps = cells.filter(|(_, cell)| **cell == Cell::Unchanged).map(|(column, _)| column).collect();
        groups.entry(gaps).or_default().push(item);
    }
    let written = |gaps: Vec<usize>| -> Vec<&Property> {
        let is_known = |it: &&Property| it.content.column().is_none_or(|column| !gaps.contains(&column));
        part.properties.iter().filter(is_known).filter(|it| !kept.contains(it)).collect()
    };
    groups.into_iter().map(|(gaps, items)| (written(gaps), items)).collect()
}
