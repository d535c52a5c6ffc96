//! Which prefixes are asked for most, from a sample of recent Interests.
//!
//! A sample stands for the Interests up to the next one, so weights are numbers of Interests, and
//! those of several shards add up. They fade with time. The more there is, the rarer samples
//! become: steady traffic gives about twenty a second, however fast it is.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::portion::stem;
use crate::Time;
use crate::status::Busy;
use crate::wire::NameRef;

const DEPTH: usize = 2;
const LONGEST: usize = 256;
/// Any prefix with more than one in so many Interests keeps its place (Space-Saving).
const TRACKED: usize = 32;
const SHOWN: usize = 10;
/// What a second leaves of a weight. It halves in about four.
const FADING: f32 = 0.85;
/// After this many seconds without an Interest, nothing is left.
const MEMORY: u64 = 60;
/// A sample stands for about one part in so many of the whole.
const RESOLUTION: f32 = 128.0;
/// Less than this has faded away, as a weight and as a share.
const LEAST: f64 = 0.001;
const SECOND: u64 = 1_000_000;

#[derive(Debug, Default)]
pub struct Busiest {
    /// Interests to let pass before the next sample, and how many that was at first.
    skip: u32,
    stride: u32,
    /// The end of the second of the latest sample, to which the weights belong.
    until: Time,
    /// The place of that sample's prefix.
    latest: usize,
    total: f32,
    samples: u32,
    hashes: [u32; TRACKED],
    weights: [f32; TRACKED],
    /// A prefix's weight, and that of those which had its place before.
    claims: [f32; TRACKED],
    prefixes: [Vec<u8>; TRACKED],
}

impl Busiest {
    #[inline]
    pub fn see(&mut self, now: Time, name: NameRef<'_>) {
        match self.skip.checked_sub(1) {
            Some(skip) if now < self.until => self.skip = skip,
            _ => self.sample(now, name),
        }
    }

