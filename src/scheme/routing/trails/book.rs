//! Keeps trails true. Each router tells the next one toward the producer how far its nearest
//! copy is, whenever that changes. Updates are records, so they arrive or the session ends.

use std::collections::VecDeque;
use std::time::Duration;

use smallvec::SmallVec;

use super::known::{CopyNotes, Out, Scale, Told, Trail, put_distance, read_distance};
use super::spelling::Spelling;
use crate::Time;
use crate::face::{FaceId, Faces, Peer, Record};
use crate::forward::{Context, Notice, Upkeep};
use crate::scheme::routing::bounds::{Hand, LONGEST_NAME, SUPERSEDED_AT_ONCE};
use crate::scheme::sweep::Sweep;
use crate::table::store::{Change, Notes, Stored};
use crate::table::{Distance, Key, NameTable, Slot};
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Name, NameRef};

/// An object, the distance to its nearest copy, the sender's distance to the producer, and the
/// number of its segments if that is above 1.
const HAS: Record = Record(2);
/// An object of which the sender has no copy any more.
const GONE: Record = Record(3);
/// An object: the sender has erased its out, and wants to hear if that was wrong.
const QUERY: Record = Record(4);
/// The sender has just begun to keep trails, and wants to hear of every copy.
const QUERY_ALL: Record = Record(5);

/// An update waits this long for others to share its message.
pub const GATHERING: Duration = Duration::from_millis(20);
/// Time enough for a report of a moved copy, and for one repeat of it.
const CONFIRMATION_TIME: Duration = Duration::from_secs(2);
/// Ends the counting to infinity that a loop of static routes could cause.
const FURTHEST: u8 = 32;

/// What may be assumed about the router above, beyond what is recorded.
#[derive(Clone, Copy)]
pub enum Above {
    AsRecorded,
    /// The record left with the copy, which had so many segments.
    WasTold(Option<Told>, u64),
    KnowsNothing,
}

fn size(stored: &Stored) -> u64 {
    stored.last().map_or(1, |last| last.saturating_add(1))
}

/// One shard's trails.
pub struct Book {
    scale: Scale,
    table: NameTable<Trail>,
    hand: Hand,
    unconfirmed: VecDeque<(Time, Slot)>,
    sweep: Sweep,
    /// Whether the sweep repeats everything, for a router that has just begun to listen.
    repeats: bool,
    spelling: Spelling,
    record: Vec<u8>,
    pub updates: u64,
}

impl Book {
    pub fn new(scale: Scale) -> Self {
        let (table, hand, unconfirmed, sweep, spelling, record) = Default::default();
        Self {
            scale,
            table,
            hand,
            unconfirmed,
            sweep,
            repeats: false,
            spelling,
            record,
            updates: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    #[inline]
    pub fn find(&self, key: Key<'_>) -> Option<&Trail> {
        self.table.find(key).map(|slot| &self.table[slot])
    }

    #[inline]
    pub fn find_mut(&mut self, key: Key<'_>) -> Option<&mut Trail> {
        self.table.find(key).map(|slot| &mut self.table[slot])
    }

    /// Whether a trail leads anywhere but through `except`.
    #[inline]
    pub fn leads_on(&self, faces: &Faces, key: Key<'_>, except: Option<FaceId>) -> bool {
        self.find(key).is_some_and(|trail| trail.ways(faces, except).next().is_some())
    }

    pub fn can_expect_more(&self, cx: &Context<'_>) -> bool {
        self.unconfirmed.len() < cx.limit(|limits| limits.trails)
    }

    /// Notes a copy that is on its way to a peer. That saves telling the routers above that it
    /// went and came back.
    pub fn expect(&mut self, cx: &mut Upkeep<'_>, key: Key<'_>, notes: Notes, peer: Peer) {
        let confirm_by = cx.now() + CONFIRMATION_TIME;
        let out =
            Out { peer: peer.id, distance: Distance::default().plus_link(peer.delay), confirm_by };
        let slot = self.set_out(cx, key, (notes.producer(), 1), out);
        self.table[slot].told = self.table[slot].told.or(notes.told());
        self.unconfirmed.push_back((confirm_by, slot));
    }

    pub fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        match notice {
            Notice::Routes(prefixes) if !self.is_concerned(cx, prefixes) => {}
            Notice::PeersChanged | Notice::Routes(_) | Notice::Restored => {
                self.sweep.request(cx.now() + Duration::from_millis(100))
            }
            Notice::NewVersion(versioned) => {
                let older = self.table.older_than(versioned.view()).take(SUPERSEDED_AT_ONCE);
                for slot in older.collect::<Vec<_>>() {
                    self.forget(cx, slot);
                }
            }
            _ => {}
        }
    }

    pub fn deadline(&self) -> Time {
        self.unconfirmed
            .front()
            .map_or(Time::NEVER, |&(time, _)| time)
            .min(self.sweep.deadline())
            .min(self.spelling.deadline())
    }

    pub fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        self.expire_unconfirmed(cx);
        self.review(cx);
        self.spelling.advance(cx);
    }

