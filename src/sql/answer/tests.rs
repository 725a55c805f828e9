use super::*;
use crate::sql::form::{Digits, Type};
use crate::value::Value::{Float, Integer, List, Null};

const UNORDERED: Option<fn() -> Result<Window>> = None;

fn column(kind: Type) -> Output {
    Output { name: String::new(), alias: String::new(), kind }
}

fn named(name: &str) -> Output {
    column(Type::named(name).unwrap().0)
}

fn agree(column: Output, source: &str, graph: Value) -> bool {
    let columns = [column];
    let (source, graph) =
        (read::source_row(&columns, &[Some(source)]), read::graph_row(&columns, vec![graph]));
    judge(&columns, [&[source], &[graph]], UNORDERED).unwrap().holds()
}

fn text(text: &str) -> Value {
    Value::String(text.to_owned())
}

fn letters(word: &str) -> Vec<Row> {
    word.chars().map(|letter| vec![text(&letter.to_string())]).collect()
}

/// Each letter is a row, and each word of `ranked` a run of ties.
fn ranked_up_to(
    most: usize,
    ranked: &str,
    (offset, limit): (u64, Option<u64>),
    answers: [&str; 2],
) -> Agreement {
    let mut window = Window::new(offset, limit, most);
    let runs = ranked.split(' ').zip(0..);
    runs.flat_map(|(run, key)| letters(run).into_iter().map(move |row| (row, vec![Integer(key)])))
        .all(|(row, keys)| window.take(row, keys));
    judge(&[named("text")], [&letters(answers[0]), &letters(answers[1])], Some(|| Ok(window))).unwrap()
}

fn ranked(runs: &str, window: (u64, Option<u64>), answers: [&str; 2]) -> Agreement {
    ranked_up_to(usize::MAX, runs, window, answers)
}

#[test]
fn duplicates_count_and_order_does_not() {
    let judged = |a, b| judge(&[named("text")], [&letters(a), &letters(b)], UNORDERED).unwrap();
    assert_eq!(judged("aab", "aba"), Agreement::Same);
    assert_eq!(judged("aab", "abb"), Agreement::OtherRows { source: vec![1], graph: vec![2] });
    assert_eq!(judged("", "a"), Agreement::OtherRows { source: vec![], graph: vec![0] });
}

#[test]
fn only_floats_have_a_tolerance() {
    for (kind, source, graph, expected) in [
        ("float8", "0.3", Float(0.1 + 0.2), true),
        ("float8", "1", Float(1.000_000_01), false),
        ("float8", "NaN", Float(f64::NAN), true),
        ("float8", "Infinity", Float(f64::MAX), false),
        ("float8", "0", Null, false),
        ("real", "1", Float(1.000_001), true),
        ("real", "1", Float(1.000_1), false),
        ("bigint", "9007199254740993", Integer(9_007_199_254_740_992), false),
        ("bigint", "3", Float(3.0), true),
        ("bigint", "3", text("3"), false),
        ("numeric", "2.0000000000000000", Integer(2), true),
        ("numeric(20,2)", "12345678901.23", Float(12_345_678_901.230_001), true),
        ("numeric(20,2)", "12345678901.23", Float(12_345_678_901.24), false),
        ("numeric(20,2)", "1.23", Float(1.234), false),
        ("numeric(30)", "100000000000000000000", Float(1e20), true),
        ("numeric(30)", "100000000000000000001", Float(1e20), false),
        ("text", "Null", Null, false),
        ("text", "a ", text("a"), false),
        ("char(3)", "a  ", text("a"), true),
        ("float8[]", "{0.3,NULL}", List(vec![Float(0.1 + 0.2), Null]), true),
        ("int[]", "{1,NULL}", text("{1,NULL}"), true),
        ("int[]", "{1,2}", List(vec![Integer(2), Integer(1)]), false),
        ("text[]", "{\"NULL\"}", List(vec![Null]), false),
        (
            "timestamptz",
            "1970-01-01 05:30:00+05:30",
            Value::DateTime(crate::value::Instant { seconds: 0, nanos: 0 }),
            true,
        ),
        ("interval", "1 mon", crate::value::ValueType::Interval.decode(b"30 days"), false),
    ] {
        assert_eq!(agree(named(kind), source, graph.clone()), expected, "{kind}: {source} and {graph:?}");
    }
}

#[test]
fn a_last_digit_does_not_scramble_the_next_column() {
    let rows = |a, b| [vec![Float(a), text("a")], vec![Float(b), text("b")]];
    let answers = [&rows(0.3, 0.1 + 0.2)[..], &rows(0.1 + 0.2, 0.3)];
    assert_eq!(judge(&[named("float8"), named("text")], answers, UNORDERED).unwrap(), Agreement::Same);
}

