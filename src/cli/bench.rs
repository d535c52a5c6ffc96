//! `hansel bench`.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use indicatif::{ProgressBar, ProgressFinish};

use super::connect::Connect;
use super::output::{self, or_dash};
use super::stop::Signals;
use super::table::Table;
use crate::client::Endpoint;
use crate::client::bench::{self, Figures, Forwarder, Plan, Rig, Workload};

#[derive(clap::Args)]
pub struct Args {
    /// What to measure [default: all]
    #[arg(value_name = "WORKLOAD", value_parser = workload())]
    workloads: Vec<Workload>,
    /// Measure a relay that only copies packets, in place of a forwarder
    #[arg(long, conflicts_with_all = ["connect", "producer", "port", "pid", "routes"])]
    floor: bool,
    /// The length of each workload
    #[arg(long, value_name = "S", default_value = "3", value_parser = seconds)]
    seconds: Duration,
    /// Pairs of a consumer's and a producer's face
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=64))]
    pairs: u8,
    /// Files that each pair reads side by side
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..=4096))]
    files: u16,
    /// Interests in flight for each pair
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = value_parser!(u16).range(1..=1024))]
    window: u16,
    /// Name components beyond the basic four
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(..=30))]
    depth: u8,
    /// First register this many routes that no Interest takes
    #[arg(long, value_name = "N", default_value_t = 0)]
    #[arg(value_parser = value_parser!(u32).range(..=10_000_000))]
    routes: u32,
    /// Attach the producer to this router, to which the first must have or learn a route
    #[arg(long, value_name = "URI")]
    producer: Option<Endpoint>,
    /// The forwarder's UDP and TCP port on 127.0.0.1 [default: as it reports]
    #[arg(long)]
    port: Option<u16>,
    /// Count this process's CPU time; repeat it for a chain [default: those behind the sockets]
    #[arg(long, value_parser = value_parser!(i32).range(1..))]
    pid: Vec<i32>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Connect,
}

fn workload() -> impl TypedValueParser<Value = Workload> {
    PossibleValuesParser::new(Workload::ALL.map(|workload| workload.name))
        .try_map(|name| Workload::ALL.into_iter().find(|known| known.name == name).ok_or("unknown"))
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| (0.01..=3600.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("must be a number between 0.01 and 3600")
}

pub async fn run(args: Args) -> Result<()> {
    let workloads = if args.workloads.is_empty() { &Workload::ALL[..] } else { &args.workloads };
    let (plan, spare_cpu) = (
        Plan { time: args.seconds, window: args.window.into(), files: args.files.into() },
        bench::pin_generator(),
    );
    let bar = ProgressBar::new(workloads.len() as u64).with_finish(ProgressFinish::AndClear);
    let mut forwarder = if args.floor { None } else { Some(prepare(&args).await?) };
    let mut signals = Signals::catch()?;
    let mut runs = Vec::new();
    for workload in bar.wrap_iter(workloads.iter()) {
        bar.tick();
        let mut rigs = Vec::new();
        for _ in 0..args.pairs {
            let prefix = bench::fresh_prefix(args.depth.into())?;
            let rig = match &mut forwarder {
                Some(forwarder) => forwarder.attach(workload, prefix).await,
                None => Rig::floor(workload, prefix, spare_cpu),
            };
            rigs.push(rig.context(workload.name)?);
        }
        let meter = forwarder.as_ref().map_or(Rig::meter_of_relays(&rigs), |it| it.meter.clone());
        let figures = signals.guard(bench::measure(&mut rigs, &meter, workload, &plan)).await;
        if let Some(forwarder) = &mut forwarder {
            for rig in rigs {
                forwarder.detach(rig).await?;
            }
        }
        runs.push(figures?.context(workload.name)?);
    }
    drop(bar);
    match args.json {
        true => output::json(&serde_json::json!({ "runs": runs }))?,
        false if runs.iter().all(|run| run.threads.len() < 2) => say!("{}", table(&runs))?,
        false => say!("{}\n\n{}", table(&runs), threads(&runs))?,
    }
    ensure!(runs.iter().all(|run| run.wrong == 0), "some Data had another name's content");
    Ok(())
}

async fn prepare(args: &Args) -> Result<Forwarder> {
    let (near, far) = (args.router.open().await?, args.producer.as_ref());
    let mut forwarder = Forwarder::new(near, far, args.port, &args.pid).await?;
    forwarder.add_routes(bench::fresh_prefix(0)?.view(), args.routes).await?;
    Ok(forwarder)
}

fn threads(runs: &[Figures]) -> Table {
    let mut table = Table::new(&["WORKLOAD", "THREAD", ">ID", ">CPU S", ">NS PER EXCHANGE"]);
    for (run, thread) in runs.iter().flat_map(|run| run.threads.iter().map(move |it| (run, it))) {
        let (seconds, each) = (thread.cpu_seconds, 1e9 / run.answered.max(1) as f64);
        let cells = [run.workload.into(), thread.name.clone(), thread.id.to_string()];
        table.row(
            cells.into_iter().chain([format!("{seconds:.3}"), format!("{:.0}", seconds * each)]),
        );
    }
    table
}

fn table(runs: &[Figures]) -> Table {
    let mut table = Table::new(&[
        "WORKLOAD",
        ">PER S",
        ">PER CPU S",
        ">P50 µs",
        ">P99 µs",
        ">MAX µs",
        ">PRODUCED",
        ">NACKED",
        ">LOST",
        ">WRONG",
    ]);
    for run in runs {
        let rates = [Some(run.per_second), run.per_cpu_second];
        let times = [run.rtt_us.p50, run.rtt_us.p99, run.rtt_us.max];
        let cells = [run.workload.to_string()].into_iter();
        let cells = cells.chain(rates.map(|rate| or_dash(rate.map(f64::round))));
        let cells = cells.chain(times.map(|time| format!("{time:.1}")));
        table.row(
            cells.chain([run.produced, run.nacked, run.lost, run.wrong].map(|n| n.to_string())),
        );
    }
    table
}
