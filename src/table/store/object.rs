//! One object in the store: its packets, and what is known about it.

use std::time::Duration;

use super::entry::{Event, Handle, Notes};
use super::orders::{Mask, within};
use super::packet::{Held, Packet};
use super::segments::Segments;
use super::stub::Stub;
use crate::Time;
use crate::table::key::KeyCopy;
use crate::table::names::Named;
use crate::table::usage::Usage;
use crate::wire::NameRef;

/// A download that has been silent this long is taken to be abandoned.
const BUSY_TIME: Duration = Duration::from_secs(1);
/// With fewer packets an object has shown too little to be spared for its download.
const BUSY_PACKETS: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// The replacement policy has it, unless all of it is pinned.
    Kept,
    /// It goes before anything else: its eviction has begun, or a later version is here.
    Doomed,
    /// See [`Event::Leaving`].
    Leaving,
}

#[derive(Debug)]
pub(super) enum Body {
    /// Most objects. It is whole, and allocates nothing but its packet.
    One(Packet),
    /// Most objects on the disk. Any change spreads it out first.
    Shelved(Stub),
    Many(Box<Segments>),
}

impl Body {
    pub fn empty(first_name: NameRef<'_>) -> Self {
        Self::Many(Box::new(Segments::new(first_name)))
    }
}

#[derive(Debug)]
pub struct Stored {
    pub(super) body: Body,
    pub(super) serial: u64,
    pub(super) hits: u32,
    pub(super) used: Time,
    pub(super) state: State,
    pub(super) fits: bool,
    /// Whether its latest use left a download unfinished.
    pub(super) is_in_use: bool,
    /// Whether its packets are written. Otherwise it lasts only as long as memory has room for it.
    pub(super) is_for_disk: bool,
}

// The memory that a disk needs for each object rests on this.
const _: () = assert!(size_of::<Option<Stored>>() <= 80);

#[derive(Debug)]
pub struct Change {
    pub event: Event,
    pub name: KeyCopy,
    pub handle: Handle,
    /// The object with its notes, if it has left.
    pub left: Option<(Stored, Notes)>,
}

impl Named for Stored {
    #[inline]
    fn name(&self) -> NameRef<'_> {
        match &self.body {
            Body::One(packet) => packet.name(),
            Body::Shelved(stub) => stub.name(),
            Body::Many(many) => many.first_name.view(),
        }
    }
}

impl Stored {
    #[inline]
    pub(super) fn new(body: Body, now: Time, is_for_disk: bool) -> Self {
        Self {
            body,
            serial: 0,
            hits: 0,
            used: now,
            state: State::Kept,
            fits: true,
            is_in_use: false,
            is_for_disk,
        }
    }

    #[inline]
    pub fn used(&self) -> Time {
        self.used
    }

    /// The downloads that it has answered.
    pub fn hits(&self) -> u32 {
        self.hits
    }

    /// Its packet, if that is all of it and is in memory.
    #[inline]
    pub fn only(&self) -> Option<&Packet> {
        match &self.body {
            Body::One(packet) => Some(packet),
            _ => None,
        }
    }

    /// Whether one packet is all of it, as far as is known.
    #[inline]
    pub fn is_single(&self) -> bool {
        self.last() == Some(0)
    }

    /// Whether its first packet says so.
    pub fn is_final(&self) -> bool {
        match &self.body {
            Body::One(packet) => packet.is_final(),
            Body::Shelved(stub) => stub.is_final,
            Body::Many(many) => many.is_final,
        }
    }

    /// One of its packets, if that is in memory.
    #[inline]
    pub fn packet(&self, index: u64) -> Option<&Packet> {
        match &self.body {
            Body::One(packet) => (index == 0).then_some(packet),
            Body::Shelved(_) => None,
            Body::Many(many) => many.packet(index),
        }
    }

