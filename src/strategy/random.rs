//! Any one next hop, whatever its cost: version 1 of NFD's strategy.

use crate::face::FaceId;
use crate::forward::{Parameters, Pending, Strategy};
use crate::wire::NackReason;

pub struct Random;

impl Strategy for Random {
    fn new(parameters: &Parameters) -> Result<Self, String> {
        parameters.expect_none().map(|()| Self)
    }

    fn after_interest(&self, pending: &mut Pending<'_>, from: FaceId) {
        match draw(pending) {
            Some(face) => pending.forward(face),
            None if pending.has_hop_down() => pending.watch_next_hops(),
            None => pending.nack(from, NackReason::NoRoute),
        }
    }

    fn after_new_next_hop(&self, pending: &mut Pending<'_>) {
        if !pending.upstreams().any(|out| out.is_pending)
            && let Some(face) = draw(pending)
        {
            pending.forward(face);
        }
    }
}

fn draw(pending: &mut Pending<'_>) -> Option<FaceId> {
    let hops = pending.next_hops();
    hops.get(pending.random(hops.len())).map(|hop| hop.face)
}
