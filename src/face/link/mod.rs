//! The link protocol, NDNLPv2, for one face: packets go in and frames come out, and the other
//! way round. It knows no socket and no clock, and nothing of what the packets mean.

mod queue;
mod reassembly;
mod receipts;
mod repeats;
mod send;
mod terms;

use std::time::Duration;

use super::marking::Marking;
use crate::drops::Drops;
use crate::wire::{Frame, Headers};
use crate::{DropReason, Time};
pub(crate) use queue::Pool;
pub use queue::Queue;
use queue::SendQueue;
use reassembly::{Joined, PATIENCE, Reassembly};
use receipts::Receipts;
use repeats::Repeats;
pub(crate) use terms::{Learnt, Offer, SMALLEST_MTU, Terms, Wish};

/// Beyond a full queue, for control messages and Acks: congestion must not end a peering.
const CONTROL_SLACK: usize = 64 << 10;
/// The most that a reliable link waits for a fragment to be repeated.
const LONGEST_PATIENCE: Duration = Duration::from_secs(4);

/// What a frame counts as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Interest,
    Data,
    Nack,
    Control,
    /// A control message that tests the path, and so goes as it is: whole, and only once.
    Probe,
}

impl Kind {
    #[inline]
    pub fn is_control(self) -> bool {
        matches!(self, Self::Control | Self::Probe)
    }
}

/// What came of a frame.
#[derive(Debug)]
pub(crate) enum Received {
    /// It was idle, or not the last fragment of its packet.
    Nothing,
    /// It holds a whole packet.
    Packet,
    /// It was the last fragment of this one.
    Joined(Joined),
}

#[derive(Debug, Default)]
pub(crate) struct Link {
    pub marking: Marking,
    /// The driver holds back its Interests while much is owed to it, so its Data needs no limit.
    pub is_paced: bool,
    /// When the latest frame came.
    pub heard: Option<Time>,
    /// On a group's link, the member that it came from.
    pub sender: u64,
    /// Frames that were sent again, and frames that were never acknowledged.
    pub repeated: u64,
    pub abandoned: u64,
    terms: Terms,
    /// These follow from the terms, and every packet needs them.
    send_limit: usize,
    is_reliable: bool,
    invites_fragments: bool,
    is_plain: bool,
    queue: SendQueue,
    next_sequence: u64,
    reassembly: Reassembly,
    /// Made when a reliable link is first used, and dropped soon after it stops being one.
    reliability: Option<Box<Reliability>>,
}

#[derive(Debug)]
struct Reliability {
    repeats: Repeats,
    receipts: Receipts,
    /// Scratch space for encoded Acks.
    acks: Vec<u8>,
}

impl Link {
    pub fn new(terms: Terms) -> Self {
        let mut link = Self::default();
        link.amend(|own| *own = terms);
        link
    }

    #[inline]
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// Changes the terms, from the next packet on.
    pub fn amend(&mut self, change: impl FnOnce(&mut Terms)) {
        change(&mut self.terms);
        self.send_limit = self.terms.send_limit();
        self.is_reliable = self.terms.is_reliable();
        self.invites_fragments = self.terms.invites_fragments();
        self.is_plain = !self.is_reliable && !self.invites_fragments;
    }

    #[inline]
    pub fn queued(&self) -> usize {
        self.queue.bytes().len()
    }

    /// All bytes that have ever been queued, Acks and repeats among them.
    #[inline]
    pub fn bytes_sent(&self) -> u64 {
        self.queue.entered()
    }

    #[inline]
    pub fn queue<'a>(&'a mut self, pool: &'a mut Pool) -> Queue<'a> {
        Queue { frames: &mut self.queue, pool }
    }

    /// Forgets all frames, and returns their memory to the pool.
    pub fn clear(&mut self, pool: &mut Pool) {
        self.queue(pool).consume(usize::MAX);
        pool.partial -= std::mem::take(&mut self.reassembly).len();
        self.end_reliability(pool);
    }

