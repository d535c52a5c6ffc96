//! Floods an Interest that has no route, and learns one from the announcement that comes back
//! with its Data: version 1 of NFD's strategy.

use crate::face::FaceId;
use crate::forward::{Parameters, Pending, Strategy};
use crate::wire::NackReason;

pub struct SelfLearning;

impl Strategy for SelfLearning {
    fn new(parameters: &Parameters) -> Result<Self, String> {
        parameters.expect_none().map(|()| Self)
    }

    fn learns_routes(&self) -> bool {
        true
    }

    fn after_interest(&self, pending: &mut Pending<'_>, from: FaceId) {
        let hops = pending.next_hops();
        if !hops.is_empty() {
            hops.into_iter().for_each(|hop| pending.forward_on_route(hop.face));
        } else if pending.came_on_route(from) {
            pending.nack(from, NackReason::NoRoute);
        } else {
            pending.remote_faces().into_iter().for_each(|face| pending.forward(face));
        }
    }

    /// A flood meets itself, so other Nacks mean nothing. One NoRoute does not end the wait for
    /// the other next hops, as it does in NFD.
    fn after_nack(&self, pending: &mut Pending<'_>, from: FaceId, reason: NackReason) {
        if reason == NackReason::NoRoute {
            pending.forget_route(from);
        }
        if pending.upstreams().any(|out| out.nack == Some(NackReason::NoRoute))
            && !pending.upstreams().any(|out| out.is_pending)
        {
            pending.nack_all(NackReason::NoRoute);
        }
    }
}
