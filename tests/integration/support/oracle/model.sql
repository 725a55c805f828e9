-- The model, written a second time in SQL, so that PostgreSQL judges what each value and reference is.
SET datestyle = ISO; SET intervalstyle = postgres; SET timezone = UTC; SET bytea_output = hex;
SET extra_float_digits = 1; SET lc_monetary = 'C'; SET jit = off;

CREATE FUNCTION pg_temp.float_token(x float8) RETURNS text LANGUAGE sql AS
$$ SELECT 'float ' || CASE WHEN x = 'NaN' THEN 'NaN' ELSE encode(float8send(x), 'hex') END $$;

CREATE FUNCTION pg_temp.seconds(x numeric) RETURNS text LANGUAGE sql AS
$$ SELECT floor(x) || ' ' || ((x - floor(x)) * 1e9)::int8 $$;

-- What a value's text becomes. A decimal that no float holds has its digits after a `=`.
CREATE FUNCTION pg_temp.token(v text, type_oid oid, modifier int, in_key bool) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    t pg_type; x numeric; fits bool; items text[]; at timestamp;
BEGIN
    SELECT * INTO t FROM pg_type WHERE oid = type_oid;
    IF t.typbasetype <> 0 THEN
        RETURN pg_temp.token(v, t.typbasetype, greatest(modifier, t.typtypmod), in_key);
    ELSIF t.typname LIKE '\_%' AND t.typelem <> 0 THEN
        IF v = '{}' THEN RETURN 'list '; END IF;
        IF v LIKE '{%' AND array_ndims(v::text[]) = 1 AND array_position(v::text[], NULL) IS NULL THEN
            items := ARRAY(SELECT pg_temp.token(e, t.typelem, modifier, false) FROM unnest(v::text[]) e);
            IF (SELECT bool_and(CASE WHEN i LIKE 'text %' THEN pg_temp.is_text(t.typelem)
                                     ELSE i !~ '^(bytes|list)|=' END) FROM unnest(items) i) THEN
                RETURN 'list ' || array_to_string(items, chr(31));
            END IF;
        END IF;
    ELSIF t.typname = 'bool' THEN RETURN 'boolean ' || v::bool;
    ELSIF t.typname IN ('int2', 'int4', 'int8', 'oid') THEN RETURN 'integer ' || v;
    ELSIF t.typname IN ('float4', 'float8') THEN
        IF NOT (in_key AND v = 'NaN') THEN RETURN pg_temp.float_token(v::float8); END IF;
    ELSIF format_type(type_oid, modifier) ~ '^numeric\((\d|1[0-8]),0\)$' THEN
        IF v <> 'NaN' THEN RETURN 'integer ' || v; END IF;
    ELSIF t.typname IN ('numeric', 'money') THEN
        x := translate(v, '$,', '');
        fits := x::float8::text::numeric = x;
        IF NOT in_key THEN RETURN pg_temp.float_token(x::float8) || CASE WHEN fits THEN '' ELSE '=' || x END; END IF;
        IF x = trunc(x) AND x BETWEEN -9223372036854775808 AND 9223372036854775807 THEN RETURN 'integer ' || trunc(x); END IF;
        IF fits AND x <> 'NaN' THEN RETURN pg_temp.float_token(x::float8); END IF;
        RETURN 'text ' || trim_scale(x);
    ELSIF t.typname = 'bpchar' THEN RETURN 'text ' || rtrim(v, ' ');
    ELSIF t.typname = 'bytea' THEN RETURN 'bytes ' || substr(v, 3);
    ELSIF v LIKE '%infinity' OR (t.typname IN ('time', 'timetz') AND v LIKE '24%') THEN NULL;
    ELSIF t.typname = 'date' THEN RETURN 'Date ' || (v::date - date '1970-01-01');
    ELSIF t.typname = 'time' THEN RETURN 'LocalTime ' || (extract(epoch FROM v::time) * 1e9)::int8;
    ELSIF t.typname = 'timetz' THEN
        RETURN 'Time ' || (extract(epoch FROM v::timetz::time) * 1e9)::int8 || ' ' || extract(timezone FROM v::timetz);
    ELSIF t.typname IN ('timestamp', 'timestamptz') THEN
        at := v;
        x := (at::date - date '1970-01-01') * 86400::numeric + extract(epoch FROM at::time);
        RETURN CASE t.typname WHEN 'timestamp' THEN 'LocalDateTime ' || pg_temp.seconds(x)
                              ELSE 'DateTime ' || pg_temp.seconds(x) || ' 0' END;
    ELSIF t.typname = 'interval' THEN
        RETURN (SELECT 'Duration ' || extract(year FROM i) * 12 + extract(month FROM i) || ' ' || extract(day FROM i) || ' '
                    || pg_temp.seconds(extract(hour FROM i) * 3600 + extract(minute FROM i) * 60 + extract(second FROM i))
                FROM (SELECT v::interval) it (i));
    ELSIF t.typname = 'point' AND v !~ 'NaN|Inf' THEN
        RETURN 'point ' || pg_temp.float_token((v::point)[0]) || ' ' || pg_temp.float_token((v::point)[1]);
    END IF;
    RETURN 'text ' || v;
