//! The pauses between attempts to reach a neighbour.

use std::fmt;
use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
/// Short, so that routes come back within seconds of the neighbour.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Default)]
pub struct Retry {
    pause: Duration,
    has_warned: bool,
}

impl Retry {
    pub const fn pause(self) -> Duration {
        self.pause
    }

    /// Warns once for each outage, and not for routers that merely start in another order.
    pub fn fail(&mut self, what: fmt::Arguments<'_>) {
        self.pause = longer(self.pause);
        if self.pause == LONGEST_PAUSE && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!("{what}; still trying");
        }
    }

    /// For the outage that follows a success. A neighbour that hangs up at once is dialled no
    /// faster than one that refuses.
    pub fn after(self, lasted: Duration) -> Self {
        let pause = if lasted > LONGEST_PAUSE { FIRST_PAUSE } else { longer(self.pause) };
        Self { pause, has_warned: false }
    }
}

fn longer(pause: Duration) -> Duration {
    (pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE)
}
