//! Expressions, with every name resolved and every conversion spelled out.

use std::rc::Rc;

use super::{Digits, Query, Type};
use crate::sql::refusal::Position;
use crate::value::{Arithmetic, Comparison, Value};

/// No two columns of a statement share one, so an expression means the same wherever it is moved.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ColumnId(pub u32);

#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    pub id: ColumnId,
    pub name: Rc<str>,
    pub kind: Type,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Scalar {
    pub term: Term,
    pub kind: Type,
    pub at: Position,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Term {
    Column(Column),
    Constant(Value),
    Call(Operation, Vec<Scalar>),
    Subquery(Want, Box<Query>),
    Iteration(Box<Iteration>),
}

/// What is taken of a subquery.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Want {
    Value,
    List,
    Existence,
}

/// A list of records: the first ones, and all that `next` gives for the `previous` ones until it gives no more.
#[derive(Debug, Clone, PartialEq)]
pub struct Iteration {
    pub first: Scalar,
    pub previous: Column,
    pub next: Scalar,
    pub distinct: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Operation {
    And,
    Or,
    Not,
    IsNull,
    IsDistinct,
    Compare(Comparison),
    /// Of a value with the items of a list.
    Any(Comparison),
    Matches(TextMatch),
    /// Each condition with its result, and then the result for all else.
    Case,
    Coalesce,
    NullIf,
    Arithmetic(Arithmetic),
    Negate,
    Concatenate,
    /// To the scalar's type.
    Cast,
    /// An array or a row.
    List,
    /// With these names.
    Record(Vec<String>),
    Extract(Field),
    Truncate(Field),
    /// From a moment to what the clock shows in this zone.
    ToLocal(String),
    FromLocal(String),
    Function(Function),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TextMatch {
    Start,
    End,
    Part,
    /// One of Java's, for the whole text.
    Regex,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Century,
    Decade,
    Year,
    IsoYear,
    Quarter,
    Month,
    Week,
    Day,
    DayOfYear,
    DayOfWeek,
    IsoDayOfWeek,
    Hour,
    Minute,
    Second,
    Milliseconds,
    Microseconds,
    Epoch,
}

/// As PostgreSQL's of that name, unless it says otherwise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    Abs,
    /// The value, unless it is NULL where the second says that it must not be, or longer than the third.
    Admissible,
    Age,
    ArrayPosition,
    ArrayToString,
    Btrim,
    /// An interval's months and days.
    CalendarPart,
    Cardinality,
    Ceil,
    /// Of a list, counted from 1.
    Element,
    Floor,
    /// Gives the list.
    GenerateSeries,
    Greatest,
    Initcap,
    /// One that has this name in both languages, from floats to a float.
    Java(&'static str),
    /// The text of a JSON field. It fails where the graph has lost that, unless the second says that a float will do.
    JsonText,
    Least,
    Left,
    Length,
    /// The regular expression for a LIKE pattern.
    LikeToRegex,
    Lower,
    Lpad,
    Ltrim,
    MakeDate,
    Now,
    Power,
    Repeat,
    Replace,
    /// Each character that matches a regular expression.
    ReplaceCharacters,
    Reverse,
    Right,
    Round,
    Rpad,
    Rtrim,
    Sign,
    /// An interval's seconds, with 30 days to the month.
    Span,
    SplitPart,
    Strpos,
    Substr,
    ToTimestamp,
    Translate,
    Trunc,
    Upper,
}

impl From<&Column> for Scalar {
    fn from(column: &Column) -> Self {
        Self::new(Term::Column(column.clone()), column.kind.clone())
    }
}

impl Scalar {
    pub fn new(term: Term, kind: Type) -> Self {
        Self { term, kind, at: Position::default() }
    }

    pub fn constant(value: Value, kind: Type) -> Self {
        Self::new(Term::Constant(value), kind)
    }

    pub fn null(kind: Type) -> Self {
        Self::constant(Value::Null, kind)
    }

    pub fn integer(number: i64) -> Self {
        let kind = if i32::try_from(number).is_ok() { Type::Integer } else { Type::BigInt };
        Self::constant(Value::Integer(number), kind)
    }

    pub fn boolean(flag: bool) -> Self {
        Self::constant(Value::Boolean(flag), Type::Boolean)
    }

    pub fn text(text: impl Into<String>) -> Self {
        Self::constant(Value::String(text.into()), Type::Text)
    }

    pub fn call(operation: Operation, arguments: impl Into<Vec<Self>>, kind: Type) -> Self {
        let arguments = arguments.into();
        let at = arguments.first().map(|it| it.at).unwrap_or_default();
        Self { term: Term::Call(operation, arguments), kind, at }
    }

    pub fn function(function: Function, arguments: impl Into<Vec<Self>>, kind: Type) -> Self {
        Self::call(Operation::Function(function), arguments, kind)
    }

    pub fn test(operation: Operation, arguments: impl Into<Vec<Self>>) -> Self {
        Self::call(operation, arguments, Type::Boolean)
    }

    pub fn list(items: Vec<Self>) -> Self {
        let kind = Type::Array(items.first().map_or(Type::Text, |it| it.kind.clone()).into());
        Self::call(Operation::List, items, kind)
    }

    pub fn row(fields: Vec<Self>) -> Self {
        let kind = Type::Row(fields.iter().map(|it| it.kind.clone()).collect());
        Self::call(Operation::List, fields, kind)
    }

    pub fn subquery(want: Want, mut query: Query) -> Self {
        let kind = match (want, query.outputs.first().map(|it| it.column.kind.clone())) {
            (Want::Value, Some(kind)) => kind,
            (Want::List, Some(kind)) => Type::Array(kind.into()),
            _ => Type::Boolean,
        };
        if want == Want::Existence && query.offset == 0 {
            (query.outputs, query.distinct, query.order) = (Vec::new(), false, Vec::new());
        }
        Self { at: query.at, term: Term::Subquery(want, query.into()), kind }
    }

    pub fn cast(self, kind: Type) -> Self {
        Self::call(Operation::Cast, [self], kind)
    }

    pub fn compared(self, comparison: Comparison, other: Self) -> Self {
        Self::test(Operation::Compare(comparison), [self, other])
    }

    pub fn negated(self) -> Self {
        match self.term {
            Term::Call(Operation::Not, mut arguments) => arguments.swap_remove(0),
            Term::Call(Operation::Compare(it), arguments) => {
                Self::test(Operation::Compare(it.negated()), arguments)
            }
            _ => Self::test(Operation::Not, [self]),
        }
    }

    pub fn conjuncts(self) -> Vec<Self> {
        match self.term {
            Term::Call(Operation::And, parts) => parts.into_iter().flat_map(Self::conjuncts).collect(),
            Term::Constant(Value::Boolean(true)) => Vec::new(),
            _ => vec![self],
        }
    }

    /// Without the casts that change nothing.
    pub fn bare(&self) -> &Self {
        match self.arguments_of(&Operation::Cast) {
            Some([inner]) if inner.kind.fits(&self.kind) => inner.bare(),
            _ => self,
        }
    }

    pub fn arguments_of(&self, wanted: &Operation) -> Option<&[Self]> {
        match &self.term {
            Term::Call(operation, arguments) if operation == wanted => Some(arguments),
            _ => None,
        }
    }

    pub fn as_column(&self) -> Option<&Column> {
        if let Term::Column(column) = &self.bare().term { Some(column) } else { None }
    }

    pub fn as_constant(&self) -> Option<&Value> {
        if let Term::Constant(value) = &self.bare().term { Some(value) } else { None }
    }

    pub fn as_integer(&self) -> Option<i64> {
        if let Some(Value::Integer(number)) = self.as_constant() { Some(*number) } else { None }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Some(Value::String(text)) = self.as_constant() { Some(text) } else { None }
    }

    /// The other side, if it is `=` with this column on one.
    pub fn equated_with(&self, column: &Column) -> Option<&Self> {
        let [left, right] = self.as_equation()?;
        [(left, right), (right, left)].into_iter().find(|it| it.0.as_column() == Some(column)).map(|it| it.1)
    }

    /// Such as a year, which is a numeric in name only.
    pub fn is_a_whole_field(&self) -> bool {
        matches!(self.term, Term::Call(Operation::Extract(_), _))
            && self.kind.digits() == Some(Digits::Exactly(0))
    }

    /// The two sides, if it is `=`.
    pub fn as_equation(&self) -> Option<&[Self; 2]> {
        self.arguments_of(&Operation::Compare(Comparison::Equal))?.try_into().ok()
    }
}
