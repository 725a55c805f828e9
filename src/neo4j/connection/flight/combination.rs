//! One statement that stands for the statements of many small flights.
//!
//! Neo4j spends more on the messages of a small statement than on its rows. A *combination* has the statements that
//! recent flights had most often, each in a subquery, and a flight leaves the lists of those empty that it lacks.
//! One for each mix of statements would be planned again and again.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use crate::neo4j::connection::client::ITEMS;
use crate::plan::PartId;

/// The time to plan a statement grows faster than its length.
const MOST_STEPS: usize = 16;

/// The sections of a flight, in their order. Rows that are no nodes are deleted first, and children before parents.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Section {
    #[default]
    Bookkeeping,
    EarlyDeletes {
        of_nodes: bool,
        part: Reverse<PartId>,
    },
    Puts(PartId),
    LateDeletes {
        of_nodes: bool,
        part: Reverse<PartId>,
    },
    Assertions(PartId),
    /// For the label of shared values that has this place in the plan.
    UnusedValues(usize),
}

/// A statement of a flight, without its parameters.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Step {
    /// The statement's section, and its number in there. Statements without rows count, although they are not sent.
    pub rank: (Section, usize),
    /// If the statement returns anything, its text ends with the column's name, `result`.
    pub text: String,
    /// Its only parameter is a list of items, and it does nothing if that is empty.
    pub is_optional: bool,
}

/// How many flights had each sequence of steps.
#[derive(Default)]
pub struct Sample(HashMap<Vec<Step>, usize>);

impl Sample {
    pub fn add(&mut self, steps: Vec<Step>) {
        *self.0.entry(steps).or_default() += 1;
    }

    pub fn flights(&self) -> usize {
        self.count(|_| true)
    }

    /// How many of the flights could have been sent as `combination`.
    pub fn covered_by(&self, combination: &Combination) -> usize {
        self.count(|steps| combination.places(steps.iter()).is_some())
    }

    fn count(&self, holds: impl Fn(&[Step]) -> bool) -> usize {
        self.0.iter().filter(|(steps, _)| holds(steps)).map(|(_, flights)| flights).sum()
    }

    /// The most frequent steps. One that is not optional counts only if most flights have it.
    fn frequent_steps(&self) -> Vec<&Step> {
        let mut counts = BTreeMap::<&Step, usize>::new();
        for (steps, flights) in &self.0 {
            steps.iter().for_each(|step| *counts.entry(step).or_default() += flights);
        }
        counts.retain(|step, count| step.is_optional || 2 * *count > self.flights());
        let mut steps = Vec::from_iter(counts.keys().copied());
        steps.sort_by_key(|step| Reverse(counts[step]));
        steps.truncate(MOST_STEPS);
        steps
    }
}

#[derive(Default)]
pub struct Combination {
    steps: Vec<Step>,
    text: String,
}

impl Combination {
    pub fn of(sample: &Sample) -> Self {
        let mut steps = Vec::from_iter(sample.frequent_steps().into_iter().cloned());
        steps.sort();
        Self { text: text_of(&steps), steps }
    }

    /// The statement. Each step's parameters are in the map that [`Self::parameter`] names, and the result is the list
    /// of the steps' results.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    pub fn parameter(place: usize) -> String {
        format!("p{place}")
    }

    /// The place of each of a flight's steps, if the combination does just what that flight does.
    pub fn places<'s>(&self, flight: impl Iterator<Item = &'s Step>) -> Option<Vec<usize>> {
        let (mut flight, mut places) = (flight.peekable(), Vec::new());
        for (place, step) in self.steps.iter().enumerate() {
            match flight.next_if_eq(&step) {
                Some(_) => places.push(place),
                None if step.is_optional => {}
                None => return None,
            }
        }
        flight.next().is_none().then_some(places)
    }
}

fn text_of(steps: &[Step]) -> String {
    let (mut text, mut results) = (String::new(), Vec::new());
    for (place, step) in steps.iter().enumerate() {
        // Neo4j sets up every operator of a subquery that it enters, so a step without items is not entered.
        let entry = if step.is_optional { format!("UNWIND {ITEMS}[..1] AS first ") } else { String::new() };
        let own = format!("{entry}CALL () {{ {} }}", step.text);
        let own = with_parameters_in(&Combination::parameter(place), &own);
        if step.text.ends_with(" result") {
            // A subquery that gave no row would end the statement early, and one that gave two would repeat the rest.
            text += &format!("CALL () {{ {own} RETURN head(collect(result)) AS r{place} }}\n");
            results.push(format!("r{place}"));
        } else {
            text += &format!("CALL () {{ {own} }}\n");
            results.push("null".to_owned());
        }
    }
    format!("{text}RETURN [{}] AS result", results.join(", "))
}

/// Turns each `$name` into `$map.name`. What stands between backticks is a user's name, and `$(` begins a dynamic
/// label. Both stay as they are.
pub fn with_parameters_in(map: &str, text: &str) -> String {
    let piece = |(place, piece): (usize, &str)| match place % 2 {
        0 => Vec::from_iter(piece.split("$(").map(|it| it.replace('$', &format!("${map}.")))).join("$("),
        _ => piece.to_owned(),
    };
    Vec::from_iter(text.split('`').enumerate().map(piece)).join("`")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each letter is a step, and a capital is one that is not optional.
    fn steps(letters: &str) -> Vec<Step> {
        let step = |it: char| Step {
            rank: (Section::default(), it as usize),
            text: it.into(),
            is_optional: it.is_lowercase(),
        };
        Vec::from_iter(letters.chars().map(step))
    }

    fn sample(flights: &[(&str, usize)]) -> Sample {
        Sample(flights.iter().map(|&(letters, count)| (steps(letters), count)).collect())
    }

    #[test]
    fn steps_go_by_rank_and_a_rare_one_that_is_not_optional_is_left_out() {
        let sample = sample(&[("Fc", 9), ("Fbc", 3), ("Fab", 2), ("Fca", 1), ("FXa", 1)]);
        let combination = Combination::of(&sample);
        assert_eq!(combination.steps, steps("Fabc"));
        assert_eq!((sample.covered_by(&combination), sample.flights()), (14, 16));
    }

    #[test]
    fn a_flight_fits_if_it_lacks_only_optional_steps() {
        let combination = Combination::of(&sample(&[("FGab", 1)]));
        let places = |letters| combination.places(steps(letters).iter());
        assert_eq!(places("FGb"), Some(vec![0, 1, 3]));
        assert_eq!(["Gab", "Fab", "FGba", "FGaa", "FGc"].map(places), [const { None }; 5]);
    }

    #[test]
    fn the_rarest_steps_are_left_out_of_a_long_one() {
        let combination = Combination::of(&sample(&[("abcdefghijklmnopqrs", 1), ("defghijklmnopqrs", 1)]));
        assert_eq!(combination.steps, steps("defghijklmnopqrs"));
    }

    #[test]
    fn a_name_with_a_dollar_stays_text() {
        let text =
            with_parameters_in("p2", "UNWIND $batch.items AS r CREATE (:`$a``$b` {`$c`: $d}) SET n:$(r)");
        assert_eq!(text, "UNWIND $p2.batch.items AS r CREATE (:`$a``$b` {`$c`: $p2.d}) SET n:$(r)");
    }
}
