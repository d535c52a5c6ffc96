//! What a router reports about itself: the JSON of `hansel status --json`.
//!
//! Later versions add keys, and never remove or rename one. Lists that can be long hold their
//! first [`LIST_LIMIT`] items, or four times as many links; the `_count` keys give whole sizes.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::{Metric, Replacement};
use crate::wire::Name;

/// The most items in one list, other than the domain's links.
pub const LIST_LIMIT: usize = 1000;

/// The earlier name of [`DomainLink`].
#[deprecated = "it is called `DomainLink`"]
pub type Link = DomainLink;

/// How a face stands with its other end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FaceState {
    /// It is being dialled or resolved.
    Down,
    /// A peer has stopped answering, or a neighbour that is greeted has never sent anything.
    Silent,
    /// The neighbour holds another domain key.
    WrongKey,
    /// The neighbour has this router's name.
    SameName,
    /// A former peer is heard, but completes no handshake.
    NoSession,
    /// Nothing is known to be wrong. A state that only a later version knows also reads so.
    #[default]
    #[serde(other)]
    Up,
}

impl FaceState {
    /// Every state.
    pub(crate) const ALL: [Self; 6] =
        [Self::Down, Self::Silent, Self::WrongKey, Self::SameName, Self::NoSession, Self::Up];

    /// Its name in the JSON.
    pub const fn as_str(self) -> &'static str {
        ["down", "silent", "wrong-key", "same-name", "no-session", "up"][self as usize]
    }
}

/// How the cache on disk stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DiskState {
    /// What it held at the start is still being entered.
    Loading,
    /// It cannot be written.
    Failed,
    /// It is in use. A state that only a later version knows also reads so.
    #[default]
    #[serde(other)]
    Ready,
}

impl DiskState {
    /// Its name in the JSON.
    pub const fn as_str(self) -> &'static str {
        ["loading", "failed", "ready"][self as usize]
    }
}

macro_rules! reports {
    ($($item:item)*) => {$(
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        $item
    )*};
}

mod domain;
pub use domain::{Domain, DomainLink, DomainRouter, LostRouter, Peer, StoreUse};

/// Each shard adds its part.
impl Status {
    pub(crate) fn add_counters(&mut self, counters: &[(&str, u64)]) {
        for &(key, count) in counters {
            *self.counters.entry(key.into()).or_default() += count;
        }
    }

    pub(crate) fn add_gauge(&mut self, key: &str, value: usize) {
        *self.gauges.entry(key.into()).or_default() += value as u64;
    }
}

