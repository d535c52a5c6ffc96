//! Counts what a router allocates for each packet, once its tables are warm.

#[path = "../benches/chain/mod.rs"]
mod chain;

use chain::{BATCH, Chain, SCHEMES};

const CAPACITY: u64 = 256;
const MEASURED: u64 = 4096;

/// Allocations for each exchange and router. `number` turns a running count into a packet's number.
fn allocations(routers: usize, settings: &str, number: fn(u64) -> u64) -> f64 {
    let mut chain = Chain::new(
        routers,
        &format!("cache.capacity = {CAPACITY}\nlimits.trails = {}\n{settings}", 4 * CAPACITY),
    );
    let mut fetch = |counts: std::ops::Range<u64>| {
        counts.step_by(BATCH as usize).for_each(|count| chain.fetch_batch(number(count)))
    };
    fetch(0..2 * MEASURED);
    let counted = allocation_counter::measure(|| fetch(2 * MEASURED..3 * MEASURED));
    counted.count_total as f64 / (MEASURED * routers as u64) as f64
}

// The little that is allowed is for the sample of busy prefixes, and for control messages.

#[test]
fn a_hit_allocates_nothing() {
    assert!(allocations(1, "", |count| count % CAPACITY) < 0.01);
}

#[test]
fn a_miss_allocates_only_for_each_object_and_each_run_of_its_segments() {
    for (scheme, settings) in SCHEMES {
        let counted = allocations(3, settings, |count| count);
        assert!(counted < 0.15, "{scheme}: {counted}");
    }
}
