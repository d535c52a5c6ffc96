//! The life of a PIT entry: its records, its limits and its end.

use rand::Rng;

use super::{Forwarder, Request};
use crate::DropReason;
use crate::face::FaceId;
use crate::table::Slot;
use crate::table::pit::{InRecord, OutRecord};
use crate::wire::{Fields, Interest, NackReason, lane};

/// NFD's limit.
const LONGEST_LIFETIME_MS: u64 = 10 * 24 * 3600 * 1000;
/// With this many faces waiting for one name, no more strangers may join them.
const MOST_STRANGERS: usize = 1024;
const EXPIRIES_PER_TURN: usize = 1024;
/// A full PIT sheds the oldest of this many entries, picked at random.
const SHEDDING_SAMPLE: usize = 6;

impl Forwarder {
    /// One face cannot fill the PIT. When many do, the entries that have waited long give way,
    /// so Interests that get answers keep their place.
    #[inline]
    pub(super) fn make_room_for(
        &mut self,
        request: &Request<'_>,
        own: Option<Slot>,
    ) -> Result<(), DropReason> {
        let weight = InRecord::weight(request.interest.wire.len());
        let limits = &self.node.limits;
        // Each Interest scans those that wait with it, and UDP source ports cost a sender nothing.
        if own.is_some_and(|slot| self.pit[slot].ins.len() >= MOST_STRANGERS)
            && self.node.faces.get(request.face).is_some_and(|face| face.is_stranger())
        {
            return Err(DropReason::PitLimit);
        }
        if self.pit.weight + weight <= limits.pit.min(limits.pit_per_face) {
            return Ok(());
        }
        if self
            .node
            .faces
            .get(request.face)
            .is_some_and(|face| face.pending + weight > limits.pit_per_face)
        {
            return Err(DropReason::PitFaceLimit);
        }
        for _ in 0..4 * weight {
            if self.pit.weight + weight <= self.node.limits.pit {
                return Ok(());
            }
            let slots = 0..self.pit.slot_limit().max(1);
            let picks = std::iter::repeat_with(|| self.node.rng.random_range(slots.clone()))
                .take(16 * SHEDDING_SAMPLE);
            let live = picks.filter(|&slot| Some(slot) != own && self.pit.get(slot).is_some());
            if let Some(oldest) =
                live.take(SHEDDING_SAMPLE).min_by_key(|&slot| self.pit[slot].created)
            {
                self.node.drops.count(DropReason::PitLimit);
                self.nack_all(oldest, NackReason::Congestion);
            }
        }
        Err(DropReason::PitLimit)
    }

    #[inline]
    pub(super) fn add_in_record(&mut self, slot: Slot, request: &Request<'_>, token: &[u8]) {
        let Request { interest, face, fields, .. } = *request;
        let expiry = self.expiry_of(interest);
        self.pit[slot].ins.push(InRecord {
            face,
            nonce: interest.nonce.unwrap_or_default(),
            expiry,
            token: smallvec::SmallVec::from_slice(token),
            fields: *fields,
            wire: smallvec::SmallVec::from_slice(interest.wire),
        });
        let weight = InRecord::weight(interest.wire.len());
        self.pit.weight += weight;
        if let Some(face) = self.node.faces.get_mut(face) {
            face.pending += weight;
        }
        self.pit.schedule(slot);
    }

    #[inline]
    pub(super) fn remove_in_record(&mut self, slot: Slot, face: FaceId) {
        if let Some(index) = self.pit[slot].ins.iter().position(|record| record.face == face) {
            let size = self.pit[slot].ins.remove(index).wire.len();
            self.release_weight(face, size);
        }
    }

    /// Sends an entry's Interest to a next hop.
    #[inline]
    pub(super) fn forward(
        &mut self,
        slot: Slot,
        request: &Request<'_>,
        face: FaceId,
        congestion_mark: u64,
    ) {
        self.forward_with(slot, request.interest, request.face, face, None, congestion_mark);
    }

