//! `sql --to gremlin`: each traversal runs on a TinkerGraph that `export` filled, and has to give PostgreSQL's rows.

use std::fs;

use fastrand::Rng;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::mapping::guides_mapping;
use crate::support::samples::FILMS;
use crate::support::{Output, World, read_file};

/// Under `unified`, user 4 is on blog 4's vertex, and both on comment 5's; user 5 is on blog 5's; city 3 is on
/// user 4's.
const BLOGS: &str = r#"
    CREATE TYPE mood AS ENUM ('sad', 'glad');
    CREATE TABLE city (id int PRIMARY KEY, name text NOT NULL);
    CREATE TABLE "user" (uid int PRIMARY KEY, uname text, age int, boss int REFERENCES "user", city_id int REFERENCES city,
                         active bool, mood mood);
    CREATE TABLE blog (bid int PRIMARY KEY, bname text NOT NULL, admin int REFERENCES "user", fee numeric(8, 2),
                       score float8, hits bigint, opened date);
    CREATE TABLE follower (fuser int REFERENCES "user", fblog int REFERENCES blog, stars int, PRIMARY KEY (fuser, fblog));
    CREATE TABLE comment (cid int PRIMARY KEY, cblog int REFERENCES blog, cuser int REFERENCES "user", msg text,
                          at timestamptz, seen timestamp);
    CREATE TABLE note ("it's $x" text, n int, share real, span interval);
    INSERT INTO city VALUES (1, 'Oslo'), (2, 'Lima'), (3, 'Pune'), (4, 'Oslo');
    INSERT INTO "user" VALUES (1, 'Ada', 30, NULL, 1, true, 'glad'), (2, 'Bo', 30, 1, 1, false, 'sad'),
        (3, NULL, NULL, 1, NULL, NULL, NULL), (4, 'Cy', 41, 2, 3, true, 'sad'), (5, 'Ada', -7, NULL, NULL, true, NULL),
        (6, 'Di', 2, 6, 2, false, 'glad'), (7, 'ed', NULL, 2, NULL, NULL, NULL);
    INSERT INTO blog VALUES (1, 'Inf. Systems', 2, 0.10, 1.5, 9007199254740993, '2020-02-29'),
        (2, 'Graphs', 1, 0.20, 0, 2, '2019-12-31'), (3, 'Tables', NULL, NULL, NULL, NULL, NULL),
        (4, 'Inf. Systems', 4, 1.10, -2.25, 9007199254740992, 'infinity'), (5, 'Logs', 5, 2.00, 1.5, 2, '2020-02-29'),
        (6, 'Trees', 2, 0.20, NULL, -3, '2021-01-01');
    INSERT INTO follower VALUES (1, 1, 5), (1, 2, NULL), (2, 1, 5), (3, 3, 1), (2, 6, 2);
    INSERT INTO comment VALUES (1, 1, 1, 'first', '2021-01-01 10:00:00+00', '2020-02-29 00:00'),
        (2, 1, 1, 'first', '2021-01-01 10:00:00.5+00', '2020-02-29 00:00:00.25'),
        (3, 2, NULL, NULL, '2021-01-01 12:00:00.5001+02', NULL), (4, NULL, 3, '50% off', NULL, '2019-01-01 23:59'),
        (5, 4, 2, E'two\nlines', '2020-06-01 00:00+00', 'infinity');
    INSERT INTO note VALUES ('a''b', 1, 0.1), ('a''b', 1, 0.1), ('${1 + 1} "\u0041" \', 2, 1.5), (E'tab\t\r\n', NULL, NULL),
        ('', 3, 2), ('é😀', 3, 2), (NULL, NULL, NULL), (NULL, NULL, NULL), ('a.b', 0, 0);"#;

const QUERIES: &str = r#"
    SELECT US.uname FROM "user" US, Blog BG WHERE (BG.admin = US.uid) AND (BG.bname = 'Inf. Systems');
    SELECT * FROM "user";
    SELECT * FROM follower;
    SELECT * FROM city;
    SELECT bid, bname, fee, score, hits, opened FROM blog;
    SELECT "it's $x", n, share FROM note;
    SELECT 1 AS one, 'a' AS text, NULL AS nothing;
    SELECT b.bname, u.uname, c.name FROM city c JOIN "user" u ON u.city_id = c.id JOIN blog b ON b.admin = u.uid;
    SELECT m.cid, c.name FROM comment m JOIN blog b ON bid = cblog JOIN "user" u ON uid = admin JOIN city c ON id = city_id;
    SELECT uname, bname FROM "user" JOIN follower ON fuser = uid JOIN blog ON fblog = bid;
    SELECT uname, bname, stars FROM blog, follower, "user" WHERE fuser = uid AND fblog = bid AND stars > 1;
    SELECT a.fuser, b.fuser AS other FROM follower a JOIN follower b USING (fblog);
    SELECT uname, bname FROM "user" JOIN follower ON fuser = uid JOIN blog ON fblog = bid AND admin = uid;
    SELECT u.uid, b.uid AS boss, t.uid AS top FROM "user" u JOIN "user" b ON u.boss = b.uid LEFT JOIN "user" t ON b.boss = t.uid;
    SELECT uid FROM "user" WHERE boss = uid;
    SELECT a.uid, b.uid AS other FROM "user" a JOIN "user" b ON a.age = b.age;
    SELECT "left".id, "right".id AS other FROM city "left" CROSS JOIN city "right" WHERE "left".id + 1 < "right".id;
    SELECT uid, bid FROM "user" LEFT JOIN blog ON admin = uid AND fee > 0.1;
    SELECT uid, bid FROM "user" RIGHT JOIN blog ON admin = uid AND active;
    SELECT uid FROM "user" LEFT JOIN blog ON admin = uid WHERE bid IS NULL;
    SELECT uid, stars, bname FROM "user" LEFT JOIN follower ON fuser = uid LEFT JOIN blog ON fblog = bid AND bid > 1;
    SELECT uid, bname FROM "user" LEFT JOIN (follower JOIN blog ON fblog = bid AND bid > 1) ON fuser = uid;
    SELECT uid, n FROM "user" LEFT JOIN note ON n = age OR n = boss;
    SELECT uid FROM "user" WHERE NOT (age > 10 AND active);
    SELECT uid FROM "user" WHERE NOT (age > 35 OR uname = 'Bo') OR boss IS NULL;
    SELECT uid FROM "user" WHERE NOT (age <> 2 AND age <> 41) OR (age = 30 AND boss + 1 = 2);
    SELECT uid, age IN (30, 2) AS a, age NOT IN (30, NULL) AS b, uid IN (boss, 1) AS c, active IS NOT TRUE AS d FROM "user";
    SELECT uid FROM "user" WHERE age NOT BETWEEN 2 AND 30 OR mood = 'glad';
    SELECT uid FROM "user" WHERE boss IS DISTINCT FROM city_id;
    SELECT cid, msg LIKE 'fi%' AS a, msg NOT LIKE '%t' AS b, msg LIKE '%\%%' AS c, msg LIKE 't_o%s' AS d, msg LIKE 'i_s' AS e FROM comment;
    SELECT uid FROM "user" WHERE uname ILIKE 'a%' OR uname NOT LIKE '_o';
    SELECT n FROM note WHERE "it's $x" IN ('a''b', '${1 + 1} "\u0041" \', E'tab\t\r\n', '', 'é😀');
    SELECT n FROM note WHERE "it's $x" LIKE '_._' OR "it's $x" LIKE 'é_';
    SELECT bid FROM blog WHERE hits = 9007199254740993 OR hits + 1 = 3;
    SELECT bid FROM blog WHERE fee + 0.1 = 0.3 OR fee = 2 OR score * -1 = 0;
    SELECT uid, age / 4 AS a, age % 4 AS b, -age AS c, age * 2 - boss AS d, age / 4.0 AS e FROM "user";
    SELECT bid, fee * 3 AS a, fee / 3 AS b, score / 2 AS c, round(fee / 4, 2) AS d FROM blog;
    SELECT uid, CASE WHEN age > 35 THEN NULL WHEN age > 10 THEN uname ELSE 'young' END AS a, coalesce(boss, age, 0) AS b, nullif(age, 30) AS c FROM "user";
    SELECT upper(uname) || '-' || name || uid AS text FROM "user" LEFT JOIN city ON id = city_id;
    SELECT bid FROM blog WHERE opened >= '2020-02-29' ORDER BY opened DESC, bid;
    SELECT cid FROM comment WHERE at > '2021-01-01 11:00+01' ORDER BY at;
    SELECT cid FROM comment ORDER BY at DESC;
    SELECT cblog FROM comment GROUP BY cblog HAVING max(at) > '2021-01-01 10:00+00' AND min(at) < '2021-01-01 10:00:00.5+00';
    SELECT cid, bid FROM comment JOIN blog ON seen = opened;
    SELECT cid, seen::date AS day FROM comment WHERE seen > '2020-02-29';
    SELECT count(*) FROM note;
    SELECT count(*) AS a, count(n) AS b, count(DISTINCT n) AS c, sum(n) AS d, sum(DISTINCT n) AS e, avg(n) AS f, min("it's $x") AS g FROM note;
    SELECT count(*) AS a, count(fee) AS b, sum(fee) AS c, avg(score) AS d, max(bname) AS e FROM blog WHERE bid > 99;
    SELECT age, count(*) FROM "user" WHERE uid > 99 GROUP BY age;
    SELECT name, count(*) FROM city GROUP BY name;
    SELECT age, active, count(*), count(*) FILTER (WHERE boss = 1) AS some FROM "user" GROUP BY age, active;
    SELECT uid, uname, count(bid), sum(fee), avg(fee), max(opened) FROM "user" LEFT JOIN blog ON admin = uid GROUP BY uid;
    SELECT admin FROM blog GROUP BY admin HAVING sum(fee) = 0.3 AND avg(fee) = 0.15;
    SELECT 1 AS one FROM blog HAVING sum(hits) - 18014398509481986 = 0;
    SELECT active FROM "user" GROUP BY active HAVING count(age) NOT IN (1, 2) AND count(*) > count(boss) - 1;
    SELECT coalesce(fee, 2) AS price, count(*) FROM blog GROUP BY 1;
    SELECT DISTINCT "it's $x", n FROM note;
    SELECT DISTINCT coalesce(age, 30) AS age FROM "user";
    SELECT DISTINCT age FROM "user" ORDER BY age DESC LIMIT 3 OFFSET 1;
    SELECT uid FROM "user" ORDER BY age, uname DESC, uid;
    SELECT uid FROM "user" ORDER BY age NULLS FIRST, boss DESC NULLS LAST, uid OFFSET 1;
    SELECT uid FROM "user" LIMIT 0;
    SELECT uname, count(*) AS n FROM "user" JOIN follower ON fuser = uid GROUP BY uname ORDER BY n DESC, uname LIMIT 2;
    SELECT uname, n FROM "user" JOIN (SELECT admin, count(*) AS n FROM blog GROUP BY admin) b ON admin = uid;
    SELECT uid FROM "user" u WHERE NOT EXISTS (SELECT 1 FROM blog WHERE admin = u.uid AND fee < 1)"#;

/// Traversals, gathered so that Java starts once.
struct Trial {
    folder: TempDir,
    /// Each a GraphML file and a traversal.
    runs: Vec<[String; 2]>,
    /// Each a query and its rows.
    expected: Vec<(String, Value)>,
}

impl Trial {
    fn new() -> Self {
        Self { folder: TempDir::new().unwrap(), runs: Vec::new(), expected: Vec::new() }
    }

    fn add(&mut self, world: &World, model: &str, queries: impl IntoIterator<Item = impl AsRef<str>>) {
        let file = self.folder.path().join(format!("{}-{model}.xml", self.runs.len())).display().to_string();
        world.run(&["export", "--format", "graphml", "--model", model, "--output", &file]).succeeds();
        for query in queries {
            let query = query.as_ref().trim();
            let rows = world.sql(&format!("SELECT coalesce(json_agg(q), '[]') FROM ({query}) q"));
            self.runs.push([file.clone(), translate(world, model, query).succeeds()]);
            self.expected.push((query.to_owned(), serde_json::from_str(&rows).unwrap()));
        }
    }

    fn assert_agrees(self) {
        let file = self.folder.path().join("runs.json");
        fs::write(&file, json!(self.runs).to_string()).unwrap();
        let runner = xtask::repository().join("tests/integration/sql/RunGremlin.java");
        let output = xtask::tinkergraph().unwrap().arg(runner).arg(file).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let answers: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(answers.len(), self.runs.len());
        let mut differences = Vec::new();
        for (([graph, traversal], (query, rows)), answer) in
            self.runs.iter().zip(&self.expected).zip(&answers)
        {
            if comparable(answer, query) != comparable(rows, query) {
                differences.push(format!("{query}\non {graph}\n{traversal}gives {answer}\nnot {rows}"));
            }
        }
        assert!(differences.is_empty(), "{}", differences.join("\n\n"));
    }
}

/// A query with ORDER BY must leave no ties.
fn comparable(rows: &Value, query: &str) -> Option<Vec<Vec<String>>> {
    let entry = |(key, value): (&String, &Value)| match value.as_f64() {
        Some(number) if number.abs() < 1e15 => format!("{key} {number:.13e}"),
        _ => format!("{key} {value}"),
    };
    let row = |row: &Value| {
        let mut entries = Vec::from_iter(row.as_object()?.iter().map(entry));
        entries.sort();
        Some(entries)
    };
    let mut rows: Vec<_> = rows.as_array()?.iter().map(row).collect::<Option<_>>()?;
    if !query.contains("ORDER BY") {
        rows.sort();
    }
    Some(rows)
}

fn world(sql: &str) -> World {
    let mut world = World::new(sql);
    world.set("WALGRAPH_GRAPH", "");
    world.set("WALGRAPH_MAPPING_LABEL_PREFIX", "");
    world
}

fn translate(world: &World, model: &str, query: &str) -> Output {
    world.run(&["sql", "--to", "gremlin", "--model", model, query])
}

#[test]
fn traversals_give_the_rows_of_postgresql() {
    let (blogs, mut trial) = (world(BLOGS), Trial::new());
    trial.add(&blogs, "natural", QUERIES.split(';'));
    trial.add(&blogs, "unified", QUERIES.split(';'));
    let unified = fs::read_to_string(&trial.runs.last().unwrap()[0]).unwrap();
    let is_shared =
        |node: &str| node.contains(">Comment<") && node.contains(">Cy<") && node.contains(">Pune<");
    assert!(unified.lines().any(is_shared), "{unified}");

    let through_edges =
        r#"SELECT uname, bname, stars FROM "user" JOIN follower ON fuser = uid JOIN blog ON fblog = bid"#;
    for model in ["nodes", "clique", "attributes"] {
        trial.add(&blogs, model, [through_edges]);
    }
    let mut films = world(FILMS);
    films.configure(&guides_mapping().replace("filter = \"active\"", ""));
    translate(&films, "natural", "SELECT count(*) FROM profile").fails(1, &["nothing tells its rows"]);
    films.sql("ALTER TABLE profile ADD shown boolean NOT NULL DEFAULT true");
    let mapped = [
        "SELECT full_name, bio FROM person p LEFT JOIN profile ON person_id = p.id",
        "SELECT title, full_name FROM movie JOIN person p ON director_id = p.id",
        "SELECT full_name, title FROM person p LEFT JOIN movie ON director_id = p.id",
    ];
    trial.add(&films, "natural", mapped);
    translate(&films, "natural", "SELECT salary FROM person").fails(1, &["salary"]);
    trial.assert_agrees();
}

/// TinkerPop rewrites a traversal before it runs it, and what it does depends on which steps meet.
#[test]
fn so_do_those_of_generated_queries() {
    let (blogs, mut trial, mut rng) = (world(BLOGS), Trial::new(), Rng::with_seed(1));
    for model in ["natural", "unified"] {
        trial.add(&blogs, model, (0..40).map(|_| generated(&mut rng)));
    }
    trial.assert_agrees();
}

/// Each table with its whole numbers. Columns of the same kind are joined.
const TABLES: [(&str, &[(&str, char)]); 5] = [
    ("\"user\"", &[("uid", 'u'), ("boss", 'u'), ("city_id", 'c'), ("age", 'n')]),
    ("blog", &[("bid", 'b'), ("admin", 'u')]),
    ("follower", &[("fuser", 'u'), ("fblog", 'b'), ("stars", 'n')]),
    ("comment", &[("cblog", 'b'), ("cuser", 'u'), ("cid", 'n')]),
    ("city", &[("id", 'c')]),
];

fn generated(rng: &mut Rng) -> String {
    let (mut from, mut columns) = (String::new(), Vec::<(String, char)>::new());
    for index in 0..rng.usize(1..=4) {
        let (table, own) = TABLES[rng.usize(..TABLES.len())];
        let own = Vec::from_iter(own.iter().map(|(name, kind)| (format!("t{index}.{name}"), *kind)));
        let pairs = own
            .iter()
            .flat_map(|a| columns.iter().filter(|b| a.1 == b.1).map(|b| format!("{} = {}", a.0, b.0)));
        let equation = rng.choice(Vec::from_iter(pairs)).unwrap_or("true".into());
        columns.extend(own);
        let more =
            if rng.usize(..3) == 0 { format!(" AND {}", condition(rng, &columns, 1)) } else { String::new() };
        from += &match index {
            0 => format!("{table} t0"),
            _ => format!(" {} {table} t{index} ON {equation}{more}", ["JOIN", "LEFT JOIN"][rng.usize(..2)]),
        };
    }
    if rng.bool() {
        from += &format!(" WHERE {}", condition(rng, &columns, 2));
    }
    let [a, b] = [(); 2].map(|()| number(rng, &columns));
    let order = ["", " DESC", " NULLS FIRST", " DESC NULLS LAST"][rng.usize(..4)];
    let aggregate = ["count(", "count(DISTINCT ", "sum(", "avg(", "max("][rng.usize(..5)];
    match rng.usize(..5) {
        0 => format!("SELECT {a} AS a, {b} AS b FROM {from}"),
        1 => format!("SELECT {a} AS a, {b} AS b FROM {from} ORDER BY 1{order}, 2 LIMIT 7 OFFSET 1"),
        2 => format!("SELECT DISTINCT {a} AS a, {b} AS b FROM {from} ORDER BY 2{order}, 1"),
        3 => format!("SELECT count(*) AS a, {aggregate}{b}) AS b FROM {from}"),
        _ => format!(
            "SELECT {a} AS a, {aggregate}{b}) AS b, count(*) FROM {from} GROUP BY 1 ORDER BY 2{order}, 1"
        ),
    }
}

fn number(rng: &mut Rng, columns: &[(String, char)]) -> String {
    let [a, b] = [(); 2].map(|()| &columns[rng.usize(..columns.len())].0);
    match rng.usize(..10) {
        0 => format!("{a} + {b}"),
        1 => format!("coalesce({a}, {b})"),
        2 => format!("CASE WHEN {} THEN {a} ELSE {b} END", condition(rng, columns, 0)),
        _ => a.clone(),
    }
}

fn condition(rng: &mut Rng, columns: &[(String, char)], depth: u8) -> String {
    let (value, constant, sign) =
        (number(rng, columns), rng.u8(1..5), ["=", "<>", "<", ">="][rng.usize(..4)]);
    let test = match rng.usize(..if depth == 0 { 4 } else { 8 }) {
        0 => format!("{value} {sign} {constant}"),
        1 => format!("{value} {sign} {}", number(rng, columns)),
        2 => format!("{value} IN ({constant}, {})", ["1", "30", "NULL"][rng.usize(..3)]),
        3 => format!("{value} IS NULL"),
        kind => [(); 2].map(|()| condition(rng, columns, depth - 1)).join([" AND ", " OR "][kind % 2]),
    };
    format!("{}({test})", ["", "", "NOT "][rng.usize(..3)])
}

#[test]
fn the_guides_examples_are_what_is_printed() {
    let (blogs, guide) = (world(BLOGS), read_file("docs/gremlin.md"));
    let block = |language: &str, index: usize| {
        guide.split(&format!("```{language}\n")).nth(index).unwrap().split("```").next().unwrap().to_owned()
    };
    for (index, model) in [(1, "natural"), (2, "unified")] {
        assert_eq!(translate(&blogs, model, &block("sql", 1)).succeeds(), block("groovy", index));
    }
}

#[test]
fn what_gremlin_cannot_say_exactly_is_refused() {
    let blogs = world(BLOGS);
    let doubling = format!("SELECT {}active{} FROM \"user\"", "(".repeat(16), " = active)".repeat(16));
    for (query, construct) in [
        ("SELECT rank() OVER (ORDER BY n) FROM note", "a window function"),
        ("SELECT n FROM note UNION ALL SELECT id FROM city", "a union"),
        ("SELECT sum(share) FROM note", "sum of real"),
        ("SELECT DISTINCT span FROM note", "interval"),
        ("SELECT n,\n  length(\"it's $x\") FROM note", "line 2, column "),
        ("SELECT bid FROM blog WHERE opened < '12020-01-01'", "more than four digits"),
        ("SELECT bid FROM blog WHERE score = 'NaN'", "NaN"),
        (&doubling, "so large an expression"),
    ] {
        let output = translate(&blogs, "natural", query);
        assert_eq!(output.stdout, "", "{query}");
        output.fails(1, &["cannot translate", construct]);
    }
}
