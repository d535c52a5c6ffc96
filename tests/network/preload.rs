//! Advance delivery.

use hansel::Schemes;
use hansel::lab::LinkSpec;
use hansel::wire::InterestBuilder;

use crate::world::*;

fn preload(world: &mut World, names: &str, more: &str) {
    world
        .reconfigure(1, &keyed(&format!("cache.capacity = 20\ncache.preload = [{names}]\n{more}")));
}

fn states(world: &World) -> Vec<(String, u64)> {
    world.status(1).preloads.into_iter().map(|preload| (preload.state, preload.packets)).collect()
}

fn world_of(segments: u64) -> World {
    let mut world = World::chain(2, "cache.capacity = 20");
    world.producer().segments = segments;
    world
}

#[test]
fn an_object_outlasts_its_producer_and_ten_times_the_store_under_every_policy() {
    for policy in Schemes::default().policies() {
        let mut world = world_of(8);
        world.reconfigure(0, &keyed(&format!("cache.capacity = 20\ncache.policy = '{policy}'")));
        preload(&mut world, "'/p/file'", &format!("cache.policy = '{policy}'"));
        world.run(secs(1));
        assert_eq!(states(&world), [("pinned".into(), 8)], "{policy}");
        for number in (0..200).flat_map(|number| [number; 3]) {
            world.ask(1, InterestBuilder::new(item(number).view())).unwrap();
        }
        world.producer().is_away = true;
        (0..8).for_each(|segment| {
            assert_eq!(world.fetch(1, &name(&format!("/p/file/v=1/seg={segment}"))), 0)
        });
    }
}

#[test]
fn a_name_may_be_a_prefix_a_version_or_one_packet_also_without_rdr() {
    let mut world = world_of(3);
    world.producer().answers_metadata = false;
    preload(&mut world, "'/p/a', '/p/b/v=1', '/p/c/v=1/seg=2'", "");
    world.run(secs(4));
    assert_eq!(states(&world), [3, 3, 1].map(|packets| ("pinned".into(), packets)));
}

#[test]
fn fetching_is_paced_and_retried_while_the_producer_is_away() {
    let mut world = world_of(500);
    world.producer().is_away = true;
    world.reconfigure(1, &keyed("cache.preload = ['/p/file']"));
    world.run(secs(60));
    assert_eq!(states(&world), [("waiting".into(), 0)]);
    let asked = world.status(0).traffic.in_interests;
    assert!(asked < 10 * 60, "{asked} Interests in a minute");

    world.producer().is_away = false;
    world.run_until(secs(15), |world| states(world)[0].0 == "fetching");
    assert!(world.status(1).pending <= 34 && world.status(1).preloads[0].total == Some(500));
    world.producer().is_away = true;
    world.run(secs(10));
    world.producer().is_away = false;
    world.run(secs(15));
    assert_eq!(states(&world), [("pinned".into(), 500)]);
}

#[test]
fn what_does_not_fit_is_refused_with_the_sizes_and_nothing_pinned_is_lost() {
    let mut world = world_of(12);
    preload(&mut world, "'/p/a', '/p/b'", "");
    world.run(secs(1));
    assert_eq!(states(&world), [("pinned".into(), 12), ("refused".into(), 0)]);
    let status = world.status(1);
    let reason = status.preloads[1].reason.as_deref().unwrap();
    assert!(
        reason.starts_with("it needs 12 packets")
            && reason.contains("holds 20 packets, of which 12 packets"),
        "{reason}"
    );
    assert_eq!(status.cache.pinned, 12);
}

#[test]
fn a_packet_stays_pinned_until_its_last_preload_goes() {
    let mut world = world_of(5);
    for (names, pinned) in [("'/p/a', '/p/a/v=1/seg=3'", 5), ("'/p/a/v=1/seg=3'", 1), ("", 0)] {
        preload(&mut world, names, "");
        world.run(secs(1));
        assert_eq!(world.status(1).cache.pinned, pinned);
    }
}

