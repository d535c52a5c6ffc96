//! The router's part in the domain's rounds: it publishes what its shards have counted and
//! hold, plans if it is the decider, and shares out the orders.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::board::{self, Heading, Listing, MOST_OBJECTS, Order};
use super::guide::Guides;
use super::keeper::{Clock, Keeper};
use super::plan::{self, Planner};
use super::settings::{Cycle, Settings};
use crate::Time;
use crate::forward::{Agent, Desk, Notice};
use crate::status::{LIST_LIMIT, Status};
use crate::table::topology::Topology;
use crate::table::{Tally, Usage};

/// Changes are gathered this long before they are read or published.
const PAUSE: Duration = Duration::from_millis(10);
/// How long the decider waits for the others' counts, at most.
const GATHERING: Duration = Duration::from_secs(1);

pub struct Rounds {
    settings: Settings,
    clock: Clock,
    requests: Arc<AtomicU64>,
    is_gateway: bool,
    holds_any: bool,
    decide_at: Time,
    planner: Option<Planner>,
    read_at: Time,
    announce_at: Time,
}

impl Rounds {
    pub fn new(settings: Settings, requests: Arc<AtomicU64>) -> Self {
        let cycle = if let Cycle::Time(cycle) = settings.cycle { cycle } else { Duration::ZERO };
        Self {
            settings,
            clock: Clock { round: 0, began: Time::NEVER, cycle },
            requests,
            is_gateway: false,
            holds_any: false,
            decide_at: Time::NEVER,
            planner: None,
            read_at: Time::NEVER,
            announce_at: Time::NEVER,
        }
    }

    /// A command can change the capacity unnoticed, so each round does this again.
    fn publish_space(&self, desk: &mut Desk<'_>) {
        desk.publish(
            board::SPACE,
            vec![board::space_item(desk.capacity().share(self.settings.space))],
        );
    }

    fn round_ends(&self) -> Time {
        match self.settings.cycle {
            _ if !self.is_gateway && !self.holds_any => Time::NEVER,
            Cycle::Time(cycle) => self.clock.began + cycle,
            // A round is never cut so short that its plan cannot be carried out.
            Cycle::Requests(requests) if self.requests.load(Relaxed) >= requests => {
                self.clock.began + 2 * GATHERING
            }
            Cycle::Requests(_) => Time::NEVER,
        }
    }

    fn begin_round(&mut self, desk: &mut Desk<'_>, round: u64) {
        let now = desk.now();
        let (cycle, gathering) = match self.settings.cycle {
            Cycle::Time(cycle) => (cycle, GATHERING.min(cycle / 4)),
            Cycle::Requests(_) => (now - self.clock.began, GATHERING),
        };
        (self.clock, self.planner, self.decide_at) =
            (Clock { round, began: now, cycle }, None, now + gathering);
        self.requests.store(0, Relaxed);

        let (mut served, mut left) = (Vec::new(), Vec::new());
        desk.visit::<Keeper>(|keeper, cx| {
            // Requests for a mirrored object reach no gateway, so its mirrors speak for it.
            for mirror in keeper.host.mirrors.values_mut() {
                let hits = std::mem::take(&mut mirror.hits_this_round);
                served.extend((hits > 0).then(|| mirror.listing(hits).item()));
            }
            let arrived = std::mem::replace(
                &mut keeper.arrived,
                Tally::new(cx.limit(|limits| limits.mirror_counters)),
            );
            left.extend(arrived.ranked().into_iter().map(|(object, count)| {
                let listing = Listing {
                    object: object.view(),
                    shape: count.note,
                    requests: count.seen,
                    ends: 0,
                };
                (count.seen, listing.item())
            }));
            keeper.clock = self.clock;
            keeper.host.expire(cx, round);
        });
        left.sort_by_key(|&(requests, _)| std::cmp::Reverse(requests));
        let heading = Heading { round, objects_seen: (served.len() + left.len()) as u64 };
        let listings = served.into_iter().chain(left.into_iter().map(|(_, item)| item));
        let counts = [heading.item()].into_iter().chain(listings.take(MOST_OBJECTS));
        let takes_part = self.is_gateway || self.holds_any;
        desk.publish(board::COUNTS, if takes_part { counts.collect() } else { Vec::new() });
        self.publish_space(desk);
    }

    /// Takes in what the other routers have published.
    fn read_board(&mut self, desk: &mut Desk<'_>) {
        let topology = desk.topology();
        self.is_gateway = topology.len() > 0 && topology.is_gateway(topology.own);
        desk.visit::<Keeper>(|keeper, cx| {
            (keeper.is_gateway, keeper.guides) = (self.is_gateway, Guides::of_domain(cx))
        });
        let headings = topology.routers().filter_map(|(_, origin)| Heading::of(origin));
        if let Some(round) =
            headings.map(|heading| heading.round).max().filter(|&round| round > self.clock.round)
        {
            self.begin_round(desk, round);
        }
        if let Some(decider) = plan::decider(topology) {
            let mut orders = Order::for_router(topology.origin(decider), &desk.profile().name);
            orders.retain(|order| order.round == self.clock.round);
            self.obey(desk, orders);
        }
    }

