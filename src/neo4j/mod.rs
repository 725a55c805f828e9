//! The graph. No other module names the Neo4j client library, and only the tools write Cypher of their own.

mod blockers;
mod claim;
mod compare;
mod connection;
mod indexes;
mod items;
mod labels;
mod mapped_indexes;
mod picture;
mod probe;
mod read_only;
mod reader;
pub mod script;
mod statements;
mod store;
mod waiting_references;
mod write;

pub use connection::address::GraphAddress;
pub use connection::client::{Ending, Graph, Transaction};
pub use indexes::Index;
pub use items::ROWS;
pub use labels::label_conflicts;
pub use picture::{Picture, shortened_cell};
pub use read_only::{ShownNode, ShownRelationship, ShownRow};
pub use reader::Neo4jReader;
pub use store::checkpoint_node;
pub use waiting_references::WaitingReferences;
pub use write::{Neo4jTarget, remove_from_graph};

use self::claim::Claim;
use self::connection::client::despite_conflicts;
use self::connection::entity_id::EntityId;
use self::connection::flight::{Flight, FlightPool, Section};
use self::statements::create::{Created, Creation, Parent};
use self::statements::inspect::{Found, key_text};
use self::statements::ordinary::Newness;
use self::statements::put::PutMode;
use self::statements::row_statement::RowStatement;
use self::statements::shared_values::SharedValues;
use self::statements::storage::Selector;
use self::statements::subgraph::Subgraph;
