//! Placement policies decide which routers keep a Data packet on its way to the consumer.
//!
//! A policy of your own is a type that implements [`Placement`], added with
//! [`Schemes::with_policy`](crate::Schemes::with_policy). `examples/own_policy.rs` is a whole program with one.

mod betweenness;
mod distance;
mod edc;
mod fixed;
mod gain;
mod lcd;
mod lce;
mod mcd;
mod none;
mod policy;
mod popularity;
mod probcache;

use super::registry::Registry;
pub(super) use policy::Placed;
pub use policy::{Here, Hit, Passing, Placement};

/// The first is the default.
pub(super) fn built_in() -> Registry {
    Registry::default()
        .with::<Placed<lce::Lce>>("lce")
        .with::<Placed<none::Nowhere>>("none")
        .with::<Placed<fixed::Fixed>>("fixed")
        .with::<Placed<lcd::Lcd>>("lcd")
        .with::<Placed<mcd::Mcd>>("mcd")
        .with::<Placed<distance::Distance>>("distance")
        .with::<Placed<probcache::ProbCache>>("probcache")
        .with::<Placed<betweenness::Betweenness>>("betweenness")
        .with::<popularity::Popularity>("popularity")
        .with::<edc::Edc>("edc")
        .with::<gain::Gain>("gain")
}
