//! Cypher joins two subqueries by trying every pair of rows. Grouping both by the join's key first leaves only the
//! pairs that have the same key.

use std::collections::HashSet;

use super::share::narrow_groups;
use crate::sql::form::{
    Aggregate, AggregateFunction, Column, ColumnId, Grouping, Ids, Operation, Part, Product, Query, Scalar,
    Source, Term, Type, Want, record,
};

/// Rewrites the joins between the subqueries with which the product begins. The conditions stay, so only the time changes.
pub fn cogroup(ids: &Ids, product: &mut Product) {
    let Some(first) = product.sources.first().filter(|it| is_subquery(it)) else { return };
    // The columns of the first `count` sources, without the lists that this has added.
    let (mut count, mut columns) = (1, first.columns());
    while let Some((right, keys)) = next_join(product, count, &columns) {
        let own = HashSet::<ColumnId>::from_iter(
            product.sources[count..].iter().flat_map(Source::columns).map(|it| it.id),
        );
        let left = Product {
            conditions: product.conditions.extract_if(.., |it| it.needs().is_disjoint(&own)).collect(),
            sources: product.sources.drain(..count).collect(),
        };
        let right_columns = right.columns();
        let [groups, lefts, rights] = regrouped(ids, (left, &columns), right, &keys);
        match &mut product.sources[0] {
            Source::Optional(inner) => inner.sources[0] = rights,
            source => *source = rights,
        }
        product.sources.splice(..0, [groups, lefts]);
        columns.extend(right_columns);
        count = 3;
    }
    cogroup_existence(ids, product);
}

/// The same for a lone subquery whose rows look for a partner in another with EXISTS, as those of a FULL JOIN do.
fn cogroup_existence(ids: &Ids, Product { sources, conditions }: &mut Product) {
    let [left] = &sources[..] else { return };
    let columns = left.columns();
    for inner in conditions.iter_mut().filter_map(probed) {
        if let Some((right, keys)) = next_join(&Source::Optional(inner.clone()).into(), 0, &columns) {
            let [groups, lefts, rights] = regrouped(ids, (sources.remove(0).into(), &columns), right, &keys);
            (*sources, inner.sources) = (vec![groups, lefts], vec![rights]);
            return;
        }
    }
}

/// The FROM and WHERE of an EXISTS or a NOT EXISTS.
fn probed(condition: &mut Scalar) -> Option<&mut Product> {
    match &mut condition.term {
        Term::Call(Operation::Not, inner) => probed(&mut inner[0]),
        Term::Subquery(Want::Existence, query) => Some(&mut query.from),
        _ => None,
    }
}

/// The groups of both sides by their keys, and then each side's rows within a group.
fn regrouped(ids: &Ids, left: (Product, &Vec<Column>), right: Source, keys: &[[Scalar; 2]]) -> [Source; 3] {
    let has_key = |[_, key]: &[Scalar; 2]| Scalar::test(Operation::IsNull, [key.clone()]).negated();
    let columns = [left.1.clone(), right.columns()];
    let right = Product { sources: vec![right], conditions: keys.iter().map(has_key).collect() };
    let groups = grouped(ids, [left, (right, &columns[1])], keys);
    let [lefts, rights] =
        [0, 1].map(|side| Source::Records(columns[side].clone(), (&groups.outputs[side].column).into()));
    [Source::Derived(groups.into()), lefts, rights]
}

fn is_subquery(source: &Source) -> bool {
    matches!(source, Source::Derived(_) | Source::Union(..))
}

/// The subquery at `place`, if it is joined to the `left` columns by equations, with the two sides of each.
fn next_join(product: &Product, place: usize, left: &[Column]) -> Option<(Source, Vec<[Scalar; 2]>)> {
    // A subquery that can compute just the group that a row asks for is better off doing that.
    let mut narrowed = product.clone();
    narrow_groups(&mut narrowed);
    if let Source::Optional(inner) = narrowed.sources.get_mut(place)? {
        narrow_groups(inner);
    }
    let (right, conditions) = match &mut narrowed.sources[place] {
        Source::Optional(Product { sources, conditions }) if sources.len() == 1 => {
            (&mut sources[0], &*conditions)
        }
        source => (source, &product.conditions),
    };
    let ids = |columns: &[Column]| HashSet::<ColumnId>::from_iter(columns.iter().map(|it| it.id));
    let (left, own) = (ids(left), ids(&right.columns()));
    // Grouping tells 0 from -0, and has its own rules for the NULLs in lists.
    let is_key = |value: &Scalar, columns: &HashSet<ColumnId>| {
        let (needs, is_odd) =
            (value.needs(), value.kind.is_float() || matches!(value.kind, Type::Array(_) | Type::Row(_)));
        !is_odd && !value.has_subquery() && !needs.is_empty() && needs.is_subset(columns)
    };
    let sides = |[a, b]: &[Scalar; 2]| {
        [[a, b], [b, a]]
            .into_iter()
            .find(|[a, b]| is_key(a, &left) && is_key(b, &own))
            .map(|it| it.map(Scalar::clone))
    };
    let keys = Vec::from_iter(conditions.iter().filter_map(Scalar::as_equation).filter_map(sides));
    let is_independent = is_subquery(right) && Part::Source(right).needs().is_disjoint(&left);
    (is_independent && !keys.is_empty()).then(|| (right.clone(), keys))
}

/// A row for each key, with the list of each side's records that have it.
fn grouped(ids: &Ids, sides: [(Product, &Vec<Column>); 2], keys: &[[Scalar; 2]]) -> Query {
    let records = [0, 1].map(|side| record(sides[side].1, sides[side].1.iter().map(Scalar::from).collect()));
    let branch = |(side, (from, _)): (usize, (Product, _))| {
        let own = |place: usize| {
            if place == side { records[place].clone() } else { Scalar::null(records[place].kind.clone()) }
        };
        let values = [own(0), own(1)].into_iter().chain(keys.iter().map(|it| it[side].clone()));
        Query { from, outputs: values.map(|it| ids.define("value", it)).collect(), ..Query::default() }
    };
    let branches = Vec::from_iter(sides.into_iter().enumerate().map(branch));
    let names = ["left", "right"].into_iter().chain(std::iter::repeat("key"));
    let columns = Vec::from_iter(
        branches[0].outputs.iter().zip(names).map(|(it, name)| ids.column(name, it.column.kind.clone())),
    );
    let list = |column: &Column| {
        let filter = Some(Scalar::test(Operation::IsNull, [column.into()]).negated());
        let aggregate = Aggregate { filter, ..Aggregate::of(AggregateFunction::Array, Some(column.into())) };
        (ids.column(&format!("{}_rows", column.name), Type::Array(column.kind.clone().into())), aggregate)
    };
    let grouping = Grouping {
        keys: columns[2..].iter().map(|it| ids.define("key", it.into())).collect(),
        aggregates: columns[..2].iter().map(list).collect(),
    };
    let lists = Vec::from_iter(grouping.aggregates.iter().map(|it| it.0.clone()));
    Query { grouping: Some(grouping), ..ids.select(&lists, Source::Union(columns, branches).into()) }
}
