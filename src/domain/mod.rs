//! The domain: routers that hold the same key become peers, flood link state, and work out
//! routes and centrality from it.

mod announce;
mod centrality;
mod flood;
mod grammar;
mod handshake;
mod local;
mod message;
mod mtu;
mod report;
mod routing;
mod session;
mod watch;

use std::collections::BTreeMap;
use std::time::Duration;

use crate::config::{self, Config};
use crate::face::FaceId;
use crate::table::link_state::Topic;
use crate::time::Throttle;
use crate::wire::{Name, NameRef};
use crate::{DropReason, Time};
pub use local::Local;
use message::{Keys, Message};
use session::Session;

/// A change is acted on after a short pause, to gather those that come with it, and a stream
/// of changes no more often than its gap allows.
#[derive(Clone, Copy, Debug)]
struct Debounce {
    due: Time,
    earliest: Time,
}

impl Default for Debounce {
    fn default() -> Self {
        Self { due: Time::NEVER, earliest: Time::ZERO }
    }
}

impl Debounce {
    const PAUSE: Duration = Duration::from_millis(10);

    fn request(&mut self, now: Time) {
        self.due = self.due.min((now + Self::PAUSE).max(self.earliest));
    }

    fn fires(&mut self, now: Time, gap: Duration) -> bool {
        let fires = self.due <= now;
        if fires {
            (self.due, self.earliest) = (Time::NEVER, now + gap);
        }
        fires
    }

    fn is_idle(self) -> bool {
        self.due == Time::NEVER
    }
}

/// Without a key it does nothing.
pub struct Domain {
    settings: config::Domain,
    keys: Keys,
    seed: [u8; 32],
    sessions: BTreeMap<FaceId, Session>,
    sessions_made: u32,
    /// The earliest timer of any session.
    sessions_due: Time,
    greet_at: Time,
    announcements: announce::Announcements,
    flooding: flood::Flooding,
    routing: routing::Routing,
    centrality: centrality::Centrality,
    pub watch: watch::Watch,
    warnings: Throttle,
    scratch: Vec<u8>,
    /// For the router to pass on, after each call of `receive`.
    pub inbox: local::Inbox,
}

impl Domain {
    pub fn new(seed: [u8; 32]) -> Self {
        Self {
            settings: config::Domain::default(),
            keys: Keys::default(),
            seed,
            sessions: BTreeMap::new(),
            sessions_made: 0,
            sessions_due: Time::NEVER,
            greet_at: Time::NEVER,
            announcements: announce::Announcements::default(),
            flooding: flood::Flooding::default(),
            routing: routing::Routing::default(),
            centrality: centrality::Centrality::default(),
            watch: watch::Watch::default(),
            warnings: Throttle::default(),
            scratch: Vec::new(),
            inbox: local::Inbox::default(),
        }
    }

    /// Sessions go on across a change of keys for as long as their messages still verify.
    pub fn configure(&mut self, node: &mut Local<'_>, config: &Config, needs_centrality: bool) {
        let old = std::mem::replace(&mut self.settings, config.domain.clone());
        self.keys = Keys::new(&config.domain.keys);
        self.centrality.is_needed = needs_centrality;
        self.centrality.restart(node, self.settings.centrality);
        let interval = self.is_active().then_some(self.settings.report_interval);
        self.watch.configure(node, interval.unwrap_or_default());
        if !self.is_active() {
            while let Some(&face) = self.sessions.keys().next() {
                self.end_session(node, face, "the domain key was removed");
            }
            // Nobody is expected to greet any more.
            let greeted = node.faces.iter().filter(|face| face.greeting.patience.is_some());
            for id in greeted.map(|face| face.id).collect::<Vec<_>>() {
                node.faces.get_mut(id).into_iter().for_each(|face| face.greeting.patience = None);
            }
            return;
        }
        self.greet_soon(node);
        self.sessions.values_mut().for_each(|session| session.on_new_interval(node.now));
        self.sessions_due = node.now;
        self.routing.recompute.request(node.now);
        self.flooding.on_links_changed(node.now);
        if old.keys.is_empty() || old.announce != self.settings.announce {
            self.announcements.review_all(node, &self.settings.announce);
        }
    }

    #[inline]
    pub fn is_addressed(name: NameRef<'_>) -> bool {
        name.starts_with(message::PREFIX)
    }

    /// Takes an Interest whose name [`Self::is_addressed`].
    pub fn receive(
        &mut self,
        node: &mut Local<'_>,
        face: FaceId,
        name: NameRef<'_>,
    ) -> Result<(), DropReason> {
        match Message::of(name).filter(|_| self.is_active()).ok_or(DropReason::Unauthenticated)? {
            Message::Hello(hello) => self.on_hello(node, face, hello),
            Message::Sealed(sealed) => self.on_sealed(node, face, sealed),
        }
    }

    /// A face is new, has come up, or has become one that is greeted.
    pub fn greet_soon(&mut self, node: &Local<'_>) {
        if self.is_active() {
            self.greet_at = node.now;
        }
    }

    /// Ends the sessions whose faces are down or gone.
    pub fn on_faces_lost(&mut self, node: &mut Local<'_>) {
        let is_lost = |&face: &FaceId| node.faces.get(face).is_none_or(|face| !face.spec.up);
        for face in self.sessions.keys().copied().filter(is_lost).collect::<Vec<_>>() {
            self.end_session(node, face, "its face closed");
        }
    }

    pub fn on_routes_changed(&mut self, node: &mut Local<'_>, prefix: &Name) {
        if self.is_active() {
            self.announcements.review(node, prefix, &self.settings.announce);
        }
    }

    /// What schemes leave for the domain to send is part of the router's deadline.
    pub fn deadline(&self) -> Time {
        let own = self.sessions_due.min(self.greet_at).min(self.announcements.publish.due);
        let own = own.min(self.watch.due);
        own.min(self.flooding.deadline()).min(self.routing.deadline()).min(self.centrality.due)
    }

    pub fn handle_timeout(&mut self, node: &mut Local<'_>) {
        let now = node.now;
        if self.greet_at <= now {
            self.greet(node);
        }
        if self.sessions_due <= now {
            self.keep_alive(node);
        }
        if self.announcements.publish.fires(now, flood::GAP) {
            node.publish(Topic::PREFIXES, self.announcements.items());
        }
        self.publish(node);
        // One slice of one long job in a turn.
        if self.routing.deadline() <= now {
            self.route(node);
        } else if self.centrality.due <= now {
            self.centrality.advance(node, self.settings.centrality);
        }
        if node.faces.control_due() <= now {
            self.flush(node);
        }
    }

    /// After this long without a word, a peer is down.
    fn patience(&self) -> Duration {
        self.settings.hello_interval * session::DEAD_INTERVALS
    }

    fn is_active(&self) -> bool {
        !self.settings.keys.is_empty()
    }
}
