//! What keeps a translation from being exact, and only shows in the data or in the source's settings.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::cypher::{Cypher, Oddity, Probe};
use super::form::{
    AggregateFunction, ColumnId, Function, Operation, Part, Query, Scalar, Scan, Source, Term, Type,
    WindowFunction,
};
use super::refusal::Result;
use super::servers::Servers;
use crate::schema::Casing;

/// Around the letters whose case Java changes into several, or by their place in the word.
const SPECIAL_LETTERS: &[RangeInclusive<u32>] = &[
    0xDF..=0xDF,
    0x130..=0x130,
    0x149..=0x149,
    0x1F0..=0x1F0,
    0x390..=0x3C3,
    0x587..=0x587,
    0x1E96..=0x1E9E,
    0x1F50..=0x1FFC,
    0xFB00..=0xFB17,
];

pub struct Caveats {
    pub notes: Vec<String>,
    /// `Full` wherever Neo4j's own functions give the source's results.
    casing: Casing,
    signed_zeros: Vec<ColumnId>,
}

impl Caveats {
    /// A writer that allows for them.
    pub fn cypher<'a>(&'a self, servers: &'a dyn Servers) -> Cypher<'a> {
        Cypher { plan: servers.plan(), casing: self.casing, signed_zeros: &self.signed_zeros }
    }
}

#[derive(Default)]
struct Survey {
    scans: Vec<Scan>,
    changes_case: bool,
    sorts_text: bool,
}

/// Refuses a query that computes with a value which the graph cannot compute with.
pub fn find(servers: &dyn Servers, sql: &str, query: &Query, asks_graph: bool) -> Result<Caveats> {
    let (mut query, casing) = (query.clone(), servers.semantics().casing);
    let survey = Survey::of(&mut query);
    let mut caveats = Caveats { notes: Vec::new(), casing: Casing::Full, signed_zeros: Vec::new() };
    if survey.sorts_text && !servers.semantics().sorts_by_code_point {
        caveats.notes.push(
            "the graph orders text by code point, as COLLATE \"C\" does, and the source does not".to_owned(),
        );
    }
    let letters = match casing {
        Casing::Ascii if survey.changes_case => &[0x80..=0x10_FFFF][..],
        Casing::LetterForLetter if survey.changes_case => SPECIAL_LETTERS,
        _ => &[],
    };
    let is_special = |letter: char| letters.iter().any(|it| it.contains(&letter.into()));
    if sql.chars().any(is_special) || (!letters.is_empty() && !asks_graph) {
        caveats.casing = casing;
    }
    let used = Part::Query(&mut query).usage().used;
    let computed = computed_with(query);
    for scan in survey.scans.iter().filter(|_| asks_graph) {
        let probes = probes(scan, &used, &computed, letters);
        for Probe { column, oddity } in found(servers, scan, probes)? {
            let (name, kind) =
                (format!("{}.{}", scan.table.name, scan.columns[column].name), &scan.columns[column].kind);
            let reason = match oddity {
                Oddity::SignedZero => {
                    caveats.signed_zeros.push(scan.columns[column].id);
                    continue;
                }
                Oddity::Matching(_) => {
                    caveats.casing = casing;
                    continue;
                }
                Oddity::Inexact
                    if kind.is_number() || kind.value_type() == crate::value::ValueType::Money =>
                {
                    caveats.notes.push(format!(
                        "{name} has numbers with more digits than a float, and the graph has them rounded"
                    ));
                    continue;
                }
                Oddity::Inexact => "keys that are too long for an index, which the graph has shortened",
                Oddity::OutOfRange if matches!(kind, Type::Array(_)) => {
                    "arrays that no property can hold, which the graph has as text"
                }
                Oddity::OutOfRange => {
                    "values that a graph cannot compute with, such as infinity, NaN or a year BC"
                }
            };
            return Err(scan
                .at
                .refuse(format!("this use of {name}, as it has {reason}"))
                .remedy("ask PostgreSQL"));
        }
    }
    caveats.notes.dedup();
    Ok(caveats)
}

