//! Knows a database's framework by its own tables, and which tables hold none of the application's data.

use crate::plan::{looks_secret, matches};
use crate::schema::{Schema, Table};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Framework {
    Django,
    Rails,
    Prisma,
    Supabase,
}

/// Patterns of tables, after what they hold. Those without a framework count in any database.
const PLUMBING: &[(Option<Framework>, &str, &[&str])] = &[
    (
        None,
        "the record of migrations",
        &[
            "django_migrations",
            "schema_migrations",
            "ar_internal_metadata",
            "data_migrations",
            "_prisma_migrations",
            "__drizzle_migrations",
            "__EFMigrationsHistory",
            "_sqlx_migrations",
            "alembic_version",
            "databasechangelog*",
            "flyway_schema_history",
            "goose_db_version",
            "knex_migrations*",
            "SequelizeMeta",
            "typeorm_metadata",
        ],
    ),
    (
        None,
        "a queue of jobs",
        &["failed_jobs", "graphile_worker.*", "oban_*", "pgboss.*", "procrastinate_*", "qrtz_*"],
    ),
    (
        Some(Framework::Django),
        "sessions and tokens",
        &[
            "django_session",
            "authtoken_token",
            "knox_authtoken",
            "oauth2_provider_*token",
            "oauth2_provider_grant",
            "socialaccount_socialtoken",
            "token_blacklist_*",
        ],
    ),
    (
        Some(Framework::Django),
        "a queue of jobs",
        &["background_task*", "celery_*", "django_celery_*", "django_q_*"],
    ),
    (
        Some(Framework::Django),
        "Django's own",
        &[
            "auth_permission",
            "*_group_permissions",
            "*_user_permissions",
            "django_admin_log",
            "django_cache*",
            "django_content_type",
            "django_site",
        ],
    ),
    (Some(Framework::Rails), "sessions and tokens", &["oauth_access_grants", "oauth_access_tokens"]),
    (Some(Framework::Rails), "a queue of jobs", &["delayed_jobs", "good_job*", "que_*", "solid_queue_*"]),
    (
        Some(Framework::Rails),
        "Rails's own",
        &["action_mailbox_*", "active_storage_*", "flipper_*", "solid_cable_*", "solid_cache_*"],
    ),
    (Some(Framework::Prisma), "sessions and tokens", &["VerificationToken", "verification_tokens"]),
];

/// The schemas that Supabase makes for itself. Of these, only the table of users is the application's.
pub const SUPABASE_SCHEMAS: &[&str] = &[
    "_analytics",
    "_realtime",
    "auth",
    "cron",
    "extensions",
    "graphql",
    "graphql_public",
    "net",
    "pgbouncer",
    "pgmq",
    "pgsodium",
    "realtime",
    "storage",
    "supabase_functions",
    "supabase_migrations",
    "vault",
];
pub const SUPABASE_USERS: &str = "auth.users";

/// Columns that tell a table of logins from one of, say, a conference's sessions.
const OF_A_LOGIN: &[&str] = &["payload", "sess", "session_id", "sid"];

pub fn frameworks(schema: &Schema) -> Vec<Framework> {
    let has = |pattern: &str| schema.tables.iter().any(|table| matches(pattern, &table.name));
    let signs = [
        (Framework::Django, has("django_migrations")),
        (
            Framework::Rails,
            has("ar_internal_metadata") || has("public.schema_migrations") && has("active_storage_blobs"),
        ),
        (Framework::Prisma, has("_prisma_migrations")),
        (
            Framework::Supabase,
            has(SUPABASE_USERS)
                && [
                    "auth.instances",
                    "auth.schema_migrations",
                    "auth.refresh_tokens",
                    "storage.buckets",
                    "supabase_migrations.*",
                ]
                .into_iter()
                .any(has),
        ),
    ];
    signs.into_iter().filter(|(_, is_there)| *is_there).map(|(framework, _)| framework).collect()
}

/// If the table is none of the application's data: a pattern that excludes it, and what it holds.
pub fn plumbing(table: &Table, frameworks: &[Framework]) -> Option<(String, &'static str)> {
    let known = PLUMBING.iter().filter(|(framework, ..)| framework.is_none_or(|it| frameworks.contains(&it)));
    let mut patterns = known.flat_map(|(_, holds, patterns)| patterns.iter().map(move |it| (*it, *holds)));
    if let Some((pattern, holds)) = patterns.find(|(pattern, _)| matches(pattern, &table.name)) {
        return Some((pattern.to_owned(), holds));
    }
    let is_key = |column: usize| table.keys().next().is_some_and(|key| key.columns.contains(&column));
    let columns = || table.columns.iter().enumerate();
    let is_of_logins = ["session", "sessions"].contains(&table.name.name.to_lowercase().as_str())
        && columns().any(|(place, it)| {
            looks_secret(it)
                || (OF_A_LOGIN.contains(&it.name.as_str()) && (it.name != "session_id" || !is_key(place)))
        });
    let holds = match columns().any(|(place, it)| is_key(place) && looks_secret(it)) {
        true => "its key looks like a secret",
        false if is_of_logins => "sessions and tokens",
        false => return None,
    };
    Some((format!("{}.{}", table.name.schema, table.name.name), holds))
}
