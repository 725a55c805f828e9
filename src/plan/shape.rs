//! What a row is in the graph, and how it refers to others.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Direction, Label, PropertyName, RelationshipType};
use crate::schema::TableName;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    Node {
        label: Label,
        /// Labels that the mapping adds. Other tables may have them too, so no row is found by them.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        further_labels: Vec<Label>,
        links: Vec<Link>,
    },
    Relationship(Box<Join>),
    Embedded(Box<Embedding>),
}

/// A relationship between a row's node and its parent.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub relationship_type: RelationshipType,
    #[serde(default)]
    pub direction: Direction,
    /// The property that the child has, in place of the relationship, while the parent is absent.
    pub marker: PropertyName,
    pub reference: Reference,
    /// Whether the foreign key closes a cycle, so that the parent's table is not loaded before the child's.
    pub closes_cycle: bool,
}

/// A row that is itself a relationship.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Join {
    pub relationship_type: RelationshipType,
    /// While an end is absent, the row is a node with this label.
    pub waiting_label: Label,
    /// The references to the relationship's start node and end node.
    pub ends: [Reference; 2],
}

/// A row that is some of the properties of its parent's node.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Embedding {
    /// While the host is absent, the row is a node with this label.
    pub waiting_label: Label,
    /// The reference from the row's key to its host's key. So a host has at most one such row, and a row never moves.
    pub host: Reference,
    /// The properties that the row puts on its host.
    pub properties: Vec<PropertyName>,
    /// The labels that it puts there.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<Label>,
}

/// How a row names its parent: some of its properties equal some of the parent's.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Reference {
    pub columns: Vec<String>,
    pub properties: Vec<PropertyName>,
    /// `None` for a shared value, whose node is made when a row names it, and removed when the last one ceases to.
    pub parent: Option<TableName>,
    pub parent_label: Label,
    pub parent_properties: Vec<PropertyName>,
    /// Whether the parent's properties are its key, so that they never change and no two nodes share them.
    pub to_key: bool,
}

/// A reference together with the link, join or embedding that has it.
#[derive(Debug, Clone, Copy)]
pub enum Referrer<'a> {
    Link { label: &'a Label, link: &'a Link },
    Join { join: &'a Join, end: usize },
    Embedding(&'a Embedding),
}

/// One kind of relationship that the graph has. No two of a plan have the same type and labels.
#[derive(Debug, Clone, Copy)]
pub struct Arrow<'a> {
    pub start: &'a Label,
    pub relationship_type: &'a RelationshipType,
    pub end: &'a Label,
}

/// A relationship as one of its ends sees it.
#[derive(Debug, Clone, Copy)]
pub struct Attachment<'a> {
    pub arrow: Arrow<'a>,
    pub starts: bool,
}

impl Shape {
    /// The label of the part's own nodes. For a relationship or an embedding, these are the rows that wait for a
    /// parent.
    pub fn own_label(&self) -> &Label {
        match self {
            Self::Node { label, .. } => label,
            Self::Relationship(join) => &join.waiting_label,
            Self::Embedded(embedding) => &embedding.waiting_label,
        }
    }

    pub fn links(&self) -> &[Link] {
        match self {
            Self::Node { links, .. } => links,
            Self::Relationship(_) | Self::Embedded(_) => &[],
        }
    }

    pub fn further_labels(&self) -> &[Label] {
        match self {
            Self::Node { further_labels, .. } => further_labels,
            Self::Embedded(embedding) => &embedding.labels,
            Self::Relationship(_) => &[],
        }
    }

    /// The label of the nodes that have the part's properties while its rows do not wait.
    pub fn node_label(&self) -> Option<&Label> {
        match self {
            Self::Node { label, .. } => Some(label),
            Self::Embedded(embedding) => Some(&embedding.host.parent_label),
            Self::Relationship(_) => None,
        }
    }

