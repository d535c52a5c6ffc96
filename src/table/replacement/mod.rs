//! Replacement policies: which object leaves a full store. Their sizes and shares count packets.

mod queues;

use std::collections::BTreeSet;

use serde::Deserialize;

use super::deadlines::Deadlines;
use super::slot::{NONE, Slot};
use crate::Time;
use crate::config::Replacement;
pub(super) use queues::{LOWER, Queues};
use queues::{TOP, UPPER};

/// The most entries that change queues for one hit or eviction, which bounds its work.
const SECOND_CHANCES: usize = 64;
/// The most entries that one eviction finds to have gone stale.
const STALE_PER_TURN: usize = 1024;
/// Fewer packets than this stay in the processor's caches.
const MANY: u64 = 256;

/// The size of SLRU's protected segment.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
pub enum Protected {
    Share(f64),
    Packets(u64),
}

impl Default for Protected {
    fn default() -> Self {
        Self::Share(0.8)
    }
}

impl TryFrom<f64> for Protected {
    type Error = &'static str;

    fn try_from(size: f64) -> Result<Self, Self::Error> {
        match size {
            0.0..1.0 => Ok(Self::Share(size)),
            1.0.. if size.fract() == 0.0 => Ok(Self::Packets(size as u64)),
            _ => Err("expected a share below 1, or a whole number of packets"),
        }
    }
}

#[derive(Debug)]
pub struct Replacer {
    pub settings: (Replacement, Protected),
    /// LRU and FIFO use the lower queue alone. The upper is SLRU's protected segment and
    /// S3-FIFO's main queue. Priority FIFO has the unsolicited, the stale and the fresh in one each.
    queues: Queues,
    /// Priority FIFO: when each goes stale.
    freshness: Deadlines,
    /// LFU: each slot's hits and last use, and the slots in that order.
    ranks: Vec<(u64, u64)>,
    ranked: BTreeSet<((u64, u64), Slot)>,
    clock: u64,
    /// S3-FIFO: tags of names that recently left the lower queue. A later one overwrites them.
    ghosts: Vec<u32>,
}

impl Replacer {
    pub fn new(replacement: Replacement, protected: Protected) -> Self {
        Self {
            settings: (replacement, protected),
            queues: Queues::default(),
            freshness: Deadlines::default(),
            ranks: Vec::new(),
            ranked: BTreeSet::new(),
            clock: 0,
            ghosts: Vec::new(),
        }
    }

    #[inline]
    pub fn insert(&mut self, slot: Slot, hash: u64, weight: u32) {
        if self.settings.0 == Replacement::Lfu {
            self.ranks.resize(self.ranks.len().max(slot as usize + 1), (0, 0));
            return self.rank(slot, 0);
        }
        let returned = self.ghost(hash).is_some_and(|ghost| *ghost == ghost_tag(hash));
        self.queues.push(if returned { UPPER } else { LOWER }, slot, 0, weight);
    }

    #[inline]
    pub fn set_weight(&mut self, slot: Slot, weight: u32) {
        if self.settings.0 != Replacement::Lfu {
            self.queues.set_weight(slot, weight);
        }
    }

    /// Notes a use that is part of an earlier request, and so earns nothing but recency.
    #[inline]
    pub fn refresh(&mut self, slot: Slot) {
        if matches!(self.settings.0, Replacement::Lru | Replacement::Slru)
            && self.queues.newer(slot) != NONE
        {
            self.queues.requeue(self.queues.queue_of(slot), slot, 0);
        }
    }

    /// All entries, roughly in the order in which they would leave.
    pub fn in_order(&self) -> impl Iterator<Item = Slot> {
        let ranked = self.ranked.iter().map(|&(_, slot)| slot);
        ranked
            .chain(self.queues.iter(LOWER))
            .chain(self.queues.iter(UPPER))
            .chain(self.queues.iter(TOP))
    }

    #[inline]
    pub fn touch(&mut self, slot: Slot, capacity: u64) {
        match self.settings.0 {
            // Now somebody has asked for it.
            Replacement::PriorityFifo if self.queues.queue_of(slot) == LOWER => {
                let is_fresh = self.freshness.get(slot).is_some();
                self.queues.requeue(if is_fresh { TOP } else { UPPER }, slot, 0);
            }
            Replacement::Fifo | Replacement::PriorityFifo => {}
            Replacement::Lru => self.queues.requeue(LOWER, slot, 0),
            Replacement::Lfu => {
                self.remove(slot);
                self.rank(slot, self.ranks[slot as usize].0 + 1);
            }
            Replacement::Slru => {
                self.queues.requeue(UPPER, slot, 0);
                let limit = match self.settings.1 {
                    Protected::Share(share) => (share * capacity as f64) as u64,
                    Protected::Packets(packets) => packets,
                };
                for _ in 0..SECOND_CHANCES {
                    let Some(oldest) =
                        self.queues.oldest(UPPER).filter(|_| self.queues.len(UPPER) > limit)
                    else {
                        break;
                    };
                    self.queues.requeue(LOWER, oldest, 0);
                }
            }
            Replacement::S3Fifo => {
                let hits = self.queues.hits_mut(slot);
                *hits = (*hits + 1).min(3);
            }
        }
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        match self.settings.0 {
            Replacement::Lfu => drop(self.ranked.remove(&(self.ranks[slot as usize], slot))),
            Replacement::PriorityFifo => {
                self.freshness.remove(slot);
                self.queues.remove(slot);
            }
            _ => self.queues.remove(slot),
        }
    }

