//! Making room: one object at a time, and from its tail, so that what is left stays usable.

use super::books::Store;
use super::budget::Offer;
use super::entry::{Event, Handle};
use super::object::{Body, State, Stored};
use super::orders::place;
use crate::Time;
use crate::table::names::Named;
use crate::table::replacement::LOWER;
use crate::table::slot::Slot;
use crate::table::usage::Usage;
use crate::wire::NameRef;

/// The most evictions in one step, so that shrinking a large store does not stall packets.
pub const EVICTION_LIMIT: usize = 1024;
/// What is left of an evicted object goes in bites, which share the bookkeeping: one part in so
/// many of what the store holds, and at most so many packets.
const BITE: (u64, u64) = (2048, 32);
/// The most busy objects that one eviction passes over.
const SPARED: usize = 64;

impl Store {
    /// What would be evicted next from this shard.
    #[inline]
    pub fn victim(&mut self, now: Time) -> Option<(Offer, Handle)> {
        self.victim_beside(now, None)
    }

    /// What goes before anything that a policy would choose.
    #[inline]
    pub fn worthless(&self) -> Option<(Offer, Handle)> {
        self.worthless_beside(None)
    }

    /// Takes out all of an object that is not pinned, and returns how many packets that was.
    pub fn remove(&mut self, handle: Handle) -> u64 {
        self.take_loose(handle, Event::Removed)
    }

    pub(super) fn take_loose(&mut self, handle: Handle, event: Event) -> u64 {
        let Some((loose, is_pinned)) = self.get(handle).map(|it| (it.loose(), it.is_pinned()))
        else {
            return 0;
        };
        if !is_pinned {
            self.take_out(handle.slot, event);
        } else if loose.packets > 0 {
            let (saved, packets) = self.edit(handle.slot, |stored| {
                let many = stored.spread();
                let saved: Vec<_> =
                    many.shelf().into_iter().flat_map(|it| it.loose.iter()).collect();
                (saved, many.take_loose())
            });
            for (number, run) in saved {
                self.tier.forget(handle.serial, Some((number, run.present)));
            }
            self.throw_away(packets);
        }
        loose.packets
    }

    /// Takes out a packet unless it is pinned, and returns whether it did.
    pub fn remove_packet(&mut self, handle: Handle, index: u64) -> bool {
        let is_loose =
            self.get(handle).and_then(|it| it.holds(index)).is_some_and(|it| !it.is_pinned());
        if is_loose {
            self.drop_packet(handle.slot, index, Event::Removed);
        }
        is_loose
    }

    /// Takes out up to `limit` loose packets under a prefix. Returns how many, and whether more are left.
    pub fn erase(&mut self, prefix: NameRef<'_>, limit: usize) -> (usize, bool) {
        let named = self.packet_named(prefix).filter(|(.., packet)| !packet.is_pinned());
        let objects = self.under(prefix).filter(|(_, it)| it.name() != prefix);
        let longer = objects
            .flat_map(|(handle, stored)| stored.loose_indexes().map(move |index| (handle, index)));
        let all = named.map(|(handle, index, _)| (handle, index)).into_iter().chain(longer);
        let found: Vec<_> = all.take(limit + 1).collect();
        let erased =
            found.iter().take(limit).filter(|&&(handle, index)| self.remove_packet(handle, index));
        (erased.count(), found.len() > limit)
    }

    /// Takes out an object that is [`Event::Leaving`], unless it has been stored anew since.
    pub fn dismiss(&mut self, handle: Handle) {
        if self.get(handle).is_some_and(Stored::is_leaving) {
            self.take_out(handle.slot, Event::Removed);
        }
    }

    /// Evicts one packet of an object, or a few. The rest of it is then the next to go.
    #[inline]
    pub fn evict(&mut self, handle: Handle) {
        let Some(stored) = self.get(handle).filter(|stored| !stored.is_leaving()) else { return };
        let (Some(tail), slot) = (stored.last_loose(), handle.slot) else { return };
        if stored.state == State::Doomed {
            let count = (self.usage().packets / BITE.0).min(BITE.1).min(stored.loose().packets - 1);
            if count > 1 && !stored.is_for_disk {
                return self.bite(slot, count);
            }
            self.evictions += 1;
            return self.drop_packet(slot, tail, Event::Removed);
        }
        if self.is_over_its_share(stored) {
            // Of a stream it is the latest segments that are wanted.
            let ends = stored.loose_ends().filter(|_| stored.last().is_none());
            let index = ends.map_or(tail, |(first, _)| first);
            self.evictions += 1;
            return self.drop_packet(slot, index, Event::Evicted);
        }
        let (held, is_file) = (stored.held().packets, !stored.is_single());
        let can_move = stored.only().is_none() && stored.is_whole() && !stored.is_pinned();
        let leaves_whole = can_move
            && self.hands_over
            && !stored.is_private()
            && self.notes(handle).is_handed_over;
        self.replacer.remember(slot, self.table.hash(slot), self.slots());
        if leaves_whole {
            self.evictions += held;
            self.edit(slot, |stored| stored.state = State::Leaving);
            return self.report(slot, Event::Leaving);
        }
        if is_file {
            self.doom(slot);
        }
        self.evictions += 1;
        self.drop_packet(slot, tail, Event::Evicted);
    }

