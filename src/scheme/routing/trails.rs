//! CLS and CCD: trails that lead to copies which are known to exist.
//!
//! This file follows trails. `updates` keeps them true, and `copies` moves the copies.

use std::collections::VecDeque;
use std::time::Duration;

use serde::Deserialize;
use smallvec::SmallVec;

use super::{CacheInterests, Hand, may_follow_trails};
use crate::Time;
use crate::config::{Config, Metric};
use crate::face::{FaceId, Peer, PeerId};
use crate::forward::{Arrival, Node, Notice, Record, Request, Scheme, Steer};
use crate::scheme::sweep::Sweep;
use crate::status::{self, Status};
use crate::table::pit::InRecord;
use crate::table::store::{Change, Distance};
use crate::table::{Key, NameTable, Named, Slot};
use crate::wire::tlv::Reader;
use crate::wire::{Field, Fields, Name, NameRef, lane};

/// On Data: how far its sender is from the producer, which the papers call Hsrc.
pub(super) const PRODUCER_HOPS: Field = Field::of(924);
const PRODUCER_DELAY: Field = Field::of(928);

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cls {
    /// A router goes down a trail if it is at least this many hops from the producer.
    threshold: u8,
}

impl Default for Cls {
    fn default() -> Self {
        Self { threshold: 3 }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Rule {
    Cls(Cls),
    Ccd(Metric),
}

impl Rule {
    /// What is compared when distances are.
    pub(super) fn measure(self, distance: Distance) -> u32 {
        match self {
            Self::Ccd(Metric::Delay) => distance.delay,
            _ => distance.hops.into(),
        }
    }
}

/// A peer below which there is a copy.
#[derive(Clone, Copy, Debug)]
pub(super) struct Out {
    pub peer: PeerId,
    /// To the nearest copy that way: Hcache.
    pub distance: Distance,
    /// Set while the out is only expected, because a copy is on its way there.
    pub confirm_by: Time,
}

/// What the router toward the producer has been told.
#[derive(Clone, Copy, Debug)]
pub(super) struct Told {
    pub peer: PeerId,
    pub distance: Distance,
}

/// The way to the producer is not kept: the FIB always knows it.
pub(super) struct Trail {
    pub name: Box<[u8]>,
    pub producer: Distance,
    /// The latest is last.
    pub outs: SmallVec<[Out; 2]>,
    pub told: Option<Told>,
}

impl Named for Trail {
    fn name(&self) -> NameRef<'_> {
        NameRef::trusted(&self.name)
    }
}

pub struct Trails {
    pub(super) rule: Rule,
    /// Whether there is one copy per path.
    pub(super) moves_copies: bool,
    pub(super) table: NameTable<Trail>,
    pub(super) hand: Hand,
    pub(super) unconfirmed: VecDeque<(Time, Slot)>,
    pub(super) sweep: Sweep,
    /// Whether the sweep repeats everything, for a router that has just begun to listen.
    pub(super) repeats: bool,
    has_started: bool,
    pub(super) record: Vec<u8>,
    interests: CacheInterests,
    pub(super) updates: u64,
    pub(super) push_ups: u64,
}

impl Trails {
    pub fn new((rule, moves_copies): (Rule, bool)) -> Self {
        Self {
            rule,
            moves_copies,
            table: NameTable::default(),
            hand: Hand::default(),
            unconfirmed: VecDeque::new(),
            sweep: Sweep::default(),
            repeats: false,
            has_started: false,
            record: Vec::new(),
            interests: CacheInterests::default(),
            updates: 0,
            push_ups: 0,
        }
    }

    /// The outs of a trail whose peers are still there, except the one behind `face`.
    pub(super) fn ways(
        &self,
        node: &Node,
        slot: Slot,
        except: Option<FaceId>,
    ) -> impl Iterator<Item = (Peer, Distance)> {
        let live = self.table[slot]
            .outs
            .iter()
            .filter_map(|out| Some((node.faces.peer(out.peer)?, out.distance)));
        live.filter(move |(peer, _)| Some(peer.face) != except)
    }

    /// Whether a trail or a copy may lie under one of these. A review of a full store takes a
    /// while, and most changes are applications that come and go.
    fn is_concerned(&self, node: &Node, prefixes: &[Name]) -> bool {
        const WORTH_SEARCHING: usize = 64;
        prefixes.len() > WORTH_SEARCHING
            || prefixes.iter().map(Name::view).any(|prefix| {
                self.table.under(prefix).chain(node.store.table.under(prefix)).next().is_some()
            })
    }

    fn put_producer(&self, producer: Distance, fields: &mut Fields) {
        fields.set(PRODUCER_HOPS, producer.hops.into());
        if matches!(self.rule, Rule::Ccd(Metric::Delay)) {
            fields.set(PRODUCER_DELAY, producer.delay);
        } else {
            fields.take(PRODUCER_DELAY);
        }
    }

    fn distance_to_producer(&mut self, node: &mut Node, arrival: &Arrival<'_>) -> Distance {
        let trail = self.table.find(arrival.key);
        if let (Some(slot), Some(_)) = (trail, arrival.detour) {
            return self.table[slot].producer;
        }
        let delay = arrival.link_delay(node);
        let producer = if arrival.peer.is_some() {
            let hops =
                arrival.fields.get(PRODUCER_HOPS).unwrap_or(arrival.hops - 1).min(u8::MAX.into());
            let above = arrival.fields.get(PRODUCER_DELAY).unwrap_or(delay.saturating_mul(hops));
            Distance { hops: hops as u8, delay: above }.plus_link(delay)
        } else {
            Distance { hops: node.faces.get(arrival.face).map_or(1, |face| face.distance), delay }
        };
        if let Some(slot) = trail {
            self.table[slot].producer = producer;
        }
        producer
    }
}

impl Scheme for Trails {
    fn configure(&mut self, node: &mut Node, _: &Config) {
        if !std::mem::replace(&mut self.has_started, true) {
            self.start(node);
        }
    }

