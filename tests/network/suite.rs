//! What every scheme owes its users, tried on random graphs with cycles, loss and restarts.

use std::collections::BTreeMap;
use std::ops::Range;

use hansel::lab::LinkId;
use hansel::status::Object;
use hansel::wire::{Component, Data, Frame, Interest, InterestBuilder, MAX_PACKET, Name};
use hansel::{Schemes, Time};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::world::*;

const ROUTERS: usize = 9;
const OBJECTS: usize = 24;
const SEGMENTS: u64 = 2;
/// Names, segments, and the last segment that each claims.
const SHAPES: [(&str, u64, Option<u64>); 8] = [
    ("small", 5, Some(4)),
    ("a", 30, Some(29)),
    ("b", 35, Some(34)),
    ("larger-than-a-store", 130, Some(129)),
    ("stream", 130, None),
    ("absurd", 20, Some(u64::MAX)),
    ("longer", 20, Some(5)),
    ("shorter", 10, Some(30)),
];
const ROUTINGS: [&str; 5] = ["none", "breadcrumbs", "cls", "ccd", "hash"];
const REPLACEMENTS: [&str; 5] = ["lru", "fifo", "lfu", "slru", "s3-fifo"];
const AGENTS: &str = "mirror = { enabled = true, cycle = '2s', top = 0.3, min_requests = 1, space = 0.5 }\nrefresh = { mode = 'popularity', interval = '1s' }\n";

fn policies() -> Vec<String> {
    Schemes::default().policies().map(String::from).collect()
}

/// More seeds: `HANSEL_SEEDS=50 cargo test --test network suite`.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("HANSEL_SEEDS").map_or(1, |count| count.parse().unwrap())
}

struct Request {
    router: usize,
    interest: Vec<u8>,
    last_sent: Time,
    tries: u32,
}

struct Trial {
    label: String,
    world: World,
    rng: Pcg64Mcg,
    links: Vec<LinkId>,
    open: Vec<Request>,
}

impl Trial {
    fn new(label: String, seed: u64, settings: impl FnMut(&mut Pcg64Mcg) -> String) -> Self {
        Self::sized(label, seed, 2..7, settings)
    }

    /// A ring with chords, which stays connected without any one router or link.
    fn sized(
        label: String,
        seed: u64,
        capacity: Range<i32>,
        mut settings: impl FnMut(&mut Pcg64Mcg) -> String,
    ) -> Self {
        let seed =
            label.bytes().fold(seed, |seed, byte| seed.wrapping_mul(31).wrapping_add(byte.into()));
        let (mut world, mut rng) = (World::new(seed), Pcg64Mcg::seed_from_u64(seed));
        for router in 0..ROUTERS {
            let common = format!(
                "cache.capacity = {}\ncache.edc.refresh = '1s'\ncache.border = {}\n",
                rng.random_range(capacity.clone()),
                router == 0 || router == 4
            );
            world.add(&keyed(&(common + &settings(&mut rng))));
        }
        let mut ends: Vec<_> =
            (0..ROUTERS).map(|router| (router, (router + 1) % ROUTERS)).collect();
        ends.extend(
            (0..3).map(|chord| (3 * chord, (3 * chord + rng.random_range(2..5)) % ROUTERS)),
        );
        let links = ends.into_iter().map(|(a, b)| world.link(a, b)).collect();
        let size = if rng.random_ratio(1, 3) { MAX_PACKET } else { 300 };
        for router in [0, 4] {
            let port = world.add_producer(router, "/p");
            world.producers.insert(
                port,
                Producer { segments: SEGMENTS, size, freshness: ms(1500), ..Producer::default() },
            );
        }
        world.run(secs(1));
        Self { label: format!("{label}, seed {seed}"), world, rng, links, open: Vec::new() }
    }

