//! The relational form, which knows neither SQL's syntax nor a graph's language.
//!
//! It has few constructs. Right and full joins, INTERSECT, EXCEPT, ROLLUP, DISTINCT ON and WITH are all spelled in
//! terms of them, so no writer has to know those.

mod change;
mod scalar;
mod show;
mod walk;

pub use super::types::{Digits, Type};
pub use change::{Action, Change, Dependent, Effect};
pub use scalar::{Column, ColumnId, Field, Function, Iteration, Operation, Scalar, Term, TextMatch, Want};
pub use show::Show;
pub use walk::Part;

pub use crate::value::{Arithmetic, Comparison};

use std::cell::Cell;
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
    /// One for each of the table's.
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
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frame(pub Bound, pub Bound);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bound {
    Partition,
    /// The rows that sort the same as the current one.
    Peers,
    /// This many rows on.
    Row(i64),
}

#[derive(Debug, Clone, PartialEq)]
pub struct SortKey {
    pub value: Scalar,
    pub descending: bool,
    pub nulls_first: bool,
}

/// Numbers a statement's columns and scans.
#[derive(Default)]
pub struct Ids(Cell<u32>);

impl Ids {
    fn next(&self) -> u32 {
        self.0.replace(self.0.get() + 1)
    }

    pub fn column(&self, name: &str, kind: Type) -> Column {
        Column { id: ColumnId(self.next()), name: name.into(), kind }
    }

    pub fn like(&self, column: &Column) -> Column {
        self.column(&column.name, column.kind.clone())
    }

    pub fn define(&self, name: &str, value: Scalar) -> Definition {
        Definition { column: self.column(name, value.kind.clone()), value }
    }

    pub fn scan(&self) -> ScanId {
        ScanId(self.next())
    }

    /// Another reading of the same table.
    pub fn rescan(&self, scan: &Scan) -> Scan {
        Scan {
            id: self.scan(),
            columns: scan.columns.iter().map(|it| self.like(it)).collect(),
            ..scan.clone()
        }
    }

    /// A query that hands on these columns.
    pub fn select(&self, columns: &[Column], from: Product) -> Query {
        let outputs = columns.iter().map(|it| self.define(&it.name, it.into())).collect();
        Query { from, outputs, ..Query::default() }
    }

    /// The list of a source's rows, for [`Source::Records`].
    pub fn records(&self, source: Source) -> Scalar {
        let columns = source.columns();
        let record = record(&columns, columns.iter().map(Scalar::from).collect());
        let kind = Type::Array(record.kind.clone().into());
        let query =
            Query { from: source.into(), outputs: vec![self.define("row", record)], ..Query::default() };
        Scalar::new(Term::Subquery(Want::List, query.into()), kind)
    }
}

pub fn record(columns: &[Column], values: Vec<Scalar>) -> Scalar {
    let kind = Type::Row(columns.iter().map(|it| it.kind.clone()).collect());
    Scalar::call(Operation::Record(field_names(columns)), values, kind)
}

pub fn field_names(columns: &[Column]) -> Vec<String> {
    distinct_names(columns.iter().map(|it| &*it.name))
}

/// A name that comes again gets a number.
pub fn distinct_names<'a>(names: impl Iterator<Item = &'a str> + Clone) -> Vec<String> {
    let mut chosen: Vec<String> = Vec::new();
    for name in names.clone() {
        let (mut candidate, mut number) = (name.to_owned(), 1);
        while chosen.contains(&candidate) || (number > 1 && names.clone().any(|it| it == candidate)) {
            number += 1;
            candidate = format!("{name}_{number}");
        }
        chosen.push(candidate);
    }
    chosen
}

impl PartialEq for Scan {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Scan {
    pub fn index_of(&self, column: ColumnId) -> Option<usize> {
        self.columns.iter().position(|it| it.id == column)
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
    pub fn columns(&self) -> Vec<Column> {
        self.sources.iter().flat_map(Source::columns).collect()
    }

    /// Those whose columns it gives.
    pub fn scans(&self) -> Vec<&Scan> {
        let scans = self.sources.iter().map(|source| match source {
            Source::Table(scan) => vec![scan],
            Source::Optional(product) => product.scans(),
            Source::Path(path) => vec![&path.last],
            _ => Vec::new(),
        });
        scans.flatten().collect()
    }

    pub fn extend(&mut self, other: Self) {
        self.sources.extend(other.sources);
        self.conditions.extend(other.conditions);
    }
}

impl Source {
    pub fn as_table(&self) -> Option<&Scan> {
        if let Self::Table(scan) = self { Some(scan) } else { None }
    }

    pub fn columns(&self) -> Vec<Column> {
        match self {
            Self::Table(scan) => scan.columns.clone(),
            Self::Derived(query) => query.columns(),
            Self::Optional(product) => product.columns(),
            Self::Union(columns, _) | Self::Records(columns, _) => columns.clone(),
            Self::Items(items) => vec![items.column.clone()],
            Self::Path(path) => {
                let folds = path.folds.iter().map(|it| &it.result);
                path.last.columns.iter().chain(folds).cloned().collect()
            }
        }
    }
}

impl Query {
    pub fn columns(&self) -> Vec<Column> {
        self.outputs.iter().map(|it| it.column.clone()).collect()
    }

    /// Whether it has a row for each of the product's, whatever the other rows are.
    pub fn is_plain(&self) -> bool {
        self.is_plain_but_for_distinct() && !self.distinct
    }

    pub fn has_one_row(&self) -> bool {
        self.grouping.as_ref().is_some_and(|it| it.keys.is_empty())
            && self.having.is_empty()
            && self.expansion.is_none()
            && self.offset == 0
            && self.limit != Some(0)
    }

    /// Whether that follows from its clauses and the tables' keys.
    pub fn has_one_row_at_most(&self) -> bool {
        let is_fixed = |scan: &Scan, index: &usize| {
            let fixes = |[own, other]: [&Scalar; 2]| {
                own.as_column() == Some(&scan.columns[*index])
                    && other.needs().iter().all(|it| scan.index_of(*it).is_none())
            };
            self.from
                .conditions
                .iter()
                .filter_map(Scalar::as_equation)
                .any(|[a, b]| fixes([a, b]) || fixes([b, a]))
        };
        let has_one = match (&self.grouping, &self.from.sources[..]) {
            (Some(grouping), _) if grouping.keys.is_empty() => true,
            (_, [Source::Table(scan)]) => {
                scan.table.unique_keys.iter().any(|key| key.iter().all(|it| is_fixed(scan, it)))
            }
            (_, sources) => sources.is_empty(),
        };
        (has_one && self.expansion.is_none()) || self.limit.is_some_and(|it| it <= 1)
    }

    fn is_plain_but_for_distinct(&self) -> bool {
        self.shared.is_empty()
            && self.having.is_empty()
            && self.grouping.is_none()
            && self.windows.is_empty()
            && self.expansion.is_none()
            && self.order.is_empty()
            && (self.offset, self.limit) == (0, None)
    }

    /// The branches, if it is a union and no more.
    pub fn as_union(&self) -> Option<&[Self]> {
        let [Source::Union(columns, branches)] = &self.from.sources[..] else { return None };
        let hands_on = self.outputs.iter().map(|it| it.value.as_column()).eq(columns.iter().map(Some));
        (hands_on && self.is_plain_but_for_distinct() && self.from.conditions.is_empty()).then_some(branches)
    }
}

impl Grouping {
    pub fn columns(&self) -> Vec<Column> {
        self.keys.iter().map(|it| &it.column).chain(self.aggregates.iter().map(|it| &it.0)).cloned().collect()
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