    fn on_hit(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        slot: Slot,
        reply: &mut Fields,
    ) -> bool {
        self.put_producer(node.store.table[slot].producer, reply);
        !self.moves_copies || !self.move_down(node, request, slot, reply)
    }

    fn on_miss(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        onward: &mut Fields,
        _: &mut u32,
    ) {
        if self.moves_copies {
            self.mark_interest(node, request, onward);
        }
    }

    fn steer(&mut self, node: &mut Node, request: &Request<'_>, _: &mut Fields) -> Steer {
        let is_following = request.lane() == lane::TRAIL;
        // A copy that is too old for those who are led to it would draw them again and again.
        if is_following && let Some(slot) = node.store.table.find(request.key) {
            let stored = &node.store.table[slot];
            if !stored.is_pinned() && !stored.is_fresh(node.now) {
                node.store.remove(slot);
            }
        }
        let Some(slot) = self.table.find(request.key).filter(|_| may_follow_trails(request)) else {
            return Steer::Pass;
        };
        let (ways, producer) =
            (self.ways(node, slot, Some(request.face)), self.table[slot].producer);
        let way = match self.rule {
            Rule::Cls(cls) => {
                ways.last().filter(|_| is_following || producer.hops >= cls.threshold)
            }
            rule => {
                let nearest = ways.min_by_key(|&(_, distance)| rule.measure(distance));
                nearest.filter(|&(_, copy)| {
                    is_following || rule.measure(producer) >= rule.measure(copy)
                })
            }
        };
        let Some((peer, distance)) = way else { return Steer::Pass };
        self.interests.send(request, peer, Duration::from_micros(2 * u64::from(distance.delay)))
    }

    fn on_detour_failed(&mut self, node: &mut Node, key: Key<'_>, face: FaceId, lane: u32) {
        self.interests.on_failure(lane);
        if let Some(peer) = node.faces.peer_on(face) {
            self.doubt(node, key, peer);
        }
    }

    fn on_data(&mut self, node: &mut Node, arrival: &mut Arrival<'_>) {
        self.interests.on_data(arrival);
        if self.moves_copies {
            arrival.store |= super::copies::is_to_store(arrival);
        }
        arrival.details.producer = self.distance_to_producer(node, arrival);
        self.put_producer(arrival.details.producer, &mut arrival.fields);
    }

    fn on_send(
        &mut self,
        _: &mut Node,
        arrival: &Arrival<'_>,
        waiting: &InRecord,
        _: Peer,
        fields: &mut Fields,
    ) {
        if self.moves_copies {
            super::copies::mark_data(arrival, waiting, fields);
        }
    }

    fn watches_store(&self) -> bool {
        true
    }

    fn on_store_change(&mut self, node: &mut Node, change: &Change) {
        let was_pushed = self.moves_copies && self.push_up(node, change);
        self.on_copy_changed(node, change, was_pushed);
    }

    fn on_record(&mut self, node: &mut Node, peer: Peer, record: Record, body: Reader<'_>) {
        let understood = match record {
            super::copies::PUSH_UP => self.on_push_up(node, peer, body),
            _ => self.on_update(node, peer, record, body),
        };
        if understood.is_none() {
            node.drops.count(crate::DropReason::Malformed);
        }
    }

    fn on_notice(&mut self, node: &mut Node, notice: &Notice) {
        match notice {
            Notice::Routes(prefixes) if !self.is_concerned(node, prefixes) => {}
            Notice::PeersChanged | Notice::Routes(_) => {
                self.sweep.request(node.now + Duration::from_millis(100))
            }
            Notice::NewVersion(versioned) => {
                for slot in self
                    .table
                    .older_than(versioned.view())
                    .take(super::SUPERSEDED_AT_ONCE)
                    .collect::<Vec<_>>()
                {
                    self.forget(node, slot);
                }
            }
            _ => {}
        }
    }

    fn deadline(&self) -> Time {
        self.unconfirmed.front().map_or(Time::NEVER, |&(time, _)| time).min(self.sweep.deadline())
    }

    fn on_timeout(&mut self, node: &mut Node) {
        self.expire_unconfirmed(node);
        self.review(node);
    }

    fn report(&self, _: &Node, _: Time, status: &mut Status) {
        self.interests.report(status);
        status.add_counters(&[("trail_updates", self.updates), ("push_ups", self.push_ups)]);
        status.add_gauge("trails", self.table.len());
    }

    fn describe_trail(&self, node: &Node, key: Key<'_>, report: &mut status::Trail) {
        let trail = self.table.find(key);
        let stored = node.store.table.find(key).map(|slot| node.store.table[slot].producer);
        if let Some(way) = &mut report.toward_producer {
            *way = node.way_through(
                FaceId(way.face),
                trail.map(|slot| self.table[slot].producer).or(stored),
            );
            way.delay_ms = way.delay_ms.filter(|_| matches!(self.rule, Rule::Ccd(Metric::Delay)));
        }
        let knows_distances = matches!(self.rule, Rule::Ccd(_));
        for (peer, distance) in trail.into_iter().flat_map(|slot| self.ways(node, slot, None)) {
            report.outs.push(node.way_through(peer.face, knows_distances.then_some(distance)));
        }
    }
}
