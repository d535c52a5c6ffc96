//! The Pending Interest Table.

use std::sync::Arc;

use smallvec::SmallVec;

use super::deadlines::Deadlines;
use super::index::Index;
use super::key::{Key, Lengths, NameHasher};
use super::prefix_filter::PrefixFilter;
use super::routes::StrategyId;
use super::slot::Slot;
use crate::Time;
use crate::face::FaceId;
use crate::wire::{Data, Fields, Interest, NackReason, NameRef, lane};

const INLINE_INTEREST: usize = 96;

/// What identifies an entry besides its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Selector {
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    pub lane: u32,
}

/// The latest Interest from one face.
#[derive(Debug)]
pub struct InRecord {
    pub face: FaceId,
    pub nonce: u32,
    pub expiry: Time,
    /// Whether it had the NonDiscovery mark.
    pub is_marked: bool,
    pub token: SmallVec<[u8; 16]>,
    pub fields: Fields,
    pub wire: SmallVec<[u8; INLINE_INTEREST]>,
}

impl InRecord {
    /// How many ordinary Interests' worth of memory one of this size takes.
    pub const fn weight(size: usize) -> usize {
        1 + size / 512
    }
}

/// The latest Interest sent to one face.
#[derive(Clone, Copy, Debug)]
pub struct OutRecord {
    pub face: FaceId,
    pub nonce: u32,
    pub sent: Time,
    pub expiry: Time,
    pub nack: Option<NackReason>,
    /// Whether it had the NonDiscovery mark.
    pub is_marked: bool,
    /// For the strategy. It starts as 0.
    pub scratch: u32,
}

impl OutRecord {
    pub fn is_pending(&self, now: Time) -> bool {
        self.nack.is_none() && self.expiry > now
    }
}

/// A scheme has sent the Interest off its route.
#[derive(Clone, Copy, Debug)]
pub struct Diversion {
    pub face: FaceId,
    pub lane: u32,
    /// When to give up on it and go on.
    pub deadline: Time,
    /// The position of that scheme.
    pub scheme: usize,
    /// Set if there is no route to go back to.
    pub rescue: Option<Rescue>,
}

/// How far the search for a way has come.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rescue {
    pub attempt: u8,
    /// Whether an earlier way was too slow, and so has not said no.
    pub is_in_doubt: bool,
}

#[derive(Debug, Default)]
pub struct Entry {
    name: SmallVec<[u8; 64]>,
    /// Of the name without an implicit digest, which is what arriving Data is hashed by.
    pub hash: u64,
    by_digest: bool,
    /// The entry that was made after this one. Its slot may have been used again since.
    next: Slot,
    pub selector: Selector,
    pub created: Time,
    pub ins: SmallVec<[InRecord; 1]>,
    pub outs: SmallVec<[OutRecord; 1]>,
    /// The scheme fields with which it is forwarded.
    pub fields: Fields,
    /// What the placement policy wants to remember.
    pub memo: u32,
    pub diversion: Option<Diversion>,
    /// The strategy that saw it last, what that wants to remember, and when it wants a turn.
    pub strategy: Option<StrategyId>,
    pub scratch: u32,
    pub timer: Option<Time>,
}

