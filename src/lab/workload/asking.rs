//! What requests of every kind have in common.

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use crate::lab::plan::Chance;
use crate::wire::{Field, Fields, Headers, InterestBuilder, ask};

/// Takes a consumer's position in the plan, and a frame for its router.
pub trait Outlet: FnMut(usize, &[u8]) {}

impl<F: FnMut(usize, &[u8])> Outlet for F {}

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
