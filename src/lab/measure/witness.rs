//! What consumers tell of their requests.

use serde::{Deserialize, Serialize};

use crate::Time;
use crate::wire::{Field, Fields};

/// A request that has been made.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Ticket {
    /// From the start of the warm-up.
    pub number: u64,
    pub consumer: u32,
    pub content: u32,
    #[serde(with = "micros")]
    pub made: Time,
}

/// One Data that answered one request. Metadata is no part of a content, and does not count.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Delivery {
    #[serde(with = "micros")]
    pub at: Time,
    /// When it was first asked for.
    #[serde(with = "micros")]
    pub asked: Time,
    /// Of content.
    pub bytes: u64,
    /// The tag of the cache that answered, if one did.
    pub source: Option<u32>,
    pub hops: u32,
    pub lane: u32,
}

impl Delivery {
    /// `fields` are what the router said of the Data.
    #[inline]
    pub fn new(at: Time, asked: Time, bytes: u64, fields: &Fields) -> Self {
        let (hops, lane) = (fields.value(Field::HOPS), fields.value(Field::LANE));
        Self { at, asked, bytes, source: fields.get(Field::SOURCE), hops, lane }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Sighting {
    Delivered(Ticket, Delivery),
    Completed {
        ticket: Ticket,
        #[serde(with = "micros")]
        at: Time,
        version: u32,
        /// No segment came from the producer.
        is_all_cached: bool,
    },
    Unanswered(Ticket),
    Retransmitted(Ticket),
    /// A Data with a wrong name or wrong bytes.
    Wrong,
}

/// The tally, or on another host a list that is sent to it.
pub trait Witness {
    fn see(&mut self, sighting: Sighting);
}

impl Witness for Vec<Sighting> {
    fn see(&mut self, sighting: Sighting) {
        self.push(sighting);
    }
}

mod micros {
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::Time;

    pub fn serialize<S: Serializer>(time: &Time, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(time.as_micros())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Time, D::Error> {
        u64::deserialize(deserializer).map(Time::from_micros)
    }
}
