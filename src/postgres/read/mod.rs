//! Reads rows from tables: whole from a snapshot, in chunks, by key, or as a sample.

pub mod chunk;
mod copy;
mod copy_format;
mod expressions;
pub mod filtered_parents;
mod key_range;
mod lookup;
mod oversize;
mod reader;
pub mod sample;
mod selection;
pub mod snapshot;
mod unified;
