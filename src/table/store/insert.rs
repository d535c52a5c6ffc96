//! Putting packets into the store, and pinning them.

use super::address::Address;
use super::books::Store;
use super::entry::{Details, Event, Handle, Notes};
use super::object::{Body, State, Stored};
use super::packet::{Held, Packet};
use crate::Time;
use crate::table::key::Key;
use crate::table::names::Named;
use crate::table::slot::Slot;
use crate::table::usage::Usage;
use crate::wire::{Component, Data, Name};

impl Store {
    /// Stores a packet, or renews the one with the same bytes. It fails if pins leave no room,
    /// and if the object may take no more.
    #[inline]
    pub fn insert(
        &mut self,
        now: Time,
        data: &Data<'_>,
        address: Address<'_>,
        details: Details,
    ) -> Option<Handle> {
        let (index, size) = (address.index(), Usage::of(data.wire.len()));
        let (mut own, mut pins) = (self.table.find(address.object), u16::from(details.pin));
        if let Some(slot) = own {
            if self.table[slot].state != State::Kept {
                // What is on its way out is brought back only by a new download.
                if !details.progress.begins && !details.pin {
                    return None;
                }
                self.edit(slot, |stored| stored.state = State::Kept);
            }
            if let Some(known) = self.table[slot].holds(index) {
                pins = pins.saturating_add(known.pins);
                if known.packet.is_none_or(|packet| packet.wire() == data.wire) {
                    let handle = self.renew(now, (slot, index), data, details.age_ms, pins);
                    if self.replacer.has_priorities() && self.get(handle).is_some() {
                        self.rank_as_fresh(slot);
                    }
                    return Some(handle);
                }
                self.set_aside(now, slot, index, data)?;
                own = self.table.find(address.object);
            }
        }
        if self.tier.is_on && !self.has_room_to_wait(own, pins > 0) {
            return None;
        }
        let fits = self.fits_whole(own, address, data);
        if !self.has_room(size) {
            if !self.could_hold(size)
                || !self.find_room(
                    now,
                    own,
                    fits,
                    (index, size),
                    Details { pin: pins > 0, ..details },
                )
            {
                return None;
            }
            own = own.filter(|&slot| self.table.get(slot).is_some());
        }

        let packet = Packet::new(self.spares.take(), now, data, details.age_ms, pins);
        let named_last = data.last_segment();
        let is_all = own.is_none()
            && address.segment.is_none_or(|segment| segment == 0 && named_last.unwrap_or(0) == 0);
        let is_for_disk = own.is_none()
            && self.tier.is_on
            && !data.name.is_scoped()
            && self.takes_to_disk(now, pins > 0);
        let mut open =
            |body| self.open(address.object, Stored::new(body, now, is_for_disk), details.notes);
        if is_all {
            let slot = open(Body::One(packet));
            return Some(self.lodge(now, slot, index));
        }
        let slot = own.unwrap_or_else(|| open(Body::empty(address.object.name)));
        self.edit(slot, |stored| {
            stored.put(index, packet, named_last);
            (stored.used, stored.fits, stored.is_in_use) = (now, fits, !stored.is_whole());
        });
        let (handle, stored) = self.entry(slot);
        let is_listed = stored.state == State::Kept && stored.loose().packets > 0;
        if self.is_over_its_share(stored) && !self.oversized.contains(&handle) {
            let mut oversized = std::mem::take(&mut self.oversized);
            oversized.retain(|&other| self.get(other).is_some_and(|it| self.is_over_its_share(it)));
            self.oversized = [oversized, vec![handle]].concat();
        }
        if is_listed {
            self.replacer.refresh(slot);
        }
        Some(self.lodge(now, slot, index))
    }

    /// Whether a packet may displace others, should the store be full.
    pub fn may_displace(&self, address: Address<'_>, data: &Data<'_>) -> bool {
        let own = self.table.find(address.object);
        self.fits_whole(own, address, data) || self.is_below_tenth(own, Usage::of(data.wire.len()))
    }

    /// What is still to come of a packet's object, that packet included, if its size is known.
    #[inline]
    pub fn missing(&self, address: Address<'_>, data: &Data<'_>) -> Option<Usage> {
        missing(self.find(address.object).map(|(_, stored)| stored), address, data)
    }

    pub fn unpin(&mut self, handle: Handle, index: u64) {
        if let Some(pins) =
            self.get(handle).and_then(|stored| stored.holds(index)).map(|held| held.pins)
        {
            self.edit(handle.slot, |stored| stored.set_pins(index, pins.saturating_sub(1)));
        }
    }

    /// Ends the insertion of a packet.
    #[inline]
    fn lodge(&mut self, now: Time, slot: Slot, index: u64) -> Handle {
        let (handle, stored) = self.entry(slot);
        if self.tier.is_on {
            let is_pinned = stored.is_pinned();
            self.track(now, slot, index);
            if is_pinned {
                self.promote(now, slot);
            }
            self.shed();
        }
        handle
    }

