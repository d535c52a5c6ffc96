//! One stored packet.

use super::orders::Papers;
use crate::Time;
use crate::table::buffer::Buffer;
use crate::table::names::Named;
use crate::table::rules::{Rules, Seal};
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
    pub(super) fresh_until: Time,
    /// Above 0 if it is a copy of what is on the disk. It then tells which write or read made it.
    pub(super) stamp: u16,
    /// With a disk: how often it has been sent since it came into memory.
    pub(super) uses: u8,
    /// Whether it has yet to be verified under the present rules of trust.
    pub is_suspect: bool,
}

/// A packet that the store has, in memory or on the disk.
#[derive(Clone, Copy, Debug)]
pub struct Held<'a> {
    /// Unset while it is only on the disk.
    pub packet: Option<&'a Packet>,
    pub(super) pins: u16,
    /// For one on the disk this is a bound, and reading it may show it to be stale.
    pub(super) fresh_until: Time,
}

impl<'a> Held<'a> {
    #[inline]
    pub(super) fn of(packet: &'a Packet) -> Self {
        Self { packet: Some(packet), pins: packet.pins, fresh_until: packet.fresh_until }
    }

    #[inline]
    pub fn is_pinned(self) -> bool {
        self.pins != 0
    }

    #[inline]
    pub fn is_fresh(self, now: Time) -> bool {
        now < self.fresh_until
    }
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
            stamp: 0,
            uses: 1,
            is_suspect: false,
        }
    }

    /// One that has been read from the disk, and should have this seal.
    pub(super) fn recalled(
        memory: Buffer,
        now: Time,
        data: &Data<'_>,
        papers: Papers,
        seal: Seal,
        stamp: u16,
    ) -> Self {
        let age_ms = (now.as_millis() + 1).saturating_sub(papers.born).clamp(0, u32::MAX.into());
        let fresh_until = Time::from_millis(papers.fresh_until);
        let is_suspect = seal != 0 && seal != papers.seal;
        Self {
            fresh_until,
            stamp,
            uses: 0,
            is_suspect,
            ..Self::new(memory, now, data, age_ms as u32, 0)
        }
    }

    /// Both times are rounded down, so that the disk never makes it younger.
    pub(super) fn papers(&self, rules: &Rules) -> Papers {
        let born = self.arrived.as_millis() - i64::from(self.arrival_age_ms);
        let seal = if self.is_suspect { 0 } else { rules.seal(self.name()) };
        Papers { born, fresh_until: self.fresh_until.as_millis(), seal }
    }

    #[inline]
    pub(super) fn is_saved(&self) -> bool {
        self.stamp != 0
    }

    /// Whether it says that its object has no later segment than the first.
    pub(super) fn is_final(&self) -> bool {
        Data::parse(self.wire()).is_ok_and(|data| data.last_segment() == Some(0))
    }

    /// An unpinned copy that goes by another name.
    pub(super) fn renamed(&self, name: NameRef<'_>) -> Self {
        Self {
            buffer: Buffer::default().refill(self.wire(), name.as_bytes()),
            name_at: self.length,
            name_length: name.as_bytes().len() as u16,
            pins: 0,
            stamp: 0,
            ..*self
        }
    }

    /// The same bytes have come again, and may be younger.
    pub(super) fn renew(&mut self, now: Time, data: &Data<'_>, age_ms: u32) {
        self.is_suspect = false;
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
    pub(super) fn is_pinned(&self) -> bool {
        self.pins != 0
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
