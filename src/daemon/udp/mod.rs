//! UDP faces. They share the listening sockets, and are known by remote address and port.

mod siding;
pub mod socket;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::io;
use std::mem::take;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::rc::Rc;
use std::time::Duration;

use tokio::io::unix::AsyncFd;

use super::hub::{Hub, readable};
use super::link::{Link, Sent, Socket};
use crate::config::{FaceUri, Protocol};
use crate::wire::Frame;
use crate::{DropReason, FaceId, FaceSpec, Persistency, Time, Transport};
use siding::{Load, Sidings};
use socket::{Arrival, Path, UdpSocket};

/// An on-demand face that is silent for this long is closed, as in NFD.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(600);
/// About what the kernel adds to a datagram when it charges the send buffer.
const KERNEL_OVERHEAD: usize = 1024;
/// A full receive buffer yields a whole batch, or several times this many bytes.
const LARGE_READ: usize = 64 << 10;

#[derive(Default)]
pub struct Udp {
    pub ports: Vec<Port>,
    faces: HashMap<SocketAddr, FaceId>,
    /// Every face, under a time at or before its last packet. A packet does not move it;
    /// that is put right when it comes to the front.
    by_silence: BTreeSet<(Time, FaceId)>,
    sidings: Sidings,
}

/// One socket, with the faces that wait for room in it.
pub struct Port {
    pub socket: Rc<AsyncFd<UdpSocket>>,
    /// Otherwise it was opened to reach a neighbour, and strangers get no face on it.
    listening: bool,
    pub waiting: VecDeque<FaceId>,
    send_buffer: usize,
    load: Load,
}

impl Port {
    const fn share(&self) -> usize {
        self.send_buffer / 32
    }
}

/// The far end of a UDP face.
pub struct Remote {
    pub port: usize,
    pub path: Path,
    heard: Time,
    filed: Time,
    /// What it may send before it next looks at how full the socket is.
    credit: usize,
}

impl Remote {
    /// Frames for a slow link stay in the shared send buffer, and must not fill it. So a face
    /// that finds three quarters of it taken stops, until the kernel reports half of it free.
    /// It then sends one share for each such report, until its own queue is empty.
    pub fn send(&mut self, port: &Port, bytes: &[u8], has_waited: bool) -> Sent {
        let (socket, share) = (port.socket.get_ref(), port.share());
        if has_waited {
            return socket.send(&mut self.path, bytes, share);
        }
        let mut sent = Sent::default();
        while sent.bytes < bytes.len() {
            if self.credit == 0 {
                if socket.unsent() > port.send_buffer / 4 * 3 {
                    break;
                }
                self.credit = share;
            }
            let more = socket.send(&mut self.path, &bytes[sent.bytes..], self.credit);
            if more.bytes == 0 {
                break;
            }
            self.credit = self.credit.saturating_sub(more.bytes + KERNEL_OVERHEAD);
            sent = sent.then(more);
        }
        sent
    }
}

impl Udp {
    pub fn face(&self, remote: SocketAddr) -> Option<FaceId> {
        self.faces.get(&remote).copied()
    }

    pub fn forget(&mut self, face: FaceId, remote: &Remote) {
        self.faces.remove(&remote.path.remote);
        self.sidings.forget(face);
        self.by_silence.remove(&(remote.filed, face));
    }

    pub fn deadline(&self) -> Time {
        self.by_silence.first().map_or(Time::NEVER, |&(filed, _)| filed + IDLE_TIMEOUT)
    }

    /// The sockets that can send to this address.
    pub fn ports_toward(&self, remote: SocketAddr) -> impl Iterator<Item = (usize, &Port)> {
        self.ports.iter().enumerate().filter(move |(_, port)| {
            let local = port.socket.get_ref().local.ip();
            local.is_ipv4() == remote.is_ipv4()
                && (local.is_unspecified() || local.is_loopback() == remote.ip().is_loopback())
        })
    }
}

