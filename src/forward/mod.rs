//! The shards: the forwarding pipelines with their tables, and the traits through which
//! strategies and schemes take part.
//!
//! ```text
//! Interest -> scope, loops -> store -> PIT -> schemes' detours -> FIB + strategy -> out
//! Data     -> PIT match -> trust -> schemes -> store -> out
//! ```

mod agent;
mod busiest;
mod chores;
mod context;
mod data;
mod delay;
mod detour;
mod entries;
mod events;
mod hooks;
mod interest;
mod io;
mod learning;
mod memory;
mod nack;
mod passages;
mod pending;
mod portion;
mod profile;
mod report;
mod send;
mod shard;
mod shards;
mod solo;
mod strategy;
mod suspect;
mod triggers;
mod unsolicited;
mod waiting;

pub use agent::{Agent, Bulletins, Desk};
pub use context::{Context, Upkeep, View};
pub use events::{
    Arrival, Detour, Failure, Hit, Ingress, Lesson, Lookup, Notice, Request, Steer, Suspect, Whence,
};
pub use hooks::Scheme;
pub use io::{Counts, Io};
pub use memory::Memory;
pub use pending::{Pending, Upstream};
pub use portion::stem;
pub use profile::Profile;
pub use send::Recipient;
pub use shards::Shards;
pub use solo::{Solo, Workers};
pub use strategy::{Chosen, Parameters, Strategies, Strategy};
