//! All consumers of a run: they make the plan's requests on time, and keep the tally.

use super::askers::Askers;
use super::asking::{Manner, Outlet};
use crate::Time;
use crate::lab::measure::{Tally, Ticket};
use crate::lab::plan::{Plan, Request, Requests};

pub struct Consumers {
    pub tally: Tally,
    requests: Requests,
    next: Option<Request>,
    issued: u64,
    /// The number of the first measured request, until the driver has been told of it.
    measure_from: Option<u64>,
    start: Time,
    askers: Askers,
}

impl Consumers {
    /// The workload begins at `start`.
    pub fn new(plan: &Plan, start: Time) -> Self {
        let mut requests = plan.demand.stream(plan.seed);
        Self {
            tally: Tally::new(plan, start),
            next: requests.next(),
            requests,
            issued: 0,
            measure_from: Some(plan.demand.warmup),
            start,
            askers: Askers::new(plan.catalog.clone(), Manner::of(plan)),
        }
    }

    /// Requests made so far, those of the warm-up included.
    pub const fn issued(&self) -> u64 {
        self.issued
    }

    /// Whether every request has been answered or given up.
    pub fn is_done(&self) -> bool {
        self.next.is_none() && self.askers.is_idle()
    }

    /// When to call [`Self::handle_timeout`].
    #[inline]
    pub fn deadline(&self) -> Time {
        let next = self.next.map_or(Time::NEVER, |request| self.start + request.after);
        next.min(self.askers.deadline())
    }

    /// Sends what is due. Returns true once, just before the first measured request: the
    /// driver then takes its first readings, and calls again.
    #[inline]
    pub fn handle_timeout(&mut self, now: Time, outlet: &mut impl Outlet) -> bool {
        self.askers.handle_timeout(now, &mut self.tally, outlet);
        while let Some(request) = self.next.filter(|request| self.start + request.after <= now) {
            if self.measure_from.take_if(|first| *first == self.issued).is_some() {
                self.tally.start_measuring(now);
                return true;
            }
            let Request { consumer, content, .. } = request;
            let ticket = Ticket { number: self.issued, consumer, content, made: now };
            (self.issued, self.next) = (self.issued + 1, self.requests.next());
            self.askers.start(ticket, &mut self.tally, outlet);
        }
        false
    }

    /// Handles a frame that has reached a consumer.
    #[inline]
    pub fn receive(&mut self, now: Time, consumer: usize, frame: &[u8], outlet: &mut impl Outlet) {
        self.askers.receive(now, consumer, frame, &mut self.tally, outlet);
    }
}
