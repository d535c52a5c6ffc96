//! A router with several shards must not be told from one with a single shard.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::rig::{Rig, command, data, element, interest, interest_with, name};

fn random_name(rng: &mut Pcg64Mcg) -> String {
    let parts = ["/a", "/b", "/c", "/v=1", "/seg=0", "/32=k"];
    (0..rng.random_range(1..4)).map(|_| parts[rng.random_range(0..parts.len())]).collect()
}

#[test]
fn the_same_packets_get_the_same_answers() {
    for seed in 0..40 {
        let transcript = |workers: usize| {
            let (mut rig, mut rng) =
                (Rig::new(&format!("router.workers = {workers}")), Pcg64Mcg::seed_from_u64(seed));
            let faces = [rig.producer("/"), rig.app(), rig.app()];
            let mut lines = Vec::new();
            for nonce in 0..150 {
                let (text, is_prefix) = (random_name(&mut rng), rng.random());
                match faces[rng.random_range(0..3)] {
                    producer if producer == faces[0] => rig.send(producer, &data(&text)),
                    consumer => rig.send(
                        consumer,
                        &interest_with(&text, |it| it.can_be_prefix(is_prefix).nonce(nonce)),
                    ),
                }
                rig.wait(rng.random_range(0..100));
                lines.push(faces.map(|face| rig.seen(face)));
            }
            let status = rig.status();
            (
                lines,
                status.cache,
                status.pending,
                rig.router.stored().map(|name| name.to_name()).collect::<Vec<_>>(),
            )
        };
        assert_eq!(transcript(1), transcript(4), "seed {seed}");
    }
}

#[test]
fn the_capacity_is_a_total_of_which_one_name_may_have_all() {
    let mut rig = Rig::new("router.workers = 4\ncache.capacity = 40");
    let (consumer, operator, producer) = (rig.app(), rig.operator(), rig.producer("/"));
    let fetch = |rig: &mut Rig, text: String| {
        rig.wait(1);
        rig.send(consumer, &interest(&text));
        rig.send(producer, &data(&text));
        assert!(rig.status().cache.packets <= 40);
    };
    (100..200).for_each(|index| fetch(&mut rig, format!("/{index}")));
    assert!(
        rig.router
            .stored()
            .map(|name| name.to_string())
            .eq((160..200).map(|index| format!("/{index}")))
    );
    (0..40).for_each(|index| fetch(&mut rig, format!("/file/v=1/{index}")));
    assert_eq!(
        rig.router.stored().filter(|stored| stored.starts_with(name("/file").view())).count(),
        40
    );

    (0..20).for_each(|index| fetch(&mut rig, format!("/{index}")));
    rig.send(operator, &command("nfd/cs/erase", &element(7, &[])));
    assert_eq!(rig.status().cache.packets, 0);
}

#[test]
fn the_limit_of_the_pit_is_a_total() {
    let mut rig = Rig::new("router.workers = 4\nlimits.pit = 100");
    let (consumer, _producer) = (rig.app(), rig.producer("/"));
    (0..100).for_each(|index| rig.send(consumer, &interest(&format!("/file/seg={index}"))));
    assert_eq!((rig.status().pending, rig.drops("pit_limit")), (100, 0));
    (0..1000).for_each(|index| rig.send(consumer, &interest(&format!("/{index}"))));
    assert_eq!(rig.status().pending, 100);
}