    pub fn report<'a>(now: Time, shards: impl Iterator<Item = &'a Self>) -> Vec<Busy> {
        let (mut weights, mut total) = (BTreeMap::<&[u8], f64>::new(), 0.0);
        for shard in shards {
            let (left, passed) = (f64::from(shard.left_at(now)), f64::from(shard.passed()));
            for (place, prefix) in shard.prefixes.iter().enumerate() {
                let passed = if place == shard.latest { passed } else { 0.0 };
                *weights.entry(prefix).or_default() +=
                    left * (f64::from(shard.weights[place]) + passed);
            }
            total += left * (f64::from(shard.total) + passed);
        }
        let shown =
            weights.into_iter().filter(|&(_, weight)| weight > LEAST * f64::max(total, 1.0));
        let mut busy: Vec<_> = shown
            .map(|(prefix, weight)| Busy {
                prefix: NameRef::trusted(prefix).to_name(),
                share: (weight / total).min(1.0),
            })
            .collect();
        busy.sort_by(|a, b| b.share.total_cmp(&a.share));
        busy.truncate(SHOWN);
        busy
    }

    /// The Interests since the latest sample.
    fn passed(&self) -> u32 {
        self.stride - self.skip
    }

    /// The part of the weights that has not faded by then.
    fn left_at(&self, now: Time) -> f32 {
        match (now.as_micros() / SECOND + 1).saturating_sub(self.until.as_micros() / SECOND) {
            seconds @ ..MEMORY => FADING.powi(seconds as i32),
            _ => 0.0,
        }
    }

    #[cold]
    fn sample(&mut self, now: Time, name: NameRef<'_>) {
        self.credit(self.passed() as f32);
        if now >= self.until {
            let left = self.left_at(now);
            let all = self.weights.iter_mut().chain(&mut self.claims).chain([&mut self.total]);
            // Tiny numbers are slow to multiply.
            all.for_each(|weight| *weight = if *weight > 1e-6 { *weight * left } else { 0.0 });
            self.until = Time::from_micros((now.as_micros() / SECOND + 1).saturating_mul(SECOND));
        }
        let prefixes = stem(name).prefixes().take(DEPTH + 1).map(NameRef::as_bytes);
        let prefix = prefixes.take_while(|prefix| prefix.len() <= LONGEST).last();
        self.latest = self.place_of(prefix.unwrap_or_default());
        self.credit(1.0);
        // Uneven strides keep step with no pattern in the traffic.
        self.samples = self.samples.wrapping_add(1);
        let spread = f32::from(FixedState::default().hash_one(self.samples) as u8) / 256.0;
        self.stride = (self.total / RESOLUTION * (0.5 + spread)) as u32;
        self.skip = self.stride;
    }

    fn credit(&mut self, interests: f32) {
        self.weights[self.latest] += interests;
        self.claims[self.latest] += interests;
        self.total += interests;
    }

    /// A new prefix takes the place with the least claim.
    fn place_of(&mut self, prefix: &[u8]) -> usize {
        let hash = FixedState::default().hash_one(prefix) as u32;
        let is_it = |&place: &usize| self.hashes[place] == hash && self.prefixes[place] == prefix;
        (0..TRACKED).find(is_it).unwrap_or_else(|| {
            // No claim is negative, so their bits are in their order.
            let place = (0..TRACKED).min_by_key(|&place| self.claims[place].to_bits()).unwrap_or(0);
            (self.hashes[place], self.weights[place]) = (hash, 0.0);
            prefix.clone_into(&mut self.prefixes[place]);
            place
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Name;

    fn at(seconds: f64) -> Time {
        Time::from_micros((seconds * 1e6) as u64)
    }

    /// `count` Interests for these names in turn, spread evenly over a span of seconds.
    fn ask(shard: &mut Busiest, names: &[String], count: usize, (from, to): (f64, f64)) {
        let names: Vec<Name> = names.iter().map(|name| name.parse().unwrap()).collect();
        for (index, name) in names.iter().cycle().take(count).enumerate() {
            shard.see(at(from + (to - from) * index as f64 / count as f64), name.view());
        }
    }

    fn share(shards: &[&Busiest], seconds: f64, prefix: &str) -> f64 {
        let all = Busiest::report(at(seconds), shards.iter().copied());
        all.iter().find(|busy| busy.prefix.to_string() == prefix).map_or(0.0, |busy| busy.share)
    }

    #[test]
    fn shares_are_those_of_the_interests_in_one_shard_or_in_two() {
        let [mut both, mut small, mut large] = <[Busiest; 3]>::default();
        for shard in [&mut both, &mut small] {
            ask(shard, &["/a/early/v=1".into()], 300, (0.0, 0.1));
        }
        for shard in [&mut both, &mut large] {
            ask(shard, &["/a/late/v=1".into()], 20_000, (0.1, 0.9));
        }
        for shards in [&[&both][..], &[&small, &large]] {
            assert!((share(shards, 0.9, "/a/late") - 0.985).abs() < 0.002);
            assert!((share(shards, 0.9, "/a/early") - 0.015).abs() < 0.002);
        }
    }

    #[test]
    fn a_burst_shows_after_a_long_run_and_all_fades_when_traffic_stops() {
        let mut shard = Busiest::default();
        ask(&mut shard, &["/long".into()], 600_000, (0.0, 600.0));
        assert!(shard.samples < 25 * 600, "{}", shard.samples);
        ask(&mut shard, &["/burst/v=1/seg=0".into()], 50_000, (600.0, 601.0));
        assert!(share(&[&shard], 601.0, "/burst") > 0.85);
        ask(&mut shard, &["/trickle".into()], 120, (601.0, 721.0));
        assert!(share(&[&shard], 721.0, "/trickle") > 0.99);
        assert!(share(&[&shard], 740.0, "/trickle") > 0.99);
        assert_eq!(Busiest::report(at(781.0), [&shard].into_iter()), []);
    }

    #[test]
    fn a_busy_prefix_is_found_among_many_and_in_a_pattern() {
        let names = (0..4000).map(|n| if n % 4 == 0 { "/hot".into() } else { format!("/{n}") });
        let mut shard = Busiest::default();
        ask(&mut shard, &names.collect::<Vec<_>>(), 300_000, (0.0, 30.0));
        let top = &Busiest::report(at(30.0), [&shard].into_iter())[0];
        assert!(top.prefix.to_string() == "/hot" && (top.share - 0.25).abs() < 0.08, "{top:?}");
    }
}
