//! Tells a parent that a filter leaves out from one that the source lacks too.

use std::cell::Cell;
use std::collections::HashSet;
use std::rc::Rc;

use super::lookup::{Parameters, numbered};
use crate::change::Row;
use crate::config::InstanceName;
use crate::engine::{AbsentParents, FilterProbe};
use crate::error::{Kind, Result};
use crate::postgres::{Session, SourceAddress, quote, rows_of};
use crate::schema::{Column, Schema};

/// The probe has a session of its own, so that the stream never waits for it. It connects when it is first asked, and
/// again after an error, which may be from a catalog that has changed.
pub fn filter_probe(address: &SourceAddress, name: &InstanceName) -> FilterProbe {
    let shared = Rc::new((address.clone(), name.clone(), Cell::<Option<(Session, Schema)>>::new(None)));
    Rc::new(move |parents| {
        let shared = shared.clone();
        Box::pin(async move {
            let (address, name, idle) = &*shared;
            let (session, schema) = match idle.take() {
                Some(known) => known,
                None => {
                    let session = Session::connect(address).await?;
                    let schema = session.schema(name).await?;
                    (session, schema)
                }
            };
            let found = session.filtered_parents(&schema, &parents).await?;
            idle.set(Some((session, schema)));
            Ok(found)
        })
    })
}

impl Session {
    async fn filtered_parents(&self, schema: &Schema, parents: &AbsentParents) -> Result<HashSet<usize>> {
        let gone = || Kind::Outdated.because("the table has changed");
        let table = schema.table(parents.table).ok_or_else(gone)?;
        let columns =
            parents.columns.iter().zip(0..).map(|(&number, cell)| Some((numbered(table, number)?, cell)));
        let columns: Vec<(&Column, usize)> = columns.collect::<Option<_>>().ok_or_else(gone)?;
        let is_valid = |key: &Row| {
            columns.iter().all(|(column, cell)| key[*cell].text().is_some_and(|text| may_be(column, text)))
        };
        let (places, keys): (Vec<usize>, Vec<&Row>) =
            parents.keys.iter().enumerate().filter(|(_, key)| is_valid(key)).unzip();
        let (mut parameters, names) =
            (Parameters::default(), || columns.iter().map(|(it, _)| quote(&it.name)));
        let query = format!(
            "SELECT walgraph_place FROM ({}) walgraph_wanted WHERE EXISTS (SELECT FROM {} WHERE {} AND ({}\n) IS NOT TRUE)",
            parameters.add_rows(&columns, keys.iter().copied()),
            rows_of(table),
            Vec::from_iter(names().map(|name| format!("{name} = walgraph_wanted.{name}"))).join(" AND "),
            parents.filter
        );
        match self.answer(self.client.query_typed(&query, &parameters.typed())).await {
            Ok(rows) => rows.iter().map(|row| Ok(places[row.try_get::<_, i64>(0)? as usize - 1])).collect(),
            // Some key is no value of its column's type, so at least that one is an orphan's.
            Err(error) if error.kind == Kind::Rejected => Ok(HashSet::new()),
            Err(error) => Err(error),
        }
    }
}

/// Whether the column can have this value. A foreign key on text or JSON may hold anything, and these types are
/// what it mostly refers to.
fn may_be(column: &Column, text: &[u8]) -> bool {
    let text = str::from_utf8(text).unwrap_or_default();
    match column.type_name.as_str() {
        "integer" => text.parse::<i32>().is_ok(),
        "bigint" => text.parse::<i64>().is_ok(),
        "uuid" => text.split('-').map(|it| hex::decode(it).map_or(0, |it| it.len())).eq([4, 2, 2, 2, 6]),
        _ => true,
    }
}
