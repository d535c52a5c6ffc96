//! The life of a PIT entry: its records, its limits and its end.

use rand::Rng;

use super::events::Request;
use super::io::Io;
use super::shard::Shard;
use crate::DropReason;
use crate::face::FaceId;
use crate::table::Slot;
use crate::table::pit::{InRecord, OutRecord};
use crate::wire::{Extra, Fields, Headers, Interest, NackReason};

/// NFD's limit.
const LONGEST_LIFETIME_MS: u64 = 10 * 24 * 3600 * 1000;
/// With this many faces waiting for one name, no more strangers may join them.
const MOST_STRANGERS: usize = 1024;
const EXPIRIES_PER_TURN: usize = 1024;
/// A full PIT sheds the oldest of this many entries, picked at random.
const SHEDDING_SAMPLE: usize = 6;

impl Shard {
    /// One face cannot fill the PIT. When many do, the entries that have waited long give way,
    /// so Interests that get answers keep their place.
    #[inline]
    pub(super) fn make_room_for(
        &mut self,
        io: &mut Io<'_>,
        request: &Request<'_>,
        own: Option<Slot>,
    ) -> Result<(), DropReason> {
        let weight = InRecord::weight(request.interest.wire.len());
        let (limits, elsewhere) = (&io.profile.limits, self.pending_elsewhere);
        // Each Interest scans those that wait with it, and UDP source ports cost a sender nothing.
        if own.is_some_and(|slot| self.pit[slot].ins.len() >= MOST_STRANGERS)
            && io.faces.get(request.face).is_some_and(|face| face.is_stranger())
        {
            return Err(DropReason::PitLimit);
        }
        if self.pit.weight + elsewhere + weight <= limits.pit.min(limits.pit_per_face) {
            return Ok(());
        }
        if !request.face.is_internal()
            && io.faces.pending(request.face) + weight > limits.pit_per_face
        {
            return Err(DropReason::PitFaceLimit);
        }
        for _ in 0..4 * weight {
            // A shard sheds only its own entries, so one below its fair share need not.
            let own_weight = self.pit.weight + weight;
            if own_weight + elsewhere <= limits.pit
                || own_weight <= self.reach.portion.of(limits.pit)
            {
                return Ok(());
            }
            let slots = 0..self.pit.slot_limit().max(1);
            let picks = std::iter::repeat_with(|| self.reach.rng.random_range(slots.clone()))
                .take(16 * SHEDDING_SAMPLE);
            let live = picks.filter(|&slot| Some(slot) != own && self.pit.get(slot).is_some());
            if let Some(oldest) =
                live.take(SHEDDING_SAMPLE).min_by_key(|&slot| self.pit[slot].created)
            {
                io.drops.count(DropReason::PitLimit);
                self.nack_all(io, oldest, NackReason::Congestion);
            }
        }
        Err(DropReason::PitLimit)
    }

    #[inline]
    pub(super) fn add_in_record(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        request: &Request<'_>,
        headers: &Headers<'_>,
    ) {
        let Request { interest, face, fields, .. } = *request;
        let expiry = self.expiry_of(io, interest);
        self.pit[slot].ins.push(InRecord {
            face,
            nonce: interest.nonce.unwrap_or_default(),
            expiry,
            is_marked: headers.extra == Extra::NonDiscovery,
            token: smallvec::SmallVec::from_slice(headers.token),
            fields: *fields,
            wire: smallvec::SmallVec::from_slice(interest.wire),
        });
        let weight = InRecord::weight(interest.wire.len());
        self.pit.weight += weight;
        io.faces.count_pending(face, weight.cast_signed());
        self.pit.schedule(slot);
    }

    #[inline]
    pub(super) fn remove_in_record(&mut self, io: &mut Io<'_>, slot: Slot, face: FaceId) {
        if let Some(index) = self.pit[slot].ins.iter().position(|record| record.face == face) {
            let size = self.pit[slot].ins.remove(index).wire.len();
            self.release_weight(io, face, size);
        }
    }

    /// Sends an entry's Interest to a next hop.
    #[inline]
    pub(super) fn forward(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        request: &Request<'_>,
        face: FaceId,
        congestion_mark: u64,
    ) {
        self.forward_with(io, slot, request.interest, request.face, face, None, congestion_mark);
    }

