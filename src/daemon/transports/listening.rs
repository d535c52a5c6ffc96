//! What a kind of face has opened for `[listen]`, before the daemon runs.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use crate::config::Mistake;
use crate::daemon::hub::Hub;

type Start = dyn FnOnce(&mut Hub) -> io::Result<()> + Send;

pub struct Listening {
    /// With the ports that the sockets really got.
    pub uris: Vec<String>,
    /// Starts the kind's tasks on the daemon's thread, and adds its dialler if it has one.
    pub start: Box<Start>,
}

impl Listening {
    pub fn new(
        uris: Vec<String>,
        start: impl FnOnce(&mut Hub) -> io::Result<()> + Send + 'static,
    ) -> Self {
        Self { uris, start: Box::new(start) }
    }
}

/// Why an address of the setting `key` cannot be bound, and what to do about it.
pub fn explain(key: &str, address: SocketAddr, error: &io::Error) -> Mistake {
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
