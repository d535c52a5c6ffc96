//! NFD's management protocol, and Hansel's own commands and datasets in the same form.
//!
//! Requests are answered here and never enter the PIT or the store. Signatures are not
//! verified: authority comes from the face that a command arrives on.

mod cache;
mod command;
mod datasets;
mod events;
mod faces;
pub mod field;
mod records;
pub mod report;
mod routes;
mod strategies;

use std::collections::VecDeque;
use std::time::Duration;

use crate::Time;
use crate::config::{FaceUri, Metric, Replacement};
use crate::domain::Domain;
use crate::face::{FaceId, Persistency};
use crate::forward::{Forwarder, Node, Recipient};
use crate::wire::mgmt::{HANSEL, NFD};
use crate::wire::{DataBuilder, Fields, Interest, Name, NameRef};
pub use events::FaceEvent;

const FRESHNESS: Duration = Duration::from_secs(1);

/// What a router needs its driver to do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Open a face, add it, and report to [`Router::dialled`](crate::Router::dialled).
    Dial {
        /// To be given back with the result.
        ticket: u64,
        /// A canonical URI, for which there is no face.
        uri: FaceUri,
        /// What the face is to be.
        persistency: Persistency,
    },
    /// The router has removed this face; close its socket.
    Close(FaceId),
}

/// The names of the schemes in use, for reports.
#[derive(Clone, Debug, Default)]
pub struct InUse {
    pub policy: String,
    pub routing: String,
    pub metric: Metric,
    pub replacement: Replacement,
}

/// Who is owed a reply.
#[derive(Clone, Debug)]
pub struct Caller {
    face: FaceId,
    token: Vec<u8>,
    name: Name,
}

impl Caller {
    fn send(&self, node: &mut Node, data: &[u8]) {
        node.send_management(
            Recipient { face: self.face, token: &self.token, asked: &Fields::NONE },
            data,
        );
    }

    fn reply(&self, node: &mut Node, content: &[u8]) {
        self.send(node, &DataBuilder::new(self.name.view(), content).freshness(FRESHNESS).encode());
    }
}

#[derive(Default)]
pub struct Manager {
    started: Time,
    started_unix_ms: u64,
    /// Whether every local client is privileged.
    pub is_open: bool,
    pub listening: Vec<String>,
    pub in_use: InUse,
    pub actions: VecDeque<Action>,
    dials: faces::Dials,
    listings: datasets::Listings,
    events: events::Events,
}

impl Manager {
    pub fn new(now: Time, unix_ms: u64) -> Self {
        Self { started: now, started_unix_ms: unix_ms, ..Self::default() }
    }

    #[inline]
    pub fn is_addressed(name: NameRef<'_>) -> bool {
        name.starts_with(NameRef::LOCALHOST) && (name.starts_with(NFD) || name.starts_with(HANSEL))
    }

    /// Handles a request from a local face.
    pub fn handle(
        &mut self,
        forwarder: &mut Forwarder,
        domain: &mut Domain,
        face: FaceId,
        interest: &Interest<'_>,
        token: &[u8],
    ) {
        let caller = Caller { face, token: token.to_vec(), name: interest.name.to_name() };
        let words = interest
            .name
            .components()
            .skip(1)
            .take(3)
            .map(|word| str::from_utf8(word.value).unwrap_or_default());
        let words: Vec<_> = words.collect();
        if words == ["nfd", "faces", "events"] {
            self.events.subscribe(&mut forwarder.node, caller, interest);
        } else if !self.serve_dataset(forwarder, domain, &caller, interest, &words) {
            self.run_command(forwarder, domain, caller, interest, &words);
        }
    }

    /// Removes a face with its routes, and tells the subscribers.
    pub fn remove_face(&mut self, node: &mut Node, domain: &mut Domain, face: FaceId) -> bool {
        self.events.announce(node, face, FaceEvent::Destroyed);
        self.listings.forget(face);
        node.routes.remove_face(face);
        let removed = node.faces.remove(face);
        if removed.as_ref().is_some_and(|face| face.channel.is_some()) {
            domain.on_faces_lost(node);
        }
        removed.is_some()
    }

    pub fn announce(&mut self, node: &mut Node, face: FaceId, event: FaceEvent) {
        self.events.announce(node, face, event);
    }

    fn is_privileged(&self, node: &Node, face: FaceId) -> bool {
        self.is_open || node.faces.get(face).is_some_and(|face| face.spec.privileged)
    }

    fn unix_ms(&self, now: Time) -> u64 {
        self.started_unix_ms.saturating_add(now.millis_since(self.started))
    }
}
