//! An object's packets by their numbers, which may be dense or far apart.

use std::collections::{BTreeMap, VecDeque};

use super::orders::Mask;
use super::packet::Packet;

const RUN: u64 = u64::BITS as u64;
/// A run that is down to this many packets gives back its room.
const FEW: usize = 4;

/// Those of 64 consecutive numbers that are here. It is never empty.
#[derive(Debug)]
struct Run {
    present: u64,
    packets: VecDeque<Packet>,
}

impl Run {
    #[inline]
    fn has(&self, index: u64) -> bool {
        self.present >> (index % RUN) & 1 == 1
    }

    /// Where a packet is or belongs.
    #[inline]
    fn position(&self, index: u64) -> usize {
        (self.present & ((1 << (index % RUN)) - 1)).count_ones() as usize
    }
}

/// A file costs one allocation for each run, and no step moves more than one run.
#[derive(Debug, Default)]
pub struct Packets(BTreeMap<u64, Run>);

impl Packets {
    #[inline]
    pub fn get(&self, index: u64) -> Option<&Packet> {
        let run = self.0.get(&(index / RUN)).filter(|run| run.has(index))?;
        run.packets.get(run.position(index))
    }

    #[inline]
    pub fn get_mut(&mut self, index: u64) -> Option<&mut Packet> {
        let run = self.0.get_mut(&(index / RUN)).filter(|run| run.has(index))?;
        let position = run.position(index);
        run.packets.get_mut(position)
    }

    /// The number must be free.
    #[inline]
    pub fn insert(&mut self, index: u64, packet: Packet) {
        let number = index / RUN;
        if let Some(run) = self.0.get_mut(&number) {
            debug_assert!(!run.has(index));
            match run.present >> (index % RUN) {
                0 => run.packets.push_back(packet),
                _ => run.packets.insert(run.position(index), packet),
            }
            run.present |= 1 << (index % RUN);
            return;
        }
        let earlier = number.checked_sub(1).and_then(|number| self.0.get(&number));
        let is_dense = earlier.is_some_and(|run| run.packets.len() as u64 > RUN / 2);
        let mut packets = VecDeque::with_capacity(if is_dense { RUN as usize } else { FEW });
        packets.push_back(packet);
        self.0.insert(number, Run { present: 1 << (index % RUN), packets });
    }

    #[inline]
    pub fn remove(&mut self, index: u64) -> Option<Packet> {
        let run = self.0.get_mut(&(index / RUN)).filter(|run| run.has(index))?;
        let packet = match run.present >> (index % RUN) {
            1 => run.packets.pop_back(),
            _ => run.packets.remove(run.position(index)),
        };
        run.present &= !(1 << (index % RUN));
        match run.packets.len() {
            0 => drop(self.0.remove(&(index / RUN))),
            FEW if run.packets.capacity() > 4 * FEW => run.packets.shrink_to_fit(),
            _ => {}
        }
        packet
    }

    #[inline]
    pub fn first(&self) -> Option<u64> {
        let (number, run) = self.0.first_key_value()?;
        Some(number * RUN + u64::from(run.present.trailing_zeros()))
    }

    #[inline]
    pub fn last(&self) -> Option<u64> {
        let (number, run) = self.0.last_key_value()?;
        Some(number * RUN + u64::from(run.present.ilog2()))
    }

    /// The packet of this number, or else the next.
    pub fn next_from(&self, first: u64) -> Option<(u64, &Packet)> {
        self.0.range(first / RUN..).find_map(|(&number, run)| {
            let skipped = first.saturating_sub(number * RUN);
            let later = Some(run.present >> skipped << skipped).filter(|&later| later != 0)?;
            let index = number * RUN + u64::from(later.trailing_zeros());
            Some((index, run.packets.get(run.position(index))?))
        })
    }

    /// Those that are here of one of the disk's runs, which are twice as long.
    pub fn mask(&self, run: u64) -> Mask {
        let half = |number| Mask::from(self.0.get(&number).map_or(0, |run| run.present));
        half(2 * run) | half(2 * run + 1) << RUN
    }

    pub fn runs(&self) -> usize {
        self.0.len()
    }

    /// Frees one run, and returns whether there was one.
    pub fn free_run(&mut self) -> bool {
        self.0.pop_last().is_some()
    }
}
