//! The FIT refresher.

use hansel::wire::{DataBuilder, InterestBuilder, Name};

use crate::world::*;

fn settings(mode: &str) -> String {
    format!(
        "domain.hello_interval = '1h'\n[refresh]\nmode = '{mode}'\ninterval = '100s'\njitter = 0\n"
    )
}

/// The seconds after the start at which the producer saw a check of an object.
fn checks(world: &mut World, object: usize) -> Vec<u64> {
    let check = name(&format!("/p/{object}/32=metadata"));
    let times = world.producer().asked.iter().filter(|(_, asked)| *asked == check);
    times.map(|(time, _)| time.as_micros() / 1_000_000 - 1).collect()
}

fn latest(world: &mut World, router: usize) -> Name {
    world
        .ask(
            router,
            InterestBuilder::new(name("/p/1").view()).can_be_prefix(true).must_be_fresh(true),
        )
        .unwrap()
        .name
}

#[test]
fn each_mode_checks_at_its_exact_times() {
    for (settings, expected) in [
        (settings("off"), vec![]),
        (settings("periodic"), (1..=16).map(|count| 100 * count).collect()),
        (settings("backoff"), vec![100, 300, 700, 1500]),
        (settings("backoff") + "factor = 3\nmax_interval = '500s'", vec![100, 400, 900, 1400]),
        // A lone entry has nobody to pair with.
        (settings("popularity"), vec![100, 300, 700, 1500]),
    ] {
        let mut world = World::chain(1, &settings);
        world.fetch(0, &item(1));
        world.run(secs(1650));
        assert_eq!(checks(&mut world, 1), expected, "{settings}");
    }
}

#[test]
fn the_less_popular_of_a_pair_gives_its_next_check_away() {
    let mut world = World::chain(1, &settings("popularity"));
    for (object, requests) in [(0, 9), (1, 1), (2, 5), (3, 7), (4, 3)] {
        (0..requests).for_each(|_| _ = world.ask(0, InterestBuilder::new(item(object).view())));
    }
    world.run(secs(3200));
    // 1 and 4 wait k·d + k²·d, and their partners are also checked k·d after them.
    for (higher, lower) in [(0, 1), (3, 4)] {
        assert_eq!(checks(&mut world, lower), [100, 700, 3100]);
        assert_eq!(checks(&mut world, higher), [100, 300, 300, 700, 1500, 1500, 3100]);
    }
    assert_eq!(checks(&mut world, 2), [100, 300, 700, 1500, 3100]);
}

#[test]
fn a_changed_object_is_new_within_one_interval_unless_the_refresher_is_off() {
    for (mode, version) in [("periodic", 2), ("off", 1)] {
        let mut world = World::chain(3, &settings(mode).replace("jitter = 0", ""));
        assert_eq!(latest(&mut world, 2), item(1));
        world.producer().version = 2;
        world.run(ms(100_050));
        assert_eq!(latest(&mut world, 2), name(&format!("/p/1/v={version}/seg=0")));
        assert!(
            (0..3).all(|router| world.stored(router).len() == 1),
            "no reply to a check is stored"
        );
        assert_eq!(
            world.status(1).fit.iter().map(|entry| entry.version).collect::<Vec<_>>(),
            Vec::from_iter((mode != "off").then_some(2))
        );
        assert_eq!(world.status(0).cache.misses, version, "a check is no consumer's request");
    }
}

#[test]
fn a_router_that_relays_anybodys_reply_drops_old_versions_and_their_trails() {
    let mut world = World::tree(&[0, 0], |_| {
        format!("cache.routing = 'ccd'\ncache.policy = 'lce'\n{}", settings("periodic"))
    });
    world.producer().segments = 3000;
    (0..3000).for_each(|segment| {
        world.send(1, InterestBuilder::new(name(&format!("/p/1/v=1/seg={segment}")).view()))
    });
    world.run(secs(1));
    world.producer().segments = 1;
    world.fetch(1, &item(10));
    world.producer().version = 2;
    world
        .ask(
            2,
            InterestBuilder::new(name("/p/1/32=metadata").view())
                .can_be_prefix(true)
                .must_be_fresh(true),
        )
        .unwrap();
    world.run(secs(1));
    // What is left is the other object, and the consumer's own reply.
    let status = world.status(0);
    assert_eq!((status.cache.packets, status.gauges["trails"], status.fit.len()), (2, 2, 1));
}

#[test]
fn a_reply_from_a_face_that_was_not_asked_changes_nothing() {
    let mut world = World::chain(1, &settings("periodic"));
    let liar = world.net.attach_app(world.routers[0], false);
    world.fetch(0, &item(1));
    world.send(0, InterestBuilder::new(name("/p/1/32=metadata").view()).can_be_prefix(true));
    let claimed = name("/p/1/v=9");
    let content = [&[7, 9], claimed.view().as_bytes()].concat();
    world.net.send(
        liar,
        &DataBuilder::new(name("/p/1/32=metadata/v=1/seg=0").view(), &content).encode(),
    );
    world.run(secs(1));
    assert_eq!((world.inbox.len(), world.holders(&item(1))), (1, vec![0]));
}

#[test]
fn a_producer_that_ignores_checks_is_left_alone_and_its_data_stays() {
    let mut world = World::chain(1, &settings("periodic"));
    world.producer().answers_metadata = false;
    world.fetch(0, &item(1));
    world.run(10 * HOUR);
    assert_eq!(
        (checks(&mut world, 1), world.status(0).fit[0].next_check_ms),
        (vec![100, 300, 700], None)
    );
    assert_eq!(world.holders(&item(1)), [0]);
}

#[test]
fn checks_keep_to_their_rate_and_entries_go_with_their_packets() {
    let mut world =
        World::chain(1, &format!("cache.capacity = 50\n{}rate = 10", settings("periodic")));
    (0..80).for_each(|object| world.send(0, InterestBuilder::new(item(object).view())));
    world.run(secs(102));
    assert_eq!((world.total("checks"), world.total("fit_entries")), (20, 50));
}
