//! Who may change a router, what its routes do, and long datasets.

use hansel::wire::{Component, InterestBuilder, Name, Packet, frame_length};
use hansel::{FaceId, FaceSpec, Transport};

use crate::rig::{Rig, command, element, interest, interest_with, name, number, packet};

const FACE: u64 = 105;
const FLAGS: u64 = 108;

pub fn prefix(text: &str) -> Vec<u8> {
    element(7, name(text).view().as_bytes())
}

/// The StatusCode of the reply.
pub fn order(rig: &mut Rig, face: FaceId, words: &str, parameters: &[Vec<u8>]) -> u16 {
    rig.send(face, &command(words, &parameters.concat()));
    let reply = rig.take(face).pop().unwrap();
    let Packet::Data(data) = packet(&reply) else { panic!("{words} got no Data") };
    crate::rig::status_code(data.content)
}

/// The value of the first element, whose type is short.
fn value(elements: &[u8]) -> &[u8] {
    let end = frame_length(elements, usize::MAX).unwrap().unwrap();
    &elements[if elements[1] == 253 { 4 } else { 2 }..end]
}

fn elements(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || rest.split_off(..frame_length(rest, usize::MAX).unwrap()?))
}

/// Commands that reach beyond the caller's own face.
fn privileged_commands(other: FaceId) -> Vec<(&'static str, Vec<Vec<u8>>)> {
    let (face, strategy) = (number(FACE, other.0), prefix("/localhost/nfd/strategy/multicast"));
    vec![
        ("nfd/rib/register", vec![prefix("/a"), face.clone()]),
        ("nfd/rib/unregister", vec![prefix("/p"), face.clone()]),
        ("nfd/fib/add-nexthop", vec![prefix("/a"), face.clone()]),
        ("nfd/fib/remove-nexthop", vec![prefix("/p"), face.clone()]),
        ("nfd/faces/update", vec![face.clone()]),
        ("nfd/strategy-choice/set", vec![prefix("/a"), element(107, &strategy)]),
        ("nfd/strategy-choice/unset", vec![prefix("/a")]),
        ("nfd/cs/config", vec![number(131, 1)]),
        ("nfd/cs/erase", vec![prefix("/")]),
        ("hansel/cache/preload", vec![prefix("/a")]),
        ("hansel/cache/unpin", vec![prefix("/a")]),
        ("hansel/cache/capacity", vec![number(131, 1)]),
        ("nfd/faces/destroy", vec![face]),
    ]
}

#[test]
fn a_client_without_privilege_changes_only_its_own_face() {
    let mut rig = Rig::new("");
    let (client, other) = (rig.app(), rig.producer("/p"));
    let before = rig.status();
    let create = ("nfd/faces/create", vec![element(114, b"udp4://192.0.2.9:6363")]);
    let waiting = [create, ("hansel/config/reload", vec![])];
    for (words, parameters) in privileged_commands(other).into_iter().chain(waiting) {
        assert_eq!(order(&mut rig, client, words, &parameters), 403, "{words}");
    }
    let after = rig.status();
    assert_eq!((after.routes, after.cache, after.face_count), (before.routes, before.cache, 2));
    assert_eq!((rig.drops("unauthorized"), rig.router.poll_action()), (15, None));

    for own in [vec![], number(FACE, 0), number(FACE, client.0)] {
        assert_eq!(order(&mut rig, client, "nfd/faces/update", std::slice::from_ref(&own)), 200);
        assert_eq!(order(&mut rig, client, "nfd/rib/register", &[prefix("/own"), own]), 200);
    }
    rig.send(client, &interest_with("/localhost/hansel/stored", |it| it.can_be_prefix(true)));
    assert_eq!(rig.drops("unauthorized"), 16);
}

