//! Faces as the router sees them: their traits, their links and their channels to peers.
//! Sockets belong to whoever drives the router.

mod backlog;
mod channel;
mod greeting;
mod link;
mod marking;
mod port;
mod post;
mod registry;
mod set;
mod told;
mod window;
mod wired;

use std::fmt;
use std::sync::atomic::{AtomicIsize, AtomicU32, AtomicU64};
use std::time::Duration;

use crate::Time;
use crate::wire::Name;
pub(crate) use channel::{Channel, Record, Turn};
pub(crate) use greeting::{Greeting, Mismatch};
pub use link::Queue;
pub(crate) use link::{Kind, Learnt, Link, Offer, Received, SMALLEST_MTU, Terms, Wish};
pub(crate) use post::{Batch, Bound, Label};
pub(crate) use set::Faces;
pub(crate) use window::{Sighting, Window};
pub(crate) use wired::{Wired, WiredMut};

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

/// What a face is. Its link is apart, with the worker that carries its frames.
#[derive(Debug)]
pub(crate) struct Face {
    pub id: FaceId,
    pub spec: FaceSpec,
    pub local_fields: bool,
    pub worker: usize,
    /// Among that worker's ports.
    slot: usize,
    pub peer: Option<Peer>,
    pub channel: Option<Box<Channel>>,
    pub greeting: Greeting,
    /// Stays when the session ends: a route to a peer that is down does not leave the domain.
    pub peer_name: Option<String>,
    /// If it is no peer: the hops to the producers behind it, and its fastest round trip in
    /// microseconds or `u32::MAX`.
    pub distance: u8,
    pub fastest_reply: AtomicU32,
    /// The static routes that came from the config rather than from a command.
    pub configured_routes: Vec<Name>,
    /// The weight of its Interests in the PIT.
    pending: AtomicIsize,
    /// When it last came up. What was sent before that will not be answered.
    pub up_since: Time,
    /// For how long it may be silent while it is on-demand, if not for ever.
    idle_timeout: Option<Duration>,
    /// The part of its control traffic that was Data.
    pub pushed_bytes: AtomicU64,
}

impl Face {
    fn new(id: FaceId, spec: FaceSpec) -> Self {
        Self {
            id,
            local_fields: false,
            worker: 0,
            slot: 0,
            peer: None,
            channel: None,
            greeting: Greeting::default(),
            peer_name: None,
            distance: u8::from(!spec.local),
            fastest_reply: u32::MAX.into(),
            configured_routes: Vec::new(),
            pending: 0.into(),
            up_since: Time::ZERO,
            idle_timeout: None,
            pushed_bytes: 0.into(),
            spec,
        }
    }

    fn link_for(spec: &FaceSpec) -> Link {
        Link::new(Terms {
            is_datagram: spec.transport.is_datagram(),
            is_bare: spec.transport == Transport::Ethernet,
            is_group: spec.link_type.is_group(),
            is_set_up: spec.persistency != Persistency::OnDemand,
            ..Terms::default()
        })
    }

    /// Whether it is a remote host that came by itself and holds no key.
    pub fn is_stranger(&self) -> bool {
        !self.spec.local && self.peer.is_none() && self.spec.persistency == Persistency::OnDemand
    }
}
