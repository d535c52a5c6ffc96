//! The longest time for which a router keeps packets waiting while it does something large:
//! `cargo bench --bench pauses`. Times are the thread's CPU time, so other load does not count.

#[allow(dead_code)]
mod chain;

use std::time::Duration;

use chain::{BATCH, Chain};
use hansel::config::DomainKey;
use hansel::lab::{LinkSpec, Network};
use hansel::wire::{Component, Data, InterestBuilder, Name};
use hansel::{Config, FaceId, FaceSpec, Schemes, Transport};
use nix::time::ClockId;

#[derive(Default)]
struct Longest(Duration);

impl Longest {
    fn time<T>(&mut self, step: impl FnOnce() -> T) -> T {
        let clock = || Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap());
        let (start, result) = (clock(), step());
        self.0 = self.0.max(clock() - start);
        result
    }

    fn report(&mut self, what: &str) {
        println!("{:6.2} ms  {what}", std::mem::take(&mut self.0).as_secs_f64() * 1000.0);
    }
}

fn main() {
    large_tables();
    large_domain();
}

fn large_tables() {
    let (mut chain, mut longest) = (Chain::new(1, "cache.capacity = 1000000"), Longest::default());
    (0..1_200_000 / BATCH).for_each(|batch| longest.time(|| chain.fetch_batch(batch * BATCH)));
    longest.report("a batch of 64 exchanges, while the store grows to 1,000,000 packets");

    let (router, now) = (&mut chain.routers[0], chain.now);
    for number in 0..100_000 {
        let prefix: Name = format!("/other/{number}").parse().unwrap();
        longest.time(|| router.add_route(now, &prefix, FaceId(257)));
    }
    longest.report("adding one of 100,000 routes");

    let mut spec = FaceSpec::new(Transport::Unix, "", "");
    spec.privileged = true;
    let client = router.add_face(now, spec).unwrap();
    for dataset in [
        "/localhost/nfd/fib/list",
        "/localhost/nfd/rib/list",
        "/localhost/hansel/status",
        "/localhost/hansel/stored",
    ] {
        let mut wanted: Option<Name> = dataset.parse().ok();
        while let Some(name) = wanted {
            longest.time(|| {
                router.receive(
                    now,
                    client,
                    &InterestBuilder::new(name.view()).can_be_prefix(true).encode(),
                )
            });
            let mut queue = router.queue(client).unwrap();
            let data = Data::parse(queue.bytes()).unwrap();
            let (versioned, segment) = data.name.split_number(Component::SEGMENT).unwrap();
            wanted = (data.last_segment() != Some(segment))
                .then(|| versioned.numbered(Component::SEGMENT, segment + 1));
            queue.consume(usize::MAX);
        }
        longest.report(&format!("a segment of {dataset}"));
    }

    longest.time(|| router.remove_face(now, FaceId(257)));
    while router.deadline() <= now {
        longest.time(|| router.handle_timeout(now));
    }
    longest.report("a slice of closing the face that has those routes");
}

fn large_domain() {
    const ROUTERS: usize = 1000;
    let mut config = Config::parse("domain.hello_interval = '1h'").unwrap();
    config.domain.keys = vec![DomainKey::new([1; 32])];
    let mut network = Network::new(1, Schemes::default());
    let routers: Vec<_> = (0..ROUTERS).map(|_| network.add_router(&config).unwrap()).collect();
    for (index, &router) in routers.iter().enumerate().skip(1) {
        for other in [index / 2, index * 2 / 3] {
            network.link(router, routers[other], LinkSpec::new(Duration::from_millis(1)));
        }
        network.attach_producer(router, &format!("/site/{index}").parse().unwrap());
    }
    network.run_for(Duration::from_secs(3));

    // A reload makes the router work out everything again, here with centrality.
    config.cache.policy = Some("betweenness".into());
    network.reconfigure(routers[0], &config).unwrap();
    let mut longest = Longest::default();
    network.with_router(routers[0], |router, now| {
        while router.deadline() < now + Duration::from_secs(1) {
            let due = router.deadline().max(now);
            longest.time(|| router.handle_timeout(due));
        }
        let domain = router.status(now).domain.unwrap();
        assert!(
            domain.settled
                && domain.router_count == ROUTERS as u64
                && domain.routers[0].centrality.is_some()
        );
    });
    longest.report("a slice of the routes and centrality for 1,000 routers");
}
