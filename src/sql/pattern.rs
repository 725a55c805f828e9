//! Which of a product's conditions say that one row refers to another, and so are relationships.

use std::collections::HashSet;

use super::catalog::{Form, Way};
use super::form::{Column, Comparison, Operation, Part, Query, Scalar, Scan, Show, Source};

#[derive(Debug, Clone, Copy)]
pub struct Hop<'a> {
    pub child: &'a Scan,
    /// An index into the child's ways. If the child is a relationship, 0 is its start and 1 its end.
    pub way: usize,
    pub parent: &'a Scan,
}

impl<'a> Hop<'a> {
    pub fn way(&self) -> &'a Way {
        &self.child.storage.ways[self.way]
    }

    /// The conditions that make it, if all are there.
    fn equations(&self, conditions: &[Scalar]) -> Option<Vec<usize>> {
        let (way, parent) = (self.way(), self.parent);
        let is_target = parent.table.oid == way.parent
            && parent.storage.is_referable
            && matches!(parent.storage.form, Form::Nodes { .. });
        let equation = |&(own, target): &(usize, usize)| {
            conditions.iter().position(|it| equates(it, &self.child.columns[own], &parent.columns[target]))
        };
        (is_target && !way.pairs.is_empty()).then(|| way.pairs.iter().map(equation).collect()).flatten()
    }
}

/// Takes from `conditions` those that the hops stand for. Each hop has at least one of the `new` scans, and each
/// way of a child is taken at most once.
pub fn hops<'a>(new: &[&'a Scan], bound: &[&'a Scan], conditions: &mut Vec<Scalar>) -> Vec<Hop<'a>> {
    let (mut hops, mut used) = (Vec::new(), HashSet::new());
    for &child in new.iter().chain(bound) {
        let parents = if new.contains(&child) { [new, bound].concat() } else { new.to_vec() };
        for way in 0..child.storage.ways.len() {
            let mut candidates = parents.iter().map(|&parent| Hop { child, way, parent });
            if let Some((hop, equations)) = candidates.find_map(|it| Some((it, it.equations(conditions)?))) {
                hops.push(hop);
                used.extend(equations);
            }
        }
    }
    let rest = std::mem::take(conditions).into_iter().enumerate().filter(|(index, _)| !used.contains(index));
    conditions.extend(rest.map(|it| it.1));
    hops
}

/// A foreign key whose columns are given. The graph has no index on them, but has one on the parent's key.
pub struct Lookup<'a> {
    pub child: &'a Scan,
    pub way: usize,
    /// For each of the parent's key.
    pub values: Vec<Scalar>,
}

