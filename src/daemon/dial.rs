//! Connections that the daemon opens, and opens again.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use socket2::Socket as TcpSocket;
use tokio::net::{TcpStream, lookup_host};
use tokio::task::spawn_local;
use tokio::time::{sleep, timeout};
use tracing::{debug, info, warn};

use super::hub::{Hub, Shared, Task};
use super::link::{Redial, Socket};
use super::stream::tune_tcp;
use crate::config::{FaceUri, Protocol};
use crate::{FaceId, FaceSpec, Persistency, Time, Transport};

/// Shorter than the time for which `nfdc` waits.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A dialled connection whose bytes go unacknowledged for this long is dead.
const SEND_TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// Short, so that routes come back within seconds of the neighbour.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub fn next_pause(pause: Duration) -> Duration {
    (pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE)
}

/// At least one address. Host names are looked up on another thread.
pub async fn resolve(uri: &FaceUri) -> io::Result<Vec<SocketAddr>> {
    let found = lookup_host((uri.host.as_str(), uri.port)).await?.map(canonical);
    let found: Vec<_> = found.filter(|address| uri.admits(address.ip())).collect();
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

pub fn tcp_uri(address: SocketAddr) -> FaceUri {
    FaceUri::canonical(Protocol::Tcp, address)
}

pub fn tcp_spec(socket: &TcpSocket, remote: SocketAddr) -> io::Result<FaceSpec> {
    let local = socket.local_addr()?.as_socket().ok_or(ErrorKind::InvalidInput)?;
    let [uri, local_uri] = [remote, local].map(|address| tcp_uri(address).to_string());
    let mut spec = FaceSpec::new(Transport::Tcp, uri, local_uri);
    spec.local = [remote, local].iter().all(|end| end.ip().to_canonical().is_loopback());
    Ok(spec)
}

async fn connect(uri: &FaceUri) -> io::Result<(TcpSocket, FaceSpec)> {
    let mut failure = ErrorKind::TimedOut.into();
    for address in resolve(uri).await? {
        match timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await {
            // Dialling a free port of this host can connect a socket to itself.
            Ok(Ok(stream)) if stream.local_addr()? == address => {
                let _ = TcpSocket::from(stream.into_std()?).set_linger(Some(Duration::ZERO));
                failure = ErrorKind::ConnectionRefused.into();
            }
            Ok(Ok(stream)) => {
                let socket = TcpSocket::from(stream.into_std()?);
                tune_tcp(&socket);
                let _ = socket.set_tcp_user_timeout(Some(SEND_TIMEOUT));
                return tcp_spec(&socket, address).map(|spec| (socket, spec));
            }
            Ok(Err(error)) => failure = error,
            Err(_) => {}
        }
    }
    Err(failure)
}

impl Hub {
    /// Carries out `faces/create`.
    pub fn dial(&mut self, now: Time, ticket: u64, uri: FaceUri, persistency: Persistency) {
        if let (Protocol::Udp, Some(address)) = (uri.protocol, uri.address()) {
            let face = self.create_udp_face(now, canonical(address), persistency);
            return self.router.dialled(now, ticket, face.map_err(|error| error.to_string()));
        }
        let hub = self.shared();
        spawn_local(async move {
            let connected = connect(&uri).await;
            hub.borrow_mut().step(|hub, now| {
                let face = connected.and_then(|(socket, mut spec)| {
                    spec.persistency = persistency;
                    let face = hub.open(now, spec).ok_or(ErrorKind::QuotaExceeded)?;
                    hub.redial_to(face, uri);
                    let attached = hub.attach_stream(now, face, socket, false);
                    attached.map(|()| face).inspect_err(|_| hub.close(now, face))
                });
                hub.router.dialled(now, ticket, face.map_err(|error| error.to_string()));
            });
        });
    }

    /// Says where to dial if the face is permanent when its connection ends.
    pub fn redial_to(&mut self, face: FaceId, uri: FaceUri) {
        if let Some(link) = self.links.get_mut(&face) {
            link.redial = Some(Box::new(Redial { uri, pause: Duration::ZERO, task: None }));
        }
    }

    /// Dials for a face that is down, until it is up.
    pub fn start_dialling(&mut self, face: FaceId) {
        let hub = self.shared();
        if let Some(redial) = self.redial_of(face) {
            let dialling = keep_dialling(hub, face, redial.uri.clone(), redial.pause);
            redial.task = Some(Task::spawn(dialling));
        }
    }

    /// A connection has ended: its face goes down if it is permanent, and away if not.
    pub fn lose_stream(&mut self, now: Time, face: FaceId, reason: &str) {
        // A client that has only stopped sending still gets the answers that are ready.
        self.settle(now);
        if self.is_permanent(face)
            && let Some(link) = self.links.get_mut(&face)
            && let (Socket::Stream(stream), Some(redial)) = (&link.socket, &mut link.redial)
        {
            info!("lost {} ({reason}); dialling again", redial.uri);
            // One that hangs up at once is dialled no faster than one that refuses.
            let has_lasted = now - stream.opened > LONGEST_PAUSE;
            redial.pause = if has_lasted { FIRST_PAUSE } else { next_pause(redial.pause) };
            self.connections -= usize::from(stream.accepted);
            (link.socket, link.blocked, link.unsent) = (Socket::Down, false, Vec::new());
            self.router.set_face_up(now, face, false);
            self.start_dialling(face);
        } else {
            debug!("face {face} has ended: {reason}");
            self.close(now, face);
        }
        self.settle(now);
    }

    fn redial_of(&mut self, face: FaceId) -> Option<&mut Redial> {
        self.links.get_mut(&face)?.redial.as_deref_mut()
    }

    fn is_permanent(&self, face: FaceId) -> bool {
        self.router.face(face).is_some_and(|spec| spec.persistency == Persistency::Permanent)
    }
}

async fn keep_dialling(hub: Shared, face: FaceId, uri: FaceUri, mut pause: Duration) {
    let mut has_warned = false;
    loop {
        sleep(pause).await;
        let connected = connect(&uri).await;
        let outcome = hub.borrow_mut().step(|hub, now| {
            if !hub.is_permanent(face) {
                hub.close(now, face);
                return Ok(());
            }
            let (socket, spec) = connected?;
            hub.attach_stream(now, face, socket, false)?;
            hub.redial_of(face).into_iter().for_each(|redial| redial.pause = pause);
            hub.router.set_face_uris(face, spec.uri, spec.local_uri);
            hub.router.set_face_up(now, face, true);
            info!("connected to {uri}");
            io::Result::Ok(())
        });
        let Err(error) = outcome else { return };
        pause = next_pause(pause);
        // Once for each outage, and not for routers that merely start in another order.
        if pause == LONGEST_PAUSE && !std::mem::replace(&mut has_warned, true) {
            warn!("cannot connect to {uri}: {error}; still trying");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The remote addresses are only looked at; nothing is sent.
    #[test]
    fn a_tcp_face_is_local_by_its_addresses_in_whatever_form() {
        let socket = TcpSocket::from(std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        for (remote, uri, local) in [
            ("127.0.0.1:9", "tcp4://127.0.0.1:9", true),
            ("[::ffff:127.0.0.1]:9", "tcp4://127.0.0.1:9", true),
            ("192.0.2.1:9", "tcp4://192.0.2.1:9", false),
            ("[::ffff:192.0.2.1]:9", "tcp4://192.0.2.1:9", false),
        ] {
            let spec = tcp_spec(&socket, remote.parse().unwrap()).unwrap();
            assert_eq!((&*spec.uri, spec.local, spec.privileged), (uri, local, false), "{remote}");
        }
    }
}
