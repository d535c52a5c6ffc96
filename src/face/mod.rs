//! Faces as the router sees them: their traits, their links and their channels to peers.
//! Sockets belong to whoever drives the router.

mod channel;
mod greeting;
mod link;
mod marking;
mod registry;
mod set;
mod window;

use std::fmt;
use std::time::Duration;

use crate::Time;
use crate::status::{self, FaceState, Traffic};
use crate::wire::Name;
pub(crate) use channel::{Channel, Record, Turn};
pub(crate) use greeting::{Greeting, Mismatch};
pub use link::Queue;
pub(crate) use link::{Kind, Learnt, Link, Offer, Received, SMALLEST_MTU, Terms, Wish};
pub(crate) use set::Faces;
pub(crate) use window::{Sighting, Window};

/// The number of a face. Numbers are never used twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FaceId(pub u64);

impl FaceId {
    pub(crate) const MANAGEMENT: Self = Self(1);
    pub(crate) const STORE: Self = Self(254);
    /// What is routed here is dropped.
    pub(crate) const NULL: Self = Self(255);
    pub(crate) const FIRST: Self = Self(256);

    /// Schemes send their own Interests from the reserved numbers.
    pub(crate) fn is_internal(self) -> bool {
        self < Self::FIRST
    }
}

impl fmt::Display for FaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What ends a face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Persistency {
    /// An error.
    Persistent = 0,
    /// An error or, without a connection, silence.
    OnDemand = 1,
    /// Only a command.
    Permanent = 2,
}

impl Persistency {
    pub(crate) fn from_code(code: u64) -> Option<Self> {
        [Self::Persistent, Self::OnDemand, Self::Permanent]
            .into_iter()
            .find(|known| *known as u64 == code)
    }
}

impl fmt::Display for Persistency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["persistent", "on-demand", "permanent"][*self as usize])
    }
}

/// What carries a face's frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// A Unix stream socket.
    Unix,
    /// A TCP connection.
    Tcp,
    /// UDP datagrams, real or simulated.
    Udp,
    /// A WebSocket connection.
    WebSocket,
    /// Ethernet frames.
    Ethernet,
}

impl Transport {
    /// Whether frames may be lost, and large packets are fragmented.
    pub(crate) const fn is_datagram(self) -> bool {
        matches!(self, Self::Udp | Self::Ethernet)
    }
}

/// Who hears what a face sends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkType {
    /// One neighbour.
    #[default]
    PointToPoint = 0,
    /// A group whose members all hear each other. It carries no Nacks, and has no peer.
    MultiAccess = 1,
    /// A group whose members may not, so that packets also leave by the face on which they came.
    AdHoc = 2,
}

impl LinkType {
    #[inline]
    pub(crate) fn is_group(self) -> bool {
        self != Self::PointToPoint
    }

    pub(crate) const fn of_group(is_ad_hoc: bool) -> Self {
        if is_ad_hoc { Self::AdHoc } else { Self::MultiAccess }
    }

    pub(crate) fn from_code(code: u64) -> Option<Self> {
        let all = [Self::PointToPoint, Self::MultiAccess, Self::AdHoc];
        all.into_iter().find(|known| *known as u64 == code)
    }
}

impl fmt::Display for LinkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["point-to-point", "multi-access", "ad-hoc"][*self as usize])
    }
}

/// What the driver knows about a face.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FaceSpec {
    /// What carries it.
    pub transport: Transport,
    /// The other end.
    pub uri: String,
    /// This end.
    pub local_uri: String,
    /// What ends it.
    pub persistency: Persistency,
    /// Whether it can send.
    pub up: bool,
    /// Whether `/localhost` names may cross it.
    pub local: bool,
    /// Whether its client may change more than its own face and routes.
    pub privileged: bool,
    /// Who hears it.
    pub link_type: LinkType,
}

impl FaceSpec {
    /// An on-demand face without privilege, which is local only on a Unix socket.
    pub fn new(transport: Transport, uri: impl Into<String>, local_uri: impl Into<String>) -> Self {
        Self {
            transport,
            uri: uri.into(),
            local_uri: local_uri.into(),
            persistency: Persistency::OnDemand,
            up: true,
            local: transport == Transport::Unix,
            privileged: false,
            link_type: LinkType::PointToPoint,
        }
    }
}

/// One session with a peer. A peer that restarts gets a new one, which voids what was known
/// about the old. The default stands for no peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PeerId(pub u32);

/// A neighbour that has proved it holds the domain key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Peer {
    pub id: PeerId,
    pub face: FaceId,
    /// One way, in microseconds.
    pub delay: u32,
    pub features: Features,
}

/// What a peer understands beyond the first release's protocol. It is known when the session
/// begins, and there is room for eight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Features(pub u8);

impl Features {
    /// It tells its MTU, and agrees on link reliability.
    pub const LINK_TERMS: Self = Self(1);
    /// It reads records that name whole objects.
    pub const OBJECTS: Self = Self(2);
    /// This router's.
    pub const OWN: Self = Self(Self::LINK_TERMS.0 | Self::OBJECTS.0);

    pub const fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 == wanted.0
    }
}

impl Peer {
    pub fn round_trip(self) -> Duration {
        Duration::from_micros(2 * u64::from(self.delay))
    }
}

