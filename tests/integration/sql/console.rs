//! The console: whom it answers, its limits, and its tab in a real browser.

use serde_json::{Value, json};

use crate::support::samples::{LIBRARY, ONE_TABLE};
use crate::support::{Browser, Daemon, World, assert_has, run, until};

pub const TOKEN: &str = "a-token-for-the-tests";

pub fn serving(world: &mut World) -> Daemon {
    world.set("WALGRAPH_CONSOLE_ENABLED", true);
    world.set("WALGRAPH_CONSOLE_TOKEN", TOKEN);
    world.follow()
}

fn post(address: &str, headers: &[(&str, &str)], body: &[u8]) -> (u16, Value) {
    post_to(&format!("{address}/console/query"), headers, body)
}

pub fn post_to(route: &str, headers: &[(&str, &str)], body: &[u8]) -> (u16, Value) {
    let request = ureq::post(format!("http://{route}"));
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let mut response = request.config().proxy(None).http_status_as_error(false).build().send(body).unwrap();
    (response.status().as_u16(), serde_json::from_reader(response.body_mut().as_reader()).unwrap_or_default())
}

fn ask(address: &str, sql: &str) -> (u16, Value) {
    post(address, &[("authorization", &format!("Bearer {TOKEN}"))], sql.as_bytes())
}

pub fn submit(browser: &Browser, sql: &str) {
    browser.evaluate("document.querySelector('#sql').value = ''");
    browser.type_into("#sql", sql);
    browser.click("#ask");
}

pub fn is_shown(browser: &Browser, selector: &str) -> bool {
    browser.evaluate(&format!("document.querySelector('{selector}').checkVisibility()")) == true
}

#[test]
fn it_is_off_by_default_and_stays_on_loopback() {
    let world = World::new(ONE_TABLE);
    world.run(&["run", "--console", "--listen", "0.0.0.0:0"]).fails(2, &["not a loopback address"]);
    run(world.command(&["run", "--console"]).env("WALGRAPH_CONSOLE_TOKEN", "short"))
        .fails(2, &["16 or more"]);
    let daemon = world.follow();
    assert_eq!((ask(&daemon.address(), "SELECT 1").0, daemon.get("/page/console.js").0), (404, 404));
    let browser = Browser::showing(&daemon);
    browser.await_text("#phase", &["following"]);
    assert!(!is_shown(&browser, "#to-console") && !is_shown(&browser, "#sql"));
}

#[test]
fn it_answers_only_its_own_page_with_the_token() {
    let mut world = World::new(ONE_TABLE);
    let daemon = serving(&mut world);
    let (address, bearer) = (daemon.address(), format!("Bearer {TOKEN}"));
    let (token, own) = (("authorization", bearer.as_str()), format!("http://{address}"));
    for (headers, expected) in [
        (&[token][..], 200),
        (&[token, ("origin", &own)], 200),
        (&[token, ("host", "localhost:1234"), ("origin", "http://localhost:1234")], 200),
        (&[token, ("host", "[::1]:1234")], 200),
        (&[("origin", &own)], 401),
        (&[("authorization", "Bearer ")], 401),
        (&[("authorization", &bearer[..bearer.len() - 1])], 401),
        (&[token, ("origin", "http://other.example")], 403),
        (&[token, ("origin", "http://127.0.0.1:1")], 403),
        (&[token, ("origin", "null")], 403),
        (&[token, ("host", "other.example"), ("origin", "http://other.example")], 403),
        (&[token, ("host", "localhost.other.example")], 403),
    ] {
        let (status, body) = post(&address, headers, b"SELECT v FROM t");
        assert_eq!(
            (status, body.to_string().contains("\"two\"")),
            (expected, expected == 200),
            "{headers:?}"
        );
    }
    assert_eq!(post(&address, &[token], &[b' '; (256 << 10) + 1]).0, 413);
    assert_eq!(post(&address, &[token], b"SELECT '\xe9'").0, 400);
    assert!(!daemon.log().contains(TOKEN) && !daemon.get("/page/live.json").1.contains(TOKEN));
}

#[test]
fn it_changes_nothing_and_claims_nothing_of_rows_that_it_did_not_read() {
    let mut world = World::new(&format!("{ONE_TABLE} CREATE SEQUENCE s"));
    world.set("WALGRAPH_CONSOLE_ROWS", 1);
    let daemon = serving(&mut world);
    let ask = |sql| ask(&daemon.address(), sql).1;
    let change = ask("DELETE FROM t");
    assert_has(change["cypher"].as_str().unwrap(), &["DELETE"]);
    assert_eq!(change["answers"], json!(null));
    for sql in [
        "SELECT 1; DELETE FROM t",
        "WITH gone AS (DELETE FROM t RETURNING id) SELECT * FROM gone",
        "SELECT * INTO other FROM t",
        "SELECT nextval('s')",
        "DROP TABLE t",
    ] {
        assert!(ask(sql)["error"].is_object(), "{sql}");
    }
    assert_eq!(world.sql("SELECT (count(*), to_regclass('other'), nextval('s')) FROM t"), "(2,,1)");
    world.settle();

    assert_eq!(ask("SELECT v FROM t WHERE id = 1")["answers"]["agree"], true);
    let answers = ask("SELECT v FROM t ORDER BY id")["answers"].take();
    assert_eq!(answers["agree"], json!(null));
    for side in ["source", "graph"] {
        assert_eq!((&answers[side]["rows"], &answers[side]["is_cut"]), (&json!([["one"]]), &json!(true)));
    }
}

