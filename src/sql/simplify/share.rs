//! Cypher runs a subquery again for each row. One that is the same for all of them is moved to the front.

use std::collections::HashSet;

use crate::sql::form::{Column, ColumnId, Comparison, Ids, Part, Product, Query, Scalar, Source, Term, Want};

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
        Part::Product(product) => {
            narrow_groups(product);
            true
        }
        Part::Query(_) => true,
    });
    query.from.sources.splice(..0, first);
    query.shared = shared;
}

/// A subquery that is joined by the foreign key that it groups by had better compute the one group for each row.
pub fn narrow_groups(Product { sources, conditions }: &mut Product) {
    for index in 0..sources.len() {
        let later = Vec::from_iter(sources[index..].iter().flat_map(Source::columns).map(|it| it.id));
        let Source::Derived(query) = &mut sources[index] else { continue };
        let Some(grouping) = query
            .grouping
            .as_ref()
            .filter(|_| query.windows.is_empty() && (query.offset, query.limit) == (0, None))
        else {
            continue;
        };
        let is_foreign_key = |column: &Column| {
            let mut scans = query.from.sources.iter().filter_map(Source::as_table);
            scans.any(|scan| {
                scan.storage.ways.iter().any(|it| {
                    it.can_look_up() && matches!(it.pairs[..], [(own, _)] if scan.columns[own] == *column)
                })
            })
        };
        let is_earlier = |it: &&Scalar| !it.has_subquery() && it.needs().iter().all(|it| !later.contains(it));
        let narrowing = query.outputs.iter().find_map(|output| {
            let key = grouping.keys.iter().find(|it| {
                output.value.as_column() == Some(&it.column)
                    && it.value.as_column().is_some_and(is_foreign_key)
            })?;
            let value =
                conditions.iter().filter_map(|it| it.equated_with(&output.column)).find(is_earlier)?;
            Some(key.value.clone().compared(Comparison::Equal, value.clone()))
        });
        query.from.conditions.extend(narrowing);
    }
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
