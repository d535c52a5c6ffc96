//! ProbCache, and a relocation of whatever proves popular to the most central router between
//! its copy and the producer.

use serde::Deserialize;

use super::policy::Placed;
use super::probcache::ProbCache;
use crate::Time;
use crate::config::Mistake;
use crate::face::FaceId;
use crate::forward::{Arrival, Context, Hit, Lookup, Notice, Request, Scheme, Steer, Upkeep};
use crate::input::units;
use crate::scheme::errand::{Answer, Errands, Sender};
use crate::scheme::recipe::{Part, Recipe, Setup};
use crate::status::Status;
use crate::table::Named;
use crate::wire::{Field, Fields, InterestBuilder, background, lane};

/// On a relocation: the highest centrality on its way so far. On its Data: the highest of all.
const HIGHEST: Field = Field::of(900);
/// On a relocation: 1 if a router with that centrality lacks the Data.
const IS_WANTED: Field = Field::of(904);
const FACE: FaceId = FaceId(13);

fn sender() -> Sender {
    let fields =
        Fields::NONE.with(Field::LANE, lane::RELOCATION).with(Field::BACKGROUND, background::FETCH);
    Sender { face: FACE, fields }
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// The downloads after which an object is relocated.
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
    /// The relocations of files.
    errands: Errands<()>,
    relocations: u64,
}

impl Recipe for Popularity {
    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        let threshold = setup.settings::<Settings>()?.threshold as u32;
        let probcache = || Placed(ProbCache::default());
        Ok(setup.part(threshold, || Self {
            threshold,
            probcache: probcache(),
            errands: Errands::default(),
            relocations: 0,
        }))
    }
}

impl Scheme for Popularity {
    fn on_interest(&mut self, _: &mut Context<'_>, request: &Request<'_>) -> Lookup {
        if request.lane() == lane::RELOCATION { Lookup::Bypass } else { Lookup::Store }
    }

    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        if !request.is_from_consumer() || !hit.progress.begins {
            return;
        }
        let hits = &mut hit.notes.placement[0];
        *hits = hits.saturating_add(1);
        let Some(stored) = cx.store().get(hit.handle).filter(|_| *hits == self.threshold) else {
            return;
        };
        let name = stored.name().to_name();
        match stored.last().filter(|_| stored.is_whole()) {
            Some(0) => cx.express(FACE, InterestBuilder::new(name.view()), sender().fields),
            Some(_) if self.errands.begin(cx.now(), name.view(), ()) => {}
            // The next hit tries again.
            _ => *hits -= 1,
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
        let lacks_data = u32::from(cx.store().packet(request.address).is_none());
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
        // The first segment speaks for all.
        if is_last && onward.value(IS_WANTED) == 0 && request.address.index() == 0 {
            return Steer::Pass;
        }
        self.relocations += u64::from(request.face == FACE && request.address.index() == 0);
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

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        if let Some(answer) = Answer::of(notice, FACE) {
            self.errands.take(cx.now(), &answer);
        }
    }

    fn deadline(&self) -> Time {
        self.errands.deadline()
    }

    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        self.errands.run(cx, &sender());
    }

    fn needs_centrality(&self) -> bool {
        true
    }

    fn report(&self, _: Time, status: &mut Status) {
        status.add_counters(&[("relocations", self.relocations)]);
    }
}
