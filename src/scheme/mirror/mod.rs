//! The mirror agent: copies popular objects from outside into the domain.
//!
//! Time passes in rounds. Whichever gateway or mirror first reaches the end of its cycle
//! publishes its counts under the next round's number, and the others follow. The deciding
//! gateway then publishes a plan, the chosen routers fetch, and each announces what it holds.
//! No router's loss stops the rounds.

mod board;
mod guide;
mod host;
mod place;
mod plan;
mod settings;

use std::time::Duration;

use super::holding::Sender;
use crate::config::{Capacity, Config};
use crate::face::FaceId;
use crate::forward::{Arrival, Detour, Node, Notice, Request, Scheme, Steer};
use crate::status::{self, LIST_LIMIT, Status};
use crate::table::store::Usage;
use crate::table::{Named, Slot, Tally};
use crate::wire::{
    Component, Data, Field, Fields, InterestBuilder, NameRef, background, lane, rdr,
};
use crate::{DropReason, Time};
use board::{Heading, LONGEST_NAME, Listing, MOST_OBJECTS, Order, Shape};
use guide::Guides;
use host::Host;
use plan::Planner;
use settings::Cycle;
pub use settings::Settings;

/// On an Interest: no mirror can help it, so it follows the original routes.
const NO_MIRROR: Field = Field::of(936);
const FACE: FaceId = FaceId(11);
/// Changes are gathered this long before they are read or published.
const PAUSE: Duration = Duration::from_millis(10);
/// How long the decider waits for the others' counts, at most.
const GATHERING: Duration = Duration::from_secs(1);

pub struct Mirrors {
    settings: Settings,
    round: u64,
    round_began: Time,
    last_round_took: Duration,
    /// The requests of this round, and those among them that left the domain here.
    requests: u64,
    leaving: Tally<Shape>,
    is_gateway: bool,
    decide_at: Time,
    planner: Option<Planner>,
    host: Host,
    guides: Guides,
    read_at: Time,
    announce_at: Time,
    hits: u64,
}

/// The object to which a name belongs, and whether it is that object's first packet.
fn object_of(name: NameRef<'_>) -> (NameRef<'_>, bool) {
    name.split_number(Component::SEGMENT)
        .map_or((name, true), |(object, segment)| (object, segment == 0))
}

fn sender() -> Sender {
    Sender {
        face: FACE,
        fields: Fields::NONE.with(Field::BACKGROUND, background::FETCH).with(NO_MIRROR, 1),
    }
}

