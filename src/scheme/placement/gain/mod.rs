//! `gain`: each router keeps the objects that save the most delay for their size, which is how
//! often one is asked for there times the way that its requests would otherwise go.

mod rates;

use rand::Rng;
use serde::Deserialize;
use smallvec::SmallVec;

use crate::config::{Metric, Mistake};
use crate::forward::{Arrival, Context, Hit, Lookup, Request, Scheme};
use crate::input::units;
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use crate::table::store::{Handle, Offer, Stored};
use crate::table::{Key, Usage};
use crate::wire::{Field, Fields, lane};
use rates::{Handicap, Rates};

/// On Data: the one-way delay, in microseconds, from its sender to the nearest copy or producer.
const DISTANCE: Field = Field::of(932);
/// On the Data that begins a download: a router above has just stored it.
const STORED_ABOVE: Field = Field::of(888);
/// The objects compared for each eviction.
const SAMPLE: usize = 8;
/// From this many objects on, a sample waits for memory, and costs as much as forwarding does.
const LARGE_STORE: u64 = 4096;
/// There, a sample that has turned an object away may turn away this many more.
const REUSES: u32 = 7;
/// Taken off a passing object's counts, because it is seen just after a request. It is the last
/// router's job to catch a burst, so there only the long count is doubted, which keeps a scan out.
const LAST_HANDICAP: Handicap = Handicap::of_longest_count(0.5);
/// The same where a router below may still store it, nearer to the consumer.
const TRANSIT_HANDICAP: Handicap = Handicap::of_all(0.75);
/// The same where a router above has just stored it, and will catch a burst. It then takes
/// earlier requests, or a victim that is all but dead, to store it here too.
const TWIN_HANDICAP: Handicap = Handicap::of_all(0.98);
/// The memo of an Interest whose Data a router below may store.
const IN_TRANSIT: u32 = 1;
/// The longest span of a count, in windows.
const LONGEST_SPAN: f32 = 6.48;

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// Scales the longest memory, which is given in requests for each object that the store has room for.
    #[serde(deserialize_with = "units::count")]
    window: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { window: 100 }
    }
}

pub struct Gain {
    rates: Rates,
    /// The least worth in the latest sample, and for how many more objects it stands.
    bar: f32,
    reuses: u32,
}

impl Recipe for Gain {
    const IMPLIES: Implies =
        Implies { partner: Some("ccd"), metric: Some(Metric::Delay), ..Implies::NOTHING };

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        let window = setup.settings::<Settings>()?.window;
        let rates = || Rates::new(LONGEST_SPAN * window as f32);
        Ok(setup.part(window, || Self { rates: rates(), bar: 0.0, reuses: 0 }))
    }
}

/// What requests are counted under. The versions of an object have it in common.
#[inline]
fn family(cx: &Context<'_>, object: Key<'_>) -> u32 {
    (cx.store().version_of(object.name).map_or(object, |(prefix, _)| cx.key(prefix)).hash >> 32)
        as u32
}

/// An object's notes: how far the next copy was when it was stored, and its family.
const SAVING: usize = 0;
const FAMILY: usize = 1;

impl Gain {
    fn count(&mut self, cx: &Context<'_>, family: u32, lane: u32) {
        let store = cx.store();
        let slots = store.slots().div_ceil(cx.shard_count() as u64);
        let mean_packets = store.usage().packets.checked_div(store.objects()).unwrap_or(1).max(1);
        self.rates.fit(slots, slots.div_ceil(mean_packets));
        self.rates.add(cx.now(), family, is_demand(lane));
    }

