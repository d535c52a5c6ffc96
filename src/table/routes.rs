//! The RIB, the FIB and the strategy choices, in one table of prefixes.
//!
//! Next hops are derived from the routes at each look-up. So there is no second table to fall
//! out of step, and a change near the root costs no more than any other.

use std::collections::{BTreeMap, BTreeSet};

use smallvec::SmallVec;

use super::key::{Key, Lengths, NameHasher};
use super::names::{NameTable, Named};
use super::slot::Slot;
use super::withdrawn::Withdrawn;
use crate::Time;
use crate::config::MAX_PREFIX_DEPTH;
use crate::face::FaceId;
use crate::wire::mgmt::{CAPTURE, CHILD_INHERIT, ORIGIN_ANNOUNCEMENT};
use crate::wire::{Name, NameRef};

/// The origin of a next hop that was put straight into the FIB. It is not part of the RIB.
pub const FIB_ONLY: u64 = u64::MAX;
const REMOVALS_PER_TURN: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Route {
    pub face: FaceId,
    pub origin: u64,
    pub cost: u64,
    pub flags: u64,
    pub expiry: Time,
    /// Whether whoever made it was privileged.
    pub trusted: bool,
    /// A command has taken it out of the FIB. It is still in the RIB, as in NFD.
    pub is_masked: bool,
}

impl Route {
    pub fn new(face: FaceId, origin: u64, cost: u64) -> Self {
        let (flags, expiry) = (CHILD_INHERIT, Time::NEVER);
        Self { face, origin, cost, flags, expiry, trusted: true, is_masked: false }
    }
}

/// A face that a route leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NextHop {
    /// Lower is preferred.
    pub cost: u64,
    /// The face.
    pub face: FaceId,
}

/// Cheapest first.
pub type Hops = SmallVec<[NextHop; 4]>;

/// Stands for a strategy with its parameters. The default is the one for prefixes without a choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StrategyId(pub u32);

/// What the table says about a name.
#[derive(Clone, Debug, Default)]
pub struct Forwarding {
    pub hops: Hops,
    pub strategy: StrategyId,
}

#[derive(Debug)]
pub struct Prefix {
    pub name: Name,
    pub routes: SmallVec<[Route; 1]>,
    pub strategy: Option<StrategyId>,
    /// Whether the table may hold a longer prefix that starts with this one.
    is_extended: bool,
}

impl Prefix {
    fn new(name: Name) -> Self {
        Self { name, routes: SmallVec::new(), strategy: None, is_extended: true }
    }
}

impl Named for Prefix {
    fn name(&self) -> NameRef<'_> {
        self.name.view()
    }
}

#[derive(Debug)]
pub struct Prefixes {
    hasher: NameHasher,
    table: NameTable<Prefix>,
    lengths: Lengths,
    root: Slot,
    /// No prefix has ever had more bytes.
    longest: usize,
    /// For each face, its routes as slot and origin.
    by_face: BTreeMap<FaceId, BTreeSet<(Slot, u64)>>,
    expiries: BTreeSet<(Time, Slot, FaceId, u64)>,
    /// The Data that routes were announced with.
    announcements: BTreeMap<(Slot, FaceId), Box<[u8]>>,
    /// Faces that are gone, and may still have routes.
    abandoned: Vec<FaceId>,
    route_count: usize,
    routed_prefixes: usize,
    /// Prefixes whose routes have changed, until the router takes them.
    pub changed: Vec<Name>,
    pub withdrawn: Withdrawn,
}

impl Prefixes {
    pub fn new(hasher: NameHasher) -> Self {
        let mut table = NameTable::default();
        let strategy = Some(StrategyId::default());
        let root = table.insert(
            hasher.key(NameRef::default()).hash,
            Prefix { strategy, ..Prefix::new(Name::default()) },
        );
        Self {
            hasher,
            table,
            lengths: Lengths::default(),
            root,
            longest: 1,
            by_face: BTreeMap::new(),
            expiries: BTreeSet::new(),
            announcements: BTreeMap::new(),
            abandoned: Vec::new(),
            route_count: 0,
            routed_prefixes: 0,
            changed: Vec::new(),
            withdrawn: Withdrawn::default(),
        }
    }

