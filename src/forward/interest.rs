//! The pipeline of an incoming Interest.

use rand::Rng;

use super::send::{Answer, Recipient};
use super::{Forwarder, Ingress, Lookup, Request};
use crate::DropReason;
use crate::config::StrategyName;
use crate::face::FaceId;
use crate::table::Slot;
use crate::table::pit::Pit;
use crate::wire::{Field, Fields, Headers, Interest, NackReason, NameRef, ask, lane};

impl Forwarder {
    #[inline]
    pub fn on_interest(&mut self, from: Ingress, interest: &Interest<'_>, headers: &Headers<'_>) {
        if interest.hop_limit == Some(0) {
            return self.node.drops.count(DropReason::HopLimit);
        }
        if !from.local && interest.name.starts_with(NameRef::LOCALHOST) {
            return self.node.drops.count(DropReason::Scope);
        }
        if headers.next_hop_face.is_some() && !from.local_fields {
            return self.node.drops.count(DropReason::NextHop);
        }
        if interest.nonce.is_some() && interest.hop_limit.is_none() && !interest.has_hint() {
            self.on_ready_interest(from, interest, headers);
        } else {
            self.edit_interest(from, interest, headers);
        }
    }

    /// Adds a nonce, lowers the HopLimit, and removes a hint that has done its work.
    fn edit_interest(&mut self, from: Ingress, interest: &Interest<'_>, headers: &Headers<'_>) {
        let mut wire = std::mem::take(&mut self.scratch);
        wire.clear();
        let nonce = interest.nonce.unwrap_or_else(|| self.node.rng.random());
        interest.rewrite(nonce, interest.hop_limit.map(|limit| limit - 1), &mut wire);
        let has_arrived = interest
            .hints()
            .any(|hint| self.node.regions.iter().any(|region| region.view().starts_with(hint)));
        if has_arrived && let Ok(edited) = Interest::parse(&wire) {
            wire = edited.without_hint();
        }
        if let Ok(edited) = Interest::parse(&wire) {
            self.on_ready_interest(from, &edited, headers);
        }
        self.scratch = wire;
    }

    /// The Interest has a nonce, and is as it will be forwarded.
    fn on_ready_interest(&mut self, from: Ingress, interest: &Interest<'_>, headers: &Headers<'_>) {
        let is_scoped = interest.name.is_scoped();
        let asked;
        let fields = match headers.fields.get(Field::ASK) {
            _ if is_scoped => &Fields::NONE,
            _ if from.peer.is_some() || from.face.is_internal() => &headers.fields,
            Some(ask) if from.local => {
                asked = Fields::NONE.with(Field::ASK, ask);
                &asked
            }
            _ => &Fields::NONE,
        };
        let key = self.node.hasher.key(interest.data_name());
        self.node.store.table.prefetch_hash(key.hash);
        let request = Request { interest, key, face: from.face, peer: from.peer, fields };
        let recipient = Recipient { face: from.face, token: headers.token, asked: fields };

        let entry = match self.find_entry(&request) {
            Ok(entry) => entry,
            Err(refusal) => return self.refuse(recipient, interest, refusal),
        };
        let mut lookup = Lookup::Store;
        let is_counted = !is_scoped && request.is_from_consumer();
        if is_counted {
            self.busiest.see(key.name);
        }
        let onlookers = self.onlookers(is_scoped);
        for scheme in &mut self.schemes[onlookers] {
            if scheme.on_interest(&mut self.node, &request) == Lookup::Bypass {
                lookup = Lookup::Bypass;
            }
        }

        // A detour does not join a pending entry, so for it that entry says nothing about the store.
        let searches = (entry.is_none() || request.lane() != lane::ORDINARY)
            && lookup == Lookup::Store
            && self.node.store.serves;
        if searches && let Some(stored) = self.node.store.answer(self.node.now, interest, key) {
            self.node.counts.hits += u64::from(is_counted);
            return self.on_store_hit(&request, recipient, stored, is_scoped);
        }
        let counts = &mut self.node.counts;
        let joins = entry.is_some() && request.lane() == lane::ORDINARY;
        *(if joins { &mut counts.aggregated } else { &mut counts.misses }) += u64::from(is_counted);
        match self.make_room_for(&request, entry) {
            Ok(()) => self.on_store_miss(&request, headers, entry, is_scoped),
            Err(refusal) => self.refuse(recipient, interest, refusal),
        }
    }