    /// Whether enough of the store is worth less than this to make room for `needed`. If so, the
    /// cheapest makes way.
    fn outbid(&mut self, cx: &mut Context<'_>, worth: f32, needed: Usage) -> bool {
        let is_small = needed.packets == 1;
        if is_small && cx.store().worthless().is_some() {
            return true;
        }
        if self.reuses > 0 && worth <= self.bar {
            self.reuses -= 1;
            return false;
        }
        self.reuses = 0;
        let sample = self.sample(cx);
        let store = cx.store();
        let least = cheapest(&sample).map_or(Offer::BUSY, |(offer, _)| offer.worth);
        if let Some(other) = store.elsewhere.offer.filter(|other| other.worth < least) {
            return other.worth < worth;
        }
        if least >= worth && !sample.is_empty() && store.objects() >= LARGE_STORE {
            (self.bar, self.reuses) = (least, REUSES);
        }
        // The sample stands for the whole store.
        let packets = |limit: f32| -> u64 {
            let cheaper = sample.iter().filter(|(offer, _)| offer.worth < limit);
            cheaper
                .filter_map(|&(_, handle)| store.get(handle))
                .map(|stored| stored.loose().packets)
                .sum()
        };
        let used = store.usage().packets;
        let cheaper = used.saturating_sub(store.pinned().packets) * packets(worth)
            / packets(Offer::BUSY).max(1);
        let worthless = store
            .worthless()
            .and_then(|(_, handle)| store.get(handle))
            .map_or(0, |it| it.loose().packets);
        let is_enough = cheaper + worthless + store.slots().saturating_sub(used) >= needed.packets;
        match cheapest(&sample) {
            Some((_, victim)) if is_small && least < worth => cx.displace(victim),
            _ => return !is_small && is_enough,
        }
        true
    }

    /// A few objects that could go, with their worth.
    fn sample(&self, cx: &mut Context<'_>) -> Sample {
        let limit = cx.store().positions();
        let (start, due) = (cx.rng().random_range(0..limit.max(1)), cx.victim());
        let store = cx.store();
        let drawn = (start..limit).chain(0..start).flat_map(|at| store.at(at..at + 1));
        let drawn = drawn
            .take(SAMPLE)
            .chain(due.and_then(|(_, handle)| Some((handle, store.get(handle)?))));
        let sample =
            drawn.filter(|(_, stored)| stored.loose().packets > 0 && !stored.is_busy(cx.now()));
        // The counts lie all over a large table, and are best waited for together.
        sample
            .clone()
            .for_each(|(handle, _)| self.rates.prefetch(store.notes(handle).placement[FAMILY]));
        let pace = self.rates.pace(cx.now());
        let appraise = |(handle, stored): (Handle, &Stored)| {
            let notes = store.notes(handle).placement;
            let rate = pace * self.rates.share(notes[FAMILY], Handicap::NONE);
            let worth = worth(cx, rate, notes[SAVING], stored.held());
            (Offer { worth, used: stored.used() }, handle)
        };
        sample.map(appraise).collect()
    }

    /// Decides about a download at its first packet.
    fn admits(
        &mut self,
        cx: &mut Context<'_>,
        arrival: &Arrival<'_>,
        family: u32,
        distance: u32,
    ) -> bool {
        let (store, one) = (cx.store(), Usage::of(arrival.data.wire.len()));
        let whole =
            store.missing(arrival.address, arrival.data).filter(|&whole| store.could_hold(whole));
        // Of a range, a stream or a file that is too large, nobody knows how much will be stored.
        let needed = whole.filter(|_| !arrival.details.progress.is_range).unwrap_or(one);
        if store.has_room(needed) || store.find(arrival.address.object).is_some() {
            return true;
        }
        let less = match arrival.memo {
            _ if arrival.fields.has(STORED_ABOVE) => TWIN_HANDICAP,
            IN_TRANSIT => TRANSIT_HANDICAP,
            _ => LAST_HANDICAP,
        };
        let rate = self.rates.pace(cx.now()) * self.rates.share(family, less);
        let worth = worth(cx, rate, distance, one);
        worth > 0.0 && self.outbid(cx, worth, needed)
    }

