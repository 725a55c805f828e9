//! The servers that the settings and the clients' usual variables name.

use crate::admin::Setup;
use crate::config::{Environment, Settings};
use crate::error::Result;
use crate::neo4j::GraphAddress;
use crate::postgres::SourceAddress;

pub struct Addresses<'a> {
    pub settings: &'a Settings,
    pub environment: &'a Environment,
}

impl Addresses<'_> {
    pub fn source(&self) -> Result<SourceAddress> {
        SourceAddress::new(self.settings, self.environment)
    }

    pub fn graph(&self) -> Result<GraphAddress> {
        GraphAddress::new(self.settings, self.environment)
    }

    pub fn source_if_given(&self) -> Result<Option<SourceAddress>> {
        let is_given = !self.settings.source.is_empty()
            || ["PGHOST", "PGDATABASE"].iter().any(|it| self.environment.contains_key(*it));
        is_given.then(|| self.source()).transpose()
    }

    pub fn graph_if_given(&self) -> Result<Option<GraphAddress>> {
        GraphAddress::is_given(self.settings, self.environment).then(|| self.graph()).transpose()
    }

    pub fn setup(&self) -> Result<Setup> {
        Ok(Setup { source: self.source()?, graph: self.graph()?, settings: self.settings.clone() })
    }
}
