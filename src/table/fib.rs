//! The routes, as Control or one worker looks them up.

use std::cell::{Ref, RefCell};
use std::ops::{Deref, DerefMut};

use super::key::NameHasher;
use super::routes::{Forwarding, Prefixes, StrategyId};
use crate::face::FaceId;
use crate::lent::Lent;
use crate::wire::NameRef;

#[derive(Debug)]
pub struct Routes {
    prefixes: Lent<Prefixes>,
    latest: RefCell<Latest>,
}

/// The latest look-up. Interests come in runs under one prefix, and the rest of a run needs no hash.
#[derive(Debug, Default)]
struct Latest {
    /// The result holds for all names that start with these bytes. Empty means nothing is remembered.
    start: Vec<u8>,
    forwarding: Forwarding,
}

impl Routes {
    pub fn new(hasher: NameHasher) -> Self {
        Self { prefixes: Lent::new(Prefixes::new(hasher)), latest: RefCell::default() }
    }

    pub fn lend(&self) -> Self {
        Self { prefixes: self.prefixes.lend(), latest: RefCell::default() }
    }

    /// The next hops and the strategy for a name.
    pub fn lookup(&self, name: NameRef<'_>) -> Forwarding {
        self.resolve(name).clone()
    }

    #[inline]
    pub fn strategy(&self, name: NameRef<'_>) -> StrategyId {
        self.resolve(name).strategy
    }

    /// The cheapest next hop that is eligible.
    #[inline]
    pub fn best_hop(
        &self,
        name: NameRef<'_>,
        is_eligible: impl Fn(FaceId) -> bool,
    ) -> Option<FaceId> {
        self.resolve(name).hops.iter().map(|hop| hop.face).find(|&face| is_eligible(face))
    }

    #[inline]
    fn resolve(&self, name: NameRef<'_>) -> Ref<'_, Forwarding> {
        let mut latest = self.latest.borrow_mut();
        if latest.start.is_empty() || !name.as_bytes().starts_with(&latest.start) {
            let decisive;
            (latest.forwarding, decisive) = self.prefixes.search(name);
            name.as_bytes().get(..decisive).unwrap_or_default().clone_into(&mut latest.start);
        }
        drop(latest);
        Ref::map(self.latest.borrow(), |latest| &latest.forwarding)
    }
}

impl Deref for Routes {
    type Target = Prefixes;

    #[inline]
    fn deref(&self) -> &Prefixes {
        &self.prefixes
    }
}

impl DerefMut for Routes {
    fn deref_mut(&mut self) -> &mut Prefixes {
        self.latest.get_mut().start.clear();
        &mut self.prefixes
    }
}
