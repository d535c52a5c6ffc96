//! All consumers of a run: they ask, ask again, check what comes and report it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use rand::Rng;
use rand_pcg::Pcg64Mcg;
use slab::Slab;
use smallvec::SmallVec;

use crate::Time;
use crate::lab::measure::{Delivery, Tally};
use crate::lab::plan::{Catalog, Chance, Demand, Piece, Plan, Request, Requests};
use crate::wire::{Data, Field, Fields, Frame, Headers, InterestBuilder, Packet, ask, rdr};

/// A Nack comes at once, and its cause needs time to pass.
const PAUSE_AFTER_NACK: Duration = Duration::from_millis(100);

/// A consumer and what it asks for.
type Key = (u32, Piece);

/// One request, for all segments of a content.
struct Download {
    index: u64,
    started: Time,
    /// Unknown until the first Data has come, as are the segments after it.
    version: Option<u32>,
    first_segment: u32,
    rest: std::ops::Range<u32>,
    in_flight: u32,
    failed: bool,
}

/// An Interest in flight. Requests of one consumer share it, as they would a PIT entry.
struct Pending {
    nonce: u32,
    retry_at: Time,
    /// Downloads, each with the time since when it has waited.
    waiting: SmallVec<[(usize, Time); 1]>,
}

/// Methods that send take `send`, which gets a consumer's position in the plan and a frame.
pub struct Consumers {
    pub tally: Tally,
    catalog: Arc<Catalog>,
    demand: Demand,
    requests: Requests,
    next: Option<Request>,
    issued: u64,
    measuring: bool,
    start: Time,
    downloads: Slab<Download>,
    pending: HashMap<Key, Pending, FixedState>,
    /// Timeouts and pauses. Each kind has one length, so its queue stays in order.
    timers: [VecDeque<(Time, Key)>; 2],
    nonces: Pcg64Mcg,
    buffers: [Vec<u8>; 3],
}

impl Consumers {
    /// The workload begins at `start`.
    pub fn new(plan: &Plan, start: Time) -> Self {
        let mut requests = plan.demand.stream(plan.seed);
        Self {
            tally: Tally::new(plan, start),
            catalog: plan.catalog.clone(),
            demand: plan.demand.clone(),
            next: requests.next(),
            requests,
            issued: 0,
            measuring: false,
            start,
            downloads: Slab::new(),
            pending: HashMap::default(),
            timers: Default::default(),
            nonces: Chance::Nonces.rng(plan.seed),
            buffers: Default::default(),
        }
    }

    /// Requests made so far, those of the warm-up included.
    pub const fn issued(&self) -> u64 {
        self.issued
    }

    /// Whether every request has been answered or given up.
    pub fn is_done(&self) -> bool {
        self.next.is_none() && self.downloads.is_empty()
    }

    /// When to call [`Self::handle_timeout`].
    #[inline]
    pub fn deadline(&self) -> Time {
        let next = self.next.map_or(Time::NEVER, |request| self.start + request.after);
        self.timers
            .iter()
            .filter_map(VecDeque::front)
            .fold(next, |soonest, timer| soonest.min(timer.0))
    }

    /// Sends what is due. Returns true once, just before the first measured request: the
    /// driver then takes its first readings, and calls again.
    #[inline]
    pub fn handle_timeout(&mut self, now: Time, send: &mut impl FnMut(usize, &[u8])) -> bool {
        for kind in 0..self.timers.len() {
            while let Some((at, key)) = self.timers[kind].pop_front_if(|(at, _)| *at <= now) {
                self.retry(now, at, key, send);
            }
        }
        while let Some(request) = self.next.filter(|request| self.start + request.after <= now) {
            if self.issued == self.demand.warmup && !std::mem::replace(&mut self.measuring, true) {
                self.tally.start_measuring(now);
                return true;
            }
            let download = self.downloads.insert(Download {
                index: self.issued,
                started: now,
                version: None,
                first_segment: 0,
                rest: 0..0,
                in_flight: 0,
                failed: false,
            });
            (self.issued, self.next) = (self.issued + 1, self.requests.next());
            let first = Piece {
                version: u32::from(!self.catalog.by_prefix),
                ..Piece::latest(request.content)
            };
            self.want(now, download, (request.consumer, first), send);
        }
        false
    }

