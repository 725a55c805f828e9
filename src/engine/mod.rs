//! Keeps a target equal to a source, and names no database.
//!
//! All that lies outside is reached through [`Source`] and [`Target`], and all time is tokio's. So the same code
//! runs against real servers and in the simulation. Every `select!` is `biased`, so that a seed replays a run.

mod apply_loop;
mod checkpoint;
mod checkpointer;
mod failpoint;
mod finding;
mod monitor;
mod pipeline;
mod read_state;
mod routes;
mod scan;
mod side_by_side;
mod source;
pub mod status;
mod supervisor;
mod table_states;
mod target;
mod verify;
mod wait;

pub use apply_loop::{Feed, Intake, apply_windows};
pub use checkpoint::{Checkpoint, History, Model, SourceId};
pub use checkpointer::Checkpointer;
pub use failpoint::{arm_failpoints, failpoint};
pub use finding::{Finding, listed, refuse_if_any, refuse_wrong_mapping};
pub use monitor::{
    Horizon, Measurement, Monitor, Progress, Sample, ScriptState, Server, State as MonitorState,
};
pub use read_state::{Pass, ReadState, SourceKey, Stage};
pub use scan::Scan;
pub use side_by_side::side_by_side;
pub use source::{
    AbsentParents, ChunkBatch, ChunkReader, ChunkRequest, FilterProbe, Found, Heartbeat, LookUp, LookedUp,
    OpenWriter, OversizedRow, Publishing, Purpose, ReadLimits, Resumption, SignalReceipt, Snapshot, Source,
    Stream,
};
pub use supervisor::{Daemon, Goal, Outcome, lead_or_refuse, replicate, supervise};
pub use table_states::{Rejection, TableState, TableStates};
pub use target::{
    DataLoss, GraphReader, PartComparison, RejectedRow, SinkTarget, Target, WholeTable, superseded,
};
pub use verify::{Fault, KeyText, request_repair, verify};
pub use wait::{WaitLoop, pause_since, wait};
