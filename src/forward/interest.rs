//! The pipeline of an incoming Interest.

use std::time::Duration;

use rand::Rng;

use super::events::{Hit, Ingress, Lookup, Request};
use super::io::Io;
use super::send::{Answer, Recipient};
use super::shard::Shard;
use crate::face::FaceId;
use crate::table::pit::Pit;
use crate::table::store::{Address, Handle, Packet, Progress};
use crate::table::{Key, Slot};
use crate::wire::{Field, Fields, Headers, Interest, MAX_PACKET, NackReason, NameRef, ask, lane};
use crate::{DropReason, Time};

/// A detour's Interest joins none that has been out for this long.
const LOST: Duration = Duration::from_millis(500);

/// How an Interest comes to the store.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Turn {
    First,
    /// A scheme wants it to pass the store.
    Bypass,
    /// It has waited for the disk, and may wait on.
    Again {
        until: Time,
    },
}

impl Shard {
    #[inline]
    pub(super) fn on_interest(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        interest: &Interest<'_>,
        headers: &Headers<'_>,
    ) {
        if interest.hop_limit == Some(0) {
            return io.drops.count(DropReason::HopLimit);
        }
        if !from.local && interest.name.starts_with(NameRef::LOCALHOST) {
            return io.drops.count(DropReason::Scope);
        }
        if headers.next_hop_face.is_some() && !from.local_fields {
            return io.drops.count(DropReason::NextHop);
        }
        let has_hop_limit = interest.hop_limit.is_some() || io.profile.hop_limit > 0;
        if interest.nonce.is_some() && !has_hop_limit && !interest.has_hint() {
            self.on_ready_interest(io, from, interest, headers);
        } else {
            self.edit_interest(io, from, interest, headers);
        }
    }

    /// Adds a nonce, lowers or adds the HopLimit, and removes a hint that has done its work.
    fn edit_interest(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        interest: &Interest<'_>,
        headers: &Headers<'_>,
    ) {
        let mut wire = std::mem::take(&mut self.scratch);
        wire.clear();
        let nonce = interest.nonce.unwrap_or_else(|| self.reach.rng.random());
        interest.rewrite(nonce, interest.hop_limit.map(|limit| limit - 1), &mut wire);
        let has_arrived = interest
            .hints()
            .any(|hint| io.profile.regions.iter().any(|region| region.view().starts_with(hint)));
        if has_arrived && let Ok(edited) = Interest::parse(&wire) {
            wire = edited.without_hint();
        }
        let lacks_limit = interest.hop_limit.is_none() && io.profile.hop_limit > 0;
        if lacks_limit
            && wire.len() + 3 <= MAX_PACKET
            && let Ok(edited) = Interest::parse(&wire)
        {
            wire = edited.with_hop_limit(io.profile.hop_limit);
        }
        if let Ok(edited) = Interest::parse(&wire) {
            self.on_ready_interest(io, from, &edited, headers);
        }
        self.scratch = wire;
    }

    /// The Interest has a nonce, and is as it will be forwarded.
    fn on_ready_interest(
        &mut self,
        io: &mut Io<'_>,
        from: Ingress,
        interest: &Interest<'_>,
        headers: &Headers<'_>,
    ) {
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
        let key = io.profile.hasher.key(interest.data_name());
        let located = self.reach.store.locate(key);
        let address = located.address();
        self.reach.store.prefetch(address.object.hash);
        let request = Request { interest, key, address, face: from.face, peer: from.peer, fields };
        let recipient = Recipient { face: from.face, token: headers.token, asked: fields };

        let entry = match self.find_entry(io, &request) {
            Ok(entry) => entry,
            Err(refusal) => return self.refuse(io, recipient, interest, refusal),
        };
        let mut lookup = Lookup::Store;
        if !is_scoped && request.is_from_consumer() {
            self.busiest.see(io.now, key.name);
        }
        let onlookers = self.onlookers(is_scoped);
        let cx = &mut self.reach.context(io);
        for scheme in &mut self.schemes[onlookers] {
            if scheme.on_interest(cx, &request) == Lookup::Bypass {
                lookup = Lookup::Bypass;
            }
        }

        let turn = if lookup == Lookup::Store { Turn::First } else { Turn::Bypass };
        self.look_up(io, &request, headers, entry, (turn, is_scoped));
    }

