//! A query's clauses, in the order in which they take effect.

use super::code::{Code, clause, listed};
use super::variables::Variable;
use super::{Clauses, Writer};
use crate::sql::form::{AggregateFunction, Column, Definition, Grouping, Query, SortKey};
use crate::sql::refusal::Result;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// The statement's own RETURN.
    Answer,
    Return,
    With,
}

/// The last clause, and whether each of its values can be NULL.
type Projection = (Clauses, Vec<bool>);

impl Writer<'_> {
    /// Afterwards, its outputs are bound to the `names`.
    pub(super) fn query(&mut self, query: &Query, ending: Ending, names: &[Variable]) -> Result<Clauses> {
        let wishes = || {
            query
                .outputs
                .iter()
                .zip(names)
                .filter_map(|(output, name)| Some((output.value.as_column()?, name)))
        };
        wishes().for_each(|(column, name)| self.variables.wish(column, name));
        let (clauses, nullable) = match query.as_union() {
            Some(branches) if ending != Ending::With && !self.is_in_expression => {
                (self.union(branches, query.distinct, names)?, vec![true; names.len()])
            }
            _ => self.scoped(|it| it.steps(query, ending, names))?,
        };
        wishes().for_each(|(column, _)| _ = self.variables.withdraw_wish(column));
        self.bind_outputs(query, names, &nullable);
        Ok(clauses)
    }

    pub(super) fn union(
        &mut self,
        branches: &[Query],
        distinct: bool,
        names: &[Variable],
    ) -> Result<Clauses> {
        let (mut clauses, filler) = (Vec::new(), [self.variables.reserve("one")]);
        for branch in branches {
            clauses.extend(
                (!clauses.is_empty()).then(|| if distinct { "UNION" } else { "UNION ALL" }.to_owned()),
            );
            // A union within it needs a CALL.
            let outer = std::mem::replace(&mut self.is_in_expression, branch.as_union().is_some());
            clauses.extend(self.query(
                branch,
                Ending::Return,
                if names.is_empty() { &filler } else { names },
            )?);
            self.is_in_expression = outer;
        }
        Ok(clauses)
    }

    pub(super) fn shared(&mut self, query: &Query) -> Result<Clauses> {
        let mut clauses = Vec::new();
        for Definition { column, value } in &query.shared {
            let (value, all) = (self.scalar(value)?, if clauses.is_empty() { "" } else { "*, " });
            let own = match self.just_lifted(&value) {
                Some(variable) => {
                    self.bind(column, &variable, value);
                    None
                }
                None => Some(format!("WITH {all}{}", self.define(column, &value).1)),
            };
            self.emit(&mut clauses, own);
        }
        Ok(clauses)
    }

    fn steps(&mut self, query: &Query, ending: Ending, names: &[Variable]) -> Result<Projection> {
        let mut clauses = self.shared(query)?;
        match &query.grouping {
            Some(grouping) if self.groups_at_the_end(query, grouping, ending) => {
                clauses.extend(self.product(&query.from, query.shared.is_empty())?.0);
                let values = self.grouped_outputs(query, grouping, ending == Ending::Answer)?;
                let distinct = query.distinct || grouping.aggregates.is_empty();
                return self.project(clauses, query, (&values, distinct), (ending, names));
            }
            Some(grouping) => clauses.extend(self.grouped(query, grouping)?),
            None => clauses.extend(self.product(&query.from, query.shared.is_empty())?.0),
        }
        let having = self.scalars(&query.having)?;
        self.keep(&mut clauses, &having);
        for (index, window) in query.windows.iter().enumerate() {
            self.bound.truncate(self.outer_tables);
            clauses.extend(self.window(window, &carried_through(query, index))?);
        }
        if let Some(expansion) = &query.expansion {
            let unwind = self.unwind(expansion)?.1;
            self.emit(&mut clauses, [unwind]);
        }
        let values = self.scalars(query.outputs.iter().map(|it| &it.value))?;
        self.project(clauses, query, (&values, query.distinct), (ending, names))
    }

    /// Whether the last clause can do the grouping too.
    fn groups_at_the_end(&self, query: &Query, grouping: &Grouping, ending: Ending) -> bool {
        let own = Vec::from_iter(grouping.columns().iter().map(|it| Some(it.id)));
        let shown = Vec::from_iter(query.outputs.iter().map(|it| it.value.as_column().map(|it| it.id)));
        !own.is_empty()
            && own.iter().all(|it| shown.contains(it))
            && shown.iter().all(|it| own.contains(it))
            && query.having.is_empty()
            && query.windows.is_empty()
            && query.expansion.is_none()
            && grouping.aggregates.iter().all(|it| !it.1.gathers())
            && key_beyond_outputs(query).is_none()
            && !(self.is_in_expression && ending == Ending::With && grouping.keys.is_empty())
    }

    fn grouped_outputs(
        &mut self,
        query: &Query,
        grouping: &Grouping,
        is_only_shown: bool,
    ) -> Result<Vec<Code>> {
        let mut values = Vec::new();
        for id in query.outputs.iter().filter_map(|it| it.value.as_column()).map(|it| it.id) {
            for key in grouping.keys.iter().filter(|it| it.column.id == id) {
                values.push(self.scalar(&key.value)?);
            }
            for (column, aggregate) in grouping.aggregates.iter().filter(|it| it.0.id == id) {
                values.push(match aggregate.function {
                    AggregateFunction::Average if is_only_shown => self.plain_average(aggregate)?,
                    _ => self.aggregate(aggregate, &column.kind, !grouping.keys.is_empty())?,
                });
            }
        }
        Ok(values)
    }

    /// To hand a variable through an aggregation would make it a key, and with a key no rows give no group.
    fn grouped(&mut self, query: &Query, grouping: &Grouping) -> Result<Clauses> {
        let needs = query.clone().late_needs();
        let keeps_variables = query.shared.iter().any(|it| needs.contains(&it.column.id))
            || (self.is_in_expression && grouping.keys.is_empty());
        let write = |writer: &mut Self, keyword| {
            let mut clauses = writer.product(&query.from, keeps_variables || query.shared.is_empty())?.0;
            let grouping = writer.grouping(grouping, keyword)?;
            writer.emit(&mut clauses, [grouping]);
            writer.bound.truncate(writer.outer_tables);
            Ok(clauses)
        };
        if keeps_variables { Ok(vec![self.call(|it| write(it, "RETURN"))?]) } else { write(self, "WITH") }
    }

    fn grouping(&mut self, Grouping { keys, aggregates }: &Grouping, keyword: &str) -> Result<String> {
        let mut items = Vec::new();
        for key in keys {
            let value = self.scalar(&key.value)?;
            items.push(self.define(&key.column, &value).1);
        }
        for (column, aggregate) in aggregates {
            items.push(self.define_aggregate(column, aggregate, !keys.is_empty())?);
        }
        if items.is_empty() {
            self.aggregations += 1;
            items.push(format!("count(*) AS {}", self.variables.fresh("rows")));
        }
        let distinct = if aggregates.is_empty() && !keys.is_empty() { " DISTINCT" } else { "" };
        Ok(clause(&format!("{keyword}{distinct}"), &items, ", "))
    }

    pub(super) fn project(
        &mut self,
        mut clauses: Clauses,
        query: &Query,
        (values, distinct): (&[Code], bool),
        (ending, names): (Ending, &[Variable]),
    ) -> Result<Projection> {
        let mut items = Vec::from_iter(values.iter().zip(names).map(|(value, name)| value.named(name)));
        if items.is_empty() {
            items.push(format!(
                "1 AS {}",
                names.first().cloned().unwrap_or_else(|| self.variables.reserve("one"))
            ));
        }
        let keyword = if ending == Ending::With { "WITH" } else { "RETURN" };
        if let Some(key) = key_beyond_outputs(query).filter(|_| distinct) {
            return Err(key
                .value
                .at
                .refuse("this sort key beside DISTINCT")
                .remedy("sort by the column's name or number"));
        }
        // These may be lifted to before the outputs are there.
        let mut early = Vec::new();
        for key in &query.order {
            early.push(key.value.has_subquery().then(|| self.scalar(&key.value)).transpose()?);
        }
        self.emit(
            &mut clauses,
            [clause(&format!("{keyword}{}", if distinct { " DISTINCT" } else { "" }), &items, ", ")],
        );
        let nullable = Vec::from_iter(values.iter().map(|it| it.is_nullable));
        self.bind_outputs(query, names, &nullable);
        let keys = query
            .order
            .iter()
            .zip(early)
            .map(|(key, early)| early.map_or_else(|| self.scalar(&key.value), Ok));
        let keys: Vec<Code> = keys.collect::<Result<_>>()?;
        clauses.extend(sorting(&query.order, &keys));
        clauses.extend((query.offset > 0).then(|| format!("SKIP {}", query.offset.min(MOST_ROWS))));
        clauses.extend(query.limit.map(|it| format!("LIMIT {}", it.min(MOST_ROWS))));
        Ok((clauses, nullable))
    }

    fn bind_outputs(&mut self, query: &Query, names: &[Variable], nullable: &[bool]) {
        for ((output, name), &is_nullable) in query.outputs.iter().zip(names).zip(nullable) {
            self.variables.declare(name);
            self.bind(&output.column, name, Code::atom(name).nullable(is_nullable));
        }
    }
}

