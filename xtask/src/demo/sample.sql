-- A small plant nursery: a self reference, two plain foreign keys and two join tables.
CREATE TABLE category (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES category);
CREATE TABLE plant (
    id int PRIMARY KEY,
    name text NOT NULL,
    category_id int NOT NULL REFERENCES category,
    price numeric(6, 2) NOT NULL,
    flowers_in text[]
);
CREATE TABLE garden (id int PRIMARY KEY, name text NOT NULL, opened date NOT NULL);
CREATE TABLE orders (id int PRIMARY KEY, garden_id int NOT NULL REFERENCES garden, placed_at timestamptz NOT NULL);
CREATE TABLE includes (
    order_id int REFERENCES orders ON DELETE CASCADE,
    plant_id int REFERENCES plant,
    quantity int NOT NULL,
    PRIMARY KEY (order_id, plant_id)
);
CREATE TABLE grows_well_with (
    plant_id int REFERENCES plant,
    companion_id int REFERENCES plant,
    PRIMARY KEY (plant_id, companion_id)
);

INSERT INTO category VALUES (1, 'Edible', NULL), (2, 'Herbs', 1), (3, 'Vegetables', 1), (4, 'Flowers', NULL);
INSERT INTO plant VALUES
    (1, 'Basil', 2, 2.50, '{July,August}'),
    (2, 'Thyme', 2, 2.80, '{June}'),
    (3, 'Chives', 2, 2.20, '{May,June}'),
    (4, 'Tomato', 3, 3.90, NULL),
    (5, 'Carrot', 3, 1.40, NULL),
    (6, 'Marigold', 4, 1.90, '{June,July,August}'),
    (7, 'Nasturtium', 4, 2.10, '{July,September}'),
    (8, 'Lavender', 4, 4.60, '{July}');
INSERT INTO grows_well_with VALUES (4, 1), (4, 6), (5, 3), (8, 2);

SELECT setseed(0.5);
INSERT INTO garden SELECT i, 'Allotment ' || i, date '2015-03-01' + i * 17 FROM generate_series(1, 200) i;
INSERT INTO orders
    SELECT i, 1 + floor(random() * 200), timestamptz '2025-01-01 09:00+00' + i * interval '3 hours'
    FROM generate_series(1, 2000) i;
INSERT INTO includes
    SELECT i, 1 + floor(random() ^ 2 * 8), 1 + floor(random() * 5)
    FROM generate_series(1, 2000) i, generate_series(1, 3)
    ON CONFLICT DO NOTHING;
