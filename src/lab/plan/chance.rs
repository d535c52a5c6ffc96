//! The sources of chance in a run.

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

/// Each use of chance has a generator of its own, so that changing one part of a scenario
/// leaves the others as they were, and all schemes meet the same requests. A generator
/// follows from its position here, so a new one goes at the end.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Chance {
    Topology,
    Producers,
    Consumers,
    Groups,
    Events,
    Contents,
    Requests,
    Shifts,
    Nonces,
    Key,
    DownloadNonces,
    Lifetimes,
    Regions,
    Surges,
    Crowds,
}

impl Chance {
    pub fn rng(self, seed: u64) -> Pcg64Mcg {
        Pcg64Mcg::seed_from_u64(seed ^ (self as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }
}
