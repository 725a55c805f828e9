//! Several Neo4j servers in one Java process, so that each running test can have one to itself.
//!
//! Most of what Neo4j does for a test is to plan statements. In a shared server, each index that any test makes or
//! drops has all statements planned again. A process for each server would load and compile Neo4j's code each time.

use std::fs;

use anyhow::Result;
use rustix::process::Signal;

use crate::home::home_in_memory;
use crate::install::{TESTING_JAVA, fastest_java};
use crate::neo4j::{Neo4j, Neo4jOptions, with_jars};
use crate::process::Process;

pub struct Neo4jPool {
    _process: Process,
    /// None is started on its own.
    members: Vec<Neo4j>,
}

impl Neo4jPool {
    pub fn start(size: usize) -> Result<Self> {
        // Otherwise a plan is made again as soon as a test's few rows have doubled.
        let settings = vec!["dbms.cypher.min_replan_interval=1h".to_owned()];
        let options = Neo4jOptions { page_cache: "128m", settings, ..Neo4jOptions::default() };
        let member = |_| Neo4j::prepare_in(home_in_memory("neo4j")?, &options);
        let members: Vec<Neo4j> = (0..size).map(member).collect::<Result<_>>()?;

        let mut command = with_jars(fastest_java()?)?;
        // It runs for long enough that Java's optimising compiler pays. Planning makes much garbage that dies young.
        command.args(TESTING_JAVA).args(["-Xmx3g", "-Xmn1g", "-XX:ReservedCodeCacheSize=512m"]);
        command.arg(crate::repository().join("xtask/src/Pool.java")).args(members.iter().map(Neo4j::home));
        let log = members[0].home().join("output");
        let is_ready = || fs::read_to_string(&log).is_ok_and(|it| it.contains("Started."));
        Ok(Self { _process: Process::serve(&mut command, Signal::KILL, &log, is_ready)?, members })
    }

    pub fn urls(&self) -> Vec<String> {
        self.members.iter().map(Neo4j::url).collect()
    }
}
