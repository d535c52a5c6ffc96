//! Reads datagrams, makes faces for them, and gives faces sockets of their own.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::mem::take;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::spawn_local;

use super::relay::Relay;
use super::remote::{Datagrams, Directory, Own, Port, REVIEW, Remote, SharedRemote};
use super::route::{Route, without_port};
use super::socket::{Arrival, BATCH, Path, SLOT, SOCKET_BUFFER, UdpSocket};
use crate::config::Protocol;
use crate::daemon::address::uri_of;
use crate::daemon::crew::Errand;
use crate::daemon::hub::{BUFFER, Hub, span};
use crate::daemon::task::{Task, readable};
use crate::daemon::turns::{Turn, take_turns};
use crate::wire::Frame;
use crate::{DropReason, FaceId, FaceSpec, Persistency, Time};

const _: () = assert!(BATCH * SLOT <= BUFFER);

/// A full receive buffer yields a whole batch, or several times this many bytes.
const LARGE_READ: usize = 64 << 10;
/// A shared socket is overloaded once this many reads in a row have left datagrams behind.
const OVERLOADED: u32 = 16;
/// Strangers with a socket of their own. Before Linux 6.13, each slows the look-up of all.
const MOST_GUESTS: usize = 256;
const MOST_FLOODS: usize = 64;
/// A guest that has been sent nothing for this long gives way to another.
const IDLE_GUEST: Duration = Duration::from_secs(2);
/// How often the route of a face without a socket is asked for.
const STRANGERS_ROUTE: Duration = Duration::from_secs(10);
/// After this much silence, the address that was contacted is no better than any other.
const CONTACT_LIFETIME: Duration = Duration::from_secs(30);
/// A face's send buffer holds about this much of its traffic. More would delay the other faces
/// of a slow interface, whose queue in the kernel they share.
const KERNEL_TIME: Duration = Duration::from_millis(20);
const SEND_BUFFERS: (usize, usize) = (16 << 10, 1 << 20);

/// Why a face gets a socket. Each kind has its own share, so that strangers cannot take a
/// neighbour's, nor a flood a consumer's.
#[derive(Clone, Copy, PartialEq)]
enum Claim {
    Neighbor,
    /// It is sent Data or Interests, which a flood mostly is not.
    Guest,
    /// It overloads a shared socket, and from then on overflows only its own.
    Flood,
}

pub struct Udp {
    pub ports: Mutex<Vec<Arc<Port>>>,
    pub directory: Arc<Directory>,
    guests: Mutex<VecDeque<FaceId>>,
    floods: Mutex<VecDeque<FaceId>>,
}

impl Udp {
    pub fn start(hub: &Hub, listeners: Vec<UdpSocket>) -> io::Result<Arc<Self>> {
        let (ports, directory, guests, floods) = Default::default();
        let udp = Arc::new(Self { ports, directory, guests, floods });
        for socket in listeners {
            udp.add_port(hub, socket, true)?;
        }
        Ok(udp)
    }

    pub fn at(&self, address: SocketAddr) -> Option<SharedRemote> {
        self.directory.by_address.get(&address).map(|remote| remote.clone())
    }

    /// A face that is closed stays in the directory until its worker has heard of it.
    pub fn face_at(&self, hub: &Hub, address: SocketAddr) -> Option<FaceId> {
        Some(self.at(address)?.lock().face).filter(|&face| hub.router.face(face).is_some())
    }

    pub fn of(&self, face: FaceId) -> Option<SharedRemote> {
        self.directory.by_face.get(&face).map(|remote| remote.clone())
    }

    pub fn add_port(
        self: &Arc<Self>,
        hub: &Hub,
        socket: UdpSocket,
        is_listening: bool,
    ) -> io::Result<Arc<Port>> {
        let port = Arc::new(Port { socket: readable(socket)?, is_listening });
        self.ports.lock().push(port.clone());
        let (this, shared, mut full_reads) = (self.clone(), port.clone(), 0u32);
        spawn_local(take_turns(hub.shared(), port.socket.clone(), move |hub, socket| {
            let mut senders = Vec::new();
            let turn = this.read(hub, &shared, socket, |face| {
                senders.extend((full_reads >= OVERLOADED).then_some(face));
            });
            hub.after_input(hub.clock.now());
            full_reads = if turn == Turn::Drained { 0 } else { full_reads.saturating_add(1) };
            if full_reads > OVERLOADED {
                this.relieve(hub, senders);
            }
            turn
        }));
        Ok(port)
    }

