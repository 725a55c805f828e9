//! The topic as the engine's target. Each write is one Kafka transaction, together with the checkpoint.

use std::time::{Duration, Instant};

use super::format::write_set;
use super::{
    Brokers, Catalog, Cluster, Message, PartName, PassStep, Producer, Reading, Start, State, Step, Tick,
    Topics, now,
};
use crate::change::{Group, HighWaterLsn, Row, Writes};
use crate::engine::{
    Checkpoint, Daemon, DataLoss, Finding, Model, Pass, ReadLimits, RejectedRow, Server, SourceId, Target,
    failpoint,
};
use crate::error::{Kind, Result};
use crate::plan::{PartId, Plan};

/// How often capture checks whether the topic has new partitions.
const RECOUNT: Duration = Duration::from_secs(5);

/// The target that writes to the topic. It is of no more use after an error, since `state` may then be
/// ahead of Kafka's.
pub struct Capture<'a> {
    daemon: &'a Daemon,
    cluster: Cluster,
    topics: Topics,
    /// The producer. From the claim on, it is transactional and has fenced every former capture.
    producer: Producer,
    state: State,
    model: Model,
    /// The names of the parts in the model's plan.
    catalog: Catalog,
    high_water: HighWaterLsn,
    /// Whether the claim has found that the topic of rows was deleted.
    was_deleted: bool,
    /// Whether a barrier is still to follow the claim. It ends a read that was cut short, and lets rows
    /// move to new partitions.
    owes_barrier: bool,
    /// Whether the rows since the last barrier are all that their part has, which the next barrier has to tell.
    has_read_whole_part: bool,
    /// When the topic's partitions were last counted.
    counted: Instant,
}

impl<'a> Capture<'a> {
    pub async fn connect(daemon: &'a Daemon, brokers: &Brokers) -> Result<Self> {
        Ok(Self {
            daemon,
            cluster: daemon.monitor().saw_connection(Server::Brokers, Cluster::connect(brokers).await)?,
            topics: Topics::of(daemon.name()),
            producer: Producer::new(brokers)?,
            // The marks start at the current time, so that a sink cannot take a new topic's for those of
            // an earlier one.
            state: State::new(Checkpoint::new(SourceId::unknown()), now().unsigned_abs()),
            model: Model::default(),
            catalog: Catalog::new(Plan::default()),
            high_water: HighWaterLsn::default(),
            was_deleted: false,
            owes_barrier: false,
            has_read_whole_part: false,
            counted: Instant::now(),
        })
    }

    fn set_model(&mut self, model: Model) {
        (self.catalog, self.model) = (Catalog::new(model.plan.clone()), model);
    }

    /// A step that only tells the sinks the tables' states.
    fn step(&self, Checkpoint { source, tables, .. }: &Checkpoint) -> Step {
        let (source, tables, partitions) = (source.clone(), tables.without_progress(), self.state.partitions);
        let ends_read = self.has_read_whole_part;
        Step {
            ends_read,
            source,
            tables,
            model: None,
            truncate: Vec::new(),
            partitions,
            read: None,
            begins: None,
            ends: None,
        }
    }

    /// Whether no table is read yet, so that a new graph needs nothing from before this checkpoint.
    fn is_start(&self, Checkpoint { tables, .. }: &Checkpoint) -> bool {
        self.model
            .plan
            .first_parts()
            .all(|it| tables.awaits_first_chunk(&it.name) || tables.is_held(&it.name))
    }

    fn tells_sinks_more(&self, stored: &Checkpoint, new: &Checkpoint) -> bool {
        stored.source != new.source
            || stored.tables.without_progress() != new.tables.without_progress()
            || self.is_start(new) && !self.is_start(stored)
    }

    async fn send_barrier(&mut self, mut step: Step, is_start: bool) -> Result<()> {
        self.state.mark += 1;
        (self.state.telling_mark, self.has_read_whole_part, self.owes_barrier) =
            (self.state.mark, false, false);
        if is_start {
            let offsets = self.cluster.ends(&self.topics.partitions(self.state.partitions)).await?;
            self.state.start = Some(Start { mark: self.state.mark, offsets });
            step.model = Some(self.model.clone());
        }
        self.send_to_all(
            &Message::barrier(self.state.mark, Some(&step)),
            &Message::barrier(self.state.mark, None),
        )
        .await
    }

    async fn send_to_all(&self, to_first: &[u8], to_others: &[u8]) -> Result<()> {
        for partition in 0..self.state.partitions {
            let value = if partition == 0 { to_first } else { to_others };
            self.producer.send((&self.topics.rows, partition), b"mark", value, &[]).await?;
        }
        Ok(())
    }

