//! Tells a worker whether some shard may have a pending Interest for a prefix of a name.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::key::{Key, NameHasher};
use crate::wire::NameRef;

/// Counts the CanBePrefix entries of all shards, by their length and by their hash. An entry is
/// counted before its Interest is written to a socket, so its Data cannot find it missing.
#[derive(Debug)]
pub struct PrefixFilter {
    total: AtomicU32,
    by_length: [AtomicU32; 128],
    by_hash: [AtomicU32; 4096],
}

impl Default for PrefixFilter {
    fn default() -> Self {
        let (by_length, by_hash) =
            (std::array::from_fn(|_| 0.into()), std::array::from_fn(|_| 0.into()));
        Self { total: 0.into(), by_length, by_hash }
    }
}

impl PrefixFilter {
    pub fn add(&self, key: Key<'_>) {
        self.counters(key).into_iter().for_each(|count| _ = count.fetch_add(1, Relaxed));
    }

    pub fn remove(&self, key: Key<'_>) {
        self.counters(key).into_iter().for_each(|count| _ = count.fetch_sub(1, Relaxed));
    }

    /// It may say yes wrongly, but never no. `name` itself does not count.
    #[inline]
    pub fn may_hold_prefix_of(&self, name: NameRef<'_>, hasher: &NameHasher) -> bool {
        let mut hash_of = hasher.of_prefixes();
        self.total.load(Relaxed) > 0
            && name.prefixes().any(|prefix| {
                prefix != name
                    && self.of_length(prefix).load(Relaxed) > 0
                    && self.of_hash(hash_of(prefix)).load(Relaxed) > 0
            })
    }

    fn counters(&self, key: Key<'_>) -> [&AtomicU32; 3] {
        [&self.total, self.of_length(key.name), self.of_hash(key.hash)]
    }

    fn of_length(&self, name: NameRef<'_>) -> &AtomicU32 {
        &self.by_length[name.as_bytes().len() % self.by_length.len()]
    }

    fn of_hash(&self, hash: u64) -> &AtomicU32 {
        &self.by_hash[hash as usize % self.by_hash.len()]
    }
}