/// The columns that are more than shown, or tested for NULL.
fn computed_with(mut query: Query) -> HashSet<ColumnId> {
    query.order = query.spelled_order();
    query.outputs.retain(|it| {
        query.distinct
            || it
                .value
                .as_column()
                .is_none_or(|it| query.from.scans().iter().all(|scan| scan.index_of(it.id).is_none()))
    });
    let mut columns = HashSet::new();
    Part::Query(&mut query).descend(&mut |part| match part {
        Part::Scalar(Scalar { term: Term::Call(Operation::IsNull, arguments), .. }) => {
            arguments[0].as_column().is_none()
        }
        Part::Scalar(Scalar { term: Term::Column(column), .. }) => columns.insert(column.id),
        _ => true,
    });
    columns
}

fn probes(
    scan: &Scan,
    used: &HashSet<ColumnId>,
    computed: &HashSet<ColumnId>,
    letters: &[RangeInclusive<u32>],
) -> Vec<Probe> {
    let class =
        String::from_iter(letters.iter().map(|it| format!("\\x{{{:X}}}-\\x{{{:X}}}", it.start(), it.end())));
    let mut probes = Vec::new();
    for (column, own) in scan
        .columns
        .iter()
        .enumerate()
        .filter(|(index, it)| used.contains(&it.id) && scan.storage.places[*index].is_some())
    {
        let has_range = own.kind.has_date()
            || matches!(
                own.kind,
                Type::Numeric(_) | Type::Real | Type::Double | Type::Time | Type::Interval | Type::Array(_)
            );
        let oddities = [
            scan.storage.exact[column].is_some().then_some(Oddity::Inexact),
            (has_range && computed.contains(&own.id)).then_some(Oddity::OutOfRange),
            (own.kind.is_float() && computed.contains(&own.id)).then_some(Oddity::SignedZero),
            (own.kind.is_text() && !letters.is_empty())
                .then(|| Oddity::Matching(format!("(?s).*[{class}].*"))),
        ];
        probes.extend(oddities.into_iter().flatten().map(|oddity| Probe { column, oddity }));
    }
    probes
}

fn found(servers: &dyn Servers, scan: &Scan, mut probes: Vec<Probe>) -> Result<Vec<Probe>> {
    if probes.is_empty() {
        return Ok(probes);
    }
    let cypher =
        Cypher { plan: servers.plan(), casing: Casing::Full, signed_zeros: &[] }.probe(scan, &probes)?;
    let hits = servers.probe(&cypher)?;
    let mut indexes = 0..;
    probes.retain(|_| indexes.next().is_some_and(|it| hits.contains(&it)));
    Ok(probes)
}

impl Survey {
    fn of(query: &mut Query) -> Self {
        let mut survey = Self::default();
        Part::Query(query).each(&mut |part| match part {
            Part::Source(Source::Table(scan)) => survey.scans.push(scan.clone()),
            Part::Source(Source::Path(path)) => survey.scans.push(path.last.clone()),
            Part::Query(query) => survey.sorts_text |= sorts_text(query),
            Part::Scalar(Scalar { term: Term::Call(operation, arguments), .. }) => match operation {
                Operation::Function(Function::Lower | Function::Upper | Function::Initcap) => {
                    survey.changes_case = true
                }
                Operation::Function(Function::Greatest | Function::Least) => {
                    survey.sorts_text |= arguments[0].kind.is_text()
                }
                Operation::Compare(it) | Operation::Any(it) => {
                    survey.sorts_text |= it.needs_order() && arguments[0].kind.is_text()
                }
                _ => {}
            },
            _ => {}
        });
        survey
    }
}

fn sorts_text(query: &Query) -> bool {
    let calls = query.windows.iter().flat_map(|it| &it.calls);
    let in_windows =
        calls.filter_map(|it| if let WindowFunction::Aggregate(it, _) = &it.1 { Some(it) } else { None });
    let aggregates =
        Vec::from_iter(query.grouping.iter().flat_map(|it| &it.aggregates).map(|it| &it.1).chain(in_windows));
    let keys = query
        .order
        .iter()
        .chain(query.windows.iter().flat_map(|it| &it.order))
        .chain(aggregates.iter().flat_map(|it| &it.order));
    let extremes =
        aggregates.iter().filter(|it| matches!(it.function, AggregateFunction::Min | AggregateFunction::Max));
    keys.map(|it| &it.value).chain(extremes.flat_map(|it| &it.argument)).any(|it| it.kind.is_text())
}
