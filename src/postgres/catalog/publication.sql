SELECT p.oid::int8,
       p.xmin::text AS version,
       p.puballtables AS all_tables,
       pg_has_role(p.pubowner, 'USAGE') AS owned,
       p.pubinsert AND p.pubupdate AND p.pubdelete AND p.pubtruncate AS sends_every_operation,
       coalesce(to_jsonb(p) ->> 'pubgencols' = 'n', false) AS withholds_generated_columns,
       -- Row filters and column lists came with PostgreSQL 15.
       ARRAY(SELECT json_build_object('oid', r.oid::int8, 'member', r.prrelid::int8, 'filtered',
                        coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NOT NULL)
             FROM pg_publication_rel r WHERE r.prpubid = p.oid) AS tables
FROM pg_publication p
WHERE p.pubname = $1
