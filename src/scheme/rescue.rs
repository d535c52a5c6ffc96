//! Finds copies while a producer is away: at the routers that have pinned a name, and on the way
//! that its prefix took before it was withdrawn.

use std::collections::BTreeMap;
use std::time::Duration;

use super::recipe::{Part, Setup};
use crate::Time;
use crate::config::MAX_PREFIX_DEPTH;
use crate::face::FaceId;
use crate::forward::{Arrival, Context, Detour, Failure, Notice, Request, Scheme, Steer, Upkeep};
use crate::status::Status;
use crate::table::link_state::Topic;
use crate::wire::{Field, Fields, Name, NameRef, background, lane, rdr, router_tag};

/// An item for each prefix under which the router has pinned something.
pub const PINS: Topic = Topic(6);
/// On a rescue: the tag of the router that it goes to. Without it, it takes the withdrawn route.
const HOLDER: Field = Field::more(1).unwrap();
const MOST_PINS: usize = 20_000;
const HOLDERS_TRIED: usize = 6;
/// For this long after its last answer, a holder is asked before the route. That route may lead
/// to a producer that hangs.
const FAVOUR: Duration = Duration::from_secs(10);
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) fn make(setup: &Setup<'_>) -> Part {
    setup.part((), Rescue::default)
}

#[derive(Default)]
struct Rescue {
    /// The tags of each prefix's holders, the nearest first.
    pins: BTreeMap<Name, Vec<u32>>,
    ways: BTreeMap<u32, FaceId>,
    /// The two above are read from the link state only when they are needed.
    is_current: bool,
    favourites: BTreeMap<Name, (u32, Time)>,
    answers: u64,
}

/// The entries for the prefixes of a name, the shortest first.
fn covering<'a, T>(
    table: &'a BTreeMap<Name, T>,
    name: NameRef<'a>,
) -> impl Iterator<Item = (&'a Name, &'a T)> {
    name.prefixes()
        .take(MAX_PREFIX_DEPTH + 1)
        .filter_map(|prefix| table.get_key_value(prefix.as_bytes()))
}

fn detour(face: FaceId) -> Detour {
    Detour { face, lane: lane::RESCUE, patience: PATIENCE }
}

impl Rescue {
    fn read_pins(&mut self, cx: &Context<'_>) {
        if std::mem::replace(&mut self.is_current, true) {
            return;
        }
        let topology = cx.topology();
        let others = topology.routers().filter(|(_, origin)| origin.items(PINS).next().is_some());
        let mut holders: Vec<_> =
            others.map(|(vertex, origin)| (topology.paths[vertex], origin)).collect();
        holders.sort_by_key(|(path, _)| path.cost);
        (self.pins, self.ways) = Default::default();
        let mut room = MOST_PINS;
        for (face, origin) in
            holders.into_iter().filter_map(|(path, origin)| Some((path.face?, origin)))
        {
            let tag = router_tag(&origin.name);
            self.ways.insert(tag, face);
            for prefix in origin.items(PINS).take(room).filter_map(|mut item| item.name()) {
                self.pins.entry(prefix.to_name()).or_default().push(tag);
                room -= 1;
            }
        }
    }

    /// Those of the longest prefix come first.
    fn holders(&mut self, cx: &Context<'_>, name: NameRef<'_>) -> Vec<u32> {
        self.read_pins(cx);
        let mut holders = Vec::new();
        for (_, tags) in covering(&self.pins, name) {
            let tags = &tags[..tags.len().min(HOLDERS_TRIED)];
            holders.retain(|tag| !tags.contains(tag));
            holders.splice(..0, tags.iter().copied());
        }
        holders.truncate(HOLDERS_TRIED);
        holders
    }

    fn toward(&mut self, cx: &Context<'_>, holder: u32, onward: &mut Fields) -> Option<Detour> {
        self.read_pins(cx);
        onward.set(HOLDER, holder);
        self.ways.get(&holder).copied().map(detour)
    }

    fn favourite(&mut self, now: Time, name: NameRef<'_>) -> Option<u32> {
        let (prefix, &(holder, until)) = covering(&self.favourites, name).last()?;
        if until <= now {
            self.favourites.remove(&prefix.clone());
        }
        (now < until).then_some(holder)
    }

    /// The first way for an ordinary Interest, if that is not the route.
    #[inline]
    fn shortcut(
        &mut self,
        cx: &Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
    ) -> Option<Detour> {
        let name = request.key.name;
        let holder = if request.interest.must_be_fresh {
            rdr::requested_copy(name)?;
            // The answer speaks of one store at one moment, so no other should keep it.
            onward.set(Field::BACKGROUND, background::CHECK);
            self.holders(cx, name).first().copied()
        } else if self.favourites.is_empty() {
            None
        } else {
            self.favourite(cx.now(), name)
        };
        self.toward(cx, holder?, onward)
    }
}

impl Scheme for Rescue {
    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, onward: &mut Fields) -> Steer {
        let way = match (request.lane(), request.fields.get(HOLDER)) {
            (lane::ORDINARY, _) => self.shortcut(cx, request, onward),
            (lane::RESCUE, Some(holder)) => self.toward(cx, holder, onward),
            (lane::RESCUE, None) => cx.last_resort(request.key.name).map(detour),
            _ => None,
        };
        way.map_or(Steer::Pass, Steer::Detour)
    }

    fn steers_repeats(&self) -> bool {
        true
    }

    fn rescue(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
        attempt: usize,
    ) -> Option<Detour> {
        let holders = self.holders(cx, request.key.name);
        if let Some(&holder) = holders.get(attempt) {
            return self.toward(cx, holder, onward);
        }
        onward.take(HOLDER);
        cx.last_resort(request.key.name).filter(|_| attempt == holders.len()).map(detour)
    }

    fn on_detour_failed(&mut self, _: &mut Upkeep<'_>, failure: Failure<'_>) {
        let name = failure.address.object.name;
        let favoured = covering(&self.favourites, name).last().map(|(prefix, _)| prefix.clone());
        let is_denied = failure.was_refused && rdr::requested_copy(name).is_none();
        if let Some(prefix) = favoured.filter(|_| is_denied && failure.lane == lane::ORDINARY) {
            self.favourites.remove(&prefix);
        }
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        if arrival.detour != Some(lane::RESCUE) || arrival.lane() != lane::ORDINARY {
            return;
        }
        self.answers += 1;
        let Some(holder) = arrival.sent.get(HOLDER) else { return };
        let held =
            covering(&self.pins, arrival.data.name).filter(|(_, tags)| tags.contains(&holder));
        if let Some((prefix, _)) = held.last() {
            self.favourites.insert(prefix.clone(), (holder, cx.now() + FAVOUR));
        }
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        if matches!(notice, Notice::Topology | Notice::Published(PINS)) {
            self.is_current = false;
            self.favourites.retain(|_, (_, until)| cx.now() < *until);
        }
    }

    fn report(&self, _: Time, status: &mut Status) {
        if self.answers > 0 {
            status.add_counters(&[("last_resort_answers", self.answers)]);
        }
    }
}
