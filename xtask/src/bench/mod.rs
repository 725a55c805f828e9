//! `cargo xtask bench`: walgraph, the baseline and the floor, each on fresh servers with the same settings.

mod analyses;
mod baseline;
mod chart;
mod far;
mod floor;
mod importer;
mod loads;
mod mapped;
mod race;
mod reads;
mod report;
mod scaling;
mod transform;
mod translation;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use xtask::{Kafka, Neo4jOptions, Process, Purpose, repository};

use self::baseline::Baseline;
use self::race::{Delays, Race};
use self::report::{Figures, Report};
use crate::cargo::Binary;
use crate::movies;
use crate::rig::Rig;

#[derive(clap::Args)]
pub struct Options {
    /// 1 is about a million rows
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// Measure only these
    #[arg(
        long,
        value_enum,
        value_delimiter = ',',
        default_value = "walgraph,mapped,far,kafka,baseline,floor,importer,sql,transform,analyses"
    )]
    only: Vec<Contender>,
    /// Also measure this other build, such as the latest release
    #[arg(long, value_name = "BINARY", conflicts_with_all = ["growth", "reads"])]
    release: Option<PathBuf>,
    /// Instead, compare walgraph at 0.3 times the scale and at 3 times
    #[arg(long)]
    growth: bool,
    /// Instead, compare a schema of many tables (.sql or .sql.xz) with one of ten
    #[arg(long, value_name = "DUMP", conflicts_with = "growth")]
    width: Option<PathBuf>,
    /// Instead, measure reads beside the stream, and hold a first load against that of this other build
    #[arg(long, value_name = "BINARY", conflicts_with_all = ["growth", "width"])]
    reads: Option<PathBuf>,
    /// Instead, have the floor, two steps from it to walgraph, and walgraph load in turns, this many times each
    #[arg(long, value_name = "ROUNDS", conflicts_with_all = ["growth", "width", "reads", "release"])]
    loads: Option<NonZeroUsize>,
    #[command(flatten)]
    binary: Binary,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Contender {
    Walgraph,
    /// walgraph, with a computed column and a shared value
    Mapped,
    /// walgraph, with the graph 40 ms away
    Far,
    /// Capture and one sink
    Kafka,
    Baseline,
    Floor,
    Importer,
    /// Queries in PostgreSQL, translated, and written in Cypher
    Sql,
    /// NotaQL scripts, and Cypher that does the same
    Transform,
    /// Components, PageRank and communities, against a load
    Analyses,
}

struct Bench<'a> {
    binary: PathBuf,
    is_interrupted: &'a dyn Fn() -> bool,
}

pub fn run(options: &Options, is_interrupted: impl Fn() -> bool) -> Result<()> {
    ensure!(options.scale >= 0.001, "the scale must be at least 0.001");
    let binary = options.binary.get_or_build()?;
    let bench = Bench { binary, is_interrupted: &is_interrupted };
    if let Some(other) = &options.reads {
        return reads::measure(other, options.scale, || bench.rig());
    }
    if let Some(rounds) = options.loads {
        return loads::measure(rounds, || bench.with_movies(options.scale));
    }
    match &options.width {
        Some(dump) => scaling::width(dump, options.release.as_deref(), || bench.rig()),
        None if options.growth => scaling::growth(options.scale, |scale| bench.with_movies(scale)),
        None => bench.compare(options),
    }
}

impl Bench<'_> {
    fn compare(&self, &Options { scale, ref only, ref release, .. }: &Options) -> Result<()> {
        let mut report = Report::default();
        if only.contains(&Contender::Walgraph) {
            let rig = self.with_movies(scale)?;
            report.walgraph = Some(measure("walgraph", &rig, || Ok(vec![rig.loaded()?]))?);
        }
        if only.contains(&Contender::Mapped) {
            report.mapped = Some(mapped::measure(&self.with_movies(scale)?)?);
        }
        if let Some(release) = release {
            let mut rig = self.with_movies(scale)?;
            rig.use_binary(release);
            report.release = Some(measure("release", &rig, || Ok(vec![rig.loaded()?]))?);
        }
        if only.contains(&Contender::Far) {
            report.far = Some(far::measure(self.with_movies(scale)?)?);
        }
        if only.contains(&Contender::Kafka) {
            let (kafka, rig) = (Kafka::start()?, self.with_movies(scale)?);
            let start = |command| rig.start_daemon(&[command, "--brokers", &kafka.address()]);
            let load = || {
                let processes = vec![start("capture")?, start("sink")?];
                rig.run(&["wait", "--brokers", &kafka.address()]).map(|()| processes)
            };
            report.kafka = Some(measure("kafka", &rig, load)?);
        }
        if only.contains(&Contender::Baseline) {
            let (baseline, rig) = (Baseline::build()?, self.with_movies(scale)?);
            report.baseline = Some(measure("baseline", &rig, || Ok(vec![baseline.start(&rig)?]))?);
        }
        if only.contains(&Contender::Floor) {
            report.floor = Some(floor::measure(&self.with_movies(scale)?)?);
        }
        if only.contains(&Contender::Importer) {
            let mut rig = self.with_movies(scale)?;
            report.importer_seconds = Some(importer::load(&mut rig)?.as_secs_f64());
            movies::check(&rig)?;
        }
        if only.iter().any(|it| !matches!(it, Contender::Sql | Contender::Transform | Contender::Analyses)) {
            println!("{}", report.table());
        }
        if scale == 1.0 && report.walgraph.is_some() && report.baseline.is_some() && report.floor.is_some() {
            std::fs::write(repository().join("docs/benchmark.svg"), chart::draw(&report))?;
        }
        if only.contains(&Contender::Sql) {
            println!("{}", translation::measure(&self.with_movies(scale)?)?);
        }
        if only.contains(&Contender::Transform) {
            print!("{}", transform::measure(scale, || self.rig())?);
        }
        if only.contains(&Contender::Analyses) {
            print!("{}", analyses::measure(&self.with_movies(scale)?)?);
        }
        Ok(())
    }

    fn rig(&self) -> Result<Rig> {
        ensure!(!(self.is_interrupted)(), "interrupted");
        let options = Neo4jOptions {
            purpose: Purpose::Measuring,
            heap: "3g",
            page_cache: "3g",
            ..Neo4jOptions::default()
        };
        Rig::start(&self.binary, &options)
    }

    fn with_movies(&self, scale: f64) -> Result<Rig> {
        let rig = self.rig()?;
        movies::create(&rig, scale).map(|()| rig)
    }
}

fn measure(name: &str, rig: &Rig, start: impl FnOnce() -> Result<Vec<Process>>) -> Result<Figures> {
    let mut race = Race::load(rig, start)?;
    eprintln!("{name}: load {:.1?}", race.load);
    let backlog = race.warm_backlog()?;
    eprintln!("{name}: backlog {backlog:.1?}");
    let Delays { median, p99 } = race.delays()?;
    let figures = Figures {
        load_seconds: race.load.as_secs_f64(),
        backlog_seconds: backlog.as_secs_f64(),
        median_delay_ms: median.as_secs_f64() * 1000.0,
        p99_delay_ms: p99.as_secs_f64() * 1000.0,
        idle_percent: race.idle()? * 100.0,
        peak_mib: race.peak_memory()?,
    };
    movies::check(rig).map(|()| figures)
}
