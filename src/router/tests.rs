//! Workers that take their turns in any order.

use std::collections::VecDeque;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::face::{Batch, FaceSpec, Transport};
use crate::testing::{name, seeded};
use crate::wire::{DataBuilder, Frame, InterestBuilder, Packet};

const WORKERS: usize = 3;
const CAPACITY: u64 = 5;

/// A driver like the daemon, on one thread. Face `i` is worker `i`'s, and the last is the producer.
struct Crew {
    router: Router,
    faces: Vec<FaceId>,
    workers: Vec<Worker>,
    inboxes: Vec<VecDeque<Batch>>,
    now: Time,
    answers: Vec<(usize, Name)>,
}

impl Crew {
    fn new() -> Self {
        let config = format!("router.workers = {WORKERS}\ncache.capacity = {CAPACITY}");
        let start = Start { seed: [1; 32], now: Time::ZERO, unix_ms: 0 };
        let mut router =
            Router::new(&Config::parse(&config).unwrap(), &Schemes::default(), start).unwrap();
        router.spread_faces();
        let mut add = |_| router.add_face(Time::ZERO, FaceSpec::new(Transport::Unix, "", ""));
        let faces = Vec::from_iter((0..WORKERS).flat_map(&mut add));
        router.add_route(Time::ZERO, &name("/p"), faces[WORKERS - 1]);
        let (workers, inboxes) =
            (router.split(0).collect(), faces.iter().map(|_| [].into()).collect());
        Self { router, faces, workers, inboxes, now: Time::ZERO, answers: Vec::new() }
    }

    fn joined<T>(&mut self, step: impl FnOnce(&mut Router) -> T) -> T {
        let batches = self.inboxes.iter_mut().flat_map(|inbox| inbox.drain(..)).collect();
        self.router.join(self.workers.drain(..), batches);
        let result = step(&mut self.router);
        self.workers.extend(self.router.split(0));
        result
    }

    fn receive(&mut self, worker: usize, frame: &[u8]) {
        if let Some(referral) = self.workers[worker].receive(self.now, self.faces[worker], frame) {
            self.joined(|router| router.take_referral(&referral));
        }
    }

    fn turn(&mut self, index: usize) {
        self.now = self.now + Duration::from_millis(1);
        let worker = &mut self.workers[index];
        self.inboxes[index].drain(..).for_each(|batch| worker.take_batch(self.now, batch));
        let mut queue = worker.faces.queue(self.faces[index]).unwrap();
        let frames = Vec::from_iter(queue.frames().map(Vec::from));
        queue.consume(usize::MAX);
        for frame in frames {
            match Frame::parse(&frame).unwrap().packet().unwrap() {
                Packet::Interest(it) if it.can_be_prefix => {
                    let full = it.name.join(name("/file/seg=0").view());
                    self.receive(index, &DataBuilder::new(full.view(), b"").encode());
                }
                Packet::Interest(it) => {
                    self.receive(index, &DataBuilder::new(it.name, b"").encode())
                }
                Packet::Data(data) => self.answers.push((index, data.name.to_name())),
                Packet::Nack(..) => panic!("a Nack"),
            }
        }
        self.workers[index].balance(self.now);
        self.workers[index].faces.post().drain(|to, batch| self.inboxes[to].push_back(batch));
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn each_interest_is_answered_once_and_the_capacity_holds(
        steps in vec((0..WORKERS - 1, any::<bool>(), vec(0..=WORKERS, 0..4)), 1..40),
    ) {
        let (mut crew, mut expected) = (Crew::new(), Vec::new());
        for (number, (consumer, is_short, turns)) in steps.into_iter().enumerate() {
            let full = name(&format!("/p/{number}/file/seg=0"));
            let asked = if is_short { name(&format!("/p/{number}")) } else { full.clone() };
            let interest = InterestBuilder::new(asked.view()).can_be_prefix(is_short).nonce(1);
            crew.receive(consumer, &interest.encode());
            expected.push((consumer, full));
            for turn in turns {
                if turn < WORKERS { crew.turn(turn) } else { crew.joined(|_| ()) }
            }
        }
        (0..40 * WORKERS).for_each(|turn| crew.turn(turn % WORKERS));
        // Joining evicts too, and must find nothing left to do.
        let held: u64 = crew.workers.iter().map(Worker::memory).sum();
        prop_assert_eq!(held, crew.joined(|router| router.parts.shards.store().usage().weight()));

        let (now, count) = (crew.now, expected.len() as u64);
        let status = crew.joined(|router| router.status(now));
        prop_assert_eq!(status.cache.packets, count.min(CAPACITY));
        let traffic = status.traffic;
        let counted = [traffic.in_interests, traffic.out_interests, traffic.in_data, traffic.out_data];
        prop_assert_eq!(counted, [count; 4]);
        crew.answers.sort();
        expected.sort();
        prop_assert_eq!(crew.answers, expected);
    }
}