    #[inline]
    pub fn victim(&mut self, now: Time, capacity: u64) -> Option<Slot> {
        match self.settings.0 {
            Replacement::Lfu => self.ranked.first().map(|&(_, slot)| slot),
            Replacement::S3Fifo => self.s3_fifo_victim(capacity),
            Replacement::PriorityFifo => self.priority_victim(now),
            _ => self.queues.oldest(LOWER).or(self.queues.oldest(UPPER)),
        }
    }

    /// What an entry has earned beyond its recency. Of two victims, the lower in this leaves first.
    pub fn standing(&self, slot: Slot) -> u64 {
        match self.settings.0 {
            Replacement::Lfu => self.ranks[slot as usize].0,
            _ => self.queues.queue_of(slot).into(),
        }
    }

    /// A guess at the next two victims, where there are so many packets that it pays.
    #[inline]
    pub fn upcoming(&self) -> Option<(Slot, Slot)> {
        let next = self.queues.oldest(LOWER).filter(|_| self.queues.len(LOWER) >= MANY)?;
        Some((next, self.queues.newer(next)))
    }

    /// Notes a packet that is about to be evicted.
    #[inline]
    pub fn remember(&mut self, slot: Slot, hash: u64, capacity: u64) {
        if self.settings.0 != Replacement::S3Fifo || self.queues.queue_of(slot) != LOWER {
            return;
        }
        let wanted = capacity.min(self.queues.len(LOWER) + self.queues.len(UPPER)).max(1) as usize;
        if !(wanted / 2..wanted * 2).contains(&self.ghosts.len()) || self.ghosts.is_empty() {
            self.ghosts = vec![0; wanted];
        }
        if let Some(ghost) = self.ghost(hash) {
            *ghost = ghost_tag(hash);
        }
    }

    /// Whether it wants to hear of freshness, and of what is unsolicited.
    #[inline]
    pub fn has_priorities(&self) -> bool {
        self.settings.0 == Replacement::PriorityFifo
    }

    pub fn mark_fresh(&mut self, slot: Slot, until: Time) {
        self.queues.requeue(TOP, slot, 0);
        self.freshness.set(slot, until);
    }

    pub fn mark_unsolicited(&mut self, slot: Slot) {
        self.queues.requeue(LOWER, slot, 0);
    }

    #[cold]
    fn priority_victim(&mut self, now: Time) -> Option<Slot> {
        for _ in 0..STALE_PER_TURN {
            let Some(slot) = self.freshness.due(now) else { break };
            self.freshness.remove(slot);
            if self.queues.queue_of(slot) == TOP {
                self.queues.requeue(UPPER, slot, 0);
            }
        }
        self.in_order().next()
    }

    /// Yang et al., "FIFO queues are all you need for cache eviction" (SOSP 2023).
    fn s3_fifo_victim(&mut self, capacity: u64) -> Option<Slot> {
        let mut chances = 0..SECOND_CHANCES;
        loop {
            let lower_is_due =
                self.queues.len(LOWER) >= (capacity / 10).max(1) || self.queues.len(UPPER) == 0;
            let oldest = self.queues.oldest(if lower_is_due { LOWER } else { UPPER })?;
            let hits = *self.queues.hits_mut(oldest);
            if hits == 0 || chances.next().is_none() {
                return Some(oldest);
            }
            self.queues.requeue(UPPER, oldest, if lower_is_due { 0 } else { hits - 1 });
        }
    }

    #[inline]
    fn ghost(&mut self, hash: u64) -> Option<&mut u32> {
        let index = (hash >> 32).checked_rem(self.ghosts.len() as u64)?;
        self.ghosts.get_mut(index as usize)
    }

    fn rank(&mut self, slot: Slot, hits: u64) {
        self.clock += 1;
        self.ranks[slot as usize] = (hits, self.clock);
        self.ranked.insert(((hits, self.clock), slot));
    }
}

fn ghost_tag(hash: u64) -> u32 {
    hash as u32 | 1
}
