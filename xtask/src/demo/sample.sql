-- A small bank: a self reference, a plain foreign key and a join table. At first no money goes round in a ring.
CREATE TABLE branch (id int PRIMARY KEY, name text NOT NULL, parent_id int REFERENCES branch);
CREATE TABLE account (
    id int PRIMARY KEY,
    name text NOT NULL,
    branch_id int NOT NULL REFERENCES branch,
    opened date NOT NULL DEFAULT current_date
);
CREATE TABLE pays (
    payer_id int REFERENCES account,
    payee_id int REFERENCES account,
    amount numeric(9, 2) NOT NULL,
    PRIMARY KEY (payer_id, payee_id)
);

INSERT INTO branch VALUES (1, 'Head office', NULL), (2, 'North', 1), (3, 'South', 1);
INSERT INTO account VALUES (1, 'Car wash', 2), (2, 'Imports', 3), (3, 'Consulting', 3), (4, 'Gallery', 2);
INSERT INTO pays VALUES (1, 2, 9500), (2, 3, 9400), (3, 4, 9300);

-- Ordinary customers. Each pays only accounts with a higher number.
SELECT setseed(0.5);
INSERT INTO account SELECT i, 'Account ' || i, 2 + i % 2, date '2015-03-01' + i * 3 FROM generate_series(10, 1000) i;
INSERT INTO pays
    SELECT i, i + 1 + floor(random() * (1000 - i)), 5 + floor(random() * 500)
    FROM generate_series(10, 999) i, generate_series(1, 2)
    ON CONFLICT DO NOTHING;