reports! {
    /// One router at one moment.
    pub struct Status {
        /// The router's name.
        pub name: String,
        /// Hansel's version.
        pub version: String,
        /// Time since it started.
        pub uptime_ms: u64,
        /// The URIs on which it listens.
        pub listening: Vec<String>,
        /// Forwarded packets, without management and the domain's own messages.
        pub traffic: Traffic,
        /// The store and its schemes.
        pub cache: Cache,
        /// Interests that are pending now.
        pub pending: u64,
        /// Packets, connections and entries that were refused, by reason. All reasons are listed.
        pub drops: BTreeMap<String, u64>,
        /// What the schemes in use have counted since the start.
        pub counters: BTreeMap<String, u64>,
        /// What those schemes hold now, such as trails and reservations.
        pub gauges: BTreeMap<String, u64>,
        /// The number of faces.
        pub face_count: u64,
        /// The faces, by id.
        pub faces: Vec<Face>,
        /// The number of routes.
        pub route_count: u64,
        /// The routes, by prefix.
        pub routes: Vec<Route>,
        /// The prefixes that were asked for most in the last seconds, estimated from a sample.
        pub busiest: Vec<Busy>,
        /// Set if the router has a domain key.
        pub domain: Option<Domain>,
        /// Advance delivery.
        pub preloads: Vec<Preload>,
        /// The domain's mirrors.
        pub mirrors: Vec<Mirror>,
        /// The Fetch Information Table; its size is the gauge `fit_entries`.
        pub fit: Vec<FitEntry>,
    }

    /// Packets and bytes in each direction.
    pub struct Traffic {
        /// Interests received.
        pub in_interests: u64,
        /// Data received.
        pub in_data: u64,
        /// Nacks received.
        pub in_nacks: u64,
        /// Bytes received, with link headers.
        pub in_bytes: u64,
        /// Interests sent.
        pub out_interests: u64,
        /// Data sent.
        pub out_data: u64,
        /// Nacks sent.
        pub out_nacks: u64,
        /// Bytes sent, with link headers.
        pub out_bytes: u64,
    }

    /// The store. Every consumer's Interest is one of a hit, a miss or aggregated.
    pub struct Cache {
        /// The placement policy.
        pub policy: String,
        /// The replacement policy.
        pub replacement: Replacement,
        /// The cache routing.
        pub routing: String,
        /// How distances to copies are compared.
        pub metric: Metric,
        /// The capacity of memory, if it is in packets.
        pub capacity_packets: Option<u64>,
        /// The capacity of memory, if it is in bytes.
        pub capacity_bytes: Option<u64>,
        /// Packets held, in memory or on disk.
        pub packets: u64,
        /// Their bytes.
        pub bytes: u64,
        /// Those of them that are pinned.
        pub pinned: u64,
        /// Interests answered from the store.
        pub hits: u64,
        /// Interests that found neither Data nor a pending request.
        pub misses: u64,
        /// Interests that joined a pending request.
        pub aggregated: u64,
        /// Packets that left to make room.
        pub evictions: u64,
        /// The Data of all hits: what the store has saved fetching.
        pub hit_bytes: u64,
        /// The part in memory.
        pub memory: Memory,
        /// The part on disk, if there is a `[disk]`.
        pub disk: Option<Disk>,
    }

    /// What the store has in memory. Most of it is on the disk too, if there is one.
    pub struct Memory {
        /// Packets held.
        pub packets: u64,
        /// Their bytes.
        pub bytes: u64,
        /// The hits that needed no read.
        pub hits: u64,
    }

    /// What the store has on disk.
    pub struct Disk {
        /// Its folder.
        pub path: String,
        /// How it stands.
        pub state: DiskState,
        /// What has been wrong with it in the last ten minutes.
        pub trouble: Option<String>,
        /// What its files may take.
        pub capacity_bytes: u64,
        /// What they take.
        pub used_bytes: u64,
        /// Packets held.
        pub packets: u64,
        /// Their bytes.
        pub bytes: u64,
        /// The hits whose packet was read from it.
        pub hits: u64,
        /// Packets that wait to be written, and that a kill would lose.
        pub unwritten_packets: u64,
        /// Objects that were not written, because it was slow, full or had failed.
        pub skipped_objects: u64,
        /// Packets that were damaged or gone when they were read.
        pub lost_packets: u64,
    }

    /// A link or a connection.
    pub struct Face {
        /// Its number.
        pub id: u64,
        /// The other end.
        pub uri: String,
        /// This end.
        pub local_uri: String,
        /// Whether the other end is on this host.
        pub local: bool,
        /// `on-demand`, `persistent` or `permanent`.
        pub persistency: String,
        /// `point-to-point`, `multi-access` or `ad-hoc`.
        pub link_type: String,
        /// False while a permanent face is being redialled, or its peer has fallen silent.
        pub up: bool,
        /// How it stands with the other end.
        pub state: FaceState,
        /// The name of the peer at the other end, if it is one.
        pub peer: Option<String>,
        /// That name, or else the one that the neighbour had as a peer or gave in a refused hello.
        pub neighbor: Option<String>,
        /// Whether the other end is or was a peer.
        pub has_peered: bool,
        /// On UDP and Ethernet, the largest datagram that is sent now.
        pub mtu: Option<u64>,
        /// Whether frames are acknowledged.
        pub reliable: bool,
        /// Frames that were sent again for want of an acknowledgement.
        pub repeated_frames: u64,
        /// Frames that never got one.
        pub abandoned_frames: u64,
        /// Bytes waiting to be sent.
        pub queued_bytes: u64,
        /// Everything that crossed it.
        pub traffic: Traffic,
        /// The part of `out_bytes` that the domain and the schemes added, pushed-up Data aside.
        pub control_bytes: u64,
        /// The part of `out_bytes` that is pushed-up Data.
        pub pushed_bytes: u64,
        /// The part of `out_bytes` that is freshness checks and their replies.
        pub check_bytes: u64,
    }

    /// One route.
    pub struct Route {
        /// The names it leads to.
        pub prefix: Name,
        /// The next hop.
        pub face: u64,
        /// Lower is preferred.
        pub cost: u64,
        /// Who made it: `app`, `static`, `domain`, and so on.
        pub origin: String,
        /// Time until it expires, if it does.
        pub expires_ms: Option<u64>,
    }

    /// A prefix that is much asked for.
    pub struct Busy {
        /// Up to two components, without a version or a segment.
        pub prefix: Name,
        /// Its share of recent Interests, from 0 to 1.
        pub share: f64,
    }

    /// What reading the settings again has done.
    pub struct Reload {
        /// The keys that have changed, and now hold.
        pub applied: Vec<String>,
        /// The keys that differ from what is running, and take effect only after a restart.
        pub needs_restart: Vec<String>,
        /// What is allowed, but looks wrong.
        pub warnings: Vec<String>,
    }

    /// An object in the store.
    pub struct Object {
        /// That of its first packet, without `seg=0`.
        pub name: Name,
        /// The packets that the store holds.
        pub packets: u64,
        /// Their bytes.
        pub bytes: u64,
        /// Its packets in all, if one of them names the last.
        pub total_packets: Option<u64>,
        /// Their bytes, which are estimated unless all are held.
        pub total_bytes: Option<u64>,
        /// The downloads that it has answered.
        pub hits: u64,
        /// Its packets that are pinned.
        pub pinned: u64,
        /// Its packets that are on disk, or are being written.
        pub on_disk: u64,
    }

    /// Who serves a name.
    pub struct Servers {
        /// The longest prefix of the name that has a route.
        pub prefix: Option<Name>,
        /// This router's applications that have registered that prefix.
        pub local: u64,
        /// Whether it is kept from the domain, because none of those has privilege.
        pub is_held_back: bool,
        /// The other routers whose applications have registered it, the nearest first.
        pub routers: Vec<String>,
    }

    /// A name, an object or a folder that is to stay in the store.
    pub struct Preload {
        /// As it was asked for.
        pub name: Name,
        /// The version that is held or being fetched.
        pub object: Option<Name>,
        /// `waiting` for the producer, `fetching`, `pinned` or `refused`.
        pub state: String,
        /// Packets pinned so far.
        pub packets: u64,
        /// Packets in all, once that is known.
        pub total: Option<u64>,
        /// Bytes pinned so far.
        pub bytes: u64,
        /// Why it was refused, or what else is amiss.
        pub reason: Option<String>,
        /// For a folder: the files that its listings have named.
        pub files: Option<u64>,
        /// Of those, the ones that are still to be fetched or checked.
        pub files_left: u64,
        /// Whether the router has chosen it for its popularity.
        pub is_automatic: bool,
    }

    /// One copy of a popular object.
    pub struct Mirror {
        /// The object.
        pub object: Name,
        /// The router that holds it.
        pub holder: String,
        /// Its packets.
        pub packets: u64,
        /// Their bytes.
        pub bytes: u64,
        /// Requests that it has answered, as last reported.
        pub hits: u64,
        /// Time until it goes, unless it is renewed.
        pub expires_ms: u64,
    }

    /// A cached object whose version is checked.
    pub struct FitEntry {
        /// Its name without the version.
        pub prefix: Name,
        /// The cached version.
        pub version: u64,
        /// Requests for its first segment.
        pub requests: u64,
        /// Time until the next check; none if its producer does not answer them.
        pub next_check_ms: Option<u64>,
    }

    /// What a router knows about copies of one Data.
    pub struct Trail {
        /// The Data's name.
        pub name: Name,
        /// Whether this router holds a copy.
        pub stored: bool,
        /// The way to the producer.
        pub toward_producer: Option<TrailHop>,
        /// The ways to copies.
        pub outs: Vec<TrailHop>,
    }

    /// One way from a router.
    pub struct TrailHop {
        /// The face.
        pub face: u64,
        /// The peer at its other end, if it is one.
        pub peer: Option<String>,
        /// Links to the producer or the nearest copy, where the scheme keeps that.
        pub hops: Option<u32>,
        /// The one-way delay to it, likewise.
        pub delay_ms: Option<f64>,
    }
}

impl Cache {
    /// What the domain is told of it.
    pub(crate) fn summary(&self) -> StoreUse {
        StoreUse {
            capacity_packets: self.capacity_packets,
            capacity_bytes: self.capacity_bytes,
            packets: self.memory.packets,
            bytes: self.memory.bytes,
            disk_capacity_bytes: self.disk.as_ref().map(|disk| disk.capacity_bytes),
            disk_used_bytes: self.disk.as_ref().map(|disk| disk.used_bytes),
            requests: self.hits + self.misses + self.aggregated,
            hits: self.hits,
            hit_bytes: self.hit_bytes,
        }
    }
}
