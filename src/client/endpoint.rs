//! Where the router is.

use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{env, fmt};

use super::Error;
use crate::config::{FaceUri, Protocol};
use crate::daemon::socket_path::default_sockets;
use crate::input::text;

const VARIABLE: &str = "NDN_CLIENT_TRANSPORT";
const SYSTEM_FOLDERS: [&str; 3] = ["/usr/local/etc/ndn", "/opt/local/etc/ndn", "/etc/ndn"];

/// A router's address for clients: `unix:///path`, a path, or `tcp://host:port`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Endpoint {
    /// A Unix socket.
    Unix(PathBuf),
    /// A TCP port.
    Tcp(FaceUri),
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || {
            format!(
                "{text:?} is not an address such as unix:///run/nfd/nfd.sock or tcp://host:6363"
            )
        };
        match text.split_once("://") {
            Some(("unix", path)) if !path.is_empty() => Ok(Self::Unix(path.into())),
            None if text.contains('/') || text.ends_with(".sock") => Ok(Self::Unix(text.into())),
            _ => match text.parse::<FaceUri>() {
                Ok(uri) if uri.protocol == Protocol::Tcp => Ok(Self::Tcp(uri)),
                _ => Err(wrong()),
            },
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
            Self::Tcp(uri) => uri.fmt(f),
        }
    }
}

/// The endpoints to try in turn, and the setting that names them, if one does.
pub(super) fn candidates() -> Result<(Vec<Endpoint>, Option<String>), Error> {
    let named = match env::var_os(VARIABLE).filter(|uri| !uri.is_empty()) {
        Some(uri) => Some((uri.to_string_lossy().into(), VARIABLE.into())),
        None => client_conf().map(|file| transport(&file)).transpose()?.flatten(),
    };
    let Some((uri, source)) = named else {
        return Ok((default_sockets().into_iter().map(Endpoint::Unix).collect(), None));
    };
    let endpoint = uri.parse().map_err(|why| Error::BadEndpoint(format!("{source}: {why}")))?;
    Ok((vec![endpoint], Some(source)))
}

fn client_conf() -> Option<PathBuf> {
    let own = env::var_os("HOME").map(|home| Path::new(&home).join(".ndn"));
    let folders = own.into_iter().chain(SYSTEM_FOLDERS.map(PathBuf::from));
    folders.map(|folder| folder.join("client.conf")).find(|file| file.is_file())
}

/// The value of the `transport` line, and where that line is.
fn transport(file: &Path) -> Result<Option<(String, String)>, Error> {
    let text = text::read(file, 1 << 20).map_err(|error| Error::BadEndpoint(error.to_string()))?;
    Ok(text.lines().zip(1..).find_map(|(line, number)| {
        let (key, value) = line.split_once('=')?;
        let place = format!("{}:{number}", file.display());
        (key.trim() == "transport").then(|| (value.trim().into(), place))
    }))
}