    pub fn route_count(&self) -> usize {
        self.route_count
    }

    pub fn routed_prefixes(&self) -> usize {
        self.routed_prefixes
    }

    pub fn prefix_count(&self) -> usize {
        self.table.len()
    }

    pub fn count_on(&self, face: FaceId) -> usize {
        self.by_face.get(&face).map_or(0, BTreeSet::len)
    }

    pub fn get(&self, name: NameRef<'_>) -> Option<&Prefix> {
        self.table.find(self.hasher.key(name)).map(|slot| &self.table[slot])
    }

    pub fn iter_from(&self, first: NameRef<'_>) -> impl Iterator<Item = &Prefix> + use<'_> {
        self.table.iter_from(first).map(|slot| &self.table[slot])
    }

    /// The prefixes of a name that have a route or a strategy, the longest first.
    pub fn matches<'n>(&self, name: NameRef<'n>) -> impl Iterator<Item = (NameRef<'n>, Slot)> {
        let prefixes = name.prefixes().take(MAX_PREFIX_DEPTH + 1);
        let possible = prefixes.filter(|&it| it.is_empty() || self.lengths.may_hold(it));
        let possible = SmallVec::<[_; 8]>::from_iter(possible).into_iter().rev();
        possible.filter_map(|prefix| Some((prefix, self.table.find(self.hasher.key(prefix))?)))
    }

