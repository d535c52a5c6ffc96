//! The trait of a placement policy, and the scheme that runs one.

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde::de::DeserializeOwned;

use crate::config::{Capacity, Mistake};
use crate::forward::{self, Arrival, Context, Request, Scheme};
use crate::scheme::recipe::{Part, Recipe, Setup};
use crate::table::Usage;
use crate::wire::{Data, Fields, Interest};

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
    ///
    /// It is called for every segment of a file, but only the answer for the first of a download
    /// counts: the others follow it.
    fn admit(&mut self, here: &mut Here<'_>, passing: &Passing<'_>, fields: &mut Fields) -> bool;

    /// An Interest missed the store and goes on with `fields`. One that joins it later is
    /// simply served.
    fn on_miss(&mut self, here: &mut Here<'_>, interest: &Interest<'_>, fields: &mut Fields) {}

    /// The store answers an Interest, and `fields` go with the Data. Returns whether to keep
    /// the copy; a pinned one stays regardless, and a file goes only with its last segment.
    fn on_hit(&mut self, here: &mut Here<'_>, hit: &Hit<'_>, fields: &mut Fields) -> bool {
        true
    }

    /// Whether [`Here::centrality`] is used. Large domains compute it only on demand.
    fn needs_centrality(&self) -> bool {
        false
    }
}

/// The router on which a policy runs.
pub struct Here<'a> {
    now: crate::Time,
    store: (Usage, Capacity),
    centrality: u32,
    rng: &'a mut Pcg64Mcg,
}

// The first release promised this, and a `Context` inside would break it.
const _: () = {
    const fn is_send<T: Send>() {}
    is_send::<Here<'_>>();
};

impl<'a> Here<'a> {
    #[inline]
    fn of(cx: &'a mut Context<'_>) -> Self {
        let store = (cx.store().usage(), cx.store().capacity());
        Self { now: cx.now(), store, centrality: cx.topology().centrality, rng: cx.rng() }
    }

    /// The time.
    pub fn now(&self) -> crate::Time {
        self.now
    }

    /// How many packets its store holds. A capacity in bytes is divided by their mean size.
    pub fn capacity(&self) -> u64 {
        self.store.0.slots_in(self.store.1)
    }

    /// How many shortest paths between other routers of the domain pass it.
    pub fn centrality(&self) -> u32 {
        self.centrality
    }

    /// True with this probability. The same seed gives a simulation the same outcomes.
    pub fn chance(&mut self, probability: f64) -> bool {
        self.rng.random::<f64>() < probability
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
    /// How many packets of its object the store holds.
    pub packets: u64,
}

/// Runs a [`Placement`] as a scheme.
pub(in crate::scheme) struct Placed<P>(pub P);

impl<P: Placement + DeserializeOwned> Recipe for Placed<P> {
    fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
        let read = |_| setup.settings().map(|policy| Box::new(Self(policy)) as Box<dyn Scheme>);
        let schemes = (0..setup.shards).map(read).collect::<Result<_, _>>()?;
        Ok(Part { recipe: format!("{} {:?}", setup.name, setup.table), schemes, agent: None })
    }
}

impl<P: Placement> Scheme for Placed<P> {
    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut forward::Hit) {
        let Request { interest, fields: asked, peer, .. } = *request;
        let packets = cx.store().get(hit.handle).map_or(1, |stored| stored.held().packets);
        let seen = Hit { interest, asked, from_peer: peer.is_some(), packets };
        hit.keeps_copy &= self.0.on_hit(&mut Here::of(cx), &seen, &mut hit.reply);
    }

    fn on_miss(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
        _: &mut u32,
    ) {
        self.0.on_miss(&mut Here::of(cx), request.interest, onward);
    }

    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        let passing = Passing { data: arrival.data, hops: arrival.hops, sent: arrival.sent };
        arrival.store |= self.0.admit(&mut Here::of(cx), &passing, &mut arrival.fields);
    }

    fn needs_centrality(&self) -> bool {
        self.0.needs_centrality()
    }
}
