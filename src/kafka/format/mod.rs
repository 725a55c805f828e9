//! The records that capture writes. `docs/kafka-format.md` states them for users.

pub mod message;
pub mod pieces;
pub mod state;
pub mod write_set;
