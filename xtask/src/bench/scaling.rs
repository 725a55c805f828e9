//! walgraph against itself, with more rows or more tables.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::race::{Probe, Race};
use crate::movies;
use crate::rig::Rig;
use crate::timing::warm_median;

const CHANGES: usize = 4000;

pub fn growth(scale: f64, with_movies: impl Fn(f64) -> Result<Rig>) -> Result<()> {
    println!("| Scale | Load | For each row | Backlog | Peak memory |\n|--:|--:|--:|--:|--:|");
    for scale in [0.3 * scale, 3.0 * scale] {
        let rig = with_movies(scale)?;
        let rows = movies::rows(&rig)?;
        let mut race = Race::load(&rig, || Ok(vec![rig.loaded()?]))?;
        let (load, backlog, peak) = (race.load, race.warm_backlog()?, race.peak_memory()?);
        println!("| {scale} | {load:.1?} | {:.1?} | {backlog:.1?} | {peak:.0} MiB |", load / rows);
        movies::check(&rig)?;
    }
    Ok(())
}

/// Schemas of empty tables: ten, those of the `dump`, and a thousand. Then a thousand tables with a row each. Every
/// schema is also given to the `release`.
pub fn width(dump: &Path, release: Option<&Path>, fresh: impl Fn() -> Result<Rig>) -> Result<()> {
    let chain = |rig: &Rig, tables: usize, rows: usize| {
        let table = |it| {
            format!(
                "CREATE TABLE t{it} (id int PRIMARY KEY, parent_id int REFERENCES t{});
                 INSERT INTO t{it} SELECT id, id FROM generate_series(1, {rows}) id",
                1.max(it / 2)
            )
        };
        (1..tables).try_for_each(|it| rig.sql(&table(it)))
    };
    println!(
        "| Tables | Rows in each | Ready in | Median delay of a change | The release is ready in | walgraph / release |"
    );
    println!("|--:|--:|--:|--:|--:|--:|");
    for (chained, rows) in [(Some(10), 0), (None, 0), (Some(1000), 0), (Some(1000), 1)] {
        let start = |binary: Option<&Path>| {
            let mut rig = fresh()?;
            binary.into_iter().for_each(|binary| rig.use_binary(binary));
            chained.map_or_else(|| rig.restore(dump), |tables| chain(&rig, tables, rows))?;
            // For the probe's markers.
            rig.sql("CREATE TABLE public.keyword (id int PRIMARY KEY, word text)")?;
            rig.run(&["check", "--fix"])?;
            let began = Instant::now();
            anyhow::Ok((rig.following()?, began.elapsed(), rig))
        };
        let former = release.map(|binary| start(Some(binary)).map(|it| it.1)).transpose()?;
        let (daemon, ready, rig) = start(None)?;
        let (mut probe, mut daemon) = (Probe::new(&rig)?, [daemon]);
        let delays = (0..CHANGES).map(|_| probe.delay(Duration::from_micros(500), &mut daemon));
        let delay = warm_median(delays.collect::<Result<_>>()?);
        let tables: i64 = rig.source()?.query_one("SELECT count(*) FROM pg_publication_tables", &[])?.get(0);
        let against =
            former.map_or(" |".to_owned(), |it| format!("{it:.1?} | {:.2}", ready.div_duration_f64(it)));
        println!("| {tables} | {rows} | {ready:.1?} | {delay:.1?} | {against} |");
        drop(daemon);
    }
    Ok(())
}
