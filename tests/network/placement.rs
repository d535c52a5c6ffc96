//! Where each policy leaves its copies on a chain. Router 0 is nearest to the producer.

use hansel::lab::{LinkSpec, Side};
use hansel::placement::{Here, Passing, Placement};
use hansel::wire::{Field, Fields, InterestBuilder};
use hansel::{Config, Schemes};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::world::*;

/// The holders after each of several requests from the chain's end.
fn history(world: &mut World, requests: usize) -> Vec<Vec<usize>> {
    let last = world.routers.len() - 1;
    (0..requests).map(|_| (world.fetch(last, &item(1)), world.holders(&item(1))).1).collect()
}

/// For each router of a chain of four, the share of new Data that it stores.
fn shares(settings: &str) -> Vec<f64> {
    const REQUESTS: usize = 2000;
    let mut world = World::chain(4, &format!("cache.capacity = {REQUESTS}\n{settings}"));
    (0..REQUESTS).for_each(|number| world.send(3, InterestBuilder::new(item(number).view())));
    world.run(secs(1));
    (0..4).map(|router| world.stored(router).len() as f64 / REQUESTS as f64).collect()
}

#[track_caller]
fn assert_near(shares: &[f64], expected: [f64; 4]) {
    assert!(
        shares.iter().zip(expected).all(|(share, expected)| (share - expected).abs() < 0.035),
        "{shares:?}"
    );
}

#[test]
fn copies_go_everywhere_nowhere_or_one_step_down() {
    let of = |policy| history(&mut World::chain(3, &format!("cache.policy = '{policy}'")), 4);
    assert_eq!(of("lce")[0], [0, 1, 2]);
    assert!(of("none").concat().is_empty());
    assert_eq!(of("lcd"), [&[0][..], &[0, 1], &[0, 1, 2], &[0, 1, 2]]);
    assert_eq!(of("mcd"), [[0], [1], [2], [2]]);
}

#[test]
fn random_policies_store_with_their_probabilities() {
    assert_near(&shares("cache.policy = 'fixed'\ncache.fixed.probability = 0.3"), [0.3; 4]);
    assert_near(&shares("cache.policy = 'distance'"), [1.0, 0.5, 0.333, 0.25]);
    assert_near(
        &shares("cache.policy = 'probcache'\ncache.probcache.window = 2"),
        [0.5, 0.75, 0.75, 0.5],
    );
    assert_near(
        &shares("cache.policy = 'probcache'\ncache.probcache = { window = 1, power = true }"),
        [0.016, 0.188, 0.633, 1.0],
    );
}

#[test]
fn betweenness_stores_at_the_most_central_router_below_the_source() {
    // Routers 1 and 2 tie, and the one nearer to the consumer wins.
    let mut world = World::chain(4, "cache.policy = 'betweenness'");
    assert_eq!(history(&mut world, 2), [&[2][..], &[2, 3]]);
    let mut world = World::tree(&[0, 1, 2], |router| {
        format!("cache.policy = 'betweenness'\ndomain.centrality = {}", 9 - router)
    });
    assert_eq!(history(&mut world, 1), [[0]]);
}

#[test]
fn popularity_relocates_once_to_the_most_central_router() {
    // The last router alone has `lce`'s certainty of storing, and is then switched over.
    let mut world = World::tree(&[0, 1, 2, 3], |router| {
        format!("cache.policy = '{}'", if router == 4 { "lce" } else { "none" })
    });
    world.fetch(4, &item(1));
    (0..5).for_each(|router| world.reconfigure(router, &keyed("cache.policy = 'popularity'")));
    world.run(secs(1));
    assert_eq!(history(&mut world, 4), [&[4][..], &[4], &[2, 4], &[2, 4]]);
    assert_eq!((world.take_asked(), world.total("relocations")), (2, 1));
    assert_eq!(world.status(2).cache.misses, 1, "a relocation is no consumer's request");

    // The winner has it now, so its own relocation ends inside the domain.
    (0..3).for_each(|_| _ = world.fetch(2, &item(1)));
    assert_eq!(
        (world.take_asked(), world.total("relocations"), world.holders(&item(1))),
        (0, 2, vec![2, 4])
    );
}

#[test]
fn gain_keeps_what_is_asked_for_most() {
    let mut world = World::chain(1, "cache.policy = 'gain'\ncache.capacity = 2");
    for round in 0..30 {
        [100 + round, 1, 200 + round, 2]
            .into_iter()
            .for_each(|number| _ = world.fetch(0, &item(number)));
    }
    assert_eq!(world.stored(0), [item(1), item(2)]);
}

/// The hit ratio of a lone router, for requests that `next` draws from the earlier ones.
fn hit_ratio_with(settings: &str, requests: usize, next: impl Next) -> f64 {
    let mut world = World::chain(1, settings);
    let (mut rng, mut earlier) = (Pcg64Mcg::seed_from_u64(1), Vec::new());
    for _ in 0..requests {
        let number = next(&mut rng, &earlier);
        world.ask(0, InterestBuilder::new(item(number).view())).unwrap();
        earlier.push(number);
    }
    1.0 - world.take_asked() as f64 / earlier.len() as f64
}

trait Next: Fn(&mut Pcg64Mcg, &[usize]) -> usize {}
impl<F: Fn(&mut Pcg64Mcg, &[usize]) -> usize> Next for F {}

/// The same for a store that is too small to be shared by several shards.
fn hit_ratio(policy: &str, next: impl Next) -> f64 {
    let settings = format!("router.workers = 1\ncache = {{ policy = '{policy}', capacity = 50 }}");
    hit_ratio_with(&settings, 10_000, next)
}

