//! A load generator for any NDN forwarder on this host. One thread plays consumer and producer.

mod cpu;
mod floor;
mod load;
mod meter;
mod port;
mod rig;
mod round_trips;
mod workload;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use serde::Serialize;

use crate::wire::{Component, Name};
pub use cpu::pin_generator;
use load::{Counts, Load};
use meter::Meter;
pub use rig::{Forwarder, Rig};
use round_trips::RoundTrips;
pub use workload::Workload;

/// How long a route may take to reach the consumer's router.
const ROUTE_TIME: Duration = Duration::from_secs(10);
/// The generator looks for signals this often.
const SLICE: Duration = Duration::from_millis(100);

pub struct Plan {
    pub time: Duration,
    /// Of each pair of faces, as is the number of files that it reads side by side.
    pub window: usize,
    pub files: u64,
}

/// An exchange is one Interest and its Data.
#[derive(Debug, Serialize)]
pub struct Figures {
    pub workload: &'static str,
    pub window: usize,
    pub pairs: usize,
    pub files: u64,
    pub seconds: f64,
    pub answered: u64,
    pub per_second: f64,
    pub cpu_seconds: Option<f64>,
    pub per_cpu_second: Option<f64>,
    /// The busiest first.
    pub threads: Vec<meter::Thread>,
    pub rtt_us: round_trips::Percentiles,
    /// Interests that reached the producer.
    pub produced: u64,
    pub nacked: u64,
    pub lost: u64,
    pub wrong: u64,
}

/// A prefix that no earlier run has left in a store.
pub fn fresh_prefix(depth: usize) -> Result<Name> {
    let random = rand::TryRngCore::try_next_u32(&mut rand::rngs::OsRng)?;
    let prefix: Name = format!("/bench/{random:08x}").parse()?;
    Ok((0..depth).fold(prefix, |name, _| name.view().child(Component::generic(b"part"))))
}

pub async fn measure(
    rigs: &mut [Rig],
    meter: &Meter,
    workload: &Workload,
    plan: &Plan,
) -> Result<Figures> {
    let window = if workload.one_at_a_time { 1 } else { plan.window };
    let (mut loads, give_up) = (Vec::new(), Instant::now() + ROUTE_TIME);
    for Rig { consumer, producer, prefix, .. } in rigs {
        let mut load = [Load::new(consumer, producer, prefix.view(), workload, plan.files)];
        while load[0].counts.answered == 0 {
            if Instant::now() > give_up {
                bail!(
                    "nothing under {prefix} reaches the producer; with --producer, /bench needs a route there"
                );
            }
            Load::drive(&mut load, 1, 1, SLICE)?;
            tokio::time::sleep(SLICE / 10).await;
        }
        loads.extend(load);
    }
    if workload.hits {
        Load::drive(&mut loads, window, load::REPEATED_NAMES, ROUTE_TIME)?;
    }
    loads.iter_mut().for_each(Load::reset);

    let (before, start) = (meter.read()?, Instant::now());
    while let Some(left) = plan.time.checked_sub(start.elapsed()) {
        Load::drive(&mut loads, window, u64::MAX, left.min(SLICE))?;
        tokio::task::yield_now().await;
    }
    let (seconds, answered) = (start.elapsed().as_secs_f64(), Counts::of(&loads).answered);
    let (cpu, threads) = meter.read()?.since(&before);
    Load::drive(&mut loads, window, 0, load::STALL)?;

    let counts = Counts::of(&loads);
    let round_trips = loads.iter().map(|load| &load.round_trips);
    Ok(Figures {
        workload: workload.name,
        window,
        pairs: loads.len(),
        files: plan.files,
        seconds,
        answered,
        per_second: answered as f64 / seconds,
        cpu_seconds: cpu,
        per_cpu_second: cpu.filter(|&cpu| cpu > 0.0).map(|cpu| answered as f64 / cpu),
        threads,
        rtt_us: round_trips.fold(RoundTrips::default(), RoundTrips::merge).percentiles(),
        produced: counts.produced,
        nacked: counts.nacked,
        lost: counts.sent - counts.answered - counts.nacked,
        wrong: counts.wrong,
    })
}
