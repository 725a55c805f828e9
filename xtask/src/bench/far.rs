//! walgraph with a graph that is as far away as a hosted one.

use std::time::Duration;

use anyhow::Result;
use xtask::DelayLine;

use super::race::Race;
use crate::movies;
use crate::rig::Rig;

pub const ROUND_TRIP: Duration = Duration::from_millis(40);

pub struct Far {
    pub load_seconds: f64,
    pub backlog_seconds: f64,
    pub median_delay_ms: f64,
}

pub fn measure(mut rig: Rig) -> Result<Far> {
    rig.delay_line = Some(DelayLine::to(rig.neo4j.port(), ROUND_TRIP)?);
    let mut race = Race::load(&rig, || Ok(vec![rig.loaded()?]))?;
    let far = Far {
        load_seconds: race.load.as_secs_f64(),
        backlog_seconds: race.warm_backlog()?.as_secs_f64(),
        median_delay_ms: race.delays()?.median.as_secs_f64() * 1000.0,
    };
    movies::check(&rig).map(|()| far)
}
