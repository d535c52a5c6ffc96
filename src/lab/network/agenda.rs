//! What is yet to happen, in order of time and then of scheduling.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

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

/// Each router always has a timer, but few frames are in flight, so those get a small heap
/// of their own. At equal times they go first.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    /// Ordered by time in the upper half of the key and a serial number in the lower.
    frames: BinaryHeap<Reverse<(u128, u32, u32)>>,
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
        let key = u128::from(at.as_micros()) << 64 | u128::from(self.serial);
        self.frames.push(Reverse((key, end.0, buffer)));
    }

    /// Removes the next event, unless it is later than `until`.
    #[inline]
    pub fn next(&mut self, until: Time) -> Option<(Time, Event)> {
        let timer = self.timers.peek().map_or(Time::NEVER, |timer| timer.0.0);
        if let Some(&Reverse((key, end, buffer))) = self.frames.peek()
            && let at = Time::from_micros((key >> 64) as u64)
            && at <= until.min(timer)
        {
            self.frames.pop();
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
