//! `GET /wait`: answers once the graph holds what was committed before the request.

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use tokio::sync::Semaphore;

use super::server::{Connection, LONGEST_TIMEOUT};
use crate::change::Lsn;
use crate::engine::Monitor;
use crate::engine::status::{Condition, Phase, Status};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// A reason names no more tables than this.
const MOST_NAMES: usize = 5;

pub struct Wait {
    pub monitor: Arc<Monitor>,
    /// One permit for each request that may wait at once. `None` in a process that has only one of the two databases.
    pub room: Option<Semaphore>,
}

#[derive(Debug, PartialEq)]
struct Asked {
    timeout: Duration,
    position: Option<Lsn>,
}

impl Wait {
    pub async fn handle(&self, query: &str, connection: &Connection) -> (StatusCode, String) {
        let asked = match Asked::parse(query) {
            Ok(asked) => asked,
            Err(mistake) => return (StatusCode::BAD_REQUEST, mistake + "\n"),
        };
        super::probe(self.wait(asked, connection).await.err(), "current")
    }

    async fn wait(&self, asked: Asked, connection: &Connection) -> Result<(), String> {
        let room = self.room.as_ref().ok_or(
            "`capture` and `sink` each see only one of the two databases; use `walgraph wait --brokers`",
        )?;
        let _permit = room.try_acquire().map_err(|_| "too many requests are waiting; try again later")?;
        connection.mark_as_waiting();
        caught_up(&self.monitor, asked.position, asked.timeout).await
    }
}

/// Fails with the reason if the graph has not caught up within `timeout`, or has a table that is out of sync.
async fn caught_up(monitor: &Monitor, position: Option<Lsn>, timeout: Duration) -> Result<(), String> {
    if !monitor.is_leading() {
        return Err("standing by; ask the instance that leads".to_owned());
    }
    if tokio::time::timeout(timeout, monitor.waiters().caught_up(position)).await.is_err() {
        let obstacle = obstacle(&monitor.status(), position);
        return Err(format!("not caught up after {} s: {obstacle}", timeout.as_secs_f64()));
    }
    // Their causes can have a row's key, which this route must not show.
    let tables: Vec<_> = monitor.inspect(|state| {
        state.table_states.iter().flat_map(|it| it.troubles()).map(|it| it.table.to_string()).collect()
    });
    match tables.is_empty() {
        true => Ok(()),
        false => Err(format!("out of sync: {}; `walgraph status` says why", some_of(tables))),
    }
}

fn obstacle(status: &Status, position: Option<Lsn>) -> String {
    let unread = status.tables.iter().filter(|it| it.state == Condition::Unread);
    let unread = Vec::from_iter(unread.map(|it| it.table.to_string()));
    match (status.problems.first(), position.zip(status.source_position)) {
        (Some(problem), _) => problem.cause.clone(),
        _ if !unread.is_empty() => format!("still to be read: {}", some_of(unread)),
        _ if status.phase != Phase::Following => format!("walgraph is {}", status.phase.name()),
        (_, Some((asked, end))) if asked > end => format!("the source's WAL ends at {end}, before {asked}"),
        _ => "the graph is behind the source".to_owned(),
    }
}

fn some_of(mut tables: Vec<String>) -> String {
    tables.sort();
    tables.dedup();
    let others = tables.split_off(MOST_NAMES.min(tables.len())).len();
    tables.join(", ") + &if others > 0 { format!(" and {others} more") } else { String::new() }
}

impl Asked {
    fn parse(query: &str) -> Result<Self, String> {
        let mut asked = Self { timeout: DEFAULT_TIMEOUT, position: None };
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            match &*name {
                "timeout" => {
                    let timeout = value.parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok());
                    asked.timeout = timeout.filter(|it| *it <= LONGEST_TIMEOUT).ok_or_else(|| {
                        format!("timeout must be a number of seconds from 0 to {}", LONGEST_TIMEOUT.as_secs())
                    })?;
                }
                "lsn" => {
                    let mistake = "lsn must be a position such as 0/16B3748, as pg_current_wal_lsn() gives";
                    asked.position = Some(value.parse().map_err(|_| mistake)?);
                }
                _ => return Err("/wait takes only the parameters timeout and lsn".to_owned()),
            }
        }
        Ok(asked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parameters_are_read_or_refused_by_name() {
        assert_eq!(Asked::parse(""), Ok(Asked { timeout: DEFAULT_TIMEOUT, position: None }));
        let asked = Asked { timeout: Duration::from_millis(500), position: Some(Lsn(0x1_0000_00AB)) };
        assert_eq!(Asked::parse("timeout=0.5&lsn=1%2FaB"), Ok(asked));
        for query in
            ["timeout=-1", "timeout=601", "timeout=NaN", "timeout=1e400", "timeout=", "lsn=17", "lsn=x/y"]
        {
            let name = query.split('=').next().unwrap();
            assert!(Asked::parse(query).unwrap_err().starts_with(name), "{query}");
        }
        assert!(Asked::parse("timout=1").unwrap_err().contains("only the parameters"));
    }
}