#[test]
fn both_servers_stop_at_the_time_limit_and_queries_take_turns() {
    let mut world = World::new(&format!("{ONE_TABLE} INSERT INTO t SELECT generate_series(3, 1000)"));
    world.set("WALGRAPH_CONSOLE_SECONDS", 5);
    let daemon = serving(&mut world);
    let address = daemon.address();
    let is_running = || {
        let found =
            "SHOW TRANSACTIONS YIELD currentQuery AS it WHERE it CONTAINS '~T' AND it CONTAINS 'endless'
                     AND NOT it STARTS WITH 'SHOW' RETURN count(*)";
        world.ask(found) != "0"
    };
    let endless = "SELECT max(a.id + b.id + c.id + d.id) AS endless FROM t a, t b, t c, t d";
    std::thread::scope(|scope| {
        let first = scope.spawn(|| ask(&address, endless).1);
        until("Neo4j runs the query", is_running);
        assert_eq!(ask(&address, "SELECT 1").0, 429);
        assert_has(&first.join().unwrap()["error"].to_string(), &["Neo4j did not finish within 5 s"]);
    });
    until("Neo4j has stopped", || !is_running());

    // Now only PostgreSQL has the rows.
    world.ask("MATCH (n:~T) WHERE n.id > 1 DELETE n");
    assert_has(&ask(&address, endless).1["error"].to_string(), &["PostgreSQL", "statement timeout"]);
    assert_eq!(ask(&address, "SELECT 1").1["answers"]["agree"], true);
}

#[test]
fn the_tab_shows_the_cypher_both_answers_and_the_matches_as_text() {
    let markup = "<img src=x onerror=alert(1)>";
    let world = World::new(&format!("{LIBRARY} UPDATE book SET title = '{markup}' WHERE id = 3"));
    let daemon = world.start(&["--console"]);
    world.wait();
    let log = daemon.log();
    let token = log.split("#token=").nth(1).unwrap().lines().next().unwrap();
    assert_eq!((token.len(), log.matches(token).count()), (32, 1));

    let browser = Browser::showing(&daemon);
    until("the tab is there", || is_shown(&browser, "#to-console"));
    browser.click("#to-console");
    until("the tab is open", || is_shown(&browser, "#sql"));
    submit(&browser, "SELECT 1");
    browser.await_text("#problem", &["the token is missing or wrong"]);
    assert!(is_shown(&browser, "#token") && !is_shown(&browser, "#figures"));
    browser.console();

    browser.evaluate(&format!("location.hash = '#token={token}'"));
    until("the token has left the address", || browser.evaluate("location.hash") == "#console");
    let query = format!(
        "SELECT a.name, b.title AS \"{markup}\", a.mentor_id, bt.tag\nFROM author a JOIN book b ON b.author_id = a.id\n\
         LEFT JOIN book_tag bt ON bt.book_id = b.id"
    );
    submit(&browser, &query);
    browser.await_text("#verdict", &["The answers agree."]);
    assert_has(&browser.text("#cypher"), &["MATCH", "AUTHOR"]);
    for side in ["#source-answer", "#graph-answer"] {
        assert_has(&browser.text(side), &["4 rows in", "second", markup]);
    }
    assert_has(&browser.text("#matches text"), &["Author: first", "Book: <img", "AUTHOR"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('img, body script').length"), 0);
    for scheme in ["light", "dark"] {
        browser.prefer(scheme);
        browser.photograph(&format!("console-{scheme}"));
    }
    browser.resize(390, 800);
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true);
    browser.resize(1280, 1000);

    world.ask("MATCH (n:~Author {id: 2}) SET n.name = 'tampered'");
    browser.click("#ask");
    browser.await_text("#verdict", &["The answers differ."]);
    assert_has(&browser.text("#graph-answer .unmatched"), &["tampered"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('#answers.bad tr.unmatched').length"), 2);
    browser.photograph("console-differing");

    submit(&browser, "SELECT id,\n pg_backend_pid() FROM book");
    browser.await_text("#problem", &["line 2, column 2", "cannot translate"]);
    assert_eq!(browser.evaluate("document.querySelector('#sql').selectionStart"), 12);
    assert!(!is_shown(&browser, "#cypher") && browser.text("#answers").is_empty());
    browser.photograph("console-refusal");

    world.change(
        "INSERT INTO book SELECT i, 'more', 1 FROM generate_series(4, 200) i; UPDATE author SET name = 'any'",
    );
    submit(&browser, "SELECT count(*) FROM book JOIN author a ON a.id = author_id");
    browser.await_text("#matches-caption", &["The first"]);
    assert_eq!(browser.evaluate("document.querySelectorAll('#matches .node').length"), 40);
    assert_eq!(browser.console(), json!([]));
    browser.click("#to-overview");
    until("the status is back", || is_shown(&browser, "#figures"));
}
