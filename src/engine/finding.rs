//! What stands in the way of a start. `check` prints it, and a start refuses on it before it has changed anything.

use crate::error::{Error, Kind, Result};
use crate::plan::{Mapping, Mistake, Plan};
use crate::schema::TableName;

const IDENTITY_REMEDY: &str = "give each table a primary key, or run the statement shown (`walgraph check --fix` sets \
                               the REPLICA IDENTITY of tables that this role owns), or leave the table out with --exclude";

#[derive(Debug, Default)]
pub struct Finding {
    /// None if the finding concerns a whole server.
    pub table: Option<TableName>,
    pub cause: String,
    pub remedy: String,
    /// The statement of the remedy, if this role may run it.
    pub fix: Option<String>,
    /// The log would not say which of the table's rows a change means.
    pub lacks_identity: bool,
}

impl Finding {
    pub fn of_server(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self { cause: cause.into(), remedy: remedy.into(), ..Self::default() }
    }

    pub fn of_table(table: &TableName, cause: String, remedy: String) -> Self {
        Self { table: Some(table.clone()), cause, remedy, ..Self::default() }
    }

    fn table_and_cause(&self) -> String {
        self.table.as_ref().map_or_else(|| self.cause.clone(), |table| format!("{table}: {}", self.cause))
    }
}

impl From<&Mistake> for Finding {
    fn from(mistake: &Mistake) -> Self {
        Self { table: mistake.table.clone(), ..Self::of_server(mistake.cause_with_place(), &mistake.remedy) }
    }
}

impl From<Error> for Finding {
    fn from(error: Error) -> Self {
        Self::of_server(error.cause, error.remedy.unwrap_or_default())
    }
}

/// One line for each finding. A remedy that several share is given once, after them.
pub fn listed(findings: &[Finding]) -> String {
    let group = |alike: &[Finding]| {
        let causes = String::from_iter(alike.iter().map(|it| format!("- {}\n", it.table_and_cause())));
        format!("{causes}  {}\n", alike[0].remedy)
    };
    findings.chunk_by(|one, next| one.remedy == next.remedy).map(group).collect()
}

pub fn refuse_if_any(findings: &[Finding]) -> Result<()> {
    match findings {
        [] => Ok(()),
        [only] if only.table.is_none() => Err(Kind::Refused.because(&only.cause).remedy(&only.remedy)),
        _ => {
            let list = String::from_iter(listed(findings).lines().map(|line| format!("\n  {line}")));
            let remedy = match findings.iter().any(|it| it.lacks_identity) {
                true => IDENTITY_REMEDY,
                false => "do as shown, or leave tables out with --exclude",
            };
            Err(Kind::Refused.because(format!("cannot start, and nothing was changed:{list}")).remedy(remedy))
        }
    }
}

/// Refuses a mapping that has mistakes, or whose `--include` takes nothing.
pub fn refuse_wrong_mapping(plan: &Plan, mapping: &Mapping) -> Result<()> {
    if plan.tables.is_empty() && !mapping.include.is_empty() {
        return Err(Kind::Usage
            .because("--include matches no table")
            .remedy("`walgraph plan` lists the tables"));
    }
    plan.refuse_mistakes()
}
