//! Which routers have a path to which producer, as only the runner can know.

use std::collections::BTreeSet;
use std::time::Instant;

use super::fleet::{GATEWAYS, ORIGIN, ROUTERS, links};

pub struct Producer {
    pub prefix: &'static str,
    pub router: usize,
    /// The routers of the domain that reach it without another.
    doors: &'static [usize],
}

pub const PRODUCERS: [Producer; 2] = [
    Producer { prefix: "/outside", router: ORIGIN, doors: &GATEWAYS },
    Producer { prefix: "/inside", router: 3, doors: &[3] },
];

pub struct Truth {
    /// For each producer and router, since when there has always been a path.
    since: [[Option<Instant>; ROUTERS.len()]; PRODUCERS.len()],
    pub changed: Instant,
}

impl Truth {
    pub fn new() -> Self {
        Self { since: [[Some(Instant::now()); _]; _], changed: Instant::now() }
    }

    /// Takes the routers that are out of action. A fault is told before it begins and after it ends.
    pub fn set_faulty(&mut self, faulty: &BTreeSet<usize>) {
        self.changed = Instant::now();
        for (producer, since) in PRODUCERS.iter().zip(&mut self.since) {
            let (mut reached, mut frontier) = (BTreeSet::new(), producer.doors.to_vec());
            while let Some(router) = frontier.pop() {
                if !faulty.contains(&router) && reached.insert(router) {
                    let own = links().filter(|&(a, b)| a == router || b == router);
                    frontier.extend(own.map(|(a, b)| a + b - router));
                }
            }
            for (router, since) in since.iter_mut().enumerate() {
                *since = since.or(Some(self.changed)).filter(|_| reached.contains(&router));
            }
        }
    }

    pub fn had_path(&self, router: usize, producer: usize, from: Instant) -> bool {
        self.since[producer][router].is_some_and(|since| since <= from)
    }
}