#[derive(Debug)]
pub(crate) struct Face {
    pub id: FaceId,
    pub spec: FaceSpec,
    pub local_fields: bool,
    pub link: Link,
    pub peer: Option<Peer>,
    pub channel: Option<Box<Channel>>,
    pub greeting: Greeting,
    /// Stays when the session ends: a route to a peer that is down does not leave the domain.
    pub peer_name: Option<String>,
    /// If it is no peer: the hops to the producers behind it, and its fastest round trip in microseconds.
    pub distance: u8,
    pub fastest_reply: Option<u32>,
    /// The static routes that came from the config rather than from a command.
    pub configured_routes: Vec<Name>,
    /// The weight of its Interests in the PIT.
    pub pending: usize,
    pub traffic: Traffic,
    /// When it last came up. What was sent before that will not be answered.
    pub up_since: Time,
    /// For how long it may be silent while it is on-demand, if not for ever.
    idle_timeout: Option<Duration>,
    pub control_bytes: u64,
    pub pushed_bytes: u64,
    pub check_bytes: u64,
    /// Whether it is in the list of faces that have gained frames.
    is_ready: bool,
    /// The time under which it is in the list of timers.
    armed: Time,
}

impl Face {
    fn new(id: FaceId, spec: FaceSpec) -> Self {
        Self {
            id,
            local_fields: false,
            link: Link::new(Terms {
                is_datagram: spec.transport.is_datagram(),
                is_bare: spec.transport == Transport::Ethernet,
                is_group: spec.link_type.is_group(),
                is_set_up: spec.persistency != Persistency::OnDemand,
                ..Terms::default()
            }),
            peer: None,
            channel: None,
            greeting: Greeting::default(),
            peer_name: None,
            distance: u8::from(!spec.local),
            fastest_reply: None,
            configured_routes: Vec::new(),
            pending: 0,
            traffic: Traffic::default(),
            up_since: Time::ZERO,
            idle_timeout: None,
            control_bytes: 0,
            pushed_bytes: 0,
            check_bytes: 0,
            is_ready: false,
            armed: Time::NEVER,
            spec,
        }
    }

    pub fn set_persistency(&mut self, persistency: Persistency) {
        self.spec.persistency = persistency;
        self.link.amend(|terms| terms.is_set_up = persistency != Persistency::OnDemand);
    }

    /// When the daemon closes it, if it stays silent.
    pub fn expiry(&self) -> Option<Time> {
        let timeout = self.idle_timeout.filter(|_| self.spec.persistency == Persistency::OnDemand);
        Some(self.link.heard.unwrap_or(self.up_since) + timeout?)
    }

    /// Whether it is a remote host that came by itself and holds no key.
    pub fn is_stranger(&self) -> bool {
        !self.spec.local && self.peer.is_none() && self.spec.persistency == Persistency::OnDemand
    }

    #[inline]
    pub fn queued(&self) -> usize {
        self.link.queued()
    }

    pub fn status(&self, now: Time) -> status::Face {
        let (state, terms) = (self.state(now), self.link.terms());
        let mismatched = matches!(state, FaceState::WrongKey | FaceState::SameName);
        let claimed = self.greeting.claimed_name.as_deref().map(String::from);
        let known = self.peer_name.clone();
        status::Face {
            id: self.id.0,
            uri: self.spec.uri.clone(),
            local_uri: self.spec.local_uri.clone(),
            local: self.spec.local,
            persistency: self.spec.persistency.to_string(),
            link_type: self.spec.link_type.to_string(),
            // A neighbour that never was a peer may just have had nothing to say.
            up: self.spec.up && !(state == FaceState::Silent && known.is_some()),
            state,
            peer: self.peer.and(known.clone()),
            neighbor: if mismatched { claimed.or(known) } else { known.or(claimed) },
            has_peered: terms.has_peered,
            mtu: terms.is_datagram.then(|| terms.send_limit() as u64),
            reliable: terms.is_reliable(),
            repeated_frames: self.link.repeated,
            abandoned_frames: self.link.abandoned,
            queued_bytes: self.queued() as u64,
            traffic: self.traffic.clone(),
            control_bytes: self.control_bytes.saturating_sub(self.pushed_bytes),
            pushed_bytes: self.pushed_bytes,
            check_bytes: self.check_bytes,
        }
    }

    pub fn state(&self, now: Time) -> FaceState {
        if !self.spec.up {
            return FaceState::Down;
        }
        let greeting = &self.greeting;
        let Some(patience) = greeting.patience.filter(|_| self.peer.is_none()) else {
            return FaceState::Up;
        };
        // Only a router that greets is bound to speak. Any other is silent until it first does.
        let has_greeted = self.peer_name.is_some() || greeting.mismatch.is_some();
        let since = self.link.heard.map_or(greeting.began, |heard| has_greeted.then_some(heard));
        match greeting.mismatch.filter(|&(_, until)| now < until) {
            _ if since.is_some_and(|since| now - since >= patience) => FaceState::Silent,
            Some((Mismatch::Key, _)) => FaceState::WrongKey,
            Some((Mismatch::Name, _)) => FaceState::SameName,
            None if self.peer_name.is_some() => FaceState::NoSession,
            None => FaceState::Up,
        }
    }
}
