SELECT (SELECT system_identifier::text FROM pg_control_system()) AS system,
       datname AS database,
       oid::int8 AS database_oid,
       current_setting('server_version_num')::int AS version,
       current_user AS role,
       to_regrole('rds_replication')::text AS replication_role,
       current_setting('wal_level') AS wal_level,
       pg_is_in_recovery() AS standby,
       current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots) AS free_slots,
       has_database_privilege(oid, 'CREATE') AS may_create,
       current_setting('synchronous_standby_names') LIKE '%*%' AS waits_for_any_standby
FROM pg_database
WHERE datname = current_database()
