//! Finds the largest datagram that reaches a peer, where a path drops larger ones without a word.
//!
//! A probe is a keepalive that is padded to a size, and whose stamp says which. Every release
//! echoes stamps in a small frame, so each direction is tested by itself, whoever the peer is.

use std::time::Duration;

use crate::face::Link;
use crate::{DropReason, Time};

/// Sizes to fall back to: what jumbo frames, Ethernet, PPPoE, common tunnels and the minimum MTUs
/// leave for UDP, mostly with IPv6's larger header.
const LADDER: [usize; 12] = [8952, 4000, 1472, 1452, 1432, 1412, 1372, 1332, 1232, 1024, 768, 548];
const SMALLEST: usize = LADDER[LADDER.len() - 1];
/// A size is tried this often before smaller ones join it, and then as often again.
const TRIES: u32 = 3;
const ROUND_MARGIN: Duration = Duration::from_millis(100);
/// Hello intervals between checks of a size that is in use.
const CHECK_INTERVALS: u32 = 5;
/// A path that was narrow is tried again after this long.
const RAISE_AFTER: Duration = Duration::from_secs(300);
/// Above any time, so it tells a probe's stamp from an ordinary one.
const PROBE_STAMP: u64 = 1 << 62;

#[derive(Debug, Default)]
pub struct Prober {
    /// Counts the searches, so that an echo of an earlier one is not believed.
    search: u32,
    /// The link's ceiling when this search began, and the size that it hopes for.
    ceiling: usize,
    wanted: usize,
    best: usize,
    round: u32,
    /// Set during a search.
    next_round: Option<Time>,
    check_at: Time,
    raise_at: Time,
    /// The link's bytes when the latest probes were sent, with those.
    bytes_sent: u64,
}

impl Prober {
    /// Only a driver that knows of MTUs can have a path that drops by size.
    pub fn is_needed(link: &Link) -> bool {
        let terms = link.terms();
        terms.is_datagram && terms.path_mtu.is_some() && terms.ceiling() > SMALLEST
    }

    pub fn is_stamp(stamp: u64) -> bool {
        stamp >= PROBE_STAMP
    }

    /// Whether the link's terms have changed since they were last tested.
    pub fn is_stale(&self, link: &Link) -> bool {
        Self::is_needed(link) && link.terms().ceiling() != self.ceiling
    }

    pub fn deadline(&self) -> Time {
        self.next_round.unwrap_or(Time::NEVER)
    }

    /// The size and the stamp of each probe to send now. Call it at the deadline, and once in
    /// each hello interval.
    pub fn take_due(
        &mut self,
        now: Time,
        link: &Link,
        round_trip: Duration,
        interval: Duration,
    ) -> Vec<(usize, u64)> {
        let (ceiling, in_use) = (link.terms().ceiling(), link.terms().send_limit());
        let is_idle = self.next_round.is_none();
        // A link that carries next to nothing has no large frames to lose.
        let is_busy = link.bytes_sent() >= self.bytes_sent + 2 * in_use as u64;
        if !Self::is_needed(link) {
            self.next_round = None;
        } else if self.is_stale(link) || (is_idle && in_use < ceiling && self.raise_at <= now) {
            (self.ceiling, self.raise_at) = (ceiling, now + RAISE_AFTER);
            self.begin(now, ceiling, interval);
        } else if is_idle && is_busy && self.check_at <= now {
            self.begin(now, in_use, interval);
        }
        if self.deadline() > now {
            return Vec::new();
        }
        self.round += 1;
        self.next_round = (self.round < 2 * TRIES).then(|| now + 2 * round_trip + ROUND_MARGIN);
        let smaller = LADDER.into_iter().filter(|&size| self.round > TRIES && size < self.wanted);
        let sizes = std::iter::once(self.wanted).chain(smaller).filter(|&size| size > self.best);
        let stamped = |size| (size, PROBE_STAMP | u64::from(self.search) << 16 | size as u64);
        let probes: Vec<_> = sizes.map(stamped).collect();
        self.bytes_sent =
            link.bytes_sent() + probes.iter().map(|&(size, _)| size as u64).sum::<u64>();
        probes
    }

    /// Takes the echo of a probe's stamp. Returns the size that it proves, if that is the
    /// largest of this search. An echo that comes after the last round still counts.
    pub fn on_echo(&mut self, stamp: u64) -> Result<Option<usize>, DropReason> {
        let (search, size) = ((stamp - PROBE_STAMP) >> 16, usize::from(stamp as u16));
        if search < self.search.into() {
            return Ok(None);
        }
        if search > self.search.into() || !(SMALLEST..=self.wanted).contains(&size) {
            return Err(DropReason::BadMtu);
        }
        if size == self.wanted {
            self.next_round = None;
        }
        let is_best = size > self.best;
        self.best = self.best.max(size);
        Ok(is_best.then_some(size))
    }

    fn begin(&mut self, now: Time, wanted: usize, interval: Duration) {
        self.search = self.search.wrapping_add(1);
        (self.wanted, self.best, self.round) = (wanted, 0, 0);
        (self.next_round, self.check_at) = (Some(now), now + interval * CHECK_INTERVALS);
    }
}
