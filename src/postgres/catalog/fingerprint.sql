-- DDL writes new versions of catalog rows, so any DDL changes their count or the sum of their transaction ids.
SELECT count(*) || '/' || coalesce(sum(hashint8(version::text::int8)), 0)
    || (SELECT concat('/', rolsuper, rolbypassrls) FROM pg_roles WHERE rolname = current_user)
FROM (
    SELECT xmin AS version FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't'
    UNION ALL SELECT a.xmin FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
              WHERE a.attrelid >= 16384 AND a.attnum > 0 AND c.relkind IN ('r', 'p', 'c') AND c.relpersistence <> 't'
    UNION ALL SELECT i.xmin FROM pg_index i JOIN pg_class c ON c.oid = i.indrelid
              WHERE i.indrelid >= 16384 AND c.relpersistence <> 't'
    UNION ALL SELECT xmin FROM pg_constraint WHERE contype = 'f' OR contype = 'n' AND NOT convalidated
    UNION ALL SELECT xmin FROM pg_inherits
    UNION ALL SELECT xmin FROM pg_namespace WHERE nspname !~ '^pg_'
    UNION ALL SELECT xmin FROM pg_enum
    UNION ALL SELECT xmin FROM pg_extension
    UNION ALL SELECT xmin FROM pg_auth_members
    UNION ALL SELECT xmin FROM pg_publication
    UNION ALL SELECT xmin FROM pg_publication_rel
    -- pg_depend stands in for pg_publication_namespace, which PostgreSQL 14 lacks.
    UNION ALL SELECT xmin FROM pg_depend WHERE classid = to_regclass('pg_catalog.pg_publication_namespace')
) versions
