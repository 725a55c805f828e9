//! The floor: a writer that is stripped down to what Neo4j has to do for this one schema.
//!
//! It has no fence and no checkpoint, takes every parent for granted, and does not keep a backlog's transactions whole.

mod changes;
mod load;

pub use load::{Indexes, load};

use std::io::{BufRead, BufReader, PipeReader};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::process::Signal;
use xtask::Process;

use self::changes::Changes;
use super::race::{BACKLOG, Delays, Race};
use crate::bolt::{Request, Value};
use crate::movies;
use crate::rig::Rig;

const BATCH: usize = 5000;
const WRITERS: usize = 2;

pub struct Floor {
    pub load_seconds: f64,
    pub backlog_seconds: f64,
    pub median_delay_ms: f64,
    pub p99_delay_ms: f64,
}

pub fn measure(rig: &Rig) -> Result<Floor> {
    let load = load(rig, Indexes::Constraints)?;
    let (receiver, mut log) = receive_log(rig)?;
    // As for the others, the first round warms Neo4j up.
    backlog(rig, &mut log)?;
    let backlog = backlog(rig, &mut log)?;
    let Delays { median, p99 } = std::thread::scope(|scope| {
        let follower = scope.spawn(|| follow(rig, log));
        // The follower ends with the receiver, which ends with the race.
        let delays = Race::loaded(rig, vec![receiver], load).and_then(|mut race| race.delays());
        follower.join().ok().context("the follower panicked")?.and(delays)
    })?;
    movies::check(rig)?;
    Ok(Floor {
        load_seconds: load.as_secs_f64(),
        backlog_seconds: backlog.as_secs_f64(),
        median_delay_ms: median.as_secs_f64() * 1000.0,
        p99_delay_ms: p99.as_secs_f64() * 1000.0,
    })
}

/// The log from here on, as lines of text.
fn receive_log(rig: &Rig) -> Result<(Process, BufReader<PipeReader>)> {
    rig.sql("SELECT pg_create_logical_replication_slot('floor', 'test_decoding')")?;
    let ((reader, writer), mut command) = (std::io::pipe()?, rig.postgres.program("pg_recvlogical"));
    command.args(["--dbname", &rig.source_url(), "--slot=floor", "--start", "--no-loop", "--file=-"]);
    Ok((Process::spawn(command.stdout(writer), Signal::KILL)?, BufReader::with_capacity(1 << 16, reader)))
}

/// Only the writing is timed. Before that, all of the backlog is read, folded and encoded.
fn backlog(rig: &Rig, log: &mut impl BufRead) -> Result<Duration> {
    rig.sql(&format!("CALL churn({BACKLOG})"))?;
    rig.sql("SELECT pg_logical_emit_message(true, 'end', '')")?;
    let mut changes = Changes::default();
    for line in log.lines().take_while(|line| !line.as_ref().is_ok_and(|it| it.starts_with("message:"))) {
        changes.fold(&line?)?;
    }
    let steps = Vec::from_iter(changes.into_steps().map(|(statement, rows)| batches(statement, rows)));
    let began = Instant::now();
    steps.iter().try_for_each(|batches| write_side_by_side(rig, batches)).map(|()| began.elapsed())
}

/// Writes all that has arrived as one statement, again and again.
fn follow(rig: &Rig, mut log: BufReader<PipeReader>) -> Result<()> {
    let (mut graph, mut changes, mut line) = (rig.graph()?, Changes::default(), String::new());
    while log.read_line(&mut line)? > 0 {
        changes.fold(line.trim_end())?;
        if line.starts_with("COMMIT") && log.buffer().is_empty() && !changes.is_empty() {
            graph.send(&std::mem::take(&mut changes).into_request())?;
        }
        line.clear();
    }
    Ok(())
}

/// Requests that run `statement` for each row `r`.
fn batches(statement: &str, rows: Vec<Value>) -> Vec<Request> {
    let (statement, mut rows) = (format!("UNWIND $rows AS r {statement}"), rows.into_iter().peekable());
    let next = || {
        rows.peek()?;
        Some(Request::new(&statement, vec![("rows", Value::List(rows.by_ref().take(BATCH).collect()))]))
    };
    std::iter::from_fn(next).collect()
}

fn write_side_by_side(rig: &Rig, batches: &[Request]) -> Result<()> {
    let next = AtomicUsize::new(0);
    let write = || {
        let mut graph = rig.graph()?;
        while let Some(batch) = batches.get(next.fetch_add(1, Ordering::Relaxed)) {
            while let Err(error) = graph.send(batch) {
                if !error.to_string().contains("DeadlockDetected") {
                    return Err(error);
                }
                graph = rig.graph()?;
            }
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        let writers = [(); WRITERS].map(|()| scope.spawn(write));
        writers.into_iter().try_for_each(|writer| writer.join().ok().context("a writer panicked")?)
    })
}
