//! One deadline for each slot of a table: a binary heap whose items can be moved and removed,
//! so that a satisfied Interest leaves no timer behind.

use super::slot::{NONE, Slot};
use crate::Time;

#[derive(Debug, Default)]
pub struct Deadlines {
    heap: Vec<(Time, Slot)>,
    positions: Vec<u32>,
}

impl Deadlines {
    #[inline]
    pub fn earliest(&self) -> Time {
        self.heap.first().map_or(Time::NEVER, |&(time, _)| time)
    }

    /// A slot whose deadline has come. It stays until it is set anew or removed.
    pub fn due(&self, now: Time) -> Option<Slot> {
        self.heap.first().filter(|(time, _)| *time <= now).map(|&(_, slot)| slot)
    }

    pub fn get(&self, slot: Slot) -> Option<Time> {
        self.heap.get(*self.positions.get(slot as usize)? as usize).map(|&(time, _)| time)
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, time: Time) {
        if self.positions.len() <= slot as usize {
            self.positions.resize(slot as usize + 1, NONE);
        }
        let mut at = self.positions[slot as usize] as usize;
        if at == NONE as usize {
            at = self.heap.len();
            self.heap.push((time, slot));
        }
        self.settle(at, (time, slot));
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) {
        let Some(at) = self.positions.get_mut(slot as usize).filter(|at| **at != NONE) else {
            return;
        };
        let at = std::mem::replace(at, NONE) as usize;
        if let Some(last) = self.heap.pop().filter(|_| at < self.heap.len()) {
            self.settle(at, last);
        }
    }

    /// Moves the hole at `at` to where `item` belongs, and puts it there.
    #[inline]
    fn settle(&mut self, mut at: usize, item: (Time, Slot)) {
        while at > 0 && self.heap[(at - 1) / 2].0 > item.0 {
            self.place(at, self.heap[(at - 1) / 2]);
            at = (at - 1) / 2;
        }
        while let Some(left) = self.heap.get(2 * at + 1) {
            let child = 2 * at
                + 1
                + usize::from(self.heap.get(2 * at + 2).is_some_and(|right| right.0 < left.0));
            if self.heap[child].0 >= item.0 {
                break;
            }
            self.place(at, self.heap[child]);
            at = child;
        }
        self.place(at, item);
    }

    #[inline]
    fn place(&mut self, at: usize, item: (Time, Slot)) {
        self.heap[at] = item;
        self.positions[item.1 as usize] = at as u32;
    }
}