    /// Opens a face toward an address that has none.
    pub fn add_face(
        self: &Arc<Self>,
        hub: &mut Hub,
        now: Time,
        (port, path): (Arc<Port>, Path),
        persistency: Persistency,
    ) -> Option<FaceId> {
        let route = Route::find(source_of(&port, &path), path.remote).ok();
        let (uri, local_uri) = uris(&port, &path, route);
        let mut spec = FaceSpec::new(crate::Transport::Udp, uri, local_uri);
        spec.persistency = persistency;
        let face = hub.open_anywhere(now, spec)?;
        self.attach(hub, now, face, (port, path), route);
        Some(face)
    }

    /// Points a face at an address that no other face has.
    pub fn point(self: &Arc<Self>, hub: &mut Hub, now: Time, face: FaceId, to: (Arc<Port>, Path)) {
        let route = Route::find(source_of(&to.0, &to.1), to.1.remote).ok();
        let (uri, local_uri) = uris(&to.0, &to.1, route);
        hub.router.whole().set_face_uris(face, uri, local_uri);
        self.attach(hub, now, face, to, route);
    }

    fn attach(
        self: &Arc<Self>,
        hub: &mut Hub,
        now: Time,
        face: FaceId,
        (port, path): (Arc<Port>, Path),
        route: Option<Route>,
    ) {
        let Some(worker) = hub.worker_of(face) else { return };
        let mut remote = Remote::new(face, worker, port, path, now);
        if let Some(route) = route {
            remote.set_route(now, route);
            hub.router.whole().set_path_mtu(now, face, route.payload);
        }
        let (crew, this) = (Arc::downgrade(&hub.router.crew), self.clone());
        let transport = Datagrams::new(remote, self.directory.clone(), move || {
            let this = this.clone();
            let review = Errand::new(move |hub, now| this.review(hub, now, face));
            if let Some(crew) = crew.upgrade() {
                crew.send(worker, review, None);
            }
        });
        let this = self.clone();
        hub.on_worker(worker, move |hub, now| {
            if claim_of(hub, face) == Some(Claim::Neighbor) {
                this.connect(hub, &mut transport.remote().lock(), Claim::Neighbor);
            }
            hub.attach(now, face, Some(Box::new(transport)));
        });
    }

    /// Reads one batch from a shared socket, or from a face's own on that port.
    /// [`Hub::after_input`] must follow.
    fn read_batch(
        self: &Arc<Self>,
        hub: &mut Hub,
        port: &Arc<Port>,
        socket: &UdpSocket,
        mut on_sender: impl FnMut(FaceId),
    ) -> io::Result<bool> {
        let (now, mut buffer, mut size) = (hub.clock.now(), take(&mut hub.buffer), 0);
        let shared = port.socket.get_ref();
        // Between binding and connecting, a face's socket may have got others' datagrams.
        let bound = Some(without_port(socket.local));
        let bound = bound.filter(|_| shared.local.ip().is_unspecified());
        let mut relay = Relay::default();
        let is_drained = socket.receive(&mut buffer, |arrival| {
            size += arrival.size();
            let is_own = !std::ptr::eq(socket, shared);
            let to = if is_own { bound } else { arrival.to };
            let known = self.at(arrival.from);
            let Some(remote) = known.or_else(|| self.admit(hub, now, port, to, &arrival)) else {
                return;
            };
            let (face, worker) = {
                let remote = &mut *remote.lock();
                remote.on_arrival(now);
                if !is_own || remote.own_socket().is_none() {
                    remote.on_contact(port, to);
                }
                (remote.face, remote.worker)
            };
            if worker == hub.router.index {
                hub.receive(now, face, |inlet| {
                    arrival.datagrams().for_each(|it| inlet.deliver(it))
                });
            } else {
                arrival.datagrams().for_each(|datagram| relay.add(worker, face, datagram));
            }
            on_sender(face);
        });
        hub.buffer = buffer;
        relay.send(hub);
        // Asking costs a system call, so it follows only a read that may have found the buffer full.
        if size >= LARGE_READ || matches!(is_drained, Ok(false)) {
            hub.router.count_drops(DropReason::ReceiveOverflow, socket.take_drops());
        }
        is_drained
    }

    /// A turn at a shared socket.
    fn read(
        self: &Arc<Self>,
        hub: &mut Hub,
        port: &Arc<Port>,
        socket: &UdpSocket,
        on_sender: impl FnMut(FaceId),
    ) -> Turn {
        let is_drained = self.read_batch(hub, port, socket, on_sender).unwrap_or_else(|error| {
            let message = format_args!("reading UDP {}: {error}", socket.local);
            hub.warn(hub.clock.now(), "udp receive", message);
            false
        });
        if is_drained { Turn::Drained } else { Turn::More }
    }

