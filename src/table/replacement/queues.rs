//! Three queues of slots, from which any slot can be removed in constant time.

use crate::table::slot::{NONE, Slot};

pub const LOWER: u8 = 0;
pub const UPPER: u8 = 1;
pub const TOP: u8 = 2;

#[derive(Clone, Copy, Debug, Default)]
struct Place {
    older: Slot,
    newer: Slot,
    /// The packets that it stands for.
    weight: u32,
    queue: u8,
    hits: u8,
}

#[derive(Clone, Copy, Debug)]
struct Ends {
    oldest: Slot,
    newest: Slot,
    len: u64,
}

#[derive(Debug)]
pub struct Queues {
    places: Vec<Place>,
    ends: [Ends; 3],
}

impl Default for Queues {
    fn default() -> Self {
        Self { places: Vec::new(), ends: [Ends { oldest: NONE, newest: NONE, len: 0 }; 3] }
    }
}

impl Queues {
    /// The sum of the weights.
    pub fn len(&self, queue: u8) -> u64 {
        self.ends[usize::from(queue)].len
    }

    pub fn oldest(&self, queue: u8) -> Option<Slot> {
        Some(self.ends[usize::from(queue)].oldest).filter(|&slot| slot != NONE)
    }

    /// The next in its queue, or `NONE`.
    pub fn newer(&self, slot: Slot) -> Slot {
        self.places[slot as usize].newer
    }

    pub fn queue_of(&self, slot: Slot) -> u8 {
        self.places[slot as usize].queue
    }

    pub fn hits_mut(&mut self, slot: Slot) -> &mut u8 {
        &mut self.places[slot as usize].hits
    }

    #[inline]
    pub fn push(&mut self, queue: u8, slot: Slot, hits: u8, weight: u32) {
        if self.places.len() <= slot as usize {
            self.places.resize(slot as usize + 1, Place::default());
        }
        let ends = &mut self.ends[usize::from(queue)];
        self.places[slot as usize] = Place { older: ends.newest, newer: NONE, weight, queue, hits };
        match std::mem::replace(&mut ends.newest, slot) {
            NONE => ends.oldest = slot,
            older => self.places[older as usize].newer = slot,
        }
        ends.len += u64::from(weight);
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        let Place { older, newer, queue, weight, .. } = self.places[slot as usize];
        let ends = &mut self.ends[usize::from(queue)];
        match older {
            NONE => ends.oldest = newer,
            _ => self.places[older as usize].newer = newer,
        }
        match newer {
            NONE => ends.newest = older,
            _ => self.places[newer as usize].older = older,
        }
        ends.len -= u64::from(weight);
    }

    #[inline]
    pub fn requeue(&mut self, queue: u8, slot: Slot, hits: u8) {
        self.remove(slot);
        self.push(queue, slot, hits, self.places[slot as usize].weight);
    }

    #[inline]
    pub fn set_weight(&mut self, slot: Slot, weight: u32) {
        let place = &mut self.places[slot as usize];
        let ends = &mut self.ends[usize::from(place.queue)];
        ends.len =
            ends.len + u64::from(weight) - u64::from(std::mem::replace(&mut place.weight, weight));
    }

    /// A queue, from its oldest slot on.
    pub fn iter(&self, queue: u8) -> impl Iterator<Item = Slot> {
        std::iter::successors(self.oldest(queue), |&slot| {
            Some(self.newer(slot)).filter(|&next| next != NONE)
        })
    }
}
