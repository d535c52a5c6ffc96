//! What the kernel's routes say about the way to an address, and which ways are worth trying.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::InterfaceFlags;

use crate::daemon::transports::kernel;

#[derive(Clone, Copy, PartialEq)]
pub struct Route {
    /// The address to send from, without a port.
    pub source: SocketAddr,
    /// The largest UDP payload that needs no IP fragments.
    pub payload: usize,
}

impl Route {
    /// The kernel chooses the source if that is unspecified. Nothing is sent.
    pub fn find(source: SocketAddr, remote: SocketAddr) -> io::Result<Self> {
        let probe = UdpSocket::bind(without_port(source))?;
        probe.connect(remote)?;
        let headers = if remote.is_ipv4() { 20 + 8 } else { 40 + 8 };
        let payload = kernel::mtu(&probe, remote.is_ipv4())?.saturating_sub(headers);
        Ok(Self { source: without_port(probe.local_addr()?), payload })
    }
}

pub const fn without_port(mut address: SocketAddr) -> SocketAddr {
    address.set_port(0);
    address
}

/// A pair of endpoints between which a dialled face may run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Way {
    /// A listener, or with port 0 a free port that accepts only known faces.
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

/// How well a local endpoint suits a remote one, best first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    /// A listener on the address that the kernel would choose, or on all.
    Natural,
    /// A listener on another address of that interface, or on one of the host as a whole. The
    /// other side may know this router by it.
    Near,
    FreePort,
    /// A listener on another network, to which the other side may have no route.
    Far,
}

/// The ways to a host's addresses, best first. Each address has at least one.
pub fn ways(listeners: &[SocketAddr], addresses: &[SocketAddr]) -> Vec<Way> {
    let mut found = Vec::new();
    for &remote in addresses {
        let free = free_port(remote);
        let source = Route::find(free, remote).ok().map(|route| route.source);
        let able = || listeners.iter().copied().filter(|&local| can_reach(local, remote));
        let natural = able().find(|&local| Some(without_port(local)) == source);
        // Loopback has no way that works one-sidedly, and a free port would pass for a stranger.
        let always_works =
            |local: &SocketAddr| local.ip().is_unspecified() || local.ip().is_loopback();
        let fits = match natural.or_else(|| able().find(always_works)) {
            Some(local) => vec![(Fit::Natural, local)],
            None => {
                let others = able().map(|local| (fit_of(local, source), local));
                others.chain([(Fit::FreePort, free)]).collect()
            }
        };
        let rank = |fit| (source.is_none(), fit, remote.is_ipv6());
        found.extend(fits.into_iter().map(|(fit, local)| (rank(fit), Way { local, remote })));
    }
    found.sort_by_key(|&(rank, _)| rank);
    found.into_iter().map(|(_, way)| way).collect()
}

pub fn free_port(remote: SocketAddr) -> SocketAddr {
    let ip: IpAddr = match (remote.is_ipv4(), remote.ip().is_loopback()) {
        (true, true) => Ipv4Addr::LOCALHOST.into(),
        (true, false) => Ipv4Addr::UNSPECIFIED.into(),
        (false, true) => Ipv6Addr::LOCALHOST.into(),
        (false, false) => Ipv6Addr::UNSPECIFIED.into(),
    };
    (ip, 0).into()
}

fn can_reach(local: SocketAddr, remote: SocketAddr) -> bool {
    let is_in_zone = match (local, remote) {
        (SocketAddr::V6(local), SocketAddr::V6(remote)) => {
            [0, remote.scope_id()].contains(&local.scope_id())
        }
        _ => local.is_ipv4() == remote.is_ipv4(),
    };
    is_in_zone
        && (local.ip().is_unspecified() || local.ip().is_loopback() == remote.ip().is_loopback())
}

fn fit_of(listener: SocketAddr, source: Option<SocketAddr>) -> Fit {
    let (Some(own), Some(outgoing)) = (interface_of(listener), source.and_then(interface_of))
    else {
        return Fit::Near;
    };
    // Such addresses sit on the loopback device or on a dummy.
    let is_of_host = own.flags.contains(InterfaceFlags::IFF_LOOPBACK)
        || own.flags.contains(InterfaceFlags::IFF_NOARP | InterfaceFlags::IFF_BROADCAST);
    // IPv4 may label a second address `eth0:1`.
    let [own, outgoing] = [&own, &outgoing].map(|it| it.interface_name.split(':').next());
    if is_of_host || own == outgoing { Fit::Near } else { Fit::Far }
}

fn interface_of(local: SocketAddr) -> Option<InterfaceAddress> {
    getifaddrs().ok()?.find(|interface| {
        interface.address.is_some_and(|address| match local.ip() {
            IpAddr::V4(ip) => address.as_sockaddr_in().is_some_and(|it| it.ip() == ip),
            IpAddr::V6(ip) => address.as_sockaddr_in6().is_some_and(|it| it.ip() == ip),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listener_on_loopback_is_the_only_way_to_loopback() {
        let [local, remote] = ["127.0.0.2:6363", "127.0.0.3:6363"].map(|it| it.parse().unwrap());
        assert_eq!(ways(&[local], &[remote]), [Way { local, remote }]);
    }
}
