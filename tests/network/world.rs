//! A network with producers that answer by themselves and consumers that a test drives.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use hansel::config::DomainKey;
use hansel::lab::{LinkId, LinkSpec, Network, PortId, RouterId, Side};
use hansel::status::{Object, Status};
use hansel::wire::{
    Component, Data, DataBuilder, Frame, Interest, InterestBuilder, Name, NameRef, Packet,
};
use hansel::{Config, Schemes, Time};

pub const HOUR: Duration = Duration::from_secs(3600);

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// The first segment of version 1 of a numbered object.
pub fn item(number: usize) -> Name {
    name(&format!("/p/{number}/v=1/seg=0"))
}

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn keyed(settings: &str) -> Config {
    let mut config = Config::parse(settings).unwrap();
    config.domain.keys = vec![DomainKey::new([1; 32])];
    // `HANSEL_WORKERS=4 cargo test --test network` tries everything with several shards.
    let workers = std::env::var("HANSEL_WORKERS").ok().map(|count| count.parse().unwrap());
    config.router.workers = config.router.workers.or(workers);
    config
}

/// Serves every `PREFIX/v=N/seg=K` of its current version, and RDR.
pub struct Producer {
    pub version: u64,
    pub segments: u64,
    /// For objects that differ from that: their segments, and the last one that they claim.
    pub shapes: BTreeMap<Name, (u64, Option<u64>)>,
    /// Of a whole packet.
    pub size: usize,
    pub freshness: Duration,
    pub answers_metadata: bool,
    pub is_away: bool,
    pub asked: Vec<(Time, Name)>,
    /// What it makes of each packet, such as signing it.
    pub finish: Box<dyn Fn(Vec<u8>) -> Vec<u8>>,
    /// Data that it serves as it is, such as certificates.
    pub extras: Vec<Vec<u8>>,
}

impl Default for Producer {
    fn default() -> Self {
        Self {
            version: 1,
            segments: 1,
            shapes: BTreeMap::new(),
            size: 200,
            freshness: HOUR,
            answers_metadata: true,
            is_away: false,
            asked: Vec::new(),
            finish: Box::new(|wire| wire),
            extras: Vec::new(),
        }
    }
}

impl Producer {
    pub fn packet(&self, name: NameRef<'_>) -> Vec<u8> {
        let encode = |length| {
            let content: Vec<u8> = name.as_bytes().iter().copied().cycle().take(length).collect();
            let data = DataBuilder::new(name, &content).freshness(self.freshness);
            self.shape(name).1.map_or(data, |last| data.last_segment(last)).encode()
        };
        let overhead = encode(self.size).len() - self.size;
        (self.finish)(encode(self.size - overhead))
    }

    /// Adds a file with a true size, and returns its first version.
    pub fn file(&mut self, label: &str, segments: u64) -> Name {
        self.shaped(label, segments, Some(segments - 1))
    }

    pub fn shaped(&mut self, label: &str, segments: u64, last: Option<u64>) -> Name {
        self.shapes.insert(name(&format!("/p/{label}")), (segments, last));
        name(&format!("/p/{label}/v=1"))
    }

    fn shape(&self, name: NameRef<'_>) -> (u64, Option<u64>) {
        let own = name.prefixes().find_map(|prefix| self.shapes.get(&prefix.to_name()));
        own.copied().unwrap_or((self.segments, Some(self.segments - 1)))
    }

    fn answer(&mut self, now: Time, interest: &Interest<'_>) -> Option<Vec<u8>> {
        if self.is_away || interest.name.starts_with(name("/localhop").view()) {
            return None;
        }
        self.asked.push((now, interest.name.to_name()));
        if interest.name.components().any(|it| it.value == b"KEY") {
            let is_it = |wire: &&Vec<u8>| interest.matches(&Data::parse(wire).unwrap());
            return self.extras.iter().find(is_it).cloned();
        }
        let (parent, last) = interest.name.split_last()?;
        let first_of = |versioned: Name| versioned.view().numbered(Component::SEGMENT, 0);
        match last.kind {
            Component::KEYWORD => {
                let latest = parent.numbered(Component::VERSION, self.version);
                let content =
                    [&[7, latest.view().as_bytes().len() as u8], latest.view().as_bytes()].concat();
                let reply = first_of(interest.name.numbered(Component::VERSION, now.as_micros()));
                let wire = DataBuilder::new(reply.view(), &content).freshness(ms(10)).encode();
                self.answers_metadata.then(|| (self.finish)(wire))
            }
            Component::IMPLICIT_DIGEST => Some(self.packet(parent)),
            Component::SEGMENT => (last.number(Component::SEGMENT)? < self.shape(parent).0)
                .then(|| self.packet(interest.name)),
            _ if !interest.can_be_prefix => Some(self.packet(interest.name)),
            Component::VERSION => Some(self.packet(first_of(interest.name.to_name()).view())),
            _ => {
                Some(self.packet(
                    first_of(interest.name.numbered(Component::VERSION, self.version)).view(),
                ))
            }
        }
    }
}

