//! What management remembers between requests.

use std::collections::VecDeque;

use super::dials::{Dials, Reloads};
use super::events::{Events, FaceEvent};
use super::listings::Listings;
use super::receipts::Receipts;
use super::relay::Relay;
use super::replays::Replays;
use crate::Time;
use crate::config::{FaceUri, Metric, Replacement};
use crate::control::Parts;
use crate::face::{FaceId, Persistency};
use crate::time::Throttle;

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
    /// Read the settings again, apply them, and report to
    /// [`Router::reloaded`](crate::Router::reloaded).
    Reload {
        /// To be given back with the result.
        ticket: u64,
    },
}

/// The names of the schemes in use, for reports.
#[derive(Clone, Debug, Default)]
pub struct InUse {
    pub policy: String,
    pub routing: String,
    pub metric: Metric,
    pub replacement: Replacement,
}

#[derive(Default)]
pub struct Manager {
    pub(super) started: Time,
    pub(super) started_unix_ms: u64,
    /// Whether every local client is privileged.
    pub(super) is_open: bool,
    /// Whether neighbours may give commands.
    pub(super) is_hub: bool,
    pub listening: Vec<String>,
    pub in_use: InUse,
    pub actions: VecDeque<Action>,
    pub(super) dials: Dials,
    pub(super) listings: Listings,
    pub(super) events: Events,
    pub(super) receipts: Receipts,
    pub(super) reloads: Reloads,
    pub(super) replays: Replays,
    pub(super) relays: Vec<Relay>,
    pub(super) warned: Throttle,
}

impl Manager {
    pub fn new(now: Time, unix_ms: u64) -> Self {
        Self { started: now, started_unix_ms: unix_ms, ..Self::default() }
    }

    /// Removes a face with its routes, and tells the subscribers.
    pub fn remove_face(&mut self, parts: &mut Parts, face: FaceId) -> bool {
        self.events.announce(parts, face, FaceEvent::Destroyed);
        self.listings.forget(face);
        parts.control.routes.remove_face(face);
        let removed = parts.faces.remove(face);
        if removed.as_ref().is_some_and(|face| face.channel.is_some()) {
            parts.with_domain(|domain, local| domain.on_faces_lost(local));
        }
        removed.is_some()
    }

    pub fn announce(&mut self, parts: &mut Parts, face: FaceId, event: FaceEvent) {
        self.events.announce(parts, face, event);
    }

    /// When [`Self::release_replies`] and [`Self::attend`] are due at the latest.
    pub fn deadline(&self) -> Time {
        self.relays.iter().map(Relay::deadline).fold(self.receipts.deadline(), Time::min)
    }

    pub fn release_replies(&mut self, parts: &mut Parts) {
        self.receipts.release(parts);
    }

    pub(super) fn is_privileged(&self, parts: &Parts, face: FaceId) -> bool {
        self.is_open || parts.faces.get(face).is_some_and(|face| face.spec.privileged)
    }

    /// Follows the router's own clock, so it never goes back.
    pub(super) fn unix_ms(&self, now: Time) -> u64 {
        self.started_unix_ms.saturating_add(now.millis_since(self.started))
    }
}
