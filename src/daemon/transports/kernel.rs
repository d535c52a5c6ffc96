//! What the kernel knows about a socket, where no crate asks it.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libc::c_int;

/// The memory of what has been sent but is still on this host: in a queueing discipline, behind
/// an unanswered ARP request, or unread at the other end of a Unix socket.
pub fn unsent(socket: impl AsFd) -> usize {
    memory(socket, libc::SK_MEMINFO_WMEM_ALLOC) as usize
}

/// The bytes that TCP has not sent even once. Those in flight are no queue, however many.
pub fn tcp_waiting(socket: impl AsFd) -> usize {
    let mut bytes: c_int = 0;
    // SAFETY: this request writes one integer.
    unsafe { libc::ioctl(socket.as_fd().as_raw_fd(), libc::SIOCOUTQNSD as _, &raw mut bytes) };
    bytes as usize
}

pub fn receive_drops(socket: impl AsFd) -> u32 {
    memory(socket, libc::SK_MEMINFO_DROPS)
}

/// The MTU of a connected socket's route.
pub fn mtu(socket: impl AsFd, is_ipv4: bool) -> io::Result<usize> {
    let (level, name) =
        if is_ipv4 { (libc::SOL_IP, libc::IP_MTU) } else { (libc::SOL_IPV6, libc::IPV6_MTU) };
    option(socket, level, name).map(|[mtu]| mtu as usize)
}

/// Any socket can ask.
pub fn interface_mtu(socket: impl AsFd, name: &str) -> io::Result<usize> {
    let ifr_ifru = libc::__c_anonymous_ifr_ifru { ifru_mtu: 0 };
    let mut request = libc::ifreq { ifr_name: [0; libc::IFNAMSIZ], ifr_ifru };
    let places = request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut();
    places.zip(name.bytes()).for_each(|(place, byte)| *place = byte as _);
    // SAFETY: this request reads a name that ends in a zero, and writes the field that is read.
    unsafe {
        match libc::ioctl(socket.as_fd().as_raw_fd(), libc::SIOCGIFMTU as _, &raw mut request) {
            0 => Ok(request.ifr_ifru.ifru_mtu as usize),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

pub fn set_option(socket: impl AsFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let (pointer, size) = ((&raw const value).cast(), size_of_val(&value) as _);
    // SAFETY: the pointer and the size are those of `value`.
    match unsafe { libc::setsockopt(socket.as_fd().as_raw_fd(), level, name, pointer, size) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn memory(socket: impl AsFd, field: c_int) -> u32 {
    const FIELDS: usize = libc::SK_MEMINFO_DROPS as usize + 1;
    option::<FIELDS>(socket, libc::SOL_SOCKET, libc::SO_MEMINFO).map_or(0, |it| it[field as usize])
}

fn option<const N: usize>(socket: impl AsFd, level: c_int, name: c_int) -> io::Result<[u32; N]> {
    let mut words = [0; N];
    let (fd, mut size) = (socket.as_fd().as_raw_fd(), size_of_val(&words) as libc::socklen_t);
    // SAFETY: the kernel writes at most `size` bytes, which `words` has.
    match unsafe { libc::getsockopt(fd, level, name, words.as_mut_ptr().cast(), &mut size) } {
        0 => Ok(words),
        _ => Err(io::Error::last_os_error()),
    }
}