END $$;

-- Whether text is the type's own form, not the way out for a value such as `infinity`.
CREATE FUNCTION pg_temp.is_text(type_oid oid) RETURNS bool LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT CASE WHEN typbasetype <> 0 THEN pg_temp.is_text(typbasetype)
                        ELSE typcategory NOT IN ('N', 'D', 'T', 'A') AND typname <> 'point' END
            FROM pg_type WHERE oid = type_oid);
END $$;

-- A JSON field's scalars, with the types that they count as.
CREATE FUNCTION pg_temp.json_scalars(x jsonb) RETURNS TABLE (v text, t oid) LANGUAGE sql AS $$
    SELECT e #>> '{}', CASE jsonb_typeof(e) WHEN 'number' THEN 'numeric' WHEN 'boolean' THEN 'bool' ELSE 'text' END::regtype::oid
    FROM jsonb_array_elements(CASE jsonb_typeof(x) WHEN 'array' THEN x ELSE jsonb_build_array(x) END) e
    WHERE jsonb_typeof(e) IN ('number', 'boolean', 'string') $$;

-- A JSON field as a property. Its numbers must be whole.
CREATE FUNCTION pg_temp.json_token(x jsonb) RETURNS text LANGUAGE sql AS $$
    SELECT CASE WHEN jsonb_typeof(x) = 'object' OR count(DISTINCT t) > 1 OR x @> '[null]' THEN 'text ' || x::text
                ELSE CASE jsonb_typeof(x) WHEN 'array' THEN 'list ' ELSE '' END
                     || coalesce(string_agg(pg_temp.token(v, t, -1, true), chr(31) ORDER BY n), '') END
    FROM pg_temp.json_scalars(x) WITH ORDINALITY it (v, t, n) $$;

CREATE TEMP VIEW tables AS
SELECT c.oid, CASE nspname WHEN 'public' THEN '' ELSE nspname END || relname AS name, relname,
       CASE relkind WHEN 'p' THEN '' ELSE 'ONLY ' END || c.oid::regclass AS rows
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p') AND NOT relispartition AND relpersistence = 'p' AND c.oid >= 16384;

CREATE TEMP VIEW columns AS
SELECT attrelid, attnum, attname, atttypid, atttypmod, attnotnull FROM pg_attribute WHERE attnum > 0 AND NOT attisdropped;

CREATE TEMP TABLE foreign_keys AS
SELECT DISTINCT child, parent, array_agg(c.attname::text ORDER BY own.attnum) AS columns,
       array_agg(p.attname::text ORDER BY own.attnum) AS targets, array_agg(own.attnum ORDER BY own.attnum) AS places,
       string_agg(format('c.%I = p.%I', c.attname, p.attname), ' AND ' ORDER BY own.attnum) AS condition
