//! The relational form, which knows neither SQL's syntax nor a graph's language.
//!
//! It has few constructs. Right and full joins, INTERSECT, EXCEPT, ROLLUP, DISTINCT ON and WITH are all spelled in
//! terms of them, so no writer has to know those.

mod change;
mod facts;
mod ids;
mod scalar;
mod show;
mod walk;

pub use super::types::{Digits, Type};
pub use change::{Action, Change, Dependent, Effect};
pub use ids::{Ids, distinct_names, field_names, record};
pub use scalar::{Column, ColumnId, Field, Function, Iteration, Operation, Scalar, Term, TextMatch, Want};
pub use show::Show;
pub use walk::Part;

pub use crate::value::{Arithmetic, Comparison};

use std::rc::Rc;

use super::catalog::{Storage, TableView, Way};
use super::refusal::Position;

/// Its fields take effect in this order.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Query {
    /// Subqueries that are the same for every row, and so are computed once.
    pub shared: Vec<Definition>,
    pub from: Product,
    pub grouping: Option<Grouping>,
    pub having: Vec<Scalar>,
    pub windows: Vec<Window>,
    /// A row for each item of this list.
    pub expansion: Option<Definition>,
    pub outputs: Vec<Definition>,
    pub distinct: bool,
    /// A key may name an output. So [`Self::spelled_order`] has to take its place before one is dropped or replaced.
    pub order: Vec<SortKey>,
    pub offset: u64,
    pub limit: Option<u64>,
    pub at: Position,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Definition {
    pub column: Column,
    pub value: Scalar,
}

/// The combinations of the sources' rows that meet the conditions. A source may use the columns of earlier ones.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Product {
    pub sources: Vec<Source>,
    pub conditions: Vec<Scalar>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    Table(Scan),
    Derived(Box<Query>),
    /// Its rows, or one of NULLs if there are none.
    Optional(Product),
    /// With duplicates.
    Union(Vec<Column>, Vec<Query>),
    /// The items of a list.
    Items(Definition),
    /// A list of records, whose fields have the names that [`field_names`] gives.
    Records(Vec<Column>, Scalar),
    Path(Box<Path>),
}

#[derive(Debug, Clone)]
pub struct Scan {
    pub id: ScanId,
    pub alias: String,
    pub table: Rc<TableView>,
    /// One for each of the table's, and then one for each JSON field that the mapping extracts.
    pub columns: Vec<Column>,
    pub storage: Rc<Storage>,
    /// Where further rows are.
    pub remainder: Vec<Rc<Storage>>,
    /// The graph has only the rows that meet these.
    pub filter: Vec<Scalar>,
    pub at: Position,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ScanId(u32);

/// Rows of one table, each of which refers to the next or to the one before. It may be a single one.
#[derive(Debug, Clone, PartialEq)]
pub struct Path {
    /// Any column of the first row, which an earlier source gives.
    pub start: Scalar,
    pub last: Scan,
    pub way: Way,
    pub leads_to_parents: bool,
    /// Said of `last`, and true of every row but the first.
    pub each: Vec<Scalar>,
    pub folds: Vec<Fold>,
}

/// A value that each row of a path changes. `next` speaks of that row as of the last.
#[derive(Debug, Clone, PartialEq)]
pub struct Fold {
    pub result: Column,
    pub start: Scalar,
    pub previous: Column,
    pub next: Scalar,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Grouping {
    pub keys: Vec<Definition>,
    pub aggregates: Vec<(Column, Aggregate)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Aggregate {
    pub function: AggregateFunction,
    /// None for `count(*)`.
    pub argument: Option<Scalar>,
    pub distinct: bool,
    pub filter: Option<Scalar>,
    pub order: Vec<SortKey>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum AggregateFunction {
    Count,
    Sum,
    Average,
    Min,
    Max,
    /// With this between.
    Text(String),
    Array,
    Deviation {
        of_sample: bool,
        squared: bool,
    },
    Percentile(f64),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Window {
    pub partition: Vec<Scalar>,
    pub order: Vec<SortKey>,
    pub calls: Vec<(Column, WindowFunction)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumulativeDistribution,
    Tile(i64),
    /// The value this many rows on, or else the default.
    Shifted {
        value: Scalar,
        by: i64,
        default: Scalar,
    },
    /// Counted from 1, or the last.
    Nth {
        value: Scalar,
        number: Option<i64>,
        frame: Frame,
    },
    Aggregate(Aggregate, Frame),
}

/// The first row and the last.
#[derive(Debug, Clone, PartialEq)]
pub struct Frame(pub Bound, pub Bound);

#[derive(Debug, Clone, PartialEq)]
pub enum Bound {
    Partition,
    /// The rows that sort the same as the current one.
    Peers,
    /// This many rows on.
    Row(i64),
    Range(Box<RangeBound>),
}

/// The frame reaches as far as the rows whose `key` is not past the current row's `limit`.
#[derive(Debug, Clone, PartialEq)]
pub struct RangeBound {
    pub key: SortKey,
    pub limit: Scalar,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SortKey {
    pub value: Scalar,
    pub descending: bool,
    pub nulls_first: bool,
}

impl PartialEq for Scan {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl From<Source> for Product {
    fn from(source: Source) -> Self {
        Self { sources: vec![source], conditions: Vec::new() }
    }
}

impl From<Query> for Product {
    fn from(query: Query) -> Self {
        Source::Derived(query.into()).into()
    }
}

impl Product {
    pub fn extend(&mut self, other: Self) {
        self.sources.extend(other.sources);
        self.conditions.extend(other.conditions);
    }
}

impl Aggregate {
    pub fn of(function: AggregateFunction, argument: Option<Scalar>) -> Self {
        Self { function, argument, distinct: false, filter: None, order: Vec::new() }
    }
}

impl SortKey {
    pub fn ascending(value: Scalar) -> Self {
        Self { value, descending: false, nulls_first: false }
    }
}
