//! Connections that others open, of whatever kind.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;
use tokio::task::spawn_local;

use crate::daemon::hub::Hub;
use crate::daemon::task::readable;
use crate::daemon::turns::{Turn, take_turns};
use crate::{DropReason, FaceId, FaceSpec, Time};

/// The kernel lowers this to `net.core.somaxconn`.
pub const BACKLOG: i32 = 4096;
/// Connections accepted in one turn.
const TURN: usize = 16;

/// One of `limits.connections`, free again when it is dropped.
pub type Seat = Arc<()>;

struct Listener<F> {
    uri: String,
    admit: F,
    /// Given up when descriptors run out, to accept a connection and close it. Otherwise
    /// its client would wait for an answer that may never come.
    spare: Option<File>,
}

/// Hands each new connection to `admit`, with its IP address if it has one.
pub fn listen<F>(hub: &Hub, socket: Socket, uri: String, admit: F) -> io::Result<()>
where
    F: Fn(&mut Hub, Time, Socket, Option<SocketAddr>) -> io::Result<()> + 'static,
{
    let mut listener = Listener { uri, admit, spare: spare() };
    spawn_local(take_turns(hub.shared(), readable(socket)?, move |hub, socket| {
        hub.step(|hub, now| listener.turn(hub, now, socket))
    }));
    Ok(())
}

/// The face for an accepted connection, if the limits leave room for it. It may be any worker's.
pub fn open(hub: &mut Hub, now: Time, spec: FaceSpec) -> Option<(FaceId, Seat)> {
    // The last places are kept for this host's applications, and for its operator.
    let limit = hub.settings.config.limits.connections;
    let reserved = match (spec.privileged, spec.local) {
        (true, _) => 0,
        (false, true) => limit / 16,
        (false, false) => limit / 4,
    };
    if Arc::strong_count(&hub.connections) > limit - reserved {
        hub.router.count_drop(DropReason::ConnectionLimit);
        let message = format_args!("refusing connections: limits.connections is {limit}");
        hub.warn(now, "connections", message);
        return None;
    }
    Some((hub.open_anywhere(now, spec)?, hub.connections.clone()))
}

impl<F: Fn(&mut Hub, Time, Socket, Option<SocketAddr>) -> io::Result<()>> Listener<F> {
    fn turn(&mut self, hub: &mut Hub, now: Time, socket: &Socket) -> Turn {
        let accept = || socket.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC);
        self.spare = self.spare.take().or_else(spare);
        for _ in 0..TURN {
            let outcome = match accept() {
                Ok((connection, from)) => (self.admit)(hub, now, connection, from.as_socket()),
                Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
                    self.spare = None;
                    let refused = accept().map(drop);
                    self.spare = spare();
                    refused.map(|()| {
                        hub.router.count_drop(DropReason::NoDescriptors);
                        let message =
                            format_args!("refusing connections: {error}; raise ulimit -n");
                        hub.warn(now, "descriptors", message);
                    })
                }
                Err(error) => Err(error),
            };
            match outcome {
                Ok(()) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Turn::Drained,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    hub.warn(now, "accept", format_args!("accepting on {}: {error}", self.uri));
                    return Turn::Pause(Duration::from_millis(100));
                }
            }
        }
        Turn::More
    }
}

fn spare() -> Option<File> {
    File::open("/dev/null").ok()
}
