//! Each mistake ends the process with 2, and names its line and its cause.

use super::SHOP;
use crate::support::World;

#[test]
fn a_mistake_names_its_line_and_cause() {
    let mut world = World::new(SHOP);
    let key = "[[mapping.tables.comment.foreign_keys]]\ncolumns = 'target_id'\nreferences = 'account'";
    let value = "[[mapping.tables.account.values]]";
    // The mistake is in the last line.
    let cases = [
        ("compute.x = 'frist_name'", "\"frist_name\" does not exist"),
        ("compute.x = 'id, id'", "several columns"),
        ("compute.x = 'unnest(tags)'", "set-returning"),
        ("compute.x = 'count(*)'", "aggregate"),
        ("compute.x = '1) OR (2'", "syntax error"),
        ("compute.x = '$1::int'", "parameter"),
        ("compute.kind = '1'", "has a column of that name"),
        ("compute.x = 'now()'", "depend on the row alone"),
        ("compute = ['a']", "must be a table of expressions"),
        ("hash = 'emial'", "did you mean `email`?"),
        ("hash = 'id'", "`id` is in the table's key"),
        ("drop = 'email'\nhash = 'email'", "so does `drop`"),
        ("label_from = 'tags'", "is an array"),
        ("drop = 'kind'\nlabel_from = 'kind'", "is dropped"),
        ("points = 'phone'", "geometry, geography or point"),
        ("indexes = ['phon']", "did you mean `phone`?"),
        ("indexes = [[]]", "no column"),
        ("hide = 'phone'\nindexes = 'phone'", "neither dropped nor hidden"),
        ("search = 'id'", "columns of text"),
        ("vectors = 'tags'", "array of numbers"),
        (&format!("{value}\ncolumn = 'phone'\n{value}\ncolumn = 'fone'"), "has no column `fone`"),
        (&format!("{value}\ncolumn = 'phone'\nlabel = 'Device'"), "would both be"),
        (&format!("{value}\ncolumn = 'phone'\nlable = 'A'"), "did you mean `label`?"),
        (&format!("{value}\ncolumn = 'phone'\nlabel = '_WalgraphLease'"), "cannot give the name"),
        (value, "is missing"),
        (&format!("{key}\nwhen = 'target_typ = 1'"), "\"target_typ\" does not exist"),
        (&format!("{key}\nwhen = 'target_id'"), "must be type boolean"),
        (&format!("{key}\nwhen = 'random() > 0.5'"), "depend on the row alone"),
        ("foreign_keys = [{ columns = 'meta', references = 'device' }]", "cannot refer to"),
        (
            "[mapping.tables.visit]\nvalues = [{ column = 'ip', type = 'A', label = 'A' }, { column = 'agent', type = 'A', label = 'A' }]",
            "has no key",
        ),
    ];
    for (setting, cause) in cases {
        let toml = format!("{}[mapping.tables.account]\n{setting}", world.hash_key("Jefe"));
        world.configure(&toml);
        world
            .run(&["run", "--once"])
            .fails(2, &[&format!("line {}: `mapping.tables.", toml.lines().count()), cause]);
    }
    world.configure("\nmapping.tables.account.hash = 'email'");
    world.run(&["plan"]).fails(2, &["line 2", "`hash_key_file`"]);
    world.configure(&world.hash_key(""));
    world.run(&["plan"]).fails(2, &["hash_key_file", "is empty"]);
    world.configure(&world.hash_key("Jefe "));
    world.run(&["plan"]).fails(2, &["hash_key_file", "ends with a space"]);
    world.configure("model = 'unified'\nmapping.tables.account.label_from = 'kind'");
    world.run(&["plan"]).fails(2, &["line 2", "unified"]);
    assert_eq!((world.labels(), world.publications_and_slots()), (String::new(), 0));
}
