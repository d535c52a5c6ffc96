//! Zipf's law, and the ways in which its ranks differ by time and place.
//!
//! A request draws a rank. The consumer's region may turn that into another rank, shifts decide
//! which *seat* has the rank now, and lifetimes which content sits there.

use rand::Rng;
use rand::seq::SliceRandom;
use rand::seq::index::sample;
use rand_pcg::Pcg64Mcg;

use super::Chance;

/// Times are in requests.
#[derive(Clone, Debug)]
pub struct Popularity {
    pub seats: usize,
    pub exponent: f64,
    /// 0 stands for never, here and for the lifetime.
    pub shift_every: u64,
    pub shift_share: f64,
    pub lifetime: u64,
    pub lifetime_share: f64,
    /// For each consumer; empty without regions.
    pub regions: Vec<usize>,
    pub region_share: f64,
}

impl Popularity {
    /// How many contents can be asked for in this many requests.
    pub fn contents(&self, requests: u64) -> u64 {
        self.seats as u64 * requests.checked_div(self.lifetime).map_or(1, |lives| lives + 2)
    }

    pub fn start(&self, seed: u64) -> Drawing {
        let mut sum = 0.0;
        let weights = (1..=self.seats).map(|rank| {
            sum += (rank as f64).powf(-self.exponent);
            sum
        });
        let mut drawing = Drawing {
            weights: weights.collect(),
            ranked: (0..self.seats as u32).collect(),
            shifts: Chance::Shifts.rng(seed),
            ages: Vec::new(),
            regional: Vec::new(),
            places: Vec::new(),
            regions: self.regions.iter().max().map_or(1, |last| last + 1),
            law: self.clone(),
        };
        if self.lifetime > 0 {
            let rng = &mut Chance::Lifetimes.rng(seed);
            let mut age =
                || rng.random_bool(self.lifetime_share).then(|| rng.random_range(0..self.lifetime));
            drawing.ages = (0..self.seats).map(|_| age()).collect();
        }
        if !self.regions.is_empty() {
            drawing.regional = self.some_ranks(self.region_share, &mut Chance::Regions.rng(seed));
            drawing.places = vec![None; self.seats];
            for (place, &rank) in drawing.regional.iter().enumerate() {
                drawing.places[rank] = Some(place as u32);
            }
        }
        drawing
    }

    /// In random order.
    fn some_ranks(&self, share: f64, rng: &mut impl Rng) -> Vec<usize> {
        sample(rng, self.seats, (self.seats as f64 * share).round() as usize).into_vec()
    }
}

pub struct Drawing {
    law: Popularity,
    /// The sum of the weights up to each rank.
    weights: Vec<f64>,
    /// The seat at each rank.
    ranked: Vec<u32>,
    shifts: Pcg64Mcg,
    /// For each seat: the age of its content at the start, unless that one stays for good.
    ages: Vec<Option<u64>>,
    /// The ranks that differ by region, in a ring that each region turns by its own angle.
    regional: Vec<usize>,
    /// For each rank, its place in that ring.
    places: Vec<Option<u32>>,
    regions: usize,
}

impl Drawing {
    /// The content of the request with this number. `chance` is from 0 to 1.
    #[inline]
    pub fn content(&mut self, number: u64, consumer: u32, chance: f64) -> u32 {
        if number > 0 && number.is_multiple_of(self.law.shift_every) {
            self.shift();
        }
        let last = self.weights.len() - 1;
        let drawn = chance * self.weights[last];
        let mut rank = self.weights[..last].partition_point(|&sum| sum <= drawn);
        if let Some(&Some(place)) = self.places.get(rank) {
            let ring = self.regional.len();
            let angle = self.law.regions[consumer as usize] * ring / self.regions;
            rank = self.regional[(place as usize + angle) % ring];
        }
        let seat = self.ranked[rank];
        match self.ages.get(seat as usize) {
            Some(Some(age)) => {
                seat + ((age + number) / self.law.lifetime) as u32 * self.law.seats as u32
            }
            _ => seat,
        }
    }

    /// Some seats exchange their ranks at random.
    fn shift(&mut self) {
        let ranks = self.law.some_ranks(self.law.shift_share, &mut self.shifts);
        let mut seats: Vec<_> = ranks.iter().map(|&rank| self.ranked[rank]).collect();
        seats.shuffle(&mut self.shifts);
        ranks.into_iter().zip(seats).for_each(|(rank, seat)| self.ranked[rank] = seat);
    }
}
