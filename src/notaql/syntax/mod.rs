//! A script as a tree. The parser makes it, and `resolve` settles what its names and its `@`s stand for.

mod expression;
mod flaw;
mod path;
mod scanner;
mod script;

pub use flaw::{At, Flaw, Result};
pub use script::parse;

use crate::value::Value;
pub use crate::value::{Arithmetic, Comparison};

#[derive(Debug, Clone)]
pub struct Transformation {
    pub at: At,
    pub input: Option<Engine>,
    pub output: Option<Engine>,
    pub filter: Option<Expr>,
    pub repeat: Option<(At, Repeat)>,
    pub mappings: Vec<Mapping>,
    pub edges: Vec<EdgeMapping>,
}

#[derive(Debug, Clone)]
pub struct Engine {
    pub at: At,
    pub name: String,
    pub parameters: Vec<(String, Expr)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Repeat {
    Times(u64),
    WhileChanging,
    /// Until this attribute changes by less than this fraction.
    UntilSettled(String, f64),
}

#[derive(Debug, Clone)]
pub struct Mapping {
    pub at: At,
    /// An attribute, and perhaps one within it.
    pub target: Vec<Target>,
    pub value: Expr,
}

#[derive(Debug, Clone)]
pub enum Target {
    Name(Name),
    Computed(Expr),
}

#[derive(Debug, Clone)]
pub struct EdgeMapping {
    pub at: At,
    pub is_outgoing: bool,
    pub far_end: Expr,
    pub label: Expr,
    pub properties: Vec<(String, Expr)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Name {
    pub text: String,
    /// In backticks, it has no special meaning.
    pub is_quoted: bool,
}

#[derive(Debug, Clone)]
pub struct Expr {
    pub at: At,
    pub term: Term,
}

#[derive(Debug, Clone)]
pub enum Term {
    Constant(Value),
    Path(Path),
    /// Each condition, operator and function takes the values of its operands.
    Call(Operation, Vec<Expr>),
    Aggregate(Aggregate, Box<Expr>),
    /// Of all, or of those with this label.
    NumVertices(Option<String>),
    /// Of the values that were gathered for an output, or sent with an edge.
    Slot(usize),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Operation {
    And,
    Or,
    Not,
    IsNull,
    Compare(Comparison),
    Like,
    /// Of a vertex's labels and a name.
    HasType,
    Arithmetic(Arithmetic),
    List,
    Object(Vec<String>),
    Function(Function),
    /// Of a vertex's number.
    Analysis(Analysis),
}

/// An algorithm on the vertices with one of the labels, and their edges of one of the types. No names stand for all.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Analysis {
    pub algorithm: Algorithm,
    pub labels: Vec<String>,
    pub edge_types: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Algorithm {
    PageRank,
    Component,
    Community,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Function {
    Abs,
    Coalesce,
    Date,
    DateTime,
    Env,
    Length,
    Log,
    Lower,
    Number,
    Round,
    Split,
    Sqrt,
    Text,
    Upper,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Aggregate {
    pub reduction: Reduction,
    pub is_distinct: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reduction {
    Count,
    Sum,
    Average,
    Min,
    Max,
    List,
    /// The one value that all have. A script cannot name it.
    Same,
}

#[derive(Debug, Clone)]
pub struct Path {
    pub root: Root,
    /// An iteration is known by its place.
    pub segments: Vec<(At, Segment)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Root {
    Input,
    /// What a predicate is about.
    Subject,
    /// Where the iteration that begins at this place has got to.
    Cursor(At),
}

#[derive(Debug, Clone)]
pub enum Segment {
    Name(Name),
    /// From the end if negative.
    Index(i64),
    Items,
    Attributes(Option<Box<Expr>>),
    Edges(Box<Edges>),
    FarEnd,
    /// `name()`.
    Key,
    // `resolve` replaces these three.
    CurrentItem,
    CurrentAttribute,
    CurrentEdge,
    // And it makes these.
    Id,
    /// Neo4j's own number for a vertex.
    Node,
    Type,
    Labels,
    EdgeLabel,
    /// How many values these segments give, which the graph counts.
    Count(Vec<(At, Segment)>),
}

#[derive(Debug, Clone)]
pub struct Edges {
    /// None for both directions.
    pub is_outgoing: Option<bool>,
    pub edge_test: Option<Expr>,
    /// For each vertex on the way.
    pub vertex_test: Option<Expr>,
    /// The least and the most, unless it is one.
    pub hops: Option<(u32, Option<u32>)>,
    pub end_test: Option<Expr>,
}

impl Name {
    pub fn is(&self, special: &str) -> bool {
        !self.is_quoted && self.text == special
    }

    /// Each kind of store has its own word.
    pub fn is_id(&self) -> bool {
        ["_id", "_k", "_r"].iter().any(|it| self.is(it))
    }
}

impl Expr {
    pub fn call(at: At, operation: Operation, operands: impl Into<Vec<Self>>) -> Self {
        Self { at, term: Term::Call(operation, operands.into()) }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Term::Constant(Value::String(text)) = &self.term { Some(text) } else { None }
    }

    /// The operands of a chain of this operation, or else itself.
    pub fn parts(&self, chained: &Operation) -> Vec<&Self> {
        match &self.term {
            Term::Call(operation, operands) if operation == chained => {
                operands.iter().flat_map(|it| it.parts(chained)).collect()
            }
            _ => vec![self],
        }
    }

    /// Whether the test holds for it or for an operand, however deep. It does not look into paths.
    pub fn any(&self, test: &impl Fn(&Term) -> bool) -> bool {
        test(&self.term)
            || match &self.term {
                Term::Call(_, operands) => operands.iter().any(|it| it.any(test)),
                Term::Aggregate(_, argument) => argument.any(test),
                _ => false,
            }
    }

    /// Whether it is a path from this root that is only this one segment.
    pub fn is_own(&self, root: Root, test: fn(&Segment) -> bool) -> bool {
        matches!(&self.term, Term::Path(path) if path.root == root && matches!(&path.segments[..], [(_, only)] if test(only)))
    }

    /// Whether it is the `_id` of what a predicate tests.
    pub fn is_subject_id(&self) -> bool {
        self.is_own(Root::Subject, |it| matches!(it, Segment::Id))
    }

    /// The label, if one of the conditions that must all hold is `type = 'Label'`.
    pub fn required_type(&self, root: Root) -> Option<&str> {
        self.parts(&Operation::And).into_iter().find_map(|it| match &it.term {
            Term::Call(Operation::HasType, operands) if operands[0].is_own(root, |_| true) => {
                operands[1].as_text()
            }
            _ => None,
        })
    }
}

impl Operation {
    /// It gives one truth value, however many values its operands have.
    pub fn is_condition(&self) -> bool {
        matches!(
            self,
            Self::And | Self::Or | Self::Not | Self::IsNull | Self::Compare(_) | Self::Like | Self::HasType
        )
    }
}