    /// Answers an Interest from the store, has it wait for the disk, or sends it on.
    #[inline(always)]
    pub(super) fn look_up(
        &mut self,
        io: &mut Io<'_>,
        request: &Request<'_>,
        headers: &Headers<'_>,
        entry: Option<Slot>,
        (turn, is_scoped): (Turn, bool),
    ) {
        let Request { interest, address, face, fields, .. } = *request;
        let recipient = Recipient { face, token: headers.token, asked: fields };
        // A detour does not join a pending entry, so for it that entry says nothing about the store.
        let searches = (entry.is_none() || !request.is_ordinary())
            && turn != Turn::Bypass
            && self.reach.store.settings.serves;
        if searches
            && let Some((handle, index, held)) = self.reach.store.answer(io.now, interest, address)
        {
            let is_here = held.packet.is_some_and(|packet| !packet.is_suspect);
            let is_behind = turn == Turn::First && self.waiting.has_line(handle);
            if (!is_here || is_behind) && self.wait(io, request, headers, (handle, index), turn) {
                return;
            }
            if is_here {
                return self.on_store_hit(io, request, recipient, (handle, index), is_scoped);
            }
        }
        if self.store().tier.is_on
            && turn == Turn::First
            && entry.is_none()
            && self.pause(io.now, request, headers)
        {
            return;
        }
        let (counts, is_counted) = (&mut io.counts, !is_scoped && request.is_from_consumer());
        let joins = entry.is_some() && request.is_ordinary();
        *(if joins { &mut counts.aggregated } else { &mut counts.misses }) += u64::from(is_counted);
        match self.make_room_for(io, request, entry) {
            Ok(()) => self.on_store_miss(io, request, headers, entry, is_scoped),
            Err(refusal) => self.refuse(io, recipient, interest, refusal),
        }
    }

    /// Whether an Interest would join an entry here, or be taken for a loop.
    pub(super) fn has_seen(&mut self, now: Time, interest: &Interest<'_>, key: Key<'_>) -> bool {
        interest.nonce.is_some_and(|nonce| self.dead_nonces.contains(now, key.hash, nonce))
            || self.pit.namesakes(key.hash).any(|slot| self.pit.is_for(slot, interest))
    }

    /// The Interest's PIT entry, if it has one. This creates nothing.
    #[inline]
    pub(super) fn find_entry(
        &mut self,
        io: &mut Io<'_>,
        request: &Request<'_>,
    ) -> Result<Option<Slot>, DropReason> {
        let Request { interest, key, face, .. } = *request;
        let nonce = interest.nonce.unwrap_or_default();
        let full_hash =
            if interest.by_digest { io.profile.hasher.key(interest.name).hash } else { key.hash };
        if self.dead_nonces.contains(io.now, full_hash, nonce) {
            return Err(DropReason::Loop);
        }
        let (mut own, mut namesakes) = (None, 0);
        for slot in self.pit.namesakes(key.hash) {
            namesakes += 1;
            if self.pit.is_for(slot, interest) {
                if self.pit[slot].is_loop(face, nonce, || io.faces.link_type(face).is_group()) {
                    return Err(DropReason::Loop);
                }
                own = own.or(Some(slot).filter(|_| self.pit[slot].selector.lane == request.lane()));
            }
        }
        let is_unusual = interest.by_digest || !request.is_ordinary();
        if own.is_none() && is_unusual && namesakes >= Pit::MAX_NAMESAKES {
            Err(DropReason::PitLimit)
        } else {
            Ok(own)
        }
    }

    #[cold]
    pub(super) fn refuse(
        &mut self,
        io: &mut Io<'_>,
        recipient: Recipient<'_>,
        interest: &Interest<'_>,
        refusal: DropReason,
    ) {
        io.drops.count(refusal);
        if refusal != DropReason::Loop {
            io.send_nack(&mut self.reach.outbox, recipient, interest.wire, NackReason::Congestion);
        } else if io.strategies.get(io.routes.strategy(interest.name)).nacks_loops() {
            io.send_nack(&mut self.reach.outbox, recipient, interest.wire, NackReason::Duplicate);
        }
    }

