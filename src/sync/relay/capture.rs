//! The topic as a destination. Each write is one Kafka transaction, together with the checkpoint.

use std::time::{Duration, Instant};

use super::now;
use crate::change::{Checkpoint, HighWaterLsn, Lsn, Model, Rejection, Row, TableState};
use crate::error::{Kind, Result};
use crate::kafka::{Brokers, Catalog, Cluster, Message, Producer, Reading, Start, State, Step, Tick, Topics};
use crate::metrics::{Progress, Server};
use crate::plan::{PartId, Plan};
use crate::postgres::{Readers, Scan, SourceAddress};
use crate::sync::context::{Daemon, Outcome};
use crate::sync::destination::Destination;
use crate::sync::failpoint::failpoint;
use crate::sync::finding::Finding;
use crate::sync::phases::Writes;

const RECOUNT: Duration = Duration::from_secs(5);

pub async fn capture(daemon: &Daemon<'_>, source: &SourceAddress, brokers: &Brokers) -> Result<Outcome> {
    daemon.replicate::<Capture>(source, brokers).await
}

/// After an error it is of no more use: `state` may then be ahead of Kafka's.
struct Capture<'a> {
    daemon: &'a Daemon<'a>,
    cluster: Cluster,
    topics: Topics,
    /// A plain one until the claim.
    producer: Producer,
    state: State,
    model: Model,
    /// Of the model's plan.
    catalog: Catalog<'a>,
    reach: HighWaterLsn,
    /// For the next barrier to tell.
    has_read_whole_part: bool,
    counted: Instant,
}

