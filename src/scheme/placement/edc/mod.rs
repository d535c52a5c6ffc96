//! EDC (Nakata and Shigeyasu): the routers between a consumer and the border store each Data once.
//!
//! On the way up, a router that would store the Data outbids those below it. On the way down,
//! the first router that made a bid stores and marks the Data as taken. That is the last and
//! highest bidder, so no router needs an id and the border keeps no state.
//!
//! A member sends its field even as 0, because only frames of one size share a UDP send.

mod refresh;

use std::time::Duration;

use rand::Rng;
use serde::Deserialize;

use crate::Time;
use crate::config::{Config, Mistake};
use crate::face::Peer;
use crate::forward::{Arrival, Lookup, Node, Record, Request, Scheme};
use crate::input::{typed, units};
use crate::status::Status;
use crate::table::Slot;
use crate::wire::tlv::Reader;
use crate::wire::{Field, Fields, lane};
use refresh::Refresh;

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

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    /// How often the border has duplicates removed.
    #[serde(deserialize_with = "units::interval")]
    refresh: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { refresh: Duration::from_secs(10) }
    }
}

pub struct Edc {
    is_border: bool,
    reservations: usize,
    claims: usize,
    refresh: Refresh,
}

impl Edc {
    pub fn new(settings: &toml::Table, config: &Config) -> Result<Self, Mistake> {
        let (interval, is_border) = (typed::<Settings>(settings)?.refresh, config.cache.border);
        Ok(Self {
            is_border,
            reservations: 0,
            claims: 0,
            refresh: Refresh::new(is_border.then_some(interval)),
        })
    }

    fn is_member(&self, fields: &Fields) -> bool {
        !self.is_border && fields.get(MEMBERS) != Some(ABOVE_BORDER)
    }

    /// The memo and the value of this router's bid, if it beats `standing`.
    fn bid(
        &mut self,
        node: &mut Node,
        request: &Request<'_>,
        standing: u32,
        members: u32,
    ) -> Option<(u32, u32)> {
        let store = &mut node.store;
        if standing == RESERVED || !store.admits {
            return None;
        }
        if store.table.find(request.key).is_some() {
            return Some((bid::OTHER, RESERVED));
        }
        if store.slots().saturating_sub(store.usage.packets) > self.reservations as u64 {
            self.reservations += 1;
            return Some((bid::RESERVATION, RESERVED));
        }
        let victim = store.victim()?;
        let idle =
            node.now.millis_since(store.table[victim].used).min(u64::from(RESERVED) - 2) as u32 + 1;
        if self.claims == 0 && idle > standing {
            self.claims += 1;
            return Some((bid::CLAIM, idle));
        }
        // The n-th router takes the lot with probability 1/n, which gives each the same chance.
        (standing == 0 && node.rng.random_range(0..members) == 0).then_some((bid::OTHER, 0))
    }
}

impl Scheme for Edc {
    fn on_interest(&mut self, node: &mut Node, request: &Request<'_>) -> Lookup {
        if let Some(peer) = request
            .peer
            .filter(|_| request.fields.value(MEMBERS) > 0 && request.lane() == lane::ORDINARY)
        {
            self.refresh.add_branch(node, peer);
        }
        Lookup::Store
    }

    fn on_hit(&mut self, _: &mut Node, request: &Request<'_>, _: Slot, reply: &mut Fields) -> bool {
        if self.is_member(request.fields) {
            reply.set(TAKEN, 1);
        }
        true
    }

    fn on_miss(
        &mut self,
        node: &mut Node,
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
        if let Some(own) = self.bid(node, request, highest, members) {
            (*memo, highest) = own;
        }
        onward.set(BID, highest);
    }

    fn on_data(&mut self, _: &mut Node, arrival: &mut Arrival<'_>) {
        if !self.is_member(arrival.sent) {
            arrival.fields.take(TAKEN);
            arrival.store = true;
        } else if arrival.fields.value(TAKEN) == 0 {
            let stores = arrival.memo != 0 && arrival.storable;
            arrival.fields.set(TAKEN, stores.into());
            arrival.store |= stores;
        }
    }

    fn on_release(&mut self, memo: u32) {
        self.reservations = self.reservations.saturating_sub((memo == bid::RESERVATION).into());
        self.claims = self.claims.saturating_sub((memo == bid::CLAIM).into());
    }

    fn on_record(&mut self, node: &mut Node, peer: Peer, record: Record, body: Reader<'_>) {
        if record == refresh::LIST
            && !self.is_border
            && self.refresh.on_list(node, peer, body).is_none()
        {
            node.drops.count(crate::DropReason::Malformed);
        }
    }

    fn deadline(&self) -> Time {
        self.refresh.deadline()
    }

    fn on_timeout(&mut self, node: &mut Node) {
        self.refresh.on_timeout(node);
    }

    fn report(&self, _: &Node, _: Time, status: &mut Status) {
        status.add_counters(&[
            ("edc_refreshes", self.refresh.rounds_done),
            ("edc_duplicates_removed", self.refresh.removed),
        ]);
        status.add_gauge("edc_reservations", self.reservations);
        status.add_gauge("edc_claims", self.claims);
    }
}
