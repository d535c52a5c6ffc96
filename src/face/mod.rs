//! Faces as the router sees them: their traits, their send queues and the link protocol.
//! Sockets belong to whoever drives the router.

mod channel;
mod marking;
mod queue;
mod reassembly;
mod registry;
mod set;

use std::fmt;
use std::time::Duration;

use crate::Time;
use crate::status::Traffic;
use crate::time::Throttle;
use crate::wire::{MAX_PACKET, MAX_PEER_FRAME, Name};
pub(crate) use channel::{Channel, Record};
pub(crate) use marking::Marking;
pub(crate) use reassembly::Reassembly;
pub use set::Queue;
pub(crate) use set::{Faces, Kind};

/// For how long an on-demand UDP face may be silent, as in NFD.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(600);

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
    /// An error or, on UDP, silence.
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
    /// Datagrams, real or simulated. Only these are fragmented.
    Udp,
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
}

impl Peer {
    pub fn round_trip(self) -> Duration {
        Duration::from_micros(2 * u64::from(self.delay))
    }
}

/// The little that is kept about greeting a neighbour, which may be anybody.
#[derive(Debug, Default)]
pub(crate) struct Greeting {
    /// Sessions that the face has had. It makes each challenge a new one.
    pub sessions: u64,
    pub not_before: Time,
    pub unprompted: Throttle,
    pub complaints: Throttle,
}

#[derive(Debug)]
pub(crate) struct Face {
    pub id: FaceId,
    pub spec: FaceSpec,
    pub local_fields: bool,
    /// Unset, the frame limit applies.
    pub mtu: Option<usize>,
    /// The largest datagram that the driver can send in one piece.
    pub path_mtu: Option<usize>,
    pub marking: Marking,
    /// The driver holds back its Interests while much is owed to it, so its Data needs no limit.
    pub is_paced: bool,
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
    /// When the latest frame came.
    pub heard: Time,
    /// When it last came up. What was sent before that will not be answered.
    pub up_since: Time,
    pub control_bytes: u64,
    pub pushed_bytes: u64,
    pub check_bytes: u64,
    queue: queue::SendQueue,
    is_ready: bool,
}

impl Face {
    fn new(id: FaceId, spec: FaceSpec) -> Self {
        Self {
            id,
            local_fields: false,
            mtu: None,
            path_mtu: None,
            marking: Marking::default(),
            is_paced: false,
            peer: None,
            channel: None,
            greeting: Greeting::default(),
            peer_name: None,
            distance: u8::from(!spec.local),
            fastest_reply: None,
            configured_routes: Vec::new(),
            pending: 0,
            traffic: Traffic::default(),
            heard: Time::ZERO,
            up_since: Time::ZERO,
            control_bytes: 0,
            pushed_bytes: 0,
            check_bytes: 0,
            queue: queue::SendQueue::default(),
            is_ready: false,
            spec,
        }
    }

    /// The largest frame accepted. Frames of a session that just ended may still be under way.
    pub fn receive_limit(&self) -> usize {
        if self.peer_name.is_some() { MAX_PEER_FRAME } else { MAX_PACKET }
    }

    pub fn send_limit(&self) -> usize {
        let limit = if self.peer.is_some() { MAX_PEER_FRAME } else { MAX_PACKET };
        self.mtu.or(self.path_mtu.filter(|_| !self.is_stranger())).unwrap_or(limit).min(limit)
    }

    /// When the daemon closes it, if it stays silent.
    pub fn expiry(&self) -> Option<Time> {
        let may_expire =
            (self.spec.transport, self.spec.persistency) == (Transport::Udp, Persistency::OnDemand);
        may_expire.then(|| self.heard + IDLE_TIMEOUT)
    }

    /// Whether it is a remote host that came by itself and holds no key.
    pub fn is_stranger(&self) -> bool {
        !self.spec.local && self.peer.is_none() && self.spec.persistency == Persistency::OnDemand
    }

    #[inline]
    pub fn queued(&self) -> usize {
        self.queue.bytes().len()
    }
}
