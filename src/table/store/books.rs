//! The store's state, and the three ways in which it changes: an object is put in, edited or
//! taken out. Each keeps the totals, the queues and the list of changes true.

use super::address::Locator;
use super::budget::Share;
use super::entry::{Event, Handle, Notes};
use super::object::{Body, Change, State, Stored};
use super::packets::Packets;
use super::tier::Tier;
use crate::Time;
use crate::config::{Capacity, Replacement, Unit};
use crate::table::buffer::Spares;
use crate::table::key::{Key, NameHasher};
use crate::table::names::{NameTable, Named};
use crate::table::replacement::{LOWER, Protected, Queues, Replacer};
use crate::table::rules::Rules;
use crate::table::slot::Slot;
use crate::table::usage::Usage;

/// Freeing a large file's memory all at once would stall packets.
const RUNS_PER_TURN: usize = 16;

/// What management can set. All shards have the same.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Of the memory of all shards together.
    pub capacity: Capacity,
    pub admits: bool,
    pub serves: bool,
}

#[derive(Debug, Default)]
struct Totals {
    usage: Usage,
    pinned: Usage,
    /// Not part of `usage`.
    leaving: Usage,
}

#[inline]
fn count(totals: &mut Totals, tier: &mut Tier, stored: &Stored, step: fn(Usage, Usage) -> Usage) {
    let total = if stored.is_leaving() { &mut totals.leaving } else { &mut totals.usage };
    *total = step(*total, stored.held());
    totals.pinned = step(totals.pinned, stored.pinned());
    if tier.is_on {
        tier.count(stored, step);
    }
}

/// The queue in which an object waits to be evicted, and its weight there.
type Listing = Option<(State, u32)>;

#[inline]
fn listing(stored: &Stored) -> Listing {
    let weight = stored.loose().packets.try_into().unwrap_or(u32::MAX);
    (weight > 0 && !stored.is_leaving()).then_some((stored.state, weight))
}

#[derive(Debug)]
pub struct Store {
    pub settings: Settings,
    /// The other shards' stores, as they last reported.
    pub elsewhere: Share,
    /// The shards' offers are a scheme's, and do not compare with the replacement policy's.
    pub is_appraised: bool,
    /// Whether a scheme is there to take objects that are [`Event::Leaving`].
    pub hands_over: bool,
    pub tier: Tier,
    pub(super) rules: Rules,
    pub(super) locator: Locator,
    pub(super) table: NameTable<Stored>,
    pub(super) replacer: Replacer,
    pub(super) doomed: Queues,
    /// The objects that do not fit and may hold more than their tenth. There can be only a few.
    pub(super) oversized: Vec<Handle>,
    pub(super) evictions: u64,
    /// Of all that it has ever held. An object of that version need not look for an earlier one.
    pub(super) lowest_version: u64,
    pub(super) spares: Spares,
    totals: Totals,
    promised: Usage,
    /// The next object's number, and the step to the one after it.
    pub(super) serials: (u64, u64),
    /// By slot, and only as far as a scheme has made any.
    notes: Vec<Notes>,
    /// Unset while nobody wants them.
    pub(super) changes: Option<Vec<Change>>,
    /// Packets that have left, and whose memory is still to be freed.
    debris: Vec<Packets>,
}

impl Store {
    pub fn new(hasher: NameHasher, unit: Unit) -> Self {
        Self {
            settings: Settings { capacity: Capacity::default(), admits: true, serves: true },
            elsewhere: Share::default(),
            is_appraised: false,
            hands_over: false,
            tier: Tier::default(),
            rules: Rules::default(),
            locator: Locator::new(hasher, unit == Unit::Object),
            table: NameTable::default(),
            replacer: Replacer::new(Replacement::default(), Protected::default()),
            doomed: Queues::default(),
            oversized: Vec::new(),
            evictions: 0,
            lowest_version: u64::MAX,
            spares: Spares::default(),
            totals: Totals::default(),
            promised: Usage::default(),
            serials: (1, 1),
            notes: Vec::new(),
            changes: None,
            debris: Vec::new(),
        }
    }

