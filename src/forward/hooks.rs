//! How a scheme takes part in forwarding. No hook sees a `/localhost` or `/localhop` name.

use std::any::Any;
use std::time::Duration;

use super::Node;
use crate::Time;
use crate::config::Config;
use crate::face::{FaceId, Peer, Record};
use crate::status::{Status, Trail};
use crate::table::link_state::Topic;
use crate::table::pit::InRecord;
use crate::table::store::{Change, Details};
use crate::table::{Key, Slot};
use crate::wire::tlv::Reader;
use crate::wire::{Data, Field, Fields, Interest, Name, lane};

/// An arriving Interest.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    pub interest: &'a Interest<'a>,
    /// The name that its Data would have.
    pub key: Key<'a>,
    pub face: FaceId,
    pub peer: Option<Peer>,
    /// Only peers can set a scheme's fields.
    pub fields: &'a Fields,
}

impl Request<'_> {
    #[inline]
    pub fn lane(&self) -> u32 {
        self.fields.value(Field::LANE)
    }

    /// Whether an application wants it, rather than a router.
    #[inline]
    pub fn is_from_consumer(&self) -> bool {
        !self.fields.has(Field::BACKGROUND)
    }
}

/// An arriving Data that a pending Interest wants.
#[derive(Debug)]
pub struct Arrival<'a> {
    pub data: &'a Data<'a>,
    pub key: Key<'a>,
    pub face: FaceId,
    pub peer: Option<Peer>,
    /// This router's place below the source, from 1.
    pub hops: u32,
    /// How long the entry has waited, if its Interest was sent to this face at all.
    pub round_trip: Option<Duration>,
    /// The fields of the Interest as it was forwarded, and the policy's memo about it.
    pub sent: &'a Fields,
    pub memo: u32,
    /// The lane of the detour on which this router sent the Interest, if that got the Data.
    pub detour: Option<u32>,
    /// The Data's fields, which go on to the peers that wait for it.
    pub fields: Fields,
    /// Whether its sender has asked that it not be cached.
    pub is_uncacheable: bool,
    /// Whether setting `store` will have it stored.
    pub storable: bool,
    pub store: bool,
    pub details: Details,
}

impl Arrival<'_> {
    /// The lane of the Interest that it answers, as that came in.
    pub fn lane(&self) -> u32 {
        self.sent.get(Field::LANE).unwrap_or(lane::ORDINARY)
    }

    /// The one-way delay to whoever sent it. For a non-peer that is half of its fastest reply,
    /// which creeps upward so that an old record does not stand for ever.
    pub fn link_delay(&self, node: &mut Node) -> u32 {
        if let Some(peer) = self.peer {
            return peer.delay;
        }
        let Some(face) = node.faces.get_mut(self.face) else { return 0 };
        if let Some(round_trip) = self.round_trip {
            let round_trip = round_trip.as_micros().try_into().unwrap_or(u32::MAX);
            face.fastest_reply = Some(
                face.fastest_reply
                    .map_or(round_trip, |old| old.saturating_add(old / 1024 + 1).min(round_trip)),
            );
        }
        face.fastest_reply.unwrap_or(0) / 2
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lookup {
    Store,
    Bypass,
}

/// A way other than the FIB's.
#[derive(Clone, Copy, Debug)]
pub struct Detour {
    pub face: FaceId,
    pub lane: u32,
    /// How long the router that leaves the route waits before it goes on.
    pub patience: Duration,
}

#[derive(Clone, Copy, Debug)]
pub enum Steer {
    /// Ask the next scheme. After the last, an ordinary Interest follows the FIB, and one of
    /// another lane is Nacked.
    Pass,
    Fib,
    Detour(Detour),
}

/// Something that every scheme is told between packets.
#[derive(Clone, Debug)]
pub enum Notice {
    /// The Data for an Interest that a scheme expressed from this face.
    Reply { face: FaceId, wire: Vec<u8>, age_ms: u32 },
    /// A session with a peer began or ended.
    PeersChanged,
    /// The routes of these prefixes have changed.
    Routes(Vec<Name>),
    /// The topology has been worked out anew, and its vertices renumbered.
    Topology,
    /// Some router has published something new under a scheme's topic.
    Published(Topic),
    /// An object has this newer version: the name up to its version component.
    NewVersion(Name),
}

#[allow(unused_variables)]
pub trait Scheme: Any + Send {
    /// Called when the scheme starts, perhaps beside a full store, and after each reload that keeps it.
    fn configure(&mut self, node: &mut Node, config: &Config) {}

    /// A reload has replaced the scheme: it takes back what it pinned or told its peers.
    fn stop(&mut self, node: &mut Node) {}

    /// Whether the hooks for Interests and Data are wanted. Schemes that say no come last.
    fn sees_packets(&self) -> bool {
        true
    }

    /// Sees every Interest that is no loop, before the store does.
    fn on_interest(&mut self, node: &mut Node, request: &Request<'_>) -> Lookup {
        Lookup::Store
    }

    /// The store answers. `reply` holds the Data's fields. Returning false drops the copy.
    fn on_hit(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        slot: Slot,
        reply: &mut Fields,
    ) -> bool {
        true
    }

    /// A new PIT entry is about to be forwarded with `onward`, at first a copy of the fields
    /// that came in. Only the placement policy may set `memo`.
    fn on_miss(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        onward: &mut Fields,
        memo: &mut u32,
    ) {
    }

    /// May divert an Interest. An ordinary one is offered once, and goes on if the detour
    /// fails. One of another lane is offered each time, and never joins a pending entry.
    fn steer(&mut self, node: &mut Node, request: &Request<'_>, onward: &mut Fields) -> Steer {
        Steer::Pass
    }

    /// A detour through `face` was Nacked or took too long. `lane` is that of the entry, which
    /// is ordinary at the router where the detour began.
    fn on_detour_failed(&mut self, node: &mut Node, key: Key<'_>, face: FaceId, lane: u32) {}

    /// Data arrives, before it is stored and sent on.
    fn on_data(&mut self, node: &mut Node, arrival: &mut Arrival<'_>) {}

    /// That Data is about to go to a peer that waits for it, with `fields`.
    fn on_send(
        &mut self,
        node: &mut Node,
        arrival: &Arrival<'_>,
        waiting: &InRecord,
        peer: Peer,
        fields: &mut Fields,
    ) {
    }

    /// A PIT entry with a memo has ended, for whatever reason.
    fn on_release(&mut self, memo: u32) {}

    /// Whether [`Self::on_store_change`] is wanted.
    fn watches_store(&self) -> bool {
        false
    }

    /// A packet entered or left the store. The store may have changed again since.
    fn on_store_change(&mut self, node: &mut Node, change: &Change) {}

    /// A peer has sent a control record, which may be for another scheme.
    fn on_record(&mut self, node: &mut Node, peer: Peer, record: Record, body: Reader<'_>) {}

    fn on_notice(&mut self, node: &mut Node, notice: &Notice) {}

    fn needs_centrality(&self) -> bool {
        false
    }

    fn deadline(&self) -> Time {
        Time::NEVER
    }

    /// Long work is done in slices, by leaving the deadline in the past.
    fn on_timeout(&mut self, node: &mut Node) {}

    fn report(&self, node: &Node, now: Time, status: &mut Status) {}

    fn describe_trail(&self, node: &Node, key: Key<'_>, trail: &mut Trail) {}
}