    fn admit(
        self: &Arc<Self>,
        hub: &mut Hub,
        now: Time,
        port: &Arc<Port>,
        to: Option<SocketAddr>,
        arrival: &Arrival<'_>,
    ) -> Option<SharedRemote> {
        // Stray datagrams, as from a port scan, must not push real faces out.
        let is_ndn = arrival.datagrams().any(|datagram| Frame::parse(datagram).is_ok());
        if !is_ndn || arrival.from.port() == 0 {
            hub.router.count_drop(DropReason::Malformed);
            return None;
        }
        if !port.is_listening {
            hub.router.count_drop(DropReason::FaceLimit);
            return None;
        }
        let way = (port.clone(), Path::new(arrival.from, to));
        // Another worker may have been first.
        hub.router.whole();
        self.at(arrival.from)
            .or_else(|| self.of(self.add_face(hub, now, way, Persistency::OnDemand)?))
    }

    /// When a shared receive buffer overflows, the kernel drops everybody's datagrams. So the
    /// `senders` of a full read move out, if they cause the load or must not suffer from it.
    fn relieve(self: &Arc<Self>, hub: &mut Hub, mut senders: Vec<FaceId>) {
        senders.sort_unstable();
        for run in senders.chunk_by(FaceId::eq) {
            let flood = (4 * run.len() >= senders.len()).then_some(Claim::Flood);
            let (this, face) = (self.clone(), run[0]);
            hub.at(face, move |hub, now| {
                let Some(remote) = this.of(face) else { return };
                for claim in [claim_of(hub, face), flood].into_iter().flatten() {
                    if remote.lock().own.is_none() && this.make_room(now, face, claim) {
                        this.connect(hub, &mut remote.lock(), claim);
                    }
                }
            });
        }
    }

    /// Brings one of this worker's faces up to date with its route, its traffic and what ICMP has said.
    pub fn review(self: &Arc<Self>, hub: &mut Hub, now: Time, face: FaceId) {
        let Some(shared) = self.of(face) else { return };
        let is_permanent =
            hub.router.face(face).is_some_and(|spec| spec.persistency == Persistency::Permanent);
        // A greeting that comes before the other router has started is no reason to give up.
        if shared.lock().is_refused && !is_permanent && hub.router.faces().has_carried(face) {
            span(face).in_scope(|| tracing::debug!("ended: the other side refuses its datagrams"));
            return hub.close(now, face);
        }
        let claim = claim_of(hub, face);
        let has_place = shared.lock().own.is_some()
            || claim.is_some_and(|claim| self.make_room(now, face, claim));
        let mut guard = shared.lock();
        let remote = &mut *guard;
        let is_due = has_place || remote.route.is_none() || now - remote.routed >= STRANGERS_ROUTE;
        let new_uris = is_due.then(|| follow_route(hub, now, remote)).flatten();
        if has_place && remote.own_socket().is_none() {
            self.connect(hub, remote, claim.unwrap_or(Claim::Flood));
        } else if let Some(socket) = remote.own_socket() {
            let share = KERNEL_TIME.div_duration_f64((now - remote.reviewed).max(KERNEL_TIME));
            let size = (remote.sent as f64 * share) as usize;
            socket.get_ref().set_send_buffer(size.clamp(SEND_BUFFERS.0, SEND_BUFFERS.1));
        }
        (remote.sent, remote.reviewed, remote.review_due) = (0, now, now + REVIEW);
        remote.awaits_review = false;
        drop(guard);
        if let Some((uri, local_uri)) = new_uris {
            hub.router.whole().set_face_uris(face, uri, local_uri);
        }
    }

    /// Enters a face among the holders of its claim, if there is a place or one can be freed.
    fn make_room(&self, now: Time, face: FaceId, claim: Claim) -> bool {
        let (mut holders, most) = match claim {
            Claim::Neighbor => return true,
            Claim::Guest => (self.guests.lock(), MOST_GUESTS),
            Claim::Flood => (self.floods.lock(), MOST_FLOODS),
        };
        if holders.len() >= most
            && let Some(first) = holders.pop_front()
            && let Some(holder) = self.of(first)
        {
            let mut holder = holder.lock();
            // Closing a socket loses what waits in it, which matters unless it is a flood.
            let is_busy = now - holder.last_sent.max(holder.heard) < IDLE_GUEST;
            if claim == Claim::Guest && is_busy && holder.own.is_some() {
                holders.push_back(first);
                return false;
            }
            holder.own = None;
        }
        holders.push_back(face);
        true
    }

