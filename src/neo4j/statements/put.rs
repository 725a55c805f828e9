//! Writes rows that may be in the graph already.
//!
//! Most updates move no foreign key, and comparing the stored one costs far less than relinking. So one statement
//! finds the rows, writes all but their keys, and says which moved. Others then relink those and create the rest.

use std::collections::BTreeMap;

use super::cypher::{along, assignments, cells_of, joined, labelled, properties_of};
use super::inspect::soundness;
use super::storage::{EntityId, RowStorage, on_nodes};
use crate::change::{Cell, Row};
use crate::error::Result;
use crate::neo4j::connection::bolt;
use crate::neo4j::connection::client::{ITEMS, Statement, Transaction};
use crate::plan::{Label, Link, PartPlan, Property, PropertyName, Referrer, Shape, names_of};

/// How far a put believes what the graph has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PutMode {
    /// A row's relationships are those that its stored properties name.
    Update,
    /// That, and none of the table's rows is waiting.
    UpdateLinked,
    /// The row was found to be wrong.
    Repair,
}

/// A row and the entity that stands for it.
type Held<'r> = (&'r Row, EntityId);

/// What a look found.
#[derive(Default)]
struct Look<'r> {
    held: Vec<Held<'r>>,
    /// Those that need a reference anew: for each reference that they do, the relationships that it has now.
    moved: BTreeMap<EntityId, Vec<Option<Vec<EntityId>>>>,
    missing: Vec<&'r Row>,
}

impl Transaction {
    /// For rows with a key, new or not, and for rows without one that are there. Returns what [`Self::create`] does.
    pub async fn put(&mut self, table: &PartPlan, rows: &[Row], mode: PutMode) -> Result<Vec<u64>> {
        let rows = rows.iter().collect();
        match &table.shape {
            Shape::Node { label, links, .. } => self.put_nodes(table, label, links, rows, mode).await,
            Shape::Relationship(join) => {
                self.put_attached(table, RowStorage::Relationships(join), rows, mode).await
            }
            Shape::Embedded(embedding) => {
                self.put_attached(table, RowStorage::Embedded(embedding), rows, mode).await
            }
        }
    }

    async fn put_nodes(
        &mut self,
        table: &PartPlan,
        label: &Label,
        links: &[Link],
        rows: Vec<&Row>,
        mode: PutMode,
    ) -> Result<Vec<u64>> {
        let Look { held, moved, missing } = self.look(table, RowStorage::Nodes(label), rows, mode).await?;
        match mode {
            // An index takes 1.0 for 1, so a repair sets the key as well.
            PutMode::Repair => {
                let (ids, further) =
                    (Vec::from_iter(held.iter().map(|(_, id)| *id)), table.shape.further_labels());
                if !further.is_empty() {
                    self.run_if(on_nodes(&ids, &format!("SET n{}", labelled(further)))).await?;
                }
                self.overwrite(table, held, &[]).await?;
            }
            PutMode::Update | PutMode::UpdateLinked => {
                let held = held.into_iter().filter(|(_, id)| moved.contains_key(id)).collect();
                self.overwrite(table, held, &table.identity()).await?;
            }
        }
        self.erase(&Vec::from_iter(moved.values().flatten().flatten().flatten().copied()), &[]).await?;
        let mut waiting = self.create_any(table, missing).await?;
        for (index, link) in links.iter().enumerate() {
            let nodes = moved.iter().filter(|(_, old)| old[index].is_some()).map(|(id, _)| *id);
            waiting[index] += self.link(link, &Vec::from_iter(nodes)).await?;
        }
        Ok(waiting)
    }

    /// For rows that are no nodes. A relationship cannot change its ends, so a row that moves is a waiting one on
    /// its way.
    async fn put_attached(
        &mut self,
        table: &PartPlan,
        storage: RowStorage<'_>,
        rows: Vec<&Row>,
        mode: PutMode,
    ) -> Result<Vec<u64>> {
        let Look { held, moved, mut missing } = self.look(table, storage, rows, mode).await?;
        let mut loose = Vec::new();
        if mode != PutMode::UpdateLinked {
            Look { held: loose, missing, .. } =
                self.look(table, RowStorage::Nodes(table.shape.own_label()), missing, mode).await?;
        }
        let Some(referrer) = table.references().next() else { return Ok(Vec::new()) };
        let nodes = BTreeMap::from_iter(self.loosen(referrer, &Vec::from_iter(moved.into_keys())).await?);
        loose.extend(held.into_iter().filter_map(|(row, id)| Some((row, *nodes.get(&id)?))));
        let ids = Vec::from_iter(loose.iter().map(|(_, id)| *id));
        self.overwrite(table, loose, &[]).await?;
        let left = self.attach(referrer, &ids).await?;
        Ok(self.create_any(table, missing).await?.into_iter().map(|count| count + left).collect())
    }

    async fn create_any(&mut self, table: &PartPlan, rows: Vec<&Row>) -> Result<Vec<u64>> {
        if rows.is_empty() {
            Ok(vec![0; table.references().count()])
        } else {
            self.create(table, rows, &[]).await
        }
    }

