//! Which rows a part takes, and from where.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::schema::Oid;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    pub filter: Option<Filter>,
    pub nulls: Option<Nulls>,
    /// With this, the rows are those of a query, which can be read but not followed.
    pub unification: Option<Box<Unification>>,
}

/// The user's condition, which only PostgreSQL can judge.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Filter {
    pub sql: String,
    /// Those that it may name, by number. If two swap their names, it means something else.
    pub columns: BTreeMap<i16, String>,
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
    /// The table itself comes first.
    pub members: Vec<Member>,
    /// By the column's number.
    pub values: BTreeMap<i16, Ingredient>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub rows: Rows,
    /// The earlier member that absorbs it, and which of `referrers` that is.
    pub absorbed_by: Option<(usize, usize)>,
    /// Every foreign key to its table.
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
    /// The names of each column, and of the one that it refers to.
    pub pairs: Vec<(String, String)>,
    pub absorbs: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Ingredient {
    pub member: usize,
    pub column: String,
    pub condition: Option<Condition>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    /// The row has absorbed none of this member.
    Without(usize),
    /// A row of this one of the member's referrers names it.
    NamedBy(usize),
}

impl Selection {
    pub fn takes_all(&self) -> bool {
        *self == Self::default()
    }

    /// Those whose rows have a say in the part's.
    pub fn other_tables(&self) -> impl Iterator<Item = Oid> {
        let members = self.unification.iter().flat_map(|it| &it.members);
        members.flat_map(|member| member.referrers.iter().map(|it| it.rows.table).chain([member.rows.table]))
    }
}
