//! Compares the graph with the source, and shares nothing with the product: see `oracle.sql`.

use std::collections::{BTreeMap, HashMap, HashSet};

use neo4rs::BoltType;
use postgres::Client;

use super::Graph;

/// Each node and relationship in words, with how often it is there.
type Census = BTreeMap<String, isize>;

pub fn differences(source: &mut Client, graph: &Graph, prefix: &str, name: &str) -> Vec<String> {
    let mut census = Census::new();
    let named_types = count_source(source, &mut census);
    count_graph(graph, prefix, &named_types, &mut census);
    count_waiting(graph, name, &mut census);
    let differing = census.iter().filter(|(_, count)| **count != 0);
    let line = |(what, count): (&String, &isize)| {
        let what: String = what.chars().take(1500).collect();
        format!("{} x{}: {what:?}", if *count > 0 { "missing" } else { "unexpected" }, count.abs())
    };
    differing.take(12).map(line).collect()
}

/// Names are compared without case and punctuation; other tests hold their exact spelling.
fn squash(name: &str) -> String {
    name.to_lowercase().chars().filter(|character| character.is_alphanumeric()).collect()
}

fn properties(mut tokens: Vec<String>) -> String {
    tokens.sort();
    tokens.join(" | ")
}

/// Returns the relationship types whose names it knows: those of one-column foreign keys, each after its
/// label, and those of join tables, after no label.
fn count_source(source: &mut Client, census: &mut Census) -> HashSet<(String, String)> {
    source.batch_execute(include_str!("oracle.sql")).unwrap();
    let mut source =
        source.build_transaction().isolation_level(postgres::IsolationLevel::RepeatableRead).start().unwrap();
    let mut query = |sql: &str| source.query(sql, &[]).unwrap_or_else(|error| panic!("{sql}: {error:?}"));
    let mut add = |what: String| *census.entry(what).or_default() += 1;
    let (mut rows, mut joins, mut named) =
        (HashMap::<String, String>::new(), HashMap::<u32, String>::new(), HashSet::new());
    let mut unjoined = HashSet::new();
    for table in query("SELECT oid, name, is_join, query FROM row_queries") {
        let (name, is_join) = (squash(table.get(1)), table.get(2));
        for row in query(table.get(3)) {
            let tokens = properties(row.get::<_, Vec<Option<String>>>(1).into_iter().flatten().collect());
            let text = if is_join { tokens } else { format!("({name} {tokens})") };
            match is_join {
                true => _ = unjoined.insert(row.get::<_, String>(0)),
                false => add(text.clone()),
            }
            rows.insert(row.get(0), text);
        }
        joins.extend(is_join.then(|| (table.get(0), name)));
    }
    let mut starts: HashMap<u32, HashMap<String, String>> = HashMap::new();
    for reference in query("SELECT child, name, query, table_name FROM reference_queries") {
        let (table, name): (u32, Option<&str>) = (reference.get(0), reference.get(1));
        let pairs =
            query(reference.get(2)).into_iter().map(|row| (row.get::<_, String>(0), row.get::<_, String>(1)));
        let name = joins.get(&table).cloned().or(name.map(squash));
        let owner = if joins.contains_key(&table) { String::new() } else { squash(reference.get(3)) };
        named.extend(name.clone().map(|name| (owner, name)));
        let name = name.unwrap_or_default();
        match (joins.contains_key(&table), starts.get(&table)) {
            (false, _) => pairs
                .for_each(|(child, parent)| add(format!("{}-[{name} ]->{}", rows[&child], rows[&parent]))),
            (true, None) => _ = starts.insert(table, pairs.collect()),
            (true, Some(starts)) => {
                for (row, end) in pairs.filter(|(row, _)| starts.contains_key(row)) {
                    add(format!("{}-[{name} {}]->{}", rows[&starts[&row]], rows[&row], rows[&end]));
                    unjoined.remove(&row);
                }
            }
        }
    }
    unjoined.iter().for_each(|row| add(format!("waiting {}", rows[row])));
    named
}

