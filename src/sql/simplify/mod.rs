//! Rewrites the relational form into one that has the same rows and suits a graph.

mod cogroup;
mod merge;
mod prune;
mod share;
mod spread;

use super::form::{Aggregate, AggregateFunction, Ids, Part, Query, Type};
use super::refusal::Result;

/// What every writer needs.
pub fn simplify(ids: &Ids, query: &mut Query) -> Result<()> {
    Part::Query(query).each(&mut |part| {
        if let Part::Query(query) = part {
            merge::merge(query);
        }
    });
    spread::spread(ids, query)?;
    each_query(query, &mut prune::prune);
    Ok(())
}

/// What only Cypher needs, after that.
pub fn for_cypher(ids: &Ids, query: &mut Query) {
    Part::Query(query).each(&mut |part| {
        if let Part::Query(query) = part {
            cogroup::cogroup(ids, &mut query.from);
        }
    });
    share::share(ids, query);
    each_query(query, &mut |query| accompany_extreme(ids, query));
}

/// Neo4j 2026.08 plans a lone `min` or `max` as an optional first row, and if there is none, makes the outer
/// query's variables NULL too.
fn accompany_extreme(ids: &Ids, query: &mut Query) {
    let is_correlated = query.grouping.is_some() && !Part::Query(query).needs().is_empty();
    if let Some(grouping) = query.grouping.as_mut().filter(|it| is_correlated && it.keys.is_empty())
        && let [(_, Aggregate { function: AggregateFunction::Min | AggregateFunction::Max, .. })] =
            grouping.aggregates[..]
    {
        grouping
            .aggregates
            .push((ids.column("rows", Type::BigInt), Aggregate::of(AggregateFunction::Count, None)));
    }
}

/// From the top.
fn each_query(query: &mut Query, change: &mut impl FnMut(&mut Query)) {
    Part::Query(query).descend(&mut |part| {
        if let Part::Query(query) = part {
            change(query);
        }
        true
    });
}
