//! A source, and its share of the test's graph.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::process::Command;

use postgres::{Client, NoTls, SimpleQueryMessage};
use serde_json::Value;
use tempfile::NamedTempFile;
use xtask::Postgres;

use super::{Daemon, Graph, Output, Proxy, oracle, pool, run, until, walgraph};

/// A little less than [`PATIENCE`](super::PATIENCE), so that `wait` itself says what the graph lacks.
const WAIT_SECONDS: &str = "270";

pub struct World {
    pub name: String,
    pub prefix: String,
    pub graph: Graph,
    pub graph_url: String,
    pub source_url: String,
    /// For every command.
    pub variables: BTreeMap<&'static str, String>,
    config: NamedTempFile,
    hash_key: NamedTempFile,
    client: RefCell<Client>,
    pub postgres: Postgres,
}

impl World {
    pub fn new(sql: &str) -> Self {
        Self::on(Self::cluster(), "", sql)
    }

    /// A PostgreSQL that walgraph can tell from each other one of this test.
    pub fn cluster() -> Postgres {
        thread_local!(static CLUSTERS: Cell<usize> = const { Cell::new(0) });
        Postgres::from_template(CLUSTERS.replace(CLUSTERS.get() + 1)).unwrap()
    }

    /// `options` are those of CREATE DATABASE.
    pub fn on(postgres: Postgres, options: &str, sql: &str) -> Self {
        let graph_url = pool::first();
        let mut administrator = Client::connect(&postgres.url("postgres"), NoTls).unwrap();
        administrator.batch_execute(&format!("CREATE DATABASE app {options}")).unwrap();
        thread_local!(static WORLDS: Cell<usize> = const { Cell::new(0) });
        let world = Self {
            name: format!("test_{:08x}", fastrand::u32(..)),
            // The same from test to test, so that Neo4j need not parse their statements again.
            prefix: format!("T{:08x}", WORLDS.replace(WORLDS.get() + 1)),
            graph: Graph::connect(&graph_url, ""),
            graph_url,
            source_url: postgres.url("app"),
            variables: BTreeMap::new(),
            config: NamedTempFile::new().unwrap(),
            hash_key: NamedTempFile::new().unwrap(),
            client: RefCell::new(Client::connect(&postgres.url("app"), NoTls).unwrap()),
            postgres,
        };
        world.sql(sql);
        world
    }

    /// Loaded and streaming.
    pub fn following(sql: &str) -> (Self, Daemon) {
        let world = Self::new(sql);
        world.run(&["check", "--fix"]).succeeds();
        let daemon = world.follow();
        (world, daemon)
    }

    pub fn set(&mut self, variable: &'static str, value: impl ToString) {
        self.variables.insert(variable, value.to_string());
    }

    pub fn log_in_as(&mut self, role: &str) {
        self.set("WALGRAPH_SOURCE", self.source_url.replace("//postgres", &format!("//{role}")));
    }

    /// The state that `status` gives a table of `public`, and its cause.
    pub fn state_of(&self, table: &str) -> String {
        let status = self.json("status");
        let tables = status["tables"].as_array().unwrap();
        let table = tables.iter().find(|it| it["table"] == format!("public.{table}")).unwrap();
        format!("{}: {}", table["state"].as_str().unwrap(), table["cause"].as_str().unwrap_or_default())
    }

    /// The file that every later command reads, and the oracle too.
    pub fn configure(&mut self, toml: &str) {
        std::fs::write(&self.config, toml).unwrap();
        self.set("WALGRAPH_CONFIG", self.config.path().display().to_string());
    }

    /// Writes the key to a file, and returns the line of the configuration that names that.
    pub fn hash_key(&self, key: &str) -> String {
        std::fs::write(&self.hash_key, format!("{key}\n")).unwrap();
        format!("hash_key_file = '{}'\n", self.hash_key.path().display())
    }

    /// So that a few hundred rows already take several windows, phases and workers.
    pub fn use_small_windows(&mut self) {
        self.set("WALGRAPH_WINDOW_ROWS", 200);
        self.set("WALGRAPH_BATCH_ROWS", 40);
    }

