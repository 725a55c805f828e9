//! Files for `neo4j-admin database import`.
//!
//! A header gives each column one type, but a column of dates may hold `infinity`. So a row goes to the first sheet
//! whose types fit it, and a sheet's header is a file of its own, written last.

mod csv;
mod folder;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use self::csv::ColumnType;
use self::folder::Folder;
use super::sink::{Entity, EntityKind, Sink};
use crate::config::InstanceName;
use crate::engine::{Checkpoint, Model};
use crate::error::Result;
use crate::neo4j::{checkpoint_node, script};
use crate::output::Output;
use crate::plan::PropertyName;
use crate::schema::TableName;
use crate::value::Value;

const ARGUMENTS: &str = "import.args";
/// The importer's own. It must hold the longest row.
const READ_BUFFER_BYTES: usize = 4 << 20;
const MOST_OPEN_SHEETS: usize = 100;

pub struct Importer {
    /// The oldest first.
    open: Vec<Sheet>,
    folder: Folder,
    /// For each sheet that was begun.
    arguments: Vec<String>,
    longest_row: usize,
    has_line_breaks: bool,
    /// The properties of which some values were left out.
    incomplete: BTreeMap<TableName, BTreeSet<PropertyName>>,
}

struct Sheet {
    table: TableName,
    is_of_nodes: bool,
    /// A column has no type while it has only been NULL.
    columns: Vec<(PropertyName, Option<ColumnType>)>,
    name: String,
    output: Output,
}

impl Importer {
    pub fn new(folder: &Path) -> Result<Self> {
        let (open, arguments, incomplete) = Default::default();
        Ok(Self {
            folder: Folder::open(folder)?,
            open,
            arguments,
            longest_row: 0,
            has_line_breaks: false,
            incomplete,
        })
    }

    pub(super) fn incomplete_tables(&self) -> impl Iterator<Item = &TableName> {
        self.incomplete.keys()
    }

    /// Returns the command that imports the files.
    pub(super) fn complete(
        mut self,
        name: &InstanceName,
        checkpoint: &Checkpoint,
        model: &Model,
    ) -> Result<String> {
        let (label, properties) = checkpoint_node(name, checkpoint, model);
        self.add(&Entity {
            table: &TableName { schema: String::new(), name: "checkpoint".to_owned() },
            kind: EntityKind::Node(0, vec![label]),
            entries: properties.iter().map(|(name, value)| (name, value.clone())).collect(),
        })?;
        std::mem::take(&mut self.open).into_iter().try_for_each(|sheet| self.close(sheet))?;
        let options = [
            "--id-type=integer".to_owned(),
            format!("--array-delimiter=U+{:04X}", u32::from(csv::LIST_SEPARATOR)),
            format!("--multiline-fields={}", self.has_line_breaks),
            format!("--read-buffer-size={}", READ_BUFFER_BYTES.max(2 * self.longest_row)),
            "--normalize-types=false".to_owned(),
            "--bad-tolerance=0".to_owned(),
        ];
        let line = |it: &String| format!("\"{}\"\n", it.replace('"', "\\\""));
        self.folder.write(ARGUMENTS, &String::from_iter(options.iter().chain(&self.arguments).map(line)))?;
        self.folder.write("indexes.cypher", &script::indexes(&model.plan, |_| true))?;
        for (table, names) in &self.incomplete {
            let names = Vec::from_iter(names.iter().map(|name| name.0.as_str())).join(", ");
            tracing::warn!(
                "{table}: the importer cannot take some values of {names}, such as an empty list; \
                 `walgraph run` or `walgraph load` adds them afterwards"
            );
        }
        let command = format!(
            "neo4j-admin database import full neo4j {}",
            for_shell(&format!("@{}", self.folder.path_of(ARGUMENTS)))
        );
        self.folder.keep();
        Ok(command)
    }

