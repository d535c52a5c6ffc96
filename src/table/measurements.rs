//! What strategies remember about prefixes, for a while and up to a limit.

use std::any::Any;

use super::deadlines::Deadlines;
use super::key::{Key, NameHasher};
use super::names::{NameTable, Named};
use super::slot::Slot;
use crate::Time;
use crate::config::MAX_PREFIX_DEPTH;
use crate::wire::{Name, NameRef};

const EXPIRIES_PER_TURN: usize = 1024;
/// A longer prefix stands for its beginning, so that the limit bounds memory too.
const LONGEST_PREFIX: usize = 1024;

struct Measurement {
    prefix: Name,
    value: Box<dyn Any + Send>,
}

impl Named for Measurement {
    fn name(&self) -> NameRef<'_> {
        self.prefix.view()
    }
}

/// A prefix has one value. One of another type is left by an earlier strategy, and counts as none.
#[derive(Default)]
pub struct Measurements {
    pub limit: usize,
    table: NameTable<Measurement>,
    expiries: Deadlines,
}

fn prefixes(name: NameRef<'_>) -> impl Iterator<Item = NameRef<'_>> {
    let shallow = name.prefixes().take(MAX_PREFIX_DEPTH + 1);
    shallow.take_while(|prefix| prefix.as_bytes().len() <= LONGEST_PREFIX)
}

impl Measurements {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    /// A prefix's value, which then lasts at least until `expiry`, and whether another prefix
    /// had to go for it.
    pub fn entry<T: Any + Send + Default>(
        &mut self,
        hasher: &NameHasher,
        prefix: NameRef<'_>,
        expiry: Time,
    ) -> (&mut T, bool) {
        let key = hasher.key(prefixes(prefix).last().unwrap_or_default());
        let known = self.table.find(key);
        let displaces = known.is_none() && self.len() >= self.limit;
        if let Some(soonest) = self.expiries.due(Time::NEVER).filter(|_| displaces) {
            self.remove(soonest);
        }
        let slot = known.unwrap_or_else(|| {
            let value = Box::new(T::default());
            self.table.insert(key.hash, Measurement { prefix: key.name.to_name(), value })
        });
        self.expiries.set(slot, self.expiries.get(slot).map_or(expiry, |old| old.max(expiry)));
        let value = &mut self.table[slot].value;
        if !value.is::<T>() {
            *value = Box::new(T::default());
        }
        (value.downcast_mut().expect("it has just been given this type"), displaces)
    }

    /// The value of the longest prefix of `name` that has one.
    pub fn longest<T: Any>(&mut self, hasher: &NameHasher, name: NameRef<'_>) -> Option<&mut T> {
        let mut hash_of = hasher.of_prefixes();
        let found =
            prefixes(name).filter_map(|name| self.table.find(Key { name, hash: hash_of(name) }));
        let slot = found.filter(|&slot| self.table[slot].value.is::<T>()).last()?;
        self.table[slot].value.downcast_mut()
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.expiries.earliest()
    }

    pub fn expire(&mut self, now: Time) {
        for _ in 0..EXPIRIES_PER_TURN {
            let Some(slot) = self.expiries.due(now) else { return };
            self.remove(slot);
        }
    }

    fn remove(&mut self, slot: Slot) {
        self.table.remove(slot);
        self.expiries.remove(slot);
    }
}
