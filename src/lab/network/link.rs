//! What a simulated link does to the frames that cross it.

use std::time::Duration;

use super::{Crossing, RouterId};
use crate::config::{FaceUri, Neighbor, Protocol};
use crate::wire::Name;
use crate::{FaceId, FaceSpec, Persistency, Time, Transport};

/// The properties of a link, the same in both directions.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkSpec {
    /// The time that a frame travels.
    pub delay: Duration,
    /// The most that a frame takes beyond that. Each draws its own time, so frames overtake.
    pub jitter: Duration,
    /// The share of frames that is lost.
    pub loss: f64,
    /// The chance that each byte ruins its frame, so that long frames are lost more often.
    pub byte_loss: f64,
    /// Bits per second. What cannot be sent yet waits in the router's queue.
    pub bandwidth: Option<u64>,
}

impl LinkSpec {
    /// A link with this delay that loses nothing and is infinitely fast.
    pub const fn new(delay: Duration) -> Self {
        Self { delay, jitter: Duration::ZERO, loss: 0.0, byte_loss: 0.0, bandwidth: None }
    }

    /// Sets the share of frames that is lost.
    #[must_use]
    pub const fn loss(self, loss: f64) -> Self {
        Self { loss, ..self }
    }

    /// Sets the most that a frame takes beyond the delay.
    #[must_use]
    pub const fn jitter(self, jitter: Duration) -> Self {
        Self { jitter, ..self }
    }

    /// Sets the bits per second.
    #[must_use]
    pub const fn bandwidth(self, bits_per_second: u64) -> Self {
        Self { bandwidth: Some(bits_per_second), ..self }
    }

    #[inline]
    pub(crate) fn is_lossy(&self) -> bool {
        self.loss > 0.0 || self.byte_loss > 0.0
    }

    /// The share of frames of this length that is lost.
    pub(crate) fn loss_at(&self, length: usize) -> f64 {
        let ruined = 1.0 - (1.0 - self.byte_loss).powf(length as f64);
        self.loss + (1.0 - self.loss) * ruined
    }
}

/// What a router is told about a link, as by a `[[neighbor]]` table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Side {
    /// Static routes through the link.
    pub routes: Vec<Name>,
    /// Their cost.
    pub cost: u32,
    /// If the other end is no peer: how many hops away its producers are taken to be.
    pub distance: u8,
    /// The largest frame; larger packets are fragmented.
    pub mtu: Option<u16>,
    /// Whether frames are acknowledged, and repeated if lost.
    pub reliable: Option<bool>,
}

impl Default for Side {
    fn default() -> Self {
        Self { routes: Vec::new(), cost: 0, distance: 1, mtu: None, reliable: None }
    }
}

impl Side {
    /// A side with one static route.
    pub fn route(prefix: Name) -> Self {
        Self { routes: vec![prefix], ..Self::default() }
    }

    /// Sets the distance.
    #[must_use]
    pub fn distance(self, distance: u8) -> Self {
        Self { distance, ..self }
    }
}

/// One of the two ends of a link: twice the link's number, plus 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EndId(pub u32);

impl EndId {
    pub const fn link(self) -> usize {
        self.0 as usize / 2
    }

    pub const fn side(self) -> usize {
        self.0 as usize % 2
    }

    pub const fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// Only a label for the face, from the range that is set aside for documentation.
    pub fn uri(self) -> FaceUri {
        let [high, low] = [(self.0 >> 16) as u16, self.0 as u16];
        let address = ([0x2001, 0xdb8, 0, 0, 0, 0, high, low], FaceUri::DEFAULT_PORT);
        FaceUri::canonical(Protocol::Udp, address.into())
    }
}

/// How the face at a router's end comes to be.
#[derive(Clone, Debug)]
pub(super) enum Setup {
    /// With the first frame that arrives.
    OnDemand,
    Neighbor(Side),
    Application {
        privileged: bool,
        prefixes: Vec<Name>,
    },
}

impl Setup {
    pub fn face(&self, end: EndId) -> FaceSpec {
        if let Self::Application { privileged, .. } = *self {
            let uri = format!("fd://{}", end.link());
            let mut face = FaceSpec::new(Transport::Unix, uri, "unix:///simulated".to_owned());
            face.privileged = privileged;
            return face;
        }
        let (remote, local) = (end.opposite().uri().to_string(), end.uri().to_string());
        let mut face = FaceSpec::new(Transport::Udp, remote, local);
        if let Self::Neighbor(_) = self {
            face.persistency = Persistency::Permanent;
        }
        face
    }
}

pub(super) fn neighbor(side: &Side, end: EndId) -> Neighbor {
    let Side { routes, cost, distance, mtu, reliable } = side.clone();
    Neighbor { routes, cost, distance, mtu, reliable, ..Neighbor::new(end.opposite().uri()) }
}

#[derive(Debug)]
pub(super) struct End {
    /// `None` at a port.
    pub router: Option<RouterId>,
    pub face: Option<FaceId>,
    pub setup: Box<Setup>,
    /// When the last frame has left, in nanoseconds: a small frame takes less than a tick.
    pub busy_until_ns: u64,
    /// Whether an event will resume sending.
    pub waiting: bool,
    /// Larger frames from this end are lost.
    pub mtu: Option<usize>,
}

impl End {
    pub fn new(router: Option<RouterId>, setup: Setup) -> Self {
        Self {
            router,
            face: None,
            setup: Box::new(setup),
            busy_until_ns: 0,
            waiting: false,
            mtu: None,
        }
    }

    pub const fn free_at(&self) -> Time {
        Time::from_micros(self.busy_until_ns / 1000)
    }
}

#[derive(Debug)]
pub(super) struct Wire {
    pub link: LinkSpec,
    pub ends: [End; 2],
    pub up: bool,
    /// An application's connection, which takes no time.
    pub local: bool,
    pub tap: Option<Vec<Crossing>>,
}

impl Wire {
    /// Whether every frame gets through in its turn, unobserved.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.up
            && self.tap.is_none()
            && !self.link.is_lossy()
            && self.link.jitter.is_zero()
            && self.ends.iter().all(|end| end.mtu.is_none())
    }

    /// Takes the link for a frame, and returns when that frame arrives.
    #[inline]
    pub fn occupy(&mut self, side: usize, now: Time, length: usize) -> Time {
        let Some(bandwidth) = self.link.bandwidth else {
            return now + self.link.delay;
        };
        let end = &mut self.ends[side];
        let start = end.busy_until_ns.max(now.as_micros().saturating_mul(1000));
        let sending = (length as u64).saturating_mul(8_000_000_000) / bandwidth.max(1);
        end.busy_until_ns = start.saturating_add(sending);
        end.free_at() + self.link.delay
    }
}
