//! Control records between two peers: batched into numbered messages, acknowledged, and
//! delivered once and in order.
//!
//! A record gets its place in a message only when the window has room for it. Until then it lies
//! on a pile, where a later one can replace it. Link state has a pile and a share of the window
//! of its own, so it never waits for a scheme's records.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::Time;
use crate::wire::tlv::Put;

/// Messages that may be unacknowledged at once, and with those that only link state may begin.
const WINDOW: usize = 32;
const PAGE_WINDOW: usize = 40;
/// The most memory that the schemes' records for one peer take while they wait.
const PILE_LIMIT: usize = 8 << 20;
/// About what a record on a pile takes besides its bytes.
const PILE_OVERHEAD: usize = 128;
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
    /// The most bytes of records in one message, unless a single record is larger.
    pub message_size: usize,
    /// Unacknowledged messages, then those not sent yet. The first has the number `acknowledged`.
    outgoing: VecDeque<Vec<u8>>,
    outgoing_bytes: usize,
    acknowledged: u64,
    in_flight: usize,
    pages: Pile,
    records: Pile,
    send_at: Time,
    retry_at: Time,
    /// The number of the next message to deliver, and later ones that came early.
    expected: u64,
    early: BTreeMap<u64, Vec<u8>>,
    reported: u64,
    ack_at: Time,
}

