//! Which tables a write reaches, and what publishes them.
//!
//! The catalog tells of partitions, children and cascades beforehand. What a trigger or a rule does shows only
//! afterwards, in the locks that the transaction holds.

use serde::Deserialize;

use super::NamedTable;
use crate::config::InstanceName;
use crate::error::Result;
use crate::postgres::Session;
use crate::schema::TableName;

/// A table or partition that a write reaches.
#[derive(Deserialize)]
pub struct Reached {
    pub name: TableName,
    /// For a partition, the table that settings know it by; else its own name.
    pub root: TableName,
    /// Whether the root table is logged, and belongs to no extension.
    pub can_be_followed: bool,
    pub publication: Option<String>,
}

/// The publications that may be walgraph's. Nothing marks one as such, and its slot may be lost, so each that has a
/// fitting name counts. But walgraph makes none for all tables: such a one counts only under this name, or with a slot
/// of its own name.
const PUBLICATIONS: &str = "SELECT pubname, puballtables FROM pg_publication
    WHERE pubname ~ '^[a-z0-9_]+$'
      AND (NOT puballtables OR pubname = $1 OR pubname IN (SELECT slot_name FROM pg_replication_slots))";

impl Session {
    /// The table, its partitions and children, and the tables to which a change of `columns` cascades.
    pub async fn tables_in_reach(
        &self,
        table: &NamedTable,
        columns: &[&str],
        instance: &InstanceName,
    ) -> Result<Vec<Reached>> {
        let reach = "WITH RECURSIVE family (oid) AS (
                SELECT $2::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid)
            SELECT oid FROM family UNION
            SELECT conrelid FROM pg_constraint JOIN family ON confrelid = family.oid
            JOIN pg_attribute ON attrelid = confrelid AND attnum = ANY (confkey)
            WHERE confupdtype IN ('c', 'n', 'd') AND $3::jsonb ? attname::text";
        let columns = serde_json::json!(columns).to_string();
        self.reached(reach, &[instance.as_str(), &table.oid.0.to_string(), &columns]).await
    }

    /// The tables that the open transaction has written to, in whatever way.
    pub async fn tables_written(&self, instance: &InstanceName) -> Result<Vec<Reached>> {
        // Deferred triggers would otherwise run after this.
        self.for_user(self.client.batch_execute("SET CONSTRAINTS ALL IMMEDIATE"))
            .await?
            .map_err(|it| it.error)?;
        let locked = "SELECT relation FROM pg_locks
            WHERE pid = pg_backend_pid() AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock')";
        self.reached(locked, &[instance.as_str()]).await
    }

    /// A publication for all tables, which a new table would be in at once.
    pub async fn publication_of_all(&self, instance: &InstanceName) -> Result<Option<String>> {
        let query = format!("SELECT min(pubname::text) FROM ({PUBLICATIONS}) p WHERE puballtables");
        self.value(&query, &[instance.as_str()]).await
    }

    async fn reached(&self, oids: &str, parameters: &[&str]) -> Result<Vec<Reached>> {
        let query = format!(
            "WITH published AS MATERIALIZED (
                 SELECT pubname::text, relid FROM ({PUBLICATIONS}) p, pg_get_publication_tables(pubname::text))
             SELECT json_build_object('schema', n.nspname, 'name', c.relname) AS name,
                    json_build_object('schema', rn.nspname, 'name', r.relname) AS root,
                    r.relpersistence = 'p' AND rn.nspname !~ '^(pg_|information_schema$)' AND NOT EXISTS (
                        SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = r.oid AND deptype = 'e'
                    ) AS can_be_followed,
                    (SELECT min(pubname) FROM published WHERE relid = c.oid
                        OR relid IN (SELECT a.relid::oid FROM pg_partition_ancestors(c.oid) a)) AS publication
             FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
             JOIN pg_class r ON r.oid = coalesce(pg_partition_root(c.oid)::oid, c.oid)
             JOIN pg_namespace rn ON rn.oid = r.relnamespace
             WHERE c.relkind IN ('r', 'p') AND c.oid IN ({oids}) ORDER BY c.oid"
        );
        self.rows(&query, parameters).await
    }
}
