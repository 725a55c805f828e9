-- The tables that Prisma Migrate makes for the models of its recipe.
CREATE TABLE _prisma_migrations (id varchar(36) PRIMARY KEY, migration_name varchar(255) NOT NULL);
CREATE TABLE "User" (id serial PRIMARY KEY, login text NOT NULL, "passwordHash" text NOT NULL);
CREATE TABLE "Post" (id serial PRIMARY KEY, title text NOT NULL, "authorId" integer NOT NULL REFERENCES "User");
CREATE TABLE "Tag" (id serial PRIMARY KEY, name text NOT NULL);
CREATE TABLE "_PostToTag" (
    "A" integer NOT NULL REFERENCES "Post" ON DELETE CASCADE,
    "B" integer NOT NULL REFERENCES "Tag" ON DELETE CASCADE,
    PRIMARY KEY ("A", "B")
);
INSERT INTO "User" VALUES (1, 'root', 'hash');
INSERT INTO "Post" VALUES (1, 'Welcome', 1);
INSERT INTO "Tag" VALUES (1, 'news');
INSERT INTO "_PostToTag" VALUES (1, 1);
