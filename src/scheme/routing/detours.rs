//! What all trails have in common: the Interests that follow them.

use std::time::Duration;

use crate::face::Peer;
use crate::forward::{Arrival, Detour, Failure, Request, Steer};
use crate::status::Status;
use crate::wire::lane;

/// The cache Interests that began at this router, and what became of them.
#[derive(Debug, Default)]
pub struct CacheInterests {
    sent: u64,
    answered: u64,
    failed: u64,
}

impl CacheInterests {
    /// Sends an Interest down a trail whose end is about `round_trip` away.
    pub fn send(&mut self, request: &Request<'_>, peer: Peer, round_trip: Duration) -> Steer {
        const SLACK: Duration = Duration::from_millis(50);
        self.sent += u64::from(request.is_ordinary());
        // A download fills the queues on its way, and its Interests wait in them.
        let slack = if request.address.index() > 0 { 10 * SLACK } else { SLACK };
        Steer::Detour(Detour {
            face: peer.face,
            lane: lane::TRAIL,
            patience: 2 * round_trip + slack,
        })
    }

    pub fn on_data(&mut self, arrival: &Arrival<'_>) {
        self.answered +=
            u64::from(arrival.detour == Some(lane::TRAIL) && arrival.lane() == lane::ORDINARY);
    }

    /// Returns whether the way is to be given up. One late segment among many is more likely
    /// lost than missing.
    pub fn on_failure(&mut self, failure: &Failure<'_>) -> bool {
        self.failed += u64::from(failure.lane == lane::ORDINARY);
        failure.was_refused || failure.address.index() == 0
    }

    pub fn report(&self, status: &mut Status) {
        status.add_counters(&[
            ("cache_interests_sent", self.sent),
            ("cache_interests_answered", self.answered),
            ("cache_interests_failed", self.failed),
        ]);
    }
}

pub fn may_follow_trails(request: &Request<'_>) -> bool {
    matches!(request.lane(), lane::ORDINARY | lane::TRAIL) && request.interest.hop_limit != Some(0)
}