    /// The Interest's PIT entry, if it has one. This creates nothing.
    #[inline]
    fn find_entry(&mut self, request: &Request<'_>) -> Result<Option<Slot>, DropReason> {
        let Request { interest, key, face, .. } = *request;
        let nonce = interest.nonce.unwrap_or_default();
        let full_hash =
            if interest.by_digest { self.node.hasher.key(interest.name).hash } else { key.hash };
        if self.dead_nonces.contains(self.node.now, full_hash, nonce) {
            return Err(DropReason::Loop);
        }
        let (mut own, mut namesakes) = (None, 0);
        for slot in self.pit.namesakes(key.hash) {
            namesakes += 1;
            if self.pit.is_for(slot, interest) {
                if self.pit[slot].is_loop(face, nonce) {
                    return Err(DropReason::Loop);
                }
                own = own.or(Some(slot).filter(|_| self.pit[slot].selector.lane == request.lane()));
            }
        }
        let is_unusual = interest.by_digest || request.lane() != lane::ORDINARY;
        if own.is_none() && is_unusual && namesakes >= Pit::MAX_NAMESAKES {
            Err(DropReason::PitLimit)
        } else {
            Ok(own)
        }
    }

    #[cold]
    fn refuse(&mut self, recipient: Recipient<'_>, interest: &Interest<'_>, refusal: DropReason) {
        self.node.drops.count(refusal);
        if refusal != DropReason::Loop {
            self.node.send_nack(recipient, interest.wire, NackReason::Congestion);
        } else if self.node.routes.lookup(interest.name).strategy.kind == StrategyName::BestRoute {
            self.node.send_nack(recipient, interest.wire, NackReason::Duplicate);
        }
    }

    #[inline]
    fn on_store_hit(
        &mut self,
        request: &Request<'_>,
        recipient: Recipient<'_>,
        slot: Slot,
        is_scoped: bool,
    ) {
        let (onlookers, node) = (self.onlookers(is_scoped), &mut self.node);
        node.counts.satisfied += 1;
        node.store.touch(node.now, slot);
        let stored = &node.store.table[slot];
        let mut fields = Fields::NONE;
        fields.set(Field::HOPS, 0);
        fields.set(Field::SOURCE, node.tag);
        fields.set(Field::AGE, stored.age_ms(node.now));
        if request.lane() != lane::ORDINARY {
            fields.set(Field::LANE, request.lane());
        }
        let mut keeps_copy = true;
        for scheme in &mut self.schemes[onlookers] {
            keeps_copy &= scheme.on_hit(node, request, slot, &mut fields);
        }
        // Sending borrows the whole node, but does not look at the store.
        let wire = std::mem::take(&mut node.store.table[slot].wire);
        node.send_data(
            recipient,
            &Answer { wire: &wire, from: FaceId::STORE, congestion_mark: 0, path: &[] },
            &fields,
        );
        node.store.table[slot].wire = wire;
        if !keeps_copy && !node.store.table[slot].is_pinned() {
            node.store.remove(slot);
        }
    }

    #[inline]
    fn on_store_miss(
        &mut self,
        request: &Request<'_>,
        headers: &Headers<'_>,
        entry: Option<Slot>,
        is_scoped: bool,
    ) {
        let slot = match entry {
            Some(slot) => {
                self.remove_in_record(slot, request.face);
                slot
            }
            None => self.open_entry(request, is_scoped),
        };
        self.add_in_record(slot, request, headers.token);
        if let Some(face) = headers.next_hop_face {
            return self.forward_as_told(slot, request, FaceId(face));
        }
        // While a detour is out, its timer speaks for everybody who waits.
        if self.pit[slot].diversion.is_some() && request.lane() == lane::ORDINARY {
            return;
        }
        let may_divert = !is_scoped && (entry.is_none() || request.lane() != lane::ORDINARY);
        let first_scheme = if may_divert { 0 } else { self.on_path };
        self.dispatch(slot, request, first_scheme, headers.congestion_mark);
    }

    #[inline]
    fn open_entry(&mut self, request: &Request<'_>, is_scoped: bool) -> Slot {
        let slot =
            self.pit.insert(self.node.now, request.interest, request.key.hash, request.lane());
        let (onlookers, entry) = (self.onlookers(is_scoped), &mut self.pit[slot]);
        entry.fields = *request.fields;
        // Peers tell each other the source unasked.
        if entry.fields.get(Field::ASK) == Some(ask::SOURCE) {
            entry.fields.take(Field::ASK);
        }
        for scheme in &mut self.schemes[onlookers] {
            scheme.on_miss(&mut self.node, request, &mut entry.fields, &mut entry.memo);
        }
        slot
    }

    fn forward_as_told(&mut self, slot: Slot, request: &Request<'_>, face: FaceId) {
        let leaves_host = self.node.faces.get(face).map(|face| !face.spec.local);
        match leaves_host {
            None => self.node.drops.count(DropReason::NextHop),
            Some(true) if request.interest.name.starts_with(NameRef::LOCALHOST) => {
                self.node.drops.count(DropReason::Scope)
            }
            Some(_) => self.forward(slot, request, face, 0),
        }
    }
}
