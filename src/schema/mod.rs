//! What the source's catalog says, at one moment.

mod enum_labels;
#[cfg(test)]
pub mod fixture;
mod imprint;
mod layout;
mod obstacle;
mod scope;
mod semantics;

pub use enum_labels::{EnumLabel, EnumLabels};
pub use imprint::{Imprint, PartitionChanges, ReadReason};
pub use layout::{Layout, LayoutHistory};
pub use obstacle::{Obstacle, Setting};
pub use scope::{Bound, Scope, Values};
#[cfg(test)]
pub use semantics::TableSemantics;
pub use semantics::{Casing, ColumnSemantics, KeySemantics, OnDelete, Semantics};

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::position::Baseline;
use crate::value::ValueType;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Oid(pub u32);

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TableName {
    pub schema: String,
    pub name: String,
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |part: &str| match part.chars().all(|c| c.is_alphanumeric() || c == '_') {
            true => part.to_owned(),
            false => format!("{part:?}"),
        };
        write!(f, "{}.{}", shown(&self.schema), shown(&self.name))
    }
}

/// A summary of the catalog that changes whenever anything in a [`Schema`] may have, and is much cheaper to read.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
pub struct Fingerprint(pub String);

#[derive(Debug, Clone, Default)]
pub struct Schema {
    /// The tables in the order of their OIDs, so oldest first.
    pub tables: Vec<Table>,
    pub left_out: Vec<LeftOut>,
    /// The publication that has this instance's name.
    pub publication: Option<Publication>,
    pub fingerprint: Fingerprint,
    /// The transactions that this look at the catalog saw.
    pub seen: Baseline,
}

impl Schema {
    pub fn table(&self, oid: Oid) -> Option<&Table> {
        self.tables.binary_search_by_key(&oid, |table| table.oid).ok().map(|index| &self.tables[index])
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LeftOut {
    pub table: TableName,
    pub reason: String,
}

#[derive(Debug, Clone)]
pub struct Publication {
    pub oid: Oid,
    /// Whether this role may add and remove tables.
    pub editable: bool,
    pub owned: bool,
    pub sends_every_operation: bool,
}

#[derive(Debug, Clone)]
pub struct Table {
    pub oid: Oid,
    pub name: TableName,
    pub partitioned: bool,
    pub columns: Vec<Column>,
    /// The highest column number so far; dropped columns count.
    pub last_column_number: i16,
    pub unique_keys: Vec<UniqueKey>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Where the rows are: the table itself, or its partitions.
    pub leaves: Vec<Leaf>,
    pub readable: bool,
    /// Whether row-level security applies to this role.
    pub hides_rows: bool,
    /// The tables that inherit from this one. Partitions are none.
    pub heirs: Vec<TableName>,
    pub storage: Storage,
}

/// Where a table's rows are.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Storage {
    /// In its leaves.
    #[default]
    Plain,
    /// In TimescaleDB's chunks, perhaps compressed.
    Hypertable,
    /// In the shards of Citus, whose changes are not in this server's log.
    Distributed,
}

#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub number: i16,
    pub type_oid: Oid,
    pub type_name: String,
    pub value_type: ValueType,
    pub is_json: bool,
    /// A version that changes with whatever gives the values another text without rewriting a row: the enums and
    /// composites in the type, and a virtual column's expression.
    pub type_version: String,
    pub not_null: bool,
    pub generated: bool,
    /// `None` unless the column holds an enum or an array of one, and is not generated.
    pub enum_labels: Option<EnumLabels>,
    /// Whether rows that are older than the column may have a value in it.
    pub backfilled: bool,
    /// The collation, as SQL names it.
    pub collation: Option<String>,
    /// Whether the collation is nondeterministic, so that only PostgreSQL knows which values are equal.
    pub nondeterministic: bool,
}

/// A unique index. Columns are given by their index in [`Table::columns`], here and in [`ForeignKey`].
#[derive(Debug, Clone, PartialEq)]
pub struct UniqueKey {
    pub oid: Oid,
    pub index: String,
    /// The constraint that the index serves, if any.
    pub constraint: Option<Oid>,
    pub columns: Vec<usize>,
    pub primary: bool,
    pub replica_identity: bool,
    pub deferrable: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ForeignKey {
    /// Each column, in the table's order, with the parent's column that it refers to.
    pub pairs: Vec<(usize, usize)>,
    pub parent: Oid,
}

impl ForeignKey {
    pub fn columns(&self) -> impl Iterator<Item = usize> {
        self.pairs.iter().map(|&(column, _)| column)
    }

    /// The sort key of a table's foreign keys. Their order decides their names and a join table's direction.
    pub fn rank(&self) -> impl Ord + use<> {
        (Vec::from_iter(self.columns()), self.parent, self.pairs.clone())
    }