    fn run(mut self) -> Self {
        // Without loss, no scheme may need a consumer to ask twice.
        self.traffic(300, 1);
        self.set_loss(0.05);
        for _ in 0..2 {
            let (router, link) = (
                self.world.routers[self.rng.random_range(0..ROUTERS)],
                *self.links.choose(&mut self.rng).unwrap(),
            );
            self.world.net.stop(router);
            let requests = self.rng.random_range(5..200);
            self.traffic(requests, 40);
            self.world.net.start(router).unwrap();
            self.traffic(60, 40);
            self.world.net.set_up(link, false);
            self.traffic(100, 40);
            self.world.net.set_up(link, true);
        }
        self.world.run(secs(8));
        self.set_loss(0.0);
        self.world.run(secs(2));
        self.expect_rest();
        self
    }

    fn set_loss(&mut self, loss: f64) {
        self.links.iter().for_each(|&link| self.world.net.set_loss(link, loss));
    }

    fn traffic(&mut self, requests: usize, most_tries: u32) {
        let mut left = requests;
        self.ask_all(most_tries, |trial| {
            left = left.checked_sub(1)?;
            Some(vec![(trial.running_router(), trial.random_interest())])
        });
    }

    /// Reads of whole files and of parts, three at a time, each in its order.
    fn reads(&mut self, count: usize, most_tries: u32) {
        for producer in self.world.producers.values_mut() {
            for (label, segments, last) in SHAPES {
                producer.shaped(label, segments, last);
            }
        }
        let mut reads: Vec<_> = (0..count).map(|_| self.random_read()).collect();
        self.ask_all(most_tries, |_| {
            reads.retain(|(.., segments)| !segments.is_empty());
            let next = reads.iter_mut().take(3).flat_map(|(router, object, segments)| {
                let names =
                    segments.take(4).map(|at| object.view().numbered(Component::SEGMENT, at));
                names.map(|name| (*router, InterestBuilder::new(name.view()).encode()))
            });
            Some(next.collect::<Vec<_>>()).filter(|next| !next.is_empty())
        });
    }

    fn random_read(&mut self) -> (usize, Name, Range<u64>) {
        let (label, segments, _) = *SHAPES.choose(&mut self.rng).unwrap();
        let cut = self.rng.random_range(0..segments);
        let part =
            [0..segments, 0..segments, 0..cut + 1, cut..segments].choose(&mut self.rng).cloned();
        (self.running_router(), name(&format!("/p/{label}/v=1")), part.unwrap())
    }

    fn running_router(&mut self) -> usize {
        let routers = std::iter::repeat_with(|| self.rng.random_range(0..ROUTERS));
        routers
            .into_iter()
            .find(|&router| self.world.net.router(self.world.routers[router]).is_some())
            .unwrap()
    }

    /// Sends what `next` gives, without waiting for answers, and sees each answered within `most_tries`.
    fn ask_all(
        &mut self,
        most_tries: u32,
        mut next: impl FnMut(&mut Self) -> Option<Vec<(usize, Vec<u8>)>>,
    ) {
        let mut has_more = true;
        while has_more || !self.open.is_empty() {
            let requests = next(self);
            has_more = requests.is_some();
            for (router, interest) in requests.into_iter().flatten() {
                self.open.push(Request { router, interest, last_sent: Time::ZERO, tries: 0 });
            }
            let now = self.world.net.now();
            for request in self
                .open
                .iter_mut()
                .filter(|request| request.tries == 0 || now - request.last_sent > ms(1000))
            {
                let interest = Interest::parse(&request.interest).unwrap();
                assert!(
                    request.tries < most_tries,
                    "{}: no answer for {} at router {}",
                    self.label,
                    interest.name,
                    request.router
                );
                let again = InterestBuilder::new(interest.name)
                    .can_be_prefix(interest.can_be_prefix)
                    .must_be_fresh(interest.must_be_fresh);
                self.world.send(request.router, again.lifetime(ms(1000)));
                (request.last_sent, request.tries) = (now, request.tries + 1);
            }
            self.world.run(ms(if has_more { self.rng.random_range(0..20) } else { 100 }));
            self.collect_answers();
        }
    }

