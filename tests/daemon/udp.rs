//! UDP faces.

use std::process::Command;

use hansel::wire::{Frame, InterestBuilder};

use crate::common::{Daemon, free_port, run, wait_for, wait_until};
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

/// Guards against one face's backlog filling the socket that all share.
#[test]
#[ignore = "needs root and iproute2; `.ci/run slow_link` runs it"]
#[allow(unsafe_code)]
fn a_face_on_a_slow_link_holds_up_no_other_on_its_socket() {
    // SAFETY: this takes no pointer. The new network is this thread's and its children's alone.
    if unsafe { libc::unshare(libc::CLONE_NEWNET) } != 0 {
        return eprintln!("skipped: cannot make a network namespace");
    }
    let network = "ip link set lo up
        ip link add slow type veth peer name sink
        ip address add 10.99.0.1/24 dev slow
        ip link set slow up
        ip link set sink up
        ip neighbour add 10.99.0.2 lladdr 02:00:00:00:00:02 dev slow
        tc qdisc add dev slow root tbf rate 8kbit burst 4k limit 100m";
    run(Command::new("sh").args(["-ec", network])).ok();
    let neighbor = "[[neighbor]]\nuri = 'udp://10.99.0.2'\nroutes = '/slow'";
    let daemon = Local::listening("udp = '0.0.0.0:6363'\ntcp = []", neighbor);
    let mut other = End::udp("127.0.0.1:0").toward(([127, 0, 0, 1], 6363).into());
    let mut application = daemon.unix();
    for index in 0..2000 {
        let name = name(&format!("/slow/{index}"));
        application.send(&InterestBuilder::new(name.view()).parameters(&[0; 8000]).encode());
        if index % 100 == 0 {
            other.knock();
        }
    }
    wait_until("the slow face's queue to fill", || daemon.drops("queue_full") > 0);
    (0..20).for_each(|_| other.knock());
    assert_eq!(daemon.drops("send_error"), 0);
}
