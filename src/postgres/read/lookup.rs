//! Reads single rows, for what the log leaves out.

use tokio_postgres::types::ToSql;

use super::selection::selected;
use crate::change::{Cell, Row};
use crate::error::{Kind, Result};
use crate::plan::{ColumnPlan, PartPlan};
use crate::postgres::{CLIENT_ENCODING, Session, collate, quote};
use crate::schema::{Schema, Table};

/// A condition in SQL, and its parameters: each a list of texts, as bytes.
type Condition = (String, Vec<Vec<Vec<u8>>>);

impl Session {
    /// The rows that the part has under the identities of `like`, and perhaps a few more.
    pub async fn current_rows(&self, schema: &Schema, part: &PartPlan, like: &[Row]) -> Result<Vec<Row>> {
        let table = schema.table(part.oid).ok_or_else(|| Kind::Outdated.because("the table is gone"))?;
        let (condition, parameters) = match part.key {
            Some(_) => by_key(table, part, like),
            None => by_text(part, like),
        };
        // Unlike a cast, concat gives the text that COPY and the log give.
        let cell = |column: &ColumnPlan| {
            format!(
                "CASE WHEN num_nulls({0}) = 0 THEN convert_to(concat({0}), {CLIENT_ENCODING}) END",
                quote(&column.name)
            )
        };
        let cells: Vec<String> = part.columns.iter().map(cell).collect();
        let (cells, oversize) = (cells.join(", "), self.is_oversized(part));
        let query = format!(
            "SELECT CASE WHEN NOT {oversize} THEN ARRAY[{cells}]::bytea[] END FROM {} AND {condition}",
            selected(schema, table, part)
        );
        let parameters: Vec<_> = parameters.iter().map(|list| list as &(dyn ToSql + Sync)).collect();
        let found = self.answer(self.client.query(&query, &parameters)).await?;
        let row = |row: &tokio_postgres::Row| {
            let cells: Option<Vec<Option<&[u8]>>> = row.try_get(0)?;
            let cells = cells.ok_or_else(|| Kind::Rejected.because("a row is larger than max_row_bytes"))?;
            Ok(cells
                .into_iter()
                .map(|cell| cell.map_or(Cell::Null, |text| Cell::Text(text.into())))
                .collect())
        };
        found.iter().map(row).collect()
    }
}

fn by_key(table: &Table, part: &PartPlan, like: &[Row]) -> Condition {
    let (mut key, mut values, mut arrays, mut names, mut parameters) =
        <(Vec<_>, Vec<_>, Vec<_>, Vec<_>, Vec<_>)>::default();
    for (place, column) in part.identity_columns().into_iter().enumerate() {
        parameters.push(like.iter().map(|row| row[column].text().unwrap_or_default().to_vec()).collect());
        arrays.push(format!("${}::bytea[]", place + 1));
        names.push(format!("k{place}"));
        key.push(quote(&part.columns[column].name));
        // What `convert_from` gives has the collation "C", under which the key's index is of no use.
        let source = table.columns.iter().find(|it| it.number == part.columns[column].number);
        values.extend(
            source.map(|it| {
                format!("convert_from(k{place}, {CLIENT_ENCODING})::{}{}", it.type_name, collate(it))
            }),
        );
    }
    let [key, values, arrays, names] = [key, values, arrays, names].map(|list| list.join(", "));
    (format!("({key}) IN (SELECT {values} FROM unnest({arrays}) wanted ({names}))"), parameters)
}

/// The condition for rows without a key. It compares their text, since not every type has an equality.
fn by_text(part: &PartPlan, like: &[Row]) -> Condition {
    let mut identity = part.identity_columns();
    // A function takes at most 100 arguments.
    identity.truncate(99);
    let joined = |row: &Row| identity.iter().filter_map(|&it| row[it].text()).collect::<Vec<_>>().concat();
    let columns =
        String::from_iter(identity.iter().map(|&it| format!(", {}", quote(&part.columns[it].name))));
    let wanted = format!("SELECT convert_from(wanted, {CLIENT_ENCODING}) FROM unnest($1::bytea[]) wanted");
    (format!("concat(''{columns}) COLLATE \"C\" IN ({wanted})"), vec![like.iter().map(joined).collect()])
}
