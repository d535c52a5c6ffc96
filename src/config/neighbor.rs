//! `[[neighbor]]`, and the URIs by which faces are known.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::Mistake;
use super::hosts::Mac;
use super::limits::{MAX_PREFIX_DEPTH, too_deep};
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
    /// On UDP and Ethernet, the largest datagram; larger packets are fragmented. Unset, it is the path's.
    #[serde(default)]
    pub mtu: Option<u16>,
    /// Whether frames are acknowledged, and repeated if lost. Unset, they are between peers
    /// whose link needs fragments.
    #[serde(default)]
    pub reliable: Option<bool>,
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
            reliable: None,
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
        if neighbor.mtu.is_some() && neighbor.uri.protocol == Protocol::Tcp {
            return Err(Mistake::new(key("mtu"), "a TCP face has no MTU"));
        }
        check_mtu(key("mtu"), neighbor.mtu)?;
    }
    Ok(())
}

pub(super) fn check_mtu(key: String, mtu: Option<u16>) -> Result<(), Mistake> {
    match mtu.is_none_or(|mtu| (64..=MAX_PACKET).contains(&mtu.into())) {
        true => Ok(()),
        false => Err(Mistake::new(key, format!("must lie between 64 and {MAX_PACKET}"))),
    }
}

/// A transport between hosts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// UDP.
    Udp,
    /// TCP.
    Tcp,
    /// Ethernet, without IP.
    Ethernet,
}

/// An IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

/// The address of another router, such as `udp://r2`, `tcp6://[::1]:6363` or
/// `ether://[02:00:00:00:00:01%eth0]`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct FaceUri {
    /// What carries it.
    pub protocol: Protocol,
    /// Set if the scheme ends in 4 or 6.
    pub family: Option<Family>,
    /// A host name or an address, without brackets. An IPv6 address may end in `%` and a zone,
    /// and an Ethernet address ends in `%` and its interface.
    pub host: String,
    /// The port, or 0 on Ethernet.
    pub port: u16,
}

impl FaceUri {
    /// NDN's port.
    pub const DEFAULT_PORT: u16 = 6363;

    /// The canonical URI of an address, as NFD writes it.
    pub fn canonical(protocol: Protocol, address: SocketAddr) -> Self {
        let ip = address.ip().to_canonical();
        let family = Some(if ip.is_ipv4() { Family::V4 } else { Family::V6 });
        let host = match address {
            SocketAddr::V6(v6) if v6.scope_id() != 0 => format!("{ip}%{}", v6.scope_id()),
            _ => ip.to_string(),
        };
        Self { protocol, family, host, port: address.port() }
    }

    /// The canonical spelling, if the host is an address. Its zone stays as it is written.
    pub(crate) fn to_canonical(&self) -> Option<Self> {
        let mut uri = Self::canonical(self.protocol, SocketAddr::new(self.ip()?, self.port));
        uri.host.extend(self.zone().map(|zone| format!("%{zone}")));
        Some(uri)
    }

    /// The host's address without its zone, unless the host is a name.
    pub(crate) fn ip(&self) -> Option<IpAddr> {
        self.host.split('%').next()?.parse().ok()
    }

    /// The interface of a link-local address, by name or number.
    pub(crate) fn zone(&self) -> Option<&str> {
        Some(self.host.split_once('%')?.1)
    }

    /// The address and the interface, if it is an Ethernet URI.
    pub(crate) fn ethernet(&self) -> Option<(Mac, &str)> {
        let (mac, name) =
            self.host.split_once('%').filter(|_| self.protocol == Protocol::Ethernet)?;
        Some((mac.parse().ok()?, name))
    }

    /// The remote and the local URI by which NFD's management knows an Ethernet face.
    pub(crate) fn ethernet_ends(&self) -> Option<[String; 2]> {
        self.ethernet().map(|(mac, name)| [format!("ether://[{mac}]"), format!("dev://{name}")])
    }

