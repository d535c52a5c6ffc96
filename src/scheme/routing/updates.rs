//! Keeps trails true. Each router tells the next one toward the producer how far its nearest
//! copy is, whenever that changes. Updates are records, so they arrive or the session ends.

use std::time::Duration;

use smallvec::SmallVec;

use super::trails::{Out, Rule, Told, Trail, Trails};
use crate::Time;
use crate::face::{Peer, PeerId};
use crate::forward::{Node, Record};
use crate::table::store::{Change, Distance, Stored};
use crate::table::{Key, Named, Slot};
use crate::wire::NameRef;
use crate::wire::tlv::{Put, Reader};

/// A name, the distance to its nearest copy, and the sender's distance to the producer.
const HAS: Record = Record(2);
/// A name of which the sender has no copy any more.
const GONE: Record = Record(3);
/// A name: the sender has erased its out, and wants to hear if that was wrong.
const QUERY: Record = Record(4);
/// The sender has just begun to keep trails, and wants to hear of every copy.
const QUERY_ALL: Record = Record(5);

/// An update waits this long for others to share its message.
pub(super) const GATHERING: Duration = Duration::from_millis(20);
/// Ends the counting to infinity that a loop of static routes could cause.
const FURTHEST: u8 = 32;
/// Work that can wait does so while a peer has this much to acknowledge.
pub(super) const BUSY_BACKLOG: usize = 256 << 10;

/// A copy of a trail's name, for while the trail itself is changed.
type NameCopy = SmallVec<[u8; 64]>;

pub(super) fn put_distance(record: &mut Vec<u8>, distance: Distance) {
    record.put_varnum(distance.hops.into());
    record.put_varnum(distance.delay.into());
}

pub(super) fn read_distance(body: &mut Reader<'_>) -> Option<Distance> {
    Some(Distance { hops: body.number()?, delay: body.number()? })
}

fn told_of(stored: &Stored) -> Option<Told> {
    (stored.told != PeerId::default())
        .then_some(Told { peer: stored.told, distance: Distance::default() })
}

/// What may be assumed about the router above, beyond what is recorded.
#[derive(Clone, Copy)]
pub(super) enum Above {
    AsRecorded,
    /// The record left with the copy.
    WasTold(Option<Told>),
    KnowsNothing,
}

impl Trails {
    pub(super) fn start(&mut self, node: &mut Node) {
        for peer in node.faces.peers().collect::<Vec<_>>() {
            node.faces.tell(node.now, peer, QUERY_ALL, &[], GATHERING);
        }
        self.repeat_everything(node);
    }

    pub(super) fn on_update(
        &mut self,
        node: &mut Node,
        peer: Peer,
        record: Record,
        mut body: Reader<'_>,
    ) -> Option<()> {
        if record == QUERY_ALL {
            self.repeat_everything(node);
        }
        if ![HAS, GONE, QUERY].contains(&record) {
            return Some(());
        }
        let key =
            node.hasher.key(body.name().filter(|name| {
                !name.is_scoped() && name.as_bytes().len() <= super::LONGEST_NAME
            })?);
        let mut above = Above::AsRecorded;
        match record {
            HAS => {
                let distance = read_distance(&mut body)?.plus_link(peer.delay);
                let producer = read_distance(&mut body)?.minus_link(peer.delay);
                self.set_out(
                    node,
                    key,
                    producer,
                    Out { peer: peer.id, distance, confirm_by: Time::NEVER },
                );
            }
            GONE => self.erase_out(key, peer),
            _ if node.upstream(key.name) == Some(peer.face) => above = Above::KnowsNothing,
            _ => {}
        }
        self.reconcile(node, key, above);
        Some(())
    }

    pub(super) fn on_copy_changed(&mut self, node: &mut Node, change: &Change, was_pushed: bool) {
        let told = change.left.as_ref().and_then(told_of);
        // A push-up says by itself that the copy has gone.
        let has_heard = was_pushed
            && told.and_then(|told| node.faces.peer(told.peer)).map(|peer| peer.face)
                == node.upstream(change.key().name);
        self.reconcile(
            node,
            change.key(),
            if has_heard { Above::KnowsNothing } else { Above::WasTold(told) },
        );
    }

    /// Erases an out that has failed. If only a packet was lost, the answer to the query restores it.
    pub(super) fn doubt(&mut self, node: &mut Node, key: Key<'_>, peer: Peer) {
        self.erase_out(key, peer);
        self.reconcile(node, key, Above::AsRecorded);
        self.send(node, peer, QUERY, key.name, &[]);
    }

    pub(super) fn set_out(
        &mut self,
        node: &mut Node,
        key: Key<'_>,
        producer: Distance,
        out: Out,
    ) -> Slot {
        let slot = self.table.find(key).unwrap_or_else(|| {
            if let Some(victim) = self.hand.victim(node, &self.table) {
                self.forget(node, victim);
            }
            let told = node.store.table.find(key).and_then(|slot| told_of(&node.store.table[slot]));
            self.table.insert(
                key.hash,
                Trail { name: key.name.as_bytes().into(), producer, outs: SmallVec::new(), told },
            )
        });
        let outs = &mut self.table[slot].outs;
        outs.retain(|other| other.peer != out.peer);
        outs.push(out);
        slot
    }

    pub(super) fn erase_out(&mut self, key: Key<'_>, peer: Peer) {
        if let Some(slot) = self.table.find(key) {
            self.table[slot].outs.retain(|out| out.peer != peer.id);
        }
    }