    fn sheet_for(&mut self, entity: &Entity, types: &[Option<ColumnType>]) -> Result<&mut Sheet> {
        let is_of_nodes = matches!(entity.kind, EntityKind::Node(..));
        let fits = |sheet: &Sheet| {
            let columns = sheet.columns.iter().zip(&entity.entries).zip(types);
            (&sheet.table, sheet.is_of_nodes, sheet.columns.len()) == (entity.table, is_of_nodes, types.len())
                && columns.into_iter().all(|(((name, had), entry), has)| {
                    name == entry.0 && had.zip(*has).is_none_or(|(a, b)| a == b)
                })
        };
        if let Some(place) = self.open.iter().rposition(fits) {
            return Ok(&mut self.open[place]);
        }
        if self.open.len() == MOST_OPEN_SHEETS {
            let oldest = self.open.remove(0);
            self.close(oldest)?;
        }
        let (kind, table) = (if is_of_nodes { "nodes" } else { "relationships" }, entity.table.clone());
        let readable = table.name.replace(|it: char| !it.is_ascii_alphanumeric(), "_");
        let name = format!("{:03}-{readable}-{kind}", self.arguments.len() + 1);
        let [header, rows] = ["-header", ""].map(|part| self.folder.path_of(&format!("{name}{part}.csv")));
        self.arguments.push(format!("--{kind}={header},{rows}"));
        let columns = entity.entries.iter().map(|(name, _)| ((*name).clone(), None)).collect();
        let output = self.folder.create(&format!("{name}.csv"))?;
        Ok(self.open.push_mut(Sheet { table, is_of_nodes, columns, name, output }))
    }

    fn close(&mut self, sheet: Sheet) -> Result<()> {
        let mut header = if sheet.is_of_nodes { ":ID,:LABEL" } else { ":START_ID,:END_ID,:TYPE" }.to_owned();
        for (name, column_type) in &sheet.columns {
            header += &format!(",{}", column_type.map_or(":IGNORE".to_owned(), |it| it.heading(name)));
        }
        self.has_line_breaks |= header.contains(['\n', '\r']);
        self.folder.write(&format!("{}-header.csv", sheet.name), &(header + "\n"))?;
        sheet.output.finish()
    }
}

impl Sink for Importer {
    fn add(&mut self, entity: &Entity) -> Result<()> {
        let mut row = match &entity.kind {
            EntityKind::Node(id, labels) => {
                // The importer would cut a label at the separator, and trim it.
                let (whole, altered): (Vec<_>, Vec<_>) =
                    labels.iter().partition(|it| !it.0.contains(csv::LIST_SEPARATOR) && it.0.trim() == it.0);
                if !altered.is_empty() {
                    self.incomplete
                        .entry(entity.table.clone())
                        .or_default()
                        .insert(PropertyName("the labels".to_owned()));
                }
                format!("{id},{}", csv::list(whole.into_iter().map(|label| label.0.clone())))
            }
            EntityKind::Relationship([start, end], kind) => format!("{start},{end},{}", csv::quoted(&kind.0)),
        };
        let types = Vec::from_iter(entity.entries.iter().map(|(name, value)| ColumnType::of(name, value)));
        for ((name, value), column_type) in entity.entries.iter().zip(&types) {
            row.push(',');
            if column_type.is_some() {
                row += &csv::field(value);
            } else if *value != Value::Null {
                self.incomplete.entry(entity.table.clone()).or_default().insert((*name).clone());
            }
        }
        self.longest_row = self.longest_row.max(row.len());
        self.has_line_breaks |= row.contains(['\n', '\r']);
        let sheet = self.sheet_for(entity, &types)?;
        sheet.columns.iter_mut().zip(types).for_each(|((_, had), has)| *had = had.or(has));
        sheet.output.write(&(row + "\n"))
    }
}

fn for_shell(word: &str) -> String {
    match word.chars().all(|it| it.is_ascii_alphanumeric() || "@/._-".contains(it)) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
