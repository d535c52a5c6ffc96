//! A daemon in this process, and ends of faces that send and expect exact packets.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use hansel::client::Endpoint;
use hansel::daemon::{Daemon, Handle};
use hansel::status::{Face, Status};
use hansel::wire::{
    Component, Data, DataBuilder, Frame, InterestBuilder, MAX_PACKET, Name, Packet, frame_length,
};
use hansel::{Config, Schemes};
use socket2::Socket;
use tempfile::TempDir;

use crate::common::{PATIENCE, wait_for, wait_until};

pub struct Local {
    pub handle: Handle,
    thread: Option<JoinHandle<()>>,
    folder: TempDir,
    listen: String,
}

impl Local {
    pub fn start(settings: &str) -> Self {
        Self::listening("udp = '127.0.0.1:0'\ntcp = '127.0.0.1:0'", settings)
    }

    /// `listen` holds the keys of `[listen]` other than `unix`.
    pub fn listening(listen: &str, settings: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let listen = format!("[listen]\nunix = {:?}\n{listen}", folder.path().join("sock"));
        let config = configured(settings, &listen);
        let daemon = Daemon::bind(config, Schemes::default()).unwrap();
        let handle = daemon.handle();
        let thread = Some(std::thread::spawn(|| daemon.run().unwrap()));
        Self { handle, thread, folder, listen }
    }

    pub fn reload(&self, settings: &str) {
        let config = configured(settings, &self.listen);
        assert_eq!(self.handle.reload(config).unwrap(), [""; 0]);
    }

    pub fn status(&self) -> Status {
        self.handle.status().unwrap()
    }

    /// The faces other than Unix connections.
    pub fn faces(&self) -> Vec<Face> {
        let is_ip = |face: &Face| face.uri.starts_with("udp") || face.uri.starts_with("tcp");
        self.status().faces.into_iter().filter(is_ip).collect()
    }

    pub fn drops(&self, reason: &str) -> u64 {
        self.status().drops[reason]
    }

    /// Where it listens under a scheme such as `udp4`.
    pub fn address(&self, scheme: &str) -> SocketAddr {
        let find = |uri: &String| uri.strip_prefix(&format!("{scheme}://"))?.parse().ok();
        self.status().listening.iter().find_map(find).unwrap()
    }

    pub fn unix(&self) -> End {
        End::unix(&self.folder.path().join("sock"))
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint::Unix(self.folder.path().join("sock"))
    }

    pub fn tcp(&self) -> End {
        End::new(TcpStream::connect(self.address("tcp4")).unwrap())
    }

    pub fn udp(&self) -> End {
        End::udp("127.0.0.1:0").toward(self.address("udp4"))
    }

    /// An application that has registered this prefix.
    pub fn producer(&self, prefix: &str) -> End {
        let mut producer = self.unix();
        producer.register(prefix);
        producer
    }
}

fn configured(settings: &str, listen: &str) -> Config {
    let mut config = Config::parse(&format!("{settings}\n{listen}")).unwrap();
    config.router.workers = config.router.workers.or(crate::common::workers());
    config
}

impl Drop for Local {
    fn drop(&mut self) {
        self.handle.stop();
        let ended = self.thread.take().unwrap().join();
        assert!(ended.is_ok() || std::thread::panicking(), "the daemon panicked");
    }
}

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

fn builder(name: &Name) -> InterestBuilder<'_> {
    static NONCE: AtomicU32 = AtomicU32::new(0);
    InterestBuilder::new(name.view())
        .nonce(NONCE.fetch_add(1, Ordering::Relaxed))
        .lifetime(PATIENCE)
}

pub fn interest(text: &str) -> Vec<u8> {
    builder(&name(text)).encode()
}

pub fn data(text: &str, size: usize) -> Vec<u8> {
    DataBuilder::new(name(text).view(), &vec![7; size]).encode()
}

pub fn tlv(kind: u8, value: &[u8]) -> Vec<u8> {
    assert!(value.len() < 253);
    [&[kind, value.len() as u8], value].concat()
}

pub fn uri(text: &str) -> Vec<u8> {
    tlv(114, text.as_bytes())
}