    pub fn connect(&self) -> Client {
        Client::connect(&self.source_url, NoTls).unwrap()
    }

    pub fn restart_source(&mut self, settings: &[&str]) {
        self.postgres.restart(settings).unwrap();
        self.reconnect();
    }

    /// What PostgreSQL has logged since its start.
    pub fn source_log(&self) -> String {
        std::fs::read_to_string(self.postgres.folder().join("log")).unwrap()
    }

    pub fn reconnect(&self) {
        self.client.replace(self.connect());
    }

    pub fn try_sql(&self, sql: &str) -> Result<String, postgres::Error> {
        let messages = self.client.borrow_mut().simple_query(sql)?;
        let rows = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => Some(row.get(0).unwrap_or("null")),
            _ => None,
        });
        Ok(rows.collect::<Vec<_>>().join("\n"))
    }

    /// One transaction, unless it says otherwise. Returns the first column of what it selects.
    #[track_caller]
    pub fn sql(&self, sql: &str) -> String {
        match self.try_sql(sql) {
            Ok(answer) => answer,
            Err(error) => panic!("{sql}: {error:?}"),
        }
    }

    /// `~` stands for the label prefix.
    #[track_caller]
    pub fn ask(&self, cypher: &str) -> String {
        self.graph.ask(&cypher.replace('~', &self.prefix))
    }

    #[track_caller]
    pub fn count(&self, pattern: &str) -> usize {
        self.ask(&format!("MATCH {pattern} RETURN count(*)")).parse().unwrap()
    }

    /// Labels and constraints that bear the prefix, without it.
    pub fn labels(&self) -> String {
        self.ask("MATCH (n) UNWIND labels(n) AS label WITH label WHERE label STARTS WITH '~' RETURN DISTINCT label ORDER BY label")
            .replace(&self.prefix, "")
    }

    /// Every relationship in a line, with its ends as `property` names them, in which `?` is the node.
    pub fn relationships(&self, property: &str) -> String {
        let end = |it: &str| {
            format!("head([l IN labels({it}) WHERE l STARTS WITH '~']) + ' ' + {}", property.replace('?', it))
        };
        let query = format!(
            "MATCH (a)-[e]->(b) WHERE any(l IN labels(a) WHERE l STARTS WITH '~')
             RETURN {} + ' ' + type(e) + ' ' + {} AS it ORDER BY it",
            end("a"),
            end("b")
        );
        self.ask(&query).replace(&self.prefix, "")
    }

    pub fn constraints(&self) -> String {
        let query = "SHOW CONSTRAINTS YIELD labelsOrTypes AS label, properties WHERE label[0] STARTS WITH '~'
                     RETURN label + properties AS it ORDER BY it";
        self.ask(query).replace(&self.prefix, "")
    }

    pub fn graph_port(&self) -> u16 {
        self.graph_url.rsplit(':').next().unwrap().parse().unwrap()
    }

    pub fn graph_proxy(&self) -> (Proxy, String) {
        let proxy = Proxy::to(self.graph_port()).unwrap();
        let url = format!("bolt://127.0.0.1:{}", proxy.port);
        (proxy, url)
    }

    pub fn source_proxy(&self) -> (Proxy, String) {
        let proxy = Proxy::to(self.postgres.port()).unwrap();
        let url = format!("postgres://postgres@127.0.0.1:{}/app?sslmode=disable", proxy.port);
        (proxy, url)
    }

    /// In place of the test's own.
    pub fn use_graph(&mut self, url: &str, password: &str) {
        (self.graph, self.graph_url) = (Graph::connect(url, password), url.to_owned());
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = walgraph(arguments);
        command.env("WALGRAPH_SOURCE", &self.source_url).env("WALGRAPH_GRAPH", &self.graph_url);
        command.env("WALGRAPH_NAME", &self.name).env("WALGRAPH_MAPPING_LABEL_PREFIX", &self.prefix);
        // As many on every machine, so that a small one meets the same races.
        command.env("WALGRAPH_WORKERS", "4");
        command.env("WALGRAPH_LISTEN", "127.0.0.1:0").envs(&self.variables);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Output {
        run(&mut self.command(arguments))
    }

    pub fn start(&self, arguments: &[&str]) -> Daemon {
        Daemon::spawn(&mut self.command(&[&["run"], arguments].concat()))
    }

    #[track_caller]
    pub fn follow(&self) -> Daemon {
        let (mut daemon, mut wait) = (self.start(&[]), Daemon::spawn(&mut self.command(&["wait"])));
        until("walgraph has caught up", || {
            assert!(daemon.is_running(), "walgraph has ended");
            !wait.is_running()
        });
        wait.finish().succeeds();
        // A load alone satisfies `wait`, a moment before the stream begins.
        daemon.await_log("following from");
        daemon
    }

    #[track_caller]
    pub fn wait(&self) {
        self.run(&["wait", "--timeout", WAIT_SECONDS]).succeeds();
    }

    /// With no address for one of the servers.
    #[cfg(feature = "kafka")]
    #[track_caller]
    pub fn wait_without(&self, variable: &str) {
        run(self.command(&["wait", "--timeout", WAIT_SECONDS]).env_remove(variable)).succeeds();
    }

    /// PostgreSQL's backends outlive the process that they served by a moment.
    #[track_caller]
    pub fn await_release(&self) {
        let holders = "SELECT FROM pg_replication_slots WHERE active
                       UNION ALL SELECT FROM pg_locks WHERE locktype = 'advisory'";
        until("the slot and the lead are free", || self.sql(&format!("SELECT EXISTS ({holders})")) == "f");
    }

    pub fn publications_and_slots(&self) -> usize {
        self.sql("SELECT (SELECT count(*) FROM pg_publication) + count(*) FROM pg_replication_slots")
            .parse()
            .unwrap()
    }

    #[track_caller]
    pub fn catch_up(&self) {
        self.run(&["run", "--once"]).succeeds();
    }

    pub fn json(&self, command: &str) -> Value {
        serde_json::from_str(&self.run(&[command, "--format", "json"]).succeeds()).unwrap()
    }

    /// By SQL's own joins, with no help from walgraph.
    pub fn differences(&self) -> Vec<String> {
        let rules = oracle::Rules::parse(&std::fs::read_to_string(&self.config).unwrap());
        oracle::differences(&mut self.connect(), &self.graph, &self.prefix, &self.name, &rules)
    }

    #[track_caller]
    pub fn assert_equal(&self) {
        let differences = self.differences();
        assert!(differences.is_empty(), "the graph is not the source:\n{}", differences.join("\n"));
    }

    /// Waits for the daemon, and then the graph must be right.
    #[track_caller]
    pub fn settle(&self) {
        self.wait();
        self.assert_equal();
    }

    #[track_caller]
    pub fn change(&self, sql: &str) {
        self.sql(sql);
        self.settle();
    }

    #[track_caller]
    pub fn assert_verifies(&self) {
        self.assert_equal();
        self.run(&["verify"]).succeeds();
    }

    /// Its share of it.
    pub fn clear_graph(&self) {
        let (prefix, name) = (&self.prefix, &self.name);
        let is_ours = |label| format!("({label} STARTS WITH '{prefix}' OR {label} CONTAINS '{name}')");
        self.graph.ask(&format!("MATCH (n:_WalgraphCheckpoint {{name: '{name}'}}) DELETE n"));
        self.graph.ask(&format!("MATCH (n:_WalgraphLease) WHERE n.id STARTS WITH '{name}/' DELETE n"));
        let ours = is_ours("l");
        self.graph.ask(&format!("MATCH (n) WHERE any(l IN labels(n) WHERE {ours}) DETACH DELETE n"));
        let query = format!(
            "SHOW INDEXES YIELD name, labelsOrTypes AS l, owningConstraint AS c WHERE {}
            RETURN CASE WHEN c IS NULL THEN 'DROP INDEX ' ELSE 'DROP CONSTRAINT ' END + name",
            is_ours("l[0]")
        );
        self.graph.ask(&query).lines().for_each(|statement| _ = self.graph.ask(statement));
    }
}
