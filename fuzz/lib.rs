//! The fuzz targets' bodies live with the tests, which run them on seeded input.
#![allow(dead_code, reason = "the tests use the rest")]

#[path = "../tests/robustness/peer.rs"]
mod peer;
#[path = "../tests/robustness/rig.rs"]
mod rig;
#[path = "../tests/robustness/targets/mod.rs"]
pub mod targets;
