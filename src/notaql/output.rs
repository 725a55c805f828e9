//! From a step's input items to its output: each item gives fragments, and those with the same id are combined.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::eval::{Evaluator, GraphFacts, Reducer, key, number};
use super::progress::Progress;
use super::spool::{Filling, Spool, encode};
use super::step::{Link, Step, TYPE, refuse_bookkeeping};
use super::syntax::{At, Expr, Result};
use crate::item::{Attributes, Datum, Item};
use crate::value::Value;

/// Both are under the key of their id.
pub struct Output {
    pub items: Spool<Item>,
    pub edges: Spool<Edge>,
}

#[derive(Serialize, Deserialize)]
pub struct Edge {
    /// An index into the step's.
    pub link: usize,
    pub label: String,
    pub slots: Vec<Datum>,
    pub properties: Attributes,
}

#[derive(Serialize, Deserialize)]
struct Fragment {
    id: Option<Datum>,
    cells: Vec<Cell>,
}

#[derive(Serialize, Deserialize)]
struct Cell {
    /// An index into the step's.
    assignment: usize,
    names: Vec<String>,
    /// For each slot.
    values: Vec<Vec<Datum>>,
}

pub struct Gatherer<'a> {
    step: &'a Step,
    facts: &'a GraphFacts,
    fragments: Filling<Fragment>,
    edges: Filling<Edge>,
    /// Keys for the outputs that have no id.
    serial: u64,
    /// The turns in which the id was NULL.
    pub skipped: u64,
}

impl<'a> Gatherer<'a> {
    pub fn new(step: &'a Step, facts: &'a GraphFacts) -> Result<Self> {
        Ok(Self { step, facts, fragments: Filling::new()?, edges: Filling::new()?, serial: 0, skipped: 0 })
    }

    pub fn take(&mut self, item: &Datum) -> Result<()> {
        let (step, mut evaluator) = (self.step, Evaluator::new(item, &[], self.facts));
        for condition in &step.conditions {
            if !evaluator.holds(condition)? {
                return Ok(());
            }
        }
        let Some(id) = &step.id else { return self.fragment(&mut evaluator, None) };
        evaluator.each(id, &mut |evaluator, id| {
            self.skipped += u64::from(id.is_null());
            if id.is_null() { Ok(()) } else { self.fragment(evaluator, Some(id)) }
        })
    }

    fn fragment(&mut self, evaluator: &mut Evaluator, id: Option<Datum>) -> Result<()> {
        let mut cells = Vec::new();
        for (index, assignment) in self.step.assignments.iter().enumerate() {
            evaluator.each_combination(
                &Vec::from_iter(&assignment.names),
                &mut Vec::new(),
                &mut |evaluator, names| {
                    if names.iter().any(Datum::is_null) {
                        return Ok(());
                    }
                    let name = |(name, expression): (&Datum, &Expr)| match expression.as_text() {
                        Some(fixed) => Ok(fixed.to_owned()),
                        None => as_name(name, expression.at),
                    };
                    let names = names.iter().zip(&assignment.names).map(name).collect::<Result<_>>()?;
                    let values =
                        assignment.slots.iter().map(|it| evaluator.all(&it.1)).collect::<Result<_>>()?;
                    cells.push(Cell { assignment: index, names, values });
                    Ok(())
                },
            )?;
        }
        // A copy of all attributes brings its id along.
        let copied = cells.extract_if(.., |it| it.names == ["_id"]).last();
        let id = id.or_else(|| copied?.values.pop()?.pop());
        self.serial += 1;
        let key = id.as_ref().map_or_else(|| [&[u8::MAX][..], &self.serial.to_be_bytes()].concat(), key);
        for (index, link) in self.step.links.iter().enumerate() {
            self.link(evaluator, &key, index, link)?;
        }
        Ok(self.fragments.add(&key, &Fragment { id, cells })?)
    }

    fn link(&mut self, evaluator: &mut Evaluator, key: &[u8], index: usize, link: &Link) -> Result<()> {
        let parts = Vec::from_iter(link.slots.iter().chain([&link.label]));
        evaluator.each_combination(&parts, &mut Vec::new(), &mut |evaluator, values| {
            let Some((label, slots)) = values.split_last().filter(|it| !it.0.is_null()) else {
                return Ok(());
            };
            let mut properties = Vec::new();
            for (name, value) in &link.properties {
                let mut reducer = Reducer::same(value.at);
                evaluator.each(value, &mut |_, value| reducer.add(value))?;
                properties.push((name.clone(), reducer.finish()));
            }
            let edge = Edge {
                link: index,
                label: as_name(label, link.label.at)?,
                slots: slots.to_vec(),
                properties,
            };
            Ok(self.edges.add(key, &edge)?)
        })
    }

    pub fn finish(self, progress: &Progress) -> Result<Output> {
        let (fragments, mut items) = (self.fragments.finish()?, Filling::new()?);
        let mut group: Option<Group> = None;
        for entry in fragments.iter()? {
            let (key, Fragment { id, cells }) = entry?;
            if let Some(whole) = group.take_if(|it| it.key != key) {
                whole.finish(self.step, self.facts, &mut items)?;
            }
            let group =
                group.get_or_insert_with(|| Group { key, id, cells: Vec::new(), places: HashMap::new() });
            cells.into_iter().try_for_each(|cell| group.add(self.step, cell))?;
            progress.advance(1)?;
        }
        group.map(|it| it.finish(self.step, self.facts, &mut items)).transpose()?;
        Ok(Output { items: items.finish()?, edges: self.edges.finish()? })
    }
}

