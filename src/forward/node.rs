//! What a router knows and can do, as its schemes are given it.

use std::collections::{BTreeMap, VecDeque};

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use sha2::{Digest, Sha256};

use super::Notice;
use crate::config::Limits;
use crate::drops::Drops;
use crate::face::{FaceId, Faces};
use crate::status::{Traffic, TrailHop};
use crate::table::NameHasher;
use crate::table::link_state::Topic;
use crate::table::routes::Routes;
use crate::table::store::{Distance, Store};
use crate::table::topology::Topology;
use crate::wire::{Fields, InterestBuilder, NameRef};
use crate::{Time, router_tag};

#[derive(Debug, Default)]
pub struct Counts {
    pub traffic: Traffic,
    pub hits: u64,
    pub misses: u64,
    pub aggregated: u64,
    pub satisfied: u64,
    pub unsatisfied: u64,
}

pub struct Node {
    pub now: Time,
    pub name: String,
    pub tag: u32,
    pub rng: Pcg64Mcg,
    pub hasher: NameHasher,
    pub limits: Limits,
    pub regions: Vec<crate::wire::Name>,
    pub centrality: u32,
    pub topology: Topology,
    /// What the domain is to publish next, by topic.
    pub unpublished: BTreeMap<Topic, Vec<Vec<u8>>>,
    pub faces: Faces,
    pub store: Store,
    pub routes: Routes,
    pub drops: Drops,
    pub counts: Counts,
    /// Delivered to every scheme once the current step is over.
    pub notices: VecDeque<Notice>,
    pub(super) expressed: VecDeque<(FaceId, Vec<u8>, Fields)>,
}

impl Node {
    pub fn new(now: Time, name: String, seed: &[u8; 32]) -> Self {
        let hasher = NameHasher::new(&derive(seed, "names"));
        Self {
            now,
            tag: router_tag(&name),
            name,
            rng: Pcg64Mcg::from_seed(derive(seed, "choices")),
            hasher,
            limits: Limits::default(),
            regions: Vec::new(),
            centrality: 0,
            topology: Topology::default(),
            unpublished: BTreeMap::new(),
            faces: Faces::default(),
            store: Store::default(),
            routes: Routes::new(hasher),
            drops: Drops::default(),
            counts: Counts::default(),
            notices: VecDeque::new(),
            expressed: VecDeque::new(),
        }
    }

    /// Sends a scheme's own Interest through the pipelines. Its Data comes back as
    /// [`Notice::Reply`]; a Nack or a timeout is not reported.
    pub fn express(&mut self, face: FaceId, interest: InterestBuilder<'_>, fields: Fields) {
        self.expressed.push_back((face, interest.nonce(self.rng.random()).encode(), fields));
    }

    /// Replaces what this router tells the whole domain under a topic.
    pub fn publish(&mut self, topic: Topic, items: Vec<Vec<u8>>) {
        self.unpublished.insert(topic, items);
    }

    /// The cheapest next hop toward a name's producer.
    pub fn upstream(&self, name: NameRef<'_>) -> Option<FaceId> {
        self.routes.best_hop(name, |face| self.faces.is_up(face)).0
    }

    /// Describes a face as one way of a trail.
    pub fn way_through(&self, face: FaceId, distance: Option<Distance>) -> TrailHop {
        TrailHop {
            face: face.0,
            peer: self.faces.get(face).and_then(|face| face.peer.and(face.peer_name.clone())),
            hops: distance.map(|distance| distance.hops.into()),
            delay_ms: distance.map(|distance| f64::from(distance.delay) / 1000.0),
        }
    }
}

/// Nonces reveal the generator's output, so each use of the seed is hashed apart.
fn derive(seed: &[u8; 32], purpose: &str) -> [u8; 16] {
    let digest = Sha256::new().chain_update(seed).chain_update(purpose).finalize();
    std::array::from_fn(|index| digest[index])
}
