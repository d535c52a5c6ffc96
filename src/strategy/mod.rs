//! Forwarding strategies decide to which next hops an Interest goes.
//!
//! A strategy of your own is a type that implements [`Strategy`], added with
//! [`Schemes::with_strategy`](crate::Schemes::with_strategy). `examples/own_strategy.rs` is a
//! whole program with one.

mod access;
mod asf;
mod best_route;
mod catalog;
mod multicast;
mod random;
mod round_trip;
mod self_learning;
mod suppression;

pub use crate::forward::{Memory, Parameters, Pending, Strategy, Upstream};
pub use crate::table::routes::NextHop;
pub(crate) use catalog::{Catalog, Refusal};
pub use suppression::Suppression;

/// The first is the default.
pub(crate) fn built_in() -> Catalog {
    Catalog::default()
        .with::<best_route::BestRoute>("best-route")
        .with::<multicast::Multicast>("multicast")
        .with::<access::Access>("access")
        .with::<asf::Asf>("asf")
        .with::<random::Random>("random")
        .with::<self_learning::SelfLearning>("self-learning")
}
