//! The pipeline of an incoming Nack, and Nacking those who wait.

use super::events::Ingress;
use super::io::Io;
use super::send::Recipient;
use super::shard::Shard;
use crate::DropReason;
use crate::face::FaceId;
use crate::table::Slot;
use crate::table::pit::Diversion;
use crate::wire::{Interest, NackReason};

impl Shard {
    pub(super) fn on_nack(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        interest: &Interest<'_>,
        reason: NackReason,
    ) {
        let hash = io.profile.hasher.key(interest.data_name()).hash;
        let was_sent = |slot: Slot| {
            self.pit[slot].out(from.face).is_some_and(|out| Some(out.nonce) == interest.nonce)
        };
        let found = self
            .pit
            .namesakes(hash)
            .find(|&slot| self.pit.is_for(slot, interest) && was_sent(slot));
        // One member of a group does not speak for the others.
        let Some(slot) = found.filter(|_| !io.faces.link_type(from.face).is_group()) else {
            return io.drops.count(DropReason::Unsolicited);
        };
        match self.pit[slot].diversion {
            Some(_) if self.pit[slot].is_ordinary() => {
                return self.abandon_detour(io, slot, true);
            }
            Some(diversion) => {
                self.report_failure(io, slot, Diversion { face: from.face, ..diversion }, true)
            }
            None => {}
        }

        let outs = self.pit[slot].outs.iter_mut();
        outs.filter(|out| out.face == from.face).for_each(|out| out.nack = Some(reason));
        self.after_nack(io, slot, from.face, reason);
    }

    /// Nacks one face if it waits. The entry ends if nobody else does.
    pub(super) fn nack_one(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        face: FaceId,
        reason: NackReason,
    ) {
        if let Some(record) = self.pit[slot].ins.iter().find(|record| record.face == face) {
            io.send_nack(&mut self.reach.outbox, Recipient::of(record), &record.wire, reason);
        }
        self.remove_in_record(io, slot, face);
        if self.pit[slot].ins.is_empty() {
            self.give_up(io, slot);
        } else {
            self.pit.schedule(slot);
        }
    }

    pub(super) fn nack_all(&mut self, io: &mut Io<'_>, slot: Slot, reason: NackReason) {
        for record in &self.pit[slot].ins {
            io.send_nack(&mut self.reach.outbox, Recipient::of(record), &record.wire, reason);
        }
        self.give_up(io, slot);
    }
}