    /// Changes the replacement policy and keeps the objects, in the order of their last use.
    pub fn set_replacement(&mut self, replacement: Replacement, protected: Protected) {
        if self.replacer.settings == (replacement, protected) {
            return;
        }
        self.replacer = Replacer::new(replacement, protected);
        let listed = |slot| Some((self.table.get(slot)?.used, slot, listing(&self.table[slot])?));
        let mut kept: Vec<_> = (0..self.table.slot_limit()).filter_map(listed).collect();
        kept.retain(|&(.., (state, _))| state == State::Kept);
        kept.sort_unstable_by_key(|&(used, slot, _)| (used, slot));
        kept.into_iter().for_each(|(_, slot, listed)| self.relist(slot, None, Some(listed)));
    }

    /// This shard's part, without an offer.
    pub fn share(&self) -> Share {
        let Totals { usage, pinned, .. } = self.totals;
        Share {
            usage,
            pinned,
            promised: self.promised,
            objects: self.table.len() as u64,
            offer: None,
        }
    }

    /// Tells the other shards how much this one is about to pin. It takes no room yet.
    pub fn promise(&mut self, promised: Usage) {
        self.promised = promised;
    }

    /// The bytes that this shard's packets take in memory.
    pub fn memory(&self) -> u64 {
        if self.tier.is_on { self.tier.resident.weight() } else { self.totals.usage.weight() }
    }

    /// What all shards hold.
    #[inline]
    pub fn usage(&self) -> Usage {
        self.totals.usage.plus(self.elsewhere.usage)
    }

    /// What all shards have pinned.
    #[inline]
    pub fn pinned(&self) -> Usage {
        self.totals.pinned.plus(self.elsewhere.pinned)
    }

    /// The objects of all shards.
    #[inline]
    pub fn objects(&self) -> u64 {
        self.table.len() as u64 + self.elsewhere.objects
    }

    /// What this shard holds beyond the capacity, of objects that are [`Event::Leaving`].
    pub fn leaving(&self) -> Usage {
        self.totals.leaving
    }

    pub fn evictions(&self) -> u64 {
        self.evictions
    }

    /// How much all shards may hold.
    #[inline]
    pub fn capacity(&self) -> Capacity {
        if self.tier.is_on {
            Capacity::Bytes(self.tier.room.capacity)
        } else {
            self.settings.capacity
        }
    }

    /// The capacity in packets.
    #[inline]
    pub fn slots(&self) -> u64 {
        self.usage().slots_in(self.capacity())
    }

    /// What management can set of it, in packets.
    pub fn memory_slots(&self) -> u64 {
        self.usage().slots_in(self.settings.capacity)
    }

    #[inline]
    pub fn has_room(&self, extra: Usage) -> bool {
        self.usage().plus(extra).fits(self.capacity())
    }

    /// Whether this much could be stored, by evicting others if need be.
    #[inline]
    pub fn could_hold(&self, extra: Usage) -> bool {
        self.pinned().plus(extra).fits(self.capacity())
    }

    /// Whether more is held than the capacity allows, of which something may go.
    #[inline]
    pub fn is_overfull(&self) -> bool {
        !self.has_room(Usage::default())
            && self.usage().packets > self.pinned().packets
            && self.knows_pins()
    }

    /// Until then nothing is evicted.
    #[inline]
    pub(super) fn knows_pins(&self) -> bool {
        !self.tier.is_loading
    }

    #[inline]
    pub fn get(&self, handle: Handle) -> Option<&Stored> {
        self.table.get(handle.slot).filter(|stored| stored.serial == handle.serial)
    }

    #[inline]
    pub fn notes(&self, handle: Handle) -> Notes {
        let notes = self.notes.get(handle.slot as usize).filter(|_| self.get(handle).is_some());
        notes.copied().unwrap_or_default()
    }

