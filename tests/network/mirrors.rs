//! The mirror agent. No router caches anything by itself here.

use std::collections::BTreeSet;
use std::path::Path;

use hansel::wire::{InterestBuilder, Name};

use crate::world::*;

fn settings(more: &str) -> String {
    format!(
        "cache.policy = 'none'\ncache.capacity = 100\nmirror.enabled = true\nmirror.cycle = '4s'\n{more}"
    )
}

fn mirrors(world: &World, seen_from: usize) -> Vec<(Name, String)> {
    world
        .status(seen_from)
        .mirrors
        .into_iter()
        .map(|mirror| (mirror.object, mirror.holder))
        .collect()
}

fn only(object: usize, holder: &str) -> Vec<(Name, String)> {
    vec![(name(&format!("/p/{object}/v=1")), holder.into())]
}

/// Asks for an object twice a second.
fn demand(world: &mut World, router: usize, object: usize, seconds: usize) {
    (0..2 * seconds).for_each(|_| _ = world.fetch(router, &item(object)));
}

#[test]
fn a_popular_object_is_mirrored_centrally_for_as_long_as_it_is_popular() {
    let mut world = World::chain(5, &settings(""));
    world.producer().segments = 6;
    demand(&mut world, 4, 1, 5);
    assert_eq!((mirrors(&world, 4), world.status(2).cache.pinned), (only(1, "r2"), 6));

    world.take_asked();
    demand(&mut world, 4, 1, 30);
    assert_eq!((world.fetch(0, &name("/p/1/v=1/seg=5")), world.take_asked()), (8, 0));
    let mirror = &world.status(2).mirrors[0];
    assert!(mirror.hits >= 60 && mirror.packets == 6 && mirror.expires_ms <= 8000, "{mirror:?}");

    world.run(secs(13));
    assert_eq!((mirrors(&world, 4), world.stored(2)), (vec![], vec![]));
    demand(&mut world, 4, 1, 9);
    assert_eq!(mirrors(&world, 4), only(1, "r2"));
}

#[test]
fn one_download_of_a_large_object_does_not_outrank_a_small_one_that_many_want() {
    let mut world = World::chain(3, &settings(""));
    world.producer().segments = 30;
    let names =
        (0..30).map(|segment| name(&format!("/p/9/v=1/seg={segment}"))).chain(vec![item(1); 4]);
    names.for_each(|name| _ = world.ask(2, InterestBuilder::new(name.view())));
    world.run(secs(5));
    assert_eq!(mirrors(&world, 0), only(1, "r1"));
}

#[test]
fn requests_are_answered_while_and_after_the_mirror_dies() {
    let mut world = World::tree(&[0, 1, 1, 1], |_| settings(""));
    world.link(0, 2);
    demand(&mut world, 2, 1, 6);
    assert_eq!(mirrors(&world, 2), only(1, "r1"));
    world.net.stop(world.routers[1]);
    assert!((0..10).all(|_| world.fetch(2, &item(1)) < 200));
    demand(&mut world, 2, 1, 10);
    assert_eq!(mirrors(&world, 2), only(1, "r0"));
}

#[test]
fn gateways_add_up_their_counts_and_another_decides_when_the_first_is_lost() {
    let mut world = World::chain(5, &settings("mirror.min_requests = 4"));
    world.add_producer(4, "/p");
    world.run(secs(1));
    [1, 3, 1, 3]
        .into_iter()
        .for_each(|router| _ = world.ask(router, InterestBuilder::new(item(1).view())));
    assert!(world.producers.values().all(|producer| producer.asked.len() == 2));
    world.run(secs(4));
    assert_eq!(mirrors(&world, 4), only(1, "r2"));

    world.net.stop(world.routers[0]);
    demand(&mut world, 4, 2, 20);
    assert_eq!(mirrors(&world, 4), only(2, "r2"));
}

