//! Control messages on the wire: `/localhop/hansel/<body and tag>`, as an Interest.
//!
//! The tag is HMAC-SHA-256 under the domain key, cut to 128 bits. For a sealed message it also
//! covers both sides' challenges, the sender's first, which ties it to one direction of one session.

use hmac::{Hmac, Mac};
use nom::Parser;
use nom::combinator::{iterator, opt, rest};
use sha2::Sha256;

use super::grammar::{array, front, number, router_name, sized};
use crate::config::DomainKey;
use crate::face::{Features, Offer, Record, SMALLEST_MTU, Wish};
use crate::wire::NameRef;
use crate::wire::grammar::Parsed;
use crate::wire::tlv::{self, Put};

pub const PREFIX: NameRef<'static> = NameRef::trusted(b"\x08\x08localhop\x08\x06hansel");
const TAG_SIZE: usize = 16;
/// What a packet adds to a body of more than 252 bytes: three headers, the prefix and the tag.
pub const LARGE_SEAL: usize = 3 * 4 + PREFIX.as_bytes().len() + TAG_SIZE;
/// Precedes the features in a challenge.
const FEATURES_FOLLOW: [u8; 4] = *b"hnsl";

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

/// A challenge is opaque to the other side and covered by every tag. So its last five bytes can
/// say what its sender understands, at no cost and unseen by the first release. That leaves 88
/// random bits, and one session in 2^32 with such a router takes it for a later one.
pub fn with_features(mut challenge: Challenge, features: Features) -> Challenge {
    challenge[11..15].copy_from_slice(&FEATURES_FOLLOW);
    challenge[15] = features.0;
    challenge
}

pub fn features_of(challenge: &Challenge) -> Features {
    Features(if challenge[11..15] == FEATURES_FOLLOW { challenge[15] } else { 0 })
}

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
        let (kind, challenge, echo, name) = front((number, array, array, router_name), body)?;
        Some(Self { kind, challenge, echo, name })
    }

    pub fn body(&self) -> Vec<u8> {
        let mut body = [&[self.kind][..], &self.challenge, &self.echo].concat();
        body.put_sized(self.name.as_bytes());
        body
    }
}

/// The body of a message within a session.
#[derive(Clone, Copy, Debug)]
pub struct Sealed<'a> {
    /// Rises with each message.
    pub counter: u64,
    /// How many messages of records have arrived in order.
    pub ack: u64,
    pub content: Content<'a>,
}

#[derive(Clone, Copy, Debug)]
pub enum Content<'a> {
    Keepalive(Keepalive),
    /// A message's number and its records.
    Records(u64, &'a [u8]),
    /// Also whatever kind only a later version knows.
    Ack,
}

#[derive(Clone, Copy, Debug)]
pub struct Keepalive {
    pub wants_reply: bool,
    pub stamp: u64,
    /// The other side's latest stamp or 0, and for how many microseconds it was held.
    pub echo: u64,
    pub held: u64,
    /// An MTU or 0, and a [`Wish`]. Two zeros are left out, and so is all by the first release.
    pub terms: (u64, u64),
}

impl<'a> Sealed<'a> {
    pub fn parse(body: &'a [u8]) -> Option<Self> {
        let (kind, counter, ack, body) = front((number::<u8>, number, number, rest), body)?;
        let content = match kind {
            kind::KEEPALIVE | kind::PROBE => {
                let (stamp, echo, held, terms) =
                    front((number, number, number, opt((number, number))), body)?;
                let (wants_reply, terms) = (kind == kind::PROBE, terms.unwrap_or_default());
                Content::Keepalive(Keepalive { wants_reply, stamp, echo, held, terms })
            }
            kind::RECORDS => front((number, rest).map(|(n, all)| Content::Records(n, all)), body)?,
            _ => Content::Ack,
        };
        Some(Self { counter, ack, content })
    }

    /// The body in two parts, of which the second needs no copy.
    pub fn body(&self) -> (Vec<u8>, &'a [u8]) {
        let mut head = Vec::with_capacity(48);
        let mut put = |kind: u8, numbers: &[u64]| {
            let all =
                [kind.into(), self.counter, self.ack].into_iter().chain(numbers.iter().copied());
            all.for_each(|number| head.put_varnum(number));
        };
        let mut tail = &[][..];
        match self.content {
            Content::Keepalive(Keepalive { wants_reply, stamp, echo, held, terms }) => {
                let numbers = [stamp, echo, held, terms.0, terms.1];
                let kind = if wants_reply { kind::PROBE } else { kind::KEEPALIVE };
                put(kind, &numbers[..if terms == (0, 0) { 3 } else { 5 }]);
            }
            Content::Records(number, records) => {
                put(kind::RECORDS, &[number]);
                tail = records;
            }
            Content::Ack => put(kind::ACK, &[]),
        }
        (head, tail)
    }
}

impl Keepalive {
    pub fn terms_of(offer: Offer) -> (u64, u64) {
        (offer.mtu.unwrap_or(0) as u64, offer.wish as u64)
    }

    /// `None` if no datagram has the size that it claims.
    pub fn offer(&self) -> Option<Offer> {
        let mtu = match usize::from(u16::try_from(self.terms.0).ok()?) {
            0 => None,
            1..SMALLEST_MTU => return None,
            mtu => Some(mtu),
        };
        let wish =
            [Wish::Reliable, Wish::Plain].into_iter().find(|&wish| wish as u64 == self.terms.1);
        Some(Offer { mtu, wish: wish.unwrap_or_default() })
    }
}

/// The records of a message, up to any that is cut short.
pub fn records(message: &[u8]) -> impl Iterator<Item = (Record, &[u8])> {
    fn record(input: &[u8]) -> Parsed<'_, (Record, &[u8])> {
        (array.map(|[kind]| Record(kind)), sized).parse(input)
    }
    iterator(message, record)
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
