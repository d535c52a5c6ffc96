//! `[faces]`: how each kind of face behaves. `[listen]` says where there are any.

use std::net::{Ipv6Addr, SocketAddr};
use std::time::Duration;

use serde::Deserialize;

use super::hosts::{Interfaces, Mac, Subnets};
use crate::input::{Mistake, units};

/// For how long a face that another opened may be silent, unless that is set. It is NFD's.
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(600);

/// `[faces]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Faces {
    /// Whether a face whose queue stays long marks packets, unless a command says otherwise.
    pub congestion_marking: bool,
    /// `[faces.udp]`.
    pub udp: Udp,
    /// `[faces.tcp]`.
    pub tcp: Tcp,
    /// `[faces.websocket]`.
    pub websocket: WebSocket,
    /// `[faces.multicast]`.
    pub multicast: Multicast,
    /// `[faces.ethernet]`.
    pub ethernet: Ethernet,
}

impl Default for Faces {
    fn default() -> Self {
        Self {
            congestion_marking: true,
            udp: Udp::default(),
            tcp: Tcp::default(),
            websocket: WebSocket::default(),
            multicast: Multicast::default(),
            ethernet: Ethernet::default(),
        }
    }
}

impl Faces {
    pub(super) fn check(&self) -> Result<(), Mistake> {
        let is_wrong = |group: &&SocketAddr| !group.ip().is_multicast() || group.port() == 0;
        if let Some(group) = self.multicast.groups.iter().find(is_wrong) {
            let message = format!("{group} is not a multicast address with a port");
            return Err(Mistake::new("faces.multicast.groups", message));
        }
        if !self.ethernet.group.is_multicast() {
            let message = format!("{} is not a multicast address", self.ethernet.group);
            return Err(Mistake::new("faces.ethernet.group", message));
        }
        Ok(())
    }
}

/// `[faces.udp]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Udp {
    /// For how long a face that another opened may be silent. Zero is for ever.
    #[serde(deserialize_with = "units::duration")]
    pub idle_timeout: Duration,
    /// The largest datagram on a face that is set up without an MTU of its own.
    pub mtu: Option<u16>,
}

impl Default for Udp {
    fn default() -> Self {
        Self { idle_timeout: IDLE_TIMEOUT, mtu: None }
    }
}

/// `[faces.tcp]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Tcp {
    /// A face is local if both its ends are among these.
    pub local: Subnets,
}

impl Default for Tcp {
    fn default() -> Self {
        Self { local: Subnets::loopback() }
    }
}

/// `[faces.websocket]`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct WebSocket {
    /// A face is local if both its ends are among these, unless a proxy or a web page opened it.
    pub local: Subnets,
    /// The origins, such as `https://app.example`, whose pages may be local all the same.
    pub local_origins: Vec<String>,
}

/// `[faces.multicast]`: UDP multicast.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Multicast {
    /// An interface gets a face for each of these in whose IP version it has an address.
    pub groups: Vec<SocketAddr>,
    /// Whether members may be out of each other's reach, so that packets are relayed.
    pub ad_hoc: bool,
}

impl Default for Multicast {
    fn default() -> Self {
        const PORT: u16 = 56363;
        let v6 = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x1234);
        Self { groups: vec![([224, 0, 23, 170], PORT).into(), (v6, PORT).into()], ad_hoc: false }
    }
}

/// `[faces.ethernet]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Ethernet {
    /// Whether a frame from a new sender makes a face.
    pub accept: bool,
    /// For how long such a face may be silent. Zero is for ever.
    #[serde(deserialize_with = "units::duration")]
    pub idle_timeout: Duration,
    /// Those of `listen.ethernet` that get a face for the group.
    pub multicast: Interfaces,
    /// The group's address.
    pub group: Mac,
    /// Whether members may be out of each other's reach, so that packets are relayed.
    pub ad_hoc: bool,
}

impl Default for Ethernet {
    fn default() -> Self {
        Self {
            accept: true,
            idle_timeout: IDLE_TIMEOUT,
            multicast: Interfaces::all(),
            group: Mac([0x01, 0x00, 0x5e, 0x00, 0x17, 0xaa]),
            ad_hoc: false,
        }
    }
}
