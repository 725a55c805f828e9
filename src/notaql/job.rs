//! One step with its stores. It reads all its input before it writes, so it sees nothing of its own changes.

use std::fmt;
use std::rc::Rc;

use super::engine::{Engine, Engines};
use super::eval::{GraphFacts, ID};
use super::graph::{Maker, Reading, Writing};
use super::inputs::Inputs;
use super::output::{Gatherer, Output};
use super::progress::Progress;
use super::step::{Ends, Step};
use super::stores::Store;
use super::syntax::{At, Repeat, Result, Transformation};
use crate::config::Amount;
use crate::error::{self, Kind};
use crate::item::{Datum, Item, Items, Mode, Tally};

pub struct Job<'a> {
    line: usize,
    step: Rc<Step>,
    input: Engine<'a, Reading>,
    output: Engine<'a, Writing>,
}

/// What a step did, or would do. Of several rounds, it has the last one's items.
#[derive(Default)]
pub struct Report {
    line: usize,
    is_dry: bool,
    rounds: u64,
    read: u64,
    skipped: u64,
    tally: Tally,
    edges: Option<u64>,
    /// Under `--replace`, how many edges, vertices, labels and properties were taken back.
    removed: Option<u64>,
}

impl<'a> Job<'a> {
    /// Finds all that can be found without reading.
    pub fn plan(
        transformation: Transformation,
        line: usize,
        engines: &mut Engines<'_, 'a>,
        batch: Amount,
    ) -> Result<Self> {
        let (input, output) =
            (engines.open(transformation.input.as_ref())?, engines.open(transformation.output.as_ref())?);
        let is_same_graph = input.as_graph().zip(output.as_graph()).is_some_and(|(a, b)| a.id == b.id);
        let ends = Ends {
            input: input.place(),
            writes_graph: output.as_graph().is_some(),
            is_same_graph,
            keeps_detail: output.as_store().is_some_and(Store::takes_detail),
        };
        let mut step = Step::of(transformation, ends)?;
        let input = match input {
            Engine::Graph(graph) => Engine::Graph(Reading::plan(graph, &mut step)?),
            Engine::Store(at, place, mut store) => {
                store.expect_attributes(step.input_names());
                store.check_input().map_err(|it| at.blame(it))?;
                Engine::Store(at, place, store)
            }
        };
        let step = Rc::new(step);
        let output = match output {
            Engine::Graph(graph) => Engine::Graph(Writing::plan(graph, step.clone(), batch)?),
            Engine::Store(at, _, store)
                if store.file().is_some_and(|it| input.as_store().and_then(Store::file) == Some(it)) =>
            {
                return Err(at.mistake("the output would replace the input").remedy("write to another file"));
            }
            Engine::Store(at, place, store) => {
                store.check_output(step.id.is_some()).map_err(|it| at.blame(it))?;
                Engine::Store(at, place, store)
            }
        };
        Ok(Self { line, step, input, output })
    }

    /// Has each of a script's `jobs` take back what earlier runs under this `name` made, and it does not.
    pub fn replace_as(jobs: &mut [Self], name: &str) -> Result<()> {
        let in_graph = (1..).zip(&*jobs).filter(|it| it.1.output.as_graph().is_some());
        let all = Vec::from_iter(in_graph.map(|(step, job)| (step, !job.step.links.is_empty())));
        for (step, job) in (1..).zip(jobs) {
            match &mut job.output {
                Engine::Graph(writing) => {
                    let all_steps = all.last().is_some_and(|it| it.0 == step).then(|| all.clone());
                    writing.replace_as(Maker { all_steps, ..Maker::new(name, step) });
                }
                Engine::Store(at, _, store) if !store.is_replaced_whole() => {
                    return Err(at
                        .mistake("--replace can take results back only from a graph or a file")
                        .remedy("leave out --replace, or move this transformation to a script of its own"));
                }
                Engine::Store(..) => {}
            }
        }
        Ok(())
    }

    pub fn explain(&self) -> String {
        let indented = |text: &str| format!("\n    {}", text.replace('\n', "\n    "));
        let mut text = format!("line {}:\n  Read {}", self.line, self.input);
        text.extend(self.input.as_graph().map(|it| indented(&it.cypher)));
        if !self.step.conditions.is_empty() {
            text +=
                &format!("\n  Test {} of the filter's conditions in walgraph", self.step.conditions.len());
        }
        text += if self.step.id.is_some() {
            "\n  Group by OUT._id, on disk"
        } else {
            "\n  Make a new item of each"
        };
        text += &format!("\n  Write {}", self.output);
        if let Engine::Graph(writing) = &self.output {
            text += &format!(", in batches of {}", writing.batch.rows);
            text += &Vec::from_iter(writing.statements().iter().map(|it| indented(it))).join("\n");
        }
        text += &match &self.step.repeat {
            Repeat::Times(1) => String::new(),
            Repeat::Times(count) => format!("\n  Repeat while the output changes, {count} times at most"),
            Repeat::WhileChanging => "\n  Repeat while the output changes".to_owned(),
            Repeat::UntilSettled(name, fraction) => {
                format!("\n  Repeat until {name} changes by less than {fraction:e} of itself")
            }
        };
        text + "\n"
    }

