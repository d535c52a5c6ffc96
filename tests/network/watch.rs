//! The whole domain, as any of its routers shows it.

use hansel::status::{Domain, StoreUse};
use hansel::wire::InterestBuilder;

use crate::world::*;

fn domain(world: &World, router: usize) -> Domain {
    world.status(router).domain.unwrap()
}

fn store(world: &World, seen_from: usize, router: usize) -> Option<StoreUse> {
    domain(world, seen_from).routers.into_iter().find(|it| it.name == format!("r{router}"))?.store
}

fn lost(world: &World, router: usize) -> Vec<(String, u64, bool)> {
    let lost = domain(world, router).lost.into_iter();
    lost.map(|it| (it.name, it.lost_ms / 60_000, it.was_seen)).collect()
}

#[test]
fn every_router_shows_every_store_and_the_bytes_saved() {
    let capacities = ["cache.capacity = '1MiB'", "cache.capacity = 7", ""];
    let mut world = World::tree(&[0, 1], |index| capacities[index].into());
    for router in [1, 2, 2, 2, 0] {
        world.fetch(router, &item(1));
    }
    world.run(secs(6));
    let size = world.producer().packet(item(1).view()).len() as u64;
    for from in 0..3 {
        let stores = [0, 1, 2].map(|router| store(&world, from, router).unwrap());
        let counts = stores.each_ref().map(|it| (it.packets, it.requests, it.hits, it.hit_bytes));
        assert_eq!(counts, [(1, 2, 1, size), (1, 2, 1, size), (1, 3, 2, 2 * size)]);
        assert_eq!(
            (stores[0].capacity_bytes, stores[1].capacity_packets),
            (Some(1 << 20), Some(7))
        );
        assert_eq!(domain(&world, from).saved_bytes, 4 * size);
    }

    world.restart(2, secs(1));
    world.run(secs(8));
    assert_eq!(store(&world, 0, 2).map(|it| it.hits), Some(0));
    world.reconfigure(2, &keyed("domain.report_interval = '0s'"));
    world.run(secs(1));
    assert_eq!((store(&world, 0, 2), store(&world, 2, 0).map(|it| it.hits)), (None, Some(1)));
}

#[test]
fn a_lost_router_is_listed_with_its_last_figures_until_it_returns_or_for_a_week() {
    let mut world = World::chain(4, "domain = { hello_interval = '5s', report_interval = '1h' }");
    (0..2).for_each(|_| _ = world.fetch(3, &item(1)));
    world.run(HOUR);
    assert_eq!(lost(&world, 0), []);
    world.net.stop(world.routers[3]);
    world.run(secs(150));
    world.restart(0, secs(1));
    world.run(secs(70));
    assert_eq!(lost(&world, 1), [("r3".into(), 3, true)]);
    assert_eq!(lost(&world, 0), [("r3".into(), 1, false)]);

    // By then its link state has been dropped.
    world.run(secs(870));
    world.net.stop(world.routers[2]);
    world.run(secs(90));
    assert_eq!(lost(&world, 1), [("r2".into(), 1, true), ("r3".into(), 19, true)]);
    let seen = domain(&world, 1);
    assert_eq!((seen.lost[1].store.as_ref().unwrap().hits, seen.saved_bytes > 0), (1, true));

    world.net.start(world.routers[2]).unwrap();
    world.run(secs(60));
    assert_eq!(lost(&world, 1), [("r3".into(), 20, true)]);
    let later = world.net.now() + 7 * 24 * HOUR;
    assert_eq!(world.net.router(world.routers[1]).unwrap().status(later).domain.unwrap().lost, []);
}

#[test]
fn reports_cost_an_idle_link_nothing_and_a_busy_one_the_same_in_any_domain() {
    // The bytes a second that they add to the first link, in both directions.
    let cost = |routers: usize, is_busy: bool| {
        let [with, without] = ["5s", "0s"].map(|interval| {
            let parents: Vec<_> = (0..routers - 1).map(|index| index / 3).collect();
            let mut world = World::new(1);
            let settings = format!("domain.report_interval = '{interval}'");
            let link = world.grow_tree(&parents, |_| keyed(&settings))[0];
            world.run(secs(60));
            let control = |world: &World| -> u64 {
                let sent = |end: usize| {
                    let id = world.net.face(link, world.routers[end]).unwrap();
                    world.status(end).faces.iter().find(|it| it.id == id.0).unwrap().control_bytes
                };
                sent(0) + sent(1)
            };
            let before = control(&world);
            for _ in 0..120 {
                let busy = (0..routers).filter(|_| is_busy);
                busy.for_each(|at| world.send(at, InterestBuilder::new(item(at).view())));
                world.run(secs(1));
            }
            (control(&world) - before) / 120
        });
        with.saturating_sub(without)
    };
    assert_eq!(cost(5, false), 0);
    for routers in [5, 40] {
        let cost = cost(routers, true);
        assert!((20..250).contains(&cost), "{cost} bytes a second with {routers} routers");
    }
}
