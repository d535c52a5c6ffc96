//! What a router is called and how it is set up, as far as its shards need to know.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use sha2::{Digest, Sha256};

use crate::config::{Limits, Unsolicited};
use crate::table::NameHasher;
use crate::wire::{Name, router_tag};

pub struct Profile {
    pub name: String,
    pub tag: u32,
    /// All tables of a router use it, so a hash means the same in every shard.
    pub hasher: NameHasher,
    pub limits: Limits,
    pub regions: Vec<Name>,
    /// For Interests without a HopLimit, or 0.
    pub hop_limit: u8,
    pub unsolicited: Unsolicited,
    seed: [u8; 32],
}

impl Profile {
    pub fn new(name: String, seed: [u8; 32]) -> Self {
        let (tag, hasher) = (router_tag(&name), NameHasher::new(&derive(&seed, "names")));
        let (limits, regions, hop_limit, unsolicited) = Default::default();
        Self { name, tag, hasher, limits, regions, hop_limit, unsolicited, seed }
    }

    /// A generator of its own for each purpose, so that one part's draws do not move another's.
    pub fn generator(&self, purpose: &str) -> Pcg64Mcg {
        Pcg64Mcg::from_seed(derive(&self.seed, purpose))
    }
}

/// Nonces reveal the generator's output, so each use of the seed is hashed apart.
fn derive(seed: &[u8; 32], purpose: &str) -> [u8; 16] {
    let digest = Sha256::new().chain_update(seed).chain_update(purpose).finalize();
    std::array::from_fn(|index| digest[index])
}
