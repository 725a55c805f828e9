SELECT a.attrelid::int8 AS relation,
       a.attname AS name,
       a.attnum AS number,
       a.atttypid::int8 AS type_oid,
       a.atttypmod AS modifier,
       format_type(a.atttypid, a.atttypmod) AS type_name,
       a.attnotnull AS not_null,
       a.attgenerated::text AS generated,
       a.atthasmissing AS backfilled,
       a.xmin::text AS version,
       co.oid::regcollation::text AS collation,
       coalesce(NOT co.collisdeterministic, false) AS nondeterministic,
       -- The column that holds an ICU locale has had three names.
       CASE WHEN NOT co.collisdeterministic
            THEN to_jsonb(co)::text ~* 'ks-level[12]|strength=(primary|secondary)' ELSE false END AS caseless
FROM pg_attribute a
JOIN pg_class c ON c.oid = a.attrelid
LEFT JOIN pg_collation co ON co.oid = a.attcollation
WHERE a.attrelid >= 16384 AND a.attnum > 0 AND NOT a.attisdropped
  AND c.relkind IN ('r', 'p', 'f') AND c.relpersistence <> 't'
ORDER BY a.attrelid, a.attnum
