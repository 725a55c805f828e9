//! Names of tables and columns, and what they stand for.

use sqlparser::ast::{
    AccessExpr, Expr, Ident, ObjectName, SelectItem, SetExpr, TableAlias, TrimWhereField, TypedString,
};

use super::{Scope, place, quoted};
use crate::sql::form::{Column, Scalar, Type};
use crate::sql::refusal::{Position, Result};

/// PostgreSQL cuts longer ones.
const NAME_BYTES: usize = 63;
/// sqlparser takes them for names.
const BARE_FUNCTIONS: [&str; 3] = ["current_role", "current_schema", "system_user"];

/// What a FROM gives.
#[derive(Clone, Default)]
pub struct Names {
    pub relations: Vec<Relation>,
    /// As `*` lists them.
    pub columns: Vec<Named>,
}

#[derive(Clone)]
pub struct Relation {
    pub schema: Option<String>,
    pub name: String,
    pub columns: Vec<Named>,
}

#[derive(Clone)]
pub struct Named {
    pub name: String,
    pub value: Scalar,
}

impl Names {
    pub fn of(name: &str, columns: &[Column]) -> Self {
        let columns =
            Vec::from_iter(columns.iter().map(|it| Named { name: it.name.to_string(), value: it.into() }));
        Self {
            relations: vec![Relation { schema: None, name: name.to_owned(), columns: columns.clone() }],
            columns,
        }
    }

    pub fn aliased(mut self, alias: Option<&TableAlias>) -> Self {
        let Some(alias) = alias else { return self };
        for (column, new) in self.columns.iter_mut().zip(&alias.columns) {
            column.name = folded(&new.name);
        }
        let relation = Relation { schema: None, name: folded(&alias.name), columns: self.columns.clone() };
        Self { relations: vec![relation], ..self }
    }

    pub fn and(&self, other: &Self) -> Self {
        Self {
            relations: [&self.relations[..], &other.relations].concat(),
            columns: [&self.columns[..], &other.columns].concat(),
        }
    }

    pub fn column(&self, name: &str) -> Option<&Scalar> {
        self.columns.iter().find(|it| it.name == name).map(|it| &it.value)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Scalar> {
        let qualified = self.relations.iter_mut().flat_map(|it| &mut it.columns);
        qualified.chain(&mut self.columns).map(|it| &mut it.value)
    }
}

impl Scope<'_> {
    pub fn relation(&self, path: &[String]) -> Option<&Relation> {
        let is_it = |it: &&Relation| match path {
            [.., schema, name] => it.name == *name && it.schema.as_ref() == Some(schema),
            _ => path.last() == Some(&it.name),
        };
        self.levels().find_map(|level| level.names.relations.iter().find(is_it))
    }

    pub fn column(&self, path: &[Ident], at: Position) -> Result<Scalar> {
        if let [name @ Ident { quote_style: None, .. }] = path
            && BARE_FUNCTIONS.contains(&folded(name).as_str())
        {
            return Err(at
                .refuse(format!("the function {name}"))
                .remedy("if it is a column, quote its name"));
        }
        let path = Vec::from_iter(path.iter().map(folded));
        let found = match path.split_last() {
            Some((name, [])) => self.levels().find_map(|level| level.names.column(name)),
            Some((name, table)) => self
                .relation(table)
                .and_then(|it| it.columns.iter().find(|it| it.name == *name))
                .map(|it| &it.value),
            None => None,
        };
        let refusal =
            || at.refuse(format!("{}, which is not a column that the graph has", quoted(&path.join("."))));
        found.cloned().ok_or_else(refusal)
    }
}

pub fn folded(name: &Ident) -> String {
    let whole = if name.quote_style.is_some() { name.value.clone() } else { name.value.to_ascii_lowercase() };
    whole[..whole.floor_char_boundary(NAME_BYTES)].to_owned()
}

pub fn path(name: &ObjectName) -> Vec<String> {
    name.0.iter().filter_map(|it| it.as_ident()).map(folded).collect()
}

pub fn last_name(name: &ObjectName) -> String {
    path(name).pop().unwrap_or_default()
}

