//! A transformation in the form in which it runs: what each input item gives, and what is made of that for each id.

use std::cell::RefCell;

use super::resolve::{Place, Scope, counted_in_graph};
use super::syntax::{
    Aggregate, At, Comparison, EdgeMapping, Expr, Mapping, Operation, Path, Reduction, Repeat, Result, Root,
    Segment, Target, Term, Transformation,
};
use crate::plan::BOOKKEEPING_PREFIX;
use crate::value::Value;

/// The attribute that stands for a vertex's label.
pub const TYPE: &str = "_walgraph_type";

pub struct Step {
    pub at: At,
    /// All must hold.
    pub conditions: Vec<Expr>,
    /// The same, with those that the graph tests and that therefore leave `conditions`.
    pub all_conditions: Vec<Expr>,
    /// A label that they ask for.
    pub input_type: Option<String>,
    pub id: Option<Expr>,
    pub assignments: Vec<Assignment>,
    pub links: Vec<Link>,
    pub repeat: Repeat,
    /// As [`Ends`] has it.
    pub keeps_detail: bool,
}

pub struct Assignment {
    pub at: At,
    /// Of an attribute, and perhaps one within it.
    pub names: Vec<Expr>,
    /// What is gathered over all the items that give the same id.
    pub slots: Vec<(Aggregate, Expr)>,
    /// In terms of the slots.
    pub value: Expr,
}

pub struct Link {
    pub is_outgoing: bool,
    /// Of a vertex in the output, in terms of the slots.
    pub far_end: Expr,
    /// What that takes from the input.
    pub slots: Vec<Expr>,
    pub label: Expr,
    pub properties: Vec<(String, Expr)>,
}

#[derive(Clone, Copy)]
pub struct Ends {
    pub input: Place,
    pub writes_graph: bool,
    pub is_same_graph: bool,
    /// Whether the output takes native values and patches.
    pub keeps_detail: bool,
}

impl Step {
    /// The names of the input's attributes that it reads.
    pub fn input_names(&self) -> Vec<String> {
        let of_assignments = self
            .assignments
            .iter()
            .flat_map(|it| it.names.iter().chain(it.slots.iter().map(|(_, slot)| slot)));
        let of_links = self.links.iter().flat_map(|it| {
            it.slots.iter().chain([&it.label]).chain(it.properties.iter().map(|(_, value)| value))
        });
        let names = RefCell::new(Vec::new());
        for expression in self.conditions.iter().chain(&self.id).chain(of_assignments).chain(of_links) {
            expression.any(&|term| {
                if let Term::Path(Path { root: Root::Input, segments }) = term
                    && let Some((_, Segment::Name(name))) = segments.first()
                {
                    names.borrow_mut().push(name.text.clone());
                }
                false
            });
        }
        names.into_inner()
    }

    pub fn of(transformation: Transformation, ends: Ends) -> Result<Self> {
        let Transformation { at, mut filter, repeat, mut mappings, edges, .. } = transformation;
        let mut scope = Scope::new(ends.input);
        filter.iter_mut().try_for_each(|it| scope.about(Root::Input, ends.input).condition(it))?;
        let conditions: Vec<_> = filter.iter().flat_map(|it| it.parts(&Operation::And)).cloned().collect();

        let input_type = filter.as_ref().and_then(|it| it.required_type(Root::Input)).map(str::to_owned);

        refuse_twins(&mappings)?;
        let id =
            mappings.iter().position(|it| matches!(&it.target[..], [Target::Name(name)] if name.is_id()));
        let mut id = id.map(|it| mappings.remove(it).value);
        if let Some(id) = &mut id {
            scope.value(id)?;
            if ends.is_same_graph {
                by_number(id);
            }
        }
        // A wide-column store's cell.
        if let Some(column) = mappings.iter().position(|it| it.has_target("_c")).map(|it| mappings.remove(it))
        {
            let value = mappings
                .iter_mut()
                .find(|it| it.has_target("_v"))
                .ok_or_else(|| column.at.mistake("OUT._c needs OUT._v"))?;
            value.target = vec![Target::Computed(column.value)];
        }
        let assignments: Vec<_> =
            mappings.into_iter().map(|it| assignment(it, scope.clone(), ends)).collect::<Result<_>>()?;
        let links = edges.into_iter().map(|it| link(it, scope.clone(), ends)).collect::<Result<_>>()?;
        let sets = |name: &str| {
            assignments.iter().any(|it| it.names.len() == 1 && it.name().is_none_or(|it| it == name))
        };
        let repeat = match repeat {
            Some((at, _)) if id.is_none() => {
                return Err(at.mistake("REPEAT needs OUT._id, or else each round would add new items"));
            }
            Some((at, Repeat::UntilSettled(name, _))) if !sets(&name) => {
                return Err(at.mistake(format!("no assignment sets OUT.{name}")));
            }
            other => other.map_or(Repeat::Times(1), |it| it.1),
        };
        Ok(Self {
            at,
            all_conditions: conditions.clone(),
            conditions,
            input_type,
            id,
            assignments,
            links,
            repeat,
            keeps_detail: ends.keeps_detail,
        })
    }

