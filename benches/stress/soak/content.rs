//! Objects that change over time, and whose every byte follows from its name.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use hansel::client::Answer;
use hansel::wire::{Component, Data, DataBuilder, Interest, Name, NameRef};

use crate::common::random_bytes;

pub const OBJECTS: u64 = 300;
const METADATA: Component<'static> = Component { kind: Component::KEYWORD, value: b"metadata" };

#[derive(Clone, Copy)]
pub struct Catalog {
    pub began: Instant,
    /// The shortest time for which a version is the latest.
    pub period: Duration,
}

impl Catalog {
    pub fn latest(self, object: NameRef<'_>) -> Name {
        object.numbered(Component::VERSION, self.version(object))
    }

    pub fn produce(self, interest: &Interest<'_>, out: &mut Vec<u8>) -> Answer {
        let Some(object) = interest.name.prefixes().nth(2) else { return Answer::NotFound };
        if interest.name == metadata(object).view() {
            let now = self.began.elapsed().as_millis() as u64;
            let name = interest.name.numbered(Component::VERSION, now);
            let name = name.view().numbered(Component::SEGMENT, 0);
            let content = name_element(self.latest(object).view());
            DataBuilder::new(name.view(), &content)
                .freshness(Duration::from_millis(10))
                .encode_into(out);
        } else {
            let first = || {
                let versioned = interest.name.prefixes().nth(3).map(NameRef::to_name);
                let versioned = versioned.unwrap_or_else(|| self.latest(object));
                versioned.view().numbered(Component::SEGMENT, 0)
            };
            let name = interest.name.prefixes().nth(4).map_or_else(first, NameRef::to_name);
            out.extend(segment(name.view()));
        }
        Answer::Data
    }

    /// Whether the producer could have made exactly this packet.
    pub fn is_genuine(self, data: &Data<'_>) -> bool {
        let Some(object) = data.name.prefixes().nth(2) else { return false };
        if !data.name.starts_with(metadata(object).view()) {
            return data.wire == segment(data.name);
        }
        let versions = (0..=self.version(object)).rev();
        versions
            .map(|version| object.numbered(Component::VERSION, version))
            .any(|versioned| data.content == name_element(versioned.view()))
    }

    fn version(self, object: NameRef<'_>) -> u64 {
        let period = self.period.as_millis() as u64 * (1 + hash(object) % 8);
        (self.began.elapsed().as_millis() as u64 + hash(object) % period) / period
    }
}

pub fn metadata(object: NameRef<'_>) -> Name {
    object.child(METADATA)
}

pub fn last_segment(object: NameRef<'_>) -> u64 {
    (hash(object) >> 8) % 6
}

/// The packet named `/PRODUCER/OBJECT/v=VERSION/seg=SEGMENT`.
pub fn segment(name: NameRef<'_>) -> Vec<u8> {
    let (object, seed) = (name.prefixes().nth(2).unwrap_or(name), hash(name));
    let content = random_bytes(seed, [0, 100, 1300, 4000, 8600][seed as usize % 5]);
    let freshness = Duration::from_secs([0, 2, 3600][(hash(object) >> 16) as usize % 3]);
    DataBuilder::new(name, &content)
        .freshness(freshness)
        .last_segment(last_segment(object))
        .encode()
}

fn name_element(name: NameRef<'_>) -> Vec<u8> {
    [&[7, name.as_bytes().len() as u8], name.as_bytes()].concat()
}

fn hash(name: NameRef<'_>) -> u64 {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish()
}
