//! Control records between two peers: batched into numbered messages, acknowledged, and
//! delivered once and in order.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::Time;
use crate::wire::tlv::Put;

/// Messages that may be unacknowledged at once.
const WINDOW: u64 = 32;
/// An acknowledgement waits this long for a message to ride on, or until this many are owed.
const ACK_DELAY: Duration = Duration::from_millis(400);
const ACK_EVERY: u64 = 8;
const RETRY_MARGIN: Duration = Duration::from_millis(100);

/// The kind of a control record. Each scheme has its own numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record(pub u8);

impl Record {
    /// Link state.
    pub const PAGE: Self = Self(1);
}

#[derive(Debug)]
pub struct Channel {
    /// Unacknowledged messages, then those not sent yet. The first has the number `acknowledged`.
    outgoing: VecDeque<Vec<u8>>,
    acknowledged: u64,
    in_flight: usize,
    backlog: usize,
    send_at: Time,
    retry_at: Time,
    /// The number of the next message to deliver, and later ones that came early.
    expected: u64,
    early: BTreeMap<u64, Vec<u8>>,
    reported: u64,
    ack_at: Time,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            outgoing: VecDeque::new(),
            acknowledged: 0,
            in_flight: 0,
            backlog: 0,
            send_at: Time::NEVER,
            retry_at: Time::NEVER,
            expected: 0,
            early: BTreeMap::new(),
            reported: 0,
            ack_at: Time::NEVER,
        }
    }
}

impl Channel {
    /// Bytes that the peer has not acknowledged.
    pub fn backlog(&self) -> usize {
        self.backlog
    }

    pub fn unacknowledged(&self) -> usize {
        self.outgoing.len()
    }

    /// Queues a record to leave by `due`, in a message of up to `size` bytes if it fits one.
    pub fn push(&mut self, kind: u8, body: &[u8], size: usize, due: Time) {
        let is_open = self.outgoing.len() > self.in_flight
            && self.outgoing.back().is_some_and(|last| last.len() + body.len() + 4 <= size);
        if !is_open {
            // A full message has nothing to wait for.
            if self.outgoing.len() > self.in_flight {
                self.send_at = Time::ZERO;
            }
            self.outgoing.push_back(Vec::with_capacity(body.len() + 64));
        }
        if let Some(message) = self.outgoing.back_mut() {
            let before = message.len();
            message.push(kind);
            message.put_sized(body);
            self.backlog += message.len() - before;
        }
        self.send_at = self.send_at.min(due);
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        let send_at = if (self.in_flight as u64) < WINDOW { self.send_at } else { Time::NEVER };
        send_at.min(self.retry_at).min(self.ack_at)
    }

    /// The numbers of the messages to send now, new or again.
    pub fn take_due(&mut self, now: Time, round_trip: Duration) -> std::ops::Range<u64> {
        let is_overdue = self.retry_at <= now;
        let first = if is_overdue { 0 } else { self.in_flight };
        // Records that could wait go along with an acknowledgement that cannot.
        if self.send_at.min(self.ack_at) <= now {
            self.in_flight = self.outgoing.len().min(WINDOW as usize);
            if self.in_flight == self.outgoing.len() {
                self.send_at = Time::NEVER;
            }
        }
        if self.in_flight > 0 && (is_overdue || self.retry_at == Time::NEVER) {
            self.retry_at = now + patience(round_trip);
        }
        self.acknowledged + first as u64..self.acknowledged + self.in_flight as u64
    }

    pub fn message(&self, number: u64) -> &[u8] {
        &self.outgoing[(number - self.acknowledged) as usize]
    }

    pub fn owes_ack(&self, now: Time) -> bool {
        self.ack_at <= now
    }

    /// The acknowledgement for a message that is about to leave.
    pub fn take_ack(&mut self) -> u64 {
        (self.reported, self.ack_at) = (self.expected, Time::NEVER);
        self.expected
    }

    pub fn on_ack(&mut self, now: Time, ack: u64, round_trip: Duration) {
        let count = ack.saturating_sub(self.acknowledged).min(self.in_flight as u64);
        if count == 0 {
            return;
        }
        self.backlog -=
            self.outgoing.drain(..count as usize).map(|message| message.len()).sum::<usize>();
        self.acknowledged += count;
        self.in_flight -= count as usize;
        self.retry_at = if self.in_flight > 0 { now + patience(round_trip) } else { Time::NEVER };
    }

    /// Returns whether this message is the next to deliver. Those in `take_early` follow it.
    pub fn on_message(&mut self, now: Time, number: u64, records: &[u8]) -> bool {
        let is_next = number == self.expected;
        if is_next {
            self.expected += 1;
        } else if (self.expected..self.expected + WINDOW).contains(&number) {
            self.early.insert(number, records.to_vec());
        }
        let is_urgent =
            !is_next || !self.early.is_empty() || self.expected - self.reported >= ACK_EVERY;
        self.ack_at = self.ack_at.min(if is_urgent { now } else { now + ACK_DELAY });
        is_next
    }

    pub fn take_early(&mut self) -> Option<Vec<u8>> {
        let records = self.early.remove(&self.expected)?;
        self.expected += 1;
        Some(records)
    }
}

fn patience(round_trip: Duration) -> Duration {
    2 * round_trip + ACK_DELAY + RETRY_MARGIN
}
