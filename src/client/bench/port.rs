//! One end of a connection, of any transport, that never blocks.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};

use nix::poll::{PollFd, PollFlags, poll};
use smallvec::SmallVec;
use socket2::Socket;

use crate::client::connection::Inbox;
use crate::daemon::udp::socket::{BATCH, Path, SLOT, UdpSocket};

const WAIT_MS: u8 = 20;

pub struct Port {
    carrier: Carrier,
    /// Frames for the next [`Self::flush`].
    pub outbox: Vec<u8>,
}

enum Carrier {
    Stream(Socket, Inbox),
    Datagrams(UdpSocket, Path, Vec<u8>),
}

impl Port {
    pub fn stream(socket: impl Into<Socket>) -> io::Result<Self> {
        let socket = socket.into();
        socket.set_nonblocking(true)?;
        Ok(Self { carrier: Carrier::Stream(socket, Inbox::default()), outbox: Vec::new() })
    }

    pub fn tcp(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        Self::stream(stream)
    }

    pub fn datagrams(socket: UdpSocket, remote: SocketAddr) -> Self {
        let carrier = Carrier::Datagrams(socket, Path::new(remote, None), vec![0; BATCH * SLOT]);
        Self { carrier, outbox: Vec::new() }
    }

    /// Reads one batch, and returns whether there was any.
    #[inline]
    pub fn receive(&mut self, mut handle: impl FnMut(&[u8])) -> io::Result<bool> {
        let mut any = false;
        match &mut self.carrier {
            Carrier::Stream(socket, inbox) => {
                any = unless_blocked(inbox.fill(&*socket))?.is_some();
                while let Some(frame) = inbox.next_frame().map_err(io::Error::other)? {
                    handle(frame);
                }
            }
            Carrier::Datagrams(socket, _, buffer) => {
                socket.receive(buffer, |arrival| {
                    any = true;
                    arrival.datagrams().for_each(&mut handle);
                })?;
            }
        }
        Ok(any)
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        let sent = match &mut self.carrier {
            _ if self.outbox.is_empty() => 0,
            Carrier::Stream(socket, _) => {
                unless_blocked(socket.send_with_flags(&self.outbox, libc::MSG_NOSIGNAL))?
                    .unwrap_or(0)
            }
            Carrier::Datagrams(socket, path, _) => {
                socket.send(path, &self.outbox, usize::MAX).bytes
            }
        };
        self.outbox.drain(..sent);
        Ok(())
    }

    /// Waits a short while for any port to have work.
    pub fn wait<'a>(ports: impl IntoIterator<Item = &'a Self>) {
        let mut watched = SmallVec::<[_; 8]>::from_iter(ports.into_iter().map(|port| {
            let mut flags = PollFlags::POLLIN;
            flags.set(PollFlags::POLLOUT, !port.outbox.is_empty());
            PollFd::new(port.fd(), flags)
        }));
        // A signal only ends the wait early.
        let _ = poll(&mut watched, WAIT_MS);
    }

    fn fd(&self) -> BorrowedFd<'_> {
        match &self.carrier {
            Carrier::Stream(socket, _) => socket.as_fd(),
            Carrier::Datagrams(socket, ..) => socket.as_fd(),
        }
    }
}

/// A socket on a free port.
pub fn bind_udp(address: IpAddr, offload: bool) -> io::Result<UdpSocket> {
    let socket = UdpSocket::bind((address, 0).into())?;
    Ok(if offload { socket } else { socket.without_offload() })
}

fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}
