//! WebSocket faces, which browsers open. A connection gets its face after the handshake, because
//! only that tells whether it may be local.

mod connection;
pub mod session;

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::Duration;

use socket2::Socket;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::listening::{Listening, explain};
use super::tcp::{bind_tcp, tune};
use super::{accept, stream};
use crate::config::faces::WebSocket;
use crate::config::{Listen, Mistake};
use crate::daemon::address::canonical;
use crate::daemon::hub::{Hub, Shared};
use crate::daemon::task::Task;
use crate::{DropReason, FaceSpec, Time};
use session::{Handshake, Session, Visitor};

const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
/// On each address. The oldest gives way, so that connections which say nothing lock nobody out.
const MOST_HANDSHAKES: usize = 256;

pub fn bind(listen: &Listen) -> Result<Listening, Mistake> {
    let bind = |&address| {
        let bound = bind_tcp(address).map_err(|it| explain("listen.websocket", address, &it));
        bound.map(|(socket, local)| (socket, format!("ws://{local}")))
    };
    let sockets: Vec<_> = listen.websocket.iter().map(bind).collect::<Result<_, _>>()?;
    Ok(Listening::new(sockets.iter().map(|(_, uri)| uri.clone()).collect(), |hub| {
        sockets.into_iter().try_for_each(|(socket, uri)| {
            let lobby = Lobby::default();
            accept::listen(hub, socket, uri, move |hub, _, socket, _| lobby.enter(hub, socket))
        })
    }))
}

/// The connections that are in their handshake.
#[derive(Default)]
struct Lobby(Mutex<VecDeque<Task>>);

impl Lobby {
    fn enter(&self, hub: &mut Hub, socket: Socket) -> io::Result<()> {
        tune(&socket);
        let task = Task::spawn(welcome(hub.shared(), TcpStream::from_std(socket.into())?));
        let mut tasks = self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        tasks.retain(|task| !task.is_finished());
        tasks.push_back(task);
        if tasks.len() > MOST_HANDSHAKES {
            tasks.pop_front();
            hub.router.count_drop(DropReason::ConnectionLimit);
        }
        Ok(())
    }
}

async fn welcome(hub: Shared, mut stream: TcpStream) {
    let outcome = timeout(HANDSHAKE_TIME, shake_hands(&mut stream)).await;
    hub.borrow_mut().step(|hub, now| {
        let opened = outcome.unwrap_or_else(|_| Err(ErrorKind::TimedOut.into()));
        if let Err(error) = opened.and_then(|opened| admit(hub, now, stream, opened)) {
            tracing::debug!("no WebSocket face: {error}");
            if error.kind() == ErrorKind::InvalidData {
                hub.router.count_drop(DropReason::Malformed);
            }
        }
    });
}

async fn shake_hands(stream: &mut TcpStream) -> io::Result<(Session, Visitor)> {
    let (mut handshake, mut buffer) = (Handshake::default(), [0; 2048]);
    loop {
        let count = stream.read(&mut buffer).await?;
        match handshake.receive(&buffer[..count]) {
            Ok(Some(opened)) => return Ok(opened),
            Ok(None) if count == 0 => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(None) => {}
            Err(error) => {
                stream.write_all(Handshake::REFUSAL).await?;
                return Err(io::Error::new(ErrorKind::InvalidData, error));
            }
        }
    }
}

fn admit(
    hub: &mut Hub,
    now: Time,
    stream: TcpStream,
    (session, visitor): (Session, Visitor),
) -> io::Result<()> {
    let ends @ [remote, local] = [stream.peer_addr()?, stream.local_addr()?].map(canonical);
    let (uri, local_uri) = (format!("wsclient://{remote}"), format!("ws://{local}"));
    let mut spec = FaceSpec::new(crate::Transport::WebSocket, uri, local_uri);
    spec.local = is_local(&hub.settings.config.faces.websocket, ends, &visitor);
    let socket = Socket::from(stream.into_std()?);
    let Some((face, seat)) = accept::open(hub, now, spec) else { return Ok(()) };
    hub.at(face, move |hub, now| {
        if let Err(error) = connection::attach(hub, now, face, (socket, session), seat) {
            stream::close(hub, now, face, &error.to_string());
        }
    });
    Ok(())
}

/// Any page that a browser on this host shows, and anybody behind a proxy on it, comes from
/// loopback too.
fn is_local(settings: &WebSocket, ends: [SocketAddr; 2], visitor: &Visitor) -> bool {
    let is_listed = |origin: &String| {
        let mut listed = settings.local_origins.iter();
        listed.any(|listed| listed.trim_end_matches('/').eq_ignore_ascii_case(origin))
    };
    ends.iter().all(|end| settings.local.contains(end.ip()))
        && !visitor.is_proxied
        && visitor.origin.as_ref().is_none_or(is_listed)
}
