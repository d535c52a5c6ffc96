//! How often each name was asked for of late, in fixed memory: a count-min sketch with
//! conservative updates, whose counts fade by halving.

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
}

impl Sketch {
    /// Counts a name. All counts are halved after each `window` arrivals.
    #[inline]
    pub fn add(&mut self, hash: u64, window: u64) {
        // A capacity in bytes makes the window drift, so only a large change starts afresh.
        let wanted = (window / 8).clamp(8, MOST_BLOCKS) as usize;
        if !(wanted / 2..=wanted * 4).contains(&self.blocks.len()) {
            self.blocks = vec![Block::default(); wanted.next_power_of_two()];
        }
        let raised = self.count(hash).saturating_add(1);
        let (block, probes) = self.place(hash);
        for probe in probes {
            let counter = &mut self.blocks[block].0[probe];
            *counter = raised.max(*counter);
        }
        self.arrivals += 1;
        if self.arrivals >= window {
            self.arrivals = 0;
            self.blocks.iter_mut().for_each(|block| block.0 = block.0.map(|counter| counter / 2));
        }
    }

    #[inline]
    pub fn count(&self, hash: u64) -> u16 {
        let (block, probes) = self.place(hash);
        self.blocks.get(block).map_or(0, |block| {
            probes.iter().fold(u16::MAX, |least, &probe| least.min(block.0[probe]))
        })
    }

    #[inline]
    fn place(&self, hash: u64) -> (usize, [usize; PROBES]) {
        let share = COUNTERS / PROBES;
        let probes =
            std::array::from_fn(|probe| probe * share + (hash >> (8 * probe)) as usize % share);
        ((hash >> 32) as usize & self.blocks.len().wrapping_sub(1), probes)
    }
}
