//! Mistakes that forwarders are known to make with the PIT and the store.

use std::time::Duration;

use hansel::wire::{Data, DataBuilder, Frame, Interest, InterestBuilder, NackReason, Packet};
use sha2::{Digest, Sha256};

use crate::rig::{Rig, data, element, framed, interest, interest_with, name, packet};

const NOTHING: [&str; 0] = [];

fn fresh_data(text: &str, millis: u64) -> Vec<u8> {
    DataBuilder::new(name(text).view(), b"").freshness(Duration::from_millis(millis)).encode()
}

fn lasting(text: &str, millis: u64) -> Vec<u8> {
    interest_with(text, |it| it.lifetime(Duration::from_millis(millis)))
}

fn nack(interest: &[u8]) -> Vec<u8> {
    framed(interest, |headers| headers.nack = Some(NackReason::NoRoute))
}

#[test]
fn the_longest_lifetime_and_freshness_do_not_overflow_the_clock() {
    for millis in [u64::MAX, 1 << 63, (1 << 63) - 1, u64::MAX / 1000] {
        let mut rig = Rig::new("");
        let (consumer, producer) = (rig.app(), rig.producer("/"));
        rig.wait(5);
        rig.send(consumer, &lasting("/a", millis));
        rig.send(consumer, &lasting("/b", millis));
        rig.leap(Duration::from_secs(9 * 86_400));
        rig.send(producer, &fresh_data("/a", millis));
        rig.leap(Duration::from_secs(2 * 86_400));
        rig.send(consumer, &interest_with("/a", |it| it.must_be_fresh(true)));
        assert_eq!(rig.seen(consumer), ["data /a", "data /a"]);
        assert_eq!(rig.status().pending, 0);
    }
}

#[test]
fn each_consumer_gets_its_own_token_back_from_the_pit_and_the_store() {
    let mut rig = Rig::new("");
    let producer = rig.producer("/a");
    let consumers: Vec<_> = (0..=32).map(|size| (rig.remote(), vec![size as u8; size])).collect();
    for source in ["producer", "store"] {
        for (index, (face, token)) in consumers.iter().enumerate() {
            let asked = interest_with("/a", |it| it.can_be_prefix(index % 2 == 0));
            rig.send(*face, &framed(&asked, |headers| headers.token = token));
        }
        if source == "producer" {
            rig.send(producer, &framed(&data("/a"), |headers| headers.token = b"foreign"));
        }
        for (face, token) in &consumers {
            assert_eq!(rig.take(*face), [framed(&data("/a"), |headers| headers.token = token)]);
        }
    }
}

#[test]
fn data_satisfies_every_prefix_entry_with_any_flags_and_no_other() {
    let mut rig = Rig::new("");
    let (producer, mut consumers) = (rig.producer("/a"), Vec::new());
    for text in ["/a", "/a/v=1", "/a/v=1/seg=0", "/a/v=2"] {
        for (prefix, fresh) in [(false, false), (false, true), (true, false), (true, true)] {
            let face = rig.app();
            rig.send(
                face,
                &interest_with(text, |it| it.can_be_prefix(prefix).must_be_fresh(fresh)),
            );
            consumers.push((face, text == "/a/v=1/seg=0" || (prefix && text != "/a/v=2")));
        }
    }
    rig.send(producer, &data("/a/v=1/seg=0"));
    for (face, is_answered) in consumers {
        assert_eq!(rig.take(face).len(), usize::from(is_answered));
    }
}

#[test]
fn a_name_of_thousands_of_components_is_forwarded_and_matches_its_prefixes() {
    let mut rig = Rig::new("");
    let (consumer, producer) = (rig.app(), rig.producer("/..."));
    let asked: Vec<_> =
        [1, 64, 65, 1000, 4000].map(|depth| (rig.app(), "/...".repeat(depth))).into();
    for (face, prefix) in &asked {
        rig.send(*face, &interest_with(prefix, |it| it.can_be_prefix(true)));
    }
    let long = "/...".repeat(4200);
    rig.send(consumer, &interest(&long));
    assert_eq!(rig.take(producer).len(), 6);
    rig.send(producer, &data(&long));
    for face in asked.iter().map(|(face, _)| *face).chain([consumer]) {
        assert_eq!(rig.take(face), [data(&long)]);
    }
}

