//! One way through all that a query is made of.

use std::collections::{HashMap, HashSet};

use super::{
    Aggregate, Bound, Column, ColumnId, Frame, Product, Query, Scalar, SortKey, Source, Term, Window,
    WindowFunction,
};

pub enum Part<'a> {
    Query(&'a mut Query),
    Product(&'a mut Product),
    Source(&'a mut Source),
    Scalar(&'a mut Scalar),
}

#[derive(Default)]
pub struct Usage {
    pub used: HashSet<ColumnId>,
    pub defined: HashSet<ColumnId>,
}

impl<'a> Part<'a> {
    pub fn children(self) -> Vec<Self> {
        match self {
            Self::Query(query) => {
                let Query { shared, from, grouping, having, windows, expansion, outputs, order, .. } = query;
                let mut parts = scalars(shared.iter_mut().map(|it| &mut it.value));
                parts.push(Self::Product(from));
                if let Some(grouping) = grouping {
                    parts.extend(scalars(grouping.keys.iter_mut().map(|it| &mut it.value)));
                    parts.extend(scalars(grouping.aggregates.iter_mut().flat_map(|it| it.1.scalars())));
                }
                parts.extend(scalars(having.iter_mut().chain(windows.iter_mut().flat_map(Window::scalars))));
                parts.extend(scalars(expansion.iter_mut().chain(outputs).map(|it| &mut it.value)));
                parts.extend(scalars(order.iter_mut().map(|it| &mut it.value)));
                parts
            }
            Self::Product(Product { sources, conditions }) => {
                sources.iter_mut().map(Self::Source).chain(scalars(conditions)).collect()
            }
            Self::Source(source) => match source {
                Source::Table(_) => Vec::new(),
                Source::Derived(query) => vec![Self::Query(query)],
                Source::Optional(product) => vec![Self::Product(product)],
                Source::Union(_, branches) => branches.iter_mut().map(Self::Query).collect(),
                Source::Items(items) => scalars([&mut items.value]),
                Source::Records(_, list) => scalars([list]),
                Source::Path(path) => {
                    let folds = path.folds.iter_mut().flat_map(|it| [&mut it.start, &mut it.next]);
                    scalars([&mut path.start].into_iter().chain(&mut path.each).chain(folds))
                }
            },
            Self::Scalar(scalar) => match &mut scalar.term {
                Term::Column(_) | Term::Constant(_) => Vec::new(),
                Term::Call(_, arguments) => scalars(arguments),
                Term::Subquery(_, query) => vec![Self::Query(query)],
                Term::Iteration(it) => scalars([&mut it.first, &mut it.next]),
            },
        }
    }

    pub fn reborrow(&mut self) -> Part<'_> {
        match self {
            Self::Query(it) => Part::Query(it),
            Self::Product(it) => Part::Product(it),
            Self::Source(it) => Part::Source(it),
            Self::Scalar(it) => Part::Scalar(it),
        }
    }

    /// From the top. `enter` says whether to go on into a part.
    pub fn descend(mut self, enter: &mut impl FnMut(Part) -> bool) {
        if enter(self.reborrow()) {
            self.children().into_iter().for_each(|child| child.descend(enter));
        }
    }

    /// From the bottom.
    pub fn each(mut self, visit: &mut impl FnMut(Part)) {
        self.reborrow().children().into_iter().for_each(|child| child.each(visit));
        visit(self);
    }

    pub fn size(self) -> usize {
        let mut size = 0;
        self.each(&mut |_| size += 1);
        size
    }

    pub fn usage(self) -> Usage {
        let mut usage = Usage::default();
        self.each(&mut |part| {
            usage.defined.extend(part.defined().iter().map(|it| it.id));
            if let Part::Scalar(Scalar { term: Term::Column(column), .. }) = part {
                usage.used.insert(column.id);
            }
        });
        usage
    }

    /// The columns that it takes from outside.
    pub fn needs(self) -> HashSet<ColumnId> {
        let Usage { used, defined } = self.usage();
        &used - &defined
    }

    pub fn substitute(self, values: &HashMap<ColumnId, Scalar>) {
        self.each(&mut |part| {
            if let Part::Scalar(scalar) = part
                && let Term::Column(column) = &scalar.term
                && let Some(value) = values.get(&column.id)
            {
                *scalar = Scalar { at: scalar.at, ..value.clone() };
            }
        });
    }

    fn defined(&self) -> Vec<Column> {
        match self {
            Self::Query(query) => {
                let keys = query.grouping.iter().flat_map(|it| &it.keys);
                let definitions =
                    query.shared.iter().chain(keys).chain(&query.expansion).chain(&query.outputs);
                let aggregates = query.grouping.iter().flat_map(|it| &it.aggregates).map(|it| &it.0);
                let calls = query.windows.iter().flat_map(|it| &it.calls).map(|it| &it.0);
                definitions.map(|it| &it.column).chain(aggregates).chain(calls).cloned().collect()
            }
            Self::Source(source) => match &**source {
                Source::Path(path) => {
                    path.folds.iter().map(|it| it.previous.clone()).chain(source.columns()).collect()
                }
                _ => source.columns(),
            },
            Self::Scalar(Scalar { term: Term::Iteration(it), .. }) => vec![it.previous.clone()],
            Self::Scalar(_) | Self::Product(_) => Vec::new(),
        }
    }
}

fn scalars<'a>(all: impl IntoIterator<Item = &'a mut Scalar>) -> Vec<Part<'a>> {
    all.into_iter().map(Part::Scalar).collect()
}

