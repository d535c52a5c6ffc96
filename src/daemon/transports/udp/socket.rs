//! A UDP socket that moves many datagrams in one system call.

#![allow(unsafe_code)] // No crate offers `sendmmsg` with control data for each message.

use std::io::{self, ErrorKind};
use std::mem::{self, MaybeUninit};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering};

use libc::{c_int, cmsghdr, in_pktinfo, in6_pktinfo, iovec, mmsghdr, msghdr};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::daemon::task::Owner;
use crate::daemon::transport::{Sent, frames};
use crate::daemon::transports::kernel::{self, set_option};

/// Datagrams in one system call.
pub const BATCH: usize = 32;
/// Room for the largest datagram. The odd stride keeps slots apart in the CPU's caches.
pub const SLOT: usize = (64 << 10) + 17 * 64;
/// Enough for a burst of fragments from many faces while the router is busy.
pub const SOCKET_BUFFER: usize = 4 << 20;
/// What every kernel with segmentation offload accepts in one message.
const MAX_SEGMENTS: usize = 64;
const MAX_MESSAGE: usize = 65_000;

pub struct UdpSocket {
    socket: Socket,
    pub local: SocketAddr,
    /// Whether the kernel can cut one message into many datagrams.
    segments: bool,
    is_connected: bool,
    /// The kernel's count of drops, as last taken.
    drops_taken: AtomicU32,
}

/// A received datagram, or several of one sender that the kernel has joined.
pub struct Arrival<'a> {
    pub from: SocketAddr,
    /// On a wildcard socket, the address that was contacted, with its zone and no port.
    pub to: Option<SocketAddr>,
    bytes: &'a [u8],
    stride: usize,
}

impl<'a> Arrival<'a> {
    pub const fn size(&self) -> usize {
        self.bytes.len()
    }

    pub fn datagrams(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.bytes.chunks(self.stride.max(1))
    }
}

/// The way to one remote endpoint.
pub struct Path {
    pub remote: SocketAddr,
    /// The address to send from, where the socket leaves a choice.
    pub source: Option<SocketAddr>,
    /// The largest datagram for which offload has not been refused. It cannot fragment, so
    /// this falls to the MTU, and to nothing behind a device without checksum offload.
    pub max_segment: usize,
    /// What ICMP has said about an earlier datagram. Only a connected socket is told.
    pub bounce: Option<io::Error>,
}

impl Path {
    pub const fn new(remote: SocketAddr, source: Option<SocketAddr>) -> Self {
        Self { remote, source, max_segment: usize::MAX, bounce: None }
    }
}

