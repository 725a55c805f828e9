//! Cypher runs a subquery again for each row. One that is the same for all of them is moved to the front.

use std::collections::HashSet;

use crate::sql::form::{ColumnId, Ids, Part, Query, Scalar, Source, Term, Want};

pub fn share(ids: &Ids, query: &mut Query) {
    super::each_query(query, &mut |query| {
        if !query.from.sources.is_empty() {
            share_within(ids, query);
        }
    });
}

fn share_within(ids: &Ids, query: &mut Query) {
    let own = Part::Query(query).usage().defined;
    let sources = &mut query.from.sources;
    // Tables that follow it are then found by their keys.
    let first =
        sources.iter_mut().position(|it| is_independent_subquery(it, &own)).map(|it| sources.remove(it));
    let mut shared = Vec::new();
    Part::Query(query).descend(&mut |part| match part {
        Part::Source(source) => {
            if is_independent_subquery(source, &own) {
                *source = Source::Records(source.columns(), ids.records(source.clone()));
            }
            true
        }
        Part::Scalar(scalar) => {
            let Some(name) = name_of(scalar).filter(|_| scalar.needs().is_disjoint(&own)) else {
                return true;
            };
            let definition = ids.define(&name, scalar.clone());
            scalar.term = Term::Column(definition.column.clone());
            shared.push(definition);
            false
        }
        Part::Query(_) | Part::Product(_) => true,
    });
    query.from.sources.splice(..0, first);
    query.shared = shared;
}

fn is_independent_subquery(source: &mut Source, own: &HashSet<ColumnId>) -> bool {
    matches!(source, Source::Derived(_) | Source::Union(..)) && Part::Source(source).needs().is_disjoint(own)
}

/// None unless it is a subquery.
fn name_of(scalar: &Scalar) -> Option<String> {
    match &scalar.term {
        Term::Subquery(Want::Value, query) => Some(query.outputs.first()?.column.name.to_string()),
        Term::Subquery(Want::List, query) => Some(format!("{}_list", query.outputs.first()?.column.name)),
        Term::Subquery(Want::Existence, _) => Some("found".to_owned()),
        Term::Iteration(_) => Some("rows".to_owned()),
        _ => None,
    }
}