impl Entry {
    pub fn name(&self) -> NameRef<'_> {
        NameRef::trusted(&self.name)
    }

    /// Whether it waits and is waited for as in plain NDN, rather than in a lane of its own.
    #[inline]
    pub fn is_ordinary(&self) -> bool {
        self.selector.lane == lane::ORDINARY
    }

    /// The name that Data would have.
    pub fn data_key(&self) -> Key<'_> {
        let length = self.name.len() - if self.by_digest { 34 } else { 0 };
        Key { name: NameRef::trusted(&self.name[..length]), hash: self.hash }
    }

    /// Tells apart the names that differ only in their digest, for the dead nonces.
    pub fn full_hash(&self, hasher: &NameHasher) -> u64 {
        if self.by_digest { hasher.key(self.name()).hash } else { self.hash }
    }

    #[inline]
    pub fn out(&self, face: FaceId) -> Option<&OutRecord> {
        self.outs.iter().find(|out| out.face == face)
    }

    /// A nonce that the same face sent before is a retransmission, not a loop, unless the face
    /// is a group's: there it is another member that relays it.
    #[inline]
    pub fn is_loop(&self, face: FaceId, nonce: u32, is_group: impl FnOnce() -> bool) -> bool {
        let mut senders = self.ins.iter().filter(|record| record.nonce == nonce).peekable();
        let is_known = senders.peek().is_some() || self.outs.iter().any(|out| out.nonce == nonce);
        is_known && (!senders.any(|record| record.face == face) || is_group())
    }

    fn weight(&self) -> usize {
        self.ins.iter().map(|record| InRecord::weight(record.wire.len())).sum()
    }

    fn is_live(&self) -> bool {
        !self.name.is_empty()
    }
}

/// An ordinary Interest fits its entry whole, so it allocates nothing.
#[derive(Debug, Default)]
pub struct Pit {
    entries: Vec<Entry>,
    free: Vec<Slot>,
    index: Index,
    newest: Slot,
    /// The entry for which the next Data is, if Data comes in the order of its Interests.
    expected: Slot,
    /// Of the CanBePrefix entries.
    prefix_lengths: Lengths,
    /// Where there are other shards, it tells them of those entries.
    pub filter: Option<Arc<PrefixFilter>>,
    pub deadlines: Deadlines,
    /// The weight of all in-records.
    pub weight: usize,
}

pub type Slots = SmallVec<[Slot; 4]>;

impl Pit {
    /// More Interests than this for one name and different digests would slow its look-ups.
    pub const MAX_NAMESAKES: usize = 64;

    pub fn len(&self) -> usize {
        self.entries.len() - self.free.len()
    }

    pub fn slot_limit(&self) -> Slot {
        self.entries.len() as Slot
    }

    pub fn get(&self, slot: Slot) -> Option<&Entry> {
        self.entries.get(slot as usize).filter(|entry| entry.is_live())
    }

    /// The entries whose Data would have this hash.
    #[inline]
    pub fn namesakes(&self, hash: u64) -> impl Iterator<Item = Slot> {
        self.index.candidates(hash)
    }

    /// Whether an entry is for this Interest, in whatever lane.
    #[inline]
    pub fn is_for(&self, slot: Slot, interest: &Interest<'_>) -> bool {
        let Entry { selector, name, .. } = &self[slot];
        (selector.can_be_prefix, selector.must_be_fresh)
            == (interest.can_be_prefix, interest.must_be_fresh)
            && name[..] == *interest.name.as_bytes()
    }

