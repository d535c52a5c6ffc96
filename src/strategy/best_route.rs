//! The cheapest next hop, and another for each retransmission: version 5 of NFD's strategy.

use super::suppression::Suppression;
use crate::face::FaceId;
use crate::forward::{Parameters, Pending, Strategy};
use crate::wire::NackReason;

pub struct BestRoute(Suppression);

impl Strategy for BestRoute {
    fn new(parameters: &Parameters) -> Result<Self, String> {
        Suppression::new(parameters).map(Self)
    }

    fn version() -> u64 {
        5
    }

    fn after_interest(&self, pending: &mut Pending<'_>, from: FaceId) {
        if !pending.upstreams().any(|out| out.is_pending) {
            return match pending.best_hop() {
                Some(face) => pending.forward(face),
                // Consumers give up at a Nack, and the face may be back in a moment.
                None if pending.has_hop_down() => pending.watch_next_hops(),
                None => pending.nack(from, NackReason::NoRoute),
            };
        }
        let now = pending.now();
        let last_sent = pending.upstreams().map(|out| out.sent).max().unwrap_or_default();
        if pending.may_wait() && self.0.suppresses(now, last_sent, pending.note()) {
            return;
        }
        let hops = pending.next_hops();
        let faces = || hops.iter().map(|hop| hop.face);
        let unused =
            faces().find(|&face| pending.upstream(face).is_none_or(|out| out.expiry <= now));
        let used_longest_ago =
            || faces().min_by_key(|&face| pending.upstream(face).map(|out| out.sent));
        if let Some(face) = unused.or_else(used_longest_ago) {
            pending.forward(face);
        }
    }

    fn after_new_next_hop(&self, pending: &mut Pending<'_>) {
        if !pending.upstreams().any(|out| out.is_pending)
            && let Some(face) = pending.best_hop()
        {
            pending.forward(face);
        }
    }
}
