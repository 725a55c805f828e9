//! Answers a window's look-ups in one statement, which has a branch for each part that has SQL, and for each
//! table that must be read.

use tokio_postgres::types::{ToSql, Type};

use super::oversize::text_size;
use super::selection::{column, selected};
use crate::change::{Cell, Row, hash_cells};
use crate::engine::{Found, LookUp, LookedUp};
use crate::error::{Kind, Result};
use crate::plan::PartPlan;
use crate::postgres::{CLIENT_ENCODING, Session, collate, quote};
use crate::schema::{Column, Schema, Table};

/// The statement's parameters. Each is a list of texts, as bytes.
#[derive(Default)]
pub(super) struct Parameters(Vec<Vec<Option<Vec<u8>>>>);

impl Parameters {
    /// Returns the SQL for the new parameter.
    fn add(&mut self, texts: impl Iterator<Item = Option<Vec<u8>>>) -> String {
        self.0.push(texts.collect());
        format!("${}", self.0.len())
    }

    pub fn typed(&self) -> Vec<(&(dyn ToSql + Sync), Type)> {
        self.0.iter().map(|it| (it as &(dyn ToSql + Sync), Type::BYTEA_ARRAY)).collect()
    }

    /// A query that gives `rows` back with their types, and each one's place from 1 as `walgraph_place`. `columns`
    /// has each column with the index of its cell.
    pub fn add_rows<'r>(
        &mut self,
        columns: &[(&Column, usize)],
        rows: impl Iterator<Item = &'r Row> + Clone,
    ) -> String {
        if columns.is_empty() {
            return format!("SELECT generate_series(1::int8, {}) AS walgraph_place", rows.count());
        }
        let (mut arrays, mut names, mut values) = (Vec::new(), String::new(), String::new());
        for &(column, cell) in columns {
            arrays.push(self.add(rows.clone().map(|row| row[cell].text().map(<[u8]>::to_vec))));
            names += &format!("c{cell}, ");
            // What `convert_from` gives has the collation "C", under which a key's index is of no use.
            let (type_name, collation, name) = (&column.type_name, collate(column), quote(&column.name));
            values +=
                &format!("convert_from(c{cell}, {CLIENT_ENCODING})::{type_name}{collation} AS {name}, ");
        }
        let arrays = arrays.join(", ");
        format!(
            "SELECT {values}walgraph_place FROM unnest({arrays}) WITH ORDINALITY sent ({names}walgraph_place)"
        )
    }
}

