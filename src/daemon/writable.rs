//! Waits for room in the few sockets that are full.
//!
//! Tokio would watch a socket for writing all its life, and the kernel would then wake the
//! daemon each time that a client reads. So sockets are registered there for reading only,
//! and here for as long as they are full.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use crate::FaceId;

/// Who waits for room.
#[derive(Clone, Copy)]
pub enum Waiter {
    Stream(FaceId),
    /// The faces of the UDP socket with this index.
    Udp(usize),
}

const UDP: u64 = 1 << 63;

/// Readable while a watched socket has room.
pub struct Watcher(Epoll);

impl Watcher {
    pub fn new() -> io::Result<Self> {
        Ok(Self(Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?))
    }

    /// Reports `waiter` once, when the socket has room. Closing the socket ends the watch.
    pub fn watch(&self, socket: impl AsFd, waiter: Waiter) -> io::Result<()> {
        let token = match waiter {
            Waiter::Stream(face) => face.0,
            Waiter::Udp(index) => UDP | index as u64,
        };
        let mut event = EpollEvent::new(EpollFlags::EPOLLOUT | EpollFlags::EPOLLONESHOT, token);
        match self.0.modify(&socket, &mut event) {
            Err(Errno::ENOENT) => Ok(self.0.add(&socket, event)?),
            other => Ok(other?),
        }
    }

    /// Fills `waiters` with some of those that have room. Returns whether that was all.
    pub fn take(&self, waiters: &mut Vec<Waiter>) -> bool {
        let mut events = [EpollEvent::empty(); 64];
        let count = self.0.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        waiters.extend(events[..count].iter().map(|event| match event.data() {
            token if token & UDP == 0 => Waiter::Stream(FaceId(token)),
            token => Waiter::Udp((token & !UDP) as usize),
        }));
        count < events.len()
    }
}

impl AsRawFd for Watcher {
    fn as_raw_fd(&self) -> RawFd {
        self.0.0.as_raw_fd()
    }
}
