//! Which rows a part takes, and from where.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Expression;
use crate::schema::Oid;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub filter: Option<Expression>,
    pub nulls: Option<Nulls>,
    /// In the unified model, the query that gives the rows. It can be read but not followed.
    pub unification: Option<Box<Unification>>,
}

/// Takes the rows in which some of the columns is NULL, or those in which none is.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Nulls {
    pub columns: Vec<usize>,
    pub some: bool,
}

/// A table's rows, less those that another row absorbs, each joined to the rows that it absorbs.
///
/// A row is absorbed if one reference in the whole database names it, and that is an absorbing one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Unification {
    /// The tables whose rows may share a node. The part's own table comes first.
    pub members: Vec<Member>,
    /// Where each of the part's columns comes from, by the column's number.
    pub values: BTreeMap<i16, ColumnOrigin>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub rows: Rows,
    /// The index of the earlier member that absorbs this one, and of its foreign key in `referrers`.
    pub absorbed_by: Option<(usize, usize)>,
    /// Every foreign key to this member's table.
    pub referrers: Vec<Inbound>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rows {
    pub table: Oid,
    pub filter: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Inbound {
    pub rows: Rows,
    /// The name of each of the foreign key's columns, and of the parent's column that it refers to.
    pub pairs: Vec<(String, String)>,
    pub absorbs: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnOrigin {
    pub member: usize,
    pub column: String,
    pub condition: Option<Condition>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    /// The column has a value only if the row has absorbed no row of the member with this index.
    Without(usize),
    /// The column has a value only if a row of the member's referrer with this index refers to the member's row.
    NamedBy(usize),
}

impl Selection {
    pub fn takes_all(&self) -> bool {
        *self == Self::default()
    }

    /// The tables whose rows decide which rows the part has, and what is in them.
    pub fn other_tables(&self) -> impl Iterator<Item = Oid> {
        let members = self.unification.iter().flat_map(|it| &it.members);
        members.flat_map(|member| member.referrers.iter().map(|it| it.rows.table).chain([member.rows.table]))
    }
}
