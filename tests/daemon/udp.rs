//! UDP faces.

use hansel::wire::Frame;

use crate::common::{Daemon, free_port, wait_for, wait_until};
use crate::support::*;

/// Guards against faces keyed by IP address alone, and replies from another address or port.
/// Each end's kernel drops what does not come from the address that it contacted.
#[test]
fn each_source_port_is_a_face_and_is_answered_from_the_address_that_it_contacted() {
    let daemon = Local::listening("udp = '0.0.0.0:0'\ntcp = []", "");
    let (port, mut producer) = (daemon.address("udp4").port(), daemon.producer("/p"));
    for last in [1, 2, 3] {
        let mut consumer = End::udp("127.0.0.1:0").toward(([127, 0, 0, last], port).into());
        exchange(&mut consumer, &mut producer, &format!("/p/{last}"));
        let face = daemon.faces().pop().unwrap();
        assert_eq!(face.uri, format!("udp4://{}", consumer.address()));
        assert_eq!(face.local_uri, format!("udp4://127.0.0.{last}:{port}"));
        // It turns to another address of the same host.
        consumer.toward(([127, 0, 1, last], port).into()).knock();
    }
}

/// Guards against a large packet, or an error from the network, taking a face down.
#[test]
fn a_face_fragments_to_its_mtu_and_outlives_a_closed_port() {
    let address = format!("127.0.0.1:{}", free_port());
    let daemon =
        Local::start(&format!("[[neighbor]]\nuri = 'udp://{address}'\nroutes = '/n'\nmtu = 1400"));
    let mut application = daemon.producer("/p");
    (0..20).for_each(|index| application.send(&interest(&format!("/n/{index}"))));
    application.knock();

    let mut neighbor = End::udp(&address).toward(daemon.address("udp4"));
    neighbor.send(&interest("/p/large"));
    assert_eq!(application.next(), "interest /p/large");
    let (large, mut joined) = (data("/p/large", 8600), Vec::new());
    application.send(&large);
    while joined.len() < large.len() {
        let frame = neighbor.frame().unwrap();
        assert!(frame.len() <= 1400);
        joined.extend_from_slice(Frame::parse(&frame).unwrap().payload);
    }
    assert_eq!(joined, large);
    assert_eq!(daemon.faces().len(), 1);
}

#[test]
fn at_the_face_limit_the_longest_idle_udp_face_makes_room() {
    let daemon = Local::start("limits.faces = 3");
    let mut ends: Vec<_> = (0..4).map(|_| daemon.udp()).collect();
    let expected = [0, 2, 3].map(|index| format!("udp4://{}", ends[index].address()));
    for index in [0, 1, 2, 0, 3] {
        ends[index].knock();
    }
    let uris = || daemon.faces().into_iter().map(|face| face.uri).collect::<Vec<_>>();
    assert_eq!(uris(), expected);

    // So a flood of source ports does not lock applications out.
    let mut application = daemon.unix();
    application.knock();
    assert_eq!(uris(), [expected[0].clone(), expected[2].clone()]);
    assert_eq!(daemon.drops("face_limit"), 2);
}

#[test]
fn a_flood_of_source_ports_does_not_push_out_a_peer() {
    let mut flooded = Daemon::plan("flooded");
    flooded.run(&["keygen", "key"]).ok();
    let key =
        format!("domain = {{ key_file = {:?}, hello_interval = '20s' }}\n", flooded.path("key"));
    flooded.launch(&format!("{key}limits.faces = 8"));
    let _peer = Daemon::start("peer", &(key + &flooded.as_neighbor("udp", &[])));
    let peer_face = || flooded.status().faces.into_iter().find(|face| face.peer.is_some());
    let before = wait_for("the peering", peer_face);
    let mut sources: Vec<_> = (0..30)
        .map(|_| End::udp("127.0.0.1:0").toward(([127, 0, 0, 1], flooded.port).into()))
        .collect();
    sources.iter_mut().for_each(End::knock);
    assert_eq!(
        peer_face().map(|face| (face.id, face.persistency)),
        Some((before.id, "on-demand".into()))
    );
    assert!(flooded.status().drops["face_limit"] > 20);
}