/// What users add in these tests has `user` in front: `UserLabel`, `USER_TYPE`, `user_property`.
fn count_graph(graph: &Graph, prefix: &str, named_types: &HashSet<(String, String)>, census: &mut Census) {
    let mut remove = |what: String| *census.entry(what).or_default() -= 1;
    let ours = format!("[label IN labels(n) WHERE label STARTS WITH '{prefix}']");
    let mut nodes = HashMap::new();
    for node in
        graph.values(&format!("MATCH (n) WHERE {ours} <> [] RETURN [elementId(n), {ours}, {}]", entries("n")))
    {
        let [id, labels, entries] = items(&node) else { panic!("{node:?}") };
        let labels: String = items(labels).iter().map(|label| squash(&text(label)[prefix.len()..])).collect();
        let described = format!("({labels} {})", stored(entries));
        remove(described.clone());
        nodes.insert(text(id).to_owned(), (labels, described));
    }
    let query = format!(
        "MATCH (n) WHERE {ours} <> [] MATCH (n)-[r]->(m) WHERE NOT type(r) STARTS WITH 'USER_'
         RETURN [elementId(n), type(r), {}, elementId(m)]",
        entries("r")
    );
    for relationship in graph.values(&query) {
        let [start, name, entries, end] = items(&relationship) else { panic!("{relationship:?}") };
        let ((label, start), (_, end)) = (&nodes[text(start)], &nodes[text(end)]);
        let owner = if items(entries).is_empty() { label.clone() } else { String::new() };
        let name = named_types.get(&(owner, squash(text(name)))).map_or("", |(_, name)| name);
        remove(format!("{start}-[{name} {}]->{end}", stored(entries)));
    }
}

/// Join rows that lack an end.
fn count_waiting(graph: &Graph, name: &str, census: &mut Census) {
    let query = format!(
        "MATCH (n) WHERE any(label IN labels(n) WHERE label STARTS WITH '_WalgraphWaiting_{name}_') RETURN {}",
        entries("n")
    );
    for row in graph.values(&query) {
        *census.entry(format!("waiting {}", stored(&row))).or_default() -= 1;
    }
}

fn entries(it: &str) -> String {
    format!(
        "[key IN keys({it}) WHERE NOT key STARTS WITH '_walgraph' AND NOT key STARTS WITH 'user_' | [key, {it}[key]]]"
    )
}

fn stored(entries: &BoltType) -> String {
    let entries: HashMap<&str, &BoltType> =
        items(entries).iter().map(|it| (text(&items(it)[0]), &items(it)[1])).collect();
    let is_twin =
        |name: &str| name.strip_suffix("__exact").is_some_and(|column| entries.contains_key(column));
    let entry = |(name, value): (&&str, &&BoltType)| {
        let token = match (value, entries.get(format!("{name}__exact").as_str())) {
            (BoltType::String(_), Some(whole)) => token(whole),
            (_, Some(exact)) => format!("{}={}", token(value), text(exact)),
            (_, None) => token(value),
        };
        format!("{name}\u{1e}{token}")
    };
    properties(entries.iter().filter(|(name, _)| !is_twin(name)).map(entry).collect())
}

fn token(value: &BoltType) -> String {
    let float =
        |x: f64| if x.is_nan() { "float NaN".to_owned() } else { format!("float {:016x}", x.to_bits()) };
    match value {
        BoltType::Boolean(flag) => format!("boolean {}", flag.value),
        BoltType::Integer(number) => format!("integer {}", number.value),
        BoltType::Float(number) => float(number.value),
        BoltType::String(text) => format!("text {}", text.value),
        BoltType::Bytes(bytes) => format!("bytes {}", hex::encode(&bytes.value)),
        BoltType::List(items) => {
            format!("list {}", items.iter().map(token).collect::<Vec<_>>().join("\u{1f}"))
        }
        BoltType::Point2D(point) if point.sr_id.value == 7203 => {
            format!("point {} {}", float(point.x.value), float(point.y.value))
        }
        // The driver shows the numbers in a temporal value through Debug alone.
        other => {
            let shown = format!("{other:?}");
            let numbers = shown.split(' ').filter(|word| word.parse::<i64>().is_ok());
            shown.split('(').take(1).chain(numbers).collect::<Vec<_>>().join(" ")
        }
    }
}

fn items(value: &BoltType) -> &[BoltType] {
    let BoltType::List(items) = value else { panic!("{value:?} is no list") };
    &items.value
}

fn text(value: &BoltType) -> &str {
    let BoltType::String(text) = value else { panic!("{value:?} is no string") };
    &text.value
}
