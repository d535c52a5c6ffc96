//! Unix and TCP faces.

use std::net::{Shutdown, TcpListener, TcpStream};

use hansel::client::Client;

use crate::common::{PATIENCE, wait_until};
use crate::support::*;

/// Guards against a reader that crashes on, or waits for, a length near 2^64.
#[test]
fn a_huge_length_closes_only_that_stream() {
    let daemon = Local::start("");
    let mut bystander = daemon.unix();
    for length in [8800, 1 << 63, u64::MAX] {
        for mut end in [daemon.unix(), daemon.tcp()] {
            end.send(&[&interest("/a")[..], &[0x64, 0xff], &length.to_be_bytes()].concat());
            assert_eq!(end.next(), "nack /a");
            assert_eq!(end.frame(), None);
            bystander.knock();
        }
    }
    assert_eq!(daemon.drops("malformed"), 6);
}

/// Guards against taking one read for one packet.
#[test]
fn packets_may_be_split_at_every_offset_or_share_a_write() {
    let daemon = Local::start("");
    let mut other = daemon.unix();
    for mut end in [daemon.unix(), daemon.tcp()] {
        for cut in 1.. {
            // The second has a length of three bytes.
            let names =
                [format!("/a/v=1/{cut:03}"), format!("/a/v=1/{}/{cut:03}", "b".repeat(260))];
            let bytes = [interest(&names[0]), interest(&names[1])].concat();
            let Some((first, rest)) = bytes.split_at_checked(cut) else { break };
            end.send(first);
            // This gives the daemon its turn at the first part, in the buffer that all share.
            other.knock();
            end.send(rest);
            assert_eq!([end.next(), end.next()], names.map(|name| format!("nack {name}")));
        }
    }
}

/// Guards against one full socket holding up the pipeline.
#[test]
fn a_neighbor_that_stops_reading_stalls_nobody_and_then_gets_whole_frames_in_order() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let neighbor = format!("[[neighbor]]\nuri = 'tcp://{}'", listener.local_addr().unwrap());
    let daemon = Local::start(&format!("limits.queue = '1MiB'\n{neighbor}"));
    let (mut stalled, mut other, mut producer) =
        (End::accept(&listener), daemon.unix(), daemon.producer("/p"));
    let mut asked = 0;
    while daemon.drops("queue_full") == 0 {
        let name = format!("/p/{asked}");
        stalled.send(&interest(&name));
        assert_eq!(producer.next(), format!("interest {name}"));
        producer.send(&data(&name, 8000));
        exchange(&mut other, &mut producer, &format!("/p/other/{asked}"));
        asked += 1;
        assert!(asked < 10_000, "the queue has no bound");
    }
    for index in 0..asked - daemon.drops("queue_full") {
        assert_eq!(stalled.next(), format!("data /p/{index}"));
    }
    stalled.knock();
}

/// The first burst is answered by the producer, and the second by the store.
#[test]
fn an_application_that_asks_for_more_than_its_queue_holds_gets_it_all() {
    for connect in [Local::unix, Local::tcp] {
        let daemon = Local::start("limits.queue = '256KiB'");
        let (mut consumer, mut producer) = (connect(&daemon), daemon.producer("/p"));
        let names: Vec<_> = (0..1500).map(|index| format!("/p/seg={index}")).collect();
        for is_stored in [false, true] {
            consumer.send(&names.iter().flat_map(|name| interest(name)).collect::<Vec<_>>());
            if !is_stored {
                names
                    .iter()
                    .for_each(|name| assert_eq!(producer.next(), format!("interest {name}")));
                names.iter().for_each(|name| producer.send(&data(name, 8000)));
                producer.knock();
            }
            names.iter().for_each(|name| assert_eq!(consumer.next(), format!("data {name}")));
        }
        assert_eq!(daemon.drops("queue_full"), 0);
    }
}

#[test]
fn an_application_that_is_behind_still_serves_and_one_that_never_reads_is_not_stuck() {
    let daemon = Local::start("limits.queue = '64KiB'");
    let (mut behind, mut other) = (daemon.producer("/p"), daemon.unix());
    exchange(&mut other, &mut behind, "/p/stored");
    other.send(&interest("/p/late"));
    assert_eq!(behind.next(), "interest /p/late");
    let burst = |count| (0..count).flat_map(|_| interest("/p/stored")).collect::<Vec<_>>();
    behind.send(&[burst(1500), data("/p/late", 10)].concat());
    assert_eq!(other.next(), "data /p/late");
    assert_eq!(daemon.drops("queue_full"), 0);

    // Far more than the sockets and the daemon hold, in a write that waits until it is taken.
    behind.socket.set_write_timeout(Some(PATIENCE)).unwrap();
    behind.send(&burst(50_000));
    assert!(daemon.drops("queue_full") > 30_000);
    other.knock();
}

/// All that is unread fits into the kernel, so the router's own queue stays empty.
#[test]
fn a_slow_reader_is_marked() {
    let daemon = Local::start("");
    let (mut consumer, mut producer) = (daemon.unix(), daemon.producer("/p"));
    consumer.send(&interest("/p"));
    assert_eq!(producer.next(), "interest /p");
    producer.send(&data("/p", 8000));
    assert!(!consumer.is_next_marked());
    (0..20).for_each(|_| consumer.send(&interest("/p")));
    wait_until("a mark", || {
        consumer.send(&interest("/p"));
        consumer.is_next_marked()
    });
}

