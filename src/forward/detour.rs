//! Sending an Interest off its route, and back onto it when that fails.
//!
//! A detour travels in a lane of its own with a new nonce. So it cannot wait for an entry that
//! waits for it, and the retry along the route is not taken for a loop.

use std::time::Duration;

use rand::Rng;

use super::events::{Detour, Failure, Request, Steer, Whence};
use super::io::Io;
use super::send::{Answer, Recipient};
use super::shard::Shard;
use crate::table::pit::{Diversion, InRecord, Rescue};
use crate::table::{Key, Slot};
use crate::wire::{Field, Fields, Interest, NackReason};
use crate::{DropReason, Time};

/// How many routers a detour may pass.
const BUDGET: u32 = 32;
const MOST_ATTEMPTS: u8 = 8;

impl Shard {
    /// Offers an Interest to the schemes from `first_scheme` on, and then to the strategy.
    #[inline]
    pub(super) fn dispatch(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        request: &Request<'_>,
        first_scheme: usize,
        congestion_mark: u64,
    ) {
        let mut follows_fib = request.is_ordinary();
        let mut untried = first_scheme..self.schemes.len();
        loop {
            let (cx, onward) = (&mut self.reach.context(io), &mut self.pit[slot].fields);
            let offers =
                untried.by_ref().map(|at| (at, self.schemes[at].steer(cx, request, onward)));
            let Some((scheme, steer)) = { offers }.find(|(_, it)| !matches!(it, Steer::Pass))
            else {
                break;
            };
            match steer {
                Steer::Pass => {}
                Steer::Fib => {
                    follows_fib = true;
                    break;
                }
                Steer::Detour(detour) => {
                    if self.divert(io, slot, request, detour, (scheme, None)) {
                        return;
                    }
                }
                Steer::Answer(wire) if self.needs_proof(request.key.name, slot) => {
                    return self.reach.outbox.suspect(&wire, Whence::Scheme);
                }
                Steer::Answer(wire) => return self.answer_all(io, slot, &wire),
            }
        }
        if follows_fib {
            self.run_strategy(io, slot, request, congestion_mark);
        } else {
            self.nack_one(io, slot, request.face, NackReason::NoRoute);
        }
    }

    /// Offers an entry that has found no route to the schemes, and returns whether one took it.
    pub(super) fn rescue(&mut self, io: &mut Io<'_>, slot: Slot, mut rescue: Rescue) -> bool {
        let entry = &self.pit[slot];
        let is_free = entry.is_ordinary() && entry.diversion.is_none() && !entry.name().is_scoped();
        let mut is_taken = false;
        self.replay(
            io,
            slot,
            |_| is_free,
            |shard, io, request| {
                while !is_taken && rescue.attempt < MOST_ATTEMPTS {
                    let (cx, onward) = (&mut shard.reach.context(io), &mut shard.pit[slot].fields);
                    let mut schemes = shard.schemes.iter_mut().enumerate();
                    let way = schemes.find_map(|(place, scheme)| {
                        Some((place, scheme.rescue(cx, request, onward, rescue.attempt.into())?))
                    });
                    let Some((scheme, detour)) = way else { return };
                    rescue.attempt += 1;
                    is_taken = shard.divert(io, slot, request, detour, (scheme, Some(rescue)));
                }
            },
        );
        is_taken
    }

    pub(super) fn answer_all(&mut self, io: &mut Io<'_>, slot: Slot, wire: &[u8]) {
        let answer = Answer::stored(wire);
        let fields = Fields::NONE.with(Field::HOPS, 0).with(Field::SOURCE, io.profile.tag);
        for record in &self.pit[slot].ins {
            io.send_data(&mut self.reach.outbox, Recipient::of(record), &answer, &fields);
        }
        io.counts.satisfied += 1;
        self.close(io, slot);
    }

