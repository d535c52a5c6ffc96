//! Connections that others open.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::time::Duration;

use socket2::{SockAddr, Socket};
use tokio::task::{spawn_local, yield_now};

use super::hub::{Hub, readable};
use super::stream::{KERNEL_QUEUE, tune_tcp};
use super::{credentials, dial};
use crate::{DropReason, FaceSpec, Time, Transport};

/// Connections accepted in one turn.
const TURN: usize = 16;

enum Outcome {
    Drained,
    More,
    /// Nothing can be accepted or refused just now.
    Stuck,
}

struct Listener {
    uri: String,
    /// Given up when descriptors run out, to accept a connection and close it. Otherwise
    /// its client would wait for an answer that may never come.
    spare: Option<File>,
}

impl Hub {
    pub fn listen(&self, socket: Socket, uri: String) -> io::Result<()> {
        let (socket, hub) = (readable(socket)?, self.shared());
        let mut listener = Listener { uri, spare: spare() };
        spawn_local(async move {
            while let Ok(mut guard) = socket.readable().await {
                let outcome =
                    hub.borrow_mut().step(|hub, now| listener.turn(hub, now, socket.get_ref()));
                match outcome {
                    Outcome::Drained => guard.clear_ready(),
                    Outcome::More => yield_now().await,
                    Outcome::Stuck => tokio::time::sleep(Duration::from_millis(100)).await,
                }
            }
        });
        Ok(())
    }

    fn admit(&mut self, now: Time, socket: Socket, from: &SockAddr, uri: &str) -> io::Result<()> {
        let remote = from.as_socket();
        let spec = match remote {
            Some(remote) => {
                tune_tcp(&socket);
                dial::tcp_spec(&socket, remote)?
            }
            None => {
                let _ = socket.set_send_buffer_size(KERNEL_QUEUE);
                let remote_uri = format!("fd://{}", socket.as_raw_fd());
                let mut spec = FaceSpec::new(Transport::Unix, remote_uri, uri.to_owned());
                spec.privileged = credentials::is_privileged(&socket, self.settings.group);
                spec
            }
        };
        // The last places are kept for this host's applications, and for its operator.
        let limit = self.settings.config.limits.connections;
        let reserved = match (spec.privileged, spec.local) {
            (true, _) => 0,
            (false, true) => limit / 16,
            (false, false) => limit / 4,
        };
        if self.connections >= limit - reserved {
            self.router.count_drop(DropReason::ConnectionLimit);
            let message = format_args!("refusing connections: limits.connections is {limit}");
            self.warn(now, "connections", message);
            return Ok(());
        }
        let Some(face) = self.open(now, spec) else { return Ok(()) };
        remote.inspect(|&remote| self.redial_to(face, dial::tcp_uri(remote)));
        self.attach_stream(now, face, socket, true).inspect_err(|_| self.close(now, face))
    }
}

impl Listener {
    fn turn(&mut self, hub: &mut Hub, now: Time, socket: &Socket) -> Outcome {
        let accept = || socket.accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC);
        self.spare = self.spare.take().or_else(spare);
        for _ in 0..TURN {
            let outcome = match accept() {
                Ok((connection, from)) => hub.admit(now, connection, &from, &self.uri),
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
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Outcome::Drained,
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    hub.warn(now, "accept", format_args!("accepting on {}: {error}", self.uri));
                    return Outcome::Stuck;
                }
            }
        }
        Outcome::More
    }
}

fn spare() -> Option<File> {
    File::open("/dev/null").ok()
}