    /// Whether its ids are those of vertices that it has read.
    pub fn is_in_place(&self) -> bool {
        self.id.as_ref().is_some_and(is_a_node)
    }

    /// The label that every output gets.
    pub fn fixed_type(&self) -> Option<(At, &str)> {
        self.assignments
            .iter()
            .find(|it| it.name() == Some(TYPE))
            .and_then(|it| Some((it.at, it.value.as_text()?)))
    }

    /// All that is computed for each input item.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let assigned =
            self.assignments.iter().flat_map(|it| it.names.iter().chain(it.slots.iter().map(|it| &it.1)));
        let linked = self
            .links
            .iter()
            .flat_map(|it| it.slots.iter().chain([&it.label]).chain(it.properties.iter().map(|it| &it.1)));
        self.conditions.iter().chain(&self.id).chain(assigned).chain(linked)
    }

    /// The mapping that may have set this attribute.
    pub fn origin(&self, name: &str) -> At {
        let find = |wanted| self.assignments.iter().find(|it| it.name() == wanted);
        find(Some(name)).or_else(|| find(None)).map_or(self.at, |it| it.at)
    }
}

impl Assignment {
    /// Unless it is computed.
    pub fn name(&self) -> Option<&str> {
        self.names[0].as_text()
    }
}

impl Mapping {
    fn has_target(&self, special: &str) -> bool {
        matches!(&self.target[..], [Target::Name(name)] if name.is(special))
    }
}

fn refuse_twins(mappings: &[Mapping]) -> Result<()> {
    let mut seen = std::collections::HashSet::new();
    for mapping in mappings {
        let name = |it: &Target| match it {
            Target::Name(name) if name.is_id() => Some(("_id".to_owned(), true)),
            Target::Name(name) => Some((name.text.clone(), name.is("type"))),
            Target::Computed(_) => None,
        };
        if mapping.target.iter().map(name).collect::<Option<Vec<_>>>().is_some_and(|it| !seen.insert(it)) {
            return Err(mapping
                .at
                .mistake("this attribute is set twice")
                .remedy("end each transformation with ;"));
        }
    }
    Ok(())
}

fn assignment(
    Mapping { at, target, mut value }: Mapping,
    mut scope: Scope,
    ends: Ends,
) -> Result<Assignment> {
    let (mut names, mut slots) = (Vec::new(), Vec::new());
    for part in target {
        let text = |text: &str| Expr { at, term: Term::Constant(Value::String(text.to_owned())) };
        let mut name = match part {
            Target::Name(name) if name.is("type") && ends.writes_graph && names.is_empty() => {
                names.push(text(TYPE));
                continue;
            }
            Target::Name(name) => text(&name.text),
            Target::Computed(name) => name,
        };
        name.as_text().map(|it| refuse_bookkeeping(it, at)).transpose()?;
        scope.value(&mut name)?;
        names.push(name);
    }
    split(&mut value, &scope, &mut slots)?;
    Ok(Assignment { at, names, slots, value })
}

pub fn refuse_bookkeeping(name: &str, at: At) -> Result<()> {
    match name.get(..BOOKKEEPING_PREFIX.len()).is_some_and(|it| it.eq_ignore_ascii_case(BOOKKEEPING_PREFIX)) {
        true => Err(at
            .refusal(format!("the name {name} is kept for walgraph's bookkeeping"))
            .remedy("choose another")),
        false => Ok(()),
    }
}

