//! Cache routing: trails that lead an Interest to a copy off its way to the producer.

mod breadcrumbs;
mod copies;
mod trails;
mod updates;

use std::time::Duration;

use crate::DropReason;
use crate::face::Peer;
use crate::forward::{Arrival, Detour, Node, Request, Steer};
use crate::status::Status;
use crate::table::{NameTable, Named, Slot};
use crate::wire::lane;
pub use breadcrumbs::Breadcrumbs;
pub use trails::{Rule, Trails};

/// How many trails of a superseded object go at once. The rest go with their copies or their time.
const SUPERSEDED_AT_ONCE: usize = 4096;

/// A longer name gets no trail, so that `limits.trails` bounds their memory too.
const LONGEST_NAME: usize = 512;

/// The cache Interests that began at this router, and what became of them.
#[derive(Debug, Default)]
struct CacheInterests {
    sent: u64,
    answered: u64,
    failed: u64,
}

impl CacheInterests {
    /// Sends an Interest down a trail whose end is about `round_trip` away.
    fn send(&mut self, request: &Request<'_>, peer: Peer, round_trip: Duration) -> Steer {
        const SLACK: Duration = Duration::from_millis(50);
        self.sent += u64::from(request.lane() == lane::ORDINARY);
        Steer::Detour(Detour {
            face: peer.face,
            lane: lane::TRAIL,
            patience: 2 * round_trip + SLACK,
        })
    }

    fn on_data(&mut self, arrival: &Arrival<'_>) {
        self.answered +=
            u64::from(arrival.detour == Some(lane::TRAIL) && arrival.lane() == lane::ORDINARY);
    }

    fn on_failure(&mut self, entry_lane: u32) {
        self.failed += u64::from(entry_lane == lane::ORDINARY);
    }

    fn report(&self, status: &mut Status) {
        status.add_counters(&[
            ("cache_interests_sent", self.sent),
            ("cache_interests_answered", self.answered),
            ("cache_interests_failed", self.failed),
        ]);
    }
}

fn may_follow_trails(request: &Request<'_>) -> bool {
    matches!(request.lane(), lane::ORDINARY | lane::TRAIL) && request.interest.hop_limit != Some(0)
}

/// Picks the trail to give up when the table is full. Freed slots are refilled in turn, so the
/// hand meets old trails first.
#[derive(Debug, Default)]
struct Hand(Slot);

impl Hand {
    fn victim<T: Named>(&mut self, node: &mut Node, table: &NameTable<T>) -> Option<Slot> {
        if table.len() < node.limits.trails {
            return None;
        }
        let victim = (self.0..table.slot_limit())
            .chain(0..self.0)
            .find(|&slot| table.get(slot).is_some())?;
        self.0 = victim + 1;
        node.drops.count(DropReason::TrailLimit);
        Some(victim)
    }
}
