use std::ops::Range;
use std::time::Duration;

use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::{Reply, Run, ms, run_all};
use crate::Time;
use crate::pace::{Download, Failure, Object, Options};
use crate::testing::{name, seeded};
use crate::wire::{Component, DataBuilder, NackReason};

/// What a segment of 8,000 bytes takes at 100 Mbit/s, with its fragments' headers.
const FAST: Duration = Duration::from_micros(680);

#[derive(Clone, Debug)]
struct Path {
    segments: u64,
    /// Only the last segment has a FinalBlockId.
    end_is_hidden: bool,
    round_trip: Duration,
    jitter: Duration,
    loss: f64,
    /// The time that each Data takes at the bottleneck.
    service: Duration,
    /// The bottleneck drops beyond this many packets. Without a limit it marks, as NFD does.
    buffer: Option<u32>,
    /// How far away a cache with this segment is, before the bottleneck and its loss.
    cached: fn(u64) -> Option<Duration>,
    no_route: Range<Duration>,
    /// This segment claims to be the last.
    lying: Option<u64>,
}

#[derive(Default)]
struct Bottleneck {
    busy_until: Time,
    next_mark: Option<(Time, u32)>,
    waits: Vec<Duration>,
    dropped: u64,
}

impl Bottleneck {
    /// The delay of a packet, and whether it is marked.
    fn pass(&mut self, now: Time, path: &Path) -> Option<(Duration, bool)> {
        let wait = self.busy_until - now;
        if path.buffer.is_some_and(|packets| wait > path.service * packets) {
            self.dropped += 1;
            return None;
        }
        self.busy_until = now + wait + path.service;
        self.waits.push(wait);
        let mut marked = false;
        if wait <= path.service * 8 || path.buffer.is_some() {
            self.next_mark = None;
        } else if let (due, count) = *self.next_mark.get_or_insert((now + ms(100), 1))
            && now >= due
        {
            self.next_mark = Some((due + ms(100).div_f64(f64::from(count + 1).sqrt()), count + 1));
            marked = true;
        }
        Some((wait + path.service, marked))
    }
}

impl Path {
    fn new(segments: u64, round_trip: u64) -> Self {
        Self {
            segments,
            end_is_hidden: false,
            round_trip: ms(round_trip),
            jitter: ms(0),
            loss: 0.0,
            service: ms(0),
            buffer: None,
            cached: |_| None,
            no_route: ms(0)..ms(0),
            lying: None,
        }
    }

    fn share(
        &self,
        downloads: usize,
        options: &Options,
        window: usize,
        seed: u64,
    ) -> (Vec<Run>, Bottleneck) {
        let (mut random, mut link) = (Pcg64Mcg::seed_from_u64(seed), Bottleneck::default());
        let download = |_| Download::of(Object::new(name("/f/v=1")), options.clone(), Time::ZERO);
        let runs = run_all((0..downloads).map(download).collect(), window, |now, interest| {
            let (_, segment) = interest.name.split_number(Component::SEGMENT).unwrap();
            if self.no_route.contains(&(now - Time::ZERO)) {
                return Some((ms(1), Reply::Nack(NackReason::NoRoute)));
            } else if segment >= self.segments {
                return Some((self.round_trip, Reply::Nack(NackReason::Unspecified)));
            }
            let content = segment.to_be_bytes();
            let mut data = DataBuilder::new(interest.name, &content);
            if !self.end_is_hidden || segment == self.segments - 1 {
                let lie = self.lying.filter(|&liar| liar == segment);
                data = data.last_segment(lie.unwrap_or(self.segments - 1));
            }
            if let Some(distance) = (self.cached)(segment) {
                return Some((distance, Reply::Data(data.encode())));
            }
            let (wait, marked) = link.pass(now, self)?;
            let delay = self.round_trip + wait + self.jitter.mul_f64(random.random());
            let reply = if marked { Reply::Marked } else { Reply::Data }(data.encode());
            (!random.random_bool(self.loss)).then_some((delay, reply))
        });
        (runs, link)
    }

    fn attempt(&self, window: usize, seed: u64) -> (Run, Bottleneck) {
        let options = Options { timeout: ms(60_000), ..Options::default() };
        let (mut runs, link) = self.share(1, &options, window, seed);
        (runs.remove(0), link)
    }

    #[track_caller]
    fn run(&self, window: usize, seed: u64) -> (Run, Bottleneck) {
        let (run, link) = self.attempt(window, seed);
        assert_eq!(run.download.outcome(), Some(&Ok(())));
        let expected = (0..self.segments).map(|segment| (segment, segment.to_be_bytes().to_vec()));
        assert!(run.segments.clone().into_iter().eq(expected));
        (run, link)
    }

