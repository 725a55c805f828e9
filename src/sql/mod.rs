//! From SQL to Cypher or Gremlin with the same answer, or else a refusal.
//!
//! A small compiler: `parse`, `bind` against the `catalog` into the relational `form`, `simplify`, and one writer
//! for each language. Both writers find their joins with `pattern`. `answer` holds the result against PostgreSQL's.

mod answer;
mod bind;
mod catalog;
mod caveats;
mod console;
mod cypher;
mod databases;
mod form;
mod gremlin;
mod parse;
mod pattern;
mod refusal;
mod servers;
mod simplify;
#[cfg(test)]
mod tests;
mod translate;
mod types;

pub use answer::{Agreement, Comparison, Row};
pub use console::report;
pub use databases::Databases;
pub use translate::{Language, Output, Translation, translate};
