//! Steady, verified traffic through a domain whose routers keep failing.

mod content;
mod fleet;
mod traffic;
mod truth;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::common::wait_until;
use content::Catalog;
use fleet::{Fleet, Memory, ROUTERS};
use traffic::Traffic;
use truth::{PRODUCERS, Truth};

/// Memory is judged only in a run that is long enough for the stores and tables to fill.
const LONG_RUN: Duration = Duration::from_secs(600);
/// What a router may allocate in the second half, as a share of its resident memory.
const ALLOWED_GROWTH: f64 = 0.1;
const MOST_FAULTS: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// How long faults go on
    #[arg(long, default_value = "30m", value_parser = humantime::parse_duration)]
    time: Duration,
    /// The mean time from one fault or repair to the next, and the period of the schemes' timers
    #[arg(long, default_value = "8s", value_parser = humantime::parse_duration)]
    gap: Duration,
    /// How long a request that has a path may take, with repeats
    #[arg(long, default_value = "15s", value_parser = humantime::parse_duration)]
    patience: Duration,
    /// Requests a second at each router, at most
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// Decides the faults and the requests
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Killed,
    Paused,
    CutOff,
    Stopped,
}

struct Soak {
    fleet: Fleet,
    traffic: Arc<Traffic>,
    random: Pcg64Mcg,
    /// These are paused and cut off, but never ended, so that a leak would show.
    survivors: BTreeSet<usize>,
    active: VecDeque<(usize, Fault)>,
    faults: BTreeMap<Fault, usize>,
    /// The survivors' memory, once a second.
    memory: Vec<Vec<Memory>>,
}

/// Returns what went wrong.
pub fn run(args: &Args) -> Vec<String> {
    let fleet = Fleet::start(args.gap);
    let traffic = Arc::new(Traffic {
        catalog: Catalog { began: Instant::now(), period: 3 * args.gap },
        patience: args.patience,
        pace: Duration::from_secs(1) / args.rate,
        truth: Mutex::new(Truth::new()),
        tally: Mutex::default(),
        is_over: false.into(),
    });
    let applications = start_applications(&fleet, &traffic, args.seed);
    wait_until("the first answer", || traffic.tally.lock().unwrap().answered > 0);
    let mut soak = Soak {
        fleet,
        traffic,
        random: Pcg64Mcg::seed_from_u64(args.seed),
        survivors: (args.seed as usize % 2..ROUTERS.len()).step_by(2).collect(),
        active: VecDeque::new(),
        faults: BTreeMap::new(),
        memory: Vec::new(),
    };
    let end = Instant::now() + args.time;
    while Instant::now() < end {
        let pause = args.gap.mul_f64(soak.random.random_range(0.1..1.9));
        soak.watch(end.min(Instant::now() + pause));
        if soak.random.random_range(0..MOST_FAULTS) < soak.active.len() {
            soak.repair();
        } else {
            soak.disturb();
        }
    }
    while !soak.active.is_empty() {
        soak.repair();
    }
    // Every consumer has to get through to a mended network, too.
    soak.watch(Instant::now() + args.gap);
    soak.traffic.is_over.store(true, Ordering::Relaxed);
    applications.join().unwrap();
    soak.fleet.check_alive();
    soak.report(args)
}

fn start_applications(fleet: &Fleet, traffic: &Arc<Traffic>, seed: u64) -> JoinHandle<()> {
    let endpoints: Vec<_> = (0..=fleet::ORIGIN).map(|router| fleet.endpoint(router)).collect();
    let traffic = Arc::clone(traffic);
    let applications = async move {
        for producer in &PRODUCERS {
            let (traffic, endpoint) = (Arc::clone(&traffic), endpoints[producer.router].clone());
            tokio::spawn(async move { traffic.produce(endpoint, producer.prefix).await });
        }
        let mut consumers = tokio::task::JoinSet::new();
        for (router, endpoint) in endpoints.into_iter().enumerate().take(ROUTERS.len()) {
            let (traffic, seed) = (Arc::clone(&traffic), seed << 8 | router as u64);
            consumers.spawn(async move { traffic.consume(router, endpoint, seed).await });
        }
        consumers.join_all().await;
    };
    thread::spawn(|| crate::block_on(applications))
}

impl Soak {
    fn watch(&mut self, until: Instant) {
        while let Some(left) = until.checked_duration_since(Instant::now()) {
            thread::sleep(left.min(Duration::from_secs(1)));
            self.fleet.check_alive();
            let sample = self.survivors.iter().map(|&router| self.fleet.memory(router));
            self.memory.extend(sample.collect::<Option<Vec<_>>>());
        }
    }

