//! `[limits]`: bounds on everything that a neighbour or a client can make grow.

use serde::Deserialize;

use crate::input::Mistake;
use crate::input::units::{bytes, count};

/// `[limits]`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// Pending Interests. A long one counts once more for each 512 bytes.
    #[serde(deserialize_with = "count")]
    pub pit: usize,
    /// Pending Interests that came from one face.
    #[serde(deserialize_with = "count")]
    pub pit_per_face: usize,
    /// Nonces that are remembered against loops.
    #[serde(deserialize_with = "count")]
    pub dead_nonces: usize,
    /// Faces of all kinds.
    #[serde(deserialize_with = "count")]
    pub faces: usize,
    /// Accepted Unix and TCP connections.
    #[serde(deserialize_with = "count")]
    pub connections: usize,
    /// Bytes that wait to be sent on one face.
    #[serde(deserialize_with = "bytes")]
    pub queue: usize,
    /// Bytes that wait to be sent on all faces together.
    #[serde(deserialize_with = "bytes")]
    pub queues: usize,
    /// Packets of which only some fragments have arrived.
    #[serde(deserialize_with = "count")]
    pub reassembly: usize,
    /// Routes and strategy choices.
    #[serde(deserialize_with = "count")]
    pub routes: usize,
    /// Routes that a client without privilege may hold.
    #[serde(deserialize_with = "count")]
    pub routes_per_client: usize,
    /// Prefixes about which strategies remember something.
    #[serde(deserialize_with = "count")]
    pub measurements: usize,
    /// Names that have a trail.
    #[serde(deserialize_with = "count")]
    pub trails: usize,
    /// Objects whose requests a gateway counts.
    #[serde(deserialize_with = "count")]
    pub mirror_counters: usize,
    /// Objects in the Fetch Information Table.
    #[serde(deserialize_with = "count")]
    pub fit: usize,
    /// Bytes of link state, from all routers together.
    #[serde(deserialize_with = "bytes")]
    pub link_state: usize,
    /// Open HTTP connections.
    #[serde(deserialize_with = "count")]
    pub http_connections: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            pit: 200_000,
            pit_per_face: 50_000,
            dead_nonces: 200_000,
            faces: 16_384,
            connections: 4096,
            queue: 4 << 20,
            queues: 128 << 20,
            reassembly: 2048,
            routes: 1_000_000,
            routes_per_client: 1000,
            measurements: 100_000,
            trails: 250_000,
            mirror_counters: 10_000,
            fit: 100_000,
            link_state: 16 << 20,
            http_connections: 64,
        }
    }
}

/// The most components that the prefix of a route or a strategy may have, as in NFD.
pub(crate) const MAX_PREFIX_DEPTH: usize = 32;

pub(super) fn too_deep(key: String) -> Mistake {
    Mistake::new(key, format!("a prefix may have at most {MAX_PREFIX_DEPTH} components"))
}
