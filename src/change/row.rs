//! A row as the source sends it, and the properties that it gives.

use std::borrow::Cow;
use std::collections::HashSet;

use sha2::{Digest, Sha256};

use crate::config::Amount;
use crate::plan::{
    BOOKKEEPING_PREFIX, ColumnPlan, Content, Elements, Input, Label, PartPlan, Property, PropertyName,
};
use crate::value::{self, Codec, HashKey, Value, ValueType};

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Cell {
    #[default]
    Null,
    /// A value that the log left out: a TOASTed one that did not change, or a generated column's.
    Unchanged,
    /// A value in PostgreSQL's text form.
    Text(Box<[u8]>),
}

/// A row, with one cell for each of the plan's columns.
pub type Row = Vec<Cell>;

/// The cells that tell a row from the others, as they are stored: 1.0 and 1.00 are two keys here.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RowKey(Vec<Cell>);

impl RowKey {
    pub fn of(row: &[Cell], columns: &[usize]) -> Self {
        Self(columns.iter().map(|&column| row[column].clone()).collect())
    }
}

impl Cell {
    pub fn text(&self) -> Option<&[u8]> {
        match self {
            Self::Text(text) => Some(text),
            Self::Null | Self::Unchanged => None,
        }
    }
}

pub fn size_of_row(row: &[Cell]) -> usize {
    size_of_val(row) + row.iter().filter_map(Cell::text).map(<[u8]>::len).sum::<usize>()
}

/// Cuts rows into batches, each of which ends with the row that reaches `limit`.
pub fn batches(mut rows: &[Row], limit: Amount) -> impl Iterator<Item = &[Row]> {
    std::iter::from_fn(move || {
        let mut amount = Amount::default();
        let last = rows.iter().position(|row| {
            amount.add_row(size_of_row(row));
            amount.reaches(limit)
        });
        rows.split_off(..last.map_or(rows.len(), |last| last + 1)).filter(|batch| !batch.is_empty())
    })
}

/// Hashes the cells of those `columns` that the mapping hashes. Without the key, they become NULL.
pub fn hash_cells<'c>(
    columns: impl IntoIterator<Item = &'c ColumnPlan>,
    row: &mut [Cell],
    key: Option<&HashKey>,
) {
    for (column, cell) in columns.into_iter().zip(row) {
        if let Some((hashing, text)) = column.hashing.as_ref().zip(cell.text()) {
            *cell = key.map_or(Cell::Null, |key| {
                Cell::Text(key.hash(&hashing.source_type, text).into_bytes().into())
            });
        }
    }
}

impl PartPlan {
    /// Whether the row has a value for each of a reference's `properties`. A NULL in any of them names no parent.
    pub fn names_parent(&self, properties: &[&Property], row: &[Cell]) -> bool {
        properties.iter().all(|it| self.value(it, row) != Value::Null)
    }

    pub fn value(&self, property: &Property, row: &[Cell]) -> Value {
        match &property.content {
            Content::Elements(elements) => return Value::List(self.element_values(elements, row)),
            Content::Label(_) => {
                return self.data_label(row).map_or(Value::Null, |label| Value::String(label.0));
            }
            _ => {}
        }
        let Some(column) = property.content.column() else { return Value::String(self.digest(row)) };
        let Some(text) = row[column].text() else { return Value::Null };
        let codec = &self.columns[column].codec;
        match &property.content {
            Content::Exact(_) => codec.exact(text).map_or(Value::Null, Value::String),
            Content::Comparable(_, key) => key.comparable(&codec.value_type, text),
            Content::Field(_, path) => value::field(text, path),
            _ => codec.decode(text),
        }
    }

    /// The values that the row has in these properties: once, or once for each of its elements if one has those.
    pub fn value_sets(&self, names: &[PropertyName], row: &[Cell]) -> Vec<Vec<Value>> {
        let properties = self.properties_named(names);
        let values = Vec::from_iter(properties.iter().map(|it| self.value(it, row)));
        let place = properties.iter().position(|it| matches!(it.content, Content::Elements(_)));
        match place.map(|place| (place, &values[place])) {
            Some((place, Value::List(elements))) => {
                let with = |element| {
                    [&values[..place], std::slice::from_ref(element), &values[place + 1..]].concat()
                };
                elements.iter().map(with).collect()
            }
            _ => vec![values],
        }
    }

    fn element_values(&self, Elements { inputs, key }: &Elements, row: &[Cell]) -> Vec<Value> {
        let scalars = |Input { column, path }: &Input| match (
            row[*column].text(),
            path,
            &self.columns[*column].codec.value_type,
        ) {
            (None, ..) => Vec::new(),
            (Some(text), Some(path), _) => value::field_scalars(text, path),
            (Some(text), None, ValueType::Array { element, delimiter }) => {
                value::array_items(text, *delimiter)
                    .into_iter()
                    .map(|item| (*element.clone(), item))
                    .collect()
            }
            (Some(text), None, value_type) => vec![(value_type.clone(), text.to_vec())],
        };
        let comparable = |(value_type, text): (ValueType, Vec<u8>)| match key {
            Some(key) => key.comparable(&value_type, &text),
            None => Codec::of_shared_value(value_type.clone()).comparable(&value_type, &text),
        };
        let mut seen = HashSet::new();
        inputs.iter().flat_map(scalars).map(comparable).filter(|it| seen.insert(format!("{it:?}"))).collect()
    }

