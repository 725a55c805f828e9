//! Reads rows from tables: whole from a snapshot, by key, or as a sample.

mod copy;
mod filter;
mod lookup;
mod oversize;
mod reader;
pub mod sample;
mod selection;
pub mod snapshot;
mod unified;