    fn random_interest(&mut self) -> Vec<u8> {
        let object = name(&format!(
            "/p/{}/v=1",
            self.rng.random_range(0..OBJECTS).min(self.rng.random_range(0..OBJECTS))
        ));
        let segment =
            object.view().numbered(Component::SEGMENT, self.rng.random_range(0..SEGMENTS));
        let digest = Data::parse(&self.world.producer().packet(segment.view())).unwrap().digest();
        let full =
            segment.view().child(Component { kind: Component::IMPLICIT_DIGEST, value: &digest });
        let interest = match self.rng.random_range(0..8) {
            0 => InterestBuilder::new(object.view()).can_be_prefix(true),
            1 => InterestBuilder::new(full.view()),
            _ => InterestBuilder::new(segment.view()),
        };
        interest.must_be_fresh(self.rng.random_ratio(1, 4)).encode()
    }

    fn collect_answers(&mut self) {
        for (_, port, frame) in std::mem::take(&mut self.world.inbox) {
            assert!(frame.len() <= MAX_PACKET);
            let Ok(data) = Data::parse(Frame::parse(&frame).unwrap().payload) else { continue };
            assert!(
                data.wire == self.world.producer().packet(data.name),
                "{}: wrong bytes for {}",
                self.label,
                data.name
            );
            self.open.retain(|request| {
                self.world.consumers[request.router] != port
                    || !Interest::parse(&request.interest).unwrap().matches(&data)
            });
        }
    }

    /// Checks and mirror rounds go on for ever, so each router is watched for a quiet moment.
    fn expect_rest(&mut self) {
        for router in 0..ROUTERS {
            println!("{}: waiting for router {router} to rest", self.label);
            self.world.run_until(secs(10), |world| {
                let status = world.status(router);
                let bids = ["edc_reservations", "edc_claims"]
                    .iter()
                    .filter_map(|&key| status.gauges.get(key))
                    .sum::<u64>();
                let domain = status.domain.unwrap();
                (status.pending, bids, domain.unacknowledged, domain.router_count)
                    == (0, 0, 0, ROUTERS as u64)
            });
        }
    }

    /// Each router's outs must be exactly the neighbours below it with a copy, at the right distance.
    fn expect_true_trails(&self) {
        let objects = (0..OBJECTS).map(|object| name(&format!("/p/{object}/v=1")));
        let mut outs_seen = 0;
        for object in objects {
            let name = object.view().numbered(Component::SEGMENT, 0);
            let trail = |router: usize| {
                self.world.net.router(self.world.routers[router]).unwrap().trail(name.view())
            };
            let index = |peer: Option<String>| peer.map(|peer| peer[1..].parse::<usize>().unwrap());
            let mut expected = vec![BTreeMap::new(); ROUTERS];
            let is_whole = |it: &Object| it.name == object && Some(it.packets) == it.total_packets;
            for holder in
                (0..ROUTERS).filter(|&router| self.world.objects(router).iter().any(is_whole))
            {
                let (mut below, mut hops) = (holder, 1);
                while let Some(above) = index(trail(below).toward_producer.unwrap().peer) {
                    let nearest: &mut u32 = expected[above].entry(below).or_insert(hops);
                    *nearest = hops.min(*nearest);
                    (below, hops) = (above, hops + 1);
                }
            }
            for (router, expected) in expected.iter().enumerate() {
                let outs: BTreeMap<_, _> = trail(router)
                    .outs
                    .into_iter()
                    .map(|out| (index(out.peer).unwrap(), out.hops.unwrap()))
                    .collect();
                assert_eq!(
                    &outs, expected,
                    "{}: the outs for {name} at router {router}",
                    self.label
                );
                outs_seen += outs.len();
            }
        }
        assert!(outs_seen > 0);
    }
}

fn try_every_policy(routing: &str, agents: &str) {
    for (seed, policy) in
        seeds().flat_map(|seed| policies().into_iter().map(move |policy| (seed, policy)))
    {
        let settings = format!("cache.policy = '{policy}'\ncache.routing = '{routing}'\n{agents}");
        let trial =
            Trial::new(format!("{policy} with {routing} {agents}"), seed, |_| settings.clone())
                .run();
        if routing == "ccd" && policy != "none" && policy != "edc" && agents.is_empty() {
            trial.expect_true_trails();
        }
    }
}

