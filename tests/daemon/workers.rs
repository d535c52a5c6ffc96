//! Several workers: what crosses between their threads, and what they have in common.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use hansel::placement::{Here, Passing, Placement};
use hansel::wire::{Fields, InterestBuilder};
use hansel::{Config, Schemes};
use serde::Deserialize;

use crate::common::{Daemon, wait_until};
use crate::support::*;

const FOUR: &str = "router.workers = 4\n";
/// So many names lie in one shard once in 4^19 times.
const FILES: usize = 20;

#[test]
fn each_file_keeps_its_order_on_every_kind_of_face() {
    let daemon = Local::start(FOUR);
    let mut producer = daemon.producer("/a");
    for (kind, mut consumer) in [daemon.unix(), daemon.tcp(), daemon.udp()].into_iter().enumerate()
    {
        for round in 0..10 {
            let segment = |at| format!("/a/{kind}-{}/seg={}", at % FILES, 3 * round + at / FILES);
            let names = Vec::from_iter((0..3 * FILES).map(segment));
            let by_file = |mut names: Vec<String>| {
                names.sort_by_key(|name| name.split("/seg").next().map(String::from));
                names
            };
            let name_of = |end: &mut End| end.next().split_once(' ').unwrap().1.to_string();
            names.iter().for_each(|name| consumer.send(&interest(name)));
            let asked = Vec::from_iter(names.iter().map(|_| name_of(&mut producer)));
            asked.iter().for_each(|name| producer.send(&data(name, 100)));
            let answered = Vec::from_iter(names.iter().map(|_| name_of(&mut consumer)));
            assert_eq!(
                [by_file(asked), by_file(answered)],
                [(); 2].map(|()| by_file(names.clone()))
            );
        }
    }
}

#[test]
fn a_short_prefix_finds_its_data_in_any_shard_and_from_any() {
    let daemon = Local::start(FOUR);
    let (mut consumer, mut producer) = (daemon.unix(), daemon.producer("/a"));
    for file in 0..FILES {
        let (prefix, full) = (name(&format!("/a/{file}")), format!("/a/{file}/b/seg=0"));
        let ask = |nonce| InterestBuilder::new(prefix.view()).can_be_prefix(true).nonce(nonce);
        consumer.send(&ask(1).encode());
        assert_eq!(producer.next(), format!("interest {prefix}"));
        producer.send(&data(&full, 10));
        assert_eq!(consumer.next(), format!("data {full}"));
        consumer.send(&ask(2).encode());
        assert_eq!(consumer.next(), format!("data {full}"));
    }
    assert_eq!(daemon.status().cache.hits, FILES as u64);
}

#[test]
fn the_counters_and_the_capacity_are_those_of_one_worker() {
    let [one, four] = [1, 4].map(|workers| {
        let daemon = Local::start(&format!("router.workers = {workers}\ncache.capacity = 50"));
        let (mut consumer, mut producer) = (daemon.tcp(), daemon.producer("/a"));
        (0..200).for_each(|file| exchange(&mut consumer, &mut producer, &format!("/a/{file}")));
        // One file takes the whole store from all the shards.
        for segment in 0..50 {
            let name = name("/a/large").view().numbered(hansel::wire::Component::SEGMENT, segment);
            consumer.send(&interest(&name.to_string()));
            producer.next();
            producer
                .send(&hansel::wire::DataBuilder::new(name.view(), b"").last_segment(49).encode());
            consumer.next();
        }
        for segment in 0..50 {
            consumer.send(&interest(&format!("/a/large/seg={segment}")));
            assert_eq!(consumer.next(), format!("data /a/large/seg={segment}"));
        }
        producer.send(&[data("/unwanted", 1), vec![5, 1, 0]].concat());
        consumer.send(&interest("/nowhere"));
        assert_eq!(consumer.next(), "nack /nowhere");
        producer.knock();
        let status = daemon.status();
        let (cache, face) = (status.cache, daemon.faces().remove(0).traffic);
        (status.traffic, face, status.drops, cache.hits, cache.misses, cache.packets)
    });
    assert_eq!((one.3, one.5), (50, 50));
    assert_eq!(one, four);
}