    pub fn parent_columns(&self) -> impl Iterator<Item = usize> {
        self.pairs.iter().map(|&(_, column)| column)
    }
}

/// A relation that stores rows: a plain table, or a partition that has no partitions of its own.
#[derive(Debug, Clone)]
pub struct Leaf {
    pub oid: Oid,
    pub name: TableName,
    /// Whether the leaf's changes are in the log. A foreign or unlogged partition's are not.
    pub logged: bool,
    pub owned: bool,
    pub identity: ReplicaIdentity,
    /// The replica identity was an index, which has been dropped.
    pub has_lost_identity: bool,
    pub unique_keys: Vec<UniqueKey>,
    /// The generated columns that PostgreSQL 18 would not publish: the virtual ones, and the stored ones unless the
    /// publication asks for them. It refuses UPDATE and DELETE if the replica identity has one.
    pub withheld_columns: Vec<usize>,
    pub file_node: Oid,
    /// A version that changes with every ALTER of a column.
    pub columns_version: String,
    pub membership: Option<Membership>,
    pub scope: Scope,
    /// By column number, the value that the leaf's older rows got when a column with a constant default was added.
    pub fills: BTreeMap<i16, Vec<u8>>,
}

/// What the log tells of the old row in an UPDATE or DELETE.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ReplicaIdentity {
    Nothing,
    Columns(Vec<usize>),
    Full,
}

/// How a leaf is in the publication.
#[derive(Debug, Clone)]
pub struct Membership {
    /// A version that changes when the leaf leaves the publication and comes back.
    pub version: String,
    /// Whether the leaf is listed by its own name, not through a parent, a schema or `FOR ALL TABLES`.
    pub listed: bool,
    /// Whether the leaf is published with a row filter or a column list.
    pub filtered: bool,
}

impl Column {
    /// A column of plain text that may be NULL, and that no table has.
    pub fn of_text(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            number: 0,
            type_oid: Oid(25),
            type_name: "text".to_owned(),
            value_type: ValueType::Text,
            is_json: false,
            type_version: String::new(),
            not_null: false,
            generated: false,
            enum_labels: None,
            backfilled: false,
            collation: None,
            nondeterministic: false,
        }
    }

    /// Whether some value of this column may name a value of the other. Text may spell any single value.
    pub fn may_equal(&self, other: &Self) -> bool {
        use ValueType::*;
        let kind = |column: &Self| match column.value_type {
            _ if column.is_json => Some("json"),
            Array { .. } | Vector => Some("list"),
            _ if column.type_name == "uuid" => Some("uuid"),
            Text | Padded | Caseless { .. } => None,
            Integer | Numeric | Real | Double | Money => Some("number"),
            Date | Timestamp | TimestampTz => Some("date"),
            Time | TimeTz => Some("time"),
            Boolean => Some("boolean"),
            Bytes => Some("bytes"),
            Interval => Some("interval"),
            Point | GeoPoint => Some("point"),
        };
        match (kind(self), kind(other)) {
            (None, Some(kind)) | (Some(kind), None) => kind != "json" && kind != "list",
            (own, theirs) => own == theirs,
        }
    }

    /// Whether SQL's plain `=` between the two columns holds the same values equal as the graph does.
    pub fn joins(&self, other: &Self) -> bool {
        let both = |test: &dyn Fn(&Self) -> bool| test(self) && test(other);
        self.value_type == other.value_type
            && both(&|it| !it.nondeterministic)
            && (self.type_oid == other.type_oid
                || both(&|it| it.value_type == ValueType::Integer)
                || both(&Self::is_string))
    }

    pub fn is_string(&self) -> bool {
        self.type_name == "text" || self.type_name.starts_with("character varying")
    }
}

impl Table {
    /// The keys that can identify a row, best first: the replica identity index, the primary key, then the narrowest
    /// unique NOT NULL index.
    pub fn keys(&self) -> impl Iterator<Item = &UniqueKey> {
        // The log may leave a generated column out, and then it cannot tell which row is meant.
        let usable = |&column: &usize| self.columns[column].not_null && !self.columns[column].generated;
        let mut keys = Vec::from_iter(self.unique_keys.iter().filter(|key| key.columns.iter().all(usable)));
        keys.sort_by_key(|key| {
            (!key.replica_identity, !key.primary, key.deferrable, key.columns.len(), &key.columns)
        });
        keys.into_iter()
    }

    /// The value that rows have if they are older than the column, unless that is NULL or differs among the leaves.
    pub fn fill(&self, column: i16) -> Option<&[u8]> {
        let mut fills = self.leaves.iter().filter_map(|leaf| leaf.fills.get(&column));
        fills.next().filter(|first| fills.all(|it| it == *first)).map(Vec::as_slice)
    }

    pub fn is_published(&self) -> bool {
        self.leaves.iter().all(|leaf| leaf.membership.is_some())
    }
}