    /// The longest prefix of a name that has routes, when the last of them ends, and the Data
    /// that one was announced with.
    pub fn announceable<'n>(
        &self,
        name: NameRef<'n>,
    ) -> Option<(NameRef<'n>, Time, Option<&[u8]>)> {
        self.matches(name).find_map(|(prefix, slot)| {
            let routes = &self.table[slot].routes;
            let kept = routes.iter().find_map(|route| self.announcements.get(&(slot, route.face)));
            Some((prefix, routes.iter().map(|route| route.expiry).max()?, kept.map(|it| &it[..])))
        })
    }

    /// Keeps the Data with which a face has announced a route, for as long as that lasts.
    pub fn keep_announcement(&mut self, name: NameRef<'_>, face: FaceId, wire: &[u8]) {
        let is_it = |route: &Route| (route.face, route.origin) == (face, ORIGIN_ANNOUNCEMENT);
        let slot = self.table.find(self.hasher.key(name));
        if let Some(slot) = slot.filter(|&slot| self.table[slot].routes.iter().any(is_it)) {
            self.announcements.insert((slot, face), wire.into());
        }
    }

    /// Removes the announced route that led a name to a face.
    pub fn forget_announced(&mut self, name: NameRef<'_>, face: FaceId) {
        let is_it = |route: &Route| (route.face, route.origin) == (face, ORIGIN_ANNOUNCEMENT);
        let found = self.matches(name).find(|&(_, slot)| self.table[slot].routes.iter().any(is_it));
        if let Some((_, slot)) = found {
            self.remove_at(slot, is_it);
        }
    }

    /// Adds a route, or replaces the one with the same face and origin.
    pub fn add(&mut self, name: &Name, route: Route) {
        let slot = self.find_or_add(name);
        let is_same = |other: &Route| (other.face, other.origin) == (route.face, route.origin);
        let routes = &mut self.table[slot].routes;
        self.routed_prefixes += usize::from(routes.is_empty());
        match routes.iter_mut().find(|other| is_same(other)) {
            Some(old) => {
                self.expiries.remove(&(old.expiry, slot, route.face, route.origin));
                *old = route;
            }
            None => {
                routes.push(route);
                self.route_count += 1;
                self.by_face.entry(route.face).or_default().insert((slot, route.origin));
            }
        }
        if route.expiry != Time::NEVER {
            self.expiries.insert((route.expiry, slot, route.face, route.origin));
        }
        self.changed.push(name.clone());
    }

    /// Removes the routes of a prefix that `doomed` picks.
    pub fn remove(&mut self, name: NameRef<'_>, doomed: impl Fn(&Route) -> bool) {
        if let Some(slot) = self.table.find(self.hasher.key(name)) {
            self.remove_at(slot, doomed);
        }
    }

    /// Takes a face out of a prefix's next hops, until its route is registered again.
    pub fn mask(&mut self, name: NameRef<'_>, face: FaceId) {
        self.remove(name, |route| (route.face, route.origin) == (face, FIB_ONLY));
        let Some(slot) = self.table.find(self.hasher.key(name)) else { return };
        let routes = self.table[slot].routes.iter_mut().filter(|route| route.face == face);
        routes.for_each(|route| route.is_masked = true);
        self.changed.push(name.to_name());
    }

    /// Removes the routes of a face that is gone. If they are many, [`Self::expire`] goes on with it.
    pub fn remove_face(&mut self, face: FaceId) {
        for _ in 0..REMOVALS_PER_TURN {
            let Some(&(slot, _)) = self.by_face.get(&face).and_then(BTreeSet::first) else {
                return;
            };
            self.remove_at(slot, |route| route.face == face);
        }
        self.abandoned.push(face);
    }

    /// Reports a face's prefixes as changed, because the face itself has.
    pub fn touch_face(&mut self, face: FaceId) {
        let slots = self.by_face.get(&face).into_iter().flatten();
        self.changed.extend(slots.map(|&(slot, _)| self.table[slot].name.clone()));
    }

    /// Chooses a prefix's strategy, or lets it inherit one again. Returns its earlier choice.
    pub fn set_strategy(
        &mut self,
        name: &Name,
        strategy: Option<StrategyId>,
    ) -> Option<StrategyId> {
        let slot = self.find_or_add(name);
        let fallback = Some(StrategyId::default()).filter(|_| slot == self.root);
        let earlier = std::mem::replace(&mut self.table[slot].strategy, strategy.or(fallback));
        self.drop_if_unused(slot);
        earlier
    }

    pub fn deadline(&self) -> Time {
        if !self.abandoned.is_empty() {
            return Time::ZERO;
        }
        self.expiries.first().map_or(Time::NEVER, |expiring| expiring.0)
    }

    pub fn expire(&mut self, now: Time) {
        if let Some(face) = self.abandoned.pop() {
            self.remove_face(face);
        }
        for _ in 0..REMOVALS_PER_TURN {
            let Some(&(_, slot, ..)) = self.expiries.first().filter(|first| first.0 <= now) else {
                return;
            };
            self.remove_at(slot, |route| route.expiry <= now);
        }
    }

    /// Also returns how many bytes of the name have decided.
    pub fn search(&self, name: NameRef<'_>) -> (Forwarding, usize) {
        let mut slots = SmallVec::<[Slot; 8]>::new();
        slots.push(self.root);
        for prefix in name.prefixes().skip(1).take(MAX_PREFIX_DEPTH) {
            if prefix.as_bytes().len() > self.longest {
                break;
            }
            if self.lengths.may_hold(prefix) {
                slots.extend(self.table.find(self.hasher.key(prefix)));
            }
        }
        let matches = || slots.iter().rev().map(|&slot| &self.table[slot]);
        let forwarding = Forwarding {
            hops: next_hops(matches(), &self.abandoned),
            strategy: matches().find_map(|prefix| prefix.strategy).unwrap_or_default(),
        };
        let deepest = &self.table[slots[slots.len() - 1]];
        let decisive =
            if deepest.is_extended { self.longest } else { deepest.name().as_bytes().len() };
        (forwarding, decisive)
    }

    /// The slot of a prefix that is about to change.
    fn find_or_add(&mut self, name: &Name) -> Slot {
        let key = self.hasher.key(name.view());
        if let Some(slot) = self.table.find(key) {
            return slot;
        }
        let mut hash_of = self.hasher.of_prefixes();
        for shorter in key.name.prefixes().filter(|&shorter| self.lengths.may_hold(shorter)) {
            if let Some(slot) = self.table.find(Key { name: shorter, hash: hash_of(shorter) }) {
                self.table[slot].is_extended = true;
            }
        }
        self.lengths.add(key.name);
        self.longest = self.longest.max(key.name.as_bytes().len());
        let slot = self.table.insert(key.hash, Prefix::new(name.clone()));
        let next = self.table.successor(slot).map(|next| self.table[next].name());
        self.table[slot].is_extended = next.is_some_and(|next| next.starts_with(key.name));
        slot
    }

    fn remove_at(&mut self, slot: Slot, doomed: impl Fn(&Route) -> bool) {
        let prefix = &mut self.table[slot];
        let before = prefix.routes.len();
        for route in prefix.routes.iter().filter(|route| doomed(route)) {
            self.expiries.remove(&(route.expiry, slot, route.face, route.origin));
            if route.origin == ORIGIN_ANNOUNCEMENT {
                self.announcements.remove(&(slot, route.face));
            }
            let of_face = self.by_face.entry(route.face).or_default();
            of_face.remove(&(slot, route.origin));
            if of_face.is_empty() {
                self.by_face.remove(&route.face);
            }
        }
        prefix.routes.retain(|route| !doomed(route));
        if prefix.routes.len() < before {
            self.route_count -= before - prefix.routes.len();
            self.routed_prefixes -= usize::from(prefix.routes.is_empty());
            self.changed.push(prefix.name.clone());
            self.drop_if_unused(slot);
        }
    }

    fn drop_if_unused(&mut self, slot: Slot) {
        if self.table[slot].routes.is_empty() && self.table[slot].strategy.is_none() {
            let (prefix, _) = self.table.remove(slot);
            self.lengths.remove(prefix.name.view());
        }
    }
}

