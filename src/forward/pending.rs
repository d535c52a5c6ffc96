//! What a strategy is given: one pending Interest.

use std::time::Duration;

use rand::Rng;

use super::events::{Lesson, Request};
use super::io::Io;
use super::memory::Memory;
use super::shard::Shard;
use crate::face::{Face, FaceId, Faces, LinkType};
use crate::table::Slot;
use crate::table::pit::{Entry, InRecord, OutRecord};
use crate::table::routes::{Hops, NextHop};
use crate::wire::{Interest, NackReason, NameRef};
use crate::{DropReason, Time};

/// A flood goes to no more faces, since anybody can make the router have more.
const WIDEST_FLOOD: usize = 256;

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
    let is_from_here = || is_local(from) || from == super::Suspect::SEARCH;
    let is_in_scope = || is_local(to) || (name.starts_with(NameRef::LOCALHOP) && is_from_here());
    (from != to || faces.link_type(to) == LinkType::AdHoc) && (!name.is_scoped() || is_in_scope())
}

/// How an Interest that waits is sent.
#[derive(Clone, Copy, PartialEq)]
enum Again {
    Same,
    WithNewNonce,
    Marked,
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

    /// The faces to other hosts that are up and that it may take, with a route or without. Of
    /// more than 256, those that came by themselves are left out first.
    pub fn remote_faces(&self) -> Vec<FaceId> {
        let (faces, name) = (&*self.io.faces, self.name());
        let may_go = |to| self.askers().any(|from| may_cross(faces, name, from, to));
        let all = || faces.iter().filter(|it| it.spec.up && !it.spec.local && may_go(it.id));
        let ordered =
            all().filter(|it| !it.is_stranger()).chain(all().filter(|it| it.is_stranger()));
        ordered.take(WIDEST_FLOOD).map(|face| face.id).collect()
    }

    /// The faces that wait for it.
    pub fn downstreams(&self) -> impl Iterator<Item = FaceId> {
        let waiting = self.entry().ins.iter().filter(|record| record.expiry > self.io.now);
        waiting.map(|record| record.face)
    }

    /// The face whose Interest has just come, or else all that wait.
    fn askers(&self) -> impl Iterator<Item = FaceId> {
        self.downstreams().filter(|&face| self.arrived.is_none_or(|(it, _)| it.face == face))
    }

    /// Whether a face's Interest had the NonDiscovery mark of [`Self::forward_on_route`].
    pub fn came_on_route(&self, face: FaceId) -> bool {
        self.entry().ins.iter().any(|record| record.face == face && record.is_marked)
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
            _ => self.send_again(face, Again::Same),
        }
    }

    /// As [`Self::forward`], but with a new nonce, so that it is no loop where it meets the first.
    pub fn probe(&mut self, face: FaceId) {
        self.send_again(face, Again::WithNewNonce);
    }

    /// As [`Self::forward`], but with the NonDiscovery mark: a router without a route is to
    /// Nack it, and not to search.
    pub fn forward_on_route(&mut self, face: FaceId) {
        self.send_again(face, Again::Marked);
    }

    /// Ends the route that a face has announced for this name, if there is one.
    pub fn forget_route(&mut self, face: FaceId) {
        if !self.has_ended() {
            let name = self.name().to_name();
            self.shard.reach.outbox.teach(Lesson::Refused { face, name });
        }
    }

    /// Passes on the mildest Nack of the upstreams, once none is left to wait for.
    pub fn pass_on_nacks(&mut self) {
        let Some(mildest) = self.upstreams().filter_map(|out| out.nack).min() else { return };
        let mut awaited = self.upstreams().filter(|out| out.is_pending).map(|out| out.face);
        let awaited_first = (awaited.next(), awaited.next());
        drop(awaited);
        match awaited_first {
            (None, _) => self.nack_all(mildest),
            // That neighbour and this router would otherwise wait for each other.
            (Some(last), None) => self.nack(last, mildest),
            _ => {}
        }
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

    /// Both [`Self::name`] and [`Self::memory`], to look the one up in the other.
    pub fn name_and_memory(&mut self) -> (NameRef<'_>, Memory<'_>) {
        let memory = Memory::new(&mut self.shard.measurements, &mut self.io);
        (self.shard.pit[self.slot].name(), memory)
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

    fn send_again(&mut self, face: FaceId, how: Again) {
        let (slot, entry) = (self.slot, self.entry());
        let may_go = |record: &&InRecord| {
            record.expiry > self.io.now && may_cross(self.io.faces, entry.name(), record.face, face)
        };
        // An earlier one's nonce would be taken for a repeat of it.
        let latest = self.arrived.map(|(request, _)| request.face);
        let fit = entry.ins.iter().filter(may_go).map(|record| record.face);
        let Some(from) = fit.min_by_key(|&from| Some(from) != latest) else { return };
        self.shard.replay(
            &mut self.io,
            slot,
            |record| record.face == from,
            |shard, io, request| {
                let mut wire = request.interest.wire.to_vec();
                if how == Again::WithNewNonce {
                    request.interest.put_nonce(shard.reach.rng.random(), &mut wire);
                }
                let Ok(interest) = &Interest::parse(&wire) else { return };
                match how {
                    Again::Marked => shard.forward_marked(io, slot, interest, (from, face)),
                    _ => shard.forward_with(io, slot, interest, from, face, None, 0),
                }
            },
        );
    }
}
