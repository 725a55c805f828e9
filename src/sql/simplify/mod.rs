//! Rewrites the relational form into one that has the same rows and suits a graph.

mod merge;
mod prune;
mod share;
mod spread;

pub use share::share;

use super::form::{Ids, Part, Query};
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

/// From the top.
fn each_query(query: &mut Query, change: &mut impl FnMut(&mut Query)) {
    Part::Query(query).descend(&mut |part| {
        if let Part::Query(query) = part {
            change(query);
        }
        true
    });
}
