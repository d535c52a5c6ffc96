//! Hash routing.

use hansel::wire::InterestBuilder;

use crate::world::*;

const HASH: &str = "cache.routing = 'hash'";

fn homes(world: &mut World, from: usize, count: usize) -> Vec<usize> {
    (0..count)
        .for_each(|number| _ = world.ask(from, InterestBuilder::new(item(number).view())).unwrap());
    let stores = Vec::from_iter((0..world.routers.len()).map(|router| world.stored(router)));
    let home = |number| {
        let wanted = item(number);
        let holders = Vec::from_iter(
            (0..stores.len()).filter(|&at| stores[at].binary_search(&wanted).is_ok()),
        );
        assert_eq!(holders.len(), 1, "{wanted}");
        holders[0]
    };
    (0..count).map(home).collect()
}

#[test]
fn data_takes_the_way_through_its_home_in_both_directions() {
    let mut world = World::chain(4, HASH);
    for number in 0..40 {
        let miss = world.fetch(1, &item(number));
        let [home] = world.holders(&item(number))[..] else { panic!("one copy") };
        let there = 4 * home.abs_diff(1) as u128;
        assert_eq!((miss, world.fetch(1, &item(number))), (there + 4 * home as u128 + 20, there));
        assert_eq!(
            (world.fetch(3, &item(number)), world.take_asked()),
            (4 * (3 - home) as u128, 1)
        );
    }
    assert_eq!(world.total("home_interests_failed"), 0);
    assert!((0..4).all(|router| world.status(router).drops.values().all(|&count| count == 0)));
}

#[test]
fn homes_follow_the_capacities_and_only_a_leavers_objects_move() {
    let capacities = [0, 2000, 2000, 6000];
    let mut world = World::tree(&[0, 0, 0], |router| {
        format!("{HASH}\ncache.capacity = {}", capacities[router])
    });
    let before = homes(&mut world, 1, 1000);
    for (router, capacity) in capacities.into_iter().enumerate() {
        let share = before.iter().filter(|&&home| home == router).count();
        assert!(share.abs_diff(capacity / 10) <= 40.min(capacity), "{share} at {router}");
    }
    world.net.stop(world.routers[2]);
    world.run(secs(5));
    world.take_asked();
    let after = homes(&mut world, 1, 1000);
    assert!(before.iter().zip(&after).all(|(before, after)| before == after || *before == 2));
    assert_eq!(world.take_asked(), before.iter().filter(|&&home| home == 2).count());
}

#[test]
fn a_site_is_one_large_cache_for_files_under_any_policy_that_decides_alone() {
    for policy in ["lce", "gain"] {
        let mut world = World::tree(&[0, 0, 0], |_| {
            format!("{HASH}\ncache.capacity = 600\ncache.policy = '{policy}'")
        });
        let files =
            Vec::from_iter((0..20).map(|label| world.producer().file(&label.to_string(), 50)));
        for (router, asked) in [(1, 50), (2, 0), (0, 0)] {
            files.iter().for_each(|file| assert_eq!(world.download(router, file, 0..50), asked));
        }
    }
}

#[test]
fn a_crowd_reaches_the_producer_once() {
    let mut world = World::tree(&[0, 0, 0, 0], |router| {
        format!("{HASH}\ncache.capacity = {}", [0, 9, 0, 0, 0][router])
    });
    for router in [2, 3, 4, 0] {
        world.send(router, InterestBuilder::new(item(1).view()));
        world.run(ms(7));
    }
    world.run(secs(1));
    assert_eq!((world.inbox.len(), world.take_asked()), (4, 1));
}

#[test]
fn a_home_that_has_died_unnoticed_costs_time_and_one_that_lives_serves_in_an_outage() {
    let mut world = World::tree(&[0, 1, 1], |router| {
        format!("{HASH}\ncache.capacity = {}", [0, 0, 0, 9][router])
    });
    world.net.stop(world.routers[3]);
    assert_eq!(world.fetch(2, &item(1)), 1000 + 28);
    world.restart(3, secs(5));
    world.fetch(2, &item(2));
    world.net.stop(world.routers[0]);
    world.run(secs(5));
    assert_eq!(world.fetch(2, &item(2)), 8);
}

#[test]
fn a_prefix_with_another_strategy_is_left_to_it() {
    let mut world = World::chain(4, &format!("{HASH}\nstrategy.'/p' = 'multicast'"));
    (0..10).for_each(|number| assert_eq!(world.fetch(1, &item(number)), 24));
}
