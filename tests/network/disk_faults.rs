//! Disks that are full, stalled, damaged or gone.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use hansel::status::DiskState;
use hansel::wire::{InterestBuilder, Name};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tempfile::TempDir;

use crate::disk::{disk, lone, settings};
use crate::world::*;

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()));
    paths.sort();
    paths.into_iter().flat_map(|it| if it.is_dir() { files_in(&it) } else { vec![it] }).collect()
}

fn fill(world: &mut World, sizes: &[u64]) -> Vec<(Name, u64)> {
    let fetch = |(number, &size): (usize, &u64)| {
        let file = world.producer().file(&number.to_string(), size);
        world.download(0, &file, 0..size);
        (file, size)
    };
    sizes.iter().enumerate().map(fetch).collect()
}

#[test]
fn the_files_take_the_capacity_after_ten_times_as_much() {
    const CAPACITY: u64 = 6 << 20;
    for (packet, sizes) in [(8000, &[150][..]), (2000, &[1, 3, 9]), (4000, &[1, 1, 5, 20, 1, 140])]
    {
        let (mut world, folder) = lone("6MiB", "");
        world.producer().size = packet;
        let mut written = 0;
        for (number, &size) in sizes.iter().cycle().enumerate() {
            let file = world.producer().file(&number.to_string(), size);
            world.download(0, &file, 0..size);
            written += size * packet as u64;
            if written > 10 * CAPACITY {
                break;
            }
        }
        let blocks = files_in(folder.path()).into_iter().map(|it| it.metadata().unwrap().blocks());
        let (used, held) = (512 * blocks.sum::<u64>(), disk(&world, 0).bytes);
        assert!(used.abs_diff(CAPACITY) <= CAPACITY / 20, "{used} with {sizes:?}");
        assert!(held > CAPACITY * 6 / 10, "{held} with {sizes:?}");
    }
}

#[test]
fn a_stalled_disk_costs_no_answer_and_leaves_no_file_in_part() {
    let (mut world, _folder) = lone("1GiB", "");
    world.producer().size = 8000;
    let cold = world.producer().file("cold", 100);
    world.download(0, &cold, 0..100);
    world.restart(0, secs(1));
    world.net.set_disk_stalled(world.routers[0], true);
    assert_eq!(world.download(0, &cold, 0..100), 100);
    let files = fill(&mut world, &[3000, 10, 10]);
    assert_eq!(world.download(0, &files[2].0, 0..10), 0, "memory still caches");
    let during = disk(&world, 0);
    assert!(during.skipped_objects > 0 && during.trouble.is_some(), "{during:?}");
    assert!(world.status(0).cache.memory.bytes <= 24 << 20);

    world.net.set_disk_stalled(world.routers[0], false);
    world.run(secs(2));
    let later = world.producer().file("later", 100);
    world.download(0, &later, 0..100);
    world.restart(0, secs(1));
    assert_eq!([&cold, &later].map(|file| world.download(0, file, 0..100)), [0, 0]);
    assert!(files.iter().all(|(file, size)| [0, *size].contains(&world.held(0, file))));
}

#[test]
fn a_short_lifetime_is_not_spent_on_a_stalled_disk() {
    let (mut world, _folder) = lone("100MiB", "");
    world.fetch(0, &item(1));
    world.run(secs(2));
    world.restart(0, secs(1));
    world.net.set_disk_stalled(world.routers[0], true);
    let reply = world.ask(0, InterestBuilder::new(item(1).view()).lifetime(ms(200)));
    assert!(reply.unwrap().took < ms(200));
}

/// `download` compares every byte.
#[test]
fn damage_costs_hits_and_never_a_start_or_a_byte() {
    let mut spared = 0;
    for seed in 0..30 {
        let (mut world, folder) = lone("100MiB", "");
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        world.producer().size = 1000;
        let files = fill(&mut world, &[1, 200, 5, 1, 60, 20]);
        let is_running = seed % 3 == 0;
        world.restart(0, secs(1));
        if !is_running {
            world.net.stop(world.routers[0]);
        }
        let mut paths = files_in(folder.path());
        // SQLite maps this one into memory, where a shortened file would end the process.
        paths.retain(|path| !path.ends_with("index.sqlite-shm"));
        for path in paths.choose_multiple(&mut rng, 2) {
            let file = fs::OpenOptions::new().write(true).open(path).unwrap();
            let length = file.metadata().unwrap().len().max(1);
            let mut anywhere = || rng.random_range(0..length);
            match anywhere() % 5 {
                0 => fs::remove_file(path).unwrap(),
                1 => file.set_len(anywhere()).unwrap(),
                2 => file.write_all_at(&[0; 4096], anywhere()).unwrap(),
                _ => (0..20).for_each(|at| file.write_all_at(&[at], anywhere()).unwrap()),
            }
        }
        if !is_running {
            world.restart(0, secs(1));
        }
        for (file, size) in &files {
            spared += *size - world.download(0, file, 0..*size) as u64;
        }
        // What was fetched again is kept again, at the latest after a restart.
        world.restart(0, secs(1));
        files.iter().for_each(|(file, size)| _ = world.download(0, file, 0..*size));
        world.restart(0, secs(1));
        assert!(files.iter().all(|(file, size)| world.download(0, file, 0..*size) == 0), "{seed}");
    }
    assert!((30 * 287 / 4..30 * 287).contains(&spared), "{spared}");
}

