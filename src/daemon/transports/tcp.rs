//! TCP faces: accepted, dialled, and dialled again.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, Socket, TcpKeepalive, Type};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::info;

use super::accept::{self, BACKLOG};
use super::listening::{Listening, explain};
use super::retry::Retry;
use super::stream::{self, KERNEL_QUEUE};
use crate::config::{FaceUri, Listen, Mistake, Protocol, Subnets};
use crate::daemon::address::{canonical, resolve, uri_of};
use crate::daemon::hub::{Dialler, Hub, Shared, Work};
use crate::{FaceId, FaceSpec, Persistency, Time};

/// Shorter than the time for which `nfdc` waits.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long one address of a host is tried alone, as in RFC 8305.
const HEAD_START: Duration = Duration::from_millis(250);
/// A dialled connection whose bytes go unacknowledged for this long is dead.
const SEND_TIMEOUT: Duration = Duration::from_secs(30);

pub fn bind(listen: &Listen) -> Result<Listening, Mistake> {
    let mut sockets = Vec::new();
    for &address in &listen.tcp {
        let (socket, local) =
            bind_tcp(address).map_err(|error| explain("listen.tcp", address, &error))?;
        sockets.push((socket, uri_of(Protocol::Tcp, local).to_string()));
    }
    Ok(Listening::new(sockets.iter().map(|(_, uri)| uri.clone()).collect(), |hub| {
        hub.diallers.insert(Protocol::Tcp, Box::new(Tcp));
        sockets.into_iter().try_for_each(|(socket, uri)| accept::listen(hub, socket, uri, admit))
    }))
}

pub fn bind_tcp(address: SocketAddr) -> io::Result<(Socket, SocketAddr)> {
    let address = canonical(address);
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // A restart must not wait for the last run's connections to time out.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    let local = socket.local_addr()?.as_socket().unwrap_or(address);
    Ok((socket, local))
}

fn admit(hub: &mut Hub, now: Time, socket: Socket, from: Option<SocketAddr>) -> io::Result<()> {
    let from = from.ok_or(ErrorKind::InvalidInput)?;
    tune(&socket);
    let spec = spec_of(&socket, from, &hub.settings.config.faces.tcp.local)?;
    let Some((face, seat)) = accept::open(hub, now, spec) else { return Ok(()) };
    let on_end = redial(uri_of(Protocol::Tcp, from), now, Retry::default());
    stream::attach(hub, face, socket, Some(seat), on_end);
    Ok(())
}

struct Tcp;

impl Dialler for Tcp {
    fn transport(&self) -> crate::Transport {
        crate::Transport::Tcp
    }

    fn create(&self, hub: Shared, uri: FaceUri, kind: Persistency) -> Work<io::Result<FaceId>> {
        Box::pin(async move {
            let (socket, remote) = connect(&uri).await?;
            hub.borrow_mut().step(|hub, now| {
                let mut spec = spec_of(&socket, remote, &hub.settings.config.faces.tcp.local)?;
                spec.persistency = kind;
                let face = hub.open_anywhere(now, spec).ok_or(ErrorKind::QuotaExceeded)?;
                stream::attach(hub, face, socket, None, redial(uri, now, Retry::default()));
                Ok(face)
            })
        })
    }

    fn keep_up(&self, hub: Shared, face: FaceId, uri: FaceUri) -> Work<()> {
        Box::pin(keep_dialling(hub, face, uri, Retry::default()))
    }
}

/// What follows the end of a connection: its face goes down if it is permanent, and away if not.
fn redial(uri: FaceUri, opened: Time, retry: Retry) -> impl Fn(&mut Hub, Time, FaceId, &str) {
    move |hub, now, face, reason| {
        if !is_permanent(hub, face) {
            return stream::close(hub, now, face, reason);
        }
        info!("lost {uri} ({reason}); dialling again");
        hub.attach(now, face, None);
        let work = keep_dialling(hub.shared(), face, uri.clone(), retry.after(now - opened));
        hub.set_keeper(face, work);
    }
}