    pub fn run(&self, mode: Mode, progress: &Progress) -> Result<Report> {
        let report = self.run_rounds(mode, progress)?;
        let Some(writing) = self.output.as_graph() else { return Ok(report) };
        progress.begin(format!("line {}, removing", self.line));
        Ok(Report { removed: writing.retract(mode, progress)?, ..report })
    }

    /// What the step's results depend on.
    pub fn inputs(&self) -> Inputs {
        if self.input.as_graph().is_some() { Inputs::of(&self.step) } else { Inputs::Elsewhere }
    }

    fn run_rounds(&self, mode: Mode, progress: &Progress) -> Result<Report> {
        let mut report = Report { line: self.line, is_dry: mode == Mode::DryRun, ..Report::default() };
        let mut former: Option<Output> = None;
        loop {
            let round =
                if former.is_some() { format!(", round {}", report.rounds + 1) } else { String::new() };
            let begin = |activity| progress.begin(format!("line {}{round}, {activity}", self.line));
            let _numbers =
                self.input.as_graph().and(self.output.as_graph()).map(Writing::hold_numbers).transpose()?;
            let output = self.gather(&mut report, progress, begin)?;
            if former.as_ref().map_or(Ok(false), |it| output.repeats(it))? {
                return Ok(report);
            }
            begin("writing");
            self.write(&output, mode, progress, &mut report)?;
            report.rounds += 1;
            let is_done = match (&self.step.repeat, &former) {
                (Repeat::Times(count), _) => report.rounds == *count,
                (Repeat::UntilSettled(name, fraction), Some(former)) => {
                    output.has_settled(former, name, *fraction)?
                }
                _ => false,
            };
            if is_done || report.is_dry {
                return Ok(report);
            }
            former = Some(output);
        }
    }

    fn gather(
        &self,
        report: &mut Report,
        progress: &Progress,
        begin: impl Fn(&'static str),
    ) -> Result<Output> {
        begin("reading");
        let facts = self.input.as_graph().map_or(Ok(GraphFacts::default()), |it| it.facts(progress))?;
        let (mut gatherer, mut read) = (Gatherer::new(&self.step, &facts)?, 0);
        let mut take = |item: Datum| {
            read += 1;
            progress.advance(1)?;
            gatherer.take(&item)
        };
        match &self.input {
            Engine::Graph(reading) => reading.each(take)?,
            Engine::Store(at, _, store) => carrying_flaws(*at, |hand_on| {
                store.read(&mut |Item { id, mut attributes }| {
                    attributes.splice(..0, id.map(|it| (ID.to_owned(), it)));
                    if !self.step.keeps_detail {
                        attributes.iter_mut().for_each(|it| it.1.simplify());
                    }
                    hand_on(take(Datum::Object(attributes)))
                })
            })?,
        }
        (report.read, report.skipped) = (read, gatherer.skipped);
        begin("grouping");
        gatherer.finish(progress)
    }

    fn write(&self, output: &Output, mode: Mode, progress: &Progress, report: &mut Report) -> Result<()> {
        match &self.output {
            Engine::Graph(writing) => {
                let (tally, edges) = writing.write(output, mode, progress)?;
                report.tally = tally;
                report.edges = (!self.step.links.is_empty()).then(|| report.edges.unwrap_or(0) + edges);
            }
            Engine::Store(at, _, store) => {
                report.tally = store.write(&Counted(output, progress), mode).map_err(|it| at.blame(it))?
            }
        }
        Ok(())
    }
}

/// A store knows only plain errors. Its own are put at the engine, and ours keep their place.
fn carrying_flaws(
    at: At,
    read: impl FnOnce(&mut dyn FnMut(Result<()>) -> error::Result<()>) -> error::Result<()>,
) -> Result<()> {
    let mut flaw = None;
    let outcome = read(&mut |outcome| {
        outcome.map_err(|it| {
            flaw = Some(it);
            Kind::Refused.because("the script has failed")
        })
    });
    outcome.map_err(|it| flaw.unwrap_or_else(|| at.blame(it)))
}

struct Counted<'a>(&'a Output, &'a Progress<'a>);

impl Items for Counted<'_> {
    fn each(&self, take: &mut dyn FnMut(Item) -> error::Result<()>) -> error::Result<()> {
        // A store may go through them twice.
        self.1.start_over();
        self.0.items.iter()?.try_for_each(|entry| self.1.advance(1).and_then(|()| take(entry?.1)))
    }
}

impl Report {
    pub fn has_changes(&self) -> bool {
        self.tally.made + self.tally.changed + self.edges.unwrap_or(0) + self.removed.unwrap_or(0) > 0
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { line, read, tally: Tally { made, changed, unchanged }, .. } = self;
        write!(f, "line {line}: {read} read, ")?;
        match self.is_dry {
            true => write!(f, "{made} to make, {changed} to change, {unchanged} unchanged")?,
            false => write!(f, "{made} made, {changed} changed, {unchanged} unchanged")?,
        }
        self.edges.iter().try_for_each(|it| {
            write!(f, "; new edges: {it}{}", if self.is_dry && *it > 0 { " at most" } else { "" })
        })?;
        self.removed
            .iter()
            .try_for_each(|it| write!(f, "; {}: {it}", if self.is_dry { "to remove" } else { "removed" }))?;
        if self.skipped > 0 {
            write!(f, "; without an id: {}", self.skipped)?;
        }
        if self.rounds > 1 { write!(f, "; rounds: {}", self.rounds) } else { Ok(()) }
    }
}
