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

    pub fn busiest(&self) -> Vec<Busy> {
        Busiest::report(self.all.iter().map(|shard| &shard.busiest))
    }

    /// The entries of all stores in canonical order, from `first` or the next name after it.
    pub fn stored_from(&self, first: NameRef<'_>) -> impl Iterator<Item = &Stored> + use<'_> {
        let mut heads: Vec<_> =
            self.all.iter().map(|shard| shard.store().iter_from(first).peekable()).collect();
        std::iter::from_fn(move || {
            let named = heads.iter_mut().filter_map(|head| Some((head.peek()?.1.name(), head)));
            named.min_by_key(|&(name, _)| name)?.1.next().map(|(_, stored)| stored)
        })
    }

    /// Adds what the schemes count and list.
    pub fn report(&self, now: Time, status: &mut Status) {
        self.all
            .iter()
            .flat_map(|shard| &shard.schemes)
            .for_each(|scheme| scheme.report(now, status));
        status.preloads.sort_by(|a, b| a.name.cmp(&b.name));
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
        let view = View { now, store: shard.store(), faces };
        let mut trail = Trail {
            name: key.name.to_name(),
            stored: view.store.find(key).is_some(),
            toward_producer: upstream.map(|face| view.way_through(face, None)),
            outs: Vec::new(),
        };
        shard.schemes.iter().for_each(|scheme| scheme.describe_trail(view, key, &mut trail));
        trail
    }
}