    /// The label that `label_from` gives the row's node, unless the node has that anyway.
    pub fn data_label(&self, row: &[Cell]) -> Option<Label> {
        let (rule, (column, path)) =
            (self.label_from.as_ref()?, self.label_property()?.content.inputs().next()?);
        let (text, value_type) = (row[column].text()?, &self.columns[column].codec.value_type);
        let word = match path.map(|path| value::field(text, path)) {
            Some(Value::Null) => return None,
            Some(field) => field.to_text(),
            None if matches!(value_type, ValueType::Boolean | ValueType::Padded) => {
                value_type.decode(text).to_text()
            }
            None => value::text(text),
        };
        let label = Label(format!("{}{word}", rule.prefix));
        if word.is_empty() || self.shape.fixed_labels().contains(&&label) {
            return None;
        }
        let is_reserved = label.0.to_lowercase().starts_with(BOOKKEEPING_PREFIX);
        Some(rule.escaped(if is_reserved { Label(format!("_{label}")) } else { label }))
    }

    /// Whether the row has all the columns by which it is found in the graph.
    pub fn can_identify(&self, row: &[Cell]) -> bool {
        let is_known = |cell: &Cell| cell.text().is_some() || (*cell == Cell::Null && self.key.is_none());
        self.identity_columns().into_iter().all(|column| is_known(&row[column]))
    }

    /// The values that a row has in the columns that were added after it.
    pub fn fills(&self) -> Row {
        self.columns
            .iter()
            .map(|it| it.fill.as_deref().map_or(Cell::Null, |text| Cell::Text(text.into())))
            .collect()
    }

    /// The row with NULL in all cells but those by which it is found.
    pub fn key_of(&self, row: &[Cell]) -> Row {
        let mut key = vec![Cell::Null; row.len()];
        self.identity_columns().into_iter().for_each(|column| key[column] = row[column].clone());
        key
    }

    /// Whether a put that is no insert may be of a row that the graph lacks: one that has just entered the part, or whose
    /// insert had to be looked up.
    pub fn may_put_new_rows(&self) -> bool {
        !self.selection.takes_all()
            || self.key.as_ref().is_some_and(|it| it.deferrable)
            || self.columns.iter().any(|it| it.generated)
            || self.expressions().any(|it| it.inputs(&self.name).is_none())
    }

    /// Whether a put can do without the column, and leave what the graph has.
    pub fn can_leave_unchanged(&self, column: usize) -> bool {
        let may_enter = self.selection.nulls.as_ref().is_some_and(|nulls| nulls.columns != [column]);
        let is_compared = |it: &Property| {
            matches!(it.content, Content::Comparable(..) | Content::Label(_) | Content::Elements(_))
                && it.content.inputs().any(|(input, _)| input == column)
        };
        !(self.columns[column].generated
            || self.columns[column].codec.is_indexed()
            || may_enter
            || self.properties.iter().any(is_compared))
    }

    /// The row, with each JSON column that only gives some fields cut down to those, since the mapping
    /// may drop the rest.
    pub fn needed_of<'r>(&self, row: &'r [Cell]) -> Cow<'r, [Cell]> {
        let (mut needed, inputs) =
            (Cow::Borrowed(row), || self.properties.iter().flat_map(|it| it.content.inputs()));
        // Without a key, the digest takes in every column.
        if self.key.is_some() && inputs().any(|(_, path)| path.is_some()) {
            for (column, text) in
                row.iter().enumerate().filter_map(|(column, cell)| Some((column, cell.text()?)))
            {
                let paths: Option<Vec<&[String]>> =
                    inputs().filter(|(input, _)| *input == column).map(|(_, path)| path).collect();
                if let Some(paths) = paths {
                    needed.to_mut()[column] =
                        Cell::Text(value::excerpt(&value::text(text), &paths).into_bytes().into());
                }
            }
        }
        needed
    }

    /// Whether the row has the NULLs that this part selects by.
    pub(super) fn admits(&self, row: &[Cell]) -> bool {
        let nulls = self.selection.nulls.as_ref();
        nulls.is_none_or(|nulls| nulls.columns.iter().any(|&column| row[column] == Cell::Null) == nulls.some)
    }

    /// The digest that identifies a row without a key. It is stored in the graph, and stays the same when a column is
    /// renamed or an empty one is added.
    fn digest(&self, row: &[Cell]) -> String {
        let mut digest = Sha256::new();
        for (column, cell) in self.columns.iter().zip(row).filter(|(column, _)| !column.generated) {
            if let Some(text) = cell.text() {
                digest.update(column.number.to_be_bytes());
                digest.update((text.len() as u64).to_be_bytes());
                digest.update(text);
            }
        }
        hex::encode(&digest.finalize()[..16])
    }
}
