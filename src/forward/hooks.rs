//! How a scheme takes part in forwarding. No hook sees a `/localhost` or `/localhop` name.

use std::any::Any;

use super::context::{Context, Upkeep, View};
use super::events::{Arrival, Detour, Failure, Hit, Lookup, Notice, Request, Steer};
use crate::Time;
use crate::config::Config;
use crate::face::{Peer, Record};
use crate::status::{Status, Trail};
use crate::table::Key;
use crate::table::store::{Change, Handle, Offer};
use crate::wire::Fields;
use crate::wire::tlv::Reader;

/// One shard's part of a scheme. It sees only that shard's names.
#[allow(unused_variables)]
pub trait Scheme: Any + Send {
    /// Called when the scheme starts, perhaps beside a full store, and after each reload that keeps it.
    fn configure(&mut self, cx: &mut Upkeep<'_>, config: &Config) {}

    /// A reload has replaced the scheme: it takes back what it pinned or told its peers.
    fn stop(&mut self, cx: &mut Upkeep<'_>) {}

    /// Sees every Interest that is no loop, before the store does.
    fn on_interest(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Lookup {
        Lookup::Store
    }

    /// The store answers.
    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {}

    /// A new PIT entry is about to be forwarded with `onward`, at first a copy of the fields
    /// that came in. Only the placement policy may set `memo`.
    fn on_miss(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
        memo: &mut u32,
    ) {
    }

    /// May divert an Interest. An ordinary one is offered once, unless [`Self::steers_repeats`],
    /// and goes on if the detour fails. One of another lane is offered each time, and never joins
    /// a pending entry.
    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, onward: &mut Fields) -> Steer {
        Steer::Pass
    }

    /// Whether an ordinary Interest is offered again when it is repeated. That is for a scheme
    /// whose way may be the only one, and such schemes come last.
    fn steers_repeats(&self) -> bool {
        false
    }

    /// No route leads on, or all have Nacked for want of one. May name a way for an ordinary
    /// Interest, and is asked again with the next `attempt` if that fails.
    fn rescue(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
        attempt: usize,
    ) -> Option<Detour> {
        None
    }

    fn on_detour_failed(&mut self, cx: &mut Upkeep<'_>, failure: Failure<'_>) {}

    /// Data arrives, before it is stored and sent on.
    fn on_data(&mut self, cx: &mut Context<'_>, arrival: &mut Arrival<'_>) {}

    /// That Data is about to go with `fields` to a peer, whose Interest had `asked`.
    fn on_send(
        &mut self,
        cx: &mut Context<'_>,
        arrival: &Arrival<'_>,
        asked: &Fields,
        peer: Peer,
        fields: &mut Fields,
    ) {
    }

    /// A PIT entry with a memo has ended, for whatever reason. It may have begun in another shard.
    fn on_release(&mut self, memo: u32) {}

    /// What this shard should give up next, if the scheme knows better than the replacement policy.
    fn cheapest(&mut self, cx: &mut Context<'_>) -> Option<(Offer, Handle)> {
        None
    }

    /// Whether [`Self::on_store_change`] is wanted.
    fn watches_store(&self) -> bool {
        false
    }

    /// An object entered the store, left it or changed. The store may have changed again since.
    fn on_store_change(&mut self, cx: &mut Upkeep<'_>, change: &Change) {}

    /// A peer has sent a control record, which may be for another scheme or another shard.
    fn on_record(&mut self, cx: &mut Upkeep<'_>, peer: Peer, record: Record, body: Reader<'_>) {}

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {}

    fn needs_centrality(&self) -> bool {
        false
    }

    fn deadline(&self) -> Time {
        Time::NEVER
    }

    /// Long work is done in slices, by leaving the deadline in the past.
    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {}

    /// Adds to what the other shards have reported.
    fn report(&self, now: Time, status: &mut Status) {}

    fn describe_trail(&self, view: View<'_>, object: Key<'_>, trail: &mut Trail) {}
}
