//! The content store of one shard.
//!
//! A name finds the Data of that name that came last. An earlier one with other bytes stays under
//! its full name, for Interests with its digest.

mod budget;
mod entry;

use std::ops::Range;

use super::buffer::Buffer;
use super::key::{Key, NameHasher};
use super::names::{NameTable, Named};
use super::replacement::{Protected, Replacer};
use super::slot::Slot;
use super::usage::{OVERHEAD, Usage};
use crate::Time;
use crate::config::{Capacity, Replacement};
use crate::wire::{Component, Data, Interest, Name, NameRef};
pub use budget::{Offer, Share};
pub use entry::{Change, Details, Event, Handle, Notes, Stored};

/// A prefix search gives up after this many stale packets; a miss is always a correct answer.
const SEARCH_LIMIT: usize = 1024;
/// The most evictions in one step, so that shrinking a large store does not stall packets.
pub const EVICTION_LIMIT: usize = 1024;

/// What management can set. All shards have the same.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Of all shards together.
    pub capacity: Capacity,
    pub admits: bool,
    pub serves: bool,
}

#[derive(Debug)]
pub struct Store {
    pub settings: Settings,
    /// The other shards' stores, as they last reported.
    pub elsewhere: Share,
    hasher: NameHasher,
    table: NameTable<Stored>,
    /// Knows the entries that are not pinned.
    replacer: Replacer,
    usage: Usage,
    pinned: Usage,
    promised: Usage,
    evictions: u64,
    serials: u32,
    /// Unset while nobody wants them.
    changes: Option<Vec<Change>>,
    /// The memory of the latest packet to leave. The next is often of the same size.
    spare: Buffer,
}

impl Store {
    pub fn new(hasher: NameHasher) -> Self {
        Self {
            settings: Settings { capacity: Capacity::default(), admits: true, serves: true },
            elsewhere: Share::default(),
            hasher,
            table: NameTable::default(),
            replacer: Replacer::new(Replacement::default(), Protected::default()),
            usage: Usage::default(),
            pinned: Usage::default(),
            promised: Usage::default(),
            evictions: 0,
            serials: 0,
            changes: None,
            spare: Buffer::default(),
        }
    }

    /// Changes the replacement policy and keeps the packets, in the order of their last use.
    pub fn set_replacement(&mut self, replacement: Replacement, protected: Protected) {
        if self.replacer.settings == (replacement, protected) {
            return;
        }
        self.replacer = Replacer::new(replacement, protected);
        let unpinned = self.at(0..self.positions()).filter(|(_, stored)| !stored.is_pinned());
        let mut unpinned: Vec<_> = unpinned.map(|(at, stored)| (stored.used, at.slot)).collect();
        unpinned.sort_unstable();
        for (_, slot) in unpinned {
            self.replacer.insert(slot, self.table.hash(slot));
        }
    }

    /// This shard's part, without an offer.
    pub fn share(&self) -> Share {
        Share { usage: self.usage, pinned: self.pinned, promised: self.promised, offer: None }
    }

    /// Tells the other shards how much this one is about to pin. It takes no room yet.
    pub fn promise(&mut self, promised: Usage) {
        self.promised = promised;
    }

    /// What all shards hold.
    #[inline]
    pub fn usage(&self) -> Usage {
        self.usage.plus(self.elsewhere.usage)
    }

    /// What all shards have pinned.
    #[inline]
    pub fn pinned(&self) -> Usage {
        self.pinned.plus(self.elsewhere.pinned)
    }

    pub fn evictions(&self) -> u64 {
        self.evictions
    }

    /// The capacity in packets. One in bytes is divided by the mean size of those stored.
    #[inline]
    pub fn slots(&self) -> u64 {
        match self.settings.capacity {
            Capacity::Packets(packets) => packets,
            Capacity::Bytes(limit) => {
                let Usage { packets, bytes } = self.usage();
                limit / (bytes.checked_div(packets).unwrap_or(1024) + OVERHEAD)
            }
        }
    }

