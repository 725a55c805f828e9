//! What keeps a table from being read or followed.

use super::{Leaf, Publication, ReplicaIdentity, Table, TableName, UniqueKey};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Obstacle {
    Unreadable,
    HiddenRows,
    Unlogged(TableName),
    /// The leaf's replica identity does not say which row an UPDATE or DELETE means.
    NoIdentity {
        leaf: TableName,
        owned: bool,
        needs: Setting,
    },
    /// The replica identity that the leaf has or needs includes generated columns that would not be published.
    GeneratedColumns(TableName),
    Filtered(TableName),
    /// The leaf is not in the publication, and this role may not add it.
    Unpublished(TableName),
}

/// A choice of `REPLICA IDENTITY`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Setting {
    Default,
    Index(String),
    Full,
}

impl Leaf {
    /// Whether the application's own UPDATE and DELETE fail while this leaf is published.
    pub fn breaks_when_published(&self) -> bool {
        match &self.identity {
            ReplicaIdentity::Nothing => true,
            ReplicaIdentity::Full => !self.withheld_columns.is_empty(),
            ReplicaIdentity::Columns(columns) => columns.iter().any(|it| self.withheld_columns.contains(it)),
        }
    }

    /// The cheapest replica identity that carries the key, or `None` if the leaf's own does.
    fn identity_needed(&self, key: Option<&UniqueKey>) -> Option<Setting> {
        let carries_key = |columns: &[usize]| {
            key.is_some_and(|key| key.columns.iter().all(|column| columns.contains(column)))
        };
        match &self.identity {
            ReplicaIdentity::Full => None,
            ReplicaIdentity::Columns(columns) if carries_key(columns) => None,
            _ => {
                let is_key = |columns: &[usize]| key.is_some_and(|key| key.columns == columns);
                Some(
                    match self.unique_keys.iter().find(|index| !index.deferrable && is_key(&index.columns)) {
                        Some(index) if index.primary => Setting::Default,
                        Some(index) => Setting::Index(index.index.clone()),
                        None => Setting::Full,
                    },
                )
            }
        }
    }
}

impl Table {
    pub fn reading_obstacles(&self) -> Vec<Obstacle> {
        let found = [
            (!self.readable).then_some(Obstacle::Unreadable),
            self.hides_rows.then_some(Obstacle::HiddenRows),
        ];
        found.into_iter().flatten().collect()
    }

    /// What keeps the table from being followed. `key` is the one by which the graph tells its rows apart.
    pub fn following_obstacles(
        &self,
        key: Option<&UniqueKey>,
        publication: Option<&Publication>,
    ) -> Vec<Obstacle> {
        let mut found = self.reading_obstacles();
        found.extend(self.leaves.iter().filter_map(|leaf| self.leaf_obstacle(leaf, key, publication)));
        found
    }

    fn leaf_obstacle(
        &self,
        leaf: &Leaf,
        key: Option<&UniqueKey>,
        publication: Option<&Publication>,
    ) -> Option<Obstacle> {
        let name = leaf.name.clone();
        if !leaf.logged {
            return Some(Obstacle::Unlogged(name));
        }
        let needs = leaf.identity_needed(key);
        let would_break = match &needs {
            None => leaf.breaks_when_published(),
            Some(Setting::Full) => !leaf.withheld_columns.is_empty(),
            // A key has no generated column.
            Some(Setting::Default | Setting::Index(_)) => false,
        };
        if would_break {
            return Some(Obstacle::GeneratedColumns(name));
        }
        if let Some(needs) = needs {
            return Some(Obstacle::NoIdentity { leaf: name, owned: leaf.owned, needs });
        }
        match &leaf.membership {
            Some(membership) => membership.filtered.then_some(Obstacle::Filtered(name)),
            None => (!leaf.owned || publication.is_some_and(|it| !it.editable))
                .then_some(Obstacle::Unpublished(name)),
        }
    }
}
