//! Finds slots by hash. Its users compare the names, so a collision cannot mislead them.

use hashbrown::HashTable;

use super::Slot;

/// A large index is split, so that growing it never rehashes more than a small part at once.
const SPLIT_AT: usize = 8192;
const SHARDS: usize = 256;

#[derive(Debug, Default)]
pub struct Index {
    small: HashTable<Item>,
    shards: Vec<HashTable<Item>>,
}

/// Holds enough of the hash to rehash without touching the entry.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Item {
    tag: u32,
    slot: Slot,
}

impl Index {
    #[inline]
    pub fn candidates(&self, hash: u64) -> impl Iterator<Item = Slot> {
        let tag = hash as u32;
        let table = self.shards.get(shard(tag)).unwrap_or(&self.small);
        table.iter_hash(spread(tag)).filter(move |item| item.tag == tag).map(|item| item.slot)
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, slot: Slot) {
        if self.small.len() == SPLIT_AT {
            self.split();
        }
        self.put(Item { tag: hash as u32, slot });
    }

    #[inline]
    pub fn remove(&mut self, hash: u64, slot: Slot) {
        let item = Item { tag: hash as u32, slot };
        if let Ok(found) = self.table(item.tag).find_entry(spread(item.tag), |other| *other == item)
        {
            found.remove();
        }
    }

    #[cold]
    fn split(&mut self) {
        self.shards.resize_with(SHARDS, HashTable::new);
        std::mem::take(&mut self.small).into_iter().for_each(|item| self.put(item));
    }

    #[inline]
    fn put(&mut self, item: Item) {
        self.table(item.tag).insert_unique(spread(item.tag), item, |item| spread(item.tag));
    }

    #[inline]
    fn table(&mut self, tag: u32) -> &mut HashTable<Item> {
        self.shards.get_mut(shard(tag)).unwrap_or(&mut self.small)
    }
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

fn shard(tag: u32) -> usize {
    (tag >> 24) as usize
}

/// hashbrown reads both ends of a 64-bit hash.
fn spread(tag: u32) -> u64 {
    u64::from(tag).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
