//! Kills, damage, and file systems that misbehave.

use std::fs::{self, OpenOptions};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Missed, disk, files_in, fill, settings, settle};
use crate::common::{Daemon, random_bytes};
use crate::load::{Consumer, Object, serve};

const ROUTERS: u64 = 4;

#[derive(Default)]
struct Tally {
    objects: usize,
    wrong: u64,
    damages: u64,
    /// The age of the oldest object that a kill lost.
    lost: Duration,
}

pub fn kills(count: u64, missed: &mut Missed) {
    let runs = Vec::from_iter(
        (0..ROUTERS).map(|seed| thread::spawn(move || kill_often(seed, count / ROUTERS))),
    );
    let Tally { objects, wrong, damages, lost } =
        runs.into_iter().fold(Tally::default(), |sum, run| {
            let run = run.join().expect("every start to succeed");
            Tally {
                objects: sum.objects + run.objects,
                wrong: sum.wrong + run.wrong,
                damages: sum.damages + run.damages,
                lost: sum.lost.max(run.lost),
            }
        });
    missed.report(
        wrong == 0 && lost <= Duration::from_secs(2),
        format!(
            "{count} kills and {damages} damages, {objects} objects: {wrong} wrong packets; \
             the oldest that a kill lost had come {lost:.2?} before"
        ),
    );
}

fn kill_often(seed: u64, count: u64) -> Tally {
    let (config, mut rng) = (settings("cache", 400), Pcg64Mcg::seed_from_u64(seed));
    let (mut daemon, mut tally) = (Daemon::start("r", &config), Tally::default());
    for round in 0..count {
        serve(&daemon);
        let (mut consumer, mut shapes) =
            (Consumer::new(&daemon), Pcg64Mcg::seed_from_u64(rng.random()));
        let traffic = thread::spawn(move || {
            let fetch = |number| {
                let segments = *[1, 1, 1, 3, 20, 200].choose(&mut shapes).unwrap();
                let object = Object { number, segments, size: shapes.random_range(100..8000) };
                thread::sleep(Duration::from_millis(5));
                (consumer.fetch([object]).ok()? == 0).then(|| (object, Instant::now()))
            };
            Vec::from_iter((round * 10_000..).map_while(fetch))
        });
        thread::sleep(Duration::from_millis(rng.random_range(0..4000)));
        let killed = Instant::now();
        daemon.kill();
        let fetched = traffic.join().unwrap();
        tally.objects += fetched.len();

        for is_damaged in [false, true].into_iter().take(1 + round as usize % 2) {
            if is_damaged {
                daemon.kill();
                damage(&daemon.path("cache"), &mut rng);
                tally.damages += 1;
            }
            daemon.launch(&config);
            settle(&daemon);
            let mut consumer = Consumer::new(&daemon);
            for &(object, at) in &fetched {
                if consumer.fetch([object]).unwrap() > 0 && !is_damaged {
                    tally.lost = tally.lost.max(killed.saturating_duration_since(at));
                }
            }
            tally.wrong += consumer.wrong;
        }
    }
    tally
}

/// Hits one of the index's files, and twenty of any kind.
fn damage(folder: &Path, rng: &mut Pcg64Mcg) {
    let files = files_in(folder);
    let index = Vec::from_iter(files.iter().filter(|it| it.extension().is_some()));
    let mut victims = Vec::from_iter(files.choose_multiple(rng, 20));
    victims.extend(index.choose(rng).copied());
    for path in victims {
        let Ok(file) = OpenOptions::new().write(true).open(path) else { continue };
        let at = rng.random_range(0..=file.metadata().unwrap().len());
        match rng.random_range(0..6) {
            0 => fs::remove_file(path),
            1 => file.set_len(at),
            _ => file.write_all_at(&random_bytes(at, 1 << rng.random_range(0..16)), at),
        }
        .unwrap();
    }
}

