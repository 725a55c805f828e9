//! A subquery in FROM that only joins and filters becomes part of the query around it, and so of its patterns.

use std::collections::HashMap;

use crate::sql::form::{ColumnId, Part, Product, Query, Scalar, Source};

/// An output is copied to wherever it is used, so a larger one stays in its subquery.
const MOST_PARTS: usize = 24;

pub fn merge(query: &mut Query) {
    let mut values = HashMap::new();
    flatten(&mut query.from, false, &mut values);
    Part::Query(query).substitute(&values);
}

fn flatten(product: &mut Product, is_optional: bool, values: &mut HashMap<ColumnId, Scalar>) {
    for mut source in std::mem::take(&mut product.sources) {
        match &mut source {
            Source::Optional(inner) => flatten(inner, true, values),
            Source::Derived(query) => {
                Part::Query(query).substitute(values);
                if can_merge(query, is_optional) {
                    values.extend(query.outputs.drain(..).map(|it| (it.column.id, it.value)));
                    product.extend(std::mem::take(&mut query.from));
                    continue;
                }
            }
            _ => {}
        }
        product.sources.push(source);
    }
}

fn can_merge(query: &mut Query, is_optional: bool) -> bool {
    let own = query.from.columns();
    // Only these turn to NULL by themselves where an outer join finds nothing.
    let is_own = |value: &Scalar| value.as_column().is_some_and(|it| own.iter().any(|own| own.id == it.id));
    query.is_plain()
        && query.outputs.iter_mut().all(|it| match is_optional {
            true => is_own(&it.value),
            false => Part::Scalar(&mut it.value).size() <= MOST_PARTS,
        })
}
