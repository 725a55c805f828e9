//! What the leading sink does while every partition stands at a barrier.
//!
//! The bookmarks move only when a step is done, and doing one again is harmless.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tokio::sync::Mutex;

use super::misfits::{missed_mark, rejection};
use super::post::{DeadLetter, Post};
use super::sink::Sink;
use crate::change::{Bookmark, Checkpoint, History, Rejection, Row, size_of_row};
use crate::config::Amount;
use crate::error::{Kind, Result};
use crate::kafka::{Catalog, Message, PartName, Reader, Reading, Record, Step};
use crate::metrics::Progress;
use crate::plan::PartId;
use crate::status::Phase;
use crate::sync::check::made_from;
use crate::sync::destination::Destination;
use crate::sync::failpoint::failpoint;
use crate::sync::finding::refuse_if_any;
use crate::sync::mirror::Mirror;
use crate::sync::workers::Company;

const REPORT: Duration = Duration::from_secs(1);

/// Every partition, from one barrier to the next.
struct Stretch<'a> {
    post: &'a Post<'a>,
    reader: Reader,
    bookmarks: Vec<Bookmark>,
    /// Of the barrier that the first partition is at.
    step: Option<Box<Step>>,
    /// The one whose rows are in it.
    part: Option<PartId>,
    rejections: Vec<Rejection>,
    reported: Instant,
}

impl Sink<'_> {
    /// Goes on for as long as tables are being read.
    pub(super) async fn pass_barriers(&mut self) -> Result<()> {
        let Self { post, mirror, take_over, .. } = self;
        // Another sink may have led at the last barrier.
        mirror.model = mirror.workers.graph.model(post.daemon.name()).await?.unwrap_or_default();
        mirror.migrate().await?;
        let bookmarks =
            mirror.checkpoint.bookmarks.all.iter().map(|it| Bookmark { is_at_barrier: false, ..it.clone() });
        let mut stretch = Stretch::open(post, bookmarks.collect())?;
        let catalog = Catalog::new(&mirror.model.plan);
        while stretch.step.is_none() {
            if stretch.take(0, &catalog).await?.is_none() {
                stretch.wait().await?;
            }
        }
        let mut knows_labels = false;
        while let Some(step) = stretch.step.take() {
            knows_labels &= step.model.is_none();
            perform(mirror, &step, take_over).await?;
            failpoint("barrier_performed");
            stretch.pass(step.partitions)?;
            if let Some(reading) = &step.read {
                if !std::mem::replace(&mut knows_labels, true) {
                    mirror.prepare_to_read().await?;
                }
                read(mirror, &mut stretch, reading).await?;
            }
            let mut checkpoint = mirror.checkpoint.clone();
            checkpoint.bookmarks.all = stretch.bookmarks.clone();
            checkpoint.history = History::Relayed(checkpoint.bookmarks.position());
            stretch.rejections.drain(..).for_each(|rejection| checkpoint.ledger.reject(rejection));
            mirror.save(checkpoint).await?;
        }
        Ok(())
    }
}

async fn perform(mirror: &mut Mirror<'_>, step: &Step, take_over: &mut bool) -> Result<()> {
    let (daemon, old) = (mirror.daemon, &mirror.checkpoint);
    if !daemon.resync.get() {
        made_from("graph", &old.source, &step.source).map_err(|error| {
            error.remedy(
                "check --brokers and --name; --resync makes the graph equal to that topic's database instead",
            )
        })?;
    }
    let plan = step.model.as_ref().map_or(&mirror.model.plan, |model| &model.plan);
    let catalog = Catalog::new(plan);
    let begun =
        step.read.as_ref().filter(|it| it.part.part == 0).map(|it| find(&catalog, &it.part)).transpose()?;
    let truncated: Vec<PartId> =
        step.truncate.iter().map(|part| find(&catalog, part)).collect::<Result<_>>()?;
    let mut earlier = old.ledger.clone();
    earlier.keep_only(plan);
    let mut checkpoint =
        Checkpoint { source: step.source.clone(), ledger: step.ledger.clone(), ..old.clone() };
    checkpoint.ledger.inherit(&earlier, begun.map(|id| &plan[id].name));
    match &step.model {
        Some(model) => {
            refuse_if_any(&mirror.label_conflicts(&model.plan, *take_over).await?)?;
            mirror.adopt(checkpoint, model.clone()).await?;
            *take_over = false;
            daemon.resync.set(false);
        }
        None => mirror.save(checkpoint).await?,
    }
    for id in truncated.into_iter().rev() {
        mirror.workers.run(&mirror.model.plan, Company::Alone, async |writer| writer.clear(id).await).await?;
        if mirror.model.plan.is_head(id) {
            daemon.monitor.count_changes(&mirror.model.plan[id].name, [0, 0, 0, 1]);
        }
    }
    Ok(())
}

