//! Files in the store and in every scheme.

use hansel::Schemes;
use hansel::wire::{InterestBuilder, Name};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::world::*;

/// Every policy that stores, and every routing.
fn schemes() -> Vec<String> {
    let schemes = Schemes::default();
    let policies = schemes.policies().filter(|&policy| policy != "none");
    let routings =
        ["breadcrumbs", "cls", "ccd", "hash"].map(|routing| format!("cache.routing = '{routing}'"));
    policies.map(|policy| format!("cache.policy = '{policy}'")).chain(routings).collect()
}

fn tree(settings: &str, capacity: u64) -> World {
    World::tree(&[0, 1, 1], |router| {
        format!("{settings}\ncache.capacity = {capacity}\ncache.border = {}", router == 0)
    })
}

#[test]
fn every_scheme_keeps_whole_files() {
    const SEGMENTS: u64 = 60;
    for scheme in schemes() {
        let (mut world, mut rng) = (tree(&scheme, 3 * SEGMENTS + 20), Pcg64Mcg::seed_from_u64(1));
        let files: Vec<_> =
            (0..12).map(|at| world.producer().file(&at.to_string(), SEGMENTS)).collect();
        let (mut missed, mut spared) = (0, 0);
        for _ in 0..60 {
            let file = &files[rng.random_range(0..12).min(rng.random_range(0..12))];
            let asked = world.download(rng.random_range(2..4), file, 0..SEGMENTS);
            (missed, spared) =
                (missed + asked.min(SEGMENTS as usize), spared + u32::from(asked == 0));
        }
        for router in 0..4 {
            let parts = world.objects(router).iter().filter(|it| it.packets < SEGMENTS).count();
            assert!(parts <= 1, "{scheme}: router {router} has {parts} files in part");
        }
        let (whole, bytes) =
            (f64::from(spared) / 60.0, 1.0 - missed as f64 / (60 * SEGMENTS) as f64);
        assert!(whole > 0.2 && whole >= 0.8 * bytes, "{scheme}: {whole} against {bytes}");
    }
}

#[test]
fn what_cannot_be_whole_takes_the_free_room_and_a_tenth() {
    let shapes = [(700, Some(699)), (700, None), (700, Some(u64::MAX)), (700, Some(3))];
    for (scheme, (segments, last)) in
        schemes().iter().flat_map(|scheme| shapes.map(|shape| (scheme, shape)))
    {
        let mut world = World::chain(1, &format!("{scheme}\ncache.capacity = 300"));
        let (hot, large) =
            (world.producer().file("hot", 100), world.producer().shaped("large", segments, last));
        (0..60).find(|_| world.download(0, &hot, 0..100) == 0).expect("a copy");
        world.download(0, &large, 0..segments);
        assert_eq!(world.download(0, &hot, 0..100), 0, "{scheme}, {last:?}");
    }
}

#[test]
fn a_file_that_is_too_large_keeps_its_head_and_a_stream_its_end() {
    for (last, kept, lost) in [(Some(999), 0..100, 900..1000), (None, 900..1000, 0..100)] {
        let mut world = World::chain(1, "cache.capacity = 100");
        let object = world.producer().shaped("large", 1000, last);
        world.download(0, &object, 0..1000);
        assert_eq!([kept, lost].map(|range| world.download(0, &object, range)), [0, 100]);
    }
}

#[test]
fn eviction_takes_one_file_from_its_tail_and_the_rest_still_answers() {
    let mut world = World::chain(1, "cache.capacity = 100");
    let [a, b, c] =
        [("a", 40), ("b", 40), ("c", 30)].map(|(label, size)| world.producer().file(label, size));
    for (file, size) in [(&a, 40), (&b, 40), (&c, 30)] {
        world.download(0, file, 0..size);
    }
    assert_eq!([&a, &b, &c].map(|file| world.held(0, file)), [30, 40, 30]);
    assert_eq!(world.download(0, &a, 0..30), 0);
}

#[test]
fn ranges_and_abandoned_downloads_are_cached_and_reserve_nothing() {
    let mut world = World::chain(1, "cache.capacity = 100");
    let (video, left, other) = (
        world.producer().file("video", 90),
        world.producer().file("left", 90),
        world.producer().file("other", 70),
    );
    let reads = [(&video, 50..70), (&left, 0..10), (&other, 0..70)];
    assert_eq!(reads.clone().map(|(object, range)| world.download(0, object, range)), [20, 10, 70]);
    assert_eq!(reads.map(|(object, range)| world.download(0, object, range)), [0; 3]);
}

