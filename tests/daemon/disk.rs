//! `[disk]` on the real binary.

use std::fs;

use hansel::status::DiskState;

use crate::common::{Daemon, hansel, random_bytes, run, wait_until};
use crate::process::run_at;

const DISK: &str = "[disk]\npath = 'cache'\ncapacity = '100MiB'\n";

fn wait_until_loaded(daemon: &Daemon) {
    wait_until("the disk", || daemon.status().cache.disk.unwrap().state == DiskState::Ready);
}

fn wait_until_written(daemon: &Daemon) {
    wait_until("the writes", || daemon.status().cache.disk.unwrap().unwritten_packets == 0);
}

#[test]
fn a_preloaded_folder_and_a_download_outlast_a_stop_and_a_kill_without_their_producer() {
    let mut daemon = Daemon::start("r", DISK);
    fs::create_dir_all(daemon.path("site/set/deep")).unwrap();
    let files =
        [("set/large", 3_000_000), ("set/deep/small", 10), ("set/empty", 0), ("loose", 99_000)];
    for (file, size) in files {
        fs::write(daemon.path("site").join(file), random_bytes(size as u64, size)).unwrap();
    }
    let producer = daemon.serve(&["/site", "site"]);
    daemon.run(&["cache", "preload", "-r", "/site/set"]).ok();
    daemon.run(&["get", "/site/loose", "-o", "first"]).ok();
    drop(producer);
    let pinned = daemon.status().cache.pinned;
    assert!(!daemon.stop().fails(0).contains("WARN"));

    for copy in ["after-stop", "after-kill"] {
        daemon.launch(DISK);
        wait_until_loaded(&daemon);
        wait_until("the pins", || daemon.status().cache.pinned == pinned);
        daemon.run(&["get", "--cached", "-r", "/site/set", "-o", &format!("{copy}/set")]).ok();
        daemon.run(&["get", "--cached", "/site/loose", "-o", &format!("{copy}/loose")]).ok();
        for (file, size) in files {
            assert!(
                fs::read(daemon.path(copy).join(file)).unwrap() == random_bytes(size as u64, size)
            );
        }
    }
    assert!(daemon.run(&["cache", "list", "/site/loose"]).ok().contains("/seg=3"));
    let status = daemon.run(&["status"]).ok();
    assert!(["Memory", "Disk", "Saved"].iter().all(|line| status.contains(line)), "{status}");

    daemon.run(&["cache", "unpin", "/site/set"]).ok();
    daemon.run(&["cache", "erase", "/"]).ok();
    daemon.launch(DISK);
    wait_until_loaded(&daemon);
    assert_eq!((daemon.status().cache.packets, daemon.status().preloads.len()), (0, 0));
}

#[test]
fn a_second_router_and_somebody_elses_folder_are_refused() {
    let daemon = Daemon::start("r", DISK);
    fs::create_dir(daemon.path("home")).unwrap();
    fs::write(daemon.path("home/notes"), "mine").unwrap();
    for (folder, says) in [("cache", "in use by another router"), ("home", "is not Hansel's")] {
        let path = format!("disk.path={}", daemon.path(folder).display());
        let error =
            run(&mut run_at(&daemon.path("second"), &[&path, "disk.capacity=1GiB"])).fails(1);
        assert!(error.contains("disk.path") && error.contains(says), "{error}");
        assert!(!daemon.path("second").exists());
    }
    fs::write(daemon.path("other.toml"), DISK.replace("cache", "home")).unwrap();
    let error = run(hansel(&["check"]).arg(daemon.path("other.toml"))).fails(1);
    assert!(error.contains("is not Hansel's"), "{error}");
    assert_eq!(fs::read_dir(daemon.path("home")).unwrap().count(), 1);
}

#[test]
fn a_disk_that_vanishes_or_cannot_be_made_gives_one_warning_and_costs_no_answer() {
    for path in ["cache", "/proc/hansel-cache"] {
        let mut daemon = Daemon::start("r", &DISK.replace("'cache'", &format!("'{path}'")));
        fs::create_dir(daemon.path("site")).unwrap();
        let _producer = daemon.serve(&["/site", "site"]);
        for round in 0..4 {
            let (file, bytes) = (format!("site/{round}"), random_bytes(round, 300_000));
            fs::write(daemon.path(&file), &bytes).unwrap();
            assert!(daemon.run(&["get", &format!("/{file}")]).stdout == bytes);
            wait_until_written(&daemon);
            let _ = fs::remove_dir_all(daemon.path("cache"));
        }
        assert_eq!(daemon.status().cache.disk.unwrap().state, DiskState::Failed);
        let log = daemon.stop().fails(0);
        assert_eq!(log.matches("the cache in").count(), 1, "{log}");
    }
}
