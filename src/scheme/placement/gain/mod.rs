//! `gain`: each router keeps the packets that save the most delay, which is how often a packet
//! is asked for there times the way that its requests would otherwise go.

mod sketch;

use rand::Rng;
use serde::Deserialize;

use crate::config::{Metric, Mistake};
use crate::forward::{Arrival, Context, Hit, Lookup, Request, Scheme};
use crate::input::units;
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use crate::table::Usage;
use crate::table::store::{Handle, Offer};
use crate::wire::Field;
use sketch::Sketch;

/// On Data: the one-way delay, in microseconds, from its sender to the nearest copy or producer.
const DISTANCE: Field = Field::of(932);
/// The packets compared for each eviction.
const SAMPLE: usize = 8;
/// From this many packets on, a sample waits for memory, and costs as much as forwarding does.
const LARGE_STORE: u64 = 4096;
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

impl Recipe for Gain {
    const IMPLIES: Implies =
        Implies { partner: Some("ccd"), metric: Some(Metric::Delay), ..Implies::NOTHING };

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        let window = setup.settings::<Settings>()?.window as u64;
        Ok(setup.part(window, || Self { window, requests: Sketch::default(), bar: 0.0, reuses: 0 }))
    }
}

impl Gain {
    fn count(&mut self, cx: &Context<'_>, hash: u64) {
        let slots = cx.store().slots().div_ceil(cx.shard_count() as u64);
        self.requests.add(cx.now(), hash, self.window.saturating_mul(slots));
    }

    /// Finds something in the store that is worth less than this, and has it make way.
    fn outbid(&mut self, cx: &mut Context<'_>, worth: f32) -> bool {
        if self.reuses > 0 && worth <= self.bar {
            self.reuses -= 1;
            return false;
        }
        self.reuses = 0;
        let own = self.cheapest(cx);
        let least = own.map_or(f32::INFINITY, |(offer, _)| offer.worth);
        if let Some(other) = cx.store().elsewhere.offer.filter(|other| other.worth < least) {
            return other.worth < worth;
        }
        if least >= worth && own.is_some() && cx.store().usage().packets >= LARGE_STORE {
            (self.bar, self.reuses) = (least, REUSES);
        }
        own.filter(|_| least < worth).map(|(_, victim)| cx.displace(victim)).is_some()
    }

    /// A long memory tells steady popularities apart, but is slow to see them change. So a count
    /// is believed only as far as it agrees with the packet's idle time, and counts that turn
    /// out to be far too high shorten the memory.
    fn appraise(&mut self, cx: &Context<'_>, handle: Handle) -> Option<Offer> {
        let stored = cx.store().get(handle).filter(|stored| !stored.is_pinned())?;
        let hash = cx.store().key(handle)?.hash;
        let mut count = f32::from(self.requests.count(hash));
        let idle = cx.now().as_micros().saturating_sub(stored.used().as_micros()).max(1);
        // The count of a packet that is asked for once in that time.
        let implied = self.requests.horizon(cx.now()) as f32 / idle as f32;
        if count > FALLEN * implied {
            count = implied.floor();
            self.requests.lower(hash, count as u16);
            self.requests.hasten(FALL_WEIGHT * self.window);
        }
        let worth = count.min(BELIEVED * implied) * stored.notes().placement as f32;
        Some(Offer { worth, used: stored.used() })
    }
}

impl Scheme for Gain {
    fn on_interest(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Lookup {
        if request.is_ordinary() && request.is_from_consumer() && !request.interest.can_be_prefix {
            self.count(cx, request.key.hash);
        }
        Lookup::Store
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        if (!request.is_ordinary() || request.interest.can_be_prefix)
            && request.is_from_consumer()
            && let Some(key) = cx.store().key(hit.handle)
        {
            self.count(cx, key.hash);
        }
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        let distance = arrival
            .fields
            .take(DISTANCE)
            .unwrap_or(0)
            .saturating_add(cx.link_delay(arrival).max(1));
        let store = cx.store();
        let mut stores = arrival.storable
            && (store.has_room(Usage::of(arrival.data.wire.len()))
                || store.find(arrival.key).is_some());
        let worth = (f32::from(self.requests.count(arrival.key.hash)) - NEWCOMER_HANDICAP)
            * distance as f32;
        stores = stores || (arrival.storable && worth > 0.0 && self.outbid(cx, worth));
        if stores {
            (arrival.store, arrival.details.notes.placement) = (true, distance);
        } else {
            arrival.fields.set(DISTANCE, distance);
        }
    }

    /// The cheapest of a few packets.
    fn cheapest(&mut self, cx: &mut Context<'_>) -> Option<(Offer, Handle)> {
        let limit = cx.store().positions();
        let (start, due) = (cx.rng().random_range(0..limit.max(1)), cx.victim());
        let store = cx.store();
        let positions = (start..limit).chain(0..start).take(SAMPLE);
        let sample = positions.flat_map(|at| store.at(at..at + 1)).map(|(handle, _)| handle);
        let sample = sample.chain(due.map(|(_, handle)| handle));
        // The counts lie all over a large sketch, and are best waited for together.
        sample
            .clone()
            .filter_map(|handle| store.key(handle))
            .for_each(|key| self.requests.prefetch(key.hash));
        let offers = sample.filter_map(|handle| Some((self.appraise(cx, handle)?, handle)));
        offers.min_by(|a, b| a.0.worth.total_cmp(&b.0.worth))
    }
}
