//! Schemas and values that several tests use.

use fastrand::Rng;

pub const ONE_TABLE: &str =
    "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'one'), (2, 'two');";

pub const LIBRARY: &str = "
    CREATE TABLE author (id int PRIMARY KEY, name text, mentor_id int REFERENCES author ON UPDATE CASCADE);
    CREATE TABLE book (id int PRIMARY KEY, title text, author_id int REFERENCES author ON UPDATE CASCADE DEFERRABLE);
    CREATE TABLE tag (name text PRIMARY KEY);
    CREATE TABLE book_tag (
        book_id int REFERENCES book ON UPDATE CASCADE ON DELETE CASCADE,
        tag text REFERENCES tag ON UPDATE CASCADE DEFERRABLE,
        weight int,
        PRIMARY KEY (book_id, tag));
    INSERT INTO author VALUES (1, 'first', NULL), (2, 'second', 1);
    INSERT INTO book VALUES (1, 'a', 1), (2, 'b', 1), (3, 'c', 2);
    INSERT INTO tag VALUES ('old'), ('new');
    INSERT INTO book_tag VALUES (1, 'old', 5), (2, 'old', NULL), (2, 'new', 1);";

/// The mapping guide's example.
pub const FILMS: &str = r#"
    CREATE TABLE studio (id int PRIMARY KEY, code text NOT NULL UNIQUE);
    CREATE TABLE person (id int PRIMARY KEY, full_name text, salary int, active bool);
    CREATE TABLE profile (person_id int PRIMARY KEY REFERENCES person ON DELETE CASCADE ON UPDATE CASCADE, bio text);
    CREATE TABLE movie (id int PRIMARY KEY, title text, studio_code text, director_id int REFERENCES person, details jsonb);
    CREATE TABLE casting (id int PRIMARY KEY, movie_id int REFERENCES movie, person_id int REFERENCES person, role text);
    INSERT INTO studio VALUES (1, 'north');
    INSERT INTO person VALUES (1, 'first', 918273645, true), (2, 'second', 918273645, true), (3, 'third', 918273645, false);
    INSERT INTO profile VALUES (1, 'tall'), (3, 'short');
    INSERT INTO movie VALUES (1, 'a', 'north', 2, '{"release": {"year": 1999}, "genres": ["x", "y"], "budget": 918273645}');
    INSERT INTO casting VALUES (1, 1, 1, 'lead'), (2, 1, 1, 'twin'), (3, 1, 3, 'extra');"#;

/// 32 kB that do not compress, so PostgreSQL stores them out of line.
pub const TOASTED: &str = "(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 1000) i)";

pub const TYPE_DEFINITIONS: &str = "
    CREATE EXTENSION citext;
    CREATE TYPE mood AS ENUM ('sad', 'so so', 'NULL');
    CREATE TYPE pair AS (a int, b text);
    CREATE DOMAIN whole AS numeric(10, 0);
    CREATE DOMAIN wholer AS whole;";

pub const TYPES: &[&str] = &[
    "bool",
    "int2",
    "int4",
    "int8",
    "oid",
    "float4",
    "float8",
    "numeric",
    "numeric(18,0)",
    "numeric(19,0)",
    "numeric(38,10)",
    "money",
    "text",
    "varchar(40)",
    "char(12)",
    "citext",
    "bytea",
    "date",
    "time",
    "timetz",
    "timestamp",
    "timestamptz",
    "interval",
    "point",
    "uuid",
    "json",
    "jsonb",
    "inet",
    "int4range",
    "bit(3)",
    "mood",
    "pair",
    "wholer",
];

/// An SQL expression of one of [`TYPES`] or an array of one, with the corners far likelier than by chance.
pub fn value(rng: &mut Rng, type_name: &str) -> String {
    if rng.u8(..10) == 0 {
        return format!("NULL::{type_name}");
    }
    let Some(element) = type_name.strip_suffix("[]") else {
        return format!("'{}'::{type_name}", literal(rng, type_name).replace('\'', "''"));
    };
    let items: Vec<String> = (0..rng.usize(..4)).map(|_| value(rng, element)).collect();
    let flat = format!("ARRAY[{}]::{type_name}", items.join(", "));
    match rng.u8(..8) {
        0 => format!("ARRAY[{flat}, {flat}]"),
        1 => format!("array_fill({}, ARRAY[2], ARRAY[0])", value(rng, element)),
        _ => flat,
    }
}

