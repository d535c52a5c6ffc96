//! Opening the sockets of `[listen]`.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};

use super::dial::{canonical, tcp_uri};
use super::socket_path::{NFD_SOCKET, default_sockets, is_private};
use super::udp::socket::UdpSocket;
use crate::config::{FaceUri, Listen, Mistake, Protocol};

/// The kernel lowers this to `net.core.somaxconn`.
const BACKLOG: i32 = 4096;

#[derive(Default)]
pub struct Sockets {
    pub udp: Vec<UdpSocket>,
    /// Unix and TCP listeners, with their URIs.
    pub streams: Vec<(Socket, String)>,
    pub http: Option<Socket>,
    pub file: Option<SocketFile>,
    /// All of them, with the ports that they really got.
    pub uris: Vec<String>,
}

impl Sockets {
    pub fn bind(listen: &Listen) -> Result<Self, Mistake> {
        let mut sockets = Self::default();
        for &address in &listen.udp {
            let socket = UdpSocket::bind(canonical(address))
                .map_err(|error| explain("listen.udp", address, &error))?;
            sockets.uris.push(FaceUri::canonical(Protocol::Udp, socket.local).to_string());
            sockets.udp.push(socket);
        }
        for &address in &listen.tcp {
            let (socket, local) =
                bind_tcp(address).map_err(|error| explain("listen.tcp", address, &error))?;
            sockets.uris.push(tcp_uri(local).to_string());
            sockets.streams.push((socket, tcp_uri(local).to_string()));
        }
        if let Some(address) = listen.http {
            let (socket, local) =
                bind_tcp(address).map_err(|error| explain("listen.http", address, &error))?;
            sockets.uris.push(format!("http://{local}"));
            sockets.http = Some(socket);
        }
        // Last, because scripts take the file as the sign that all sockets are open.
        let unix = match &listen.unix {
            None => Some(bind_default_unix()?),
            Some(path) if path.as_os_str().is_empty() => None,
            Some(path) => Some(bind_unix(path).map_err(|error| explain_unix(path, &error))?),
        };
        if let Some((socket, file)) = unix {
            let uri = format!("unix://{}", file.path.display());
            sockets.uris.insert(0, uri.clone());
            sockets.streams.push((socket, uri));
            sockets.file = Some(file);
        }
        Ok(sockets)
    }
}

fn explain(key: &str, address: SocketAddr, error: &io::Error) -> Mistake {
    let cause = match error.kind() {
        ErrorKind::AddrInUse => format!(
            "the port is in use. Stop the program that has it, perhaps NFD or another Hansel, \
             or choose another with --set {key}=ADDRESS:PORT"
        ),
        ErrorKind::AddrNotAvailable => "this host has no such address".into(),
        ErrorKind::PermissionDenied if address.port() < 1024 => {
            "a port below 1024 needs root or CAP_NET_BIND_SERVICE".into()
        }
        _ => error.to_string(),
    };
    Mistake::new(key, format!("cannot listen on {address}: {cause}"))
}

fn explain_unix(path: &Path, error: &io::Error) -> Mistake {
    let advice = "Choose another path with --set listen.unix=PATH";
    Mistake::new("listen.unix", format!("cannot listen on {}: {error}. {advice}", path.display()))
}

fn bind_tcp(address: SocketAddr) -> io::Result<(Socket, SocketAddr)> {
    let address = canonical(address);
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // A restart must not wait for the last run's connections to time out.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    let local = socket.local_addr()?.as_socket().unwrap_or(address);
    Ok((socket, local))
}

/// The file of a Unix socket, removed when this is dropped.
pub struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        // Someone may have put another router's socket in its place.
        if identity(&self.path).is_ok_and(|found| found == self.identity) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|found| (found.dev(), found.ino()))
}

fn bind_default_unix() -> Result<(Socket, SocketFile), Mistake> {
    let mut failure = Mistake::new("listen.unix", "there is no default path");
    for path in default_sockets() {
        let make_private = |folder: &Path| {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
            is_private(folder).then_some(()).ok_or(io::Error::from(ErrorKind::PermissionDenied))
        };
        let own_folder = path.parent().filter(|_| path != Path::new(NFD_SOCKET));
        match own_folder.map_or(Ok(()), make_private).and_then(|()| bind_unix(&path)) {
            Ok(bound) => return Ok(bound),
            // Clients would find the other router first, so moving on would only confuse.
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                return Err(explain_unix(&path, &error));
            }
            Err(error) => failure = explain_unix(&path, &error),
        }
    }
    Err(failure)
}

fn bind_unix(path: &Path) -> io::Result<(Socket, SocketFile)> {
    let address = SockAddr::unix(path)
        .map_err(|_| io::Error::other("a socket's path may have at most 107 bytes"))?;
    let path = std::path::absolute(path)?;
    path.parent().map(fs::create_dir_all).transpose()?;
    remove_stale(&path, &address)?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    socket.bind(&address)?;
    socket.listen(BACKLOG)?;
    let file = SocketFile { identity: identity(&path)?, path };
    // Anyone may connect. What a client may change depends on its credentials.
    fs::set_permissions(&file.path, Permissions::from_mode(0o666))?;
    Ok((socket, file))
}

fn remove_stale(path: &Path, address: &SockAddr) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    if !found.file_type().is_socket() {
        return Err(io::Error::other("something that is not a socket is there"));
    }
    match Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?.connect(address) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Err(io::Error::new(ErrorKind::AddrInUse, "another program is listening there")),
    }
}
