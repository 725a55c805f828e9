//! The fields of JSON columns that the mapping extracts. The graph has each as a property, so a scan gets a column for it.

use std::rc::Rc;

use sqlparser::ast::{BinaryOperator, Expr};

use super::names::unbracketed;
use super::{Scope, place};
use crate::plan::Content;
use crate::schema::Table;
use crate::sql::catalog::{ColumnView, Place};
use crate::sql::form::{Function, Operation, Scalar, Scan, Type};
use crate::sql::refusal::Result;
use crate::value::{Value, ValueType};

impl Scope<'_> {
    pub fn add_json_fields(&self, table: &Table, scan: &mut Scan) {
        let locator = &self.catalog.locator;
        let has_heirs = self.catalog.semantics.table(table.oid).is_some_and(|it| !it.heirs.is_empty());
        let ([part], true) = (&locator.holders(table)[..], scan.remainder.is_empty() && !has_heirs) else {
            return;
        };
        for property in &part.properties {
            let (Content::Field(_, path), Some((_, index, None))) =
                (&property.content, locator.origin(part, property))
            else {
                continue;
            };
            let kind = Type::Opaque(Rc::new(("json field".to_owned(), ValueType::Text)));
            let column = self.ids.column(property.name.as_ref(), kind.clone());
            let view = ColumnView { name: property.name.to_string(), kind, not_null: false };
            self.json_fields.borrow_mut().insert((scan.columns[index].id, path.clone()), column.clone());
            scan.columns.push(column);
            Rc::make_mut(&mut scan.table).columns.push(view);
            let storage = Rc::make_mut(&mut scan.storage);
            storage.places.push(Some(Place::Property(property.name.clone())));
            storage.exact.push(None);
        }
    }

    /// `->>` or `#>>`, after any number of `->` and `#>`.
    pub fn json_text(&self, expression: &Expr) -> Result<Scalar> {
        let (mut document, mut path, at) = (expression, Vec::new(), place(expression));
        while let Expr::BinaryOp { left, op, right } = unbracketed(document) {
            let is_last = std::ptr::eq(document, expression);
            let steps = match (op, is_last) {
                (BinaryOperator::LongArrow, true) | (BinaryOperator::Arrow, false) => self.key(right)?,
                (BinaryOperator::HashLongArrow, true) | (BinaryOperator::HashArrow, false) => {
                    self.steps(right)?
                }
                _ => break,
            };
            (document, path) = (left, [steps, path].concat());
        }
        let column = self.scalar(document)?.as_column().map(|it| it.id);
        let field = column.and_then(|it| self.json_fields.borrow().get(&(it, path.clone())).cloned());
        let field = field.ok_or_else(|| {
            at.refuse(format!(
                "the JSON field {}, which the graph does not have as a property",
                path.join(".")
            ))
            .remedy("add it to the table's `fields` in the mapping, and take it from the table itself")
        })?;
        Ok(Scalar::function(Function::JsonText, [(&field).into(), Scalar::boolean(false)], Type::Text))
    }

    /// A number in the mapping's path is an array's index and an object's key alike, as only `#>` has it.
    fn key(&self, key: &Expr) -> Result<Vec<String>> {
        match self.scalar(key)?.as_text() {
            Some(name) if name.parse::<usize>().is_err() => Ok(vec![name.to_owned()]),
            _ => Err(place(key)
                .refuse("this key of a JSON value")
                .remedy("write a constant; for a number, use #>> '{0}'")),
        }
    }

    fn steps(&self, path: &Expr) -> Result<Vec<String>> {
        // The mapping does not count from an array's end.
        let step = |it: &Value| match it {
            Value::String(step) if !step.starts_with(['-', ' ']) => Some(step.clone()),
            _ => None,
        };
        let steps = match self.convert(self.scalar(path)?, &Type::Array(Type::Text.into()))?.as_constant() {
            Some(Value::List(steps)) => steps.iter().map(step).collect(),
            _ => None,
        };
        steps.ok_or_else(|| place(path).refuse("this path into a JSON value").remedy("write it like '{a,b}'"))
    }
}

/// A field's text that is about to become a number need not have the digits that the source would print.
pub fn as_number_text(value: Scalar) -> Scalar {
    match value.arguments_of(&Operation::Function(Function::JsonText)) {
        Some([field, _]) => {
            Scalar::function(Function::JsonText, [field.clone(), Scalar::boolean(true)], Type::Text)
        }
        _ => value,
    }
}