    /// The label or relationship type of the entities that have the part's properties while its rows do not wait.
    pub fn token(&self) -> &str {
        match self {
            Self::Node { label, .. } => &label.0,
            Self::Relationship(join) => &join.relationship_type.0,
            Self::Embedded(embedding) => &embedding.host.parent_label.0,
        }
    }

    /// The labels that every row's own node has.
    pub fn fixed_labels(&self) -> Vec<&Label> {
        match self {
            Self::Node { label, further_labels, .. } => [label].into_iter().chain(further_labels).collect(),
            Self::Relationship(_) | Self::Embedded(_) => Vec::new(),
        }
    }

    /// The label of the part's nodes and those of its parents, for renaming.
    pub(super) fn labels_mut(&mut self) -> Vec<&mut Label> {
        match self {
            Self::Node { label, links, .. } => {
                links.iter_mut().map(|it| &mut it.reference.parent_label).chain([label]).collect()
            }
            Self::Relationship(join) => join.ends.iter_mut().map(|end| &mut end.parent_label).collect(),
            Self::Embedded(embedding) => vec![&mut embedding.host.parent_label],
        }
    }

    pub fn arrows(&self) -> Vec<Arrow<'_>> {
        match self {
            Self::Node { label, links, .. } => links.iter().map(|link| link.arrow(label)).collect(),
            Self::Relationship(join) => vec![join.arrow()],
            Self::Embedded(_) => Vec::new(),
        }
    }
}

impl Reference {
    pub fn is_shared_value(&self) -> bool {
        self.parent.is_none()
    }

    pub fn is_to(&self, table: &TableName) -> bool {
        self.parent.as_ref() == Some(table)
    }
}

impl Link {
    pub fn arrow<'a>(&'a self, child: &'a Label) -> Arrow<'a> {
        let [start, end] = self.direction.order(child, &self.reference.parent_label);
        Arrow { start, relationship_type: &self.relationship_type, end }
    }
}

impl Join {
    pub fn arrow(&self) -> Arrow<'_> {
        let [start, end] = self.ends.each_ref().map(|end| &end.parent_label);
        Arrow { start, relationship_type: &self.relationship_type, end }
    }
}

impl Direction {
    /// Puts a child and its parent in the order of a relationship's start and end.
    pub fn order<T>(self, child: T, parent: T) -> [T; 2] {
        match self {
            Self::ToParent => [child, parent],
            Self::FromParent => [parent, child],
        }
    }
}

impl<'a> Referrer<'a> {
    /// The label of the nodes that wait while this reference's parent is absent.
    pub fn waiting_label(self) -> &'a Label {
        match self {
            Self::Link { label, .. } => label,
            Self::Join { join, .. } => &join.waiting_label,
            Self::Embedding(embedding) => &embedding.waiting_label,
        }
    }

    /// The reference's relationship as the parent sees it. An embedding has none.
    pub fn at_parent(self) -> Option<Attachment<'a>> {
        let (arrow, starts) = match self {
            Self::Link { label, link } => (link.arrow(label), link.direction == Direction::FromParent),
            Self::Join { join, end } => (join.arrow(), end == 0),
            Self::Embedding(_) => return None,
        };
        Some(Attachment { arrow, starts })
    }

    pub fn reference(self) -> &'a Reference {
        match self {
            Self::Link { link, .. } => &link.reference,
            Self::Join { join, end } => &join.ends[end],
            Self::Embedding(embedding) => &embedding.host,
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let further = String::from_iter(self.further_labels().iter().map(|it| format!(":{it}")));
        match self {
            Self::Node { label, .. } => write!(f, "(:{label}{further})"),
            Self::Relationship(join) => {
                let Arrow { start, relationship_type, end } = join.arrow();
                write!(f, "(:{start})-[:{relationship_type}]->(:{end})")
            }
            Self::Embedded(embedding) => write!(f, "in (:{}{further})", embedding.host.parent_label),
        }
    }
}