#[test]
fn a_download_counts_once_and_a_superseded_version_goes_first() {
    let mut world = World::chain(1, "cache.capacity = 100");
    let (other, old) = (world.producer().file("a", 40), world.producer().file("b", 40));
    for file in [&other, &old, &old, &old] {
        world.download(0, file, 0..40);
    }
    let counts = |world: &World| {
        Vec::from_iter(world.objects(0).iter().map(|it| (it.packets, it.total_packets, it.hits)))
    };
    assert_eq!(counts(&world), [(40, Some(40), 0), (40, Some(40), 2)]);
    world.download(0, &name("/p/b/v=2"), 0..40);
    assert_eq!([&other, &old].map(|file| world.held(0, file)), [40, 20]);
}

#[test]
fn by_packet_a_store_is_nfds() {
    let mut world = World::chain(1, "cache = { capacity = 100, unit = 'packet' }");
    let (hot, large) = (world.producer().file("hot", 10), world.producer().file("large", 200));
    world.download(0, &hot, 0..10);
    world.download(0, &large, 0..200);
    assert_eq!(world.download(0, &large, 100..200), 0);
    assert_eq!(world.download(0, &hot, 0..10), 10);
}

#[test]
fn a_full_gain_store_admits_what_is_asked_for_by_prefix() {
    let mut world = World::chain(1, "cache = { policy = 'gain', capacity = 10 }");
    let ask = |world: &mut World, text: &str| {
        world.ask(0, InterestBuilder::new(name(text).view()).can_be_prefix(true)).unwrap();
    };
    (0..10).for_each(|at| ask(&mut world, &format!("/p/{at}")));
    world.take_asked();
    (0..50).for_each(|_| ask(&mut world, "/p/hot"));
    assert!(world.take_asked() <= 3);
}

#[test]
fn a_displaced_file_arrives_whole_above_even_over_a_lossy_link() {
    for (routing, loss) in [("ccd", 0.0), ("cls", 0.0), ("ccd", 0.03)] {
        let mut world = World::new(1);
        let settings = |router| {
            format!("cache = {{ routing = '{routing}', capacity = {} }}", [5000, 1020][router])
        };
        let links = world.grow_tree(&[0], |router| keyed(&settings(router)));
        let [a, b] = ["a", "b"].map(|label| world.producer().file(label, 1000));
        world.net.set_loss(links[0], loss);
        for file in [&a, &a, &b, &b] {
            world.download(1, file, 0..1000);
        }
        world.run(secs(10));
        let held = [0, 1].map(|router| [&a, &b].map(|file| world.held(router, file)));
        assert_eq!(held, [[1000, 0], [0, 1000]], "{routing} at {loss}");
        assert_eq!((world.total("push_ups"), world.total("push_ups_lost")), (1, 0));
    }
}

#[test]
fn a_file_that_cannot_go_up_is_counted() {
    let mut world = World::new(1);
    let links = world.grow_tree(&[0], |_| keyed("cache = { routing = 'ccd', capacity = 120 }"));
    let a = world.producer().file("a", 100);
    (0..2).for_each(|_| _ = world.download(1, &a, 0..100));
    world.net.set_up(links[0], false);
    world.reconfigure(1, &keyed("cache = { routing = 'ccd', capacity = 10 }"));
    world.run(secs(10));
    assert_eq!((world.total("push_ups_lost"), world.held(1, &a)), (1, 0));
}

#[test]
fn a_sibling_supplies_a_whole_file_along_one_trail() {
    for routing in ["breadcrumbs", "cls", "ccd"] {
        let mut world = World::tree(&[0, 1, 1], |router| {
            let policy = if router == 2 { "lce" } else { "none" };
            format!(
                "cache = {{ routing = '{routing}', policy = '{policy}', cls.threshold = 'half', breadcrumbs.data_time = '1h' }}"
            )
        });
        let file = world.producer().file("a", 2000);
        assert_eq!(
            [2, 3].map(|router| world.download(router, &file, 0..2000)),
            [2000, 0],
            "{routing}"
        );
        assert!(world.total("trails") <= 4 && world.total("trail_updates") <= 4, "{routing}");
    }
}

#[test]
fn half_the_path_lets_a_shallow_domain_use_trails() {
    for (threshold, asked) in [("3", 1), ("'half'", 0)] {
        let mut world = World::tree(&[0, 0], |router| {
            let policy = if router == 1 { "lce" } else { "none" };
            format!(
                "cache = {{ routing = 'cls', policy = '{policy}', cls.threshold = {threshold} }}"
            )
        });
        let file = world.producer().file("a", 1);
        assert_eq!([1, 2].map(|router| world.download(router, &file, 0..1)), [1, asked]);
    }
}

#[test]
fn a_mirror_forms_beside_ordinary_caches() {
    let mut world = World::tree(&[0, 1, 1], |router| {
        let policy = if router == 0 { "lce" } else { "none" };
        format!("cache.policy = '{policy}'\nmirror = {{ enabled = true, cycle = '10s', top = 1 }}")
    });
    let file: Name = world.producer().file("a", 50);
    (0..8).for_each(|_| _ = world.download(2, &file, 0..50));
    assert_eq!(world.objects(1).iter().map(|it| it.pinned).sum::<u64>(), 50);
}
