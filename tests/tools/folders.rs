//! `ls` and `get -r`.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use hansel::client::Answer;
use hansel::wire::{Component, DataBuilder, Interest, Name};
use nix::sys::signal::Signal;

use crate::common::{Daemon, random_bytes, run, wait_for};
use crate::{assert_says, get, json_of, produce};

pub fn write(root: &Path, file: impl AsRef<Path>, bytes: &[u8]) {
    let path = root.join(file);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, bytes).unwrap();
}

/// Each path below `root` with its content, its time and whether its owner may execute it.
pub fn tree(root: &Path) -> Vec<(PathBuf, Vec<u8>, SystemTime, bool)> {
    let (mut found, mut folders) = (Vec::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let (facts, bytes) =
                (fs::metadata(&path).unwrap(), fs::read(&path).unwrap_or_default());
            let inside = path.strip_prefix(root).unwrap().to_owned();
            found.push((inside, bytes, facts.modified().unwrap(), facts.mode() & 0o100 > 0));
            folders.extend(facts.is_dir().then_some(path));
        }
    }
    found.sort();
    found
}

fn names(root: &Path) -> Vec<String> {
    tree(root).iter().map(|entry| entry.0.to_string_lossy().into()).collect()
}

/// A consumer's router, and a distant one that serves a large file in `/data`.
fn distant_large_file() -> ([Daemon; 2], crate::common::Process) {
    let far = Daemon::start("far", "");
    let near = Daemon::start("near", &(far.as_neighbor("udp", &["/data"]) + "delay = '5ms'"));
    near.wait_for_route("/data");
    write(&far.path("data"), "large", &random_bytes(1, 8_000_000));
    let server = far.serve(&["/data", "data"]);
    ([near, far], server)
}

/// Starts a copy that would take ten seconds, and waits until some of it is on disk.
fn slow_copy(near: &Daemon) -> crate::common::Process {
    let copy = near.spawn(&["get", "-r", "/data", "--window", "1"]);
    wait_for("a part", || {
        let mut files = fs::read_dir(near.path("data")).ok()?.flatten();
        files.find(|file| file.metadata().is_ok_and(|facts| facts.len() > 50_000))
    });
    copy
}

#[test]
fn a_folder_is_listed_and_copied_and_then_only_its_changes_move() {
    let router = Daemon::start("r", "");
    let (site, copy) = (router.path("site"), router.path("data"));
    for number in 0..700 {
        write(
            &site,
            format!("many/sample number {number}"),
            &random_bytes(number, number as usize),
        );
    }
    write(&site, "a/b/c/large", &random_bytes(1, 3_000_001));
    write(&site, OsStr::from_bytes(b"odd\n\x1b[2J\xff%20v=1"), b"odd");
    write(&site, "run", b"#!/bin/sh");
    write(&site, "kept", b"1111");
    fs::create_dir(site.join("empty")).unwrap();
    fs::set_permissions(site.join("run"), Permissions::from_mode(0o4755)).unwrap();
    let long_ago = SystemTime::UNIX_EPOCH + Duration::new(1_000_000_000, 5);
    File::open(site.join("run")).unwrap().set_modified(long_ago).unwrap();
    let _server = router.serve(&["/data", "site"]);

    let listed = router.run(&["ls", "/data"]).ok();
    assert_eq!(listed, "a/\nempty/\nkept\nmany/\nodd\\n\\u{1b}[2J\u{fffd}%20v=1\nrun\n");
    assert_eq!(router.run(&["ls", "/data/many"]).ok().lines().count(), 700);
    assert_says(
        &router.run(&["ls", "-l", "/data/run"]).ok(),
        &["755", "9  2001-09-09T01:46:40Z  run"],
    );
    let described = json_of(&router, &["ls", "/data"]);
    assert_eq!([&described[0]["kind"], &described[2]["uri"]], ["folder", "/data/kept"]);
    assert_eq!(described[2]["size"], 4);
    assert_says(&router.run(&["ls", "/data/none"]).fails(1), &["does not have /data/none"]);
    assert_says(&router.run(&["get", "/data/a"]).fails(1), &["is a folder", "-r"]);
    assert_says(&router.run(&["get", "-r", "/data/run"]).fails(1), &["no folder /data/run"]);

    assert_says(&get(&router, &["-r", "/data"]).1, &["704 files", "0 unchanged"]);
    assert!(tree(&copy) == tree(&site));
    assert_eq!(fs::metadata(copy.join("run")).unwrap().mode() & 0o7000, 0);

    write(&site, "a/new", b"new");
    write(&site, "kept", b"2222");
    write(&copy, "many/sample number 3", b"bad");
    fs::set_permissions(site.join("run"), Permissions::from_mode(0o644)).unwrap();
    assert_says(&get(&router, &["-r", "/data"]).1, &[": 3 files", "702 unchanged"]);
    assert!(tree(&copy) == tree(&site));
}

#[test]
fn what_is_excluded_or_outside_is_neither_listed_nor_served() {
    let router = Daemon::start("r", "");
    let site = router.path("site");
    for file in ["a", "a.tmp", "sub/b.tmp", "sub/.git/config", "sub/raw", "raw/c", ".hansel-1.part"]
    {
        write(&site, file, b"x");
    }
    for (target, link) in
        [("../hansel.toml", "out"), ("a.tmp", "alias"), ("..", "sub/up"), ("a", "same")]
    {
        symlink(target, site.join(link)).unwrap();
    }
    let _server =
        router.serve(&["/data", "site", "--exclude=*.tmp", "--exclude=.git/", "--exclude=/raw"]);
    get(&router, &["-r", "/data"]);
    assert_eq!(names(&router.path("data")), ["a", "same", "sub", "sub/raw"]);
    for hidden in ["a.tmp", "alias", "sub/.git/config", "raw/c", "sub/up/raw/c"] {
        router.run(&["get", &format!("/data/{hidden}")]).fails(1);
    }
    assert_says(&router.run(&["serve", "/x", "site", "--exclude=[a"]).fails(1), &["--exclude [a"]);
}