#[test]
fn a_damaged_pin_is_fetched_again() {
    let (mut world, folder) = lone("100MiB", "");
    world.producer().size = 1000;
    let file = world.producer().file("a", 300);
    world.command(0, "hansel/cache/preload", "/p/a");
    world.run(secs(5));
    world.restart(0, secs(1));
    fs::write(&files_in(folder.path())[0], "gone").unwrap();
    assert!(world.download(0, &file, 0..300) > 0);
    assert!(disk(&world, 0).lost_packets > 0 && disk(&world, 0).trouble.is_some());
    world.run(secs(30));
    world.producer().is_away = true;
    world.restart(0, secs(1));
    assert_eq!((world.download(0, &file, 0..300), world.status(0).cache.pinned), (0, 300));
}

#[test]
fn a_folder_that_vanishes_is_not_made_again_and_memory_carries_on() {
    let (mut world, folder) = lone("100MiB", "");
    world.producer().size = 1000;
    let files = fill(&mut world, &[200, 1]);
    world.restart(0, secs(1));
    fs::remove_dir_all(folder.path()).unwrap();
    let new = world.producer().file("new", 50);
    for _ in 0..2 {
        files.iter().for_each(|(file, size)| _ = world.download(0, file, 0..*size));
        world.download(0, &new, 0..50);
    }
    assert_eq!(world.download(0, &new, 0..50), 0);
    assert_eq!((disk(&world, 0).state, folder.path().exists()), (DiskState::Failed, false));
}

#[test]
fn a_folder_that_is_emptied_fills_again() {
    let (mut world, folder) = lone("100MiB", "");
    world.producer().size = 1000;
    fill(&mut world, &[200, 1]);
    fs::remove_dir_all(folder.path().join("hansel-cache-1")).unwrap();
    let new = world.producer().file("new", 50);
    world.download(0, &new, 0..50);
    world.restart(0, secs(1));
    assert_eq!(world.download(0, &new, 0..50), 0);
}

#[test]
fn a_folder_that_is_not_this_routers_is_refused_and_left_alone() {
    let (mut world, taken) = lone("100MiB", "");
    let (foreign, newer) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    fs::write(foreign.path().join("thesis.tex"), "mine").unwrap();
    fs::create_dir(newer.path().join("hansel-cache-2")).unwrap();
    for (path, says) in [
        (taken.path().into(), "in use by another router"),
        (foreign.path().into(), "thesis.tex"),
        (foreign.path().join("thesis.tex"), "not a folder"),
        (newer.path().into(), "format 2"),
    ] {
        let path: PathBuf = path;
        let mistake = world.net.add_router(&keyed(&settings(&path, "1MiB", ""))).unwrap_err();
        assert!(mistake.to_string().contains(says), "{mistake}");
    }
    assert!([foreign, newer].iter().all(|it| fs::read_dir(it).unwrap().count() == 1));
}

/// `HANSEL_WRITE_SAMPLE=FOLDER` writes one. A released sample never changes.
#[test]
fn the_stored_sample_of_format_1_opens_whole() {
    let sizes = [("single", 1), ("small", 5), ("large", 135), ("pinned", 10)];
    let start = |folder: &Path| {
        let mut world = World::chain(1, &settings(folder, "10MiB", ""));
        world.producer().size = 260;
        let files = sizes.map(|(label, size)| (world.producer().file(label, size), size));
        (world, files)
    };
    if let Some(folder) = std::env::var_os("HANSEL_WRITE_SAMPLE") {
        let (mut world, files) = start(Path::new(&folder));
        world.command(0, "hansel/cache/preload", "/p/pinned");
        files.iter().for_each(|(file, size)| _ = world.download(0, file, 0..*size));
        return;
    }
    let (sample, copy) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples/disk-1"),
        TempDir::new().unwrap(),
    );
    for file in files_in(&sample) {
        let target = copy.path().join(file.strip_prefix(&sample).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::copy(file, target).unwrap();
    }
    let (mut world, files) = start(copy.path());
    world.producer().is_away = true;
    files.iter().for_each(|(file, size)| _ = world.download(0, file, 0..*size));
    assert_eq!((world.status(0).cache.pinned, disk(&world, 0).trouble), (10, None));
}

#[test]
fn a_download_that_outruns_the_disk_is_slowed_and_stored() {
    let (mut world, _folder) = lone("1GiB", "");
    world.producer().size = 8000;
    let file = world.producer().file("a", 12_000);
    let (mut asked, mut answered) = (0, 0);
    // Unchecked, this window would bring 18 MB between two turns of the disk.
    for turn in 0..3000 {
        world.net.set_disk_stalled(world.routers[0], turn % 30 != 0);
        answered += std::mem::take(&mut world.inbox).len() as u64;
        while asked < (answered + 150).min(12_000) {
            world.send(0, InterestBuilder::new(name(&format!("{file}/seg={asked}")).view()));
            asked += 1;
        }
        world.run(ms(10));
    }
    world.net.set_disk_stalled(world.routers[0], false);
    world.run(secs(2));
    assert_eq!((disk(&world, 0).packets, disk(&world, 0).skipped_objects), (12_000, 0));
}
