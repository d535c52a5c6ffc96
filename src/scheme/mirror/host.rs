//! The mirrors that one shard holds.

use std::collections::BTreeMap;

use super::board::{Listing, Order, Shape};
use crate::Time;
use crate::config::Capacity;
use crate::forward::Upkeep;
use crate::scheme::errand::{Answer, INTERESTS_PER_TURN, Sender};
use crate::scheme::holding::{Fetch, Holding, Releases, Space, is_later_version};
use crate::table::Usage;
use crate::wire::{Component, Name, NameRef};

/// A mirror lives this many rounds unless it is renewed.
const LIFETIME: u64 = 2;

pub struct Mirror {
    holding: Holding,
    /// As the order gave it, until the fetch knows better.
    expected: Usage,
    pub renewed: u64,
    pub hits: u64,
    pub hits_this_round: u64,
}

impl Mirror {
    pub fn footprint(&self) -> Usage {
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
            object: current.name().view(),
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
    /// What the other shards' mirrors take, as of the latest news.
    pub elsewhere: Usage,
    pub due: Time,
    /// Whether the domain is to hear of a change.
    pub has_news: bool,
}

impl Default for Host {
    fn default() -> Self {
        Self {
            mirrors: BTreeMap::new(),
            releases: Releases::default(),
            elsewhere: Usage::default(),
            due: Time::NEVER,
            has_news: false,
        }
    }
}

impl Host {
    /// Renews the mirror that an order names, and returns whether there is one.
    pub fn renew(&mut self, order: &Order) -> bool {
        // The plan may still name a version that the refresher has replaced here.
        let mut from_here = self.mirrors.range_mut(order.object.clone()..).take(2);
        let is_it = |held: &Name| {
            *held == order.object || is_later_version(held.view(), order.object.view())
        };
        let Some((_, mirror)) = from_here.find(|(held, _)| is_it(held)) else { return false };
        self.has_news |= mirror.renewed < order.round;
        mirror.renewed = mirror.renewed.max(order.round);
        true
    }

    pub fn begin(&mut self, now: Time, order: &Order) {
        let holding = Holding::new(Fetch::of(order.object.clone(), order.shape.is_segmented));
        let mirror = Mirror {
            holding,
            expected: order.shape.size,
            renewed: order.round,
            hits: 0,
            hits_this_round: 0,
        };
        self.mirrors.insert(order.object.clone(), mirror);
        (self.due, self.has_news) = (now, true);
    }

    pub fn give_up(&mut self, cx: &mut Upkeep<'_>, object: &Name) {
        if let Some(mirror) = self.mirrors.remove(object) {
            self.release(cx, mirror);
        }
    }

    pub fn expire(&mut self, cx: &mut Upkeep<'_>, round: u64) {
        let expired: Vec<_> = self
            .mirrors
            .extract_if(.., |_, mirror| mirror.renewed.saturating_add(LIFETIME) <= round)
            .collect();
        expired.into_iter().for_each(|(_, mirror)| self.release(cx, mirror));
    }

    pub fn release_all(&mut self, cx: &mut Upkeep<'_>) {
        self.expire(cx, u64::MAX);
        while !self.releases.is_empty() {
            self.releases.advance(cx);
        }
    }

    pub fn on_answer(&mut self, cx: &mut Upkeep<'_>, answer: &Answer<'_>, limit: Capacity) {
        let (object, _) =
            answer.name().split_number(Component::SEGMENT).unwrap_or((answer.name(), 0));
        // A successor belongs to an earlier version, which sorts just before it.
        let mut up_to = self.mirrors.range(..=object.to_name()).rev().take(2);
        let Some((name, mirror)) = up_to.find(|(_, mirror)| mirror.holding.wants(answer.name()))
        else {
            return;
        };
        let (name, is_unsized) = (name.clone(), mirror.holding.is_unsized());
        let Some(mut mirror) = self.mirrors.remove(&name) else { return };
        // For a while a successor may stand beside its predecessor, beyond the mirrors' share.
        let space = Space {
            limit,
            taken: if is_unsized {
                self.footprint().plus(self.elsewhere)
            } else {
                Usage::default()
            },
        };
        let was_complete = mirror.is_complete();
        let result = mirror.holding.accept(cx, answer, space, &mut self.releases);
        self.due = cx.now();
        if let (Err(reason), false) = (result, was_complete) {
            tracing::info!(object = %name, %reason, "a mirror does not fit");
            return self.release(cx, mirror);
        }
        let served = mirror.holding.current.name().clone();
        self.has_news |= mirror.is_complete() != was_complete || served != name;
        self.insert(cx, served, mirror);
    }

    pub fn on_new_version(&mut self, cx: &mut Upkeep<'_>, versioned: &Name) {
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
            self.due = cx.now();
        }
        self.insert(cx, mirror.holding.current.name().clone(), mirror);
    }

    pub fn complete_mut(&mut self, object: NameRef<'_>) -> Option<&mut Mirror> {
        self.mirrors.get_mut(object.as_bytes()).filter(|mirror| mirror.is_complete())
    }

    pub fn on_timeout(&mut self, cx: &mut Upkeep<'_>, sender: &Sender) {
        self.releases.advance(cx);
        let mut budget = INTERESTS_PER_TURN;
        let start = if self.releases.is_empty() { Time::NEVER } else { cx.now() };
        self.due = self
            .mirrors
            .values_mut()
            .fold(start, |due, mirror| due.min(mirror.holding.request(cx, sender, &mut budget)));
    }

    fn insert(&mut self, cx: &mut Upkeep<'_>, name: Name, mirror: Mirror) {
        if let Some(twin) = self.mirrors.insert(name, mirror) {
            self.release(cx, twin);
        }
    }

    pub fn footprint(&self) -> Usage {
        self.mirrors.values().fold(Usage::default(), |sum, mirror| sum.plus(mirror.footprint()))
    }

    fn release(&mut self, cx: &mut Upkeep<'_>, mirror: Mirror) {
        // Left in the store, they would hide the requests that could make it popular again.
        mirror.holding.release(&mut self.releases, true);
        (self.due, self.has_news) = (cx.now(), true);
    }
}