    fn disturb(&mut self) {
        let kinds = [Fault::Killed, Fault::Paused, Fault::CutOff, Fault::Stopped];
        let fault = kinds[self.faults.values().sum::<usize>() % kinds.len()];
        let is_fatal = matches!(fault, Fault::Killed | Fault::Stopped);
        let victim = (0..ROUTERS.len())
            .filter(|router| !(is_fatal && self.survivors.contains(router)))
            .filter(|&router| self.active.iter().all(|&(faulty, _)| faulty != router))
            .choose(&mut self.random)
            .unwrap();
        *self.faults.entry(fault).or_default() += 1;
        self.active.push_back((victim, fault));
        self.tell_truth();
        self.traffic.log(victim, format_args!("{fault:?}"));
        match fault {
            Fault::Killed => self.fleet.kill(victim),
            Fault::Stopped => self.fleet.stop(victim),
            Fault::Paused => self.fleet.signal(victim, Signal::SIGSTOP),
            Fault::CutOff => self.fleet.set_cut_off(victim, true),
        }
    }

    fn repair(&mut self) {
        let Some((router, fault)) = self.active.pop_front() else { return };
        self.traffic.truth.lock().unwrap().changed = Instant::now();
        match fault {
            Fault::Killed | Fault::Stopped => self.fleet.launch(router),
            Fault::Paused => self.fleet.signal(router, Signal::SIGCONT),
            Fault::CutOff => self.fleet.set_cut_off(router, false),
        }
        self.tell_truth();
        self.traffic.log(router, "back");
    }

    fn tell_truth(&self) {
        let faulty = self.active.iter().map(|&(router, _)| router).collect();
        self.traffic.truth.lock().unwrap().set_faulty(&faulty);
    }

    fn report(&self, args: &Args) -> Vec<String> {
        let tally = self.traffic.tally.lock().unwrap().clone();
        println!("{} routers and an origin for {:?}: {:?}", ROUTERS.len(), args.time, self.faults);
        println!("answered          {} ({} MB)", tally.answered, tally.bytes / 1_000_000);
        println!("wrong             {}", tally.wrong);
        println!("unanswered        {}", tally.unanswered);
        println!("without a path    {}", tally.without_path);
        println!("repeated          {} (the slowest took {:.1?})", tally.repeated, tally.slowest);
        println!("  when settled    {} of {}", tally.settled_repeated, tally.settled);

        let mut counters = BTreeMap::<_, u64>::new();
        for status in (0..ROUTERS.len()).map(|router| self.fleet.status(router)) {
            let pinned = status.preloads.iter().filter(|preload| preload.state == "pinned").count();
            let more = [("hits".into(), status.cache.hits), ("preloads".into(), pinned as u64)];
            let drops = status.drops.into_iter().filter(|(_, count)| *count > 0);
            let drops = drops.map(|(reason, count)| (format!("dropped_{reason}"), count));
            for (key, count) in status.counters.into_iter().chain(more).chain(drops) {
                *counters.entry(key).or_default() += count;
            }
        }
        println!("since each router's last start: {counters:?}");

        let mut failures = Vec::new();
        failures.extend((tally.wrong > 0).then(|| "wrong bytes were delivered".into()));
        failures.extend((tally.unanswered > 0).then(|| "requests with a path failed".into()));
        println!("MiB after each tenth of the run, for the routers that were never ended:");
        for (column, router) in self.survivors.iter().enumerate() {
            let last = self.memory.len() - 1;
            let tenths: Vec<_> =
                (1..=10).map(|tenth| self.memory[last * tenth / 10][column]).collect();
            let (allocated, resident): (Vec<_>, Vec<_>) =
                tenths.iter().map(|it| (it.allocated, it.resident)).unzip();
            println!("  r{router:<2} allocated {allocated:5.2?}\n      resident  {resident:5.2?}");
            if args.time >= LONG_RUN && allocated[9] - allocated[4] > ALLOWED_GROWTH * resident[4] {
                failures.push(format!("the memory of r{router} grew in the second half"));
            }
        }
        if args.time >= LONG_RUN {
            let idle = counters.iter().filter(|(_, count)| **count == 0);
            failures.extend(idle.map(|(key, _)| format!("{key} stayed 0, so that went untested")));
        }
        failures
    }
}
