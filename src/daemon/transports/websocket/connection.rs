//! A WebSocket connection behind a face.

use std::cell::{Cell, RefCell};
use std::io::{self, ErrorKind, Read};
use std::mem::take;
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;
use tokio::io::unix::AsyncFd;
use tokio::time::sleep;
use tungstenite::protocol::frame::coding::CloseCode;

use super::session::{End, Session};
use crate::daemon::hub::{Hub, Shared, span};
use crate::daemon::task::{Task, readable};
use crate::daemon::transport::{Sent, Transport, frames};
use crate::daemon::transports::accept::Seat;
use crate::daemon::transports::{kernel, stream};
use crate::daemon::turns::{Turn, take_turns};
use crate::{DropReason, FaceId, Time};

/// Bytes that are read in a turn, and that are written in one call.
const BATCH: usize = 64 << 10;
/// NFD's: how often a client is pinged, and how long it may then be silent.
const PING_INTERVAL: Duration = Duration::from_secs(10);
const PATIENCE: Duration = Duration::from_secs(5);

/// What the reader, the pinger and the transport share.
struct Connection {
    socket: Arc<AsyncFd<Socket>>,
    session: RefCell<Session>,
    was_heard: Cell<bool>,
}

struct WebSocket {
    connection: Rc<Connection>,
    /// The last byte of the frames in the output has not been reported as sent. So the hub comes
    /// back with it when the socket has room.
    owes_byte: bool,
    _seat: Seat,
    _tasks: [Task; 2],
}

pub fn attach(
    hub: &mut Hub,
    now: Time,
    face: FaceId,
    (socket, session): (Socket, Session),
    seat: Seat,
) -> io::Result<()> {
    let (socket, session) = (readable(socket)?, RefCell::new(session));
    let connection = Rc::new(Connection { socket, session, was_heard: Cell::new(true) });
    connection.write();
    let own = connection.clone();
    let reader = take_turns(hub.shared(), connection.socket.clone(), move |hub, _| {
        own.read(hub, face).unwrap_or_else(|reason| {
            end(hub, face, &reason);
            Turn::More
        })
    });
    let _tasks = [Task::spawn(reader), Task::spawn(ping(hub.shared(), face, connection.clone()))];
    let transport = WebSocket { connection, owes_byte: false, _seat: seat, _tasks };
    hub.attach(now, face, Some(Box::new(transport)));
    Ok(())
}

/// Pings also keep a proxy from closing a quiet connection.
async fn ping(hub: Shared, face: FaceId, connection: Rc<Connection>) {
    sleep(PATIENCE).await;
    while connection.was_heard.get() {
        sleep(PING_INTERVAL - PATIENCE).await;
        connection.was_heard.set(false);
        connection.session.borrow_mut().ping();
        connection.write();
        sleep(PATIENCE).await;
    }
    end(&mut hub.borrow_mut(), face, "no answer to a ping");
}

fn end(hub: &mut Hub, face: FaceId, reason: &str) {
    hub.step(|hub, now| span(face).in_scope(|| stream::close(hub, now, face, reason)));
}

impl Connection {
    /// An error ends the connection.
    fn read(&self, hub: &mut Hub, face: FaceId) -> Result<Turn, String> {
        let (now, limits) = (hub.clock.now(), &hub.settings.config.limits);
        self.was_heard.set(true);
        if hub.faces.get_mut(&face).is_some_and(|attachment| !attachment.wants_input(now, limits)) {
            return Ok(Turn::Pause(stream::PAUSE));
        }
        let count = match self.socket.get_ref().read(&mut hub.buffer[..BATCH]) {
            Ok(0) => return Err("closed".into()),
            Ok(count) => count,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Turn::Drained),
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(Turn::More),
            Err(error) => return Err(error.to_string()),
        };
        let buffer = take(&mut hub.buffer);
        let outcome = hub.receive(now, face, |inlet| {
            self.session.borrow_mut().receive(&buffer[..count], |frame| inlet.deliver(frame))
        });
        hub.buffer = buffer;
        self.write();
        match outcome.unwrap_or(Err(End::Closed)) {
            Ok(()) => hub.after_input(now),
            Err(End::Closed) => return Err("closed".into()),
            Err(End::Broken(rule)) => {
                hub.router.count_drop(DropReason::Malformed);
                span(face).in_scope(|| hub.warn(now, "frame", format_args!("closing it: {rule}")));
                return Err(rule);
            }
        }
        Ok(if count < BATCH { Turn::Drained } else { Turn::More })
    }

    /// Returns whether all output has gone.
    fn write(&self) -> bool {
        let (socket, output) = (self.socket.get_ref(), &mut self.session.borrow_mut().output);
        if output.is_empty() {
            return true;
        }
        match socket.send_with_flags(output, libc::MSG_NOSIGNAL) {
            Ok(count) if count < output.len() => drop(output.drain(..count)),
            Ok(_) => *output = Vec::new(),
            Err(error)
                if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(_) => {
                // The reader finds the end, and closes the face.
                let _ = socket.shutdown(Shutdown::Both);
                output.clear();
            }
        }
        output.is_empty()
    }
}

impl Transport for WebSocket {
    fn send(&mut self, _: Time, all: &[u8]) -> Sent {
        if !self.connection.write() {
            return Sent::default();
        }
        let mut bytes = usize::from(take(&mut self.owes_byte));
        while bytes < all.len() && !self.owes_byte {
            let mut session = self.connection.session.borrow_mut();
            for frame in frames(&all[bytes..]) {
                session.send(frame);
                bytes += frame.len();
                if session.output.len() >= BATCH {
                    break;
                }
            }
            drop(session);
            self.owes_byte = !self.connection.write();
        }
        Sent { bytes: bytes - usize::from(self.owes_byte), ..Sent::default() }
    }

    fn socket(&self) -> BorrowedFd<'_> {
        self.connection.socket.get_ref().as_fd()
    }

    fn backlog(&self) -> usize {
        let own = self.connection.session.borrow().output.len();
        own + kernel::tcp_waiting(self.socket()) + kernel::unsent(self.socket())
    }
}

impl Drop for WebSocket {
    fn drop(&mut self) {
        self.connection.session.borrow_mut().close(CloseCode::Normal);
        self.connection.write();
    }
}