#[test]
fn mirrors_keep_to_their_space_and_the_most_popular_chooses_first() {
    let mut world = World::chain(3, &settings("mirror.top = 1.0"));
    world.producer().segments = 30;
    for object in (0..4).flat_map(|object| vec![object; 8 - object]) {
        world.ask(2, InterestBuilder::new(item(object).view()));
    }
    world.run(secs(5));
    assert_eq!(
        mirrors(&world, 0).into_iter().collect::<BTreeSet<_>>(),
        [only(0, "r1"), only(1, "r0"), only(2, "r2")].concat().into_iter().collect()
    );
}

#[test]
fn a_cycle_can_be_a_number_of_requests() {
    let mut world = World::chain(3, &settings("").replace("'4s'", "10"));
    (0..9).for_each(|_| _ = world.fetch(2, &item(1)));
    world.run(secs(100));
    assert_eq!(mirrors(&world, 0), []);
    world.fetch(2, &item(1));
    world.run(secs(2));
    assert_eq!(mirrors(&world, 0), only(1, "r1"));
}

#[test]
fn a_stale_mirror_is_passed_by_once_and_fetched_again() {
    let mut world = World::chain(5, &settings(""));
    world.producer().freshness = secs(3);
    demand(&mut world, 0, 1, 10);
    let mut ask_fresh = || {
        let took =
            world.ask(1, InterestBuilder::new(item(1).view()).must_be_fresh(true)).unwrap().took;
        world.run(ms(100));
        took
    };
    assert_eq!([ask_fresh(), ask_fresh()], [ms(28), ms(4)]);
}

#[test]
fn a_mirror_follows_a_new_version() {
    let mut world = World::chain(3, &settings("refresh = { mode = 'periodic', interval = '2s' }"));
    demand(&mut world, 2, 1, 5);
    world.producer().version = 2;
    world.run(ms(2500));
    assert_eq!(
        (mirrors(&world, 0), world.holders(&item(1))),
        (vec![(name("/p/1/v=2"), "r1".into())], vec![])
    );
}

#[test]
#[ignore = "needs ../shared; `.ci/run shared` runs it"]
fn placement_on_the_shared_geant_is_within_three_percent_of_the_optimum() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/topologies/Geant2012.graphml");
    let text = std::fs::read_to_string(path).unwrap();
    let document = roxmltree::Document::parse(&text).unwrap();
    let edges = document.descendants().filter(|node| node.has_tag_name("edge"));
    let edges: BTreeSet<_> = edges
        .map(|edge| {
            ["source", "target"].map(|end| edge.attribute(end).unwrap().parse::<usize>().unwrap())
        })
        .collect();
    let mut hops = [[99u32; 40]; 40];
    (0..40).for_each(|router| hops[router][router] = 0);
    edges.iter().for_each(|&[a, b]| (hops[a][b], hops[b][a]) = (1, 1));
    for (via, a, b) in (0..40 * 40 * 40).map(|index| (index / 1600, index / 40 % 40, index % 40)) {
        hops[a][b] = hops[a][b].min(hops[a][via] + hops[via][b]);
    }
    let cost = |chosen: &[usize]| -> u32 {
        hops.iter().map(|row| chosen.iter().map(|&holder| row[holder]).min().unwrap()).sum()
    };

    let mut choices = vec![Vec::new()];
    for copies in 1..=4 {
        let longer = |choice: &Vec<usize>| -> Vec<_> {
            (choice.last().map_or(0, |last| last + 1)..40)
                .map(|next| [&choice[..], &[next]].concat())
                .collect()
        };
        choices = choices.iter().flat_map(longer).collect();
        let optimum = choices.iter().map(|choice| cost(choice)).min().unwrap();

        let mut world = World::new(1);
        (0..40)
            .for_each(|_| _ = world.add(&keyed(&settings(&format!("mirror.copies = {copies}")))));
        edges.iter().for_each(|&[a, b]| _ = world.link(a, b));
        world.add_producer(0, "/p");
        world.run(secs(1));
        demand(&mut world, 0, 1, 5);
        let holders: Vec<usize> =
            mirrors(&world, 0).iter().map(|(_, holder)| holder[1..].parse().unwrap()).collect();
        println!("{copies} mirrors: {} hops in all, against {optimum}", cost(&holders));
        assert!(holders.len() == copies && cost(&holders) * 100 <= optimum * 103);
    }
}
