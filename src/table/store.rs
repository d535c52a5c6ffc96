//! The content store. It holds one Data for each name.

use smallvec::SmallVec;

use super::buffer::Buffer;
use super::replacement::{Protected, Replacer};
use super::{Key, NameTable, Named, Slot};
use crate::Time;
use crate::config::{Capacity, Replacement};
use crate::face::PeerId;
use crate::wire::{Data, Interest, NameRef};

/// What the store and the allocator keep about a packet. A capacity in bytes includes it.
pub const OVERHEAD: u64 = 176;
/// A prefix search gives up after this many stale packets; a miss is always a correct answer.
const SEARCH_LIMIT: usize = 1024;
/// The most evictions in one step, so that shrinking a large store does not stall packets.
const EVICTION_LIMIT: usize = 1024;

/// How far away a producer or a copy is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Distance {
    pub hops: u8,
    /// One way, in microseconds.
    pub delay: u32,
}

impl Distance {
    pub fn plus_link(self, delay: u32) -> Self {
        Self { hops: self.hops.saturating_add(1), delay: self.delay.saturating_add(delay) }
    }

    pub fn minus_link(self, delay: u32) -> Self {
        Self { hops: self.hops.saturating_sub(1), delay: self.delay.saturating_sub(delay) }
    }
}

/// What comes into the store beside the packet.
#[derive(Clone, Copy, Debug, Default)]
pub struct Details {
    pub age_ms: u32,
    pub producer: Distance,
    pub mark: u32,
    /// Pins are counted: each needs its own `unpin`.
    pub pin: bool,
}

#[derive(Debug)]
pub struct Stored {
    pub wire: Buffer,
    name_at: u8,
    name_length: u16,
    pins: u16,
    arrival_age_ms: u32,
    arrived: Time,
    fresh_until: Time,
    pub used: Time,
    pub producer: Distance,
    /// The peer that the cache routing has told about this copy.
    pub told: PeerId,
    /// For the placement policy.
    pub mark: u32,
}

impl Named for Stored {
    #[inline]
    fn name(&self) -> NameRef<'_> {
        NameRef::trusted(&self.wire[self.name_at.into()..][..self.name_length.into()])
    }
}

impl Stored {
    pub fn is_pinned(&self) -> bool {
        self.pins != 0
    }

    pub fn is_fresh(&self, now: Time) -> bool {
        now < self.fresh_until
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
    /// The packet, if it has left.
    pub left: Option<Stored>,
    name: SmallVec<[u8; 64]>,
    hash: u64,
}

impl Change {
    pub fn key(&self) -> Key<'_> {
        Key { name: NameRef::trusted(&self.name), hash: self.hash }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub packets: u64,
    pub bytes: u64,
}

impl Usage {
    pub const fn of(size: usize) -> Self {
        Self { packets: 1, bytes: size as u64 }
    }

    pub const fn plus(self, other: Self) -> Self {
        Self {
            packets: self.packets.saturating_add(other.packets),
            bytes: self.bytes.saturating_add(other.bytes),
        }
    }

    pub const fn minus(self, other: Self) -> Self {
        Self {
            packets: self.packets.saturating_sub(other.packets),
            bytes: self.bytes.saturating_sub(other.bytes),
        }
    }

    /// Its size in the unit of a capacity.
    pub const fn charge(self, capacity: Capacity) -> u64 {
        match capacity {
            Capacity::Packets(_) => self.packets,
            Capacity::Bytes(_) => self.bytes.saturating_add(self.packets.saturating_mul(OVERHEAD)),
        }
    }