#[test]
fn a_datagram_that_is_not_ndn_gets_no_face() {
    let daemon = Local::start("");
    let stray = daemon.udp();
    for datagram in [&b""[..], b"GET / HTTP/1.1\r\n", &[0xff; 60_000]] {
        stray.socket.send(datagram).unwrap();
    }
    wait_until("them to be counted", || daemon.drops("malformed") == 3);
    assert_eq!(daemon.faces(), []);
}

#[test]
fn without_a_listener_a_neighbor_is_reached_from_a_socket_that_ignores_strangers() {
    let neighbor = End::udp("127.0.0.1:0");
    let settings = format!("[[neighbor]]\nuri = 'udp://{}'\nroutes = '/n'", neighbor.address());
    let daemon = Local::listening("udp = []\ntcp = []", &settings);
    let own = daemon.faces()[0].local_uri.strip_prefix("udp4://").unwrap().parse().unwrap();
    End::udp("127.0.0.1:0").toward(own).send(&interest("/n/stranger"));
    wait_until("the stranger to be refused", || daemon.drops("face_limit") == 1);
    exchange(&mut daemon.unix(), &mut neighbor.toward(own), "/n/1");
    assert_eq!(daemon.faces().len(), 1);
}

#[test]
fn a_face_that_is_not_permanent_ends_when_its_port_is_closed() {
    let daemon = Local::start("");
    let mut application = daemon.producer("/p");
    for is_created in [false, true] {
        let address = format!("127.0.0.1:{}", free_port());
        let mut end = End::udp(&address).toward(daemon.address("udp4"));
        if is_created {
            assert_eq!(
                application.command("faces/create", &uri(&format!("udp4://{address}"))),
                200
            );
        }
        end.knock();
        let face = tlv(105, &daemon.faces()[0].id.to_be_bytes());
        let route = [tlv(7, name("/gone").view().as_bytes()), face].concat();
        assert_eq!(application.command("rib/register", &route), 200);
        exchange(&mut application, &mut end, &format!("/gone/{is_created}"));
        drop(end);
        let (mut consumer, mut count) = (daemon.unix(), 0);
        wait_until("the face to end", || {
            count += 1;
            consumer.send(&interest(&format!("/gone/{is_created}/{count}")));
            daemon.faces().is_empty()
        });
    }
}

/// Guards against frames that are lost or overtaken while their face moves to its own socket,
/// and against the faces for which no socket is left.
#[test]
fn more_consumers_than_get_a_socket_are_all_answered_in_order() {
    let daemon = Local::start("");
    let mut producer = daemon.producer("/p");
    (0..5).for_each(|index| exchange(&mut daemon.unix(), &mut producer, &format!("/p/v={index}")));
    let mut consumers: Vec<_> = (0..300).map(|_| daemon.udp()).collect();
    for _ in 0..2 {
        for consumer in &mut consumers {
            (0..30).for_each(|index| consumer.send(&interest(&format!("/p/v={}", index % 5))));
            (0..30)
                .for_each(|index| assert_eq!(consumer.next(), format!("data /p/v={}", index % 5)));
        }
    }
    assert_eq!(daemon.faces().len(), 300);
}

#[test]
fn the_idle_timeout_and_the_local_subnets_are_settings() {
    let daemon = Local::start("faces = { udp.idle_timeout = '0s', tcp.local = [] }");
    let mut ends = [daemon.udp(), daemon.tcp()];
    ends.iter_mut().for_each(End::knock);
    assert_eq!(daemon.faces().iter().filter(|face| !face.local).count(), 2);
    daemon.reload("faces.udp.idle_timeout = '50ms'");
    crate::common::wait_until("the UDP face to go", || daemon.faces().len() == 1);
}
