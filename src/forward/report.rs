//! What the shards hold, added up.

use super::busiest::Busiest;
use super::context::View;
use super::portion::shard_of;
use super::shards::Shards;
use crate::Time;
use crate::face::{FaceId, Faces};
use crate::status::{Busy, LIST_LIMIT, Status, Trail};
use crate::table::store::{Store, Stored};
use crate::table::{NameHasher, Named};
use crate::wire::NameRef;

impl Shards {
    /// Any store knows the capacity and the totals.
    pub fn store(&self) -> &Store {
        self.all[0].store()
    }

    pub fn evictions(&self) -> u64 {
        self.all.iter().map(|shard| shard.store().evictions()).sum()
    }

    pub fn pending(&self) -> usize {
        self.all.iter().map(|shard| shard.pit.len()).sum()
    }

    pub fn measurements(&self) -> usize {
        self.all.iter().map(|shard| shard.measurements.len()).sum()
    }

    pub fn busiest(&self, now: Time) -> Vec<Busy> {
        Busiest::report(now, self.all.iter().map(|shard| &shard.busiest))
    }

    /// The packets of all stores, from `first` or the next after it.
    pub fn packets_from(
        &self,
        first: NameRef<'_>,
    ) -> impl Iterator<Item = (&Stored, u64)> + use<'_> {
        merge(self.all.iter().map(|shard| shard.store().packets_from(first)))
    }

    /// The objects of all stores in canonical order, from `first` or the next after it.
    pub fn objects_from(&self, first: NameRef<'_>) -> impl Iterator<Item = &Stored> + use<'_> {
        let objects =
            self.stores().map(|store| store.iter_from(first).map(|(_, stored)| (stored, 0)));
        merge(objects).map(|(stored, _)| stored).filter(|stored| !stored.is_leaving())
    }

    /// Adds what the schemes count and list.
    pub fn report(&self, now: Time, status: &mut Status) {
        self.all
            .iter()
            .flat_map(|shard| &shard.schemes)
            .for_each(|scheme| scheme.report(now, status));
        status.fit.sort_by(|a, b| (&a.prefix, a.version).cmp(&(&b.prefix, b.version)));
        status.fit.truncate(LIST_LIMIT);
    }

    /// What the router knows about copies of one Data, whose next hop is `upstream`.
    pub fn trail(
        &self,
        now: Time,
        faces: &Faces,
        hasher: &NameHasher,
        name: NameRef<'_>,
        upstream: Option<FaceId>,
    ) -> Trail {
        let (shard, key) = (&self.all[shard_of(name, hasher, self.count())], hasher.key(name));
        let located = shard.store().locate(key);
        let view = View { now, store: shard.store(), faces };
        let mut trail = Trail {
            name: key.name.to_name(),
            stored: view.store.packet(located.address()).is_some(),
            toward_producer: upstream.map(|face| view.way_through(face, None)),
            outs: Vec::new(),
        };
        shard
            .schemes
            .iter()
            .for_each(|scheme| scheme.describe_trail(view, located.address().object, &mut trail));
        trail
    }
}

/// Joins lists of packets that are each in the order of their objects' names.
fn merge<'a, I: Iterator<Item = (&'a Stored, u64)>>(lists: impl Iterator<Item = I>) -> Merged<I> {
    Merged(lists.map(Iterator::peekable).collect())
}

struct Merged<I: Iterator>(Vec<std::iter::Peekable<I>>);

impl<'a, I: Iterator<Item = (&'a Stored, u64)>> Iterator for Merged<I> {
    type Item = I::Item;

    fn next(&mut self) -> Option<I::Item> {
        let named = self.0.iter_mut().filter_map(|list| Some((list.peek()?.0.name(), list)));
        named.min_by_key(|&(name, _)| name)?.1.next()
    }
}
