//! `walgraph transform`.

mod language;
mod mistakes;
mod paper;
mod replace;
mod replica;
mod stores;

use std::process::Command;

use crate::support::{Output, World, file_with, run};

fn run_script(mut command: Command, script: &str) -> Output {
    run(command.arg(file_with(script).path()))
}

/// `~` stands for the label prefix.
fn transform(world: &World, script: &str, flags: &[&str]) -> Output {
    run_script(world.command(&[&["transform"], flags].concat()), &script.replace('~', &world.prefix))
}
