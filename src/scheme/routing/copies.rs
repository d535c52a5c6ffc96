//! One copy per path: a hit moves the copy one router down, and an eviction pushes it back up.

use std::time::Duration;

use super::trails::{Out, PRODUCER_HOPS, Trails};
use super::updates::{Above, BUSY_BACKLOG, GATHERING, copy_of, put_distance, read_distance};
use crate::face::Peer;
use crate::forward::{Arrival, Node, Record, Request};
use crate::table::pit::InRecord;
use crate::table::store::{Change, Details, Distance, Event};
use crate::table::{Key, Named, Slot};
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Data, Field, Fields, MAX_PACKET, NameRef, lane};

/// On an Interest: 1 once it has passed a trail, else 0. It is missing if no router so far could take a copy.
const TRAIL_BELOW: Field = Field::of(920);
/// On Data: the router that receives it is to store it.
const STORE_NEXT: Field = Field::of(920);

/// An age, the sender's distance to the producer, and a Data.
pub(super) const PUSH_UP: Record = Record(6);
/// Time enough for a report of the moved copy, and for one repeat of it.
const CONFIRMATION_TIME: Duration = Duration::from_secs(2);

/// The router just below the lowest copy or trail stores; with neither, the first below the producer.
pub(super) fn is_to_store(arrival: &mut Arrival<'_>) -> bool {
    let is_first = arrival.hops == 1 && !arrival.fields.has(PRODUCER_HOPS);
    let is_turn = arrival.fields.take(STORE_NEXT).is_some()
        || (is_first && arrival.sent.get(TRAIL_BELOW) == Some(0));
    // A router without room passes its turn down.
    if is_turn && !arrival.storable && !arrival.is_uncacheable {
        arrival.fields.set(STORE_NEXT, 1);
    }
    is_turn
}

pub(super) fn mark_data(arrival: &Arrival<'_>, waiting: &InRecord, fields: &mut Fields) {
    let has_lowest_trail =
        arrival.sent.get(TRAIL_BELOW) == Some(1) && waiting.fields.get(TRAIL_BELOW) == Some(0);
    if has_lowest_trail && !arrival.store {
        fields.set(STORE_NEXT, 1);
    }
}

impl Trails {
    pub(super) fn mark_interest(&self, node: &Node, request: &Request<'_>, onward: &mut Fields) {
        let below = onward.take(TRAIL_BELOW);
        let has_trail = || {
            self.table
                .find(request.key)
                .is_some_and(|slot| self.ways(node, slot, Some(request.face)).next().is_some())
        };
        let can_be_stored = below.is_some() || node.store.slots() > 0;
        if request.lane() == lane::ORDINARY && can_be_stored {
            onward.set(TRAIL_BELOW, u32::from(below > Some(0) || has_trail()));
        }
    }

    /// Returns whether the copy that answers leaves with the answer.
    pub(super) fn move_down(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        slot: Slot,
        reply: &mut Fields,
    ) -> bool {
        let is_wanted =
            request.lane() == lane::ORDINARY && request.fields.get(TRAIL_BELOW) == Some(0);
        let Some(peer) =
            request.peer.filter(|_| is_wanted && self.unconfirmed.len() < node.limits.trails)
        else {
            return false;
        };
        reply.set(STORE_NEXT, 1);
        let stored = &node.store.table[slot];
        if stored.is_pinned() || stored.name().as_bytes().len() > super::LONGEST_NAME {
            return false;
        }
        // Expecting the copy below saves telling the routers above that it went and came back.
        let (name, hash) = copy_of(node.store.table.key(slot));
        let (producer, confirm_by) =
            (node.store.table[slot].producer, node.now + CONFIRMATION_TIME);
        let out =
            Out { peer: peer.id, distance: Distance::default().plus_link(peer.delay), confirm_by };
        let trail = self.set_out(node, Key { name: NameRef::trusted(&name), hash }, producer, out);
        self.unconfirmed.push_back((confirm_by, trail));
        true
    }

    /// Returns whether the change was an eviction that went to the router above.
    pub(super) fn push_up(&mut self, node: &mut Node, change: &Change) -> bool {
        let (key, Some(stored)) = (change.key(), &change.left) else { return false };
        // Each push lowers the hops to the producer, so even a loop of routes comes to an end.
        if change.event != Event::Evicted
            || stored.producer.hops == 0
            || self.has_copy_below(node, key)
        {
            return false;
        }
        let upstream = node.upstream(key.name).and_then(|face| node.faces.peer_on(face));
        let Some(peer) = upstream.filter(|&peer| node.faces.backlog(peer) < BUSY_BACKLOG) else {
            return false;
        };
        self.record.clear();
        self.record.put_varnum(stored.age_ms(node.now).into());
        put_distance(&mut self.record, stored.producer);
        self.record.extend_from_slice(&stored.wire);
        node.faces.tell(node.now, peer, PUSH_UP, &self.record, GATHERING);
        self.push_ups += 1;
        if let Some(face) = node.faces.get_mut(peer.face) {
            face.pushed_bytes += stored.wire.len() as u64;
        }
        true
    }

    pub(super) fn on_push_up(
        &mut self,
        node: &mut Node,
        peer: Peer,
        mut body: Reader<'_>,
    ) -> Option<()> {
        let age_ms = body.number::<u32>()?.saturating_add(
            (peer.delay.div_ceil(1000)).saturating_add(GATHERING.as_millis() as u32),
        );
        let producer = read_distance(&mut body)?.minus_link(peer.delay);
        let data = Data::parse(body.0)
            .ok()
            .filter(|data| !data.name.is_scoped() && data.wire.len() <= MAX_PACKET)?;
        let key = node.hasher.key(data.name);
        self.erase_out(key, peer);
        if self.moves_copies
            && node.store.admits
            && !self.has_copy_below(node, key)
            && node.store.table.find(key).is_none()
        {
            node.store.insert(
                node.now,
                &data,
                key,
                Details { age_ms, producer, ..Details::default() },
            );
        }
        self.reconcile(node, key, Above::AsRecorded);
        Some(())
    }

    fn has_copy_below(&self, node: &Node, key: Key<'_>) -> bool {
        self.table.find(key).is_some_and(|slot| self.ways(node, slot, None).next().is_some())
    }
}
