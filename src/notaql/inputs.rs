//! What a script's results depend on, so that it need not run again while that stays the same.

use std::cell::RefCell;
use std::collections::BTreeSet;

use super::step::Step;
use super::syntax::{Expr, Operation, Root, Segment, Term};
use crate::plan::{Label, PartPlan, Plan};
use crate::schema::TableName;

#[derive(Debug, Clone, PartialEq)]
pub enum Inputs {
    /// The vertices with these labels, and the edges between them.
    Labels(BTreeSet<String>),
    WholeGraph,
    /// A file or another database, whose changes walgraph does not see.
    Elsewhere,
}

impl Inputs {
    pub(super) fn of(step: &Step) -> Self {
        let found = RefCell::new(Self::Labels(BTreeSet::new()));
        let add = |labels: &[String]| {
            let more = if labels.is_empty() {
                Self::WholeGraph
            } else {
                Self::Labels(labels.iter().cloned().collect())
            };
            found.replace_with(|it| it.clone().and(more));
        };
        let is_in_analysis = |it: &Expr| match &it.term {
            Term::Call(Operation::Not, inner) => {
                matches!(&inner[0].term, Term::Call(Operation::IsNull, value)
                if matches!(value[0].term, Term::Call(Operation::Analysis(_), _)))
            }
            _ => false,
        };
        if step.input_type.is_some() || !step.conditions.iter().any(is_in_analysis) {
            add(step.input_type.as_slice());
        }
        for link in &step.links {
            add(link.far_end.required_type(Root::Subject).map(str::to_owned).as_slice());
        }
        // The output's rows come and go with their own table.
        step.fixed_type().into_iter().for_each(|it| add(&[it.1.to_owned()]));
        let others =
            step.assignments.iter().map(|it| &it.value).chain(step.links.iter().map(|it| &it.far_end));
        for expression in step.all_conditions.iter().chain(step.expressions()).chain(others) {
            expression.any(&|term| {
                match term {
                    Term::NumVertices(label) => add(label.as_slice()),
                    Term::Call(Operation::Analysis(analysis), _) => add(&analysis.labels),
                    Term::Path(path)
                        if path.segments.iter().any(|it| {
                            matches!(
                                it.1,
                                Segment::Edges(_) | Segment::Count(_) | Segment::Attributes(Some(_))
                            )
                        }) =>
                    {
                        add(&[])
                    }
                    _ => {}
                }
                false
            });
        }
        found.into_inner()
    }

    pub(super) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Labels(own), Self::Labels(others)) => Self::Labels(&own | &others),
            (Self::Elsewhere, _) | (_, Self::Elsewhere) => Self::Elsewhere,
            _ => Self::WholeGraph,
        }
    }

    /// Whether a change to the table can change the script's results.
    pub fn includes(&self, plan: &Plan, table: &TableName) -> bool {
        let Self::Labels(labels) = self else { return true };
        let has = |label: &Label| labels.contains(&label.to_string());
        // A node may have one of the labels beside the one that its edges know it by.
        let has_others =
            |part: &PartPlan| part.label_from.is_some() || part.shape.further_labels().iter().any(has);
        let makes_some = |part: &PartPlan| {
            part.shape.node_label().is_some_and(has)
                || part.shared_values().any(|it| has(&it.parent_label))
                || part.shape.arrows().iter().any(|it| has(it.start) && has(it.end))
        };
        plan.tables.iter().any(has_others) || plan.parts(table).iter().any(makes_some)
    }
}
