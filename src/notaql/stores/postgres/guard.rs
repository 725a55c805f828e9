//! Keeps scripts from writing to a table that walgraph follows: what they derive would come back as their input.

use super::Postgres;
use crate::error::{Kind, Result};
use crate::postgres::{NamedTable, Reached, Session, SourceAddress};
use crate::schema::TableName;

pub struct Guard<'a> {
    store: &'a Postgres<'a>,
    session: &'a Session,
    /// Whether the settings speak of this database.
    is_source: bool,
}

impl Postgres<'_> {
    pub(super) fn guard<'a>(&'a self, session: &'a Session) -> Result<Guard<'a>> {
        let is_source = match SourceAddress::new(self.settings, self.environment) {
            Err(_) if self.settings.source.is_empty() => false,
            Ok(source) if source.to_string() == self.address.to_string() => true,
            source => {
                let identity = || self.wait(self.wait(Session::connect(&source?))?.database_identity());
                let of_source =
                    identity().map_err(|it| it.during("asking the source whether `url` leads to it"))?;
                of_source == self.wait(session.database_identity())?
            }
        };
        Ok(Guard { store: self, session, is_source })
    }
}

impl Guard<'_> {
    /// Before setting `columns` in the table, or before making it.
    pub fn check(&self, table: Option<&NamedTable>, columns: &[&str]) -> Result<()> {
        let (store, instance) = (self.store, &self.store.settings.name);
        match table {
            Some(table) if table.is_table => {
                self.refuse(store.wait(self.session.tables_in_reach(table, columns, instance))?, "is")
            }
            Some(_) => Err(Kind::Refused
                .because(format!(
                    "{} is a view or a foreign table, which could lead to a followed table",
                    store.name
                ))
                .remedy("write to a table")),
            None if !store.wait(self.session.has_schema(&store.name.schema))? => Err(Kind::Usage
                .because(format!("cannot make {store}: there is no schema `{}`", store.name.schema))
                .remedy("make it with CREATE SCHEMA")),
            None => {
                let publication = store.wait(self.session.publication_of_all(instance))?;
                let name = || store.name.clone();
                self.refuse(
                    vec![Reached { name: name(), root: name(), can_be_followed: true, publication }],
                    "would be",
                )
            }
        }
    }

    /// Before the commit.
    pub fn check_written(&self) -> Result<()> {
        self.refuse(self.store.wait(self.session.tables_written(&self.store.settings.name))?, "is")
    }

    fn refuse(&self, reached: Vec<Reached>, verb: &str) -> Result<()> {
        for table in reached {
            let (how, remedy) = match &table.publication {
                Some(name) => (
                    format!("through the publication {name}"),
                    "or take it out of the publication".to_owned(),
                ),
                None if table.can_be_followed && self.is_included(&table.root) => (
                    "under these settings".to_owned(),
                    format!(
                        "or add \"{}.{}\" to tables.exclude, also for `walgraph run`",
                        table.root.schema, table.root.name
                    ),
                ),
                None => continue,
            };
            let subject = match table.name == self.store.name {
                true => table.name.to_string(),
                false => format!("writing to {} reaches {}, which", self.store.name, table.name),
            };
            return Err(Kind::Refused
                .because(format!(
                    "{subject} {verb} followed {how}, and a script never writes to a followed table"
                ))
                .remedy(format!("write to another table, {remedy}")));
        }
        Ok(())
    }

    fn is_included(&self, table: &TableName) -> bool {
        self.is_source && self.store.settings.mapping.reason_to_leave_out(table).is_none()
    }
}
