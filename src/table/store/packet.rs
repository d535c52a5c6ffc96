//! One stored packet.

use crate::Time;
use crate::table::buffer::Buffer;
use crate::table::names::Named;
use crate::table::usage::Usage;
use crate::wire::{Data, NameRef};

#[derive(Debug)]
pub struct Packet {
    /// One that is kept under its full name is followed by that name.
    pub(super) buffer: Buffer,
    length: u16,
    name_at: u16,
    name_length: u16,
    pub(super) pins: u16,
    arrival_age_ms: u32,
    arrived: Time,
    fresh_until: Time,
}

impl Named for Packet {
    #[inline]
    fn name(&self) -> NameRef<'_> {
        NameRef::trusted(&self.buffer[self.name_at.into()..][..self.name_length.into()])
    }
}

impl Packet {
    #[inline]
    pub(super) fn new(memory: Buffer, now: Time, data: &Data<'_>, age_ms: u32, pins: u16) -> Self {
        let name = data.name.as_bytes();
        Self {
            buffer: memory.refill(data.wire, &[]),
            length: data.wire.len() as u16,
            name_at: (name.as_ptr().addr() - data.wire.as_ptr().addr()) as u16,
            name_length: name.len() as u16,
            pins,
            arrival_age_ms: age_ms,
            arrived: now,
            fresh_until: fresh_until(now, data, age_ms),
        }
    }

    /// An unpinned copy that goes by another name.
    pub(super) fn renamed(&self, name: NameRef<'_>) -> Self {
        Self {
            buffer: Buffer::default().refill(self.wire(), name.as_bytes()),
            name_at: self.length,
            name_length: name.as_bytes().len() as u16,
            pins: 0,
            ..*self
        }
    }

    /// The same bytes have come again, and may be younger.
    pub(super) fn renew(&mut self, now: Time, data: &Data<'_>, age_ms: u32) {
        if age_ms < self.age_ms(now) {
            (self.arrived, self.arrival_age_ms) = (now, age_ms);
            self.fresh_until = fresh_until(now, data, age_ms);
        }
    }

    #[inline]
    pub(super) fn is_renamed(&self) -> bool {
        self.name_at >= self.length
    }

    #[inline]
    pub fn wire(&self) -> &[u8] {
        &self.buffer[..self.length.into()]
    }

    #[inline]
    pub fn size(&self) -> Usage {
        Usage::of(self.length as usize)
    }

    #[inline]
    pub fn is_pinned(&self) -> bool {
        self.pins != 0
    }

    #[inline]
    pub fn is_fresh(&self, now: Time) -> bool {
        now < self.fresh_until
    }

    /// Rounded up, so that passing a copy on never makes it younger.
    #[inline]
    pub fn age_ms(&self, now: Time) -> u32 {
        let held = now.as_micros().saturating_sub(self.arrived.as_micros()).div_ceil(1000);
        self.arrival_age_ms.saturating_add(held.try_into().unwrap_or(u32::MAX))
    }
}

#[inline]
fn fresh_until(now: Time, data: &Data<'_>, age_ms: u32) -> Time {
    now.after_millis(data.freshness_ms.saturating_sub(age_ms.into()))
}
