//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::error::{ContextKind, ContextValue};
use clap::{Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};

use super::help::with_examples;
use crate::config::{Settings, period, script_name};
use crate::error::Kind;

#[derive(Parser)]
#[command(
    version,
    about,
    after_help = "To start: walgraph run --source postgres://user@host/app --graph bolt://host\n\n\
                  Flags win over WALGRAPH_* variables, which win over the file.\n\
                  Exit status: 0 done, 1 failed or found a difference, 2 wrong usage or configuration."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub options: Options,
}

impl Arguments {
    pub fn definition() -> clap::Command {
        with_examples(Self::command())
    }

    /// Exits after --help, or after a mistake that clap can explain without showing a password.
    pub fn read() -> crate::error::Result<Self> {
        Self::definition().try_get_matches().and_then(|it| Self::from_arg_matches(&it)).map_err(|error| {
            let is_address =
                |word: &ContextValue| ["://", "password="].iter().any(|it| word.to_string().contains(it));
            let stray = [ContextKind::InvalidArg, ContextKind::InvalidSubcommand].map(|kind| error.get(kind));
            if !stray.into_iter().flatten().any(is_address) {
                error.exit();
            }
            Kind::Usage
                .because("an address was given without --source or --graph before it")
                .remedy("write walgraph run --source postgres://... --graph bolt://...")
        })
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Load the graph if needed, then follow the source
    Run {
        /// Exit once caught up
        #[arg(long)]
        once: bool,
        /// Take over a graph that holds other data, or was made from another database
        #[arg(long)]
        resync: bool,
        /// Add a tab to the status page that runs SQL and Cypher, and explores the graph
        #[arg(long, conflicts_with = "once")]
        console: bool,
    },
    /// Copy the source to the graph once, with no slot or publication
    Load {
        /// Take over a graph that holds other data, or was made from another database
        #[arg(long)]
        resync: bool,
    },
    /// Write the source's snapshot and log to Kafka, for `sink`
    Capture {
        /// Exit once caught up
        #[arg(long)]
        once: bool,
        /// Take over a topic that was made from another database
        #[arg(long)]
        resync: bool,
    },
    /// Fill the graph from Kafka, with what `capture` or Debezium wrote
    Sink {
        /// Exit once the graph has all that Kafka has now
        #[arg(long)]
        once: bool,
        /// Take over a graph that holds other data; for Debezium, start over if a table is out of sync
        #[arg(long)]
        resync: bool,
        /// Who wrote the records [default: debezium with --topics, or else walgraph]
        #[arg(long, value_enum)]
        format: Option<InputFormat>,
    },
    /// Guess a mapping for the source, and write it to a new file
    Init {
        /// The file
        #[arg(long, short, value_name = "FILE", default_value = "walgraph.toml")]
        output: PathBuf,
    },
    /// Show what each table becomes in the graph
    Plan {
        /// How to print it
        #[arg(long, value_enum, default_value_t)]
        format: PlanFormat,
        /// Instead, propose foreign keys that the database does not declare, as a mapping
        #[arg(long, conflicts_with_all = ["format", "compare"])]
        suggest: bool,
        /// Instead, count what each model would give, by reading every row
        #[arg(long)]
        compare: bool,
    },
    /// Write the graph of one snapshot to files, with no Neo4j
    Export {
        /// What kind of files to write
        #[arg(long, value_enum)]
        format: ExportFormat,
        /// A file [default: standard output]; for neo4j-admin, an empty or new folder [default: walgraph-import]
        #[arg(long, short, value_name = "PATH")]
        output: Option<PathBuf>,
        /// With neo4j-admin: also make the slot, so that `run` goes on from the imported graph
        #[arg(long)]
        follow: bool,
    },
    /// Translate SQL to Cypher or Gremlin that gives the same answer
    Sql(SqlArguments),
    /// Run a NotaQL script on the graph, or between it and other stores
    Transform(TransformArguments),
    /// Check that `run` can start, and print the remedy for each obstacle
    Check {
        /// Set REPLICA IDENTITY on the tables that need it and that this role owns
        #[arg(long)]
        fix: bool,
    },
    /// Wait until the graph has every change that was committed before now
    Wait {
        /// Fail after this long
        #[arg(long, value_name = "SECONDS", value_parser = seconds)]
        timeout: Option<Duration>,
        /// Exit with 1 if a table is out of sync
        #[arg(long)]
        strict: bool,
    },
    /// Compare every row and relationship with the source
    Verify {
        /// Read the tables that differ again, and correct the graph
        #[arg(long)]
        repair: bool,
    },
    /// Have `run` or `capture` read tables again
    Reread {
        /// The tables, each as `table` or `schema.table`. Without any, all are read
        #[arg(value_name = "TABLE")]
        tables: Vec<String>,
    },
    /// Show the lag, what is wrong, and the tables that are out of sync
    Status {
        /// How to print it
        #[arg(long, value_enum, default_value_t)]
        format: StatusFormat,
    },
    /// Remove the slot, the publication and the bookkeeping, and with --brokers the topics
    Drop {
        /// Do not ask
        #[arg(long)]
        yes: bool,
        /// Also remove the mapped nodes and relationships
        #[arg(long)]
        data: bool,
    },
    /// Print a script that completes commands and flags in a shell
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    Man {
        /// Write it there instead, with a page for each command
        #[arg(long, value_name = "FOLDER")]
        dir: Option<PathBuf>,
    },
}

impl Command {
    /// Like [`Options::flags`], for a setting that only this command has a flag for.
    pub fn flag(&self) -> Option<(&'static str, &'static str, String)> {
        matches!(self, Self::Run { console: true, .. })
            .then(|| ("console", "console.enabled", true.to_string()))
    }

