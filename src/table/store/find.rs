//! Looking into the store.

use std::ops::Range;

use super::address::{Address, Located};
use super::books::Store;
use super::entry::{Handle, Progress};
use super::object::{State, Stored};
use super::packet::Held;
use crate::Time;
use crate::table::key::Key;
use crate::table::names::Named;
use crate::table::slot::Slot;
use crate::wire::{Data, Interest, NameRef};

/// A prefix search gives up after this many stale packets; a miss is always a correct answer.
const SEARCH_LIMIT: usize = 1024;

/// A packet, with its object and its place in that.
pub type Found<'a> = (Handle, u64, Held<'a>);

impl Store {
    #[inline(always)]
    pub fn locate<'a>(&self, packet: Key<'a>) -> Located<'a> {
        self.locator.locate(packet)
    }

    /// What the versions of an object have in common, and this one's number.
    #[inline]
    pub fn version_of<'a>(&self, object: NameRef<'a>) -> Option<(NameRef<'a>, u64)> {
        self.locator.version_of(object)
    }

    #[inline]
    pub fn key(&self, handle: Handle) -> Option<Key<'_>> {
        self.get(handle).map(|_| self.table.key(handle.slot))
    }

    #[inline]
    pub fn find(&self, object: Key<'_>) -> Option<(Handle, &Stored)> {
        self.table.find(object).map(|slot| self.entry(slot))
    }

    #[inline]
    pub fn packet(&self, address: Address<'_>) -> Option<Found<'_>> {
        let (handle, stored) = self.find(address.object)?;
        Some((handle, address.index(), stored.holds(address.index())?))
    }

    pub fn packet_named(&self, name: NameRef<'_>) -> Option<Found<'_>> {
        self.packet(self.locate(self.locator.hasher.key(name)).address())
    }

    /// Starts to load what finding or inserting an object with this hash reads first.
    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.table.prefetch_hash(hash);
    }

    /// The objects in canonical order, from `first` or the next name after it.
    pub fn iter_from(
        &self,
        first: NameRef<'_>,
    ) -> impl Iterator<Item = (Handle, &Stored)> + use<'_> {
        self.table.iter_from(first).map(|slot| self.entry(slot))
    }

    /// The objects whose first segment's name is `prefix` or extends it, in canonical order.
    pub fn under<'a>(&'a self, prefix: NameRef<'a>) -> impl Iterator<Item = (Handle, &'a Stored)> {
        self.table.under(prefix).map(|slot| self.entry(slot))
    }

    /// The packets as objects and places in them, from `first` or the next after it.
    pub fn packets_from(
        &self,
        first: NameRef<'_>,
    ) -> impl Iterator<Item = (&Stored, u64)> + use<'_> {
        let located = self.locate(self.locator.hasher.key(first));
        let (address, index) = (located.address(), located.address().index());
        let begun = self.find(address.object).map(|(handle, _)| handle);
        let kept = self.iter_from(address.object.name).filter(|(_, stored)| !stored.is_leaving());
        kept.flat_map(move |(handle, stored)| {
            let first = if Some(handle) == begun { index } else { 0 };
            stored.indexes_from(first).map(move |index| (stored, index))
        })
    }

    /// Objects keep their position, and all lie below this one. So a sample or a walk in slices
    /// needs no names.
    pub fn positions(&self) -> Slot {
        self.table.slot_limit()
    }

    #[inline]
    pub fn at(&self, positions: Range<Slot>) -> impl Iterator<Item = (Handle, &Stored)> + Clone {
        positions.filter(|&slot| self.table.get(slot).is_some()).map(|slot| self.entry(slot))
    }

    /// The first packet in canonical order that answers an Interest. Of one on the disk that is
    /// certain only once it has been read.
    #[inline]
    pub fn answer(
        &self,
        now: Time,
        interest: &Interest<'_>,
        address: Address<'_>,
    ) -> Option<Found<'_>> {
        let is_usable = |(.., packet): &Found<'_>| !interest.must_be_fresh || packet.is_fresh(now);
        let exact = self.packet(address).filter(is_usable);
        if interest.by_digest {
            let has_digest = |(.., held): &Found<'_>| {
                let data = held.packet.map(|packet| Data::parse(packet.wire()));
                data.is_none_or(|data| data.is_ok_and(|data| interest.matches(&data)))
            };
            let earlier = || self.packet_named(interest.name).filter(is_usable);
            exact.filter(has_digest).or_else(|| earlier().filter(has_digest))
        } else if exact.is_none() && interest.can_be_prefix {
            self.extending(interest.name).take(SEARCH_LIMIT).find(is_usable)
        } else {
            exact
        }
    }

    /// Notes that a packet of an object has answered. Only the first of a download is a hit.
    /// Returns whether the packet was read from the disk for it.
    #[inline]
    pub fn touch(&mut self, now: Time, handle: Handle, index: u64, progress: Progress) -> bool {
        let Some(state) = self.get(handle).map(|stored| stored.state) else { return false };
        if state == State::Doomed && progress.begins {
            self.edit(handle.slot, |stored| stored.state = State::Kept);
        }
        let stored = &mut self.table[handle.slot];
        stored.used = now;
        stored.hits = stored.hits.saturating_add(progress.begins.into());
        stored.is_in_use = Some(index) != stored.last() || progress.is_shared;
        match (stored.state == State::Kept && stored.loose().packets > 0, progress.begins) {
            (true, true) => self.replacer.touch(handle.slot, self.slots()),
            (true, false) => self.replacer.refresh(handle.slot),
            (false, _) => {}
        }
        self.tier.is_on && self.note_use(now, handle, index)
    }

    /// The packets whose names are longer than `prefix` and start with it.
    pub(super) fn extending(&self, prefix: NameRef<'_>) -> impl Iterator<Item = Found<'_>> {
        let under =
            self.iter_from(prefix).take_while(move |(_, stored)| stored.name().starts_with(prefix));
        under.filter(move |(_, stored)| stored.name() != prefix).flat_map(|(handle, stored)| {
            stored
                .indexes_from(0)
                .filter_map(move |index| Some((handle, index, stored.holds(index)?)))
        })
    }
}
