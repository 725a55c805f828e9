//! Conditions, arithmetic and calls.

use super::scanner::Scanner;
use super::{
    Aggregate, Algorithm, Analysis, Arithmetic, At, Comparison, Expr, Function, Operation, Path, Reduction,
    Result, Root, Segment, Term,
};
use crate::error::close_match;
use crate::value::Value;

/// A sign comes before the shorter ones that it starts with.
const COMPARISONS: &[(&str, Comparison)] = &[
    ("==", Comparison::Equal),
    ("=", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<>", Comparison::NotEqual),
    ("<=", Comparison::AtMost),
    ("<", Comparison::Less),
    (">=", Comparison::AtLeast),
    (">", Comparison::Greater),
];
const REDUCTIONS: &[(&str, Reduction)] = &[
    ("AVG", Reduction::Average),
    ("COUNT", Reduction::Count),
    ("LIST", Reduction::List),
    ("MAX", Reduction::Max),
    ("MIN", Reduction::Min),
    ("SUM", Reduction::Sum),
];
const ALGORITHMS: &[(&str, Algorithm)] = &[
    ("PAGERANK", Algorithm::PageRank),
    ("COMPONENT", Algorithm::Component),
    ("COMMUNITY", Algorithm::Community),
];
/// Each with the least and the most arguments.
const FUNCTIONS: &[(&str, Function, usize, usize)] = &[
    ("ABS", Function::Abs, 1, 1),
    ("COALESCE", Function::Coalesce, 2, 100),
    ("DATE", Function::Date, 1, 1),
    ("DATETIME", Function::DateTime, 1, 1),
    ("ENV", Function::Env, 1, 1),
    ("LENGTH", Function::Length, 1, 1),
    ("LOG", Function::Log, 1, 1),
    ("LOWER", Function::Lower, 1, 1),
    ("NUMBER", Function::Number, 1, 1),
    ("ROUND", Function::Round, 1, 2),
    ("SPLIT", Function::Split, 2, 2),
    ("SQRT", Function::Sqrt, 1, 1),
    ("TEXT", Function::Text, 1, 1),
    ("UPPER", Function::Upper, 1, 1),
];

impl Scanner<'_> {
    pub fn expression(&mut self) -> Result<Expr> {
        let level = self.level;
        self.deeper()?;
        let all = |it: &mut Self| it.chain(["&&", "AND"], Operation::And, Self::negation);
        let expression = self.chain(["||", "OR"], Operation::Or, all);
        self.level = level;
        expression
    }

    /// After the opening bracket.
    pub fn bracketed(&mut self) -> Result<Expr> {
        let inner = self.expression()?;
        self.expect(")").map(|()| inner)
    }

    /// `a <- 1, b <- 2)`.
    pub fn named_values(&mut self) -> Result<Vec<(String, Expr)>> {
        let mut names = std::collections::HashSet::new();
        self.list(")", |it| {
            let (at, name) = (it.next(), it.name()?.text);
            if !names.insert(name.clone()) {
                return Err(at.mistake(format!("{name} is given twice")));
            }
            it.expect("<-")?;
            Ok((name, it.expression()?))
        })
    }

    fn chain(
        &mut self,
        [sign, word]: [&str; 2],
        operation: Operation,
        part: impl Fn(&mut Self) -> Result<Expr>,
    ) -> Result<Expr> {
        let (at, level, mut parts) = (self.next(), self.level, Vec::new());
        while parts.is_empty() || self.take(sign) || self.take_keyword(word) {
            parts.push(part(self)?);
            self.level = level;
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Expr::call(at, operation, parts) })
    }

    fn negation(&mut self) -> Result<Expr> {
        let at = self.next();
        if self.take("!") || self.take_keyword("NOT") {
            self.deeper()?;
            return Ok(Expr::call(at, Operation::Not, [self.negation()?]));
        }
        let (left, at) = (self.sum()?, self.next());
        if self.take_keyword("LIKE") {
            return Ok(Expr::call(at, Operation::Like, [left, self.sum()?]));
        }
        let Some(&(_, comparison)) = COMPARISONS.iter().find(|it| self.take(it.0)) else { return Ok(left) };
        let right = self.sum()?;
        Ok(match (comparison, &right.term) {
            (Comparison::Equal, Term::Constant(Value::Null)) => Expr::call(at, Operation::IsNull, [left]),
            (Comparison::NotEqual, Term::Constant(Value::Null)) => {
                Expr::call(at, Operation::Not, [Expr::call(at, Operation::IsNull, [left])])
            }
            _ => Expr::call(at, Operation::Compare(comparison), [left, right]),
        })
    }

    fn sum(&mut self) -> Result<Expr> {
        let product = |it: &mut Self| {
            it.arithmetic(&[Arithmetic::Multiply, Arithmetic::Divide, Arithmetic::Remainder], Self::atom)
        };
        self.arithmetic(&[Arithmetic::Add, Arithmetic::Subtract], product)
    }

    fn arithmetic(
        &mut self,
        operators: &[Arithmetic],
        operand: impl Fn(&mut Self) -> Result<Expr>,
    ) -> Result<Expr> {
        let mut left = operand(self)?;
        while let (at, Some(&operator)) = (self.next(), operators.iter().find(|it| self.take(it.sign()))) {
            self.deeper()?;
            left = Expr::call(at, Operation::Arithmetic(operator), [left, operand(self)?]);
        }
        Ok(left)
    }

    fn atom(&mut self) -> Result<Expr> {
        let at = self.next();
        let constant = |value| Ok(Expr { at, term: Term::Constant(value) });
        let words = [("TRUE", Value::Boolean(true)), ("FALSE", Value::Boolean(false)), ("NULL", Value::Null)];
        if let Some(value) =
            self.number()?.or_else(|| words.into_iter().find(|it| self.take_keyword(it.0)).map(|it| it.1))
        {
            return constant(value);
        }
        let word = self.peek_word();
        match self.rest().chars().next() {
            Some(quote @ ('\'' | '"')) => constant(Value::String(self.quoted(quote)?)),
            _ if self.take("(") => self.bracketed(),
            _ if self.take("[") => Ok(Expr::call(at, Operation::List, self.list("]", Self::expression)?)),
            _ if self.take("-") => {
                self.deeper()?;
                match self.atom()? {
                    Expr { term: Term::Constant(Value::Integer(number)), .. } => {
                        constant(Value::Integer(-number))
                    }
                    Expr { term: Term::Constant(Value::Float(number)), .. } => {
                        constant(Value::Float(-number))
                    }
                    other => Ok(Expr::call(
                        at,
                        Operation::Arithmetic(Arithmetic::Multiply),
                        [constant(Value::Integer(-1))?, other],
                    )),
                }
            }
            _ if word == "OUT" => Err(at
                .mistake("expected a value, but found OUT")
                .remedy("an assignment reads only IN; use a second transformation")),
            _ if word != "name"
                && !word.is_empty()
                && self.rest()[word.len()..].trim_start().starts_with('(') =>
            {
                self.call(at)
            }
            _ if self.take_keyword("IN") => self.path(at, Root::Input),
            Some('`' | '@') => self.path(at, Root::Subject),
            _ if !word.is_empty() => self.path(at, Root::Subject),
            _ => Err(self.unexpected("a value")),
        }
    }

    fn call(&mut self, at: At) -> Result<Expr> {
        let name = self.name()?.text.to_uppercase();
        self.expect("(")?;
        if name == "OBJECT" {
            let (names, values): (_, Vec<_>) = self.named_values()?.into_iter().unzip();
            return Ok(Expr::call(at, Operation::Object(names), values));
        }
        let reduction = REDUCTIONS.iter().find(|it| it.0 == name).map(|it| it.1);
        let is_distinct = reduction.is_some() && self.take_keyword("DISTINCT");
        let mut arguments = self.list(")", Self::expression)?;
        let term = match (reduction, FUNCTIONS.iter().find(|it| it.0 == name), &arguments[..]) {
            (Some(reduction @ Reduction::Count), _, []) => Term::Aggregate(
                Aggregate { reduction, is_distinct },
                Expr { at, term: Term::Constant(Value::Integer(1)) }.into(),
            ),
            (Some(reduction), _, [_]) => {
                Term::Aggregate(Aggregate { reduction, is_distinct }, arguments.remove(0).into())
            }
            (Some(_), ..) => {
                return Err(at
                    .mistake(format!("{name} takes one argument"))
                    .remedy("a list of given values is written [a, b]"));
            }
            (_, Some(&(_, function, least, most)), _) if (least..=most).contains(&arguments.len()) => {
                Term::Call(Operation::Function(function), arguments)
            }
            (_, Some(_), _) => {
                return Err(at.mistake(format!("{name} does not take {} arguments", arguments.len())));
            }
            _ if name == "PARAM" => Term::Constant(Value::String(self.parameter(&arguments, at)?)),
            _ if let Some(&(_, algorithm)) = ALGORITHMS.iter().find(|it| it.0 == name) => {
                analysis(algorithm, &arguments, at)?
            }
            (.., []) if name == "NUMVERTICES" => Term::NumVertices(None),
            (.., [label])
                if name == "NUMVERTICES"
                    && let Some(label) = label.as_text() =>
            {
                Term::NumVertices(Some(label.to_owned()))
            }
            _ if name == "NUMVERTICES" => {
                return Err(at.mistake("NumVertices takes nothing, or a label in quotes"));
            }
            _ if name == "EDGE" => {
                return Err(at
                    .mistake("EDGE needs a condition that names the vertex at its far end")
                    .remedy("write OUT._>e?(condition) <- EDGE('label')"));
            }
            _ => {
                let names = REDUCTIONS
                    .iter()
                    .map(|it| it.0)
                    .chain(FUNCTIONS.iter().map(|it| it.0))
                    .chain(ALGORITHMS.iter().map(|it| it.0))
                    .chain(["OBJECT", "NUMVERTICES", "PARAM"]);
                let remedy = match close_match(&name, names) {
                    Some(meant) => format!("did you mean {meant}?"),
                    None => "docs/notaql.md lists the functions".to_owned(),
                };
                return Err(at.mistake(format!("there is no function {name}")).remedy(remedy));
            }
        };
        Ok(Expr { at, term })
    }

    /// The text that `PARAM('name')` or `PARAM('name', 'default')` stands for.
    fn parameter(&mut self, arguments: &[Expr], at: At) -> Result<String> {
        let texts: Option<Vec<_>> = arguments.iter().map(Expr::as_text).collect();
        let Some([name, default @ ..]) = texts.as_deref().filter(|it| it.len() <= 2) else {
            return Err(at.mistake("PARAM takes a name in quotes, and perhaps a default in quotes"));
        };
        self.named_parameters.insert((*name).to_owned());
        let value = self.parameters.get(*name).map(String::as_str).or(default.first().copied());
        value.map(str::to_owned).ok_or_else(|| {
            at.mistake(format!("the parameter {name} is not set")).remedy(format!("add --set {name}=VALUE"))
        })
    }
}

fn analysis(algorithm: Algorithm, arguments: &[Expr], at: At) -> Result<Term> {
    let names = |place: usize| {
        let text = arguments.get(place).map_or(Some(""), Expr::as_text).filter(|_| arguments.len() <= 2)?;
        Some(text.split(',').map(str::trim).filter(|it| !it.is_empty()).map(str::to_owned).collect())
    };
    let (labels, edge_types) = names(0).zip(names(1)).ok_or_else(|| {
        at.mistake("this takes the labels and the edge types, each as one text")
            .remedy("write them as in ('Person,Company', 'OWNS')")
    })?;
    let vertex =
        Expr { at, term: Term::Path(Path { root: Root::Input, segments: vec![(at, Segment::Node)] }) };
    Ok(Term::Call(Operation::Analysis(Analysis { algorithm, labels, edge_types }), vec![vertex]))
}
