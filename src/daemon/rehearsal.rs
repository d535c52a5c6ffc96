//! Whether this host would let a router start with a config. It leaves nothing behind.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use nix::unistd::{AccessFlags, access};
use socket2::{Domain, SockAddr, Socket, Type};

use super::address::canonical;
use super::memory::shortage;
use super::settings::Settings;
use super::transports::{bind_tcp, ethernet_obstacle, explain};
use crate::Config;
use crate::config::{FaceUri, Listen, Mistake};
use crate::disk::{self, Refusal};
use crate::status::Status;

pub enum Finding {
    /// A start or a reload would fail on it.
    Refusal(Mistake),
    /// The router would run all the same, or it depends on who starts it and what stops before.
    Doubt(String),
}

/// The forwarder that a config would be reloaded into, or would replace. What it holds, such as
/// its ports, is in nobody's way.
pub enum Incumbent {
    Nobody,
    Hansel(Box<Status>),
    /// There may be one, but it cannot be asked what it holds.
    Unknown,
}

impl Incumbent {
    fn status(&self) -> Option<&Status> {
        if let Self::Hansel(status) = self { Some(status) } else { None }
    }
}

pub fn rehearse(config: &Config, running: &Incumbent) -> Vec<Finding> {
    let mut findings = Vec::from_iter(shortage(config.cache.capacity).map(Finding::Doubt));
    findings.extend(Settings::new(config.clone()).err().map(Finding::Refusal));
    findings.extend(config.disk.as_ref().and_then(|disk| folder(&disk.path, running.status())));
    findings.extend(ports(&config.listen, running));
    findings.extend(ethernet_obstacle(&config.listen).map(|it| Finding::Doubt(it.to_string())));
    let unix = config.listen.unix.as_deref().filter(|path| !path.as_os_str().is_empty());
    findings.extend(unix.and_then(socket_file));
    findings
}

fn folder(path: &Path, running: Option<&Status>) -> Option<Finding> {
    let refuse = |problem| Some(Finding::Refusal(Mistake::new("disk.path", problem)));
    let own = running.and_then(|status| fs::canonicalize(&status.cache.disk.as_ref()?.path).ok());
    let is_locked =
        || File::open(path).is_ok_and(|it| matches!(it.try_lock(), Err(TryLockError::WouldBlock)));
    match disk::inspect(path) {
        Err(Refusal::Foreign(problem)) => refuse(problem),
        Err(broken) => Some(Finding::Doubt(format!("disk.path: {broken}"))),
        Ok(()) if own != fs::canonicalize(path).ok() && is_locked() => {
            refuse(format!("{} is in use by another router", path.display()))
        }
        Ok(()) => None,
    }
}

fn ports(listen: &Listen, running: &Incumbent) -> Vec<Finding> {
    let keys = [
        ("listen.udp", &listen.udp[..]),
        ("listen.tcp", &listen.tcp),
        ("listen.websocket", &listen.websocket),
        ("listen.http", listen.http.as_slice()),
    ];
    let all = keys.iter().flat_map(|&(key, all)| all.iter().map(move |&at| (key, canonical(at))));
    let all: Vec<_> = all.collect();
    let is_udp = |text: &str| text.starts_with("udp") || text == "listen.udp";
    let is_own = |key, at: SocketAddr| {
        let mut uris = running.status().into_iter().flat_map(|status| &status.listening);
        // A reload moves only the page, which so cannot take the port of a face.
        uris.any(|uri| {
            uri.ends_with(&format!(":{}", at.port()))
                && is_udp(uri) == is_udp(key)
                && (key != "listen.http" || uri.starts_with("http"))
        })
    };
    let is_hidden = matches!(running, Incumbent::Unknown);
    let findings = all.iter().enumerate().filter_map(|(index, &(key, at))| {
        let mut rivals = all[..index].iter().filter(|(other, _)| is_udp(other) == is_udp(key));
        if let Some((other, there)) = rivals.find(|(_, there)| overlap(at, *there)) {
            let message = format!("cannot listen on {at}: {other} has {there}");
            return Some(Finding::Refusal(Mistake::new(key, message)));
        }
        let error = try_port(at, is_udp(key)).err()?;
        let mistake = explain(key, at, &error);
        match error.kind() {
            ErrorKind::AddrInUse if is_own(key, at) => None,
            // NDN's own port is held by the forwarder that this one is to replace.
            ErrorKind::AddrInUse if is_hidden || at.port() == FaceUri::DEFAULT_PORT => {
                Some(Finding::Doubt(mistake.to_string()))
            }
            ErrorKind::PermissionDenied => Some(Finding::Doubt(mistake.to_string())),
            _ => Some(Finding::Refusal(mistake)),
        }
    });
    findings.collect()
}

fn overlap(a: SocketAddr, b: SocketAddr) -> bool {
    let is_wide = a.ip().is_unspecified() || b.ip().is_unspecified();
    let shares_port = a.port() == b.port() && a.port() != 0 && a.is_ipv4() == b.is_ipv4();
    shares_port && (is_wide || a == b)
}

fn try_port(address: SocketAddr, is_udp: bool) -> io::Result<()> {
    if !is_udp {
        return bind_tcp(address).map(drop);
    }
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())
}

fn socket_file(path: &Path) -> Option<Finding> {
    let mistake = |problem: &str| {
        Mistake::new("listen.unix", format!("cannot listen on {}: {problem}", path.display()))
    };
    let refuse = |problem| Some(Finding::Refusal(mistake(problem)));
    if SockAddr::unix(path).is_err() {
        return refuse("a socket's path may have at most 107 bytes");
    }
    if fs::symlink_metadata(path).is_ok_and(|found| !found.file_type().is_socket()) {
        return refuse("something that is not a socket is there");
    }
    let path = std::path::absolute(path).ok()?;
    match path.ancestors().skip(1).find(|folder| folder.exists())? {
        file if !file.is_dir() => refuse("a part of the path is not a folder"),
        folder => access(folder, AccessFlags::W_OK)
            .err()
            .map(|_| Finding::Doubt(mistake("this user may not write to its folder").to_string())),
    }
}
