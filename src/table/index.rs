//! Finds slots by hash. Its users compare the names, so a collision cannot mislead them.
//!
//! It probes linearly, unlike hashbrown: a search then reads one cache line, which can be
//! fetched ahead, and a store that turns over all the time leaves no tombstones to clear.

use prefetch_index::prefetch_index;

use super::slot::Slot;

/// A large index is split, so that growing it never rehashes more than a small part at once.
const SPLIT_AT: usize = 8192;
const PARTS: usize = 256;

#[derive(Debug, Default)]
pub struct Index {
    small: Part,
    parts: Vec<Part>,
}

/// At most half full, and of a size that is a power of two or 0.
#[derive(Debug, Default)]
struct Part {
    items: Box<[Item]>,
    len: usize,
}

/// Holds enough of the hash to rehash without touching the entry.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Item {
    tag: u32,
    slot: Slot,
}

const VACANT: Item = Item { tag: 0, slot: 0 };

impl Index {
    #[inline(always)]
    pub fn candidates(&self, hash: u64) -> impl Iterator<Item = Slot> {
        let tag = tag(hash);
        let part = self.part(tag);
        let mut at = tag as usize;
        std::iter::from_fn(move || {
            loop {
                let item = part.items.get(at & part.mask())?;
                if item.tag == VACANT.tag {
                    return None;
                }
                at += 1;
                if item.tag == tag {
                    return Some(item.slot);
                }
            }
        })
    }

    /// Starts to load the memory that an operation on this hash will need.
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        let part = self.part(tag(hash));
        prefetch_index(&part.items, tag(hash) as usize & part.mask());
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, slot: Slot) {
        let item = Item { tag: tag(hash), slot };
        if self.part(item.tag).is_full() {
            self.make_room(item.tag);
        }
        self.part_mut(item.tag).put(item);
    }

    #[inline(always)]
    pub fn remove(&mut self, hash: u64, slot: Slot) {
        self.part_mut(tag(hash)).remove(Item { tag: tag(hash), slot });
    }

    #[cold]
    fn make_room(&mut self, tag: u32) {
        if self.small.len == SPLIT_AT {
            self.parts.resize_with(PARTS, Part::default);
            for item in std::mem::take(&mut self.small).into_items() {
                self.insert(item.tag.into(), item.slot);
            }
        }
        let part = self.part_mut(tag);
        if part.is_full() {
            let items = vec![VACANT; (2 * part.items.len()).max(8)].into();
            let old = std::mem::replace(part, Part { items, len: 0 });
            old.into_items().for_each(|item| part.put(item));
        }
    }

    #[inline(always)]
    fn part(&self, tag: u32) -> &Part {
        self.parts.get((tag >> 24) as usize).unwrap_or(&self.small)
    }

    #[inline(always)]
    fn part_mut(&mut self, tag: u32) -> &mut Part {
        self.parts.get_mut((tag >> 24) as usize).unwrap_or(&mut self.small)
    }
}

impl Part {
    #[inline(always)]
    fn mask(&self) -> usize {
        self.items.len().wrapping_sub(1)
    }

    #[inline(always)]
    fn is_full(&self) -> bool {
        2 * self.len >= self.items.len()
    }

    #[inline(always)]
    fn put(&mut self, item: Item) {
        let mut at = item.tag as usize & self.mask();
        while self.items[at].tag != VACANT.tag {
            at = (at + 1) & self.mask();
        }
        self.items[at] = item;
        self.len += 1;
    }

    #[inline(always)]
    fn remove(&mut self, item: Item) {
        let mask = self.mask();
        let mut hole = item.tag as usize & mask;
        loop {
            match self.items.get(hole) {
                Some(&found) if found == item => break,
                Some(&VACANT) | None => return,
                Some(_) => hole = (hole + 1) & mask,
            }
        }
        // The items that had to pass the hole move back, so that a search may end at any gap.
        let mut at = (hole + 1) & mask;
        while self.items[at].tag != VACANT.tag {
            let from_home = at.wrapping_sub(self.items[at].tag as usize) & mask;
            if from_home >= at.wrapping_sub(hole) & mask {
                self.items[hole] = self.items[at];
                hole = at;
            }
            at = (at + 1) & mask;
        }
        self.items[hole] = VACANT;
        self.len -= 1;
    }

    fn into_items(self) -> impl Iterator<Item = Item> {
        self.items.into_iter().filter(|item| item.tag != VACANT.tag)
    }
}

/// The top byte picks the part and the low bits the place. The bit between marks it as used.
#[inline(always)]
fn tag(hash: u64) -> u32 {
    hash as u32 | 1 << 23
}

/// A set of 64-bit hashes that grows without a pause.
#[derive(Debug, Default)]
pub struct HashSet(Index);

impl HashSet {
    #[inline]
    pub fn contains(&self, hash: u64) -> bool {
        self.0.candidates(hash).any(|upper| upper == (hash >> 32) as u32)
    }

    /// A hash that is added twice must be removed twice.
    pub fn insert(&mut self, hash: u64) {
        self.0.insert(hash, (hash >> 32) as u32);
    }

    pub fn remove(&mut self, hash: u64) {
        self.0.remove(hash, (hash >> 32) as u32);
    }
}