/// Neo4j adds the two, and wants the sum to be one of its integers.
const MOST_ROWS: u64 = i64::MAX as u64 / 2;

/// Both languages take NULL for the greatest value.
pub fn sorting(order: &[SortKey], values: &[Code]) -> Option<String> {
    let mut items = Vec::new();
    for (key, value) in order.iter().zip(values).filter(|it| it.0.value.as_constant().is_none()) {
        if value.is_nullable && key.nulls_first != key.descending {
            items.push(value.is_null(!key.nulls_first).to_string());
        }
        items.push(format!("{value}{}", if key.descending { " DESC" } else { "" }));
    }
    (!items.is_empty()).then(|| format!("ORDER BY {}", listed(items)))
}

/// After DISTINCT or an aggregation, there is nothing else to sort by.
fn key_beyond_outputs(query: &Query) -> Option<&SortKey> {
    let is_output = |id| query.outputs.iter().any(|it| it.column.id == id);
    query.order.iter().find(|it| it.value.has_subquery() || !it.value.needs().into_iter().all(is_output))
}

/// The query's own columns that are there before this window, and are read in it or later.
fn carried_through(query: &Query, window: usize) -> Vec<Column> {
    let (earlier, rest) = query.windows.split_at(window);
    let needs = Query { windows: rest.to_vec(), having: Vec::new(), ..query.clone() }.late_needs();
    let mut columns = query.grouping.as_ref().map_or_else(|| query.from.columns(), Grouping::columns);
    columns.extend(query.shared.iter().map(|it| it.column.clone()));
    columns.extend(earlier.iter().flat_map(|it| &it.calls).map(|it| it.0.clone()));
    columns.retain(|it| needs.contains(&it.id));
    columns
}