    /// Whether a trail or a copy may lie under one of these. A review of a full store takes a
    /// while, and most changes are applications that come and go.
    fn is_concerned(&self, cx: &Context<'_>, prefixes: &[Name]) -> bool {
        const WORTH_SEARCHING: usize = 64;
        prefixes.len() > WORTH_SEARCHING
            || prefixes.iter().map(Name::view).any(|prefix| {
                self.table.under(prefix).next().is_some()
                    || cx.store().under(prefix).next().is_some()
            })
    }

    pub fn start(&mut self, cx: &mut Upkeep<'_>) {
        for peer in cx.faces().peers().filter(|_| cx.is_first()).collect::<Vec<_>>() {
            cx.tell(peer, QUERY_ALL, &[], GATHERING);
        }
        self.repeat_everything(cx);
    }

    pub fn on_update(
        &mut self,
        cx: &mut Upkeep<'_>,
        peer: Peer,
        record: Record,
        mut body: Reader<'_>,
    ) -> Option<()> {
        if record == QUERY_ALL {
            self.repeat_everything(cx);
        }
        if ![HAS, GONE, QUERY].contains(&record) {
            return Some(());
        }
        let key = cx.key(
            body.name()
                .filter(|name| !name.is_scoped() && name.as_bytes().len() <= LONGEST_NAME)?,
        );
        // A peer that knows only packets speaks of each, and the first stands for all.
        if !cx.owns(key.name) || cx.store().locate(key).address().index() > 0 {
            return Some(());
        }
        let mut above = Above::AsRecorded;
        match record {
            HAS => {
                let distance = read_distance(&mut body)?.plus_link(peer.delay);
                let producer = read_distance(&mut body)?.minus_link(peer.delay);
                let packets = body.number().unwrap_or(1);
                let out = Out { peer: peer.id, distance, confirm_by: Time::NEVER };
                let slot = self.set_out(cx, key, (producer, packets), out);
                self.finish_move(cx, slot);
            }
            GONE => self.erase_out(key, peer),
            _ if cx.upstream(key.name) == Some(peer.face) => above = Above::KnowsNothing,
            _ => {}
        }
        self.reconcile(cx, key, above);
        Some(())
    }

    pub fn on_copy_changed(&mut self, cx: &mut Upkeep<'_>, change: &Change, was_pushed: bool) {
        let told = change.left.as_ref().and_then(|(_, notes)| notes.told());
        let packets = change.left.as_ref().map_or(1, |(stored, _)| size(stored));
        // A push-up says by itself that the copy has gone.
        let has_heard = was_pushed
            && told.and_then(|told| cx.faces().peer(told.peer)).map(|peer| peer.face)
                == cx.upstream(change.name.key().name);
        self.reconcile(
            cx,
            change.name.key(),
            if has_heard { Above::KnowsNothing } else { Above::WasTold(told, packets) },
        );
    }

