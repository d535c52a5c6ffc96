//! The daemon's clock, and the one timer of the packet path.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use super::task::Owner;
use crate::Time;

/// Monotonic time since the daemon started.
#[derive(Clone, Copy)]
pub struct Clock {
    start: Duration,
}

impl Clock {
    pub fn start() -> Self {
        Self { start: monotonic() }
    }

    pub fn now(self) -> Time {
        Time::ZERO + monotonic().saturating_sub(self.start)
    }
}

/// The clock that kernel timers and systemd count by. `Instant` does not show its value.
pub fn monotonic() -> Duration {
    nix::time::ClockId::CLOCK_MONOTONIC.now().expect("Linux has a monotonic clock").into()
}

/// A kernel timer, readable when it is due. Tokio's own round up to a millisecond, which is
/// half the delay of a typical testbed link.
pub struct Alarm(TimerFd);

impl Alarm {
    pub fn new() -> io::Result<Self> {
        let flags = TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC;
        Ok(Self(TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?))
    }

    /// A time in the past rings at once.
    pub fn set(&self, clock: Clock, time: Time) {
        let due = Expiration::OneShot((clock.start + (time - Time::ZERO)).into());
        self.0.set(due, TimerSetTimeFlags::TFD_TIMER_ABSTIME).expect("the time is in range");
    }
}

impl Owner for Alarm {}

impl AsRawFd for Alarm {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}