impl Mirrors {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            round: 0,
            round_began: Time::NEVER,
            last_round_took: Duration::ZERO,
            requests: 0,
            leaving: Tally::new(1),
            is_gateway: false,
            decide_at: Time::NEVER,
            planner: None,
            host: Host::default(),
            guides: Guides::default(),
            read_at: Time::NEVER,
            announce_at: Time::NEVER,
            hits: 0,
        }
    }

    fn space(&self, node: &Node) -> Capacity {
        let share = |whole: u64| (whole as f64 * self.settings.space) as u64;
        match node.store.capacity {
            Capacity::Packets(packets) => Capacity::Packets(share(packets)),
            Capacity::Bytes(bytes) => Capacity::Bytes(share(bytes)),
        }
    }

    /// A command can change the capacity unnoticed, so each round does this again.
    fn publish_space(&self, node: &mut Node) {
        node.publish(board::SPACE, vec![board::space_item(self.space(node))]);
    }

    fn round_ends(&self) -> Time {
        match self.settings.cycle {
            _ if !self.is_gateway && self.host.mirrors.is_empty() => Time::NEVER,
            Cycle::Time(cycle) => self.round_began + cycle,
            // A round is never cut so short that its plan cannot be carried out.
            Cycle::Requests(requests) if self.requests >= requests => {
                self.round_began + 2 * GATHERING
            }
            Cycle::Requests(_) => Time::NEVER,
        }
    }

    fn begin_round(&mut self, node: &mut Node, round: u64) {
        let leaving = std::mem::replace(&mut self.leaving, Tally::new(node.limits.mirror_counters));
        // Requests for a mirrored object reach no gateway, so its mirrors speak for it.
        let served = self
            .host
            .mirrors
            .values()
            .filter(|mirror| mirror.hits_this_round > 0)
            .map(|mirror| mirror.listing(mirror.hits_this_round));
        let left = leaving.ranked().into_iter().map(|(object, count)| Listing {
            object: object.view(),
            shape: count.note,
            requests: count.seen,
            ends: 0,
        });
        let listings: Vec<_> = served.chain(left).collect();
        if self.is_gateway || !self.host.mirrors.is_empty() {
            let heading = Heading { round, objects_seen: listings.len() as u64 };
            node.publish(
                board::COUNTS,
                [heading.item()]
                    .into_iter()
                    .chain(listings.iter().take(MOST_OBJECTS).map(Listing::item))
                    .collect(),
            );
        } else {
            node.publish(board::COUNTS, Vec::new());
        }
        self.publish_space(node);

        self.last_round_took = node.now - self.round_began;
        (self.round, self.round_began, self.requests, self.planner) = (round, node.now, 0, None);
        self.decide_at = node.now
            + if let Cycle::Time(cycle) = self.settings.cycle {
                GATHERING.min(cycle / 4)
            } else {
                GATHERING
            };
        self.host.mirrors.values_mut().for_each(|mirror| mirror.hits_this_round = 0);
        self.host.expire(node, round);
    }

    /// Takes in what the other routers have published.
    fn read_board(&mut self, node: &mut Node) {
        let topology = &node.topology;
        self.is_gateway = topology.len() > 0 && topology.is_gateway(topology.own);
        self.guides = Guides::of_domain(node);
        let latest = topology
            .routers()
            .filter_map(|(_, origin)| Heading::of(origin))
            .map(|heading| heading.round)
            .max();
        if let Some(round) = latest.filter(|&round| round > self.round) {
            self.begin_round(node, round);
        }
        if let Some(decider) = plan::decider(&node.topology) {
            let mut orders = Order::for_router(node.topology.origin(decider), &node.name);
            orders.retain(|order| order.round == self.round);
            self.host.obey(node, &orders, self.space(node));
        }
    }

    fn decide(&mut self, node: &mut Node) {
        if self.planner.is_none() && plan::decider(&node.topology) == Some(node.topology.own) {
            self.planner = Some(Planner::new(&node.topology, &self.settings, self.round));
            return;
        }
        let plan = self
            .planner
            .as_mut()
            .map_or(Some(Vec::new()), |planner| planner.advance(&node.topology));
        if let Some(plan) = plan {
            node.publish(board::PLAN, plan);
            (self.planner, self.decide_at) = (None, Time::NEVER);
        }
    }

    fn note_news(&mut self, now: Time) {
        if std::mem::take(&mut self.host.has_news) {
            self.announce_at = self.announce_at.min(now + PAUSE);
        }
    }
}

impl Scheme for Mirrors {
    fn configure(&mut self, node: &mut Node, _: &Config) {
        if self.round_began == Time::NEVER {
            (self.round_began, self.leaving) = (node.now, Tally::new(node.limits.mirror_counters));
        }
        self.read_at = node.now + PAUSE;
        self.publish_space(node);
    }

    fn stop(&mut self, node: &mut Node) {
        self.host.release_all(node);
        [board::SPACE, board::COUNTS, board::PLAN, board::HOLDINGS]
            .into_iter()
            .for_each(|topic| node.publish(topic, Vec::new()));
    }

    fn on_hit(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        slot: Slot,
        _: &mut Fields,
    ) -> bool {
        let stored = &node.store.table[slot];
        if stored.is_pinned()
            && request.is_from_consumer()
            && let (object, is_first) = object_of(stored.name())
            && let Some(mirror) = self.host.complete_mut(object)
        {
            self.hits += 1;
            mirror.hits += u64::from(is_first);
            mirror.hits_this_round += u64::from(is_first);
            self.requests += u64::from(is_first);
        }
        true
    }

    fn steer(&mut self, node: &mut Node, request: &Request<'_>, onward: &mut Fields) -> Steer {
        let is_guided = request.lane() == lane::MIRROR
            || (request.lane() == lane::ORDINARY && !request.fields.has(NO_MIRROR));
        if !is_guided || self.guides.is_empty() {
            return Steer::Pass;
        }
        let Some(path) = self.guides.path_to(node, object_of(request.key.name).0) else {
            return Steer::Pass;
        };
        // If the mirror fails, the Interest goes on with this mark.
        onward.set(NO_MIRROR, 1);
        let Some(face) = path.face else {
            if request.interest.must_be_fresh && node.store.table.find(request.key).is_some() {
                node.express(
                    FACE,
                    InterestBuilder::new(request.key.name).must_be_fresh(true),
                    sender().fields,
                );
            }
            return Steer::Pass;
        };
        let patience =
            Duration::from_micros(4 * u64::from(path.distance.delay)) + Duration::from_millis(100);
        Steer::Detour(Detour { face, lane: lane::MIRROR, patience })
    }

