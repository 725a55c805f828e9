//! Looks for values with which Cypher would not compute as SQL does.

use super::Cypher;
use super::code::{Code, Level, listed};
use crate::sql::form::{Scan, Source, Type};
use crate::sql::refusal::Result;

#[derive(Debug, Clone, PartialEq)]
pub enum Oddity {
    /// Kept as text, or not finite, or in a year that the calendars number differently.
    OutOfRange,
    /// Rounded or shortened, with the whole of it in another property.
    Inexact,
    SignedZero,
    /// A text that this regular expression matches.
    Matching(String),
}

pub struct Probe {
    /// An index into the scan's.
    pub column: usize,
    pub oddity: Oddity,
}

impl Cypher<'_> {
    /// Its one column, `found`, has lists with a flag for each probe.
    pub fn probe(self, scan: &Scan, probes: &[Probe]) -> Result<String> {
        self.written(|writer| {
            let found = writer.variables.reserve_exactly("found");
            let mut clauses = writer.tables(&[Source::Table(scan.clone())], Vec::new())?.0;
            let mut tests = Vec::new();
            for Probe { column, oddity } in probes {
                let value = writer.scalar(&(&scan.columns[*column]).into())?;
                tests.push(match (oddity, &scan.storage.exact[*column]) {
                    (Oddity::Inexact, Some(exact)) => {
                        Code::atom(writer.table_variable(scan)).field(exact).is_null(false)
                    }
                    (Oddity::SignedZero, _) => writer.fill("toString($0) = '-0.0'", &[value]),
                    (Oddity::Inexact, None) => Code::atom("false"),
                    (Oddity::Matching(regex), _) => {
                        Code::joined(&[value, Code::string(regex)], "=~", Level::Comparison)
                    }
                    (Oddity::OutOfRange, _) => {
                        let beyond = match &scan.columns[*column].kind {
                            kind if kind.has_date() => "NOT 1 <= $0.year <= 9999",
                            Type::Numeric(_) | Type::Real | Type::Double => "isNaN($0 - $0)",
                            _ => "false",
                        };
                        writer.fill(
                            &format!("CASE WHEN $0 IS :: STRING NOT NULL THEN true ELSE {beyond} END"),
                            &[value],
                        )
                    }
                });
            }
            clauses.push(format!(
                "RETURN DISTINCT [{}] AS {found}",
                listed(tests.iter().map(|it| it.at(Level::Atom)))
            ));
            Ok(clauses)
        })
    }
}
