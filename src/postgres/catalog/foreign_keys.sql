SELECT conrelid::int8 AS relation, conkey AS columns, confrelid::int8 AS parent, confkey AS parent_columns
FROM pg_constraint c
-- A PERIOD key names no single parent.
WHERE contype = 'f' AND (to_jsonb(c) ->> 'conperiod') IS DISTINCT FROM 'true'
