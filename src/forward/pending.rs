//! What a strategy is given: one pending Interest, and its own memory.

use std::any::Any;
use std::time::Duration;

use rand::Rng;

use super::events::Request;
use super::io::Io;
use super::shard::Shard;
use crate::face::{Face, FaceId, Faces};
use crate::table::pit::{Entry, InRecord, OutRecord};
use crate::table::routes::{Hops, NextHop};
use crate::table::{Measurements, NameHasher, Slot};
use crate::wire::{Interest, NackReason, NameRef};
use crate::{DropReason, Time};

/// A face to which a pending Interest has been sent.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Upstream {
    /// The face.
    pub face: FaceId,
    /// When it was last sent there.
    pub sent: Time,
    /// When that Interest expires.
    pub expiry: Time,
    /// Its Nack, if it has sent one.
    pub nack: Option<NackReason>,
    /// Whether an answer may still come: no Nack, time left, and the face is up.
    pub is_pending: bool,
    /// What [`Pending::set_upstream_note`] has left, or 0.
    pub note: u32,
}

impl Upstream {
    #[inline]
    pub(super) fn of(out: &OutRecord, io: &Io<'_>) -> Self {
        let OutRecord { face, sent, expiry, nack, scratch: note, .. } = *out;
        let can_answer = |face: &Face| face.spec.up && face.up_since <= sent;
        let is_pending =
            out.is_pending(io.now) && io.faces.get(face).map_or(face == FaceId::NULL, can_answer);
        Self { face, sent, expiry, nack, is_pending, note }
    }
}

#[inline]
fn is_open(faces: &Faces, face: FaceId) -> bool {
    faces.is_up(face) || face == FaceId::NULL
}

/// Whether an Interest may go from one face to another. No strategy can get around it.
#[inline]
fn may_cross(faces: &Faces, name: NameRef<'_>, from: FaceId, to: FaceId) -> bool {
    let is_local =
        |face| faces.get(face).is_some_and(|face| face.spec.local && face.peer.is_none());
    let is_in_scope = || is_local(to) || (name.starts_with(NameRef::LOCALHOP) && is_local(from));
    from != to && (!name.is_scoped() || is_in_scope())
}

/// What strategies remember about prefixes. `limits.measurements` bounds it: when it is full,
/// the value that would expire first goes.
///
/// Each shard has its own, and sees its share of the names under a prefix.
pub struct Memory<'a> {
    now: Time,
    hasher: &'a NameHasher,
    table: &'a mut Measurements,
    drops: &'a mut crate::drops::Drops,
}

impl<'a> Memory<'a> {
    #[inline]
    pub(super) fn new(table: &'a mut Measurements, io: &'a mut Io<'_>) -> Self {
        Self { now: io.now, hasher: &io.profile.hasher, table, drops: io.drops }
    }

    /// The time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// A prefix's value, made if need be, which then lasts at least for `lifetime`.
    pub fn entry<T: Any + Send + Default>(
        &mut self,
        prefix: NameRef<'_>,
        lifetime: Duration,
    ) -> &mut T {
        let (value, has_displaced) = self.table.entry(self.hasher, prefix, self.now + lifetime);
        if has_displaced {
            self.drops.count(DropReason::MeasurementLimit);
        }
        value
    }

    /// The value of the longest prefix of `name` that has one of this type.
    pub fn longest<T: Any>(&mut self, name: NameRef<'_>) -> Option<&mut T> {
        self.table.longest(self.hasher, name)
    }
}

/// One entry of the PIT. Once it has been Nacked to its end, it has no hops and does nothing.
pub struct Pending<'a> {
    pub(super) shard: &'a mut Shard,
    pub(super) io: Io<'a>,
    pub(super) slot: Slot,
    /// The Interest that has just come, with its congestion mark.
    pub(super) arrived: Option<(&'a Request<'a>, u64)>,
}

