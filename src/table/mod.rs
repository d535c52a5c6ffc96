//! The router's tables. Each has one owner and takes no lock.

mod buffer;
mod dead_nonces;
mod deadlines;
mod distance;
mod fib;
mod index;
mod key;
pub mod link_state;
mod measurements;
mod names;
pub mod pit;
mod prefix_filter;
mod replacement;
pub mod routes;
mod rules;
mod slot;
pub mod store;
mod tally;
pub mod topology;
mod usage;
mod withdrawn;

pub use dead_nonces::DeadNonces;
pub use deadlines::Deadlines;
pub use distance::Distance;
pub use fib::Routes;
pub use index::HashSet;
pub use key::{Key, NameHasher};
pub use measurements::Measurements;
pub use names::{NameTable, Named};
pub use prefix_filter::PrefixFilter;
pub use replacement::Protected;
pub use rules::Rules;
pub use slot::Slot;
pub use tally::Tally;
pub use usage::Usage;

#[cfg(test)]
mod tests;
