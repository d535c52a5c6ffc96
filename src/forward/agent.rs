//! The part of a scheme that exists once for a router, in Control: whatever speaks for all
//! shards, such as planning and publishing.

use std::collections::BTreeMap;
use std::time::Duration;

use super::context::Upkeep;
use super::events::Notice;
use super::hooks::Scheme;
use super::io::Io;
use super::profile::Profile;
use super::shards::Shards;
use crate::config::Capacity;
use crate::face::{Faces, Peer, Record};
use crate::status::Status;
use crate::table::link_state::Topic;
use crate::table::topology::Topology;
use crate::wire::tlv::Reader;
use crate::{DropReason, Time};

/// What this router is to tell the whole domain next, by topic.
pub type Bulletins = BTreeMap<Topic, Vec<Vec<u8>>>;

/// It never sees a packet. Its hooks mean what those of [`Scheme`] do.
#[allow(unused_variables)]
pub trait Agent: Send {
    fn configure(&mut self, desk: &mut Desk<'_>) {}

    fn stop(&mut self, desk: &mut Desk<'_>) {}

    /// Some scheme has called [`alert`](super::context::Context::alert).
    fn on_alert(&mut self, desk: &mut Desk<'_>) {}

    fn on_record(&mut self, desk: &mut Desk<'_>, peer: Peer, record: Record, body: Reader<'_>) {}

    fn on_notice(&mut self, desk: &mut Desk<'_>, notice: &Notice) {}

    fn deadline(&self) -> Time {
        Time::NEVER
    }

    fn on_timeout(&mut self, desk: &mut Desk<'_>) {}

    fn report(&self, now: Time, topology: &Topology, status: &mut Status) {}
}

/// The router, as an agent sees it.
pub struct Desk<'a> {
    io: Io<'a>,
    shards: &'a mut Shards,
    bulletins: &'a mut Bulletins,
}

impl<'a> Desk<'a> {
    pub fn new(io: Io<'a>, shards: &'a mut Shards, bulletins: &'a mut Bulletins) -> Self {
        Self { io, shards, bulletins }
    }

    pub fn now(&self) -> Time {
        self.io.now
    }

    pub fn profile(&self) -> &'a Profile {
        self.io.profile
    }

    pub fn topology(&self) -> &'a Topology {
        self.io.topology
    }

    pub fn faces(&self) -> &Faces {
        self.io.faces
    }

    pub fn capacity(&self) -> Capacity {
        self.shards.store().capacity()
    }

    pub fn count_drop(&mut self, reason: DropReason) {
        self.io.drops.count(reason);
    }

    pub fn tell(&mut self, peer: Peer, record: Record, body: &[u8], delay: Duration) {
        self.io.faces.tell(self.io.now, peer, record, body, delay);
    }

    /// Replaces what this router tells the whole domain under a topic.
    pub fn publish(&mut self, topic: Topic, items: Vec<Vec<u8>>) {
        self.bulletins.insert(topic, items);
    }

    /// Calls `act` on the scheme's part in each shard, between that shard's packets.
    pub fn visit<S: Scheme>(&mut self, act: impl FnMut(&mut S, &mut Upkeep<'_>)) {
        self.shards.visit(&mut self.io, act);
    }
}