type CellName = (usize, Vec<String>);

struct Group {
    key: Vec<u8>,
    id: Option<Datum>,
    cells: Vec<(CellName, Vec<Reducer>)>,
    places: HashMap<CellName, usize>,
}

impl Group {
    fn add(&mut self, step: &Step, Cell { assignment, names, values }: Cell) -> Result<()> {
        let place = *self.places.entry((assignment, names)).or_insert_with_key(|name| {
            self.cells.push((
                name.clone(),
                step.assignments[assignment].slots.iter().map(|it| Reducer::new(it.0, it.1.at)).collect(),
            ));
            self.cells.len() - 1
        });
        let mut slots = self.cells[place].1.iter_mut().zip(values);
        slots.try_for_each(|(reducer, values)| values.into_iter().try_for_each(|it| reducer.add(it)))
    }

    fn finish(mut self, step: &Step, facts: &GraphFacts, items: &mut Filling<Item>) -> Result<()> {
        // Names may be data, and so too many to search through.
        let (mut attributes, mut places) = (Attributes::new(), HashMap::new());
        // Where two mappings give one name, the later wins.
        self.cells.sort_by_key(|it| it.0.0);
        for ((assignment, names), reducers) in self.cells {
            let (assignment, slots) =
                (&step.assignments[assignment], Vec::from_iter(reducers.into_iter().map(Reducer::finish)));
            let value = Evaluator::new(&Datum::NULL, &slots, facts)
                .all(&assignment.value)?
                .pop()
                .unwrap_or(Datum::NULL);
            let value = if names == [TYPE] && !value.is_null() {
                Datum::text(as_name(&value, assignment.at)?)
            } else {
                value
            };
            let place = *places.entry(names[0].clone()).or_insert_with_key(|name| {
                attributes.push((name.clone(), Datum::Patch(Vec::new())));
                attributes.len() - 1
            });
            set(&mut attributes[place].1, &names[1..], value);
        }
        if !step.keeps_detail {
            attributes.iter_mut().for_each(|it| it.1.simplify());
        }
        Ok(items.add(&self.key, &Item { id: self.id, attributes })?)
    }
}

/// What no mapping has given as a whole is a patch.
fn set(target: &mut Datum, names: &[String], value: Datum) {
    let [name, inner @ ..] = names else {
        *target = value;
        return;
    };
    match target {
        Datum::Patch(members) => set(member(members, name, Datum::Patch(Vec::new())), inner, value),
        Datum::Object(members) => {
            set(member(members, name, Datum::NULL), inner, value);
            members.retain(|it| it.0 != *name || !it.1.is_null());
        }
        _ if value.is_null() => {}
        _ => {
            *target = Datum::Object(Vec::new());
            set(target, names, value);
        }
    }
}

fn member<'a>(members: &'a mut Attributes, name: &str, if_missing: Datum) -> &'a mut Datum {
    let index = members.iter().position(|it| it.0 == name).unwrap_or_else(|| {
        members.push((name.to_owned(), if_missing));
        members.len() - 1
    });
    &mut members[index].1
}

fn as_name(value: &Datum, at: At) -> Result<String> {
    let name = value.value().map(Value::to_text).unwrap_or_default();
    if name.is_empty() || name.contains('\0') {
        return Err(at
            .refusal("this expression gives an empty text, a NUL, a list or an object, and none of those can be a name")
            .remedy("filter out such items"));
    }
    refuse_bookkeeping(&name, at).map(|()| name)
}

impl Output {
    /// Whether writing it after the `former` would change nothing.
    pub fn repeats(&self, former: &Self) -> Result<bool> {
        // As bytes, since NaN does not equal itself.
        Ok(all_pairs(&self.items, &former.items, |a, b| encode(a) == encode(b))?
            && all_pairs(&self.edges, &former.edges, |a, b| encode(a) == encode(b))?)
    }

    /// Whether this attribute of every item is within that fraction of what it was.
    pub fn has_settled(&self, former: &Self, name: &str, fraction: f64) -> Result<bool> {
        all_pairs(&self.items, &former.items, |new, old| {
            let [new, old] =
                [new, old].map(|item| item.attributes.iter().find(|it| it.0 == name).map(|it| &it.1));
            new.map(key) == old.map(key)
                || new
                    .and_then(number)
                    .zip(old.and_then(number))
                    .is_some_and(|(new, old)| (new - old).abs() < fraction * old.abs())
        })
    }
}

fn all_pairs<T: serde::de::DeserializeOwned>(
    new: &Spool<T>,
    old: &Spool<T>,
    test: impl Fn(&T, &T) -> bool,
) -> Result<bool> {
    for (new, old) in new.iter()?.zip(old.iter()?) {
        let (new, old) = (new?, old?);
        if new.0 != old.0 || !test(&new.1, &old.1) {
            return Ok(false);
        }
    }
    Ok(new.count == old.count)
}