    /// When [`Self::handle_timeout`] is next due. Only sending and receiving bring it forward.
    #[inline]
    pub fn deadline(&self) -> Time {
        let own = |own: &Reliability| own.repeats.deadline().min(own.receipts.deadline());
        self.reassembly.deadline().min(self.reliability.as_deref().map_or(Time::NEVER, own))
    }

    /// Leaves the deadline in the future.
    pub fn handle_timeout(&mut self, now: Time, pool: &mut Pool, drops: &mut Drops) {
        let before = self.reassembly.len();
        self.reassembly.expire(now);
        if let expired @ 1.. = before - self.reassembly.len() {
            pool.partial -= expired;
            drops.add(DropReason::Incomplete, expired);
        }
        if self.acknowledges() { self.repair(now, pool) } else { self.end_reliability(pool) }
    }

    #[inline]
    fn has_room(&self, pool: &Pool, kind: Kind, size: usize) -> bool {
        let queued = self.queued();
        // Faces whose reader has stalled give way first when all queues together run short.
        let total_limit = pool.total_limit >> u8::from(self.marking.is_standing());
        let slack = if kind.is_control() { CONTROL_SLACK } else { 0 };
        let fits = queued + size <= pool.link_limit.saturating_add(slack)
            || (self.is_paced && kind == Kind::Data);
        queued == 0 || (fits && pool.queued <= total_limit)
    }
}

/// Receiving.
impl Link {
    /// Parses `wire` into `frame`, which must be a default one, and does what its headers ask
    /// of the link.
    #[inline]
    pub fn receive<'a>(
        &mut self,
        now: Time,
        wire: &'a [u8],
        frame: &mut Frame<'a>,
        pool: &mut Pool,
        drops: &mut Drops,
    ) -> Result<Received, DropReason> {
        self.heard = Some(now);
        if wire.len() > self.terms.receive_limit() {
            return Err(DropReason::Oversize);
        }
        frame.read(wire).map_err(|_| DropReason::Malformed)?;
        if frame.headers.is_numbered() || self.terms.wants_acks {
            return self.receive_numbered(now, wire, frame, pool, drops);
        }
        Ok(if frame.payload.is_empty() { Received::Nothing } else { Received::Packet })
    }

    #[inline(never)]
    fn receive_numbered(
        &mut self,
        now: Time,
        wire: &[u8],
        frame: &mut Frame<'_>,
        pool: &mut Pool,
        drops: &mut Drops,
    ) -> Result<Received, DropReason> {
        let (has_sequence, wants_ack) =
            (frame.headers.sequence.is_some(), frame.headers.tx_sequence.is_some());
        let shown = (self.terms.has_numbered || has_sequence, wants_ack);
        if !frame.payload.is_empty() && shown != (self.terms.has_numbered, self.terms.wants_acks) {
            self.amend(|terms| (terms.has_numbered, terms.wants_acks) = shown);
        }
        let is_tracked = (wants_ack || !frame.headers.acks.is_empty()) && self.acknowledges();
        if is_tracked && !self.acknowledge(now, frame, pool, drops) {
            return Err(DropReason::DuplicateFrame);
        }
        if frame.payload.is_empty() {
            return Ok(Received::Nothing);
        }
        if !frame.is_fragment() {
            frame.headers.congestion_mark = frame.headers.congestion_mark.max(self.take_mark());
            return Ok(Received::Packet);
        }
        if !self.terms.is_datagram {
            return Err(DropReason::Malformed);
        }
        // The sender's timeout is about the same as this end's, and it has several tries.
        let repeating = self.reliability.as_ref().filter(|_| wants_ack);
        let repeating = repeating.map(|own| 4 * own.repeats.timeout());
        let patience = repeating.unwrap_or_default().clamp(PATIENCE, LONGEST_PATIENCE);
        pool.partial -= self.reassembly.len();
        let joined = self.reassembly.add(self.sender, wire, frame, now + patience);
        pool.partial += self.reassembly.len();
        let Some(mut whole) = joined? else { return Ok(Received::Nothing) };
        whole.mark = self.take_mark();
        Ok(Received::Joined(whole))
    }

    fn take_mark(&mut self) -> u64 {
        let is_owed = self.reliability.as_mut().is_some_and(|own| own.receipts.take_mark());
        u64::from(is_owed && self.marking.enabled)
    }

    pub fn partial_packets(&self) -> usize {
        self.reassembly.len()
    }

    pub fn give_up_partial_packet(&mut self, pool: &mut Pool) {
        pool.partial -= usize::from(self.reassembly.give_up_one(self.sender));
    }
}