    /// A packet has come again. One on the disk is written anew if that is stale; its bytes are
    /// not read to compare them.
    fn renew(
        &mut self,
        now: Time,
        (slot, index): (Slot, u64),
        data: &Data<'_>,
        age_ms: u32,
        pins: u16,
    ) -> Handle {
        let is_better = |held: Held<'_>| {
            let is_fresher = |it: &Packet| it.is_saved() && data.freshness_ms > age_ms.into();
            !held.is_fresh(now) && held.packet.is_none_or(is_fresher)
        };
        if self.table[slot].holds(index).is_some_and(is_better) && self.disk_keeps_up(now) {
            let packet = Packet::new(self.spares.take(), now, data, age_ms, pins);
            self.unsave(slot, index);
            self.edit(slot, |stored| stored.replace(index, packet, data.last_segment()));
            return self.lodge(now, slot, index);
        }
        if let Some(known) = self.table[slot].packet_mut(index) {
            known.renew(now, data, age_ms);
        }
        self.edit(slot, |stored| stored.set_pins(index, pins));
        if self.tier.is_on && pins > 0 {
            self.promote(now, slot);
        }
        self.entry(slot).0
    }

    #[inline]
    fn fits_whole(&self, own: Option<Slot>, address: Address<'_>, data: &Data<'_>) -> bool {
        let own = own.map(|slot| &self.table[slot]);
        let loose = own.map(Stored::loose).unwrap_or_default();
        missing(own, address, data).is_some_and(|missing| self.could_hold(loose.plus(missing)))
    }

    /// Any object may have one packet.
    fn is_below_tenth(&self, own: Option<Slot>, more: Usage) -> bool {
        own.is_none_or(|slot| self.is_within_tenth(self.table[slot].loose().plus(more)))
    }

    #[inline]
    fn find_room(
        &mut self,
        now: Time,
        own: Option<Slot>,
        fits: bool,
        (index, size): (u64, Usage),
        details: Details,
    ) -> bool {
        if (fits || details.pin || self.is_below_tenth(own, size))
            && self.make_room(now, size, own, details.pin)
        {
            return true;
        }
        let Some(slot) = own.filter(|&slot| self.table.get(slot).is_some()) else { return false };
        if fits {
            // All others are in use. If each took from the other, none would ever be whole.
            self.doom(slot);
            return false;
        }
        // A file that is read from its start keeps its head: it would push out each segment
        // before the next reader came to it. Streams and ranges keep what is near the reader.
        let follows_reader = details.progress.is_range || self.table[slot].last().is_none();
        for _ in 0..if follows_reader { 16 } else { 0 } {
            let Some((first, tail)) = self.table.get(slot).and_then(Stored::loose_ends) else {
                break;
            };
            self.evictions += 1;
            self.drop_packet(
                slot,
                if index.abs_diff(first) > index.abs_diff(tail) { first } else { tail },
                Event::Evicted,
            );
            if self.has_room(size) {
                return true;
            }
        }
        false
    }

    /// Enters a new object. An earlier version of it is then the first to go.
    #[inline]
    pub(super) fn open(&mut self, object: Key<'_>, stored: Stored, notes: Notes) -> Slot {
        let slot = self.put(object.hash, stored, notes);
        let Some((family, own)) = self.version_of(object.name) else { return slot };
        self.lowest_version = self.lowest_version.min(own);
        if own > self.lowest_version
            && let Some(earlier) = self.table.predecessor(slot)
            && let Some((other, version)) = self.version_of(self.table[earlier].name())
            && other == family
            && version != own
        {
            self.doom(earlier);
        }
        slot
    }

    /// Moves a packet to its full name, because `successor` takes its own. Pins are on the name,
    /// so this fails unless the successor fits in its place.
    #[cold]
    fn set_aside(&mut self, now: Time, slot: Slot, index: u64, successor: &Data<'_>) -> Option<()> {
        let full_name = |data: &Data<'_>| -> Name {
            data.name.child(Component { kind: Component::IMPLICIT_DIGEST, value: &data.digest() })
        };
        let held = self.table[slot].holds(index)?;
        let earlier = held.packet?;
        let freed = if held.is_pinned() { earlier.size() } else { Usage::default() };
        if !self.pinned().minus(freed).plus(Usage::of(successor.wire.len())).fits(self.capacity()) {
            return None;
        }
        let name = full_name(&Data::parse(earlier.wire()).ok()?);
        let (key, aside) = (self.locator.hasher.key(name.view()), earlier.renamed(name.view()));
        self.drop_packet(slot, index, Event::Removed);
        if let Some((returned, ..)) = self.packet_named(full_name(successor).view()) {
            self.remove(returned);
        }
        if self.table.find(key).is_none() {
            // Few ask by digest, and twins must not push whole files out.
            let twin =
                self.put(key.hash, Stored::new(Body::One(aside), now, false), Notes::default());
            self.doom(twin);
            self.lodge(now, twin, 0);
        }
        Some(())
    }
}

/// Sizes are announced by producers, so this is a guess that reserves nothing.
#[inline]
fn missing(own: Option<&Stored>, address: Address<'_>, data: &Data<'_>) -> Option<Usage> {
    let one = Usage::of(data.wire.len());
    let Some(segment) = address.segment else { return Some(one) };
    let known = own.filter(|own| !own.is_single()).and_then(Stored::last);
    let last = data.last_segment().or(known).filter(|&last| last >= segment)?;
    let held = own.map_or(0, |own| own.held().packets);
    Some(one.times(last.saturating_add(1).saturating_sub(held).max(1)))
}
