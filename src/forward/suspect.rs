//! Data that is held back until it is verified, and what becomes of it then.
//!
//! The shards only hand it out. Control has it checked, and brings back the verdict.

use std::time::Duration;

use super::events::{Ingress, Suspect, Whence};
use super::io::Io;
use super::shard::Shard;
use crate::Time;
use crate::face::FaceId;
use crate::table::pit::Slots;
use crate::table::store::Handle;
use crate::wire::{Data, Headers};

/// A stored packet that got no verdict is handed out again after this long.
const RETRIAL: Duration = Duration::from_secs(5);
const MOST_TRIALS: usize = 4096;

impl Shard {
    /// Has a stored packet verified, and returns whether a verdict may come.
    pub(super) fn try_stored(&mut self, now: Time, (handle, index): (Handle, u64)) -> bool {
        while self.trials.len() >= MOST_TRIALS {
            self.trials.pop_first();
        }
        let Some(packet) = self.reach.store.get(handle).and_then(|it| it.packet(index)) else {
            return false;
        };
        if self.trials.get(&(handle, index)).is_none_or(|&since| since + RETRIAL <= now) {
            self.trials.insert((handle, index), now);
            self.reach.outbox.suspect(packet.wire(), Whence::Store(handle, index));
        }
        true
    }

    pub(super) fn on_trusted(&mut self, io: &mut Io<'_>, data: &Data<'_>, whence: &Whence) {
        match *whence {
            Whence::Face { from, fields, ref extra, no_cache, congestion_mark } => {
                let (extra, extra_value) = (extra.0, &extra.1[..]);
                let headers = Headers {
                    fields,
                    extra,
                    extra_value,
                    no_cache,
                    congestion_mark,
                    ..Headers::default()
                };
                self.on_data(io, from, data, &headers, true);
            }
            Whence::Store(handle, index) => self.end_trial(io, (handle, index), data, true),
            Whence::Push(_, details) => {
                let located = self.reach.store.locate(io.profile.hasher.key(data.name));
                if self.reach.store.packet(located.address()).is_none() {
                    self.reach.store.insert(io.now, data, located.address(), details);
                }
            }
            Whence::Unsolicited(_) => self.store_unsolicited(io, data),
            Whence::Scheme => {
                for slot in self.wanting(io, data) {
                    self.answer_all(io, slot, data.wire);
                }
            }
            Whence::Search => {}
        }
    }

    pub(super) fn on_refused(&mut self, io: &mut Io<'_>, data: &Data<'_>, whence: &Whence) {
        match *whence {
            Whence::Face { from, .. } => self.ask_another(io, data, from),
            Whence::Store(handle, index) => self.end_trial(io, (handle, index), data, false),
            Whence::Unsolicited(_) | Whence::Push(..) | Whence::Scheme | Whence::Search => {}
        }
    }

    fn end_trial(
        &mut self,
        io: &mut Io<'_>,
        place: (Handle, u64),
        data: &Data<'_>,
        is_trusted: bool,
    ) {
        self.trials.remove(&place);
        self.reach.store.on_verdict(place, data.wire, is_trusted);
        self.end_wait(io, Some(place.0));
    }

    /// The entries stay. Waiting for each consumer to time out would make a download crawl.
    fn ask_another(&mut self, io: &mut Io<'_>, data: &Data<'_>, liar: Ingress) {
        for slot in self.wanting(io, data) {
            let Some(entry) = self.pit.get(slot).filter(|it| it.out(liar.face).is_some()) else {
                continue;
            };
            match entry.diversion {
                Some(_) if entry.is_ordinary() => self.abandon_detour(io, slot, true),
                Some(_) => {}
                None => self.trigger(io, slot, |_, pending| {
                    let mut faces = pending.next_hops().into_iter().map(|hop| hop.face);
                    if let Some(face) = faces.find(|&face| pending.upstream(face).is_none()) {
                        pending.forward(face);
                    }
                }),
            }
        }
    }

    fn wanting(&mut self, io: &Io<'_>, data: &Data<'_>) -> Slots {
        let (hasher, mut slots) = (&io.profile.hasher, Slots::new());
        self.pit.satisfied_by(data, hasher.key(data.name), hasher, &mut slots);
        slots
    }
}

impl Suspect {
    /// Whose share of the queues it takes.
    pub fn face(&self) -> FaceId {
        match self.whence {
            Whence::Face { from: Ingress { face, .. }, .. }
            | Whence::Unsolicited(face)
            | Whence::Push(face, _) => face,
            Whence::Store(..) | Whence::Scheme | Whence::Search => FaceId::STORE,
        }
    }
}
