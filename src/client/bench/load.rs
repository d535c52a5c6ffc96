//! The consumer and the producer. Their packets are patched copies of two templates, so that
//! the generator costs less than the forwarder.

use std::time::{Duration, Instant};

use super::port::Port;
use super::round_trips::RoundTrips;
use super::workload::Workload;
use crate::client::Error;
use crate::client::connection::unwrap;
use crate::wire::{Component, DataBuilder, Headers, InterestBuilder, NameRef, Packet};

pub const REPEATED_NAMES: u64 = 4096;
/// After this long without an answer, the Interests in flight no longer hold the window.
pub const STALL: Duration = Duration::from_millis(500);
const TRACKED: u64 = 1 << 16;
const FRESHNESS: Duration = Duration::from_secs(3600);

/// The two components after the prefix: an object of 11 digits, and one of its 256 segments.
type Suffix = [u8; 16];
const FIRST: Suffix = *b"\x08\x0b00000000000\x32\x01\x00";
const DIGITS: std::ops::Range<usize> = 2..13;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub sent: u64,
    pub answered: u64,
    pub nacked: u64,
    pub produced: u64,
    pub wrong: u64,
}

impl Counts {
    pub fn of(loads: &[Load<'_>]) -> Self {
        let sum = |pick: fn(&Self) -> u64| loads.iter().map(|load| pick(&load.counts)).sum();
        Self {
            sent: sum(|it| it.sent),
            answered: sum(|it| it.answered),
            nacked: sum(|it| it.nacked),
            produced: sum(|it| it.produced),
            wrong: sum(|it| it.wrong),
        }
    }
}

#[derive(Clone, Copy)]
struct Request {
    id: u64,
    serial: u64,
    sent: Instant,
}

pub struct Load<'a> {
    consumer: &'a mut Port,
    producer: &'a mut Port,
    prefix: NameRef<'a>,
    interest: Template,
    data: Template,
    content: usize,
    names: u64,
    /// The objects whose segments are asked for in turn.
    files: u64,
    /// By id, as far as there is room.
    pending: Vec<Option<Request>>,
    serial: u64,
    /// Requests before this serial number are not counted in `in_flight`.
    written_off: u64,
    in_flight: usize,
    progress: Instant,
    pub counts: Counts,
    pub round_trips: RoundTrips,
}

struct Template {
    wire: Vec<u8>,
    /// Where the suffix stands.
    places: Vec<usize>,
}

impl Template {
    fn new(wire: Vec<u8>) -> Self {
        let places = (0..wire.len()).filter(|&at| wire[at..].starts_with(&FIRST)).collect();
        Self { wire, places }
    }

    #[inline]
    fn with(&mut self, suffix: &Suffix) -> &mut [u8] {
        for &at in &self.places {
            self.wire[at..at + suffix.len()].copy_from_slice(suffix);
        }
        &mut self.wire
    }
}

impl<'a> Load<'a> {
    pub fn new(
        consumer: &'a mut Port,
        producer: &'a mut Port,
        prefix: NameRef<'a>,
        workload: &Workload,
        files: u64,
    ) -> Self {
        let name = prefix.child(Component::generic(&FIRST[DIGITS]));
        let name = name.view().numbered(Component::SEGMENT, 0);
        // Content starts with the end of its own name, so that a mix-up shows.
        let mut content = FIRST.to_vec();
        content.resize(workload.content, 0);
        let data = DataBuilder::new(name.view(), &content).freshness(FRESHNESS);
        Self {
            consumer,
            producer,
            prefix,
            interest: Template::new(InterestBuilder::new(name.view()).nonce(0).encode()),
            data: Template::new(data.encode()),
            content: workload.content,
            names: if workload.hits { REPEATED_NAMES } else { u64::MAX },
            files,
            pending: vec![None; TRACKED as usize],
            serial: 0,
            written_off: 0,
            in_flight: 0,
            progress: Instant::now(),
            counts: Counts::default(),
            round_trips: RoundTrips::default(),
        }
    }

    /// Forgets the warm-up.
    pub fn reset(&mut self) {
        self.pending.fill(None);
        (self.in_flight, self.counts, self.round_trips) = Default::default();
    }

    /// Has each load send up to `count` Interests, and ends when they are answered or `time` is over.
    pub fn drive(all: &mut [Self], window: usize, count: u64, time: Duration) -> Result<(), Error> {
        let mut now = Instant::now();
        let (end, mut is_left) = (now + time, true);
        let lasts = Vec::from_iter(all.iter().map(|load| load.serial.saturating_add(count)));
        while now < end && std::mem::take(&mut is_left) {
            let mut has_moved = false;
            for (load, &last) in all.iter_mut().zip(&lasts) {
                if load.in_flight == 0 {
                    load.progress = now;
                } else if now.saturating_duration_since(load.progress) > STALL {
                    (load.written_off, load.in_flight, load.progress) = (load.serial, 0, now);
                }
                while load.in_flight < window && load.serial < last {
                    load.ask(now);
                }
                has_moved |= load.turn().map_err(Error::Disconnected)?;
                is_left |= load.in_flight > 0 || load.serial < last;
            }
            if is_left && !has_moved {
                Port::wait(all.iter().flat_map(|load| [&*load.consumer, &*load.producer]));
            }
            now = Instant::now();
        }
        Ok(())
    }

