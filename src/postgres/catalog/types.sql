-- The types of users' columns, those in the list $1, and every type that those are made of.
WITH RECURSIVE parts AS (
    SELECT oid AS whole, typbasetype AS part FROM pg_type WHERE typbasetype <> 0
    UNION ALL SELECT oid, typelem FROM pg_type WHERE typelem <> 0
    UNION ALL SELECT rngtypid, rngsubtype FROM pg_range
    UNION ALL SELECT rngmultitypid, rngsubtype FROM pg_range
    UNION ALL SELECT c.reltype, a.atttypid FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
              WHERE c.oid >= 16384 AND c.reltype <> 0 AND a.attnum > 0 AND NOT a.attisdropped
), used AS (
    SELECT atttypid AS oid FROM pg_attribute WHERE attrelid >= 16384 AND attnum > 0 AND NOT attisdropped
    UNION SELECT unnest(string_to_array($1, ',')::oid[])
    UNION SELECT part FROM parts JOIN used ON whole = used.oid
)
SELECT t.oid::int8,
       t.typname AS name,
       t.oid < 16384 AS built_in,
       t.typtype = 'b' AS scalar,
       nullif(t.typbasetype, 0)::int8 AS base,
       t.typtypmod AS modifier,
       CASE WHEN t.typinput = 'array_in'::regproc THEN t.typelem::int8 END AS element,
       t.typdelim::text AS delimiter,
       ARRAY(SELECT part::int8 FROM parts WHERE whole = t.oid ORDER BY 1) AS parts,
       CASE WHEN t.typtype = 'e' THEN ARRAY(
           SELECT json_build_array(encode(convert_to(e.enumlabel, :encoding), 'hex'), e.oid::int8, e.xmin::text::int8)
           FROM pg_enum e WHERE e.enumtypid = t.oid) END AS labels,
       coalesce((SELECT md5(string_agg(e.oid || ':' || e.xmin::text, ',' ORDER BY e.oid))
                 FROM pg_enum e WHERE e.enumtypid = t.oid),
                (SELECT md5(string_agg(a.attnum || ':' || a.atttypid, ',' ORDER BY a.attnum))
                 FROM pg_attribute a WHERE a.attrelid = t.typrelid AND a.attnum > 0), '') AS version
FROM used JOIN pg_type t USING (oid)
