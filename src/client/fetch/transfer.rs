//! The state of one fetch. It has no socket or clock, so tests can drive it through any network.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::time::{Duration, Instant};

use rand::Rng;

use super::Fetched;
use super::pace::Pace;
use crate::client::Error;
use crate::client::request::unwrap;
use crate::wire::digests::wrong_digests;
use crate::wire::tlv::Put;
use crate::wire::{Component, Data, InterestBuilder, NackReason, Name, NameRef, Packet};

/// The most segments from the first missing one to the last one asked for. It bounds memory.
const MAX_SPAN: usize = 4096;
/// A cache repeats a damaged packet for ever; a link rarely damages one twice.
const MAX_DAMAGED: u8 = 3;

pub struct Transfer<'a> {
    object: NameRef<'a>,
    /// `segments` is also the number of the segment in the first slot.
    pub fetched: Fetched,
    slots: VecDeque<Slot>,
    span: usize,
    last: Option<u64>,
    /// Segments in the order of their Interests, including some that have been answered.
    sent: VecDeque<u64>,
    lost: BTreeSet<u64>,
    in_flight: usize,
    pace: Pace,
    name: Vec<u8>,
}

struct Slot {
    state: State,
    sent: Instant,
    repeated: bool,
    nack: Option<NackReason>,
    damaged: u8,
}

enum State {
    InFlight,
    Lost,
    /// It arrived ahead of its turn.
    Held(Vec<u8>),
    /// The producer has no such segment, which is harmless if it lies past the end.
    Refused,
}

impl<'a> Transfer<'a> {
    pub fn new(object: NameRef<'a>, window: usize, now: Instant) -> Self {
        let window = window.clamp(1, MAX_SPAN);
        Self {
            object,
            fetched: Fetched::default(),
            slots: VecDeque::new(),
            span: MAX_SPAN.min(8 * window),
            last: None,
            sent: VecDeque::new(),
            lost: BTreeSet::new(),
            in_flight: 0,
            pace: Pace::new(window, now),
            name: object.as_bytes().to_vec(),
        }
    }

    pub fn is_complete(&self) -> bool {
        self.last.is_some_and(|last| self.fetched.segments > last)
    }

    /// When to call [`Self::ask`] again.
    pub fn deadline(&self) -> Option<Instant> {
        let oldest = &self.slots[self.index(*self.sent.front()?)?];
        Some(oldest.sent + self.pace.timeout())
    }

    /// Why the first missing segment has not come.
    pub fn failure(&self, waited: Duration) -> Error {
        let name = self.missing();
        match self.slots.front().and_then(|slot| slot.nack) {
            Some(reason) => Error::nacked(name.view(), reason),
            None => Error::NoAnswer(name, waited),
        }
    }

    /// Appends the Interests that the window has room for, those that were lost first.
    pub fn ask(&mut self, now: Instant, random: &mut impl Rng, out: &mut Vec<u8>) {
        self.expire(now);
        while self.in_flight < self.pace.window()
            && let Some(segment) = self.next_lost(now).or_else(|| self.next_new(now))
        {
            self.name.truncate(self.object.as_bytes().len());
            self.name.put_number(Component::SEGMENT.into(), segment);
            let interest = InterestBuilder::new(NameRef::trusted(&self.name));
            interest.nonce(random.random()).encode_into(out);
            self.sent.push_back(segment);
            self.in_flight += 1;
        }
    }

