//! The content store of one shard.
//!
//! An entry is an *object*: the segments of one name, or a packet that is no segment. It goes by
//! the name of its first segment, so an object of one packet simply has that packet's name.
//!
//! A name finds the Data of that name that came last. An earlier one with other bytes stays as
//! an object of its own under its full name, for Interests with its digest.
//!
//! With a disk the store has the disk's capacity, and memory is its hot part. The store always
//! knows what it holds; only the bytes of a packet may have to be read. [`orders`] is what it
//! asks of the disk's driver.

mod address;
mod books;
mod budget;
mod entry;
mod evict;
mod find;
mod insert;
mod object;
pub mod orders;
mod packet;
mod packets;
mod priority;
mod recall;
mod restore;
mod save;
mod segments;
mod shed;
mod shelf;
mod stub;
mod suspects;
#[cfg(test)]
mod tests;
mod tier;

pub use address::{Address, packet_name};
pub use books::{Settings, Store};
pub use budget::{Offer, Share};
pub use entry::{Details, Event, Handle, Notes, Progress};
pub use evict::EVICTION_LIMIT;
pub use object::{Change, Stored};
pub use packet::Packet;
pub use tier::{Room, Trouble};