    /// One of its packets, wherever that is.
    #[inline]
    pub fn holds(&self, index: u64) -> Option<Held<'_>> {
        match &self.body {
            Body::One(packet) => (index == 0).then(|| Held::of(packet)),
            Body::Shelved(stub) => stub.held(index),
            Body::Many(many) => many.held(index),
        }
    }

    /// The numbers of its packets in order, from this one on.
    pub fn indexes_from(&self, first: u64) -> impl Iterator<Item = u64> {
        let from = move |first: u64| match &self.body {
            Body::Many(many) => {
                many.next_loose(first).into_iter().chain(many.next_pinned(first)).min()
            }
            _ => (first < self.held().packets).then_some(first),
        };
        std::iter::successors(from(first), move |index| from(index.checked_add(1)?))
    }

    #[inline]
    pub fn held(&self) -> Usage {
        match &self.body {
            Body::One(packet) => packet.size(),
            Body::Shelved(stub) => stub.size(),
            Body::Many(many) => many.usage(),
        }
    }

    #[inline]
    pub fn pinned(&self) -> Usage {
        match &self.body {
            Body::One(packet) if packet.is_pinned() => packet.size(),
            Body::Shelved(stub) if stub.is_pinned => stub.size(),
            Body::Many(many) => many.pinned(),
            _ => Usage::default(),
        }
    }

    /// What is on the disk, or on its way there.
    #[inline]
    pub fn saved(&self) -> Usage {
        match &self.body {
            Body::One(packet) if !packet.is_saved() => Usage::default(),
            Body::Many(many) => many.shelf().map(|shelf| shelf.usage()).unwrap_or_default(),
            _ => self.held(),
        }
    }

    /// What is in memory.
    pub(super) fn resident(&self) -> Usage {
        match &self.body {
            Body::One(packet) => packet.size(),
            Body::Shelved(_) => Usage::default(),
            Body::Many(many) => {
                many.shelf().map_or(many.unsaved, |it| many.unsaved.plus(it.copied()))
            }
        }
    }

    pub(super) fn saved_in(&self, run: u64) -> Mask {
        match &self.body {
            Body::Many(many) => many.shelf().map_or(0, |shelf| shelf.mask(run)),
            _ => within(run, &(0..self.saved().packets)),
        }
    }

    pub(super) fn unsaved_in(&self, run: u64) -> Mask {
        match &self.body {
            Body::One(packet) => Mask::from(run == 0 && !packet.is_saved()),
            Body::Shelved(_) => 0,
            Body::Many(many) => many.unsaved_in(run),
        }
    }

    /// Those of a run that are both on the disk and in memory.
    pub(super) fn copied_in(&self, run: u64) -> Mask {
        match &self.body {
            Body::One(_) => self.saved_in(run),
            Body::Shelved(_) => 0,
            Body::Many(many) => many.shelf().map_or(0, |shelf| shelf.copies().mask(run)),
        }
    }

    /// Whether any of it is.
    #[inline]
    pub fn is_pinned(&self) -> bool {
        self.pinned().packets > 0
    }

    /// Its last segment, if a packet has named one that agrees with those held.
    #[inline]
    pub fn last(&self) -> Option<u64> {
        match &self.body {
            Body::One(_) => Some(0),
            Body::Shelved(stub) => Some(stub.size().packets - 1),
            Body::Many(many) => many.last,
        }
    }

    #[inline]
    pub fn is_whole(&self) -> bool {
        self.last().is_some_and(|last| self.held().packets > last)
    }

    /// The size of the whole, if its last segment is known. What is missing is taken to be like the rest.
    pub fn size(&self) -> Option<Usage> {
        let (held, packets) = (self.held(), self.last()?.saturating_add(1));
        let missing =
            (held.bytes / held.packets.max(1)).saturating_mul(packets.saturating_sub(held.packets));
        Some(Usage { packets, bytes: held.bytes.saturating_add(missing) })
    }

    /// Whether its size is known, and all of it could be stored.
    pub fn fits(&self) -> bool {
        self.fits
    }

    pub fn is_leaving(&self) -> bool {
        self.state == State::Leaving
    }

    /// Whether a download is filling or reading it, which an eviction would spoil.
    #[inline]
    pub fn is_busy(&self, now: Time) -> bool {
        self.is_in_use
            && self.fits
            && self.held().packets >= BUSY_PACKETS
            && now < self.used + BUSY_TIME
    }

    /// Whether it is of no concern to other routers: its name is scoped, or only its digest finds it.
    #[inline]
    pub fn is_private(&self) -> bool {
        self.only().is_some_and(Packet::is_renamed) || self.name().is_scoped()
    }

    /// What could be evicted.
    #[inline]
    pub fn loose(&self) -> Usage {
        self.held().minus(self.pinned())
    }

    /// The first and the last of its loose packets.
    #[inline]
    pub(super) fn loose_ends(&self) -> Option<(u64, u64)> {
        match &self.body {
            Body::Many(many) => many.first_loose().zip(many.last_loose()),
            _ => Some((0, self.loose().packets.checked_sub(1)?)),
        }
    }

    #[inline]
    pub(super) fn last_loose(&self) -> Option<u64> {
        match &self.body {
            Body::Many(many) => many.last_loose(),
            _ => self.loose().packets.checked_sub(1),
        }
    }

    pub(super) fn loose_indexes(&self) -> impl Iterator<Item = u64> {
        let from = move |first: u64| match &self.body {
            Body::Many(many) => many.next_loose(first),
            _ => (first < self.loose().packets).then_some(first),
        };
        std::iter::successors(from(0), move |index| from(index.checked_add(1)?))
    }

    pub(super) fn packet_mut(&mut self, index: u64) -> Option<&mut Packet> {
        match &mut self.body {
            Body::One(packet) => (index == 0).then_some(packet),
            Body::Shelved(_) => None,
            Body::Many(many) => many.packet_mut(index),
        }
    }

    /// Adds a packet that it lacks, which may name the last segment.
    #[inline]
    pub(super) fn put(&mut self, index: u64, packet: Packet, named_last: Option<u64>) {
        let many = self.spread();
        many.add(index, packet);
        many.learn_last(index, named_last);
    }

    /// Exchanges a packet for another of its name.
    pub(super) fn replace(&mut self, index: u64, packet: Packet, named_last: Option<u64>) {
        if self.is_single() && named_last.unwrap_or(0) == 0 {
            self.body = Body::One(packet);
        } else {
            self.spread().take(index);
            self.put(index, packet, named_last);
        }
    }

    pub(super) fn set_pins(&mut self, index: u64, pins: u16) {
        if let Body::One(packet) = &mut self.body {
            packet.pins = pins;
        } else {
            self.spread().set_pins(index, pins);
            self.fold();
        }
    }

    /// Notes that a packet in memory is being written.
    pub(super) fn shelve(&mut self, index: u64, stamp: u16) {
        if let Body::One(packet) = &mut self.body {
            packet.stamp = stamp;
        } else if let Some(mut packet) = self.spread().take(index) {
            packet.stamp = stamp;
            self.spread().add(index, packet);
        }
    }

    /// Takes the copy of a packet that was on the disk alone.
    pub(super) fn put_copy(&mut self, index: u64, mut packet: Packet) {
        match &self.body {
            Body::Shelved(stub) if self.is_single() => {
                packet.pins = stub.is_pinned.into();
                self.body = Body::One(packet);
            }
            _ => self.spread().shelf_mut().put_copy(index, packet),
        }
    }

    /// Leaves a packet on the disk alone, and returns its copy.
    pub(super) fn take_copy(&mut self, index: u64) -> Option<Packet> {
        let Body::One(packet) = &self.body else {
            return self.spread().shelf_mut().take_copy(index);
        };
        let mut stub = Stub::new(packet.name(), packet.size(), packet.fresh_until)?;
        let pins = packet.pins;
        (stub.is_pinned, stub.is_final) = (pins > 0, packet.is_final());
        let Body::One(packet) = std::mem::replace(&mut self.body, Body::Shelved(stub)) else {
            return None;
        };
        if pins > 1 {
            self.set_pins(index, pins);
        }
        Some(packet)
    }

    /// Makes a stub of it, if that can say all.
    pub(super) fn fold(&mut self) {
        if let Body::Many(many) = &self.body
            && let Some(stub) = many.to_stub()
        {
            self.body = Body::Shelved(stub);
        }
    }

    /// It may be left empty, and must then be taken out.
    #[inline]
    pub(super) fn spread(&mut self) -> &mut Segments {
        if !matches!(self.body, Body::Many(_)) {
            self.become_many();
        }
        match &mut self.body {
            Body::Many(many) => many,
            _ => unreachable!("it has just been spread"),
        }
    }

    /// A first segment that named no last one passes for the whole, until a second comes.
    #[cold]
    fn become_many(&mut self) {
        let many = match &self.body {
            Body::Shelved(stub) => Segments::of(stub),
            _ => Segments::new(self.name()),
        };
        if let (Body::One(packet), Body::Many(many)) =
            (std::mem::replace(&mut self.body, Body::Many(Box::new(many))), &mut self.body)
        {
            many.add(0, packet);
        }
    }
}
