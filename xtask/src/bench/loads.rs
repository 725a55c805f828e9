//! walgraph's load against the floor's, several times. A single pair differs from the next by a quarter.

use std::num::NonZeroUsize;

use anyhow::Result;

use super::floor;
use super::race::Race;
use crate::movies;
use crate::rig::Rig;
use crate::timing::median;

pub fn measure(rounds: NonZeroUsize, with_movies: impl Fn() -> Result<Rig>) -> Result<()> {
    let checked = |load: fn(&Rig) -> Result<_>| {
        let rig = with_movies()?;
        let time = load(&rig)?;
        movies::check(&rig).map(|()| time)
    };
    let (mut own, mut floors) = (Vec::new(), Vec::new());
    for _ in 0..rounds.get() {
        own.push(checked(|rig| Ok(Race::load(rig, || Ok(vec![rig.following()?]))?.load))?);
        floors.push(checked(floor::load)?);
    }
    println!("Each load: walgraph {own:.1?}, the floor {floors:.1?}");
    let (own, floor) = (median(own), median(floors));
    println!(
        "The medians: walgraph {own:.1?}, the floor {floor:.1?}, floor / walgraph {:.2}",
        floor.div_duration_f64(own)
    );
    Ok(())
}
