//! The contents: their names, sizes, versions and bytes.

use std::time::Duration;

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::{Chance, Demand};
use crate::Time;
use crate::input::{Mistake, units};
use crate::lab::LinkSpec;
use crate::lab::settings::Workload;
use crate::lab::trace::{MAX_CONTENT_SIZE, Sizes};
use crate::wire::tlv::Put;
use crate::wire::{Component, Data, DataBuilder, Name, NameRef};

/// With a name of 200 bytes and a signature, the packet is still within NDN's limit.
const MAX_SEGMENT_SIZE: u64 = 8448;
const MIN_SEGMENT_SIZE: u64 = 16;
/// About what an Interest and its Data take besides the payload.
const HEADER_BYTES: u64 = 130;

#[derive(Clone, Debug)]
pub(crate) struct PlannedProducer {
    pub prefix: Name,
    /// Each has a static route to it, or its registration.
    pub routers: Vec<usize>,
    /// `None` for an application on its routers.
    pub link: Option<LinkSpec>,
    /// Hops from those routers: 0 for an application.
    pub distance: u8,
    pub update_every: Option<Duration>,
}

/// One packet: `/PREFIX/CONTENT/v=VERSION/seg=SEGMENT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Piece {
    pub content: u32,
    /// From 1. With 0 it stands for `/PREFIX/CONTENT`, any piece of the latest version.
    pub version: u32,
    pub segment: u32,
}

impl Piece {
    pub const fn latest(content: u32) -> Self {
        Self { content, version: 0, segment: 0 }
    }

    /// The start of its payload, which no other piece has.
    fn stamp(self) -> [u8; 12] {
        let all = u128::from(self.content)
            | u128::from(self.version) << 32
            | u128::from(self.segment) << 64;
        let [stamp @ .., _, _, _, _] = all.to_le_bytes();
        stamp
    }
}

/// Contents are numbered from 0, the most popular at the start, and dealt to the producers
/// in turn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Catalog {
    /// Whether consumers ask for the latest version rather than for the first. Unless the
    /// scenario says, it depends on the content.
    by_prefix: Option<bool>,
    contents: u32,
    /// Those that are on offer at the start; the others come later.
    standing: u32,
    /// Each one's prefix, and how often its contents change.
    producers: Vec<(Name, Option<Duration>)>,
    sizes: [u64; 2],
    size_shape: f64,
    traced: Sizes,
    freshness: Duration,
    /// One segment's worth of bytes.
    filler: Vec<u8>,
    salt: u64,
}

impl Catalog {
    pub(super) fn new(
        workload: &Workload,
        producers: &[PlannedProducer],
        demand: &Demand,
        seed: u64,
    ) -> Result<Self, Mistake> {
        let sizes = [workload.size.0, workload.max_size.unwrap_or(workload.size).0];
        for (key, size, least, most) in [
            ("workload.size", sizes[0], 1, MAX_CONTENT_SIZE),
            ("workload.max_size", sizes[1], sizes[0], MAX_CONTENT_SIZE),
            ("workload.segment_size", workload.segment_size.0, MIN_SEGMENT_SIZE, MAX_SEGMENT_SIZE),
        ] {
            if !(least..=most).contains(&size) {
                let most = if most < 1 << 20 {
                    format!("{most} bytes")
                } else {
                    units::format_bytes(most)
                };
                return Err(Mistake::new(key, format!("must lie between {least} and {most}")));
            }
        }
        if !(-1.0..=10.0).contains(&workload.size_shape) {
            return Err(Mistake::new("workload.size_shape", "must lie between -1 and 10"));
        }
        let mut rng = Chance::Contents.rng(seed);
        let changes = producers.iter().any(|producer| producer.update_every.is_some());
        Ok(Self {
            by_prefix: workload.by_prefix.or(changes.then_some(true)),
            contents: demand.contents,
            standing: demand.standing,
            producers: producers.iter().map(|it| (it.prefix.clone(), it.update_every)).collect(),
            sizes,
            size_shape: workload.size_shape,
            traced: demand.trace().map(|trace| trace.sizes.clone()).unwrap_or_default(),
            freshness: workload.freshness,
            salt: rng.random(),
            filler: (0..workload.segment_size.0).map(|_| rng.random()).collect(),
        })
    }

    /// The number of contents that are on offer at the start.
    pub const fn standing(&self) -> u32 {
        self.standing
    }

    /// The segments of all those contents.
    pub fn packets(&self) -> u64 {
        (0..self.standing).map(|content| u64::from(self.last_segment(content)) + 1).sum()
    }

    /// About the mean length of the Interests and the Data of the most popular contents.
    pub fn mean_frame(&self) -> usize {
        let top = 0..self.standing.min(1000);
        let bytes: u64 = top.clone().map(|content| self.size(content)).sum();
        let packets: u64 = top.map(|content| u64::from(self.last_segment(content)) + 1).sum();
        ((bytes / packets.max(1) + HEADER_BYTES) / 2) as usize
    }

    pub const fn producers(&self) -> usize {
        self.producers.len()
    }