/// As `run` reads a part, with the topic in place of the snapshot.
async fn read(mirror: &mut Mirror<'_>, stretch: &mut Stretch<'_>, reading: &Reading) -> Result<()> {
    let (monitor, post, plan) = (mirror.daemon.monitor, stretch.post, &mirror.model.plan);
    let catalog = Catalog::new(plan);
    let id = find(&catalog, &reading.part)?;
    stretch.part = Some(id);
    monitor.enter(Phase::Reading);
    let progress = Progress::of_table(monitor, &plan[id].name, reading.estimated_rows);
    let (mending, shared, rejections) =
        (mirror.mending(id).await?, Mutex::new(&mut *stretch), RefCell::new(Vec::new()));
    let work = async || -> Result<()> {
        loop {
            let rows = shared.lock().await.batch(&catalog, mirror.workers.limits().batch).await?;
            if rows.is_empty() {
                return Ok(());
            }
            let (count, rejected) = (rows.len(), mending.take(rows).await?);
            let record = |row: &Row| Record {
                key: Some(catalog.key(id, row, 1).0),
                value: Some(catalog.read(id, row)),
                ..Record::default()
            };
            let records = Vec::from_iter(rejected.iter().map(|(row, _)| record(row)));
            let origin = || format!("the snapshot of {}", plan[id].name);
            let letters = records.iter().zip(&rejected).map(|(record, (_, it))| DeadLetter {
                record,
                origin: origin(),
                reason: &it.cause,
            });
            post.bury(&Vec::from_iter(letters)).await?;
            rejections.borrow_mut().extend(rejected.into_iter().take(1).map(|(_, rejection)| rejection));
            progress.advance(count);
        }
    };
    try_join_all((0..mirror.workers.count).map(|_| Box::pin(work()))).await?;
    stretch.rejections.extend(rejections.into_inner());
    if stretch.step.as_ref().is_some_and(|next| next.ends_read) {
        mending.finish().await?;
    } else {
        drop(mending);
    }
    mirror.in_use.insert(plan[id].shape.own_label().clone());
    Ok(())
}

fn find(catalog: &Catalog<'_>, PartName { table, part }: &PartName) -> Result<PartId> {
    catalog
        .find(table, *part)
        .ok_or_else(|| Kind::Lost.because(format!("a barrier names {table}, which the plan lacks")))
}

impl<'a> Stretch<'a> {
    fn open(post: &'a Post<'a>, bookmarks: Vec<Bookmark>) -> Result<Self> {
        Ok(Self {
            post,
            reader: post.read(&bookmarks)?,
            bookmarks,
            step: None,
            part: None,
            rejections: Vec::new(),
            reported: Instant::now(),
        })
    }

    /// Leaves the barrier that all are at. New partitions begin with it.
    fn pass(&mut self, partitions: i32) -> Result<()> {
        for bookmark in &mut self.bookmarks {
            (bookmark.mark, bookmark.is_at_barrier) = (bookmark.mark + 1, false);
        }
        let new = self
            .post
            .topics
            .partitions(partitions)
            .split_off(self.bookmarks.len().min(partitions.unsigned_abs() as usize));
        if !new.is_empty() {
            let first = self.bookmarks[0].clone();
            self.bookmarks.extend(new.into_iter().map(|partition| Bookmark {
                partition,
                offset: 0,
                ..first.clone()
            }));
            self.reader = self.post.read(&self.bookmarks)?;
        }
        Ok(())
    }

    /// Empty once all partitions are at the next barrier.
    async fn batch(&mut self, catalog: &Catalog<'_>, limit: Amount) -> Result<Vec<Row>> {
        let (mut rows, mut amount) = (Vec::new(), Amount::default());
        while self.bookmarks.iter().any(|it| !it.is_at_barrier) && !amount.reaches(limit) {
            let mut has_moved = false;
            // By turns, which keeps about the order of the table.
            for lane in 0..self.bookmarks.len() {
                let Some(row) = self.take(lane, catalog).await? else { continue };
                row.iter().for_each(|row| amount.add_row(size_of_row(row)));
                rows.extend(row);
                has_moved = true;
            }
            if !has_moved {
                self.wait().await?;
            }
        }
        self.report().await.map(|()| rows)
    }

    /// None if the lane has nothing now. Otherwise the record's row, if it is one.
    async fn take(&mut self, lane: usize, catalog: &Catalog<'_>) -> Result<Option<Option<Row>>> {
        let bookmark = &mut self.bookmarks[lane];
        let record = if bookmark.is_at_barrier { None } else { self.reader.take(lane)? };
        let Some(record) = record else { return Ok(None) };
        bookmark.offset = record.offset;
        let unreadable = match catalog.decode(record.key.as_deref(), record.value.as_deref())? {
            Ok(Message::Read(id, row)) if Some(id) == self.part => return Ok(Some(Some(row))),
            Ok(Message::Barrier(mark, _)) if mark == bookmark.mark => return Ok(Some(None)),
            Ok(Message::Barrier(mark, step))
                if mark == bookmark.mark + 1 && step.is_some() == (lane == 0) =>
            {
                bookmark.is_at_barrier = true;
                self.step = step.or(self.step.take());
                return Ok(Some(None));
            }
            Ok(Message::Barrier(..) | Message::Tick(..)) => {
                return Err(missed_mark(&bookmark.partition, record.offset));
            }
            Ok(Message::Read(id, _) | Message::Write(id, _)) => catalog.out_of_place(id),
            Err(unreadable) => unreadable,
        };
        self.post.bury(&[DeadLetter::new(&bookmark.partition, &record, &unreadable.cause)]).await?;
        self.rejections.extend(rejection(&unreadable));
        Ok(Some(None))
    }

    async fn wait(&mut self) -> Result<()> {
        self.report().await?;
        self.reader.wait().await
    }

    async fn report(&mut self) -> Result<()> {
        if self.reported.elapsed() > REPORT {
            self.post.report(&self.bookmarks, self.bookmarks[0].current_at).await?;
            self.reported = Instant::now();
        }
        Ok(())
    }
}