    pub const fn fits(self, capacity: Capacity) -> bool {
        let (Capacity::Packets(limit) | Capacity::Bytes(limit)) = capacity;
        self.charge(capacity) <= limit
    }
}

#[derive(Debug)]
pub struct Store {
    pub table: NameTable<Stored>,
    /// Knows the packets that are not pinned.
    replacer: Replacer,
    pub capacity: Capacity,
    pub usage: Usage,
    pub pinned: Usage,
    pub evictions: u64,
    pub admits: bool,
    pub serves: bool,
    /// Whether a scheme wants `changes`.
    pub is_watched: bool,
    pub changes: Vec<Change>,
    /// The memory of the latest packet to leave. The next is often of the same size.
    spare: Buffer,
}

impl Default for Store {
    fn default() -> Self {
        Self {
            table: NameTable::default(),
            replacer: Replacer::new(Replacement::default(), Protected::default()),
            capacity: Capacity::default(),
            usage: Usage::default(),
            pinned: Usage::default(),
            evictions: 0,
            admits: true,
            serves: true,
            is_watched: false,
            changes: Vec::new(),
            spare: Buffer::default(),
        }
    }
}

impl Store {
    /// Changes the replacement policy and keeps the packets, in the order of their last use.
    pub fn set_replacement(&mut self, replacement: Replacement, protected: Protected) {
        if self.replacer.settings == (replacement, protected) {
            return;
        }
        self.replacer = Replacer::new(replacement, protected);
        let unpinned = (0..self.table.slot_limit()).filter_map(|slot| {
            Some((self.table.get(slot).filter(|stored| !stored.is_pinned())?.used, slot))
        });
        let mut unpinned: Vec<_> = unpinned.collect();
        unpinned.sort_unstable();
        for (_, slot) in unpinned {
            self.replacer.insert(slot, self.table.hash(slot));
        }
    }

    /// The capacity in packets. One in bytes is divided by the mean size of those stored.
    #[inline]
    pub fn slots(&self) -> u64 {
        match self.capacity {
            Capacity::Packets(packets) => packets,
            Capacity::Bytes(bytes) => {
                bytes
                    / (self.usage.bytes.checked_div(self.usage.packets).unwrap_or(1024) + OVERHEAD)
            }
        }
    }

    #[inline]
    pub fn has_room(&self, size: usize) -> bool {
        self.usage.plus(Usage::of(size)).fits(self.capacity)
    }

    /// Whether the packet could be stored, by evicting others if need be.
    #[inline]
    pub fn could_hold(&self, size: usize) -> bool {
        self.pinned.plus(Usage::of(size)).fits(self.capacity)
    }

    /// The first packet in canonical order that answers an Interest.
    #[inline]
    pub fn answer(&self, now: Time, interest: &Interest<'_>, key: Key<'_>) -> Option<Slot> {
        let is_usable = |&slot: &Slot| !interest.must_be_fresh || self.table[slot].is_fresh(now);
        let exact = self.table.find(key).filter(is_usable);
        if interest.by_digest {
            return exact.filter(|&slot| {
                Data::parse(&self.table[slot].wire).is_ok_and(|data| interest.matches(&data))
            });
        }
        if exact.is_some() || !interest.can_be_prefix {
            return exact;
        }
        self.table.under(key.name).take(SEARCH_LIMIT).find(is_usable)
    }

    #[inline]
    pub fn touch(&mut self, now: Time, slot: Slot) {
        self.table[slot].used = now;
        if !self.table[slot].is_pinned() {
            self.replacer.touch(slot, self.slots());
        }
    }

    /// The packet that would be evicted next.
    #[inline]
    pub fn victim(&mut self) -> Option<Slot> {
        self.replacer.victim(self.slots())
    }

