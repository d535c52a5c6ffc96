//! The Ethernet faces of one interface, which share its socket.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, IoSlice};
use std::rc::Rc;

use nix::sys::socket::LinkAddr;
use socket2::Socket;
use tracing::warn;

use super::frame::Envelope;
use super::socket;
use crate::config::Mac;
use crate::daemon::hub::Hub;
use crate::daemon::task::Task;
use crate::daemon::transport::Transport;
use crate::daemon::transports::interfaces::Interface;
use crate::daemon::transports::plain::{self, Outlet};
use crate::wire::Frame;
use crate::{DropReason, FaceId, FaceSpec, LinkType, Persistency, Time};

/// Beyond this many faces, a new sender takes the place of the idlest that came by itself.
const MOST_REMOTES: usize = 1024;

pub type SharedPort = Rc<RefCell<Port>>;

/// It outlasts its interface while it has a permanent face, which so comes back with it.
#[derive(Default)]
pub struct Port {
    name: String,
    pub is_present: bool,
    /// Set while the interface is running.
    wire: Option<Wire>,
    group: Option<(Group, FaceId)>,
    remotes: BTreeMap<Mac, Remote>,
    has_complained: bool,
}

type Group = (Mac, LinkType);

/// When any of this changes, the socket is opened anew.
#[derive(Clone, Copy, PartialEq)]
struct Plug {
    index: u32,
    own: Mac,
    mtu: usize,
    group: Option<Group>,
}

struct Wire {
    plug: Plug,
    socket: Rc<Socket>,
    _reader: Task,
}

#[derive(Clone, Copy)]
struct Remote {
    face: FaceId,
    heard: Time,
}

impl Port {
    pub fn new(name: &str) -> SharedPort {
        Rc::new(RefCell::new(Self { name: name.into(), ..Self::default() }))
    }

    pub fn uri(&self) -> String {
        format!("dev://{}", self.name)
    }

    /// Makes the faces match the interface and the settings. Returns whether the port is needed.
    pub fn review(this: &SharedPort, hub: &mut Hub, now: Time, it: Option<&Interface>) -> bool {
        let (port, settings) = (&mut *this.borrow_mut(), &hub.settings.config.faces.ethernet);
        let has_group = it.is_some_and(|it| it.can_multicast && it.is_among(&settings.multicast));
        let group = has_group.then(|| (settings.group, LinkType::of_group(settings.ad_hoc)));
        port.is_present = it.is_some();
        port.close_spent(hub, now);
        if let Some((_, face)) = port.group.take_if(|(earlier, _)| Some(*earlier) != group) {
            hub.close(now, face);
        }
        let plug = it.filter(|it| it.is_running);
        let plug =
            plug.and_then(|it| Some(Plug { index: it.index, own: it.mac?, mtu: it.mtu, group }));
        if plug != port.wire.as_ref().map(|wire| wire.plug) {
            let opened = plug.map(|plug| Wire::open(this, hub, plug)).transpose();
            if let Err(error) = opened.as_ref().map(|_| port.has_complained = false)
                && !std::mem::replace(&mut port.has_complained, true)
            {
                warn!("no Ethernet faces on {}: {error}", port.name);
            }
            port.wire = opened.unwrap_or_default();
            port.rewire(hub, now);
        }
        port.is_present || !port.remotes.is_empty()
    }

    pub fn face_to(&self, hub: &Hub, remote: Mac) -> Option<FaceId> {
        // A command may have closed it.
        self.remotes.get(&remote).map(|it| it.face).filter(|&face| hub.router.face(face).is_some())
    }

    pub fn add(
        &mut self,
        hub: &mut Hub,
        now: Time,
        remote: Mac,
        kind: Persistency,
    ) -> Option<FaceId> {
        let mut spec = self.spec(remote);
        spec.persistency = kind;
        hub.open(now, spec).inspect(|&face| self.adopt(hub, now, remote, face))
    }

    /// Makes a face the one that leads to `remote`.
    pub fn adopt(&mut self, hub: &mut Hub, now: Time, remote: Mac, face: FaceId) {
        let earlier = self.remotes.insert(remote, Remote { face, heard: now });
        if let Some(earlier) = earlier.filter(|earlier| earlier.face != face) {
            hub.close(now, earlier.face);
        }
        let FaceSpec { uri, local_uri, .. } = self.spec(remote);
        hub.router.whole().set_face_uris(face, uri, local_uri);
        self.attach(hub, now, remote, face);
    }

    fn spec(&self, remote: Mac) -> FaceSpec {
        FaceSpec::new(crate::Transport::Ethernet, format!("ether://[{remote}]"), self.uri())
    }

