//! INSERT and UPDATE. A table is only changed where the graph can end up as a load of the changed source would.

use sqlparser::ast::{
    self, AssignmentTarget, Expr, ObjectName, SetExpr, TableFactor, TableObject, TableWithJoins,
    UpdateTableFromKind,
};

use super::names::{Names, folded, last_name, path};
use super::{Scope, place};
use crate::plan::{ColumnPlan, Content, PartPlan, PropertyName, Shape};
use crate::schema::Table;
use crate::sql::catalog::Place;
use crate::sql::form::{
    Action, Change, Digits, Function, Operation, Product, Query, Scalar, Scan, Source, Term, Type,
};
use crate::sql::parse::Tokens;
use crate::sql::refusal::{Position, Result};
use crate::value::{Value, ValueType};

/// The table that a statement changes.
pub struct Target<'a> {
    pub table: &'a Table,
    pub part: &'a PartPlan,
    pub scan: Scan,
    pub names: Names,
}

impl Scope<'_> {
    pub fn insert(&self, insert: &ast::Insert) -> Result<(Query, Change)> {
        let at = Position::from(insert.insert_token.0.span.start);
        let (TableObject::TableName(name), None, None, None) =
            (&insert.table, &insert.on, &insert.returning, &insert.overriding)
        else {
            return Err(at.refuse("ON CONFLICT, RETURNING and OVERRIDING"));
        };
        let table = self.table(name)?;
        let (scan, names) = self.scan(table, None, true, at)?;
        let target = Target { table, part: self.changeable(table, at)?, scan, names };
        if target.part.key.is_none() {
            return Err(at.refuse(format!("INSERT into {}, which has no primary key", table.name)));
        }
        let listed = insert.columns.iter().map(|it| target.column(it, at)).collect::<Result<Vec<_>>>()?;
        let listed = if listed.is_empty() { (0..table.columns.len()).collect() } else { listed };
        let columns =
            Vec::from_iter((0..table.columns.len()).filter(|&it| target.scan.storage.places[it].is_some()));
        let position = |column| listed.iter().position(|&it| it == column);
        let row = |cells: &[Expr]| -> Result<Vec<Scalar>> {
            columns
                .iter()
                .map(|&it| self.assigned(&target, it, position(it).and_then(|it| cells.get(it))))
                .collect()
        };
        let mut query = match insert.source.as_deref() {
            None => self.values([row(&[])].into_iter())?,
            Some(ast::Query {
                body, with: None, order_by: None, limit_clause: None, fetch: None, ..
            }) if let SetExpr::Values(values) = &**body => {
                self.values(values.rows.iter().map(|it| row(&it.content)))?
            }
            Some(source) => {
                let query = self.query(source)?;
                let mut query = if query.distinct { self.wrapped(self.finished(query)?) } else { query };
                query.order = query.spelled_order();
                let value = |&column: &usize| match position(column).and_then(|it| query.outputs.get(it)) {
                    Some(output) => self.stored(&target, column, output.value.clone()),
                    None => self.assigned(&target, column, None),
                };
                query.outputs = columns
                    .iter()
                    .map(|it| Ok(self.ids.define("value", value(it)?)))
                    .collect::<Result<_>>()?;
                query
            }
        };
        query
            .outputs
            .iter_mut()
            .zip(&columns)
            .for_each(|(output, &it)| output.column.name = table.columns[it].name.as_str().into());
        let places = columns.iter().filter_map(|&it| target.scan.storage.places[it].clone()).collect();
        let action = Action::Insert { name: table.name.name.clone(), key: target.key_properties() };
        Ok((
            Query { at, ..query },
            Change { action, shape: target.part.shape.clone(), places, cleared: Vec::new() },
        ))
    }

    pub fn update(&self, update: &ast::Update) -> Result<(Query, Change)> {
        let at = Position::from(update.update_token.0.span.start);
        if update.returning.is_some() {
            return Err(at.refuse("RETURNING"));
        }
        let others = match &update.from {
            Some(UpdateTableFromKind::AfterSet(tables) | UpdateTableFromKind::BeforeSet(tables)) => {
                &tables[..]
            }
            None => &[],
        };
        let target = self.target(&update.table, at)?;
        if target.part.key.is_none() {
            return Err(at.refuse(format!("UPDATE of {}, which has no primary key", target.table.name)));
        }
        let (from, names) = self.chosen(&target, others, update.selection.as_ref())?;
        let (scope, mut outputs, mut places, mut cleared) =
            (self.within(names), Vec::new(), Vec::new(), Vec::new());
        for assignment in &update.assignments {
            let at = place(assignment);
            let AssignmentTarget::ColumnName(name) = &assignment.target else {
                return Err(at.refuse("SET of several columns at once"));
            };
            let column = target.column(name, at)?;
            let Some(own) = target.scan.storage.places[column].clone() else { continue };
            if !matches!(&own, Place::Property(name) if self.may_change(target.part, name)) {
                return Err(at
                    .refuse(format!(
                        "an UPDATE of {name}, by which the graph's relationships or nodes are found"
                    ))
                    .remedy("delete the row, and insert it with the new value"));
            }
            outputs.push(
                self.ids.define(&last_name(name), scope.assigned(&target, column, Some(&assignment.value))?),
            );
            places.push(own);
            cleared.extend(target.scan.storage.exact[column].clone());
        }
        let change = Change {
            action: Action::Update(target.scan.id),
            shape: target.part.shape.clone(),
            places,
            cleared,
        };
        Ok((Query { from, outputs, at, ..Query::default() }, change))
    }

    fn may_change(&self, part: &PartPlan, name: &PropertyName) -> bool {
        let is_an_end = matches!(&part.shape, Shape::Relationship(join) if join.ends.iter().any(|it| it.properties.contains(name)));
        let mut references = self.catalog.locator.plan.referrers().map(|it| it.1.reference());
        !is_an_end && !references.any(|it| it.is_to(&part.name) && it.parent_properties.contains(name))
    }

    pub fn target(&self, item: &TableWithJoins, at: Position) -> Result<Target<'_>> {
        let TableFactor::Table { name, alias, inheritance, .. } = &item.relation else {
            return Err(at.refuse("a write to anything but a table"));
        };
        let table = self.table(name)?;
        if inheritance != &Some(ast::TableInheritance::Only { parenthesized: false })
            && !self.catalog.heirs(table, at)?.is_empty()
        {
            return Err(at
                .refuse(format!("a write to {}, which other tables inherit from", table.name))
                .remedy("write ONLY"));
        }
        let (scan, names) = self.scan(table, alias.as_ref(), true, at)?;
        Ok(Target { table, part: self.changeable(table, at)?, scan, names })
    }

    /// The target's rows that the statement is for.
    pub fn chosen(
        &self,
        target: &Target,
        others: &[TableWithJoins],
        condition: Option<&Expr>,
    ) -> Result<(Product, Names)> {
        let (mut from, names) =
            self.tables_after((Source::Table(target.scan.clone()).into(), target.names.clone()), others)?;
        from.conditions.extend(self.within(names.clone()).conditions(condition)?);
        Ok((from, names))
    }

    pub fn changeable(&self, table: &Table, at: Position) -> Result<&PartPlan> {
        let refusal = |reason: &str| Err(at.refuse(format!("a write to {}, as {reason}", table.name)));
        let [part] = self.catalog.locator.plan.parts(&table.name) else {
            return refusal("each of its rows becomes several nodes or relationships");
        };
        let is_derived = |content: &Content| {
            matches!(content, Content::Comparable(..) | Content::Field(..) | Content::Label(_))
        };
        let is_as_stored = |it: &ColumnPlan| it.is_plain() && it.codec.value_type != ValueType::GeoPoint;
        match self.catalog.storages(table, &[], at)?.len() {
            _ if self.catalog.semantics.table(table.oid).is_some_and(|it| it.has_triggers) => {
                refusal("it has triggers or rules, which a graph would not run")
            }
            _ if table.columns.iter().any(|it| it.generated) => refusal("it has a generated column"),
            _ if part.properties.iter().any(|it| is_derived(&it.content))
                || !part.columns.iter().all(is_as_stored)
                || part.shared_values().next().is_some() =>
            {
                refusal("the graph has properties that are derived from its columns")
            }
            _ if part.references().any(|it| self.catalog.enforced(table, it.reference()).is_none()) => {
                refusal("one of its references may lack a parent")
            }
            1 if part.selection.takes_all()
                && !matches!(part.shape, Shape::Embedded(_))
                && self.catalog.locator.holders(table).len() == 1 =>
            {
                Ok(part)
            }
            _ => refusal("its rows are filtered, merged with others or not all stored alike"),
        }
    }

    /// The column's default, unless there is a value.
    fn assigned(&self, target: &Target, column: usize, value: Option<&Expr>) -> Result<Scalar> {
        let is_default = |it: &&Expr| matches!(it, Expr::Identifier(name) if name.quote_style.is_none() && folded(name) == "default");
        if let Some(value) = value.filter(|it| !is_default(it)) {
            return self.stored(target, column, self.scalar(value)?);
        }
        let (own, at) = (&target.table.columns[column], target.scan.at);
        let value = match self.catalog.column_semantics(target.table, own).and_then(|it| it.default.as_ref())
        {
            Some(sql) => Tokens::of(sql)
                .and_then(Tokens::expression)
                .and_then(|it| self.scalar(&it))
                .map_err(|_| {
                    at.refuse(format!("the default of {}, {sql}", own.name)).remedy("give the column a value")
                })?,
            None => Scalar::null(Type::Unknown),
        };
        self.stored(target, column, Scalar { at, ..value })
    }

    /// As a load would store it.
    fn stored(&self, target: &Target, column: usize, value: Scalar) -> Result<Scalar> {
        let (own, kind, at) = (&target.table.columns[column], &target.scan.columns[column].kind, value.at);
        let type_name =
            self.catalog.column_semantics(target.table, own).map_or(&own.type_name, |it| &it.type_name);
        let modifier = Type::named(type_name).and_then(|it| it.1.first().copied());
        let length = modifier.filter(|_| kind.is_text());
        let literal = match (value.as_constant(), &value.kind) {
            (Some(Value::Null), _) if own.not_null => {
                return Err(at.refuse(format!("NULL for {}, which is NOT NULL", own.name)));
            }
            (Some(Value::Null), _) => return Ok(Scalar::null(kind.clone())),
            (Some(Value::String(text)), _) => {
                Some((text.trim_end_matches(' ').chars().count(), super::convert::sql_string(text)))
            }
            (
                Some(it @ (Value::Integer(_) | Value::Float(_))),
                Type::Integer | Type::BigInt | Type::Numeric(_),
            ) if kind.is_number() => Some((0, it.to_text())),
            (Some(it), own) if has_seconds(own) && own == kind => {
                it.to_postgres().map(|text| (0, super::convert::sql_string(&text)))
            }
            _ => None,
        };
        let codec = target.part.columns.iter().find(|it| it.number == own.number).map(|it| &it.codec);
        if let (Some((count, literal)), Some(codec)) = (literal, codec) {
            let text = self
                .catalog
                .servers
                .evaluate(&format!("CAST({literal} AS {})", own.type_name), at)?
                .unwrap_or_default();
            let stored = codec.decode(text.as_bytes());
            let is_exact =
                codec.exact(text.as_bytes()).is_none() && crate::neo4j::script::has_literal(&stored);
            return match length {
                Some(length) if count > length as usize => {
                    Err(at.refuse(format!("a value that is too long for {type_name}")))
                }
                _ if is_exact => Ok(Scalar::constant(stored, kind.clone())),
                _ => Err(
                    at.refuse(format!("this value for {}, which a property cannot hold as it is", own.name))
                ),
            };
        }
        let is_rough = *kind == Type::Real
            || (*kind == Type::Numeric(Digits::Stored)
                && value.kind.digits().and_then(Digits::scale).is_none());
        // Neo4j's clock counts milliseconds.
        let places = if is_now(&value) { 3 } else { 6 };
        let needs_rounding =
            has_seconds(kind) && value.kind != Type::Date && modifier.is_some_and(|it| it < places);
        if needs_rounding || (is_rough && value.as_column().is_none_or(|it| it.kind != *kind)) {
            return Err(at.refuse(format!(
                "a computed value for {}, as its last digits would not be PostgreSQL's",
                own.name
            )));
        }
        let value = self.convert(value, kind)?;
        let value = if matches!(kind, Type::Numeric(_)) {
            Scalar::call(Operation::Cast, [value], Type::Double)
        } else {
            value
        };
        let (kind, limit) =
            (value.kind.clone(), length.map_or(Scalar::null(Type::Integer), |it| Scalar::integer(it.into())));
        let arguments = [value, Scalar::boolean(own.not_null), limit, Scalar::text(&own.name)];
        Ok(Scalar::function(Function::Admissible, arguments, kind))
    }
}

fn has_seconds(kind: &Type) -> bool {
    matches!(kind, Type::Time | Type::Timestamp | Type::TimestampTz | Type::Interval)
}

fn is_now(value: &Scalar) -> bool {
    match &value.term {
        Term::Call(Operation::ToLocal(_), moment) => is_now(&moment[0]),
        term => matches!(term, Term::Call(Operation::Function(Function::Now), _)),
    }
}

impl Target<'_> {
    fn column(&self, name: &ObjectName, at: Position) -> Result<usize> {
        // A longer one names a field of a column.
        let path = path(name);
        self.table
            .columns
            .iter()
            .position(|it| path == [it.name.as_str()])
            .ok_or_else(|| at.refuse(format!("a write to the column {name}")))
    }

    /// Those that the row itself has.
    fn key_properties(&self) -> Vec<PropertyName> {
        let key = self.part.key_names().unwrap_or_default();
        let places =
            self.table.columns.iter().zip(&self.scan.storage.places).filter(|it| key.contains(&it.0.name));
        places
            .filter_map(|it| if let Some(Place::Property(name)) = it.1 { Some(name.clone()) } else { None })
            .collect()
    }
}