#[test]
fn gain_hits_about_as_often_with_four_shards_as_with_one() {
    let steady = |rng: &mut Pcg64Mcg, _: &[usize]| 50_000f64.powf(rng.random()) as usize;
    let [one, four] = [1, 4].map(|workers| {
        let settings =
            format!("router.workers = {workers}\ncache = {{ policy = 'gain', capacity = 500 }}");
        hit_ratio_with(&settings, 20_000, steady)
    });
    assert!(one > 0.5 && four > one - 0.01, "{one} {four}");
}

#[test]
fn gain_catches_bursts_as_lru_does_and_steady_popularity_far_better() {
    let steady = |rng: &mut Pcg64Mcg, _: &[usize]| 5000f64.powf(rng.random()) as usize;
    let bursts = |rng: &mut Pcg64Mcg, earlier: &[usize]| {
        let recent = earlier.iter().nth_back(rng.random_range(0..30));
        recent.filter(|_| rng.random_bool(0.6)).map_or(10_000 + earlier.len(), |&number| number)
    };
    let both = |rng: &mut Pcg64Mcg, earlier: &[usize]| match rng.random() {
        true => steady(rng, earlier),
        false => bursts(rng, earlier),
    };
    let leads = [
        hit_ratio("gain", steady) - hit_ratio("lce", steady),
        hit_ratio("gain", bursts) - hit_ratio("lce", bursts),
        hit_ratio("gain", both) - hit_ratio("lce", both),
    ];
    assert!(leads[0] > 0.1 && leads[1] > -0.005 && leads[2] > 0.0, "{leads:?}");
}

#[test]
fn gain_turns_to_a_new_working_set_although_the_old_one_was_asked_for_more() {
    // Forty names are asked for three times each, and then the next forty. LRU hits two thirds.
    let phases =
        |_: &mut Pcg64Mcg, earlier: &[usize]| earlier.len() / 120 * 40 + earlier.len() % 40;
    let hits = hit_ratio("gain", phases);
    assert!(hits > 0.6, "{hits}");
}

#[test]
fn gain_weighs_an_object_by_its_bytes() {
    let mut world = World::chain(1, "cache = { policy = 'gain', capacity = '9KB' }");
    for _ in 0..30 {
        for (number, size) in [(0, 8000), (0, 8000)].into_iter().chain((1..=10).map(|it| (it, 200)))
        {
            world.producer().size = size;
            world.fetch(0, &item(number));
        }
    }
    assert_eq!(world.stored(0), Vec::from_iter((1..=10).map(item)));
}

#[test]
fn a_large_gain_store_refuses_a_scan_and_admits_what_is_popular_amid_it() {
    const CAPACITY: usize = 4096;
    let mut world = World::chain(1, &format!("cache.policy = 'gain'\ncache.capacity = {CAPACITY}"));
    let mut ask = |numbers: &mut dyn Iterator<Item = usize>| {
        numbers.for_each(|number| world.send(0, InterestBuilder::new(item(number).view())));
        world.run(ms(100));
    };
    (0..2).for_each(|_| ask(&mut (0..CAPACITY)));
    let (popular, scan) = (10_000..10_020, 20_000);
    for round in 0..4 {
        let scanned = |number| scan + 1000 * round + number - popular.start;
        ask(&mut popular.clone().flat_map(|number| [scanned(number), number]));
    }
    let stored: std::collections::BTreeSet<_> = world.stored(0).into_iter().collect();
    let held = |numbers: std::ops::Range<usize>| {
        numbers.filter(|&number| stored.contains(&item(number))).count()
    };
    assert_eq!((held(popular), held(0..CAPACITY)), (20, CAPACITY - 20));
}

#[test]
fn a_router_outside_the_domain_counts_as_the_producer() {
    let mut world = World::new(1);
    let (mcd, plain) =
        (keyed("cache.policy = 'mcd'"), Config::parse("cache.policy = 'none'").unwrap());
    [&mcd, &plain, &mcd, &mcd].into_iter().for_each(|config| _ = world.add(config));
    for below in [1, 2] {
        world.net.link_sides(
            (world.routers[below - 1], None),
            (world.routers[below], Some(Side::route(name("/p")))),
            LinkSpec::new(ms(2)),
        );
    }
    world.link(2, 3);
    world.add_producer(0, "/p");
    world.run(secs(1));
    // The copy above the gap cannot move into it, and so it stays.
    assert_eq!(history(&mut world, 2), [[0, 2], [0, 3]]);
}

#[test]
fn a_copy_does_not_get_fresher_by_moving() {
    let mut world = World::chain(3, "cache.policy = 'mcd'");
    world.producer().freshness = ms(1400);
    assert_eq!(history(&mut world, 3), [[0], [1], [2]]);
    let reply = world.ask(2, InterestBuilder::new(item(1).view()).must_be_fresh(true)).unwrap();
    assert_eq!(reply.took, ms(28));
}

#[test]
fn a_users_policy_has_its_own_settings_and_fields() {
    #[derive(serde::Deserialize)]
    struct Every {
        step: u32,
    }

    impl Placement for Every {
        fn admit(&mut self, _: &mut Here<'_>, _: &Passing<'_>, fields: &mut Fields) -> bool {
            let since_copy = (fields.value(Field::USER[0]) + 1) % self.step;
            fields.set(Field::USER[0], since_copy);
            since_copy == 0
        }
    }

    let mut world = World::with_schemes(1, Schemes::default().with_policy::<Every>("every"));
    world.grow_tree(&[0, 1, 2, 3], |_| keyed("cache.policy = 'every'\ncache.every.step = 2"));
    assert_eq!(history(&mut world, 1), [[1, 3]]);
}
