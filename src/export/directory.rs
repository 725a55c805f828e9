//! Finds a node's number by the values that refer to it. It is on disk, so memory does not grow with the source.

use redb::{Database, ReadOnlyTable, ReadableTable, TableDefinition};

use super::sink::NodeId;
use crate::change::{Cell, Row};
use crate::error::Result;
use crate::output::scratch::{Scratch, on_disk};
use crate::value::Value;

const CACHE_BYTES: usize = 48 << 20;
const NODES: TableDefinition<&[u8], NodeId> = TableDefinition::new("nodes");
/// Embedded rows, by their host.
const GUESTS: TableDefinition<&[u8], Vec<Option<&[u8]>>> = TableDefinition::new("guests");

/// Equal where Cypher holds the values equal, within one `space` of them.
pub struct Key(Vec<u8>);

impl Key {
    /// None if one of them is NULL.
    pub fn new<'a>(space: usize, values: impl Iterator<Item = &'a Value>) -> Option<Self> {
        let mut bytes = (space as u32).to_be_bytes().to_vec();
        values.into_iter().try_for_each(|value| encode(value, &mut bytes)).map(|()| Self(bytes))
    }
}

fn encode(value: &Value, bytes: &mut Vec<u8>) -> Option<()> {
    match value {
        Value::Null => return None,
        // In their own order, since neighbours then share a page.
        Value::Integer(number) => bytes.extend([0].into_iter().chain(number.to_be_bytes())),
        // Adding zero turns its negative twin into it.
        Value::Float(number) => bytes.extend([1].into_iter().chain((number + 0.0).to_be_bytes())),
        Value::Point(x, y) | Value::GeoPoint(x, y) => {
            return encode(&Value::List(vec![Value::Float(*x), Value::Float(*y)]), bytes);
        }
        Value::List(items) => {
            bytes.push(b'[');
            items.iter().try_for_each(|item| encode(item, bytes))?;
            bytes.push(b']');
        }
        other => bytes.extend(format!("{other:?}").as_bytes()),
    }
    Some(())
}

pub struct Filling(Scratch);

impl Filling {
    pub fn new() -> Result<Self> {
        Scratch::new(CACHE_BYTES).map(Self)
    }

    pub fn add_nodes(&self, nodes: &[(Key, NodeId)]) -> Result<()> {
        on_disk(|| {
            let mut table = self.0.transaction.open_table(NODES)?;
            Ok(nodes.iter().try_for_each(|(key, id)| table.insert(&key.0[..], id).map(drop))?)
        })
    }

    /// Numbers those of the shared values that are new, and returns them with their numbers.
    pub fn add_values<T>(
        &self,
        values: Vec<(Key, T)>,
        new_id: impl Fn() -> NodeId,
    ) -> Result<Vec<(NodeId, T)>> {
        on_disk(|| {
            let (mut table, mut added) = (self.0.transaction.open_table(NODES)?, Vec::new());
            for (key, value) in values {
                if table.get(&key.0[..])?.is_none() {
                    let id = new_id();
                    table.insert(&key.0[..], id)?;
                    added.push((id, value));
                }
            }
            Ok(added)
        })
    }

    pub fn add_guests(&self, guests: &[(Key, &Row)]) -> Result<()> {
        on_disk(|| {
            let mut table = self.0.transaction.open_table(GUESTS)?;
            for (key, row) in guests {
                table.insert(&key.0[..], Vec::from_iter(row.iter().map(Cell::text)))?;
            }
            Ok(())
        })
    }

    pub fn finish(self) -> Result<Directory> {
        // A table is made when it is first written.
        self.add_nodes(&[]).and(self.add_guests(&[]))?;
        let (reading, _database) = self.0.finish()?;
        on_disk(|| {
            Ok(Directory {
                nodes: reading.open_table(NODES)?,
                guests: reading.open_table(GUESTS)?,
                _database,
            })
        })
    }
}

pub struct Directory {
    nodes: ReadOnlyTable<&'static [u8], NodeId>,
    guests: ReadOnlyTable<&'static [u8], Vec<Option<&'static [u8]>>>,
    _database: Database,
}

impl Directory {
    pub fn node(&self, key: &Key) -> Result<Option<NodeId>> {
        on_disk(|| Ok(self.nodes.get(&key.0[..])?.map(|id| id.value())))
    }

    pub fn guest(&self, key: &Key) -> Result<Option<Row>> {
        let cell = |text: Option<&[u8]>| text.map_or(Cell::Null, |text| Cell::Text(text.into()));
        on_disk(|| Ok(self.guests.get(&key.0[..])?.map(|row| row.value().into_iter().map(cell).collect())))
    }
}
