//! Rows for statements, held until there are enough of them.

use std::collections::BTreeMap;

use crate::config::Amount;
use crate::item::Datum;
use crate::notaql::spool::encode;
use crate::notaql::syntax::Result;

/// Rows with the same key go to the same statement.
pub fn in_batches<K: Ord>(
    limit: Amount,
    rows: impl Iterator<Item = Result<(K, Datum)>>,
    mut send: impl FnMut(K, Vec<Datum>) -> Result<()>,
) -> Result<()> {
    let (mut batches, mut held) = (BTreeMap::<K, Vec<Datum>>::new(), Amount::default());
    for entry in rows {
        let (key, row) = entry?;
        held.add_row(encode(&row).len());
        batches.entry(key).or_default().push(row);
        if held.reaches(limit) {
            held = Amount::default();
            std::mem::take(&mut batches).into_iter().try_for_each(|(key, rows)| send(key, rows))?;
        }
    }
    batches.into_iter().try_for_each(|(key, rows)| send(key, rows))
}
