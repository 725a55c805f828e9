//! Reads the catalog's own tables, not the functions over them, so that all of it is as one snapshot sees it.

mod assemble;
mod bounds;
mod fingerprint;
mod rows;
mod tool_tables;
mod types;

pub use fingerprint::FingerprintQuery;

use self::rows::Catalog;
use super::{CLIENT_ENCODING, Session};
use crate::config::InstanceName;
use crate::error::Result;
use crate::schema::{Casing, Oid, Schema, Semantics};
use crate::value::ValueType;

impl Session {
    pub async fn schema(&self, name: &InstanceName) -> Result<Schema> {
        self.tells_positions().await?;
        self.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        let schema = self.schema_in_transaction(name).await;
        let ended = self.execute("ROLLBACK").await;
        schema.and_then(|schema| ended.map(|()| schema))
    }

    pub async fn semantics(&self) -> Result<Semantics> {
        let casing = match self.value(ASCII_CASE, &[]).await? {
            true => Casing::Ascii,
            false if self.value(FULL_CASE, &[]).await? => Casing::Full,
            false => Casing::LetterForLetter,
        };
        Ok(Semantics {
            search_path: self.value("SELECT current_schemas(false)", &[]).await?,
            time_zone: self.value("SELECT reset_val FROM pg_settings WHERE name = 'TimeZone'", &[]).await?,
            casing,
            sorts_by_code_point: self.value(CODE_POINT_ORDER, &[]).await?,
            tables: self.rows(include_str!("semantics.sql"), &[]).await?,
        })
    }

    /// For each type with its modifier: what its values are in the graph, and whether it is JSON.
    pub(super) async fn value_types(&self, wanted: &[(Oid, i32)]) -> Result<Vec<(ValueType, bool)>> {
        let oids = Vec::from_iter(wanted.iter().map(|(Oid(oid), _)| oid.to_string())).join(",");
        let known = self.rows(&with_encoding(include_str!("types.sql")), &[&oids]).await?;
        let types = types::Types::new(&known, self.value(ASCII_CASE, &[]).await?);
        Ok(wanted
            .iter()
            .map(|&(oid, modifier)| (types.value_type(oid, modifier), types.is_json(oid)))
            .collect())
    }

    pub(super) async fn schema_in_transaction(&self, name: &InstanceName) -> Result<Schema> {
        let (fingerprint, name) = (self.fingerprint(name).await?, [name.as_str()]);
        let seen = self.baseline().await?;
        let has_schema_lists = "SELECT to_regclass('pg_catalog.pg_publication_namespace') IS NOT NULL";
        let schema_list = "SELECT n.oid::int8, n.pnnspid::int8 AS member, false AS filtered
            FROM pg_publication_namespace n JOIN pg_publication p ON p.oid = n.pnpubid WHERE p.pubname = $1";
        let catalog = Catalog {
            relations: self.rows(&with_encoding(include_str!("relations.sql")), &[]).await?,
            columns: self.rows(&with_encoding(include_str!("columns.sql")), &[]).await?,
            indexes: self.rows(include_str!("indexes.sql"), &[]).await?,
            foreign_keys: self.rows(include_str!("foreign_keys.sql"), &[]).await?,
            types: self.rows(&with_encoding(include_str!("types.sql")), &[""]).await?,
            publication: self.row(include_str!("publication.sql"), &name).await?,
            published_schemas: match self.value(has_schema_lists, &[]).await? {
                true => self.rows(schema_list, &name).await?,
                false => Vec::new(),
            },
            distributed: self.distributed_tables().await?,
            ascii_case: self.value(ASCII_CASE, &[]).await?,
        };
        Ok(assemble::schema(catalog, fingerprint, seen))
    }
}

fn with_encoding(query: &str) -> String {
    query.replace(":encoding", CLIENT_ENCODING)
}

/// Whether `lower`, by which citext compares, leaves letters beyond ASCII alone.
const ASCII_CASE: &str = "SELECT getdatabaseencoding() = 'SQL_ASCII' OR lower(letter) = letter FROM
    (SELECT chr(CASE pg_encoding_max_length(pg_char_to_encoding(getdatabaseencoding())) = 1
                     OR getdatabaseencoding() = 'UTF8' WHEN true THEN 201 ELSE 65 END)) sample (letter)";
const FULL_CASE: &str =
    "SELECT upper(chr(CASE getdatabaseencoding() WHEN 'UTF8' THEN 223 ELSE 65 END)) = 'SS'";
const CODE_POINT_ORDER: &str = "SELECT 'B' < 'a' AND NOT EXISTS (
    SELECT FROM pg_attribute JOIN pg_collation c ON c.oid = attcollation
    WHERE attrelid >= 16384 AND collname !~ '^(default|C|C[.].*|POSIX|ucs_basic|pg_c_utf8|pg_unicode_fast)$')";