    /// Erases an out that has failed. If only a packet was lost, the answer to the query restores it.
    pub fn doubt(&mut self, cx: &mut Upkeep<'_>, key: Key<'_>, peer: Peer) {
        self.erase_out(key, peer);
        self.reconcile(cx, key, Above::AsRecorded);
        self.send(cx, peer, QUERY, (key.name, 1), &[]);
    }

    fn set_out(
        &mut self,
        cx: &mut Upkeep<'_>,
        key: Key<'_>,
        (producer, packets): (Distance, u64),
        out: Out,
    ) -> Slot {
        let slot = self.table.find(key).unwrap_or_else(|| {
            if let Some(victim) = self.hand.victim(cx, &self.table) {
                self.forget(cx, victim);
            }
            let told = cx.store().find(key).and_then(|(handle, _)| cx.store().notes(handle).told());
            self.table.insert(
                key.hash,
                Trail {
                    name: key.name.as_bytes().into(),
                    producer,
                    packets,
                    outs: SmallVec::new(),
                    told,
                },
            )
        });
        self.table[slot].packets = packets;
        let outs = &mut self.table[slot].outs;
        outs.retain(|other| other.peer != out.peer);
        outs.push(out);
        slot
    }

    pub fn erase_out(&mut self, key: Key<'_>, peer: Peer) {
        if let Some(slot) = self.table.find(key) {
            self.table[slot].outs.retain(|out| out.peer != peer.id);
        }
    }

    fn forget(&mut self, cx: &mut Upkeep<'_>, slot: Slot) {
        self.table[slot].outs.clear();
        let name = self.table.key(slot).to_copy();
        self.reconcile(cx, name.key(), Above::AsRecorded);
    }

    /// Makes what the router above knows about a name agree with the copy and the outs here.
    pub fn reconcile(&mut self, cx: &mut Upkeep<'_>, key: Key<'_>, above: Above) {
        let trail = self.table.find(key);
        let (copy, notes) =
            cx.store().find(key).map(|(handle, _)| (handle, cx.store().notes(handle))).unzip();
        let stored = copy.and_then(|handle| cx.store().get(handle));
        let is_here = stored.is_some_and(Stored::is_whole);
        let left = if let Above::WasTold(_, packets) = above { packets } else { 1 };
        let packets =
            stored.map_or(left, size).max(trail.map_or(1, |slot| self.table[slot].packets));
        let told = match (above, trail) {
            (Above::KnowsNothing, _) => None,
            (_, Some(slot)) => self.table[slot].told,
            (Above::WasTold(told, _), None) => notes.and_then(|notes| notes.told()).or(told),
            (Above::AsRecorded, None) => notes.and_then(|notes| notes.told()),
        };
        let producer =
            trail.map(|slot| self.table[slot].producer).or(notes.map(|notes| notes.producer()));
        let upstream = producer
            .filter(|_| key.name.as_bytes().len() <= LONGEST_NAME)
            .and_then(|_| cx.faces().peer_on(cx.upstream(key.name)?));
        let nearest = upstream.and_then(|upstream| {
            // A copy that lies beyond the router above is no news to it.
            let below = || {
                self.table[trail?]
                    .ways(cx.faces(), Some(upstream.face))
                    .map(|(_, distance)| distance)
                    .min_by_key(|&distance| self.scale.measure(distance))
            };
            let distance = is_here.then(Distance::default).or_else(below)?;
            (distance.hops < FURTHEST).then_some(Told { peer: upstream.id, distance })
        });

        let is_known = |told: &Told| {
            nearest.is_some_and(|nearest| {
                nearest.peer == told.peer && self.scale.is_alike(nearest.distance, told.distance)
            })
        };
        let unchanged = told.filter(is_known);
        let former = told.filter(|told| nearest.is_none_or(|nearest| nearest.peer != told.peer));
        if let Some(former) = former.and_then(|told| cx.faces().peer(told.peer)) {
            self.send(cx, former, GONE, (key.name, packets), &[]);
        }
        if let (None, Some(nearest), Some(upstream), Some(producer)) =
            (unchanged, nearest, upstream, producer)
        {
            self.send(cx, upstream, HAS, (key.name, packets), &[nearest.distance, producer]);
        }

        let told = unchanged.or(nearest);
        if let Some((handle, mut notes)) = copy.zip(notes) {
            notes.set_told(told);
            cx.store_mut().set_notes(handle, notes);
        }
        if let Some(slot) = trail {
            let trail = &mut self.table[slot];
            trail.told = told;
            trail.outs.retain(|out| cx.faces().peer(out.peer).is_some());
            if trail.outs.is_empty() {
                self.table.remove(slot);
            }
        }
    }