    fn divert(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        request: &Request<'_>,
        detour: Detour,
        (scheme, rescue): (usize, Option<Rescue>),
    ) -> bool {
        let interest = request.interest;
        let begins_here = request.is_ordinary();
        let budget =
            if begins_here { BUDGET } else { request.fields.value(Field::BUDGET).min(BUDGET) };
        // One that leads on from the end of another is a new Interest, and may turn back.
        let is_second_leg = !begins_here && detour.lane != request.lane();
        let is_possible = (detour.face != request.face || is_second_leg)
            && interest.hop_limit != Some(0)
            && io.faces.peer_on(detour.face).is_some();
        if budget == 0 || !is_possible {
            return false;
        }
        let entry = &mut self.pit[slot];
        let fields = entry.fields.with(Field::LANE, detour.lane).with(Field::BUDGET, budget - 1);
        // Most of the lifetime is kept for the way to the producer.
        let patience = detour.patience.min(Duration::from_millis(interest.lifetime_ms / 4));
        let deadline = if begins_here { io.now + patience } else { Time::NEVER };
        entry.diversion =
            Some(Diversion { face: detour.face, lane: detour.lane, deadline, scheme, rescue });
        self.pit.schedule(slot);

        let mut wire = smallvec::SmallVec::<[u8; 128]>::from_slice(interest.wire);
        if begins_here || is_second_leg {
            interest.put_nonce(self.reach.rng.random(), &mut wire);
        }
        if let Ok(renewed) = Interest::parse(&wire) {
            self.forward_with(io, slot, &renewed, request.face, detour.face, Some(&fields), 0);
        }
        true
    }

    /// Tells the scheme that diverted an entry that its way through `face` is no good.
    pub(super) fn report_failure(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        diversion: Diversion,
        was_refused: bool,
    ) {
        let entry = &self.pit[slot];
        if let Some(scheme) = self.schemes.get_mut(diversion.scheme) {
            let located = self.reach.store.locate(entry.data_key());
            let (address, lane) = (located.address(), entry.selector.lane);
            let failure = Failure { address, face: diversion.face, lane, was_refused };
            scheme.on_detour_failed(&mut self.reach.upkeep(io), failure);
        }
    }

    /// Ends the detour of an ordinary entry, and sends its Interest on.
    pub(super) fn abandon_detour(&mut self, io: &mut Io<'_>, slot: Slot, was_refused: bool) {
        let diversion = self.pit[slot].diversion.take();
        self.pit.schedule(slot);
        let Some(diversion) = diversion else { return };
        self.report_failure(io, slot, diversion, was_refused);
        self.pit[slot].outs.retain(|out| out.face != diversion.face);
        if let Some(mut rescue) = diversion.rescue {
            rescue.is_in_doubt |= !was_refused;
            // After a loss the consumer is to ask again, and not to give up.
            if !self.rescue(io, slot, rescue) && !rescue.is_in_doubt {
                io.drops.count(DropReason::NoRoute);
                self.nack_all(io, slot, NackReason::NoRoute);
            }
            return;
        }
        // The first asker comes from below. A later one may be the very router that is upstream.
        self.replay(
            io,
            slot,
            |_| true,
            |shard, io, request| shard.dispatch(io, slot, request, diversion.scheme + 1, 0),
        );
    }

    /// Calls `act` with the oldest Interest of an entry that is fit and has not expired.
    pub(super) fn replay(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        is_fit: impl Fn(&InRecord) -> bool,
        act: impl FnOnce(&mut Self, &mut Io<'_>, &Request<'_>),
    ) {
        let entry = &self.pit[slot];
        let Some(record) = entry.ins.iter().find(|record| record.expiry > io.now && is_fit(record))
        else {
            return;
        };
        let (wire, fields, face, hash) =
            (record.wire.clone(), record.fields, record.face, entry.hash);
        if let Ok(interest) = Interest::parse(&wire) {
            let key = Key { name: interest.data_name(), hash };
            let (peer, located) = (io.faces.peer_on(face), self.reach.store.locate(key));
            let address = located.address();
            act(
                self,
                io,
                &Request { interest: &interest, key, address, face, peer, fields: &fields },
            );
        }
    }
}