impl<'a> Lookup<'a> {
    /// One of the `scans` and its way, if the values are that foreign key to the same parent. Both rows then meet in it.
    pub fn sibling(&self, scans: &[&'a Scan]) -> Option<(&'a Scan, usize)> {
        let own = &self.child.storage.ways[self.way];
        let is_it = |scan: &Scan, way: &Way| {
            let gives = |(&(column, _), value): (&(usize, usize), &Scalar)| {
                value.as_column() == Some(&scan.columns[column])
            };
            way.can_look_up()
                && (way.parent, &way.parent_label, &way.parent_key)
                    == (own.parent, &own.parent_label, &own.parent_key)
                && way.pairs.iter().zip(&self.values).all(gives)
        };
        scans.iter().find_map(|&scan| Some((scan, scan.storage.ways.iter().position(|it| is_it(scan, it))?)))
    }
}

/// Whether the conditions make sure that two scans of one table are at different rows: a column of theirs differs, or
/// one of a parent that both reach in the same way.
pub fn are_distinct(one: &Scan, other: &Scan, hops: &[Hop], conditions: &[Scalar]) -> bool {
    let differ = |one: &Scan, other: &Scan| {
        let tells_apart = |condition: &Scalar| {
            let signs = [Comparison::NotEqual, Comparison::Less, Comparison::Greater];
            let Some([left, right]) =
                signs.into_iter().find_map(|it| condition.arguments_of(&Operation::Compare(it)))
            else {
                return false;
            };
            let place = |scan: &Scan, value: &Scalar| scan.index_of(value.as_column()?.id);
            [(left, right), (right, left)]
                .iter()
                .any(|(a, b)| place(one, a).is_some_and(|it| Some(it) == place(other, b)))
        };
        one.storage == other.storage && conditions.iter().any(tells_apart)
    };
    let from = |child: &Scan| Vec::from_iter(hops.iter().filter(|it| it.child == child));
    let have_other_parents =
        || from(one).iter().any(|a| from(other).iter().any(|b| a.way == b.way && differ(a.parent, b.parent)));
    one != other && (differ(one, other) || (one.storage == other.storage && have_other_parents()))
}

/// Takes from `conditions` those that they stand for. A table has at most one, and none if an earlier row leads to it.
pub fn lookups<'a>(new: &[&'a Scan], hops: &[Hop], conditions: &mut Vec<Scalar>) -> Vec<Lookup<'a>> {
    let mut lookups = Vec::new();
    for (index, &child) in new.iter().enumerate() {
        let is_reached = |it: &Hop| {
            (it.child == child && !new.contains(&it.parent))
                || (it.parent == child && !new.contains(&it.child))
        };
        let is_known = |value: &Scalar| {
            !value.has_subquery()
                && value.needs().iter().all(|id| new[index..].iter().all(|it| it.index_of(*id).is_none()))
        };
        let given = |&(column, _): &(usize, usize)| {
            conditions.iter().enumerate().find_map(|(at, it)| {
                Some((at, it.equated_with(&child.columns[column]).filter(|it| is_known(it))?.clone()))
            })
        };
        let is_free =
            |way: usize| !hops.iter().any(|it| is_reached(it) || (it.child == child && it.way == way));
        let mut ways =
            child.storage.ways.iter().enumerate().filter(|(way, it)| it.can_look_up() && is_free(*way));
        if let Some((way, found)) =
            ways.find_map(|(way, it)| Some((way, it.pairs.iter().map(given).collect::<Option<Vec<_>>>()?)))
        {
            let mut indexes = 0..;
            conditions.retain(|_| indexes.next().is_some_and(|index| found.iter().all(|it| it.0 != index)));
            lookups.push(Lookup { child, way, values: found.into_iter().map(|it| it.1).collect() });
        }
    }
    lookups
}

/// For `--explain`: a line for each equation between two tables, with what becomes of it.
pub fn explained(query: &mut Query) -> String {
    let (show, mut all, mut lines) = (Show::for_columns_of(query), Vec::new(), Vec::new());
    Part::Query(query).descend(&mut |part| {
        let Part::Product(product) = part else { return true };
        let new = Vec::from_iter(product.sources.iter().filter_map(Source::as_table));
        let mut rest = product.conditions.clone();
        for hop in hops(&new, &Vec::from_iter(&all), &mut rest) {
            let (way, equations) = (hop.way(), hop.equations(&product.conditions).unwrap_or_default());
            let equations = Vec::from_iter(equations.iter().map(|it| show.scalar(&product.conditions[*it])));
            let (child, kind, parent) = (&hop.child.alias, &way.relationship_type, &hop.parent.alias);
            let [start, end] = way.direction.order(child, parent);
            let pattern = match (&hop.child.storage.form, hop.way) {
                (Form::Relationships(_), 0) => format!("({parent})-[{child}:{kind}]->()"),
                (Form::Relationships(_), _) => format!("()-[{child}:{kind}]->({parent})"),
                (Form::Nodes { .. }, _) => format!("({start})-[:{kind}]->({end})"),
            };
            lines.push(format!("{} becomes {pattern}", equations.join(" and ")));
        }
        let joins = rest
            .iter()
            .filter(|it| it.as_equation().is_some_and(|it| it.iter().all(|it| it.as_column().is_some())));
        lines.extend(joins.map(|it| format!("{} compares values", show.scalar(it))));
        all.extend(new.into_iter().cloned());
        true
    });
    lines.join("\n")
}

fn equates(condition: &Scalar, one: &Column, other: &Column) -> bool {
    condition.as_equation().is_some_and(|[left, right]| {
        let sides = (left.as_column(), right.as_column());
        sides == (Some(one), Some(other)) || sides == (Some(other), Some(one))
    })
}
