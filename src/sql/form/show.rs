//! The relational form as an outline, for `--explain`.

use std::collections::HashMap;

use heck::ToSnakeCase;

use super::{
    Aggregate, Column, ColumnId, Definition, Operation, Part, Product, Query, Scalar, Scan, SortKey, Source,
    Term, Want, WindowFunction,
};
use crate::value::Value;

/// Knows the table that each column is of.
#[derive(Default)]
pub struct Show(HashMap<ColumnId, String>);

impl Show {
    pub fn for_columns_of(query: &mut Query) -> Self {
        let mut aliases = HashMap::new();
        let mut add = |scan: &Scan| aliases.extend(scan.columns.iter().map(|it| (it.id, scan.alias.clone())));
        Part::Query(query).each(&mut |part| match part {
            Part::Source(Source::Table(scan)) => add(scan),
            Part::Source(Source::Path(path)) => add(&path.last),
            _ => {}
        });
        Self(aliases)
    }

    pub fn query(&self, query: &Query) -> String {
        let definitions = |all: &[Definition]| list(all, |it| self.definition(it));
        let mut lines = Vec::from_iter(query.shared.iter().map(|it| format!("once {}", self.definition(it))));
        lines.extend(self.product(&query.from));
        if let Some(grouping) = &query.grouping {
            lines.extend(
                (!grouping.keys.is_empty()).then(|| format!("group by {}", definitions(&grouping.keys))),
            );
            let aggregate =
                |(column, it): &(Column, _)| format!("aggregate {} as {}", self.aggregate(it), column.name);
            lines.extend(grouping.aggregates.iter().map(aggregate));
        }
        lines.extend(query.having.iter().map(|it| format!("keep {}", self.scalar(it))));
        for window in &query.windows {
            let call = |(column, function): &(Column, WindowFunction)| match function {
                WindowFunction::Aggregate(it, _) => self.aggregate(it),
                _ => column.name.to_string(),
            };
            let (partition, order) =
                (list(&window.partition, |it| self.scalar(it)), self.order(&window.order));
            lines.push(format!(
                "window {} for each ({partition}) in order ({order})",
                list(&window.calls, call)
            ));
        }
        lines.extend(query.expansion.iter().map(|it| format!("items of {}", self.definition(it))));
        lines.push(format!(
            "give {}{}",
            if query.distinct { "distinct " } else { "" },
            definitions(&query.outputs)
        ));
        lines.extend((!query.order.is_empty()).then(|| format!("sort by {}", self.order(&query.order))));
        lines.extend((query.offset > 0).then(|| format!("skip {}", query.offset)));
        lines.extend(query.limit.map(|limit| format!("take {limit}")));
        lines.join("\n")
    }

    fn product(&self, product: &Product) -> Vec<String> {
        let source = |source: &Source| match source {
            Source::Table(scan) => format!("table {} as {}", scan.table.name, scan.alias),
            Source::Derived(query) => nested("rows of", &self.query(query)),
            Source::Optional(product) => nested("optionally", &self.product(product).join("\n")),
            Source::Union(_, branches) => {
                let branches = Vec::from_iter(branches.iter().map(|it| nested("branch", &self.query(it))));
                nested("union", &branches.join("\n"))
            }
            Source::Items(items) => format!("items of {}", self.definition(items)),
            Source::Records(columns, it) => {
                format!("rows ({}) of {}", list(columns, |it| it.name.to_string()), self.scalar(it))
            }
            Source::Path(path) => {
                format!("path in {} along {}", path.last.table.name, path.way.relationship_type)
            }
        };
        let conditions = product.conditions.iter().map(|it| format!("keep {}", self.scalar(it)));
        product.sources.iter().map(source).chain(conditions).collect()
    }

    fn definition(&self, Definition { column, value }: &Definition) -> String {
        match value.as_column() {
            Some(it) if it.name == column.name => self.scalar(value),
            _ => format!("{} as {}", self.scalar(value), column.name),
        }
    }

    fn aggregate(&self, it: &Aggregate) -> String {
        let argument = it.argument.as_ref().map_or("*".to_owned(), |it| self.scalar(it));
        let filter = it.filter.as_ref().map(|it| format!(" where {}", self.scalar(it))).unwrap_or_default();
        format!("{}({}{argument}{filter})", word(&it.function), if it.distinct { "distinct " } else { "" })
    }

    fn order(&self, keys: &[SortKey]) -> String {
        list(keys, |it| self.scalar(&it.value) + if it.descending { " descending" } else { "" })
    }

    pub fn scalar(&self, scalar: &Scalar) -> String {
        let (operation, arguments) = match &scalar.bare().term {
            Term::Column(it) => {
                return self.0.get(&it.id).map_or(it.name.to_string(), |of| format!("{of}.{}", it.name));
            }
            Term::Constant(it @ (Value::Null | Value::Boolean(_) | Value::Integer(_) | Value::Float(_))) => {
                return it.to_text();
            }
            Term::Constant(it) => return format!("{:?}", it.to_text()),
            Term::Subquery(want, query) => {
                let opening =
                    if *want == Want::Existence { "exists (".to_owned() } else { word(want) + " of (" };
                return nested(&opening, &self.query(query)) + ")";
            }
            Term::Iteration(it) => {
                return format!("{}, then repeatedly {}", self.scalar(&it.first), self.scalar(&it.next));
            }
            Term::Call(operation, arguments) => {
                (operation, Vec::from_iter(arguments.iter().map(|it| self.scalar(it))))
            }
        };
        let name = match operation {
            Operation::Compare(it) => return arguments.join(&format!(" {} ", it.sign())),
            Operation::Arithmetic(it) => return format!("({})", arguments.join(&format!(" {} ", it.sign()))),
            Operation::Any(it) => return arguments.join(&format!(" {} any ", it.sign())),
            Operation::Cast => format!("{}", scalar.kind),
            Operation::Record(_) => "record".to_owned(),
            Operation::Function(it) => word(it),
            other => word(other),
        };
        format!("{name}({})", arguments.join(", "))
    }
}

fn word(it: &impl std::fmt::Debug) -> String {
    format!("{it:?}").to_snake_case()
}

fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    Vec::from_iter(items.iter().map(show)).join(", ")
}

fn nested(heading: &str, body: &str) -> String {
    format!("{heading}\n{body}").replace('\n', "\n  ")
}
