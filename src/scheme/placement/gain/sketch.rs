//! How often each name was asked for of late, in fixed memory: a count-min sketch with
//! conservative updates, whose counts fade by halving.

use prefetch_index::prefetch_index;

use crate::Time;

const COUNTERS: usize = 32;
const PROBES: usize = 4;
/// 16 MiB.
const MOST_BLOCKS: u64 = 1 << 18;

/// All counters of one name share a cache line.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Block([u16; COUNTERS]);

#[derive(Default)]
pub struct Sketch {
    blocks: Vec<Block>,
    arrivals: u64,
    /// As if counting had begun then and nothing had been halved since.
    since: Option<Time>,
}

impl Sketch {
    /// Counts a name. All counts are halved after each `window` arrivals, which is at most `size`.
    #[inline]
    pub fn add(&mut self, now: Time, hash: u32, size: u64, window: u64) {
        // A capacity in bytes makes the size drift, so only a large change starts afresh.
        let wanted = (size / 8).clamp(8, MOST_BLOCKS) as usize;
        if !(wanted / 2..=wanted * 4).contains(&self.blocks.len()) {
            self.blocks = vec![Block::default(); wanted.next_power_of_two()];
        }
        let raised = self.count(hash).saturating_add(1);
        let (block, probes) = self.place(hash);
        for probe in probes {
            let counter = &mut self.blocks[block].0[probe];
            *counter = raised.max(*counter);
        }
        let since = *self.since.get_or_insert(now);
        self.arrivals += 1;
        if self.arrivals >= window {
            self.arrivals = 0;
            self.since = Some(since + (now - since) / 2);
            self.blocks.iter_mut().for_each(|block| block.0 = block.0.map(|counter| counter / 2));
        }
    }

    /// Brings the next halving nearer, as that many arrivals would.
    pub fn hasten(&mut self, arrivals: u64) {
        self.arrivals = self.arrivals.saturating_add(arrivals);
    }

    /// Lowers a name's count to `count`.
    pub fn lower(&mut self, hash: u32, count: u16) {
        let (block, probes) = self.place(hash);
        if let Some(block) = self.blocks.get_mut(block)
            && let Some(least) = probes.into_iter().min_by_key(|&probe| block.0[probe])
        {
            block.0[least] = block.0[least].min(count);
        }
    }

    /// The microseconds that the counts stand for: a count divided by them is a rate.
    pub fn horizon(&self, now: Time) -> u64 {
        now.as_micros().saturating_sub(self.since.unwrap_or(now).as_micros())
    }

    #[inline]
    pub fn prefetch(&self, hash: u32) {
        prefetch_index(&self.blocks, self.place(hash).0);
    }

    #[inline]
    pub fn count(&self, hash: u32) -> u16 {
        let (block, probes) = self.place(hash);
        self.blocks.get(block).map_or(0, |block| {
            probes.iter().fold(u16::MAX, |least, &probe| least.min(block.0[probe]))
        })
    }

    #[inline]
    fn place(&self, hash: u32) -> (usize, [usize; PROBES]) {
        let share = COUNTERS / PROBES;
        let probes =
            std::array::from_fn(|probe| probe * share + (hash >> (3 * probe)) as usize % share);
        ((hash >> (3 * PROBES)) as usize & self.blocks.len().wrapping_sub(1), probes)
    }
}