/// An NFD command, such as `faces/create`.
pub fn command(verb: &str, parameters: &[u8]) -> Vec<u8> {
    let verb = name(&format!("/localhost/nfd/{verb}"));
    let full = verb.view().child(Component::generic(&tlv(104, parameters)));
    let now = std::time::UNIX_EPOCH.elapsed().unwrap();
    builder(&full).signed(now.as_millis() as u64, now.as_nanos() as u64).encode()
}

/// The far end of a face.
pub struct End {
    pub socket: Socket,
    unread: Vec<u8>,
}

impl End {
    pub fn new(socket: impl Into<Socket>) -> Self {
        let socket: Socket = socket.into();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let _ = socket.set_tcp_nodelay(true);
        Self { socket, unread: Vec::new() }
    }

    pub fn unix(path: &Path) -> Self {
        Self::new(UnixStream::connect(path).unwrap())
    }

    pub fn udp(address: &str) -> Self {
        Self::new(UdpSocket::bind(address).unwrap())
    }

    /// From now on the kernel lets through only datagrams from exactly this address.
    pub fn toward(self, address: SocketAddr) -> Self {
        self.socket.connect(&address.into()).unwrap();
        self
    }

    pub fn accept(listener: &TcpListener) -> Self {
        listener.set_nonblocking(true).unwrap();
        Self::new(wait_for("the daemon to dial", || listener.accept().ok()).0)
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap().as_socket().unwrap()
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).unwrap();
    }

    /// The next frame, or `None` if the daemon has hung up.
    pub fn frame(&mut self) -> Option<Vec<u8>> {
        loop {
            if let Some(length) = frame_length(&self.unread, MAX_PACKET).unwrap() {
                return Some(self.unread.drain(..length).collect());
            }
            let mut buffer = [0; 2 * MAX_PACKET];
            match self.socket.read(&mut buffer) {
                Ok(0) => return None,
                Err(error) if error.kind() == ErrorKind::ConnectionReset => return None,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                read => self.unread.extend_from_slice(&buffer[..read.expect("a frame in time")]),
            }
        }
    }

    /// The next packet's kind and name, such as `nack /a`.
    pub fn next(&mut self) -> String {
        let bytes = self.frame().expect("an open face");
        let frame = Frame::parse(&bytes).unwrap();
        match frame.packet().unwrap() {
            Packet::Interest(interest) => format!("interest {}", interest.name),
            Packet::Data(data) => format!("data {}", data.name),
            Packet::Nack(interest, _) => format!("nack {}", interest.name),
        }
    }

    pub fn is_next_marked(&mut self) -> bool {
        Frame::parse(&self.frame().expect("an open face")).unwrap().headers.congestion_mark > 0
    }

    /// The status code of the next reply to a command.
    pub fn code(&mut self) -> u16 {
        let bytes = self.frame().expect("an open face");
        let response = Data::parse(Frame::parse(&bytes).unwrap().payload).unwrap().content;
        let start = if response[1] < 253 { 2 } else { 4 };
        assert_eq!(response[start], 102);
        let code = &response[start + 2..][..response[start + 1].into()];
        code.iter().fold(0, |code, &byte| code << 8 | u16::from(byte))
    }

    pub fn command(&mut self, verb: &str, parameters: &[u8]) -> u16 {
        self.send(&command(verb, parameters));
        self.code()
    }

    pub fn register(&mut self, prefix: &str) {
        assert_eq!(self.command("rib/register", &tlv(7, name(prefix).view().as_bytes())), 200);
    }

    /// A round trip that needs no route, and shows that the face is served.
    #[track_caller]
    pub fn knock(&mut self) {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("/nowhere/{}", COUNT.fetch_add(1, Ordering::Relaxed));
        self.send(&interest(&name));
        assert_eq!(self.next(), format!("nack {name}"));
    }
}

#[track_caller]
pub fn exchange(consumer: &mut End, producer: &mut End, name: &str) {
    consumer.send(&interest(name));
    assert_eq!(producer.next(), format!("interest {name}"));
    producer.send(&data(name, 1000));
    assert_eq!(consumer.next(), format!("data {name}"));
}

pub fn wait_until_up(daemon: &Local, up: bool) {
    wait_until("the faces to change state", || daemon.faces().iter().all(|face| face.up == up));
}

pub fn has_ipv6() -> bool {
    UdpSocket::bind("[::1]:0").inspect_err(|_| eprintln!("skipped: there is no IPv6")).is_ok()
}

pub const fn millis(millis: u64) -> Duration {
    Duration::from_millis(millis)
}
