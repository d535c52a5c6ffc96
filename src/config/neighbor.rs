//! `[[neighbor]]`, and the URIs by which faces are known.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::{MAX_PREFIX_DEPTH, Mistake, too_deep};
use crate::input::units;
use crate::wire::{MAX_PACKET, Name};

/// `[[neighbor]]`: a permanent face.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Neighbor {
    /// Where it listens.
    pub uri: FaceUri,
    /// Static routes through it.
    #[serde(default)]
    pub routes: Vec<Name>,
    /// The cost of those routes.
    #[serde(default)]
    pub cost: u32,
    /// If it is no peer: how many hops away its Data's producers are taken to be.
    #[serde(default = "one")]
    pub distance: u8,
    /// On UDP, the largest datagram; larger packets are fragmented.
    #[serde(default)]
    pub mtu: Option<u16>,
    /// For experiments: time added to every frame, in each direction.
    #[serde(default, deserialize_with = "units::duration")]
    pub delay: Duration,
    /// For experiments: the share of frames that is dropped, in each direction.
    #[serde(default, deserialize_with = "units::fraction")]
    pub loss: f64,
}

const fn one() -> u8 {
    1
}

impl Neighbor {
    /// A neighbour without routes or options.
    pub fn new(uri: FaceUri) -> Self {
        Self {
            uri,
            routes: Vec::new(),
            cost: 0,
            distance: one(),
            mtu: None,
            delay: Duration::ZERO,
            loss: 0.0,
        }
    }
}

pub(super) fn check(neighbors: &[Neighbor]) -> Result<(), Mistake> {
    let mut seen = std::collections::BTreeSet::new();
    for (index, neighbor) in neighbors.iter().enumerate() {
        let key = |name: &str| format!("neighbor.{index}.{name}");
        if !seen.insert(&neighbor.uri) {
            return Err(Mistake::new(
                key("uri"),
                format!("{} is already a neighbor; list all its routes there", neighbor.uri),
            ));
        }
        if neighbor.routes.iter().any(|route| route.view().len() > MAX_PREFIX_DEPTH) {
            return Err(too_deep(key("routes")));
        }
        match neighbor.mtu.map(usize::from) {
            Some(_) if neighbor.uri.protocol == Protocol::Tcp => {
                return Err(Mistake::new(key("mtu"), "only a UDP face has an MTU"));
            }
            Some(mtu) if !(64..=MAX_PACKET).contains(&mtu) => {
                return Err(Mistake::new(
                    key("mtu"),
                    format!("must lie between 64 and {MAX_PACKET}"),
                ));
            }
            _ => {}
        }
    }
    Ok(())
}

/// A transport between hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// UDP.
    Udp,
    /// TCP.
    Tcp,
}

/// An IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

/// The address of another router, such as `udp://r2` or `tcp6://[::1]:6363`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct FaceUri {
    /// UDP or TCP.
    pub protocol: Protocol,
    /// Set if the scheme ends in 4 or 6.
    pub family: Option<Family>,
    /// A host name or an address, without brackets.
    pub host: String,
    /// The port.
    pub port: u16,
}

impl FaceUri {
    /// NDN's port.
    pub const DEFAULT_PORT: u16 = 6363;

    /// The canonical URI of an address, as NFD writes it.
    pub fn canonical(protocol: Protocol, address: SocketAddr) -> Self {
        let ip = address.ip().to_canonical();
        let family = Some(if ip.is_ipv4() { Family::V4 } else { Family::V6 });
        Self { protocol, family, host: ip.to_string(), port: address.port() }
    }

    /// The address, if the host needs no look-up.
    pub fn address(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.parse().ok()?, self.port))
    }

    /// Whether an address that the host resolves to is of the right family.
    pub fn admits(&self, address: IpAddr) -> bool {
        self.family.is_none_or(|family| (family == Family::V4) == address.is_ipv4())
    }
}

impl FromStr for FaceUri {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const SCHEMES: [&str; 6] = ["udp", "udp4", "udp6", "tcp", "tcp4", "tcp6"];
        let wrong =
            || format!("{text:?} is not a URI such as \"udp://host:6363\" or \"tcp://[::1]\"");
        let lower = text.trim().to_ascii_lowercase();
        let (scheme, rest) = lower.split_once("://").ok_or_else(wrong)?;
        let Some(index) = SCHEMES.iter().position(|known| *known == scheme) else {
            return Err(Mistake::unknown("", "scheme", scheme, &SCHEMES).message);
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        let is_host_name = |host: &str| {
            (1..=253).contains(&host.len())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        };
        let parts = match rest.strip_prefix('[') {
            Some(rest) => rest.split_once(']').filter(|(host, _)| host.parse::<Ipv6Addr>().is_ok()),
            None => Some(rest.split_at(rest.find(':').unwrap_or(rest.len())))
                .filter(|(host, _)| is_host_name(host)),
        };
        let (host, port) = parts.ok_or_else(wrong)?;
        let port = match port {
            "" => Self::DEFAULT_PORT,
            _ => port
                .strip_prefix(':')
                .and_then(|port| port.parse().ok())
                .filter(|&port| port > 0)
                .ok_or_else(wrong)?,
        };
        let uri = Self {
            protocol: [Protocol::Udp, Protocol::Tcp][index / 3],
            family: [None, Some(Family::V4), Some(Family::V6)][index % 3],
            host: host.into(),
            port,
        };
        match uri.address() {
            Some(address) if !uri.admits(address.ip()) => {
                Err(format!("{text:?} has an address of the other IP version"))
            }
            _ => Ok(uri),
        }
    }
}

impl fmt::Display for FaceUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protocol = if self.protocol == Protocol::Udp { "udp" } else { "tcp" };
        let family = self.family.map_or("", |family| if family == Family::V4 { "4" } else { "6" });
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(f, "{protocol}{family}://{open}{}{close}:{}", self.host, self.port)
    }
}

impl<'de> Deserialize<'de> for FaceUri {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}
