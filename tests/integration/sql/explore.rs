//! Exploring in the console: Cypher, finding rows, neighbours, and what the page says while things move.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use super::console::{TOKEN, is_shown, post_to, serving, submit};
use crate::support::{Browser, Daemon, World, assert_has, until};

const TRADE: &str = "
    CREATE TABLE customers (customer_id text PRIMARY KEY, contact_title text, company_name text);
    CREATE TABLE orders (order_id int PRIMARY KEY, customer_id text REFERENCES customers, ship_name text, freight real);
    CREATE TABLE customer_customer_demographics_archive (id int PRIMARY KEY);
    INSERT INTO customers VALUES ('ALFKI', 'Owner', 'Alfreds <b>'), ('BONAP', 'Owner', 'Bon app');
    INSERT INTO orders SELECT i, CASE WHEN i <= 25 THEN 'ALFKI' ELSE 'BONAP' END, 'a ship', 0.1 * i FROM generate_series(1, 30) i";

fn ask(daemon: &Daemon, route: &str, text: &str) -> Value {
    let route = format!("{}/console/{route}", daemon.address());
    assert_eq!(post_to(&route, &[], text.as_bytes()).0, 401);
    post_to(&route, &[("authorization", &format!("Bearer {TOKEN}"))], text.as_bytes()).1
}

#[track_caller]
fn captions(outcome: &Value) -> Vec<&str> {
    let nodes = outcome["picture"]["nodes"].as_array().unwrap_or_else(|| panic!("no picture in {outcome}"));
    let mut captions = Vec::from_iter(nodes.iter().map(|it| it["caption"].as_str().unwrap()));
    captions.sort_unstable();
    captions
}

#[test]
fn cypher_is_answered_and_can_only_read() {
    let mut world = World::new(TRADE);
    let daemon = serving(&mut world);
    let cypher = |text: &str| ask(&daemon, "cypher", &text.replace('~', &world.prefix));
    world.sql("INSERT INTO orders VALUES (99, 'BONAP')");
    let path =
        cypher("MATCH p = (c:~Customers)<--(o {order_id: 99}) RETURN o.order_id AS z, p, c.company_name");
    assert_eq!(captions(&path), ["99", "Bon app"]);
    assert_eq!(path["picture"]["relationships"][0][1], "CUSTOMER");
    let row = &path["answers"]["graph"]["rows"][0];
    assert_eq!((&row[0], &row[2]), (&json!("99"), &json!("Bon app")));
    for (text, cause) in [
        ("MATCH (n:~Orders) SET n.freight = 0", "read access mode"),
        ("MATCH (n:~Orders) CALL (n) { DETACH DELETE n } IN TRANSACTIONS", "read access mode"),
        ("CALL db.createLabel('~Made')", "db.createLabel"),
        ("WITH 1 AS one LOAD CSV FROM 'file:///none.csv' AS line RETURN line", "LOAD CSV"),
    ] {
        assert_has(&cypher(text)["error"].to_string(), &[cause]);
    }
    world.assert_equal();
}

#[test]
fn a_row_is_found_and_its_neighbours_come_in_pages() {
    let mut world = World::new(TRADE);
    let daemon = serving(&mut world);
    let step = |step: Value| ask(&daemon, "step", &step.to_string());
    let orders = format!("{}Orders", world.prefix);
    assert_eq!(captions(&step(json!({"find": {"label": orders, "text": "2"}}))), ["2"]);
    assert_eq!(step(json!({"find": {"text": "A SHIP"}}))["picture"]["is_cut"], true);
    assert!(captions(&step(json!({"find": {"text": "' OR true //"}}))).is_empty());
    let found = step(json!({"find": {"text": "alfreds"}}));
    assert_eq!(captions(&found), ["Alfreds <b>"]);

    let id = &found["picture"]["nodes"][0]["id"];
    let node = step(json!({"node": {"id": id}}))["node"].take();
    assert_eq!(node["properties"][1], json!(["contact_title", "Owner"]));
    assert_eq!(node["neighbours"], json!([{"type": "CUSTOMER", "is_outgoing": false, "count": 25}]));
    let (mut after, mut pages) = (json!(-1), Vec::new());
    while !after.is_null() {
        let page =
            step(json!({"neighbours": {"id": id, "type": "CUSTOMER", "is_outgoing": false, "after": after}}));
        pages.push(page["picture"]["relationships"].as_array().unwrap().len());
        after = page["next"].clone();
    }
    assert_eq!(pages, [10, 10, 5]);
}

