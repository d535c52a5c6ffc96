//! Who asks for what, and when.

use std::sync::Arc;
use std::time::Duration;

use rand::Rng;
use rand::seq::SliceRandom;
use rand::seq::index::sample;
use rand_pcg::Pcg64Mcg;

use super::{Chance, Trace};
use crate::input::Mistake;
use crate::lab::settings::{Amount, MAX_SECONDS, Workload};

const MAX_REQUESTS: u64 = 1_000_000_000;

#[derive(Clone, Debug)]
pub struct Demand {
    /// Requests before measuring, and requests that are measured.
    pub warmup: u64,
    pub requests: u64,
    /// The most Interests that one download has in flight.
    pub window: usize,
    pub timeout: Duration,
    pub patience: Duration,
    /// Requests per second, of all consumers together.
    rate: f64,
    consumers: usize,
    source: Source,
}

#[derive(Clone, Debug)]
enum Source {
    Zipf {
        contents: usize,
        exponent: f64,
        shift_every: u64,
        shift_share: f64,
    },
    /// With the consumer that stands for each client of the trace.
    Trace(Arc<Trace>, Vec<u32>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request {
    /// From the start of the workload.
    pub after: Duration,
    pub consumer: u32,
    pub content: u32,
}

impl Demand {
    /// `routers` has the name of each consumer's router.
    pub(super) fn new(
        workload: &Workload,
        routers: &[&str],
        trace: Option<Arc<Trace>>,
    ) -> Result<Self, Mistake> {
        if !(0.0..=10.0).contains(&workload.zipf) {
            return Err(Mistake::new("workload.zipf", "must lie between 0 and 10"));
        }
        if !(workload.rate > 0.0 && workload.rate <= 1e6) {
            return Err(Mistake::new("workload.rate", "must be above 0 and at most 1000000"));
        }
        let rate = workload.rate * routers.len() as f64;
        let timed = trace.as_ref().filter(|trace| trace.timed);
        let count = |amount, from: u64| match (amount, timed) {
            (Amount::Requests(requests), _) => requests,
            (Amount::Time(span), Some(trace)) => trace.requests_within(from as usize, span) as u64,
            (Amount::Time(span), None) => (span.as_secs_f64() * rate).round() as u64,
        };
        let (usual_warmup, usual) =
            if trace.is_some() { (0, MAX_REQUESTS) } else { (60_000, 120_000) };
        let warmup = workload.warmup.map_or(usual_warmup, |amount| count(amount, 0));
        let mut requests = workload.requests.map_or(usual, |amount| count(amount, warmup));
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
        if let Some(length) = trace.as_ref().map(|trace| trace.rows.len() as u64) {
            if warmup >= length {
                let message = format!("leaves nothing to measure: the trace has {length} requests");
                return Err(Mistake::new("workload.warmup", message));
            }
            requests = requests.min(length - warmup);
        }
        if timed.is_none() && (warmup + requests) as f64 / rate > MAX_SECONDS {
            return Err(Mistake::new(
                "workload.rate",
                "is so low that the requests would take over a year",
            ));
        }
        let shift_every = count(workload.shift_every, 0);
        let source = match trace {
            Some(trace) => {
                let consumers =
                    trace.consumers(routers).map_err(|why| Mistake::new("workload.trace", why))?;
                Source::Trace(trace, consumers)
            }
            None => Source::Zipf {
                contents: workload.contents.0,
                exponent: workload.zipf,
                shift_every,
                shift_share: workload.shift_share.0,
            },
        };
        let Workload { window, timeout, patience, .. } = *workload;
        let (window, consumers) = (window.0, routers.len());
        Ok(Self { warmup, requests, window, timeout, patience, rate, consumers, source })
    }

    pub const fn total(&self) -> u64 {
        self.warmup + self.requests
    }

    pub fn stream(&self, seed: u64) -> Requests {
        let (mut weights, mut ranked) = (Vec::new(), Vec::new());
        if let Source::Zipf { contents, exponent, .. } = self.source {
            let mut sum = 0.0;
            weights.extend((1..=contents).map(|rank| {
                sum += (rank as f64).powf(-exponent);
                sum
            }));
            ranked.extend(0..contents as u32);
        }
        let (rng, shifts) = (Chance::Requests.rng(seed), Chance::Shifts.rng(seed));
        Requests { demand: self.clone(), made: 0, seconds: 0.0, weights, ranked, rng, shifts }
    }
}

/// All consumers' requests in order. Their Poisson processes add up to one.
pub struct Requests {
    demand: Demand,
    made: u64,
    seconds: f64,
    /// The sum of the weights up to each rank.
    weights: Vec<f64>,
    /// The content at each rank.
    ranked: Vec<u32>,
    rng: Pcg64Mcg,
    shifts: Pcg64Mcg,
}

impl Requests {
    /// Some contents exchange their ranks at random.
    fn shift(&mut self, share: f64) {
        let moving = (self.ranked.len() as f64 * share).round() as usize;
        let ranks = sample(&mut self.shifts, self.ranked.len(), moving).into_vec();
        let mut contents: Vec<_> = ranks.iter().map(|&rank| self.ranked[rank]).collect();
        contents.shuffle(&mut self.shifts);
        ranks.into_iter().zip(contents).for_each(|(rank, content)| self.ranked[rank] = content);
    }
}

impl Iterator for Requests {
    type Item = Request;

    #[inline]
    fn next(&mut self) -> Option<Request> {
        let index = self.made;
        if index == self.demand.total() {
            return None;
        }
        self.made += 1;
        self.seconds -= (1.0 - self.rng.random::<f64>()).ln() / self.demand.rate;
        let mut request = Request {
            after: Duration::from_micros((self.seconds * 1e6) as u64),
            consumer: self.rng.random_range(0..self.demand.consumers as u32),
            content: 0,
        };
        match self.demand.source {
            Source::Zipf { shift_every, shift_share, .. } => {
                if index > 0 && index.is_multiple_of(shift_every) {
                    self.shift(shift_share);
                }
                let (total, rest) = self.weights.split_last()?;
                let drawn = self.rng.random::<f64>() * total;
                request.content = self.ranked[rest.partition_point(|&sum| sum <= drawn)];
            }
            Source::Trace(ref trace, ref consumers) => {
                let row = trace.rows.get(index as usize)?;
                request.content = row.content;
                request.consumer =
                    consumers.get(row.client as usize).map_or(request.consumer, |&c| c);
                if trace.timed {
                    request.after = Duration::from_micros(row.micros);
                }
            }
        }
        Some(request)
    }
}