#[test]
fn a_digest_matches_only_its_data_and_its_entry_goes_either_way() {
    let mut rig = Rig::new("");
    let (right, wrong, producer) = (rig.app(), rig.app(), rig.producer("/a"));
    let digest = Data::parse(&data("/a")).unwrap().digest();
    for source in ["producer", "store"] {
        rig.send(right, &interest(&format!("/a/sha256digest={}", hex::encode(digest))));
        rig.send(wrong, &interest(&format!("/a/sha256digest={}", "00".repeat(32))));
        if source == "producer" {
            rig.send(producer, &data("/a"));
        }
        assert_eq!((rig.take(right), rig.take(wrong)), (vec![data("/a")], vec![]));
        assert_eq!(rig.status().pending, 1);
        rig.wait(4000);
        assert_eq!(rig.status().pending, 0);
    }
}

#[test]
fn refused_packets_leave_no_entry_behind() {
    let mut rig = Rig::new("");
    let (consumer, producer) = (rig.remote(), rig.producer("/a"));
    let dead = interest_with("/a", |it| it.nonce(1));
    rig.send(consumer, &dead);
    rig.wait(4000);
    for frame in [dead, nack(&interest_with("/a/b", |it| it.nonce(2))), data("/a"), interest("/b")]
    {
        rig.send(consumer, &frame);
        assert_eq!(rig.status().pending, 0);
    }
    assert_eq!(rig.seen(consumer), ["duplicate /a", "no route /b"]);
    assert_eq!(rig.seen(producer), ["interest /a"]);
}

#[test]
fn dead_nonces_are_kept_by_name_and_nonce_for_every_satisfied_entry() {
    let mut rig = Rig::new("");
    let (consumer, producer) = (rig.remote(), rig.producer("/a"));
    let ask = |text, nonce| {
        interest_with(text, |it| it.can_be_prefix(true).must_be_fresh(true).nonce(nonce))
    };
    rig.send(consumer, &ask("/a", 1));
    rig.send(consumer, &ask("/a/b", 2));
    rig.send(producer, &data("/a/b"));
    rig.take(consumer);
    rig.take(producer);
    for (text, nonce) in [("/a", 1), ("/a/b", 2), ("/a", 2), ("/a/b", 3)] {
        rig.send(consumer, &ask(text, nonce));
    }
    assert_eq!(rig.seen(consumer), ["duplicate /a", "duplicate /a/b"]);
    assert_eq!(rig.seen(producer), ["interest /a", "interest /a/b"]);
}

#[test]
fn an_entry_lives_until_its_last_request_expires() {
    let mut rig = Rig::new("");
    let (patient, hasty, producer) = (rig.app(), rig.app(), rig.producer("/a"));
    rig.send(patient, &lasting("/a", 10_000));
    rig.send(hasty, &lasting("/a", 1000));
    rig.wait(6000);
    rig.send(producer, &data("/a"));
    assert_eq!((rig.take(patient), rig.take(hasty)), (vec![data("/a")], vec![]));
}

#[test]
fn entries_that_expire_together_all_go() {
    let mut rig = Rig::new("");
    let (consumer, _) = (rig.app(), rig.producer("/a"));
    (0..20_000).for_each(|number| rig.send(consumer, &interest(&format!("/a/{number}"))));
    assert_eq!(rig.status().pending, 20_000);
    rig.wait(4000);
    assert_eq!(rig.status().pending, 0);
}

