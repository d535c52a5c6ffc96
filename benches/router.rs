//! The codec, the tables and whole pipelines, without sockets: `cargo bench --bench router`.

mod chain;

use chain::{BATCH, Chain, SCHEMES};
use divan::counter::ItemsCount;
use divan::{Bencher, black_box};
use hansel::FaceId;
use hansel::wire::{DataBuilder, Frame, InterestBuilder, Name};

fn main() {
    divan::main();
}

/// Fills the stores, and then times batches of the packets that `pick` numbers.
fn exchanges(bencher: Bencher, mut chain: Chain, filled: u64, pick: fn(u64, u64) -> u64) {
    (0..filled / BATCH).for_each(|batch| chain.fetch_batch(batch * BATCH));
    let mut batch = 0;
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| {
        batch += 1;
        chain.fetch_batch(pick(batch, filled / BATCH) * BATCH);
    });
}

fn new_names(batch: u64, filled: u64) -> u64 {
    filled + batch
}

fn stored_names(batch: u64, filled: u64) -> u64 {
    batch * 7919 % filled
}

mod codec {
    use super::*;

    fn name() -> Name {
        "/example/video/intro/v=1/seg=300".parse().unwrap()
    }

    #[divan::bench(args = ["interest", "data"])]
    fn parse(bencher: Bencher, kind: &str) {
        let wire = match kind {
            "interest" => InterestBuilder::new(name().view()).nonce(1).encode(),
            _ => DataBuilder::new(name().view(), &[0; 1000]).last_segment(999).encode(),
        };
        bencher.bench(|| Frame::parse(black_box(&wire)).unwrap().packet().unwrap());
    }

    #[divan::bench]
    fn encode_and_sign_data(bencher: Bencher) {
        let (name, mut wire) = (name(), Vec::new());
        bencher.bench_local(|| {
            wire.clear();
            DataBuilder::new(name.view(), black_box(&[0; 1000])).encode_into(&mut wire);
        });
    }
}

#[divan::bench_group(sample_count = 2000)]
mod tables {
    use super::*;

    #[divan::bench(args = [4096, 65_536, 1_048_576])]
    fn store_hit(bencher: Bencher, packets: u64) {
        exchanges(
            bencher,
            Chain::new(1, &format!("cache.capacity = {packets}")),
            packets,
            stored_names,
        );
    }

    #[divan::bench(args = ["lru", "fifo", "lfu", "slru", "s3-fifo"])]
    fn store_replacement(bencher: Bencher, policy: &str) {
        exchanges(
            bencher,
            Chain::new(1, &format!("cache.replacement = '{policy}'")),
            65_536,
            new_names,
        );
    }

    #[divan::bench(args = [0, 10_000, 100_000])]
    fn routes(bencher: Bencher, count: usize) {
        let mut chain = Chain::new(1, "cache.policy = 'none'");
        for number in 0..count {
            chain.routers[0].add_route(
                chain.now,
                &format!("/other/{number:08}").parse().unwrap(),
                FaceId(257),
            );
        }
        exchanges(bencher, chain, 65_536, new_names);
    }
}

/// An exchange here crosses three peers.
#[divan::bench(sample_count = 2000, args = SCHEMES.map(|(name, _)| name))]
fn chain_of_three(bencher: Bencher, scheme: &str) {
    let (_, settings) = SCHEMES.into_iter().find(|&(name, _)| name == scheme).unwrap();
    exchanges(bencher, Chain::new(3, settings), 4 * 65_536, new_names);
}