#[test]
fn close_neighbours_do_not_add_up_to_a_wide_class() {
    let steps = |range: std::ops::Range<i32>, noise: f64| {
        Vec::from_iter(range.map(|step| vec![Float(1.0 + f64::from(step) * 5e-10 + noise)]))
    };
    let holds = |a: Vec<Row>, b: Vec<Row>| judge(&[named("float8")], [&a, &b], UNORDERED).unwrap().holds();
    assert!(holds(steps(0..100, 0.0), steps(0..100, 1e-12)));
    assert!(!holds(steps(0..100, 0.0), steps(10..110, 0.0)));
}

#[test]
fn order_counts_except_among_ties() {
    assert_eq!(ranked("a bc d", (0, None), ["abcd", "abcd"]), Agreement::Same);
    assert_eq!(ranked("a bc d", (0, None), ["acbd", "abcd"]), Agreement::UpToTies);
    assert_eq!(ranked("a bc d", (0, None), ["bacd", "abcd"]), Agreement::OtherOrder { first: 0 });
    assert_eq!(ranked("a bc d", (0, None), ["abcd", "abdc"]), Agreement::OtherOrder { first: 2 });
}

#[test]
fn both_answers_must_be_a_possible_window() {
    let holds = |answers| ranked("z abc d efg h", (3, Some(4)), answers).holds();
    assert!(holds(["adge", "cdef"]));
    for impossible in ["zdef", "adeh", "adee", "abde", "daef", "ade", "adefg", "xdef"] {
        assert!(!holds([impossible, "cdef"]) && !holds(["cdef", impossible]), "{impossible}");
    }
    assert!(!holds(["ade", "cde"]));
    assert!(ranked("abc", (2, Some(5)), ["a", "c"]).holds());
    assert!(!ranked("abc", (7, None), ["a", "c"]).holds());
    assert!(!ranked("abc", (0, Some(0)), ["a", "c"]).holds());
}

#[test]
fn ties_that_were_not_all_read_prove_no_difference() {
    assert_eq!(ranked_up_to(2, "abcdef", (0, Some(1)), ["b", "a"]), Agreement::UpToTies);
    assert_eq!(ranked_up_to(2, "abcdef", (0, Some(1)), ["f", "a"]), Agreement::Unknown);
    assert_eq!(ranked_up_to(2, "abcdef", (2, None), ["b", "a"]), Agreement::Unknown);
}

#[test]
fn values_print_as_postgresql_wrote_them() {
    for (kind, texts) in [
        ("numeric(20,2)", &["1.50", "-0.05", "12345678901234.10", "NaN"][..]),
        ("float8", &["0.1", "100000000000000", "1e+15", "0.0001", "1.5e-05", "-Infinity"]),
        ("real", &["0.1", "1e+06"]),
        ("char(3)", &["a  "]),
        ("bool", &["t"]),
        ("date", &["0044-03-15 BC", "infinity"]),
        ("timestamptz", &["2020-01-10 00:00:00.5+00", "0044-03-15 10:00:00+00 BC"]),
        ("interval", &["00:00:00", "1 year 2 mons 1 day 100:00:00.25", "-1 days +02:00:00", "-00:00:00.5"]),
        ("text[]", &["{}", r#"{a,NULL,"NULL","","b c","d\"\\"}"#, "{{a,b},{c,d}}", "[0:1]={a,b}"]),
    ] {
        let columns = [named(kind)];
        for text in texts {
            assert_eq!(
                columns[0].text(&read::source_row(&columns, &[Some(text)])[0]).as_deref(),
                Some(*text)
            );
        }
    }
}

#[test]
fn a_numeric_loses_the_noise_of_its_float() {
    let printed = |digits, value| column(Type::Numeric(digits)).json(&value);
    assert_eq!(printed(Digits::Exactly(2), Integer(3)), "3.00");
    assert_eq!(printed(Digits::Exactly(2), Float(-1e-17)), "0.00");
    assert_eq!(printed(Digits::AtMost(4), Float(0.1 + 0.2)), "0.3");
    assert_eq!(printed(Digits::Computed, Float(0.1 + 0.2)), "0.3");
    assert_eq!(printed(Digits::Stored, Float(f64::NAN)), "\"NaN\"");
    let money = column(Type::Opaque(("money".to_owned(), crate::value::ValueType::Money).into()));
    assert_eq!(money.text(&Float(-1_234_567.5)).unwrap(), "-$1,234,567.50");
    assert_eq!(money.text(&Float(123.0)).unwrap(), "$123.00");
}