    fn on_data(&mut self, node: &mut Node, arrival: &mut Arrival<'_>) {
        let data = arrival.data;
        // A stale segment of a mirror is renewed by any Data of its name that passes.
        if !self.host.mirrors.is_empty()
            && node
                .store
                .table
                .find(arrival.key)
                .is_some_and(|slot| node.store.table[slot].is_pinned())
        {
            arrival.store = true;
        }
        // Counting replies rather than requests gives the size at once, and ignores names that do not exist.
        let has_left = self.is_gateway
            && arrival.peer.is_none()
            && node.faces.get(arrival.face).is_some_and(|face| face.distance > 0);
        if !has_left || arrival.sent.has(Field::BACKGROUND) || arrival.is_uncacheable {
            return;
        }
        let (object, is_first) = object_of(data.name);
        if !is_first
            || object.as_bytes().len() > LONGEST_NAME
            || data.content_type == Data::APPLICATION_NACK
            || rdr::parse_reply(data).is_some()
        {
            return;
        }
        self.requests += 1;
        if !self.leaving.add(object) {
            node.drops.count(DropReason::MirrorCounterLimit);
        }
        let is_segmented = object != data.name;
        let packets =
            data.last_segment().filter(|_| is_segmented).map_or(1, |last| last.saturating_add(1));
        if let Some(shape) = self.leaving.note_mut(object) {
            *shape = Shape {
                is_segmented,
                size: Usage { packets, bytes: packets.saturating_mul(data.wire.len() as u64) },
            };
        }
    }

    fn on_notice(&mut self, node: &mut Node, notice: &Notice) {
        match notice {
            Notice::Reply { face: FACE, wire, age_ms } => {
                if let Ok(data) = Data::parse(wire) {
                    self.host.on_reply(node, &data, *age_ms, self.space(node));
                }
            }
            Notice::NewVersion(versioned) => self.host.on_new_version(node, versioned),
            Notice::Topology => (self.planner, self.read_at) = (None, node.now),
            Notice::Published(board::COUNTS | board::PLAN | board::HOLDINGS) => {
                self.read_at = self.read_at.min(node.now + PAUSE)
            }
            _ => {}
        }
        self.note_news(node.now);
    }

    fn deadline(&self) -> Time {
        self.read_at
            .min(self.announce_at)
            .min(self.decide_at)
            .min(self.host.due)
            .min(self.round_ends())
    }

    fn on_timeout(&mut self, node: &mut Node) {
        let now = node.now;
        if self.read_at <= now {
            self.read_at = Time::NEVER;
            self.read_board(node);
        } else if self.round_ends() <= now {
            self.begin_round(node, self.round.saturating_add(1));
        } else if self.decide_at <= now {
            self.decide(node);
        }
        if self.host.due <= now {
            self.host.on_timeout(node, &sender());
        }
        if self.announce_at <= now {
            self.announce_at = Time::NEVER;
            node.publish(
                board::HOLDINGS,
                self.host
                    .mirrors
                    .values()
                    .map(|mirror| mirror.listing(mirror.hits).item())
                    .collect(),
            );
        }
        self.note_news(now);
    }

    fn report(&self, node: &Node, now: Time, status: &mut Status) {
        status.add_counters(&[("mirror_hits", self.hits), ("mirror_cycles", self.round)]);
        status.add_gauge(
            "mirrors_held",
            self.host.mirrors.values().filter(|mirror| mirror.is_complete()).count(),
        );
        let cycle =
            if let Cycle::Time(cycle) = self.settings.cycle { cycle } else { self.last_round_took };
        let own = self
            .host
            .mirrors
            .values()
            .map(|mirror| (node.name.as_str(), mirror.listing(mirror.hits)));
        let others = node.topology.routers().filter(|&(vertex, _)| vertex != node.topology.own);
        let others = others
            .flat_map(|(_, origin)| Listing::held_by(origin).map(|held| (&*origin.name, held)));
        for (holder, held) in own.chain(others).filter(|(_, held)| held.ends > 0).take(LIST_LIMIT) {
            let expiry =
                self.round_began + cycle * held.ends.saturating_sub(self.round).min(16) as u32;
            let Usage { packets, bytes } = held.shape.size;
            status.mirrors.push(status::Mirror {
                object: held.object.to_name(),
                holder: holder.into(),
                packets,
                bytes,
                hits: held.requests,
                expires_ms: expiry.millis_since(now),
            });
        }
    }
}
