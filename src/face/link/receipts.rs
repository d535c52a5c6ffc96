//! The receiving half of link reliability: which frames have come, and the Acks owed for them.

use std::time::Duration;

use crate::Time;
use crate::face::window::{Sighting, Window};
use crate::wire::Headers;

/// As in NFD: an Ack waits this long for a frame to ride on.
pub const ACK_DELAY: Duration = Duration::from_millis(5);
/// So many Acks do not wait.
const BATCH: usize = 32;
/// The loss of so many Acks at once would look like congestion, so they are sent twice.
const WORTH_REPEATING: usize = 4;
/// A sender that starts anew may use its numbers again, so they count only this long after the
/// latest new one. That is above the second after which a first frame is repeated.
const MEMORY: Duration = Duration::from_millis(1500);
/// A sender is congested if more than this share of its last few hundred frames came twice.
const MANY_DUPLICATES: f32 = 0.125;
const DUPLICATE_GAIN: f32 = 1.0 / 512.0;

#[derive(Debug)]
pub struct Receipts {
    /// About 16,000 Sequences: a round trip of 190 ms at 1 Gbit/s.
    seen: Option<Window<256>>,
    seen_until: Time,
    duplicates: f32,
    is_mark_owed: bool,
    owed: Vec<u64>,
    /// The Acks that left last.
    latest: Vec<u64>,
    due: Time,
}

impl Default for Receipts {
    fn default() -> Self {
        let (owed, latest, duplicates, is_mark_owed) = Default::default();
        let (seen_until, due) = (Time::ZERO, Time::NEVER);
        Self { seen: None, seen_until, duplicates, is_mark_owed, owed, latest, due }
    }
}

impl Receipts {
    /// Whether a frame with this Sequence is new. In doubt it is, since the PIT and the store
    /// can bear a duplicate.
    pub fn is_new(&mut self, now: Time, sequence: u64) -> bool {
        self.duplicates -= self.duplicates * DUPLICATE_GAIN;
        match self.seen.as_mut().filter(|_| now < self.seen_until).map(|seen| seen.note(sequence)) {
            Some(Sighting::Again) => {
                self.duplicates += DUPLICATE_GAIN;
                self.is_mark_owed |= self.duplicates > MANY_DUPLICATES;
                return false;
            }
            Some(Sighting::Forgotten) => return true,
            Some(Sighting::Newest | Sighting::Late) => {}
            None => self.seen = Some(Window::new(sequence)),
        }
        self.seen_until = now + MEMORY;
        true
    }

    /// Whether the packet that has just come is to get a congestion mark. Once NFD is so far
    /// behind that its timeouts fire, it sends every frame four times, and so stays behind until
    /// its consumers slow down. Nothing else would tell them to.
    pub fn take_mark(&mut self) -> bool {
        std::mem::take(&mut self.is_mark_owed)
    }

    /// Once the [`deadline`](Self::deadline) has come, all Acks must be taken before the next
    /// call. That bounds them.
    pub fn owe(&mut self, now: Time, tx_sequence: u64) {
        self.owed.push(tx_sequence);
        self.due = self.due.min(if self.owed.len() < BATCH { now + ACK_DELAY } else { now });
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.due
    }

    /// Puts as many Acks in `headers` as `room` bytes hold.
    pub fn take(&mut self, room: usize, headers: &mut Vec<u8>) {
        headers.clear();
        let room = room / Headers::ACK_SIZE;
        let count = self.owed.len().min(room);
        if count == 0 {
            return;
        }
        let again = if self.latest.len() >= WORTH_REPEATING { room - count } else { 0 };
        for &ack in self.latest.iter().take(again).chain(&self.owed[..count]) {
            Headers::put_ack(headers, ack);
        }
        self.latest.clear();
        self.latest.extend(self.owed.drain(..count));
        if self.owed.is_empty() {
            self.due = Time::NEVER;
        }
    }
}
