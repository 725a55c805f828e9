//! Creates a batch of a table read, and looks for each of its parents only once.
//!
//! Many rows of a batch name the same parent, and Neo4j takes a lock for each search. So the statement first finds the
//! distinct parents of each required reference, and a row then has its parent's place among those.

use super::create::Creation;
use super::cypher::{assertion, cells, parents};
use crate::change::Row;
use crate::neo4j::connection::client::ITEMS;
use crate::neo4j::connection::flight::{Flight, KEYS};
use crate::plan::{PartPlan, Reference};
use crate::value::Value;

/// The parents that the rows of a batch name on one reference.
#[derive(Debug, PartialEq)]
struct NamedParents {
    /// Each is the list of one parent's key values.
    keys: Vec<Value>,
    /// For each row, the place of its parent in `keys`, unless its reference is NULL.
    places: Vec<Option<usize>>,
}

impl NamedParents {
    fn of(part: &PartPlan, reference: &Reference, rows: &[Row]) -> Self {
        let properties = part.properties_named(&reference.properties);
        let mut sorted = Vec::from_iter(rows.iter().enumerate());
        // Sorting by length and text puts equal keys next to each other, and positive integers in the index's order.
        for column in properties.iter().rev().filter_map(|it| it.content.column()) {
            sorted.sort_by_cached_key(|(_, row)| row[column].text().map(|text| (text.len(), text)));
        }
        let (mut keys, mut places) = (Vec::new(), vec![None; rows.len()]);
        for (number, row) in sorted {
            let values = Vec::from_iter(properties.iter().map(|it| part.value(it, row)));
            if !values.contains(&Value::Null) {
                keys.extend(Some(Value::List(values)).filter(|key| keys.last() != Some(key)));
                places[number] = Some(keys.len() - 1);
            }
        }
        Self { keys, places }
    }
}

impl Flight {
    /// Creates rows that the graph lacks, and asserts that their required parents are there. The statement's result is
    /// [`Created`](super::create::Created).
    pub fn load(&mut self, creation: &Creation, rows: &[Row]) {
        let part = creation.part;
        let (keys, places): (Vec<_>, Vec<_>) = creation
            .required()
            .map(|(_, reference)| NamedParents::of(part, reference, rows))
            .map(|named| (Value::List(named.keys), named.places))
            .unzip();
        let items = rows.iter().enumerate().map(|(number, row)| {
            let places =
                places.iter().map(|it| it[number].map_or(Value::Null, |it| Value::Integer(it as i64)));
            Value::List(part.properties.iter().map(|it| part.value(it, row)).chain(places).collect())
        });
        self.push_with_keys(&text(creation), &Value::List(keys), items);
    }
}

/// The Cypher of a load. It binds variables by `UNWIND [value]`, since after `WITH value` the planner would take the value
/// for a node that the statement may create, and would hold all rows back (Eager).
fn text(creation: &Creation) -> String {
    let [mut searches, mut bindings] = [const { String::new() }; 2];
    for (number, (variable, reference)) in creation.required().enumerate() {
        // The assertion holds only if each key has found one parent, in the order of the keys.
        searches += &format!(
            "UNWIND [{KEYS}[{number}]] AS keys{number}
             CALL (keys{number}) {{ UNWIND keys{number} AS r MATCH {}
             WITH collect(p) AS found, collect(r) AS matched WHERE {} = 1 RETURN found AS parents{number} }}\n",
            parents("p", reference, &cells(reference.properties.len())),
            assertion(&format!("matched = keys{number}"))
        );
        let place = creation.part.properties.len() + number;
        bindings += &format!("UNWIND [parents{number}[r[{place}]]] AS {variable}\n");
    }
    format!("{searches}UNWIND {ITEMS} AS r\n{bindings}{}", creation.text())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::change::fixture::{default_plan, part, row};
    use crate::schema::fixture::{INT, schema, table};

    #[test]
    fn each_parent_is_named_once_and_a_key_with_a_null_names_none() {
        let plan = default_plan(&schema([
            table("shelf").column("room", INT).column("place", INT).key(["room", "place"]),
            table("box")
                .column("id", INT)
                .column("room", INT)
                .column("place", INT)
                .key(["id"])
                .references(["room", "place"], "shelf"),
        ]));
        let boxes = &plan[part(&plan, "box")];
        let rows = ["1 10 1", "2 9 2", "3 10 -", "4 9 1", "5 10 1", "6 - -"].map(row);
        let key = |values: [i64; 2]| Value::List(values.map(Value::Integer).into());
        assert_eq!(
            NamedParents::of(boxes, &boxes.shape.links()[0].reference, &rows),
            NamedParents {
                keys: [[9, 1], [9, 2], [10, 1]].map(key).into(),
                places: vec![Some(2), Some(1), None, Some(0), Some(2), None]
            }
        );
    }
}
