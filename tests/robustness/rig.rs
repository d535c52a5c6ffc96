//! One router in virtual time, and the packets to feed it.

use std::time::Duration;

use hansel::config::{DomainKey, Neighbor};
use hansel::status::Status;
use hansel::wire::{DataBuilder, Frame, Headers, InterestBuilder, Name, Packet};
use hansel::{Config, FaceId, FaceSpec, Router, Schemes, Start, Time, Transport};

pub const KEY: [u8; 32] = [7; 32];
/// Sliced work keeps the deadline in the past, but not for ever.
const MOST_TURNS_AT_ONCE: usize = 10_000;

pub struct Rig {
    pub router: Router,
    pub now: Time,
}

/// These settings, in a domain.
pub fn config(settings: &str) -> Config {
    let mut config = Config::parse(settings).unwrap();
    config.domain.keys = vec![DomainKey::new(KEY)];
    config
}

impl Rig {
    pub fn new(settings: &str) -> Self {
        Self::of(&config(settings))
    }

    pub fn of(config: &Config) -> Self {
        Self::with_schemes(config, &Schemes::default())
    }

    pub fn with_schemes(config: &Config, schemes: &Schemes) -> Self {
        let start = Start { seed: [1; 32], now: Time::ZERO, unix_ms: 0 };
        Self { router: Router::new(config, schemes, start).unwrap(), now: Time::ZERO }
    }

    pub fn add(&mut self, spec: FaceSpec) -> FaceId {
        self.router.add_face(self.now, spec).unwrap()
    }

    /// A local client without privilege.
    pub fn app(&mut self) -> FaceId {
        self.add(FaceSpec::new(Transport::Unix, "fd://3", "unix:///rig"))
    }

    pub fn operator(&mut self) -> FaceId {
        let mut spec = FaceSpec::new(Transport::Unix, "fd://4", "unix:///rig");
        spec.privileged = true;
        self.add(spec)
    }

    pub fn remote(&mut self) -> FaceId {
        self.add(udp())
    }

    pub fn producer(&mut self, prefix: &str) -> FaceId {
        let face = self.app();
        self.route(prefix, face);
        face
    }

    /// A remote face with a route and an MTU.
    pub fn neighbor(&mut self, prefix: &str, mtu: Option<u16>) -> FaceId {
        let (face, mut neighbor) = (self.remote(), Neighbor::new("udp://rig".parse().unwrap()));
        (neighbor.routes, neighbor.mtu) = (vec![name(prefix)], mtu);
        self.router.set_neighbor(self.now, face, &neighbor);
        face
    }

    pub fn route(&mut self, prefix: &str, face: FaceId) {
        self.router.add_route(self.now, &name(prefix), face);
    }

    pub fn send(&mut self, face: FaceId, frame: &[u8]) {
        self.router.receive(self.now, face, frame);
    }

    /// Empties a face's queue.
    pub fn take(&mut self, face: FaceId) -> Vec<Vec<u8>> {
        while self.router.poll_transmit(self.now).is_some() {}
        let Some(mut queue) = self.router.queue(face) else { return Vec::new() };
        let frames: Vec<_> = queue.frames().map(<[u8]>::to_vec).collect();
        assert_eq!(frames.iter().map(Vec::len).sum::<usize>(), queue.bytes().len());
        queue.consume(usize::MAX);
        frames
    }

    /// Empties a face's queue, and describes all but the domain's own messages.
    pub fn seen(&mut self, face: FaceId) -> Vec<String> {
        let described = self.take(face).into_iter().map(|frame| match packet(&frame) {
            Packet::Interest(interest) => format!("interest {}", interest.name),
            Packet::Data(data) => format!("data {}", data.name),
            Packet::Nack(interest, reason) => format!("{reason} {}", interest.name),
        });
        described.filter(|line| !line.starts_with("interest /localhop/hansel")).collect()
    }

