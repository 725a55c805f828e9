SELECT * FROM adults
SELECT a.who, c.name FROM public.adults a JOIN city c ON c.id = a.city_id WHERE a.age < 40
WITH person AS (SELECT 1 AS id) SELECT * FROM adults, person
SELECT * FROM per_city ORDER BY people DESC, city
SELECT * FROM recent
SELECT ip, count(*) FROM login GROUP BY ip
SELECT a.id, b.id FROM login a JOIN login b ON a.ip = b.ip AND a.id < b.id
SELECT id FROM login WHERE ip = '10.0.0.1/32' OR ip IN ('2001:DB8:0::1', '10.0.0.1/8'::inet)
SELECT count(DISTINCT ip) FROM login
SELECT id, details->>'os', details->'app'->>'build', details #>> '{tags,0}' FROM login
SELECT details->>'os' AS os, count(*), sum((details->>'score')::numeric) FROM login GROUP BY details->>'os'
SELECT p.id, l.details->>'os' FROM person p LEFT JOIN login l ON l.person_id = p.id AND (details->'app'->>'build')::int > 7
SELECT id, sum(id) OVER (ORDER BY age RANGE BETWEEN 11 PRECEDING AND CURRENT ROW), count(*) OVER (ORDER BY age DESC RANGE BETWEEN 9 PRECEDING AND 28 FOLLOWING) FROM person
SELECT id, count(*) OVER (ORDER BY age NULLS FIRST RANGE BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING), max(id) OVER (ORDER BY age DESC NULLS LAST RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) FROM person
SELECT id, count(*) OVER (PARTITION BY active ORDER BY born RANGE BETWEEN '2 years' PRECEDING AND interval '1 year' FOLLOWING) FROM person
SELECT id, sum(price) OVER (ORDER BY price RANGE 0.1 PRECEDING), first_value(price) OVER (ORDER BY price RANGE BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM product
SELECT id, count(*) OVER (ORDER BY paid RANGE interval '1 hour' PRECEDING) FROM "order"
SELECT buyer, sum(count(*)) OVER (ORDER BY buyer RANGE 1 PRECEDING) FROM "order" GROUP BY buyer
SELECT id, sum(price) OVER w, avg(price) OVER w, min(name) OVER w, max(score) OVER w, count(score) FILTER (WHERE id > 1) OVER w FROM product WINDOW w AS (ORDER BY name)
SELECT n, sum(n) OVER w, min(-n) OVER w, count(*) OVER w FROM generate_series(1, 34000) n WINDOW w AS (ORDER BY n ROWS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING)
SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY age), percentile_disc(0) WITHIN GROUP (ORDER BY born DESC), percentile_disc(1) WITHIN GROUP (ORDER BY grade) FILTER (WHERE id > 1) FROM person
SELECT city_id, percentile_disc(0.4) WITHIN GROUP (ORDER BY age DESC) FROM person GROUP BY 1
SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY price) FROM product WHERE false
SELECT array_append(tags, 'z'), array_prepend(name::text, tags), array_cat(tags, ARRAY[]::text[]), array_append(tags, NULL) FROM person
WITH RECURSIVE t AS (SELECT id, ARRAY[]::int[] AS path FROM person WHERE boss IS NULL UNION ALL SELECT p.id, array_append(t.path, t.id) FROM person p JOIN t ON p.boss = t.id) SELECT * FROM t
WITH RECURSIVE t AS (SELECT b, ARRAY[a, b] AS path FROM friend WHERE a = 1 UNION ALL SELECT f.b, array_append(path, f.b) FROM friend f JOIN t ON f.a = t.b WHERE f.b <> ALL (path)) SELECT cardinality(path), array_agg(path ORDER BY path) FROM t GROUP BY 1
SELECT * FROM (SELECT age, count(*) AS n FROM person GROUP BY 1) a JOIN (SELECT n, count(*) AS m FROM note GROUP BY 1) b ON a.age = b.n
SELECT * FROM (SELECT name, count(*) AS n FROM person GROUP BY 1) a LEFT JOIN (SELECT DISTINCT age, name FROM person) b ON a.name = b.name AND b.age > 0 LEFT JOIN (SELECT DISTINCT n FROM note) c ON c.n = b.age WHERE a.n > 0
SELECT * FROM (SELECT age, count(*) AS n FROM person GROUP BY 1) a FULL JOIN (SELECT DISTINCT n AS age FROM note) b USING (age)
SELECT id, (SELECT count(*) FROM (SELECT DISTINCT age FROM person WHERE city_id = c.id) a, (SELECT DISTINCT n FROM note) b WHERE a.age = b.n) FROM city c
SELECT a.product_id, b.product_id FROM line a JOIN line b ON b.order_id = a.order_id
SELECT a.product_id, b.product_id FROM line a JOIN line b ON b.order_id = a.order_id AND a.product_id < b.product_id
SELECT a.id, b.id FROM "order" a JOIN "order" b ON a.buyer = b.seller
SELECT a.id, b.id, c.id FROM rating a JOIN rating b ON a.person_id = b.person_id AND a.id <> b.id JOIN rating c ON c.person_id = b.person_id
SELECT o.id, b.amount FROM "order" o JOIN line a ON a.order_id = o.id JOIN line b ON b.order_id = a.order_id WHERE a.product_id = 1
SELECT * FROM (SELECT DISTINCT age FROM person) a WHERE NOT EXISTS (SELECT FROM (SELECT n, count(*) AS m FROM note GROUP BY 1) b WHERE b.n = a.age AND m > 0) AND EXISTS (SELECT FROM city)
SELECT count(*), count(a.n), count(b.n) FROM (SELECT DISTINCT n FROM generate_series(1, 20000) n) a FULL JOIN (SELECT DISTINCT n FROM generate_series(15000, 35000) n) b ON a.n = b.n
