//! `gain`: each router keeps the packets that save the most delay, which is how often a packet
//! is asked for there times the way that its requests would otherwise go.

mod sketch;

use rand::Rng;
use serde::Deserialize;

use crate::config::{Config, Mistake};
use crate::forward::{Arrival, Lookup, Node, Request, Scheme};
use crate::input::{typed, units};
use crate::table::Slot;
use crate::wire::{Field, Fields, lane};
use sketch::Sketch;

/// On Data: the one-way delay, in microseconds, from its sender to the nearest copy or producer.
const DISTANCE: Field = Field::of(932);
/// The packets compared for each eviction.
const SAMPLE: usize = 8;
/// From this many packets on, a sample waits for memory, and costs as much as forwarding does.
const LARGE_STORE: usize = 4096;
/// There, a sample that has turned a packet away may turn away this many more.
const REUSES: u32 = 7;
/// Taken off a passing packet's count, because it is seen just after a request.
const NEWCOMER_HANDICAP: f32 = 0.25;
/// How many times a count may exceed what the idle time implies, and still be believed.
const BELIEVED: f32 = 1.5;
/// At this many times, the packet's popularity has fallen.
const FALLEN: f32 = 4.0;
/// All counts are halved once one packet in this many of the store has fallen.
const FALL_WEIGHT: u64 = 20;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// Counts are halved, at the latest, after this many requests for each slot of the store.
    #[serde(deserialize_with = "units::count")]
    window: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { window: 100 }
    }
}

pub struct Gain {
    window: u64,
    requests: Sketch,
    /// The least worth in the latest sample, and for how many more packets it stands.
    bar: f32,
    reuses: u32,
}

impl Gain {
    pub fn new(settings: &toml::Table, _: &Config) -> Result<Self, Mistake> {
        let window = typed::<Settings>(settings)?.window as u64;
        Ok(Self { window, requests: Sketch::default(), bar: 0.0, reuses: 0 })
    }

    fn count(&mut self, node: &Node, hash: u64) {
        self.requests.add(node.now, hash, self.window.saturating_mul(node.store.slots()));
    }

    /// A stored packet that is worth less than this, if a sample has one.
    fn victim(&mut self, node: &mut Node, worth: f32) -> Option<Slot> {
        if self.reuses > 0 && worth <= self.bar {
            self.reuses -= 1;
            return None;
        }
        self.reuses = 0;
        let (least, slot) = self.cheapest(node)?;
        if least >= worth && node.store.table.len() >= LARGE_STORE {
            (self.bar, self.reuses) = (least, REUSES);
        }
        (least < worth).then_some(slot)
    }

    /// The worth and the slot of the cheapest of a few packets.
    fn cheapest(&mut self, node: &mut Node) -> Option<(f32, Slot)> {
        let limit = node.store.table.slot_limit();
        let (start, due) = (node.rng.random_range(0..limit.max(1)), node.store.victim());
        let sample = (start..limit).chain(0..start).take(SAMPLE).chain(due);
        // The counts lie all over a large sketch, and are best waited for together.
        let table = &node.store.table;
        sample.clone().for_each(|slot| self.requests.prefetch(table.hash(slot)));
        let worths = sample.filter_map(|slot| Some((self.appraise(node, slot)?, slot)));
        worths.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// A long memory tells steady popularities apart, but is slow to see them change. So a count
    /// is believed only as far as it agrees with the packet's idle time, and counts that turn
    /// out to be far too high shorten the memory.
    fn appraise(&mut self, node: &Node, slot: Slot) -> Option<f32> {
        let stored = node.store.table.get(slot).filter(|stored| !stored.is_pinned())?;
        let hash = node.store.table.hash(slot);
        let mut count = f32::from(self.requests.count(hash));
        let idle = node.now.as_micros().saturating_sub(stored.used.as_micros()).max(1);
        // The count of a packet that is asked for once in that time.
        let implied = self.requests.horizon(node.now) as f32 / idle as f32;
        if count > FALLEN * implied {
            count = implied.floor();
            self.requests.lower(hash, count as u16);
            self.requests.hasten(FALL_WEIGHT * self.window);
        }
        Some(count.min(BELIEVED * implied) * stored.mark as f32)
    }
}

impl Scheme for Gain {
    fn on_interest(&mut self, node: &mut Node, request: &Request<'_>) -> Lookup {
        if request.lane() == lane::ORDINARY
            && request.is_from_consumer()
            && !request.interest.can_be_prefix
        {
            self.count(node, request.key.hash);
        }
        Lookup::Store
    }

    fn on_hit(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        slot: Slot,
        _: &mut Fields,
    ) -> bool {
        if (request.lane() != lane::ORDINARY || request.interest.can_be_prefix)
            && request.is_from_consumer()
        {
            self.count(node, node.store.table.hash(slot));
        }
        true
    }

    fn on_data(&mut self, node: &mut Node, arrival: &mut Arrival<'_>) {
        let distance = arrival
            .fields
            .take(DISTANCE)
            .unwrap_or(0)
            .saturating_add(arrival.link_delay(node).max(1));
        let store = &node.store;
        let mut stores = arrival.storable
            && (store.has_room(arrival.data.wire.len()) || store.table.find(arrival.key).is_some());
        let worth = (f32::from(self.requests.count(arrival.key.hash)) - NEWCOMER_HANDICAP)
            * distance as f32;
        if arrival.storable
            && !stores
            && worth > 0.0
            && let Some(victim) = self.victim(node, worth)
        {
            node.store.evict(victim);
            stores = true;
        }
        if stores {
            (arrival.store, arrival.details.mark) = (true, distance);
        } else {
            arrival.fields.set(DISTANCE, distance);
        }
    }
}
