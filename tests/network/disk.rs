//! The disk as a tier of the store, through restarts and under every scheme.

use std::path::Path;

use hansel::Schemes;
use hansel::status::Disk;
use hansel::wire::{Component, Data, InterestBuilder};
use tempfile::TempDir;

use crate::world::*;

/// Memory then has only the room that packets need on their way to and from the disk.
pub fn settings(folder: &Path, capacity: &str, more: &str) -> String {
    format!("cache.capacity = 10\ndisk = {{ path = {folder:?}, capacity = '{capacity}' }}\n{more}")
}

pub fn lone(capacity: &str, more: &str) -> (World, TempDir) {
    let folder = TempDir::new().unwrap();
    (World::chain(1, &settings(folder.path(), capacity, more)), folder)
}

pub fn disk(world: &World, router: usize) -> Disk {
    world.status(router).cache.disk.unwrap()
}

#[test]
fn files_far_larger_than_memory_are_served_and_each_tier_is_counted() {
    let (mut world, _folder) = lone("1GiB", "router.workers = 1");
    world.producer().size = 8000;
    let files = ["a", "b"].map(|label| world.producer().file(label, 4000));
    assert_eq!(files.each_ref().map(|file| world.download(0, file, 0..4000)), [4000; 2]);
    assert_eq!(files.each_ref().map(|file| world.download(0, file, 0..4000)), [0; 2]);
    let (cache, disk) = (world.status(0).cache, disk(&world, 0));
    assert_eq!((disk.packets, disk.bytes, cache.hit_bytes), (8000, 64_000_000, 64_000_000));
    assert_eq!(cache.memory.hits + disk.hits, 8000);
    assert!(disk.hits > 4000 && cache.memory.bytes <= 24 << 20, "{cache:?}");
    assert_eq!((disk.skipped_objects, disk.lost_packets, disk.trouble), (0, 0, None));
}

#[test]
fn a_kill_loses_at_most_the_last_two_seconds() {
    let (mut world, _folder) = lone("100MiB", "");
    let stream = world.producer().shaped("stream", 1000, None);
    let segment = |at| stream.view().numbered(Component::SEGMENT, at);
    // One packet of a run at a time, so that no run is ever complete.
    for step in 0..50 {
        for wanted in [item(step), segment(step as u64)] {
            world.ask(0, InterestBuilder::new(wanted.view())).unwrap();
        }
        world.run(ms(60));
    }
    world.restart(0, secs(1));
    world.producer().is_away = true;
    for step in 0..30 {
        assert_eq!([item(step), segment(step as u64)].map(|it| world.fetch(0, &it)), [0, 0]);
    }
}

#[test]
fn every_kind_of_interest_reaches_the_disk() {
    let (mut world, _folder) = lone("100MiB", "");
    let (file, long) = (world.producer().file("a", 300), name(&format!("/p/{}", "x".repeat(90))));
    world.download(0, &file, 0..300);
    world.fetch(0, &long);
    let last = file.view().numbered(Component::SEGMENT, 299);
    let digest = Data::parse(&world.producer().packet(last.view())).unwrap().digest();
    let by_digest =
        |value| last.view().child(Component { kind: Component::IMPLICIT_DIGEST, value });
    let (first, prefix, right) = (name("/p/a/v=1/seg=0"), name("/p/a"), by_digest(&digest));
    let (short, wrong) = (name("/p"), by_digest(&[0; 32]));
    world.run(secs(2));
    world.producer().is_away = true;
    for (interest, expected) in [
        (InterestBuilder::new(prefix.view()).can_be_prefix(true).must_be_fresh(true), Some(&first)),
        (InterestBuilder::new(long.view()), Some(&long)),
        (InterestBuilder::new(right.view()), Some(&last)),
        (InterestBuilder::new(wrong.view()), None),
    ] {
        world.restart(0, secs(1));
        assert_eq!(world.ask(0, interest).map(|reply| reply.name).as_ref(), expected);
    }
    world.restart(0, secs(1));
    assert!(world.ask(0, InterestBuilder::new(short.view()).can_be_prefix(true)).is_some());
    assert_eq!([&file, &long].map(|object| world.held(0, object)), [300, 1]);
}

