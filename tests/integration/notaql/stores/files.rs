//! CSV and JSON.

use super::Folder;
use crate::support::{Output, assert_has, read_file, run};

const PEOPLE: &str = "name,zip,score\nZoë,01234,1.5\n\"Li, \"\"Jo\"\"\",,-7\n";
const ITEMS: &str = r#"{"name":"Zoë","zip":"01234","score":1.5}
{"name":"Li, \"Jo\"","score":-7}
"#;
const UNMARKED: [&str; 2] = ["UTF-16 without a byte-order mark", "encoding <- 'utf-16le'"];

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn read(engine: &str, content: impl AsRef<[u8]>, parameters: &str) -> Output {
    let folder = Folder::new();
    folder.put("file", content);
    folder.show(&format!("{engine}(path <- 'file'{parameters})"))
}

#[test]
fn csv_as_people_save_it_gives_the_same_items() {
    let with = |delimiter| PEOPLE.replace(',', delimiter).replace(&format!("Li{delimiter}"), "Li,");
    for text in [
        PEOPLE.to_owned(),
        format!("\u{feff}{PEOPLE}"),
        PEOPLE.replace('\n', "\r\n"),
        PEOPLE.replace('\n', "\r"),
        PEOPLE.replace('\n', "\n\n,,\n"),
        PEOPLE.replace('\n', ",,\n"),
        with(";"),
        with(";").replace("1.5", "1,5"),
        with("\t"),
        with(", "),
        format!("sep=:\n{}", with(":")),
        format!("Scores of May,,\n\n{PEOPLE}"),
        format!("Scores, May\n{}", with(";")),
    ] {
        assert_eq!(read("csv", &text, "").succeeds(), ITEMS, "{text}");
    }
    for (unit, name) in [(u16::to_le_bytes as fn(_) -> _, "utf-16le"), (u16::to_be_bytes, "utf-16be")] {
        for parameters in ["", ", encoding <- 'utf-16'"] {
            assert_eq!(read("csv", utf16(&format!("\u{feff}{PEOPLE}"), unit), parameters).succeeds(), ITEMS);
            for unmarked in [PEOPLE, "имя\nx\n"] {
                read("csv", utf16(unmarked, unit), parameters).fails(1, &UNMARKED);
            }
        }
        let named = format!(", encoding <- '{name}'");
        assert_eq!(read("csv", utf16(PEOPLE, unit), &named).succeeds(), ITEMS);
        assert_eq!(read("csv", utf16("一\nx\n", unit), &named).succeeds(), "{\"一\":\"x\"}\n");
    }
    let western = Vec::from_iter(PEOPLE.chars().map(|it| it as u8));
    read("csv", &western, "").fails(1, &["file, line 2", "not UTF-8", "encoding <- 'windows-1252'"]);
    assert_eq!(read("csv", &western, ", encoding <- 'windows-1252'").succeeds(), ITEMS);
}

