//! The forwarding pipelines, the strategies, and the hooks through which schemes take part.
//!
//! ```text
//! Interest -> scope, loops -> store -> PIT -> schemes' detours -> FIB + strategy -> out
//! Data     -> PIT match -> schemes -> store -> out
//! ```

mod busiest;
mod data;
mod detour;
mod hooks;
mod interest;
mod nack;
mod node;
mod pending;
mod send;
mod strategy;

use std::collections::BTreeSet;

use crate::Time;
pub(crate) use crate::face::Record;
use crate::face::{Face, FaceId, Peer};
use crate::table::pit::Pit;
use crate::table::store::Usage;
use crate::table::{DeadNonces, Slot};
use crate::wire::tlv::Reader;
use crate::wire::{Headers, Interest};
pub use busiest::Busiest;
pub use hooks::{Arrival, Detour, Lookup, Notice, Request, Scheme, Steer};
pub use node::Node;
pub use send::Recipient;

/// The face on which a packet arrived.
#[derive(Clone, Copy, Debug)]
pub struct Ingress {
    pub face: FaceId,
    pub local: bool,
    pub local_fields: bool,
    pub peer: Option<Peer>,
}

impl Ingress {
    #[inline]
    pub fn of(face: &Face) -> Self {
        Self {
            face: face.id,
            local: face.spec.local,
            local_fields: face.local_fields,
            peer: face.peer,
        }
    }
}

pub struct Forwarder {
    pub node: Node,
    pub pit: Pit,
    pub dead_nonces: DeadNonces,
    /// In the order in which they may divert an Interest.
    pub schemes: Vec<Box<dyn Scheme>>,
    /// How many of them, from the first, see packets.
    pub on_path: usize,
    /// Whether Data under `/localhost` and `/localhop`, which no scheme sees, is cached.
    pub caches_scoped: bool,
    pub busiest: Busiest,
    /// The entries that the multicast strategy would send to a new next hop.
    multicast: BTreeSet<Slot>,
    scratch: Vec<u8>,
}

impl Forwarder {
    pub fn new(node: Node) -> Self {
        Self {
            node,
            pit: Pit::default(),
            dead_nonces: DeadNonces::default(),
            schemes: Vec::new(),
            on_path: 0,
            caches_scoped: true,
            busiest: Busiest::default(),
            multicast: BTreeSet::new(),
            scratch: Vec::new(),
        }
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        if self.node.store.is_overfull() || !self.node.unpublished.is_empty() {
            return self.node.now;
        }
        let tables = self.pit.deadlines.earliest().min(self.node.faces.control_due());
        self.schemes.iter().fold(tables, |earliest, scheme| earliest.min(scheme.deadline()))
    }

    /// The schemes that see a packet. None sees one whose name is scoped.
    #[inline]
    fn onlookers(&self, is_scoped: bool) -> std::ops::Range<usize> {
        0..if is_scoped { 0 } else { self.on_path }
    }

    pub fn handle_timeout(&mut self) {
        let now = self.node.now;
        self.expire_entries();
        self.node.routes.expire(now);
        self.node.store.make_room(Usage::default());
        for scheme in self.schemes.iter_mut().filter(|scheme| scheme.deadline() <= now) {
            scheme.on_timeout(&mut self.node);
        }
    }

    /// Does what the last step left for later, so that no hook runs inside another.
    #[inline]
    pub fn settle(&mut self) {
        if !self.is_settled() {
            self.catch_up();
        }
    }

    #[inline]
    fn is_settled(&self) -> bool {
        let node = &self.node;
        node.store.changes.is_empty() && node.notices.is_empty() && node.expressed.is_empty()
    }

    fn catch_up(&mut self) {
        while !self.is_settled() {
            self.deliver_store_changes();
            if let Some(notice) = self.node.notices.pop_front() {
                self.notify(&notice);
            } else if let Some((face, wire, fields)) = self.node.expressed.pop_front()
                && let Ok(interest) = Interest::parse(&wire)
            {
                let ingress = Ingress { face, local: true, local_fields: false, peer: None };
                self.on_interest(ingress, &interest, &Headers { fields, ..Headers::default() });
            }
        }
    }

    pub fn on_record(&mut self, peer: Peer, record: Record, body: Reader<'_>) {
        self.schemes
            .iter_mut()
            .for_each(|scheme| scheme.on_record(&mut self.node, peer, record, body.clone()));
        self.settle();
    }

    fn notify(&mut self, notice: &Notice) {
        self.schemes.iter_mut().for_each(|scheme| scheme.on_notice(&mut self.node, notice));
    }

    fn deliver_store_changes(&mut self) {
        let mut changes = std::mem::take(&mut self.node.store.changes);
        for change in changes.drain(..) {
            self.schemes
                .iter_mut()
                .for_each(|scheme| scheme.on_store_change(&mut self.node, &change));
            if let Some(stored) = change.left {
                self.node.store.recycle(stored);
            }
        }
        // Handing the buffer back saves an allocation for each packet.
        changes.append(&mut self.node.store.changes);
        self.node.store.changes = changes;
    }
}
