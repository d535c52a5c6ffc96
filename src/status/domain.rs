//! What a router reports about its domain.

use serde::{Deserialize, Serialize};

reports! {
    /// The domain, as this router knows it.
    pub struct Domain {
        /// Neighbours that hold the key.
        pub peers: Vec<Peer>,
        /// The number of routers that can be reached, this one included.
        pub router_count: u64,
        /// The number of links between them.
        pub link_count: u64,
        /// Those routers, by name.
        pub routers: Vec<DomainRouter>,
        /// The links between the listed routers.
        pub links: Vec<DomainLink>,
        /// False while routes or centrality are still to be computed.
        pub settled: bool,
        /// Control messages that a peer has yet to acknowledge.
        pub unacknowledged: u64,
        /// The number of routers that were lost in the last week, and have not come back.
        pub lost_count: u64,
        /// Those routers, the latest first.
        pub lost: Vec<LostRouter>,
        /// The `hit_bytes` of all routers, the lost ones too: what no producer had to send.
        pub saved_bytes: u64,
        /// How often this router reports its store at most; zero if it does not.
        pub report_interval_ms: u64,
    }

    /// A neighbour that holds the key.
    pub struct Peer {
        /// Its name.
        pub name: String,
        /// The face that leads to it.
        pub face: u64,
        /// The measured one-way delay.
        pub delay_ms: f64,
    }

    /// A router of the domain.
    pub struct DomainRouter {
        /// Its name.
        pub name: String,
        /// Links on the way to it.
        pub hops: u32,
        /// The shortest paths through it. In a large domain it is computed only for a policy
        /// that needs it.
        pub centrality: Option<f64>,
        /// Whether it has a route that leaves the domain.
        pub gateway: bool,
        /// Its latest report. Earlier releases make none.
        pub store: Option<StoreUse>,
    }

    /// A link of the domain.
    pub struct DomainLink {
        /// One end.
        pub a: String,
        /// The other.
        pub b: String,
        /// The measured one-way delay.
        pub delay_ms: f64,
    }

    /// A router of the domain that can no longer be reached.
    pub struct LostRouter {
        /// Its name.
        pub name: String,
        /// Time since it was lost.
        pub lost_ms: u64,
        /// False if it was gone before this router joined, and so for longer than `lost_ms`.
        pub was_seen: bool,
        /// Its last report.
        pub store: Option<StoreUse>,
    }

    /// What a router tells the domain about its store. Counts are since its start.
    pub struct StoreUse {
        /// The capacity of memory, if it is in packets.
        pub capacity_packets: Option<u64>,
        /// The capacity of memory, if it is in bytes.
        pub capacity_bytes: Option<u64>,
        /// Packets in memory.
        pub packets: u64,
        /// Their bytes.
        pub bytes: u64,
        /// What the disk's files may take, if it has a disk.
        pub disk_capacity_bytes: Option<u64>,
        /// What they take.
        pub disk_used_bytes: Option<u64>,
        /// Consumers' Interests that have reached it.
        pub requests: u64,
        /// Those that its store has answered.
        pub hits: u64,
        /// The Data of those hits.
        pub hit_bytes: u64,
    }
}
