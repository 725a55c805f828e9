//! The floor's load, turned into walgraph's a step at a time. Each runs several times, since a single one is too noisy.

use std::num::NonZeroUsize;
use std::time::Duration;

use anyhow::Result;

use super::floor::{self, Indexes};
use super::race::Race;
use crate::movies;
use crate::rig::Rig;
use crate::timing::median;

type Load = fn(&Rig) -> Result<Duration>;

const LOADS: [(&str, Load); 4] = [
    ("The floor", |rig| floor::load(rig, Indexes::Constraints)),
    ("The floor, with walgraph's other indexes made at the end", |rig| floor::load(rig, Indexes::AllAfter)),
    ("The floor, with all indexes made first", |rig| floor::load(rig, Indexes::AllFirst)),
    ("walgraph", |rig| Ok(Race::load(rig, || Ok(vec![rig.loaded()?]))?.load)),
];

pub fn measure(rounds: NonZeroUsize, with_movies: impl Fn() -> Result<Rig>) -> Result<()> {
    let mut times = LOADS.map(|_| Vec::new());
    for _ in 0..rounds.get() {
        for ((_, load), times) in LOADS.iter().zip(&mut times) {
            let rig = with_movies()?;
            times.push(load(&rig)?);
            movies::check(&rig)?;
        }
    }
    println!("| Load | Each round | Median | Floor / this |\n|---|--:|--:|--:|");
    let floor = median(times[0].clone());
    for ((name, _), times) in LOADS.iter().zip(times) {
        let each = Vec::from_iter(times.iter().map(|it| format!("{:.1}", it.as_secs_f64()))).join(", ");
        let middle = median(times);
        println!("| {name} | {each} s | {middle:.1?} | {:.2} |", floor.div_duration_f64(middle));
    }
    Ok(())
}
