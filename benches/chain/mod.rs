//! Routers in a row, driven by hand, with a consumer at one end and a producer at the other.
//! The driving allocates nothing, so all that is measured is the routers'.

use std::time::Duration;

use hansel::config::{DomainKey, Neighbor};
use hansel::wire::{DataBuilder, Frame, InterestBuilder, Name, Packet};
use hansel::{Config, FaceId, FaceSpec, Router, Schemes, Start, Time, Transport};

/// Interests that are sent together, as a window of a download would be.
pub const BATCH: u64 = 64;

/// Every scheme that works on each packet, with the settings that switch it on.
pub const SCHEMES: [(&str, &str); 16] = [
    ("lce", "cache.policy = 'lce'"),
    ("none", "cache.policy = 'none'"),
    ("fixed", "cache.policy = 'fixed'"),
    ("distance", "cache.policy = 'distance'"),
    ("lcd", "cache.policy = 'lcd'"),
    ("mcd", "cache.policy = 'mcd'"),
    ("probcache", "cache.policy = 'probcache'"),
    ("betweenness", "cache.policy = 'betweenness'"),
    ("popularity", "cache.policy = 'popularity'"),
    ("edc", "cache.policy = 'edc'"),
    ("gain", "cache.policy = 'gain'"),
    ("breadcrumbs", "cache.routing = 'breadcrumbs'"),
    ("cls", "cache.routing = 'cls'"),
    ("ccd", "cache.routing = 'ccd'"),
    ("mirror", "mirror.enabled = true"),
    ("refresh", "refresh.mode = 'backoff'"),
];

/// Each router's faces toward the consumer and the producer.
const DOWN: FaceId = FaceId(256);
const UP: FaceId = FaceId(257);

pub struct Chain {
    /// The first is the consumer's.
    pub routers: Vec<Router>,
    pub now: Time,
    interest: Vec<u8>,
    data: Vec<u8>,
    frames: Vec<u8>,
    nonce: u32,
    answered: u64,
}

impl Chain {
    pub fn new(length: usize, settings: &str) -> Self {
        let router = |index: usize| {
            let mut config = Config::parse(settings).unwrap();
            config.router.name = Some(format!("r{index}"));
            config.domain.keys = vec![DomainKey::new([1; 32])];
            let start = Start { seed: [index as u8; 32], now: Time::ZERO, unix_ms: 0 };
            let mut router = Router::new(&config, &Schemes::default(), start).unwrap();
            for face in [DOWN, UP] {
                assert_eq!(
                    router.add_face(Time::ZERO, FaceSpec::new(Transport::Udp, "", "")),
                    Some(face)
                );
            }
            let mut neighbor = Neighbor::new("udp://next".parse().unwrap());
            neighbor
                .routes
                .extend((index + 1 == length).then(|| "/bench".parse::<Name>().unwrap()));
            router.set_neighbor(Time::ZERO, UP, &neighbor);
            router
        };
        let name: Name = "/bench/12345678/v=1/seg=0".parse().unwrap();
        let mut chain = Self {
            routers: (0..length).map(router).collect(),
            now: Time::ZERO,
            interest: InterestBuilder::new(name.view()).nonce(0).encode(),
            data: DataBuilder::new(name.view(), &[0; 1000])
                .freshness(Duration::from_secs(3600))
                .encode(),
            frames: Vec::new(),
            nonce: 0,
            answered: 0,
        };
        (0..200).for_each(|_| chain.advance(Duration::from_millis(5)));
        chain
    }

    /// Fetches the packets from `first` on, of objects that have 256 segments each.
    pub fn fetch_batch(&mut self, first: u64) {
        let expected = self.answered + BATCH;
        for number in first..first + BATCH {
            self.nonce += 1;
            let (packet, nonce) = self.interest.split_last_chunk_mut::<4>().unwrap();
            *nonce = self.nonce.to_be_bytes();
            packet[13..21].copy_from_slice(&(number / 256).to_be_bytes());
            packet[26] = number as u8;
            self.routers[0].receive(self.now, DOWN, &self.interest);
        }
        self.advance(Duration::from_micros(100));
        assert_eq!(self.answered, expected);
    }

    fn advance(&mut self, span: Duration) {
        self.now = self.now + span;
        let now = self.now;
        self.routers
            .iter_mut()
            .filter(|router| router.deadline() <= now)
            .for_each(|router| router.handle_timeout(now));
        while (0..self.routers.len()).filter(|&index| self.carry_from(index)).count() > 0 {}
    }

    fn carry_from(&mut self, index: usize) -> bool {
        let Some(face) = self.routers[index].poll_transmit(self.now) else { return false };
        let mut queue = self.routers[index].queue(face).unwrap();
        self.frames.clear();
        self.frames.extend_from_slice(queue.bytes());
        queue.consume(self.frames.len());
        let mut rest = &self.frames[..];
        while let Some(length) = hansel::wire::frame_length(rest, usize::MAX).unwrap() {
            let frame = rest.split_off(..length).unwrap();
            if face == DOWN && index == 0 {
                self.answered += u64::from(frame[0] == 6);
            } else if face == DOWN {
                self.routers[index - 1].receive(self.now, UP, frame);
            } else if let Some(next) = self.routers.get_mut(index + 1) {
                next.receive(self.now, DOWN, frame);
            } else if let Ok(Packet::Interest(interest)) = Frame::parse(frame).unwrap().packet()
                && let name = interest.name.as_bytes()
                && name.len() == usize::from(self.data[5])
            {
                self.data[6..6 + name.len()].copy_from_slice(name);
                self.routers[index].receive(self.now, UP, &self.data);
            }
        }
        true
    }
}