    #[inline]
    pub fn has_room(&self, extra: Usage) -> bool {
        self.usage().plus(extra).fits(self.settings.capacity)
    }

    /// Whether this much could be stored, by evicting others if need be.
    #[inline]
    pub fn could_hold(&self, extra: Usage) -> bool {
        self.pinned().plus(extra).fits(self.settings.capacity)
    }

    /// Whether more is held than the capacity allows, of which something may go.
    #[inline]
    pub fn is_overfull(&self) -> bool {
        !self.has_room(Usage::default()) && self.usage().packets > self.pinned().packets
    }

    #[inline]
    pub fn get(&self, handle: Handle) -> Option<&Stored> {
        self.table.get(handle.slot).filter(|stored| stored.serial == handle.serial)
    }

    #[inline]
    pub fn key(&self, handle: Handle) -> Option<Key<'_>> {
        self.get(handle).map(|_| self.table.key(handle.slot))
    }

    #[inline]
    pub fn find(&self, key: Key<'_>) -> Option<(Handle, &Stored)> {
        self.table.find(key).map(|slot| self.entry(slot))
    }

    /// Starts to load what finding or inserting a name with this hash reads first.
    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.table.prefetch_hash(hash);
    }

    /// The entries in canonical order, from `first` or the next name after it.
    pub fn iter_from(
        &self,
        first: NameRef<'_>,
    ) -> impl Iterator<Item = (Handle, &Stored)> + use<'_> {
        self.table.iter_from(first).map(|slot| self.entry(slot))
    }

    /// The entries that are `prefix` or extend it, in canonical order.
    pub fn under<'a>(&'a self, prefix: NameRef<'a>) -> impl Iterator<Item = (Handle, &'a Stored)> {
        self.table.under(prefix).map(|slot| self.entry(slot))
    }

    /// Entries keep their position, and all lie below this one. So a sample or a walk in slices
    /// needs no names.
    pub fn positions(&self) -> Slot {
        self.table.slot_limit()
    }

    #[inline]
    pub fn at(&self, positions: Range<Slot>) -> impl Iterator<Item = (Handle, &Stored)> + Clone {
        positions.filter(|&slot| self.table.get(slot).is_some()).map(|slot| self.entry(slot))
    }

    /// The first packet in canonical order that answers an Interest.
    #[inline]
    pub fn answer(&self, now: Time, interest: &Interest<'_>, key: Key<'_>) -> Option<Handle> {
        let is_usable =
            |(_, stored): &(_, &Stored)| !interest.must_be_fresh || stored.is_fresh(now);
        let exact = self.find(key).filter(is_usable);
        let found = if interest.by_digest {
            let has_digest = |(_, stored): &(_, &Stored)| {
                Data::parse(stored.wire()).is_ok_and(|data| interest.matches(&data))
            };
            let earlier = || self.find(self.hasher.key(interest.name)).filter(is_usable);
            exact.filter(has_digest).or_else(|| earlier().filter(has_digest))
        } else if exact.is_none() && interest.can_be_prefix {
            self.under(key.name).take(SEARCH_LIMIT).find(is_usable)
        } else {
            exact
        };
        found.map(|(handle, _)| handle)
    }

    /// Counts a hit.
    #[inline]
    pub fn touch(&mut self, now: Time, handle: Handle) {
        let Some(stored) = self.get_mut(handle) else { return };
        stored.used = now;
        if !stored.is_pinned() {
            self.replacer.touch(handle.slot, self.slots());
        }
    }

    #[inline]
    pub fn notes_mut(&mut self, handle: Handle) -> Option<&mut Notes> {
        self.get_mut(handle).map(|stored| &mut stored.notes)
    }

    /// What the replacement policy would evict next from this shard.
    #[inline]
    pub fn victim(&mut self) -> Option<(Offer, Handle)> {
        let slot = self.replacer.victim(self.slots())?;
        let (handle, stored) = self.entry(slot);
        Some((Offer { worth: self.replacer.standing(slot) as f32, used: stored.used }, handle))
    }

    /// Stores a packet, or renews the one with the same bytes. Fails if pins leave no room.
    pub fn insert(
        &mut self,
        now: Time,
        data: &Data<'_>,
        key: Key<'_>,
        details: Details,
    ) -> Option<Handle> {
        let fresh_until = now.after_millis(data.freshness_ms.saturating_sub(details.age_ms.into()));
        let (size, mut pins) = (Usage::of(data.wire.len()), u16::from(details.pin));
        if let Some(slot) = self.table.find(key) {
            let known = &mut self.table[slot];
            pins = pins.saturating_add(known.pins);
            if known.wire() == data.wire {
                if details.age_ms < known.age_ms(now) {
                    (known.arrived, known.arrival_age_ms, known.fresh_until) =
                        (now, details.age_ms, fresh_until);
                }
                self.set_pins(slot, pins);
                return Some(self.entry(slot).0);
            }
            // Pins are on the name, so other bytes come in only if they fit in their place.
            let freed = Usage::of(known.wire().len());
            let freed = if known.is_pinned() { freed } else { Usage::default() };
            if !self.pinned().minus(freed).plus(size).fits(self.settings.capacity) {
                return None;
            }
            self.set_aside(slot, data);
        }
        if !self.could_hold(size) || !self.make_room(size) {
            return None;
        }
        let stored = Stored {
            buffer: std::mem::take(&mut self.spare).refill(data.wire, &[]),
            length: data.wire.len() as u16,
            name_at: (data.name.as_bytes().as_ptr().addr() - data.wire.as_ptr().addr()) as u16,
            name_length: key.name.as_bytes().len() as u16,
            pins: 0,
            serial: 0,
            arrival_age_ms: details.age_ms,
            arrived: now,
            fresh_until,
            used: now,
            notes: details.notes,
        };
        if let Some(changes) = self.changes.as_mut().filter(|_| !key.name.is_scoped()) {
            changes.push(Change { event: Event::Added, name: key.to_copy(), left: None });
        }
        let slot = self.put(key.hash, stored);
        if pins > 0 {
            self.set_pins(slot, pins);
        }
        Some(self.entry(slot).0)
    }

    pub fn unpin(&mut self, handle: Handle) {
        if let Some(stored) = self.get(handle) {
            self.set_pins(handle.slot, stored.pins.saturating_sub(1));
        }
    }

    /// Takes out an entry unless it is pinned, and returns whether it did.
    pub fn remove(&mut self, handle: Handle) -> bool {
        let is_loose = self.get(handle).is_some_and(|stored| !stored.is_pinned());
        if is_loose {
            self.take_out(handle.slot, Event::Removed);
        }
        is_loose
    }

    /// As [`Self::remove`], but for want of room.
    #[inline]
    pub fn evict(&mut self, handle: Handle) {
        if self.get(handle).is_some_and(|stored| !stored.is_pinned()) {
            self.evictions += 1;
            self.replacer.remember(handle.slot, self.table.hash(handle.slot), self.slots());
            self.take_out(handle.slot, Event::Evicted);
        }
    }

    /// Whether [`Self::take_changes`] is wanted. Private entries are never reported.
    pub fn watch(&mut self, is_watched: bool) {
        self.changes = is_watched.then(|| self.changes.take().unwrap_or_default());
    }

    #[inline]
    pub fn has_changes(&self) -> bool {
        self.changes.as_ref().is_some_and(|changes| !changes.is_empty())
    }

    /// Exchanges the changes so far for an empty list, which saves an allocation for each packet.
    pub fn take_changes(&mut self, empty: &mut Vec<Change>) {
        if let Some(changes) = &mut self.changes {
            std::mem::swap(changes, empty);
        }
    }

    /// Takes back an entry that has left, once nothing else needs it.
    #[inline]
    pub fn recycle(&mut self, stored: Stored) {
        self.spare = stored.buffer;
    }

    /// Evicts, for one step, until `extra` fits. If another shard has less to lose, this one
    /// overdraws, and the router has that one pay.
    #[inline]
    fn make_room(&mut self, extra: Usage) -> bool {
        for _ in 0..EVICTION_LIMIT {
            if self.has_room(extra) {
                return true;
            }
            match (self.victim(), self.elsewhere.offer) {
                (Some((own, victim)), other) if other.is_none_or(|other| own <= other) => {
                    self.evict(victim);
                    self.prefetch_victims();
                }
                (_, other) => return other.is_some(),
            }
        }
        false
    }

    /// Moves an entry to its full name, because `successor` takes its own.
    #[cold]
    fn set_aside(&mut self, slot: Slot, successor: &Data<'_>) {
        let full_name = |data: &Data<'_>| -> Name {
            data.name.child(Component { kind: Component::IMPLICIT_DIGEST, value: &data.digest() })
        };
        let earlier = &self.table[slot];
        let Ok(name) = Data::parse(earlier.wire()).as_ref().map(full_name) else { return };
        let key = self.hasher.key(name.view());
        let aside = Stored {
            buffer: Buffer::default().refill(earlier.wire(), key.name.as_bytes()),
            name_at: earlier.length,
            name_length: key.name.as_bytes().len() as u16,
            pins: 0,
            ..*earlier
        };
        self.take_out(slot, Event::Removed);
        if let Some((returned, _)) = self.find(self.hasher.key(full_name(successor).view())) {
            self.remove(returned);
        }
        if self.table.find(key).is_none() {
            self.put(key.hash, aside);
        }
    }

    /// What is evicted has long left the processor's caches. So each eviction starts to load what
    /// the next one needs, and the entry that tells the same about the one after it.
    #[inline]
    fn prefetch_victims(&self) {
        if let Some((next, after)) = self.replacer.upcoming() {
            self.table.prefetch_hash(self.table.hash(next));
            self.table[next].buffer.prefetch();
            self.table.prefetch_slot(after);
        }
    }

    #[inline]
    fn entry(&self, slot: Slot) -> (Handle, &Stored) {
        let stored = &self.table[slot];
        (Handle { slot, serial: stored.serial }, stored)
    }

    #[inline]
    fn get_mut(&mut self, handle: Handle) -> Option<&mut Stored> {
        self.get(handle)?;
        Some(&mut self.table[handle.slot])
    }

    #[inline]
    fn put(&mut self, hash: u64, stored: Stored) -> Slot {
        self.serials = self.serials.wrapping_add(1);
        self.usage = self.usage.plus(Usage::of(stored.wire().len()));
        let slot = self.table.insert(hash, Stored { serial: self.serials, ..stored });
        self.replacer.insert(slot, hash);
        slot
    }

    #[inline]
    fn take_out(&mut self, slot: Slot, event: Event) {
        let (stored, hash) = self.table.remove(slot);
        let size = Usage::of(stored.wire().len());
        self.usage = self.usage.minus(size);
        if stored.is_pinned() {
            self.pinned = self.pinned.minus(size);
        } else {
            self.replacer.remove(slot);
        }
        match self.changes.as_mut().filter(|_| !stored.is_private()) {
            Some(changes) => {
                let name = Key { name: stored.name(), hash }.to_copy();
                changes.push(Change { event, name, left: Some(stored) });
            }
            None => self.recycle(stored),
        }
    }

    #[inline]
    fn set_pins(&mut self, slot: Slot, pins: u16) {
        let stored = &mut self.table[slot];
        let size = Usage::of(stored.wire().len());
        match (std::mem::replace(&mut stored.pins, pins), pins) {
            (0, 1..) => {
                self.pinned = self.pinned.plus(size);
                self.replacer.remove(slot);
            }
            (1.., 0) => {
                self.pinned = self.pinned.minus(size);
                self.replacer.insert(slot, self.table.hash(slot));
            }
            _ => {}
        }
    }
}
