//! A neighbour's `delay` and `loss`, which make a testbed link out of loopback.

use std::collections::VecDeque;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::shift::Shift;
use super::transport::frames;
use crate::{DropReason, FaceId, Time};

/// The most that frames are released early to make up for a late wake-up.
const MAX_HEAD_START: Duration = Duration::from_micros(500);

pub struct Impairment {
    pub delay: Duration,
    pub loss: f64,
    /// The bytes that each direction may hold.
    pub limit: usize,
    random: Pcg64Mcg,
    input: Line,
    output: Line,
}

impl Impairment {
    /// One that changes nothing yet.
    pub fn new() -> Self {
        let (input, output) = Default::default();
        let random = Pcg64Mcg::from_os_rng();
        Self { delay: Duration::ZERO, loss: 0.0, limit: 0, random, input, output }
    }

    /// Whether it can be taken away without any effect.
    pub fn is_spent(&self) -> bool {
        self.delay.is_zero() && self.loss == 0.0 && self.deadline(true) == Time::NEVER
    }

    pub fn deadline(&self, can_send: bool) -> Time {
        self.input.deadline().min(if can_send { self.output.deadline() } else { Time::NEVER })
    }

    pub fn hold_input(&mut self, router: &mut Shift, now: Time, frame: &[u8]) {
        if self.input.size() > self.limit || self.random.random_bool(self.loss) {
            router.count_drop(DropReason::LinkLoss);
        } else {
            self.input.push(now, self.delay, frame);
        }
    }

    pub fn release_input(&mut self, router: &mut Shift, now: Time, face: FaceId) {
        while let Some(frame) = self.input.pop(now) {
            router.receive(now, face, frame);
        }
    }

    /// Takes the face's queue in, and appends the frames that are due to `due`. What finds no
    /// room stays in the queue, as it would before a full socket.
    pub fn pass_output(&mut self, router: &mut Shift, now: Time, face: FaceId, due: &mut Vec<u8>) {
        while let Some(frame) = self.output.pop(now) {
            due.extend_from_slice(frame);
        }
        let Some(mut queue) = router.faces_mut().queue(face) else { return };
        let (mut taken, mut lost) = (0, 0);
        for frame in frames(queue.bytes()) {
            // The line is never left empty, because its deadline brings the next turn.
            if self.output.size() > 0 && self.output.size() + due.len() >= self.limit {
                break;
            }
            taken += frame.len();
            if self.random.random_bool(self.loss) {
                lost += 1;
            } else {
                self.output.push(now, self.delay, frame);
            }
        }
        queue.consume(taken);
        router.count_drops(DropReason::LinkLoss, lost);
    }
}

/// Frames that wait for their time, in order.
#[derive(Default)]
struct Line {
    frames: VecDeque<(Time, usize)>,
    bytes: Vec<u8>,
    /// Where the first frame starts.
    start: usize,
    /// The running median of how long after its time a frame is taken out.
    lateness: Duration,
}

impl Line {
    /// Bookkeeping counts too, or tiny frames would get around the limit.
    fn size(&self) -> usize {
        self.bytes.len() - self.start + self.frames.len() * size_of::<(Time, usize)>()
    }

    fn deadline(&self) -> Time {
        self.frames.front().map_or(Time::NEVER, |&(due, _)| due)
    }

    fn push(&mut self, now: Time, delay: Duration, frame: &[u8]) {
        let due = now + (delay - self.lateness.min(delay / 4));
        if self.start > self.bytes.len() / 2 {
            self.bytes.drain(..self.start);
            self.start = 0;
        }
        self.bytes.extend_from_slice(frame);
        self.frames.push_back((due, frame.len()));
    }

    fn pop(&mut self, now: Time) -> Option<&[u8]> {
        let (due, length) = self.frames.pop_front_if(|(due, _)| *due <= now)?;
        let step = Duration::from_micros(2);
        let (least, most) = (self.lateness.saturating_sub(step), self.lateness + step);
        self.lateness = (now - due).clamp(least, most).min(MAX_HEAD_START);
        self.start += length;
        Some(&self.bytes[self.start - length..self.start])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_holds_frames_for_exactly_their_time_and_reuses_its_memory() {
        let (mut line, at) = (Line::default(), Time::from_micros);
        for step in 0..10_000 {
            line.push(at(step), Duration::from_micros(20), &step.to_be_bytes());
            let expected = step.checked_sub(20).map(u64::to_be_bytes);
            assert_eq!(line.pop(at(step)), expected.as_ref().map(|bytes| &bytes[..]));
            assert_eq!(line.pop(at(step)), None);
        }
        assert_eq!(line.deadline(), at(10_000));
        assert!(line.bytes.capacity() < 1024);
    }

    #[test]
    fn a_line_learns_to_make_up_for_late_wake_ups() {
        let (mut line, delay) = (Line::default(), Duration::from_millis(2));
        let mut held = Vec::new();
        for start in (0..100).map(|second| Time::ZERO + Duration::from_secs(second)) {
            line.push(start, delay, b"frame");
            let woken = line.deadline() + Duration::from_micros(80);
            assert!(line.pop(woken).is_some());
            held.push((woken - start).as_micros());
        }
        assert_eq!((held[0], held[99]), (2080, 2000));
    }
}