impl UdpSocket {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        Self::open(address, false)
    }

    /// A second socket on this port, for the datagrams between two addresses alone.
    pub fn connect(&self, mut source: SocketAddr, remote: SocketAddr) -> io::Result<Self> {
        // This is set only after binding, so a second daemon still finds the port in use.
        self.socket.set_reuse_port(true)?;
        source.set_port(self.local.port());
        let second = Self::open(source, true)?;
        second.socket.connect(&remote.into())?;
        Ok(Self { is_connected: true, ..second })
    }

    fn open(address: SocketAddr, shares_port: bool) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
        socket.set_reuse_port(shares_port)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        match address.ip() {
            ip if !ip.is_unspecified() => {}
            IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
            IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
        }
        socket.bind(&address.into())?;
        let local = socket.local_addr()?.as_socket().unwrap_or(address);

        // The rest only makes things better, so a kernel may refuse it.
        let _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        let segments = setsockopt(&socket, sockopt::UdpGsoSegment, &0).is_ok();
        let this = Self { socket, local, segments, is_connected: false, drops_taken: 0.into() };
        this.set_receive_buffer(SOCKET_BUFFER);
        this.set_send_buffer(SOCKET_BUFFER);
        this.set_dont_fragment(false);
        Ok(this)
    }

    pub fn set_receive_buffer(&self, size: usize) {
        if setsockopt(&self.socket, sockopt::RcvBufForce, &size).is_err() {
            let _ = self.socket.set_recv_buffer_size(size);
        }
    }

    /// The kernel allows twice this, and charges its own bookkeeping to it.
    pub fn set_send_buffer(&self, size: usize) {
        if setsockopt(&self.socket, sockopt::SndBufForce, &size).is_err() {
            let _ = self.socket.set_send_buffer_size(size);
        }
    }

    /// Whether IPv4 routers answer a datagram that is too large with ICMP, or fragment it.
    /// This host fragments either way.
    pub fn set_dont_fragment(&self, is_set: bool) {
        if self.local.is_ipv4() {
            let mode = if is_set { libc::IP_PMTUDISC_WANT } else { libc::IP_PMTUDISC_DONT };
            let _ = set_option(&self.socket, libc::SOL_IP, libc::IP_MTU_DISCOVER, mode);
        }
    }

    /// Makes it behave as on a kernel that neither cuts nor joins datagrams.
    pub fn without_offload(self) -> Self {
        let _ = setsockopt(&self.socket, sockopt::UdpGroSegment, &false);
        Self { segments: false, ..self }
    }

    /// The datagrams that the kernel has dropped on their way into this socket. The count wraps.
    pub fn drops(&self) -> u32 {
        kernel::receive_drops(self)
    }

    /// The drops since the last call.
    pub fn take_drops(&self) -> usize {
        let drops = self.drops();
        drops.wrapping_sub(self.drops_taken.swap(drops, Ordering::Relaxed)) as usize
    }

    /// Reads one batch into `buffer`, and returns whether that emptied the socket.
    pub fn receive(
        &self,
        buffer: &mut [u8],
        mut handle: impl FnMut(Arrival<'_>),
    ) -> io::Result<bool> {
        let mut envelopes = [const { MaybeUninit::<Envelope>::uninit() }; BATCH];
        let mut messages = [const { MaybeUninit::<mmsghdr>::uninit() }; BATCH];
        let slots = buffer[..BATCH * SLOT].chunks_exact_mut(SLOT);
        for ((message, envelope), slot) in messages.iter_mut().zip(&mut envelopes).zip(slots) {
            let envelope = envelope.write(Envelope::new(slot.as_mut_ptr(), SLOT));
            let mut header = envelope.header(size_of::<Control>());
            header.msg_name = ptr::from_mut(&mut envelope.address).cast();
            header.msg_namelen = size_of_val(&envelope.address) as _;
            message.write(mmsghdr { msg_hdr: header, msg_len: 0 });
        }
        let (fd, first) = (self.as_raw_fd(), messages.as_mut_ptr().cast());
        // SAFETY: all messages are filled in, and point to live memory of the stated sizes.
        let count = unsafe { libc::recvmmsg(fd, first, BATCH as _, 0, ptr::null_mut()) };
        let Ok(count) = usize::try_from(count) else {
            let error = io::Error::last_os_error();
            return if error.kind() == ErrorKind::WouldBlock { Ok(true) } else { Err(error) };
        };
        for (message, slot) in messages[..count].iter().zip(buffer.chunks_exact(SLOT)) {
            // SAFETY: the kernel has completed this message, and its envelope is still alive.
            handle(unsafe { arrival(message.assume_init_ref(), slot) });
        }
        Ok(count < BATCH)
    }

    /// Sends whole frames, until `budget` bytes have gone or the socket is full. A frame that
    /// the kernel refuses is dropped, and the face lives on.
    pub fn send(&self, path: &mut Path, bytes: &[u8], budget: usize) -> Sent {
        let (mut sent, mut doubt) = (Sent::default(), None);
        while sent.bytes < bytes.len().min(budget) {
            let max_segment = if self.segments { path.max_segment } else { 0 };
            let mut runs = [Run::default(); BATCH];
            let count = plan(&bytes[sent.bytes..], max_segment, budget - sent.bytes, &mut runs);
            let error = match self.send_runs(path, &runs[..count]) {
                Ok(done) => {
                    path.bounce = doubt.take().or(path.bounce.take());
                    sent.bytes += runs[..done].iter().map(|run| run.bytes.len()).sum::<usize>();
                    continue;
                }
                Err(error) => error,
            };
            let run = runs[0];
            match error.raw_os_error().unwrap_or_default() {
                libc::EAGAIN => break,
                libc::EINTR => {}
                // It may concern an earlier datagram, which shows if a second try succeeds.
                _ if self.is_connected && doubt.take().is_none() => doubt = Some(error),
                libc::EIO if run.is_segmented() => path.max_segment = 0,
                libc::EINVAL | libc::EMSGSIZE if run.is_segmented() => {
                    path.max_segment = run.stride - 1;
                }
                _ => {
                    sent.bytes += run.bytes.len();
                    sent.dropped += run.bytes.len().div_ceil(run.stride);
                    sent.error = Some(error);
                }
            }
        }
        sent
    }

    /// Returns how many runs have gone. An error concerns the first.
    fn send_runs(&self, path: &Path, runs: &[Run<'_>]) -> io::Result<usize> {
        let address = SockAddr::from(path.remote);
        let mut envelopes = [const { MaybeUninit::<Envelope>::uninit() }; BATCH];
        let mut messages = [const { MaybeUninit::<mmsghdr>::uninit() }; BATCH];
        for ((message, envelope), run) in messages.iter_mut().zip(&mut envelopes).zip(runs) {
            let envelope =
                envelope.write(Envelope::new(run.bytes.as_ptr().cast_mut(), run.bytes.len()));
            let mut used = envelope.control.put_source(path.source.filter(|_| !self.is_connected));
            if run.is_segmented() {
                let stride = run.stride as u16;
                used = envelope.control.put(used, libc::SOL_UDP, libc::UDP_SEGMENT, stride);
            }
            let mut header = envelope.header(used);
            // Without an address, the kernel takes the route that it has kept.
            if !self.is_connected {
                header.msg_name = address.as_ptr().cast_mut().cast();
                header.msg_namelen = address.len();
            }
            message.write(mmsghdr { msg_hdr: header, msg_len: 0 });
        }
        let (first, count) = (messages.as_mut_ptr().cast(), runs.len().min(BATCH));
        // SAFETY: `count` messages are filled in, and point to live memory that is only read.
        let done = unsafe { libc::sendmmsg(self.as_raw_fd(), first, count as _, 0) };
        usize::try_from(done).map_err(|_| io::Error::last_os_error())
    }
}

impl Owner for UdpSocket {}

impl AsRawFd for UdpSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl AsFd for UdpSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Frames that go as one message: all of one size, except that the last may be shorter.
#[derive(Clone, Copy, Default)]
struct Run<'a> {
    bytes: &'a [u8],
    stride: usize,
}

