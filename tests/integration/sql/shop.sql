CREATE TYPE grade AS ENUM ('low', 'mid', 'high');
CREATE TABLE city (id int PRIMARY KEY, name text NOT NULL, code char(3), balance float8);
CREATE TABLE person (id int PRIMARY KEY, name varchar(20), age int, boss int REFERENCES person, city_id int REFERENCES city,
                     born date, active boolean, grade grade, tags text[]);
CREATE TABLE product (id int PRIMARY KEY, name text NOT NULL, price numeric(8, 2), weight real, score float8, stock bigint,
                      ratio numeric);
CREATE TABLE "order" (id int PRIMARY KEY, buyer int REFERENCES person, seller int REFERENCES person, at timestamp,
                      paid timestamptz, wait interval, slot time);
CREATE TABLE line (order_id int REFERENCES "order", product_id int REFERENCES product, amount int,
                   PRIMARY KEY (order_id, product_id));
CREATE TABLE friend (a int REFERENCES person, b int REFERENCES person, PRIMARY KEY (a, b));
CREATE TABLE rating (id int PRIMARY KEY, person_id int REFERENCES person, product_id int REFERENCES product, stars int);
CREATE TABLE note (body text, n int, "It's `Odd`" int, "end" int);

INSERT INTO city VALUES (1, 'Oslo', 'NO', 0), (2, 'Lima', 'PER', '-0'), (3, 'Pune', NULL, -1), (4, 'Oslo', 'NO', NULL);
INSERT INTO person VALUES
    (1, 'Ada', 30, NULL, 1, '1990-01-31', true, 'high', '{a,b}'), (2, 'Bo', 30, 1, 1, '1992-02-29', false, 'low', '{}'),
    (3, NULL, NULL, 1, NULL, NULL, NULL, NULL, NULL), (4, 'cy lee', 41, 2, 3, '1983-12-31', true, 'mid', '{b}'),
    (5, 'Ada', -7, NULL, NULL, '2021-01-03', true, NULL, '{c,a,c}'), (6, 'Édith 😀', 2, 4, 2, '2000-01-01', false, 'high', NULL),
    (7, '', NULL, 2, NULL, '1990-01-31', NULL, 'low', '{a}');
INSERT INTO product VALUES (1, 'Pen', 0.10, 0.1, 1.5, 9007199254740993, 0.125), (2, 'Ink', 0.20, 1.1, 0, 2, 2),
    (3, '50% off_', NULL, NULL, NULL, NULL, NULL), (4, 'Pen', 1.15, 2.5, -2.5, 7, -2.5), (5, 'Desk', 250.00, 30, 2.5, 0, 1.005),
    (6, 'a.b\c', -0.30, 0.1, 0.1, -3, 0.125);
INSERT INTO "order" VALUES (1, 1, 2, '2021-01-31 10:00', '2021-10-31 00:30+00', '1 mon 2 days 03:04:05.5', '10:00'),
    (2, 1, 1, '2021-03-28 02:30:00.25', '2021-10-31 01:30+00', '-90 minutes -0.25 seconds', '23:59:59.5'),
    (3, 2, NULL, NULL, NULL, NULL, NULL), (4, NULL, 4, '2020-02-29 23:59:59', '2020-06-01 00:00+02', '32 days', '00:00'),
    (5, 4, 2, '2021-10-31 02:30', '2021-03-27 01:30+00', '1 year', '10:00');
INSERT INTO line VALUES (1, 1, 3), (1, 2, 1), (2, 1, 3), (2, 4, NULL), (4, 5, 2), (4, 6, -7), (5, 3, 1);
INSERT INTO friend VALUES (1, 2), (2, 1), (1, 1), (2, 4), (4, 6), (6, 2);
INSERT INTO rating VALUES (1, 1, 1, 5), (2, 1, 1, 5), (3, 2, NULL, 3), (4, NULL, 2, NULL), (5, 4, 4, 1), (6, NULL, NULL, 2);
INSERT INTO note VALUES ('a''b', 1, 1, 1), ('a''b', 1, 1, 1), (E'two\nlines', 2, NULL, 2), (' 12 ', 3, 0, NULL),
    (NULL, NULL, NULL, NULL), (NULL, NULL, NULL, NULL), ('Straße ΟΔΟΣ İ', 30, 2, 2), ('\u0041 $0 #x', 0, 3, 1);
