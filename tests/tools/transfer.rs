//! `serve` and `get` when all is well.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Stdio;
use std::time::Instant;

use crate::common::{Daemon, Process, random_bytes, wait_until};
use crate::{assert_says, get, serve_file, version_in};

/// From the consumer's router over UDP to the middle one, and over TCP to the producer's.
fn chain() -> [Daemon; 3] {
    let far = Daemon::start("far", "");
    let middle = Daemon::start("middle", &far.as_neighbor("tcp", &["/file"]));
    let near = Daemon::start("near", &middle.as_neighbor("udp", &["/file"]));
    middle.wait_for_route("/file");
    near.wait_for_route("/file");
    [near, middle, far]
}

#[test]
fn a_file_crosses_three_routers_and_outlives_its_producer() {
    let [near, middle, far] = chain();
    let (producer, bytes) = serve_file(&far, 20_000_001);
    let (_, summary) = get(&near, &["/file", "-o", "copy"]);
    assert!(fs::read(near.path("copy")).unwrap() == bytes);
    let version = version_in(&summary);
    assert_eq!(version, version_in(&producer.stderr()));

    producer.stop().ok();
    for router in [&near, &middle, &far] {
        assert!(get(router, &[&version]).0 == bytes);
    }
    assert!(near.status().cache.hits > 2500);
    wait_until("the metadata to go stale", || !near.run(&["get", "/file"]).status.success());
    assert_says(
        &near.run(&["get", "/file"]).fails(4),
        &[&format!("{version} is cached"), "no route"],
    );
}

#[test]
fn every_size_around_a_segment_comes_back_over_tcp() {
    let router = Daemon::start("r", "");
    let sizes = [0, 1, 7999, 8000, 8001, 16_000, 64_000, 64_001];
    fs::create_dir_all(router.path("site/by size")).unwrap();
    for size in sizes {
        fs::write(router.path(&format!("site/by size/{size}")), random_bytes(1, size)).unwrap();
    }
    let _producer = router.serve(&["/site", "site", "--connect", &router.uri("tcp")]);
    for size in sizes {
        let name = format!("/site/by size/{size}");
        assert!(get(&router, &[&name, "--connect", &router.uri("tcp")]).0 == random_bytes(1, size));
    }
    symlink("../hansel.toml", router.path("site/out")).unwrap();
    for absent in ["/site/nothing", "/site/out", "/site/...../hansel.toml"] {
        assert_says(&router.run(&["get", absent]).fails(1), &["the producer does not have"]);
    }
}

#[test]
fn standard_input_is_served() {
    let (router, bytes) = (Daemon::start("r", ""), random_bytes(2, 1 << 20));
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut command = router.command(&["serve", "/in/v=7", "-", "--freshness", "90s"]);
    let mut producer = Process::spawn(command.stdin(reader));
    writer.write_all(&bytes).unwrap();
    drop(writer);
    producer.wait_for_log("Serving standard input as /in/v=7");
    assert!(get(&router, &["/in"]).0 == bytes);
    assert_says(&router.run(&["peek", "/in/v=7/seg=0"]).stderr, &["fresh for 1m 30s", "seg=131"]);
}

#[test]
fn a_changed_file_is_a_new_version_also_after_a_restart() {
    let router = Daemon::start("r", "");
    let (producer, first) = serve_file(&router, 50_000);
    let old = version_in(&get(&router, &["/file"]).1);
    let change = |seed| {
        let bytes = random_bytes(seed, first.len());
        fs::write(router.path("file"), &bytes).unwrap();
        bytes
    };
    let latest = |bytes: &[u8]| {
        // Metadata stays fresh in the store for 10 ms.
        std::thread::sleep(std::time::Duration::from_millis(20));
        let (content, summary) = get(&router, &["/file"]);
        assert!(content == bytes);
        version_in(&summary)
    };
    let second = latest(&change(1));
    producer.stop().ok();
    let bytes = change(2);
    let _producer = router.serve(&["/file", "file"]);
    let third = latest(&bytes);
    assert!(old < second && second < third);
    assert!(get(&router, &[&old]).0 == first);
}

