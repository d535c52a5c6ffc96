//! What is yet to happen, in order of time and then of scheduling.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::RouterId;
use super::link::EndId;
use crate::Time;

#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// The frame in this buffer reaches an end.
    Arrive(EndId, Buffer),
    /// A link with a bandwidth can take the next frame from this end.
    Resume(EndId),
    /// A router's deadline.
    Wake(RouterId),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Buffer(u32);

const NO_BUFFER: u32 = u32::MAX;

/// A time, a serial number, an end and a buffer.
type Flight = (Time, u64, u32, u32);

/// Each router always has a timer, but few frames are in flight, so those are kept apart. At
/// equal times they go first.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    /// Frames on links of one delay arrive in the order in which they left, so most need no heap.
    runs: [VecDeque<Flight>; 2],
    others: BinaryHeap<Reverse<Flight>>,
    timers: BinaryHeap<Reverse<(Time, RouterId)>>,
    serial: u64,
    buffers: Vec<Vec<u8>>,
    spare: Vec<Buffer>,
}

impl Agenda {
    #[inline]
    pub fn schedule(&mut self, at: Time, event: Event) {
        let (end, buffer) = match event {
            Event::Wake(router) => return self.timers.push(Reverse((at, router))),
            Event::Arrive(end, buffer) => (end, buffer.0),
            Event::Resume(end) => (end, NO_BUFFER),
        };
        self.serial += 1;
        let flight = (at, self.serial, end.0, buffer);
        match self.runs.iter_mut().find(|run| run.back().is_none_or(|last| last.0 <= at)) {
            Some(run) => run.push_back(flight),
            None => self.others.push(Reverse(flight)),
        }
    }

    /// Removes the next event, unless it is later than `until`.
    #[inline]
    pub fn next(&mut self, until: Time) -> Option<(Time, Event)> {
        let timer = self.timers.peek().map_or(Time::NEVER, |timer| timer.0.0);
        if let Some((at, _, end, buffer)) = self.next_flight(until.min(timer)) {
            return Some(match buffer {
                NO_BUFFER => (at, Event::Resume(EndId(end))),
                _ => (at, Event::Arrive(EndId(end), Buffer(buffer))),
            });
        }
        if timer > until {
            return None;
        }
        self.timers.pop().map(|Reverse((at, router))| (at, Event::Wake(router)))
    }

    #[inline]
    fn next_flight(&mut self, until: Time) -> Option<Flight> {
        let rank = |flight: Option<&Flight>| {
            flight.map_or(u128::MAX, |flight| {
                u128::from(flight.0.as_micros()) << 64 | u128::from(flight.1)
            })
        };
        let [first, second] = &mut self.runs;
        let run = if rank(first.front()) <= rank(second.front()) { first } else { second };
        match self.others.peek() {
            Some(Reverse(other)) if rank(Some(other)) < rank(run.front()) => {
                (other.0 <= until).then(|| self.others.pop())?.map(|Reverse(other)| other)
            }
            _ => run.pop_front_if(|flight| flight.0 <= until),
        }
    }

    #[inline]
    pub fn keep(&mut self, frame: &[u8]) -> Buffer {
        let buffer = self.spare.pop().unwrap_or_else(|| {
            self.buffers.push(Vec::new());
            Buffer(self.buffers.len() as u32 - 1)
        });
        let bytes = &mut self.buffers[buffer.0 as usize];
        bytes.clear();
        bytes.extend_from_slice(frame);
        buffer
    }

    #[inline]
    pub fn bytes(&mut self, buffer: Buffer) -> &mut Vec<u8> {
        &mut self.buffers[buffer.0 as usize]
    }

    /// Frees a buffer. Its bytes can be used until the next frame is kept.
    #[inline]
    pub fn release(&mut self, buffer: Buffer) -> &mut Vec<u8> {
        self.spare.push(buffer);
        &mut self.buffers[buffer.0 as usize]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(128))]

        #[test]
        fn frames_come_in_order_of_time_and_then_of_scheduling(times in prop::collection::vec(0..9u64, 0..60)) {
            let (mut agenda, mut expected) = (Agenda::default(), Vec::new());
            for (at, end) in times.into_iter().map(Time::from_micros).zip(0..) {
                agenda.schedule(at, Event::Resume(EndId(end)));
                expected.push((at, end));
            }
            expected.sort_unstable();
            let until = Time::from_micros(6);
            let came = std::iter::from_fn(|| agenda.next_flight(until)).map(|(at, _, end, _)| (at, end));
            prop_assert!(came.eq(expected.into_iter().filter(|&(at, _)| at <= until)));
        }
    }
}
