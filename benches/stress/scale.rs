//! What ten times as much of something costs. Each size runs in a process of its own.

use std::fmt::Write;
use std::process::{Command, Stdio};

use clap::ValueEnum;
use hansel::wire::DataBuilder;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::common::hansel;
use crate::rig::{Rig, interest, name};

#[derive(clap::Args)]
pub struct Args {
    /// What to multiply [default: all]
    dimensions: Vec<Dimension>,
    /// Runs this one size, and prints its CPU seconds and peak MiB
    #[arg(long, requires = "dimensions")]
    size: Option<usize>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Dimension {
    /// Each is added, used and removed
    Routes,
    /// Each is added, asks for 20 packets and is removed
    Faces,
    /// The store is filled, hit, and filled anew
    Packets,
    /// A simulated domain starts up, and serves 100 requests for each router
    Routers,
    /// A trace is read and simulated
    Trace,
}

pub fn run(args: &Args) {
    if let Some(size) = args.size {
        work(args.dimensions[0], size);
        let usages =
            [UsageWho::RUSAGE_SELF, UsageWho::RUSAGE_CHILDREN].map(|who| getrusage(who).unwrap());
        let micros = usages.iter().map(|it| (it.user_time() + it.system_time()).num_microseconds());
        let peak = usages[0].max_rss().max(usages[1].max_rss());
        return println!("{} {}", micros.sum::<i64>() as f64 / 1e6, peak as f64 / 1024.0);
    }
    let all = Dimension::value_variants();
    for &dimension in if args.dimensions.is_empty() { all } else { &args.dimensions } {
        let usual = [100_000, 1600, 65_536, 100, 50_000][dimension as usize];
        let [(time, memory), (more_time, more_memory)] =
            [usual, 10 * usual].map(|size| measure(dimension, size));
        println!(
            "{dimension:?}, {usual} and {}: {time:.2} and {more_time:.2} CPU s (x{:.1}), \
             {memory:.0} and {more_memory:.0} MiB (x{:.1})",
            10 * usual,
            more_time / time,
            more_memory / memory,
        );
    }
}

fn measure(dimension: Dimension, size: usize) -> (f64, f64) {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["scale", &format!("{dimension:?}").to_lowercase(), "--size", &size.to_string()]);
    let output = command.stderr(Stdio::inherit()).output().unwrap();
    let output = String::from_utf8(output.stdout).unwrap();
    let (time, memory) = output.trim().split_once(' ').expect("two figures");
    (time.parse().unwrap(), memory.parse().unwrap())
}

fn work(dimension: Dimension, size: usize) {
    let capacity = if matches!(dimension, Dimension::Packets) { size } else { 100 };
    let mut rig = Rig::of(&hansel::Config::parse(&format!("cache.capacity = {capacity}")).unwrap());
    let (consumer, producer) = (rig.app(), rig.remote());
    let fetch = |rig: &mut Rig, consumer, text: &str| {
        rig.send(consumer, &interest(text));
        if !rig.take(producer).is_empty() {
            rig.send(producer, &DataBuilder::new(name(text).view(), &[0; 1000]).encode());
        }
        assert!(rig.take(consumer)[0].len() > 1000);
    };
    // Multiplying by a prime visits every number once, out of order.
    let scattered = || (0..size).map(|number| number * 7919 % size);
    match dimension {
        Dimension::Routes => {
            scattered().for_each(|number| rig.route(&format!("/a/{number}"), producer));
            (0..size).for_each(|number| fetch(&mut rig, consumer, &format!("/a/{number}/x")));
            rig.router.remove_face(rig.now, producer);
            rig.wait(0);
        }
        Dimension::Faces => {
            rig.route("/a", producer);
            let faces: Vec<_> = (0..size).map(|_| rig.remote()).collect();
            for (number, &face) in faces.iter().cycle().take(20 * size).enumerate() {
                fetch(&mut rig, face, &format!("/a/{number}"));
            }
            faces.into_iter().for_each(|face| rig.router.remove_face(rig.now, face));
        }
        Dimension::Packets => {
            rig.route("/a", producer);
            for round in ["old", "old", "new"] {
                scattered().for_each(|it| fetch(&mut rig, consumer, &format!("/a/{round}/{it}")));
            }
        }
        Dimension::Routers => {
            let scenario = format!(
                "topology = {{ kind = 'barabasi-albert', routers = {size} }}\n\
                 workload = {{ warmup = 0, requests = {} }}",
                100 * size
            );
            simulate(&scenario, "");
        }
        Dimension::Trace => {
            let mut trace = String::from("time,content\n");
            for number in 0..size {
                writeln!(trace, "{},/c/{}", number as f64 / 100.0, number * number % (size / 10))
                    .unwrap();
            }
            simulate("topology.depth = 3\nworkload.trace = 'trace.csv'", &trace);
        }
    }
}

fn simulate(scenario: &str, trace: &str) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("scenario.toml"), scenario).unwrap();
    std::fs::write(folder.path().join("trace.csv"), trace).unwrap();
    let mut command = hansel(&["sim", "scenario.toml", "--json"]);
    assert!(command.current_dir(&folder).stdout(Stdio::null()).status().unwrap().success());
}
