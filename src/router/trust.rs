//! What a driver calls that checks signatures on threads of its own. For any other, the router
//! does that itself, in slices between packets.

use std::time::SystemTime;

use super::Router;
use crate::Time;
use crate::control::{Batch, Checked};

impl Router {
    pub(crate) fn set_checkers(&mut self, threads: usize) {
        self.parts.gate.threads = threads;
    }

    /// Call it after each batch of calls until it returns `None`. The wall clock may have been set
    /// since the start, so it is read anew.
    #[inline]
    pub(crate) fn poll_checks(
        &mut self,
        now: Time,
        wall: impl FnOnce() -> SystemTime,
    ) -> Option<Batch> {
        let gate =
            Some(&mut self.parts.gate).filter(|gate| gate.is_in_use() && gate.threads > 0)?;
        gate.wall = (wall(), now);
        gate.next_batch()
    }

    pub(crate) fn on_checked(&mut self, now: Time, checked: Checked) {
        self.step(now, |router| router.parts.on_checked(checked));
    }
}