impl Hub {
    pub fn add_udp_socket(&mut self, socket: UdpSocket, listening: bool) -> io::Result<usize> {
        let (index, send_buffer) = (self.udp.ports.len(), socket.send_buffer_size());
        let socket = readable(socket)?;
        self.serve(socket.clone(), move |hub, socket| hub.read_datagrams(index, socket));
        self.udp.ports.push(Port {
            socket,
            listening,
            waiting: VecDeque::new(),
            send_buffer,
            load: Load::default(),
        });
        Ok(index)
    }

    /// The face for an address that `faces/create` names.
    pub fn create_udp_face(
        &mut self,
        now: Time,
        remote: SocketAddr,
        persistency: Persistency,
    ) -> io::Result<FaceId> {
        if let Some(face) = self.udp.face(remote) {
            return Ok(face);
        }
        let port = self.port_toward(remote)?;
        self.add_udp_face(now, port, Path::new(remote, None), persistency)
            .ok_or_else(|| io::Error::other("there are too many faces"))
    }

    /// Points a face at an address that no other face has.
    pub fn point_udp_face(&mut self, now: Time, face: FaceId, to: SocketAddr) -> io::Result<()> {
        let (port, path) = (self.port_toward(to)?, Path::new(to, None));
        let (uri, local_uri) = self.udp_uris(port, &path);
        self.attach_remote(now, face, port, path);
        self.router.set_face_uris(face, uri, local_uri);
        self.router.set_face_up(now, face, true);
        Ok(())
    }

    /// Closes the on-demand face that has been silent longest, if that is for `silence` or
    /// more. Returns whether there was one.
    pub fn close_idlest(&mut self, now: Time, silence: Duration) -> bool {
        let mut kept = Vec::new();
        let mut idlest = None;
        while let Some(&(filed, face)) = self.udp.by_silence.first()
            && filed + silence <= now
            && idlest.is_none()
        {
            self.udp.by_silence.pop_first();
            let Some(remote) = self.links.get_mut(&face).and_then(Link::remote) else { continue };
            let is_on_demand =
                self.router.face(face).is_none_or(|spec| spec.persistency == Persistency::OnDemand);
            // Between two keepalives, a peer is silent for longer than any source of a flood.
            let is_peer = self.router.is_peer(face);
            if !is_on_demand || (is_peer && now - remote.heard < IDLE_TIMEOUT) {
                // It stays filed, because it may yet fall silent or be made on-demand.
                remote.filed = if is_on_demand { remote.heard } else { now };
                kept.push((remote.filed, face));
            } else if remote.heard > filed {
                remote.filed = remote.heard;
                self.udp.by_silence.insert((remote.heard, face));
            } else {
                idlest = Some(face);
            }
        }
        self.udp.by_silence.extend(kept);
        idlest.inspect(|&face| self.close(now, face)).is_some()
    }

    fn read_datagrams(&mut self, port: usize, socket: &UdpSocket) -> bool {
        let is_drained = self.read_batch(socket, |hub, now, arrival| {
            if let Some(face) = hub.on_arrival(now, port, &arrival) {
                hub.udp.ports[port].load.note(face);
            }
        });
        self.relieve(port, is_drained);
        is_drained
    }

