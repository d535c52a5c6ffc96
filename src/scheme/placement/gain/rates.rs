//! How likely each name is to be asked for next, in fixed memory.
//!
//! Six *spans* each give two guesses: by the name's requests within the span, and by how long ago
//! the latest was. The guesses are mixed, with weights that follow how well each has foreseen the
//! requests. So steady traffic is ranked by long counts, and bursts by recency.

use std::array::from_fn;

use prefetch_index::prefetch_index;

use crate::Time;

const SPANS: usize = 6;
const LONGEST: usize = SPANS - 1;
/// In requests for each object that the store has room for. The others lie evenly between this
/// and the longest, on a logarithmic scale.
const SHORTEST_SPAN: f32 = 1.0 / 12.0;
/// How far a request moves the weights toward the guesses that foresaw it. The first move further.
const STEP: f32 = 0.005;
const FIRST_STEPS: f32 = 20.0;
/// An unknown name is a little evidence against bursts, so that a long scan displaces nothing.
const NOVELTY_STEP: f32 = STEP / 10.0;
/// What each guess gets once any name has come twice. Until then nothing suggests that one will.
const FIRST_WEIGHT: f32 = 0.02;
/// No guess counts for less than this, for each request, against the longest count. It could not recover.
const LEAST_WEIGHT: f32 = 0.01;

const WAYS: usize = 4;
const NAMES_PER_PACKET: u64 = 32;
/// From 32 KiB to 16 MiB.
const SETS: (u64, u64) = (1 << 8, 1 << 17);

type Spans = [f32; SPANS];
/// By count, and by recency.
type Guesses = [Spans; 2];

const LONGEST_COUNT: Guesses = [[0.0, 0.0, 0.0, 0.0, 0.0, 1.0], [0.0; SPANS]];

/// The requests that each guess leaves out of a name's count.
#[derive(Clone, Copy)]
pub struct Handicap(Guesses);

impl Handicap {
    pub const NONE: Self = Self::of_all(0.0);

    pub const fn of_all(requests: f32) -> Self {
        Self([[requests; SPANS]; 2])
    }

    pub const fn of_longest_count(requests: f32) -> Self {
        let mut handicap = Self::NONE;
        handicap.0[0][LONGEST] = requests;
        handicap
    }
}

#[derive(Clone, Copy, Default)]
struct Entry {
    name: u32,
    /// The number of its latest request, and its counts as of that. They are 0 in an unused entry.
    latest: u32,
    counts: Spans,
}

#[derive(Clone, Copy, Default)]
#[repr(align(128))]
struct Set([Entry; WAYS]);

pub struct Rates {
    sets: Vec<Set>,
    requests: u32,
    spans: Spans,
    /// The share of a count that fades with each request.
    fading: Spans,
    weights: Guesses,
    steps: f32,
    /// Each guess summed over all names, and its weight divided by that.
    totals: [[f64; SPANS]; 2],
    factors: Guesses,
    /// The microseconds that the longest count covers, up to the latest request.
    covered: (f64, Time),
}

impl Rates {
    pub fn new(longest_span: f32) -> Self {
        let ratio = (longest_span / SHORTEST_SPAN).powf(1.0 / LONGEST as f32);
        let spans: Spans = from_fn(|span| SHORTEST_SPAN * ratio.powi(span as i32));
        let (weights, steps) = (LONGEST_COUNT, FIRST_STEPS);
        let (sets, requests, fading, totals, factors, covered) = Default::default();
        Self { sets, requests, spans, fading, weights, steps, totals, factors, covered }
    }

    /// Adapts to a store with room for so many packets, which make so many objects.
    #[inline]
    pub fn fit(&mut self, packets: u64, objects: u64) {
        // A capacity in bytes makes the size drift, so only a large change starts afresh.
        let wanted =
            (packets.saturating_mul(NAMES_PER_PACKET) / WAYS as u64).clamp(SETS.0, SETS.1) as usize;
        if !(wanted / 2..=wanted * 4).contains(&self.sets.len()) {
            self.sets = vec![Set::default(); wanted.next_power_of_two()];
            (self.totals, self.covered.0) = Default::default();
        }
        self.fading = self.spans.map(|span| 1.0 / (span * objects.max(1) as f32));
    }

