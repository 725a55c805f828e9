//! Writes a window of records together with their offsets, and singles out those that the graph does not take.

use std::ops::Range;

use super::post::{DeadLetter, Post};
use crate::change::{Bookmark, Checkpoint, History, Rejection, Window, Write};
use crate::config::Amount;
use crate::error::{Error, Kind, Result};
use crate::kafka::Record;
use crate::neo4j::{Transaction, superseded};
use crate::plan::PartId;
use crate::sync::apply::Application;
use crate::sync::mirror::Mirror;

/// A record, and what it does.
#[derive(Default)]
pub struct Entry {
    /// Its place in the courier's bookmarks.
    pub lane: usize,
    pub record: Record,
    /// As in a [`Bookmark`].
    pub mark: u64,
    pub writes: Vec<(PartId, Write)>,
    /// Why it goes to the dead letters.
    pub dead: Option<String>,
    /// It leaves that table out of sync.
    pub rejection: Option<Rejection>,
}

pub struct Courier {
    /// As the graph has them.
    pub saved: Vec<Bookmark>,
    pub amount: Amount,
    entries: Vec<Entry>,
    /// What a user does after a row was rejected and its cause is gone.
    last_step: &'static str,
}

impl Courier {
    pub fn new(saved: Vec<Bookmark>, last_step: &'static str) -> Self {
        Self { saved, amount: Amount::default(), entries: Vec::new(), last_step }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn add(&mut self, entry: Entry) {
        self.amount.add_row(entry.record.size());
        self.entries.push(entry);
    }

    /// Afterwards the graph is at `end`. What it rejects is tried again in halves, down to the record.
    pub async fn deliver(
        &mut self,
        post: &Post<'_>,
        mirror: &mut Mirror<'_>,
        end: &[Bookmark],
    ) -> Result<()> {
        let mut entries = std::mem::take(&mut self.entries);
        self.amount = Amount::default();
        self.bury(post, &entries).await?;
        let mut parts = Vec::from([Range { start: 0, end: entries.len() }]);
        while let Some(part) = parts.pop() {
            let bookmarks =
                if part.end == entries.len() { end.to_vec() } else { self.after(&entries[part.clone()]) };
            let Err(error) = self.write(mirror, &entries[part.clone()], bookmarks).await else { continue };
            let is_smallest = mirror.workers.limits().batch.rows == 1;
            if error.kind != Kind::Rejected && !(error.kind == Kind::TooLarge && is_smallest) {
                return Err(error);
            }
            let middle = part.start + part.len() / 2;
            match &mut entries[part.clone()] {
                [_, _, ..] => parts.extend([middle..part.end, part.start..middle]),
                [entry] if !entry.writes.is_empty() => {
                    self.give_up(mirror, entry, error);
                    self.bury(post, &entries[part.clone()]).await?;
                    parts.push(part);
                }
                _ => return Err(error),
            }
        }
        Ok(())
    }

    fn give_up(&self, mirror: &Mirror<'_>, entry: &mut Entry, Error { cause, remedy, .. }: Error) {
        let table = &mirror.model.plan[std::mem::take(&mut entry.writes)[0].0].name;
        let first_step = remedy.as_deref().unwrap_or("drop that index or constraint, or change the row");
        entry.rejection = Some(Rejection::in_steps(table, cause.clone(), first_step, self.last_step));
        entry.dead = Some(cause);
    }

    async fn bury(&self, post: &Post<'_>, entries: &[Entry]) -> Result<()> {
        let letters = entries.iter().filter_map(|it| {
            Some(DeadLetter::new(&self.saved[it.lane].partition, &it.record, it.dead.as_ref()?))
        });
        post.bury(&Vec::from_iter(letters)).await
    }

    /// Where the graph is once it has all entries.
    pub fn reach(&self) -> Vec<Bookmark> {
        self.after(&self.entries)
    }

    fn after(&self, entries: &[Entry]) -> Vec<Bookmark> {
        let mut bookmarks = self.saved.clone();
        for Entry { lane, record, mark, .. } in entries {
            let bookmark = &mut bookmarks[*lane];
            (bookmark.offset, bookmark.mark) = (record.next, bookmark.mark.max(*mark));
        }
        bookmarks
    }

    async fn write(
        &mut self,
        mirror: &mut Mirror<'_>,
        entries: &[Entry],
        bookmarks: Vec<Bookmark>,
    ) -> Result<()> {
        let (plan, mut window) = (&mirror.model.plan, Window::default());
        for (id, write) in entries.iter().flat_map(|entry| &entry.writes) {
            window.fold_write(*id, &plan[*id], write.clone());
        }
        let (counts, writes) = (window.counts(), window.into_settled_writes(plan));
        let conclude = async |transaction: &mut Transaction, rejections: &[Rejection]| {
            if let Some(rejection) = rejections.first() {
                return Err(Kind::Rejected.because(&rejection.cause).remedy(rejection.first_step()));
            }
            // Other sinks move the same checkpoint, but not while this transaction is open.
            let old = transaction
                .checkpoint(mirror.daemon.name())
                .await?
                .filter(|it| self.is_in(it))
                .ok_or_else(superseded)?;
            let mut new = old.clone();
            bookmarks.iter().for_each(|bookmark| new.bookmarks.set(bookmark.clone()));
            new.history = History::Relayed(new.bookmarks.position());
            entries.iter().filter_map(|entry| entry.rejection.clone()).for_each(|it| new.ledger.reject(it));
            transaction.save(&mirror.workers.claim, &old, &new).await.map(|()| new)
        };
        let expects_twins = mirror.checkpoint.source.debezium_topics().is_some();
        let stored = Application { expects_twins, ..mirror.application(&writes) }.write(conclude).await?;
        mirror.daemon.accept(&mut mirror.checkpoint, stored);
        for (id, counts) in counts {
            mirror.written.insert(id);
            if plan.is_head(id) {
                mirror.daemon.monitor.count_changes(&plan[id].name, counts);
            }
        }
        self.saved = bookmarks;
        Ok(())
    }

    /// Whether the graph is still where this courier left it.
    pub fn is_in(&self, Checkpoint { history, bookmarks, .. }: &Checkpoint) -> bool {
        matches!(history, History::Relayed(_))
            && self.saved.iter().all(|it| bookmarks.get(&it.partition) == Some(it))
    }
}
