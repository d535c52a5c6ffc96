//! The disk's own time, which goes on between runs and never goes back.
//!
//! Where the system's clocks cannot tell how long the router was away, a new *era* begins, and all
//! that was written in another is stale.

use std::time::{SystemTime, UNIX_EPOCH};

use nix::time::ClockId;
use twox_hash::XxHash3_64;

use crate::Time;
use crate::table::store::orders::HEARTBEAT;
use crate::wire::tlv::{Put, Reader};

/// The disk's time in a new era. It leaves room for the ages that packets bring along.
const DAWN: i64 = 1 << 33;
/// By how much the clocks of one boot may disagree.
const SLACK: u64 = 2000;

/// What all clocks showed at one moment, in milliseconds.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub router: Time,
    pub wall: u64,
    /// Which boot of the machine this is, or 0 if that is unknown; and the time since.
    pub boot: u64,
    pub uptime: u64,
}

impl Moment {
    /// Returns a function that completes the router's time with the system's clocks.
    pub fn of_system() -> impl Fn(Time) -> Self + Send {
        let id = std::fs::read("/proc/sys/kernel/random/boot_id");
        let boot = id.map_or(0, |id| XxHash3_64::oneshot(&id));
        move |router| {
            let wall = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            let uptime = ClockId::CLOCK_BOOTTIME.now().map(std::time::Duration::from);
            let (wall, uptime) =
                (wall.as_millis() as u64, uptime.unwrap_or_default().as_millis() as u64);
            Self { router, wall, boot, uptime }
        }
    }

    /// At least as much time has passed since then as the router can have seen.
    fn since(self, earlier: Self) -> Option<u64> {
        let by_wall = self.wall.checked_sub(earlier.wall);
        match self.uptime.checked_sub(earlier.uptime) {
            Some(by_uptime) if self.boot == earlier.boot && self.boot != 0 => {
                // The uptime of a virtual machine stands still while it is suspended.
                Some(by_uptime.max(by_wall.unwrap_or(0)))
            }
            // Without knowing the boot, the same one is the likelier if the clocks agree.
            Some(by_uptime) if self.boot == 0 && by_wall?.abs_diff(by_uptime) < SLACK => {
                by_wall.max(Some(by_uptime))
            }
            _ => {
                let by_wall = by_wall.filter(|&span| span.saturating_add(SLACK) >= self.uptime)?;
                Some(by_wall.max(HEARTBEAT.as_millis() as u64))
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Clock {
    pub era: u64,
    /// The disk's time at the router's start.
    offset: i64,
}

impl Clock {
    /// Goes on from what [`Self::record`] gave, if that is still there.
    pub fn resume(record: Option<&[u8]>, now: Moment) -> Self {
        let resumed = record.map(Reader).and_then(|mut record| {
            let (era, time) = (record.number()?, record.number::<i64>()?);
            let (wall, boot, uptime) = (record.number()?, record.number()?, record.number()?);
            let away = now.since(Moment { wall, boot, uptime, ..now })?;
            // Each of the readings was rounded.
            Some((era, time.checked_add(away.try_into().ok()?)?.checked_add(2)?))
        });
        let mixed = [now.wall, now.boot, now.uptime].map(u64::to_be_bytes).concat();
        let (era, time) = resumed.unwrap_or((XxHash3_64::oneshot(&mixed) >> 32, DAWN));
        Self { era, offset: time - now.router.as_millis() }
    }

    pub fn record(self, now: Moment) -> Vec<u8> {
        let (mut record, time) = (Vec::new(), self.to_disk(now.router.as_millis()));
        let numbers = [self.era, time, now.wall, now.boot, now.uptime];
        numbers.into_iter().for_each(|number| record.put_varnum(number));
        record
    }

    pub fn to_disk(self, time: i64) -> u64 {
        time.saturating_add(self.offset).max(0) as u64
    }

    pub fn to_router(self, era: u64, time: u64) -> i64 {
        match era == self.era {
            true => i64::try_from(time).unwrap_or(i64::MAX).saturating_sub(self.offset),
            false => i64::MIN,
        }
    }
}
