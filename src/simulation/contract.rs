//! Holds the graph in memory and the real Neo4j target to the same cases, so that the simulation's results carry over.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use super::reader::MemoryReader;
use super::target::{GraphServer, MemoryTarget};
use crate::change::fixture::{delete, insert, part, row, update, window};
use crate::change::{Change, Lsn, PartWrites, Position};
use crate::config::{Environment, Settings};
use crate::engine::{
    Checkpoint, Daemon, Fault, Goal, GraphReader, History, Model, PartComparison, Pass, RejectedRow,
    SinkTarget, SourceId,
};
use crate::error::{Kind, Result};
use crate::neo4j::{Graph, GraphAddress, Index, Neo4jReader, Neo4jTarget, remove_from_graph};
use crate::plan::{PartId, Plan, PropertyName, derive};
use crate::schema::fixture::{INT, TEXT, TableBuilder, name, schema, table};
use crate::schema::{Bound, Oid, Scope, Values};

#[tokio::test(start_paused = true)]
async fn the_graph_in_memory_keeps_the_contract() {
    let (settings, server, process) = (settings(""), Rc::<GraphServer>::default(), Rc::default());
    let connect = || MemoryTarget::connect(&server, &process, settings.limits.batch);
    let cases = Cases { settings: &settings, connect: async || connect(), reader: MemoryReader(connect()) };
    cases.run_all(async |_, property| server.graph.borrow_mut().unique = Some(property)).await;
}

#[tokio::test]
async fn neo4j_keeps_the_contract() {
    let url = std::env::var(xtask::NEO4J_VARIABLE).expect("this test needs a Neo4j: run `cargo xtask test`");
    let settings = settings(&url);
    let address = GraphAddress::new(&settings, &Environment::new()).unwrap();
    let (daemon, graph) =
        (Daemon::unattended(settings.clone(), Goal::Load), Graph::connect(&address).await.unwrap());
    let connect = async || Neo4jTarget::connect(&daemon, &address, None).await.unwrap();
    let reader = Neo4jReader::connect(&settings, &address).await.unwrap();
    let constraints = RefCell::new(Vec::new());
    let keep_unique = async |label: String, property| {
        let constraint = [Index::on_nodes(&label, vec![property], true)];
        graph.create_indexes(None, &constraint).await.unwrap();
        constraints.replace(constraint.into());
    };
    let cases = Cases { settings: &settings, connect, reader };
    cases.run_all(keep_unique).await;

    graph.drop_indexes(None, &constraints.take()).await.unwrap();
    let stored = cases.reader.checkpoint().await.unwrap().zip(cases.reader.model().await.unwrap()).unwrap();
    remove_from_graph(&settings, graph, stored, true, async { Ok(()) }).await.unwrap();
}

fn settings(graph: &str) -> Settings {
    let id = format!("{:08x}", fastrand::u32(..));
    let flags = [
        ("graph", graph.to_owned()),
        ("name", format!("contract_{id}")),
        ("mapping.label_prefix", format!("C{id}")),
    ];
    Settings::load(
        None,
        &Environment::new(),
        flags.into_iter().map(|(key, value)| (key, key, value)).collect(),
    )
    .unwrap()
}

fn shelf() -> TableBuilder {
    table("shelf").column("id", INT).column("room", TEXT).key(["id"])
}

fn volume(spelled: &str) -> TableBuilder {
    table(spelled)
        .column("id", INT)
        .column("shelf_id", INT)
        .column("title", TEXT)
        .key(["id"])
        .references(["shelf_id"], "shelf")
}

/// A table without a key.
fn loan() -> TableBuilder {
    table("loan").column("reader", INT).not_null(["reader"])
}

fn writes(plan: &Plan, changes: Vec<(&str, Change)>) -> Vec<(PartId, PartWrites)> {
    window(plan, changes).into_settled_writes(plan)
}

fn at(lsn: u64) -> Checkpoint {
    let position = Position { lsn: Lsn(lsn), ..Position::default() };
    let history = History::Followed { timeline: 1, publication: Oid(1), position };
    Checkpoint { history, ..Checkpoint::new(SourceId::unknown()) }
}

/// Writes the changes as one window, which moves the checkpoint from `from` to the next position.
async fn apply(target: &mut impl SinkTarget, from: u64, changes: Vec<(&str, Change)>) -> Result<Checkpoint> {
    let writes = writes(&target.model().plan, changes);
    target.apply(&at(from), &writes, |_, _| Ok(at(from + 1))).await
}