    pub fn involves_kafka(&self, settings: &Settings) -> bool {
        match self {
            Self::Capture { .. } | Self::Sink { .. } => true,
            Self::Plan { suggest: false, compare: false, .. } => settings.debezium.schema.is_some(),
            Self::Wait { .. } | Self::Status { .. } | Self::Verify { .. } | Self::Drop { .. } => {
                !settings.kafka.brokers.is_empty()
            }
            _ => false,
        }
    }
}

#[derive(Args)]
pub struct TransformArguments {
    /// The file with the script
    pub script: PathBuf,
    /// Only print what would run
    #[arg(long, conflicts_with_all = ["dry_run", "every"])]
    pub explain: bool,
    /// Only count what would change
    #[arg(long)]
    pub dry_run: bool,
    /// Run it again and again, this far apart: 30s, 5m, 1h or 1d
    #[arg(long, value_name = "PERIOD", value_parser = period)]
    pub every: Option<Duration>,
    /// Also remove what earlier --replace runs of the script made and this run does not. A script is known by its
    /// file's name without the extension, or by NAME
    #[arg(long, value_name = "NAME", require_equals = true, value_parser = script_name)]
    pub replace: Option<Option<String>>,
    /// Give the script's PARAM('NAME') this value
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    pub set: Vec<(String, String)>,
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("write NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

#[derive(Args)]
pub struct SqlArguments {
    /// One statement [default: standard input]
    pub query: Option<String>,
    /// Read the statement from a file
    #[arg(long, short, conflicts_with = "query")]
    pub file: Option<PathBuf>,
    /// What to translate it to
    #[arg(long, value_enum, default_value_t, value_name = "LANGUAGE")]
    pub to: SqlLanguage,
    /// Run it in Neo4j, and print the rows
    #[arg(long)]
    pub run: bool,
    /// Run it in both databases, and say whether the answers agree
    #[arg(long, conflicts_with_all = ["run", "format"])]
    pub compare: bool,
    /// Show the steps of the translation
    #[arg(long)]
    pub explain: bool,
    /// How --run prints the rows
    #[arg(long, value_enum, default_value_t, requires = "run")]
    pub format: RowFormat,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum SqlLanguage {
    #[default]
    Cypher,
    Gremlin,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum RowFormat {
    #[default]
    Table,
    /// NULL is an empty field; text that starts like a formula gets a ' in front
    Csv,
    /// An array of objects
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum InputFormat {
    /// What `capture` writes
    Walgraph,
    /// Its JSON events; needs --topics and --schema
    Debezium,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum PlanFormat {
    #[default]
    Text,
    Json,
    Mermaid,
    /// A complete mapping, for --config
    Toml,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum ExportFormat {
    /// CSV files for Neo4j's offline importer
    Neo4jAdmin,
    Graphml,
    /// A script for cypher-shell
    Cypher,
    /// One JSON object a line
    Jsonl,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum StatusFormat {
    #[default]
    Text,
    Json,
}

/// Every command takes them all, so that one set of flags serves a whole script.
#[derive(Args)]
#[command(next_help_heading = "Settings")]
pub struct Options {
    /// The PostgreSQL database: postgres://user:password@host:port/database
    #[arg(long, global = true, value_name = "URL")]
    source: Option<String>,
    /// The Neo4j database: bolt://[user:password@]host:port[/database]
    #[arg(long, global = true, value_name = "URL")]
    graph: Option<String>,
    /// Kafka, for `capture` and `sink` and for the commands that look after them
    #[arg(long, global = true, value_name = "HOST:PORT,...")]
    brokers: Option<String>,
    /// The sinks' consumer group [default: one for each graph]
    #[arg(long, global = true)]
    group: Option<String>,
    /// Debezium's topics: names with * and ?, or a regular expression
    #[arg(long, global = true, value_name = "PATTERN")]
    topics: Option<String>,
    /// The tables of Debezium's source, from `mysqldump --no-data` or `pg_dump --schema-only`
    #[arg(long, global = true, value_name = "FILE", value_parser = dump)]
    schema: Option<String>,
    /// Name of the slot, publication, topic and checkpoint [default: walgraph]
    #[arg(long, global = true)]
    name: Option<String>,
    /// Where a daemon serves its status page, metrics and probes [default: 127.0.0.1:9480]
    #[arg(long, global = true, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// `text` or `json` [default: text]
    #[arg(long, global = true, value_name = "FORMAT")]
    log_format: Option<String>,
    /// How rows become a graph: natural, nodes, compact, clique, attributes or unified [default: natural]
    #[arg(long, global = true)]
    model: Option<String>,
    /// Transactions that write to Neo4j at once; auto is 2 to 4, by its cores [default: auto]
    #[arg(long, global = true, value_name = "N")]
    workers: Option<String>,
    /// Take only these tables: `table` or `schema.table`, with * and ?
    #[arg(long, global = true, value_name = "PATTERN,...")]
    include: Vec<String>,
    /// Leave these tables out
    #[arg(long, global = true, value_name = "PATTERN,...")]
    exclude: Vec<String>,
    /// Put this in front of every label
    #[arg(long, global = true, value_name = "PREFIX")]
    label_prefix: Option<String>,
    /// A TOML file with settings and the mapping
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

impl Options {
    /// Each flag that was given, with its setting and value.
    pub fn flags(&self) -> Vec<(&str, &str, String)> {
        let list = |patterns: &[String]| (!patterns.is_empty()).then(|| patterns.join(","));
        let all = [
            ("source", "source", self.source.clone()),
            ("graph", "graph", self.graph.clone()),
            ("brokers", "brokers", self.brokers.clone()),
            ("group", "kafka.group", self.group.clone()),
            ("topics", "debezium.topics", self.topics.clone()),
            ("schema", "debezium.schema", self.schema.clone()),
            ("name", "name", self.name.clone()),
            ("listen", "listen", self.listen.clone()),
            ("log-format", "log_format", self.log_format.clone()),
            ("model", "model", self.model.clone()),
            ("workers", "workers", self.workers.clone()),
            ("include", "tables.include", list(&self.include)),
            ("exclude", "tables.exclude", list(&self.exclude)),
            ("label-prefix", "mapping.label_prefix", self.label_prefix.clone()),
        ];
        all.into_iter().filter_map(|(flag, setting, value)| Some((flag, setting, value?))).collect()
    }
}

/// The flag's name invites a PostgreSQL schema, which `run` would pass over in silence.
fn dump(path: &str) -> Result<String, String> {
    match std::fs::exists(path) {
        Ok(false) => {
            Err(format!("there is no such file; for the tables of one schema, use --include '{path}.*'"))
        }
        _ => Ok(path.to_owned()),
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("it must be a number of seconds")
}
