//! Placement policies decide which routers keep a Data packet on its way to the consumer.
//!
//! A policy of your own is a type that implements [`Placement`], added with
//! [`Schemes::with_policy`]. `examples/own_policy.rs` is a whole program with one.

mod betweenness;
mod distance;
mod edc;
mod fixed;
mod gain;
mod lcd;
mod lce;
mod mcd;
mod none;
mod popularity;
mod probcache;

use rand::Rng;

use super::Schemes;
use crate::forward::{Arrival, Node, Request, Scheme};
use crate::table::Slot;
use crate::wire::{Data, Fields, Interest};

pub(super) fn built_in(schemes: Schemes) -> Schemes {
    schemes
        .with_policy::<lce::Lce>("lce")
        .with_policy::<none::Nowhere>("none")
        .with_policy::<fixed::Fixed>("fixed")
        .with_policy::<lcd::Lcd>("lcd")
        .with_policy::<mcd::Mcd>("mcd")
        .with_policy::<distance::Distance>("distance")
        .with_policy::<probcache::ProbCache>("probcache")
        .with_policy::<betweenness::Betweenness>("betweenness")
        .with_scheme("popularity", popularity::Popularity::new)
        .with_scheme("edc", edc::Edc::new)
        .with_scheme("gain", gain::Gain::new)
}

/// One router's share of a placement policy.
///
/// Routers tell each other things through [`Fields`], of which [`Field::USER`] are yours.
/// Fields cross only links between peers, and a router passes on those it does not change.
/// Expect any of them to be missing: a neighbour may run another policy, or be NFD.
///
/// [`Field::USER`]: crate::wire::Field::USER
#[allow(unused_variables)]
pub trait Placement: Send + 'static {
    /// Whether to store a Data that passes. Changes to `fields` go on with it.
    fn admit(&mut self, here: &mut Here<'_>, passing: &Passing<'_>, fields: &mut Fields) -> bool;

    /// An Interest missed the store and goes on with `fields`. One that joins it later is
    /// simply served.
    fn on_miss(&mut self, here: &mut Here<'_>, interest: &Interest<'_>, fields: &mut Fields) {}

    /// The store answers an Interest, and `fields` go with the Data. Returns whether to keep
    /// the copy; a pinned one stays regardless.
    fn on_hit(&mut self, here: &mut Here<'_>, hit: &Hit<'_>, fields: &mut Fields) -> bool {
        true
    }

    /// Whether [`Here::centrality`] is used. Large domains compute it only on demand.
    fn needs_centrality(&self) -> bool {
        false
    }
}

/// The router on which a policy runs.
pub struct Here<'a>(pub(crate) &'a mut Node);

impl Here<'_> {
    /// The time.
    pub fn now(&self) -> crate::Time {
        self.0.now
    }

    /// How many packets its store holds. A capacity in bytes is divided by their mean size.
    pub fn capacity(&self) -> u64 {
        self.0.store.slots()
    }

    /// How many shortest paths between other routers of the domain pass it.
    pub fn centrality(&self) -> u32 {
        self.0.centrality
    }

    /// True with this probability. The same seed gives a simulation the same outcomes.
    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.rng.random::<f64>() < probability
    }
}

/// A Data on its way to the consumer.
#[derive(Debug)]
#[non_exhaustive]
pub struct Passing<'a> {
    /// The packet.
    pub data: &'a Data<'a>,
    /// This router's place below whoever answered, from 1. A neighbour that is no peer counts
    /// as the producer.
    pub hops: u32,
    /// The fields with which this router forwarded the Interest.
    pub sent: &'a Fields,
}

/// An Interest that the store answers.
#[derive(Debug)]
#[non_exhaustive]
pub struct Hit<'a> {
    /// The packet.
    pub interest: &'a Interest<'a>,
    /// Its fields.
    pub asked: &'a Fields,
    /// Whether it came from a peer, which could store the Data.
    pub from_peer: bool,
}

/// Runs a [`Placement`] as a scheme.
pub(super) struct Placed<P>(pub P);

impl<P: Placement> Scheme for Placed<P> {
    fn on_hit(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        _: Slot,
        reply: &mut Fields,
    ) -> bool {
        let hit = Hit {
            interest: request.interest,
            asked: request.fields,
            from_peer: request.peer.is_some(),
        };
        self.0.on_hit(&mut Here(node), &hit, reply)
    }

    fn on_miss(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        onward: &mut Fields,
        _: &mut u32,
    ) {
        self.0.on_miss(&mut Here(node), request.interest, onward);
    }

    fn on_data(&mut self, node: &mut Node, arrival: &mut Arrival<'_>) {
        let passing = Passing { data: arrival.data, hops: arrival.hops, sent: arrival.sent };
        arrival.store |= self.0.admit(&mut Here(node), &passing, &mut arrival.fields);
    }

    fn needs_centrality(&self) -> bool {
        self.0.needs_centrality()
    }
}
