//! Memory, the time to start, and space.

use std::os::unix::fs::MetadataExt;
use std::time::Instant;

use super::{Args, MEMORY_MIB, Missed, chill, files_in, fill, settings, settle};
use crate::common::Daemon;
use crate::load::{Consumer, Object, serve};

/// 100 MB.
fn large(number: u64) -> Object {
    Object { number, segments: 12_500, size: 8000 }
}

fn small(number: u64) -> Object {
    Object { number, segments: 1, size: 1000 }
}

/// One packet to 4 MB, and most of them small.
fn mixed(number: u64) -> Object {
    Object {
        number,
        segments: 1 << number.trailing_zeros().min(9),
        size: 1000 + number * 997 % 7000,
    }
}

pub fn memory(args: &Args, missed: &mut Missed) {
    let config = settings("cache", 1 << 20);
    // What each object may take, in bytes.
    let kinds: [(_, fn(_) -> _, _, _); 2] = [
        ("files of 100 MB", large, 10 * args.gigabytes, 25_600.0),
        ("small objects", small, args.objects, 150.0),
    ];
    for (kind, object, most, each) in kinds {
        let mut daemon = Daemon::start("r", &config);
        for stage in [0..most / 10, most / 10..most] {
            serve(&daemon);
            fill(&daemon, stage.clone().map(object));
            let skipped = settle(&daemon).skipped_objects;
            let resident = |daemon: &mut Daemon| {
                crate::memory(daemon.process().id(), "VmRSS").unwrap() * 1.048_576
            };
            let filled = resident(&mut daemon) - (MEMORY_MIB << 20) as f64 / 1e6;
            let starts = [true, false]
                .map(|is_cold| start(&mut daemon, &config, is_cold, object(stage.end - 1)));
            let (loaded, allowed) = (resident(&mut daemon), 64.0 + each * stage.end as f64 / 1e6);
            missed.report(
                filled <= allowed && skipped == 0,
                format!(
                    "{} {kind}: {filled:.0} MB beyond cache.capacity, of {allowed:.0} allowed; \
                     {loaded:.0} MB in all after a start; {skipped} skipped",
                    stage.end
                ),
            );
            for ((forwards, serves), cache) in starts.into_iter().zip(["cold", "warm"]) {
                missed.report(
                    forwards <= 1.0 && serves <= 10.0,
                    format!("  a {cache} start forwards after {forwards:.2} s, and serves all after {serves:.2} s"),
                );
            }
        }
    }
}

/// The seconds until it forwards, and until it serves the object that is loaded last.
fn start(daemon: &mut Daemon, config: &str, is_cold: bool, last: Object) -> (f64, f64) {
    daemon.kill();
    if is_cold {
        chill(&daemon.path("cache"));
    }
    let start = Instant::now();
    daemon.launch(config);
    // There is no route, so the pipeline answers with a Nack.
    let mut consumer = Consumer::new(daemon);
    assert_eq!(consumer.fetch([Object { size: 1, ..small(0) }]).unwrap(), 1);
    let forwards = start.elapsed().as_secs_f64();
    settle(daemon);
    let serves = start.elapsed().as_secs_f64();
    assert_eq!((consumer.fetch([last]).unwrap(), consumer.wrong), (0, 0));
    (forwards, serves)
}

pub fn space(missed: &mut Missed) {
    const CAPACITY_MIB: u64 = 200;
    let twenty_megabytes = |number| Object { segments: 2500, ..large(number) };
    let kinds: [(_, fn(_) -> _); 3] =
        [("large", twenty_megabytes), ("small", small), ("mixed", mixed)];
    for (kind, object) in kinds {
        let (daemon, mut written) = (Daemon::start("r", &settings("cache", CAPACITY_MIB)), 0);
        serve(&daemon);
        let (mut objects, mut shares) = ((1..).map(object), Vec::new());
        for times in 2..=10 {
            let is_wanted = |it: &Object| {
                written += it.segments * it.size;
                written < (times * CAPACITY_MIB) << 20
            };
            fill(&daemon, objects.by_ref().take_while(is_wanted));
            let files = files_in(&daemon.path("cache"));
            let blocks: u64 = files.iter().flat_map(|it| it.metadata()).map(|it| it.blocks()).sum();
            shares.push((512 * blocks) as f64 / (CAPACITY_MIB << 20) as f64);
        }
        shares.sort_by(f64::total_cmp);
        let (least, most) = (100.0 * shares[0], 100.0 * shares[shares.len() - 1]);
        let held = 100.0 * settle(&daemon).bytes as f64 / (CAPACITY_MIB << 20) as f64;
        missed.report(
            least >= 95.0 && most <= 105.0,
            format!(
                "space, {kind}: {least:.1} to {most:.1}% of the capacity; packets are {held:.0}%"
            ),
        );
    }
}
