//! Breadcrumbs, CLS and CCD on a chain 0-1-2 that forks into the siblings 3 and 4.

use hansel::wire::{InterestBuilder, MAX_PACKET, Name};

use crate::world::*;

const ROUTINGS: [&str; 3] = ["breadcrumbs", "cls", "ccd"];

fn fork(settings: &str) -> World {
    World::tree(&[0, 1, 2, 2], |_| settings.into())
}

/// Only the siblings have a store, and router 3 holds the first item.
fn with_copy_at_sibling(routing: &str) -> World {
    let mut world = World::tree(&[0, 1, 2, 2], |router| {
        format!(
            "cache.routing = '{routing}'\ncache.policy = '{}'",
            if router < 3 { "none" } else { "lce" }
        )
    });
    world.producer().freshness = secs(5);
    world.fetch(3, &item(1));
    world.take_asked();
    world
}

/// For each out, its peer and its hops.
fn outs(world: &World, router: usize, name: &Name) -> Vec<(String, Option<u32>)> {
    let trail = world.net.router(world.routers[router]).unwrap().trail(name.view());
    trail.outs.into_iter().map(|out| (out.peer.unwrap(), out.hops)).collect()
}

fn counts(world: &World) -> [u64; 3] {
    ["sent", "answered", "failed"].map(|what| world.total(&format!("cache_interests_{what}")))
}

#[test]
fn a_sibling_answers_and_the_producer_is_not_asked() {
    for routing in ROUTINGS {
        let mut world = with_copy_at_sibling(routing);
        assert_eq!(
            (world.fetch(4, &item(1)), world.take_asked(), counts(&world)),
            (8, 0, [1, 1, 0]),
            "{routing}"
        );
    }
}

#[test]
fn a_dead_sibling_costs_a_short_wait_once() {
    for routing in ROUTINGS {
        let mut world = with_copy_at_sibling(routing);
        world.net.stop(world.routers[3]);
        assert!((33..150).contains(&world.fetch(4, &item(1))), "{routing}");
        assert_eq!((world.take_asked(), counts(&world)), (1, [1, 0, 1]));
        assert!(outs(&world, 2, &item(1)).iter().all(|(peer, _)| peer == "r4"));
    }
}

#[test]
fn a_stale_copy_is_nacked_at_once_and_the_consumer_sees_only_fresh_data() {
    for routing in ROUTINGS {
        let mut world = with_copy_at_sibling(routing);
        world.run(secs(5));
        let reply = world.ask(4, InterestBuilder::new(item(1).view()).must_be_fresh(true)).unwrap();
        assert_eq!((reply.took, counts(&world)), (ms(36), [1, 0, 1]), "{routing}");
    }
}

#[test]
fn a_child_that_waits_for_its_parent_does_not_hold_up_the_parent() {
    for routing in ROUTINGS {
        let mut world = with_copy_at_sibling(routing);
        world.run(secs(5));
        let wanted = item(1);
        let interest = InterestBuilder::new(wanted.view()).must_be_fresh(true);
        world.send(4, interest);
        world.run(ms(1));
        world.send(3, interest);
        world.run(ms(40));
        assert_eq!(
            world.inbox.iter().filter(|(_, _, frame)| frame[0] == 6).count(),
            2,
            "{routing}"
        );
    }
}

#[test]
fn crumbs_expire() {
    let mut world = with_copy_at_sibling("breadcrumbs");
    assert_eq!(world.total("trails"), 3);
    world.run_until(HOUR, |world| world.total("trails") == 0);
    assert_eq!(world.fetch(4, &item(1)), 32);
}

#[test]
fn one_copy_moves_down_and_ccd_knows_how_far_it_is() {
    let mut world = fork("cache.routing = 'ccd'");
    for holder in 0..4 {
        world.fetch(3, &item(1));
        assert_eq!(world.holders(&item(1)), [holder]);
        for above in 0..holder {
            assert_eq!(
                outs(&world, above, &item(1)),
                [(format!("r{}", above + 1), Some((holder - above) as u32))]
            );
        }
    }
    // The copy that serves a cache Interest stays, and the other path gets its own.
    assert_eq!((world.fetch(4, &item(1)), world.holders(&item(1))), (8, vec![3, 4]));
}

