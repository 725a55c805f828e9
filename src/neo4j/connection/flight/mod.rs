//! Sends a whole transaction at once, with its commit. Such a *flight* takes one round trip.
//!
//! The driver waits for the answer to each message and hides its sockets, so flights have connections of their own.
//! A flight's statements cannot use each other's results. Where one relies on something that may not hold, it asserts
//! that: it fails on the server, which then ignores the rest of the flight and commits nothing.

mod combination;
mod combiner;
mod packstream;
mod pool;
mod socket;

pub use combination::Section;
pub use pool::FlightPool;

use std::ops::Range;

use self::combination::{Combination, Step, with_parameters_in};
use self::combiner::Combiner;
use self::packstream::Message;
use super::bolt;
use super::client::{ITEMS, OWN_MARK, Statement};
use crate::value::Value;

const RUN: u8 = 0x10;

/// The options of [`Statement::new`], and one against planning anew as the graph grows. Hints fix these statements'
/// plans, so that would only hold the stream up.
const OPTIONS: &str = "CYPHER 5 runtime=slotted replan=skip";

/// How a statement names the keys that come with its items.
pub(in crate::neo4j) const KEYS: &str = "$batch.keys";

/// A larger flight gains nothing from being sent as one statement.
const MOST_COMBINED_BYTES: usize = 256 << 10;

/// The statements of one transaction, as they go over the wire.
#[derive(Default)]
pub struct Flight {
    statements: Vec<Packed>,
    may_combine: bool,
    /// That of the latest statement.
    rank: (Section, usize),
}

struct Packed {
    step: Step,
    run: Message,
    /// Where the map of parameters is in `run`.
    parameters: Range<usize>,
}

impl Flight {
    pub fn len(&self) -> usize {
        self.statements.len()
    }

    /// Lets the flight be sent as a [`Combination`]. Its statements must be as [`Step`] describes them.
    pub fn allow_combining(&mut self) {
        self.may_combine = true;
    }

    pub fn begin_section(&mut self, section: Section) {
        self.rank = (section, 0);
    }

    /// Adds a statement whose parameters are values that a property can have.
    pub(in crate::neo4j) fn push(&mut self, Statement { text, parameters, .. }: Statement) {
        self.rank.1 += 1;
        // The parameters go in one map. Neo4j plans a statement anew for each order of magnitude of a string parameter's
        // length, but does not look into a map.
        let mut run = begin_run(&with_parameters_in("own", &text));
        run.map(1).text("own");
        self.pack(Step { rank: self.rank, text, is_optional: false }, run, |run| {
            run.map(parameters.len());
            for (name, value) in &parameters {
                run.text(name).value(&bolt::read(value).unwrap_or(Value::Null));
            }
        });
    }

    /// Adds a statement that has each item as `r`, unless there is none.
    pub(in crate::neo4j) fn push_unwound(&mut self, text: &str, items: impl ExactSizeIterator<Item = Value>) {
        self.rank.1 += 1;
        if items.len() > 0 {
            let Statement { text, .. } = Statement::new(format!("UNWIND {ITEMS} AS r\n{text}"));
            let run = begin_run(&text);
            self.pack(Step { rank: self.rank, text, is_optional: true }, run, |run| pack_items(run, items));
        }
    }

    /// Adds a statement that has `keys` as [`KEYS`], and `items` as [`ITEMS`].
    pub(in crate::neo4j) fn push_with_keys(
        &mut self,
        text: &str,
        keys: &Value,
        items: impl ExactSizeIterator<Item = Value>,
    ) {
        self.rank.1 += 1;
        let (run, Statement { text, .. }) = (begin_run(text), Statement::new(text));
        self.pack(Step { rank: self.rank, text, is_optional: false }, run, |run| {
            run.map(1).text("batch").map(2).text("keys").value(keys).text("items").values(items);
        });
    }

    /// Adds a step, whose RUN message `run` is packed up to its parameters.
    fn pack(&mut self, step: Step, mut run: Message, pack_parameters: impl FnOnce(&mut Message)) {
        let start = run.bytes().len();
        pack_parameters(&mut run);
        let parameters = start..run.bytes().len();
        run.map(0);
        self.statements.push(Packed { step, run, parameters });
    }

    /// The flight as one RUN, which lacks its last field, and the place of each statement's result in that one's.
    fn combined(&self, combiner: &Combiner) -> Option<(Message, Vec<usize>)> {
        let bytes: usize = self.statements.iter().map(|it| it.parameters.len()).sum();
        if !self.may_combine || bytes > MOST_COMBINED_BYTES {
            return None;
        }
        let steps = || self.statements.iter().map(|it| &it.step);
        combiner.note(steps());
        let combination = combiner.current();
        let places = combination.places(steps())?;
        let parameters = |place| {
            let own = &self.statements[places.binary_search(&place).ok()?];
            Some(&own.run.bytes()[own.parameters.clone()])
        };
        Some((combined_run(&combination, parameters), places))
    }
}

/// The RUN of a combination, without its last field. A step that has no packed `parameters` gets no items.
fn combined_run<'p>(combination: &Combination, parameters: impl Fn(usize) -> Option<&'p [u8]>) -> Message {
    let mut run = begin_run(combination.text());
    run.map(combination.len());
    for place in 0..combination.len() {
        run.text(&Combination::parameter(place));
        match parameters(place) {
            Some(packed) => _ = run.put(packed),
            None => pack_items(&mut run, std::iter::empty()),
        }
    }
    run
}

fn begin_run(text: &str) -> Message {
    let mut run = Message::new(RUN, 3);
    run.text(&format!("{OPTIONS} {OWN_MARK} {text}"));
    run
}

fn pack_items(run: &mut Message, items: impl ExactSizeIterator<Item = Value>) {
    run.map(1).text("batch").map(1).text("items").values(items);
}
