//! Requests for contents of one packet: one Interest, sent again at a fixed interval.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use smallvec::SmallVec;

use super::asking::{Framer, Manner, Outlet};
use crate::Time;
use crate::lab::measure::{Delivery, Sighting, Ticket, Witness};
use crate::lab::plan::{Catalog, Chance, Piece};
use crate::wire::{Field, Fields, InterestBuilder};

/// A Nack comes at once, and its cause needs time to pass.
const PAUSE_AFTER_NACK: Duration = Duration::from_millis(100);

/// A consumer and a content.
type Key = (u32, u32);

/// An Interest in flight. Requests of one consumer share it, as they would a PIT entry.
#[derive(Default)]
struct Pending {
    nonce: u32,
    retry_at: Time,
    /// The oldest first, and never none.
    waiting: SmallVec<[Ticket; 1]>,
}

pub struct Packets {
    catalog: Arc<Catalog>,
    timeout: Duration,
    patience: Duration,
    pending: HashMap<Key, Pending, FixedState>,
    /// Timeouts and pauses. Each kind has one length, so its queue stays in order.
    timers: [VecDeque<(Time, Key)>; 2],
    framer: Framer,
    name: Vec<u8>,
}

impl Packets {
    pub fn new(catalog: Arc<Catalog>, manner: Manner) -> Self {
        Self {
            catalog,
            timeout: manner.timeout,
            patience: manner.patience,
            pending: HashMap::default(),
            timers: Default::default(),
            framer: Framer::new(Chance::Nonces, manner.seed),
            name: Vec::new(),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.pending.is_empty()
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        let soonest = self.timers.iter().filter_map(VecDeque::front);
        soonest.fold(Time::NEVER, |soonest, timer| soonest.min(timer.0))
    }

    #[inline]
    pub fn start(&mut self, ticket: Ticket, outlet: &mut impl Outlet) {
        let key = (ticket.consumer, ticket.content);
        let waiting = &mut self.pending.entry(key).or_default().waiting;
        waiting.push(ticket);
        if waiting.len() == 1 {
            self.express(ticket.made, key, outlet);
        }
    }

    #[inline]
    pub fn handle_timeout(
        &mut self,
        now: Time,
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        for kind in 0..self.timers.len() {
            while let Some((due, key)) = self.timers[kind].pop_front_if(|(due, _)| *due <= now) {
                self.retry(now, due, key, witness, outlet);
            }
        }
    }

    /// Takes the content, whose bytes have been checked.
    #[inline]
    pub fn on_data(
        &mut self,
        now: Time,
        key: Key,
        version: u32,
        fields: &Fields,
        witness: &mut impl Witness,
    ) {
        let Some(pending) = self.pending.remove(&key) else { return };
        let (bytes, is_all_cached) = (self.catalog.size(key.1), fields.has(Field::SOURCE));
        for ticket in pending.waiting {
            witness
                .see(Sighting::Delivered(ticket, Delivery::new(now, ticket.made, bytes, fields)));
            witness.see(Sighting::Completed { ticket, at: now, version, is_all_cached });
        }
        // The timers of what was answered would only wake the driver for nothing.
        for timers in &mut self.timers {
            while timers.pop_front_if(|(_, key)| !self.pending.contains_key(key)).is_some() {}
        }
    }

    /// Asks again soon, unless `nonce` is that of an earlier Interest.
    pub fn pause(&mut self, now: Time, key: Key, nonce: Option<u32>) {
        let is_latest = |pending: &&mut Pending| nonce.is_none_or(|nonce| nonce == pending.nonce);
        if let Some(pending) = self.pending.get_mut(&key).filter(is_latest) {
            pending.retry_at = now + PAUSE_AFTER_NACK;
            self.timers[1].push_back((pending.retry_at, key));
        }
    }

    #[inline]
    fn express(&mut self, now: Time, key @ (consumer, content): Key, outlet: &mut impl Outlet) {
        let Some(pending) = self.pending.get_mut(&key) else { return };
        let by_prefix = self.catalog.is_asked_by_prefix(content);
        let piece = Piece { version: u32::from(!by_prefix), ..Piece::latest(content) };
        let interest = InterestBuilder::new(self.catalog.name(piece, &mut self.name))
            .can_be_prefix(by_prefix)
            .must_be_fresh(by_prefix)
            .lifetime(self.timeout);
        (pending.nonce, _) = self.framer.send(consumer, interest, outlet);
        pending.retry_at = now + self.timeout;
        self.timers[0].push_back((pending.retry_at, key));
    }

    fn retry(
        &mut self,
        now: Time,
        due: Time,
        key: Key,
        witness: &mut impl Witness,
        outlet: &mut impl Outlet,
    ) {
        let Some(pending) = self.pending.get_mut(&key).filter(|pending| pending.retry_at == due)
        else {
            return;
        };
        let given_up = pending.waiting.partition_point(|ticket| now - ticket.made >= self.patience);
        pending
            .waiting
            .drain(..given_up)
            .for_each(|ticket| witness.see(Sighting::Unanswered(ticket)));
        match pending.waiting.last() {
            Some(ticket) => {
                witness.see(Sighting::Retransmitted(*ticket));
                self.express(now, key, outlet);
            }
            None => _ = self.pending.remove(&key),
        }
    }
}