const WHOLE: Pass = Pass::Table { sweeps: true };

async fn finish(target: &mut impl SinkTarget, part: PartId, pass: &Pass) -> Result<()> {
    while target.finish_resync(&at(1), part, pass).await?.is_none() {}
    Ok(())
}

#[track_caller]
fn assert_superseded<T>(outcome: Result<T>) {
    assert_eq!(outcome.err().map(|error| error.kind), Some(Kind::Outdated));
}

struct Cases<'a, C, G> {
    settings: &'a Settings,
    connect: C,
    reader: G,
}

impl<T: SinkTarget, C: AsyncFn() -> T, G: GraphReader> Cases<'_, C, G> {
    /// One after the other, so that Neo4j makes its indexes once. `keep_unique` makes a user's constraint.
    async fn run_all(&self, keep_unique: impl AsyncFn(String, PropertyName)) {
        Box::pin(self.a_first_claim_stores_the_checkpoint_and_a_later_one_returns_it()).await;
        Box::pin(self.rows_with_a_key_may_come_in_any_order_and_twice()).await;
        Box::pin(self.rows_without_a_key_are_counted_and_commit_only_with_the_checkpoint()).await;
        Box::pin(self.a_writer_can_do_nothing_after_another_claim()).await;
        Box::pin(self.a_claim_that_has_lost_the_lead_changes_nothing()).await;
        Box::pin(self.the_checkpoint_moves_only_from_where_it_is()).await;
        Box::pin(self.a_resync_deletes_the_other_rows_only_when_it_finishes()).await;
        Box::pin(self.a_sweep_spares_what_is_named_or_written_meanwhile_or_lies_outside_its_scope()).await;
        Box::pin(self.a_comparison_names_each_kind_of_difference()).await;
        Box::pin(self.sinks_share_the_checkpoint_until_one_strands_the_graph()).await;
        Box::pin(self.a_sink_reads_rows_and_their_children_back()).await;
        Box::pin(self.a_label_on_nodes_of_no_model_is_a_conflict()).await;
        Box::pin(self.the_next_writer_finishes_a_migration_and_the_rows_stay()).await;
        Box::pin(self.rows_that_do_not_fit_a_new_key_go_only_after_that_was_reported()).await;
        Box::pin(self.a_rejected_row_is_reported_and_the_others_are_written(keep_unique)).await;
    }

    fn model(&self, tables: impl IntoIterator<Item = TableBuilder>) -> Model {
        let (schema, Settings { mapping, name, .. }) = (schema(tables), self.settings);
        Model::new(mapping, derive(&schema, mapping, name.as_str(), &Plan::default()), &schema)
    }

    async fn claim(&self, partitions: Option<&[i32]>) -> (T, Checkpoint) {
        let mut target = (self.connect)().await;
        partitions.into_iter().for_each(|partitions| target.share(partitions, 0));
        target.read_stored().await.unwrap();
        let checkpoint = target.claim(&at(0), async || Ok(())).await.unwrap();
        (target, checkpoint)
    }

    /// A writer of a graph that has the three tables, these rows, and its checkpoint at 1.
    async fn writer_with(&self, rows: Vec<(&str, Change)>) -> T {
        let (mut target, stored) = self.claim(None).await;
        target.save_model(&stored, &at(0), self.model([shelf(), volume("volume"), loan()])).await.unwrap();
        assert!(target.migrate(&at(0)).await.unwrap().is_none());
        target.clear(&Vec::from_iter(target.model().plan.iter().map(|(id, _)| id))).await.unwrap();
        apply(&mut target, 0, rows).await.unwrap();
        target
    }

    async fn differences(&self, table: &str, rows: &[&str]) -> Vec<Fault> {
        let plan = self.reader.model().await.unwrap().unwrap().plan;
        self.reader.prepare_to_compare(&plan).await.unwrap();
        let comparison = self.reader.compare(&plan[part(&plan, table)]).await.unwrap();
        let faults = comparison.faults(rows.iter().map(|text| row(text)).collect()).await.unwrap();
        let faults = RefCell::new(Vec::from_iter(faults.into_iter().map(|(_, fault)| fault)));
        let add = async |keys: Vec<_>| {
            faults.borrow_mut().extend(keys.iter().map(|_| Fault::Stray));
            Ok(())
        };
        comparison.strays(10, add).await.unwrap();
        faults.take()
    }

    /// In Neo4j, this also holds each row's relationships against its foreign keys.
    async fn assert_rows(&self, table: &str, rows: &[&str]) {
        assert_eq!(self.differences(table, rows).await, [], "{table} should have {rows:?}");
    }

    async fn assert_at(&self, lsn: u64) {
        assert_eq!(self.reader.checkpoint().await.unwrap(), Some(at(lsn)));
    }

    async fn a_first_claim_stores_the_checkpoint_and_a_later_one_returns_it(&self) {
        assert_eq!((self.connect)().await.read_stored().await.unwrap(), None);
        assert_eq!(self.claim(None).await.1, at(0));
        self.assert_at(0).await;
        let first = self.writer_with(Vec::new()).await;
        let (second, stored) = self.claim(None).await;
        assert_eq!((stored, second.model()), (at(1), first.model()));
    }

    async fn rows_with_a_key_may_come_in_any_order_and_twice(&self) {
        let children = || vec![("volume", insert("1 7 Emma")), ("volume", insert("2 - Kim"))];
        let mut target = self.writer_with(children()).await;
        assert_eq!(apply(&mut target, 1, children()).await.unwrap(), at(2));
        self.assert_rows("volume", &["1 7 Emma", "2 - Kim"]).await;

        apply(&mut target, 2, vec![("shelf", insert("7 hall")), ("volume", update("2 7 ?"))]).await.unwrap();
        self.assert_rows("volume", &["1 7 Emma", "2 7 Kim"]).await;

        apply(&mut target, 3, vec![("shelf", Change::Truncate), ("volume", delete("1 - -"))]).await.unwrap();
        self.assert_rows("shelf", &[]).await;
        self.assert_rows("volume", &["2 7 Kim"]).await;
        self.assert_at(4).await;
    }

    async fn rows_without_a_key_are_counted_and_commit_only_with_the_checkpoint(&self) {
        let mut target = self.writer_with(vec![("loan", insert("5")); 3]).await;
        apply(&mut target, 1, vec![("loan", delete("5")), ("loan", insert("6"))]).await.unwrap();
        let more = writes(&target.model().plan, vec![("loan", insert("5")), ("loan", delete("6"))]);
        assert!(target.apply(&at(2), &more, |_, _| Err(Kind::Refused.because("no"))).await.is_err());
        self.assert_rows("loan", &["5", "5", "6"]).await;
        self.assert_at(2).await;
    }

    async fn a_writer_can_do_nothing_after_another_claim(&self) {
        let mut former = self.writer_with(vec![("shelf", insert("7 hall"))]).await;
        self.claim(None).await;
        assert_superseded(apply(&mut former, 1, vec![("shelf", insert("8 attic"))]).await);
        assert_superseded(former.save(&at(1), &at(2)).await);
        assert_superseded(former.tick(&at(1)).await);
        former.prepare_to_resync(&[]).await.unwrap();
        let shelf = part(&former.model().plan, "shelf");
        former.begin_resync(&at(1), shelf, &WHOLE, 1).await.unwrap();
        assert_superseded(former.resync_rows(shelf, vec![row("8 attic")]).await);
        assert_superseded(finish(&mut former, shelf, &WHOLE).await);
        assert_superseded(former.save_model(&at(1), &at(1), Model::default()).await);
        self.assert_rows("shelf", &["7 hall"]).await;
        self.assert_at(1).await;
    }

    async fn a_claim_that_has_lost_the_lead_changes_nothing(&self) {
        let mut owner = self.writer_with(Vec::new()).await;
        let lost = async || Err(Kind::Unreachable.because("the lead is lost"));
        assert!((self.connect)().await.claim(&at(0), lost).await.is_err());
        owner.tick(&at(1)).await.unwrap();
        assert_eq!(apply(&mut owner, 1, Vec::new()).await.unwrap(), at(2));
    }

    async fn the_checkpoint_moves_only_from_where_it_is(&self) {
        let mut target = self.writer_with(Vec::new()).await;
        assert_superseded(apply(&mut target, 5, vec![("loan", insert("5"))]).await);
        assert_superseded(target.save(&at(5), &at(6)).await);
        assert_superseded(target.tick(&at(5)).await);
        self.assert_rows("loan", &[]).await;
        self.assert_at(1).await;
    }

    async fn a_resync_deletes_the_other_rows_only_when_it_finishes(&self) {
        let shelves = ["7 hall", "8 attic"].map(|text| ("shelf", insert(text)));
        let mut target = self.writer_with([&shelves[..], &vec![("loan", insert("5")); 3]].concat()).await;
        let plan = target.model().plan.clone();
        target.prepare_to_resync(&[]).await.unwrap();
        let shelf = part(&plan, "shelf");
        assert!(target.begin_resync(&at(1), shelf, &WHOLE, 2).await.unwrap());
        assert!(target.resync_rows(shelf, vec![row("7 -"), row("9 cellar")]).await.unwrap().is_empty());
        self.assert_rows("shelf", &["7 -", "8 attic", "9 cellar"]).await;

        for (table, rows) in [("shelf", ["9 cellar", "7 hall"]), ("loan", ["5", "5"])] {
            target.begin_resync(&at(1), part(&plan, table), &WHOLE, 2).await.unwrap();
            for text in rows {
                target.resync_rows(part(&plan, table), vec![row(text)]).await.unwrap();
            }
            finish(&mut target, part(&plan, table), &WHOLE).await.unwrap();
            self.assert_rows(table, &rows).await;
        }
    }

    async fn a_sweep_spares_what_is_named_or_written_meanwhile_or_lies_outside_its_scope(&self) {
        let shelves = ["1 kept", "2 put", "3 stray", "9 outside"].map(|text| ("shelf", insert(text)));
        let mut target = self.writer_with(shelves.into()).await;
        let values = Values::OneOf(["1", "2", "3", "4"].map(String::from).into());
        let sweep = Pass::Sweep { scope: Scope(vec![Bound { column: 1, values }]), not_before: Lsn(0) };
        let shelf = part(&target.model().plan, "shelf");
        assert!(!target.is_sweeping(shelf));
        target.begin_resync(&at(1), shelf, &sweep, 0).await.unwrap();
        target.keep_rows(shelf, &[row("1 -")]).await.unwrap();
        apply(&mut target, 1, vec![("shelf", update("2 again")), ("shelf", insert("4 new"))]).await.unwrap();
        assert!(target.is_sweeping(shelf));
        finish(&mut target, shelf, &sweep).await.unwrap();
        self.assert_rows("shelf", &["1 kept", "2 again", "4 new", "9 outside"]).await;
    }

    async fn a_comparison_names_each_kind_of_difference(&self) {
        self.writer_with(vec![("shelf", insert("7 hall"))]).await;
        assert_eq!(self.differences("shelf", &["8 hall"]).await, [Fault::Missing, Fault::Stray]);
        assert_eq!(
            self.differences("shelf", &["7 attic"]).await,
            [Fault::Wrong(vec!["property room".into()])]
        );
    }

    async fn sinks_share_the_checkpoint_until_one_strands_the_graph(&self) {
        let mut whole = self.writer_with(Vec::new()).await;
        let ((mut first, _), (mut second, _)) = (self.claim(Some(&[0])).await, self.claim(Some(&[1])).await);
        assert_superseded(whole.save(&at(1), &at(2)).await);
        first.reload(true).await.unwrap();
        second.reload(true).await.unwrap();
        apply(&mut first, 1, vec![("volume", insert("1 7 Emma"))]).await.unwrap();

        let parent = writes(&second.model().plan, vec![("shelf", insert("7 hall"))]);
        let next =
            |current: &Checkpoint, _: &[RejectedRow]| Ok(at(current.history.position().unwrap().lsn.0 + 1));
        assert_eq!(second.apply(&at(1), &parent, next).await.unwrap(), at(3));
        assert_eq!(first.read_checkpoint().await.unwrap(), Some(at(3)));
        self.assert_rows("volume", &["1 7 Emma"]).await;

        assert_eq!(
            first.overrule(|it| it.history = History::Stranded).await.unwrap().history,
            History::Stranded
        );
        assert_superseded(second.clear(&[parent[0].0]).await);
    }

    async fn a_sink_reads_rows_and_their_children_back(&self) {
        let target = self.writer_with(vec![("shelf", insert("7 hall"))]).await;
        let plan = &target.model().plan;
        let volumes = writes(plan, vec![("volume", insert("1 7 Emma")), ("volume", insert("2 - Kim"))]);
        target.write_at_once(&volumes).await.unwrap();
        self.assert_at(1).await;
        let (shelf, volume) = (&plan[part(plan, "shelf")], &plan[part(plan, "volume")]);
        assert_eq!(target.rows_like(volume, &row("2 ? ?")).await.unwrap(), [row("2 - Kim")]);
        let children =
            target.children(shelf, &[row("7 hall")], volume.references().next().unwrap()).await.unwrap();
        assert_eq!(target.rows_by_id(volume, &children).await.unwrap(), [row("1 7 Emma")]);
    }

    async fn a_label_on_nodes_of_no_model_is_a_conflict(&self) {
        let mut target = self.writer_with(vec![("shelf", insert("7 hall"))]).await;
        let plan = target.model().plan.clone();
        assert!(target.label_conflicts(&plan, false).await.unwrap().is_empty());
        // With no migration between them, the second of these forgets that the nodes were the first model's.
        for _ in 0..2 {
            target.save_model(&at(1), &at(1), Model::default()).await.unwrap();
        }
        let conflicts = target.label_conflicts(&plan, false).await.unwrap();
        assert_eq!(
            BTreeSet::from_iter(conflicts.into_iter().filter_map(|it| it.table)),
            [name("shelf")].into()
        );
        assert!(target.label_conflicts(&plan, true).await.unwrap().is_empty());
    }

    async fn the_next_writer_finishes_a_migration_and_the_rows_stay(&self) {
        let mut crashed =
            self.writer_with(vec![("shelf", insert("7 hall")), ("volume", insert("1 - Emma"))]).await;
        crashed.save_model(&at(1), &at(2), self.model([shelf(), volume("tome"), loan()])).await.unwrap();
        let (mut next, stored) = self.claim(None).await;
        assert!(next.migrate(&stored).await.unwrap().is_none());
        assert_eq!(self.reader.model().await.unwrap().unwrap().replaces, None);
        self.assert_rows("tome", &["1 - Emma"]).await;
        self.assert_at(2).await;
    }

    async fn rows_that_do_not_fit_a_new_key_go_only_after_that_was_reported(&self) {
        let mut target = self.writer_with(vec![("loan", insert("5")); 2]).await;
        let keyed = self.model([shelf(), volume("volume"), loan().key(["reader"])]);
        target.save_model(&at(1), &at(1), keyed).await.unwrap();
        assert_eq!(target.migrate(&at(1)).await.unwrap().unwrap().tables, [name("loan")]);
        assert_eq!(self.differences("loan", &[]).await, [Fault::Stray, Fault::Stray]);
        assert!(target.migrate(&at(1)).await.unwrap().is_none());
        self.assert_rows("loan", &[]).await;
    }

    async fn a_rejected_row_is_reported_and_the_others_are_written(
        &self,
        keep_unique: impl AsyncFn(String, PropertyName),
    ) {
        let mut target = self.writer_with(vec![("shelf", insert("7 hall"))]).await;
        let plan = target.model().plan.clone();
        let shelf = part(&plan, "shelf");
        keep_unique(plan[shelf].label().unwrap().0.clone(), PropertyName("room".into())).await;
        let rows = |rejected: &[RejectedRow]| Vec::from_iter(rejected.iter().filter_map(|it| it.row.clone()));

        let window = writes(&plan, vec![("shelf", insert("8 hall")), ("shelf", insert("9 attic"))]);
        let next = |_: &Checkpoint, rejected: &[RejectedRow]| {
            Ok(at(if rows(rejected) == [row("8 hall")] { 2 } else { 0 }))
        };
        assert_eq!(target.apply(&at(1), &window, next).await.unwrap(), at(2));
        assert_eq!(target.write_at_once(&window).await.unwrap_err().kind, Kind::Rejected);

        target.prepare_to_resync(&[]).await.unwrap();
        target.begin_resync(&at(2), shelf, &WHOLE, 2).await.unwrap();
        assert_eq!(
            rows(&target.resync_rows(shelf, vec![row("5 attic"), row("6 cellar")]).await.unwrap()),
            [row("5 attic")]
        );
        self.assert_rows("shelf", &["6 cellar", "7 hall", "9 attic"]).await;
    }
}