    pub(super) fn forget(&mut self, node: &mut Node, slot: Slot) {
        self.table[slot].outs.clear();
        let (name, hash) = copy_of(self.table.key(slot));
        self.reconcile(node, Key { name: NameRef::trusted(&name), hash }, Above::AsRecorded);
    }

    /// Makes what the router above knows about a name agree with the copy and the outs here.
    pub(super) fn reconcile(&mut self, node: &mut Node, key: Key<'_>, above: Above) {
        let (trail, copy) = (self.table.find(key), node.store.table.find(key));
        let stored = copy.map(|slot| &node.store.table[slot]);
        let told = match (above, trail) {
            (Above::KnowsNothing, _) => None,
            (_, Some(slot)) => self.table[slot].told,
            (Above::WasTold(told), None) => stored.and_then(told_of).or(told),
            (Above::AsRecorded, None) => stored.and_then(told_of),
        };
        let producer =
            trail.map(|slot| self.table[slot].producer).or(stored.map(|stored| stored.producer));
        let upstream = producer
            .filter(|_| key.name.as_bytes().len() <= super::LONGEST_NAME)
            .and_then(|_| node.faces.peer_on(node.upstream(key.name)?));
        let nearest = upstream.and_then(|upstream| {
            // A copy that lies beyond the router above is no news to it.
            let below = || {
                self.ways(node, trail?, Some(upstream.face))
                    .map(|(_, distance)| distance)
                    .min_by_key(|&distance| self.rule.measure(distance))
            };
            let distance = copy.map(|_| Distance::default()).or_else(below)?;
            (distance.hops < FURTHEST).then_some(Told { peer: upstream.id, distance })
        });

        let is_known = |told: &Told| {
            nearest.is_some_and(|nearest| {
                nearest.peer == told.peer && self.is_alike(nearest.distance, told.distance)
            })
        };
        let unchanged = told.filter(is_known);
        let former = told.filter(|told| nearest.is_none_or(|nearest| nearest.peer != told.peer));
        if let Some(former) = former.and_then(|told| node.faces.peer(told.peer)) {
            self.send(node, former, GONE, key.name, &[]);
        }
        if let (None, Some(nearest), Some(upstream), Some(producer)) =
            (unchanged, nearest, upstream, producer)
        {
            self.send(node, upstream, HAS, key.name, &[nearest.distance, producer]);
        }

        let told = unchanged.or(nearest);
        if let Some(slot) = copy {
            node.store.table[slot].told = told.map(|told| told.peer).unwrap_or_default();
        }
        if let Some(slot) = trail {
            let trail = &mut self.table[slot];
            trail.told = told;
            trail.outs.retain(|out| node.faces.peer(out.peer).is_some());
            if trail.outs.is_empty() {
                self.table.remove(slot);
            }
        }
    }

    /// Drops the outs whose copy was sent but never reported.
    pub(super) fn expire_unconfirmed(&mut self, node: &mut Node) {
        let now = node.now;
        while let Some((_, slot)) = self.unconfirmed.pop_front_if(|(time, _)| *time <= now) {
            let overdue = self
                .table
                .get(slot)
                .and_then(|trail| trail.outs.iter().find(|out| out.confirm_by <= now));
            if let Some(peer) = overdue.and_then(|out| node.faces.peer(out.peer)) {
                let (name, hash) = copy_of(self.table.key(slot));
                self.doubt(node, Key { name: NameRef::trusted(&name), hash }, peer);
            }
        }
    }

    /// After peers or routes have changed, goes over every trail and copy.
    pub(super) fn review(&mut self, node: &mut Node) {
        if self.sweep.deadline() > node.now {
            return;
        }
        if node.faces.peers().any(|peer| node.faces.backlog(peer) > BUSY_BACKLOG) {
            return self.sweep.postpone(node.now + GATHERING);
        }
        let above = if self.repeats { Above::KnowsNothing } else { Above::AsRecorded };
        for slot in
            self.sweep.slice(node.now, self.table.slot_limit().max(node.store.table.slot_limit()))
        {
            let of_trail = self.table.get(slot).map(|_| copy_of(self.table.key(slot)));
            let of_copy = node
                .store
                .table
                .get(slot)
                .filter(|stored| !stored.name().is_scoped())
                .map(|_| copy_of(node.store.table.key(slot)));
            for (name, hash) in of_trail.into_iter().chain(of_copy) {
                self.reconcile(node, Key { name: NameRef::trusted(&name), hash }, above);
            }
        }
        if self.sweep.is_idle() {
            self.repeats = false;
        }
    }

    fn repeat_everything(&mut self, node: &Node) {
        self.repeats = true;
        self.sweep.request(node.now);
    }

    /// CLS only asks whether there is a copy, so a change of distance is no news.
    fn is_alike(&self, a: Distance, b: Distance) -> bool {
        matches!(self.rule, Rule::Cls(_))
            || (a.hops == b.hops && self.rule.measure(a) == self.rule.measure(b))
    }

    fn send(
        &mut self,
        node: &mut Node,
        peer: Peer,
        kind: Record,
        name: NameRef<'_>,
        distances: &[Distance],
    ) {
        self.updates += 1;
        self.record.clear();
        self.record.put_sized(name.as_bytes());
        distances.iter().for_each(|&distance| put_distance(&mut self.record, distance));
        node.faces.tell(node.now, peer, kind, &self.record, GATHERING);
    }
}

pub(super) fn copy_of(key: Key<'_>) -> (NameCopy, u64) {
    (NameCopy::from_slice(key.name.as_bytes()), key.hash)
}
