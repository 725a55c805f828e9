//! The same nodes and relationships by plain CREATE, from bytes that are already in memory.

use std::time::{Duration, Instant};

use anyhow::Result;
use postgres::Row;
use postgres::types::Type;

use super::{batches, write_side_by_side};
use crate::bolt::{Bolt, Value};
use crate::rig::Rig;

pub const CREATE_MOVIE: &str =
    "CREATE (:Movie {id: r[0], title: r[1], year: r[2], rating: r[3], updated_at: r[4]})";
pub const CREATE_KEYWORD: &str = "CREATE (:Keyword {id: r[0], word: r[1]})";
pub const CREATE_INFO: &str =
    "MATCH (m:Movie {id: r[1]}) CREATE (:MovieInfo {id: r[0], movie_id: r[1], info: r[2]})-[:MOVIE]->(m)";
pub const CREATE_TAG: &str = "MATCH (m:Movie {id: r[0]}) MATCH (k:Keyword {id: r[1]})
    CREATE (m)-[:MOVIE_KEYWORD {movie_id: r[0], keyword_id: r[1]}]->(k)";
pub const CREATE_CAST: &str = "MATCH (m:Movie {id: r[1]}) MATCH (p:Person {id: r[2]}) MATCH (t:RoleType {id: r[4]})
    OPTIONAL MATCH (c:CharName {id: r[3]})
    CREATE (n:CastInfo {id: r[0], movie_id: r[1], person_id: r[2], character_id: r[3], role_id: r[4], note: r[5],
                        nr_order: r[6]}), (n)-[:MOVIE]->(m), (n)-[:PERSON]->(p), (n)-[:ROLE]->(t)
    FOREACH (_ IN CASE WHEN c IS NULL THEN [] ELSE [1] END | CREATE (n)-[:CHARACTER]->(c))";

/// The label if it has one, the query, and the statement for each row `r`.
const TABLES: &[(Option<&str>, &str, &str)] = &[
    (Some("RoleType"), "TABLE role_type", "CREATE (:RoleType {id: r[0], name: r[1]})"),
    (
        Some("Movie"),
        "SELECT id, title, year, rating::float8, extract(epoch FROM updated_at)::int8 AS seconds FROM movie",
        CREATE_MOVIE,
    ),
    (
        Some("Person"),
        "SELECT id, name, gender, (born - '1970-01-01')::int8 AS days FROM person",
        "CREATE (:Person {id: r[0], name: r[1], gender: r[2], born: r[3]})",
    ),
    (Some("CharName"), "TABLE char_name", "CREATE (:CharName {id: r[0], name: r[1]})"),
    (Some("Keyword"), "TABLE keyword", CREATE_KEYWORD),
    (Some("MovieInfo"), "TABLE movie_info", CREATE_INFO),
    (None, "TABLE movie_keyword", CREATE_TAG),
    (Some("CastInfo"), "TABLE cast_info", CREATE_CAST),
];

/// What walgraph makes beside the constraints: the indexes on the join table's key, and on waiting references.
const OTHER_INDEXES: &[&str] = &[
    "()-[n:MOVIE_KEYWORD]-() ON (n.movie_id, n.keyword_id)",
    "(n:MovieInfo) ON (n.waits_for_movie, n.movie_id)",
    "(n:CastInfo) ON (n.waits_for_movie, n.movie_id)",
    "(n:CastInfo) ON (n.waits_for_person, n.person_id)",
    "(n:CastInfo) ON (n.waits_for_character, n.character_id)",
    "(n:CastInfo) ON (n.waits_for_role, n.role_id)",
];

/// Which indexes a load makes, and when.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Indexes {
    /// Only the constraints, each after its table. This is the floor.
    Constraints,
    /// The same, and at the end the others that walgraph has.
    AllAfter,
    /// All before the first row, as a writer needs them that applies changes during its load.
    AllFirst,
}

pub fn load(rig: &Rig, indexes: Indexes) -> Result<Duration> {
    let (mut source, mut tables) = (rig.source()?, Vec::new());
    for (label, query, statement) in TABLES {
        tables.push((label, batches(statement, source.query(*query, &[])?.iter().map(list).collect())));
    }
    let began = Instant::now();
    let mut graph = rig.graph()?;
    if indexes == Indexes::AllFirst {
        TABLES.iter().try_for_each(|(label, ..)| make_constraint(&mut graph, *label))?;
        make_other_indexes(&mut graph)?;
    }
    for (label, batches) in tables {
        write_side_by_side(rig, &batches)?;
        make_constraint(&mut graph, label.filter(|_| indexes != Indexes::AllFirst))?;
    }
    if indexes == Indexes::AllAfter {
        make_other_indexes(&mut graph)?;
    }
    Ok(began.elapsed())
}

fn make_constraint(graph: &mut Bolt, label: Option<&str>) -> Result<()> {
    let constraint = label.map(|label| format!("CREATE CONSTRAINT FOR (n:{label}) REQUIRE n.id IS UNIQUE"));
    constraint.iter().try_for_each(|it| graph.run(it).map(drop))
}

fn make_other_indexes(graph: &mut Bolt) -> Result<()> {
    OTHER_INDEXES.iter().try_for_each(|it| graph.run(&format!("CREATE INDEX FOR {it}")).map(drop))?;
    graph.run("CALL db.awaitIndexes()").map(drop)
}

fn list(row: &Row) -> Value {
    let cell = |(index, column): (usize, &postgres::Column)| match (column.type_(), column.name()) {
        (&Type::INT4, _) => row.get::<_, Option<i32>>(index).map(|number| Value::Integer(number.into())),
        (&Type::FLOAT8, _) => row.get::<_, Option<f64>>(index).map(Value::Float),
        (_, "days") => Some(Value::date(row.get(index))),
        (_, "seconds") => Some(Value::time(row.get(index))),
        _ => row.get::<_, Option<String>>(index).map(Value::Text),
    };
    Value::List(row.columns().iter().enumerate().map(cell).map(|cell| cell.unwrap_or(Value::Null)).collect())
}
