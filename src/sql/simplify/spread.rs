//! Makes each scan stand for all the rows that SQL would read, which the graph may have in several places or in part.

use std::rc::Rc;

use crate::sql::form::{Ids, Part, Product, Query, Scan, Source};
use crate::sql::pattern;
use crate::sql::refusal::Result;

pub fn spread(ids: &Ids, query: &mut Query) -> Result<()> {
    let mut outcome = Ok(());
    Part::Query(query).each(&mut |part| {
        if let (Part::Product(product), Ok(())) = (part, &outcome) {
            outcome = take_filters(product).map(|()| unite(ids, product));
        }
    });
    outcome
}

/// A query that asks for no more than the mapping's filter lets through has its whole answer in the graph.
fn take_filters(Product { sources, conditions }: &mut Product) -> Result<()> {
    for source in sources {
        let Source::Table(scan) = source else { continue };
        if !scan.filter.iter().all(|it| conditions.contains(it)) {
            let refusal =
                scan.at.refuse(format!("{}, as the graph has only some of its rows", scan.table.name));
            return Err(refusal.remedy("repeat the mapping's filter in WHERE, or in ON for an outer join"));
        }
        conditions.retain(|it| !scan.filter.contains(it));
        scan.filter.clear();
    }
    Ok(())
}

fn unite(ids: &Ids, product: &mut Product) {
    let hops = pattern::hops(&product.scans(), &[], &mut product.conditions.clone());
    let children = Vec::from_iter(hops.iter().map(|it| it.child.id));
    for source in &mut product.sources {
        let Source::Table(scan) = source else { continue };
        if children.iter().filter(|it| **it == scan.id).count() == 2
            && scan.remainder.iter().all(|it| it.lacks_an_end)
        {
            scan.remainder.clear();
        }
        if !scan.remainder.is_empty() {
            *source = union(ids, scan);
        }
    }
}

fn union(ids: &Ids, scan: &Scan) -> Source {
    let branch = |storage: &Rc<_>| {
        let own = Scan { storage: Rc::clone(storage), remainder: Vec::new(), ..ids.rescan(scan) };
        Query { at: scan.at, ..ids.select(&own.columns.clone(), Source::Table(own).into()) }
    };
    Source::Union(
        scan.columns.clone(),
        [&scan.storage].into_iter().chain(&scan.remainder).map(branch).collect(),
    )
}
