//! The most hits that any one cache could have, if it knew all requests to come.
//!
//! Keeping a packet from one request to the next takes a slot for that interval, so the best
//! cache is the largest set of intervals that fits into the slots. Taking them in the order of
//! their ends, each into the slot that has been free for the shortest time, finds that set. It
//! gives what Belady's rule gives, in one pass and without holding the requests.

use std::collections::BTreeMap;

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use crate::config::Capacity;
use crate::lab::plan::Plan;

/// The latest request for each of them is remembered.
const MAX_CONTENTS: u64 = 100_000_000;

/// The bound on `hit_ratio`, if exactly one router has a store and its capacity is in packets.
pub fn bound(plan: &Plan) -> Option<f64> {
    let caches = plan.setups.iter().map(|setup| &setup.config.cache);
    // What is fetched before anyone asks can beat the bound.
    if caches.clone().any(|cache| !cache.preload.is_empty()) {
        return None;
    }
    let stores = caches.map(|cache| cache.capacity);
    let mut stores = stores.filter(|it| !matches!(it, Capacity::Packets(0) | Capacity::Bytes(0)));
    let (Some(Capacity::Packets(slots)), None) = (stores.next(), stores.next()) else {
        return None;
    };
    let packets = |content| u64::from(plan.catalog.last_segment(content)) + 1;
    let requests = plan.demand.stream(plan.seed).map(|it| (it.content, packets(it.content)));
    let fits = plan.demand.total().min(plan.demand.contents.into()) <= MAX_CONTENTS;
    fits.then(|| hit_ratio(requests, plan.demand.warmup, slots))
}

/// A request is a content and its number of packets.
fn hit_ratio(requests: impl Iterator<Item = (u32, u64)>, warmup: u64, slots: u64) -> f64 {
    let mut latest = HashMap::with_hasher(FixedState::default());
    // How many slots have been free since each request.
    let mut free = BTreeMap::from([(0u32, slots)]);
    let (mut hits, mut asked) = (0, 0);
    for (now, (content, packets)) in (0..).zip(requests) {
        let before = latest.insert(content, now);
        // A hit in the warm-up counts for nothing, so no slot is spent on it.
        if u64::from(now) < warmup {
            continue;
        }
        let mut kept = 0;
        while kept < packets
            && let Some((&since, count)) = before.and_then(|it| free.range_mut(..=it).next_back())
        {
            let taken = (packets - kept).min(*count);
            (kept, *count) = (kept + taken, *count - taken);
            if *count == 0 {
                free.remove(&since);
            }
        }
        free.extend((kept > 0).then_some((now, kept)));
        (hits, asked) = (hits + kept, asked + packets);
    }
    hits as f64 / asked as f64
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    /// Belady's rule itself: of what is stored and what has just come, the last needed goes.
    fn by_the_rule(contents: &[u32], slots: usize) -> f64 {
        let (mut store, mut hits) = (Vec::new(), 0);
        for (now, content) in contents.iter().enumerate() {
            if store.contains(content) {
                hits += 1;
                continue;
            }
            store.push(*content);
            let wait = |it: &u32| contents[now + 1..].iter().position(|next| next == it);
            store.sort_by_key(|it| wait(it).unwrap_or(usize::MAX));
            store.truncate(slots);
        }
        f64::from(hits) / contents.len() as f64
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn it_gives_what_beladys_rule_gives(contents in prop::collection::vec(0..9u32, 1..80), slots in 1..6usize) {
            let requests = contents.iter().map(|&content| (content, 1));
            prop_assert_eq!(hit_ratio(requests, 0, slots as u64), by_the_rule(&contents, slots));
        }
    }

    #[test]
    fn it_keeps_part_of_a_file_and_spends_nothing_on_the_warm_up() {
        assert_eq!(hit_ratio([(0, 10), (0, 10)].into_iter(), 0, 4), 0.2);
        assert_eq!(hit_ratio([0, 1, 1, 1, 0].map(|it| (it, 1)).into_iter(), 4, 1), 1.0);
    }
}