#[test]
fn the_picture_has_the_answers_rows_and_the_answers_are_lined_up() {
    let mut world = World::new(TRADE);
    let daemon = serving(&mut world);
    let sql = |text: &str| ask(&daemon, "query", text);
    assert_eq!(
        captions(&sql("SELECT ship_name FROM orders ORDER BY freight DESC LIMIT 3")),
        ["28", "29", "30"]
    );
    let fewest = "SELECT company_name, count(*) FROM orders JOIN customers USING (customer_id) GROUP BY 1 ORDER BY 2 LIMIT 1";
    assert_eq!(captions(&sql(fewest)), ["26", "27", "28", "29", "30", "Bon app"]);

    // PostgreSQL now has these rows last.
    world.sql("UPDATE orders SET freight = 16777216 WHERE order_id = 1");
    world.sql("UPDATE orders SET freight = 0.25 WHERE order_id > 20");
    let answers = sql("SELECT order_id FROM orders")["answers"].take();
    assert_eq!((&answers["source"]["rows"], &answers["agree"]), (&answers["graph"]["rows"], &json!(true)));
    let answers = sql("SELECT sum(freight) AS total FROM orders")["answers"].take();
    assert_ne!(answers["source"]["rows"], answers["graph"]["rows"]);
    assert_has(&answers["tolerances"].to_string(), &["total", "1e-5"]);
}

#[test]
fn answers_are_not_said_to_differ_while_their_rows_are_written() {
    let mut world = World::new(TRADE);
    let daemon = serving(&mut world);
    let (mut writer, is_done) = (world.connect(), AtomicBool::new(false));
    let verdicts = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                writer.batch_execute("UPDATE orders SET freight = freight + 1 WHERE order_id = 1").unwrap();
            }
        });
        let answers =
            || ask(&daemon, "query", "SELECT freight FROM orders WHERE order_id = 1")["answers"].take();
        let verdicts = Vec::from_iter((0..5).map(|_| answers()["verdict"].to_string()));
        is_done.store(true, Ordering::Relaxed);
        verdicts
    });
    assert!(verdicts.iter().all(|it| it.contains("source moved") || it.contains("agree")), "{verdicts:?}");
    assert!(verdicts.iter().any(|it| it.contains("source moved")), "{verdicts:?}");
}

fn console_of(daemon: &Daemon) -> Browser {
    let browser = Browser::showing(daemon);
    until("the tab is there", || is_shown(&browser, "#to-console"));
    browser.evaluate(&format!("location.hash = '#token={TOKEN}'"));
    until("the tab is open", || is_shown(&browser, "#sql"));
    browser
}

/// The controls in view that are too small for a thumb, and whether the page scrolls sideways.
fn unfit_for_a_phone(browser: &Browser) -> Value {
    browser.evaluate(
        "[...document.querySelectorAll('button, a, input, select, #matches .node')]
             .filter((it) => it.checkVisibility() && it.getBoundingClientRect().height < 43.5).map((it) => it.outerHTML)
             .concat([...document.querySelectorAll('html, .notice pre')].filter((it) => it.scrollWidth > it.clientWidth).map((it) => it.tagName))",
    )
}

