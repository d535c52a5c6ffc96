//! Transfers over a modelled path, in virtual time.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::transfer::Transfer;
use super::{Error, Fetched};
use crate::testing::{name, seeded};
use crate::wire::{Component, DataBuilder, Headers, Interest, NackReason, frame_length};

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

#[derive(Clone, Debug, Default)]
struct Path {
    segments: u64,
    /// Only the last segment has a FinalBlockId.
    end_is_hidden: bool,
    delay: Duration,
    jitter: Duration,
    loss: f64,
    /// The time that each Data takes at a bottleneck, which marks when 20 are waiting.
    service: Duration,
    no_route: Range<Duration>,
    damaged: Option<u64>,
    /// This segment claims to be the last.
    lying: Option<u64>,
}

struct Run {
    result: Result<Fetched, Error>,
    took: Duration,
    interests: u64,
    longest_queue: Duration,
}

impl Path {
    fn answer(&self, interest: &Interest<'_>, at: Duration, marked: bool) -> Vec<u8> {
        let (_, segment) = interest.name.split_number(Component::SEGMENT).unwrap();
        let mut headers = Headers { congestion_mark: marked.into(), ..Headers::default() };
        let mut frame = Vec::new();
        if self.no_route.contains(&at) || segment >= self.segments {
            let is_out = self.no_route.contains(&at);
            headers.nack = Some(if is_out { NackReason::NoRoute } else { NackReason::Unspecified });
            headers.encode(interest.wire, &mut frame);
            return frame;
        }
        let content = segment.to_be_bytes();
        let mut data = DataBuilder::new(interest.name, &content);
        if !self.end_is_hidden || segment == self.segments - 1 {
            data = data.last_segment(
                self.lying.filter(|&liar| liar == segment).unwrap_or(self.segments - 1),
            );
        }
        headers.encode(&data.encode(), &mut frame);
        *frame.last_mut().unwrap() ^= u8::from(self.damaged == Some(segment));
        frame
    }

    fn run(&self, window: usize, seed: u64) -> Run {
        let (object, start) = (name("/file/v=1"), Instant::now());
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut transfer = Transfer::new(object.view(), window, start);
        let (mut arrivals, mut delivered) = (BTreeMap::new(), 0u64);
        let (mut now, mut busy_until, mut longest_queue, mut interests) = (start, start, ms(0), 0);
        let result = loop {
            assert!(now - start < ms(3_600_000), "it does not end");
            let mut out = Vec::new();
            transfer.ask(now, &mut random, &mut out);
            let mut rest = &out[..];
            while let Some(length) = frame_length(rest, usize::MAX).unwrap() {
                let interest = Interest::parse(rest.split_off(..length).unwrap()).unwrap();
                interests += 1;
                let queue = busy_until.saturating_duration_since(now);
                (busy_until, longest_queue) =
                    (now + queue + self.service, longest_queue.max(queue));
                let frame = self.answer(&interest, now - start, queue > self.service * 20);
                let at = busy_until + self.delay + self.jitter.mul_f64(random.random());
                if !random.random_bool(self.loss) {
                    arrivals.insert((at, interests), frame);
                }
            }
            let deadline = transfer.deadline().expect("something in flight");
            let Some(arrival) = arrivals.first_entry().filter(|first| first.key().0 <= deadline)
            else {
                now = deadline;
                continue;
            };
            now = arrival.key().0;

            let received = transfer.receive(now, &[arrival.get()], &mut |data| {
                assert_eq!(data.content, delivered.to_be_bytes());
                delivered += 1;
                Ok(())
            });
            arrival.remove();
            match received {
                Err(error) => break Err(error),
                Ok(()) if transfer.is_complete() => {
                    assert_eq!(delivered, self.segments);
                    break Ok(transfer.fetched);
                }
                Ok(()) => {}
            }
        };
        Run { result, took: now - start, interests, longest_queue }
    }
}

fn plain(segments: u64) -> Path {
    Path { segments, delay: ms(10), ..Path::default() }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn every_segment_comes_once_and_in_order(
        (segments, window) in (1..400u64, 1..64usize),
        (delay, jitter) in (1..1500u64, 0..200u64),
        (loss, end_is_hidden, seed) in (0.0..0.3, any::<bool>(), any::<u64>()),
    ) {
        let path = Path { delay: ms(delay), jitter: ms(jitter), loss, end_is_hidden, ..plain(segments) };
        prop_assert_eq!(path.run(window, seed).result.unwrap().segments, segments);
    }
}

#[test]
fn a_clean_path_costs_one_interest_a_segment_and_fills_the_window() {
    let run = plain(25_600).run(256, 1);
    assert_eq!(run.interests, 25_600);
    assert!(run.took < ms(1100), "{:?}", run.took);
}

#[test]
fn marks_keep_a_bottleneck_busy_and_its_queue_short() {
    let run = Path { service: ms(1), ..plain(10_000) }.run(1024, 1);
    assert!(run.result.unwrap().congestion_marks > 0);
    assert!(run.longest_queue < ms(100), "{:?}", run.longest_queue);
    assert!(run.took < ms(10_500), "{:?}", run.took);
}

#[test]
fn an_outage_is_probed_gently_and_the_rate_returns() {
    let run = Path { no_route: ms(200)..ms(8200), ..plain(25_600) }.run(256, 1);
    assert!(run.result.unwrap().retransmissions < 1000);
    assert!(run.took < ms(11_000), "{:?}", run.took);
}

#[test]
fn what_cannot_be_trusted_ends_the_transfer() {
    let failure = |path: Path| path.run(16, 1).result.unwrap_err().to_string();
    let damaged = Path { damaged: Some(7), ..plain(50) };
    assert_eq!(failure(damaged), "/file/v=1/seg=7 arrived damaged: its digest is wrong");
    assert!(failure(Path { lying: Some(7), ..plain(50) }).contains("disagree on its end"));
    assert_eq!(failure(Path { no_route: ms(0)..ms(1), ..plain(50) }), "no route to /file/v=1");
    assert_eq!(failure(plain(0)), "the producer does not have /file/v=1/seg=0");
}
