//! A packet socket for NDN's frames on one interface.

#![allow(unsafe_code)] // No crate that is in use can make a link's address.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

use super::frame::ETHER_TYPE;
use crate::config::Mac;

/// One that receives nothing. The error says what to do about it.
pub fn unbound() -> io::Result<Socket> {
    Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None).map_err(|error| {
        io::Error::other(match error.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => {
                "Ethernet faces need root or CAP_NET_RAW; under systemd, put it in \
                 AmbientCapabilities and CapabilityBoundingSet"
            }
            Some(libc::EAFNOSUPPORT) => {
                "Ethernet faces need AF_PACKET sockets and CAP_NET_RAW; under systemd, add to \
                 RestrictAddressFamilies, AmbientCapabilities and CapabilityBoundingSet"
            }
            _ => return error,
        })
    })
}

pub fn open(index: u32, group: Option<Mac>) -> io::Result<Socket> {
    let (socket, index) = (unbound()?, index as libc::c_int);
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as _,
        sll_protocol: ETHER_TYPE.to_be(),
        sll_ifindex: index,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let (fd, size) = (socket.as_raw_fd(), size_of_val(&address) as _);
    // SAFETY: the pointer and the size are those of `address`.
    checked(unsafe { libc::bind(fd, (&raw const address).cast(), size) })?;
    if let Some(Mac([a, b, c, d, e, f])) = group {
        let request = libc::packet_mreq {
            mr_ifindex: index,
            mr_type: libc::PACKET_MR_MULTICAST as _,
            mr_alen: 6,
            mr_address: [a, b, c, d, e, f, 0, 0],
        };
        let (option, size) = (libc::PACKET_ADD_MEMBERSHIP, size_of_val(&request) as _);
        let pointer = (&raw const request).cast();
        // SAFETY: the pointer and the size are those of `request`.
        checked(unsafe { libc::setsockopt(fd, libc::SOL_PACKET, option, pointer, size) })?;
    }
    Ok(socket)
}

fn checked(result: libc::c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
