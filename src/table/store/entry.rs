//! What goes into the store beside a packet, and how its entries are referred to.

use crate::table::slot::Slot;

/// Refers to an object. Once that has left it finds nothing, even if the slot is in use again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Handle {
    pub(super) slot: Slot,
    /// It is also the object's number on the disk.
    pub(super) serial: u64,
}

/// What the schemes keep with an object. The first half of each list outlasts a restart, so what
/// names a peer or comes from a keyed hash belongs in the second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Notes {
    pub routing: [u32; 4],
    pub placement: [u32; 2],
    /// The only one that the store reads: the object is to be [`Event::Leaving`] and not evicted,
    /// if it is whole and no single packet in memory.
    pub is_handed_over: bool,
}

/// Where a packet stands in its download.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// The download begins with it. Only this packet counts as a request.
    pub begins: bool,
    /// With it the download has been through the whole object.
    pub ends: bool,
    /// The download began after the object's first segment.
    pub is_range: bool,
    /// Another download of the object is under way.
    pub is_shared: bool,
}

/// That of a packet which is a download by itself.
impl Default for Progress {
    #[inline]
    fn default() -> Self {
        Self { begins: true, ends: true, is_range: false, is_shared: false }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Details {
    pub age_ms: u32,
    /// Those of an object's first packet are kept.
    pub notes: Notes,
    /// Pins are on packets, and are counted: each needs its own `unpin`.
    pub pin: bool,
    pub progress: Progress,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// An object got its first packet.
    Added,
    /// It has become whole, or has ceased to be.
    Changed,
    /// It has made room, but still answers. Whoever asked for that must `dismiss` it.
    Leaving,
    /// It left to make room.
    Evicted,
    /// A scheme or a command took it out, or it was of no more use.
    Removed,
}
