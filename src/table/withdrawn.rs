//! Where prefixes led before the domain withdrew them. Caches on that way may still have copies.

use std::collections::{BTreeMap, BTreeSet};

use crate::Time;
use crate::config::MAX_PREFIX_DEPTH;
use crate::face::FaceId;
use crate::wire::{Name, NameRef};

/// Beyond this, the one that would end first gives way.
const MOST_PREFIXES: usize = 10_000;

#[derive(Debug, Default)]
pub struct Withdrawn {
    ways: BTreeMap<Name, (FaceId, Time)>,
    ends: BTreeSet<(Time, Name)>,
}

impl Withdrawn {
    pub fn add(&mut self, now: Time, prefix: &Name, face: FaceId, until: Time) {
        self.remove(prefix);
        self.ways.insert(prefix.clone(), (face, until));
        self.ends.insert((until, prefix.clone()));
        while let Some((end, first)) = self.ends.first().cloned()
            && (end <= now || self.ends.len() > MOST_PREFIXES)
        {
            self.remove(&first);
        }
    }

    pub fn remove(&mut self, prefix: &Name) {
        if let Some((prefix, (_, until))) = self.ways.remove_entry(prefix) {
            self.ends.remove(&(until, prefix));
        }
    }

    /// The way of the longest prefix of a name.
    pub fn way(&self, now: Time, name: NameRef<'_>) -> Option<FaceId> {
        let prefixes = name.prefixes().take(MAX_PREFIX_DEPTH + 1);
        let ways = prefixes.filter_map(|prefix| self.ways.get(prefix.as_bytes()));
        ways.filter(|&&(_, until)| now < until).last().map(|&(face, _)| face)
    }
}
