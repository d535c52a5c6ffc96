//! Who asks for what, and when.

use std::sync::Arc;
use std::time::Duration;

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::popularity::{Drawing, Popularity};
use super::select::Selector;
use super::surges::{self, Frame, Surge};
use super::{Chance, regions};
use crate::input::Mistake;
use crate::lab::remarks::{Remarks, listed};
use crate::lab::settings::{Amount, Workload};
use crate::lab::trace::{Choices, MAX_REQUESTS, MAX_SECONDS, Rows, Trace};

const MAX_SEATS: usize = 10_000_000;

#[derive(Clone, Debug)]
pub struct Demand {
    /// Requests before measuring, and requests that are measured.
    pub warmup: u64,
    pub requests: u64,
    /// The contents that can be asked for, and those of them that are on offer at the start.
    pub contents: u32,
    pub standing: u32,
    /// The most Interests that one download has in flight.
    pub window: usize,
    pub timeout: Duration,
    pub patience: Duration,
    pace: Pace,
    consumers: usize,
    source: Source,
    surges: Vec<Surge>,
}

#[derive(Clone, Debug)]
enum Source {
    Zipf(Popularity),
    /// With the consumer that stands for each client of the trace.
    Trace(Arc<Trace>, Arc<[u32]>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    /// From the start of the workload.
    pub after: Duration,
    pub consumer: u32,
    pub content: u32,
}

/// What gives the requests their times.
#[derive(Clone, Debug)]
enum Pace {
    /// Requests per second, of all consumers together.
    Poisson(f64),
    Traced(Arc<Trace>),
}

impl Pace {
    /// The requests in a stretch that begins with the one at `from`.
    fn count(&self, amount: Amount, from: u64) -> u64 {
        match (amount, self) {
            (Amount::Requests(requests), _) => requests,
            (Amount::Time(span), Self::Traced(trace)) => trace.requests_within(from, span),
            (Amount::Time(span), Self::Poisson(rate)) => (span.as_secs_f64() * rate).round() as u64,
        }
    }

    /// The requests of the warm-up, and those that are measured.
    fn extent(&self, workload: &Workload, trace: Option<&Trace>) -> Result<(u64, u64), Mistake> {
        let (usual_warmup, usual) =
            if trace.is_some() { (0, MAX_REQUESTS) } else { (60_000, 120_000) };
        let warmup = workload.warmup.map_or(usual_warmup, |amount| self.count(amount, 0));
        let mut requests = workload.requests.map_or(usual, |amount| self.count(amount, warmup));
        if warmup > MAX_REQUESTS {
            return Err(Mistake::new(
                "workload.warmup",
                format!("is over the limit of {MAX_REQUESTS} requests"),
            ));
        }
        if !(1..=MAX_REQUESTS).contains(&requests) {
            return Err(Mistake::new(
                "workload.requests",
                format!("must come to between 1 and {MAX_REQUESTS} requests"),
            ));
        }
        if let Some(length) = trace.map(|trace| trace.requests) {
            if warmup >= length {
                let message = format!("leaves nothing to measure: the trace has {length} requests");
                return Err(Mistake::new("workload.warmup", message));
            }
            requests = requests.min(length - warmup);
        }
        if matches!(self, Self::Poisson(rate) if (warmup + requests) as f64 / rate > MAX_SECONDS) {
            return Err(Mistake::new(
                "workload.rate",
                "is so low that the requests would take over a year",
            ));
        }
        Ok((warmup, requests))
    }
}

impl Demand {
    /// Fails if the requests ran out early, which only a failing disk makes them do.
    pub fn check_all_made(&self, made: u64) -> Result<(), Mistake> {
        let lost = || Mistake::new("workload.trace", "its temporary copy could not be read back");
        (made == self.total()).then_some(()).ok_or_else(lost)
    }

    /// `consumers` has each consumer's router.
    pub(super) fn new(
        workload: &Workload,
        trace: Option<Arc<Trace>>,
        consumers: &[usize],
        selector: &Selector<'_>,
        seed: u64,
        remarks: &mut Remarks,
    ) -> Result<Self, Mistake> {
        if !(0.0..=10.0).contains(&workload.zipf) {
            return Err(Mistake::new("workload.zipf", "must lie between 0 and 10"));
        }
        if !(workload.rate > 0.0 && workload.rate <= 1e6) {
            return Err(Mistake::new("workload.rate", "must be above 0 and at most 1000000"));
        }
        let timed = trace.clone().filter(|trace| trace.is_timed());
        let pace =
            timed.map_or(Pace::Poisson(workload.rate * consumers.len() as f64), Pace::Traced);
        let (warmup, requests) = pace.extent(workload, trace.as_deref())?;
        let in_requests = &|amount| pace.count(amount, warmup);
        let frame = Frame { measured: warmup..warmup + requests, in_requests, consumers, selector };
        let rng = &mut Chance::Crowds.rng(seed);
        let (standing, mut contents, source) = match trace {
            Some(trace) => (
                trace.contents(),
                trace.contents() as u64,
                replayed(workload, trace, &frame, remarks)?,
            ),
            None => {
                if workload.columns != Choices::default() {
                    remarks.warn("workload.columns is ignored without workload.trace".into());
                }
                let law = popularity(workload, &frame, rng)?;
                (law.seats, law.contents(frame.measured.end), Source::Zipf(law))
            }
        };
        let surges = surges::plan(workload, &frame, &mut contents, &mut remarks.warnings, rng)?;
        if !surges.is_empty() && matches!(pace, Pace::Traced(_)) {
            remarks.note("the times of flash crowds and scans become requests at the trace's pace after the warm-up".into());
        }
        Ok(Self {
            warmup,
            requests,
            contents: contents as u32,
            standing: standing as u32,
            window: workload.window.0,
            timeout: workload.timeout,
            patience: workload.patience,
            pace,
            consumers: consumers.len(),
            source,
            surges,
        })
    }

