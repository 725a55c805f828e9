//! Puts rows that are a relationship for each of their elements.
//!
//! The log does not tell what an array had before. So a put removes the relationships that the row no longer has, and
//! then makes those that the graph lacks. The others stay, with what users added to them.

use super::create::{Created, Creation};
use super::cypher::{cells, joined, properties_of, removal};
use super::inspect::reference_checks;
use super::put::{PutMode, has_same};
use super::row_statement::RowStatement;
use super::storage::RowStorage;
use crate::change::Row;
use crate::error::Result;
use crate::neo4j::connection::client::Transaction;
use crate::neo4j::connection::flight::Flight;
use crate::plan::{PartPlan, names_of};

impl Flight {
    pub fn put_elements(&mut self, part: &PartPlan, rows: &[Row]) {
        self.push_all(removals(part, rows, PutMode::Update).into_iter().chain([creation(part, rows)]));
    }
}

impl Transaction {
    pub(super) async fn put_elements(
        &mut self,
        part: &PartPlan,
        rows: &[Row],
        mode: PutMode,
    ) -> Result<Vec<u64>> {
        self.run_all(removals(part, rows, mode)).await?;
        self.one_if(creation(part, rows).into_statement()).await.map(|(waiting, _): Created| waiting)
    }
}

fn removals(part: &PartPlan, rows: &[Row], mode: PutMode) -> Vec<RowStatement> {
    let (names, sent, mut texts) = (names_of(&part.properties), Vec::from_iter(&part.properties), Vec::new());
    let element = element_of(part);
    for storage in RowStorage::all(part) {
        let mut stays =
            vec![format!("coalesce({element} IN r[-1], false)"), has_same(&names[..names.len() - 1], &sent)];
        // An index would still find a deleted node by what this transaction gave it.
        let deletion = match storage {
            RowStorage::Relationships(_) => "FOREACH (n IN surplus | DELETE n)".to_owned(),
            _ => format!("FOREACH (n IN surplus | {} DETACH DELETE n)", removal(&names)),
        };
        let found = found(part, storage);
        if mode == PutMode::Repair {
            stays.extend(reference_checks(part, storage));
        }
        texts.push(format!(
            "MATCH {found}\nWITH collect(CASE WHEN NOT ({}) THEN n END) AS surplus {deletion}",
            stays.join(" AND ")
        ));
        if mode == PutMode::Repair {
            texts.push(format!(
                "MATCH {found}\nWITH r[..-1] AS row, {element} AS element, collect(n) AS equal UNWIND tail(equal) AS n
                 WITH collect(n) AS surplus {deletion}"
            ));
        }
    }
    texts.into_iter().map(|text| RowStatement::of_rows(text, part, rows)).collect()
}

fn creation(part: &PartPlan, rows: &[Row]) -> RowStatement {
    let present =
        |storage| format!("COLLECT {{ MATCH {} RETURN {} }}", found(part, storage), element_of(part));
    let text = format!(
        "WITH r, {} AS present WITH collect(r[..-1] + [[it IN r[-1] WHERE NOT it IN present]]) AS rows UNWIND rows AS r\n{}",
        joined(RowStorage::all(part).into_iter().map(present), " + "),
        Creation::of(part).text()
    );
    RowStatement::of_rows(text, part, rows)
}

fn found(part: &PartPlan, storage: RowStorage) -> String {
    storage.identified(part, &cells(part.identity().len()))
}

fn element_of(part: &PartPlan) -> String {
    properties_of("n", &names_of(part.elements())).concat()
}
