//! Gives a table whose mapping has a mistake its previous shape, since it is not written and the graph still has that.
//!
//! That is possible only while the previous shape and the rest of the plan still fit each other.

use std::collections::HashSet;

use crate::plan::{Arrow, PartPlan, Plan, PropertyName, Reference};

impl Plan {
    pub(super) fn keep_previous_shapes(&mut self, previous: &Plan) {
        let is_mistaken =
            |head: &&PartPlan| self.mistakes.iter().any(|it| it.table.as_ref() == Some(&head.name));
        let was_planned = |head: &&PartPlan| previous.first_parts().any(|it| it.oid == head.oid);
        let mut kept =
            Vec::from_iter(self.first_parts().filter(is_mistaken).filter(was_planned).map(|head| head.oid));
        while !kept.is_empty() {
            let shape = |parts: &[PartPlan]| match previous.by_table().find(|it| it[0].oid == parts[0].oid) {
                Some(former) if kept.contains(&parts[0].oid) => former
                    .iter()
                    .map(|part| PartPlan { name: parts[0].name.clone(), ..part.clone() })
                    .collect(),
                _ => parts.to_vec(),
            };
            let parts: Vec<PartPlan> = self.by_table().flat_map(shape).collect();
            let Some(misfit) = parts.iter().find(|part| kept.contains(&part.oid) && !fits(part, &parts))
            else {
                return self.tables = parts;
            };
            kept.retain(|&oid| oid != misfit.oid);
        }
    }
}

fn fits(part: &PartPlan, all: &[PartPlan]) -> bool {
    let others = || all.iter().filter(|other| other.oid != part.oid);
    let inbound = others().flat_map(PartPlan::references).filter(|it| it.reference().is_to(&part.name));
    let to_tables = part.references().filter(|it| !it.reference().is_shared_value());
    to_tables.chain(inbound).all(|it| all.iter().any(|parent| is_parent_in(parent, it.reference())))
        && others().all(|other| !collide(part, other))
}

fn is_parent_in(parent: &PartPlan, reference: &Reference) -> bool {
    let named = parent.properties_named(&reference.parent_properties);
    reference.is_to(&parent.name)
        && parent.label() == Some(&reference.parent_label)
        && named.len() == reference.parent_properties.len()
        && (!reference.to_key || named == parent.identity())
}

fn collide(a: &PartPlan, b: &PartPlan) -> bool {
    let is_same =
        |x: &Arrow, y: &Arrow| (x.start, x.relationship_type, x.end) == (y.start, y.relationship_type, y.end);
    let node = |part: &PartPlan| part.shape.node_label().unwrap_or(part.shape.own_label()).clone();
    let has_as_value = |part: &PartPlan, other: &PartPlan| {
        part.shared_values().any(|it| Some(&it.parent_label) == other.label())
    };
    let names = |part: &PartPlan| {
        HashSet::<PropertyName>::from_iter(part.properties.iter().map(|it| it.name.clone()))
    };
    a.shape.own_label() == b.shape.own_label()
        || has_as_value(a, b)
        || has_as_value(b, a)
        || a.shape.arrows().iter().any(|x| b.shape.arrows().iter().any(|y| is_same(x, y)))
        || (node(a) == node(b) && !names(a).is_disjoint(&names(b)))
}
