//! `walgraph transform`.

use std::time::Instant;

use super::Verdict;
use super::addresses::Addresses;
use super::arguments::TransformArguments;
use super::daemon::stop_on_signal;
use super::output::{print, remark};
use super::thread::on_own_thread;
use crate::config::{read_text, script_name};
use crate::error::{Kind, Recovery, Result};
use crate::item::Mode;
use crate::notaql::{Context, Script};

pub async fn run(arguments: TransformArguments, addresses: &Addresses<'_>) -> Result<Verdict> {
    let (settings, environment, stop) =
        (addresses.settings.clone(), addresses.environment.clone(), stop_on_signal()?);
    on_own_thread(move |runtime| {
        // The stores are dropped here, and their connections belong to the runtime.
        let _entered = runtime.enter();
        let text = read_text(&arguments.script)?;
        let stem = || script_name(&arguments.script.file_stem().unwrap_or_default().to_string_lossy());
        let name = arguments.replace.clone().map(|name| name.map_or_else(stem, Ok)).transpose();
        let name = name.map_err(|cause| Kind::Usage.because(cause).remedy("give one with --replace=NAME"))?;
        let script = Script::parse(&text, &arguments.set.iter().cloned().collect(), name.as_deref())?;
        let context = Context { runtime, settings: &settings, environment: &environment };
        if arguments.explain {
            print(script.explain(&context)?);
            return Ok(Verdict::Good);
        }
        let mode = if arguments.dry_run { Mode::DryRun } else { Mode::Write };
        let tell: fn(String) =
            if script.writes_standard_output(&context) && mode == Mode::Write { remark } else { print };
        let run = || script.run(&context, mode, &stop, |report| tell(format!("{report}\n")));
        let Some(period) = arguments.every else { return run().map(|()| Verdict::Good) };
        while !stop.is_cancelled() {
            let began = Instant::now();
            match run() {
                Err(_) if stop.is_cancelled() => break,
                Err(error) if error.kind.recovery() != Recovery::Stop => {
                    tracing::warn!("{error}; trying again at the next turn")
                }
                outcome => outcome?,
            }
            _ = runtime
                .block_on(tokio::time::timeout(period.saturating_sub(began.elapsed()), stop.cancelled()));
        }
        Ok(Verdict::Good)
    })
    .await
}