#[test]
fn a_restart_of_serve_leaves_cached_copies_in_use() {
    let router = Daemon::start("r", "");
    let (producer, bytes) = serve_file(&router, 2_000_000);
    let version = version_in(&get(&router, &["/file"]).1);
    producer.stop().ok();
    fs::set_permissions(router.path("file"), Permissions::from_mode(0o600)).unwrap();
    let (_producer, misses) = (router.serve(&["/file", "file"]), router.status().cache.misses);
    let (content, summary) = get(&router, &["/file"]);
    assert!(content == bytes && version_in(&summary) == version);
    assert!(router.status().cache.misses - misses < 20);
}

#[test]
fn a_capacity_beyond_the_memory_is_named() {
    let mut router = Daemon::start("r", "cache.capacity = '900000GiB'");
    router.process().wait_for_log("lower the capacity");
    for args in [&["check", "hansel.toml"][..], &["cache", "capacity", "900000000000"]] {
        assert_says(
            &router.run(args).stderr,
            &["warning: cache.capacity is", "lower the capacity"],
        );
    }
}

#[test]
fn the_output_keeps_its_mode_and_its_link() {
    let router = Daemon::start("r", "");
    let (_producer, bytes) = serve_file(&router, 10_000);
    fs::write(router.path("private"), "old").unwrap();
    fs::set_permissions(router.path("private"), Permissions::from_mode(0o600)).unwrap();
    symlink("private", router.path("link")).unwrap();
    assert_eq!(get(&router, &["/file", "-q", "-o", "link"]), (vec![], String::new()));
    assert!(router.path("link").is_symlink() && fs::read(router.path("private")).unwrap() == bytes);
    assert_eq!(fs::metadata(router.path("private")).unwrap().permissions().mode() & 0o777, 0o600);
    for path in ["no/folder", ".", "new/"] {
        assert_says(&router.run(&["get", "/file", "-o", path]).fails(1), &["cannot write", path]);
    }
    assert_says(
        &router.run(&["serve", "/x", "typo"]).fails(1),
        &["cannot serve typo: No such file"],
    );
}

#[test]
fn a_closed_pipe_ends_a_tool_quietly() {
    let router = Daemon::start("r", "");
    let _producer = serve_file(&router, 1 << 20);
    for args in
        [&["get", "/file"][..], &["status"], &["status", "--json"], &["peek", "-P", "/file"]]
    {
        // A socket, because a pipe's other end could live on in a child that is being forked.
        let (closed, _peer) = std::os::unix::net::UnixStream::pair().unwrap();
        closed.shutdown(std::net::Shutdown::Write).unwrap();
        let output =
            router.command(args).stdout(std::os::fd::OwnedFd::from(closed)).output().unwrap();
        assert_eq!(output.status.code(), Some(141), "{args:?}");
        assert!(!String::from_utf8_lossy(&output.stderr).contains("hansel:"));
    }
}

#[test]
#[ignore = "takes 2 GiB of disk; run it with --ignored --nocapture"]
fn a_gibibyte_takes_little_memory() {
    let peak_kib = |process: &Process| {
        let status = fs::read_to_string(format!("/proc/{}/status", process.id())).ok()?;
        let line = status.lines().find(|line| line.starts_with("VmHWM"))?;
        line.split_whitespace().nth(1)?.parse::<u64>().ok()
    };
    let [near, _middle, far] = chain();
    let mut file = File::create(far.path("file")).unwrap();
    (0..1024).for_each(|seed| file.write_all(&random_bytes(seed, 1 << 20)).unwrap());
    let producer = far.serve(&["/file", "file"]);
    let (start, mut consumer) = (Instant::now(), near.spawn(&["get", "/file", "-o", "copy"]));
    let mut get_kib = 0;
    while consumer.is_running() {
        get_kib = peak_kib(&consumer).unwrap_or(get_kib);
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let (took, serve_kib) = (start.elapsed(), peak_kib(&producer).unwrap());
    println!(
        "{}{took:.2?}; peak memory: serve {serve_kib} KiB, get {get_kib} KiB",
        consumer.stderr()
    );
    consumer.wait().ok();
    let mut compare = std::process::Command::new("cmp");
    assert!(
        compare
            .args([near.path("copy"), far.path("file")])
            .stdin(Stdio::null())
            .status()
            .unwrap()
            .success()
    );
    assert!([serve_kib, get_kib].iter().all(|peak| (1..62_500).contains(peak)));
}