    #[inline]
    pub fn set_notes(&mut self, handle: Handle, notes: Notes) {
        if self.get(handle).is_some() {
            self.put_notes(handle.slot, notes);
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

    /// Takes back an object that has left, once nothing else needs it.
    #[inline]
    pub fn recycle(&mut self, stored: Stored) {
        match stored.body {
            Body::One(packet) => self.spares.put(packet.buffer),
            Body::Shelved(_) => {}
            Body::Many(many) => self.throw_away(many.into_memory()),
        }
    }

    /// When [`Self::tidy`] or [`Self::poll_order`] next has something to do.
    #[inline]
    pub fn deadline(&self) -> Time {
        match (self.debris.is_empty(), self.tier.is_on) {
            (true, false) => Time::NEVER,
            (true, true) if !self.must_shed() => self.write_deadline(),
            _ => Time::ZERO,
        }
    }

    pub fn tidy(&mut self) {
        self.shed();
        for _ in 0..RUNS_PER_TURN {
            let Some(packets) = self.debris.last_mut() else { return };
            if !packets.free_run() {
                self.debris.pop();
            }
        }
    }

    pub(super) fn throw_away(&mut self, packets: [Packets; 2]) {
        self.debris.extend(packets.into_iter().filter(|packets| packets.runs() > RUNS_PER_TURN));
    }

    #[inline]
    pub(super) fn entry(&self, slot: Slot) -> (Handle, &Stored) {
        let stored = &self.table[slot];
        (Handle { slot, serial: stored.serial }, stored)
    }

    #[inline]
    pub(super) fn put(&mut self, hash: u64, mut stored: Stored, notes: Notes) -> Slot {
        if stored.serial == 0 {
            stored.serial = self.serials.0;
            self.serials.0 += self.serials.1;
        }
        count(&mut self.totals, &mut self.tier, &stored, Usage::plus);
        let listed = listing(&stored);
        let slot = self.table.insert(hash, stored);
        self.put_notes(slot, notes);
        self.relist(slot, None, listed);
        self.report(slot, Event::Added);
        slot
    }

    #[inline]
    pub(super) fn edit<T>(&mut self, slot: Slot, change: impl FnOnce(&mut Stored) -> T) -> T {
        let stored = &mut self.table[slot];
        let (was_listed, was_whole) = (listing(stored), stored.is_whole());
        count(&mut self.totals, &mut self.tier, stored, Usage::minus);
        let result = change(stored);
        count(&mut self.totals, &mut self.tier, stored, Usage::plus);
        let (listed, is_whole) = (listing(stored), stored.is_whole());
        self.relist(slot, was_listed, listed);
        if is_whole != was_whole {
            self.report(slot, Event::Changed);
        }
        result
    }

    #[inline]
    pub(super) fn take_out(&mut self, slot: Slot, event: Event) {
        self.relist(slot, listing(&self.table[slot]), None);
        let (stored, hash) = self.table.remove(slot);
        count(&mut self.totals, &mut self.tier, &stored, Usage::minus);
        if stored.is_for_disk && stored.saved().packets > 0 {
            self.tier.forget(stored.serial, None);
        }
        match self.changes.as_mut().filter(|_| !stored.is_private()) {
            Some(changes) => {
                let (name, serial) = (Key { name: stored.name(), hash }.to_copy(), stored.serial);
                let left =
                    Some((stored, self.notes.get(slot as usize).copied().unwrap_or_default()));
                changes.push(Change { event, name, handle: Handle { slot, serial }, left });
            }
            None => self.recycle(stored),
        }
    }

    #[inline]
    pub(super) fn report(&mut self, slot: Slot, event: Event) {
        let stored = &self.table[slot];
        if let Some(changes) = self.changes.as_mut().filter(|_| !stored.is_private()) {
            let (name, handle) =
                (self.table.key(slot).to_copy(), Handle { slot, serial: stored.serial });
            changes.push(Change { event, name, handle, left: None });
        }
    }

    #[inline]
    fn put_notes(&mut self, slot: Slot, notes: Notes) {
        if let Some(kept) = self.notes.get_mut(slot as usize) {
            *kept = notes;
        } else if notes != Notes::default() {
            self.notes.resize(slot as usize, Notes::default());
            self.notes.push(notes);
        }
    }

    #[inline]
    fn relist(&mut self, slot: Slot, earlier: Listing, wanted: Listing) {
        match (earlier, wanted) {
            (Some((State::Kept, _)), Some((State::Kept, weight))) => {
                return self.replacer.set_weight(slot, weight);
            }
            (Some((State::Doomed, _)), Some((State::Doomed, _))) => return,
            (Some((State::Kept, _)), _) => self.replacer.remove(slot),
            (Some(_), _) => self.doomed.remove(slot),
            (None, _) => {}
        }
        match wanted {
            Some((State::Kept, weight)) => {
                self.replacer.insert(slot, self.table.hash(slot), weight);
                if self.replacer.has_priorities() {
                    self.rank_as_fresh(slot);
                }
            }
            Some(_) => self.doomed.push(LOWER, slot, 0, 1),
            None => {}
        }
    }
}
