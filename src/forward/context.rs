//! What a scheme's hooks are given. While a packet is under way they can look and can leave
//! things to be done after them; only between packets can they change the store or tell a peer.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::events::{Arrival, Lesson, Notice, Whence};
use super::io::Io;
use super::portion::{Portion, shard_of};
use crate::config::Limits;
use crate::face::{FaceId, Faces, Peer, Record};
use crate::status::TrailHop;
use crate::table::routes::StrategyId;
use crate::table::store::{Details, Handle, Offer, Store};
use crate::table::topology::Topology;
use crate::table::{Distance, Key};
use crate::wire::{Data, Fields, InterestBuilder, NameRef};
use crate::{DropReason, Time};

/// What hooks leave for the shard to do, so that none runs inside another.
#[derive(Default)]
pub(super) struct Outbox {
    pub notices: VecDeque<Notice>,
    pub expressed: VecDeque<(FaceId, Vec<u8>, Fields)>,
    /// Entries that are to leave the store, and whether for want of room.
    pub discards: Vec<(Handle, bool)>,
    pub suspects: VecDeque<(Vec<u8>, Whence)>,
    pub lessons: VecDeque<Lesson>,
    pub has_alert: bool,
}

impl Outbox {
    pub fn suspect(&mut self, wire: &[u8], whence: Whence) {
        self.suspects.push_back((wire.into(), whence));
        self.has_alert = true;
    }

    pub fn teach(&mut self, lesson: Lesson) {
        self.lessons.push_back(lesson);
        self.has_alert = true;
    }
}

/// The part of a shard that its schemes reach.
pub(super) struct Reach {
    pub portion: Portion,
    pub store: Store,
    pub rng: Pcg64Mcg,
    pub outbox: Outbox,
}

impl Reach {
    #[inline]
    pub fn context<'a>(&'a mut self, io: &'a mut Io<'_>) -> Context<'a> {
        Context { io: io.reborrow(), reach: self }
    }

    pub fn upkeep<'a>(&'a mut self, io: &'a mut Io<'_>) -> Upkeep<'a> {
        Upkeep(self.context(io))
    }

    #[inline]
    pub fn carry_out_discards(&mut self) {
        for (handle, is_eviction) in self.outbox.discards.drain(..) {
            if is_eviction {
                self.store.evict(handle);
            } else {
                self.store.remove(handle);
            }
        }
    }
}

/// A shard, as a hook on the packet path sees it.
pub struct Context<'a> {
    io: Io<'a>,
    reach: &'a mut Reach,
}

