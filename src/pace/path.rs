//! What has been learnt of a path: its window, its timer and its losses together.

use std::time::Duration;

use super::losses::{Losses, Verdict};
use super::queue::Queue;
use super::timer::Timer;
use super::window::Window;
use crate::Time;

/// How many Interests may be in flight, and for how long.
#[derive(Clone, Debug)]
pub struct Pace {
    window: Window,
    timer: Timer,
    losses: Losses,
    queue: Queue,
    /// A router has said that the path is full, which needs no guessing.
    was_marked: bool,
}

impl Pace {
    /// The largest window.
    pub const MOST: usize = 4096;

    /// A path of which nothing is known, with at most `limit` Interests in flight.
    pub fn new(limit: usize) -> Self {
        Self {
            window: Window::new(limit.clamp(1, Self::MOST)),
            timer: Timer::default(),
            losses: Losses::default(),
            queue: Queue::default(),
            was_marked: false,
        }
    }

    /// How many Interests may be in flight now.
    pub fn window(&self) -> usize {
        self.window.size()
    }

    pub(super) fn timeout(&self) -> Duration {
        self.timer.timeout()
    }

    /// Takes the answer to an Interest that was sent at `first`, and for the last time at `last`.
    pub(super) fn on_answer(&mut self, now: Time, first: Time, last: Time, marked: bool) {
        self.timer.on_answer(now, first, last);
        if first == last {
            self.queue.on_round_trip(now, now - first);
        }
        if marked {
            self.on_mark(now, last);
        } else if self.window.is_current(last) {
            self.window.grow(now);
        }
    }

    /// A window is reduced only once.
    pub(super) fn on_mark(&mut self, now: Time, sent: Time) {
        self.was_marked = true;
        if self.window.is_current(sent) {
            self.reduce(now);
        }
    }

    /// Returns whether this is a loss among answers, rather than silence.
    pub(super) fn on_timeout(&mut self, now: Time, sent: Time) -> bool {
        let is_alive = self.timer.on_timeout(now, sent);
        if self.timer.is_out() {
            self.window.collapse();
        }
        is_alive
    }

    /// Takes the fates of first transmissions in the order of sending. In the order in which they
    /// become known, losses would come in clumps. Repeats say little, as routers suppress some.
    pub(super) fn on_fate(&mut self, now: Time, sent: Time, window: usize, is_lost: bool) {
        if !self.window.is_current(sent) {
            return self.losses.on_earlier(is_lost);
        }
        let (peak, is_queued) = (self.window.peak(), self.queue.is_standing());
        match self.losses.judge(is_lost, window as f64, peak, is_queued) {
            Verdict::Congested => self.reduce(now),
            Verdict::Lossy if !self.was_marked => self.window.start_again(),
            Verdict::Lossy | Verdict::Usual => {}
        }
    }

    fn reduce(&mut self, now: Time) {
        self.window.reduce(now);
        self.losses.on_reduction();
    }
}