/// The outermost aggregates are over the whole group, and all that stands beside them must agree within it.
fn split(expression: &mut Expr, scope: &Scope, slots: &mut Vec<(Aggregate, Expr)>) -> Result<()> {
    let has_aggregate = expression.any(&|it| matches!(it, Term::Aggregate(..)));
    let (mut aggregate, mut argument) = match &mut expression.term {
        Term::Constant(_) => return Ok(()),
        Term::Call(_, operands) if has_aggregate => {
            return operands.iter_mut().try_for_each(|it| split(it, scope, slots));
        }
        Term::Aggregate(aggregate, argument) => (*aggregate, (**argument).clone()),
        _ => (Aggregate { reduction: Reduction::Same, is_distinct: false }, expression.clone()),
    };
    scope.clone().value(&mut argument)?;
    if let Some(count) = counted_in_graph(aggregate, &argument) {
        (aggregate.reduction, argument) = (Reduction::Sum, count);
    }
    expression.term = Term::Slot(slots.len());
    slots.push((aggregate, argument));
    Ok(())
}

fn link(mapping: EdgeMapping, mut scope: Scope, ends: Ends) -> Result<Link> {
    let EdgeMapping { at, is_outgoing, mut far_end, mut label, mut properties } = mapping;
    if !ends.writes_graph {
        return Err(at.mistake("only a graph can take edges").remedy("write a LIST of ids"));
    }
    let mut slots = Vec::new();
    take_out_input(&mut far_end, true, &mut scope, &mut slots)?;
    scope.about(Root::Subject, Place::Vertex).condition(&mut far_end)?;
    if ends.is_same_graph {
        compare_numbers(&mut far_end, &mut slots);
    }
    scope.value(&mut label)?;
    for (name, value) in &mut properties {
        refuse_bookkeeping(name, value.at).and_then(|()| scope.value(value))?;
    }
    Ok(Link { is_outgoing, far_end, slots, label, properties })
}

/// Puts a slot in place of each part that says nothing of the far end.
fn take_out_input(
    expression: &mut Expr,
    is_condition: bool,
    scope: &mut Scope,
    slots: &mut Vec<Expr>,
) -> Result<()> {
    let is_of_far_end = expression.any(&|it| matches!(it, Term::Path(Path { root: Root::Subject, .. })));
    match &mut expression.term {
        Term::Constant(_) => {}
        Term::Call(Operation::And | Operation::Or | Operation::Not, parts) if is_condition => {
            parts.iter_mut().try_for_each(|it| take_out_input(it, true, scope, slots))?;
        }
        Term::Call(_, operands) if is_of_far_end => {
            operands.iter_mut().try_for_each(|it| take_out_input(it, false, scope, slots))?
        }
        _ if is_of_far_end => {}
        _ => {
            scope.value(expression)?;
            slots.push(expression.clone());
            expression.term = Term::Slot(slots.len() - 1);
        }
    }
    Ok(())
}

/// Within one graph, `_id = IN._e_._id` needs no lookup.
fn compare_numbers(condition: &mut Expr, slots: &mut [Expr]) {
    match &mut condition.term {
        Term::Call(Operation::And | Operation::Or | Operation::Not, parts) => {
            parts.iter_mut().for_each(|it| compare_numbers(it, slots))
        }
        Term::Call(Operation::Compare(Comparison::Equal | Comparison::NotEqual), operands) => {
            if matches!(operands[0].term, Term::Slot(_)) {
                operands.swap(0, 1);
            }
            if operands[0].is_subject_id()
                && let Term::Slot(slot) = operands[1].term
                && by_number(&mut slots[slot])
            {
                by_number(&mut operands[0]);
            }
        }
        _ => {}
    }
}

/// Says whether it was a vertex's id.
fn by_number(id: &mut Expr) -> bool {
    if let Term::Path(path) = &mut id.term
        && let Some((_, last @ Segment::Id)) = path.segments.last_mut()
    {
        *last = Segment::Node;
    }
    is_a_node(id)
}

fn is_a_node(id: &Expr) -> bool {
    matches!(&id.term, Term::Path(path) if matches!(path.segments.last(), Some((_, Segment::Node))))
}
