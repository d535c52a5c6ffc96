//! The handles that a network gives out, and what a tap records.

use crate::Time;

/// A router of a [`Network`](super::Network).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouterId(pub(super) u32);

/// A link of a [`Network`](super::Network). A [`PortId`] converts into the link that leads to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(super) u32);

/// A place where the caller sends and receives frames, as an application or a remote host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub(super) u32);

impl PortId {
    /// Ports and links are numbered together, from 0 in the order of their making.
    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }
}

impl From<PortId> for LinkId {
    fn from(port: PortId) -> Self {
        Self(port.0)
    }
}

/// A frame that was sent over a tapped link, whether or not it arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Crossing {
    /// When it was sent.
    pub at: Time,
    /// Who sent it; `None` for a port.
    pub from: Option<RouterId>,
    /// Its bytes.
    pub frame: Vec<u8>,
}