#[test]
fn ccd_goes_down_only_if_the_copy_is_no_further_than_the_producer() {
    // Router 0 is one hop and 10 ms from the producer, and three hops and 6 ms from the copy.
    for (metric, round_trip) in [("hops", 20), ("delay", 12)] {
        let mut world = fork(&format!("cache.routing = 'ccd'\ncache.metric = '{metric}'"));
        (0..4).for_each(|_| _ = world.fetch(3, &item(1)));
        assert_eq!(world.fetch(0, &item(1)), round_trip);
    }
}

#[test]
fn cls_goes_down_only_far_enough_from_the_producer() {
    for (threshold, round_trip) in [(2, 8), (3, 24)] {
        let mut world = fork(&format!("cache.routing = 'cls'\ncache.cls.threshold = {threshold}"));
        (0..4).for_each(|_| _ = world.fetch(3, &item(1)));
        assert_eq!(world.fetch(1, &item(1)), round_trip);
    }
}

#[test]
fn an_evicted_copy_of_the_largest_size_is_pushed_up_unless_a_sibling_has_one() {
    for (sibling_has_one, holders) in [(false, [2]), (true, [4])] {
        let mut world = fork("cache.routing = 'ccd'\ncache.capacity = 2");
        world.producer().size = MAX_PACKET;
        (0..4).for_each(|_| _ = world.fetch(3, &item(1)));
        if sibling_has_one {
            world.fetch(4, &item(1));
        }
        [2, 2, 2, 2, 3, 3, 3, 3].into_iter().for_each(|number| _ = world.fetch(3, &item(number)));
        assert_eq!((world.holders(&item(1)), world.total("push_ups")), (holders.to_vec(), 1));
        assert_eq!(
            outs(&world, 1, &item(1)),
            [("r2".into(), Some(1 + u32::from(sibling_has_one)))]
        );
    }
}

#[test]
fn a_restart_voids_a_peers_outs_and_a_restarted_parent_hears_of_the_copies_again() {
    let mut world = with_copy_at_sibling("ccd");
    world.net.start(world.routers[2]).unwrap();
    world.run(secs(2));
    assert_eq!(outs(&world, 0, &item(1)), [("r1".into(), Some(3))]);
    world.net.start(world.routers[3]).unwrap();
    world.run(secs(2));
    assert_eq!(world.total("trails"), 0);
}

#[test]
fn routing_that_a_reload_switches_on_finds_the_copies_that_are_there() {
    let mut world = with_copy_at_sibling("none");
    for router in [3, 2, 4] {
        world.reconfigure(router, &keyed("cache.routing = 'ccd'\ncache.policy = 'none'"));
        world.run(secs(1));
    }
    assert_eq!(outs(&world, 2, &item(1)), [("r3".into(), Some(1))]);
}

#[test]
fn trails_keep_to_their_limit() {
    for routing in ROUTINGS {
        let mut world =
            fork(&format!("cache.routing = '{routing}'\ncache.policy = 'lce'\nlimits.trails = 5"));
        (0..20).for_each(|number| _ = world.fetch(3, &item(number)));
        let status = world.status(2);
        assert_eq!((status.gauges["trails"], status.drops["trail_limit"]), (5, 15), "{routing}");
    }
}

#[test]
fn a_router_without_a_store_passes_its_turn_down() {
    let mut world = World::tree(&[0, 1, 2], |router| {
        format!("cache.routing = 'ccd'\ncache.capacity = {}", router % 2)
    });
    for holder in [1, 3] {
        world.fetch(3, &item(1));
        assert_eq!(world.holders(&item(1)), [holder]);
    }
}
