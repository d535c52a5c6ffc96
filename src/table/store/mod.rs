//! The content store of one shard.
//!
//! An entry is an *object*: the segments of one name, or a packet that is no segment. It goes by
//! the name of its first segment, so an object of one packet simply has that packet's name.
//!
//! A name finds the Data of that name that came last. An earlier one with other bytes stays as
//! an object of its own under its full name, for Interests with its digest.

mod address;
mod books;
mod budget;
mod entry;
mod evict;
mod find;
mod insert;
mod object;
mod packet;
mod packets;
#[cfg(test)]
mod tests;

pub use address::Address;
pub use books::{Settings, Store};
pub use budget::{Offer, Share};
pub use entry::{Details, Event, Handle, Notes, Progress};
pub use evict::EVICTION_LIMIT;
pub use object::{Change, Stored};
pub use packet::Packet;