impl Scalar {
    pub fn has_subquery(&self) -> bool {
        match &self.term {
            Term::Column(_) | Term::Constant(_) => false,
            Term::Call(_, arguments) => arguments.iter().any(Self::has_subquery),
            Term::Subquery(..) | Term::Iteration(_) => true,
        }
    }

    pub fn needs(&self) -> HashSet<ColumnId> {
        Part::Scalar(&mut self.clone()).needs()
    }
}

impl Query {
    /// The sort keys, with the value of each output in place of its name.
    pub fn spelled_order(&self) -> Vec<SortKey> {
        let mut order = self.order.clone();
        let values = HashMap::from_iter(self.outputs.iter().map(|it| (it.column.id, it.value.clone())));
        order.iter_mut().for_each(|key| Part::Scalar(&mut key.value).substitute(&values));
        order
    }

    /// Those that come after the grouping.
    pub fn late_scalars(&mut self) -> impl Iterator<Item = &mut Scalar> {
        let definitions = self.expansion.iter_mut().chain(&mut self.outputs).map(|it| &mut it.value);
        let windows = self.windows.iter_mut().flat_map(Window::scalars);
        self.having
            .iter_mut()
            .chain(windows)
            .chain(definitions)
            .chain(self.order.iter_mut().map(|it| &mut it.value))
    }

    pub fn late_needs(&mut self) -> HashSet<ColumnId> {
        self.late_scalars().flat_map(|it| Part::Scalar(it).needs()).collect()
    }
}

impl Aggregate {
    pub fn scalars(&mut self) -> impl Iterator<Item = &mut Scalar> {
        self.argument.iter_mut().chain(&mut self.filter).chain(self.order.iter_mut().map(|it| &mut it.value))
    }
}

impl Frame {
    fn scalars(&mut self) -> impl Iterator<Item = &mut Scalar> {
        let ranges = [&mut self.0, &mut self.1]
            .into_iter()
            .filter_map(|it| if let Bound::Range(it) = it { Some(&mut **it) } else { None });
        ranges.flat_map(|it| [&mut it.key.value, &mut it.limit])
    }
}

impl Window {
    fn scalars(&mut self) -> impl Iterator<Item = &mut Scalar> {
        let arguments = self.calls.iter_mut().flat_map(|(_, function)| match function {
            WindowFunction::Shifted { value, default, .. } => vec![value, default],
            WindowFunction::Nth { value, frame, .. } => frame.scalars().chain([value]).collect(),
            WindowFunction::Aggregate(aggregate, frame) => {
                aggregate.scalars().chain(frame.scalars()).collect()
            }
            _ => Vec::new(),
        });
        self.partition.iter_mut().chain(self.order.iter_mut().map(|it| &mut it.value)).chain(arguments)
    }
}
