//! The cache on disk against its targets. The routers' folders lie under `TMPDIR`.

mod faults;
mod size;
mod speed;

use std::fs;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use hansel::status::{Disk, DiskState};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::Missed;
use crate::common::{Daemon, wait_until};
use crate::load::{Consumer, Object};

#[derive(clap::Args)]
pub struct Args {
    /// What to measure [default: all]
    measures: Vec<Measure>,
    /// The larger of the two amounts of large files, for `memory`
    #[arg(long, default_value_t = 20)]
    gigabytes: u64,
    /// The larger of the two numbers of small objects, for `memory`
    #[arg(long, default_value_t = 1_000_000)]
    objects: u64,
    /// How many, for `kills`
    #[arg(long, default_value_t = 200)]
    kills: u64,
}

#[derive(Clone, Copy, ValueEnum)]
enum Measure {
    /// `get` from the disk with a warm and a cold page cache, and a download that fills it
    Speed,
    /// Memory at two sizes, and the time to start
    Memory,
    /// What the files take after ten times the capacity has been written
    Space,
    /// Kills at random moments, and damage to the files
    Kills,
    /// A file system that is frozen, full or read-only; needs root
    Faults,
}

pub fn run(args: &Args) -> Vec<String> {
    let mut missed = Missed::default();
    for measure in if args.measures.is_empty() { Measure::value_variants() } else { &args.measures }
    {
        match measure {
            Measure::Speed => speed::run(&mut missed),
            Measure::Memory => size::memory(args, &mut missed),
            Measure::Space => size::space(&mut missed),
            Measure::Kills => faults::kills(args.kills, &mut missed),
            Measure::Faults => faults::file_systems(&mut missed),
        }
    }
    missed.0
}

const MEMORY_MIB: u64 = 64;

fn settings(path: &str, capacity_mib: u64) -> String {
    format!(
        "cache.capacity = '{MEMORY_MIB}MiB'\n[disk]\npath = {path:?}\ncapacity = '{capacity_mib}MiB'\n"
    )
}

fn disk(daemon: &Daemon) -> Disk {
    daemon.status().cache.disk.unwrap()
}

/// Waits until it has loaded the disk, and has written all.
fn settle(daemon: &Daemon) -> Disk {
    let is_idle = |disk: Disk| disk.state != DiskState::Loading && disk.unwritten_packets == 0;
    wait_until("the disk to rest", || is_idle(disk(daemon)));
    disk(daemon)
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// Takes a folder's files out of the page cache.
fn chill(folder: &Path) {
    nix::unistd::syncfs(fs::File::open(folder).unwrap()).unwrap();
    for file in files_in(folder).iter().flat_map(fs::File::open) {
        posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
    }
}

/// Has a router store objects, in lots that leave its disk time to keep up.
fn fill(daemon: &Daemon, objects: impl Iterator<Item = Object>) {
    let (mut consumer, mut objects) = (Consumer::new(daemon), objects.peekable());
    while objects.peek().is_some() {
        let mut packets = 0;
        let lot = std::iter::from_fn(|| {
            objects.next_if(|_| packets < 20_000).inspect(|it| packets += it.segments)
        });
        assert_eq!((consumer.fetch(lot).unwrap(), consumer.wrong), (0, 0));
        wait_until("the disk", || disk(daemon).unwritten_packets < 2000);
    }
    settle(daemon);
}
