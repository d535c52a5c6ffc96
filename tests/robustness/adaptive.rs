//! The strategies that choose by more than cost: access, ASF and random.

use hansel::wire::{Frame, NackReason};
use hansel::{FaceId, Schemes};

use crate::rig::{Rig, config, data, framed, interest, packet};

const NOTHING: [&str; 0] = [];

/// A consumer, and producers of `/a` that answer after so many milliseconds, or never.
struct Paths {
    rig: Rig,
    consumer: FaceId,
    producers: Vec<(FaceId, Option<u64>)>,
    asked: u64,
}

impl Paths {
    fn new(strategy: &str, delays: &[u64]) -> Self {
        let mut rig = Rig::new(&format!("strategy.'/a' = '{strategy}'"));
        let producers = delays.iter().map(|&delay| (rig.producer("/a"), Some(delay))).collect();
        Self { consumer: rig.app(), rig, producers, asked: 0 }
    }

    /// Asks twice a second. Returns how many Interests each producer got, and how many Data came.
    fn run(&mut self, count: usize) -> (Vec<usize>, usize) {
        let mut seen = vec![0; self.producers.len()];
        for _ in 0..count {
            self.asked += 1;
            let (text, mut replies) = (format!("/a/file/{}", self.asked), Vec::new());
            self.rig.send(self.consumer, &interest(&text));
            for millis in (0..500).step_by(10) {
                for (&(face, delay), seen) in self.producers.iter().zip(&mut seen) {
                    let got = self.rig.seen(face).len();
                    *seen += got;
                    replies.extend(delay.filter(|_| got > 0).map(|delay| (millis + delay, face)));
                }
                for (_, face) in replies.extract_if(.., |(due, _)| *due <= millis) {
                    self.rig.send(face, &data(&text));
                }
                self.rig.wait(10);
            }
        }
        (seen, self.rig.seen(self.consumer).iter().filter(|it| it.starts_with("data")).count())
    }
}

#[test]
fn access_asks_all_hosts_once_and_again_when_the_one_it_knows_is_late() {
    let mut paths = Paths::new("access", &[10, 10, 10]);
    (paths.producers[0].1, paths.producers[2].1) = (None, None);
    assert_eq!(paths.run(5), (vec![1, 5, 1], 5));
    (paths.producers[1].1, paths.producers[2].1) = (None, Some(10));
    assert_eq!(paths.run(5), (vec![1, 1, 5], 5));
    paths.rig.wait(8000);
    assert_eq!(paths.run(1), (vec![1, 1, 1], 1), "it has forgotten");
}

#[test]
fn access_holds_back_early_repeats_and_says_no_nack() {
    let Paths { mut rig, consumer, producers, .. } = Paths::new("access", &[0]);
    for (pause, expected) in [(0, 1), (99, 0), (1, 1)] {
        rig.wait(pause);
        rig.send(consumer, &interest("/a/1"));
        let frames = rig.take(producers[0].0);
        assert_eq!(frames.len(), expected);
        for frame in frames.iter().filter(|_| pause > 0) {
            rig.send(producers[0].0, &framed(frame, |it| it.nack = Some(NackReason::NoRoute)));
        }
    }
    assert_eq!(rig.seen(consumer), NOTHING);
}

#[test]
fn random_shares_interests_evenly_and_nacks_without_a_route() {
    let mut paths = Paths::new("random", &[0, 0, 0]);
    let (seen, answered) = paths.run(300);
    assert_eq!((seen.iter().sum::<usize>(), answered), (300, 300));
    assert!(seen.iter().all(|count| (70..130).contains(count)), "{seen:?}");
    let Paths { mut rig, consumer, .. } = Paths::new("random", &[]);
    rig.send(consumer, &interest("/a/1"));
    assert_eq!(rig.seen(consumer), ["no route /a/1"]);
}

#[test]
fn asf_finds_the_fastest_path_and_probes_once_an_interval() {
    let mut paths = Paths::new("asf/probing-interval~5000", &[150, 100, 20]);
    assert_eq!(paths.run(1), (vec![1, 0, 0], 1));
    paths.run(30);
    let (seen, answered) = paths.run(100);
    assert_eq!((seen[2], seen[0] + seen[1], answered), (100, 10, 100), "{seen:?}");
}

#[test]
fn asf_leaves_a_silent_path_for_the_fastest_of_those_that_lost_their_races() {
    let mut paths = Paths::new("asf/probing-interval~1000", &[10, 300, 150]);
    paths.run(40);
    paths.producers[0].1 = None;
    paths.run(3);
    let (seen, answered) = paths.run(20);
    assert_eq!((seen[2], answered), (20, 20), "{seen:?}");

    paths.producers[0].1 = Some(10);
    paths.run(40);
    assert_eq!(paths.run(20).0[0], 20, "a probe has found it again");
}

#[test]
fn asf_passes_a_nack_on_avoids_its_sender_and_repeats_elsewhere() {
    let Paths { mut rig, consumer, producers, .. } = Paths::new("asf", &[0, 0]);
    let (first, second) = (producers[0].0, producers[1].0);
    rig.send(consumer, &interest("/a/1"));
    let sent = rig.take(first).remove(0);
    let sent = Frame::parse(&sent).unwrap().payload;
    rig.send(first, &framed(sent, |it| it.nack = Some(NackReason::Congestion)));
    assert!(matches!(packet(&rig.take(consumer)[0]), hansel::wire::Packet::Nack(..)));
    for expected in [[0, 1], [1, 0], [0, 0]] {
        rig.send(consumer, &interest("/a/2"));
        assert_eq!([first, second].map(|face| rig.seen(face).len()), expected);
    }
}

#[test]
fn wrong_parameters_are_named() {
    for (text, expected) in [
        ("asf/probing-interval~999", "at least 1000"),
        ("asf/measurements-lifetime~60000", "longer than probing-interval"),
        ("asf/max-timeouts~-1", "max-timeouts cannot be"),
        ("access/a~1", "takes no parameters"),
        ("random/a~1", "takes no parameters"),
        ("self-learning/a~1", "takes no parameters"),
    ] {
        let mistake = Schemes::default().check(&config(&format!("strategy.'/a' = '{text}'")));
        assert!(mistake.unwrap_err().to_string().contains(expected), "{text}");
    }
}
