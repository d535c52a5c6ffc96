//! NDN in Ethernet frames.

use crate::config::Mac;
use crate::daemon::transport::first_frame;

pub(super) const ETHER_TYPE: u16 = 0x8624;
const SHORTEST_PAYLOAD: usize = 46;

/// The addresses of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope {
    /// One host or a group.
    pub to: Mac,
    /// One host.
    pub from: Mac,
}

impl Envelope {
    /// Returns the payload too, without its padding.
    pub fn open(frame: &[u8]) -> Option<(Self, &[u8])> {
        let (&to, rest) = frame.split_first_chunk()?;
        let (&from, rest) = rest.split_first_chunk()?;
        let payload = rest.strip_prefix(&ETHER_TYPE.to_be_bytes())?;
        let envelope = Self { to: Mac(to), from: Mac(from) };
        (!envelope.from.is_multicast()).then(|| (envelope, first_frame(payload)))
    }

    /// The pieces of a frame with this payload.
    pub fn seal<'a>(&'a self, payload: &'a [u8]) -> [&'a [u8]; 5] {
        let padding = [0; SHORTEST_PAYLOAD].get(payload.len()..).unwrap_or_default();
        [&self.to.0, &self.from.0, &const { ETHER_TYPE.to_be_bytes() }, payload, padding]
    }
}
