//! Writes items in one transaction, which ends with the session if anything fails.

use std::collections::BTreeMap;

use super::columns::{Columns, cell};
use super::{BATCH_BYTES, BATCH_ROWS, Postgres, column};
use crate::config::Amount;
use crate::error::{Error, Kind, Result};
use crate::item::{Items, Mode, Tally};
use crate::notaql::stores::{ID, taken_apart};
use crate::postgres::{Batch, NamedTable, Session};

/// PostgreSQL would cut a longer name short.
const MAX_NAME_BYTES: usize = 63;

/// Rows, by the columns that they set.
type Pending = BTreeMap<Vec<usize>, Vec<String>>;

impl Postgres<'_> {
    pub(super) fn key_to_write(&self, table: &NamedTable, has_ids: bool) -> Result<Option<usize>> {
        match self.key(table)? {
            None if has_ids => Err(Kind::Usage
                .because(format!("{} has no primary key of one column, for OUT._id", self.name))
                .remedy("name a unique column with id <- '...', or leave OUT._id out to add rows")),
            Some(key) if !table.fields[key].is_unique => Err(Kind::Usage
                .because(format!("the column `{}` of {} is not unique", table.fields[key].name, self.name))
                .remedy("give it a unique index, or name another in `id`")),
            key => Ok(key),
        }
    }

    pub(super) fn write_rows(&self, items: &dyn Items, mode: Mode) -> Result<Tally> {
        let (session, table) = self.connect()?;
        let guard = self.guard(&session)?;
        let key_name = match &table {
            Some(table) => self.key(table)?.map_or(ID, |key| &table.fields[key].name),
            None => self.id.as_deref().unwrap_or(ID),
        };
        let key_name = &key_name.to_owned();
        let (mut columns, mut count, mut has_ids) = (Columns::default(), 0, false);
        items.each(&mut |item| {
            let (id, attributes) = taken_apart(item, key_name);
            id.iter().for_each(|id| columns.add(key_name, id));
            attributes.iter().for_each(|(name, datum)| columns.add(name, datum));
            (count, has_ids) = (count + 1, has_ids || id.is_some());
            Ok(())
        })?;
        let columns = columns.definitions();
        let set = Vec::from_iter(columns.iter().map(|it| it.0).filter(|name| name != key_name));
        guard.check(table.as_ref(), &set)?;
        self.wait(session.execute(if mode == Mode::Write { "BEGIN" } else { "BEGIN READ ONLY" }))?;
        let table = match table {
            Some(table) => table,
            None => {
                set.iter()
                    .chain(&[key_name.as_str(), &self.name.name])
                    .try_for_each(|name| check_name(name))?;
                // With no item, nothing tells what the columns are.
                if mode == Mode::DryRun || count == 0 {
                    return Ok(Tally { made: count, ..Tally::default() });
                }
                let key = has_ids.then_some(key_name.as_str());
                self.wait(session.create_table(&self.name, &columns, key))
                    .map_err(|it| self.unwritten(it))?;
                self.wait(session.named_table(&self.name))?.ok_or_else(|| self.missing(&session))?
            }
        };
        let key = if has_ids { self.key_to_write(&table, true)? } else { None };
        let places = columns.iter().map(|&(name, _)| Ok((name, column(&table, name)?)));
        let places: BTreeMap<&str, usize> = places.collect::<Result<_>>()?;

        let (mut pending, mut amount, mut tally) = (Pending::new(), Amount::default(), Tally::default());
        items.each(&mut |item| {
            let (id, attributes) = taken_apart(item, key_name);
            let others = attributes.into_iter().map(|(name, datum)| (places[name.as_str()], datum));
            let row = BTreeMap::from_iter(key.zip(id).into_iter().chain(others));
            let cells = row
                .iter()
                .map(|(&index, datum)| format!("\"{index}\":{}", cell(&table.fields[index], datum)));
            let json = format!("{{{}}}", Vec::from_iter(cells).join(","));
            amount.add_row(json.len());
            pending.entry(row.into_keys().collect()).or_default().push(json);
            if amount.reaches(Amount { rows: BATCH_ROWS, bytes: BATCH_BYTES }) {
                amount = Amount::default();
                self.send(&session, (&table, key), std::mem::take(&mut pending), mode, &mut tally)?;
            }
            Ok(())
        })?;
        self.send(&session, (&table, key), pending, mode, &mut tally)?;
        guard.check_written().map_err(|it| self.unwritten(it))?;
        self.wait(session.execute("COMMIT"))?;
        Ok(Tally { unchanged: count.saturating_sub(tally.made + tally.changed), ..tally })
    }

    fn send(
        &self,
        session: &Session,
        (table, key): (&NamedTable, Option<usize>),
        pending: Pending,
        mode: Mode,
        tally: &mut Tally,
    ) -> Result<()> {
        for (columns, rows) in &pending {
            let batch = Batch { columns, key: key.filter(|key| columns.contains(key)), rows };
            let written = self.wait(session.merge(table, batch, mode)).map_err(|it| self.unwritten(it))?;
            tally.made += written.made;
            tally.changed += written.changed;
        }
        Ok(())
    }

    fn unwritten(&self, error: Error) -> Error {
        error.during(format!("nothing was written to {}", self.name))
    }
}

fn check_name(name: &str) -> Result<()> {
    match (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains('\0') {
        true => Ok(()),
        false => Err(Kind::Refused
            .because(format!("{name:?} cannot be a name in PostgreSQL"))
            .remedy(format!("use one of 1 to {MAX_NAME_BYTES} bytes"))),
    }
}