async fn keep_dialling(hub: Shared, face: FaceId, uri: FaceUri, mut retry: Retry) {
    while hub.borrow().router.face(face).is_some_and(|spec| !spec.up) {
        sleep(retry.pause()).await;
        let connected = connect(&uri).await;
        let outcome = hub.borrow_mut().step(|hub, now| {
            if !is_permanent(hub, face) {
                hub.close(now, face);
                return Ok(());
            }
            let (socket, remote) = connected?;
            let spec = spec_of(&socket, remote, &hub.settings.config.faces.tcp.local)?;
            hub.router.whole().set_face_uris(face, spec.uri, spec.local_uri);
            stream::attach(hub, face, socket, None, redial(uri.clone(), now, retry));
            info!("connected to {uri}");
            io::Result::Ok(())
        });
        let Err(error) = outcome else { return };
        retry.fail(format_args!("cannot connect to {uri}: {error}"));
    }
}

fn is_permanent(hub: &Hub, face: FaceId) -> bool {
    hub.router.face(face).is_some_and(|spec| spec.persistency == Persistency::Permanent)
}

/// The host's addresses race, so that one which swallows packets costs only its head start.
async fn connect(uri: &FaceUri) -> io::Result<(Socket, SocketAddr)> {
    let (mut addresses, mut attempts) = (resolve(uri).await?.into_iter(), JoinSet::new());
    let mut failure = ErrorKind::TimedOut.into();
    loop {
        if let Some(address) = addresses.next() {
            attempts.spawn_local(connect_to(address));
        }
        match timeout(HEAD_START, attempts.join_next()).await {
            Ok(Some(attempt)) => match attempt? {
                Ok(connected) => return Ok(connected),
                Err(error) => failure = error,
            },
            Ok(None) => return Err(failure),
            Err(_) => {}
        }
    }
}

async fn connect_to(address: SocketAddr) -> io::Result<(Socket, SocketAddr)> {
    let attempt = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await;
    let stream = attempt.map_err(|_| ErrorKind::TimedOut)??;
    let (local, socket) = (stream.local_addr()?, Socket::from(stream.into_std()?));
    // Dialling a free port of this host can connect a socket to itself.
    if local == address {
        let _ = socket.set_linger(Some(Duration::ZERO));
        return Err(ErrorKind::ConnectionRefused.into());
    }
    tune(&socket);
    let _ = socket.set_tcp_user_timeout(Some(SEND_TIMEOUT));
    Ok((socket, address))
}

/// Quiet connections stay open for ever, so the kernel has to find the dead ones.
pub fn tune(socket: &Socket) {
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(30))
        .with_interval(Duration::from_secs(10))
        .with_retries(3);
    let _ = socket.set_tcp_keepalive(&keepalive);
    let _ = socket.set_tcp_nodelay(true);
    let _ = socket.set_tcp_notsent_lowat(KERNEL_QUEUE as u32);
}

fn spec_of(socket: &Socket, remote: SocketAddr, near: &Subnets) -> io::Result<FaceSpec> {
    let local = socket.local_addr()?.as_socket().ok_or(ErrorKind::InvalidInput)?;
    let [uri, local_uri] = [remote, local].map(|end| uri_of(Protocol::Tcp, end).to_string());
    let mut spec = FaceSpec::new(crate::Transport::Tcp, uri, local_uri);
    spec.local = [remote, local].iter().all(|end| near.contains(end.ip()));
    Ok(spec)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The remote addresses are only looked at; nothing is sent.
    #[test]
    fn a_tcp_face_is_local_by_its_addresses_in_whatever_form() {
        let socket = Socket::from(std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        for (remote, uri, local) in [
            ("127.0.0.1:9", "tcp4://127.0.0.1:9", true),
            ("[::ffff:127.0.0.1]:9", "tcp4://127.0.0.1:9", true),
            ("192.0.2.1:9", "tcp4://192.0.2.1:9", false),
            ("[::ffff:192.0.2.1]:9", "tcp4://192.0.2.1:9", false),
        ] {
            let near = crate::config::faces::Tcp::default().local;
            let spec = spec_of(&socket, remote.parse().unwrap(), &near).unwrap();
            assert_eq!((&*spec.uri, spec.local, spec.privileged), (uri, local, false), "{remote}");
        }
    }
}
