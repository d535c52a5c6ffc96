//! What the domain borrows from its router for one step, and what it leaves for the schemes.

use std::collections::VecDeque;

use crate::Time;
use crate::config::Limits;
use crate::drops::Drops;
use crate::face::{Faces, Peer, Record};
use crate::forward::{Bulletins, Notice};
use crate::table::Routes;
use crate::table::link_state::Topic;
use crate::table::topology::Topology;

/// No shard can be reached from here. They hear of changes through `notices`.
pub struct Local<'a> {
    pub now: Time,
    pub name: &'a str,
    pub limits: &'a Limits,
    pub faces: &'a mut Faces,
    pub drops: &'a mut Drops,
    pub routes: &'a mut Routes,
    pub topology: &'a mut Topology,
    pub unpublished: &'a mut Bulletins,
    pub notices: &'a mut VecDeque<Notice>,
}

impl Local<'_> {
    /// Replaces what this router tells the whole domain under a topic.
    pub fn publish(&mut self, topic: Topic, items: Vec<Vec<u8>>) {
        self.unpublished.insert(topic, items);
    }
}

/// The schemes' records that one message has brought. The memory is used again for the next.
#[derive(Default)]
pub struct Inbox {
    records: Vec<(Peer, Record, usize)>,
    bodies: Vec<u8>,
}

impl Inbox {
    pub fn push(&mut self, peer: Peer, record: Record, body: &[u8]) {
        self.records.push((peer, record, body.len()));
        self.bodies.extend_from_slice(body);
    }

    pub fn drain(&mut self, mut take: impl FnMut(Peer, Record, &[u8])) {
        let mut start = 0;
        for (peer, record, length) in self.records.drain(..) {
            take(peer, record, &self.bodies[start..][..length]);
            start += length;
        }
        self.bodies.clear();
    }
}