impl<'a> Destination<'a> for Capture<'a> {
    type Address = Brokers;
    const NOUN: &'static str = "topic";
    /// So that every tick of the follower's is one in the topic, by which sinks know their lag.
    const IDLE_SAVE: i64 = 1;

    async fn connect(
        daemon: &'a Daemon<'a>,
        brokers: &Brokers,
        initial: &Checkpoint,
    ) -> Result<(Self, bool)> {
        let cluster = daemon.monitor.saw_connection(Server::Brokers, Cluster::connect(brokers).await)?;
        let topics = Topics::of(daemon.name());
        let stored = State::read(&cluster, &topics).await?;
        let is_stored = stored.is_some();
        // A sink must not take a new topic's marks for those of an earlier one.
        let (state, model) =
            stored.unwrap_or_else(|| (State::new(initial.clone(), now().unsigned_abs()), Model::default()));
        let (producer, reach, counted) = (Producer::new(brokers)?, HighWaterLsn::default(), Instant::now());
        Ok((
            Self {
                daemon,
                cluster,
                topics,
                producer,
                state,
                catalog: Catalog::owning(model.plan.clone()),
                model,
                reach,
                has_read_whole_part: false,
                counted,
            },
            is_stored,
        ))
    }

    async fn claim(&mut self, leads: impl AsyncFn() -> Result<()>) -> Result<()> {
        let before = self.cluster.partitions(&self.topics.rows).await?;
        let partitions = self.topics.create(&self.cluster, &self.daemon.settings.kafka).await?;
        leads().await?;
        self.producer =
            Producer::fence(&self.cluster.brokers, &format!("{}-capture", self.daemon.name())).await?;
        let stored = State::read(&self.cluster, &self.topics).await?;
        let is_stored = stored.is_some();
        if let Some((state, model)) = stored {
            self.state = state;
            self.set_model(model);
        }
        self.reach.extend(self.state.reach);
        self.daemon.announce_claim(&self.state.checkpoint, &self.model);

        let is_remade = before.is_none()
            || partitions < self.state.partitions
            || self.cluster.ends(&self.topics.partitions(1)).await? == [0];
        self.state.partitions = partitions;
        if !is_stored {
            return Ok(());
        }
        let mut checkpoint = self.state.checkpoint.clone();
        if is_remade {
            tracing::warn!("the topic {} was deleted; every table will be read again", self.topics.rows);
            self.model
                .plan
                .heads()
                .for_each(|table| checkpoint.ledger.distrust(&table.name, "the topic was deleted"));
        }
        // It ends a read that was cut short, and lets rows move to new partitions.
        self.send_barrier(self.step(&checkpoint)).await?;
        self.commit(checkpoint, false).await
    }

    fn checkpoint(&self) -> &Checkpoint {
        &self.state.checkpoint
    }

    fn model(&self) -> &Model {
        &self.model
    }

    fn reach(&self) -> &HighWaterLsn {
        &self.reach
    }

    /// Each graph has its own, and its sinks see to them.
    async fn label_conflicts(&self, _: &Plan, _: bool) -> Result<Vec<Finding>> {
        Ok(Vec::new())
    }

    async fn save(&mut self, checkpoint: Checkpoint) -> Result<()> {
        if checkpoint == self.state.checkpoint {
            return Ok(());
        }
        let (old, new) = (self.step(&self.state.checkpoint), self.step(&checkpoint));
        if (&old.source, &old.ledger) != (&new.source, &new.ledger) {
            self.send_barrier(new).await?;
        }
        self.commit(checkpoint, false).await
    }

    async fn adopt(&mut self, checkpoint: Checkpoint, model: Model) -> Result<()> {
        // The model of a database without tables equals the one that stands in for none.
        if model == self.model && self.state.start.is_some() {
            return self.save(checkpoint).await;
        }
        self.set_model(model);
        self.send_barrier(Step { model: Some(self.model.clone()), ..self.step(&checkpoint) }).await?;
        self.daemon.monitor.saw_plan(&self.model.plan);
        self.commit(checkpoint, true).await
    }

    async fn write(&mut self, writes: &Writes, checkpoint: Checkpoint) -> Result<()> {
        let truncated = writes.iter().filter(|(_, it)| it.truncate);
        let truncate = Vec::from_iter(truncated.map(|(id, _)| self.catalog.name(*id).clone()));
        if !truncate.is_empty() {
            self.send_barrier(Step { truncate, ..self.step(&checkpoint) }).await?;
        }
        self.send_rows(writes).await?;

        let [old, new] =
            [&self.state.checkpoint, &checkpoint].map(|it| it.history.position().unwrap_or_default());
        let committed_at = new.last.filter(|_| !writes.is_empty()).map(|last| last.committed_at);
        self.state.mark += 1;
        if !writes.is_empty() || old.lsn != new.lsn {
            self.state.telling_mark = self.state.mark;
        }
        let tick =
            Message::tick(self.state.mark, Tick { lsn: new.lsn, current_at: new.current_at, committed_at });
        self.send_to_all(&tick, &tick).await?;
        self.commit(checkpoint, false).await
    }

    async fn prepare_to_read(&mut self) -> Result<usize> {
        Ok(1)
    }

    async fn read(
        &mut self,
        readers: &mut Readers,
        (id, scan): (PartId, &Scan<'_>),
        progress: &Progress<'_>,
    ) -> Result<Option<Rejection>> {
        let part = self.catalog.name(id).clone();
        let read = Some(Reading { part, estimated_rows: scan.estimated_rows() / scan.parts.len() as u64 });
        self.send_barrier(Step { read, ..self.step(&self.state.checkpoint) }).await?;
        self.commit(self.state.checkpoint.clone(), false).await?;

        // A transaction for each batch, since the source may keep the next one waiting for longer than one may last.
        let take = async |rows: Vec<Row>| {
            for row in &rows {
                self.send_row(id, row, self.catalog.read(id, row)).await?;
            }
            self.producer.commit().await.map(|()| progress.advance(rows.len()))
        };
        let oversized =
            readers.read(scan, &self.model.plan[id], self.daemon.throttle.limits().window, take).await?;
        failpoint("table_copied");
        self.has_read_whole_part = true;
        Ok(oversized.map(|row| row.rejection(&scan.table.name)))
    }

    async fn tend(&mut self) -> Result<()> {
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

impl Capture<'_> {
    fn set_model(&mut self, model: Model) {
        (self.catalog, self.model) = (Catalog::owning(model.plan.clone()), model);
    }

    /// One that only tells how things stand.
    fn step(&self, Checkpoint { source, ledger, .. }: &Checkpoint) -> Step {
        let (source, mut ledger, partitions) = (source.clone(), ledger.clone(), self.state.partitions);
        // Which transactions a snapshot holds is capture's business alone.
        ledger.pass(Lsn(u64::MAX));
        Step {
            ends_read: self.has_read_whole_part,
            source,
            ledger,
            model: None,
            truncate: Vec::new(),
            partitions,
            read: None,
        }
    }

    async fn send_barrier(&mut self, mut step: Step) -> Result<()> {
        self.state.mark += 1;
        (self.state.telling_mark, self.has_read_whole_part) = (self.state.mark, false);
        let is_to_come = |table| {
            matches!(step.ledger.get(table), Some(TableState::Unread { .. } | TableState::Held { .. }))
        };
        if step.read.is_none() && self.model.plan.heads().all(|table| is_to_come(&table.name)) {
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

    /// Children are deleted before their parents and put after them, so that few references have to wait.
    async fn send_rows(&self, writes: &Writes) -> Result<()> {
        let catalog = &self.catalog;
        for (id, writes) in writes.iter().rev() {
            for (row, &copies) in writes.deletes.iter().zip(&writes.copies) {
                self.send_row(*id, row, catalog.delete(*id, row, copies)).await?;
            }
        }
        for (id, writes) in writes {
            for (index, row) in writes.puts.iter().enumerate() {
                let value =
                    if index < writes.inserts { catalog.insert(*id, row) } else { catalog.put(*id, row) };
                self.send_row(*id, row, value).await?;
            }
        }
        Ok(())
    }

    async fn send_row(&self, id: PartId, row: &Row, value: Vec<u8>) -> Result<()> {
        let (key, partition) = self.catalog.key(id, row, self.state.partitions);
        self.producer.send((&self.topics.rows, partition), &key, &value, &[]).await
    }

    async fn commit(&mut self, checkpoint: Checkpoint, with_model: bool) -> Result<()> {
        let state = State { checkpoint, reach: self.reach.get(), ..self.state.clone() };
        state.send(&self.producer, &self.topics, with_model.then_some(&self.model)).await?;
        failpoint("before_commit");
        self.producer.commit().await?;
        failpoint("after_commit");
        self.daemon.accept(&mut self.state.checkpoint, state.checkpoint);
        Ok(())
    }
}
