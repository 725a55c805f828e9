//! Shell completions and man pages, from the definition of the command line.

use std::path::Path;

use clap_complete::Shell;

use super::Verdict;
use super::arguments::Arguments;
use super::output::print;
use crate::error::{Kind, Result};

pub fn completions(shell: Shell) -> Result<Verdict> {
    // Written straight to a pipe that was closed, it would panic.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::definition(), "walgraph", &mut script);
    print(String::from_utf8_lossy(&script));
    Ok(Verdict::Good)
}

pub fn man(folder: Option<&Path>) -> Result<Verdict> {
    let command = Arguments::definition().disable_help_subcommand(true);
    let Some(folder) = folder else {
        let mut page = Vec::new();
        clap_mangen::Man::new(command).render(&mut page).expect("memory takes any page");
        print(String::from_utf8_lossy(&page));
        return Ok(Verdict::Good);
    };
    match std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command, folder)) {
        Ok(()) => Ok(Verdict::Good),
        Err(error) => Err(Kind::Refused
            .because(format!("cannot write to {}: {error}", folder.display()))
            .remedy("choose a folder that you may write to")),
    }
}
