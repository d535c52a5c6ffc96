//! ProbCache, and a relocation of whatever proves popular to the most central router between
//! its copy and the producer.

use serde::Deserialize;

use super::policy::Placed;
use super::probcache::ProbCache;
use crate::Time;
use crate::config::Mistake;
use crate::face::FaceId;
use crate::forward::{Arrival, Context, Hit, Lookup, Request, Scheme, Steer};
use crate::input::units;
use crate::scheme::recipe::{Part, Recipe, Setup};
use crate::status::Status;
use crate::wire::{Field, Fields, InterestBuilder, background, lane};

/// On a relocation: the highest centrality on its way so far. On its Data: the highest of all.
const HIGHEST: Field = Field::of(900);
/// On a relocation: 1 if a router with that centrality lacks the Data.
const IS_WANTED: Field = Field::of(904);
const FACE: FaceId = FaceId(13);

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// The hits after which a packet is relocated.
    #[serde(deserialize_with = "units::count")]
    threshold: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { threshold: 3 }
    }
}

pub struct Popularity {
    threshold: u32,
    probcache: Placed<ProbCache>,
    relocations: u64,
}

impl Recipe for Popularity {
    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        let threshold = setup.settings::<Settings>()?.threshold as u32;
        let probcache = || Placed(ProbCache::default());
        Ok(setup.part(threshold, || Self { threshold, probcache: probcache(), relocations: 0 }))
    }
}

impl Scheme for Popularity {
    fn on_interest(&mut self, _: &mut Context<'_>, request: &Request<'_>) -> Lookup {
        if request.lane() == lane::RELOCATION { Lookup::Bypass } else { Lookup::Store }
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        let hits = &mut hit.notes.placement;
        *hits = hits.saturating_add(request.is_from_consumer().into());
        if *hits == self.threshold
            && request.is_from_consumer()
            && let Some(name) = cx.store().key(hit.handle).map(|key| key.name.to_name())
        {
            let fields = Fields::NONE
                .with(Field::LANE, lane::RELOCATION)
                .with(Field::BACKGROUND, background::FETCH);
            cx.express(FACE, InterestBuilder::new(name.view()), fields);
        }
    }

    fn on_miss(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
        memo: &mut u32,
    ) {
        if request.lane() != lane::RELOCATION {
            return self.probcache.on_miss(cx, request, onward, memo);
        }
        let lacks_data = u32::from(cx.store().find(request.key).is_none());
        let (highest, is_wanted) = (cx.topology().centrality, lacks_data)
            .max((onward.value(HIGHEST), onward.value(IS_WANTED)));
        onward.set(HIGHEST, highest);
        onward.set(IS_WANTED, is_wanted);
    }

    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, onward: &mut Fields) -> Steer {
        if request.lane() != lane::RELOCATION {
            return Steer::Pass;
        }
        let is_last =
            cx.upstream(request.key.name).is_none_or(|face| cx.faces().peer_on(face).is_none());
        if is_last && onward.value(IS_WANTED) == 0 {
            return Steer::Pass;
        }
        self.relocations += u64::from(request.face == FACE);
        Steer::Fib
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        if arrival.lane() != lane::RELOCATION {
            return self.probcache.on_data(cx, arrival);
        }
        let highest = arrival.fields.value(HIGHEST).max(arrival.sent.value(HIGHEST));
        arrival.fields.set(HIGHEST, highest);
        arrival.store |= cx.topology().centrality == highest;
    }

    fn needs_centrality(&self) -> bool {
        true
    }

    fn report(&self, _: Time, status: &mut Status) {
        status.add_counters(&[("relocations", self.relocations)]);
    }
}
