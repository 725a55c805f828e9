//! The order in which tables are loaded: parents before children.

use std::collections::HashSet;

use super::mapped_table::{MappedTable, find};
use crate::schema::Oid;

/// The tables in load order. In a cycle, the foreign key that is met last points forwards.
pub fn parents_first(mapped_tables: &[MappedTable]) -> Vec<&MappedTable> {
    let mut by_name: Vec<&MappedTable> = mapped_tables.iter().collect();
    by_name.sort_by_key(|it| &it.table.name);
    let (mut entered, mut order) = (HashSet::<Oid>::new(), Vec::new());
    let mut path: Vec<&MappedTable> = Vec::new();
    for root in by_name {
        path.extend(entered.insert(root.table.oid).then_some(root));
        while let Some(mapped) = path.last() {
            match mapped.table.foreign_keys.iter().find(|key| entered.insert(key.parent)) {
                Some(key) => path.extend(find(mapped_tables, key.parent)),
                None => order.extend(path.pop()),
            }
        }
    }
    order
}
