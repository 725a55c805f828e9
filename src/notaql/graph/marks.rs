//! The marks by which `--replace` knows what its earlier runs made.
//!
//! A vertex or an edge has them as a list of texts in one property. A mark is its maker, a line break, and what was
//! made there: `*` for the vertex or edge itself, `.name` for a property, or `:Name` for a label. A maker is the
//! number of a step, a space, and the script's name. What several makers have marked stays until all have let it go.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::rc::Rc;

use crate::neo4j::script::literal;
use crate::value::Value;

pub const MARKS: &str = "_walgraph_made";
pub const ITSELF: &str = "*";

/// One step of a script that runs with `--replace`.
pub struct Maker {
    pub script: String,
    /// From 1. The number 0 marks a vertex that the script no longer makes, and that something else holds on to.
    pub step: usize,
    /// For the script's last step that writes to a graph: the numbers of all such steps, each with whether it makes edges.
    pub all_steps: Option<Vec<(usize, bool)>>,
    pub vertices: RefCell<Made>,
    pub edges: RefCell<Made>,
}

/// What this run has made or found in place, by Neo4j's numbers.
#[derive(Default)]
pub struct Made {
    things: HashMap<i64, Rc<BTreeSet<String>>>,
    /// Most have the same things, and share them.
    known: HashSet<Rc<BTreeSet<String>>>,
}

impl Maker {
    pub fn new(script: &str, step: usize) -> Self {
        let (vertices, edges) = Default::default();
        Self { script: script.to_owned(), step, all_steps: None, vertices, edges }
    }

    pub fn mark(&self, step: usize, thing: &str) -> String {
        format!("{step} {}\n{thing}", self.script)
    }

    /// The step and the thing, if the mark is this script's.
    pub fn own<'m>(&self, mark: &'m str) -> Option<(usize, &'m str)> {
        let (maker, thing) = mark.split_once('\n')?;
        let (step, script) = maker.split_once(' ')?;
        Some((step.parse().ok()?, thing)).filter(|_| script == self.script)
    }

    /// Cypher for the list of this step's marks for the `things`.
    pub fn marks_for(&self, things: &str) -> String {
        format!("[thing IN {things} | {} + thing]", literal(&Value::String(self.mark(self.step, ""))))
    }

    /// Cypher that marks those of the `things` on the `entity` which are `new`, or which some script has made. What is
    /// there without a mark is someone else's. It must come before the things are written.
    pub fn claiming(&self, entity: &str, things: &str, new: &str) -> String {
        let (marks, present) = (format!("{entity}.{MARKS}"), format!("coalesce({entity}.{MARKS}, [])"));
        let claimed =
            self.marks_for(&format!("[it IN {things} WHERE it IN {new} OR {}]", is_marked(entity, "it")));
        format!(
            "WITH *, [mark IN {claimed} WHERE NOT mark IN {present}] AS marks\n\
             FOREACH (mark IN marks | SET {marks} = [it IN {present} WHERE it <> mark] + mark)\n"
        )
    }
}

/// Cypher for whether any maker has marked the `thing` on the `entity`.
pub fn is_marked(entity: &str, thing: &str) -> String {
    format!("any(other IN coalesce({entity}.{MARKS}, []) WHERE other ENDS WITH '\\n' + {thing})")
}

/// Cypher for the properties that the row `r` sets, as things.
pub const PROPERTIES: &str = "[k IN coalesce(keys(r.p), []) WHERE r.p[k] IS NOT NULL | '.' + k]";

/// Cypher for those of [`PROPERTIES`] whose value the `entity` does not have yet.
pub fn new_properties(entity: &str) -> String {
    format!("[k IN coalesce(keys(r.p), []) WHERE coalesce({entity}[k] <> r.p[k], true) | '.' + k]")
}

impl Made {
    pub fn add(&mut self, number: i64, things: impl Iterator<Item = String>) {
        let earlier = self.things.get(&number).into_iter().flat_map(|it| it.iter().cloned());
        let all = Rc::new(BTreeSet::from_iter(things.chain(earlier)));
        let shared = self.known.get(&all).cloned().unwrap_or(all);
        self.known.insert(shared.clone());
        self.things.insert(number, shared);
    }

    pub fn has(&self, number: i64, thing: &str) -> bool {
        self.things.get(&number).is_some_and(|it| it.contains(thing))
    }
}
