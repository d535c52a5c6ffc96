//! The files of the cache on disk. `docs/disk.md` describes their format.
//!
//! Every call here may block. The daemon makes them on threads of their own, and the simulator
//! between events.

mod clock;
mod folder;
mod index;
mod ledger;
mod mend;
mod piece;
mod reader;
mod record;
#[cfg(test)]
mod tests;
mod writer;

pub use clock::Moment;
pub use folder::{Refusal, inspect};
pub use reader::{READERS, Reader};
pub use writer::Writer;
