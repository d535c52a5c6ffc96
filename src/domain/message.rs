//! Control messages on the wire: `/localhop/hansel/<body and tag>`, as an Interest.
//!
//! The tag is HMAC-SHA-256 under the domain key, cut to 128 bits. For a sealed message it also
//! covers both sides' challenges, the sender's first, which ties it to one direction of one session.

use hmac::{Hmac, Mac};
use sha2::Sha256;

use crate::config::{DomainKey, is_router_name};
use crate::wire::NameRef;
use crate::wire::tlv::{self, Put, Reader};

pub const PREFIX: NameRef<'static> = NameRef::trusted(b"\x08\x08localhop\x08\x06hansel");
const TAG_SIZE: usize = 16;

/// The first byte of a body.
pub mod kind {
    /// Asks the neighbour for its challenge.
    pub const OPENING: u8 = 1;
    /// Answers a challenge and sets one.
    pub const ANSWER: u8 = 2;
    /// Answers that one.
    pub const CONFIRMATION: u8 = 3;
    pub const KEEPALIVE: u8 = 4;
    /// A keepalive that wants one back at once.
    pub const PROBE: u8 = 5;
    pub const RECORDS: u8 = 6;
    pub const ACK: u8 = 7;
}

pub type Challenge = [u8; 16];

#[derive(Clone, Copy, Debug)]
pub struct Signed<'a> {
    pub body: &'a [u8],
    tag: &'a [u8],
}

pub enum Message<'a> {
    Hello(Signed<'a>),
    Sealed(Signed<'a>),
}

impl<'a> Message<'a> {
    pub fn of(name: NameRef<'a>) -> Option<Self> {
        let value = tlv::unwrap(8, name.strip_prefix(PREFIX)?.as_bytes()).ok()?;
        let (body, tag) = value.split_at(value.len().checked_sub(TAG_SIZE)?);
        let signed = Signed { body, tag };
        Some(if *body.first()? <= kind::CONFIRMATION {
            Self::Hello(signed)
        } else {
            Self::Sealed(signed)
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hello<'a> {
    pub kind: u8,
    pub challenge: Challenge,
    /// The receiver's challenge; zeros in an opening.
    pub echo: Challenge,
    pub name: &'a str,
}

impl<'a> Hello<'a> {
    pub fn parse(body: &'a [u8]) -> Option<Self> {
        let mut body = Reader(body);
        let hello = Self {
            kind: body.number()?,
            challenge: body.array()?,
            echo: body.array()?,
            name: body.text()?,
        };
        is_router_name(hello.name).then_some(hello)
    }

    pub fn body(&self) -> Vec<u8> {
        let mut body = [&[self.kind][..], &self.challenge, &self.echo].concat();
        body.put_sized(self.name.as_bytes());
        body
    }
}

/// The first signs, and any of them verifies.
#[derive(Default)]
pub struct Keys(Vec<Hmac<Sha256>>);

/// The challenges of the sender and the receiver; a hello has none yet.
pub type Context<'a> = Option<(&'a Challenge, &'a Challenge)>;

impl Keys {
    pub fn new(keys: &[DomainKey]) -> Self {
        Self(keys.iter().filter_map(|key| Hmac::new_from_slice(key.secret()).ok()).collect())
    }

    pub fn verify(&self, context: Context<'_>, signed: Signed<'_>) -> bool {
        self.0.iter().any(|key| {
            keyed(key, context).chain_update(signed.body).verify_truncated_left(signed.tag).is_ok()
        })
    }

    /// Writes the packet for a body that is given in two parts.
    pub fn seal(&self, context: Context<'_>, head: &[u8], rest: &[u8], packet: &mut Vec<u8>) {
        let size = head.len() + rest.len() + TAG_SIZE;
        let name_size = PREFIX.as_bytes().len() + tlv::element_size(8, size);
        packet.clear();
        packet.put_header(tlv::INTEREST, tlv::element_size(tlv::NAME, name_size));
        packet.put_header(tlv::NAME, name_size);
        packet.extend_from_slice(PREFIX.as_bytes());
        packet.put_header(8, size);
        packet.extend_from_slice(head);
        packet.extend_from_slice(rest);
        if let Some(key) = self.0.first() {
            let tag = keyed(key, context).chain_update(head).chain_update(rest).finalize();
            packet.extend_from_slice(&tag.into_bytes()[..TAG_SIZE]);
        }
    }
}

fn keyed(key: &Hmac<Sha256>, context: Context<'_>) -> Hmac<Sha256> {
    match context {
        Some((sender, receiver)) => {
            key.clone().chain_update([1]).chain_update(sender).chain_update(receiver)
        }
        None => key.clone().chain_update([0]),
    }
}
