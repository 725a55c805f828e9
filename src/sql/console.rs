//! What the status page's console shows of a statement. `web/page/types.d.ts` has the shapes.

use std::collections::HashSet;

use serde_json::{Value as Json, json};

use super::answer::{Agreement, Answer, Comparison, Row};
use super::databases::Databases;
use super::translate::{Language, Output, Translation, translate};
use crate::error::{Error, Result};
use crate::neo4j::{Ending, Picture, ShownRelationship, shortened_cell};
use crate::value::Value;

/// Why two answers may differ although the graph is right.
#[derive(Clone, Copy)]
enum Excuse {
    SourceMoved,
    GraphBehind,
}

/// A change is translated, but never run. `catch_up` waits for the graph, and says whether it became current.
pub fn report(databases: &Databases, sql: &str, most_rows: usize, catch_up: &dyn Fn() -> bool) -> Json {
    let translation = match translate(databases, sql, Language::Cypher) {
        Ok(translation) => translation,
        Err(refusal) => {
            let at = (refusal.at.line > 0).then_some([refusal.at.line, refusal.at.column]);
            return json!({"error": problem(refusal.shown_in(sql)), "at": at});
        }
    };
    let mut report =
        json!({"cypher": translation.text, "notes": translation.notes(), "is_change": translation.is_change});
    if translation.is_change {
        return report;
    }
    let compare = || Comparison::of(databases, sql, &translation, most_rows);
    let outcome = settled(&translation, compare, catch_up).and_then(|(mut comparison, excuse)| {
        if !translation.is_ordered() {
            comparison.line_up(&translation.columns);
        }
        report["answers"] = answers(&translation.columns, &comparison, excuse);
        let cypher = translation.matches(databases).map_err(|it| it.shown_in(sql))?;
        cypher.map(|cypher| picture(databases, &cypher, &translation, &comparison.graph.rows)).transpose()
    });
    match outcome {
        Ok(picture) => report["picture"] = json!(picture),
        Err(error) => report["error"] = problem(error),
    }
    report
}

/// Answers that differ are compared again, once the graph has all that the source had when it first answered.
fn settled(
    translation: &Translation,
    compare: impl Fn() -> Result<Comparison>,
    catch_up: &dyn Fn() -> bool,
) -> Result<(Comparison, Option<Excuse>)> {
    let differs = |it: &Comparison| !it.agreement.holds() && it.agreement != Agreement::Unknown;
    let first = compare()?;
    if !differs(&first) {
        return Ok((first, None));
    }
    if !catch_up() {
        return Ok((first, Some(Excuse::GraphBehind)));
    }
    let second = compare()?;
    let has_moved = differs(&second) && !second.has_source_of(&first, &translation.columns);
    Ok((second, has_moved.then_some(Excuse::SourceMoved)))
}

fn problem(Error { cause, remedy, .. }: Error) -> Json {
    json!({"cause": cause, "remedy": remedy})
}

fn answers(columns: &[Output], comparison: &Comparison, excuse: Option<Excuse>) -> Json {
    let Comparison { source, graph, agreement } = comparison;
    let (only_source, only_graph) = match agreement {
        Agreement::OtherRows { source, graph } => (&source[..], &graph[..]),
        _ => Default::default(),
    };
    let cell = |(column, value): (&Output, &Value)| column.text(value).map(shortened_cell);
    let side = |answer: &Answer, only: &[usize]| {
        let rows =
            Vec::from_iter(answer.rows.iter().map(|row| Vec::from_iter(columns.iter().zip(row).map(cell))));
        json!({"rows": rows, "only": only, "is_cut": answer.is_cut, "seconds": answer.time.as_secs_f64()})
    };
    json!({
        "columns": Vec::from_iter(columns.iter().map(|it| json!({"name": it.name, "is_number": it.is_number()}))),
        "source": side(source, only_source),
        "graph": side(graph, only_graph),
        "agree": (*agreement != Agreement::Unknown && excuse.is_none()).then(|| agreement.holds()),
        "verdict": match excuse {
            Some(Excuse::SourceMoved) => "The source moved while the query ran, so the answers are from two moments.",
            Some(Excuse::GraphBehind) => "The graph has not caught up, so the answers are from two moments.",
            None => agreement.sentence(),
        },
        "tolerances": if *agreement == Agreement::Same { comparison.tolerances(columns) } else { Vec::new() },
    })
}

/// Takes whole matches that are behind a row of the `answer`, for as long as they fit.
fn picture(databases: &Databases, cypher: &str, translation: &Translation, answer: &[Row]) -> Result<Json> {
    let places = translation.columns_of_a_match();
    let telling = |row: &Row| format!("{:?}", Vec::from_iter(places.iter().map(|it| &row[*it])));
    let (wanted, mut picture) =
        (HashSet::<String>::from_iter(answer.iter().map(telling)), Picture::default());
    let take = |row: Vec<Value>| {
        let [nodes, relationships, outputs] = [0, 1, 2].map(|place| match row.get(place) {
            Some(Value::List(items)) => &items[..],
            _ => &[],
        });
        let mut own = vec![Value::Null; translation.columns.len()];
        places.iter().zip(outputs).for_each(|(place, value)| own[*place] = value.clone());
        !wanted.contains(&telling(&translation.read(own)))
            || picture
                .add(nodes.iter().filter_map(id), relationships.iter().filter_map(relationship).collect())
    };
    if !wanted.is_empty() {
        databases.ask_graph(
            (cypher, &["nodes", "relationships", "outputs"].map(str::to_owned)),
            Ending::Rollback,
            take,
        )?;
    }
    databases.with_captions(picture)
}

/// An outer join leaves some NULL.
fn id(value: &Value) -> Option<i64> {
    if let Value::Integer(id) = value { Some(*id) } else { None }
}

fn relationship(value: &Value) -> Option<ShownRelationship> {
    let Value::List(parts) = value else { return None };
    let [start, Value::String(kind), end] = &parts[..] else { return None };
    Some((id(start)?, kind.clone(), id(end)?))
}
