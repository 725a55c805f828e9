//! GROUP BY. Several grouping sets become a union, with a branch for each.

use sqlparser::ast::{Expr, GroupByExpr};

use super::Scope;
use super::names::{folded, unbracketed};
use super::select::Selected;
use crate::sql::form::{Aggregate, Column, Definition, Grouping, Part, Product, Query, Scalar, Source, Term};
use crate::sql::refusal::{Position, Result};

const MOST_SETS: usize = 64;

type Sets = Vec<Vec<Scalar>>;

impl Scope<'_> {
    pub fn grouping_sets(&self, clause: &GroupByExpr, selected: &[Selected]) -> Result<Option<Sets>> {
        let GroupByExpr::Expressions(items, _) = clause else {
            return Err(Position::default().refuse("GROUP BY ALL"));
        };
        let mut sets = vec![Vec::new()];
        for item in items {
            let lists = |lists: &[Vec<Expr>]| {
                lists.iter().map(|it| self.keys(it, selected)).collect::<Result<Sets>>()
            };
            let choices = match item {
                Expr::GroupingSets(sets) => lists(sets)?,
                Expr::Rollup(parts) => {
                    let parts = lists(parts)?;
                    (0..=parts.len()).rev().map(|count| parts[..count].concat()).collect()
                }
                Expr::Cube(parts) => {
                    let with_or_without = |sets, part| product(sets, &[part, Vec::new()]);
                    lists(parts)?.into_iter().try_fold(vec![Vec::new()], with_or_without)?
                }
                _ => vec![self.keys(std::slice::from_ref(item), selected)?],
            };
            sets = product(sets, &choices)?;
        }
        Ok((!items.is_empty()).then_some(sets))
    }

    fn keys(&self, items: &[Expr], selected: &[Selected]) -> Result<Vec<Scalar>> {
        let mut keys = Vec::new();
        for item in items {
            match unbracketed(item) {
                Expr::Tuple(items) => keys.extend(self.keys(items, selected)?),
                Expr::Identifier(name) if self.names.column(&folded(name)).is_some() => {
                    keys.push(self.scalar(item)?)
                }
                _ => keys.push(self.key_value(item, selected)?),
            }
        }
        Ok(keys)
    }

    pub fn group(
        &self,
        query: &mut Query,
        sets: Sets,
        aggregates: Vec<(Column, Aggregate)>,
        groupings: Vec<(Column, Vec<Scalar>)>,
    ) -> Result<()> {
        let mut keys: Vec<Definition> = Vec::new();
        for value in sets.iter().flatten() {
            if query.expansion.as_ref().is_some_and(|it| value.needs().contains(&it.column.id)) {
                return Err(value
                    .at
                    .refuse("grouping by a set-returning function")
                    .remedy("move it to FROM"));
            }
            if keys.iter().all(|it| it.value != *value) {
                let output = query.outputs.iter().find(|it| it.value == *value).map(|it| &it.column);
                keys.push(
                    self.ids.define(output.or(value.as_column()).map_or("key", |it| &it.name), value.clone()),
                );
            }
        }
        refer_to(&keys, query, sets.len() > 1);
        let dependent = self.dependent_keys(query, &keys)?;
        refer_to(&dependent, query, false);
        let grouping = |set: &[Scalar], rename: &dyn Fn(&Column) -> Column| -> Result<Grouping> {
            let chosen = keys.iter().filter(|it| set.contains(&it.value));
            let key = |it: &Definition| {
                Ok(Definition { column: rename(&it.column), value: self.distinguishable(it.value.clone())? })
            };
            let mut keys: Vec<Definition> = chosen.map(key).collect::<Result<_>>()?;
            keys.extend(
                dependent.iter().map(|it| Definition { column: rename(&it.column), value: it.value.clone() }),
            );
            Ok(Grouping {
                keys,
                aggregates: aggregates.iter().map(|it| (rename(&it.0), it.1.clone())).collect(),
            })
        };
        if let ([set], []) = (&sets[..], &groupings[..]) {
            query.grouping = Some(grouping(set, &Column::clone)?);
            return Ok(());
        }
        self.spend(sets.len() * Part::Product(&mut query.from).size(), query.at)?;
        let mut branches = Vec::new();
        for set in &sets {
            let grouping = grouping(set, &|it| self.ids.like(it))?;
            let mut own = grouping
                .keys
                .iter()
                .map(|it| &it.column)
                .chain(grouping.aggregates.iter().map(|it| &it.0))
                .map(Scalar::from);
            let mut key = |it: &Definition| {
                set.contains(&it.value)
                    .then(|| own.next())
                    .flatten()
                    .unwrap_or(Scalar::null(it.column.kind.clone()))
            };
            let mut values = Vec::from_iter(keys.iter().map(&mut key));
            values.extend(own);
            let bits = |arguments: &[Scalar]| {
                arguments.iter().fold(0, |bits, it| 2 * bits + i64::from(!set.contains(it)))
            };
            values.extend(groupings.iter().map(|it| Scalar::integer(bits(&it.1))));
            let outputs = values.into_iter().map(|it| self.ids.define("value", it)).collect();
            branches.push(Query {
                from: query.from.clone(),
                grouping: Some(grouping),
                outputs,
                at: query.at,
                ..Query::default()
            });
        }
        let columns = keys.into_iter().chain(dependent).map(|it| it.column);
        let columns =
            columns.chain(aggregates.into_iter().map(|it| it.0)).chain(groupings.into_iter().map(|it| it.0));
        let sources = vec![Source::Union(columns.collect(), branches)];
        query.from = Product { sources, conditions: std::mem::take(&mut query.having) };
        Ok(())
    }

    /// The columns that are used without being grouped by, which SQL allows where their table's key is.
    fn dependent_keys(&self, query: &mut Query, keys: &[Definition]) -> Result<Vec<Definition>> {
        let (needs, scans) = (query.late_needs(), query.from.scans());
        let is_key = |column: &Column| keys.iter().any(|it| it.value.as_column() == Some(column));
        let dependent = |column: Column| {
            let scan = scans.iter().find(|it| it.index_of(column.id).is_some());
            match scan.and_then(|scan| {
                Some(scan.table.primary_key.as_ref()?.iter().all(|&it| is_key(&scan.columns[it])))
            }) {
                Some(true) => {
                    Ok(self.ids.define(&column.name, Scalar { at: query.at, ..Scalar::from(&column) }))
                }
                _ => Err(query
                    .at
                    .refuse(format!("this use of {} beside GROUP BY", column.name))
                    .remedy("group by the column itself")),
            }
        };
        query.from.columns().into_iter().filter(|it| needs.contains(&it.id)).map(dependent).collect()
    }
}

/// Has what follows the grouping use the keys in place of their values. A constant only changes by being left out
/// of a set.
fn refer_to(keys: &[Definition], query: &mut Query, may_be_left_out: bool) {
    for whole in query.late_scalars() {
        let mut is_whole = true;
        Part::Scalar(whole).descend(&mut |part| {
            let Part::Scalar(scalar) = part else { return true };
            let counts =
                std::mem::take(&mut is_whole) && may_be_left_out || !matches!(scalar.term, Term::Constant(_));
            let key = keys.iter().find(|it| counts && it.value == *scalar);
            key.inspect(|it| scalar.term = Term::Column(it.column.clone())).is_none()
        });
    }
}

fn product(sets: Sets, choices: &[Vec<Scalar>]) -> Result<Sets> {
    if sets.len() * choices.len() > MOST_SETS {
        return Err(Position::default().refuse(format!("more than {MOST_SETS} grouping sets")));
    }
    Ok(sets.iter().flat_map(|set| choices.iter().map(move |choice| [&set[..], choice].concat())).collect())
}
