//! A blocking Neo4j client.

use neo4rs::{BoltType, ConfigBuilder, Row};
use tokio::runtime::Runtime;

pub struct Graph {
    pool: neo4rs::Graph,
    runtime: Runtime,
}

impl Graph {
    pub fn connect(url: &str, password: &str) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let config = ConfigBuilder::new()
            .uri(url)
            .user("neo4j")
            .password(password)
            .connection_timeout(super::PATIENCE);
        let pool = runtime.block_on(async { neo4rs::Graph::connect(config.build().unwrap()).unwrap() });
        Self { pool, runtime }
    }

    /// The answer of a query with at most one column.
    #[track_caller]
    pub fn values(&self, cypher: &str) -> Vec<BoltType> {
        self.rows(cypher).iter().map(|row| row.get(&row.keys()[0].value).unwrap()).collect()
    }

    /// These columns of each row, as text.
    #[track_caller]
    pub fn table(&self, cypher: &str, columns: &[&str]) -> Vec<Vec<String>> {
        let cells = |row: &Row| columns.iter().map(|name| show(&row.get(name).unwrap())).collect();
        self.rows(cypher).iter().map(cells).collect()
    }

    #[track_caller]
    fn rows(&self, cypher: &str) -> Vec<Row> {
        let attempt = async || {
            let (mut rows, mut values) = (self.pool.execute(cypher).await?, Vec::new());
            while let Some(row) = rows.next().await? {
                values.push(row);
            }
            Ok::<_, neo4rs::Error>(values)
        };
        // The daemon changes the schema, and deletes what is being read.
        let is_passing = |error: &neo4rs::Error| {
            ["Transient", "EntityNotFound"].iter().any(|it| error.to_string().contains(it))
        };
        let mut attempts = (0..20).map(|_| self.runtime.block_on(attempt()));
        match attempts.find(|outcome| !outcome.as_ref().is_err_and(is_passing)) {
            Some(Ok(values)) => values,
            failure => panic!("{cypher}: {failure:?}"),
        }
    }

    /// Holds the locks of `cypher` during `meanwhile`, and then commits it.
    #[track_caller]
    pub fn with_open_transaction<T>(&self, cypher: &str, meanwhile: impl FnOnce() -> T) -> T {
        let mut transaction = self.runtime.block_on(self.pool.start_txn()).unwrap();
        self.runtime.block_on(transaction.run(cypher)).unwrap();
        let result = meanwhile();
        self.runtime.block_on(transaction.commit()).unwrap();
        result
    }

    /// In one transaction.
    #[track_caller]
    pub fn run_together<'a>(&self, statements: impl Iterator<Item = &'a str>) {
        let mut transaction = self.runtime.block_on(self.pool.start_txn()).unwrap();
        for statement in statements {
            self.runtime.block_on(transaction.run(statement)).unwrap();
        }
        self.runtime.block_on(transaction.commit()).unwrap();
    }

    /// One line for each row.
    #[track_caller]
    pub fn ask(&self, cypher: &str) -> String {
        self.values(cypher).iter().map(show).collect::<Vec<_>>().join("\n")
    }
}

fn show(value: &BoltType) -> String {
    match value {
        BoltType::Null(_) => "null".into(),
        BoltType::Boolean(flag) => flag.value.to_string(),
        BoltType::Integer(number) => number.value.to_string(),
        BoltType::Float(number) => format!("{:?}", number.value),
        BoltType::String(text) => text.value.clone(),
        BoltType::List(items) => format!("[{}]", items.iter().map(show).collect::<Vec<_>>().join(", ")),
        other => format!("{other:?}"),
    }
}