impl<'a> Context<'a> {
    #[inline]
    pub fn view(&self) -> View<'_> {
        View { now: self.io.now, store: self.store(), faces: self.io.faces }
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.io.now
    }

    #[inline]
    pub fn store(&self) -> &Store {
        &self.reach.store
    }

    #[inline]
    pub fn faces(&self) -> &Faces {
        self.io.faces
    }

    #[inline]
    pub fn topology(&self) -> &'a Topology {
        self.io.topology
    }

    #[inline]
    pub fn rng(&mut self) -> &mut Pcg64Mcg {
        &mut self.reach.rng
    }

    #[inline]
    pub fn key<'n>(&self, name: NameRef<'n>) -> Key<'n> {
        self.io.profile.hasher.key(name)
    }

    /// This shard's part of one of the router's limits.
    #[inline]
    pub fn limit(&self, pick: impl FnOnce(&Limits) -> usize) -> usize {
        self.reach.portion.of(pick(&self.io.profile.limits))
    }

    pub fn router_name(&self) -> &str {
        &self.io.profile.name
    }

    pub fn shard_index(&self) -> usize {
        self.reach.portion.index
    }

    pub fn shard_count(&self) -> usize {
        self.reach.portion.count
    }

    /// Whether a name is this shard's. Records and settings reach all shards, and each picks its own.
    #[inline]
    pub fn owns(&self, name: NameRef<'_>) -> bool {
        let Portion { index, count } = self.reach.portion;
        shard_of(name, &self.io.profile.hasher, count) == index
    }

    /// Whether this shard does what only one of them should.
    pub fn is_first(&self) -> bool {
        self.reach.portion.index == 0
    }

    /// The cheapest next hop toward a name's producer.
    #[inline]
    pub fn upstream(&self, name: NameRef<'_>) -> Option<FaceId> {
        self.io.upstream(name)
    }

    /// Whether a name has the router's built-in default strategy, which takes only that hop.
    pub fn has_usual_strategy(&self, name: NameRef<'_>) -> bool {
        self.io.routes.strategy(name) == StrategyId(0)
    }

    /// The face to which a withdrawn prefix of a name led.
    pub fn last_resort(&self, name: NameRef<'_>) -> Option<FaceId> {
        self.io.routes.withdrawn.way(self.io.now, name)
    }

    /// What the replacement policy would evict next from this shard.
    pub fn victim(&mut self) -> Option<(Offer, Handle)> {
        self.reach.store.victim(self.io.now)
    }

    /// The one-way delay to whoever sent a Data. For a non-peer that is half of its fastest reply,
    /// which creeps upward so that an old record does not stand for ever.
    pub fn link_delay(&mut self, arrival: &Arrival<'_>) -> u32 {
        if let Some(peer) = arrival.peer {
            return peer.delay;
        }
        let Some(face) = self.io.faces.get(arrival.face) else { return 0 };
        let mut fastest = face.fastest_reply.load(Relaxed);
        if let Some(round_trip) = arrival.round_trip {
            let round_trip = round_trip.as_micros().try_into().unwrap_or(u32::MAX);
            fastest = fastest.saturating_add(fastest / 1024 + 1).min(round_trip);
            face.fastest_reply.store(fastest, Relaxed);
        }
        if fastest == u32::MAX { 0 } else { fastest / 2 }
    }

    pub fn count_drop(&mut self, reason: DropReason) {
        self.io.drops.count(reason);
    }

    /// Sends a scheme's own Interest, for a name of this shard, through the pipelines. Its Data
    /// comes back as [`Notice::Reply`] and a Nack as [`Notice::Refusal`]; a timeout is not reported.
    pub fn express(&mut self, face: FaceId, interest: InterestBuilder<'_>, fields: Fields) {
        let wire = interest.nonce(self.rng().random()).encode();
        self.reach.outbox.expressed.push_back((face, wire, fields));
    }

    /// Has what is not pinned of an object removed, before anything more is stored.
    pub fn discard(&mut self, handle: Handle) {
        self.reach.outbox.discards.push((handle, false));
    }

    /// Has the eviction of an object begun, before anything more is stored.
    pub fn displace(&mut self, handle: Handle) {
        self.reach.outbox.discards.push((handle, true));
    }

    /// Tells the schemes of this shard, once the current step is over.
    pub fn notify(&mut self, notice: Notice) {
        self.reach.outbox.notices.push_back(notice);
    }

    /// Has the agents look at the shards, once the current step is over.
    pub fn alert(&mut self) {
        self.reach.outbox.has_alert = true;
    }
}

/// A shard, as a hook between packets sees it.
pub struct Upkeep<'a>(Context<'a>);

impl Upkeep<'_> {
    pub fn store_mut(&mut self) -> &mut Store {
        &mut self.0.reach.store
    }

    /// Stores a Data that has not come through the pipeline: now, or once it is verified.
    pub fn store_pushed(&mut self, peer: Peer, data: &Data<'_>, details: Details) {
        let (now, located) = (self.now(), self.store().locate(self.key(data.name)));
        match self.store().rules().find(data.name) {
            Some(_) => self.0.reach.outbox.suspect(data.wire, Whence::Push(peer.face, details)),
            None => drop(self.store_mut().insert(now, data, located.address(), details)),
        }
    }

    /// Sends a peer an authenticated record within `delay`. Records arrive once and in order,
    /// or else the session ends.
    pub fn tell(&mut self, peer: Peer, record: Record, body: &[u8], delay: Duration) {
        self.0.io.faces.tell(self.0.io.now, peer, record, body, delay);
    }

    /// As [`Self::tell`], for a record that makes earlier ones about `name` needless.
    pub fn tell_latest(
        &mut self,
        peer: Peer,
        name: NameRef<'_>,
        record: Record,
        body: &[u8],
        delay: Duration,
    ) {
        self.0.io.faces.tell_latest(self.0.io.now, peer, name.as_bytes(), record, body, delay);
    }

    /// Counts the part of a record that is Data, and so no control traffic.
    pub fn count_payload(&mut self, peer: Peer, bytes: usize) {
        if let Some(face) = self.0.io.faces.get(peer.face) {
            face.pushed_bytes.fetch_add(bytes as u64, Relaxed);
        }
    }
}

impl<'a> Deref for Upkeep<'a> {
    type Target = Context<'a>;

    fn deref(&self) -> &Context<'a> {
        &self.0
    }
}

impl DerefMut for Upkeep<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// A shard, as a report sees it.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub now: Time,
    pub store: &'a Store,
    pub faces: &'a Faces,
}

impl View<'_> {
    /// Describes a face as one way from this router.
    pub fn way_through(self, face: FaceId, distance: Option<Distance>) -> TrailHop {
        TrailHop {
            face: face.0,
            peer: self.faces.get(face).and_then(|face| face.peer.and(face.peer_name.clone())),
            hops: distance.map(|distance| distance.hops.into()),
            delay_ms: distance.map(|distance| f64::from(distance.delay) / 1000.0),
        }
    }
}