    /// Stores a packet, or renews the one of the same name. Fails if pins leave no room.
    pub fn insert(
        &mut self,
        now: Time,
        data: &Data<'_>,
        key: Key<'_>,
        details: Details,
    ) -> Option<Slot> {
        let fresh_until = now.after_millis(data.freshness_ms.saturating_sub(details.age_ms.into()));
        let mut pins = u16::from(details.pin);
        if let Some(slot) = self.table.find(key) {
            let known = &mut self.table[slot];
            if *known.wire == *data.wire {
                if details.age_ms < known.age_ms(now) {
                    (known.arrived, known.arrival_age_ms, known.fresh_until) =
                        (now, details.age_ms, fresh_until);
                }
                let pins = pins.saturating_add(known.pins);
                self.set_pins(slot, pins);
                return Some(slot);
            }
            // Other bytes under a pinned name replace it only if they fit in its place.
            pins = pins.saturating_add(known.pins);
            let freed =
                if known.is_pinned() { Usage::of(known.wire.len()) } else { Usage::default() };
            if !self.pinned.minus(freed).plus(Usage::of(data.wire.len())).fits(self.capacity) {
                return None;
            }
            self.remove(slot);
        }
        if !self.could_hold(data.wire.len()) || !self.make_room(Usage::of(data.wire.len())) {
            return None;
        }
        let name = key.name.as_bytes();
        let stored = Stored {
            wire: std::mem::take(&mut self.spare).refill(data.wire),
            name_at: (data.name.as_bytes().as_ptr().addr() - data.wire.as_ptr().addr()) as u8,
            name_length: name.len() as u16,
            pins: 0,
            arrival_age_ms: details.age_ms,
            arrived: now,
            fresh_until,
            used: now,
            producer: details.producer,
            told: PeerId::default(),
            mark: details.mark,
        };
        self.usage = self.usage.plus(Usage::of(data.wire.len()));
        if self.is_watched && !key.name.is_scoped() {
            let name = SmallVec::from_slice(name);
            self.changes.push(Change { event: Event::Added, left: None, name, hash: key.hash });
        }
        let slot = self.table.insert(key.hash, stored);
        self.replacer.insert(slot, key.hash);
        if pins > 0 {
            self.set_pins(slot, pins);
        }
        Some(slot)
    }

    pub fn unpin(&mut self, slot: Slot) {
        self.set_pins(slot, self.table[slot].pins.saturating_sub(1));
    }

    pub fn remove(&mut self, slot: Slot) {
        self.take_out(slot, Event::Removed);
    }

    pub fn evict(&mut self, slot: Slot) {
        self.evictions += 1;
        self.replacer.remember(slot, self.table.hash(slot), self.slots());
        self.take_out(slot, Event::Evicted);
    }

    /// Whether a lowered capacity is still to be reached.
    #[inline]
    pub fn is_overfull(&self) -> bool {
        !self.usage.fits(self.capacity) && self.usage.packets > self.pinned.packets
    }

    /// Evicts, for one step, until `extra` fits.
    #[inline]
    pub fn make_room(&mut self, extra: Usage) -> bool {
        for _ in 0..EVICTION_LIMIT {
            if self.usage.plus(extra).fits(self.capacity) {
                return true;
            }
            let Some(victim) = self.victim() else { break };
            self.evict(victim);
            self.prefetch_victims();
        }
        false
    }

    /// What is evicted has long left the processor's caches. So each eviction starts to load what
    /// the next one needs, and the entry that tells the same about the one after it.
    #[inline]
    fn prefetch_victims(&self) {
        if let Some((next, after)) = self.replacer.upcoming() {
            self.table.prefetch_hash(self.table.hash(next));
            self.table[next].wire.prefetch();
            self.table.prefetch_slot(after);
        }
    }

    #[inline]
    fn take_out(&mut self, slot: Slot, event: Event) {
        let (stored, hash) = self.table.remove(slot);
        let size = Usage::of(stored.wire.len());
        self.usage = self.usage.minus(size);
        if stored.is_pinned() {
            self.pinned = self.pinned.minus(size);
        } else {
            self.replacer.remove(slot);
        }
        if self.is_watched && !stored.name().is_scoped() {
            let name = SmallVec::from_slice(stored.name().as_bytes());
            self.changes.push(Change { event, left: Some(stored), name, hash });
        } else {
            self.recycle(stored);
        }
    }

    /// Takes back a packet that has left, once nothing else needs it.
    #[inline]
    pub fn recycle(&mut self, stored: Stored) {
        self.spare = stored.wire;
    }

    #[inline]
    fn set_pins(&mut self, slot: Slot, pins: u16) {
        let stored = &mut self.table[slot];
        let size = Usage::of(stored.wire.len());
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
