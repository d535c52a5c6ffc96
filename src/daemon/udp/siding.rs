//! Sockets of their own for single senders, while a listening socket is overloaded.
//!
//! When a shared receive buffer overflows, the kernel drops everybody's datagrams. A connected
//! socket on the same port takes one sender's instead. A sender that floods then overflows only
//! its own buffer, and neighbours and consumers are out of the way of a flood from many ports.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};

use super::socket::UdpSocket;
use crate::daemon::hub::{Hub, Task, readable, take_turns};
use crate::daemon::link::Link;
use crate::{FaceId, Persistency};

/// A socket is overloaded once this many reads in a row have left datagrams behind.
const OVERLOADED: u32 = 16;

/// Why a sender has a siding. Each kind has its own share, so strangers cannot take a neighbour's.
#[derive(Clone, Copy, PartialEq)]
enum Claim {
    Neighbor,
    Flood,
    /// Its Interests have been answered, which those of a flood mostly are not.
    Consumer,
}

const MOST_OF_A_KIND: usize = 64;

#[derive(Default)]
pub struct Sidings([VecDeque<(FaceId, Task)>; 3]);

impl Sidings {
    pub fn forget(&mut self, face: FaceId) {
        self.0.iter_mut().for_each(|kind| kind.retain(|&(owner, _)| owner != face));
    }

    /// Only a flood displaces an earlier one: closing a siding loses what waits in it.
    fn admits(&self, face: FaceId, claim: Claim) -> bool {
        let has_room = claim == Claim::Flood || self.0[claim as usize].len() < MOST_OF_A_KIND;
        has_room && !self.0.iter().flatten().any(|&(owner, _)| owner == face)
    }

    fn add(&mut self, face: FaceId, claim: Claim, task: Task) {
        self.0[claim as usize].truncate(MOST_OF_A_KIND - 1);
        self.0[claim as usize].push_front((face, task));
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
            let claim = if is_set_up || self.router.is_peer(face) {
                Claim::Neighbor
            } else if 4 * run.len() >= senders.len() {
                Claim::Flood
            } else if self.router.has_sent_data(face) {
                Claim::Consumer
            } else {
                continue;
            };
            // Without a siding the face works as before, so a failure needs no handling.
            if self.udp.sidings.admits(face, claim)
                && let Ok(task) = self.open_siding(port, face)
            {
                self.udp.sidings.add(face, claim, task);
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
