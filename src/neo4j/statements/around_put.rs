//! Keeps shared values and labels by statements before and after the ones that write rows. So those need to know
//! nothing of either.

use super::row_statement::RowStatement;
use super::{labelling, shared_values};
use crate::change::Row;
use crate::plan::PartPlan;

impl RowStatement {
    /// What comes before a put of `rows`. The graph may have the `known` ones with other values.
    pub fn before_put(part: &PartPlan, rows: &[Row], known: &[Row]) -> Vec<Self> {
        let (notes, merges) =
            (shared_values::notes_before_put(part, known), shared_values::merges(part, rows));
        notes.into_iter().chain(merges).chain(labelling::before_put(part, known)).collect()
    }

    pub fn after_put(part: &PartPlan, rows: &[Row]) -> Vec<Self> {
        labelling::after_put(part, rows).into_iter().collect()
    }
}