    /// Also writes the properties that it does not compare.
    async fn look<'r>(
        &mut self,
        table: &PartPlan,
        storage: RowStorage<'_>,
        rows: Vec<&'r Row>,
        mode: PutMode,
    ) -> Result<Look<'r>> {
        let (compared, mut look) = (compared(table), Look::default());
        let (id, moves) = (storage.id(), moves(table, storage, &compared, mode));
        let any = joined(moves.iter().map(|(condition, _)| format!(" OR {condition}")), "");
        let each = joined(
            moves.iter().map(|(condition, old)| format!("CASE WHEN {condition} THEN {old} END")),
            ", ",
        );
        for (mut written, rows) in by_gaps(table, rows, |row| row, &compared) {
            // It reads the parents too, and a name in common would make Neo4j buffer the statement.
            if let (PutMode::Repair, RowStorage::Nodes(_)) = (mode, storage) {
                written.clear();
            }
            let sent = [&compared[..], &written].concat();
            let rest = format!(
                "{}RETURN [collect(i), collect({id}), collect(CASE WHEN false{any} THEN [{id}, [{each}]] END)] AS result",
                setting(&written, &sent)
            );
            let (places, ids, moved): (Vec<usize>, Vec<EntityId>, Vec<(EntityId, _)>) =
                self.one(storage.look_up(table, &sent, rows.iter().copied(), &rest)).await?;
            let mut missing: Vec<Option<&Row>> = rows.iter().copied().map(Some).collect();
            places.iter().for_each(|&place| missing[place] = None);
            look.held.extend(places.into_iter().map(|place| rows[place]).zip(ids));
            look.moved.extend(moved);
            look.missing.extend(missing.into_iter().flatten());
        }
        Ok(look)
    }

    /// Of nodes, all properties but those `kept`.
    async fn overwrite(&mut self, table: &PartPlan, held: Vec<Held<'_>>, kept: &[&Property]) -> Result<()> {
        for (written, held) in by_gaps(table, held, |(row, _)| row, kept) {
            if !written.is_empty() {
                let set = setting(&written, &written);
                let text = format!("UNWIND {ITEMS} AS r\nMATCH (n) WHERE id(n) = r[-1]\n{set}");
                let item =
                    |(row, id): Held| bolt::list(bolt::cells(table, &written, row).chain([id.number()]));
                self.run(Statement::over(text, bolt::list(held.into_iter().map(item)))).await?;
            }
        }
        Ok(())
    }
}

/// The identity, and then the other properties that name a parent.
fn compared(table: &PartPlan) -> Vec<&Property> {
    let mut compared = table.identity();
    for property in table.references().flat_map(|it| table.properties_named(&it.reference().properties)) {
        if !compared.contains(&property) {
            compared.push(property);
        }
    }
    compared
}

/// Sets the `written` properties of `n` from a list `r` of those `sent`.
fn setting(written: &[&Property], sent: &[&Property]) -> String {
    let names = names_of(written.iter().copied());
    match names.is_empty() {
        true => String::new(),
        false => format!("SET {}\n", assignments(&names, &cells_of(&names, sent))),
    }
}

/// For each reference of `n`: when it must be made anew for the row `r`, and the relationships that must go then.
fn moves(table: &PartPlan, storage: RowStorage, sent: &[&Property], mode: PutMode) -> Vec<(String, String)> {
    let old: Vec<String> = match (&table.shape, storage) {
        (Shape::Node { links, .. }, _) => {
            links.iter().map(|it| along(it, &EntityId::of_relationship("e"))).collect()
        }
        (_, RowStorage::Nodes(_)) => return Vec::new(),
        _ => table.references().map(|_| "[]".to_owned()).collect(),
    };
    let compare = |names: &[PropertyName], test: fn(&str, &str) -> String| {
        let pairs = properties_of("n", names).into_iter().zip(cells_of(names, sent));
        joined(pairs.map(|(old, new)| test(&old, &new)), " AND ")
    };
    let condition = |(referrer, is_sound): (Referrer, String)| {
        let mut stays = compare(&referrer.reference().properties, |old, new| {
            format!("coalesce({old} = {new}, {old} IS NULL AND {new} IS NULL)")
        });
        if mode == PutMode::Repair {
            stays += &format!(" AND {is_sound}");
        }
        if let (PutMode::Repair, RowStorage::Relationships(_) | RowStorage::Embedded(_)) = (mode, storage) {
            let same_type = |old: &str, new: &str| format!("valueType({old}) = valueType({new})");
            stays += &format!(" AND {}", compare(&names_of(sent.iter().copied()), same_type));
        }
        format!("NOT ({stays})")
    };
    table.references().zip(soundness(table, storage)).map(condition).zip(old).collect()
}

/// What the log left out must stay as it is, so each set of gaps has a statement of its own. Gives the properties
/// to write with their rows.
fn by_gaps<'t, T>(
    table: &'t PartPlan,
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
        table.properties.iter().filter(is_known).filter(|it| !kept.contains(it)).collect()
    };
    groups.into_iter().map(|(gaps, items)| (written(gaps), items)).collect()
}