#[test]
fn time_away_counts_toward_an_age() {
    for (away, is_fresh) in [(10, true), (100, false)] {
        let (mut world, _folder) = lone("100MiB", "");
        world.producer().freshness = secs(100);
        world.fetch(0, &item(1));
        world.run(secs(2));
        world.producer().is_away = true;
        (0..2).for_each(|_| world.restart(0, secs(away / 2)));
        let wanted = item(1);
        let interest = InterestBuilder::new(wanted.view());
        assert_eq!(world.ask(0, interest.must_be_fresh(true)).is_some(), is_fresh);
        world.run(secs(90));
        assert!(world.ask(0, interest.must_be_fresh(true)).is_none());
        assert!(world.ask(0, interest).is_some());
    }
}

#[test]
fn a_stale_copy_that_is_fetched_again_is_fresh_after_a_restart() {
    let (mut world, _folder) = lone("100MiB", "");
    world.producer().freshness = secs(100);
    let wanted = item(1);
    let fresh = InterestBuilder::new(wanted.view()).must_be_fresh(true);
    for (away, asked) in [(200, 1), (1, 1), (1, 0)] {
        world.ask(0, fresh).unwrap();
        assert_eq!(world.take_asked(), asked);
        world.run(secs(2));
        world.restart(0, secs(away));
    }
}

#[test]
fn what_was_erased_stays_erased_even_after_a_kill_at_once() {
    let (mut world, _folder) = lone("100MiB", "");
    let [a, b] = ["a", "b"].map(|label| world.producer().file(label, 200));
    [&a, &b].into_iter().for_each(|file| _ = world.download(0, file, 0..200));
    world.restart(0, secs(1));
    for erased in ["/p/a", "/p/b/v=1/seg=7"] {
        world.command(0, "nfd/cs/erase", erased);
        world.restart(0, secs(1));
    }
    assert_eq!([&a, &b].map(|file| world.download(0, file, 0..200)), [200, 1]);
}

#[test]
fn pins_come_back_without_their_producer_until_they_are_ended() {
    let (mut world, folder) = lone("4MiB", "");
    world.producer().size = 4000;
    let [set, told] = ["set", "told"].map(|label| world.producer().file(label, 200));
    world.reconfigure(0, &keyed(&settings(folder.path(), "4MiB", "cache.preload = ['/p/set']")));
    world.command(0, "hansel/cache/preload", "/p/told");
    world.run(secs(30));
    world.producer().is_away = true;
    world.restart(0, secs(1));
    let states = Vec::from_iter(world.status(0).preloads.into_iter().map(|it| it.state));
    assert_eq!((states, world.status(0).cache.pinned), (vec!["pinned".to_string(); 2], 400));

    world.producer().is_away = false;
    for number in 0..20 {
        let other = world.producer().file(&number.to_string(), 200);
        world.download(0, &other, 0..200);
    }
    assert_eq!([&set, &told].map(|file| world.download(0, file, 0..200)), [0, 0]);
    world.command(0, "hansel/cache/unpin", "/p/told");
    world.restart(0, secs(1));
    assert_eq!((world.status(0).preloads.len(), world.status(0).cache.pinned), (1, 200));
}

#[test]
fn a_restarted_pin_serves_the_domain_in_an_outage() {
    let folder = TempDir::new().unwrap();
    let mut world = World::tree(&[0, 1, 1], |router| match router {
        3 => settings(folder.path(), "100MiB", ""),
        _ => "cache.policy = 'none'".into(),
    });
    let file = world.producer().file("a", 300);
    world.command(3, "hansel/cache/preload", "/p/a");
    world.run(secs(5));
    world.net.stop(world.routers[0]);
    world.restart(3, secs(60));
    assert_eq!(world.download(2, &file, 0..300), 0);
    let metadata = name("/p/a/32=metadata");
    assert!(world.ask(2, InterestBuilder::new(metadata.view()).can_be_prefix(true)).is_some());
}

#[test]
fn peers_learn_of_the_copies_again() {
    for routing in ["cls", "ccd"] {
        let folder = TempDir::new().unwrap();
        let common = format!("cache.routing = '{routing}'\ncache.cls.threshold = 'half'\n");
        let mut world = World::tree(&[0, 1, 1], |router| match router {
            2 => settings(folder.path(), "100MiB", &format!("{common}cache.policy = 'lce'")),
            _ => format!("{common}cache.policy = 'none'"),
        });
        let file = world.producer().file("a", 300);
        world.download(2, &file, 0..300);
        world.restart(2, secs(30));
        world.run(secs(30));
        assert_eq!(world.download(3, &file, 0..300), 0, "{routing}");
    }
}