    #[inline]
    #[allow(clippy::too_many_arguments, reason = "they are what one frame is made of")]
    pub(super) fn forward_with(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        interest: &Interest<'_>,
        from: FaceId,
        face: FaceId,
        fields: Option<&Fields>,
        congestion_mark: u64,
    ) {
        if self.add_out_record(io, slot, interest, face, false) {
            let fields = fields.unwrap_or(&self.pit[slot].fields);
            let headers = &mut Headers { congestion_mark, ..Headers::default() };
            io.send_interest(face, from, interest.wire, fields, headers);
        }
    }

    /// Returns whether the Interest may go.
    #[inline(always)]
    pub(super) fn add_out_record(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        interest: &Interest<'_>,
        face: FaceId,
        is_marked: bool,
    ) -> bool {
        if interest.hop_limit == Some(0) && io.faces.get(face).is_some_and(|face| !face.spec.local)
        {
            io.drops.count(DropReason::HopLimit);
            return false;
        }
        let (nonce, sent, expiry) =
            (interest.nonce.unwrap_or_default(), io.now, self.expiry_of(io, interest));
        let entry = &mut self.pit[slot];
        match entry.outs.iter_mut().find(|out| out.face == face) {
            Some(out) => *out = OutRecord { nonce, sent, expiry, nack: None, is_marked, ..*out },
            None => entry.outs.push(OutRecord {
                face,
                nonce,
                sent,
                expiry,
                nack: None,
                is_marked,
                scratch: 0,
            }),
        }
        true
    }

    pub(super) fn expire_entries(&mut self, io: &mut Io<'_>) {
        let now = io.now;
        for _ in 0..EXPIRIES_PER_TURN {
            let Some(slot) = self.pit.deadlines.due(now) else { return };
            let entry = &self.pit[slot];
            if entry.ins.iter().all(|record| record.expiry <= now) {
                self.give_up(io, slot);
            } else if entry.timer.is_some_and(|timer| timer <= now) {
                self.on_timer(io, slot);
            } else {
                self.abandon_detour(io, slot, false);
            }
        }
    }

    /// Ends an entry that got no Data.
    pub(super) fn give_up(&mut self, io: &mut Io<'_>, slot: Slot) {
        io.counts.unsatisfied += 1;
        self.bury_nonces(io, slot);
        self.close(io, slot);
    }

    pub(super) fn bury_nonces(&mut self, io: &mut Io<'_>, slot: Slot) {
        let entry = &self.pit[slot];
        // A detour has a budget of hops, and needs no other guard.
        if !entry.is_ordinary() {
            return;
        }
        let hash = entry.full_hash(&io.profile.hasher);
        for out in &entry.outs {
            // A multicast has sent one nonce to many faces.
            if !self.dead_nonces.contains(io.now, hash, out.nonce)
                && !self.dead_nonces.add(io.now, hash, out.nonce)
            {
                io.drops.count(DropReason::DeadNonceLimit);
            }
        }
    }

    /// The only way out of the PIT.
    #[inline]
    pub(super) fn close(&mut self, io: &mut Io<'_>, slot: Slot) {
        for index in 0..self.pit[slot].ins.len() {
            let record = &self.pit[slot].ins[index];
            self.release_weight(io, record.face, record.wire.len());
        }
        let memo = self.pit[slot].memo;
        if memo != 0 {
            self.schemes.iter_mut().for_each(|scheme| scheme.on_release(memo));
        }
        if !self.listening.is_empty() {
            self.listening.remove(&slot);
        }
        self.pit.remove(slot);
    }

    #[inline]
    fn release_weight(&mut self, io: &mut Io<'_>, face: FaceId, size: usize) {
        self.pit.weight -= InRecord::weight(size);
        io.faces.count_pending(face, -InRecord::weight(size).cast_signed());
    }

    #[inline]
    fn expiry_of(&self, io: &Io<'_>, interest: &Interest<'_>) -> crate::Time {
        io.now.after_millis(interest.lifetime_ms.min(LONGEST_LIFETIME_MS))
    }
}
