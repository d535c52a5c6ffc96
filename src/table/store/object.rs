//! One object in the store: its packets, and what is known about it.

use std::time::Duration;

use super::entry::{Event, Handle, Notes};
use super::packet::Packet;
use super::packets::Packets;
use crate::Time;
use crate::table::key::KeyCopy;
use crate::table::names::Named;
use crate::table::usage::Usage;
use crate::wire::{Name, NameRef};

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
pub(super) struct Segments {
    first_name: Name,
    /// Apart, so that eviction never has to search among pinned ones.
    loose: Packets,
    pinned: Packets,
    held: Usage,
    held_pinned: Usage,
    last: Option<u64>,
}

#[derive(Debug)]
pub(super) enum Body {
    /// Most objects. It is whole, and allocates nothing but its packet.
    One(Packet),
    Many(Box<Segments>),
}

impl Body {
    pub fn empty(first_name: NameRef<'_>) -> Self {
        let (loose, pinned, held, held_pinned, last) = Default::default();
        Self::Many(Box::new(Segments {
            first_name: first_name.to_name(),
            loose,
            pinned,
            held,
            held_pinned,
            last,
        }))
    }
}

#[derive(Debug)]
pub struct Stored {
    pub(super) body: Body,
    pub(super) serial: u32,
    pub(super) hits: u32,
    pub(super) used: Time,
    pub(super) notes: Notes,
    pub(super) state: State,
    pub(super) fits: bool,
    /// Whether its latest use left a download unfinished.
    pub(super) is_in_use: bool,
}

#[derive(Debug)]
pub struct Change {
    pub event: Event,
    pub name: KeyCopy,
    pub handle: Handle,
    /// The object, if it has left.
    pub left: Option<Stored>,
}

impl Named for Stored {
    #[inline]
    fn name(&self) -> NameRef<'_> {
        match &self.body {
            Body::One(packet) => packet.name(),
            Body::Many(many) => many.first_name.view(),
        }
    }
}

impl Stored {
    #[inline]
    pub(super) fn new(body: Body, now: Time, notes: Notes) -> Self {
        Self {
            body,
            serial: 0,
            hits: 0,
            used: now,
            notes,
            state: State::Kept,
            fits: true,
            is_in_use: false,
        }
    }

    #[inline]
    pub fn notes(&self) -> Notes {
        self.notes
    }

    #[inline]
    pub fn used(&self) -> Time {
        self.used
    }

    /// The downloads that it has answered.
    pub fn hits(&self) -> u32 {
        self.hits
    }

    /// Its packet, if that is all of it.
    #[inline]
    pub fn only(&self) -> Option<&Packet> {
        match &self.body {
            Body::One(packet) => Some(packet),
            Body::Many(_) => None,
        }
    }

    #[inline]
    pub fn packet(&self, index: u64) -> Option<&Packet> {
        match &self.body {
            Body::One(packet) => (index == 0).then_some(packet),
            Body::Many(many) => many.loose.get(index).or_else(|| many.pinned.get(index)),
        }
    }

    /// Its packets in order, from this one on.
    pub fn packets_from(&self, first: u64) -> impl Iterator<Item = (u64, &Packet)> {
        let from = move |first: u64| match &self.body {
            Body::One(packet) => (first == 0).then_some((0, packet)),
            Body::Many(many) => {
                let heads = [&many.loose, &many.pinned].map(|packets| packets.next_from(first));
                heads.into_iter().flatten().min_by_key(|&(index, _)| index)
            }
        };
        std::iter::successors(from(first), move |(index, _)| from(index.checked_add(1)?))
    }

    #[inline]
    pub fn held(&self) -> Usage {
        match &self.body {
            Body::One(packet) => packet.size(),
            Body::Many(many) => many.held,
        }
    }

    #[inline]
    pub fn pinned(&self) -> Usage {
        match &self.body {
            Body::One(packet) if packet.is_pinned() => packet.size(),
            Body::One(_) => Usage::default(),
            Body::Many(many) => many.held_pinned,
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
    pub(super) fn loose_ends(&self) -> Option<(u64, u64)> {
        match &self.body {
            Body::One(packet) => (!packet.is_pinned()).then_some((0, 0)),
            Body::Many(many) => many.loose.first().zip(many.loose.last()),
        }
    }

    pub(super) fn loose_indexes(&self) -> impl Iterator<Item = u64> {
        let from = move |first: u64| match &self.body {
            Body::One(packet) => (first == 0 && !packet.is_pinned()).then_some(0),
            Body::Many(many) => many.loose.next_from(first).map(|(index, _)| index),
        };
        std::iter::successors(from(0), move |index| from(index.checked_add(1)?))
    }

    pub(super) fn packet_mut(&mut self, index: u64) -> Option<&mut Packet> {
        match &mut self.body {
            Body::One(packet) => (index == 0).then_some(packet),
            Body::Many(many) => many.loose.get_mut(index).or(many.pinned.get_mut(index)),
        }
    }

    /// Adds a packet that it lacks, which may name the last segment.
    #[inline]
    pub(super) fn put(&mut self, index: u64, packet: Packet, named_last: Option<u64>) {
        let many = self.spread();
        many.add(index, packet);
        // Wholeness is a count, so no segment may lie beyond the last.
        let highest = || many.loose.last().max(many.pinned.last());
        let is_news = |&last: &u64| Some(last) != many.last && Some(last) >= highest();
        many.last = named_last.filter(is_news).or(many.last).filter(|&last| last >= index);
    }

    /// It may be left empty, and must then be taken out.
    #[inline]
    pub(super) fn take(&mut self, index: u64) -> Option<Packet> {
        let many = self.spread();
        let packet = many.loose.remove(index).or_else(|| many.pinned.remove(index))?;
        many.held = many.held.minus(packet.size());
        if packet.is_pinned() {
            many.held_pinned = many.held_pinned.minus(packet.size());
        }
        Some(packet)
    }

    pub(super) fn take_loose(&mut self) -> Packets {
        let many = self.spread();
        many.held = many.held_pinned;
        std::mem::take(&mut many.loose)
    }

    pub(super) fn set_pins(&mut self, index: u64, pins: u16) {
        if let Body::One(packet) = &mut self.body {
            packet.pins = pins;
        } else if let Some(mut packet) = self.take(index) {
            packet.pins = pins;
            self.spread().add(index, packet);
        }
    }

    /// A first segment that named no last one passes for the whole, until a second comes.
    #[inline]
    fn spread(&mut self) -> &mut Segments {
        if self.only().is_some() {
            self.become_many();
        }
        match &mut self.body {
            Body::Many(many) => many,
            Body::One(_) => unreachable!("it has just been spread"),
        }
    }

    #[cold]
    fn become_many(&mut self) {
        let empty = Body::empty(self.name());
        if let (Body::One(packet), Body::Many(many)) =
            (std::mem::replace(&mut self.body, empty), &mut self.body)
        {
            many.add(0, packet);
        }
    }
}

impl Segments {
    #[inline]
    fn add(&mut self, index: u64, packet: Packet) {
        self.held = self.held.plus(packet.size());
        if packet.is_pinned() {
            self.held_pinned = self.held_pinned.plus(packet.size());
            self.pinned.insert(index, packet);
        } else {
            self.loose.insert(index, packet);
        }
    }
}