    /// Evicts so many packets from the tail of an object that has more, and none on the disk.
    fn bite(&mut self, slot: Slot, count: u64) {
        let mut spares = std::mem::take(&mut self.spares);
        self.edit(slot, |stored| {
            let many = stored.spread();
            let tail = (0..count).map_while(|_| many.take(many.last_loose()?));
            tail.for_each(|packet| spares.put(packet.buffer));
        });
        (self.spares, self.evictions) = (spares, self.evictions + count);
    }

    pub(super) fn doom(&mut self, slot: Slot) {
        if self.table[slot].state == State::Kept {
            self.edit(slot, |stored| stored.state = State::Doomed);
        }
    }

    /// An object that cannot be stored whole may displace others for a tenth of the capacity.
    #[inline]
    pub(super) fn is_within_tenth(&self, held: Usage) -> bool {
        held.times(10).fits(self.capacity())
    }

    #[inline]
    pub(super) fn is_over_its_share(&self, stored: &Stored) -> bool {
        !stored.fits && stored.state == State::Kept && !self.is_within_tenth(stored.loose())
    }

    /// Evicts, for one step, until `extra` fits. If another shard has less to lose, this one
    /// overdraws, and the router has that one pay. Only a pin displaces what is in use.
    #[inline]
    pub(super) fn make_room(
        &mut self,
        now: Time,
        extra: Usage,
        own: Option<Slot>,
        is_pin: bool,
    ) -> bool {
        let may_go = |offer: &Offer| is_pin || offer.worth < Offer::BUSY;
        let is_appraised = self.is_appraised;
        let comes_first = |own: Offer, other: Offer| {
            own <= other && (!is_appraised || own.worth == Offer::WORTHLESS)
        };
        for _ in 0..if self.knows_pins() { EVICTION_LIMIT } else { 0 } {
            if self.has_room(extra) {
                return true;
            }
            match (self.victim_beside(now, own), self.elsewhere.offer.filter(may_go)) {
                (Some((own, victim)), other)
                    if may_go(&own) && other.is_none_or(|other| comes_first(own, other)) =>
                {
                    self.evict(victim);
                    self.prefetch_victims();
                }
                (_, other) => return other.is_some(),
            }
        }
        false
    }

    #[inline]
    pub(super) fn drop_packet(&mut self, slot: Slot, index: u64, event: Event) {
        if self.table[slot].held().packets == 1 {
            return self.take_out(slot, event);
        }
        self.unsave(slot, index);
        if let Some(packet) = self.edit(slot, |stored| stored.spread().take(index)) {
            self.spares.put(packet.buffer);
        }
    }

    /// Takes a packet off the disk, if it is there. The caller takes it out of its object.
    #[inline]
    pub(super) fn unsave(&mut self, slot: Slot, index: u64) {
        let (stored, (run, bit)) = (&self.table[slot], place(index));
        if stored.is_for_disk && stored.saved_in(run) & bit != 0 {
            self.tier.forget(stored.serial, Some((run, bit)));
        }
    }

    #[inline]
    fn worthless_beside(&self, own: Option<Slot>) -> Option<(Offer, Handle)> {
        let is_over =
            |&&handle: &&Handle| self.get(handle).is_some_and(|it| self.is_over_its_share(it));
        let oversized = self.oversized.iter().filter(is_over).map(|handle| handle.slot);
        let (handle, stored) =
            self.entry(self.doomed.iter(LOWER).chain(oversized).find(|&slot| Some(slot) != own)?);
        Some((Offer { worth: Offer::WORTHLESS, used: stored.used }, handle))
    }

    #[inline]
    fn victim_beside(&mut self, now: Time, own: Option<Slot>) -> Option<(Offer, Handle)> {
        if let Some(worthless) = self.worthless_beside(own) {
            return Some(worthless);
        }
        let first = self.replacer.victim(now, self.slots())?;
        let is_idle = |&slot: &Slot| Some(slot) != own && !self.table[slot].is_busy(now);
        let idle = Some(first)
            .filter(is_idle)
            .or_else(|| self.replacer.in_order().take(SPARED).find(is_idle));
        let (handle, stored) = self.entry(idle.unwrap_or(first));
        let worth = idle.map_or(Offer::BUSY, |slot| self.replacer.standing(slot) as f32);
        Some((Offer { worth, used: stored.used }, handle))
    }

    /// What is evicted has long left the processor's caches. So each eviction starts to load what
    /// the next one needs, and the entry that tells the same about the one after it.
    #[inline]
    fn prefetch_victims(&self) {
        if let Some(slot) = self.doomed.oldest(LOWER) {
            let stored = &self.table[slot];
            stored
                .last_loose()
                .and_then(|tail| stored.packet(tail))
                .inspect(|it| it.buffer.prefetch());
        } else if let Some((next, after)) = self.replacer.upcoming() {
            self.table.prefetch_hash(self.table.hash(next));
            if let Body::One(packet) = &self.table[next].body {
                packet.buffer.prefetch();
            }
            self.table.prefetch_slot(after);
        }
    }
}