    fn read_batch(
        &mut self,
        socket: &UdpSocket,
        mut handle: impl FnMut(&mut Self, Time, Arrival<'_>),
    ) -> bool {
        let (now, mut buffer) = (self.clock.now(), take(&mut self.buffer));
        let mut size = 0;
        let drained = socket.receive(&mut buffer, |arrival| {
            size += arrival.size();
            handle(self, now, arrival);
        });
        self.buffer = buffer;
        // Asking costs a system call, so it follows only a read that may have found the buffer full.
        if size >= LARGE_READ || matches!(drained, Ok(false)) {
            self.router.count_drops(DropReason::ReceiveOverflow, socket.take_drops());
        }
        self.after_input(now);
        // Such an error reports an earlier datagram's fate, and reading has cleared it.
        drained.unwrap_or_else(|error| {
            self.warn(now, "udp receive", format_args!("reading UDP {}: {error}", socket.local));
            false
        })
    }

    fn on_arrival(&mut self, now: Time, port: usize, arrival: &Arrival<'_>) -> Option<FaceId> {
        let known = self.udp.face(arrival.from);
        let face = known.or_else(|| self.admit_stranger(now, port, arrival))?;
        let link = self.links.get_mut(&face)?;
        if let Some(remote) = link.remote() {
            (remote.heard, remote.port, remote.path.source) = (now, port, arrival.to);
        }
        for datagram in arrival.datagrams() {
            link.deliver(&mut self.router, now, face, datagram);
            self.unsettled += 1;
        }
        Some(face)
    }

    fn admit_stranger(&mut self, now: Time, port: usize, arrival: &Arrival<'_>) -> Option<FaceId> {
        // Stray datagrams, as from a port scan, must not push real faces out.
        let is_ndn = arrival.datagrams().any(|datagram| Frame::parse(datagram).is_ok());
        if !is_ndn || arrival.from.port() == 0 {
            self.router.count_drop(DropReason::Malformed);
            return None;
        }
        if !self.udp.ports[port].listening {
            self.router.count_drop(DropReason::FaceLimit);
            return None;
        }
        self.add_udp_face(now, port, Path::new(arrival.from, arrival.to), Persistency::OnDemand)
    }

    fn add_udp_face(
        &mut self,
        now: Time,
        port: usize,
        path: Path,
        persistency: Persistency,
    ) -> Option<FaceId> {
        let (uri, local_uri) = self.udp_uris(port, &path);
        let mut spec = FaceSpec::new(Transport::Udp, uri, local_uri);
        spec.persistency = persistency;
        let face = self.open(now, spec)?;
        self.attach_remote(now, face, port, path);
        Some(face)
    }

    fn attach_remote(&mut self, now: Time, face: FaceId, port: usize, path: Path) {
        let Some(link) = self.links.get_mut(&face) else { return };
        if let Some(earlier) = link.remote() {
            self.udp.forget(face, earlier);
        }
        self.udp.faces.insert(path.remote, face);
        self.udp.by_silence.insert((now, face));
        let credit = self.udp.ports[port].share();
        link.socket = Socket::Udp(Remote { port, path, heard: now, filed: now, credit });
    }

    fn udp_uris(&self, port: usize, path: &Path) -> (String, String) {
        let mut local = self.udp.ports[port].socket.get_ref().local;
        local.set_ip(path.source.unwrap_or(local.ip()));
        let uri = |address| FaceUri::canonical(Protocol::Udp, address).to_string();
        (uri(path.remote), uri(local))
    }

    /// A listening socket if one can reach the address, so that the other side sees the
    /// address by which it knows this router. Otherwise one that only sends to known faces.
    fn port_toward(&mut self, remote: SocketAddr) -> io::Result<usize> {
        let any: IpAddr = match (remote.is_ipv4(), remote.ip().is_loopback()) {
            (true, true) => Ipv4Addr::LOCALHOST.into(),
            (true, false) => Ipv4Addr::UNSPECIFIED.into(),
            (false, true) => Ipv6Addr::LOCALHOST.into(),
            (false, false) => Ipv6Addr::UNSPECIFIED.into(),
        };
        // Connecting sends nothing, and shows which address the kernel would send from.
        let preferred = std::net::UdpSocket::bind((any, 0))
            .and_then(|probe| probe.connect(remote).and_then(|()| probe.local_addr()))
            .map_or(any, |address| address.ip());
        let best = self.udp.ports_toward(remote).min_by_key(|(_, port)| {
            let local = port.socket.get_ref().local.ip();
            (!port.listening, local != preferred, !local.is_unspecified())
        });
        match best {
            Some((index, _)) => Ok(index),
            None => self.add_udp_socket(UdpSocket::bind((any, 0).into())?, false),
        }
    }
}