    fn ask(&mut self, now: Instant) {
        let (serial, id) = (self.serial, self.serial % self.names);
        let wire = self.interest.with(&suffix(id, self.files));
        let nonce_at = wire.len() - 4;
        wire[nonce_at..].copy_from_slice(&(serial as u32).to_be_bytes());
        self.consumer.outbox.extend_from_slice(wire);
        let lost = self.pending[(id % TRACKED) as usize].replace(Request { id, serial, sent: now });
        self.in_flight += usize::from(lost.is_none_or(|lost| lost.serial < self.written_off));
        self.serial += 1;
        self.counts.sent += 1;
    }

    /// Moves one batch each way, and returns whether anything arrived.
    fn turn(&mut self) -> std::io::Result<bool> {
        let prefix = self.prefix;
        let suffix_of =
            |name: NameRef<'_>| Suffix::try_from(name.strip_prefix(prefix)?.as_bytes()).ok();
        self.consumer.flush()?;

        let mut replies = std::mem::take(&mut self.producer.outbox);
        let asked = self.producer.receive(|frame| {
            if let Some((Headers { token, .. }, Packet::Interest(interest))) = unwrap(frame)
                && let Some(suffix) = suffix_of(interest.name)
            {
                Headers { token, ..Headers::default() }
                    .encode(self.data.with(&suffix), &mut replies);
                self.counts.produced += 1;
            }
        })?;
        self.producer.outbox = replies;
        self.producer.flush()?;

        let mut arrived = None;
        let answered = self.consumer.receive(|frame| {
            let (name, content) = match unwrap(frame) {
                Some((_, Packet::Data(data))) => (data.name, Some(data.content)),
                Some((_, Packet::Nack(interest, _))) => (interest.name, None),
                _ => return,
            };
            let Some((suffix, id)) =
                suffix_of(name).map(|suffix| (suffix, id(&suffix, self.files)))
            else {
                return;
            };
            let slot = &mut self.pending[(id % TRACKED) as usize];
            let Some(request) = slot.take_if(|request| request.id == id) else { return };
            self.progress = *arrived.get_or_insert_with(Instant::now);
            self.in_flight -= usize::from(request.serial >= self.written_off);
            let Some(content) = content else { return self.counts.nacked += 1 };
            self.counts.answered += 1;
            self.counts.wrong +=
                u64::from(content.len() != self.content || !content.starts_with(&suffix));
            self.round_trips.record(self.progress - request.sent);
        })?;
        Ok(asked || answered)
    }
}

fn suffix(id: u64, files: u64) -> Suffix {
    let (round, file) = (id / files, id % files);
    let (mut suffix, mut object) = (FIRST, (round >> 8) * files + file);
    for digit in suffix[DIGITS].iter_mut().rev() {
        (*digit, object) = (b'0' + (object % 10) as u8, object / 10);
    }
    suffix[15] = round as u8;
    suffix
}

fn id(suffix: &Suffix, files: u64) -> u64 {
    let object = suffix[DIGITS].iter().fold(0, |number, digit| number * 10 + u64::from(digit & 15));
    ((object / files) << 8 | u64::from(suffix[15])) * files + object % files
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use super::*;
    use crate::testing::name;

    #[test]
    fn a_forwarder_that_loses_and_damages_packets_is_found_out() {
        let pair =
            || <[_; 2]>::from(UnixStream::pair().unwrap()).map(|end| Port::stream(end).unwrap());
        let ([mut consumer, mut down], [mut producer, mut up]) = (pair(), pair());
        let (prefix, workload) = (name("/bench"), Workload::ALL[4]);
        let mut load = Load::new(&mut consumer, &mut producer, prefix.view(), &workload, 3);
        (0..10).for_each(|_| load.ask(Instant::now()));
        load.turn().unwrap();
        down.receive(|frame| up.outbox.extend(frame)).unwrap();
        up.flush().unwrap();
        load.turn().unwrap();
        let mut replies = Vec::new();
        up.receive(|frame| replies.push(frame.to_vec())).unwrap();
        replies.truncate(8);
        replies[3][load.data.places[1] + 15] ^= 1;
        replies.push(replies[0].clone());
        down.outbox = replies.concat();
        down.flush().unwrap();
        load.turn().unwrap();
        let Counts { sent, answered, produced, wrong, .. } = load.counts;
        assert_eq!((sent, produced, answered, wrong, load.in_flight), (10, 10, 8, 1, 2));
    }
}
