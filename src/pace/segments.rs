//! Which segments of a known object are in flight, lost and done.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use super::{Failure, Object, Pace};
use crate::Time;
use crate::wire::{Data, NackReason};

/// The most segments from the first missing one to the last one asked for. It bounds this
/// table, and the memory of a driver that puts segments in order.
const MAX_SPAN: usize = 4096;

#[derive(Debug)]
pub struct Segments {
    pub object: Object,
    /// The first segment that is missing, which is also that of the first slot.
    pub missing: u64,
    pub in_flight: usize,
    pub received: u64,
    pub retransmissions: u64,
    end: u64,
    slots: VecDeque<Slot>,
    /// Interests in the order of sending, from the oldest that is unanswered.
    sent: VecDeque<Sent>,
    lost: BTreeSet<u64>,
}

#[derive(Debug)]
struct Slot {
    state: State,
    first_sent: Time,
    last_sent: Time,
    nack: Option<NackReason>,
    was_false: bool,
    /// Its next Interest has MustBeFresh.
    shuns_caches: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    InFlight,
    Lost,
    Done,
    /// The producer has no such segment, which is harmless if it lies past the end.
    Refused,
}

#[derive(Clone, Copy, Debug)]
struct Sent {
    segment: u64,
    at: Time,
    /// The window of that time; nothing for a repeat.
    window: Option<u16>,
}

impl Segments {
    pub fn new(object: Object, range: Range<u64>) -> Self {
        Self {
            object,
            missing: range.start,
            in_flight: 0,
            received: 0,
            retransmissions: 0,
            end: range.end,
            slots: VecDeque::new(),
            sent: VecDeque::new(),
            lost: BTreeSet::new(),
        }
    }

    pub fn is_complete(&self) -> bool {
        !self.is_wanted(self.missing)
    }

    /// Whether the producer has said no to the first missing segment.
    pub fn is_refused(&self) -> bool {
        self.slots.front().is_some_and(|slot| slot.state == State::Refused)
    }

    /// Why the first missing segment has not come.
    pub fn failure(&self) -> Failure {
        let name = self.object.segment_name(self.missing);
        match self.slots.front().and_then(|slot| slot.nack) {
            Some(reason) => Failure::Nacked(name, reason),
            None => Failure::Silence(name),
        }
    }

    pub fn deadline(&self, pace: &Pace) -> Time {
        self.sent.front().map_or(Time::NEVER, |oldest| oldest.at + pace.timeout())
    }

    /// The segment to ask for if the window has room beside `others`, and its MustBeFresh. Lost
    /// ones go first.
    pub fn poll(&mut self, now: Time, pace: &mut Pace, others: usize) -> Option<(u64, bool)> {
        self.settle(now, pace, true);
        // One Interest is always allowed, so that downloads which share a pace cannot starve.
        if self.in_flight > 0 && self.in_flight + others >= pace.window() {
            return None;
        }
        let mut must_be_fresh = self.object.must_be_fresh;
        let (segment, window) = match self.lost.pop_first() {
            Some(segment) => {
                let slot = &mut self.slots[(segment - self.missing) as usize];
                (slot.state, slot.last_sent) = (State::InFlight, now);
                must_be_fresh |= std::mem::take(&mut slot.shuns_caches);
                (self.in_flight, self.retransmissions) =
                    (self.in_flight + 1, self.retransmissions + 1);
                (segment, None)
            }
            None => (self.open(now)?, Some(pace.window() as u16)),
        };
        self.sent.push_back(Sent { segment, at: now, window });
        Some((segment, must_be_fresh))
    }

    /// Opens a slot for the next segment, as if it had been asked for at `sent`.
    pub fn open(&mut self, sent: Time) -> Option<u64> {
        // The first segment goes alone: it mostly tells where the object ends.
        let span = if self.received == 0 && self.object.last.is_none() { 1 } else { MAX_SPAN };
        let segment = self.missing + self.slots.len() as u64;
        if self.slots.len() >= span || !self.is_wanted(segment) {
            return None;
        }
        self.slots.push_back(Slot {
            state: State::InFlight,
            first_sent: sent,
            last_sent: sent,
            nack: None,
            was_false: false,
            shuns_caches: false,
        });
        self.in_flight += 1;
        Some(segment)
    }

