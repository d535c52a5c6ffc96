//! Which names belong to which shard.

use crate::table::NameHasher;
use crate::wire::{Component, NameRef};

/// One shard's place among all.
#[derive(Clone, Copy, Debug)]
pub struct Portion {
    pub index: usize,
    pub count: usize,
}

impl Portion {
    /// This shard's part of a limit for the whole router. Names spread evenly, and so can limits.
    #[inline]
    pub fn of(self, total: usize) -> usize {
        match self.count {
            1 => total,
            count => (total / count + usize::from(self.index < total % count)).max(1),
        }
    }
}

/// A name's part before its first version, segment or keyword. A file's metadata, versions and
/// segments have it in common.
pub fn stem(name: NameRef<'_>) -> NameRef<'_> {
    let is_plain = |component: &Component<'_>| match (component.kind, component.value) {
        (Component::VERSION | Component::SEGMENT | Component::KEYWORD, _) => false,
        // The versions and segments of the two earlier naming conventions.
        (33 | 35, _) | (Component::GENERIC, [0xFD | 0x00, _, ..]) => false,
        _ => true,
    };
    // Every packet's name comes here, so the usual components are skipped without being parsed.
    let (bytes, mut length) = (name.as_bytes(), 0);
    while let Some(&[8, size @ 1..=252, 1..=252]) = bytes.get(length..length + 3) {
        length += 2 + usize::from(size);
    }
    let rest = NameRef::trusted(&bytes[length..]).components();
    length += rest.take_while(is_plain).map(Component::size).sum::<usize>();
    NameRef::trusted(&bytes[..length])
}

#[inline]
pub fn shard_of(name: NameRef<'_>, hasher: &NameHasher, count: usize) -> usize {
    match count {
        1 => 0,
        // The tables place a name by the low half of its hash, which should stay evenly spread.
        _ => (hasher.key(stem(name)).hash >> 48) as usize % count,
    }
}
