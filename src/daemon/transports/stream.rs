//! Frames on a connection, be it TCP or Unix.

use std::io::{self, ErrorKind, Read};
use std::mem::take;
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;
use tokio::io::unix::AsyncFd;

use super::accept::Seat;
use super::kernel;
use crate::daemon::hub::{Hub, Inlet, span};
use crate::daemon::task::{Task, readable};
use crate::daemon::transport::{Sent, Transport};
use crate::daemon::turns::{Turn, take_turns};
use crate::wire::{MAX_PACKET, Malformed, frame_length};
use crate::{DropReason, FaceId, Time};

/// Bytes read from one connection in a turn.
const TURN: usize = 256 << 10;
/// Bytes that may wait in the kernel. The rest waits in the router.
pub const KERNEL_QUEUE: usize = 256 << 10;
/// How long a face that can take no more input is left unread.
pub const PAUSE: Duration = Duration::from_millis(10);

struct Stream {
    socket: Arc<AsyncFd<Socket>>,
    is_tcp: bool,
    _seat: Option<Seat>,
    _reader: Task,
}

impl Transport for Stream {
    fn send(&mut self, _: Time, frames: &[u8]) -> Sent {
        match self.socket.get_ref().send_with_flags(frames, libc::MSG_NOSIGNAL) {
            Ok(bytes) => Sent { bytes, ..Sent::default() },
            Err(error) if is_transient(&error) => Sent::default(),
            Err(_) => {
                // The reader still gets what has arrived, then finds the end and closes the face.
                let _ = self.socket.get_ref().shutdown(Shutdown::Both);
                Sent::refused(frames)
            }
        }
    }

    fn socket(&self) -> BorrowedFd<'_> {
        self.socket.get_ref().as_fd()
    }

    fn backlog(&self) -> usize {
        let waiting = if self.is_tcp { kernel::tcp_waiting(self.socket()) } else { 0 };
        waiting + kernel::unsent(self.socket())
    }
}

/// Puts a connection behind a face, on that face's worker. `on_end` is told when it ends and
/// why, and must close the face or take its transport away.
pub fn attach(
    hub: &mut Hub,
    face: FaceId,
    socket: Socket,
    seat: Option<Seat>,
    on_end: impl Fn(&mut Hub, Time, FaceId, &str) + Send + 'static,
) {
    let is_tcp = hub.router.face(face).is_some_and(|it| it.transport == crate::Transport::Tcp);
    hub.at(face, move |hub, now| {
        let (socket, mut partial) = match readable(socket) {
            Ok(socket) => (socket, Vec::new()),
            Err(error) => return on_end(hub, now, face, &error.to_string()),
        };
        let reader = take_turns(hub.shared(), socket.clone(), move |hub, socket| {
            read(hub, face, socket, &mut partial).unwrap_or_else(|reason| {
                // A client that has only stopped sending still gets the answers that are ready.
                hub.step(|hub, _| _ = hub.router.whole());
                hub.step(|hub, now| span(face).in_scope(|| on_end(hub, now, face, &reason)));
                Turn::More
            })
        });
        let stream = Stream { socket, is_tcp, _seat: seat, _reader: Task::spawn(reader) };
        hub.attach(now, face, Some(Box::new(stream)));
    });
}

/// The usual `on_end`.
pub fn close(hub: &mut Hub, now: Time, face: FaceId, reason: &str) {
    tracing::debug!("ended: {reason}");
    hub.close(now, face);
}

/// `partial` holds the start of a frame from one read to the next. An error ends the connection.
fn read(
    hub: &mut Hub,
    face: FaceId,
    mut socket: &Socket,
    partial: &mut Vec<u8>,
) -> Result<Turn, String> {
    let (now, held, limits) = (hub.clock.now(), partial.len(), &hub.settings.config.limits);
    if hub.faces.get_mut(&face).is_some_and(|attachment| !attachment.wants_input(now, limits)) {
        return Ok(Turn::Pause(PAUSE));
    }
    let count = match socket.read(&mut hub.buffer[held..held + TURN]) {
        Ok(0) => return Err("closed".into()),
        Ok(count) => count,
        Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Turn::Drained),
        Err(error) if is_transient(&error) => return Ok(Turn::More),
        Err(error) => return Err(error.to_string()),
    };
    let mut buffer = take(&mut hub.buffer);
    buffer[..held].copy_from_slice(partial);
    partial.clear();
    let rest = hub.receive(now, face, |inlet| deliver(inlet, &buffer[..held + count]));
    let outcome = rest.unwrap_or(Ok(&[])).map(|rest| partial.extend_from_slice(rest));
    hub.buffer = buffer;
    if let Err(error) = outcome {
        hub.router.count_drop(DropReason::Malformed);
        span(face).in_scope(|| hub.warn(now, "frame", format_args!("closing it: {error}")));
        return Err(error.to_string());
    }
    hub.after_input(now);
    Ok(if count < TURN { Turn::Drained } else { Turn::More })
}

/// Returns what follows the last whole frame.
fn deliver<'a>(inlet: &mut Inlet<'_>, mut bytes: &'a [u8]) -> Result<&'a [u8], Malformed> {
    // Only a peer may send more, which is seldom worth looking up.
    while let Some(length) =
        frame_length(bytes, MAX_PACKET).or_else(|_| frame_length(bytes, inlet.frame_limit()))?
    {
        inlet.deliver(&bytes[..length]);
        bytes = &bytes[length..];
    }
    Ok(bytes)
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