#[test]
fn the_page_explores_keeps_its_text_and_cancels() {
    let mut world = World::new(TRADE);
    world.set("WALGRAPH_CONSOLE_SECONDS", 600);
    let daemon = serving(&mut world);
    let browser = console_of(&daemon);
    browser.type_into("#find-text", "ALFKI");
    browser.click("#find-row");
    browser.await_text("#node", &["Alfreds <b>", "contact_title", "CUSTOMER 25"]);
    browser.click("#neighbours button");
    browser.await_text("#neighbours, #matches-caption", &["10 of 25", "11 nodes"]);
    browser.photograph("explore");
    browser.resize(390, 800);
    browser.click("#neighbours button");
    browser.await_text("#matches-caption", &["21 nodes"]);
    assert_eq!(unfit_for_a_phone(&browser), json!([]));
    browser.photograph("explore-phone");
    submit(&browser, "SELECT order_id, ship_name, customer_id, freight, md5(ship_name) FROM orders");
    browser.await_text("#problem", &["md5"]);
    assert_eq!(unfit_for_a_phone(&browser), json!([]));
    browser.resize(1280, 1000);

    submit(&browser, "SELECT order_id FROM orders WHERE order_id = 7");
    browser.await_text("#announcement[role=status]", &["The answers agree."]);
    assert_eq!(browser.evaluate("document.activeElement.id"), "ask");
    browser.click("#matches .node");
    browser.await_text("#node", &["Orders: 7", "a ship"]);

    let endless = "SELECT max(a + b + c) AS unending FROM generate_series(1, 9999) a, generate_series(1, 9999) b, generate_series(1, 9999) c";
    let running = "SHOW TRANSACTIONS YIELD currentQuery AS it WHERE it CONTAINS 'unending' AND NOT it STARTS WITH 'SHOW' RETURN count(*)";
    submit(&browser, endless);
    until("Neo4j runs the query", || world.ask(running) != "0");
    assert!(is_shown(&browser, "#work progress"));
    browser.click("#cancel");
    browser.await_text("#announcement", &["Cancelled."]);
    until("Neo4j has stopped", || world.ask(running) == "0");

    browser.evaluate("(window.isOld = true, location.reload())");
    until("the page is back", || {
        browser.evaluate("!window.isOld && document.querySelector('#sql')?.value") == endless
    });
    browser.await_text("#history", &["order_id = 7", "md5"]);
    browser.click("#language option[value=cypher]");
    submit(&browser, "RETURN 6 * 7 AS answer");
    browser.await_text("#graph-answer", &["answer", "42"]);
    assert_eq!(browser.console(), json!([]));
}

#[test]
fn the_page_says_whether_the_graph_is_current_and_holds_the_focus() {
    let mut world = World::new(TRADE);
    let (proxy, url) = world.graph_proxy();
    world.set("WALGRAPH_TIMEOUT_SECONDS", 3600);
    let daemon = world.start(&["--graph", &url, "--console"]);
    let browser = Browser::showing(&daemon);
    browser.await_text("#currency", &["The graph is current."]);
    browser
        .evaluate("(window.chosen = document.querySelector('#tables [data-table$=orders]'), chosen.focus())");
    world.sql("INSERT INTO orders SELECT generate_series(100, 876)");
    browser.await_text("#tables", &["777"]);
    assert_eq!(browser.evaluate("document.activeElement === chosen && chosen.isConnected"), true);

    browser.resize(390, 800);
    assert_eq!(unfit_for_a_phone(&browser), json!([]));
    browser.photograph("status-phone");
    browser.resize(1280, 1000);
    browser.type_into("#search", "CustomerCustomerDemo");
    until("the label's table is found", || {
        browser.evaluate("document.querySelectorAll('#tables [data-table]').length") == 1
    });

    browser.click("#to-console");
    proxy.stall_after(0);
    world.sql("DELETE FROM orders");
    browser.await_text("#currency", &["The graph is not current.", "s behind"]);
    assert!(is_shown(&browser, "#currency") && !browser.text("#figures").contains("in sync"));
    proxy.open();
    browser.await_text("#currency", &["The graph is current."]);
    world.ask("CREATE CONSTRAINT FOR (n:~Customers) REQUIRE n.company_name IS UNIQUE");
    world.sql("INSERT INTO customers VALUES ('TWIN', NULL, 'Bon app')");
    browser.await_text(
        "#currency, #phase.bad",
        &["not current", "public.customers is out of sync", "following"],
    );
}
