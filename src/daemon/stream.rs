//! Faces on TCP and Unix connections.

use std::io::{self, ErrorKind, Read};
use std::mem::take;
use std::net::Shutdown;
use std::rc::Rc;
use std::time::Duration;

use socket2::TcpKeepalive;
use tokio::io::unix::AsyncFd;

use super::hub::{Hub, Task, readable, take_turns};
use super::link::{Sent, Socket, frames};
use super::writable::{Waiter, Watcher};
use crate::wire::{Malformed, frame_length};
use crate::{DropReason, FaceId, Time};

/// Bytes read from one connection in a turn.
const TURN: usize = 256 << 10;
/// Bytes that may wait in the kernel. The rest waits in the router, which marks congestion.
pub const KERNEL_QUEUE: usize = 256 << 10;

pub struct Stream {
    socket: Rc<AsyncFd<socket2::Socket>>,
    /// Whether it counts toward `limits.connections`.
    pub accepted: bool,
    pub opened: Time,
    _reader: Task,
}

impl Stream {
    pub fn send(&self, bytes: &[u8]) -> Sent {
        match self.socket.get_ref().send_with_flags(bytes, libc::MSG_NOSIGNAL) {
            Ok(bytes) => Sent { bytes, ..Sent::default() },
            Err(error) if is_transient(&error) => Sent::default(),
            Err(_) => {
                self.hang_up();
                Sent { bytes: bytes.len(), dropped: frames(bytes).count(), error: None }
            }
        }
    }

    pub fn await_room(&self, watcher: &Watcher, face: FaceId) {
        if watcher.watch(self.socket.get_ref(), Waiter::Stream(face)).is_err() {
            self.hang_up();
        }
    }

    /// The reader still gets what has arrived, then finds the end and closes the face.
    fn hang_up(&self) {
        let _ = self.socket.get_ref().shutdown(Shutdown::Both);
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Quiet connections stay open for ever, so the kernel has to find the dead ones.
pub fn tune_tcp(socket: &socket2::Socket) {
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(30))
        .with_interval(Duration::from_secs(10))
        .with_retries(3);
    let _ = socket.set_tcp_keepalive(&keepalive);
    let _ = socket.set_tcp_nodelay(true);
    let _ = socket.set_tcp_notsent_lowat(KERNEL_QUEUE as u32);
}

impl Hub {
    /// Puts a connection behind a face that has none.
    pub fn attach_stream(
        &mut self,
        now: Time,
        face: FaceId,
        socket: socket2::Socket,
        accepted: bool,
    ) -> io::Result<()> {
        let (socket, hub) = (readable(socket)?, self.shared());
        let Some(link) = self.links.get_mut(&face) else { return Ok(()) };
        let mut partial = Vec::new();
        let _reader = Task::spawn(take_turns(hub, socket.clone(), move |hub, socket| {
            hub.read_stream(face, socket, &mut partial)
        }));
        link.socket = Socket::Stream(Stream { socket, accepted, opened: now, _reader });
        self.connections += usize::from(accepted);
        Ok(())
    }

    /// `partial` holds the start of a frame from one read to the next.
    fn read_stream(
        &mut self,
        face: FaceId,
        mut socket: &socket2::Socket,
        partial: &mut Vec<u8>,
    ) -> bool {
        let (now, held) = (self.clock.now(), partial.len());
        let count = match socket.read(&mut self.buffer[held..held + TURN]) {
            Ok(count @ 1..) => count,
            Err(error) if is_transient(&error) => return error.kind() == ErrorKind::WouldBlock,
            ended => {
                let reason = ended.map_or_else(|error| error.to_string(), |_| "closed".into());
                self.lose_stream(now, face, &reason);
                return false;
            }
        };
        let mut buffer = take(&mut self.buffer);
        buffer[..held].copy_from_slice(partial);
        partial.clear();
        let rest = self.deliver_frames(now, face, &buffer[..held + count]);
        let outcome = rest.map(|rest| partial.extend_from_slice(rest));
        self.buffer = buffer;
        match outcome {
            Ok(()) => self.after_input(now),
            Err(error) => {
                self.router.count_drop(DropReason::Malformed);
                self.warn(now, "frame", format_args!("closing face {face}: {error}"));
                self.lose_stream(now, face, &error.to_string());
            }
        }
        count < TURN && outcome.is_ok()
    }

    /// Returns what follows the last whole frame.
    fn deliver_frames<'a>(
        &mut self,
        now: Time,
        face: FaceId,
        mut bytes: &'a [u8],
    ) -> Result<&'a [u8], Malformed> {
        let Some(link) = self.links.get_mut(&face) else { return Ok(&[]) };
        while let Some(length) = frame_length(bytes, self.router.frame_limit(face))? {
            link.deliver(&mut self.router, now, face, &bytes[..length]);
            bytes = &bytes[length..];
            self.unsettled += 1;
        }
        Ok(bytes)
    }
}
