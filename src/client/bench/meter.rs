//! The CPU time of the forwarders, together and thread by thread.

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;
use serde::Serialize;

use crate::input::text::printable;

#[derive(Clone, Default)]
pub struct Meter {
    clocks: Vec<ClockId>,
    processes: Vec<i32>,
}

pub struct Reading {
    total: Option<Duration>,
    /// By id, with their names.
    threads: BTreeMap<i32, (String, Duration)>,
}

#[derive(Debug, Serialize)]
pub struct Thread {
    pub id: i32,
    pub name: String,
    pub cpu_seconds: f64,
}

impl Meter {
    pub fn of_processes(processes: Vec<i32>) -> Result<Self> {
        let clock = |&pid| {
            clock_getcpuclockid(Pid::from_raw(pid)).with_context(|| format!("no process {pid}"))
        };
        Ok(Self { clocks: processes.iter().map(clock).collect::<Result<_>>()?, processes })
    }

    pub fn of_clocks(clocks: Vec<ClockId>) -> Self {
        Self { clocks, processes: Vec::new() }
    }

    pub fn read(&self) -> Result<Reading> {
        let times = self.clocks.iter().map(|clock| clock.now().map(Duration::from));
        let total = times.sum::<nix::Result<_>>().context("the forwarder's process has ended")?;
        let folders =
            self.processes.iter().flat_map(|pid| fs::read_dir(format!("/proc/{pid}/task")));
        let threads = folders.flatten().flatten().filter_map(|task| {
            let read = |file| fs::read_to_string(task.path().join(file)).ok();
            let time = Duration::from_nanos(read("schedstat")?.split(' ').next()?.parse().ok()?);
            Some((
                task.file_name().to_str()?.parse().ok()?,
                (printable(read("comm")?.trim()), time),
            ))
        });
        Ok(Reading {
            total: (!self.clocks.is_empty()).then_some(total),
            threads: threads.collect(),
        })
    }
}

impl Reading {
    /// The seconds of all threads, and those that have worked, the busiest first.
    pub fn since(self, before: &Self) -> (Option<f64>, Vec<Thread>) {
        let mut threads = Vec::from_iter(self.threads.into_iter().map(|(id, (name, time))| {
            let earlier = before.threads.get(&id).map_or(Duration::ZERO, |(_, time)| *time);
            Thread { id, name, cpu_seconds: time.saturating_sub(earlier).as_secs_f64() }
        }));
        threads.retain(|thread| thread.cpu_seconds > 0.0);
        threads.sort_by(|a, b| b.cpu_seconds.total_cmp(&a.cpu_seconds));
        (self.total.zip(before.total).map(|(now, then)| (now - then).as_secs_f64()), threads)
    }
}