    fn close_spent(&mut self, hub: &mut Hub, now: Time) {
        let timeout = hub.settings.config.faces.ethernet.idle_timeout;
        self.remotes.retain(|_, &mut Remote { face, heard }| {
            let is_kept = match hub.router.face(face).map(|spec| spec.persistency) {
                None => return false,
                Some(Persistency::Permanent) => true,
                Some(Persistency::Persistent) => self.is_present,
                Some(Persistency::OnDemand) => {
                    self.is_present && (timeout.is_zero() || now - heard < timeout)
                }
            };
            if !is_kept {
                hub.close(now, face);
            }
            is_kept
        });
    }

    fn rewire(&mut self, hub: &mut Hub, now: Time) {
        if self.group.is_none()
            && let Some(group) = self.wire.as_ref().and_then(|wire| wire.plug.group)
        {
            let mut spec = self.spec(group.0);
            (spec.link_type, spec.persistency) = (group.1, Persistency::Permanent);
            self.group = hub.open(now, spec).map(|face| (group, face));
        }
        let remotes = self.remotes.iter().map(|(&remote, it)| (remote, it.face));
        for (remote, face) in remotes.chain(self.group.map(|((group, _), face)| (group, face))) {
            self.attach(hub, now, remote, face);
        }
    }

    fn attach(&self, hub: &mut Hub, now: Time, to: Mac, face: FaceId) {
        let transport = self.wire.as_ref().map(|wire| {
            hub.router.faces_mut().set_path_mtu(face, wire.plug.mtu);
            let envelope = Envelope { to, from: wire.plug.own };
            let write = move |socket: &Socket, frame: &[u8]| {
                socket.send_vectored(&envelope.seal(frame).map(IoSlice::new))
            };
            Box::new(Outlet { socket: wire.socket.clone(), write, _reader: None })
                as Box<dyn Transport>
        });
        hub.attach(now, face, transport);
    }

    fn arrive(&mut self, hub: &mut Hub, now: Time, own: Mac, frame: &[u8]) {
        let Some((Envelope { to, from }, payload)) = Envelope::open(frame) else {
            return hub.router.count_drop(DropReason::Malformed);
        };
        let face = match self.group {
            _ if from == own => None,
            Some(((group, _), face)) if to == group => Some(face),
            _ if to == own => {
                self.face_to(hub, from).or_else(|| self.accept(hub, now, from, payload))
            }
            _ => None,
        };
        let Some(face) = face else { return };
        if let Some(remote) = self.remotes.get_mut(&from).filter(|remote| remote.face == face) {
            remote.heard = now;
        }
        let sender = from.0.iter().fold(0, |sender, &byte| sender << 8 | u64::from(byte));
        hub.receive(now, face, |inlet| inlet.deliver_from(sender, payload));
    }

    fn accept(&mut self, hub: &mut Hub, now: Time, from: Mac, payload: &[u8]) -> Option<FaceId> {
        if !hub.settings.config.faces.ethernet.accept {
            return None;
        }
        if !Frame::parse(payload).is_ok_and(|frame| frame.is_fragment() || frame.packet().is_ok()) {
            hub.router.count_drop(DropReason::Malformed);
            return None;
        }
        if self.remotes.len() >= MOST_REMOTES {
            hub.router.count_drop(DropReason::FaceLimit);
            let may_go = |face| {
                hub.router.face(face).is_none_or(|spec| spec.persistency == Persistency::OnDemand)
                    && !hub.router.is_peer(face)
            };
            let idle = self.remotes.iter().filter(|(_, remote)| may_go(remote.face));
            let (&idlest, _) = idle.min_by_key(|(_, remote)| remote.heard)?;
            hub.close(now, self.remotes.remove(&idlest)?.face);
        }
        self.add(hub, now, from, Persistency::OnDemand)
    }
}

impl Wire {
    fn open(port: &SharedPort, hub: &Hub, plug: Plug) -> io::Result<Self> {
        let socket = socket::open(plug.index, plug.group.map(|(group, _)| group))?;
        let (sender, port) = (Rc::new(socket.try_clone()?), Rc::downgrade(port));
        let reader = plain::read(hub, socket, move |hub, now, from: &LinkAddr, frame| {
            // The frames of a VLAN or a bridge on top of the interface come here too.
            let is_own =
                from.ifindex() == plug.index as usize && from.pkttype() != libc::PACKET_OTHERHOST;
            if let Some(port) = port.upgrade().filter(|_| is_own) {
                port.borrow_mut().arrive(hub, now, plug.own, frame);
            }
        })?;
        Ok(Self { plug, socket: sender, _reader: reader })
    }
}
