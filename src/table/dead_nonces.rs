//! Remembers Interests that have left the PIT, in case they are still looping.

use std::collections::VecDeque;
use std::time::Duration;

use super::index::HashSet;
use crate::Time;

#[derive(Debug, Default)]
pub struct DeadNonces {
    pub limit: usize,
    /// As in NFD, a 64-bit hash stands for the name and nonce.
    hashes: HashSet,
    queue: VecDeque<(Time, u64)>,
}

impl DeadNonces {
    pub const LIFETIME: Duration = Duration::from_secs(6);

    #[inline]
    pub fn contains(&mut self, now: Time, name_hash: u64, nonce: u32) -> bool {
        if self.queue.is_empty() {
            return false;
        }
        self.expire(now);
        self.hashes.contains(combine(name_hash, nonce))
    }

    /// Returns false if an older nonce had to be forgotten early.
    pub fn add(&mut self, now: Time, name_hash: u64, nonce: u32) -> bool {
        self.expire(now);
        let has_room = self.queue.len() < self.limit;
        if !has_room {
            self.forget_oldest();
        }
        let hash = combine(name_hash, nonce);
        self.hashes.insert(hash);
        self.queue.push_back((now + Self::LIFETIME, hash));
        has_room
    }

    /// Bounded, so that the first packet after a flood does not pay for all of it.
    fn expire(&mut self, now: Time) {
        for _ in 0..256 {
            if self.queue.front().is_none_or(|&(expiry, _)| expiry > now) {
                return;
            }
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        if let Some((_, hash)) = self.queue.pop_front() {
            self.hashes.remove(hash);
        }
    }
}

fn combine(name_hash: u64, nonce: u32) -> u64 {
    let mixed = (name_hash ^ u64::from(nonce)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed ^ (mixed >> 32)
}