#[test]
fn csv_that_is_unclear_names_the_line_and_what_settles_it() {
    for (text, line, parameter, item) in [
        ("a;b,c\n1;x,y\n", 1, "delimiter <- ';'", r#"{"a":1,"b,c":"x,y"}"#),
        ("a;b\nx;1.234\n", 2, "decimal <- ','", r#"{"a":"x","b":1234}"#),
        ("a,b\nx,\"1,234\"\n", 2, "decimal <- '.'", r#"{"a":"x","b":1234}"#),
        ("a,b\nx,\"19,28\"\n", 2, "text <- 'b'", r#"{"a":"x","b":"19,28"}"#),
        ("Made, today\na,b,c\n1,2,3\n", 2, "skip <- 1", r#"{"a":1,"b":2,"c":3}"#),
        ("a,b,c\n1,2\n", 2, "ragged <- true", r#"{"a":1,"b":2}"#),
        ("77,19\n", 1, "header <- false", r#"{"c1":77,"c2":19}"#),
    ] {
        read("csv", text, "").fails(1, &[&format!("file, line {line}"), parameter]);
        assert_eq!(read("csv", text, &format!(", {parameter}")).succeeds().trim(), item);
    }
    read("csv", "a,b\n1,\"x\n2,y\n", "").fails(1, &["line 2", "never closed"]);
    read("csv", "a,a\n1,2\n", "").fails(1, &["two columns are named `a`"]);
    read("csv", "a,key\n1,2\n", ", id <- 'kye'").fails(1, &["no column `kye`", "`key`"]);
    read("csv", b"PK\x03\x04\x14\0\x06\0", "").fails(1, &["a workbook"]);
}

#[test]
fn csv_that_may_be_meant_otherwise_is_read_with_a_warning() {
    let output = read("csv", "name,score\nAnn,7\nBo,(2)\nTotal,5\n", "");
    assert_has(
        &output.stderr,
        &["`score` has numbers, but text in 1 of its cells, first in line 3", "line 4 looks like a total"],
    );
    assert_has(&output.succeeds(), &[r#"{"name":"Bo","score":"(2)"}"#, r#"{"name":"Total","score":5}"#]);
    assert_has(&read("csv", "", "").stderr, &["file is empty"]);
}

#[test]
fn rows_are_grouped_and_split_into_cells() {
    let folder = Folder::new();
    folder.put("people.csv", "_id,age,city\n1,37,Rome\n2,17,Rome\n3,35,Bern\n4,81,Rome\n5,,Graz\n");
    for (clauses, expected) in [
        (
            "IN-FILTER: IN.age > 17, OUT._r <- IN.city, OUT.numPeople <- COUNT()",
            r#"{"_id":"Bern","numPeople":1} {"_id":"Rome","numPeople":2}"#,
        ),
        ("IN-FILTER: _r = 1, OUT.$(IN.?(name() != 'age').name()) <- IN.@", r#"{"_id":1,"city":"Rome"}"#),
        (
            "IN-FILTER: _r = 5, OUT._r <- IN._c, OUT._c <- IN._r, OUT._v <- IN._v",
            r#"{"_id":"_id","5":5} {"_id":"city","5":"Graz"}"#,
        ),
        (
            "IN-FILTER: age < 36, OUT._id <- 0, OUT.all <- OBJECT(ages <- LIST(IN.age)), OUT.least.age <- MIN(IN.age)",
            r#"{"_id":0,"all":{"ages":[17,35]},"least":{"age":17}}"#,
        ),
        (
            "OUT._id <- 0, OUT.a <- OBJECT(b <- 1, c <- 2), OUT.a.b <- NULL, OUT.d.e <- NULL, OUT.n <- AVG(9000000000000000000) > 0",
            r#"{"_id":0,"a":{"c":2},"n":true}"#,
        ),
    ] {
        let script =
            format!("IN-ENGINE: csv(path <- 'people.csv'), OUT-ENGINE: json(path <- '-'), {clauses}");
        assert_eq!(folder.run(&script).succeeds().trim().replace('\n', " "), expected);
    }
}

#[test]
fn nan_neither_keeps_rounds_going_nor_is_added_up() {
    let folder = Folder::new();
    folder.put("in", r#"{"n":{"$numberDouble":"NaN"}}"#);
    let start = "IN-ENGINE: json(path <- 'in'), OUT-ENGINE: json(path <- 'out'), REPEAT: 5, OUT._id <- 1";
    assert_has(&folder.run(&format!("{start}, OUT.n <- IN.n")).succeeds(), &["0 unchanged\n"]);
    folder.run(&format!("{start}, OUT.n <- SUM(IN.n)")).fails(1, &["cannot compute a number + NaN"]);
}

#[test]
fn an_edge_table_becomes_adjacency_lists() {
    let folder = Folder::new();
    folder.put("edges.csv", "source,target,label\n7,1,friend\n7,2,friend\n1,7,friend\n");
    let script = "IN-ENGINE: csv(path <- 'edges.csv'), OUT-ENGINE: csv(path <- 'lists.csv', header <- false),
                  OUT._id <- IN.source, OUT.$(IN.label) <- LIST(IN.target)";
    folder.run(script).succeeds();
    let mut lines = Vec::from_iter(folder.get("lists.csv").lines().map(str::to_owned));
    lines.sort();
    assert_eq!(lines, ["1,7", "7,1,2"]);
    let items = folder.show("csv(path <- 'lists.csv', header <- false)").succeeds();
    assert_has(&items, &[r#"{"c1":1,"c2":7}"#, r#"{"c1":7,"c2":1,"c3":2}"#]);
}

#[test]
fn written_csv_holds_no_formula() {
    let (folder, items) =
        (Folder::new(), r#"{"a":"=1+1","@b":-2,"c":"x;=2"} {"a":"007","d":[1,2],"c":" y"}"#);
    let output = folder.write(items, "csv(path <- '-')");
    assert_has(&output.stderr, &["formula", "in 2 of the cells"]);
    assert_eq!(output.succeeds(), "a,'@b,c,d\n'=1+1,-2,\"x;=2\",\n007,,\" y\",\"[1,2]\"\n");
    assert_has(&folder.write(items, "csv(path <- '-', guard <- false)").succeeds(), &["\n=1+1,"]);
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let folder = Folder::new();
    folder.put("out.csv", "before");
    let items = r#"{"a":"x"} {"a":"日本"}"#;
    assert_has(&folder.dry_run(&folder.writing(items, "csv(path <- 'out.csv')")).succeeds(), &["2 to make"]);
    folder.write(items, "csv(path <- 'out.csv', encoding <- 'windows-1252')").fails(1, &["has no '日'"]);
    folder
        .write(r#"{"a":"日¥"}"#, "json(path <- 'out.csv', encoding <- 'shift_jis')")
        .fails(1, &["has no '¥'"]);
    assert_eq!(folder.get("out.csv"), "before");
    folder.write(items, "csv(path <- 'out.csv')").succeeds();
    assert_eq!(folder.get("out.csv"), "a\nx\n日本\n");
    assert_eq!(std::fs::read_dir(&folder.home).unwrap().count(), 3);
    folder.write(items, "csv(path <- 'none/out.csv')").fails(2, &["there is no folder none"]);
    std::os::unix::fs::symlink("items.json", folder.home.path().join("link")).unwrap();
    folder.write(items, "json(path <- 'link')").fails(2, &["would replace the input"]);
    let mut command = folder.command(&folder.writing(items, "csv(path <- ENV('TO'))"));
    assert_eq!(run(command.env("TO", "-")).succeeds(), "a\nx\n日本\n");
}

#[test]
fn json_is_lines_or_an_array() {
    let array = format!("[\n{}\n]\n", ITEMS.trim().replace('\n', ",\n"));
    for text in [ITEMS, &array, &format!("\u{feff}{}", ITEMS.replace('\n', "\r\n\r\n"))] {
        assert_eq!(read("json", text, "").succeeds(), ITEMS);
        assert_eq!(read("json", utf16(&format!("\u{feff}{text}"), u16::to_le_bytes), "").succeeds(), ITEMS);
    }
    read("json", utf16(ITEMS, u16::to_le_bytes), "").fails(1, &UNMARKED);
    assert_eq!(Folder::new().write(ITEMS, "json(path <- '-', array <- true)").succeeds(), array);
    for (text, parts) in [
        ("{\"a\":1}\n{\"a\":}\n", ["line 2", "not JSON"]),
        ("[{\"a\":1},\n{\"a\":2}", ["line 2", "the file ends"]),
        ("{\"a\":1}\n\n7\n", ["line 3", "an object"]),
        ("{\"a\":1,\"a\":2}", ["line 1", "`a` twice"]),
        ("{\"a\":{\"$date\":\"soon\"}}", ["line 1", "`$date`"]),
        (&format!("{{\"a\":{}{}}}", "[".repeat(9999), "]".repeat(9999)), ["line 1", "deeper than 100"]),
    ] {
        read("json", text, "").fails(1, &parts);
    }
}

#[test]
fn mongoexport_s_json_gives_plain_values() {
    let relaxed = r#"{"_id":{"$oid":"65a1b2c3d4e5f60718293a4b"},"at":{"$date":"2024-01-02T03:04:05.678Z"},"n":7,
        "price":{"$numberDecimal":"12.50"},"long":[123456789012345678901234567890,1.5]}"#;
    let canonical = r#"{"_id":{"$oid":"65a1b2c3d4e5f60718293a4b"},"at":{"$date":{"$numberLong":"1704164645678"}},
        "n":{"$numberInt":"7"},"price":{"$numberDecimal":"12.50"},
        "long":[{"$numberDecimal":"123456789012345678901234567890"},{"$numberDouble":"1.5"}]}"#;
    let expected = r#"{"_id":"65a1b2c3d4e5f60718293a4b","at":"2024-01-02T03:04:05.678Z","n":7,"price":12.5,"long":["123456789012345678901234567890",1.5]}"#;
    for text in [relaxed, canonical] {
        assert_eq!(Folder::new().write(text, "json(path <- '-')").succeeds().trim(), expected);
    }
}

#[test]
fn a_header_in_another_case_gives_the_same_result_unless_two_columns_could_be_meant() {
    let folder = Folder::new();
    let script = "IN-ENGINE: csv(path <- 'file', id <- 'id', text <- 'zip'), OUT-ENGINE: json(path <- '-'),
                  IN-FILTER: age > 1, OUT._id <- IN._id, OUT.name <- IN.name, OUT.zip <- IN.zip";
    let run = |header: &str| {
        folder.put("file", format!("{header}\n7,Zoë,12345,30,x\n"));
        folder.run(script)
    };
    let clean = run("id,name,zip,age,other").succeeds();
    assert_has(&clean, &["7", "Zoë", "\"12345\""]);
    assert_eq!(run("ID,NAME,Zip,AGE,OTHER").succeeds(), clean);
    assert_eq!(run("id,name,zip,age,ID").succeeds(), clean);
    run("ID,name,zip,age,Id").fails(1, &["`id` could be `ID` or `Id`"]);
}

#[test]
fn the_examples_of_the_manual_give_what_it_says() {
    let (folder, page) = (Folder::new(), read_file("docs/notaql.md"));
    folder.put("people.json", page.split("```").find_map(|block| block.strip_prefix("json")).unwrap());
    let examples =
        Vec::from_iter(page.lines().filter_map(|line| line.strip_prefix("| `")?.split_once("` | `{")));
    assert_eq!(examples.len(), 10);
    for (clauses, outputs) in examples {
        let script =
            format!("IN-ENGINE: json(path <- 'people.json'), OUT-ENGINE: json(path <- '-'), {clauses}");
        assert_eq!(
            folder.run(&script).succeeds(),
            format!("{{{}", outputs.replace("` `", "\n").replace("` |", "\n"))
        );
    }
    let prices = read_file("docs/engines.md").split("```").nth(3).unwrap().trim_start().to_owned();
    assert_eq!(read("csv", prices, "").succeeds(), "{\"item\":\"tea\",\"price\":3.5}\n");
}
