//! EDC's groups. Router 0 is the border.

use hansel::wire::InterestBuilder;
use rand::{Rng, SeedableRng};

use crate::world::*;

fn member(router: usize, capacity: usize) -> String {
    format!("cache.policy = 'edc'\ncache.capacity = {capacity}\ncache.border = {}\n", router == 0)
}

fn duplicates(world: &World, path: &[usize]) -> usize {
    let all: Vec<_> = path.iter().flat_map(|&router| world.stored(router)).collect();
    all.len() - all.iter().collect::<std::collections::BTreeSet<_>>().len()
}

#[test]
fn three_routers_of_five_slots_hold_fifteen_packets() {
    for is_at_once in [false, true] {
        let mut world = World::chain(3, "cache.policy = 'edc'\ncache.capacity = 5");
        for number in 0..15 {
            world.send(2, InterestBuilder::new(item(number).view()));
            world.run(ms(if is_at_once { 0 } else { 50 }));
        }
        world.run(secs(1));
        assert_eq!((world.take_asked(), duplicates(&world, &[0, 1, 2])), (15, 0));
        (0..15).for_each(|number| _ = world.fetch(2, &item(number)));
        assert_eq!(world.take_asked(), 0);
    }
}

#[test]
fn a_full_group_replaces_its_oldest_packet_and_the_border_stores_all() {
    let mut world =
        World::tree(&[0, 1, 2], |router| member(router, if router == 0 { 100 } else { 2 }));
    (0..6).for_each(|number| _ = world.fetch(3, &item(number)));
    [0, 1, 2, 4, 5].into_iter().for_each(|number| _ = world.fetch(3, &item(number)));
    assert_eq!(world.holders(&item(3)), [0, 2]);
    world.fetch(3, &item(6));
    assert_eq!((world.holders(&item(3)), world.holders(&item(6))), (vec![0], vec![0, 2]));
    // A hit at the border is stored in the group, and one inside the group is not stored again.
    world.fetch(3, &item(3));
    assert_eq!((world.holders(&item(3)), world.holders(&item(0))), (vec![0, 3], vec![0]));
}

#[test]
fn routers_above_the_border_store_everything() {
    let mut world = World::tree(&[0, 1, 2, 3], |router| {
        format!("cache.policy = 'edc'\ncache.border = {}", router == 2)
    });
    world.fetch(4, &item(1));
    assert_eq!(world.holders(&item(1)), [0, 1, 2, 4]);
}

#[test]
fn with_all_claims_open_a_lot_decides_and_exactly_one_router_stores() {
    let mut world = World::tree(&[0, 1, 2], |router| member(router, 300));
    for batch in [0..900, 900..1200] {
        batch.for_each(|number| world.send(3, InterestBuilder::new(item(number).view())));
        world.run(secs(1));
    }
    let evictions: Vec<_> = (1..4).map(|router| world.status(router).cache.evictions).collect();
    assert_eq!((evictions.iter().sum::<u64>(), duplicates(&world, &[1, 2, 3])), (300, 0));
    assert!(evictions.iter().all(|count| (70..130).contains(count)), "{evictions:?}");
}

#[test]
fn a_refresh_leaves_no_duplicates_on_branches_with_loss() {
    const PATHS: [[usize; 3]; 3] = [[1, 2, 3], [1, 2, 4], [1, 5, 6]];
    let mut world = World::new(1);
    let links = world.grow_tree(&[0, 1, 2, 2, 1, 5], |router| {
        keyed(&(member(router, 20) + "cache.edc.refresh = '20s'"))
    });
    links.iter().for_each(|&link| world.net.set_loss(link, 0.1));
    let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for _ in 0..1500 {
        world.send(
            PATHS[rng.random_range(0..3)][2],
            InterestBuilder::new(item(rng.random_range(0..100)).view()).lifetime(ms(200)),
        );
        world.run(ms(5));
    }
    world.run(secs(1));
    let (count, upper) = (
        |world: &World| PATHS.iter().map(|path| duplicates(world, path)).sum::<usize>(),
        world.stored(1),
    );
    assert!(count(&world) > 0);
    world.run_until(secs(30), |world| world.total("edc_refreshes") == 7);
    assert_eq!((count(&world), world.stored(1)), (0, upper));
    assert_eq!(world.total("edc_reservations") + world.total("edc_claims"), 0);
}

#[test]
fn a_refresh_compares_stores_of_65536_names() {
    const SIZE: usize = 65_536;
    let mut world = World::tree(&[0, 1], |router| {
        format!("cache.policy = '{}'", if router == 0 { "none" } else { "lce" })
    });
    world.producer().size = 100;
    for number in 0..SIZE {
        world.send(2, InterestBuilder::new(item(number).view()));
        world.run(ms((number % 64 == 0).into()));
    }
    world.run(secs(1));
    (0..3).for_each(|router| world.reconfigure(router, &keyed(&member(router, SIZE + 1))));
    world.fetch(2, &item(SIZE));
    world.run(secs(12));
    assert_eq!((world.stored(1).len(), world.stored(2)), (SIZE, vec![item(SIZE)]));
}
