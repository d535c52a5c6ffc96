//! One entry of the store, and what comes in and goes out with it.

use crate::Time;
use crate::table::buffer::Buffer;
use crate::table::key::KeyCopy;
use crate::table::names::Named;
use crate::table::slot::Slot;
use crate::wire::NameRef;

/// Refers to an entry. Once that has left it finds nothing, even if the slot is in use again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle {
    pub(super) slot: Slot,
    pub(super) serial: u32,
}

/// What the schemes keep with an entry. The store does not read it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Notes {
    pub routing: [u32; 3],
    pub placement: u32,
}

/// What comes into the store beside the packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct Details {
    pub age_ms: u32,
    pub notes: Notes,
    /// Pins are counted: each needs its own `unpin`.
    pub pin: bool,
}

#[derive(Debug)]
pub struct Stored {
    /// The packet. One that is kept under its full name is followed by that name.
    pub(super) buffer: Buffer,
    pub(super) length: u16,
    pub(super) name_at: u16,
    pub(super) name_length: u16,
    pub(super) pins: u16,
    pub(super) serial: u32,
    pub(super) arrival_age_ms: u32,
    pub(super) arrived: Time,
    pub(super) fresh_until: Time,
    pub(super) used: Time,
    pub(super) notes: Notes,
}

impl Named for Stored {
    #[inline]
    fn name(&self) -> NameRef<'_> {
        NameRef::trusted(&self.buffer[self.name_at.into()..][..self.name_length.into()])
    }
}

impl Stored {
    #[inline]
    pub fn wire(&self) -> &[u8] {
        &self.buffer[..self.length.into()]
    }

    pub fn notes(&self) -> Notes {
        self.notes
    }

    pub fn used(&self) -> Time {
        self.used
    }

    pub fn is_pinned(&self) -> bool {
        self.pins != 0
    }

    pub fn is_fresh(&self, now: Time) -> bool {
        now < self.fresh_until
    }

    /// Whether it is of no concern to other routers: its name is scoped, or only its digest finds it.
    #[inline]
    pub fn is_private(&self) -> bool {
        self.name_at >= self.length || self.name().is_scoped()
    }

    /// Rounded up, so that passing a copy on never makes it younger.
    pub fn age_ms(&self, now: Time) -> u32 {
        let held = now.as_micros().saturating_sub(self.arrived.as_micros()).div_ceil(1000);
        self.arrival_age_ms.saturating_add(held.try_into().unwrap_or(u32::MAX))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Added,
    /// It left to make room.
    Evicted,
    /// A scheme or a command took it out.
    Removed,
}

#[derive(Debug)]
pub struct Change {
    pub event: Event,
    pub name: KeyCopy,
    /// The entry, if it has left.
    pub left: Option<Stored>,
}