#[test]
fn every_scheme_places_on_the_disk_and_finds_it_after_a_restart() {
    let schemes = Schemes::default();
    let policies = schemes.policies().filter(|&policy| policy != "none");
    let routings =
        ["breadcrumbs", "cls", "ccd", "hash"].map(|it| format!("cache.routing = '{it}'"));
    for scheme in policies.map(|policy| format!("cache.policy = '{policy}'")).chain(routings) {
        let folder = TempDir::new().unwrap();
        let mut world = World::tree(&[0], |router| {
            let more = format!("{scheme}\ncache.border = {}", router == 0);
            settings(&folder.path().join(router.to_string()), "100MiB", &more)
        });
        let file = world.producer().file("a", 150);
        (0..60).find(|_| world.download(1, &file, 0..150) == 0).expect("a copy");
        (0..2).for_each(|router| world.restart(router, secs(1)));
        world.run(secs(5));
        assert_eq!(world.download(1, &file, 0..150), 0, "{scheme}");
    }
}

#[test]
fn what_placement_turns_down_is_not_written() {
    let (mut world, _folder) = lone("100MiB", "cache.policy = 'none'");
    let file = world.producer().file("a", 10);
    world.download(0, &file, 0..10);
    assert_eq!(disk(&world, 0).packets, 0);
}

#[test]
fn what_is_displaced_from_the_disk_goes_up_whole() {
    let folder = TempDir::new().unwrap();
    // After a restart, only objects of one shard have an order of use.
    let mut world = World::tree(&[0], |router| match router {
        1 => settings(folder.path(), "1MiB", "cache.routing = 'ccd'\nrouter.workers = 1"),
        _ => "cache.routing = 'ccd'".into(),
    });
    world.producer().size = 4000;
    let (a, b) = (world.producer().file("a", 100), world.producer().file("b", 200));
    let single = world.producer().file("single", 1);
    for (file, size) in [(&single, 1), (&single, 1), (&a, 100), (&a, 100)] {
        world.download(1, file, 0..size);
    }
    world.restart(1, secs(5));
    (0..2).for_each(|_| _ = world.download(1, &b, 0..200));
    world.run(secs(10));
    assert_eq!([&single, &a].map(|file| world.held(0, file)), [1, 100]);
    assert_eq!(world.held(1, &b), 200);
}

#[test]
fn the_refresher_replaces_what_a_restart_found() {
    let (mut world, _folder) = lone("100MiB", "refresh = { mode = 'periodic', interval = '30s' }");
    let old = world.producer().file("a", 200);
    world.download(0, &old, 0..200);
    world.producer().version = 2;
    world.restart(0, secs(1));
    assert_eq!(world.held(0, &old), 200);
    world.run(secs(60));
    world.restart(0, secs(1));
    assert_eq!(world.held(0, &old), 0);
}

#[test]
fn a_restart_may_change_the_shards_and_a_reload_the_capacity() {
    let (mut world, folder) = lone("100MiB", "router.workers = 1");
    world.producer().size = 4000;
    let files = [0, 1, 2, 3, 4, 5].map(|label| world.producer().file(&label.to_string(), 200));
    let config = |capacity, workers| {
        keyed(&settings(folder.path(), capacity, &format!("router.workers = {workers}")))
    };
    for (round, workers) in [3, 2, 4].into_iter().enumerate() {
        for (number, file) in files.iter().enumerate().take(2 * round + 2) {
            assert_eq!(world.download(0, file, 0..200), if number < 2 * round { 0 } else { 200 });
        }
        world.net.stop(world.routers[0]);
        world.reconfigure(0, &config("100MiB", workers));
        world.restart(0, secs(1));
    }
    world.reconfigure(0, &config("2MiB", 4));
    world.run(secs(5));
    let used = disk(&world, 0).used_bytes;
    assert!((1 << 20..=2 << 20).contains(&used), "{used}");
}
