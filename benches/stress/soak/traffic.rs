//! The producers, and a consumer at each router.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use hansel::client::{Client, Endpoint, Error};
use hansel::wire::{Component, Data, InterestBuilder, Name};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tokio::time::sleep;

use super::content::{self, Catalog, OBJECTS};
use super::truth::{PRODUCERS, Truth};

const LIFETIME: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// Three missed greetings, and the time for new routes to spread.
const SETTLING: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub answered: u64,
    pub bytes: u64,
    pub wrong: u64,
    /// Requests that were given up although there was a path throughout.
    pub unanswered: u64,
    pub without_path: u64,
    /// Requests that had a path and needed more than one Interest.
    pub repeated: u64,
    /// Requests in a settled network, and those of them whose first Interest failed.
    pub settled: u64,
    pub settled_repeated: u64,
    pub slowest: Duration,
}

pub struct Traffic {
    pub catalog: Catalog,
    pub patience: Duration,
    pub pace: Duration,
    pub truth: Mutex<Truth>,
    pub tally: Mutex<Tally>,
    pub is_over: AtomicBool,
}

impl Traffic {
    pub async fn produce(&self, endpoint: Endpoint, prefix: &str) {
        let prefix: Name = prefix.parse().unwrap();
        loop {
            if let Ok(mut client) = Client::connect_to(&endpoint).await
                && client.register(prefix.view()).await.is_ok()
            {
                _ = client.serve(|interest, out| self.catalog.produce(interest, out)).await;
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Fetches one object after another, the popular ones often, in every way of asking.
    pub async fn consume(&self, router: usize, endpoint: Endpoint, seed: u64) {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let mut client = Client::connect_to(&endpoint).await.unwrap();
        while !self.is_over.load(Ordering::Relaxed) {
            let producer = usize::from(random.random_ratio(1, 3));
            let rank = (OBJECTS as f64).powf(random.random()) as u64;
            let object: Name = format!("{}/{rank}", PRODUCERS[producer].prefix).parse().unwrap();
            let versioned = self.catalog.latest(object.view());
            let mut asks = Vec::new();
            match random.random_range(0..8) {
                0 | 1 => asks.push((content::metadata(object.view()), true, true)),
                2 => asks.push((versioned.clone(), true, false)),
                _ => {}
            }
            for segment in 0..=content::last_segment(object.view()) {
                let mut name = versioned.view().numbered(Component::SEGMENT, segment);
                if random.random_ratio(1, 20) {
                    let value = &Data::parse(&content::segment(name.view())).unwrap().digest();
                    name = name.view().child(Component { kind: Component::IMPLICIT_DIGEST, value });
                }
                asks.push((name, false, random.random_ratio(1, 5)));
            }
            for (name, can_be_prefix, must_be_fresh) in asks {
                let interest = InterestBuilder::new(name.view())
                    .can_be_prefix(can_be_prefix)
                    .must_be_fresh(must_be_fresh);
                self.request(&mut client, router, producer, interest.lifetime(LIFETIME)).await;
                sleep(self.pace.mul_f64(2.0 * random.random::<f64>())).await;
            }
        }
    }

    async fn request(
        &self,
        client: &mut Client,
        router: usize,
        producer: usize,
        interest: InterestBuilder<'_>,
    ) {
        let (start, mut is_first) = (Instant::now(), true);
        loop {
            let result = client.express(interest).await;
            let (had_path, is_settled) = {
                let truth = self.truth.lock().unwrap();
                (truth.had_path(router, producer, start), truth.changed + SETTLING <= start)
            };
            let is_settled = is_settled && had_path && is_first;
            self.count(|tally| tally.settled += u64::from(is_settled));
            let failure = match result {
                Ok(reply) if self.catalog.is_genuine(&reply.data()) => {
                    return self.count(|tally| {
                        tally.answered += 1;
                        tally.bytes += reply.data().wire.len() as u64;
                        if had_path {
                            tally.repeated += u64::from(!is_first);
                            tally.slowest = tally.slowest.max(start.elapsed());
                        }
                    });
                }
                Ok(_) | Err(Error::Damaged(_)) => {
                    self.log(router, format_args!("wrong bytes for {interest:?}"));
                    return self.count(|tally| tally.wrong += 1);
                }
                Err(failure) => failure,
            };
            if is_settled {
                self.log(router, format_args!("in a settled network, {failure}"));
                self.count(|tally| tally.settled_repeated += 1);
            }
            sleep(RETRY_PAUSE).await;
            if matches!(failure, Error::Disconnected(_)) {
                _ = client.reconnect().await;
            }
            if !had_path {
                return self.count(|tally| tally.without_path += 1);
            }
            if start.elapsed() > self.patience {
                self.log(router, format_args!("gave up: {failure}"));
                return self.count(|tally| tally.unanswered += 1);
            }
            is_first = false;
        }
    }

    pub fn log(&self, router: usize, event: impl std::fmt::Display) {
        eprintln!("{:7.1} s  r{router}: {event}", self.catalog.began.elapsed().as_secs_f64());
    }

    fn count(&self, change: impl FnOnce(&mut Tally)) {
        change(&mut self.tally.lock().unwrap());
    }
}