#[test]
fn what_a_client_sent_before_it_left_is_forwarded() {
    let daemon = Local::start("");
    let (mut consumer, mut producer) = (daemon.tcp(), daemon.producer("/p"));
    consumer.send(&interest("/p/last"));
    assert_eq!(producer.next(), "interest /p/last");
    producer.send(&data("/p/last", 10));
    producer.socket.shutdown(Shutdown::Both).unwrap();
    assert_eq!(consumer.next(), "data /p/last");
    wait_until("its route to go", || {
        daemon.status().routes.iter().all(|route| route.prefix != name("/p"))
    });
}

#[test]
fn connections_over_the_limit_are_refused_until_one_leaves() {
    let daemon = Local::start("limits.connections = 16");
    let mut ends: Vec<_> = (0..15).map(|_| daemon.tcp()).collect();
    ends.iter_mut().for_each(End::knock);
    assert_eq!(daemon.tcp().frame(), None);
    // The last place is the operator's.
    let mut operator = daemon.unix();
    operator.knock();
    assert_eq!(daemon.unix().frame(), None);
    assert_eq!(daemon.drops("connection_limit"), 2);

    ends.truncate(13);
    wait_until("two to leave", || daemon.faces().len() == 13);
    daemon.tcp().knock();
}

/// Guards against refusing loopback, dialling from the listening port, and twin faces.
#[test]
fn overlapping_creates_make_one_face_on_loopback() {
    let daemon = Local::start("");
    let (listener, udp) = (TcpListener::bind("127.0.0.1:0").unwrap(), End::udp("127.0.0.1:0"));
    let uris =
        [format!("tcp4://{}", listener.local_addr().unwrap()), format!("udp4://{}", udp.address())];
    let mut admin = daemon.unix();
    for target in &uris {
        admin.send(&[(); 2].map(|()| command("faces/create", &uri(target))).concat());
        let codes = [admin.code(), admin.code()];
        assert!(codes.contains(&200) && codes.iter().all(|code| [200, 409].contains(code)));
    }
    let faces = daemon.faces();
    assert_eq!(faces.iter().map(|face| &face.uri).collect::<Vec<_>>(), uris.each_ref());
    assert_ne!(faces[0].local_uri, format!("tcp4://{}", daemon.address("tcp4")));
    assert_eq!(faces[1].local_uri, format!("udp4://{}", daemon.address("udp4")));
    End::accept(&listener).knock();
    assert!(listener.accept().is_err());
}

#[test]
fn a_persistent_face_ends_with_its_connection_and_a_permanent_one_is_dialled_again() {
    let daemon = Local::start("");
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (mut admin, target) =
        (daemon.unix(), uri(&format!("tcp4://{}", listener.local_addr().unwrap())));
    assert_eq!(admin.command("faces/create", &target), 200);
    drop(End::accept(&listener));
    wait_until("the face to go", || daemon.faces().is_empty());

    assert_eq!(admin.command("faces/create", &[target, tlv(133, &[2])].concat()), 200);
    let id = daemon.faces()[0].id;
    // Half a frame from the old connection must not be joined to the new one's bytes.
    End::accept(&listener).send(&interest("/cut")[..5]);
    let mut again = End::accept(&listener);
    again.knock();
    assert_eq!(daemon.faces().iter().map(|face| face.id).collect::<Vec<_>>(), [id]);

    assert_eq!(admin.command("faces/destroy", &tlv(105, &id.to_be_bytes())), 200);
    assert_eq!(again.frame(), None);
}

#[test]
fn a_create_that_cannot_connect_says_so() {
    let daemon = Local::start("");
    let target = format!("tcp4://127.0.0.1:{}", crate::common::free_port());
    assert_eq!(daemon.unix().command("faces/create", &uri(&target)), 504);
    assert_eq!(daemon.faces(), []);
}

/// Guards against taking `::ffff:127.0.0.1` for a remote address.
#[test]
fn ipv4_loopback_in_ipv6_form_is_local() {
    let daemon = Local::listening("udp = []\ntcp = '[::ffff:127.0.0.1]:0'", "");
    let mut producer = daemon.tcp();
    producer.register("/p");
    let faces: Vec<_> = daemon.faces().into_iter().map(|face| (face.uri, face.local)).collect();
    assert_eq!(faces, [(format!("tcp4://{}", producer.address()), true)]);
}

#[test]
fn ipv6_carries_both_transports_and_its_loopback_is_local() {
    if !has_ipv6() {
        return;
    }
    let daemon = Local::listening("udp = '[::]:0'\ntcp = '[::1]:0'", "");
    let mut producer = End::new(TcpStream::connect(daemon.address("tcp6")).unwrap());
    producer.register("/p");
    let to = (std::net::Ipv6Addr::LOCALHOST, daemon.address("udp6").port()).into();
    let mut consumer = End::udp("[::1]:0").toward(to);
    exchange(&mut consumer, &mut producer, "/p/1");
    let faces: Vec<_> = daemon.faces().into_iter().map(|face| (face.uri, face.local)).collect();
    let tcp = (format!("tcp6://{}", producer.address()), true);
    assert_eq!(faces, [tcp, (format!("udp6://{}", consumer.address()), false)]);
}

#[tokio::test]
async fn a_routes_origin_has_the_same_name_in_the_list_and_in_the_status() {
    let daemon = Local::start("");
    let mut application = daemon.unix();
    let route = [tlv(7, name("/p").view().as_bytes()), tlv(111, &[128])].concat();
    assert_eq!(application.command("rib/register", &route), 200);
    let listed = Client::connect_to(&daemon.endpoint()).await.unwrap().routes().await.unwrap();
    assert_eq!(listed[0].origin, "nlsr");
    assert_eq!(listed, daemon.status().routes);
}
