//! Waits for room in the few sockets that are full.
//!
//! Tokio would watch a socket for writing all its life, and the kernel would then wake the
//! daemon each time that a client reads. So sockets are registered there for reading only,
//! and here for as long as they are full.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use foldhash::HashMap;
use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use super::task::Owner;
use crate::FaceId;

/// Readable while a watched socket has room.
pub struct Watcher {
    epoll: Epoll,
    /// By descriptor. A face in it may have closed since, or found room by itself.
    waiting: RefCell<HashMap<u64, VecDeque<FaceId>>>,
}

impl Watcher {
    pub fn new() -> io::Result<Self> {
        Ok(Self { epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?, waiting: <_>::default() })
    }

    /// Reports `face` once, when the socket has room. On a socket that faces share, one that
    /// `has_sent` something goes behind those that could not.
    pub fn watch(&self, socket: BorrowedFd<'_>, face: FaceId, has_sent: bool) -> io::Result<()> {
        let token = socket.as_raw_fd() as u64;
        let mut waiting = self.waiting.borrow_mut();
        let faces = waiting.entry(token).or_default();
        let mut event = EpollEvent::new(EpollFlags::EPOLLOUT | EpollFlags::EPOLLONESHOT, token);
        match self.epoll.modify(socket, &mut event) {
            Err(Errno::ENOENT) => {
                // They waited for an earlier socket of this number.
                faces.clear();
                self.epoll.add(socket, event)?;
            }
            other => other?,
        }
        match has_sent {
            _ if faces.contains(&face) => {}
            true => faces.push_back(face),
            false => faces.push_front(face),
        }
        Ok(())
    }

    /// Some of the faces that have room, and whether they are all.
    pub fn take(&self) -> (Vec<FaceId>, bool) {
        let mut events = [EpollEvent::empty(); 64];
        let count = self.epoll.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        let mut waiting = self.waiting.borrow_mut();
        let faces = events[..count].iter().filter_map(|event| waiting.remove(&event.data()));
        (faces.flatten().collect(), count < events.len())
    }
}

impl AsRawFd for Watcher {
    fn as_raw_fd(&self) -> RawFd {
        self.epoll.0.as_raw_fd()
    }
}

impl Owner for Watcher {}
