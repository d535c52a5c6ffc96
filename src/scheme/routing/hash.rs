//! Symmetric hash routing: each object has one *home* in the domain. Its Interests go there
//! first, its Data returns through it, and no other router stores it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use twox_hash::XxHash3_64;

use crate::Time;
use crate::config::{Capacity, Mistake};
use crate::face::FaceId;
use crate::forward::{
    Agent, Arrival, Context, Desk, Detour, Failure, Notice, Request, Scheme, Steer, Upkeep, stem,
};
use crate::scheme::recipe::{Implies, Part, Recipe, Setup};
use crate::status::Status;
use crate::table::Usage;
use crate::table::link_state::Topic;
use crate::wire::tlv::Put;
use crate::wire::{Field, Fields, NameRef, lane, router_tag};

/// One item: the bytes that the router offers as a home.
const ROOM: Topic = Topic(7);
/// On an Interest: the tag of its home. An ordinary one that has it has been there, or has tried.
const HOME: Field = Field::of(924);
/// Homes are drawn for lots of names, because a draw takes a step for each router.
const LOTS: u64 = 1 << 14;
/// What a capacity in packets is taken to hold.
const USUAL_PACKET: usize = 8000;
/// It includes the way to the producer, which is unknown.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {}

#[derive(Default)]
pub struct Hash {
    /// Read from the link state when they are needed.
    homes: Option<Homes>,
    sent: u64,
    failed: u64,
}

impl Recipe for Hash {
    const IMPLIES: Implies = Implies::PEERS;

    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        setup.settings::<Settings>()?;
        let (cache, disk) = (&setup.config.cache, &setup.config.disk);
        let room = match disk.as_ref().map_or(cache.capacity, |disk| Capacity::Bytes(disk.capacity))
        {
            _ if cache.policy.as_ref().is_some_and(|it| it.eq_ignore_ascii_case("none")) => 0,
            Capacity::Packets(packets) => Usage::of(USUAL_PACKET).times(packets).weight(),
            Capacity::Bytes(bytes) => bytes,
        };
        Ok(setup.part(room, Self::default).with_agent(Offer(room)))
    }
}

struct Offer(u64);

impl Agent for Offer {
    fn configure(&mut self, desk: &mut Desk<'_>) {
        let mut item = Vec::new();
        item.put_varnum(self.0);
        desk.publish(ROOM, vec![item]);
    }

    fn stop(&mut self, desk: &mut Desk<'_>) {
        desk.publish(ROOM, Vec::new());
    }
}

struct Homes {
    own: u32,
    /// By tag: each home's room, and the way there.
    routers: BTreeMap<u32, (u64, Option<FaceId>)>,
    /// 0 until it is drawn.
    of_lot: Vec<u32>,
}

impl Homes {
    fn read(cx: &Context<'_>) -> Self {
        let routers = cx.topology().routers().filter_map(|(vertex, origin)| {
            let room = origin.items(ROOM).next()?.number().filter(|&room| room > 0)?;
            Some((router_tag(&origin.name), (room, cx.topology().paths[vertex].face)))
        });
        let own = router_tag(cx.router_name());
        Self { own, routers: routers.collect(), of_lot: vec![0; LOTS as usize] }
    }

    /// Weighted rendezvous hashing: a router that comes or goes takes or leaves only its own share.
    /// In a domain without homes, each router is its own.
    fn of(&mut self, name: NameRef<'_>) -> u32 {
        let lot = XxHash3_64::oneshot(stem(name).as_bytes()) % LOTS;
        let home = &mut self.of_lot[lot as usize];
        if *home == 0 {
            let bids = self.routers.iter().map(|(&tag, &(room, _))| {
                let draw = XxHash3_64::oneshot(&(lot << 32 | u64::from(tag)).to_be_bytes());
                let uniform = ((draw >> 12) as f64 + 0.5) / (1u64 << 52) as f64;
                (room as f64 / -uniform.ln(), tag)
            });
            *home = bids.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(self.own, |(_, tag)| tag);
        }
        *home
    }

    fn toward(&self, home: u32) -> Steer {
        let way = self.routers.get(&home).and_then(|&(_, face)| face);
        way.map_or(Steer::Pass, |face| detour(face, lane::HOME))
    }
}

fn detour(face: FaceId, lane: u32) -> Steer {
    Steer::Detour(Detour { face, lane, patience: PATIENCE })
}

/// Whether an Interest is one that a cache may answer, and that would take one way out of this host.
fn is_for_a_home(cx: &Context<'_>, request: &Request<'_>) -> bool {
    let name = request.key.name;
    let way = cx.upstream(name).or_else(|| cx.last_resort(name));
    request.is_from_consumer()
        && !request.fields.has(HOME)
        && way.and_then(|face| cx.faces().get(face)).is_some_and(|face| !face.spec.local)
        && cx.has_usual_strategy(name)
}

impl Hash {
    fn homes(&mut self, cx: &Context<'_>) -> &mut Homes {
        self.homes.get_or_insert_with(|| Homes::read(cx))
    }
}

impl Scheme for Hash {
    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, onward: &mut Fields) -> Steer {
        let (name, homes) = (request.key.name, self.homes(cx));
        match (request.lane(), request.fields.value(HOME)) {
            (lane::ORDINARY, _) if is_for_a_home(cx, request) => {
                let home = homes.of(name);
                onward.set(HOME, home);
                let steer = homes.toward(home);
                self.sent += u64::from(matches!(steer, Steer::Detour(_)));
                steer
            }
            (lane::HOME, home) if home != homes.own => homes.toward(home),
            (lane::HOME, _) => {
                let peer = cx.upstream(name).and_then(|face| cx.faces().peer_on(face));
                peer.map_or(Steer::Fib, |peer| detour(peer.face, lane::FROM_HOME))
            }
            (lane::FROM_HOME, _) => Steer::Fib,
            _ => Steer::Pass,
        }
    }

    fn on_detour_failed(&mut self, _: &mut Upkeep<'_>, failure: Failure<'_>) {
        self.failed += u64::from(failure.lane == lane::ORDINARY);
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        let homes = self.homes(cx);
        let home = arrival.sent.get(HOME).unwrap_or_else(|| homes.of(arrival.data.name));
        arrival.storable &= home == homes.own;
    }

    fn on_notice(&mut self, _: &mut Upkeep<'_>, notice: &Notice) {
        if matches!(notice, Notice::Topology | Notice::Published(ROOM)) {
            self.homes = None;
        }
    }

    fn report(&self, _: Time, status: &mut Status) {
        status.add_counters(&[
            ("home_interests_sent", self.sent),
            ("home_interests_failed", self.failed),
        ]);
    }
}
