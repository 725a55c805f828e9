//! Writes rows that may be in the graph already.
//!
//! Most updates move no foreign key, and comparing the stored one costs far less than relinking. So a put looks
//! first, then overwrites what is there, relinks what moved, and creates the rest.

use std::collections::BTreeMap;

use super::bolt;
use super::client::{ITEMS, Statement, Transaction};
use super::cypher::{along, assignments, cells, cells_of, joined, properties_of};
use super::holder::{EntityId, Holder};
use super::inspect::soundness;
use crate::change::{Cell, Row};
use crate::error::Result;
use crate::plan::{Join, Label, Link, Property, PropertyName, Referrer, Shape, TablePlan, names_of};

/// How far a put believes what the graph has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trust {
    /// A row's relationships are those that its stored properties name.
    Stored,
    /// The row was found to be wrong.
    Nothing,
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
    pub async fn put(&mut self, table: &TablePlan, rows: &[Row], trust: Trust) -> Result<Vec<u64>> {
        let rows = rows.iter().collect();
        match &table.shape {
            Shape::Node { label, links } => self.put_nodes(table, label, links, rows, trust).await,
            Shape::Relationship(join) => self.put_relationships(table, join, rows, trust).await,
        }
    }

    async fn put_nodes(
        &mut self,
        table: &TablePlan,
        label: &Label,
        links: &[Link],
        rows: Vec<&Row>,
        trust: Trust,
    ) -> Result<Vec<u64>> {
        let Look { held, moved, missing } = self.look(table, Holder::Nodes(label), rows, trust).await?;
        // An index takes 1.0 for 1, so a repair sets the key as well.
        let kept = if trust == Trust::Stored { table.identity() } else { Vec::new() };
        self.overwrite_nodes(table, &held, &kept).await?;
        self.erase(&Vec::from_iter(moved.values().flatten().flatten().flatten().copied()), &[]).await?;
        let mut waiting = self.create_any(table, missing).await?;
        for (index, link) in links.iter().enumerate() {
            let nodes = moved.iter().filter(|(_, old)| old[index].is_some()).map(|(id, _)| *id);
            waiting[index] += self.link(link, &Vec::from_iter(nodes)).await?;
        }
        Ok(waiting)
    }

    /// A relationship cannot change its ends, so a row that moves is a waiting one on its way.
    async fn put_relationships(
        &mut self,
        table: &TablePlan,
        join: &Join,
        rows: Vec<&Row>,
        trust: Trust,
    ) -> Result<Vec<u64>> {
        let Look { held, moved, missing } =
            self.look(table, Holder::Relationships(join), rows, trust).await?;
        let Look { held: mut loose, missing, .. } =
            self.look(table, Holder::Nodes(&join.waiting_label), missing, trust).await?;
        let nodes = BTreeMap::from_iter(self.unjoin(join, &Vec::from_iter(moved.into_keys())).await?);
        let mut staying = Vec::new();
        for (row, id) in held {
            match nodes.get(&id) {
                Some(&node) => loose.push((row, node)),
                None => staying.push((row, id)),
            }
        }
        self.overwrite_relationships(table, join, &staying).await?;
        self.overwrite_nodes(table, &loose, &[]).await?;
        let left = self.join(join, &Vec::from_iter(loose.iter().map(|(_, id)| *id))).await?;
        Ok(self.create_any(table, missing).await?.into_iter().map(|count| count + left).collect())
    }

    async fn create_any(&mut self, table: &TablePlan, rows: Vec<&Row>) -> Result<Vec<u64>> {
        if rows.is_empty() {
            Ok(vec![0; table.references().count()])
        } else {
            self.create(table, rows, &[]).await
        }
    }

    async fn look<'r>(
        &mut self,
        table: &TablePlan,
        holder: Holder<'_>,
        rows: Vec<&'r Row>,
        trust: Trust,
    ) -> Result<Look<'r>> {
        if rows.is_empty() {
            return Ok(Look::default());
        }
        let mut sent = table.identity();
        for referrer in table.references() {
            for property in table.properties_named(&referrer.reference().properties) {
                if !sent.contains(&property) {
                    sent.push(property);
                }
            }
        }
        let (id, moves) = (holder.id(), moves(table, holder, &sent, trust));
        let any = joined(moves.iter().map(|(condition, _)| format!(" OR {condition}")), "");
        let each = joined(
            moves.iter().map(|(condition, old)| format!("CASE WHEN {condition} THEN {old} END")),
            ", ",
        );
        let rest = format!(
            "RETURN [collect(i), collect({id}), collect(CASE WHEN false{any} THEN [{id}, [{each}]] END)] AS result"
        );
        let (places, ids, moved): (Vec<usize>, Vec<EntityId>, Vec<_>) =
            self.one(holder.look_up(table, &sent, rows.iter().copied(), &rest)).await?;
        let mut missing: Vec<Option<&Row>> = rows.iter().copied().map(Some).collect();
        places.iter().for_each(|&place| missing[place] = None);
        Ok(Look {
            held: places.into_iter().map(|place| rows[place]).zip(ids).collect(),
            moved: moved.into_iter().collect(),
            missing: missing.into_iter().flatten().collect(),
        })
    }

    async fn overwrite_nodes(
        &mut self,
        table: &TablePlan,
        held: &[Held<'_>],
        kept: &[&Property],
    ) -> Result<()> {
        for (properties, held) in by_gaps(table, held, kept) {
            let set = assignments(&names_of(properties.iter().copied()), &cells(properties.len()));
            let text = format!("UNWIND {ITEMS} AS r\nMATCH (n) WHERE id(n) = r[-1]\nSET {set}");
            let item =
                |(row, id): Held| bolt::list(bolt::cells(table, &properties, row).chain([id.number()]));
            self.run(Statement::over(text, bolt::list(held.into_iter().map(item)))).await?;
        }
        Ok(())
    }

    /// By the index: while the graph is small, a relationship's id would be planned as a scan for each row.
    async fn overwrite_relationships(
        &mut self,
        table: &TablePlan,
        join: &Join,
        held: &[Held<'_>],
    ) -> Result<()> {
        let identity = table.identity();
        for (properties, held) in by_gaps(table, held, &identity) {
            let (names, sent) = (names_of(properties.iter().copied()), [&identity[..], &properties].concat());
            let rest = format!("SET {}", assignments(&names, &cells_of(&names, &sent)));
            let rows = held.into_iter().map(|(row, _)| row);
            self.run(Holder::Relationships(join).look_up(table, &sent, rows, &rest)).await?;
        }
        Ok(())
    }
}

/// For each reference of `n`: when it must be made anew for the row `r`, and the relationships that must go then.
fn moves(table: &TablePlan, holder: Holder, sent: &[&Property], trust: Trust) -> Vec<(String, String)> {
    let old: Vec<String> = match (&table.shape, holder) {
        (Shape::Node { links, .. }, _) => {
            links.iter().map(|it| along(it, &EntityId::of_relationship("e"))).collect()
        }
        (Shape::Relationship(_), Holder::Relationships(_)) => vec!["[]".to_owned(); 2],
        (Shape::Relationship(_), Holder::Nodes(_)) => return Vec::new(),
    };
    let compare = |names: &[PropertyName], test: fn(&str, &str) -> String| {
        let pairs = properties_of("n", names).into_iter().zip(cells_of(names, sent));
        joined(pairs.map(|(old, new)| test(&old, &new)), " AND ")
    };
    let condition = |(referrer, is_sound): (Referrer, String)| {
        let mut stays = compare(&referrer.reference().properties, |old, new| {
            format!("coalesce({old} = {new}, {old} IS NULL AND {new} IS NULL)")
        });
        if trust == Trust::Nothing {
            stays += &format!(" AND {is_sound}");
        }
        if let (Trust::Nothing, Holder::Relationships(_)) = (trust, holder) {
            let same_type = |old: &str, new: &str| format!("valueType({old}) = valueType({new})");
            stays += &format!(" AND {}", compare(&names_of(table.identity()), same_type));
        }
        format!("NOT ({stays})")
    };
    table.references().zip(soundness(table, holder)).map(condition).zip(old).collect()
}

/// What the log left out must stay as it is, so each set of gaps has a statement of its own. Gives the properties
/// to write with their rows.
fn by_gaps<'t, 'r>(
    table: &'t TablePlan,
    held: &[Held<'r>],
    kept: &[&Property],
) -> Vec<(Vec<&'t Property>, Vec<Held<'r>>)> {
    let mut groups: BTreeMap<Vec<usize>, Vec<Held>> = BTreeMap::new();
    for &(row, id) in held {
        groups
            .entry((0..row.len()).filter(|&it| row[it] == Cell::Unchanged).collect())
            .or_default()
            .push((row, id));
    }
    let written = |gaps: Vec<usize>| -> Vec<&Property> {
        let is_known = |it: &&Property| it.content.column().is_none_or(|column| !gaps.contains(&column));
        table.properties.iter().filter(is_known).filter(|it| !kept.contains(it)).collect()
    };
    groups.into_iter().map(|(gaps, held)| (written(gaps), held)).filter(|(it, _)| !it.is_empty()).collect()
}