#[test]
fn an_operator_or_with_open_management_any_local_client_changes_everything() {
    for is_open in [false, true] {
        let mut rig = Rig::new(&format!("management.open = {is_open}"));
        let client = if is_open { rig.app() } else { rig.operator() };
        for (words, parameters) in privileged_commands(rig.producer("/p")) {
            assert_eq!(order(&mut rig, client, words, &parameters), 200, "{words}");
        }
    }
}

#[test]
fn a_remote_face_is_neither_obeyed_nor_told_anything_even_with_open_management() {
    let mut rig = Rig::new("management.open = true");
    let other = rig.producer("/p");
    let before = rig.status();
    for transport in [Transport::Udp, Transport::Tcp] {
        let remote = rig.add(FaceSpec::new(transport, "remote", "here"));
        for (words, parameters) in privileged_commands(other) {
            rig.send(remote, &command(words, &parameters.concat()));
        }
        for dataset in ["/localhost/nfd/faces/list", "/localhost/hansel/status"] {
            rig.send(remote, &interest_with(dataset, |it| it.can_be_prefix(true)));
        }
        assert!(rig.take(remote).is_empty());
        let parameters = element(104, &prefix("/a"));
        let nearby =
            name("/localhop/nfd/rib/register").view().child(Component::generic(&parameters));
        rig.send(remote, &InterestBuilder::new(nearby.view()).signed(1, 1).encode());
    }
    let after = rig.status();
    assert_eq!(
        (after.routes, after.cache, after.drops["scope"]),
        (before.routes, before.cache, 30)
    );
}

#[test]
fn a_repeated_command_is_carried_out_again_and_no_reply_is_stored() {
    let mut rig = Rig::new("");
    let client = rig.app();
    for (verb, routes) in [("register", 1), ("unregister", 0), ("register", 1)] {
        assert_eq!(order(&mut rig, client, &format!("nfd/rib/{verb}"), &[prefix("/a")]), 200);
        assert_eq!(rig.status().route_count, routes);
    }
    assert_eq!(dataset(&mut rig, client, "/localhost/nfd/rib/list").0, 1);
    assert_eq!(rig.status().cache.packets, 0);
}

#[test]
fn routes_end_with_their_face_or_their_time_and_so_does_what_they_passed_down() {
    let mut rig = Rig::new("strategy.'/' = 'multicast'");
    let (consumer, closing, expiring) = (rig.app(), rig.producer("/a"), rig.app());
    let staying = rig.producer("/a/b");
    order(&mut rig, expiring, "nfd/rib/register", &[prefix("/a"), number(109, 1000)]);
    rig.send(consumer, &interest("/a/b/1"));
    assert_eq!([closing, expiring, staying].map(|face| rig.take(face).len()), [1, 1, 1]);
    rig.router.remove_face(rig.now, closing);
    rig.wait(1000);
    rig.send(consumer, &interest("/a/b/2"));
    assert_eq!([expiring, staying].map(|face| rig.take(face).len()), [0, 1]);
    assert_eq!((rig.status().route_count, rig.drops("face_down")), (1, 0));
}

#[test]
fn when_a_capturing_route_goes_the_one_above_applies_again() {
    let mut rig = Rig::new("strategy.'/' = 'multicast'");
    let (consumer, above, capturing) = (rig.app(), rig.producer("/"), rig.app());
    order(&mut rig, capturing, "nfd/rib/register", &[prefix("/a/b"), number(FLAGS, 3)]);
    rig.send(consumer, &interest("/a/b/1"));
    assert_eq!([above, capturing].map(|face| rig.take(face).len()), [0, 1]);
    rig.router.remove_face(rig.now, capturing);
    rig.send(consumer, &interest("/a/b/2"));
    assert_eq!(rig.seen(above).last().unwrap(), "interest /a/b/2");
    assert_eq!(rig.status().route_count, 1);
}

