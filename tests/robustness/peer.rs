//! A neighbour that holds a key, and says whatever it is told to. It shares no code with the router.

use hansel::FaceId;
use hansel::wire::{Component, Frame, InterestBuilder, NameRef, Packet};
use hmac::{Hmac, Mac};
use sha2::Sha256;

use crate::rig::{KEY, Rig, element, name, sized, varnums};

pub const OPENING: u8 = 1;
pub const ANSWER: u8 = 2;
pub const CONFIRMATION: u8 = 3;
const KEEPALIVE: u8 = 4;
const RECORDS: u8 = 6;

/// The bit that marks the stamp of a probe for a size.
pub const PROBE_STAMP: u64 = 1 << 62;

pub const PAGE: u8 = 1;
pub const HAS: u8 = 2;
pub const PUSH_UP: u8 = 6;
pub const TAKE: u8 = 8;
pub const TAKEN: u8 = 9;
pub const LINKS: u64 = 0;
pub const PREFIXES: u64 = 1;

#[derive(Clone)]
pub struct Peer {
    pub face: FaceId,
    pub name: String,
    pub key: [u8; 32],
    mine: [u8; 16],
    theirs: [u8; 16],
    counter: u64,
    messages: u64,
}

impl Peer {
    /// Shakes hands, and publishes its link to the router.
    pub fn join(rig: &mut Rig, face: FaceId, name: &str, challenge: u8) -> Option<Self> {
        let mut mine = [challenge; 16];
        // An even challenge has every feature, and an odd one is the first release's.
        if challenge.is_multiple_of(2) {
            mine[11..].copy_from_slice(b"hnsl\xff");
        }
        let name = name.into();
        let mut peer =
            Self { face, name, key: KEY, mine, theirs: [0; 16], counter: 0, messages: 0 };
        rig.take(face);
        rig.send(face, &peer.hello(OPENING));
        peer.theirs = rig.take(face).iter().find_map(|frame| answered_challenge(frame))?;
        rig.send(face, &peer.hello(CONFIRMATION));
        peer.keep_alive(rig);
        let link = [sized(b"hansel"), varnums(&[1000])].concat();
        peer.tell(rig, PAGE, &page(&peer.name, LINKS, 0, 1, &[link]));
        Some(peer)
    }

    pub fn hello(&self, kind: u8) -> Vec<u8> {
        let body = [&[kind][..], &self.mine, &self.theirs, &sized(self.name.as_bytes())].concat();
        self.signed(&[0], &body)
    }

    /// A message of this session, which acknowledges `acknowledged` of the router's.
    pub fn sealed(&mut self, kind: u8, acknowledged: u64, rest: &[u8]) -> Vec<u8> {
        self.counter += 1;
        let body = [&varnums(&[kind.into(), self.counter, acknowledged]), rest].concat();
        self.signed(&[&[1][..], &self.mine, &self.theirs].concat(), &body)
    }

    /// The next message, with one record.
    pub fn record(&mut self, kind: u8, body: &[u8]) -> Vec<u8> {
        self.messages += 1;
        let rest = [varnums(&[self.messages - 1]), vec![kind], sized(body)].concat();
        self.sealed(RECORDS, u64::MAX, &rest)
    }

    pub fn tell(&mut self, rig: &mut Rig, kind: u8, body: &[u8]) {
        rig.send(self.face, &self.record(kind, body));
    }

    /// Its echo makes the link seem to take no time.
    pub fn keep_alive(&mut self, rig: &mut Rig) {
        let stamps = varnums(&[1, rig.now.as_micros() + 1, 0]);
        rig.send(self.face, &self.sealed(KEEPALIVE, u64::MAX, &stamps));
    }

    /// A keepalive with the terms of its end of the link.
    pub fn claim(&mut self, rig: &mut Rig, echo: u64, mtu: u64, wish: u64) {
        rig.send(self.face, &self.sealed(KEEPALIVE, 0, &varnums(&[1, echo, 0, mtu, wish])));
    }

    fn signed(&self, context: &[u8], body: &[u8]) -> Vec<u8> {
        let mac = Hmac::<Sha256>::new_from_slice(&self.key).unwrap();
        let tag = mac.chain_update(context).chain_update(body).finalize().into_bytes();
        let value = &[body, &tag[..16]].concat();
        InterestBuilder::new(
            name("/localhop/hansel").view().child(Component::generic(value)).view(),
        )
        .encode()
    }
}

/// A page of link state.
pub fn page(origin: &str, topic: u64, number: u64, version: u64, items: &[Vec<u8>]) -> Vec<u8> {
    let head = [sized(origin.as_bytes()), varnums(&[topic, number, version])].concat();
    head.into_iter().chain(items.iter().flat_map(|item| sized(item))).collect()
}

/// The item that announces a local application's prefix.
pub fn announcement(prefix: &str) -> Vec<u8> {
    [varnums(&[0, 0]), sized(name(prefix).view().as_bytes())].concat()
}

/// The record that says that its sender, five hops from the producer, holds a copy.
pub fn has(data: &str) -> Vec<u8> {
    [sized(name(data).view().as_bytes()), varnums(&[0, 0, 5, 0])].concat()
}

pub fn push_up(data: &[u8]) -> Vec<u8> {
    [&varnums(&[0, 5, 0]), data].concat()
}

/// The records of a frame, if it is a message with any.
pub fn records(frame: &[u8]) -> Option<Vec<(u8, Vec<u8>)>> {
    let Packet::Interest(message) = Frame::parse(frame).ok()?.packet().ok()? else { return None };
    let signed = message.name.split_last()?.1.value.strip_prefix(&[RECORDS])?;
    let (mut rest, mut records) = (signed.split_last_chunk::<16>()?.0, Vec::new());
    // The counter, the acknowledgement and the message's number.
    (0..3).try_for_each(|_| take_varnum(&mut rest).map(drop))?;
    while let Some(&kind) = rest.split_off_first() {
        let length = take_varnum(&mut rest)?;
        records.push((kind, rest.split_off(..length)?.to_vec()));
    }
    Some(records)
}

fn take_varnum(bytes: &mut &[u8]) -> Option<usize> {
    match *bytes.split_off_first()? {
        small @ 0..253 => Some(small.into()),
        marker => {
            let digits = bytes.split_off(..2 << (marker - 253))?;
            Some(digits.iter().fold(0, |number, &digit| number << 8 | usize::from(digit)))
        }
    }
}

/// The content of a reply to a metadata request.
pub fn metadata(versioned: NameRef<'_>) -> Vec<u8> {
    element(7, versioned.as_bytes())
}

fn answered_challenge(frame: &[u8]) -> Option<[u8; 16]> {
    let Packet::Interest(hello) = Frame::parse(frame).ok()?.packet().ok()? else { return None };
    hello.name.split_last()?.1.value.strip_prefix(&[ANSWER])?.first_chunk().copied()
}
