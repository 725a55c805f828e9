//! The fingerprint of the catalog. It is taken once a second, so it looks only at the tables that a mapping may choose.

use std::sync::PoisonError;

use serde::Deserialize;

use crate::config::InstanceName;
use crate::error::Result;
use crate::plan::Mapping;
use crate::postgres::Session;
use crate::schema::{Fingerprint, Oid};

/// The query for the fingerprint of some tables.
#[derive(Clone)]
pub struct FingerprintQuery(String);

impl FingerprintQuery {
    /// Covers the tables that the mapping's patterns choose, now or later.
    pub fn new(Mapping { include, exclude, .. }: &Mapping) -> Self {
        // A pattern that takes all of a schema is tested on the schema, so that none of its tables is looked at.
        let whole = exclude.iter().filter(|pattern| pattern.ends_with('*'));
        let schemas = String::from_iter(whole.map(|it| format!(" AND nspname || '.' NOT LIKE {}", like(it))));
        let candidates = match &include[..] {
            [] => in_schemas(&format!("true{schemas}")),
            patterns => Vec::from_iter(patterns.iter().flat_map(|it| candidates(it))).join(" UNION "),
        };
        let matches = |pattern: &String| {
            format!("(relname LIKE {0} OR nspname || '.' || relname LIKE {0})", like(pattern))
        };
        let included = if include.is_empty() {
            "true".into()
        } else {
            Vec::from_iter(include.iter().map(matches)).join(" OR ")
        };
        let not_excluded = String::from_iter(exclude.iter().map(|it| format!(" AND NOT {}", matches(it))));
        Self(format!(
            "WITH RECURSIVE chosen AS (
                 SELECT c.oid FROM pg_class c, LATERAL (SELECT nspname FROM pg_namespace WHERE oid = relnamespace OFFSET 0) n
                 WHERE c.oid = ANY (ARRAY({candidates})) AND relkind IN ('r', 'p') AND relpersistence <> 't'
                     AND ({included}){not_excluded}
             ),\n{}",
            include_str!("fingerprint.sql")
        ))
    }
}

/// Queries for the relations that a pattern may match, by their name alone or after their schema's. Each can use an
/// index, unless the pattern starts with a wildcard.
fn candidates(pattern: &str) -> Vec<String> {
    let by_name =
        |name: &str| format!("SELECT oid FROM pg_class WHERE oid >= 16384 AND relname LIKE {}", like(name));
    let fixed = pattern.split(['*', '?']).next().unwrap_or_default();
    let mut queries = vec![by_name(pattern)];
    // The schema's name ends at one of the dots in the fixed part, or else a wildcard takes in its end.
    for (dot, _) in fixed.match_indices('.').filter(|(dot, _)| dot + 1 < fixed.len()) {
        queries.push(by_name(&pattern[dot + 1..]));
    }
    if fixed.len() < pattern.len() {
        queries.push(in_schemas(&format!("nspname || '.' LIKE {}", like(&format!("{fixed}*")))));
    }
    queries
}

/// The query for the relations of the users' schemas that meet `condition`. `pg_class` has no index by schema.
fn in_schemas(condition: &str) -> String {
    format!(
        "SELECT objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND classid = 'pg_class'::regclass
             AND refobjid = ANY (ARRAY(
                 SELECT oid FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)' AND {condition}))"
    )
}

/// A pattern with `*` and `?` as a literal for LIKE.
fn like(pattern: &str) -> String {
    let escaped = pattern.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_").replace('\'', "''");
    format!("'{}'", escaped.replace('*', "%").replace('?', "_"))
}

impl Session {
    pub(in crate::postgres) fn watch_tables(&self, mapping: &Mapping) {
        *self.fingerprint_query.lock().unwrap_or_else(PoisonError::into_inner) =
            FingerprintQuery::new(mapping);
    }

    pub(in crate::postgres) fn fingerprint_query(&self) -> FingerprintQuery {
        self.fingerprint_query.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub async fn fingerprint(&self, name: &InstanceName) -> Result<Fingerprint> {
        #[derive(Deserialize)]
        struct Answer {
            versions: String,
            has_citus: bool,
        }
        // The query is prepared, since planning it takes longer than running it.
        let Answer { versions, has_citus } =
            self.prepared_row(&self.fingerprint_query().0, name.as_str()).await?;
        let distributed = if has_citus { self.distributed_tables().await? } else { Vec::new() };
        Ok(Fingerprint(format!("{versions}{distributed:?}")))
    }

    /// The tables that Citus has distributed.
    pub(super) async fn distributed_tables(&self) -> Result<Vec<Oid>> {
        let is_there =
            "SELECT coalesce(has_table_privilege(to_regclass('pg_dist_partition'), 'SELECT'), false)";
        match self.value(is_there, &[]).await? {
            true => {
                self.value(
                    "SELECT ARRAY(SELECT logicalrelid::oid::int8 FROM pg_dist_partition ORDER BY 1)",
                    &[],
                )
                .await
            }
            false => Ok(Vec::new()),
        }
    }
}
