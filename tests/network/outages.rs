//! Copies that are found while their producer is away.

use hansel::lab::{LinkSpec, Side};
use hansel::wire::{Data, Frame, InterestBuilder, Name};

use crate::world::*;

/// The producer's site is router 0. Routers 2, 3 and 4 hang below router 1.
fn sites(settings: [&str; 5]) -> (World, Name) {
    let mut world = World::tree(&[0, 1, 1, 1], |router| {
        let policy = if settings[router].contains("policy") { "" } else { "cache.policy = 'none'" };
        format!("{policy}\n{}", settings[router])
    });
    world.producer().segments = 50;
    (world, name("/p/file/v=1"))
}

fn pin(world: &mut World, router: usize, wanted: &str) {
    world.reconfigure(
        router,
        &keyed(&format!("cache = {{ policy = 'none', preload = ['{wanted}'] }}")),
    );
    world.run(secs(2));
}

fn switch_off(world: &mut World, router: usize) {
    world.net.stop(world.routers[router]);
    world.run(secs(5));
}

fn is_answered(world: &mut World, router: usize, text: &str) -> bool {
    world.ask(router, InterestBuilder::new(name(text).view())).is_some()
}

/// The version that the routers name as their newest whole copy, as `get --cached` finds it.
fn newest_copy(world: &mut World, router: usize, of: &str) -> Option<u8> {
    let mut newest = None;
    loop {
        let above = newest.map(|version| format!("/v={version}")).unwrap_or_default();
        world.send(
            router,
            InterestBuilder::new(name(&format!("{of}/32=copy{above}")).view()).must_be_fresh(true),
        );
        world.run(secs(5));
        let Some((_, _, frame)) = world.inbox.pop() else { return newest };
        let Ok(data) = Data::parse(Frame::parse(&frame).unwrap().payload) else { return newest };
        let version = Some(data.content[1 + usize::from(data.content[1])]);
        assert!(version > newest);
        newest = version;
    }
}

#[test]
fn a_copy_on_the_way_is_reached_until_the_withdrawn_route_ends() {
    let (mut world, file) = sites([
        "",
        "cache.policy = 'lce'",
        "domain.last_resort = '1m'",
        "domain.last_resort = '0s'",
        "",
    ]);
    world.download(2, &file, 0..50);
    switch_off(&mut world, 0);
    assert!(world.status(2).routes.iter().all(|route| route.prefix != name("/p")));
    assert_eq!(world.download(2, &file, 0..50), 0);
    assert_eq!(newest_copy(&mut world, 2, "/p/file"), Some(1));
    assert!(!is_answered(&mut world, 3, "/p/file/v=1/seg=0"));

    // What nobody has is turned down at once, and not by silence.
    let start = world.net.now();
    assert!(!is_answered(&mut world, 2, "/p/other/v=1/seg=0") && world.net.now() - start < ms(10));
    world.run(secs(60));
    assert!(!is_answered(&mut world, 2, "/p/file/v=1/seg=0"));
}

#[test]
fn a_pin_serves_the_whole_domain_with_its_metadata_until_it_is_unpinned() {
    let (mut world, file) = sites([""; 5]);
    pin(&mut world, 3, "/p/file");
    assert_eq!(world.download(2, &file, 0..50), 50);
    switch_off(&mut world, 0);
    // A router that starts during the outage has never had the route.
    world.net.start(world.routers[2]).unwrap();
    world.run(secs(5));
    assert_eq!(world.download(2, &file, 0..50), 0);
    let metadata = name("/p/file/32=metadata");
    let ask = InterestBuilder::new(metadata.view()).can_be_prefix(true);
    assert!(world.ask(2, ask).is_some() && world.ask(2, ask.must_be_fresh(true)).is_none());
    assert_eq!(newest_copy(&mut world, 2, "/p/file"), Some(1));

    world.reconfigure(3, &keyed(""));
    world.run(secs(2));
    assert!(!is_answered(&mut world, 2, "/p/file/v=1/seg=0"));
}

#[test]
fn of_several_pins_the_one_with_the_version_answers() {
    let (mut world, _) = sites([""; 5]);
    for (router, version) in [(1, 1), (4, 3), (3, 2)] {
        world.producer().version = version;
        pin(&mut world, router, "/p/file");
    }
    switch_off(&mut world, 0);
    assert_eq!(newest_copy(&mut world, 2, "/p/file"), Some(3));
    for version in [1, 3, 2] {
        world.download(2, &name(&format!("/p/file/v={version}")), 0..50);
    }
}

#[test]
fn a_copy_in_part_is_not_offered() {
    let (mut world, file) = sites(["", "cache.policy = 'lce'", "", "", ""]);
    world.download(2, &file, 0..50);
    world.download(2, &name("/p/file/v=2"), 0..49);
    switch_off(&mut world, 0);
    assert_eq!(newest_copy(&mut world, 2, "/p/file"), Some(1));
}

#[test]
fn a_pin_is_reached_past_a_producer_that_hangs_and_over_a_lossy_link() {
    let (mut world, file) = sites([""; 5]);
    let far = world.add(&keyed("cache.policy = 'none'"));
    let link = world.link(4, far);
    pin(&mut world, far, "/p/file");
    world.producer().is_away = true;
    world.send(2, InterestBuilder::new(name("/p/file/32=copy").view()).must_be_fresh(true));
    world.run(secs(1));
    world.inbox.clear();
    world.net.set_loss(link, 0.05);
    world.download(2, &file, 0..50);
}

#[test]
fn a_pin_is_reached_past_a_static_route_that_ends_in_a_nack() {
    let (mut world, file) = sites([""; 5]);
    pin(&mut world, 3, "/p/file");
    let outside = world.add(&hansel::Config::default());
    let ends = [(2, Some(Side::route(name("/")))), (outside, None)]
        .map(|(at, side)| (world.routers[at], side));
    let [near, far] = ends;
    world.net.link_sides(near, far, LinkSpec::new(ms(2)));
    switch_off(&mut world, 0);
    for router in [2, 4] {
        world.download(router, &file, 0..50);
    }
}
