//! Peers, link state and the routes that come from it.

use hansel::config::DomainKey;
use hansel::lab::{LinkSpec, Side};
use hansel::wire::{Component, InterestBuilder};

use crate::world::*;

fn peers(world: &World, router: usize) -> Vec<String> {
    world
        .status(router)
        .domain
        .into_iter()
        .flat_map(|domain| domain.peers)
        .map(|peer| peer.name)
        .collect()
}

fn has_route(world: &World, router: usize, prefix: &str) -> bool {
    world.status(router).routes.iter().any(|route| route.prefix == name(prefix))
}

fn with_keys(keys: &[u8]) -> hansel::Config {
    let mut config = keyed("");
    config.domain.keys = keys.iter().map(|&byte| DomainKey::new([byte; 32])).collect();
    config
}

/// `rib/register` from the router's consumer, which has no privilege.
fn register(world: &mut World, router: usize, prefix: &str) {
    let prefix = name(prefix);
    let length = prefix.view().as_bytes().len() as u8;
    let parameters = [&[104, length + 2, 7, length], prefix.view().as_bytes()].concat();
    let command = name("/localhost/nfd/rib/register").view().child(Component::generic(&parameters));
    world.ask(router, InterestBuilder::new(command.view()).signed(1, 1)).unwrap();
}

#[test]
fn a_link_that_only_one_side_configured_makes_peers_with_its_delay() {
    let mut world = World::new(1);
    let [a, b] = [(); 2].map(|()| world.add(&keyed("")));
    world.net.link_sides(
        (world.routers[a], None),
        (world.routers[b], Some(Side::default())),
        LinkSpec::new(ms(7)),
    );
    world.run(secs(1));
    assert_eq!((peers(&world, a), peers(&world, b)), (vec!["r1".into()], vec!["r0".into()]));
    let domain = world.status(a).domain.unwrap();
    assert_eq!(
        (domain.peers[0].delay_ms, domain.links[0].delay_ms, domain.settled),
        (7.0, 7.0, true)
    );
}

#[test]
fn a_neighbour_with_another_key_or_none_is_a_plain_neighbour() {
    for keys in [&[2][..], &[]] {
        let mut world = World::new(1);
        let (above, below) =
            (world.add(&with_keys(keys)), world.add(&keyed("cache.policy = 'lcd'")));
        world.net.link_sides(
            (world.routers[above], None),
            (world.routers[below], Some(Side::route(name("/p")))),
            LinkSpec::new(ms(2)),
        );
        world.add_producer(above, "/p");
        world.run(secs(3));
        assert!(peers(&world, above).is_empty() && peers(&world, below).is_empty());
        assert!(world.status(above).drops["unauthenticated"] > 0);
        assert_eq!(world.fetch(below, &item(1)), 24);
        // To `lcd` the neighbour is the producer, so this router is the first below it.
        assert_eq!(world.holders(&item(1)), [above, below]);
    }
}

#[test]
fn routes_recover_within_five_seconds_of_a_dead_link_or_router() {
    for kills_router in [false, true] {
        let mut world = World::new(1);
        let links = world.grow_tree(&[0, 1, 0, 3], |_| keyed("cache.policy = 'none'"));
        world.link(4, 2);
        world.run(secs(2));
        assert_eq!(world.fetch(2, &item(0)), 28);
        if kills_router {
            world.net.stop(world.routers[1])
        } else {
            world.net.set_up(links[0], false)
        }
        world.run(secs(4));
        assert_eq!(world.fetch(2, &item(1)), 32);

        world.net.set_up(links[0], true);
        world.net.start(world.routers[1]).unwrap();
        world.run(secs(2));
        assert_eq!(world.fetch(2, &item(2)), 28);
    }
}

#[test]
fn lossy_links_keep_their_peers() {
    let mut world = World::new(1);
    let links = world.grow_tree(&[0, 1], |_| keyed(""));
    links.iter().for_each(|&link| world.net.set_loss(link, 0.1));
    for _ in 0..1200 {
        world.run(ms(250));
        assert!(has_route(&world, 2, "/p"));
    }
}

#[test]
fn only_privileged_or_listed_registrations_spread() {
    let mut world = World::chain(3, "domain.announce = ['/open']");
    for prefix in ["/trusted", "/localhop/near", "/localhost/here"] {
        world.net.attach_producer(world.routers[2], &name(prefix));
    }
    register(&mut world, 2, "/open/chat");
    register(&mut world, 2, "/private");
    world.run(secs(1));
    let spread = ["/trusted", "/open/chat", "/private", "/localhop/near", "/localhost/here"]
        .map(|prefix| (has_route(&world, 2, prefix), has_route(&world, 0, prefix)));
    assert_eq!(spread, [(true, true), (true, true), (true, false), (true, false), (true, false)]);
}

#[test]
fn a_restarted_router_withdraws_what_it_announced_before() {
    let mut world = World::chain(3, "domain.announce = ['/']");
    for round in 0..5 {
        register(&mut world, 2, &format!("/old/{round}"));
        world.run(secs(1));
    }
    assert!(has_route(&world, 0, "/old/4"));
    world.net.start(world.routers[2]).unwrap();
    world.run(secs(2));
    assert!(!has_route(&world, 0, "/old/4"));
    assert_eq!(world.fetch(2, &item(1)), 28);
}

#[test]
fn a_default_route_does_not_draw_the_domains_prefixes_outside() {
    let mut world = World::chain(3, "");
    let outside = world.add_producer(2, "/");
    world.run(secs(1));
    assert_eq!(world.fetch(2, &item(1)), 28);
    assert!(world.producers[&outside].asked.is_empty());
    assert_eq!(world.fetch(0, &name("/elsewhere")), 28);
}

#[test]
fn routes_follow_delay_when_told_to() {
    for (metric, round_trip) in [("hops", 120), ("delay", 28)] {
        let mut world = World::chain(3, &format!("domain.route_by = '{metric}'"));
        world.net.link(world.routers[0], world.routers[2], LinkSpec::new(ms(50)));
        world.run(secs(2));
        assert_eq!(world.fetch(2, &item(1)), round_trip);
    }
}

#[test]
fn centrality_counts_shortest_paths() {
    // A square 0-1-2-3, with 4 hanging on 2.
    let mut world = World::tree(&[0, 1, 2, 2], |_| String::new());
    world.link(3, 0);
    world.run(secs(2));
    let routers = world.status(4).domain.unwrap().routers;
    assert_eq!(
        routers.iter().map(|router| router.centrality.unwrap()).collect::<Vec<_>>(),
        [0.5, 1.0, 3.5, 1.0, 0.0]
    );
    assert_eq!(
        routers.iter().map(|router| router.gateway).collect::<Vec<_>>(),
        [true, false, false, false, false]
    );
}

#[test]
fn a_key_is_rotated_without_an_outage_and_the_old_one_is_then_shut_out() {
    let mut world = World::chain(3, "");
    for keys in [&[1, 2][..], &[2, 1], &[2]] {
        for router in 0..3 {
            world.reconfigure(router, &with_keys(keys));
            for _ in 0..40 {
                world.run(ms(100));
                assert!(has_route(&world, 2, "/p"));
            }
        }
    }
    world.reconfigure(2, &with_keys(&[1]));
    world.run(secs(4));
    assert_eq!((peers(&world, 1), has_route(&world, 2, "/p")), (vec!["r0".into()], false));
}