#[test]
fn one_face_has_one_limit_in_all_shards() {
    let daemon = Local::start(&format!("{FOUR}limits.pit_per_face = 10"));
    let (mut consumer, mut producer) = (daemon.unix(), daemon.producer("/a"));
    for file in 0..FILES {
        consumer.send(&interest(&format!("/a/{file}")));
        let (end, kind) =
            if file < 10 { (&mut producer, "interest") } else { (&mut consumer, "nack") };
        assert_eq!(end.next(), format!("{kind} /a/{file}"));
    }
}

#[test]
fn auto_takes_the_cores_and_each_worker_has_a_thread() {
    let cores = thread::available_parallelism().unwrap().get().min(64);
    for (setting, count) in [("'auto'", cores), ("3", 3)] {
        let mut daemon = Daemon::start("r", &format!("router.workers = {setting}"));
        let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.process().id())).unwrap();
        let names = threads.flat_map(|it| std::fs::read_to_string(it.unwrap().path().join("comm")));
        assert_eq!(names.filter(|name| name.starts_with("worker-")).count(), count - 1);
        daemon.stop().ok();
    }
    for wrong in ["0", "-1", "65", "'many'", "1.5"] {
        let error = Config::parse(&format!("router.workers = {wrong}")).unwrap_err().to_string();
        assert!(error.contains("router.workers"), "{error}");
    }
}

static IS_HUNG: AtomicBool = AtomicBool::new(false);

/// Fails in any worker but the first.
#[derive(Deserialize)]
struct Faulty {
    hangs: bool,
}

impl Placement for Faulty {
    fn admit(&mut self, _: &mut Here<'_>, _: &Passing<'_>, _: &mut Fields) -> bool {
        if thread::current().name().is_some_and(|name| name.starts_with("worker-")) {
            assert!(self.hangs, "as planned");
            IS_HUNG.store(true, Ordering::SeqCst);
            wait_until("the test to go on", || !IS_HUNG.load(Ordering::SeqCst));
        }
        true
    }
}

#[test]
fn a_worker_that_hangs_holds_up_the_status_and_one_that_panics_ends_the_router() {
    for hangs in [true, false] {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("socket");
        let config = format!(
            "{FOUR}listen = {{ unix = {socket:?}, udp = [], tcp = [] }}\n\
             cache = {{ policy = 'faulty', faulty.hangs = {hangs} }}"
        );
        let schemes = Schemes::default().with_policy::<Faulty>("faulty");
        let daemon =
            hansel::daemon::Daemon::bind(Config::parse(&config).unwrap(), schemes).unwrap();
        let (handle, running) = (daemon.handle(), thread::spawn(|| daemon.run()));
        let (mut consumer, mut producer) = (End::unix(&socket), End::unix(&socket));
        producer.register("/a");
        let names = Vec::from_iter((0..FILES).map(|file| format!("/a/{file}")));
        names.iter().for_each(|name| consumer.send(&interest(name)));
        names.iter().for_each(|_| drop(producer.next()));
        producer.send(&Vec::from_iter(names.iter().flat_map(|name| data(name, 1))));
        if hangs {
            wait_until("a worker to hang", || IS_HUNG.load(Ordering::SeqCst));
            // The health check and the watchdog ask in the same way.
            let asking = thread::spawn(move || handle.status().map(|_| handle.stop()));
            thread::sleep(Duration::from_millis(200));
            assert!(!asking.is_finished());
            wait_until("the router to stop", || {
                IS_HUNG.store(false, Ordering::SeqCst);
                running.is_finished()
            });
        }
        assert_eq!(running.join().is_ok(), hangs);
    }
}
