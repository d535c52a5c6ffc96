//! This host's network interfaces, as they come and go.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read};
use std::net::IpAddr;
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::ifaddrs::getifaddrs;
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sys::socket::{NetlinkAddr, bind};
use socket2::{Domain, Socket, Type};
use tokio::io::unix::AsyncFd;
use tokio::task::{spawn_blocking, spawn_local};
use tokio::time::{sleep, timeout};

use super::kernel;
use crate::Time;
use crate::config::{Interfaces, Mac};
use crate::daemon::hub::Hub;
use crate::daemon::task::{INPUT, readable};

/// Settings change, faces fall silent and what failed may work, without a word from the kernel.
const REVIEW: Duration = Duration::from_secs(1);
/// Changes come in bursts.
const GATHER: Duration = Duration::from_millis(50);

/// One that is not loopback.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    /// Set if it speaks Ethernet.
    pub mac: Option<Mac>,
    pub addresses: Vec<IpAddr>,
    pub mtu: usize,
    /// Whether it is up and has a carrier.
    pub is_running: bool,
    pub can_multicast: bool,
}

impl Interface {
    pub fn is_among(&self, list: &Interfaces) -> bool {
        list.contains(&self.name, self.mac, &self.addresses)
    }
}

pub fn list() -> io::Result<Vec<Interface>> {
    let (mut all, asker) = (BTreeMap::new(), Socket::new(Domain::UNIX, Type::DGRAM, None)?);
    for entry in getifaddrs()?.filter(|it| !it.flags.contains(InterfaceFlags::IFF_LOOPBACK)) {
        // A second address may have a label, such as eth0:1.
        let name = entry.interface_name.split(':').next().unwrap_or_default();
        let interface = all.entry(name.to_owned()).or_insert_with(|| Interface {
            name: name.into(),
            index: if_nametoindex(name).unwrap_or(0),
            mtu: kernel::interface_mtu(&asker, name).unwrap_or(0),
            is_running: entry.flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING),
            can_multicast: entry.flags.contains(InterfaceFlags::IFF_MULTICAST),
            ..Interface::default()
        });
        let Some(address) = entry.address else { continue };
        let link = address.as_link_addr().filter(|link| link.hatype() == libc::ARPHRD_ETHER);
        interface.mac = interface.mac.or(link.and_then(|link| link.addr()).map(Mac));
        interface.addresses.extend(address.as_sockaddr_in().map(|it| IpAddr::from(it.ip())));
        interface.addresses.extend(address.as_sockaddr_in6().map(|it| IpAddr::from(it.ip())));
    }
    // The others have gone meanwhile.
    Ok(all.into_values().filter(|it| it.index > 0 && it.mtu > 0).collect())
}

/// Has `review` match its faces to the interfaces: now, on each change and every second.
pub fn follow(
    hub: &mut Hub,
    mut review: impl FnMut(&mut Hub, Time, &[Interface]) + 'static,
) -> io::Result<()> {
    let explain =
        |it| io::Error::other(format!("cannot follow the interfaces over AF_NETLINK: {it}"));
    let (changes, mut all) = (readable(subscribe().map_err(explain)?)?, list().map_err(explain)?);
    review(hub, hub.clock.now(), &all);
    let (hub, mut is_outdated) = (hub.shared(), false);
    spawn_local(async move {
        loop {
            is_outdated |= timeout(REVIEW, next_change(&changes)).await.is_ok();
            if is_outdated {
                sleep(GATHER).await;
                // With many interfaces it takes too long for the packet path.
                if let Ok(Ok(listed)) = spawn_blocking(list).await {
                    (all, is_outdated) = (listed, false);
                }
            }
            hub.borrow_mut().step(|hub, now| review(hub, now, &all));
        }
    });
    Ok(())
}

fn subscribe() -> io::Result<Socket> {
    let socket = Socket::new(libc::AF_NETLINK.into(), Type::DGRAM.nonblocking(), None)?;
    let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
    bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups as u32))?;
    Ok(socket)
}

/// What the messages say does not matter, since all is listed anew. So none can be missed.
async fn next_change(changes: &AsyncFd<Socket>) {
    let Ok(mut guard) = changes.ready(INPUT).await else { return };
    let is_empty =
        || changes.get_ref().read(&mut [0; 64]).is_err_and(|it| it.kind() == ErrorKind::WouldBlock);
    if std::iter::repeat_with(is_empty).take(1024).any(|is_empty| is_empty) {
        guard.clear_ready();
    }
}
