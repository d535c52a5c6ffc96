//! What a router tells its peers about files, and what it makes of their offers.

use std::collections::BTreeSet;

use hansel::FaceId;
use hansel::wire::DataBuilder;

use crate::peer::{self, HAS, PAGE, PREFIXES, PUSH_UP, Peer, TAKE, TAKEN};
use crate::rig::*;

const FIRST_RELEASE: u8 = 1;
const THIS_RELEASE: u8 = 2;
const SEGMENTS: u64 = 20;

fn segment(file: &str, number: u64) -> (String, Vec<u8>) {
    let text = format!("{file}/v=1/seg={number}");
    let wire = DataBuilder::new(name(&text).view(), b"content").last_segment(SEGMENTS - 1).encode();
    (text, wire)
}

/// A router with room for one file, a consumer, and a peer that announces `/a`.
fn below(release: u8) -> (Rig, FaceId, Peer) {
    let mut rig = Rig::new(&format!("cache = {{ routing = 'ccd', capacity = {SEGMENTS} }}"));
    let (face, app) = (rig.remote(), rig.app());
    let mut peer = Peer::join(&mut rig, face, "peer", release).unwrap();
    peer.tell(&mut rig, PAGE, &peer::page("peer", PREFIXES, 0, 1, &[peer::announcement("/a")]));
    rig.wait(200);
    (rig, app, peer)
}

fn download(rig: &mut Rig, app: FaceId, peer: &Peer, file: &str) {
    for (text, wire) in (0..SEGMENTS).map(|number| segment(file, number)) {
        rig.send(app, &interest(&text));
        rig.send(peer.face, &wire);
    }
    assert_eq!(rig.seen(app).len() as u64, SEGMENTS);
}

/// The records of one kind that the peer has been sent after this many more seconds.
fn told(rig: &mut Rig, peer: &mut Peer, kind: u8, seconds: u64) -> BTreeSet<Vec<u8>> {
    let mut records = Vec::new();
    for _ in 0..10 * seconds {
        rig.wait(100);
        records.extend(rig.take(peer.face).iter().filter_map(|it| peer::records(it)).flatten());
        peer.keep_alive(rig);
    }
    records.into_iter().filter(|record| record.0 == kind).map(|(_, body)| body).collect()
}

#[test]
fn a_peer_of_the_first_release_hears_of_every_segment() {
    for (release, expected) in [(FIRST_RELEASE, SEGMENTS), (THIS_RELEASE, 1)] {
        let (mut rig, app, mut peer) = below(release);
        download(&mut rig, app, &peer, "/a/one");
        let copies = told(&mut rig, &mut peer, HAS, 2);
        let is_told = |&number: &u64| {
            let named = sized(name(&segment("/a/one", number).0).view().as_bytes());
            copies.iter().any(|body| body.starts_with(&named))
        };
        assert!((0..SEGMENTS).filter(is_told).eq(0..expected));
    }
}

#[test]
fn a_peer_of_the_first_release_is_sent_the_file_that_a_later_one_is_offered() {
    for (release, kind, expected) in [(FIRST_RELEASE, PUSH_UP, SEGMENTS), (THIS_RELEASE, TAKE, 1)] {
        let (mut rig, app, mut peer) = below(release);
        download(&mut rig, app, &peer, "/a/one");
        told(&mut rig, &mut peer, kind, 2);
        download(&mut rig, app, &peer, "/a/two");
        assert_eq!(told(&mut rig, &mut peer, kind, 10).len() as u64, expected);
        // An offer that is never taken up ends too.
        let status = rig.status();
        let lost = u64::from(release == THIS_RELEASE);
        assert_eq!((status.cache.packets, status.counters["push_ups_lost"]), (SEGMENTS, lost));
    }
}

#[test]
fn an_offer_that_is_false_is_answered_and_displaces_nothing() {
    const NOT_WANTED: u8 = 1;
    const LOST: u8 = 2;
    for (offered, packets, outcome) in [
        ("/b/v=1/seg=0", u64::MAX, NOT_WANTED),
        ("/b/v=1/seg=0", SEGMENTS, LOST),
        ("/b/v=1/seg=7", SEGMENTS, LOST),
        ("/b", 0, LOST),
    ] {
        let (mut rig, app, mut peer) = below(THIS_RELEASE);
        download(&mut rig, app, &peer, "/a/one");
        let named = sized(name(offered).view().as_bytes());
        let offer = [&named[..], &varnums(&[5, 0, packets, packets])].concat();
        (0..=offer.len()).for_each(|length| peer.tell(&mut rig, TAKE, &offer[..length]));
        peer.tell(&mut rig, TAKEN, &[&named[..], &[0]].concat());
        let answers = told(&mut rig, &mut peer, TAKEN, 6);
        assert_eq!(Vec::from_iter(answers), [[&named[..], &[outcome]].concat()], "{offered}");
        assert_eq!(rig.status().cache.packets, SEGMENTS);
    }
}
