//! `[cache]`.

use std::fmt;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::input::units;
use crate::wire::Name;

/// `[cache]`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Cache {
    /// How much the store holds in memory.
    pub capacity: Capacity,
    /// What is placed, counted and evicted as one.
    pub unit: Unit,
    /// The placement policy. Unset, the routing implies it.
    pub policy: Option<String>,
    /// What leaves a full store.
    pub replacement: Replacement,
    /// The cache routing. Unset, the policy implies it.
    pub routing: Option<String>,
    /// How distances to copies are compared. Unset, the policy implies it.
    pub metric: Option<Metric>,
    /// Whether this router is the border of an EDC group.
    pub border: bool,
    /// Whose Data is stored although nobody asked for it.
    pub unsolicited: Unsolicited,
    /// Packets, files or folders to fetch and pin.
    pub preload: Vec<Name>,
    /// The tables `[cache.SCHEME]`, which their schemes read.
    #[serde(flatten)]
    pub(crate) schemes: toml::Table,
}

impl Cache {
    pub(crate) const KEYS: [&str; 9] = [
        "capacity",
        "unit",
        "policy",
        "replacement",
        "routing",
        "metric",
        "border",
        "unsolicited",
        "preload",
    ];
}

/// The size of a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capacity {
    /// A number of packets.
    Packets(u64),
    /// Bytes of memory, for the packets and what the store keeps about each.
    Bytes(u64),
}

impl Capacity {
    /// The memory that it takes when it is full of files.
    pub(crate) fn bytes(self) -> u64 {
        /// A segment, as `hansel serve` cuts it, with what the store keeps about it.
        const SEGMENT: u64 = 8400;
        match self {
            Self::Packets(packets) => packets.saturating_mul(SEGMENT),
            Self::Bytes(bytes) => bytes,
        }
    }

    /// A part of it, in the same unit.
    pub(crate) fn share(self, fraction: f64) -> Self {
        match self {
            Self::Packets(packets) => Self::Packets((packets as f64 * fraction) as u64),
            Self::Bytes(bytes) => Self::Bytes((bytes as f64 * fraction) as u64),
        }
    }
}

impl Default for Capacity {
    fn default() -> Self {
        Self::Packets(65_536)
    }
}

impl std::str::FromStr for Capacity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.trim()
            .parse()
            .map(Self::Packets)
            .or_else(|_| units::parse_bytes(text).map(Self::Bytes))
    }
}

impl fmt::Display for Capacity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Packets(packets) => write!(f, "{packets} packets"),
            Self::Bytes(bytes) => f.write_str(&units::format_bytes(bytes)),
        }
    }
}

impl<'de> Deserialize<'de> for Capacity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::Integer(packets @ 0..) => Ok(Self::Packets(packets as u64)),
            toml::Value::String(text) => text.parse().map_err(Error::custom),
            other => Err(Error::custom(format!(
                "{other} is neither a number of packets nor a size such as \"2GiB\""
            ))),
        }
    }
}

/// What leaves a full store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Replacement {
    /// The object that was used longest ago.
    #[default]
    Lru,
    /// The object that was stored longest ago.
    Fifo,
    /// The object with the fewest hits.
    Lfu,
    /// As `Lru`, but objects that were hit are protected.
    Slru,
    /// Most objects that are never hit leave early, through a small queue.
    S3Fifo,
    /// What nobody asked for, then what is stale, then the object that was stored longest ago.
    #[serde(alias = "priority_fifo")]
    PriorityFifo,
}

/// From which faces Data is stored although nobody asked for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Unsolicited {
    /// From none.
    #[default]
    DropAll,
    /// From local faces.
    AdmitLocal,
    /// From the others.
    AdmitNetwork,
    /// From all.
    AdmitAll,
}

/// What the store and the schemes treat as one thing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Unit {
    /// All segments of a name. Any other packet is an object by itself.
    #[default]
    Object,
    /// Each packet, as in NFD.
    Packet,
}

/// A measure of distance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Metric {
    /// Links crossed.
    #[default]
    Hops,
    /// Measured link delays.
    Delay,
}