/// sqlparser takes the operator ISNULL for one.
pub fn alias(name: &Ident) -> Result<String> {
    match name.quote_style.is_none() && folded(name) == "isnull" {
        true => Err(Position::from(name.span.start)
            .refuse(quoted(name))
            .remedy("write IS NULL, or quote the name")),
        false => Ok(folded(name)),
    }
}

/// The name that PostgreSQL gives a column which has no alias.
pub fn heading(expression: &Expr) -> String {
    strong_heading(expression).unwrap_or_else(|| match expression {
        Expr::Nested(inner) => heading(inner),
        Expr::Case { .. } => "case".to_owned(),
        Expr::Cast { data_type, .. } | Expr::TypedString(TypedString { data_type, .. }) => {
            type_heading(&data_type.to_string().to_lowercase())
        }
        Expr::Interval(_) => "interval".to_owned(),
        _ => "?column?".to_owned(),
    })
}

/// The name that `pg_type` has for the type, or for its elements.
fn type_heading(name: &str) -> String {
    let name = name.trim_end_matches("[]");
    match Type::named(name).map(|it| it.0) {
        Some(Type::Boolean) => "bool".to_owned(),
        Some(Type::Integer) if matches!(name, "smallint" | "int2") => "int2".to_owned(),
        Some(Type::Integer) => "int4".to_owned(),
        Some(Type::BigInt) => "int8".to_owned(),
        Some(Type::Real) => "float4".to_owned(),
        Some(Type::Double) => "float8".to_owned(),
        Some(kind) => kind.to_string(),
        None => name.rsplit('.').next().unwrap_or(name).to_owned(),
    }
}

fn strong_heading(expression: &Expr) -> Option<String> {
    let word = match expression {
        Expr::Identifier(name) => return Some(folded(name)),
        Expr::CompoundIdentifier(path) => return path.last().map(folded),
        Expr::CompoundFieldAccess { root, access_chain } => {
            let field =
                |it: &AccessExpr| if let AccessExpr::Dot(name) = it { strong_heading(name) } else { None };
            return access_chain.iter().rev().find_map(field).or_else(|| strong_heading(root));
        }
        Expr::Function(call) => return Some(last_name(&call.name)),
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } | Expr::Collate { expr: inner, .. } => {
            return strong_heading(inner);
        }
        Expr::Case { else_result, .. } => return strong_heading(else_result.as_ref()?),
        Expr::Subquery(query) => return first_heading(&query.body),
        Expr::Exists { negated: false, .. } => "exists",
        Expr::Array(_) => "array",
        Expr::Tuple(_) => "row",
        Expr::Extract { .. } => "extract",
        Expr::Ceil { .. } => "ceil",
        Expr::Floor { .. } => "floor",
        Expr::Position { .. } => "position",
        Expr::Substring { shorthand: true, .. } => "substr",
        Expr::Substring { .. } => "substring",
        Expr::AtTimeZone { .. } => "timezone",
        Expr::Trim { trim_where, .. } => trimming(trim_where.as_ref()),
        _ => return None,
    };
    Some(word.to_owned())
}

fn first_heading(body: &SetExpr) -> Option<String> {
    match body {
        SetExpr::Query(query) => first_heading(&query.body),
        SetExpr::SetOperation { left, .. } => first_heading(left),
        SetExpr::Select(select) => match select.projection.first()? {
            SelectItem::UnnamedExpr(expression) => Some(heading(expression)),
            SelectItem::ExprWithAlias { alias, .. } => Some(folded(alias)),
            _ => None,
        },
        _ => None,
    }
}

pub fn trimming(side: Option<&TrimWhereField>) -> &'static str {
    match side {
        Some(TrimWhereField::Leading) => "ltrim",
        Some(TrimWhereField::Trailing) => "rtrim",
        Some(TrimWhereField::Both) | None => "btrim",
    }
}

/// Of a function of PostgreSQL's own.
pub fn builtin(name: &ObjectName) -> Result<String> {
    match &path(name)[..] {
        [name] => Ok(name.clone()),
        [schema, name] if schema == "pg_catalog" => Ok(name.clone()),
        _ => Err(place(name).refuse(format!("the function {name}"))),
    }
}

pub fn unbracketed(expression: &Expr) -> &Expr {
    if let Expr::Nested(inner) = expression { unbracketed(inner) } else { expression }
}