macro_rules! routings {
    ($($module:ident = $routing:literal),*) => {$(
        mod $module {
            #[test]
            fn answers_every_request_under_every_policy() {
                super::try_every_policy($routing, "");
            }

            #[test]
            fn does_so_with_mirrors_and_the_refresher() {
                super::try_every_policy($routing, super::AGENTS);
            }
        }
    )*};
}

routings!(plain = "none", breadcrumbs = "breadcrumbs", cls = "cls", ccd = "ccd");

#[test]
fn every_scheme_answers_files_ranges_abandoned_downloads_streams_and_false_sizes() {
    let pairs =
        policies().into_iter().flat_map(|policy| ROUTINGS.map(|routing| (policy.clone(), routing)));
    for ((policy, routing), seed) in
        pairs.flat_map(|pair| seeds().map(move |seed| (pair.clone(), seed)))
    {
        let mut trial = Trial::sized(
            format!("files under {policy} with {routing}"),
            seed,
            40..120,
            |rng| {
                let (agents, replacement) =
                    (["", AGENTS].choose(rng).unwrap(), REPLACEMENTS.choose(rng).unwrap());
                format!(
                    "cache.policy = '{policy}'\ncache.routing = '{routing}'\ncache.replacement = '{replacement}'\n{agents}"
                )
            },
        );
        trial.reads(12, 1);
        trial.set_loss(0.05);
        let router = trial.world.routers[trial.rng.random_range(0..ROUTERS)];
        trial.world.net.stop(router);
        trial.reads(4, 40);
        trial.world.net.start(router).unwrap();
        trial.reads(4, 40);
        trial.set_loss(0.0);
        trial.world.run(secs(15));
        trial.expect_rest();
        for status in (0..ROUTERS).map(|router| trial.world.status(router)) {
            assert!(
                status.cache.pinned == 0
                    && Some(status.cache.packets) <= status.cache.capacity_packets,
                "{}",
                trial.label
            );
        }
    }
}

#[test]
fn routers_with_different_settings_answer_every_request() {
    let policies = policies();
    for seed in 0..8 * seeds().end {
        Trial::new("mixed".into(), seed, |rng| {
            let (policy, routing, replacement) = (policies.choose(rng).unwrap(), ROUTINGS.choose(rng).unwrap(), REPLACEMENTS.choose(rng).unwrap());
            let (metric, agents) = (["hops", "delay"].choose(rng).unwrap(), ["", AGENTS].choose(rng).unwrap());
            let workers = rng.random_range(1..=4);
            format!("router.workers = {workers}\ncache.policy = '{policy}'\ncache.routing = '{routing}'\ncache.replacement = '{replacement}'\ncache.metric = '{metric}'\n{agents}")
        })
        .run();
    }
}

#[test]
fn a_reload_may_change_any_scheme_in_mid_traffic() {
    let policies = policies();
    let mut trial = Trial::new("reloaded".into(), 0, |_| String::new());
    for _ in 0..40 {
        let rng = &mut trial.rng;
        let (policy, routing, agents) = (
            policies.choose(rng).unwrap(),
            ROUTINGS.choose(rng).unwrap(),
            ["", AGENTS].choose(rng).unwrap(),
        );
        let settings = format!(
            "cache.policy = '{policy}'\ncache.routing = '{routing}'\ncache.capacity = {}\n{agents}",
            rng.random_range(0..8)
        );
        let (router, pending): (_, Name) =
            (rng.random_range(0..ROUTERS), item(rng.random_range(0..OBJECTS)));
        trial.world.send(router, InterestBuilder::new(pending.view()));
        trial.world.reconfigure(router, &keyed(&settings));
        trial.traffic(30, 1);
    }
    (0..ROUTERS).for_each(|router| trial.world.reconfigure(router, &keyed("cache.capacity = 4")));
    trial.expect_rest();
    assert!((0..ROUTERS).all(|router| trial.world.status(router).cache.pinned == 0));
}