    pub const fn total(&self) -> u64 {
        self.warmup + self.requests
    }

    pub(super) const fn trace(&self) -> Option<&Arc<Trace>> {
        match &self.source {
            Source::Zipf(_) => None,
            Source::Trace(trace, _) => Some(trace),
        }
    }

    pub fn stream(&self, seed: u64) -> Requests {
        let supply = match &self.source {
            Source::Zipf(law) => Supply::Drawn(Box::new(law.start(seed))),
            Source::Trace(trace, consumers) => Supply::Replayed(trace.rows(), consumers.clone()),
        };
        let (rng, surging) = (Chance::Requests.rng(seed), Chance::Surges.rng(seed));
        Requests { demand: self.clone(), made: 0, seconds: 0.0, supply, rng, surging }
    }
}

fn popularity(
    workload: &Workload,
    frame: &Frame<'_>,
    rng: &mut impl Rng,
) -> Result<Popularity, Mistake> {
    if workload.contents.0 > MAX_SEATS {
        return Err(Mistake::new("workload.contents", format!("is over the limit of {MAX_SEATS}")));
    }
    let assign = |regions| regions::assign(regions, frame.consumers, frame.selector, rng);
    let law = Popularity {
        seats: workload.contents.0,
        exponent: workload.zipf,
        shift_every: (frame.in_requests)(workload.shift_every),
        shift_share: workload.shift_share.0,
        // The bound keeps an age and a request's number from overflowing.
        lifetime: workload.lifetime.map_or(0, frame.in_requests).min(u64::MAX / 2),
        lifetime_share: workload.lifetime_share.0,
        regions: workload.regions.as_ref().map(assign).transpose()?.unwrap_or_default(),
        region_share: workload.region_share.0,
    };
    let is_fleeting = law.lifetime == 0
        && matches!(workload.lifetime, Some(Amount::Time(span)) if !span.is_zero());
    if is_fleeting || law.contents(frame.measured.end) > u32::MAX.into() {
        let message = format!("is so short that there would be over {} contents", u32::MAX);
        return Err(Mistake::new("workload.lifetime", message));
    }
    Ok(law)
}

fn replayed(
    workload: &Workload,
    trace: Arc<Trace>,
    frame: &Frame<'_>,
    remarks: &mut Remarks,
) -> Result<Source, Mistake> {
    remarks.extend(&trace.remarks);
    for (key, is_set) in [
        ("shift_every", !matches!(workload.shift_every, Amount::Requests(0))),
        ("lifetime", !matches!(workload.lifetime, None | Some(Amount::Requests(0)))),
        ("regions", workload.regions.is_some()),
    ] {
        if is_set {
            remarks
                .warn(format!("workload.{key} is ignored, since the trace says what is asked for"));
        }
    }
    let usual = Workload::default();
    let overruled = [
        ("contents", workload.contents.0 != usual.contents.0),
        ("zipf", workload.zipf != usual.zipf),
        ("rate", workload.rate != usual.rate && trace.is_timed()),
    ];
    let overruled = overruled.iter().filter(|(_, is_set)| *is_set);
    let overruled = listed(overruled.map(|(key, _)| format!("workload.{key}")));
    if !overruled.is_empty() {
        remarks.note(format!("the trace takes the place of {overruled}"));
    }
    if frame.measured.end < trace.requests {
        let (used, all) = (frame.measured.end, trace.requests);
        remarks
            .note(format!("workload.requests ends the trace after {used} of its {all} requests"));
    }
    let nodes = &frame.selector.graph.nodes;
    let routers: Vec<_> = frame.consumers.iter().map(|&router| &*nodes[router].name).collect();
    let consumers = trace.consumers(&routers, nodes.iter().map(|node| &*node.name), remarks);
    Ok(Source::Trace(trace, consumers.map_err(|why| Mistake::new("workload.trace", why))?.into()))
}

/// All consumers' requests in order. Their Poisson processes add up to one.
pub struct Requests {
    demand: Demand,
    made: u64,
    seconds: f64,
    supply: Supply,
    rng: Pcg64Mcg,
    /// Apart, so that a surge leaves all other requests as they were.
    surging: Pcg64Mcg,
}

enum Supply {
    Drawn(Box<Drawing>),
    Replayed(Rows, Arc<[u32]>),
}

impl Iterator for Requests {
    type Item = Request;

    #[inline]
    fn next(&mut self) -> Option<Request> {
        let number = self.made;
        if number == self.demand.total() {
            return None;
        }
        self.made += 1;
        let gap = -(1.0 - self.rng.random::<f64>()).ln();
        let mut consumer = self.rng.random_range(0..self.demand.consumers as u32);
        let (content, mut micros) = match &mut self.supply {
            Supply::Drawn(drawing) => (drawing.content(number, consumer, self.rng.random()), 0),
            Supply::Replayed(rows, consumers) => {
                let row = rows.next()?;
                consumer = consumers.get(row.client as usize).copied().unwrap_or(consumer);
                (row.content, row.micros)
            }
        };
        if let Pace::Poisson(rate) = self.demand.pace {
            self.seconds += gap / rate;
            micros = (self.seconds * 1e6) as u64;
        }
        let mut surges = self.demand.surges.iter_mut();
        let taken = surges.find_map(|surge| surge.take(number, consumer, &mut self.surging));
        Some(Request {
            after: Duration::from_micros(micros),
            consumer,
            content: taken.unwrap_or(content),
        })
    }
}
