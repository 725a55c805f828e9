//! What one part reads of a row, and the properties that it makes of that.

use std::collections::{BTreeSet, HashSet};

use serde::{Deserialize, Serialize};

use super::{Expression, Label, PropertyName, Reference, Referrer, Selection, Shape};
use crate::schema::{Oid, Table, TableName, UniqueKey};
use crate::value::{Codec, ValueType};

/// One thing that a table's rows become in the graph. Most tables have a single part.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PartPlan {
    pub name: TableName,
    pub oid: Oid,
    #[serde(default)]
    pub aspect: Aspect,
    /// Why the part has its shape, for `walgraph plan`.
    pub reason: String,
    #[serde(default, skip_serializing_if = "Selection::takes_all")]
    pub selection: Selection,
    /// The columns that are read from the source. Everything else names a column by its index here.
    pub columns: Vec<ColumnPlan>,
    /// The table's highest column number when the plan was made. Columns with higher numbers were added since.
    #[serde(default)]
    pub last_column_number: i16,
    pub properties: Vec<Property>,
    /// The key by which rows are found. Without one, the table is a multiset.
    pub key: Option<Key>,
    pub shape: Shape,
    /// The numbers of the columns by which the rows of one partition are found in the graph.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub partition_columns: Vec<i16>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label_from: Option<LabelFrom>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub indexes: Vec<QueryIndex>,
}

/// How the text of a [`Content::Label`] becomes a label.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LabelFrom {
    pub prefix: String,
    /// The labels that this plan or an earlier one gives otherwise.
    pub taken: BTreeSet<Label>,
}

/// An index that the mapping asks for. It serves the users' queries, and walgraph's own do not need it.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct QueryIndex {
    pub name: String,
    pub kind: IndexKind,
    pub properties: Vec<PropertyName>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum IndexKind {
    Range,
    Fulltext,
    Vector,
}

/// What a part shows of a row.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Aspect {
    /// The row itself. Each row is in exactly one part with this aspect.
    #[default]
    Row,
    /// The value of the column with this number.
    Value(i16),
    /// A relationship between the parents of two foreign keys, which are given by their index.
    Pair(usize, usize),
    /// A relationship for each of the row's [`Elements`]. The number tells a table's parts of this kind apart.
    Elements(usize),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ColumnPlan {
    pub name: String,
    /// PostgreSQL's number for the column, which outlives a rename. That of a computed column is negative.
    pub number: i16,
    pub codec: Codec,
    pub generated: bool,
    /// The value of the rows that are older than the column, if it was added with a default while the table was
    /// followed. The source's catalog forgets that value at the next rewrite.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fill: Option<Vec<u8>>,
    /// What PostgreSQL computes the column from, if the table does not have it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expression: Option<Expression>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hashing: Option<Hashing>,
}

/// The column's cells are hashed as they leave the source, so no other module sees its values.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Hashing {
    pub key_id: String,
    /// The column's type in the source.
    pub source_type: ValueType,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Property {
    pub name: PropertyName,
    pub content: Content,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Content {
    Value(usize),
    /// The column's whole text, where its value had to be rounded or shortened.
    Exact(usize),
    /// The column in the form in which it is compared with a key of this codec.
    Comparable(usize, Codec),
    /// What a JSON column has at this path.
    Field(usize, Vec<String>),
    /// A digest of the row, which stands in for a key.
    Digest,
    /// The label that the row gives its node.
    Label(Input),
    /// For a row this is a list. Each of its items has a relationship of its own, whose property is that item.
    Elements(Elements),
}

/// A column, or a field of a JSON column.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Input {
    pub column: usize,
    pub path: Option<Vec<String>>,
}

/// The distinct values in some columns, arrays and JSON fields.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Elements {
    pub inputs: Vec<Input>,
    /// The codec of the key that they are compared with. `None` for shared values.
    pub key: Option<Codec>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Key {
    pub columns: Vec<usize>,
    /// Whether two rows may share the key in the middle of a transaction.
    pub deferrable: bool,
}

impl PartPlan {
    pub fn label(&self) -> Option<&Label> {
        match &self.shape {
            Shape::Node { label, .. } => Some(label),
            Shape::Relationship(_) | Shape::Embedded(_) => None,
        }
    }

    /// Whether a graph whose nodes have these labels can hold any of this part's rows.
    pub fn may_have_rows(&self, in_use: &HashSet<Label>) -> bool {
        let first_parent = self.references().next().filter(|_| self.label().is_none());
        in_use.contains(self.shape.own_label())
            || first_parent.is_some_and(|it| in_use.contains(&it.reference().parent_label))
    }

