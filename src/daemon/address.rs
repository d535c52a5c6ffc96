//! From a URI to IP addresses, and back.

use std::io;
use std::net::SocketAddr;

use nix::ifaddrs::getifaddrs;
use nix::net::if_::{if_indextoname, if_nametoindex};
use tokio::net::lookup_host;

use crate::config::{FaceUri, Protocol};

/// At least one address. Host names are looked up on another thread.
pub async fn resolve(uri: &FaceUri) -> io::Result<Vec<SocketAddr>> {
    if let Some(ip) = uri.ip() {
        return Ok(vec![with_zone(canonical(SocketAddr::new(ip, uri.port)), uri.zone())?]);
    }
    let found = lookup_host((uri.host.as_str(), uri.port)).await?.map(canonical);
    let found = found.filter(|address| uri.admits(address.ip()));
    let found: Vec<_> = found.filter_map(|address| with_zone(address, None).ok()).collect();
    if found.is_empty() {
        return Err(io::Error::other("the host has no address of that IP version"));
    }
    Ok(found)
}

/// An IPv4 address in IPv6 form becomes plain IPv4.
pub fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

/// A zone is spelled as the name of its interface, as NFD and `nfdc` spell it.
pub fn uri_of(protocol: Protocol, address: SocketAddr) -> FaceUri {
    let mut uri = FaceUri::canonical(protocol, address);
    if let Some(index) = uri.zone().and_then(|zone| zone.parse().ok())
        && let Ok(name) = if_indextoname(index)
    {
        uri.host = format!("{}%{}", address.ip(), name.to_string_lossy());
    }
    uri
}

/// A link-local address means nothing without its interface, and replies come with one.
fn with_zone(mut address: SocketAddr, zone: Option<&str>) -> io::Result<SocketAddr> {
    if let SocketAddr::V6(address) = &mut address
        && address.ip().is_unicast_link_local()
        && address.scope_id() == 0
    {
        address.set_scope_id(match zone {
            Some(zone) => (if_nametoindex(zone).ok().or(zone.parse().ok()))
                .ok_or_else(|| io::Error::other(format!("this host has no interface {zone}")))?,
            None => only_zone().ok_or_else(|| {
                io::Error::other("a link-local address needs its interface, as in [fe80::1%eth0]")
            })?,
        });
    }
    Ok(address)
}

/// The interface with a link-local address, if there is exactly one.
fn only_zone() -> Option<u32> {
    let zones = getifaddrs().ok()?.filter_map(|it| Some(it.address?.as_sockaddr_in6()?.scope_id()));
    let mut zones = zones.filter(|&zone| zone != 0);
    zones.next().filter(|&first| zones.all(|zone| zone == first))
}