    /// Takes the frames of one read, whose digests are checked together.
    pub fn receive(
        &mut self,
        now: Instant,
        frames: &[&[u8]],
        deliver: &mut impl FnMut(&Data<'_>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let packets = frames.iter().filter_map(|frame| unwrap(frame));
        let packets: Vec<_> =
            packets.map(|(headers, packet)| (packet, headers.congestion_mark > 0)).collect();
        let data = packets.iter().filter_map(|(packet, _)| match packet {
            Packet::Data(data) => Some(data),
            _ => None,
        });
        let mut verdicts = wrong_digests(&data.collect::<Vec<_>>()).into_iter();
        packets.iter().try_for_each(|(packet, marked)| {
            let is_damaged = matches!(packet, Packet::Data(_)) && verdicts.next() != Some(false);
            self.on_packet(now, packet, *marked, is_damaged, deliver)
        })
    }

    fn on_packet(
        &mut self,
        now: Instant,
        packet: &Packet<'_>,
        marked: bool,
        is_damaged: bool,
        deliver: &mut impl FnMut(&Data<'_>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let name = match packet {
            Packet::Data(data) => data.name,
            Packet::Nack(interest, _) => interest.name,
            Packet::Interest(_) => return Ok(()),
        };
        let split = name.split_number(Component::SEGMENT).filter(|split| split.0 == self.object);
        let index = split.and_then(|(_, segment)| self.index(segment));
        let Some(index) = index.filter(|&at| !matches!(self.slots[at].state, State::Held(_)))
        else {
            return Ok(());
        };
        let slot = &mut self.slots[index];
        match packet {
            Packet::Data(_) if is_damaged => {
                slot.damaged += 1;
                if slot.damaged == MAX_DAMAGED {
                    return Err(Error::Damaged(name.to_name()));
                }
            }
            Packet::Data(data) if data.content_type != Data::APPLICATION_NACK => {
                self.accept(now, index, data, marked, deliver)?;
            }
            Packet::Data(_) | Packet::Nack(_, NackReason::Unspecified) => {
                self.set(index, State::Refused);
            }
            Packet::Nack(_, NackReason::NoRoute) if self.fetched.segments == 0 => {
                return Err(Error::NoRoute(self.object.to_name()));
            }
            // It stays in flight, so that its timeout paces the retries and shrinks the window.
            Packet::Nack(_, reason) => slot.nack = Some(*reason),
            Packet::Interest(_) => {}
        }
        match self.slots.front() {
            Some(Slot { state: State::Refused, .. }) => Err(Error::NotFound(self.missing())),
            _ => Ok(()),
        }
    }

    fn accept(
        &mut self,
        now: Instant,
        index: usize,
        data: &Data<'_>,
        marked: bool,
        deliver: &mut impl FnMut(&Data<'_>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let Slot { sent, repeated, .. } = self.slots[index];
        if !repeated {
            self.pace.on_round_trip(now - sent);
        }
        self.pace.on_data(now);
        if marked {
            self.fetched.congestion_marks += 1;
            self.pace.on_congestion(now, sent);
        }
        if let Some(last) = data.last_segment().filter(|&last| self.last != Some(last)) {
            self.end_at(last, index)?;
        }
        if index > 0 {
            self.set(index, State::Held(data.wire.to_vec()));
            return Ok(());
        }
        self.deliver(data, deliver)?;
        while let Some(Slot { state: State::Held(wire), .. }) = self.slots.front_mut() {
            let wire = std::mem::take(wire);
            self.deliver(&Data::parse(&wire)?, deliver)?;
        }
        Ok(())
    }

    fn deliver(
        &mut self,
        data: &Data<'_>,
        deliver: &mut impl FnMut(&Data<'_>) -> io::Result<()>,
    ) -> Result<(), Error> {
        self.release(0);
        self.slots.pop_front();
        self.fetched.segments += 1;
        self.fetched.bytes += data.content.len() as u64;
        deliver(data).map_err(Error::Output)
    }

    /// Takes the end that the segment in slot `told_by` states, and forgets what lies past it.
    fn end_at(&mut self, last: u64, told_by: usize) -> Result<(), Error> {
        if self.last.is_some() || last < self.fetched.segments + told_by as u64 {
            let object = self.object;
            return Err(Error::Protocol(format!("the segments of {object} disagree on its end")));
        }
        self.last = Some(last);
        while self.next_segment() - 1 > last {
            self.release(self.slots.len() - 1);
            self.slots.pop_back();
        }
        Ok(())
    }

    fn expire(&mut self, now: Instant) {
        let timeout = self.pace.timeout();
        while let Some(&segment) = self.sent.front() {
            if let Some(index) = self.index(segment)
                && let Slot { state: State::InFlight, sent, .. } = self.slots[index]
            {
                if now < sent + timeout {
                    break;
                }
                self.pace.on_timeout(now, sent);
                self.set(index, State::Lost);
            }
            self.sent.pop_front();
        }
    }

    fn next_lost(&mut self, now: Instant) -> Option<u64> {
        let segment = self.lost.pop_first()?;
        let slot = &mut self.slots[(segment - self.fetched.segments) as usize];
        (slot.state, slot.sent, slot.repeated) = (State::InFlight, now, true);
        self.fetched.retransmissions += 1;
        Some(segment)
    }

    fn next_new(&mut self, now: Instant) -> Option<u64> {
        // The first segment goes alone: it mostly tells where the object ends.
        let span = if self.fetched.segments == 0 { 1 } else { self.span };
        let segment = self.next_segment();
        if self.slots.len() >= span || self.last.is_some_and(|last| segment > last) {
            return None;
        }
        let state = State::InFlight;
        self.slots.push_back(Slot { state, sent: now, repeated: false, nack: None, damaged: 0 });
        Some(segment)
    }

    fn set(&mut self, index: usize, state: State) {
        self.release(index);
        if matches!(state, State::Lost) {
            self.lost.insert(self.fetched.segments + index as u64);
        }
        self.slots[index].state = state;
    }

    /// Takes a slot that is about to change or go out of `in_flight` and `lost`.
    fn release(&mut self, index: usize) {
        match self.slots[index].state {
            State::InFlight => self.in_flight -= 1,
            State::Lost => drop(self.lost.remove(&(self.fetched.segments + index as u64))),
            State::Held(_) | State::Refused => {}
        }
    }

    fn index(&self, segment: u64) -> Option<usize> {
        let index = usize::try_from(segment.checked_sub(self.fetched.segments)?).ok()?;
        (index < self.slots.len()).then_some(index)
    }

    fn next_segment(&self) -> u64 {
        self.fetched.segments + self.slots.len() as u64
    }

    fn missing(&self) -> Name {
        self.object.numbered(Component::SEGMENT, self.fetched.segments)
    }
}