    /// The space is the router's, so what fits is settled here and not in the shards.
    fn obey(&mut self, desk: &mut Desk<'_>, mut orders: Vec<Order>) {
        let (mut taken, mut count, mut unrenewed) = (Usage::default(), 0, Vec::new());
        desk.visit::<Keeper>(|Keeper { host, .. }, _| {
            orders.retain(|order| !host.renew(order));
            (taken, count) = (taken.plus(host.footprint()), count + host.mirrors.len());
            let old = host.mirrors.iter().filter(|(_, mirror)| mirror.renewed < self.clock.round);
            unrenewed.extend(old.map(|(object, mirror)| (object.clone(), mirror.footprint())));
        });
        unrenewed.sort_by(|a, b| a.0.cmp(&b.0));
        let (space, mut given_up) = (desk.capacity().share(self.settings.space), 0);
        orders.retain(|order| {
            // A mirror that was not renewed gives way early to one that is wanted now.
            while let Some((_, size)) =
                unrenewed.get(given_up).filter(|_| !taken.plus(order.shape.size).fits(space))
            {
                (taken, count, given_up) = (taken.minus(*size), count - 1, given_up + 1);
            }
            let fits = taken.plus(order.shape.size).fits(space) && count < MOST_OBJECTS;
            if fits {
                (taken, count) = (taken.plus(order.shape.size), count + 1);
            }
            fits
        });
        desk.visit::<Keeper>(|Keeper { host, .. }, cx| {
            unrenewed[..given_up].iter().for_each(|(object, _)| host.give_up(cx, object));
            let own = orders.iter().filter(|order| cx.owns(order.object.view()));
            own.for_each(|order| host.begin(cx.now(), order));
        });
    }

    fn decide(&mut self, desk: &mut Desk<'_>) {
        let topology = desk.topology();
        if self.planner.is_none() && plan::decider(topology) == Some(topology.own) {
            self.planner = Some(Planner::new(topology, &self.settings, self.clock.round));
            return;
        }
        let plan =
            self.planner.as_mut().map_or(Some(Vec::new()), |planner| planner.advance(topology));
        if let Some(plan) = plan {
            desk.publish(board::PLAN, plan);
            (self.planner, self.decide_at) = (None, Time::NEVER);
        }
    }

    fn announce(&mut self, desk: &mut Desk<'_>) {
        let mut items = Vec::new();
        desk.visit::<Keeper>(|keeper, _| {
            items.extend(
                keeper.host.mirrors.values().map(|mirror| mirror.listing(mirror.hits).item()),
            );
        });
        desk.publish(board::HOLDINGS, items);
    }
}

impl Agent for Rounds {
    fn configure(&mut self, desk: &mut Desk<'_>) {
        self.clock.began = self.clock.began.min(desk.now());
        self.read_at = desk.now() + PAUSE;
        self.publish_space(desk);
    }

    fn stop(&mut self, desk: &mut Desk<'_>) {
        for topic in [board::SPACE, board::COUNTS, board::PLAN, board::HOLDINGS] {
            desk.publish(topic, Vec::new());
        }
    }

    fn on_alert(&mut self, desk: &mut Desk<'_>) {
        let (mut has_news, mut holds_any) = (false, false);
        desk.visit::<Keeper>(|Keeper { host, .. }, _| {
            has_news |= std::mem::take(&mut host.has_news);
            holds_any |= !host.mirrors.is_empty();
        });
        self.holds_any = holds_any;
        if has_news {
            self.announce_at = self.announce_at.min(desk.now() + PAUSE);
            let mut taken = Usage::default();
            desk.visit::<Keeper>(|keeper, _| taken = taken.plus(keeper.host.footprint()));
            desk.visit::<Keeper>(|Keeper { host, .. }, _| {
                host.elsewhere = taken.minus(host.footprint())
            });
        }
    }

    fn on_notice(&mut self, desk: &mut Desk<'_>, notice: &Notice) {
        match notice {
            Notice::Topology => (self.planner, self.read_at) = (None, desk.now()),
            Notice::Published(board::COUNTS | board::PLAN | board::HOLDINGS) => {
                self.read_at = self.read_at.min(desk.now() + PAUSE);
            }
            _ => {}
        }
    }

    fn deadline(&self) -> Time {
        self.read_at.min(self.announce_at).min(self.decide_at).min(self.round_ends())
    }

    fn on_timeout(&mut self, desk: &mut Desk<'_>) {
        let now = desk.now();
        if self.read_at <= now {
            self.read_at = Time::NEVER;
            self.read_board(desk);
        } else if self.round_ends() <= now {
            self.begin_round(desk, self.clock.round.saturating_add(1));
        } else if self.decide_at <= now {
            self.decide(desk);
        }
        if self.announce_at <= now {
            self.announce_at = Time::NEVER;
            self.announce(desk);
        }
        self.on_alert(desk);
    }

    fn report(&self, now: Time, topology: &Topology, status: &mut Status) {
        status.add_counters(&[("mirror_cycles", self.clock.round)]);
        let others = topology.routers().filter(|&(vertex, _)| vertex != topology.own);
        let held = others
            .flat_map(|(_, origin)| Listing::held_by(origin).map(|held| (&*origin.name, held)));
        let complete = held.filter(|(_, held)| held.ends > 0).take(LIST_LIMIT);
        status
            .mirrors
            .extend(complete.map(|(holder, held)| self.clock.describe(now, holder, held)));
        status.mirrors.truncate(LIST_LIMIT);
    }
}
