//! What every engine is given, and what it offers.

use std::path::PathBuf;

use tokio::runtime::Handle;

use crate::config::{Environment, Settings};
use crate::error::Result;
use crate::item::{Datum, Item, Items, Mode, Tally};

/// What an id is called where nothing else names it.
pub const ID: &str = "_id";

pub struct Context<'a> {
    pub runtime: &'a Handle,
    pub settings: &'a Settings,
    pub environment: &'a Environment,
}

/// It shows as where it is, without a password.
pub trait Store: std::fmt::Display {
    /// Fails as `read` would at its start, unless an earlier step could yet mend that, as by making the file.
    fn check_input(&self) -> Result<()>;

    /// Fails if it cannot or must not be written. `has_ids` says whether the script sets `OUT._id`.
    fn check_output(&self, has_ids: bool) -> Result<()>;

    /// Tells an input which attributes the script reads by name.
    fn expect_attributes(&mut self, _names: Vec<String>) {}

    fn read(&self, take: &mut dyn FnMut(Item) -> Result<()>) -> Result<()>;

    /// An item whose id the store has is merged into that one. A file is replaced as a whole.
    fn write(&self, items: &dyn Items, mode: Mode) -> Result<Tally>;

    /// Whether it is to get each [`Datum::Native`] and [`Datum::Patch`] as it is, and not simplified.
    fn takes_detail(&self) -> bool {
        false
    }

    /// Whether a write leaves nothing of what was there, as with a file.
    fn is_replaced_whole(&self) -> bool {
        false
    }

    /// The same for two paths to one file.
    fn file(&self) -> Option<PathBuf> {
        None
    }
}

/// With the attribute `name` as its id.
pub fn identified(attributes: Vec<(String, Datum)>, name: &str) -> Item {
    let id = attributes.iter().find(|(it, datum)| it == name && !datum.is_null()).map(|it| it.1.clone());
    Item { id, attributes }
}

/// Its id and its other attributes, for a store that keeps the id under `name`.
pub fn taken_apart(Item { id, mut attributes }: Item, name: &str) -> (Option<Datum>, Vec<(String, Datum)>) {
    let named = attributes.iter().position(|it| it.0 == name).map(|index| attributes.remove(index).1);
    if id.is_some() {
        // The input's own, which came along with all its attributes.
        attributes.retain(|it| it.0 != ID);
    }
    (id.or(named).filter(|id| !id.is_null()), attributes)
}