#[test]
fn a_prefix_may_have_32_components_and_no_more() {
    let mut rig = Rig::new("");
    let client = rig.operator();
    let strategy = element(107, &prefix("/localhost/nfd/strategy/multicast"));
    for (depth, code) in [(32, 200), (33, 414), (2000, 414)] {
        let deep = [prefix(&"/a".repeat(depth)), strategy.clone()];
        assert_eq!(order(&mut rig, client, "nfd/rib/register", &deep[..1]), code);
        assert_eq!(order(&mut rig, client, "nfd/fib/add-nexthop", &deep[..1]), code);
        assert_eq!(order(&mut rig, client, "nfd/strategy-choice/set", &deep), code);
    }
}

#[test]
fn a_reply_has_a_body_with_its_fields_in_the_order_of_nfd() {
    let mut rig = Rig::new("");
    let client = rig.app();
    let scrambled = [number(109, 9), number(FLAGS, 1), number(106, 3), prefix("/a")];
    rig.send(client, &command("nfd/rib/register", &scrambled.concat()));
    let reply = rig.take(client).pop().unwrap();
    let Packet::Data(data) = packet(&reply) else { panic!("no Data") };
    let body = [7, 3, 8, 1, b'a', 105, 2, 1, 0, 111, 1, 0, 106, 1, 3, 108, 1, 1, 109, 1, 9];
    assert!(data.content.ends_with(&element(104, &body)), "{:?}", data.content);
}

#[test]
fn each_face_is_listed_in_a_wrapper_with_its_fields_in_the_order_of_nfd() {
    let mut rig = Rig::new("");
    let (client, _) = (rig.app(), rig.remote());
    let (_, content) = dataset(&mut rig, client, "/localhost/nfd/faces/list");
    assert_eq!(elements(&content).map(|record| record[0]).collect::<Vec<_>>(), [128, 128]);
    // An on-demand UDP face also tells when it expires.
    for (record, expiry) in elements(&content).zip([&[][..], &[109]]) {
        let rest = [132, 133, 134, 135, 136, 137, 144, 145, 151, 146, 147, 152, 148, 149, 108];
        let kinds: Vec<_> = elements(value(record)).map(|field| field[0]).collect();
        assert_eq!(kinds, [&[105, 114, 129], expiry, &rest].concat());
    }
}

#[test]
fn a_hundred_thousand_routes_are_listed_in_segments() {
    let mut rig = Rig::new("");
    let (client, face) = (rig.app(), rig.remote());
    let mut expected: Vec<Name> = (0..100_000).map(|it| name(&format!("/route/{it}"))).collect();
    expected.iter().for_each(|prefix| rig.router.add_route(rig.now, prefix, face));
    expected.sort();
    for list in ["/localhost/nfd/rib/list", "/localhost/nfd/fib/list"] {
        let (segments, content) = dataset(&mut rig, client, list);
        assert_eq!(segments, content.len().div_ceil(8000) as u64);
        let mut rest = &content[..];
        for prefix in &expected {
            assert_eq!((rest[0], value(value(rest))), (128, prefix.view().as_bytes()));
            rest = &rest[frame_length(rest, usize::MAX).unwrap().unwrap()..];
        }
        assert!(rest.is_empty());
    }
}

/// The number of segments, and their content.
fn dataset(rig: &mut Rig, client: FaceId, text: &str) -> (u64, Vec<u8>) {
    let mut request = interest_with(text, |it| it.can_be_prefix(true).must_be_fresh(true));
    let mut content = Vec::new();
    loop {
        rig.send(client, &request);
        let reply = rig.take(client).pop().unwrap();
        let Packet::Data(data) = packet(&reply) else { panic!("no Data") };
        let (versioned, segment) = data.name.split_number(Component::SEGMENT).unwrap();
        assert_eq!(versioned.split_number(Component::VERSION).unwrap().0, name(text).view());
        content.extend(data.content);
        if data.last_segment() == Some(segment) {
            return (segment + 1, content);
        }
        let next = versioned.numbered(Component::SEGMENT, segment + 1);
        request = InterestBuilder::new(next.view()).encode();
    }
}
