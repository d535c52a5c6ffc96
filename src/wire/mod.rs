//! NDN packet format 0.3, NDNLPv2 and the structures of NFD's management protocol.
//!
//! Parsing checks a packet once and returns a view that borrows from it. Nothing is copied,
//! and no accessor of a view can panic.

mod data;
pub(crate) mod digests;
mod fields;
mod frame;
pub(crate) mod grammar;
mod interest;
pub(crate) mod listing;
pub(crate) mod mgmt;
mod multihash;
mod name;
#[cfg(target_arch = "x86_64")]
mod pairhash;
pub(crate) mod rdr;
mod signature;
pub(crate) mod tlv;
mod uri;

pub use data::{Data, DataBuilder};
pub use fields::{Field, Fields, router_tag};
pub(crate) use fields::{ask, background, lane};
pub(crate) use frame::Extra;
pub use frame::{Frame, Headers, NackReason, Packet, frame_length};
pub use interest::{Interest, InterestBuilder};
pub use name::{Component, Name, NameRef};
pub(crate) use signature::SignatureInfo;
pub use uri::BadName;

/// The largest packet, and the largest frame that other NDN stacks accept.
pub const MAX_PACKET: usize = 8800;

/// The largest frame between peers: a whole packet with its link headers or its seal.
pub const MAX_PEER_FRAME: usize = MAX_PACKET + 1200;

/// Bytes that are not what they claim to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed packet: {0}")]
pub struct Malformed(pub(crate) &'static str);

#[cfg(test)]
mod tests;
