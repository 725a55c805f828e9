//! CSV files, as people save them.

mod columns;
mod doubts;
mod layout;
mod number;
mod records;
mod write;

use std::fmt;
use std::path::PathBuf;

use self::doubts::Doubts;
use self::layout::Layout;
use self::records::Record;
use super::file::File;
use super::given::Given;
use super::text::Text;
use super::{Context, ID, Store, identified};
use crate::error::Result;
use crate::item::{Datum, Item, Items, Mode, Tally};
use crate::value::Value;

pub const PARAMETERS: &[&str] =
    &["path", "delimiter", "encoding", "header", "id", "skip", "ragged", "decimal", "text", "guard"];

pub struct Csv {
    file: File,
    delimiter: Option<u8>,
    header: Option<bool>,
    id: Option<String>,
    skip: Option<u32>,
    ragged: bool,
    decimal: Option<char>,
    text: TextColumns,
    guard: bool,
    max_row_bytes: usize,
    /// The attributes that the script reads by name.
    wanted: Vec<String>,
}

enum TextColumns {
    All,
    Named(Vec<String>),
}

impl Csv {
    pub fn new(given: &Given, context: &Context) -> Result<Self> {
        let delimiter =
            given.text_as("delimiter", "one ASCII character other than a quote, or 'tab'", |text| match text
                .as_bytes()
            {
                b"tab" | b"\\t" | b"\t" => Some(b'\t'),
                &[sign] if !sign.is_ascii_alphanumeric() && !b"\"\r\n".contains(&sign) => Some(sign),
                _ => None,
            });
        let text = given.get("text", "true, or names of columns, as in 'zip, phone'", |value| match value {
            Value::Boolean(true) => Some(TextColumns::All),
            Value::Boolean(false) => Some(TextColumns::Named(Vec::new())),
            Value::String(names) => {
                Some(TextColumns::Named(names.split(',').map(|it| it.trim().into()).collect()))
            }
            Value::List(names) => Some(TextColumns::Named(names.iter().map(Value::to_text).collect())),
            _ => None,
        });
        Ok(Self {
            file: File::new(given, "people.csv")?,
            delimiter: delimiter?,
            header: given.flag("header")?,
            id: given.text("id")?,
            skip: given.count("skip")?,
            ragged: given.flag("ragged")?.unwrap_or(false),
            decimal: given
                .text_as("decimal", "'.' or ','", |it| it.parse().ok().filter(|it| ".,".contains(*it)))?,
            text: text?.unwrap_or(TextColumns::Named(Vec::new())),
            guard: given.flag("guard")?.unwrap_or(true),
            max_row_bytes: context.settings.max_row_bytes,
            wanted: Vec::new(),
        })
    }

    fn has_header(&self) -> bool {
        self.header != Some(false)
    }

    fn id_column(&self) -> &str {
        self.id.as_deref().unwrap_or(ID)
    }

    fn check_width(&self, row: &Record, header: &Record, text: &Text) -> Result<()> {
        let (found, expected) = (row.cells.len(), header.width());
        let counts =
            format!("the row has {found} cells, and the header in line {} has {expected}", header.line);
        // Programs that write an index leave its column, the first, without a name.
        let is_unnamed = |index: &usize| header.cells.get(*index).is_none_or(String::is_empty);
        match (1..found).filter(is_unnamed).find(|&index| !row.cells[index].is_empty()) {
            Some(index) => {
                let cause =
                    if index < expected { format!("column {} has no name", index + 1) } else { counts };
                Err(text.fault(row.line, cause).remedy(format!(
                    "name every column, and quote a cell that holds the delimiter; if line {0} is a title, \
                     add skip <- {0}; if there is no header, header <- false",
                    header.line
                )))
            }
            None if found < expected && !self.ragged => Err(text
                .fault(row.line, counts)
                .remedy("mend or remove the line, or add ragged <- true if rows may end early")),
            None => Ok(()),
        }
    }
}

fn numbered(index: usize) -> String {
    format!("c{}", index + 1)
}

impl fmt::Display for Csv {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.fmt(f)
    }
}

impl Store for Csv {
    fn expect_attributes(&mut self, names: Vec<String>) {
        self.wanted = names;
    }

    fn check_input(&self) -> Result<()> {
        self.file.check_input()
    }

    fn check_output(&self, _has_ids: bool) -> Result<()> {
        self.file.check_output()
    }

    fn read(&self, take: &mut dyn FnMut(Item) -> Result<()>) -> Result<()> {
        let Layout { mut records, header, marks } = self.layout()?;
        let columns = self.columns(header.as_ref(), &records.text)?;
        let mut doubts = Doubts::default();
        while let Some(row) = records.next()? {
            if let Some(header) = &header {
                if columns.names.len() > 1 && row.cells == header.cells {
                    tracing::info!(
                        "{}: line {} repeats the header, and is left out",
                        self.file.name,
                        row.line
                    );
                    continue;
                }
                self.check_width(&row, header, &records.text)?;
            }
            doubts.see_row(&row);
            let mut attributes = Vec::with_capacity(row.cells.len());
            for (index, cell) in row.cells.into_iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
                let name = columns.name(index);
                let value = match columns.is_text(&name) {
                    true => Value::String(cell),
                    false => number::read(cell.clone(), marks).ok_or_else(|| {
                        let cause = format!("it is not clear what number `{cell}` in the column `{name}` is");
                        records.text.fault(row.line, cause).remedy(format!(
                            "name the decimal mark with decimal <- ',' or decimal <- '.', or keep it with text <- '{name}'"
                        ))
                    })?,
                };
                doubts.see_cell(row.line, index, &value);
                attributes.push((name, Datum::Scalar(value)));
            }
            take(identified(attributes, &columns.id))?;
        }
        doubts.log(&self.file.name, |index| columns.name(index));
        Ok(())
    }

    fn write(&self, items: &dyn Items, mode: Mode) -> Result<Tally> {
        self.write_rows(items, mode)
    }

    fn is_replaced_whole(&self) -> bool {
        true
    }

    fn file(&self) -> Option<PathBuf> {
        self.file.resolved()
    }
}