    #[inline]
    pub fn prefix_of_producer(&self, producer: usize) -> NameRef<'_> {
        self.producers[producer].0.view()
    }

    #[inline]
    pub fn producer_of(&self, content: u32) -> usize {
        (content % self.producers.len() as u32) as usize
    }

    /// In bytes. Between the least and the most, sizes have a bounded Pareto distribution.
    #[inline]
    pub fn size(&self, content: u32) -> u64 {
        self.traced.get(content).unwrap_or_else(|| match self.sizes {
            [least, most] if least == most => least,
            [least, most] => {
                let (range, share) =
                    (most as f64 / least as f64, self.chance(content.into(), u64::MAX));
                let spread = match self.size_shape {
                    // The limit of the other formula, which loses all precision near it.
                    -1e-6..=1e-6 => range.powf(share),
                    shape => (1.0 + share * (range.powf(-shape) - 1.0)).powf(-1.0 / shape),
                };
                ((least as f64 * spread) as u64).clamp(least, most)
            }
        })
    }

    #[inline]
    pub fn last_segment(&self, content: u32) -> u32 {
        (self.size(content).saturating_sub(1) / self.segment_size()) as u32
    }

    pub const fn segment_size(&self) -> u64 {
        self.filler.len() as u64
    }

    #[inline]
    pub fn is_segmented(&self, content: u32) -> bool {
        self.size(content) > self.segment_size()
    }

    #[inline]
    pub fn is_asked_by_prefix(&self, content: u32) -> bool {
        self.by_prefix.unwrap_or_else(|| self.is_segmented(content))
    }

    /// All of a producer's contents change together, at a random moment in each interval.
    #[inline]
    pub fn version(&self, content: u32, at: Time) -> u32 {
        let producer = self.producer_of(content);
        let (_, Some(interval)) = self.producers[producer] else { return 1 };
        let intervals = at.as_micros() as f64 / interval.as_micros() as f64;
        let changed = intervals.fract() >= self.chance(producer as u64, intervals as u64);
        (intervals as u32).saturating_add(1 + u32::from(changed))
    }

    pub fn prefix_of(&self, content: u32) -> Name {
        self.name(Piece::latest(content), &mut Vec::new()).to_name()
    }

    #[inline]
    pub fn name<'a>(&self, piece: Piece, buffer: &'a mut Vec<u8>) -> NameRef<'a> {
        buffer.clear();
        buffer.extend_from_slice(self.prefix(piece.content).as_bytes());
        let digits = piece.content.checked_ilog10().unwrap_or(0) + 1;
        buffer.put_header(Component::GENERIC.into(), digits as usize);
        buffer
            .extend((0..digits).rev().map(|at| b'0' + (piece.content / 10u32.pow(at) % 10) as u8));
        if piece.version > 0 {
            buffer.put_number(Component::VERSION.into(), piece.version.into());
            buffer.put_number(Component::SEGMENT.into(), piece.segment.into());
        }
        NameRef::trusted(buffer)
    }

    /// The piece of this name, if there is one.
    #[inline]
    pub fn identify(&self, name: NameRef<'_>) -> Option<Piece> {
        let (mut before, mut last) = ([None; 3], 0);
        for component in name.components() {
            before = [before[1], before[2], Some(component)];
            last = component.size();
        }
        let [content, version, segment] = before;
        let (content, tail, version, segment) = match segment?.number(Component::SEGMENT) {
            Some(segment) => {
                let number = version?.number(Component::VERSION).filter(|&number| number > 0)?;
                (content?, content?.size() + version?.size() + last, number, segment)
            }
            None => (segment?, last, 0, 0),
        };
        let is_number = matches!(content.value, [b'0'] | [b'1'..=b'9', ..])
            && content.kind == Component::GENERIC;
        let content = str::from_utf8(content.value).ok().filter(|_| is_number)?.parse().ok()?;
        let piece =
            Piece { content, version: version.try_into().ok()?, segment: segment.try_into().ok()? };
        let prefix = &name.as_bytes()[..name.as_bytes().len() - tail];
        (content < self.contents
            && prefix == self.prefix(content).as_bytes()
            && (piece.segment == 0 || piece.segment <= self.last_segment(content)))
        .then_some(piece)
    }

    /// The content whose prefix starts this name.
    pub fn content_under(&self, mut name: NameRef<'_>) -> Option<u32> {
        loop {
            match self.identify(name) {
                Some(piece) => return Some(piece.content),
                None => name = name.split_last()?.0,
            }
        }
    }

    /// Appends the Data packet.
    pub fn encode(&self, piece: Piece, out: &mut Vec<u8>) {
        let mut payload = self.filler[..self.length(piece)].to_vec();
        payload.iter_mut().zip(piece.stamp()).for_each(|(byte, stamp)| *byte = stamp);
        DataBuilder::new(self.name(piece, &mut Vec::new()), &payload)
            .freshness(self.freshness)
            .last_segment(self.last_segment(piece.content).into())
            .encode_into(out);
    }

    /// Whether a Data carries the bytes of this piece. Comparing them is quicker than hashing.
    #[inline]
    pub fn verify(&self, piece: Piece, data: &Data<'_>) -> bool {
        let (length, stamp) = (self.length(piece), piece.stamp());
        let stamped = stamp.len().min(length);
        data.content.len() == length
            && data.content[..stamped] == stamp[..stamped]
            && data.content[stamped..] == self.filler[stamped..length]
            && data.last_segment() == Some(self.last_segment(piece.content).into())
    }

    #[inline]
    fn length(&self, piece: Piece) -> usize {
        let segment = self.segment_size();
        self.size(piece.content).saturating_sub(u64::from(piece.segment) * segment).min(segment)
            as usize
    }

    #[inline]
    fn prefix(&self, content: u32) -> NameRef<'_> {
        self.prefix_of_producer(self.producer_of(content))
    }

    /// A number from 0 to 1 that depends only on the seed and its arguments.
    fn chance(&self, a: u64, b: u64) -> f64 {
        use std::hash::Hasher;
        let mut hasher = siphasher::sip::SipHasher13::new_with_keys(self.salt, a);
        hasher.write(&b.to_le_bytes());
        (hasher.finish() >> 11) as f64 / (1u64 << 53) as f64
    }
}