    /// Takes what follows `ether://`.
    fn parse_ethernet(text: &str) -> Option<Self> {
        let (mac, name) = text.strip_prefix('[')?.strip_suffix(']')?.split_once('%')?;
        let mac = mac.parse().ok().filter(|mac: &Mac| !mac.is_multicast())?;
        let is_name = (1..16).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_graphic() && !b"/:%".contains(&byte));
        let host = format!("{mac}%{name}");
        is_name.then_some(Self { protocol: Protocol::Ethernet, family: None, host, port: 0 })
    }

    /// The address, if the host needs no look-up. A zone that is a name needs one.
    pub fn address(&self) -> Option<SocketAddr> {
        let mut address = SocketAddr::new(self.ip()?, self.port);
        if let (SocketAddr::V6(address), Some(zone)) = (&mut address, self.zone()) {
            address.set_scope_id(zone.parse().ok()?);
        }
        Some(address)
    }

    /// Whether an address that the host resolves to is of the right family.
    pub fn admits(&self, address: IpAddr) -> bool {
        self.family.is_none_or(|family| (family == Family::V4) == address.is_ipv4())
    }
}

impl FromStr for FaceUri {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const SCHEMES: [&str; 7] = ["udp", "udp4", "udp6", "tcp", "tcp4", "tcp6", "ether"];
        let wrong =
            || format!("{text:?} is not a URI such as \"udp://host:6363\" or \"tcp://[::1]\"");
        // Interface names are the one part in which case matters.
        let (start, zoned) =
            text.trim().split_at(text.trim().find('%').unwrap_or(text.trim().len()));
        let lower = start.to_ascii_lowercase() + zoned;
        let (scheme, rest) = lower.split_once("://").ok_or_else(wrong)?;
        let Some(index) = SCHEMES.iter().position(|known| *known == scheme) else {
            return Err(Mistake::unknown("", "scheme", scheme, &SCHEMES).message);
        };
        let rest = rest.strip_suffix('/').unwrap_or(rest);
        if scheme == "ether" {
            return Self::parse_ethernet(rest).ok_or_else(|| {
                format!("{text:?} is not one host and its interface, as \"ether://[02:00:00:00:00:01%eth0]\" is")
            });
        }
        let is_host_name = |host: &str| {
            (1..=253).contains(&host.len())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        };
        let is_ipv6 = |host: &str| match host.split_once('%') {
            None => host.parse::<Ipv6Addr>().is_ok(),
            Some((ip, zone)) => {
                ip.parse().is_ok_and(|ip: Ipv6Addr| ip.is_unicast_link_local())
                    && is_host_name(zone)
            }
        };
        let parts = match rest.strip_prefix('[') {
            Some(rest) => rest.split_once(']').filter(|(host, _)| is_ipv6(host)),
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
        match uri.ip() {
            Some(ip) if !uri.admits(ip) => {
                Err(format!("{text:?} has an address of the other IP version"))
            }
            _ => Ok(uri),
        }
    }
}

impl fmt::Display for FaceUri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protocol = match self.protocol {
            Protocol::Udp => "udp",
            Protocol::Tcp => "tcp",
            Protocol::Ethernet => return write!(f, "ether://[{}]", self.host),
        };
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

#[cfg(test)]
mod zone_tests {
    use super::*;

    #[test]
    fn only_a_link_local_address_takes_a_zone_which_keeps_its_case() {
        let uri: FaceUri = "UDP://[FE80:0::1%enP1s0.7]".parse().unwrap();
        assert_eq!(uri.to_canonical().unwrap().to_string(), "udp6://[fe80::1%enP1s0.7]:6363");
        let numbered: FaceUri = "tcp6://[fe80::1%3]:9".parse().unwrap();
        assert_eq!((uri.address(), numbered.address()), (None, "[fe80::1%3]:9".parse().ok()));
        assert_eq!(FaceUri::canonical(Protocol::Tcp, numbered.address().unwrap()), numbered);
        for wrong in
            ["udp://[fe80::1%]", "udp://[fe80::1%a b]", "udp://[::1%lo]", "udp4://[fe80::1%a]"]
        {
            assert!(wrong.parse::<FaceUri>().is_err(), "{wrong}");
        }
    }
}
