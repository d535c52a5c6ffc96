//! The pipeline of an incoming Data.

use smallvec::SmallVec;

use super::send::{Answer, Recipient};
use super::{Arrival, Forwarder, Ingress};
use crate::DropReason;
use crate::face::FaceId;
use crate::table::pit::{Entry, Slots};
use crate::table::store::Details;
use crate::table::{DeadNonces, Key, Slot};
use crate::wire::{Data, Field, Fields, Headers, NameRef, background, lane};

impl Forwarder {
    #[inline]
    pub fn on_data(&mut self, from: Ingress, data: &Data<'_>, headers: &Headers<'_>) {
        if !from.local && data.name.starts_with(NameRef::LOCALHOST) {
            return self.node.drops.count(DropReason::Scope);
        }
        let key = self.pit.key_of(data.name, &self.node.hasher);
        let mut slots = Slots::new();
        self.pit.satisfied_by(data, key, &self.node.hasher, &mut slots);
        let slots = &slots[..];
        // The schemes work from the Interest that fetched this Data.
        let rank = |entry: &Entry| (entry.out(from.face).is_none(), entry.selector.lane);
        let leader = match slots {
            [only] => Some(only),
            _ => slots.iter().min_by_key(|&&slot| rank(&self.pit[slot])),
        };
        let Some(&leader) = leader else {
            return self.node.drops.count(DropReason::Unsolicited);
        };
        self.store_and_deliver(from, data, headers, key, leader, slots);

        let may_loop_past_the_store =
            u128::from(data.freshness_ms) < DeadNonces::LIFETIME.as_millis();
        for &slot in slots {
            if self.pit[slot].selector.must_be_fresh && may_loop_past_the_store {
                self.bury_nonces(slot);
            }
            self.node.counts.satisfied += 1;
            self.close(slot);
        }
    }

    #[inline]
    fn store_and_deliver(
        &mut self,
        from: Ingress,
        data: &Data<'_>,
        headers: &Headers<'_>,
        key: Key<'_>,
        leader: Slot,
        slots: &[Slot],
    ) {
        let is_scoped = data.name.is_scoped();
        let onlookers = self.onlookers(is_scoped);
        let (node, pit, schemes) = (&mut self.node, &self.pit, &mut self.schemes[onlookers]);
        let entry = &pit[leader];
        let was_asked = entry.out(from.face).is_some();
        let is_check =
            |&slot: &Slot| pit[slot].fields.get(Field::BACKGROUND) == Some(background::CHECK);
        let mut arrival = Arrival {
            data,
            key,
            face: from.face,
            peer: from.peer,
            hops: 1,
            round_trip: was_asked.then(|| node.now - entry.created),
            sent: &entry.fields,
            memo: entry.memo,
            detour: entry.diversion.filter(|_| was_asked).map(|diversion| diversion.lane),
            fields: Fields::NONE,
            is_uncacheable: headers.no_cache,
            storable: node.store.admits
                && !headers.no_cache
                && !slots.iter().all(is_check)
                && node.store.could_hold(data.wire.len()),
            store: is_scoped && self.caches_scoped,
            details: Details::default(),
        };
        if let Some(peer) = from.peer {
            arrival.fields = headers.fields;
            arrival.hops = headers.fields.value(Field::HOPS).saturating_add(1);
            if let Some(age) = headers.fields.get(Field::AGE) {
                arrival.details.age_ms = age.saturating_add(peer.delay.div_ceil(1000));
                arrival.fields.set(Field::AGE, arrival.details.age_ms);
            }
        }
        arrival.fields.set(Field::HOPS, arrival.hops);

        schemes.iter_mut().for_each(|scheme| scheme.on_data(node, &mut arrival));
        if arrival.store && arrival.storable {
            node.store.insert(node.now, data, key, arrival.details);
        }

        let path = if from.peer.is_some() { headers.path } else { &[] };
        let answer = Answer {
            wire: data.wire,
            from: from.face,
            congestion_mark: headers.congestion_mark,
            path,
        };
        let mut served = SmallVec::<[(FaceId, &[u8]); 4]>::new();
        for &slot in slots {
            let (entry, earlier) = (&pit[slot], served.len());
            // A peer that answered a detour from its store may still be waiting for the same Data.
            let may_turn_back = arrival.detour.is_some() && entry.selector.lane == lane::ORDINARY;
            for record in &entry.ins {
                let is_served =
                    earlier > 0 && served[..earlier].contains(&(record.face, &record.token[..]));
                if is_served
                    || record.expiry <= node.now
                    || (record.face == from.face && !may_turn_back)
                {
                    continue;
                }
                if slots.len() > 1 {
                    served.push((record.face, &record.token));
                }
                let Some(peer) = node.faces.peer_on(record.face) else {
                    node.send_data(Recipient::of(record), &answer, &arrival.fields);
                    continue;
                };
                let mut fields = arrival.fields;
                schemes
                    .iter_mut()
                    .for_each(|scheme| scheme.on_send(node, &arrival, record, peer, &mut fields));
                node.send_data(Recipient::of(record), &answer, &fields);
            }
        }
    }
}
