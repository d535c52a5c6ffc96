//! Datagrams that cross a socket one at a time: those of a LAN's faces.

use std::io::{self, ErrorKind};
use std::mem::take;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::rc::Rc;

use nix::errno::Errno;
use nix::sys::socket::{SockaddrLike, recvfrom, setsockopt, sockopt};
use socket2::Socket;

use super::kernel;
use super::udp::socket::SOCKET_BUFFER;
use crate::daemon::hub::Hub;
use crate::daemon::task::{Task, readable};
use crate::daemon::transport::{Sent, Transport, frames};
use crate::daemon::turns::{Turn, take_turns};
use crate::{DropReason, Time};

/// Datagrams read in one turn.
const TURN: usize = 64;
const LARGEST: usize = 64 << 10;

/// A transport that hands each frame to a function.
pub struct Outlet<F> {
    pub socket: Rc<Socket>,
    pub write: F,
    /// Set if the face has a socket of its own to read.
    pub _reader: Option<Task>,
}

impl<F: Fn(&Socket, &[u8]) -> io::Result<usize>> Transport for Outlet<F> {
    fn send(&mut self, _: Time, all: &[u8]) -> Sent {
        let mut sent = Sent::default();
        for frame in frames(all) {
            match (self.write)(&self.socket, frame) {
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // The interface's queue is full.
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => sent.expired += 1,
                Err(error) => (sent.dropped, sent.error) = (sent.dropped + 1, Some(error)),
            }
            sent.bytes += frame.len();
        }
        sent
    }

    fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// Faces that share the socket also share the interface's queue.
    fn backlog(&self) -> usize {
        kernel::unsent(&self.socket)
    }
}

/// Hands each datagram of a socket to `arrive`, with its sender.
pub fn read<A: SockaddrLike + 'static>(
    hub: &Hub,
    socket: Socket,
    mut arrive: impl FnMut(&mut Hub, Time, &A, &[u8]) + 'static,
) -> io::Result<Task> {
    if setsockopt(&socket, sockopt::RcvBufForce, &SOCKET_BUFFER).is_err() {
        socket.set_recv_buffer_size(SOCKET_BUFFER)?;
    }
    let mut known_drops = 0;
    Ok(Task::spawn(take_turns(hub.shared(), readable(socket)?, move |hub, socket| {
        let (now, mut buffer) = (hub.clock.now(), take(&mut hub.buffer));
        let is_drained = (0..TURN).any(|_| {
            let received = recvfrom(socket.as_raw_fd(), &mut buffer[..LARGEST]);
            // Any other error is told once, and says that the interface has gone down.
            if let Ok((length, Some(from))) = &received {
                arrive(hub, now, from, &buffer[..*length]);
            }
            matches!(received, Err(Errno::EAGAIN))
        });
        hub.buffer = buffer;
        // Only a socket that was full has dropped anything.
        if !is_drained {
            let drops = kernel::receive_drops(socket);
            let new = drops.wrapping_sub(std::mem::replace(&mut known_drops, drops));
            hub.router.count_drops(DropReason::ReceiveOverflow, new as usize);
        }
        hub.after_input(now);
        if is_drained { Turn::Drained } else { Turn::More }
    })))
}
