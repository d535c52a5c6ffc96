//! Every next hop, also one that comes while the Interest waits: version 5 of NFD's strategy.

use super::suppression::Suppression;
use crate::face::FaceId;
use crate::forward::{Parameters, Pending, Strategy};
use crate::wire::NackReason;

pub struct Multicast(Suppression);

impl Strategy for Multicast {
    fn new(parameters: &Parameters) -> Result<Self, String> {
        Suppression::new(parameters).map(Self)
    }

    fn version() -> u64 {
        5
    }

    fn after_interest(&self, pending: &mut Pending<'_>, _: FaceId) {
        pending.watch_next_hops();
        for hop in pending.next_hops() {
            if let Some(mut out) = pending.upstream(hop.face).filter(|out| out.is_pending) {
                if self.0.suppresses(pending.now(), out.sent, &mut out.note) {
                    continue;
                }
                pending.set_upstream_note(hop.face, out.note);
            }
            pending.forward(hop.face);
        }
    }

    /// Loops are its normal case.
    fn nacks_loops(&self) -> bool {
        false
    }

    fn after_nack(&self, pending: &mut Pending<'_>, _: FaceId, _: NackReason) {
        if !pending.upstreams().any(|out| out.is_pending) {
            pending.abandon();
        }
    }

    fn after_new_next_hop(&self, pending: &mut Pending<'_>) {
        for hop in pending.next_hops() {
            if pending.upstream(hop.face).is_none() {
                pending.forward(hop.face);
            }
        }
    }
}