/// Reliability.
impl Link {
    /// Peers do not change their terms at the same moment, so one that asks for Acks gets them.
    fn acknowledges(&self) -> bool {
        self.is_reliable || self.terms.session.is_some()
    }

    fn begin_reliability(&mut self, now: Time) {
        if self.reliability.is_none() {
            // The other end may still know the numbers that this one used before it started anew.
            let origin = (now.as_micros() % (1 << 42)) << 20;
            self.next_sequence = self.next_sequence.max(origin);
            let (repeats, receipts) = (Repeats::new(origin), Receipts::default());
            self.reliability = Some(Box::new(Reliability { repeats, receipts, acks: Vec::new() }));
        }
    }

    fn end_reliability(&mut self, pool: &mut Pool) {
        pool.kept -= self.reliability.take().map_or(0, |own| own.repeats.size());
    }

    /// Reads a frame's Acks and owes it one. Returns whether it comes for the first time.
    fn acknowledge(
        &mut self,
        now: Time,
        frame: &Frame<'_>,
        pool: &mut Pool,
        drops: &mut Drops,
    ) -> bool {
        self.begin_reliability(now);
        let Some(own) = self.reliability.as_deref_mut() else { return true };
        pool.kept -= own.repeats.size();
        // One frame counts once, however many wrong Acks it has.
        let results = frame.headers.acks().map(|ack| own.repeats.on_ack(now, ack));
        if let Err(reason) = results.fold(Ok(()), Result::and) {
            drops.count(reason);
        }
        pool.kept += own.repeats.size();
        let mut is_new = true;
        if let Some(tx_sequence) = frame.headers.tx_sequence.filter(|_| !frame.payload.is_empty()) {
            // A duplicate too: it came because the first Ack was lost.
            own.receipts.owe(now, tx_sequence);
            is_new = frame.headers.sequence.is_none_or(|number| own.receipts.is_new(now, number));
        }
        self.repair(now, pool);
        is_new
    }

    /// Sends the repeats and the Acks that are due.
    fn repair(&mut self, now: Time, pool: &mut Pool) {
        if let Some(own) = self.reliability.as_mut().filter(|own| own.repeats.deadline() <= now) {
            pool.kept -= own.repeats.size();
            let (lost, abandoned) = own.repeats.take_lost(now, self.queue.departed());
            pool.kept += own.repeats.size();
            self.abandoned += abandoned;
            for kept in lost {
                match Frame::parse(&kept.frame) {
                    Ok(frame) if self.has_room(pool, Kind::Data, kept.frame.len()) => {
                        let headers = Headers { acks: &[], ..frame.headers };
                        self.emit(now, &headers, frame.payload, kept.history, pool);
                        self.repeated += 1;
                    }
                    _ => self.abandoned += 1,
                }
            }
        }
        let has_room = self.has_room(pool, Kind::Control, 0);
        while let Some(own) = self.reliability.as_mut().filter(|own| own.receipts.deadline() <= now)
        {
            // An LpPacket's type and length take four bytes at most.
            own.receipts.take(self.send_limit - 4, &mut own.acks);
            if has_room {
                self.queue.push(pool, |out| Headers::encode_idle(&own.acks, out));
            }
        }
    }
}

#[cfg(test)]
mod tests;
