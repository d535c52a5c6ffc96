//! `[[trust]]` on a router.

use std::time::{Duration, UNIX_EPOCH};

use hansel::Config;
use hansel::lab::{LinkSpec, Side};
use hansel::trust::{Algorithm, Certificate, Key};
use hansel::wire::{Data, DataBuilder, InterestBuilder};
use rand::{RngCore, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tempfile::TempDir;

use crate::disk::settings;
use crate::world::*;

/// The wall clock at the start of a network.
const START: Duration = secs(1_700_000_000);
const DAY: Duration = secs(86_400);

fn key(identity: &str, seed: u64) -> Key {
    let mut rng = Pcg64Mcg::seed_from_u64(seed);
    let random = |bytes: &mut [u8]| rng.fill_bytes(bytes);
    Key::generate(name(identity).view(), Algorithm::Ecdsa, UNIX_EPOCH + START, DAY, random).unwrap()
}

fn issued(issuer: &Key, key: &Key, lifetime: Duration) -> Key {
    key.with_certificate(issuer.issue(key.certificate(), UNIX_EPOCH + START, lifetime).unwrap())
        .unwrap()
}

/// The anchor, an issuer and the producer's key. No route leads to the issuer's certificate.
fn chain() -> [Key; 3] {
    let root = key("/", 1);
    let issuer = issued(&root, &key("/", 2), DAY);
    let own = issued(&issuer, &key("/p", 3), DAY);
    [root, issuer, own]
}

fn sign_with(producer: &mut Producer, keys: &[Key]) {
    producer.extras = keys.iter().map(|key| key.certificate().wire().into()).collect();
    let own = keys[keys.len() - 1].clone();
    producer.finish = Box::new(move |wire| own.sign(&wire).unwrap());
}

/// It names the true key, and changes a byte after signing.
fn forge(producer: &mut Producer) {
    let [.., own] = chain();
    producer.finish = Box::new(move |wire| {
        let mut wire = own.sign(&wire).unwrap();
        let content = Data::parse(&wire).unwrap().content.as_ptr().addr() - wire.as_ptr().addr();
        wire[content + 3] ^= 1;
        wire
    });
}

fn trusting(prefix: &str, anchor: &Certificate, more: &str) -> Config {
    let mut config = keyed(&format!("{more}\n[[trust]]\nprefix = '{prefix}'\nanchor = 'x'"));
    config.trust[0].anchors = vec![anchor.clone()];
    config
}

fn guarded(more: &str) -> Config {
    trusting("/p", chain()[0].certificate(), more)
}

/// Router 0 has the rule and the honest producer.
fn world_of(length: usize, more: &str) -> World {
    let mut world = World::chain(length, more);
    world.reconfigure(0, &guarded(more));
    sign_with(world.producer(), &chain());
    world
}

fn drops(world: &World, router: usize, reason: &str) -> u64 {
    world.status(router).drops[reason]
}

fn is_answered(world: &mut World, router: usize, text: &str) -> bool {
    world.ask(router, InterestBuilder::new(name(text).view()).can_be_prefix(true)).is_some()
}

#[test]
fn a_chain_is_fetched_and_a_hit_is_not_verified_again() {
    let mut world = world_of(2, "");
    let file = world.producer().file("a", 100);
    assert!((102..110).contains(&world.download(1, &file, 0..100)));
    let verified = world.total("verified_packets");
    assert_eq!(world.download(0, &file, 0..100), 0);
    assert!(verified >= 100 && world.total("verified_packets") == verified);
    assert_eq!(drops(&world, 0, "untrusted"), 0);
}

#[test]
fn whatever_does_not_chain_to_the_anchor_is_dropped_and_counted() {
    let [root, ..] = chain();
    let signed = |keys: Vec<Key>| Box::new(move |it: &mut Producer| sign_with(it, &keys));
    type Fault = Box<dyn Fn(&mut Producer)>;
    let faults: [Fault; 6] = [
        Box::new(|it| it.finish = Box::new(|wire| wire)),
        Box::new(forge),
        Box::new(|it| it.extras.clear()),
        signed(vec![key("/p", 9)]),
        signed(vec![issued(&root, &key("/p/other", 9), DAY)]),
        signed(vec![issued(&root, &key("/p", 9), secs(5))]),
    ];
    for (number, fault) in faults.iter().enumerate() {
        let mut world = world_of(2, "");
        fault(world.producer());
        world.run(secs(10));
        assert!(!is_answered(&mut world, 1, "/p/a"), "{number}");
        world.run(secs(5));
        assert!(drops(&world, 0, "untrusted") > 0, "{number}");
        assert!((0..2).all(|router| world.held(router, &name("/p/a/v=1")) == 0), "{number}");
    }
}

#[test]
fn only_names_under_the_longest_matching_rule_are_verified() {
    let mut world = World::chain(1, "");
    let (outer, inner) = (key("/p", 4), key("/p/a/b", 5));
    let mut config = trusting("/p/a", outer.certificate(), "");
    config.trust.extend(trusting("/p/a/b", inner.certificate(), "").trust);
    world.reconfigure(0, &config);
    assert!(is_answered(&mut world, 0, "/p/free") && !is_answered(&mut world, 0, "/p/a/1"));
    sign_with(world.producer(), &[outer]);
    assert!(is_answered(&mut world, 0, "/p/a/1") && !is_answered(&mut world, 0, "/p/a/b/1"));
}

/// `download` compares every byte with that of the latest producer, which is the honest one.
#[test]
fn a_download_arrives_whole_beside_a_producer_that_answers_first_and_falsely() {
    for strategy in ["multicast", "best-route"] {
        let more = format!("strategy.'/p' = '{strategy}'");
        let mut world = world_of(3, &more);
        let liar = world.producer();
        let file = liar.file("a", 300);
        forge(liar);
        let mut side = Side::route(name("/p"));
        side.cost = 9;
        let (mut honest, link) = (Producer::default(), LinkSpec::new(ms(30)));
        honest.file("a", 300);
        sign_with(&mut honest, &chain());
        let port = world.net.attach_remote(world.routers[0], link, Some(side));
        world.producers.insert(port, honest);
        let start = world.net.now();
        world.download(2, &file, 0..300);
        assert!(world.net.now() - start < secs(5), "{strategy}");
        assert!(drops(&world, 0, "untrusted") >= 300, "{strategy}");
        world.producers.values_mut().for_each(|it| it.is_away = true);
        (0..3).for_each(|router| assert_eq!(world.download(router, &file, 0..300), 0));
    }
}

#[test]
fn what_was_stored_before_the_rule_is_verified_before_it_answers() {
    for has_disk in [false, true] {
        let folder = TempDir::new().unwrap();
        let more = if has_disk { settings(folder.path(), "100MiB", "") } else { String::new() };
        let mut world = World::chain(1, &more);
        let [good, bad] = ["good", "bad"].map(|label| world.producer().file(label, 50));
        forge(world.producer());
        world.download(0, &bad, 0..50);
        sign_with(world.producer(), &chain());
        world.download(0, &good, 0..50);
        world.reconfigure(0, &guarded(&more));
        if has_disk {
            world.restart(0, secs(1));
        }
        assert!(world.download(0, &good, 0..50) < 10, "only certificates are asked for");
        assert_eq!(world.download(0, &bad, 0..50), 50);
        assert_eq!(drops(&world, 0, "untrusted"), 50);
    }
}

#[test]
fn the_disk_remembers_under_which_anchors_a_packet_was_verified() {
    let folder = TempDir::new().unwrap();
    let more = settings(folder.path(), "100MiB", "");
    let mut world = world_of(1, &more);
    let file = world.producer().file("a", 50);
    world.download(0, &file, 0..50);
    world.producer().is_away = true;
    world.restart(0, secs(1));
    world.download(0, &file, 0..50);
    assert_eq!(world.total("verified_packets"), 0);
    world.reconfigure(0, &trusting("/p", key("/p", 9).certificate(), &more));
    assert!(!is_answered(&mut world, 0, "/p/a"));
    world.restart(0, secs(1));
    assert!(!is_answered(&mut world, 0, "/p/a"));
}

#[test]
fn what_a_peer_pushes_up_is_verified() {
    for (is_honest, segments) in [(true, 1), (false, 1), (true, 20), (false, 20)] {
        let settings = |capacity| format!("cache = {{ routing = 'ccd', capacity = {capacity} }}");
        let mut world = World::tree(&[0], |router| settings([100, segments][router]));
        sign_with(world.producer(), &chain());
        if !is_honest {
            forge(world.producer());
        }
        let file = world.producer().file("a", segments);
        (0..2).for_each(|_| _ = world.download(1, &file, 0..segments));
        assert_eq!([0, 1].map(|router| world.held(router, &file)), [0, segments]);
        world.reconfigure(0, &guarded(&settings(100)));
        // The pusher cannot supply the certificates, so they are found by their routes.
        world.add_producer(0, "/KEY");
        world
            .producers
            .values_mut()
            .for_each(|it| it.extras = chain().map(|key| key.certificate().wire().into()).into());
        world.reconfigure(1, &keyed(&settings(0)));
        world.run(secs(20));
        assert_eq!(world.held(0, &file), if is_honest { segments } else { 0 });
        assert_eq!(drops(&world, 0, "untrusted") == 0, is_honest);
    }
}

#[test]
fn neither_the_refresher_nor_a_preload_believes_a_false_version() {
    let more = "cache.preload = ['/p/pinned']\nrefresh = { mode = 'periodic', interval = '5s' }";
    let mut world = world_of(1, "");
    let [cached, pinned] = ["cached", "pinned"].map(|label| world.producer().file(label, 5));
    world.reconfigure(0, &guarded(more));
    world.download(0, &cached, 0..5);
    world.producer().version = 2;
    world.producer().finish = Box::new(|wire| wire);
    world.run(secs(20));
    assert_eq!([&cached, &pinned].map(|file| world.held(0, file)), [5, 5]);
    assert!(drops(&world, 0, "untrusted") > 0 && world.held(0, &name("/p/pinned/v=2")) == 0);
}

#[test]
fn pins_keep_their_certificates_through_an_outage_and_a_restart() {
    for has_rule in [true, false] {
        let folder = TempDir::new().unwrap();
        let pinning = settings(folder.path(), "100MiB", "cache.policy = 'none'");
        let mut world = World::new(1);
        world.grow_tree(&[0, 1, 1], |router| match router {
            2 => guarded("cache.policy = 'none'"),
            3 if has_rule => guarded(&pinning),
            3 => keyed(&pinning),
            _ => keyed("cache.policy = 'none'"),
        });
        world.add_producer(0, "/KEY");
        world.producers.values_mut().for_each(|it| sign_with(it, &chain()));
        world.run(secs(1));
        let [file, _] =
            [0, 1].map(|at| world.producers.values_mut().nth(at).unwrap().file("a", 50));
        world.command(3, "hansel/cache/preload", "/p/a");
        world.run(secs(10));
        world.net.stop(world.routers[0]);
        world.restart(3, secs(10));
        assert_eq!(world.download(2, &file, 0..50), 0);
        assert!(is_answered(&mut world, 2, "/p/a/32=metadata"));
        let copy = name("/p/a/32=copy");
        assert!(world.ask(2, InterestBuilder::new(copy.view()).must_be_fresh(true)).is_some());

        world.command(3, "hansel/cache/unpin", "/p/a");
        world.run(secs(2));
        world.restart(3, secs(1));
        assert!(!is_answered(&mut world, 3, &chain()[2].certificate().key_name().to_string()));
    }
}

#[test]
fn an_unsigned_word_on_a_copy_answers_no_other_interest() {
    let mut world = world_of(1, "");
    world.producer().is_away = true;
    let port = *world.producers.keys().next().unwrap();
    world.send(0, InterestBuilder::new(name("/p/a").view()).can_be_prefix(true));
    world.run(ms(50));
    world.net.send(port, &DataBuilder::new(name("/p/a/32=copy").view(), b"false").encode());
    world.run(secs(1));
    assert_eq!((world.inbox.len(), drops(&world, 0, "untrusted")), (0, 1));
}

#[test]
fn a_flood_of_unknown_keys_is_bounded_and_costs_others_no_answer() {
    let mut world = world_of(1, "");
    let (liar, keys) =
        (world.add_producer(0, "/p/flood"), Vec::from_iter((10..30).map(|seed| key("/p", seed))));
    world.producers.get_mut(&liar).unwrap().finish = Box::new(move |wire| {
        keys[usize::from(wire[wire.len() - 1]) % keys.len()].sign(&wire).unwrap()
    });
    let flooder = world.net.attach_app(world.routers[0], false);
    for number in 0..6000 {
        let wanted = name(&format!("/p/flood/{number}"));
        world.net.send(flooder, &InterestBuilder::new(wanted.view()).nonce(number).encode());
    }
    world.run(ms(30));
    assert!(drops(&world, 0, "trust_limit") >= 6000 - 2048 - 8);
    assert!(world.fetch(0, &item(1)) < 100);
}

#[test]
fn unsolicited_data_is_admitted_only_once_it_is_verified() {
    let [root, ..] = chain();
    let mut world = World::new(1);
    world.add(&guarded("cache.unsolicited = 'admit-all'"));
    let sender = world.net.attach_app(world.routers[0], false);
    let plain = |text: &str| DataBuilder::new(name(text).view(), b"content").encode();
    let stranger = key("/p", 9).sign(&plain("/p/forged")).unwrap();
    for wire in [plain("/p/unsigned"), stranger, root.sign(&plain("/p/good")).unwrap()] {
        world.net.send(sender, &wire);
        assert_eq!(world.stored(0), []);
    }
    world.run(secs(30));
    assert_eq!(world.stored(0), [name("/p/good")]);
}
