//! Hashing names. A packet's name is hashed once, for all tables.

use std::hash::Hasher;

use siphasher::sip::SipHasher13;
use smallvec::SmallVec;

use crate::wire::NameRef;

/// Keyed, so that nobody on the network can choose names that collide.
#[derive(Clone, Copy, Debug)]
pub struct NameHasher(SipHasher13);

impl NameHasher {
    pub fn new(key: &[u8; 16]) -> Self {
        Self(SipHasher13::new_with_key(key))
    }

    #[inline]
    pub fn key<'a>(&self, name: NameRef<'a>) -> Key<'a> {
        Key { name, hash: self.0.hash(name.as_bytes()) }
    }

    /// Hashes ever longer prefixes of one name, and reads each byte once. Hashing each from its
    /// start would let a name of thousands of components cost milliseconds.
    #[inline]
    pub fn of_prefixes(&self) -> impl FnMut(NameRef<'_>) -> u64 {
        let (mut state, mut done) = (self.0, 0);
        move |prefix| {
            state.write(&prefix.as_bytes()[done..]);
            done = prefix.as_bytes().len();
            state.finish()
        }
    }
}

/// A name with its hash.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub name: NameRef<'a>,
    pub hash: u64,
}

impl Key<'_> {
    #[inline]
    pub fn to_copy(self) -> KeyCopy {
        KeyCopy { name: SmallVec::from_slice(self.name.as_bytes()), hash: self.hash }
    }
}

/// A key that outlives its table entry or packet. A usual name needs no allocation.
#[derive(Debug, Default)]
pub struct KeyCopy {
    name: SmallVec<[u8; 96]>,
    hash: u64,
}

/// A derived one would copy byte by byte.
impl Clone for KeyCopy {
    #[inline]
    fn clone(&self) -> Self {
        self.key().to_copy()
    }
}

impl KeyCopy {
    #[inline]
    pub fn key(&self) -> Key<'_> {
        Key { name: NameRef::trusted(&self.name), hash: self.hash }
    }
}

/// Counts a table's names by their length in bytes, so that a search for the prefixes of a
/// name hashes only those that could be there.
#[derive(Debug, Default)]
pub struct Lengths {
    present: u128,
    counts: Vec<u32>,
}

impl Lengths {
    pub fn add(&mut self, name: NameRef<'_>) {
        self.counts.resize(128, 0);
        self.counts[class(name)] += 1;
        self.present |= 1 << class(name);
    }

    pub fn remove(&mut self, name: NameRef<'_>) {
        self.counts[class(name)] -= 1;
        if self.counts[class(name)] == 0 {
            self.present &= !(1 << class(name));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.present == 0
    }

    #[inline]
    pub fn may_hold(&self, name: NameRef<'_>) -> bool {
        self.present >> class(name) & 1 == 1
    }
}

fn class(name: NameRef<'_>) -> usize {
    name.as_bytes().len() % 128
}