    /// The share of what the bottleneck could have delivered in that time.
    fn use_in(&self, took: Duration) -> f64 {
        (self.service * self.segments as u32).div_duration_f64(took) / (1.0 - self.loss)
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn every_segment_comes_once(
        (segments, window) in (1..400u64, 1..64usize),
        (round_trip, jitter) in (1..1500u64, 0..200u64),
        (loss, end_is_hidden, seed) in (0.0..0.5, any::<bool>(), any::<u64>()),
    ) {
        Path { jitter: ms(jitter), loss, end_is_hidden, ..Path::new(segments, round_trip) }.run(window, seed);
    }
}

#[test]
fn a_clean_path_costs_one_interest_a_segment_and_fills_the_window() {
    let (run, _) = Path::new(25_600, 10).run(256, 1);
    assert_eq!(run.interests, 25_600);
    assert!(run.took < ms(1100), "{:?}", run.took);
}

#[test]
fn a_range_costs_only_its_own_segments() {
    for (segments, expected) in [(30..50, 30..50), (90..200, 90..100), (5..5, 0..0)] {
        let options = Options { segments, ..Options::default() };
        let run = Path::new(100, 10).share(1, &options, 256, 1).0.remove(0);
        assert_eq!(run.download.outcome(), Some(&Ok(())));
        assert!(run.segments.into_keys().eq(expected.clone()));
        assert_eq!(run.interests, expected.end - expected.start);
    }
}

#[test]
fn marks_keep_a_bottleneck_busy_and_its_queue_short() {
    for (round_trip, service) in [(40, FAST), (1, FAST), (1, 5 * FAST), (100, 5 * FAST)] {
        let path = Path { service, ..Path::new(25_000, round_trip) };
        let (run, mut link) = path.run(256, 1);
        link.waits.sort();
        let (used, wait) = (path.use_in(run.took), link.waits[link.waits.len() * 9 / 10]);
        println!("{round_trip} ms, {service:?}: {used:.2} of the link, {wait:?} in the queue");
        assert!(used > 0.9 && wait < service * 20);
        assert_eq!(run.download.retransmissions(), 0);
    }
}

#[test]
fn loss_that_is_not_congestion_leaves_the_link_full() {
    // Six fragments and an Interest, at 0.1%, 0.3%, 1% and 5% of the frames, and 5% on two hops.
    for loss in [0.007, 0.02, 0.07, 0.3, 0.51] {
        for (round_trip, seed) in [(1, 1), (1, 2), (40, 1), (40, 2), (40, 3)] {
            let path = Path { service: FAST, loss, ..Path::new(25_000, round_trip) };
            let used = path.use_in(path.run(256, seed).0.took);
            println!("{round_trip} ms, loss {loss}: {used:.2} of the link");
            assert!(used > 0.6);
        }
    }
}

#[test]
fn a_bottleneck_that_only_drops_is_not_flooded() {
    for (downloads, buffer) in [(1, 4), (1, 60), (4, 4), (4, 60), (16, 60)] {
        let path =
            Path { service: FAST, buffer: Some(buffer), jitter: ms(1), ..Path::new(25_000, 40) };
        let (runs, link) = path.share(downloads, &Options::default(), 256, 1);
        assert!(runs.iter().all(|run| run.download.outcome() == Some(&Ok(()))));
        let used = path.use_in(runs.iter().map(|run| run.took).max().unwrap()) * downloads as f64;
        let dropped = link.dropped as f64 / link.waits.len() as f64;
        println!("{downloads} through {buffer}: {used:.2} of the link, {dropped:.3} dropped");
        assert!(used > 0.85 && dropped < if downloads == 1 { 0.05 } else { 0.2 });
    }
}

#[test]
fn hits_in_any_pattern_never_slow_a_download() {
    const NEAR: Duration = Duration::from_micros(100);
    let patterns: [fn(u64) -> Option<Duration>; 7] = [
        |segment| (segment % 2 == 0).then_some(NEAR),
        |segment| (segment % 20 != 19).then_some(NEAR),
        |segment| (segment < 100).then_some(NEAR),
        |segment| (segment < 3000).then_some(NEAR),
        |segment| (segment > 2000).then_some(NEAR),
        |segment| (segment / 500 % 2 == 0).then_some(NEAR),
        |segment| [Some(NEAR), Some(ms(15)), None][(segment * segment / 7 % 3) as usize],
    ];
    for (round_trip, service, loss) in [
        (80, ms(0), 0.0),
        (600, ms(0), 0.0),
        (40, FAST, 0.0),
        (20, 5 * FAST, 0.0),
        (80, FAST, 0.07),
    ] {
        let cold = Path { service, loss, ..Path::new(6000, round_trip) };
        let limit = cold.run(256, 1).0.took;
        for (index, cached) in patterns.into_iter().enumerate() {
            let (run, _) = Path { cached, ..cold.clone() }.run(256, 1);
            let repeats = run.download.retransmissions();
            println!(
                "{round_trip} ms, pattern {index}: {:?} of {limit:?}, {repeats} repeats",
                run.took
            );
            // With loss, luck decides a tenth either way.
            assert!(run.took <= if loss > 0.0 { limit + limit / 10 } else { limit });
            assert!(repeats == 0 || loss > 0.0 || round_trip > 250);
        }
    }
}

#[test]
fn an_outage_is_probed_gently_and_the_rate_returns() {
    let (run, _) = Path { no_route: ms(200)..ms(8200), ..Path::new(25_600, 10) }.run(256, 1);
    assert!(run.download.retransmissions() < 1200, "{}", run.download.retransmissions());
    assert!(run.took < ms(11_000), "{:?}", run.took);
}

#[test]
fn what_cannot_be_trusted_ends_the_download() {
    let failure =
        |path: Path| path.attempt(16, 1).0.download.outcome().cloned().unwrap().unwrap_err();
    let plain = Path::new(50, 10);
    let (object, no_route) = (name("/f/v=1"), NackReason::NoRoute);
    assert_eq!(
        failure(Path { lying: Some(7), ..plain.clone() }),
        Failure::Inconsistent(object.clone())
    );
    assert_eq!(
        failure(Path { no_route: ms(0)..ms(1), ..plain.clone() }),
        Failure::Nacked(object, no_route)
    );
    assert_eq!(
        failure(Path { no_route: ms(5)..ms(100_000), ..plain }),
        Failure::Nacked(name("/f/v=1/seg=1"), no_route)
    );
    let refused = Failure::Nacked(name("/f/v=1/seg=0"), NackReason::Unspecified);
    assert_eq!(failure(Path::new(0, 10)), refused);
}
