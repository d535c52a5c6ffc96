//! `get` with producers that are not `serve`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use hansel::client::Answer;
use hansel::wire::{Component, DataBuilder};

use crate::common::Daemon;
use crate::{assert_says, get, produce, serve_file};

#[test]
fn a_file_without_a_version_is_not_blended_with_its_stale_segments() {
    let (router, letter) = (Daemon::start("r", ""), Arc::new(AtomicU8::new(b'o')));
    let current = letter.clone();
    let _producer = produce(&router, "/plain", move |interest, out| {
        if interest.name.split_number(Component::SEGMENT).is_none() {
            return Answer::NotFound;
        }
        let content = [current.load(Ordering::Relaxed)];
        let data = DataBuilder::new(interest.name, &content).last_segment(9);
        data.freshness(Duration::from_millis(1)).encode_into(out);
        Answer::Data
    });
    assert_eq!(get(&router, &["/plain"]).0, [b'o'; 10]);
    letter.store(b'n', Ordering::Relaxed);
    router.run(&["cache", "erase", "/plain/seg=4"]).ok();
    assert_eq!(get(&router, &["/plain"]).0, [b'n'; 10]);
}

#[test]
fn a_file_that_is_never_fresh_comes_with_a_warning() {
    let router = Daemon::start("r", "");
    let _producer = produce(&router, "/plain", |interest, out| {
        if interest.must_be_fresh || interest.name.split_number(Component::SEGMENT).is_none() {
            return Answer::NotFound;
        }
        DataBuilder::new(interest.name, b"x").last_segment(2).encode_into(out);
        Answer::Data
    });
    let (content, said) = get(&router, &["/plain"]);
    assert_eq!(content, b"xxx");
    assert_says(&said, &["/plain is never fresh"]);
}

#[test]
fn a_damaged_segment_is_named() {
    let router = Daemon::start("r", "");
    let _producer = produce(&router, "/f", |interest, out| {
        DataBuilder::new(interest.name, b"x").last_segment(9).encode_into(out);
        *out.last_mut().unwrap() ^= u8::from(interest.name.to_string().ends_with("seg=7"));
        Answer::Data
    });
    assert_says(&router.run(&["get", "/f/v=1"]).fails(1), &["/f/v=1/seg=7 arrived damaged"]);
}

#[test]
fn a_hint_leads_to_a_name_without_a_route() {
    let far = Daemon::start("far", "router.regions = ['/site']");
    let near = Daemon::start("near", &far.as_neighbor("udp", &["/site"]));
    near.wait_for_route("/site");
    let (_producer, bytes) = serve_file(&far, 50_000);
    near.run(&["get", "/file"]).fails(4);
    assert!(get(&near, &["/file", "--hint", "/site"]).0 == bytes);
}