    /// Without a socket the face works on the shared one, so a failure needs no handling.
    fn connect(self: &Arc<Self>, hub: &Hub, remote: &mut Remote, claim: Claim) {
        remote.own = None;
        let (face, port) = (remote.face, remote.port.clone());
        let open = |route: Route| port.socket.get_ref().connect(route.source, remote.path.remote);
        let Some(Ok(socket)) = remote.route.map(|route| readable(open(route)?)) else { return };
        socket.get_ref().set_send_buffer(SEND_BUFFERS.0);
        socket.get_ref().set_receive_buffer(match claim {
            Claim::Neighbor => SOCKET_BUFFER,
            Claim::Guest => SOCKET_BUFFER / 2,
            Claim::Flood => SOCKET_BUFFER / 4,
        });
        let (this, mut catching_up) = (self.clone(), OVERLOADED);
        let reader = take_turns(hub.shared(), socket.clone(), move |hub, socket| {
            // What the face sent earlier may still wait in the shared socket, and goes first.
            while catching_up > 0 {
                hub.router.whole();
                hub.run_errands(hub.clock.now());
                let left = this.read(hub, &port, port.socket.get_ref(), |_| ());
                catching_up = if left == Turn::Drained { 0 } else { catching_up - 1 };
            }
            let is_drained = this.read_batch(hub, &port, socket, |_| ());
            hub.after_input(hub.clock.now());
            match is_drained {
                Ok(true) => return Turn::Drained,
                Ok(false) => {}
                Err(error) => hub.step(|hub, now| this.on_bounce(hub, now, face, &error)),
            }
            Turn::More
        });
        remote.own = Some(Own { socket, _reader: Task::spawn(reader), is_stale: false });
    }

    fn on_bounce(self: &Arc<Self>, hub: &mut Hub, now: Time, face: FaceId, error: &io::Error) {
        let Some(remote) = self.of(face) else { return };
        let was_refused = remote.lock().is_refused;
        remote.lock().on_bounce(error);
        // A permanent face may be refused all day, which is news only once.
        let is_permanent =
            hub.router.face(face).is_some_and(|spec| spec.persistency == Persistency::Permanent);
        if !(was_refused && is_permanent) {
            self.review(hub, now, face);
        }
    }
}

fn claim_of(hub: &Hub, face: FaceId) -> Option<Claim> {
    if hub.router.face(face)?.persistency != Persistency::OnDemand || hub.router.is_peer(face) {
        return Some(Claim::Neighbor);
    }
    hub.router.faces().has_carried(face).then_some(Claim::Guest)
}

/// Asks the kernel for a face's route, and returns its URIs if they have changed.
fn follow_route(hub: &mut Hub, now: Time, remote: &mut Remote) -> Option<(String, String)> {
    let find = |it: &Remote| Route::find(source_of(&it.port, &it.path), it.path.remote);
    if now - remote.heard >= CONTACT_LIFETIME
        && claim_of(hub, remote.face) == Some(Claim::Neighbor)
        && remote.is_failing(now)
    {
        remote.path.source = None;
    }
    let mut found = find(remote);
    // The address that was contacted may be gone from this host.
    let is_gone = found.as_ref().is_err_and(|error| error.kind() == ErrorKind::AddrNotAvailable);
    if is_gone && remote.path.source.take().is_some() {
        found = find(remote);
    }
    remote.routed = now;
    let route = found.ok().filter(|&route| Some(route) != remote.route)?;
    let has_moved = remote.route.is_none_or(|earlier| earlier.source != route.source);
    remote.own.iter_mut().for_each(|own| own.is_stale |= has_moved);
    remote.set_route(now, route);
    hub.router.faces_mut().set_path_mtu(remote.face, route.payload);
    has_moved.then(|| uris(&remote.port, &remote.path, Some(route)))
}

/// Unspecified where the choice is the kernel's.
fn source_of(port: &Port, path: &Path) -> SocketAddr {
    path.source.unwrap_or(port.socket.get_ref().local)
}

fn uris(port: &Port, path: &Path, route: Option<Route>) -> (String, String) {
    let mut local = route.map_or(source_of(port, path), |route| route.source);
    local.set_port(port.socket.get_ref().local.port());
    let uri = |address| uri_of(Protocol::Udp, address).to_string();
    (uri(path.remote), uri(local))
}
