//! `gain`: each router keeps the packets that save the most delay, which is how often a packet
//! is asked for there times the way that its requests would otherwise go.

mod sketch;

use rand::Rng;
use serde::Deserialize;

use crate::config::{Config, Mistake};
use crate::forward::{Arrival, Node, Request, Scheme};
use crate::input::{typed, units};
use crate::table::Slot;
use crate::wire::{Field, Fields, lane};
use sketch::Sketch;

/// On Data: the one-way delay, in microseconds, from its sender to the nearest copy or producer.
const DISTANCE: Field = Field::of(932);
/// The packets compared for each eviction.
const SAMPLE: u32 = 8;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// Counts are halved after this many requests for each slot of the store.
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
}

impl Gain {
    pub fn new(settings: &toml::Table, _: &Config) -> Result<Self, Mistake> {
        Ok(Self { window: typed::<Settings>(settings)?.window as u64, requests: Sketch::default() })
    }

    fn count(&mut self, node: &Node, hash: u64) {
        self.requests.add(hash, self.window.saturating_mul(node.store.slots()));
    }

    /// The worth and the slot of the cheapest of a few packets.
    fn cheapest(&self, node: &mut Node) -> Option<(u64, Slot)> {
        let limit = node.store.table.slot_limit();
        let (start, due) = (node.rng.random_range(0..limit.max(1)), node.store.victim());
        let table = &node.store.table;
        let sample = (start..limit).chain(0..start).take(SAMPLE as usize).chain(due);
        let worth = |slot| {
            Some((
                u64::from(table.get(slot).filter(|stored| !stored.is_pinned())?.mark)
                    * u64::from(self.requests.count(table.key(slot).hash)),
                slot,
            ))
        };
        sample.filter_map(worth).min()
    }
}

impl Scheme for Gain {
    fn on_interest(&mut self, node: &mut Node, request: &Request<'_>) -> crate::forward::Lookup {
        if request.lane() == lane::ORDINARY
            && request.is_from_consumer()
            && !request.interest.can_be_prefix
        {
            self.count(node, request.key.hash);
        }
        crate::forward::Lookup::Store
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
            self.count(node, node.store.table.key(slot).hash);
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
        let worth = u64::from(self.requests.count(arrival.key.hash).saturating_sub(1))
            * u64::from(distance);
        if arrival.storable
            && !stores
            && worth > 0
            && let Some((_, victim)) = self.cheapest(node).filter(|&(least, _)| least < worth)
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