    /// Makes way for a later segment of an object that was admitted.
    fn make_way(&mut self, cx: &mut Context<'_>, arrival: &Arrival<'_>) {
        let store = cx.store();
        let has_room =
            store.has_room(Usage::of(arrival.data.wire.len())) || store.worthless().is_some();
        if has_room || !store.may_displace(arrival.address, arrival.data) {
            return;
        }
        let (own, other) =
            (store.find(arrival.address.object).map(|(handle, _)| handle), store.elsewhere.offer);
        let mut sample = self.sample(cx);
        sample.retain(|&mut (offer, handle)| {
            Some(handle) != own && other.is_none_or(|other| offer <= other)
        });
        if let Some((_, victim)) = cheapest(&sample) {
            cx.displace(victim);
        }
    }
}

/// The delay that an object saves in a second, for each unit of the capacity that it takes.
#[inline]
fn worth(cx: &Context<'_>, rate: f32, distance: u32, size: Usage) -> f32 {
    rate * distance as f32 * size.packets as f32 / size.charge(cx.store().capacity()).max(1) as f32
}

type Sample = SmallVec<[(Offer, Handle); SAMPLE + 1]>;

fn cheapest(sample: &Sample) -> Option<(Offer, Handle)> {
    sample.iter().copied().reduce(|least, next| if next.0 < least.0 { next } else { least })
}

/// A request by a first packet's own name is counted as it comes. Of any other, only the answer
/// shows the object, and whether a download begins.
#[inline]
fn is_counted_at_once(request: &Request<'_>) -> bool {
    is_demand(request.lane()) && !request.interest.can_be_prefix && request.address.index() == 0
}

/// Whether an Interest of this lane would have come with or without a copy here.
#[inline]
fn is_demand(lane: u32) -> bool {
    matches!(lane, lane::ORDINARY | lane::HOME)
}

impl Scheme for Gain {
    fn on_interest(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Lookup {
        if request.is_from_consumer() && is_counted_at_once(request) {
            self.count(cx, family(cx, request.address.object), request.lane());
        }
        Lookup::Store
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        if !hit.progress.begins {
            return;
        }
        // Another scheme may have stored it.
        if hit.notes.placement[FAMILY] == 0 {
            hit.notes.placement[FAMILY] =
                cx.store().key(hit.handle).map_or(0, |object| family(cx, object));
        }
        if request.is_from_consumer() && !is_counted_at_once(request) {
            self.count(cx, hit.notes.placement[FAMILY], request.lane());
        }
    }

    fn on_miss(
        &mut self,
        _: &mut Context<'_>,
        request: &Request<'_>,
        _: &mut Fields,
        memo: &mut u32,
    ) {
        // Under hash routing, nobody below the home stores.
        if request.peer.is_some() && request.lane() != lane::HOME {
            *memo = IN_TRANSIT;
        }
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        let distance = arrival
            .fields
            .take(DISTANCE)
            .unwrap_or(0)
            .saturating_add(cx.link_delay(arrival).max(1));
        let begins = arrival.details.progress.begins && !arrival.sent.has(Field::REMAINDER);
        let family = if begins { family(cx, arrival.address.object) } else { 0 };
        let is_uncounted = arrival.was_by_prefix || arrival.address.index() > 0;
        if begins && is_uncounted && arrival.sent.is_from_consumer() && is_demand(arrival.lane()) {
            self.count(cx, family, arrival.lane());
        }
        let stores = arrival.storable
            && match arrival.follows {
                Some(follows) => follows,
                None => self.admits(cx, arrival, family, distance),
            };
        if stores && arrival.follows.is_some() {
            self.make_way(cx, arrival);
        }
        if stores {
            if begins {
                arrival.fields.set(STORED_ABOVE, 1);
            }
            (arrival.store, arrival.details.notes.placement) = (true, [distance, family]);
        } else {
            arrival.fields.set(DISTANCE, distance);
        }
    }

    fn cheapest(&mut self, cx: &mut Context<'_>) -> Option<(Offer, Handle)> {
        cheapest(&self.sample(cx))
    }
}