FROM pg_constraint k, unnest(conkey, confkey) pair (a, b), columns c, columns p, columns own,
     LATERAL (SELECT coalesce(pg_partition_root(conrelid), conrelid)::oid,
                     coalesce(pg_partition_root(confrelid), confrelid)::oid) roots (child, parent)
WHERE contype = 'f' AND (c.attrelid, c.attnum) = (conrelid, a) AND (p.attrelid, p.attnum) = (confrelid, b)
  AND (own.attrelid, own.attname) = (child, c.attname)
GROUP BY k.oid, child, parent;

CREATE TEMP VIEW unique_keys AS
SELECT indrelid AS owner, (indkey::int2[])[0:indnkeyatts - 1] AS places, indisreplident, indisprimary
FROM pg_index WHERE indisunique AND indpred IS NULL AND indexprs IS NULL;

CREATE TEMP TABLE keys AS
SELECT DISTINCT ON (owner) owner, places FROM unique_keys
WHERE NOT EXISTS (SELECT FROM columns WHERE attrelid = owner AND attnum = ANY (places) AND NOT attnotnull) AND owner >= 16384
ORDER BY owner, NOT indisreplident, NOT indisprimary, cardinality(places);

CREATE FUNCTION pg_temp.places(owner oid, names text[]) RETURNS int2[] LANGUAGE sql AS
$$ SELECT array_agg(attnum ORDER BY attnum) FROM columns WHERE attrelid = owner AND attname = ANY (names) $$;

CREATE FUNCTION pg_temp.names(owner oid, places int2[]) RETURNS text[] LANGUAGE sql AS
$$ SELECT ARRAY(SELECT attname::text FROM columns WHERE attrelid = owner AND attnum = ANY (places) ORDER BY attnum) $$;

CREATE TEMP VIEW join_tables AS
SELECT a.child AS oid FROM foreign_keys a JOIN foreign_keys b ON a.child = b.child AND a.places < b.places
WHERE (SELECT count(*) FROM foreign_keys WHERE a.child IN (child, parent)) = 2 AND a.child NOT IN (a.parent, b.parent)
  AND NOT (a.places <@ b.places OR b.places <@ a.places)
  AND NOT EXISTS (SELECT FROM columns WHERE attrelid = a.child AND attnum = ANY (a.places || b.places) AND NOT attnotnull)
  AND (EXISTS (SELECT FROM unique_keys u WHERE owner = a.child AND u.places <@ (a.places || b.places) AND u.places @> (a.places || b.places))
       OR NOT EXISTS (SELECT FROM columns WHERE attrelid = a.child AND attnum <> ALL (a.places || b.places)));

-- For each table, a query for each row's address and its properties' tokens.
CREATE TEMP VIEW row_queries AS
SELECT t.oid, t.name, t.relname::text, t.rows, t.oid IN (SELECT oid FROM join_tables) AS is_join,
       format('SELECT tableoid::text || ctid::text, ARRAY[%s]::text[] FROM %s', string_agg(format(
           'CASE WHEN num_nulls(%1$I) = 0 THEN %2$L || chr(30) || pg_temp.token(concat(%1$I) COLLATE "default", %3$s, %4$s, %5$L) END',
           attname, attname, atttypid, atttypmod, coalesce(
               attnum = ANY ((SELECT places FROM keys WHERE owner = t.oid)::int2[]), false)
               OR EXISTS (SELECT FROM foreign_keys WHERE child = t.oid AND attname = ANY (columns) OR parent = t.oid AND attname = ANY (targets))
       ), ', ') FILTER (WHERE attname IS NOT NULL), t.rows) AS query
FROM tables t LEFT JOIN columns ON attrelid = t.oid
GROUP BY t.oid, t.name, t.relname, t.rows;

CREATE TEMP VIEW reference_queries AS
SELECT child, parent, columns, targets, p.relname::text AS parent_name,
       format('SELECT c.tableoid::text || c.ctid::text, p.tableoid::text || p.ctid::text FROM %s c JOIN %s p ON %s',
              c.rows, p.rows, condition) AS query
FROM foreign_keys JOIN tables c ON c.oid = child JOIN tables p ON p.oid = parent
ORDER BY child, places, parent;