impl Run<'_> {
    const fn is_segmented(&self) -> bool {
        self.bytes.len() > self.stride
    }
}

/// Cuts the start of `bytes` into runs, and returns their number.
fn plan<'a>(bytes: &'a [u8], max_segment: usize, budget: usize, runs: &mut [Run<'a>]) -> usize {
    let mut sizes = frames(bytes).map(<[u8]>::len).peekable();
    let (mut start, mut count) = (0, 0);
    while let Some(stride) = sizes.next().filter(|_| count < runs.len() && start < budget) {
        let most = if stride <= max_segment { MAX_SEGMENTS.min(MAX_MESSAGE / stride) } else { 1 };
        let mut length = stride;
        for _ in 1..most {
            let Some(size) = sizes.next_if(|&size| size <= stride) else { break };
            length += size;
            if size < stride {
                break;
            }
        }
        runs[count] = Run { bytes: &bytes[start..start + length], stride };
        (start, count) = (start + length, count + 1);
    }
    count
}

/// What a message header points to.
struct Envelope {
    content: iovec,
    /// Large enough for either IP version.
    address: libc::sockaddr_in6,
    control: Control,
}

impl Envelope {
    const fn new(start: *mut u8, length: usize) -> Self {
        let content = iovec { iov_base: start.cast(), iov_len: length };
        // SAFETY: an address is plain numbers.
        Self { content, address: unsafe { mem::zeroed() }, control: Control([0; 64]) }
    }

    fn header(&mut self, control_length: usize) -> msghdr {
        // SAFETY: a header is plain numbers and pointers.
        let mut header: msghdr = unsafe { mem::zeroed() };
        header.msg_iov = &raw mut self.content;
        header.msg_iovlen = 1;
        header.msg_control = self.control.0.as_mut_ptr().cast();
        header.msg_controllen = control_length as _;
        header
    }
}