    /// Sends a window's rows. Children are deleted before their parents and put after them, so that few
    /// references have to wait.
    async fn send_rows(&self, writes: &Writes) -> Result<()> {
        let (catalog, sets) = (&self.catalog, write_set::of_rows(&self.model.plan, writes));
        let set_of = |part: usize, row: usize| sets.as_ref().map(|sets| sets[part][row]);
        for (part, (id, writes)) in writes.iter().enumerate().rev() {
            for (index, (row, &copies)) in writes.deletes.iter().zip(&writes.copies).enumerate() {
                self.send_row(*id, row, catalog.delete(*id, row, copies), set_of(part, index)).await?;
            }
        }
        for (part, (id, writes)) in writes.iter().enumerate() {
            for (index, row) in writes.puts.iter().enumerate() {
                let value =
                    if index < writes.inserts { catalog.insert(*id, row) } else { catalog.put(*id, row) };
                self.send_row(*id, row, value, set_of(part, writes.deletes.len() + index)).await?;
            }
        }
        Ok(())
    }

    async fn send_row(&self, id: PartId, row: &Row, value: Vec<u8>, set: Option<Group>) -> Result<()> {
        let (key, partition) = self.catalog.key(id, row, self.state.partitions);
        let set = set.map(|Group(number)| number.to_string());
        let header = set.as_ref().map(|number| (write_set::HEADER, number.as_bytes()));
        self.producer.send((&self.topics.rows, partition), &key, &value, header.as_slice()).await
    }

    /// Commits all that was sent, together with `checkpoint` and any new model.
    async fn commit(&self, checkpoint: &Checkpoint, new_model: Option<&Model>) -> Result<()> {
        let state =
            State { checkpoint: checkpoint.clone(), reach: self.high_water.get(), ..self.state.clone() };
        state.send(&self.producer, &self.topics, new_model).await?;
        failpoint("before_commit");
        self.producer.commit().await?;
        failpoint("after_commit");
        Ok(())
    }
}

