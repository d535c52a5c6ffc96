//! The pipeline of an incoming Data.

use smallvec::SmallVec;

use super::events::{Arrival, Ingress, Whence};
use super::io::Io;
use super::send::{Answer, Recipient};
use super::shard::Shard;
use crate::face::{FaceId, LinkType};
use crate::table::pit::{Entry, Slots};
use crate::table::store::Details;
use crate::table::{DeadNonces, Key, Slot, Usage};
use crate::wire::{Data, Extra, Field, Fields, Headers, NameRef, lane, rdr};

/// Anybody may answer a consumer, as in NFD. What the router fetches for itself must come from
/// where it asked, or from a peer: it may be pinned for good.
#[inline]
fn accepts(entry: &Entry, from: Ingress) -> bool {
    let is_bound = || entry.diversion.is_some_and(|diversion| lane::converges(diversion.lane));
    let is_open =
        || from.peer.is_some() || entry.ins.iter().all(|record| !record.face.is_internal());
    entry.out(from.face).is_some() || (!is_bound() && is_open())
}

impl Shard {
    #[inline]
    pub(super) fn on_data(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        data: &Data<'_>,
        headers: &Headers<'_>,
        is_verified: bool,
    ) {
        let key = self.pit.key_of(data.name, &io.profile.hasher);
        let mut slots = Slots::new();
        self.pit.satisfied_by(data, key, &io.profile.hasher, &mut slots);
        slots.retain(|&mut slot| accepts(&self.pit[slot], from));
        let slots = &slots[..];
        // The schemes work from the Interest that fetched this Data.
        let rank = |entry: &Entry| (entry.out(from.face).is_none(), entry.selector.lane);
        let leader = match slots {
            [only] => Some(only),
            _ => slots.iter().min_by_key(|&&slot| rank(&self.pit[slot])),
        };
        let Some(&leader) = leader else {
            return self.on_unsolicited(io, from, data, headers, is_verified);
        };
        let is_unproven = !is_verified && self.store().rules().find(data.name).is_some();
        if is_unproven && slots.iter().any(|&slot| self.needs_proof(data.name, slot)) {
            let Headers { fields, no_cache, congestion_mark, .. } = *headers;
            let extra = (headers.extra, headers.extra_value.into());
            let whence = Whence::Face { from, fields, extra, no_cache, congestion_mark };
            return self.reach.outbox.suspect(data.wire, whence);
        }
        slots.iter().for_each(|&slot| self.before_satisfy(io, slot, data, from.face));
        self.store_and_deliver(io, from, (data, is_unproven), headers, key, leader, slots);

        let may_loop_past_the_store =
            u128::from(data.freshness_ms) < DeadNonces::LIFETIME.as_millis();
        for &slot in slots {
            if self.pit[slot].selector.must_be_fresh && may_loop_past_the_store {
                self.bury_nonces(io, slot);
            }
            io.counts.satisfied += 1;
            self.close(io, slot);
        }
    }

    /// Whether Data of this name has to be verified before it answers an entry. A router cannot
    /// sign its word on which version it holds, so that passes, but only to those who ask for it.
    pub(super) fn needs_proof(&self, name: NameRef<'_>, slot: Slot) -> bool {
        let is_hint = || self.pit[slot].name() == name && rdr::requested_copy(name).is_some();
        self.store().rules().find(name).is_some() && !is_hint()
    }

    /// Takes out the entries that a Data of another shard satisfies.
    pub(super) fn hand_over(&mut self, io: &Io<'_>, from: Ingress, data: &Data<'_>) -> Vec<Entry> {
        let (hasher, mut slots) = (&io.profile.hasher, Slots::new());
        if self.pit.has_prefixes() {
            self.pit.satisfied_by(data, hasher.key(data.name), hasher, &mut slots);
        }
        slots.retain(|&mut slot| accepts(&self.pit[slot], from));
        let take = |slot| {
            self.listening.remove(&slot);
            self.pit.hand_over(slot)
        };
        slots.into_iter().map(take).collect()
    }

