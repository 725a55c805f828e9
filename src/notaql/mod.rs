//! Runs NotaQL scripts. `docs/notaql.md` has the language.
//!
//! `syntax` reads a script, and `resolve` and `step` give it its meaning. A `job` reads items from the `graph` or one
//! of the `stores`, has `eval` compute fragments of them, combines those into its `output`, and writes that.

mod analysis;
mod engine;
mod eval;
mod graph;
mod inputs;
mod job;
mod output;
mod progress;
mod resolve;
mod spool;
mod step;
mod stores;
mod syntax;

pub use inputs::Inputs;
pub use stores::Context;

use tokio_util::sync::CancellationToken;

use self::engine::{Engines, parameter};
use self::job::{Job, Report};
use self::progress::Progress;
use self::syntax::Transformation;
use crate::config::ScriptParameters;
use crate::error::Result;
use crate::item::Mode;
use crate::value::Value;

pub struct Script<'a> {
    text: &'a str,
    transformations: Vec<Transformation>,
    /// The name under which it takes back the results of its earlier runs.
    replaces: Option<&'a str>,
}

impl<'a> Script<'a> {
    pub fn parse(text: &'a str, parameters: &ScriptParameters, replaces: Option<&'a str>) -> Result<Self> {
        Ok(Self {
            text,
            transformations: syntax::parse(text, parameters).map_err(|it| it.shown_in(text))?,
            replaces,
        })
    }

    pub fn writes_standard_output(&self, context: &Context) -> bool {
        let mut parameters =
            self.transformations.iter().flat_map(|it| &it.output).flat_map(|it| &it.parameters);
        let is_standard = |it: Value| ["-", "/dev/stdout"].contains(&it.to_text().as_str());
        parameters
            .any(|(name, it)| name == "path" && parameter(it, context.environment).is_ok_and(is_standard))
    }

    pub fn explain(&self, context: &Context) -> Result<String> {
        Ok(Vec::from_iter(self.jobs(context)?.iter().map(Job::explain)).join("\n"))
    }

    pub fn inputs(&self, context: &Context) -> Result<Inputs> {
        Ok(self.jobs(context)?.iter().map(Job::inputs).reduce(Inputs::and).unwrap_or(Inputs::WholeGraph))
    }

    /// No step runs before all are found sound.
    pub fn run(
        &self,
        context: &Context,
        mode: Mode,
        stop: &CancellationToken,
        mut tell: impl FnMut(Report),
    ) -> Result<()> {
        for job in self.jobs(context)? {
            let report = job.run(mode, &Progress::new(stop)).map_err(|it| it.shown_in(self.text))?;
            tell(report);
        }
        Ok(())
    }

    fn jobs<'c>(&self, context: &Context<'c>) -> Result<Vec<Job<'c>>> {
        let (mut engines, batch) = (Engines::new(context), context.settings.limits.batch);
        let job = |it: &Transformation| {
            Job::plan(it.clone(), it.at.line_and_column(self.text).0, &mut engines, batch)
        };
        let jobs = self.transformations.iter().map(job).collect::<syntax::Result<Vec<_>>>();
        let replacing = |mut jobs: Vec<_>| {
            self.replaces.map_or(Ok(()), |it| Job::replace_as(&mut jobs, it)).map(|()| jobs)
        };
        jobs.and_then(replacing).map_err(|it| it.shown_in(self.text))
    }
}
