//! What requests of every kind have in common.

use std::time::Duration;

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use crate::lab::plan::{Chance, Plan};
use crate::wire::{Field, Fields, Headers, InterestBuilder, ask};

/// Takes a consumer's position in the plan, and a frame for its router.
pub trait Outlet: FnMut(usize, &[u8]) {}

impl<F: FnMut(usize, &[u8])> Outlet for F {}

/// How consumers ask, whatever they ask for.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Manner {
    /// Of their nonces.
    pub seed: u64,
    pub window: usize,
    pub timeout: Duration,
    pub patience: Duration,
}

impl Manner {
    pub const fn of(plan: &Plan) -> Self {
        let Plan { seed, demand, .. } = plan;
        Self {
            seed: *seed,
            window: demand.window,
            timeout: demand.timeout,
            patience: demand.patience,
        }
    }
}

/// Frames Interests. Each asks its router to tell where the answer came from.
pub struct Framer {
    nonces: Pcg64Mcg,
    interest: Vec<u8>,
    frame: Vec<u8>,
}

impl Framer {
    pub fn new(chance: Chance, seed: u64) -> Self {
        Self { nonces: chance.rng(seed), interest: Vec::new(), frame: Vec::new() }
    }

    /// Sends an Interest with a new nonce, and returns that nonce and the encoded Interest.
    #[inline]
    pub fn send(
        &mut self,
        consumer: u32,
        interest: InterestBuilder<'_>,
        outlet: &mut impl Outlet,
    ) -> (u32, &[u8]) {
        let nonce = self.nonces.random();
        self.interest.clear();
        interest.nonce(nonce).encode_into(&mut self.interest);
        self.frame.clear();
        let fields = Fields::NONE.with(Field::ASK, ask::SOURCE);
        Headers { fields, ..Headers::default() }.encode(&self.interest, &mut self.frame);
        outlet(consumer as usize, &self.frame);
        (nonce, &self.interest)
    }
}