#[derive(Debug)]
pub struct Reply {
    pub name: Name,
    pub took: Duration,
}

pub struct World {
    pub net: Network,
    pub routers: Vec<RouterId>,
    /// One on each router.
    pub consumers: Vec<PortId>,
    pub producers: BTreeMap<PortId, Producer>,
    /// What has reached the consumers: when, where, and the frame.
    pub inbox: Vec<(Time, PortId, Vec<u8>)>,
    nonce: u32,
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self::with_schemes(seed, Schemes::default())
    }

    pub fn with_schemes(seed: u64, schemes: Schemes) -> Self {
        Self {
            net: Network::new(seed, schemes),
            routers: Vec::new(),
            consumers: Vec::new(),
            producers: BTreeMap::new(),
            inbox: Vec::new(),
            nonce: 0,
        }
    }

    /// Router 0 has the producer, and router `n + 1` hangs below `parents[n]` by a link of 2 ms.
    pub fn tree(parents: &[usize], settings: impl Fn(usize) -> String) -> Self {
        let mut world = Self::new(1);
        world.grow_tree(parents, |index| keyed(&settings(index)));
        world
    }

    pub fn grow_tree(
        &mut self,
        parents: &[usize],
        config: impl Fn(usize) -> Config,
    ) -> Vec<LinkId> {
        (0..=parents.len()).for_each(|index| _ = self.add(&config(index)));
        let links = parents
            .iter()
            .enumerate()
            .map(|(index, &parent)| self.link(parent, index + 1))
            .collect();
        self.add_producer(0, "/p");
        self.run(secs(1));
        links
    }

    pub fn chain(length: usize, settings: &str) -> Self {
        Self::tree(&(0..length - 1).collect::<Vec<_>>(), |_| settings.into())
    }

    pub fn add(&mut self, config: &Config) -> usize {
        let router = self.net.add_router(config).unwrap();
        self.consumers.push(self.net.attach_app(router, false));
        self.routers.push(router);
        self.routers.len() - 1
    }

    pub fn link(&mut self, a: usize, b: usize) -> LinkId {
        self.net.link(self.routers[a], self.routers[b], LinkSpec::new(ms(2)))
    }

    /// A producer outside the domain, 10 ms away.
    pub fn add_producer(&mut self, router: usize, prefix: &str) -> PortId {
        let port = self.net.attach_remote(
            self.routers[router],
            LinkSpec::new(ms(10)),
            Some(Side::route(name(prefix))),
        );
        self.producers.insert(port, Producer::default());
        port
    }

    /// The first producer.
    pub fn producer(&mut self) -> &mut Producer {
        self.producers.values_mut().next().unwrap()
    }

    /// How many Interests have reached the producers since the last call.
    pub fn take_asked(&mut self) -> usize {
        self.producers.values_mut().map(|producer| std::mem::take(&mut producer.asked).len()).sum()
    }

    pub fn run(&mut self, span: Duration) {
        let until = self.net.now() + span;
        while self.step(until) {}
    }

    /// Runs until a condition holds, and returns how long that took.
    #[track_caller]
    pub fn run_until(&mut self, limit: Duration, holds: impl Fn(&Self) -> bool) -> Duration {
        let start = self.net.now();
        while !holds(self) {
            assert!(self.net.now() - start < limit, "still not so after {limit:?}");
            self.run(limit / 200);
        }
        self.net.now() - start
    }

    pub fn send(&mut self, router: usize, interest: InterestBuilder<'_>) {
        self.nonce += 1;
        self.net.send(self.consumers[router], &interest.nonce(self.nonce).encode());
    }

    /// Sends one Interest and waits out its lifetime. A Nack counts as no answer.
    pub fn ask(&mut self, router: usize, interest: InterestBuilder<'_>) -> Option<Reply> {
        let start = self.net.now();
        self.inbox.clear();
        self.send(router, interest);
        while self.inbox.is_empty() && self.step(start + secs(4)) {}
        let (at, _, frame) = self.inbox.pop()?;
        let data = Data::parse(Frame::parse(&frame).unwrap().payload).ok()?;
        Some(Reply { name: data.name.to_name(), took: at - start })
    }

    /// Fetches a name, lets the network come to rest, and returns the round trip in milliseconds.
    #[track_caller]
    pub fn fetch(&mut self, router: usize, wanted: &Name) -> u128 {
        let reply = self.ask(router, InterestBuilder::new(wanted.view())).expect("an answer");
        assert_eq!(&reply.name, wanted);
        self.run(ms(500));
        reply.took.as_millis()
    }

    /// Reads segments with a window and retries, and lets the network come to rest. Returns the
    /// Interests that reached a producer meanwhile.
    #[track_caller]
    pub fn download(&mut self, router: usize, object: &Name, segments: Range<u64>) -> usize {
        self.take_asked();
        let (mut unsent, mut open) = (segments, BTreeMap::<Name, (Time, u32)>::new());
        while !(unsent.is_empty() && open.is_empty()) {
            let more = unsent.by_ref().take(32 - open.len());
            open.extend(
                more.map(|at| (object.view().numbered(Component::SEGMENT, at), (Time::ZERO, 0))),
            );
            let now = self.net.now();
            let mut due: Vec<_> = open.iter_mut().filter(|(_, (again, _))| *again <= now).collect();
            for (name, (again, tries)) in &mut due {
                assert!(*tries < 20, "no answer for {name} at router {router}");
                (*again, *tries) = (now + secs(1), *tries + 1);
                self.send(router, InterestBuilder::new(name.view()));
            }
            self.run(ms(2));
            for (_, _, frame) in std::mem::take(&mut self.inbox) {
                if let Ok(data) = Data::parse(Frame::parse(&frame).unwrap().payload) {
                    let latest = self.producers.values().next_back().unwrap();
                    assert_eq!(data.wire, latest.packet(data.name));
                    open.remove(&data.name.to_name());
                }
            }
        }
        self.run(secs(2));
        self.take_asked()
    }

    /// Gives the command `/localhost/WORDS` for a name, and returns as soon as it has succeeded.
    #[track_caller]
    pub fn command(&mut self, router: usize, words: &str, about: &str) {
        let element = |kind, value: &[u8]| [&[kind, value.len() as u8], value].concat();
        let parameters = element(104, &element(7, name(about).view().as_bytes()));
        let full =
            name(&format!("/localhost/{words}")).view().child(Component::generic(&parameters));
        let port = self.net.attach_app(self.routers[router], true);
        self.nonce += 1;
        let interest =
            InterestBuilder::new(full.view()).signed(self.nonce.into(), self.nonce.into());
        self.net.send(port, &interest.encode());
        self.inbox.clear();
        let until = self.net.now() + secs(4);
        while self.inbox.is_empty() && self.step(until) {}
        let (_, _, frame) = self.inbox.pop().expect("a reply");
        let reply = Data::parse(Frame::parse(&frame).unwrap().payload).unwrap();
        assert_eq!(reply.content[2..5], [102, 1, 200], "{}", reply.content.escape_ascii());
    }

    /// Kills a router, starts it after a while, and lets the domain take it back.
    pub fn restart(&mut self, router: usize, away: Duration) {
        self.net.stop(self.routers[router]);
        self.run(away);
        self.net.start(self.routers[router]).unwrap();
        self.run(secs(5));
    }

    pub fn objects(&self, router: usize) -> Vec<Object> {
        self.net.router(self.routers[router]).into_iter().flat_map(|it| it.objects()).collect()
    }

    /// How many packets of an object a router holds.
    pub fn held(&self, router: usize, object: &Name) -> u64 {
        self.objects(router).iter().filter(|it| it.name == *object).map(|it| it.packets).sum()
    }

    pub fn status(&self, router: usize) -> Status {
        self.net.status(self.routers[router]).unwrap()
    }

    pub fn stored(&self, router: usize) -> Vec<Name> {
        self.net
            .router(self.routers[router])
            .into_iter()
            .flat_map(|router| router.stored().map(NameRef::to_name))
            .collect()
    }

    pub fn holders(&self, name: &Name) -> Vec<usize> {
        (0..self.routers.len()).filter(|&router| self.stored(router).contains(name)).collect()
    }

    /// A counter or gauge, summed over the routers that run.
    pub fn total(&self, key: &str) -> u64 {
        let statuses = self.routers.iter().filter_map(|&router| self.net.status(router));
        statuses
            .filter_map(|status| status.counters.get(key).or(status.gauges.get(key)).copied())
            .sum()
    }

    pub fn reconfigure(&mut self, router: usize, config: &Config) {
        self.net.reconfigure(self.routers[router], config).unwrap();
    }

    fn step(&mut self, until: Time) -> bool {
        let mut frame = Vec::new();
        let Some(port) = self.net.next_frame(until, &mut frame) else { return false };
        let now = self.net.now();
        let Some(producer) = self.producers.get_mut(&port) else {
            self.inbox.push((now, port, frame));
            return true;
        };
        let parsed = Frame::parse(&frame).unwrap();
        assert!(parsed.headers.fields.is_empty(), "scheme fields have left the domain");
        if let Ok(Packet::Interest(interest)) = parsed.packet()
            && let Some(data) = producer.answer(now, &interest)
        {
            self.net.send(port, &data);
        }
        true
    }
}