    /// Returns whether the segment is new.
    pub fn on_data(
        &mut self,
        now: Time,
        pace: &mut Pace,
        segment: u64,
        data: &Data<'_>,
        marked: bool,
    ) -> Result<bool, Failure> {
        let Some(index) = self.awaited(segment) else { return Ok(false) };
        let slot = &self.slots[index];
        pace.on_answer(now, slot.first_sent, slot.last_sent, marked);
        if let Some(last) = self.object.last_told_by(data) {
            self.end_at(last, segment)?;
        }
        self.set(index, State::Done);
        self.received += 1;
        while self.slots.pop_front_if(|slot| slot.state == State::Done).is_some() {
            self.missing += 1;
        }
        self.settle(now, pace, false);
        Ok(true)
    }

    pub fn on_nack(&mut self, now: Time, pace: &mut Pace, segment: u64, reason: NackReason) {
        let Some(index) = self.awaited(segment) else { return };
        self.slots[index].nack = Some(reason);
        // Unless it is refused it stays in flight, so that its timeout paces the retries.
        match reason {
            NackReason::Unspecified => self.set(index, State::Refused),
            NackReason::Congestion => pace.on_mark(now, self.slots[index].last_sent),
            NackReason::Duplicate | NackReason::NoRoute => {}
        }
    }

    /// The first false answer is asked about at once, and the timeout paces any further ones.
    pub fn on_false(&mut self, segment: u64) {
        let Some(index) = self.awaited(segment) else { return };
        let slot = &mut self.slots[index];
        slot.shuns_caches = true;
        if !std::mem::replace(&mut slot.was_false, true) && slot.state == State::InFlight {
            self.set(index, State::Lost);
        }
    }

    /// Takes the end that a segment states, and forgets what lies past it.
    fn end_at(&mut self, last: u64, told_by: u64) -> Result<(), Failure> {
        if self.object.last == Some(last) {
            return Ok(());
        }
        let newest = self.slots.iter().rposition(|slot| slot.state == State::Done);
        let highest = told_by.max(self.missing + newest.unwrap_or(0) as u64);
        if self.object.last.is_some() || last < highest {
            let name = self.object.name.clone();
            let is_versioned = self.object.is_versioned();
            return Err(if is_versioned { Failure::Inconsistent } else { Failure::Changed }(name));
        }
        self.object.last = Some(last);
        while self.missing + self.slots.len() as u64 - 1 > last {
            self.set(self.slots.len() - 1, State::Refused);
            self.slots.pop_back();
        }
        Ok(())
    }

    /// Tells the pace what became of the oldest Interests.
    fn settle(&mut self, now: Time, pace: &mut Pace, expires: bool) {
        while let Some(&Sent { segment, at, window }) = self.sent.front() {
            let flying =
                self.awaited(segment).filter(|&at| self.slots[at].state == State::InFlight);
            let mut counts = true;
            if let Some(index) = flying {
                if !expires || now < at + pace.timeout() {
                    return;
                }
                counts = pace.on_timeout(now, at) && self.slots[index].nack.is_none();
                self.set(index, State::Lost);
            }
            if let Some(window) = window.filter(|_| counts) {
                pace.on_fate(now, at, window.into(), flying.is_some());
            }
            self.sent.pop_front();
        }
    }

    fn set(&mut self, index: usize, state: State) {
        let segment = self.missing + index as u64;
        match std::mem::replace(&mut self.slots[index].state, state) {
            State::InFlight => self.in_flight -= 1,
            State::Lost => drop(self.lost.remove(&segment)),
            State::Done | State::Refused => {}
        }
        if state == State::Lost {
            self.lost.insert(segment);
        }
    }

    fn awaited(&self, segment: u64) -> Option<usize> {
        let index = usize::try_from(segment.checked_sub(self.missing)?).ok()?;
        (self.slots.get(index)?.state != State::Done).then_some(index)
    }

    fn is_wanted(&self, segment: u64) -> bool {
        segment < self.end && self.object.last.is_none_or(|last| segment <= last)
    }
}
