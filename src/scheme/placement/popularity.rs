//! ProbCache, and a relocation of whatever proves popular to the most central router between
//! its copy and the producer.

use serde::Deserialize;

use super::Placed;
use super::probcache::ProbCache;
use crate::Time;
use crate::config::{Config, Mistake};
use crate::face::FaceId;
use crate::forward::{Arrival, Lookup, Node, Request, Scheme, Steer};
use crate::input::{typed, units};
use crate::status::Status;
use crate::table::{Named, Slot};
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

impl Popularity {
    pub fn new(settings: &toml::Table, _: &Config) -> Result<Self, Mistake> {
        let threshold = typed::<Settings>(settings)?.threshold as u32;
        Ok(Self { threshold, probcache: Placed(ProbCache::default()), relocations: 0 })
    }
}

impl Scheme for Popularity {
    fn on_interest(&mut self, _: &mut Node, request: &Request<'_>) -> Lookup {
        if request.lane() == lane::RELOCATION { Lookup::Bypass } else { Lookup::Store }
    }

    fn on_hit(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        slot: Slot,
        _: &mut Fields,
    ) -> bool {
        let stored = &mut node.store.table[slot];
        stored.mark = stored.mark.saturating_add(request.is_from_consumer().into());
        if stored.mark == self.threshold && request.is_from_consumer() {
            let name = stored.name().to_name();
            let fields = Fields::NONE
                .with(Field::LANE, lane::RELOCATION)
                .with(Field::BACKGROUND, background::FETCH);
            node.express(FACE, InterestBuilder::new(name.view()), fields);
        }
        true
    }

    fn on_miss(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        onward: &mut Fields,
        memo: &mut u32,
    ) {
        if request.lane() != lane::RELOCATION {
            return self.probcache.on_miss(node, request, onward, memo);
        }
        let lacks_data = u32::from(node.store.table.find(request.key).is_none());
        let (highest, is_wanted) =
            (node.centrality, lacks_data).max((onward.value(HIGHEST), onward.value(IS_WANTED)));
        onward.set(HIGHEST, highest);
        onward.set(IS_WANTED, is_wanted);
    }

    fn steer(&mut self, node: &mut Node, request: &Request<'_>, onward: &mut Fields) -> Steer {
        if request.lane() != lane::RELOCATION {
            return Steer::Pass;
        }
        let is_last =
            node.upstream(request.key.name).is_none_or(|face| node.faces.peer_on(face).is_none());
        if is_last && onward.value(IS_WANTED) == 0 {
            return Steer::Pass;
        }
        self.relocations += u64::from(request.face == FACE);
        Steer::Fib
    }

    fn on_data(&mut self, node: &mut Node, arrival: &mut Arrival<'_>) {
        if arrival.lane() != lane::RELOCATION {
            return self.probcache.on_data(node, arrival);
        }
        let highest = arrival.fields.value(HIGHEST).max(arrival.sent.value(HIGHEST));
        arrival.fields.set(HIGHEST, highest);
        arrival.store |= node.centrality == highest;
    }

    fn needs_centrality(&self) -> bool {
        true
    }

    fn report(&self, _: &Node, _: Time, status: &mut Status) {
        status.add_counters(&[("relocations", self.relocations)]);
    }
}
