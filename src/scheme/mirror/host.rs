//! The mirrors that this router holds.

use std::collections::BTreeMap;

use super::board::{Listing, MOST_OBJECTS, Order, Shape};
use crate::Time;
use crate::config::Capacity;
use crate::forward::Node;
use crate::scheme::holding::{Fetch, Holding, PACE, Releases, Sender, Space, is_later_version};
use crate::table::store::Usage;
use crate::wire::{Component, Data, Name, NameRef};

/// A mirror lives this many rounds unless it is renewed.
const LIFETIME: u64 = 2;
const INTERESTS_PER_TURN: usize = 64;

pub struct Mirror {
    holding: Holding,
    /// As the order gave it, until the fetch knows better.
    expected: Usage,
    renewed: u64,
    pub hits: u64,
    pub hits_this_round: u64,
}

impl Mirror {
    fn footprint(&self) -> Usage {
        if self.holding.current.size.is_some() { self.holding.footprint() } else { self.expected }
    }

    pub fn is_complete(&self) -> bool {
        self.holding.current.is_complete()
    }

    pub fn listing(&self, requests: u64) -> Listing<'_> {
        let current = &self.holding.current;
        let (size, ends) = if self.is_complete() {
            (current.held, self.renewed.saturating_add(LIFETIME))
        } else {
            (self.footprint(), 0)
        };
        Listing {
            object: current.object.view(),
            shape: Shape { is_segmented: current.is_segmented(), size },
            requests,
            ends,
        }
    }
}

pub struct Host {
    /// By the name of the version that is served.
    pub mirrors: BTreeMap<Name, Mirror>,
    releases: Releases,
    pub due: Time,
    /// Whether the domain is to hear of a change.
    pub has_news: bool,
}

impl Default for Host {
    fn default() -> Self {
        Self {
            mirrors: BTreeMap::new(),
            releases: Releases::default(),
            due: Time::NEVER,
            has_news: false,
        }
    }
}

impl Host {
    pub fn obey(&mut self, node: &mut Node, orders: &[Order], space: Capacity) {
        let mut new = Vec::new();
        for order in orders {
            // The plan may still name a version that the refresher has replaced here.
            let mut from_here = self.mirrors.range_mut(order.object.clone()..).take(2);
            match from_here.find(|(held, _)| {
                **held == order.object || is_later_version(held.view(), order.object.view())
            }) {
                Some((_, mirror)) if mirror.renewed >= order.round => {}
                Some((_, mirror)) => (mirror.renewed, self.has_news) = (order.round, true),
                None => new.push(order),
            }
        }
        let mut taken = self.footprint();
        for order in new {
            // A mirror that was not renewed gives way early to one that is wanted now.
            while !taken.plus(order.shape.size).fits(space) {
                let Some((_, old)) =
                    self.mirrors.extract_if(.., |_, old| old.renewed < order.round).next()
                else {
                    break;
                };
                taken = taken.minus(old.footprint());
                self.release(node, old);
            }
            if taken.plus(order.shape.size).fits(space) && self.mirrors.len() < MOST_OBJECTS {
                taken = taken.plus(order.shape.size);
                let holding =
                    Holding::new(Fetch::new(order.object.clone(), order.shape.is_segmented));
                let mirror = Mirror {
                    holding,
                    expected: order.shape.size,
                    renewed: order.round,
                    hits: 0,
                    hits_this_round: 0,
                };
                self.mirrors.insert(order.object.clone(), mirror);
                (self.due, self.has_news) = (node.now, true);
            }
        }
    }

    pub fn expire(&mut self, node: &mut Node, round: u64) {
        let expired: Vec<_> = self
            .mirrors
            .extract_if(.., |_, mirror| mirror.renewed.saturating_add(LIFETIME) <= round)
            .collect();
        expired.into_iter().for_each(|(_, mirror)| self.release(node, mirror));
    }

    pub fn release_all(&mut self, node: &mut Node) {
        self.expire(node, u64::MAX);
        while !self.releases.is_empty() {
            self.releases.advance(node);
        }
    }

    pub fn on_reply(&mut self, node: &mut Node, data: &Data<'_>, age_ms: u32, limit: Capacity) {
        let (object, _) = data.name.split_number(Component::SEGMENT).unwrap_or((data.name, 0));
        // A successor belongs to an earlier version, which sorts just before it.
        let mut up_to = self.mirrors.range(..=object.to_name()).rev().take(2);
        let Some((name, mirror)) = up_to.find(|(_, mirror)| mirror.holding.wants(data.name)) else {
            return;
        };
        let (name, is_unsized) = (name.clone(), mirror.holding.is_unsized());
        let Some(mut mirror) = self.mirrors.remove(&name) else { return };
        // For a while a successor may stand beside its predecessor, beyond the mirrors' share.
        let space =
            Space { limit, taken: if is_unsized { self.footprint() } else { Usage::default() } };
        let was_complete = mirror.is_complete();
        let result = mirror.holding.accept(node, data, age_ms, space, &mut self.releases);
        self.due = self.due.min(node.now + PACE);
        if let (Err(reason), false) = (result, was_complete) {
            tracing::info!(object = %name, reason, "a mirror does not fit");
            return self.release(node, mirror);
        }
        let served = mirror.holding.current.object.clone();
        self.has_news |= mirror.is_complete() != was_complete || served != name;
        self.insert(node, served, mirror);
    }

    pub fn on_new_version(&mut self, node: &mut Node, versioned: &Name) {
        let earlier = self
            .mirrors
            .range(..versioned.clone())
            .next_back()
            .filter(|(held, _)| is_later_version(versioned.view(), held.view()));
        let Some(name) =
            earlier.map(|(name, _)| name.clone()).filter(|_| !self.mirrors.contains_key(versioned))
        else {
            return;
        };
        let Some(mut mirror) = self.mirrors.remove(&name) else { return };
        if mirror.holding.upgrade(versioned, &mut self.releases) {
            self.due = node.now;
        }
        self.insert(node, mirror.holding.current.object.clone(), mirror);
    }

    pub fn complete_mut(&mut self, object: NameRef<'_>) -> Option<&mut Mirror> {
        self.mirrors.get_mut(object.as_bytes()).filter(|mirror| mirror.is_complete())
    }

    pub fn on_timeout(&mut self, node: &mut Node, sender: &Sender) {
        self.releases.advance(node);
        let mut budget = INTERESTS_PER_TURN;
        let start = if self.releases.is_empty() { Time::NEVER } else { node.now };
        self.due = self
            .mirrors
            .values_mut()
            .fold(start, |due, mirror| due.min(mirror.holding.request(node, sender, &mut budget)));
    }

    fn insert(&mut self, node: &mut Node, name: Name, mirror: Mirror) {
        if let Some(twin) = self.mirrors.insert(name, mirror) {
            self.release(node, twin);
        }
    }

    fn footprint(&self) -> Usage {
        self.mirrors.values().fold(Usage::default(), |sum, mirror| sum.plus(mirror.footprint()))
    }

    fn release(&mut self, node: &Node, mirror: Mirror) {
        // Left in the store, they would hide the requests that could make it popular again.
        mirror.holding.release(&mut self.releases, true);
        (self.due, self.has_news) = (node.now, true);
    }
}
