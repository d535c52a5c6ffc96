//! The kinds of face. Each is a module, and a line in [`KINDS`].

mod accept;
mod credentials;
mod ethernet;
mod interfaces;
mod kernel;
mod listening;
mod multicast;
mod plain;
mod retry;
mod stream;
mod tcp;
pub mod udp;
mod unix;
mod websocket;

use std::io;

use socket2::Socket;

use super::hub::Hub;
use crate::config::{Listen, Mistake};
pub use ethernet::obstacle as ethernet_obstacle;
use listening::Listening;
pub use listening::explain;
pub use tcp::bind_tcp;

/// How frames cross WebSocket and Ethernet, for the fuzz targets. It may change in any release.
pub mod framing {
    pub use super::ethernet::frame::Envelope;
    pub use super::websocket::session::{End, Handshake, Session, Visitor};
}

type Bind = fn(&Listen) -> Result<Listening, Mistake>;

/// Unix is last, because scripts take its file as the sign that all sockets are open.
const KINDS: &[Bind] =
    &[udp::bind, tcp::bind, websocket::bind, multicast::bind, ethernet::bind, unix::bind];

/// The open sockets of `[listen]`.
pub struct Sockets {
    kinds: Vec<Listening>,
    pub http: Option<Socket>,
    /// Unix first and HTTP last.
    pub uris: Vec<String>,
}

impl Sockets {
    pub fn bind(listen: &Listen) -> Result<Self, Mistake> {
        let bind_http = |at| tcp::bind_tcp(at).map_err(|error| explain("listen.http", at, &error));
        let (http, http_address) = listen.http.map(bind_http).transpose()?.unzip();
        let kinds: Vec<_> = KINDS.iter().map(|bind| bind(listen)).collect::<Result<_, _>>()?;
        let mut uris: Vec<_> = kinds.iter().flat_map(|kind| kind.uris.clone()).collect();
        uris.sort_by_key(|uri| !uri.starts_with("unix:"));
        uris.extend(http_address.map(|address| format!("http://{address}")));
        Ok(Self { kinds, http, uris })
    }

    pub fn start(self, hub: &mut Hub) -> io::Result<()> {
        self.kinds.into_iter().try_for_each(|kind| (kind.start)(hub))
    }
}
