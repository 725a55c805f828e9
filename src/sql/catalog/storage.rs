//! Where in the graph a table's rows are, as the plan says.

use crate::plan::{
    Aspect, Condition, Content, Direction, Label, Link, PartPlan, Plan, Property, PropertyName, Reference,
    RelationshipType, Shape,
};
use crate::schema::{Oid, Schema, Table};

/// Some of a table's rows, which are all stored alike.
#[derive(Debug, Clone, PartialEq)]
pub struct Storage {
    pub form: Form,
    /// For each of the table's columns.
    pub places: Vec<Option<Place>>,
    /// For each column, the property that has its whole text where the value had to be rounded or shortened.
    pub exact: Vec<Option<PropertyName>>,
    /// Of a relationship: its start and its end.
    pub ways: Vec<Way>,
    /// Whether a foreign key to the table can name these rows, and no others.
    pub is_referable: bool,
    /// Whether they are rows that cannot be relationships, as an end is NULL or absent.
    pub lacks_an_end: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Form {
    /// Those with any of the labels. If there is a witness, only a node that has that property holds a row.
    Nodes {
        labels: Vec<Label>,
        witness: Option<PropertyName>,
    },
    Relationships(RelationshipType),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Place {
    Property(PropertyName),
    /// On a node of its own.
    Satellite(RelationshipType, PropertyName),
    /// On the node at this end of the relationship.
    End(usize, PropertyName),
}

/// A foreign key that the graph has as a relationship.
#[derive(Debug, Clone, PartialEq)]
pub struct Way {
    /// Each column with the parent's, by their index in the tables.
    pub pairs: Vec<(usize, usize)>,
    pub parent: Oid,
    pub parent_label: Label,
    /// The parent's properties, if every row whose columns equal them has the relationship.
    pub parent_key: Option<Vec<PropertyName>>,
    pub relationship_type: RelationshipType,
    pub direction: Direction,
    /// The parent may be on the child's own node.
    pub may_stay: bool,
}

pub struct Locator<'a> {
    pub schema: &'a Schema,
    pub plan: &'a Plan,
    /// An exported graph has no bookkeeping.
    pub is_export: bool,
}

impl Locator<'_> {
    /// The rows that a part shows, which under `unified` may be of another table than the part's.
    pub fn storage(&self, table: &Table, part: &PartPlan) -> Storage {
        let nodes = |label: &Label, witness| Form::Nodes { labels: vec![self.label(label)], witness };
        let mut places = Vec::from_iter((0..table.columns.len()).map(|index| self.place(table, part, index)));
        let (form, ways) = match &part.shape {
            Shape::Node { label, links, .. } => {
                (nodes(label, None), links.iter().filter_map(|link| self.way_of(table, part, link)).collect())
            }
            Shape::Embedded(it) => {
                (nodes(&it.host.parent_label, it.host.properties.first().cloned()), Vec::new())
            }
            Shape::Relationship(join) => {
                let mut ways = Vec::new();
                for (end, reference) in join.ends.iter().enumerate() {
                    // Without pairs it matches no join, but still has the end's label.
                    let pairs = self.pairs(table, part, reference).unwrap_or_default();
                    for (&(column, _), key) in pairs.iter().zip(&reference.parent_properties) {
                        if places[column].is_none() && !key.is_bookkeeping() {
                            places[column] = Some(Place::End(end, key.clone()));
                        }
                    }
                    ways.push(self.way(pairs, reference, &join.relationship_type));
                }
                (Form::Relationships(join.relationship_type.clone()), ways)
            }
        };
        let lacks_an_end = part.selection.nulls.as_ref().is_some_and(|it| it.some);
        let exact = |column| {
            let is_it = |it: &&Property| {
                matches!(it.content, Content::Exact(_))
                    && self.origin(part, it) == Some((table.oid, column, None))
            };
            part.properties.iter().find(is_it).filter(|_| !self.is_export).map(|it| it.name.clone())
        };
        Storage {
            form,
            places,
            exact: (0..table.columns.len()).map(exact).collect(),
            ways,
            is_referable: true,
            lacks_an_end,
        }
    }

    /// An export has an embedded row's key only as its host's.
    pub fn lend_host_key(&self, table: &Table, storage: &mut Storage) {
        let [part @ PartPlan { shape: Shape::Embedded(embedding), .. }, ..] = self.plan.parts(&table.name)
        else {
            return;
        };
        let pairs = self.pairs(table, part, &embedding.host).unwrap_or_default();
        for ((column, _), key) in pairs.into_iter().zip(&embedding.host.parent_properties) {
            if !key.is_bookkeeping() {
                storage.places[column].get_or_insert_with(|| Place::Property(key.clone()));
            }
        }
    }

    /// The parts that have rows of the table: its own, and then those that absorb some.
    pub fn holders(&self, table: &Table) -> Vec<&PartPlan> {
        let absorbs = |part: &&PartPlan| {
            let members = part.selection.unification.iter().flat_map(|it| it.members.iter().skip(1));
            members.into_iter().any(|it| it.rows.table == table.oid)
        };
        let rows = self.plan.tables.iter().filter(|part| part.aspect == Aspect::Row);
        rows.clone().filter(|part| part.oid == table.oid).chain(rows.filter(absorbs)).collect()
    }

