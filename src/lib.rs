//! Hansel, a Named Data Networking router whose caches cooperate.
//!
//! - [`client`] fetches and serves Data through a running router.
//! - [`Router`] is the router itself, as a value without sockets or a clock. [`daemon`] drives
//!   one over real sockets, and `lab` drives many in virtual time.
//! - [`placement`] and [`strategy`] are for writing a caching policy or a forwarding strategy
//!   of your own.
//! - [`trust`] has keys, certificates and the validator.
//! - [`wire`], [`config`] and [`status`] are the packets, the settings and the reports.

pub mod cli;
pub mod client;
pub mod config;
mod control;
pub mod daemon;
mod disk;
mod domain;
mod drops;
mod face;
mod forward;
mod input;
pub mod lab;
mod lent;
mod manage;
mod nfd;
mod pace;
mod router;
mod scheme;
pub mod status;
pub mod strategy;
mod table;
#[cfg(test)]
mod testing;
mod time;
pub mod trust;
pub mod wire;

pub use config::Config;
pub use drops::DropReason;
pub use face::{FaceId, FaceSpec, LinkType, Persistency, Queue, Transport};
pub use manage::Action;
pub use router::{Router, Start};
pub use scheme::{Schemes, placement};
pub use time::Time;
pub use wire::router_tag;
