//! Who is at the other end of a Unix connection.

use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::geteuid;
use socket2::Socket;

/// Whether the client connected as root, as the daemon's user, or as a member of `group`.
pub fn is_privileged(socket: &Socket, group: Option<u32>) -> bool {
    getsockopt(socket, sockopt::PeerCredentials).is_ok_and(|peer| {
        let is_member = |group| peer.gid() == group || other_groups(socket).contains(&group);
        peer.uid() == 0 || peer.uid() == geteuid().as_raw() || group.is_some_and(is_member)
    })
}

/// The supplementary groups that the client had when it connected. Asking the kernel, and not
/// the group database, needs no look-up that could block.
#[allow(unsafe_code)] // No crate wraps `SO_PEERGROUPS`.
fn other_groups(socket: &Socket) -> Vec<u32> {
    let mut groups = Vec::<libc::gid_t>::new();
    loop {
        let (fd, start) = (socket.as_raw_fd(), groups.as_mut_ptr().cast());
        let mut size = size_of_val(&groups[..]) as libc::socklen_t;
        // SAFETY: the kernel writes at most `size` bytes, which `groups` has.
        let result = unsafe {
            libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERGROUPS, start, &mut size)
        };
        let count = size as usize / size_of::<libc::gid_t>();
        match Errno::result(result) {
            Ok(_) => return groups[..count].to_vec(),
            Err(Errno::ERANGE) if count > groups.len() => groups.resize(count, 0),
            Err(_) => return Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use socket2::{Domain, Type};

    use super::*;

    #[test]
    fn a_client_of_the_same_user_is_privileged_and_shows_its_groups() {
        let (socket, _other) = Socket::pair(Domain::UNIX, Type::STREAM, None).unwrap();
        assert!(is_privileged(&socket, None));
        let own: Vec<_> =
            nix::unistd::getgroups().unwrap().iter().map(|gid| gid.as_raw()).collect();
        assert_eq!(other_groups(&socket), own);
    }
}
