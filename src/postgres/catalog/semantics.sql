WITH RECURSIVE domains AS (
    SELECT oid AS domain, typbasetype AS base, typtypmod AS modifier FROM pg_type WHERE typbasetype <> 0
    UNION ALL
    SELECT domain, typbasetype, greatest(modifier, typtypmod) FROM domains JOIN pg_type t ON t.oid = base
    WHERE typbasetype <> 0
), bases AS (
    SELECT domains.* FROM domains JOIN pg_type t ON t.oid = base WHERE typbasetype = 0
), triggered AS (
    SELECT coalesce(pg_partition_root(relation), relation) AS root
    FROM (SELECT tgrelid FROM pg_trigger WHERE NOT tgisinternal AND tgenabled IN ('O', 'A')
          UNION SELECT ev_class FROM pg_rewrite WHERE ev_type <> '1') it (relation)
)
SELECT c.oid::int8,
       ARRAY(SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = c.oid AND c.relkind = 'r') AS heirs,
       c.oid IN (SELECT root FROM triggered) AS has_triggers,
       ARRAY(SELECT json_build_object(
                 'number', a.attnum,
                 'type_name', format_type(coalesce(base, a.atttypid), greatest(modifier, a.atttypmod)),
                 'labels', (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum
                            WHERE enumtypid = coalesce(base, a.atttypid)),
                 'is_composite', (SELECT typtype = 'c' FROM pg_type WHERE oid = coalesce(base, a.atttypid)),
                 'default', CASE WHEN a.attidentity <> '' THEN 'nextval()'
                                 ELSE coalesce(pg_get_expr(d.adbin, d.adrelid), t.typdefault) END)
             FROM pg_attribute a
             JOIN pg_type t ON t.oid = a.atttypid
             LEFT JOIN bases ON domain = a.atttypid
             LEFT JOIN pg_attrdef d ON (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
             WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped) AS columns,
       ARRAY(SELECT json_build_object(
                 'columns', conkey,
                 'parent', confrelid::int8,
                 'validated', convalidated,
                 'on_delete', CASE WHEN confdeltype IN ('a', 'r') THEN 'refuse'
                                   WHEN confdeltype = 'c' THEN 'cascade'
                                   WHEN confdeltype = 'n' AND to_jsonb(k) ->> 'confdelsetcols' IS NULL THEN 'set_null'
                                   ELSE 'other' END)
             FROM pg_constraint k WHERE conrelid = c.oid AND contype = 'f') AS foreign_keys
FROM pg_class c
WHERE c.oid >= 16384 AND c.relkind IN ('r', 'p') AND NOT c.relispartition AND c.relpersistence = 'p'