    #[inline]
    #[allow(clippy::too_many_arguments, reason = "it is the second half of `on_data`")]
    fn store_and_deliver(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        (data, is_unproven): (&Data<'_>, bool),
        headers: &Headers<'_>,
        key: Key<'_>,
        leader: Slot,
        slots: &[Slot],
    ) {
        let announcement = match io.strategies.any_learns_routes() {
            true => self.exchange_announcements(io, from, (data, headers), slots),
            false => None,
        };
        let is_scoped = data.name.is_scoped();
        let onlookers = self.onlookers(is_scoped);
        let (reach, pit, schemes) = (&mut self.reach, &self.pit, &mut self.schemes[onlookers]);
        let entry = &pit[leader];
        let was_asked = entry.out(from.face).is_some();
        let located = reach.store.locate(key);
        let address = located.address();
        // A peer's late answer to a detour is as good as any, but replaces nothing.
        let is_believed =
            was_asked || (from.peer.is_some() && reach.store.packet(address).is_none());
        let mut arrival = Arrival {
            data,
            address,
            was_by_prefix: entry.selector.can_be_prefix,
            follows: None,
            face: from.face,
            peer: from.peer,
            hops: 1,
            round_trip: was_asked.then(|| io.now - entry.created),
            sent: &entry.fields,
            memo: entry.memo,
            detour: entry.diversion.filter(|_| was_asked).map(|diversion| diversion.lane),
            fields: Fields::NONE,
            is_uncacheable: headers.no_cache,
            storable: reach.store.settings.admits
                && is_believed
                && !headers.no_cache
                && !is_unproven
                && slots.iter().any(|&slot| pit[slot].fields.may_store_reply())
                && reach.store.could_hold(Usage::of(data.wire.len())),
            store: is_scoped && self.caches,
            details: Details::default(),
        };
        let last = data.last_segment();
        if let Some(segment) = address.segment.filter(|&segment| (segment, last) != (0, Some(0)))
            && is_believed
        {
            let progress = self.passages.see(io.now, address.object.hash, segment, last, false);
            // A store that has some of an object wants the rest, and one that let its beginning
            // pass does not. So a decision needs no memory but the store's.
            arrival.details.progress = progress;
            arrival.follows = match reach.store.find(address.object) {
                Some(_) => self.caches.then_some(true),
                None => (!progress.begins || entry.fields.has(Field::REMAINDER)).then_some(false),
            };
        }
        if let Some(peer) = from.peer {
            arrival.fields = headers.fields;
            arrival.hops = headers.fields.value(Field::HOPS).saturating_add(1);
            if let Some(age) = headers.fields.get(Field::AGE) {
                arrival.details.age_ms = age.saturating_add(peer.delay.div_ceil(1000));
                arrival.fields.set(Field::AGE, arrival.details.age_ms);
            }
        }
        arrival.fields.set(Field::HOPS, arrival.hops);

        let cx = &mut reach.context(io);
        schemes.iter_mut().for_each(|scheme| scheme.on_data(cx, &mut arrival));
        reach.carry_out_discards();
        arrival.store = arrival.follows.unwrap_or(arrival.store);
        if arrival.store && arrival.storable {
            reach.store.insert(io.now, data, address, arrival.details);
        }

        let extra = match (&announcement, headers.extra) {
            (Some(own), _) => (Extra::Announcement, &own[..]),
            (None, Extra::Path) if from.peer.is_none() => (Extra::None, &[][..]),
            (None, extra) => (extra, headers.extra_value),
        };
        let answer = Answer {
            wire: data.wire,
            from: from.face,
            congestion_mark: headers.congestion_mark,
            extra,
        };
        let mut served = SmallVec::<[(FaceId, &[u8]); 4]>::new();
        for &slot in slots {
            let (entry, earlier) = (&pit[slot], served.len());
            // A peer that answered a detour from its store may still be waiting for the same Data.
            let may_turn_back = arrival.detour.is_some() && entry.is_ordinary()
                || entry
                    .diversion
                    .is_some_and(|it| it.face == from.face && it.lane != entry.selector.lane);
            for record in &entry.ins {
                let is_served =
                    earlier > 0 && served[..earlier].contains(&(record.face, &record.token[..]));
                if is_served
                    || record.expiry <= io.now
                    || (record.face == from.face
                        && !may_turn_back
                        && io.faces.link_type(from.face) != LinkType::AdHoc)
                {
                    continue;
                }
                if slots.len() > 1 {
                    served.push((record.face, &record.token));
                }
                let Some(peer) = io.faces.peer_on(record.face) else {
                    io.send_data(
                        &mut reach.outbox,
                        Recipient::of(record),
                        &answer,
                        &arrival.fields,
                    );
                    continue;
                };
                let (cx, mut fields) = (&mut reach.context(io), arrival.fields);
                schemes.iter_mut().for_each(|scheme| {
                    scheme.on_send(cx, &arrival, &record.fields, peer, &mut fields)
                });
                io.send_data(&mut reach.outbox, Recipient::of(record), &answer, &fields);
            }
        }
    }
}