    /// Lets time pass, from deadline to deadline.
    pub fn wait(&mut self, millis: u64) {
        let (until, mut turns) = (self.now + Duration::from_millis(millis), 0);
        loop {
            while self.router.poll_transmit(self.now).is_some() {}
            let deadline = self.router.deadline();
            if deadline > until {
                break;
            }
            turns = if deadline <= self.now { turns + 1 } else { 0 };
            assert!(turns < MOST_TURNS_AT_ONCE, "the router is busy for ever at {:?}", self.now);
            self.now = self.now.max(deadline);
            self.router.handle_timeout(self.now);
        }
        self.now = until;
    }

    /// Moves the clock in one leap, as for a process that was paused.
    pub fn leap(&mut self, span: Duration) {
        self.now = self.now + span;
        self.wait(0);
    }

    pub fn status(&self) -> Status {
        self.router.status(self.now)
    }

    pub fn drops(&self, reason: &str) -> u64 {
        self.status().drops[reason]
    }
}

pub fn udp() -> FaceSpec {
    FaceSpec::new(Transport::Udp, "udp4://192.0.2.2:6363", "udp4://192.0.2.1:6363")
}

pub fn name(text: &str) -> Name {
    text.parse().unwrap()
}

/// The router gives it a nonce.
pub fn interest(text: &str) -> Vec<u8> {
    InterestBuilder::new(name(text).view()).encode()
}

pub fn interest_with(
    text: &str,
    set: impl FnOnce(InterestBuilder<'_>) -> InterestBuilder<'_>,
) -> Vec<u8> {
    set(InterestBuilder::new(name(text).view())).encode()
}

pub fn data(text: &str) -> Vec<u8> {
    DataBuilder::new(name(text).view(), b"content").encode()
}

pub fn framed<'a>(packet: &[u8], set: impl FnOnce(&mut Headers<'a>)) -> Vec<u8> {
    let (mut headers, mut frame) = (Headers::default(), Vec::new());
    set(&mut headers);
    headers.encode(packet, &mut frame);
    frame
}

pub fn fragment(sequence: u64, index: u64, count: u64, piece: &[u8]) -> Vec<u8> {
    framed(piece, |headers| {
        headers.sequence = Some(sequence);
        (headers.fragment_index, headers.fragment_count) = (Some(index), Some(count));
    })
}

pub fn packet(frame: &[u8]) -> Packet<'_> {
    Frame::parse(frame).unwrap().packet().unwrap()
}

/// Numbers as TLV types and lengths are written.
pub fn varnums(numbers: &[u64]) -> Vec<u8> {
    let encode = |&number: &u64| match number {
        0..253 => vec![number as u8],
        253..0x1_0000 => [&[253], &number.to_be_bytes()[6..]].concat(),
        0x1_0000..0x1_0000_0000 => [&[254], &number.to_be_bytes()[4..]].concat(),
        _ => [&[255], &number.to_be_bytes()[..]].concat(),
    };
    numbers.iter().flat_map(encode).collect()
}

pub fn sized(value: &[u8]) -> Vec<u8> {
    [&varnums(&[value.len() as u64]), value].concat()
}

pub fn element(kind: u64, value: &[u8]) -> Vec<u8> {
    [varnums(&[kind]), sized(value)].concat()
}

pub fn number(kind: u64, value: u64) -> Vec<u8> {
    element(kind, &value.to_be_bytes())
}

/// The command `/localhost/WORDS` with these ControlParameters.
pub fn command(words: &str, parameters: &[u8]) -> Vec<u8> {
    let value = &element(104, parameters);
    let name = name(&format!("/localhost/{words}"));
    let name = name.view().child(hansel::wire::Component::generic(value));
    InterestBuilder::new(name.view()).signed(1, 1).encode()
}

/// The StatusCode of a ControlResponse.
pub fn status_code(response: &[u8]) -> u16 {
    match response[if response[1] == 253 { 4 } else { 2 }..] {
        [102, 1, code, ..] => code.into(),
        [102, 2, high, low, ..] => u16::from_be_bytes([high, low]),
        _ => panic!("{response:?} has no status code"),
    }
}
