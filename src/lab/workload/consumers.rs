//! All consumers of a run: they make the plan's requests, check what comes and report it.

use std::sync::Arc;

use super::asking::Outlet;
use super::downloads::Downloads;
use super::packets::Packets;
use crate::Time;
use crate::input::Mistake;
use crate::lab::measure::{Tally, Ticket};
use crate::lab::plan::{Catalog, Plan, Request, Requests};
use crate::wire::{Data, Frame, Headers, Packet, rdr};

/// A content of one packet is asked for as the papers do, with one Interest. Any other is
/// downloaded as `hansel get` does.
pub struct Consumers {
    pub tally: Tally,
    catalog: Arc<Catalog>,
    requests: Requests,
    next: Option<Request>,
    issued: u64,
    /// The number of the first measured request, until the driver has been told of it.
    measure_from: Option<u64>,
    start: Time,
    packets: Packets,
    downloads: Downloads,
}

impl Consumers {
    /// The workload begins at `start`.
    pub fn new(plan: &Plan, start: Time) -> Self {
        let mut requests = plan.demand.stream(plan.seed);
        Self {
            tally: Tally::new(plan, start),
            catalog: plan.catalog.clone(),
            next: requests.next(),
            requests,
            issued: 0,
            measure_from: Some(plan.demand.warmup),
            start,
            packets: Packets::new(plan),
            downloads: Downloads::new(plan),
        }
    }

    /// Requests made so far, those of the warm-up included.
    pub const fn issued(&self) -> u64 {
        self.issued
    }

    /// Whether every request has been answered or given up.
    pub fn is_done(&self) -> bool {
        self.next.is_none() && self.packets.is_idle() && self.downloads.is_idle()
    }

    /// Fails if the requests ran out early, which only a failing disk makes them do.
    pub fn check_all_made(&self, plan: &Plan) -> Result<(), Mistake> {
        let lost = || Mistake::new("workload.trace", "its temporary copy could not be read back");
        (self.issued == plan.demand.total()).then_some(()).ok_or_else(lost)
    }

    /// When to call [`Self::handle_timeout`].
    #[inline]
    pub fn deadline(&self) -> Time {
        let next = self.next.map_or(Time::NEVER, |request| self.start + request.after);
        next.min(self.packets.deadline()).min(self.downloads.deadline())
    }

    /// Sends what is due. Returns true once, just before the first measured request: the
    /// driver then takes its first readings, and calls again.
    #[inline]
    pub fn handle_timeout(&mut self, now: Time, outlet: &mut impl Outlet) -> bool {
        self.packets.handle_timeout(now, &mut self.tally, outlet);
        self.downloads.handle_timeout(now, &mut self.tally, outlet);
        while let Some(request) = self.next.filter(|request| self.start + request.after <= now) {
            if self.measure_from.take_if(|first| *first == self.issued).is_some() {
                self.tally.start_measuring(now);
                return true;
            }
            let Request { consumer, content, .. } = request;
            let ticket = Ticket { number: self.issued, consumer, content, made: now };
            (self.issued, self.next) = (self.issued + 1, self.requests.next());
            if self.catalog.is_segmented(content) {
                self.downloads.start(ticket, &mut self.tally, outlet);
            } else {
                self.packets.start(ticket, outlet);
            }
        }
        false
    }

    /// Handles a frame that has reached a consumer.
    #[inline]
    pub fn receive(&mut self, now: Time, consumer: usize, frame: &[u8], outlet: &mut impl Outlet) {
        let consumer = consumer as u32;
        let Ok(frame) = Frame::parse(frame) else { return self.tally.wrong() };
        match frame.packet() {
            Ok(Packet::Data(data)) => self.on_data(now, consumer, &data, &frame.headers, outlet),
            Ok(Packet::Nack(interest, reason)) => {
                if let Some(content) = self.catalog.content_under(interest.name) {
                    let key = (consumer, content);
                    self.packets.pause(now, key, interest.nonce);
                    self.downloads.on_nack(now, key, (&interest, reason), &mut self.tally, outlet);
                }
            }
            Ok(Packet::Interest(_)) => {}
            Err(_) => self.tally.wrong(),
        }
    }

    #[inline]
    fn on_data(
        &mut self,
        now: Time,
        consumer: u32,
        data: &Data<'_>,
        headers: &Headers<'_>,
        outlet: &mut impl Outlet,
    ) {
        let piece = self.catalog.identify(data.name);
        let piece = piece.filter(|&piece| piece.version > 0 && self.catalog.verify(piece, data));
        let described = || self.catalog.identify(rdr::parse_reply(data)?.0);
        let Some(content) = piece.or_else(described).map(|piece| piece.content) else {
            return self.tally.wrong();
        };
        let (key, tally) = ((consumer, content), &mut self.tally);
        match piece {
            _ if self.catalog.is_segmented(content) => {
                self.downloads.on_data(now, key, (data, headers), piece, tally, outlet);
            }
            Some(piece) => self.packets.on_data(now, key, piece.version, &headers.fields, tally),
            // The reply to a router's check also matches a request by prefix.
            None => self.packets.pause(now, key, None),
        }
    }
}
