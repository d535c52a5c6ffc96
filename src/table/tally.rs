//! Counts names in bounded memory, keeping the frequent ones (Space-Saving, Metwally et al. 2005).

use std::collections::{BTreeMap, BTreeSet};

use crate::wire::{Name, NameRef};

#[derive(Debug)]
pub struct Tally<T = ()> {
    limit: usize,
    counts: BTreeMap<Name, Count<T>>,
    by_bound: BTreeSet<(u64, Name)>,
}

#[derive(Debug, Default)]
pub struct Count<T> {
    /// Times seen since the name entered.
    pub seen: u64,
    /// What it may have had before: the bound of the name that it replaced.
    inherited: u64,
    pub note: T,
}

impl<T: Default> Tally<T> {
    pub fn new(limit: usize) -> Self {
        Self { limit, counts: BTreeMap::new(), by_bound: BTreeSet::new() }
    }

    /// Counts a name, and returns false if that pushed out another.
    pub fn add(&mut self, name: NameRef<'_>) -> bool {
        if let Some(count) = self.counts.get_mut(name.as_bytes()) {
            count.seen += 1;
            return true;
        }
        let has_room = self.counts.len() < self.limit;
        let inherited = if has_room { 0 } else { self.remove_rarest() };
        let name = name.to_name();
        self.by_bound.insert((inherited + 1, name.clone()));
        self.counts.insert(name, Count { seen: 1, inherited, note: T::default() });
        has_room
    }

    pub fn note_mut(&mut self, name: NameRef<'_>) -> Option<&mut T> {
        self.counts.get_mut(name.as_bytes()).map(|count| &mut count.note)
    }

    /// The names, most frequent first.
    pub fn ranked(&self) -> Vec<(&Name, &Count<T>)> {
        let mut ranked: Vec<_> = self.counts.iter().collect();
        ranked.sort_by_key(|(_, count)| std::cmp::Reverse(count.seen));
        ranked
    }

    /// `by_bound` is brought up to date only here, so counting a known name stays cheap.
    fn remove_rarest(&mut self) -> u64 {
        while let Some((listed, name)) = self.by_bound.pop_first() {
            let bound = self.counts.get(&name).map_or(listed, |count| count.seen + count.inherited);
            if bound == listed {
                self.counts.remove(&name);
                return bound;
            }
            self.by_bound.insert((bound, name));
        }
        0
    }
}