    #[inline]
    pub(super) fn forward_with(
        &mut self,
        slot: Slot,
        interest: &Interest<'_>,
        from: FaceId,
        face: FaceId,
        fields: Option<&Fields>,
        congestion_mark: u64,
    ) {
        if interest.hop_limit == Some(0)
            && self.node.faces.get(face).is_some_and(|face| !face.spec.local)
        {
            return self.node.drops.count(DropReason::HopLimit);
        }
        let (nonce, sent, expiry) =
            (interest.nonce.unwrap_or_default(), self.node.now, self.expiry_of(interest));
        let entry = &mut self.pit[slot];
        match entry.outs.iter_mut().find(|out| out.face == face) {
            Some(out) => *out = OutRecord { nonce, sent, expiry, nack: None, ..*out },
            None => entry.outs.push(OutRecord {
                face,
                nonce,
                sent,
                expiry,
                nack: None,
                suppression_ms: 0,
            }),
        }
        self.node.send_interest(
            face,
            from,
            interest.wire,
            fields.unwrap_or(&entry.fields),
            congestion_mark,
        );
    }

    pub(super) fn expire_entries(&mut self) {
        let now = self.node.now;
        for _ in 0..EXPIRIES_PER_TURN {
            let Some(slot) = self.pit.deadlines.due(now) else { return };
            if self.pit[slot].ins.iter().any(|record| record.expiry > now) {
                self.abandon_detour(slot);
            } else {
                self.give_up(slot);
            }
        }
    }

    /// Ends an entry that got no Data.
    pub(super) fn give_up(&mut self, slot: Slot) {
        self.node.counts.unsatisfied += 1;
        self.bury_nonces(slot);
        self.close(slot);
    }

    pub(super) fn bury_nonces(&mut self, slot: Slot) {
        let entry = &self.pit[slot];
        // A detour has a budget of hops, and needs no other guard.
        if entry.selector.lane != lane::ORDINARY {
            return;
        }
        let hash = entry.full_hash(&self.node.hasher);
        for out in &entry.outs {
            // A multicast has sent one nonce to many faces.
            if !self.dead_nonces.contains(self.node.now, hash, out.nonce)
                && !self.dead_nonces.add(self.node.now, hash, out.nonce)
            {
                self.node.drops.count(DropReason::DeadNonceLimit);
            }
        }
    }

    /// The only way out of the PIT.
    #[inline]
    pub(super) fn close(&mut self, slot: Slot) {
        for index in 0..self.pit[slot].ins.len() {
            let record = &self.pit[slot].ins[index];
            self.release_weight(record.face, record.wire.len());
        }
        let memo = self.pit[slot].memo;
        if memo != 0 {
            self.schemes.iter_mut().for_each(|scheme| scheme.on_release(memo));
        }
        if !self.multicast.is_empty() {
            self.multicast.remove(&slot);
        }
        self.pit.remove(slot);
    }

    /// Makes the pending entries forget the schemes, which are about to be replaced.
    pub fn forget_schemes(&mut self) {
        for slot in 0..self.pit.slot_limit() {
            let memo = std::mem::take(&mut self.pit[slot].memo);
            if memo != 0 && self.pit.get(slot).is_some() {
                self.schemes.iter_mut().for_each(|scheme| scheme.on_release(memo));
            }
        }
    }

    #[inline]
    fn release_weight(&mut self, face: FaceId, size: usize) {
        self.pit.weight -= InRecord::weight(size);
        if let Some(face) = self.node.faces.get_mut(face) {
            face.pending -= InRecord::weight(size);
        }
    }

    #[inline]
    fn expiry_of(&self, interest: &Interest<'_>) -> crate::Time {
        self.node.now.after_millis(interest.lifetime_ms.min(LONGEST_LIFETIME_MS))
    }
}