/// Merges the routes of the matching prefixes, longest first, as NFD's RIB does: for each face
/// the cheapest route of the nearest prefix that has one to give. A next hop that was put straight
/// into the FIB overrides those.
fn next_hops<'a>(prefixes: impl Iterator<Item = &'a Prefix>, gone: &[FaceId]) -> Hops {
    let mut found = SmallVec::<[(usize, &Route); 4]>::new();
    let live = |prefix: &'a Prefix| {
        prefix.routes.iter().filter(|route| !route.is_masked && !gone.contains(&route.face))
    };
    for (rank, prefix) in prefixes.filter(|prefix| live(prefix).next().is_some()).enumerate() {
        let applies = |route: &&Route| rank == 0 || route.flags & CHILD_INHERIT != 0;
        found.extend(live(prefix).filter(applies).map(|route| (rank, route)));
        let outside_rib = rank == 0 && live(prefix).all(|route| route.origin == FIB_ONLY);
        if outside_rib || live(prefix).any(|route| route.flags & CAPTURE != 0) {
            break;
        }
    }
    let mut ordered: SmallVec<[_; 4]> = found.into_iter().enumerate().collect();
    ordered.sort_unstable_by_key(|&(order, (rank, route))| {
        (route.face, rank, route.origin != FIB_ONLY, route.cost, order)
    });
    ordered.dedup_by_key(|(_, (_, route))| route.face);
    // Of equally cheap hops, the one that registered the longer prefix is the likelier to answer,
    // and after that the older route keeps its traffic.
    ordered.sort_unstable_by_key(|&(order, (_, route))| (route.cost, order));
    ordered.iter().map(|(_, (_, route))| NextHop { cost: route.cost, face: route.face }).collect()
}