    /// Counts a request. Only one that nothing has steered here tells which guesses are good.
    #[inline]
    pub fn add(&mut self, now: Time, name: u32, is_telling: bool) {
        self.requests = self.requests.wrapping_add(1);
        let (set, way) = self.place_for(name);
        let known = Some(&self.sets[set].0[way])
            .filter(|entry| entry.name == name && entry.counts[0] > 0.0);
        let guesses = known.map(|entry| self.guesses(entry, Handicap::NONE));
        match guesses {
            _ if !is_telling => {}
            Some(guesses) => self.learn(guesses),
            None => self.move_weights(LONGEST_COUNT, NOVELTY_STEP),
        }
        let [counts, recency] = guesses.unwrap_or_default();
        self.sets[set].0[way] =
            Entry { name, latest: self.requests, counts: counts.map(|count| count + 1.0) };

        let kept = self.fading.map(|share| 1.0 / (1.0 + f64::from(share)));
        for (kind, added) in [[1.0; SPANS], recency.map(|left| 1.0 - left)].into_iter().enumerate()
        {
            self.totals[kind] =
                from_fn(|span| self.totals[kind][span] * kept[span] + f64::from(added[span]));
            self.factors[kind] = from_fn(|span| {
                self.weights[kind][span] / (self.totals[kind][span] as f32).max(1.0)
            });
        }
        self.covered = (self.covered_until(now) * kept[LONGEST], now);
    }

    /// A name's share of the coming requests.
    #[inline]
    pub fn share(&self, name: u32, less: Handicap) -> f32 {
        let mut entries = self.sets.get(self.set_of(name)).into_iter().flat_map(|set| &set.0);
        entries.find(|entry| entry.name == name).map_or(0.0, |entry| self.share_of(entry, less))
    }

    /// All requests in a second. It makes the shares of different shards comparable.
    pub fn pace(&self, now: Time) -> f32 {
        (1e6 * self.totals[0][LONGEST] / self.covered_until(now).max(1.0)) as f32
    }

    #[inline]
    pub fn prefetch(&self, name: u32) {
        prefetch_index(&self.sets, self.set_of(name));
    }

    fn covered_until(&self, now: Time) -> f64 {
        self.covered.0 + now.as_micros().saturating_sub(self.covered.1.as_micros()) as f64
    }

    #[inline]
    fn set_of(&self, name: u32) -> usize {
        name as usize & self.sets.len().wrapping_sub(1)
    }

    /// The name's own entry, or else the one that is worth least.
    #[inline]
    fn place_for(&self, name: u32) -> (usize, usize) {
        let set = self.set_of(name);
        let entries = &self.sets[set].0;
        let free = entries.iter().position(|entry| entry.name == name || entry.counts[0] == 0.0);
        let least = || {
            let shares = entries.each_ref().map(|entry| self.share_of(entry, Handicap::NONE));
            (0..WAYS).min_by(|&a, &b| shares[a].total_cmp(&shares[b]))
        };
        (set, free.or_else(least).unwrap_or(0))
    }

    #[inline]
    fn guesses(&self, entry: &Entry, less: Handicap) -> Guesses {
        let age = self.requests.wrapping_sub(entry.latest) as f32;
        let left = self.fading.map(|share| fade(age * share));
        [(less.0[0], f32::MAX), (less.0[1], 1.0)].map(|(less, most)| {
            from_fn(|span| (entry.counts[span] - less[span]).max(0.0).min(most) * left[span])
        })
    }

    #[inline]
    fn parts(&self, guesses: Guesses) -> (Guesses, f32) {
        let parts: Guesses =
            from_fn(|kind| from_fn(|span| guesses[kind][span] * self.factors[kind][span]));
        (parts, (0..SPANS).map(|span| parts[0][span] + parts[1][span]).sum())
    }

    #[inline]
    fn share_of(&self, entry: &Entry, less: Handicap) -> f32 {
        self.parts(self.guesses(entry, less)).1
    }

    /// One step of online expectation-maximisation.
    #[inline]
    fn learn(&mut self, guesses: Guesses) {
        let (parts, share) = self.parts(guesses);
        if !share.is_normal() {
            return;
        }
        if self.steps == FIRST_STEPS {
            self.weights = self.weights.map(|kind| kind.map(|weight| weight.max(FIRST_WEIGHT)));
        }
        self.steps += 1.0;
        self.move_weights(
            parts.map(|kind| kind.map(|part| part / share)),
            STEP.max(1.0 / self.steps),
        );
    }

    #[inline]
    fn move_weights(&mut self, goals: Guesses, step: f32) {
        let least = LEAST_WEIGHT / self.spans[LONGEST];
        for (weights, goals) in self.weights.iter_mut().zip(goals) {
            let moved = |span: usize| weights[span] + step * (goals[span] - weights[span]);
            *weights = from_fn(|span| moved(span).max(least * self.spans[span]));
        }
    }
}

/// Close to e to the power of -x, and far quicker. It stays clear of subnormal numbers, which are slow.
#[inline]
fn fade(x: f32) -> f32 {
    (0..6).fold(1.0 - x.min(28.0) / 64.0, |power, _| power * power)
}