    pub fn references(&self) -> impl Iterator<Item = Referrer<'_>> {
        (0..).map_while(|index| match &self.shape {
            Shape::Node { label, links, .. } => links.get(index).map(|link| Referrer::Link { label, link }),
            Shape::Relationship(join) => (index < 2).then_some(Referrer::Join { join, end: index }),
            Shape::Embedded(embedding) => (index == 0).then_some(Referrer::Embedding(embedding)),
        })
    }

    /// The filter and the computed columns.
    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        self.selection.filter.iter().chain(self.columns.iter().filter_map(|it| it.expression.as_ref()))
    }

    pub fn has_expressions(&self) -> bool {
        self.expressions().next().is_some()
    }

    /// The columns from whose values in the log the expressions are evaluated. In a change from the log, they follow
    /// the part's own columns. `None` if an expression needs the table.
    pub fn inputs(&self) -> Option<Vec<i16>> {
        let each = self.expressions().map(|it| it.inputs(&self.name)).collect::<Option<Vec<_>>>()?;
        Some(BTreeSet::from_iter(each.concat()).into_iter().collect())
    }

    /// The part's references to shared values.
    pub fn shared_values(&self) -> impl Iterator<Item = &Reference> {
        self.references().map(Referrer::reference).filter(|it| it.is_shared_value())
    }

    /// The property that has the part's elements, if each row is several relationships. It is the last one.
    pub fn elements(&self) -> Option<&Property> {
        self.properties.last().filter(|it| matches!(it.content, Content::Elements(_)))
    }

    pub fn label_property(&self) -> Option<&Property> {
        self.properties.iter().find(|it| matches!(it.content, Content::Label(_)))
    }

    /// The column, or the dotted path of the field, that `label_from` reads.
    pub fn label_input(&self) -> Option<String> {
        let (column, path) = self.label_property()?.content.inputs().next()?;
        Some([std::slice::from_ref(&self.columns[column].name), path.unwrap_or_default()].concat().join("."))
    }

    pub fn is_filtered_without_key(&self) -> bool {
        self.key.is_none() && self.selection.filter.is_some()
    }

    pub fn markers(&self) -> Vec<PropertyName> {
        self.shape.links().iter().map(|link| link.marker.clone()).collect()
    }

    pub fn key_names(&self) -> Option<Vec<String>> {
        self.key
            .as_ref()
            .map(|key| key.columns.iter().map(|&column| self.columns[column].name.clone()).collect())
    }

    /// The index that `source` has for the key.
    pub fn key_in<'a>(&self, source: &'a Table) -> Option<&'a UniqueKey> {
        let numbers = || self.key.iter().flat_map(|key| &key.columns).map(|&it| self.columns[it].number);
        source.keys().find(|key| key.columns.iter().map(|&it| source.columns[it].number).eq(numbers()))
    }

    /// The properties by which a row is found in the graph.
    pub fn identity(&self) -> Vec<&Property> {
        let wanted = match &self.key {
            Some(key) => key.columns.iter().map(|&column| Content::Value(column)).collect(),
            None => vec![Content::Digest],
        };
        wanted.iter().filter_map(|content| self.properties.iter().find(|it| it.content == *content)).collect()
    }

    /// The columns by which a row is told from the others.
    pub fn identity_columns(&self) -> Vec<usize> {
        match &self.key {
            Some(key) => key.columns.clone(),
            None => (0..self.columns.len()).filter(|&column| !self.columns[column].generated).collect(),
        }
    }

    /// The property that has the value of the column with this number, and how that is stored.
    pub fn property_of(&self, number: i16) -> Option<(&PropertyName, &Codec)> {
        let column = self.columns.iter().position(|it| it.number == number)?;
        let property = self.properties.iter().find(|it| it.content == Content::Value(column))?;
        Some((&property.name, &self.columns[column].codec))
    }

    pub fn properties_named(&self, names: &[PropertyName]) -> Vec<&Property> {
        names
            .iter()
            .filter_map(|name| self.properties.iter().find(|property| property.name == *name))
            .collect()
    }
}

impl ColumnPlan {
    /// Whether the column's cells are the values of one of the table's columns.
    pub fn is_plain(&self) -> bool {
        self.expression.is_none() && self.hashing.is_none()
    }
}

impl LabelFrom {
    /// Puts underscores after a label until it is not taken.
    pub fn escaped(&self, mut label: Label) -> Label {
        while self.taken.contains(&label) {
            label.0.push('_');
        }
        label
    }
}

impl Content {
    /// The column that the content is made of. Of several, it is the first.
    pub fn column(&self) -> Option<usize> {
        self.inputs().next().map(|(column, _)| column)
    }

    /// Each column that the content is made of, with the path if it takes only a field of that.
    pub fn inputs(&self) -> impl Iterator<Item = (usize, Option<&[String]>)> {
        let (own, inputs) = match self {
            Self::Value(column) | Self::Exact(column) | Self::Comparable(column, _) => {
                (Some((*column, None)), &[][..])
            }
            Self::Field(column, path) => (Some((*column, Some(&path[..]))), &[][..]),
            Self::Label(input) => (None, std::slice::from_ref(input)),
            Self::Elements(elements) => (None, &elements.inputs[..]),
            Self::Digest => (None, &[][..]),
        };
        own.into_iter().chain(inputs.iter().map(|it| (it.column, it.path.as_deref())))
    }

    pub(super) fn columns_mut(&mut self) -> Vec<&mut usize> {
        match self {
            Self::Value(column) | Self::Exact(column) => vec![column],
            Self::Comparable(column, _) | Self::Field(column, _) => vec![column],
            Self::Label(input) => vec![&mut input.column],
            Self::Elements(elements) => elements.inputs.iter_mut().map(|it| &mut it.column).collect(),
            Self::Digest => Vec::new(),
        }
    }
}

pub fn names_of<'a>(properties: impl IntoIterator<Item = &'a Property>) -> Vec<PropertyName> {
    properties.into_iter().map(|property| property.name.clone()).collect()
}