#[test]
fn no_packet_goes_back_where_it_came_from() {
    for strategy in ["best-route", "multicast"] {
        let mut rig = Rig::new(&format!("strategy.'/sync' = '{strategy}'"));
        let (a, b) = (rig.producer("/sync"), rig.producer("/sync"));
        rig.send(a, &interest("/sync/1"));
        rig.wait(100);
        rig.send(b, &interest("/sync/1"));
        rig.send(b, &data("/sync/1"));
        assert_eq!(rig.seen(a), ["interest /sync/1", "data /sync/1"]);
        assert_eq!(rig.seen(b), ["interest /sync/1"]);
    }
}

#[test]
fn an_entry_stays_while_and_only_while_an_upstream_may_answer() {
    for strategy in ["best-route", "multicast"] {
        for last_word in ["data", "nack"] {
            let mut rig = Rig::new(&format!("strategy.'/a' = '{strategy}'"));
            let (consumer, first, second) = (rig.app(), rig.producer("/a"), rig.producer("/a"));
            for pause in [100, 0, 0] {
                rig.send(consumer, &interest("/a"));
                rig.wait(pause);
            }
            let sent = [first, second].map(|face| rig.take(face).pop().unwrap());
            rig.send(first, &nack(&sent[0]));
            assert_eq!((rig.status().pending, rig.take(consumer).len()), (1, 0));
            rig.send(second, &if last_word == "data" { data("/a") } else { nack(&sent[1]) });
            let expected: &[_] = match (last_word, strategy) {
                ("data", _) => &["data /a"],
                (_, "best-route") => &["no route /a"],
                _ => &[],
            };
            assert_eq!(rig.seen(consumer), expected);
            assert_eq!(rig.status().pending, 0);
        }
    }
}

#[test]
fn a_nack_with_an_outdated_nonce_is_ignored() {
    let mut rig = Rig::new("");
    let (consumer, producer) = (rig.app(), rig.producer("/a"));
    let [earlier, later] = [1, 2].map(|nonce| interest_with("/a", |it| it.nonce(nonce)));
    rig.send(consumer, &earlier);
    rig.wait(100);
    rig.send(consumer, &later);
    assert_eq!(rig.take(producer).len(), 2);
    rig.send(producer, &nack(&earlier));
    assert_eq!((rig.status().pending, rig.take(consumer).len()), (1, 0));
    rig.send(producer, &nack(&later));
    assert_eq!(rig.seen(consumer), ["no route /a"]);
}

#[test]
fn the_parameters_digest_runs_to_the_end_and_is_not_checked_on_the_way() {
    let prefix = name("/a");
    let signed =
        InterestBuilder::new(prefix.view()).nonce(1).parameters(b"parameters").signed(1, 1);
    let (mut wire, first) = (signed.encode(), element(36, b"parameters"));
    let start = wire.windows(first.len()).position(|window| window == first).unwrap();
    let (_, digest) = Interest::parse(&wire).unwrap().name.split_last().unwrap();
    assert_eq!(digest.value, &Sha256::digest(&wire[start..])[..]);

    let mut rig = Rig::new("");
    let (consumer, producer) = (rig.app(), rig.producer("/a"));
    wire[start + 2] ^= 1;
    rig.send(consumer, &wire);
    let forwarded = rig.take(producer);
    assert_eq!(Frame::parse(&forwarded[0]).unwrap().payload, wire);
}

#[test]
fn the_hop_limit_comes_from_a_live_request() {
    let mut rig = Rig::new("strategy.'/a' = 'multicast'");
    let (far, near) = (rig.app(), rig.app());
    rig.send(far, &interest_with("/a", |it| it.hop_limit(99).lifetime(Duration::from_secs(1))));
    rig.send(near, &interest_with("/a", |it| it.hop_limit(3)));
    rig.wait(2000);
    let upstream = rig.neighbor("/a", None);
    let sent = rig.take(upstream);
    assert!(matches!(packet(&sent[0]), Packet::Interest(it) if it.hop_limit == Some(2)));
}