fn literal(rng: &mut Rng, type_name: &str) -> String {
    let (corners, usual): (&[&str], String) = match type_name {
        "bool" => (&["t"], "f".into()),
        "int2" => (&["-32768", "32767"], rng.i16(-130..130).to_string()),
        "int4" => (&["-2147483648", "2147483647"], rng.i32(..).to_string()),
        "int8" => (&["-9223372036854775808", "9223372036854775807"], rng.i64(..).to_string()),
        "oid" => (&["4294967295"], rng.u32(..).to_string()),
        "float4" => {
            (&["NaN", "-Infinity", "0.1", "1e-45"], format!("{:e}", f32::from_bits(rng.u32(..0x7F80_0000))))
        }
        "float8" => {
            (&["NaN", "Infinity", "-0", "5e-324"], format!("{:e}", f64::from_bits(rng.u64(..0x7FF0 << 48))))
        }
        "numeric" => (&["NaN", "Infinity", "0.000", "9007199254740993", "1e-30"], decimal(rng, 25, 12)),
        "numeric(18,0)" => (&["NaN", "-999999999999999999"], decimal(rng, 18, 0)),
        "numeric(19,0)" => (&["9999999999999999999", "5"], decimal(rng, 19, 0)),
        "numeric(38,10)" => (&["0.1", "NaN"], decimal(rng, 28, 10)),
        "money" => (&["92233720368547758.07", "-0.01"], decimal(rng, 12, 2)),
        "wholer" => (&["-16"], decimal(rng, 10, 0)),
        "text" | "varchar(40)" | "char(12)" | "citext" => (&["", "NULL", "\\N", " a ", "\\."], text(rng)),
        "bytea" => (&["\\x"], format!("\\x{:08x}", rng.u32(..))),
        "date" => (&["infinity", "-infinity", "4714-11-24 BC", "5874897-12-31", "0001-02-29 BC"], date(rng)),
        "time" => (&["24:00", "00:00", "23:59:59.999999"], clock(rng)),
        "timetz" => (&["24:00+01", "01:02:03-15:59:59"], format!("{}{:+03}:30", clock(rng), rng.i8(-12..13))),
        "timestamp" | "timestamptz" => (
            &[
                "infinity",
                "294276-12-31 23:59:59.999999+00",
                "0044-03-15 12:00:00.5+00 BC",
                "1969-12-31 23:59:59.9+00",
            ],
            format!("{} {}+02", date(rng), clock(rng)),
        ),
        "interval" => (
            &["0", "-1 microsecond", "178000000 years", "1 mon -1 day", "2562047787:00:00"],
            format!("{} mons {} days {} seconds", rng.i8(..), rng.i16(..), decimal(rng, 8, 6)),
        ),
        "point" => (&["(NaN,0)", "(1e300,-0)"], format!("({},{})", rng.f64(), rng.i16(..))),
        "uuid" => (&["00000000000000000000000000000000"], format!("{:032x}", rng.u128(..))),
        "json" | "jsonb" => {
            (&["null", "{\"a\":  1.00}"], serde_json::json!({ text(rng): [text(rng)] }).to_string())
        }
        "inet" => (&["::1"], format!("127.0.0.{}", rng.u8(..))),
        "int4range" => (&["empty", "(,)"], format!("[1,{}]", rng.u8(1..))),
        "bit(3)" => (&["101"], "010".into()),
        "mood" => (&["NULL", "so so"], "sad".into()),
        "pair" => (&["(,)"], format!("({},\"a, b\")", rng.i8(..))),
        other => panic!("no values for {other}"),
    };
    if rng.u8(..3) == 0 { corners[rng.usize(..corners.len())].to_owned() } else { usual }
}

fn decimal(rng: &mut Rng, most_digits: usize, most_decimals: usize) -> String {
    let sign = if rng.bool() { "-" } else { "" };
    let mut digits = |least, most| (0..rng.usize(least..=most)).map(|_| rng.digit(10)).collect::<String>();
    format!("{sign}{}.{}", digits(1, most_digits), digits(0, most_decimals)).trim_end_matches('.').to_owned()
}

fn text(rng: &mut Rng) -> String {
    let alphabet: Vec<char> = "aZ0 ,'\"`\\{}$\t\n\r\u{1}\u{e9}\u{4e2d}\u{1f600}".chars().collect();
    (0..rng.usize(..12)).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
}

fn date(rng: &mut Rng) -> String {
    format!("{:04}-{:02}-{:02}", rng.u16(1..=20_000), rng.u8(1..=12), rng.u8(1..=28))
}

fn clock(rng: &mut Rng) -> String {
    format!("{:02}:{:02}:{:02}.{:06}", rng.u8(..24), rng.u8(..60), rng.u8(..60), rng.u32(..1_000_000))
}
