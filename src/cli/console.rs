//! Joins the status page's console to the translator.

use futures_util::FutureExt;

use super::thread::on_own_thread;
use crate::admin::Setup;
use crate::error::Result;
use crate::sql::{self, Databases};
use crate::web::Console;

pub async fn open(setup: &Setup) -> Result<Console> {
    let own = (setup.settings.clone(), setup.source.clone(), setup.graph.clone());
    // Connections of its own show each query the schema as it is now, and closing them ends what still runs.
    let answer = move |text: String| {
        let (settings, source, graph) = own.clone();
        on_own_thread(move |runtime| {
            let limits = &settings.console;
            let databases =
                Databases::connect(runtime, &settings, (&source, Some(&graph)), Some(limits.time_limit))?;
            Ok(sql::report(&databases, &text, limits.rows))
        })
        .boxed()
    };
    Console::new(&setup.settings, Box::new(answer)).await
}