    /// Whether the part's nodes, or those of a parent, do not all have the same labels.
    pub fn meets_varying_labels(&self, part: &PartPlan) -> bool {
        let varies = |it: &&PartPlan| {
            it.label_from.is_some() || (it.label().is_none() && !it.shape.further_labels().is_empty())
        };
        let is_met = |label: &Label| {
            part.label() == Some(label) || part.references().any(|it| it.reference().parent_label == *label)
        };
        self.plan.tables.iter().filter(varies).filter_map(|it| it.shape.node_label()).any(is_met)
    }

    /// In GraphML, a node's labels are joined into one.
    fn label(&self, own: &Label) -> Label {
        let part = self.plan.tables.iter().find(|it| self.is_export && it.label() == Some(own));
        let all = [own].into_iter().chain(part.iter().flat_map(|it| it.shape.further_labels()));
        Label(Vec::from_iter(all.map(Label::to_string)).join("::"))
    }

    fn place(&self, table: &Table, part: &PartPlan, column: usize) -> Option<Place> {
        let holding = |part: &PartPlan| {
            let holds = |it: &&Property| {
                matches!(it.content, Content::Value(_))
                    && self.origin(part, it) == Some((table.oid, column, None))
            };
            let names = || part.properties.iter().filter(holds).map(|it| it.name.clone());
            names().find(|it| !it.is_bookkeeping()).or_else(|| names().find(|_| !self.is_export))
        };
        let satellite = || {
            let aspect = Aspect::Value(table.columns[column].number);
            let part = self.plan.tables.iter().find(|it| it.oid == table.oid && it.aspect == aspect)?;
            let arrow = *part.shape.arrows().first()?;
            // A value's node is found by the type alone, which a shared value may have too.
            let arrows = self.plan.tables.iter().flat_map(|it| it.shape.arrows());
            let namesakes = arrows
                .filter(|it| (it.start, it.relationship_type) == (arrow.start, arrow.relationship_type));
            (namesakes.count() == 1)
                .then_some(Place::Satellite(arrow.relationship_type.clone(), holding(part)?))
        };
        holding(part).map(Place::Property).or_else(satellite)
    }

    /// The table and column that a property is made of, unless it is computed or hashed, or that has gone or changed
    /// its type.
    pub fn origin(&self, part: &PartPlan, property: &Property) -> Option<(Oid, usize, Option<Condition>)> {
        let planned = Some(&part.columns[property.content.column()?]).filter(|it| it.is_plain())?;
        let ingredient = part.selection.unification.as_ref().and_then(|it| {
            let ingredient = it.values.get(&planned.number)?;
            Some((it.members[ingredient.member].rows.table, ingredient))
        });
        let table = self.schema.table(ingredient.map_or(part.oid, |it| it.0))?;
        let index = table.columns.iter().position(|it| match ingredient {
            Some((_, ingredient)) => it.name == ingredient.column,
            None => it.number == planned.number,
        })?;
        let condition = ingredient.and_then(|it| it.1.condition);
        (table.columns[index].value_type == planned.codec.value_type).then_some((table.oid, index, condition))
    }

    fn way_of(&self, table: &Table, part: &PartPlan, link: &Link) -> Option<Way> {
        let way =
            self.way(self.pairs(table, part, &link.reference)?, &link.reference, &link.relationship_type);
        let first = *part.properties_named(&link.reference.properties).first()?;
        Some(Way { direction: link.direction, may_stay: self.origin(part, first)?.2.is_some(), ..way })
    }

    fn way(&self, pairs: Vec<(usize, usize)>, reference: &Reference, kind: &RelationshipType) -> Way {
        Way {
            pairs,
            parent: self.plan.parent_of(reference).map_or(Oid(0), |it| it.oid),
            parent_label: self.label(&reference.parent_label),
            parent_key: Some(reference.parent_properties.clone())
                .filter(|it| !it.iter().any(PropertyName::is_bookkeeping)),
            relationship_type: kind.clone(),
            direction: Direction::ToParent,
            may_stay: false,
        }
    }

    /// None unless the relationship leads to all the rows that SQL's `=` would.
    pub fn pairs(
        &self,
        table: &Table,
        part: &PartPlan,
        reference: &Reference,
    ) -> Option<Vec<(usize, usize)>> {
        let parent_part = self.plan.parent_of(reference)?;
        let parent = self.schema.table(parent_part.oid)?;
        let columns = |table: &Table, part: &PartPlan, names| -> Option<Vec<usize>> {
            let column = |it| self.origin(part, it).filter(|it| it.0 == table.oid).map(|it| it.1);
            part.properties_named(names).into_iter().map(column).collect()
        };
        let targets = columns(parent, parent_part, &reference.parent_properties)?;
        // A key that only one partition has may name a row in each.
        let is_unique =
            parent.unique_keys.iter().any(|key| key.columns.iter().all(|it| targets.contains(it)));
        is_unique.then_some(columns(table, part, &reference.properties)?.into_iter().zip(targets).collect())
    }
}

impl Way {
    pub fn can_look_up(&self) -> bool {
        self.parent_key.is_some() && !self.may_stay && !self.pairs.is_empty()
    }
}

impl Storage {
    /// One storage for the nodes of both, if their columns are in the same places.
    pub fn merged(&self, other: &Self) -> Option<Self> {
        let (Form::Nodes { labels, witness: None }, Form::Nodes { labels: more, witness: None }) =
            (&self.form, &other.form)
        else {
            return None;
        };
        (self.places == other.places).then(|| Self {
            form: Form::Nodes { labels: [&labels[..], more].concat(), witness: None },
            ways: self.ways.iter().filter(|it| other.ways.contains(it)).cloned().collect(),
            ..self.clone()
        })
    }
}
