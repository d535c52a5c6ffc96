//! The bidding: on the way up, a router that would store the Data outbids those below it. On the
//! way down, the first router that made a bid stores and marks the Data as taken. That is the
//! last and highest bidder, so no router needs an id and the border keeps no state.
//!
//! A member sends its field even as 0, because only frames of one size share a UDP send.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use rand::Rng;

use crate::Time;
use crate::face::PeerId;
use crate::forward::{Arrival, Context, Hit, Lookup, Request, Scheme};
use crate::status::Status;
use crate::wire::{Field, Fields};

/// On an Interest: 0, `RESERVED`, or one more than the milliseconds for which the oldest victim has been idle.
const BID: Field = Field::of(908);
const RESERVED: u32 = u32::MAX;
/// On Data: whether a router of the group holds it.
const TAKEN: Field = Field::of(908);
/// On an Interest: the routers of the group that it has passed, or `ABOVE_BORDER`.
const MEMBERS: Field = Field::of(912);
const ABOVE_BORDER: u32 = 0;

/// Why a router means to store the Data of a PIT entry.
mod bid {
    pub const RESERVATION: u32 = 1;
    pub const CLAIM: u32 = 2;
    /// It was drawn by lot, or has a stale copy to renew. Neither ties up a slot.
    pub const OTHER: u32 = 3;
}

/// The bids that are out. They are for the capacity, which all shards have in common.
#[derive(Default)]
pub struct Bids {
    reservations: AtomicUsize,
    claims: AtomicUsize,
}

pub struct Bidder {
    is_border: bool,
    bids: Arc<Bids>,
    /// The peers whose Interests come from the group below.
    pub branches: BTreeSet<PeerId>,
}

impl Bidder {
    pub fn new(is_border: bool, bids: Arc<Bids>) -> Self {
        Self { is_border, bids, branches: BTreeSet::new() }
    }

    fn is_member(&self, fields: &Fields) -> bool {
        !self.is_border && fields.get(MEMBERS) != Some(ABOVE_BORDER)
    }

    /// The memo and the value of this router's bid, if it beats `standing`.
    fn bid(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        standing: u32,
        members: u32,
    ) -> Option<(u32, u32)> {
        let store = cx.store();
        if standing == RESERVED || !store.settings.admits {
            return None;
        }
        if store.find(request.address.object).is_some() {
            return Some((bid::OTHER, RESERVED));
        }
        // A later segment most likely follows a bid that was lost, and must tie up nothing.
        if request.address.index() > 0 {
            return (standing == 0 && cx.rng().random_range(0..members) == 0)
                .then_some((bid::OTHER, 0));
        }
        if store.slots().saturating_sub(store.usage().packets)
            > self.bids.reservations.load(Relaxed) as u64
        {
            self.bids.reservations.fetch_add(1, Relaxed);
            return Some((bid::RESERVATION, RESERVED));
        }
        let other = store.elsewhere.offer.map(|offer| offer.used);
        let used = cx.victim().map(|(offer, _)| offer.used).into_iter().chain(other).min()?;
        let idle = cx.now().millis_since(used).min(u64::from(RESERVED) - 2) as u32 + 1;
        if self.bids.claims.load(Relaxed) == 0 && idle > standing {
            self.bids.claims.fetch_add(1, Relaxed);
            return Some((bid::CLAIM, idle));
        }
        // The n-th router takes the lot with probability 1/n, which gives each the same chance.
        (standing == 0 && cx.rng().random_range(0..members) == 0).then_some((bid::OTHER, 0))
    }
}

impl Scheme for Bidder {
    fn on_interest(&mut self, cx: &mut Context<'_>, request: &Request<'_>) -> Lookup {
        if let Some(peer) =
            request.peer.filter(|_| request.fields.value(MEMBERS) > 0 && request.is_ordinary())
            && self.branches.insert(peer.id)
        {
            self.branches.retain(|&branch| cx.faces().peer(branch).is_some());
            cx.alert();
        }
        Lookup::Store
    }

    fn on_hit(&mut self, _: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        if self.is_member(request.fields) {
            hit.reply.set(TAKEN, 1);
        }
    }

    fn on_miss(
        &mut self,
        cx: &mut Context<'_>,
        request: &Request<'_>,
        onward: &mut Fields,
        memo: &mut u32,
    ) {
        if !self.is_member(onward) {
            onward.take(BID);
            return onward.set(MEMBERS, ABOVE_BORDER);
        }
        let members = onward.value(MEMBERS).saturating_add(1);
        onward.set(MEMBERS, members);
        let mut highest = onward.value(BID);
        if let Some(own) = self.bid(cx, request, highest, members) {
            (*memo, highest) = own;
        }
        onward.set(BID, highest);
    }

    fn on_data(&mut self, _: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        if !self.is_member(arrival.sent) {
            arrival.fields.take(TAKEN);
            arrival.store = true;
        } else if arrival.fields.value(TAKEN) == 0 {
            let stores = arrival.follows.unwrap_or(arrival.memo != 0) && arrival.storable;
            arrival.fields.set(TAKEN, stores.into());
            arrival.store |= stores;
        }
    }

    fn on_release(&mut self, memo: u32) {
        let out = match memo {
            bid::RESERVATION => &self.bids.reservations,
            bid::CLAIM => &self.bids.claims,
            _ => return,
        };
        out.fetch_sub(1, Relaxed);
    }

    fn report(&self, _: Time, status: &mut Status) {
        status
            .gauges
            .insert("edc_reservations".into(), self.bids.reservations.load(Relaxed) as u64);
        status.gauges.insert("edc_claims".into(), self.bids.claims.load(Relaxed) as u64);
    }
}