    #[inline]
    fn on_store_hit(
        &mut self,
        io: &mut Io<'_>,
        request: &Request<'_>,
        recipient: Recipient<'_>,
        (handle, index): (Handle, u64),
        is_scoped: bool,
    ) {
        io.counts.satisfied += 1;
        self.after_store_hit(io, request);
        let (onlookers, reach) = (self.onlookers(is_scoped), &mut self.reach);
        let Some((stored, object)) = reach.store.get(handle).zip(reach.store.key(handle)) else {
            return;
        };
        let progress = match stored.is_single() {
            true => Progress::default(),
            false => self.passages.see(io.now, object.hash, index, stored.last(), true),
        };
        let Some(packet) = stored.packet(index) else { return };
        let (notes, age_ms, size) =
            (reach.store.notes(handle), packet.age_ms(io.now), packet.size());
        let was_read = reach.store.touch(io.now, handle, index, progress);
        if !is_scoped && request.is_from_consumer() {
            io.counts.hits += 1;
            io.counts.disk_hits += u64::from(was_read);
            io.counts.hit_bytes += size.bytes;
        }
        let mut hit = Hit { handle, progress, notes, reply: Fields::NONE, keeps_copy: true };
        hit.reply.set(Field::HOPS, 0);
        hit.reply.set(Field::SOURCE, io.profile.tag);
        hit.reply.set(Field::AGE, age_ms);
        if !request.is_ordinary() {
            hit.reply.set(Field::LANE, request.lane());
        }
        let cx = &mut reach.context(io);
        self.schemes[onlookers].iter_mut().for_each(|scheme| scheme.on_hit(cx, request, &mut hit));
        if hit.notes != notes {
            reach.store.set_notes(handle, hit.notes);
        }
        let Some(wire) =
            reach.store.get(handle).and_then(|stored| stored.packet(index)).map(Packet::wire)
        else {
            return;
        };
        let answer = Answer::stored(wire);
        io.send_data(&mut reach.outbox, recipient, &answer, &hit.reply);
        if !hit.keeps_copy && progress.ends && !progress.is_shared {
            reach.store.remove(handle);
        }
    }

    #[inline]
    fn on_store_miss(
        &mut self,
        io: &mut Io<'_>,
        request: &Request<'_>,
        headers: &Headers<'_>,
        entry: Option<Slot>,
        is_scoped: bool,
    ) {
        let is_under_way =
            |slot: Slot| self.pit[slot].outs.iter().any(|out| io.now < out.sent + LOST);
        let joins = lane::converges(request.lane()) && entry.is_some_and(is_under_way);
        let slot = match entry {
            Some(slot) => {
                self.remove_in_record(io, slot, request.face);
                slot
            }
            None => self.open_entry(io, request, is_scoped),
        };
        self.add_in_record(io, slot, request, headers);
        if let Some(face) = headers.next_hop_face {
            return self.forward_as_told(io, slot, request, FaceId(face));
        }
        // While a detour is out, its timer speaks for everybody who waits.
        if joins || (self.pit[slot].diversion.is_some() && request.is_ordinary()) {
            return;
        }
        let is_repeat = entry.is_some() && request.is_ordinary();
        let first_scheme = (self.schemes.iter())
            .position(|scheme| !is_scoped && (!is_repeat || scheme.steers_repeats()))
            .unwrap_or(self.schemes.len());
        self.dispatch(io, slot, request, first_scheme, headers.congestion_mark);
    }

    #[inline]
    fn open_entry(&mut self, io: &mut Io<'_>, request: &Request<'_>, is_scoped: bool) -> Slot {
        let is_remainder = !is_scoped && self.is_remainder(request.address);
        let slot = self.pit.insert(io.now, request.interest, request.key.hash, request.lane());
        let (onlookers, entry) = (self.onlookers(is_scoped), &mut self.pit[slot]);
        entry.fields = *request.fields;
        if is_remainder {
            entry.fields.set(Field::REMAINDER, 1);
        }
        // Peers tell each other the source unasked.
        if entry.fields.get(Field::ASK) == Some(ask::SOURCE) {
            entry.fields.take(Field::ASK);
        }
        let cx = &mut self.reach.context(io);
        for scheme in &mut self.schemes[onlookers] {
            scheme.on_miss(cx, request, &mut entry.fields, &mut entry.memo);
        }
        slot
    }

    /// Whether this router has served the head of a download, and will keep the rest too. The
    /// routers above see only that rest, and a copy of it would be of no use to anybody.
    #[inline]
    fn is_remainder(&self, address: Address<'_>) -> bool {
        address.index() > 0
            && self.passages.has_hit(address.object.hash) == Some(true)
            && self.store().find(address.object).is_some_and(|(_, stored)| stored.fits())
    }

    fn forward_as_told(
        &mut self,
        io: &mut Io<'_>,
        slot: Slot,
        request: &Request<'_>,
        face: FaceId,
    ) {
        let leaves_host = io.faces.get(face).map(|face| !face.spec.local);
        match leaves_host {
            None => io.drops.count(DropReason::NextHop),
            Some(true) if request.interest.name.starts_with(NameRef::LOCALHOST) => {
                io.drops.count(DropReason::Scope)
            }
            Some(_) => self.forward(io, slot, request, face, 0),
        }
    }
}
