//! The rule for labels and relationship types that collide.
//!
//! Those that the mapping gives come first. Then a name that is already in the graph stays with its owner. Otherwise
//! the older table comes first, and in a table the earlier column. A foreign key that comes second has its columns
//! added to its name, or its parent if it has only one column. Whatever still collides gets underscores at the end.

pub mod requests;

use std::collections::HashMap;

use super::mapped_table::MappedTable;
use crate::plan::diagnostics::{Diagnostics, SettingError};
use crate::plan::{Label, RelationshipType, Setting};
use crate::schema::Oid;

/// Where a name has to be unique.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Scope {
    Labels,
    /// The relationships from one table's nodes to another's. Their types must differ for walgraph to tell them apart.
    Between(Oid, Oid),
    /// The types of all join tables. This scope and the next only keep the graph readable, so the mapping may ignore
    /// them.
    JoinTypes,
    /// Relationships that start at this table's nodes.
    From(Oid),
}

/// What a table needs a name for. Columns and foreign keys are given by their index.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Slot {
    Label,
    FurtherLabel(usize),
    ValueLabel(usize),
    /// The label of a shared value, by the index of its section.
    SharedLabel(usize),
    Join,
    /// The type of a clique's pair of foreign keys, if an earlier pair has the same parents.
    Pair([usize; 2]),
    Link(usize),
}

pub struct Request<'a> {
    pub mapped: &'a MappedTable,
    pub slot: Slot,
    pub description: String,
    pub scopes: Vec<Scope>,
    /// The setting that gave `first_choice`, if the mapping did.
    pub chosen_by: Option<&'static str>,
    pub first_choice: String,
    pub second_choice: String,
    pub in_graph: Option<String>,
}

pub struct Names(HashMap<(Oid, Slot), String>);

impl Names {
    pub fn assign(mut requests: Vec<Request>, diagnostics: &mut Diagnostics) -> Self {
        requests.sort_by_key(|it| (it.chosen_by.is_none(), it.is_further_label(), it.kept_name().is_none()));
        let (mut given, mut notes) = (HashMap::new(), Vec::new());
        let mut taken: HashMap<(Scope, String), &Request> = HashMap::new();
        for request in &requests {
            let taken_by = |name: &String| {
                let owners = request.scopes.iter().filter(|scope| request.must_be_unique_in(scope));
                let mut owners = owners.filter_map(|&scope| taken.get(&(scope, name.clone())).copied());
                owners.find(|owner| !request.may_share_with(owner))
            };
            let wanted = request.kept_name().unwrap_or(&request.first_choice);
            let name = match taken_by(wanted) {
                None => wanted.clone(),
                Some(owner) => {
                    request.report_clash(owner, diagnostics);
                    underscored(&request.second_choice, |name| taken_by(name).is_none())
                }
            };
            if name != request.first_choice {
                notes.push(format!(
                    "{} is {name}, as {} was taken",
                    request.description, request.first_choice
                ));
            }
            taken.extend(request.scopes.iter().map(|&scope| ((scope, name.clone()), request)));
            given.insert((request.mapped.table.oid, request.slot), name);
        }
        notes.sort();
        diagnostics.notes.extend(notes);
        Self(given)
    }

    pub fn has(&self, table: Oid, slot: Slot) -> bool {
        self.0.contains_key(&(table, slot))
    }

    pub fn label(&self, table: Oid, slot: Slot) -> Label {
        Label(self.0[&(table, slot)].clone())
    }

    pub fn relationship_type(&self, table: Oid, slot: Slot) -> RelationshipType {
        RelationshipType(self.0[&(table, slot)].clone())
    }
}

impl Request<'_> {
    /// The name that the graph already has, if it is still one that the rule could give for this request.
    fn kept_name(&self) -> Option<&String> {
        let stem = |name: &str| name.trim_end_matches('_').to_owned();
        let in_graph = self.in_graph.as_ref().filter(|_| self.chosen_by.is_none());
        in_graph.filter(|name| [&self.first_choice, &self.second_choice].contains(&&stem(name)))
    }

    fn must_be_unique_in(&self, scope: &Scope) -> bool {
        self.chosen_by.is_none() || matches!(scope, Scope::Labels | Scope::Between(..))
    }

    fn is_further_label(&self) -> bool {
        matches!(self.slot, Slot::FurtherLabel(_))
    }

    fn may_share_with(&self, other: &Self) -> bool {
        matches!(
            (self.slot, other.slot),
            (Slot::FurtherLabel(_), Slot::FurtherLabel(_)) | (Slot::SharedLabel(_), Slot::SharedLabel(_))
        )
    }

    /// Reports a clash that renaming may not settle: this name is one that the user wrote, or it is a table's label
    /// that would have to yield to one that the user wrote.
    fn report_clash<'a>(&'a self, owner: &'a Request, diagnostics: &mut Diagnostics) {
        let displaced = owner.chosen_by.filter(|_| self.slot == Slot::Label).map(|_| "label");
        if let Some(setting) = self.chosen_by.or(displaced) {
            let cause = format!(
                "{} and {} would both be {}",
                self.description, owner.description, owner.first_choice
            );
            let of_value = |it: &'a Request| match it.slot {
                Slot::SharedLabel(place) => {
                    Some((it.mapped.section.as_str(), Setting::item("values", place).key("label")))
                }
                _ => None,
            };
            let setting =
                of_value(self).or(of_value(owner)).unwrap_or((&self.mapped.section, setting.into()));
            let error = SettingError::new(cause, "give one of them another name");
            diagnostics.report_setting(&self.mapped.table.name, setting, error);
        }
    }
}

/// `name`, with as many underscores after it as it takes.
pub fn underscored(name: &str, is_free: impl Fn(&String) -> bool) -> String {
    let mut name = name.to_owned();
    while !is_free(&name) {
        name.push('_');
    }
    name
}