    /// Handles a frame that has reached a consumer.
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        consumer: usize,
        frame: &[u8],
        send: &mut impl FnMut(usize, &[u8]),
    ) {
        let consumer = consumer as u32;
        let Ok(frame) = Frame::parse(frame) else { return self.tally.wrong() };
        match frame.packet() {
            Ok(Packet::Data(data)) => {
                self.on_data(now, consumer, &data, &frame.headers.fields, send)
            }
            Ok(Packet::Nack(interest, _)) => {
                if let Some(piece) = self.catalog.identify(interest.name) {
                    self.pause(now, (consumer, piece), interest.nonce);
                }
            }
            Ok(Packet::Interest(_)) => {}
            Err(_) => self.tally.wrong(),
        }
        // The timers of what was answered would only wake the driver for nothing.
        for timers in &mut self.timers {
            let is_void = |(_, key): &mut (Time, Key)| !self.pending.contains_key(key);
            while timers.pop_front_if(is_void).is_some() {}
        }
    }

    #[inline]
    fn on_data(
        &mut self,
        now: Time,
        consumer: u32,
        data: &Data<'_>,
        fields: &Fields,
        send: &mut impl FnMut(usize, &[u8]),
    ) {
        let piece = self.catalog.identify(data.name);
        let Some(piece) =
            piece.filter(|&piece| piece.version > 0 && self.catalog.verify(piece, data))
        else {
            // The reply to a router's check also matches a request by prefix.
            return match rdr::parse_reply(data)
                .and_then(|(prefix, _)| self.catalog.identify(prefix))
            {
                Some(asked) => self.pause(now, (consumer, asked), None),
                None => self.tally.wrong(),
            };
        };
        let by_prefix = self.catalog.by_prefix.then(|| Piece::latest(piece.content));
        for asked in [Some(piece), by_prefix].into_iter().flatten() {
            let Some(pending) = self.pending.remove(&(consumer, asked)) else { continue };
            for (id, since) in pending.waiting {
                let download = &mut self.downloads[id];
                self.tally.delivered(&Delivery {
                    request: download.index,
                    consumer: consumer as usize,
                    content: piece.content,
                    at: now,
                    rtt: now - since,
                    fields,
                });
                if download.version.is_none() {
                    (download.version, download.first_segment) =
                        (Some(piece.version), piece.segment);
                    download.rest = 0..self.catalog.last_segment(piece.content) + 1;
                }
                self.advance(now, id, consumer, piece.content, send);
            }
        }
    }

    /// Follows the end of one of a download's Interests: asks for more, or reports it.
    #[inline]
    fn advance(
        &mut self,
        now: Time,
        id: usize,
        consumer: u32,
        content: u32,
        send: &mut impl FnMut(usize, &[u8]),
    ) {
        self.downloads[id].in_flight -= 1;
        while let download = &mut self.downloads[id]
            && download.in_flight < self.demand.window
            && let Some(version) = download.version.filter(|_| !download.failed)
            && let Some(segment) = download.rest.find(|&segment| segment != download.first_segment)
        {
            self.want(now, id, (consumer, Piece { content, version, segment }), send);
        }
        if self.downloads[id].in_flight == 0 {
            let Download { index, started, version, failed, .. } = self.downloads.remove(id);
            match version.filter(|_| !failed) {
                Some(version) => {
                    let stale = version < self.catalog.version(content, started);
                    self.tally.completed(index, now - started, self.catalog.size(content), stale);
                }
                None => self.tally.unanswered(index),
            }
        }
    }

    #[inline]
    fn want(&mut self, now: Time, download: usize, key: Key, send: &mut impl FnMut(usize, &[u8])) {
        self.downloads[download].in_flight += 1;
        let new = || Pending { nonce: 0, retry_at: now, waiting: SmallVec::new() };
        let waiting = &mut self.pending.entry(key).or_insert_with(new).waiting;
        waiting.push((download, now));
        if waiting.len() == 1 {
            self.express(now, key, send);
        }
    }

    #[inline]
    fn express(&mut self, now: Time, key: Key, send: &mut impl FnMut(usize, &[u8])) {
        let Some(pending) = self.pending.get_mut(&key) else { return };
        (pending.nonce, pending.retry_at) = (self.nonces.random(), now + self.demand.timeout);
        self.timers[0].push_back((pending.retry_at, key));
        let [name, interest, frame] = &mut self.buffers;
        let by_prefix = key.1.version == 0;
        interest.clear();
        InterestBuilder::new(self.catalog.name(key.1, name))
            .can_be_prefix(by_prefix)
            .must_be_fresh(by_prefix)
            .nonce(pending.nonce)
            .lifetime(self.demand.timeout)
            .encode_into(interest);
        frame.clear();
        let fields = Fields::NONE.with(Field::ASK, ask::SOURCE);
        Headers { fields, ..Headers::default() }.encode(interest, frame);
        send(key.0 as usize, frame);
    }

    fn pause(&mut self, now: Time, key: Key, nonce: Option<u32>) {
        let is_latest = |pending: &&mut Pending| nonce.is_none_or(|nonce| nonce == pending.nonce);
        if let Some(pending) = self.pending.get_mut(&key).filter(is_latest) {
            pending.retry_at = now + PAUSE_AFTER_NACK;
            self.timers[1].push_back((pending.retry_at, key));
        }
    }

    fn retry(&mut self, now: Time, due: Time, key: Key, send: &mut impl FnMut(usize, &[u8])) {
        let Some(pending) = self.pending.get_mut(&key).filter(|pending| pending.retry_at == due)
        else {
            return;
        };
        let given_up =
            pending.waiting.partition_point(|&(_, since)| now - since >= self.demand.patience);
        let given_up: Vec<_> = pending.waiting.drain(..given_up).collect();
        match pending.waiting.last() {
            Some(&(download, _)) => {
                self.tally.retransmitted(self.downloads[download].index);
                self.express(now, key, send);
            }
            None => _ = self.pending.remove(&key),
        }
        for (download, _) in given_up {
            self.downloads[download].failed = true;
            self.advance(now, download, key.0, key.1.content, send);
        }
    }
}
