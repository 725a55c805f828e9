//! Parents before children.

use std::collections::HashSet;

use super::subject::{Subject, find};
use crate::schema::Oid;

/// The tables in load order. In a cycle, the foreign key that is met last points forwards.
pub fn parents_first(subjects: &[Subject]) -> Vec<&Subject> {
    let mut by_name: Vec<&Subject> = subjects.iter().collect();
    by_name.sort_by_key(|it| &it.table.name);
    let (mut entered, mut order) = (HashSet::<Oid>::new(), Vec::new());
    let mut path: Vec<&Subject> = Vec::new();
    for root in by_name {
        path.extend(entered.insert(root.table.oid).then_some(root));
        while let Some(subject) = path.last() {
            match subject.table.foreign_keys.iter().find(|key| entered.insert(key.parent)) {
                Some(key) => path.extend(find(subjects, key.parent)),
                None => order.extend(path.pop()),
            }
        }
    }
    order
}
