//! Which prefixes are asked for most, from a sample of recent Interests.

use crate::status::Busy;
use crate::table::Tally;
use crate::wire::NameRef;

const DEPTH: usize = 2;
const TRACKED: usize = 64;
const SHOWN: usize = 10;
const LONGEST: usize = 256;
/// Samples in one window. The first window takes every Interest, so a new router shows something.
const WINDOW: u32 = 256;
/// A prime, so that it keeps step with no batch size.
const STRIDE: u32 = 509;

#[derive(Debug)]
pub struct Busiest {
    skip: u32,
    samples: u32,
    current: Tally,
    previous: Option<Tally>,
}

impl Default for Busiest {
    fn default() -> Self {
        Self { skip: 0, samples: 0, current: Tally::new(TRACKED), previous: None }
    }
}

impl Busiest {
    #[inline]
    pub fn see(&mut self, name: NameRef<'_>) {
        match self.skip.checked_sub(1) {
            Some(skip) => self.skip = skip,
            None => self.sample(name),
        }
    }

    pub fn report<'a>(shards: impl Iterator<Item = &'a Self>) -> Vec<Busy> {
        let (mut totals, mut samples) = (std::collections::BTreeMap::<_, u64>::new(), 0.0);
        for shard in shards {
            let windows = shard.previous.iter().chain([&shard.current]);
            for (prefix, count) in windows.flat_map(Tally::ranked) {
                *totals.entry(prefix).or_default() += count.seen;
            }
            samples += f64::from(shard.samples + shard.previous.as_ref().map_or(0, |_| WINDOW));
        }
        let mut busy: Vec<_> = totals
            .into_iter()
            .map(|(prefix, seen)| Busy { prefix: prefix.clone(), share: seen as f64 / samples })
            .collect();
        busy.sort_by(|a, b| b.share.total_cmp(&a.share));
        busy.truncate(SHOWN);
        busy
    }

    #[cold]
    fn sample(&mut self, name: NameRef<'_>) {
        let prefixes = name.prefixes().take(DEPTH + 1);
        self.current.add(
            prefixes.filter(|prefix| prefix.as_bytes().len() <= LONGEST).last().unwrap_or_default(),
        );
        self.samples += 1;
        if self.samples == WINDOW {
            self.previous = Some(std::mem::replace(&mut self.current, Tally::new(TRACKED)));
            self.samples = 0;
        }
        self.skip = self.previous.as_ref().map_or(0, |_| STRIDE - 1);
    }
}
