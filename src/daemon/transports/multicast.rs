//! UDP multicast faces: one for each interface and group.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::rc::Rc;

use nix::sys::socket::SockaddrStorage;
use socket2::{Domain, InterfaceIndexOrAddress, SockAddr, Socket, Type};
use tracing::{info, warn};

use super::interfaces::{self, Interface};
use super::listening::Listening;
use super::plain::{self, Outlet};
use crate::config::{Listen, Mistake, Protocol};
use crate::daemon::address::uri_of;
use crate::daemon::hub::Hub;
use crate::{FaceId, FaceSpec, LinkType, Persistency, Time, Transport};

pub fn bind(listen: &Listen) -> Result<Listening, Mistake> {
    let is_wanted = !listen.multicast.is_empty();
    Ok(Listening::new(Vec::new(), move |hub| {
        let mut members = Members::new();
        let review = move |hub: &mut Hub, now, all: &[_]| review(&mut members, hub, now, all);
        if is_wanted { interfaces::follow(hub, review) } else { Ok(()) }
    }))
}

/// By the interface's index, the group, and whether it is ad hoc.
type Members = BTreeMap<(u32, SocketAddr, bool), Member>;

/// Its face stays, with its routes, while the interface is down or between two addresses.
#[derive(Default)]
struct Member {
    face: Option<FaceId>,
    /// The address from which it sends, while it is up.
    source: Option<IpAddr>,
    has_complained: bool,
}

fn review(members: &mut Members, hub: &mut Hub, now: Time, all: &[Interface]) {
    let config = &hub.settings.config;
    let chosen = all.iter().filter(|it| it.can_multicast && it.is_among(&config.listen.multicast));
    let (groups, is_ad_hoc) = (&config.faces.multicast.groups, config.faces.multicast.ad_hoc);
    let wanted: BTreeMap<_, _> = chosen
        .flat_map(|it| groups.iter().map(move |&group| ((it.index, group, is_ad_hoc), it)))
        .collect();
    for (_, member) in members.extract_if(.., |key, _| !wanted.contains_key(key)) {
        member.face.inspect(|&face| hub.close(now, face));
    }
    for (key @ (_, group, _), interface) in wanted {
        let member = members.entry(key).or_default();
        let usable = interface.addresses.iter().copied().filter(|_| interface.is_running);
        let usable = usable.filter(|address| address.is_ipv4() == group.is_ipv4());
        let source = usable.min_by_key(|&address| {
            let is_link_local = matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
            (Some(address) != member.source, !is_link_local)
        });
        if source == member.source {
            continue;
        }
        member.source = None;
        member.face.inspect(|&face| hub.attach(now, face, None));
        let Some(source) = source else { continue };
        match member.join(hub, now, interface.index, (source, group), LinkType::of_group(is_ad_hoc))
        {
            Ok(()) => {
                (member.source, member.has_complained) = (Some(source), false);
                info!("joined {group} on {}", interface.name);
            }
            // An IPv6 address cannot be used until it is known to be unique.
            Err(error) if error.kind() == ErrorKind::AddrNotAvailable => {}
            Err(_) if std::mem::replace(&mut member.has_complained, true) => {}
            Err(error) => warn!("cannot join {group} on {}: {error}", interface.name),
        }
    }
}

impl Member {
    fn join(
        &mut self,
        hub: &mut Hub,
        now: Time,
        index: u32,
        (source, group): (IpAddr, SocketAddr),
        link_type: LinkType,
    ) -> io::Result<()> {
        let (source, group) = (zoned((source, 0).into(), index), zoned(group, index));
        let (sender, receiver) = (sender(source, index)?, receiver(group, index)?);
        let local = sender.local_addr()?.as_socket().unwrap_or(source);
        let [uri, local_uri] = [group, local].map(|end| uri_of(Protocol::Udp, end).to_string());
        let mut spec = FaceSpec::new(Transport::Udp, &uri, &local_uri);
        (spec.link_type, spec.persistency) = (link_type, Persistency::Permanent);
        let face = self.face.or_else(|| hub.open(now, spec)).ok_or(ErrorKind::QuotaExceeded)?;
        self.face = Some(face);
        hub.router.whole().set_face_uris(face, uri, local_uri);

        let hasher = RandomState::new();
        let reader = plain::read(hub, receiver, move |hub, now, from: &SockaddrStorage, frame| {
            hub.receive(now, face, |inlet| inlet.deliver_from(hasher.hash_one(from), frame));
        })?;
        let group = SockAddr::from(group);
        let write = move |socket: &Socket, frame: &[u8]| socket.send_to(frame, &group);
        let outlet = Outlet { socket: Rc::new(sender), write, _reader: Some(reader) };
        hub.attach(now, face, Some(Box::new(outlet)));
        Ok(())
    }
}

fn zoned(mut address: SocketAddr, index: u32) -> SocketAddr {
    if let SocketAddr::V6(v6) = &mut address
        && (v6.ip().is_multicast() || v6.ip().is_unicast_link_local())
    {
        v6.set_scope_id(index);
    }
    address
}

/// Its datagrams stay on the link, and do not come back to this host.
fn sender(source: SocketAddr, index: u32) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(source), Type::DGRAM.nonblocking(), None)?;
    socket.bind(&source.into())?;
    // Two interfaces may have one address.
    let _ = socket.bind_device_by_index_v4(NonZeroU32::new(index));
    match source.ip() {
        IpAddr::V4(ip) => socket.set_multicast_if_v4(&ip).and(socket.set_multicast_loop_v4(false)),
        IpAddr::V6(_) => socket.set_multicast_if_v6(index).and(socket.set_multicast_loop_v6(false)),
    }?;
    Ok(socket)
}

/// It hears the group on one interface, whatever other sockets have joined.
fn receiver(group: SocketAddr, index: u32) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(group), Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    // Before Linux 5.7 it needs a capability. IPv4 and link-local groups do without.
    let _ = socket.bind_device_by_index_v4(NonZeroU32::new(index));
    socket.bind(&group.into())?;
    match group.ip() {
        IpAddr::V4(ip) => {
            socket.set_multicast_all_v4(false)?;
            socket.join_multicast_v4_n(&ip, &InterfaceIndexOrAddress::Index(index))
        }
        IpAddr::V6(ip) => socket.join_multicast_v6(&ip, index),
    }?;
    Ok(socket)
}
