//! The router's tables. Each has one owner and takes no lock.

mod buffer;
mod dead_nonces;
mod deadlines;
mod index;
mod key;
pub mod link_state;
mod names;
pub mod pit;
mod replacement;
pub mod routes;
pub mod store;
mod tally;
pub mod topology;

pub use dead_nonces::DeadNonces;
pub use deadlines::Deadlines;
pub use index::HashSet;
pub use key::{Key, NameHasher};
pub use names::{NameTable, Named};
pub use replacement::Protected;
pub use tally::Tally;

/// A position in a table. It is valid until that entry is removed.
pub type Slot = u32;

const NONE: Slot = Slot::MAX;

#[cfg(test)]
mod tests;