#[test]
fn no_listing_writes_outside_its_folder() {
    const LISTING: &[u8] =
        b"../evil\0..\0../\0./\0/tmp/\0sub/../../evil\0\0link/\0linked\0short\0good\0";
    let router = Daemon::start("r", "");
    let _server = produce(&router, "/data", |interest: &Interest<'_>, out: &mut Vec<u8>| {
        let (object, last) = interest.name.split_last().unwrap();
        let text = object.to_string();
        let content = match last.kind {
            Component::KEYWORD => {
                let versioned: Name = format!("{text}/v=1").parse().unwrap();
                let bytes = versioned.view().as_bytes();
                let size: &[u8] =
                    if text.ends_with("short") { b"\xfd\xf5\x02\x01\x09" } else { b"" };
                [&[7, bytes.len() as u8], bytes, size].concat()
            }
            _ if text == "/data/32=ls/v=1" => LISTING.into(),
            _ => b"evil\0".into(),
        };
        DataBuilder::new(interest.name, &content).last_segment(0).encode_into(out);
        Answer::Data
    });
    let top = router.path("top");
    write(&top, "outside/file", b"mine");
    fs::create_dir(top.join("copy")).unwrap();
    symlink("../outside", top.join("copy/link")).unwrap();
    symlink("../outside/file", top.join("copy/linked")).unwrap();
    let said = router.run(&["get", "-r", "/data", "-o", "top/copy"]).fails(1);
    assert_says(
        &said,
        &[
            "leads out of its folder",
            "not a folder",
            "5 bytes came instead of 9",
            "9 names could not",
        ],
    );
    let expected = [
        "copy",
        "copy/good",
        "copy/link",
        "copy/link/file",
        "copy/linked",
        "outside",
        "outside/file",
    ];
    assert_eq!(names(&top), expected);
    assert_eq!(fs::read(top.join("outside/file")).unwrap(), b"mine");
}

#[test]
fn an_interrupted_copy_resumes_unless_the_file_has_changed() {
    for (signal, changes) in
        [(Signal::SIGINT, false), (Signal::SIGKILL, false), (Signal::SIGKILL, true)]
    {
        let ([near, far], _server) = distant_large_file();
        let copy = slow_copy(&near);
        assert_says(
            &near.run(&["get", "-r", "/data"]).fails(1),
            &["another program is fetching it"],
        );
        copy.signal(signal);
        assert!(!copy.wait().status.success() && !near.path("data/large").exists());
        if changes {
            write(&far.path("data"), "large", &random_bytes(2, 8_000_000));
        }
        assert_eq!(get(&near, &["-r", "/data"]).1.contains("resumed"), !changes);
        assert!(tree(&near.path("data")) == tree(&far.path("data")));
    }
}

#[test]
fn a_file_that_changes_meanwhile_arrives_new() {
    let ([near, far], _server) = distant_large_file();
    let copy = slow_copy(&near);
    File::options().write(true).open(far.path("data/large")).unwrap().set_len(5).unwrap();
    copy.wait().ok();
    assert!(tree(&near.path("data")) == tree(&far.path("data")));
}

#[test]
fn a_file_that_cannot_be_written_leaves_the_old_one() {
    let router = Daemon::start("r", "");
    for (file, size) in [("small", 100), ("medium", 500_000), ("large", 2_000_000)] {
        write(&router.path("site"), file, &random_bytes(1, size));
        write(&router.path("data"), file, b"old");
    }
    let _server = router.serve(&["/data", "site"]);
    // A limit on the size of files fails a write as a full disk does, and needs no root.
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 200; exec \"$0\" get -r /data --connect \"$1\""]);
    limited.args([env!("CARGO_BIN_EXE_hansel"), &router.uri("unix")]).current_dir(router.path(""));
    assert_says(&run(&mut limited).fails(1), &["data/large: File too large", "2 names could not"]);
    for file in ["data/medium", "data/large"] {
        assert_eq!(fs::read(router.path(file)).unwrap(), b"old");
    }
    assert_says(&get(&router, &["-r", "/data"]).1, &[": 2 files", "resumed"]);
    assert!(tree(&router.path("data")) == tree(&router.path("site")));
}

#[test]
fn a_copy_that_loses_its_producer_ends_with_one_error() {
    let router = Daemon::start("r", "");
    let _server = produce(&router, "/data", |interest: &Interest<'_>, out: &mut Vec<u8>| {
        let content: Vec<u8> = match &*interest.name.to_string() {
            "/data/32=ls/32=metadata" => b"\x07\x0d\x08\x04data\x20\x02ls\x36\x01\x01".into(),
            "/data/32=ls/v=1/seg=0" => {
                (0..1000).flat_map(|n| format!("{n}\0").into_bytes()).collect()
            }
            _ => return Answer::Silence,
        };
        DataBuilder::new(interest.name, &content).last_segment(0).encode_into(out);
        Answer::Data
    });
    let said = router.run(&["get", "-r", "/data", "--timeout", "1s"]).fails(3);
    assert_eq!(said.lines().count(), 1, "{said}");
}