impl Target for Capture<'_> {
    const NOUN: &'static str = "topic";
    /// Every tick of the pipeline is one in the topic, by which sinks know their lag.
    const IDLE_SAVE: i64 = 1;

    async fn read_stored(&mut self) -> Result<Option<Checkpoint>> {
        let Some((state, model)) = State::read(&self.cluster, &self.topics).await? else { return Ok(None) };
        self.state = state;
        self.set_model(model);
        Ok(Some(self.state.checkpoint.clone()))
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn high_water(&self) -> &HighWaterLsn {
        &self.high_water
    }

    /// A topic has no labels. Each graph's sinks look for conflicts in that graph.
    async fn label_conflicts(&self, _: &Plan, _: bool) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    async fn claim(
        &mut self,
        initial: &Checkpoint,
        still_leads: impl AsyncFn() -> Result<()>,
    ) -> Result<Checkpoint> {
        let before = self.cluster.partitions(&self.topics.rows).await?;
        let partitions = self.topics.create(&self.cluster, &self.daemon.settings().kafka).await?;
        still_leads().await?;
        self.producer =
            Producer::fence(&self.cluster.brokers, &format!("{}-capture", self.daemon.name())).await?;
        let stored = self.read_stored().await?;
        self.high_water.extend(self.state.reach);
        self.owes_barrier = stored.is_some();
        self.was_deleted = stored.is_some()
            && (before.is_none()
                || partitions < self.state.partitions
                || self.cluster.ends(&self.topics.partitions(1)).await? == [0]);
        self.state.partitions = partitions;
        Ok(stored.unwrap_or_else(|| initial.clone()))
    }

    async fn save(&mut self, stored: &Checkpoint, new: &Checkpoint) -> Result<()> {
        if self.owes_barrier || self.tells_sinks_more(stored, new) {
            self.send_barrier(self.step(new), self.is_start(new)).await?;
        }
        self.commit(new, None).await
    }

    async fn save_model(&mut self, stored: &Checkpoint, new: &Checkpoint, model: Model) -> Result<()> {
        // The first model is always sent, since that of a database without tables equals the empty one.
        if model == self.model && self.state.start.is_some() {
            return if new == stored { Ok(()) } else { self.save(stored, new).await };
        }
        // A sink finds the rows of an open pass in the topic only while their part stays as it is.
        let stays = |PartName { table, part }: &PartName| {
            self.catalog.find(table, *part).is_some_and(|id| model.plan.tables.contains(&self.model.plan[id]))
        };
        self.state.open_passes.retain(stays);
        self.set_model(model);
        self.send_barrier(Step { model: Some(self.model.clone()), ..self.step(new) }, self.is_start(new))
            .await?;
        self.commit(new, Some(&self.model)).await
    }

    /// The sinks migrate their graphs. What is left for capture is to finish its claim.
    async fn migrate(&mut self, stored: &Checkpoint) -> Result<Option<DataLoss>> {
        if std::mem::take(&mut self.was_deleted) {
            tracing::warn!("the topic {} was deleted; every table will be read again", self.topics.rows);
            let tables = self.model.plan.first_parts().map(|part| part.name.clone()).collect();
            return Ok(Some(DataLoss { tables, reason: "the topic was deleted" }));
        }
        if self.owes_barrier {
            self.save(stored, stored).await?;
        }
        Ok(None)
    }

    async fn apply(
        &mut self,
        stored: &Checkpoint,
        writes: &Writes,
        next: impl Fn(&Checkpoint, &[RejectedRow]) -> Result<Checkpoint>,
    ) -> Result<Checkpoint> {
        let checkpoint = next(stored, &[])?;
        let truncated = writes.iter().filter(|(_, it)| it.truncate);
        let truncate = Vec::from_iter(truncated.map(|(id, _)| self.catalog.name(*id).clone()));
        if !truncate.is_empty() {
            self.send_barrier(Step { truncate, ..self.step(stored) }, false).await?;
        }
        self.send_rows(writes).await?;
        if self.tells_sinks_more(stored, &checkpoint) {
            self.send_barrier(self.step(&checkpoint), false).await?;
        }

        let [old, new] = [stored, &checkpoint].map(|it| it.history.position().unwrap_or_default());
        let committed_at = new.last.filter(|_| !writes.is_empty()).map(|last| last.committed_at);
        self.state.mark += 1;
        if !writes.is_empty() || old.lsn != new.lsn {
            self.state.telling_mark = self.state.mark;
        }
        let tick =
            Message::tick(self.state.mark, Tick { lsn: new.lsn, current_at: new.current_at, committed_at });
        self.send_to_all(&tick, &tick).await?;
        self.commit(&checkpoint, None).await.map(|()| checkpoint)
    }

    /// Capture cannot know what the graphs have.
    async fn empty_parts(&mut self, _: &[PartId]) -> Result<Vec<PartId>> {
        Ok(Vec::new())
    }

    async fn prepare_to_resync(&mut self, _: &[PartId]) -> Result<ReadLimits> {
        Ok(ReadLimits { readers: 1, batch: self.daemon.limits().window })
    }

    /// Capture cannot know what the graphs have. The rows of a part without a key get the topic to themselves, from
    /// one barrier to the next.
    async fn begin_resync(
        &mut self,
        stored: &Checkpoint,
        part: PartId,
        pass: &Pass,
        estimated_rows: u64,
    ) -> Result<bool> {
        let (reading, mut step) =
            (Reading { part: self.catalog.name(part).clone(), estimated_rows }, self.step(stored));
        if self.model.plan[part].key.is_some() {
            self.state.open_passes.retain(|open| *open != reading.part);
            self.state.open_passes.push(reading.part.clone());
            step.begins = Some(PassStep { reading, pass: pass.clone() });
        } else {
            step.read = Some(reading);
        }
        self.send_barrier(step, false).await?;
        self.commit(stored, None).await.map(|()| true)
    }

    fn is_sweeping(&self, part: PartId) -> bool {
        self.state.open_passes.contains(self.catalog.name(part))
    }

    /// A chunk's rows commit with its checkpoint. Those of a part without a key commit batch by batch, since all of
    /// them may take longer than a transaction may last.
    async fn resync_rows(&self, part: PartId, rows: Vec<Row>) -> Result<Vec<RejectedRow>> {
        for row in &rows {
            self.send_row(part, row, self.catalog.read(part, row), None).await?;
        }
        if self.model.plan[part].key.is_none() {
            self.producer.commit().await?;
        }
        Ok(Vec::new())
    }

    async fn keep_rows(&self, part: PartId, keys: &[Row]) -> Result<()> {
        for key in keys {
            self.send_row(part, key, self.catalog.key_only(part, key), None).await?;
        }
        Ok(())
    }

    /// The barrier commits with the checkpoint that records the pass's end.
    async fn finish_resync(
        &mut self,
        stored: &Checkpoint,
        part: PartId,
        pass: &Pass,
    ) -> Result<Option<Vec<RejectedRow>>> {
        if self.model.plan[part].key.is_none() {
            self.has_read_whole_part = true;
            return Ok(Some(Vec::new()));
        }
        let reading = Reading { part: self.catalog.name(part).clone(), estimated_rows: 0 };
        self.state.open_passes.retain(|open| *open != reading.part);
        let ends = Some(PassStep { reading, pass: pass.clone() });
        self.send_barrier(Step { ends, ..self.step(stored) }, false).await.map(|()| Some(Vec::new()))
    }

    async fn tick(&mut self, _: &Checkpoint) -> Result<()> {
        if self.counted.elapsed() < RECOUNT {
            return Ok(());
        }
        self.counted = Instant::now();
        match self.cluster.partitions(&self.topics.rows).await? == Some(self.state.partitions) {
            true => Ok(()),
            false => Err(Kind::Outdated
                .because(format!("the partitions of the topic {} have changed", self.topics.rows))),
        }
    }
}
