-- The tables that Rails makes for the models of its recipe.
CREATE TABLE schema_migrations (version varchar PRIMARY KEY);
CREATE TABLE ar_internal_metadata (key varchar PRIMARY KEY, value varchar);
CREATE TABLE users (id bigserial PRIMARY KEY, type varchar, login varchar, password_digest varchar);
CREATE TABLE posts (id bigserial PRIMARY KEY, user_id bigint, title varchar);
CREATE TABLE comments (id bigserial PRIMARY KEY, commentable_type varchar, commentable_id bigint, body varchar);
INSERT INTO users SELECT i, (ARRAY['Guest', 'Admin'])[1 + i % 2], 'user' || i, 'digest' FROM generate_series(1, 8) i;
INSERT INTO posts VALUES (1, 1, 'Welcome'), (2, 2, 'A question');
INSERT INTO comments VALUES (1, 'Post', 1, 'Thank you'), (2, 'User', 1, 'Nice profile'), (3, 'Post', 2, 'An answer');
