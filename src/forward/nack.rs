//! The pipeline of an incoming Nack, and Nacking those who wait.

use super::{Forwarder, Ingress, Recipient};
use crate::DropReason;
use crate::face::FaceId;
use crate::table::Slot;
use crate::table::pit::Diversion;
use crate::wire::{Interest, NackReason, lane};

impl Forwarder {
    pub fn on_nack(&mut self, from: Ingress, interest: &Interest<'_>, reason: NackReason) {
        let hash = self.node.hasher.key(interest.data_name()).hash;
        let was_sent = |slot: Slot| {
            self.pit[slot].out(from.face).is_some_and(|out| Some(out.nonce) == interest.nonce)
        };
        let found = self
            .pit
            .namesakes(hash)
            .find(|&slot| self.pit.is_for(slot, interest) && was_sent(slot));
        let Some(slot) = found else {
            return self.node.drops.count(DropReason::Unsolicited);
        };
        match self.pit[slot].diversion {
            Some(_) if self.pit[slot].selector.lane == lane::ORDINARY => {
                return self.abandon_detour(slot);
            }
            Some(diversion) => {
                self.report_failure(slot, Diversion { face: from.face, ..diversion })
            }
            None => {}
        }

        let (now, entry) = (self.node.now, &mut self.pit[slot]);
        entry
            .outs
            .iter_mut()
            .filter(|out| out.face == from.face)
            .for_each(|out| out.nack = Some(reason));
        let mildest = entry.outs.iter().filter_map(|out| out.nack).min().unwrap_or(reason);
        let mut pending = entry.outs.iter().filter(|out| out.is_pending(now)).map(|out| out.face);
        match (pending.next(), pending.next(), self.multicast.contains(&slot)) {
            (None, _, true) => self.give_up(slot),
            (None, _, false) => self.nack_all(slot, mildest),
            // That neighbour and this router would otherwise wait for each other.
            (Some(last), None, false) => self.nack_one(slot, last, mildest),
            _ => {}
        }
    }

    /// Nacks one face if it waits. The entry ends if nobody else does.
    pub(super) fn nack_one(&mut self, slot: Slot, face: FaceId, reason: NackReason) {
        if let Some(record) = self.pit[slot].ins.iter().find(|record| record.face == face) {
            self.node.send_nack(Recipient::of(record), &record.wire, reason);
        }
        self.remove_in_record(slot, face);
        if self.pit[slot].ins.is_empty() {
            self.give_up(slot);
        } else {
            self.pit.schedule(slot);
        }
    }

    pub(super) fn nack_all(&mut self, slot: Slot, reason: NackReason) {
        for record in &self.pit[slot].ins {
            self.node.send_nack(Recipient::of(record), &record.wire, reason);
        }
        self.give_up(slot);
    }
}
