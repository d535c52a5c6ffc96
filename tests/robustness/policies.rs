//! Unsolicited Data, `priority-fifo`, the default HopLimit and congestion marking as a setting.

use std::time::Duration;

use hansel::wire::{DataBuilder, Packet};

use crate::rig::{Rig, data, framed, interest, interest_with, name, packet};

fn stored(rig: &Rig) -> Vec<String> {
    rig.router.stored().map(|name| name.to_string()).collect()
}

fn fresh(text: &str, content: &[u8], seconds: u64) -> Vec<u8> {
    DataBuilder::new(name(text).view(), content).freshness(Duration::from_secs(seconds)).encode()
}

#[test]
fn unsolicited_data_is_stored_by_the_scope_of_its_face() {
    for (policy, expected) in [
        ("drop-all", &[][..]),
        ("admit-local", &["/app"]),
        ("admit-network", &["/net"]),
        ("admit-all", &["/app", "/net"]),
    ] {
        let mut rig = Rig::new(&format!("cache.unsolicited = '{policy}'"));
        let (app, remote) = (rig.app(), rig.remote());
        rig.send(app, &data("/app"));
        rig.send(remote, &data("/net"));
        rig.send(app, &framed(&data("/private"), |headers| headers.no_cache = true));
        rig.send(remote, &data("/localhost/x"));
        assert_eq!(stored(&rig), expected, "{policy}");
        assert_eq!(rig.drops("unsolicited"), 3 - expected.len() as u64);
    }
}

#[test]
fn unsolicited_data_replaces_only_what_is_stale() {
    let mut rig = Rig::new("cache.unsolicited = 'admit-all'");
    let (consumer, remote) = (rig.app(), rig.remote());
    let [first, second] = [b"1", b"2"].map(|content| fresh("/a", content, 1));
    rig.send(remote, &first);
    for expected in [&first, &second] {
        rig.send(remote, &second);
        rig.send(consumer, &interest("/a"));
        assert_eq!(&rig.take(consumer)[0], expected);
        rig.wait(1000);
    }
}

#[test]
fn priority_fifo_evicts_the_unsolicited_then_the_stale_then_the_oldest() {
    let mut rig = Rig::new(
        "cache = { capacity = 4, policy = 'lce', replacement = 'priority_fifo', unsolicited = 'admit-all' }",
    );
    let (consumer, producer) = (rig.app(), rig.producer("/"));
    let fetch = |rig: &mut Rig, text: &str, seconds| {
        rig.send(consumer, &interest(text));
        rig.send(producer, &fresh(text, b"", seconds));
        rig.wait(2000);
    };
    fetch(&mut rig, "/a", 100);
    fetch(&mut rig, "/b", 100);
    fetch(&mut rig, "/c", 1);
    rig.send(producer, &fresh("/d", b"", 100));
    rig.send(consumer, &interest("/a"));
    for (next, left) in [("/e", "/a/b/c/e"), ("/f", "/a/b/e/f"), ("/g", "/b/e/f/g")] {
        fetch(&mut rig, next, 100);
        assert_eq!(stored(&rig).concat(), left);
    }
}

#[test]
fn only_an_interest_without_a_hop_limit_gets_the_default_one() {
    for (setting, own, expected) in [(0, None, None), (9, None, Some(9)), (9, Some(30), Some(29))] {
        let mut rig = Rig::new(&format!("router.hop_limit = {setting}"));
        let (consumer, producer) = (rig.app(), rig.producer("/a"));
        let asked = interest_with("/a/1", |it| {
            own.into_iter().fold(it.nonce(1).parameters(b"kept"), |it, own| it.hop_limit(own))
        });
        rig.send(consumer, &asked);
        let frame = rig.take(producer).remove(0);
        let Packet::Interest(sent) = packet(&frame) else { panic!("not an Interest") };
        assert_eq!((sent.hop_limit, sent.parameters), (expected, Some(&b"kept"[..])));
    }
}

#[test]
fn marking_can_be_turned_off_for_all_faces() {
    for is_on in [true, false] {
        let mut rig =
            Rig::new(&format!("faces.congestion_marking = {is_on}\nlimits.queue = '4kB'"));
        let (consumer, producer) = (rig.app(), rig.producer("/a"));
        (0..200).for_each(|index| rig.send(consumer, &interest(&format!("/a/{index}"))));
        let mark = |it: &Vec<u8>| hansel::wire::Frame::parse(it).unwrap().headers.congestion_mark;
        assert_eq!(rig.take(producer).iter().any(|frame| mark(frame) > 0), is_on);
    }
}
