//! Puts real daemons under faults and floods on loopback. See `docs/robustness.md`.

#[path = "../../tests/common/mod.rs"]
mod common;
mod disk;
mod flood;
mod folder;
mod load;
#[path = "../../tests/robustness/rig.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod rig;
mod scale;
mod soak;
mod trust;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
struct Cli {
    #[command(subcommand)]
    run: Option<Run>,
    /// Cargo passes this.
    #[arg(long, hide = true, global = true)]
    bench: bool,
}

#[derive(Subcommand)]
enum Run {
    /// Verified traffic while routers are killed, paused, restarted and cut off
    Soak(soak::Args),
    /// Well-behaved consumers beside a flood
    Flood(flood::Args),
    /// The cost of ten times the routes, faces, packets, routers and trace
    Scale(scale::Args),
    /// Listing and copying a large folder over a long link
    Folder(folder::Args),
    /// The cache on disk: its speed, memory, start, space and faults
    Disk(disk::Args),
    /// A router that verifies: its rate, and a flood of false signatures
    Trust,
}

fn main() -> ExitCode {
    let failures = match Cli::parse().run {
        Some(Run::Soak(args)) => soak::run(&args),
        Some(Run::Flood(args)) => flood::run(&args),
        Some(Run::Folder(args)) => folder::run(&args),
        Some(Run::Disk(args)) => disk::run(&args),
        Some(Run::Trust) => trust::run(),
        Some(Run::Scale(args)) => {
            scale::run(&args);
            Vec::new()
        }
        None => {
            println!("For the runs on offer: cargo bench --bench stress -- --help");
            Vec::new()
        }
    };
    failures.iter().for_each(|failure| println!("FAILED: {failure}"));
    if failures.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// A line of `/proc/PID/status` that is given in kB, such as `VmRSS`, in MiB.
fn memory(process: u32, key: &str) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':'))?;
    Some(line.trim().strip_suffix(" kB")?.parse::<f64>().ok()? / 1024.0)
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}

/// The targets that were missed.
#[derive(Default)]
struct Missed(Vec<String>);

impl Missed {
    fn report(&mut self, is_met: bool, figures: String) {
        println!("{figures}");
        self.0.extend((!is_met).then_some(figures));
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
