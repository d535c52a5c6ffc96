//! Face events, which routing daemons follow by sequence number.

use std::collections::VecDeque;

use super::caller::{Caller, FRESHNESS};
use super::records;
use crate::Time;
use crate::control::Parts;
use crate::face::FaceId;
use crate::wire::{Component, DataBuilder, Interest, NameRef};

const PREFIX: NameRef<'static> =
    NameRef::trusted(b"\x08\x09localhost\x08\x03nfd\x08\x05faces\x08\x06events");
const HISTORY: usize = 256;
const MAX_SUBSCRIPTIONS: usize = 1024;
const SUBSCRIPTIONS_PER_FACE: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaceEvent {
    Created = 1,
    Destroyed = 2,
    Up = 3,
    Down = 4,
}

#[derive(Default)]
pub struct Events {
    next: u64,
    /// The contents of the latest events. They are signed only if somebody asks.
    history: VecDeque<(Time, Vec<u8>)>,
    waiting: Vec<Subscription>,
}

struct Subscription {
    caller: Caller,
    /// Unset, any event will do.
    sequence: Option<u64>,
    expiry: Time,
}

impl Events {
    pub fn subscribe(&mut self, parts: &mut Parts, caller: Caller, interest: &Interest<'_>) {
        let sequence = match interest.name.split_number(Component::SEQUENCE) {
            Some((PREFIX, sequence)) => Some(sequence),
            _ if interest.name == PREFIX && interest.can_be_prefix => None,
            _ => return,
        };
        let is_usable =
            |(time, _): &(Time, _)| !interest.must_be_fresh || parts.now - *time < FRESHNESS;
        let latest = self.history.back().filter(|event| is_usable(event)).map(|_| self.next - 1);
        if let Some(data) = sequence.or(latest).and_then(|sequence| self.encode(sequence)) {
            return caller.send(parts, &data);
        }
        self.waiting.retain(|old| {
            old.expiry > parts.now && (old.caller.face, old.sequence) != (caller.face, sequence)
        });
        let own = self.waiting.iter().filter(|old| old.caller.face == caller.face).count();
        if self.waiting.len() >= MAX_SUBSCRIPTIONS || own >= SUBSCRIPTIONS_PER_FACE {
            return parts.drops.count(crate::DropReason::PitLimit);
        }
        self.waiting.push(Subscription {
            caller,
            sequence,
            expiry: parts.now.after_millis(interest.lifetime_ms),
        });
    }

    pub fn announce(&mut self, parts: &mut Parts, face: FaceId, event: FaceEvent) {
        let Some(face) = parts.faces.wired(face) else { return };
        tracing::debug!(face = %face.id, uri = ?face.spec.uri, ?event, "face");
        if self.history.len() == HISTORY {
            self.history.pop_front();
        }
        self.history.push_back((parts.now, records::face_event(face, event as u64)));
        if event == FaceEvent::Destroyed {
            self.waiting.retain(|old| old.caller.face != face.id);
        }
        let sequence = self.next;
        self.next += 1;
        let served: Vec<_> = self
            .waiting
            .extract_if(.., |old| old.sequence.is_none_or(|wanted| wanted == sequence))
            .collect();
        for subscription in served {
            if let Some(data) = self.encode(sequence).filter(|_| subscription.expiry > parts.now) {
                subscription.caller.send(parts, &data);
            }
        }
    }

    fn encode(&self, sequence: u64) -> Option<Vec<u8>> {
        let index = sequence.checked_sub(self.next - self.history.len() as u64)?;
        let (_, content) = self.history.get(index.try_into().ok()?)?;
        let name = PREFIX.numbered(Component::SEQUENCE, sequence);
        Some(DataBuilder::new(name.view(), content).freshness(FRESHNESS).encode())
    }
}
