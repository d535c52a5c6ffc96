//! UDP faces, which are known by remote address and port.
//!
//! A face starts on the listening socket. Once it matters, it gets a connected socket of its own
//! on the same port. The kernel then keeps its buffers apart from the others', and tells its
//! queue and its ICMP errors.

mod dial;
mod faces;
mod relay;
mod remote;
mod route;
pub mod socket;

use super::listening::{Listening, explain};
use crate::config::{Listen, Mistake, Protocol};
use crate::daemon::address::{canonical, uri_of};
use faces::Udp;
use socket::UdpSocket;

pub(super) fn bind(listen: &Listen) -> Result<Listening, Mistake> {
    let bind = |&at| UdpSocket::bind(canonical(at)).map_err(|it| explain("listen.udp", at, &it));
    let sockets: Vec<_> = listen.udp.iter().map(bind).collect::<Result<_, _>>()?;
    let uris = sockets.iter().map(|socket| uri_of(Protocol::Udp, socket.local).to_string());
    Ok(Listening::new(uris.collect(), |hub| {
        let udp = Udp::start(hub, sockets)?;
        hub.diallers.insert(Protocol::Udp, Box::new(udp));
        Ok(())
    }))
}

#[cfg(test)]
mod tests;