    /// Discards a file that was moving down to a peer, once that has reported all of it. Until then
    /// it had to stay, for segments that were lost. It also waits for a download that is reading it.
    fn finish_move(&mut self, cx: &mut Upkeep<'_>, slot: Slot) {
        let Some(trail) = self.table.get(slot).filter(|trail| trail.packets > 1) else { return };
        let Some((handle, stored)) = cx.store().find(self.table.key(slot)) else { return };
        let is_heir =
            |out: &Out| out.peer == cx.store().notes(handle).heir() && out.distance.hops == 1;
        if stored.is_pinned() || !trail.outs.iter().any(is_heir) {
            return;
        }
        if !stored.is_busy(cx.now()) {
            cx.discard(handle);
        } else if self.can_expect_more(cx) {
            self.unconfirmed.push_back((cx.now() + CONFIRMATION_TIME, slot));
        }
    }

    /// Drops the outs whose copy was sent but never reported.
    fn expire_unconfirmed(&mut self, cx: &mut Upkeep<'_>) {
        let now = cx.now();
        while let Some((_, slot)) = self.unconfirmed.pop_front_if(|(time, _)| *time <= now) {
            self.finish_move(cx, slot);
            let overdue = self
                .table
                .get(slot)
                .and_then(|trail| trail.outs.iter().find(|out| out.confirm_by <= now));
            if let Some(peer) = overdue.and_then(|out| cx.faces().peer(out.peer)) {
                let name = self.table.key(slot).to_copy();
                self.doubt(cx, name.key(), peer);
            }
        }
    }

    /// After peers or routes have changed, goes over every trail and copy.
    fn review(&mut self, cx: &mut Upkeep<'_>) {
        if self.sweep.deadline() > cx.now() {
            return;
        }
        if cx.faces().peers().any(|peer| cx.faces().is_busy(peer)) {
            return self.sweep.postpone(cx.now() + GATHERING);
        }
        let above = if self.repeats { Above::KnowsNothing } else { Above::AsRecorded };
        for slot in self.sweep.slice(cx.now(), self.table.slot_limit().max(cx.store().positions()))
        {
            let of_trail = self.table.get(slot).map(|_| self.table.key(slot).to_copy());
            let copy = cx.store().at(slot..slot + 1).find(|(_, stored)| !stored.is_private());
            let of_copy = copy.and_then(|(handle, _)| cx.store().key(handle)).map(Key::to_copy);
            for name in of_trail.into_iter().chain(of_copy) {
                self.reconcile(cx, name.key(), above);
            }
        }
        if self.sweep.is_idle() {
            self.repeats = false;
        }
    }

    fn repeat_everything(&mut self, cx: &mut Upkeep<'_>) {
        self.repeats = true;
        self.sweep.request(cx.now());
    }

    fn send(
        &mut self,
        cx: &mut Upkeep<'_>,
        peer: Peer,
        kind: Record,
        (name, packets): (NameRef<'_>, u64),
        distances: &[Distance],
    ) {
        self.updates += 1;
        self.record.clear();
        self.record.put_sized(name.as_bytes());
        let named = self.record.len();
        distances.iter().for_each(|&distance| put_distance(&mut self.record, distance));
        self.spelling.add(cx, peer, kind, (name, packets), &self.record[named..]);
        if kind == HAS && packets > 1 {
            self.record.put_varnum(packets);
        }
        match kind {
            QUERY => cx.tell(peer, kind, &self.record, GATHERING),
            _ => cx.tell_latest(peer, name, kind, &self.record, GATHERING),
        }
    }
}