/// A file system of 400 MiB in a file.
struct Mount {
    path: PathBuf,
    _folder: tempfile::TempDir,
}

impl Mount {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (image, path) = (folder.path().join("image"), folder.path().join("mounted"));
        fs::File::create(&image).and_then(|file| file.set_len(400 << 20)).unwrap();
        fs::create_dir(&path).unwrap();
        assert!(
            Command::new("mkfs.ext4").args(["-q", "-m0"]).arg(&image).status().unwrap().success()
        );
        assert!(
            Command::new("mount").arg("-oloop").args([&image, &path]).status().unwrap().success()
        );
        Self { path, _folder: folder }
    }

    fn call(&self, program: &str, option: &str) -> bool {
        Command::new(program).arg(option).arg(&self.path).output().unwrap().status.success()
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        self.call("fsfreeze", "--unfreeze");
        self.call("umount", "--lazy");
    }
}

pub fn file_systems(missed: &mut Missed) {
    if !nix::unistd::geteuid().is_root() {
        return missed.report(false, "faults: only root can mount a file system".into());
    }
    let file = |number| Object { number, segments: 500, size: 8000 };
    for fault in ["frozen", "full", "read-only"] {
        let mut daemon = Daemon::plan("r");
        // It is thawed before the daemon is waited for.
        let mount = Mount::new();
        let config =
            settings(mount.path.to_str().unwrap(), if fault == "full" { 1000 } else { 300 });
        daemon.launch(&config);
        serve(&daemon);
        fill(&daemon, (0..10).map(file));
        match fault {
            "frozen" => freeze(&daemon, &mount, missed),
            "read-only" => {
                daemon.stop();
                assert!(mount.call("mount", "-oremount,ro"));
                daemon.launch(&config);
                serve(&daemon);
            }
            _ => {}
        }
        let mut consumer = Consumer::new(&daemon);
        let unanswered = consumer.fetch((0..200).map(file)).unwrap() + consumer.wrong;
        let (log, disk) = (daemon.process().stderr(), disk(&daemon));
        let warnings = Vec::from_iter(log.lines().filter(|line| line.contains("the cache in")));
        missed.report(
            unanswered == 0 && warnings.len() == 1,
            format!(
                "{fault}: {unanswered} answers missing, {} MiB on it; {warnings:?}",
                disk.bytes >> 20
            ),
        );
    }
}

/// Times hits in memory while new objects come at 8 MB/s, and leaves the file system frozen.
fn freeze(daemon: &Daemon, mount: &Mount, missed: &mut Missed) {
    let (hot, mut numbers) = (Object { number: 0, segments: 1, size: 1000 }, 1000..);
    let (mut timed, mut other) = (Consumer::new(daemon), Consumer::new(daemon));
    let mut samples = [Vec::new(), Vec::new()];
    for is_frozen in [false, true].repeat(3) {
        mount.call("fsfreeze", "--unfreeze");
        assert!(!is_frozen || mount.call("fsfreeze", "--freeze"));
        let end = Instant::now() + Duration::from_secs(5);
        thread::scope(|scope| {
            scope.spawn(|| {
                for number in numbers.by_ref().take_while(|_| Instant::now() < end) {
                    assert_eq!(
                        other.fetch([Object { number, segments: 10, size: 8000 }]).unwrap(),
                        0
                    );
                    thread::sleep(Duration::from_millis(10));
                }
            });
            while Instant::now() < end {
                let start = Instant::now();
                assert_eq!(timed.fetch([hot]).unwrap(), 0);
                samples[usize::from(is_frozen)].push(start.elapsed());
            }
        });
    }
    let [working, frozen] = samples.map(|mut times| {
        times.sort();
        times[times.len() * 99 / 100]
    });
    missed.report(
        frozen <= 2 * working,
        format!("hits in memory, 99th percentile: {frozen:.0?} beside a frozen disk, {working:.0?} beside a working one"),
    );
}