/// Room for a packet's local address and its segment size.
#[repr(C, align(8))]
struct Control([u8; 64]);

impl Control {
    /// Writes a control message at an offset where another ended, and returns its own end.
    fn put<T: Copy>(&mut self, offset: usize, level: c_int, kind: c_int, value: T) -> usize {
        let size = size_of::<T>() as _;
        // SAFETY: the slice is checked to have room, and every message ends aligned.
        unsafe {
            let end = offset + libc::CMSG_SPACE(size) as usize;
            let header = self.0[offset..end].as_mut_ptr().cast::<cmsghdr>();
            (*header).cmsg_len = libc::CMSG_LEN(size) as _;
            ((*header).cmsg_level, (*header).cmsg_type) = (level, kind);
            libc::CMSG_DATA(header).cast::<T>().write_unaligned(value);
            end
        }
    }

    fn put_source(&mut self, source: Option<SocketAddr>) -> usize {
        match source {
            None => 0,
            Some(SocketAddr::V4(source)) => {
                let ip = libc::in_addr { s_addr: source.ip().to_bits().to_be() };
                let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst: ip, ipi_addr: ip };
                self.put(0, libc::SOL_IP, libc::IP_PKTINFO, info)
            }
            Some(SocketAddr::V6(source)) => {
                let ipi6_addr = libc::in6_addr { s6_addr: source.ip().octets() };
                let info = in6_pktinfo { ipi6_addr, ipi6_ifindex: source.scope_id() };
                self.put(0, libc::SOL_IPV6, libc::IPV6_PKTINFO, info)
            }
        }
    }
}

/// # Safety
/// The kernel must have filled in `message`, and what it points to must be alive.
unsafe fn arrival<'a>(message: &mmsghdr, slot: &'a [u8]) -> Arrival<'a> {
    let (header, bytes) = (&message.msg_hdr, &slot[..message.msg_len as usize]);
    let ipv4 = |address: libc::in_addr| Ipv4Addr::from_bits(u32::from_be(address.s_addr));
    // SAFETY: the kernel's own tags say which type each address and control message has.
    unsafe {
        let address = header.msg_name.cast::<libc::sockaddr_in6>().read();
        let port = u16::from_be(address.sin6_port);
        let from = if c_int::from(address.sin6_family) == libc::AF_INET {
            (ipv4(header.msg_name.cast::<libc::sockaddr_in>().read().sin_addr), port).into()
        } else {
            let ip = address.sin6_addr.s6_addr.into();
            SocketAddrV6::new(ip, port, 0, address.sin6_scope_id).into()
        };
        let mut arrival = Arrival { from, to: None, bytes, stride: bytes.len() };
        let mut control = libc::CMSG_FIRSTHDR(header);
        while !control.is_null() {
            let data = libc::CMSG_DATA(control);
            match ((*control).cmsg_level, (*control).cmsg_type) {
                (libc::SOL_UDP, libc::UDP_GRO) => {
                    arrival.stride = data.cast::<c_int>().read_unaligned() as usize;
                }
                (libc::SOL_IP, libc::IP_PKTINFO) => {
                    let info = data.cast::<in_pktinfo>().read_unaligned();
                    arrival.to = Some((ipv4(info.ipi_spec_dst), 0).into());
                }
                (libc::SOL_IPV6, libc::IPV6_PKTINFO) => {
                    let info = data.cast::<in6_pktinfo>().read_unaligned();
                    let ip = Ipv6Addr::from(info.ipi6_addr.s6_addr);
                    let zone = if ip.is_unicast_link_local() { info.ipi6_ifindex } else { 0 };
                    let to = SocketAddrV6::new(ip, 0, 0, zone);
                    arrival.to = (!ip.is_multicast()).then_some(to.into());
                }
                _ => {}
            }
            control = libc::CMSG_NXTHDR(header, control);
        }
        arrival
    }
}

#[cfg(test)]
#[path = "socket_tests.rs"]
mod tests;
