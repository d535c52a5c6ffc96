//! Self-learning's link headers: the mark on an Interest that follows a route, and the
//! announcement with which Data tells those who searched that there is one.

use std::time::Duration;

use super::events::{Ingress, Lesson};
use super::io::Io;
use super::shard::Shard;
use crate::Time;
use crate::face::FaceId;
use crate::table::Slot;
use crate::table::pit::InRecord;
use crate::wire::mgmt::EXPIRATION;
use crate::wire::tlv::Put;
use crate::wire::{Component, Data, DataBuilder, Extra, Headers, Interest, NameRef};

const CONTENT_TYPE: u64 = 5;
const KEYWORD: Component<'static> = Component { kind: Component::KEYWORD, value: b"PA" };
/// NFD's bounds on how long an announcement of its own lasts.
const SHORTEST: Duration = Duration::from_secs(15);
const LONGEST: Duration = Duration::from_secs(3600);

impl Shard {
    /// Sends an Interest with the NonDiscovery mark, which applications have no use for.
    #[cold]
    pub(super) fn forward_marked(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        interest: &Interest<'_>,
        (from, to): (FaceId, FaceId),
    ) {
        let is_app = io.faces.get(to).is_some_and(|it| it.spec.transport == crate::Transport::Unix);
        let extra = if is_app { Extra::None } else { Extra::NonDiscovery };
        if self.add_out_record(io, slot, interest, to, true) {
            let headers = &mut Headers { extra, ..Headers::default() };
            io.send_interest(to, from, interest.wire, &self.pit[slot].fields, headers);
        }
    }

    /// Hands Control the announcement on the Data of a search. For Data that came along a route,
    /// it returns that route's announcement if some neighbour is still searching.
    #[cold]
    pub(super) fn exchange_announcements(
        &mut self,
        io: &Io<'_>,
        from: Ingress,
        (data, headers): (&Data<'_>, &Headers<'_>),
        slots: &[Slot],
    ) -> Option<Vec<u8>> {
        let entries = slots.iter().map(|&slot| &self.pit[slot]);
        let mut entries = entries
            .filter(|entry| entry.strategy.is_some_and(|id| io.strategies.get(id).learns_routes()));
        if !entries.clone().find_map(|entry| entry.out(from.face))?.is_marked {
            let wire = headers.extra(Extra::Announcement);
            // Whoever has one Data has shown nothing about other prefixes.
            if announced_prefix(wire).is_some_and(|prefix| data.name.starts_with(prefix)) {
                self.reach.outbox.teach(Lesson::Announced { face: from.face, wire: wire.into() });
            }
            return None;
        }
        let searches = |record: &InRecord| {
            !record.is_marked
                && record.expiry > io.now
                && io.faces.get(record.face).is_some_and(|face| !face.spec.local)
        };
        if !entries.any(|entry| entry.ins.iter().any(searches)) {
            return None;
        }
        let (prefix, expiry, stored) = io.routes.announceable(data.name)?;
        Some(stored.map_or_else(|| announce(io.now, prefix, expiry), Vec::from))
    }
}

/// An announcement is named `PREFIX/32=PA/v=N/seg=0`.
fn announced_prefix(wire: &[u8]) -> Option<NameRef<'_>> {
    let (versioned, _) = Data::parse(wire).ok()?.name.split_number(Component::SEGMENT)?;
    let (prefix, keyword) = versioned.split_number(Component::VERSION)?.0.split_last()?;
    (keyword == KEYWORD).then_some(prefix)
}

/// A router has no key, so this passes only where any announcement does.
fn announce(now: Time, prefix: NameRef<'_>, expiry: Time) -> Vec<u8> {
    let versioned = prefix.child(KEYWORD).view().numbered(Component::VERSION, now.as_micros());
    let (name, mut content) = (versioned.view().numbered(Component::SEGMENT, 0), Vec::new());
    content.put_number(EXPIRATION, (expiry - now).clamp(SHORTEST, LONGEST).as_millis() as u64);
    DataBuilder::new(name.view(), &content).content_type(CONTENT_TYPE).encode()
}