impl Pending<'_> {
    /// The time.
    #[inline]
    pub fn now(&self) -> Time {
        self.io.now
    }

    /// The Interest's name.
    #[inline]
    pub fn name(&self) -> NameRef<'_> {
        self.entry().name()
    }

    /// Whether it may wait for one that is already out. One that a cache routing has led here
    /// may not.
    #[inline]
    pub fn may_wait(&self) -> bool {
        self.entry().is_ordinary()
    }

    /// The next hops that are up and that it may take, the cheapest first.
    pub fn next_hops(&self) -> Vec<NextHop> {
        self.routed().filter(|hop| is_open(self.io.faces, hop.face)).collect()
    }

    /// The first of [`Self::next_hops`], without making the list.
    #[inline]
    pub fn best_hop(&self) -> Option<FaceId> {
        let faces = &*self.io.faces;
        match self.arrived {
            Some((Request { interest, face: from, .. }, _)) if !interest.has_hint() => {
                let is_eligible =
                    |to| is_open(faces, to) && may_cross(faces, interest.name, *from, to);
                self.io.routes.best_hop(interest.name, is_eligible)
            }
            _ => self.next_hops().first().map(|hop| hop.face),
        }
    }

    /// Whether a next hop is down and being dialled again.
    pub fn has_hop_down(&self) -> bool {
        self.routed().any(|hop| !is_open(self.io.faces, hop.face))
    }

    /// The faces to which it has been sent.
    #[inline]
    pub fn upstreams(&self) -> impl Iterator<Item = Upstream> {
        self.entry().outs.iter().map(|out| Upstream::of(out, &self.io))
    }

    /// One of [`Self::upstreams`].
    pub fn upstream(&self, face: FaceId) -> Option<Upstream> {
        self.entry().out(face).map(|out| Upstream::of(out, &self.io))
    }

    /// Sends the Interest to a face, unless its scope forbids that or only that face waits.
    #[inline]
    pub fn forward(&mut self, face: FaceId) {
        match self.arrived {
            _ if self.has_ended() => {}
            Some((request, mark))
                if may_cross(self.io.faces, request.interest.name, request.face, face) =>
            {
                self.shard.forward(&mut self.io, self.slot, request, face, mark);
            }
            _ => self.send_again(face, false),
        }
    }

    /// As [`Self::forward`], but with a new nonce, so that it is no loop where it meets the first.
    pub fn probe(&mut self, face: FaceId) {
        self.send_again(face, true);
    }

    /// Nacks one face, if it waits. The entry ends if no other does. Before it says NoRoute, here
    /// and in [`Self::nack_all`], the router tries the domain's pins and withdrawn routes.
    pub fn nack(&mut self, face: FaceId, reason: NackReason) {
        if !self.has_ended() && !self.is_rescued(reason) {
            if reason == NackReason::NoRoute && self.arrived.is_some() {
                self.io.drops.count(DropReason::NoRoute);
            }
            self.shard.nack_one(&mut self.io, self.slot, face, reason);
        }
    }

    /// Nacks every face that waits, and ends the entry.
    pub fn nack_all(&mut self, reason: NackReason) {
        if !self.has_ended() && !self.is_rescued(reason) {
            self.shard.nack_all(&mut self.io, self.slot, reason);
        }
    }

    /// A copy may be left where no route leads.
    fn is_rescued(&mut self, reason: NackReason) -> bool {
        reason == NackReason::NoRoute
            && !self.upstreams().any(|out| out.is_pending)
            && self.shard.rescue(&mut self.io, self.slot, Default::default())
    }

    /// Ends the entry without a word to those who wait.
    pub fn abandon(&mut self) {
        if !self.has_ended() {
            self.shard.give_up(&mut self.io, self.slot);
        }
    }

    /// Asks for a call of `on_timer`, in place of any earlier request. It comes no sooner than
    /// in a millisecond, and not at all if the entry ends first.
    pub fn set_timer(&mut self, delay: Duration) {
        if !self.has_ended() {
            self.shard.pit[self.slot].timer =
                Some(self.now() + delay.max(Duration::from_millis(1)));
            self.shard.pit.schedule(self.slot);
        }
    }

    /// Asks for a call of `after_new_next_hop` whenever the routes of this name change.
    pub fn watch_next_hops(&mut self) {
        if !self.has_ended() {
            self.shard.listening.insert(self.slot);
        }
    }

    /// A number that stays with the entry. It starts as 0.
    #[inline]
    pub fn note(&mut self) -> &mut u32 {
        &mut self.shard.pit[self.slot].scratch
    }

    /// Leaves a number with one of the [`Self::upstreams`].
    pub fn set_upstream_note(&mut self, face: FaceId, note: u32) {
        let outs = self.shard.pit[self.slot].outs.iter_mut();
        outs.filter(|out| out.face == face).for_each(|out| out.scratch = note);
    }

    /// A random number below `bound`, or 0. The same seed gives a simulation the same ones.
    pub fn random(&mut self, bound: usize) -> usize {
        self.shard.reach.rng.random_range(0..bound.max(1))
    }

    /// What strategies remember beyond this entry.
    pub fn memory(&mut self) -> Memory<'_> {
        Memory::new(&mut self.shard.measurements, &mut self.io)
    }

    #[inline]
    fn entry(&self) -> &Entry {
        &self.shard.pit[self.slot]
    }

    #[inline]
    fn has_ended(&self) -> bool {
        self.shard.pit.get(self.slot).is_none()
    }

    /// The next hops, up or down, for the Interest that has just come or else for any that waits.
    fn routed(&self) -> impl Iterator<Item = NextHop> {
        let (io, entry) = (&self.io, self.entry());
        let waiting = || entry.ins.iter().filter(|record| record.expiry > io.now);
        let by_route = |interest: &Interest<'_>| -> Hops {
            if !interest.has_hint() {
                return io.routes.lookup(interest.name).hops;
            }
            let mut by_hint = interest.hints().map(|hint| io.routes.lookup(hint).hops);
            by_hint.find(|hops| !hops.is_empty()).unwrap_or_default()
        };
        let hops = match self.arrived {
            Some((request, _)) if !self.has_ended() => Some(by_route(request.interest)),
            _ => waiting()
                .next()
                .and_then(|first| Interest::parse(&first.wire).ok())
                .as_ref()
                .map(by_route),
        };
        hops.into_iter().flatten().filter(move |hop| {
            let may_go = |from| may_cross(io.faces, entry.name(), from, hop.face);
            match self.arrived {
                Some((request, _)) => may_go(request.face),
                None => waiting().any(|record| may_go(record.face)),
            }
        })
    }

    fn send_again(&mut self, face: FaceId, has_new_nonce: bool) {
        let (slot, entry) = (self.slot, self.entry());
        let may_go = |record: &&InRecord| {
            record.expiry > self.io.now && may_cross(self.io.faces, entry.name(), record.face, face)
        };
        let Some(from) = entry.ins.iter().find(may_go).map(|record| record.face) else { return };
        self.shard.replay(
            &mut self.io,
            slot,
            |record| record.face == from,
            |shard, io, request| {
                let mut wire = request.interest.wire.to_vec();
                if has_new_nonce {
                    request.interest.put_nonce(shard.reach.rng.random(), &mut wire);
                }
                if let Ok(interest) = Interest::parse(&wire) {
                    shard.forward_with(io, slot, &interest, from, face, None, 0);
                }
            },
        );
    }
}
