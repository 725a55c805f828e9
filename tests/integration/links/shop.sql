CREATE TABLE device (id int PRIMARY KEY);
CREATE TABLE account (id int PRIMARY KEY, first_name text, last_name text, email text, kind text, phone text, mobile text,
                      tags text[], friend_ids bigint[], meta jsonb);
CREATE TABLE profile (account_id int PRIMARY KEY, fax text);
CREATE TABLE comment (id int PRIMARY KEY, target_type text, target_id int);
CREATE TABLE visit (ip inet, agent text);
ALTER TABLE visit REPLICA IDENTITY FULL;

INSERT INTO device VALUES (1), (2), (3);
INSERT INTO account VALUES
    (1, 'Ada', 'One', 'hunter2@a', 'Customer', '1', '1', '{a,b,a}', '{2,3,9}', '{"device": 1, "seen": [1, "2", 9], "pin": "hunter2"}'),
    (2, 'Bob', 'Two', 'hunter2@b', 'Device', '3', '1', '{}', '{2}', '{"device": 1, "seen": 3}'),
    (3, 'Cy', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"device": 9}');
INSERT INTO profile VALUES (1, '4'), (2, NULL), (9, '5');
INSERT INTO comment VALUES (1, 'Account', 1), (2, 'Device', 1), (3, 'Other', 1), (4, 'Account', 9), (5, NULL, 2);
INSERT INTO visit VALUES ('10.0.0.1', 'hunter2/a'), ('10.0.0.1', 'hunter2/bc'), ('10.0.0.2', NULL), (NULL, NULL)
