//! Parents before children.

use std::collections::HashSet;

use crate::schema::{Oid, Table};

/// The tables in load order. In a cycle, the foreign key that is met last points forwards.
pub fn parents_first(tables: &[Table]) -> Vec<&Table> {
    let mut by_name: Vec<&Table> = tables.iter().collect();
    by_name.sort_by_key(|table| &table.name);
    let (mut entered, mut order) = (HashSet::<Oid>::new(), Vec::new());
    let mut path: Vec<&Table> = Vec::new();
    for root in by_name {
        path.extend(entered.insert(root.oid).then_some(root));
        while let Some(table) = path.last() {
            match table.foreign_keys.iter().find(|key| entered.insert(key.parent)) {
                Some(key) => path.extend(tables.iter().find(|parent| parent.oid == key.parent)),
                None => order.extend(path.pop()),
            }
        }
    }
    order
}