#[test]
fn an_old_version_goes_only_once_the_new_one_is_whole() {
    for (segments, version) in [(8, 2), (12, 1)] {
        let mut world = world_of(segments);
        preload(&mut world, "'/p/file'", "refresh = { mode = 'periodic', interval = '5s' }");
        world.run(secs(1));
        world.producer().version = 2;
        let held = |world: &World, version| {
            world
                .stored(1)
                .iter()
                .filter(|stored| stored.to_string().starts_with(&format!("/p/file/v={version}")))
                .count() as u64
        };
        for _ in 0..600 {
            world.run(ms(10));
            assert!(held(&world, 1) == segments || held(&world, 2) == segments);
        }
        // Two versions of twelve packets do not fit a store of twenty, so the old one stays.
        assert_eq!((held(&world, version), world.status(1).cache.pinned), (segments, segments));
        assert!(version == 1 || held(&world, 1) == 0);
        assert_eq!(world.status(1).preloads[0].reason.is_some(), version == 1);
    }
}

#[test]
fn preloading_again_takes_the_new_version_also_when_both_do_not_fit() {
    for segments in [8, 12, 20] {
        let mut world = world_of(segments);
        preload(&mut world, "'/p/file'", "");
        world.run(secs(1));
        world.producer().version = 2;
        preload(&mut world, "'/p/file'", "");
        world.run(secs(1));
        assert_eq!(states(&world), [("pinned".into(), segments)]);
        let held = [1, 2].map(|version| world.held(1, &name(&format!("/p/file/v={version}"))));
        assert_eq!((held, world.status(1).cache.pinned), ([0, segments], segments));
        assert_eq!(world.status(1).preloads[0].reason, None);
    }
}

#[test]
fn preloading_again_keeps_what_it_has_if_nothing_better_can_be_had() {
    for (is_away, says) in [(true, "did not say"), (false, "needs 21 packets")] {
        let mut world = world_of(8);
        preload(&mut world, "'/p/file'", "");
        world.run(secs(1));
        let producer = world.producer();
        (producer.version, producer.segments, producer.is_away) = (2, 21, is_away);
        preload(&mut world, "'/p/file'", "");
        world.run(secs(6));
        assert_eq!(states(&world), [("pinned".into(), 8)]);
        assert!(world.status(1).preloads[0].reason.as_ref().unwrap().contains(says));
    }
}

#[test]
fn a_preload_fills_a_long_path() {
    let mut world = World::new(1);
    (0..2).for_each(|_| _ = world.add(&keyed("")));
    world.net.link(world.routers[0], world.routers[1], LinkSpec::new(ms(30)));
    world.add_producer(0, "/p");
    world.producer().segments = 10_000;
    world.run(secs(2));
    world.reconfigure(1, &keyed("cache.preload = ['/p/file']"));
    // A window of 256 takes 40 round trips of 80 ms, and a few more to open.
    assert!(world.run_until(secs(10), |world| states(world)[0].0 == "pinned") < ms(50 * 80));
}

#[test]
fn a_router_pins_what_is_popular_within_its_share_and_follows_a_change() {
    let settings = "cache = { capacity = 100, auto_pin = { objects = 3, interval = '20s' } }";
    let mut world = World::chain(2, settings);
    let [a, b, large, once] = [("a", 20), ("b", 20), ("large", 60), ("once", 5)]
        .map(|(label, size)| (world.producer().file(label, size), size));
    let pinned = |world: &World| -> Vec<_> {
        world
            .objects(1)
            .into_iter()
            .filter(|it| it.pinned > 0)
            .map(|it| (it.name, it.pinned))
            .collect()
    };
    for (object, size) in [&a, &a, &a, &b, &b, &large, &large, &once] {
        world.download(1, object, 0..*size);
    }
    world.run(secs(100));
    assert_eq!(pinned(&world), [a, b]);
    assert!(world.status(1).preloads.iter().all(|preload| preload.is_automatic));

    let next = name("/p/a/v=2");
    (0..40).for_each(|_| _ = world.download(1, &next, 0..20));
    assert_eq!(pinned(&world), [(next, 20)]);
    world.reconfigure(1, &keyed("cache.capacity = 100"));
    world.run(secs(1));
    assert_eq!(world.status(1).cache.pinned, 0);
}