#[test]
fn a_spent_hop_limit_reaches_local_faces_only() {
    let mut rig = Rig::new("");
    let (consumer, local, remote) = (rig.remote(), rig.producer("/l"), rig.neighbor("/r", None));
    for (text, limit) in [("/l/0", 0), ("/l/1", 1), ("/r/1", 1), ("/r/2", 2)] {
        rig.send(consumer, &interest_with(text, |it| it.hop_limit(limit)));
    }
    assert_eq!([rig.seen(local), rig.seen(remote)], [["interest /l/1"], ["interest /r/2"]]);
}

#[test]
fn scopes_hold_for_interests_and_data_under_both_strategies() {
    for strategy in ["best-route", "multicast"] {
        let mut rig =
            Rig::new(&format!("[strategy]\n'/localhost' = '{strategy}'\n'/' = '{strategy}'"));
        let (app, stranger, upstream) = (rig.app(), rig.remote(), rig.neighbor("/", None));
        rig.send(stranger, &interest("/localhop/far"));
        rig.send(app, &interest("/localhop/near"));
        rig.send(app, &interest("/localhost/out"));
        assert_eq!(rig.seen(upstream), ["interest /localhop/near"]);

        let service = rig.producer("/localhost/service");
        rig.take(app);
        rig.take(stranger);
        rig.send(app, &interest("/localhost/service"));
        rig.send(upstream, &data("/localhost/service"));
        assert_eq!(rig.seen(app), NOTHING);
        rig.send(service, &data("/localhost/service"));
        rig.send(stranger, &interest("/localhost/service"));
        assert_eq!(rig.seen(app), ["data /localhost/service"]);
        assert_eq!((rig.take(service).len(), rig.take(stranger).len()), (1, 0));
    }
}

#[test]
fn unsolicited_data_is_not_stored_even_with_a_pending_token() {
    let mut rig = Rig::new("");
    let (consumer, producer) = (rig.app(), rig.neighbor("/", None));
    rig.send(consumer, &framed(&interest("/b"), |headers| headers.token = b"t"));
    rig.send(producer, &framed(&data("/a"), |headers| headers.token = b"t"));
    rig.send(consumer, &interest("/a"));
    assert_eq!(rig.seen(consumer), NOTHING);
    assert_eq!((rig.status().cache.packets, rig.drops("unsolicited")), (0, 1));
}

#[test]
fn stale_data_is_served_only_without_must_be_fresh_until_it_arrives_again() {
    for millis in [0, 100] {
        let mut rig = Rig::new("");
        let (consumer, producer) = (rig.app(), rig.producer("/a"));
        let is_served = |rig: &mut Rig, fresh| {
            rig.take(consumer);
            rig.send(consumer, &interest_with("/a", |it| it.must_be_fresh(fresh)));
            rig.take(consumer).iter().any(|it| Frame::parse(it).unwrap().headers.nack.is_none())
        };
        for _ in 0..2 {
            assert!(!is_served(&mut rig, true));
            rig.send(producer, &fresh_data("/a", millis));
            rig.wait(99);
            assert_eq!(is_served(&mut rig, true), millis > 0);
            rig.wait(1);
            assert!(is_served(&mut rig, false));
        }
    }
}

#[test]
fn a_stale_packet_and_its_fresh_extension_are_evicted_like_any_other() {
    for replacement in ["lru", "fifo", "lfu", "slru", "s3-fifo"] {
        let mut rig =
            Rig::new(&format!("cache = {{ capacity = 5, replacement = '{replacement}' }}"));
        let (consumer, producer) = (rig.app(), rig.producer("/a"));
        for number in 0..50 {
            let text = format!("/a/{number}");
            rig.send(consumer, &interest(&text));
            rig.send(producer, &data(&text));
            rig.send(
                consumer,
                &interest_with(&text, |it| it.can_be_prefix(true).must_be_fresh(true)),
            );
            rig.send(producer, &fresh_data(&format!("{text}/z"), 1000));
            assert_eq!(rig.seen(consumer), [format!("data {text}"), format!("data {text}/z")]);
        }
        let cache = rig.status().cache;
        assert_eq!((cache.packets, cache.evictions, rig.router.stored().count()), (5, 95, 5));
    }
}
