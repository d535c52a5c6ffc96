//! Sockets of their own for single senders, while a listening socket is overloaded.
//!
//! When a shared receive buffer overflows, the kernel drops everybody's datagrams. A connected
//! socket on the same port takes one sender's instead. A sender that floods then overflows only
//! its own buffer, and a neighbour is out of the way of a flood from many ports.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};

use super::socket::UdpSocket;
use crate::daemon::hub::{Hub, Task, readable, take_turns};
use crate::daemon::link::Link;
use crate::{FaceId, Persistency};

/// A socket is overloaded once this many reads in a row have left datagrams behind.
const OVERLOADED: u32 = 16;
/// Of each kind; the oldest gives way.
const MOST_SIDINGS: usize = 32;

#[derive(Default)]
pub struct Sidings {
    for_floods: VecDeque<(FaceId, Task)>,
    for_neighbors: VecDeque<(FaceId, Task)>,
}

impl Sidings {
    pub fn forget(&mut self, face: FaceId) {
        self.for_floods.retain(|&(owner, _)| owner != face);
        self.for_neighbors.retain(|&(owner, _)| owner != face);
    }

    fn has(&self, face: FaceId) -> bool {
        self.for_floods.iter().chain(&self.for_neighbors).any(|&(owner, _)| owner == face)
    }
}

/// What a shared socket's latest reads were like.
#[derive(Default)]
pub struct Load {
    full_reads: u32,
    /// The senders in the latest read, noted only under overload.
    senders: Vec<FaceId>,
}

impl Load {
    #[inline]
    pub fn note(&mut self, sender: FaceId) {
        if self.full_reads >= OVERLOADED {
            self.senders.push(sender);
        }
    }
}

impl Hub {
    /// Follows each read of a shared socket.
    pub(super) fn relieve(&mut self, port: usize, is_drained: bool) {
        let load = &mut self.udp.ports[port].load;
        load.full_reads = if is_drained { 0 } else { load.full_reads.saturating_add(1) };
        let mut senders = std::mem::take(&mut load.senders);
        senders.sort_unstable();
        for run in senders.chunk_by(FaceId::eq).filter(|_| !is_drained) {
            let face = run[0];
            let is_set_up = self
                .router
                .face(face)
                .is_some_and(|spec| spec.persistency != Persistency::OnDemand);
            let is_neighbor = is_set_up || self.router.is_peer(face);
            let is_flooding = 4 * run.len() >= senders.len();
            let has_room = !is_neighbor || self.udp.sidings.for_neighbors.len() < MOST_SIDINGS;
            // Without a siding the face works as before, so a failure needs no handling.
            if (is_neighbor || is_flooding)
                && has_room
                && !self.udp.sidings.has(face)
                && let Ok(task) = self.open_siding(port, face)
            {
                let sidings = &mut self.udp.sidings;
                let kind =
                    if is_neighbor { &mut sidings.for_neighbors } else { &mut sidings.for_floods };
                kind.truncate(MOST_SIDINGS - 1);
                kind.push_front((face, task));
            }
        }
    }

    fn open_siding(&mut self, port: usize, face: FaceId) -> io::Result<Task> {
        let remote =
            self.links.get_mut(&face).and_then(Link::remote).ok_or(io::ErrorKind::NotFound)?;
        let (from, to): (SocketAddr, Option<IpAddr>) = (remote.path.remote, remote.path.source);
        let socket = readable(self.udp.ports[port].socket.get_ref().siding(from, to)?)?;
        let read = move |hub: &mut Self, socket: &UdpSocket| {
            hub.read_batch(socket, |hub, now, mut arrival| {
                arrival.to = to;
                hub.on_arrival(now, port, &arrival);
            })
        };
        Ok(Task::spawn(take_turns(self.shared(), socket, read)))
    }
}