    /// The key of a Data's name. Where the expected entry has that name, it has the hash too.
    #[inline]
    pub fn key_of<'a>(&self, name: NameRef<'a>, hasher: &NameHasher) -> Key<'a> {
        match self.get(self.expected).filter(|entry| entry.name() == name && !entry.by_digest) {
            Some(entry) => Key { name, hash: entry.hash },
            None => hasher.key(name),
        }
    }

    /// Adds the entries that a Data satisfies to `slots`.
    #[inline]
    pub fn satisfied_by(
        &self,
        data: &Data<'_>,
        key: Key<'_>,
        hasher: &NameHasher,
        slots: &mut Slots,
    ) {
        let mut digest = None;
        for slot in self.namesakes(key.hash) {
            let entry = &self[slot];
            if entry.data_key().name == key.name
                && (!entry.by_digest
                    || entry.name.ends_with(digest.get_or_insert_with(|| data.digest())))
            {
                slots.push(slot);
            }
        }
        if self.has_prefixes() {
            let mut hash_of = hasher.of_prefixes();
            for prefix in key.name.prefixes() {
                if prefix.as_bytes().len() < key.name.as_bytes().len()
                    && self.prefix_lengths.may_hold(prefix)
                {
                    let fits = |&slot: &Slot| {
                        self[slot].selector.can_be_prefix && self[slot].name() == prefix
                    };
                    slots.extend(self.namesakes(hash_of(prefix)).filter(fits));
                }
            }
        }
    }

    #[inline]
    pub fn insert(&mut self, now: Time, interest: &Interest<'_>, hash: u64, lane: u32) -> Slot {
        let slot = self.vacant();
        let newest = std::mem::replace(&mut self.newest, slot);
        self[newest].next = slot;
        if self.len() == 1 {
            self.expected = slot;
        }
        let Interest { can_be_prefix, must_be_fresh, .. } = *interest;
        let entry = &mut self[slot];
        entry.name = SmallVec::from_slice(interest.name.as_bytes());
        entry.selector = Selector { can_be_prefix, must_be_fresh, lane };
        (entry.hash, entry.by_digest, entry.created) = (hash, interest.by_digest, now);
        (entry.memo, entry.diversion) = (0, None);
        (entry.strategy, entry.scratch, entry.timer) = (None, 0, None);
        self.index.insert(hash, slot);
        if can_be_prefix {
            self.prefix_lengths.add(interest.name);
            self.filter.iter().for_each(|filter| filter.add(Key { name: interest.name, hash }));
        }
        slot
    }

    /// Takes an entry out whole, for the PIT of another shard.
    pub fn hand_over(&mut self, slot: Slot) -> Entry {
        let entry = &mut self[slot];
        let (ins, outs) = (std::mem::take(&mut entry.ins), std::mem::take(&mut entry.outs));
        let moved = Entry { name: entry.name.clone(), ins, outs, ..*entry };
        self.weight -= moved.weight();
        self.remove(slot);
        moved
    }

    pub fn adopt(&mut self, entry: Entry) {
        let slot = self.vacant();
        self.index.insert(entry.hash, slot);
        if entry.selector.can_be_prefix {
            self.prefix_lengths.add(entry.name());
            self.filter.iter().for_each(|it| it.add(Key { name: entry.name(), hash: entry.hash }));
        }
        self.weight += entry.weight();
        self[slot] = entry;
        self.schedule(slot);
    }

    /// Whether any entry could be satisfied by Data with a longer name.
    #[inline]
    pub fn has_prefixes(&self) -> bool {
        !self.prefix_lengths.is_empty()
    }

    #[inline]
    fn vacant(&mut self) -> Slot {
        self.free.pop().unwrap_or_else(|| {
            self.entries.push(Entry::default());
            self.slot_limit() - 1
        })
    }

    /// The caller has accounted for the entry's in-records.
    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        let entry = &mut self.entries[slot as usize];
        self.expected = entry.next;
        self.index.remove(entry.hash, slot);
        if entry.selector.can_be_prefix {
            self.prefix_lengths.remove(entry.name());
            let key = Key { name: entry.name(), hash: entry.hash };
            self.filter.iter().for_each(|filter| filter.remove(key));
        }
        entry.name = SmallVec::new();
        entry.ins = SmallVec::new();
        entry.outs = SmallVec::new();
        self.deadlines.remove(slot);
        self.free.push(slot);
    }

    /// Times an entry to its last in-record, or to its diversion's or strategy's timer.
    #[inline]
    pub fn schedule(&mut self, slot: Slot) {
        let entry = &self[slot];
        let expiry = entry.ins.iter().map(|record| record.expiry).max().unwrap_or_default();
        let deadline = entry.diversion.map_or(expiry, |diversion| diversion.deadline.min(expiry));
        self.deadlines.set(slot, entry.timer.map_or(deadline, |timer| timer.min(deadline)));
    }
}

impl std::ops::Index<Slot> for Pit {
    type Output = Entry;

    #[inline]
    fn index(&self, slot: Slot) -> &Entry {
        &self.entries[slot as usize]
    }
}

impl std::ops::IndexMut<Slot> for Pit {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut Entry {
        &mut self.entries[slot as usize]
    }
}
