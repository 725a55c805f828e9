//! walgraph with a computed column and a shared value on the largest table.

use anyhow::Result;

use super::race::Race;
use crate::movies;
use crate::rig::Rig;

/// Pairs of sums that differ if a computed column or a shared value is wrong.
const SUMS: &[(&str, &str)] = &[
    (
        "SELECT sum(id % 997 * (nr_order * 100 + role_id)) FROM cast_info",
        "MATCH (n:CastInfo) RETURN sum(n.id % 997 * n.billing)",
    ),
    ("SELECT count(DISTINCT note) FROM cast_info", "MATCH (n:Note) RETURN count(n)"),
    (
        "SELECT sum(id * length(note)::int8) FROM cast_info",
        "MATCH (n:CastInfo)-[:HAS_NOTE]->(note:Note) RETURN sum(n.id * size(note.value))",
    ),
];

pub struct Mapped {
    pub load_seconds: f64,
    pub backlog_seconds: f64,
    pub peak_mib: f64,
}

pub fn measure(rig: &Rig) -> Result<Mapped> {
    let mut race = Race::load(rig, || Ok(vec![rig.loaded_mapped()?]))?;
    let mapped = Mapped {
        load_seconds: race.load.as_secs_f64(),
        backlog_seconds: race.warm_backlog()?.as_secs_f64(),
        peak_mib: race.peak_memory()?,
    };
    SUMS.iter().try_for_each(|(sql, cypher)| rig.compare(sql, cypher))?;
    movies::check(rig).map(|()| mapped)
}