impl Session {
    /// Each row of the statement's answer has the number of its request, and then either the place of a row that
    /// passes the filter with its computed cells, or a row's cells and whether they are all there.
    pub async fn look_up(
        &self,
        schema: &Schema,
        requests: &[LookUp<'_>],
        max_bytes: usize,
    ) -> Result<LookedUp> {
        let (mut branches, mut parameters) = (Vec::new(), Parameters::default());
        let tables_read = requests.iter().filter(|it| !it.unknown.is_empty()).count();
        for (number, request) in requests.iter().enumerate() {
            let gone = || Kind::Outdated.because("the table is gone");
            let table = schema.table(request.part.oid).ok_or_else(gone)?;
            if !request.unevaluated.is_empty() {
                let rows = accepted(table, request, &mut parameters);
                let computed = request.part.columns.iter().filter(|it| it.expression.is_some());
                let cells = Vec::from_iter(computed.map(|it| cell(&column(request.part, it)))).join(", ");
                branches.push(format!(
                    "SELECT {number}, walgraph_place, ARRAY[{cells}]::bytea[], true FROM {rows}"
                ));
            }
            if !request.unknown.is_empty() {
                let rows =
                    self.current_rows(schema, table, request, max_bytes / tables_read, &mut parameters);
                branches.push(format!("SELECT {number}, NULL::int8, {rows}"));
            }
        }
        let query = branches.join("\nUNION ALL ");
        let parameters = parameters.typed();
        // The driver sends both at once and in this order, so the tables are read after the visibility.
        let visibility = async { if tables_read > 0 { self.visibility().await.map(Some) } else { Ok(None) } };
        let (visibility, answer) =
            tokio::try_join!(biased; visibility, self.answer(self.client.query_typed(&query, &parameters)))?;

        let mut found = Vec::from_iter(requests.iter().map(|_| Found::default()));
        for row in answer {
            let number = row.try_get::<_, i32>(0)? as usize;
            let (found, columns) = (&mut found[number], &requests[number].part.columns);
            let cells: Option<Vec<Option<&[u8]>>> = row.try_get(2)?;
            let cells = cells.ok_or_else(|| Kind::Rejected.because("a row is larger than max_row_bytes"))?;
            let mut cells = Row::from_iter(
                cells.into_iter().map(|cell| cell.map_or(Cell::Null, |text| Cell::Text(text.into()))),
            );
            if let Some(place) = row.try_get::<_, Option<i64>>(1)? {
                hash_cells(columns.iter().filter(|it| it.expression.is_some()), &mut cells, self.hash_key());
                found.accepted.insert(place as usize - 1, cells);
            } else {
                hash_cells(columns, &mut cells, self.hash_key());
                if row.try_get(3)? { &mut found.rows } else { &mut found.postponed }.push(cells);
            }
        }
        Ok(LookedUp { found, visibility })
    }

    /// The rest of a branch that reads the table. Once the rows so far exceed `max_bytes`, it gives only their keys.
    fn current_rows(
        &self,
        schema: &Schema,
        table: &Table,
        &LookUp { part, unknown, .. }: &LookUp,
        max_bytes: usize,
        parameters: &mut Parameters,
    ) -> String {
        let aliases = Vec::from_iter((0..part.columns.len()).map(|index| format!("c{index}")));
        let aliased =
            part.columns.iter().zip(&aliases).map(|(it, alias)| format!("{} AS {alias}, ", column(part, it)));
        let cells = |is_wanted: &dyn Fn(usize) -> bool| {
            let wanted =
                |(index, alias): (usize, &String)| if is_wanted(index) { cell(alias) } else { "NULL".into() };
            format!("ARRAY[{}]::bytea[]", Vec::from_iter(aliases.iter().enumerate().map(wanted)).join(", "))
        };
        let (fits, condition) = match &part.key {
            Some(_) => (
                format!(
                    "coalesce(sum({}) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING), 0) <= {max_bytes}",
                    text_size(part)
                ),
                by_key(table, part, unknown, parameters),
            ),
            // Such a row is as large as it was in the log, but for its generated columns.
            None => ("true".to_owned(), by_text(part, unknown, parameters)),
        };
        let identity = part.identity_columns();
        format!(
            "CASE WHEN NOT fits THEN {} WHEN NOT is_oversized THEN {} END, fits
             FROM (SELECT {}{} AS is_oversized, {fits} AS fits FROM {} AND {condition}) found",
            cells(&|index| part.key.is_some() && identity.contains(&index)),
            cells(&|_| true),
            String::from_iter(aliased),
            self.is_oversized(part),
            selected(schema, table, part),
        )
    }
}

/// The SQL for a value's text. Unlike a cast, concat gives the text that COPY and the log give.
fn cell(value: &str) -> String {
    format!("CASE WHEN num_nulls({value}) = 0 THEN convert_to(concat({value}), {CLIENT_ENCODING}) END")
}

pub(super) fn numbered(table: &Table, number: i16) -> Option<&Column> {
    table.columns.iter().find(|column| column.number == number)
}

/// What follows FROM to evaluate SQL on the log's values, which stand in for the table under its name.
fn accepted(
    table: &Table,
    &LookUp { part, unevaluated, .. }: &LookUp,
    parameters: &mut Parameters,
) -> String {
    let inputs = part.inputs().unwrap_or_default().into_iter().zip(part.columns.len()..);
    let columns = Vec::from_iter(inputs.filter_map(|(number, cell)| Some((numbered(table, number)?, cell))));
    let rows = parameters.add_rows(&columns, unevaluated.iter().map(|(row, _)| row));
    let filter = part.selection.filter.as_ref().map_or("true", |filter| &filter.sql);
    format!("({rows}) {} WHERE ({filter}\n)", quote(&table.name.name))
}

fn by_key(table: &Table, part: &PartPlan, like: &[Row], parameters: &mut Parameters) -> String {
    let column = |cell: usize| Some((numbered(table, part.columns[cell].number)?, cell));
    let columns = Vec::from_iter(part.identity_columns().into_iter().filter_map(column));
    let key = Vec::from_iter(columns.iter().map(|(column, _)| quote(&column.name))).join(", ");
    format!("({key}) IN (SELECT {key} FROM ({}) wanted)", parameters.add_rows(&columns, like.iter()))
}

/// The condition for rows without a key. It compares their text, since not every type has an equality.
fn by_text(part: &PartPlan, like: &[Row], parameters: &mut Parameters) -> String {
    let mut identity = part.identity_columns();
    identity.retain(|&it| part.columns[it].is_plain());
    // A function takes at most 100 arguments.
    identity.truncate(99);
    let joined = |row: &Row| Some(Vec::from_iter(identity.iter().filter_map(|&it| row[it].text())).concat());
    let columns =
        String::from_iter(identity.iter().map(|&it| format!(", {}", quote(&part.columns[it].name))));
    let texts = parameters.add(like.iter().map(joined));
    let wanted = format!("SELECT convert_from(wanted, {CLIENT_ENCODING}) FROM unnest({texts}) wanted");
    format!("concat(''{columns}) COLLATE \"C\" IN ({wanted})")
}
