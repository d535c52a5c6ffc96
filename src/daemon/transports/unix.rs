//! The Unix socket, on which this host's applications connect.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};

use super::accept::{self, BACKLOG};
use super::credentials::is_privileged;
use super::listening::Listening;
use super::stream::{self, KERNEL_QUEUE};
use crate::config::{Listen, Mistake};
use crate::daemon::hub::Hub;
use crate::daemon::socket_path::{NFD_SOCKET, default_sockets, is_private};
use crate::{FaceSpec, Time};

pub fn bind(listen: &Listen) -> Result<Listening, Mistake> {
    let (socket, file) = match &listen.unix {
        None => bind_default_unix()?,
        Some(path) if path.as_os_str().is_empty() => return Ok(Listening::new(vec![], |_| Ok(()))),
        Some(path) => bind_unix(path).map_err(|error| explain_unix(path, &error))?,
    };
    Ok(Listening::new(vec![file.uri()], |hub| {
        // The listener's task owns the file, which so goes when the daemon stops.
        accept::listen(hub, socket, file.uri(), move |hub, now, socket, _| {
            admit(hub, now, socket, file.uri())
        })
    }))
}

fn admit(hub: &mut Hub, now: Time, socket: Socket, local_uri: String) -> io::Result<()> {
    let _ = socket.set_send_buffer_size(KERNEL_QUEUE);
    let uri = format!("fd://{}", socket.as_raw_fd());
    let mut spec = FaceSpec::new(crate::Transport::Unix, uri, local_uri);
    spec.privileged = is_privileged(&socket, hub.settings.group);
    let Some((face, seat)) = accept::open(hub, now, spec) else { return Ok(()) };
    stream::attach(hub, face, socket, Some(seat), stream::close);
    Ok(())
}

fn explain_unix(path: &Path, error: &io::Error) -> Mistake {
    let advice = "Choose another path with --set listen.unix=PATH";
    Mistake::new("listen.unix", format!("cannot listen on {}: {error}. {advice}", path.display()))
}

/// The file of a Unix socket, removed when this is dropped.
struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
}

impl SocketFile {
    fn uri(&self) -> String {
        format!("unix://{}", self.path.display())
    }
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
