//! `walgraph transform`.

mod language;
mod mistakes;
mod paper;
mod replica;
mod stores;

use std::process::Command;

use tempfile::NamedTempFile;

use crate::support::{Output, World, run};

/// The file lasts as long as the handle.
fn script_file(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

fn run_script(mut command: Command, script: &str) -> Output {
    run(command.arg(script_file(script).path()))
}

/// `~` stands for the label prefix.
fn transform(world: &World, script: &str, flags: &[&str]) -> Output {
    run_script(world.command(&[&["transform"], flags].concat()), &script.replace('~', &world.prefix))
}