/// Where a message that has arrived stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// It is the next to deliver. Those of [`Channel::take_early`] follow it.
    Next,
    /// It is kept until those before it have come.
    Early,
    /// It has come before, or is too early to keep.
    Never,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            message_size: 0,
            outgoing: VecDeque::new(),
            outgoing_bytes: 0,
            acknowledged: 0,
            in_flight: 0,
            pages: Pile::default(),
            records: Pile::default(),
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
        self.outgoing_bytes + self.pages.bytes + self.records.bytes
    }

    /// The part of the backlog that is link state and has not been sent.
    pub fn piled_pages(&self) -> usize {
        self.pages.bytes
    }

    pub fn unacknowledged(&self) -> usize {
        let piled = self.pages.bytes + self.records.bytes;
        self.outgoing.len() + piled.div_ceil(self.message_size.max(1))
    }

    /// Queues a record to leave by `due`, in place of any on the pile that has its `key`.
    /// Returns false if it is a scheme's, and the pile is full.
    pub fn push(&mut self, record: Record, key: Option<&[u8]>, body: &[u8], due: Time) -> bool {
        self.send_at = self.send_at.min(due);
        let is_page = record == Record::PAGE;
        let (pile, window) = self.lane(is_page);
        if pile.is_empty() && self.place(record, body, window) {
            return true;
        }
        let (pile, _) = self.lane(is_page);
        let is_replacement = key.is_some_and(|key| pile.remove_key(key));
        let has_room = is_page || is_replacement || pile.size() < PILE_LIMIT;
        if has_room {
            pile.push(Piled { record, key: key.map(Into::into), body: body.into() });
        }
        // A full message has nothing to wait for.
        if pile.bytes > self.message_size {
            self.send_at = Time::ZERO;
        }
        has_room
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        let can_send = self.outgoing.len() > self.in_flight;
        (if can_send { self.send_at } else { Time::NEVER }).min(self.retry_at).min(self.ack_at)
    }

    /// The numbers of the messages to send now, new or again.
    pub fn take_due(&mut self, now: Time, round_trip: Duration) -> std::ops::Range<u64> {
        let is_overdue = self.retry_at <= now;
        let first = if is_overdue { 0 } else { self.in_flight };
        // Records that could wait go along with an acknowledgement that cannot.
        if self.send_at.min(self.ack_at) <= now {
            self.in_flight = self.outgoing.len();
            if self.pages.is_empty() && self.records.is_empty() {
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
        self.outgoing_bytes -=
            self.outgoing.drain(..count as usize).map(|message| message.len()).sum::<usize>();
        self.acknowledged += count;
        self.in_flight -= count as usize;
        self.retry_at = if self.in_flight > 0 { now + patience(round_trip) } else { Time::NEVER };
        for is_page in [true, false] {
            let (pile, window) = self.lane(is_page);
            let mut pile = std::mem::take(pile);
            while pile.pop_if(|piled| self.place(piled.record, &piled.body, window)) {}
            *self.lane(is_page).0 = pile;
        }
    }

    pub fn on_message(&mut self, now: Time, number: u64, records: &[u8]) -> Turn {
        let turn = if number == self.expected {
            self.expected += 1;
            Turn::Next
        } else if (self.expected..self.expected + PAGE_WINDOW as u64).contains(&number)
            && self.early.insert(number, records.to_vec()).is_none()
        {
            Turn::Early
        } else {
            Turn::Never
        };
        let is_urgent = turn != Turn::Next
            || !self.early.is_empty()
            || self.expected - self.reported >= ACK_EVERY;
        self.ack_at = self.ack_at.min(if is_urgent { now } else { now + ACK_DELAY });
        turn
    }

    pub fn take_early(&mut self) -> Option<Vec<u8>> {
        let records = self.early.remove(&self.expected)?;
        self.expected += 1;
        Some(records)
    }

    fn lane(&mut self, is_page: bool) -> (&mut Pile, usize) {
        if is_page { (&mut self.pages, PAGE_WINDOW) } else { (&mut self.records, WINDOW) }
    }

    /// Puts a record in a message that has not been sent, if the window allows.
    fn place(&mut self, record: Record, body: &[u8], window: usize) -> bool {
        let has_unsent = self.outgoing.len() > self.in_flight;
        let fits = |last: &Vec<u8>| last.len() + body.len() + 4 <= self.message_size;
        if !(has_unsent && self.outgoing.back().is_some_and(fits)) {
            if has_unsent {
                self.send_at = Time::ZERO;
            }
            if self.outgoing.len() >= window {
                return false;
            }
            self.outgoing.push_back(Vec::with_capacity(body.len() + 64));
        }
        if let Some(message) = self.outgoing.back_mut() {
            let before = message.len();
            message.push(record.0);
            message.put_sized(body);
            self.outgoing_bytes += message.len() - before;
        }
        true
    }
}

fn patience(round_trip: Duration) -> Duration {
    2 * round_trip + ACK_DELAY + RETRY_MARGIN
}

/// Records that wait for the window, oldest first. A replacement goes to the back, so what is
/// delivered keeps the order in which it was told.
#[derive(Debug, Default)]
struct Pile {
    by_age: BTreeMap<u64, Piled>,
    ages: BTreeMap<Box<[u8]>, u64>,
    next_age: u64,
    /// Of the records as they are sent, and of both copies of the keys.
    bytes: usize,
    key_bytes: usize,
}

#[derive(Debug)]
struct Piled {
    record: Record,
    key: Option<Box<[u8]>>,
    body: Box<[u8]>,
}

impl Pile {
    fn is_empty(&self) -> bool {
        self.by_age.is_empty()
    }

    fn size(&self) -> usize {
        self.bytes + self.key_bytes + self.by_age.len() * PILE_OVERHEAD
    }

    fn push(&mut self, piled: Piled) {
        self.bytes += 2 + piled.body.len();
        if let Some(key) = &piled.key {
            self.key_bytes += 2 * key.len();
            self.ages.insert(key.clone(), self.next_age);
        }
        self.by_age.insert(self.next_age, piled);
        self.next_age += 1;
    }

    fn remove_key(&mut self, key: &[u8]) -> bool {
        self.ages.get(key).copied().is_some_and(|age| self.remove(age))
    }

    fn pop_if(&mut self, is_taken: impl FnOnce(&Piled) -> bool) -> bool {
        let taken = self.by_age.first_key_value().filter(|(_, oldest)| is_taken(oldest));
        taken.map(|(&age, _)| age).is_some_and(|age| self.remove(age))
    }

    fn remove(&mut self, age: u64) -> bool {
        let Some(piled) = self.by_age.remove(&age) else { return false };
        self.bytes -= 2 + piled.body.len();
        if let Some(key) = piled.key {
            self.key_bytes -= 2 * key.len();
            self.ages.remove(&key);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::tlv::Reader;

    const SCHEME: Record = Record(2);

    fn channel() -> Channel {
        Channel { message_size: 100, ..Channel::default() }
    }

    /// The records that leave now, which are acknowledged if the peer `answers`.
    fn sent(channel: &mut Channel, answers: bool) -> Vec<(Record, Vec<u8>)> {
        let (numbers, mut all) = (channel.take_due(Time::ZERO, Duration::ZERO), Vec::new());
        for number in numbers.clone() {
            let mut message = Reader(channel.message(number));
            while let (Some([kind]), Some(body)) = (message.array(), message.sized()) {
                all.push((Record(kind), body.to_vec()));
            }
        }
        if answers {
            channel.on_ack(Time::ZERO, numbers.end, Duration::ZERO);
        }
        all
    }

    #[test]
    fn a_full_pile_refuses_only_new_records_and_holds_up_no_page() {
        let mut channel = channel();
        assert!(channel.push(SCHEME, None, &[0; 90], Time::ZERO));
        let push = |channel: &mut Channel, key: u32| {
            channel.push(SCHEME, Some(&key.to_be_bytes()), &[0; 90], Time::ZERO)
        };
        let taken = (0..100_000).take_while(|&key| push(&mut channel, key)).count() as u32;
        assert!((1000..100_000).contains(&taken) && channel.backlog() < PILE_LIMIT);
        assert!(push(&mut channel, taken - 1));
        assert_eq!(sent(&mut channel, false).len(), WINDOW);

        assert!(channel.push(Record::PAGE, None, b"page", Time::ZERO));
        assert_eq!(channel.deadline(), Time::ZERO);
        assert_eq!(sent(&mut channel, false), [(Record::PAGE, b"page".to_vec())]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn the_latest_record_of_each_key_arrives_and_all_keep_their_order(
            keys in prop::collection::vec(prop::option::of(0..20u8), 1..600),
            pace in 1..300usize,
        ) {
            let (mut channel, mut arrived) = (channel(), Vec::new());
            for (index, key) in keys.iter().enumerate() {
                let body = (index as u32).to_be_bytes().repeat(10);
                channel.push(SCHEME, key.as_ref().map(std::slice::from_ref), &body, Time::ZERO);
                if index % pace == 0 {
                    arrived.extend(sent(&mut channel, true));
                }
            }
            while channel.deadline() == Time::ZERO {
                arrived.extend(sent(&mut channel, true));
            }
            let index = |body: &[u8]| u32::from_be_bytes(*body.first_chunk().unwrap()) as usize;
            let arrived: Vec<_> = arrived.iter().map(|(_, body)| index(body)).collect();
            prop_assert!(arrived.is_sorted_by(|a, b| a < b));
            for (index, key) in keys.iter().enumerate() {
                let is_replaced = key.is_some() && keys[index + 1..].contains(key);
                prop_assert!(is_replaced || arrived.contains(&index));
            }
            prop_assert_eq!((channel.backlog(), channel.records.size()), (0, 0));
        }
    }
}
