//! `[[neighbor]]`.

use std::net::TcpListener;
use std::time::Instant;

use crate::common::{free_port, wait_until};
use crate::support::*;

#[test]
fn a_tcp_neighbor_may_be_a_name_be_down_at_the_start_and_restart() {
    let port = free_port();
    let daemon = Local::listening(
        "udp = []\ntcp = []",
        &format!("[[neighbor]]\nuri = 'tcp://localhost:{port}'\nroutes = '/n'"),
    );
    let (mut consumer, id) = (daemon.unix(), daemon.faces()[0].id);
    assert!(!daemon.faces()[0].up);
    for round in 0..2 {
        let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
        let mut neighbor = End::accept(&listener);
        wait_until_up(&daemon, true);
        exchange(&mut consumer, &mut neighbor, &format!("/n/{round}"));
        let face = daemon.faces().remove(0);
        assert_eq!(
            (face.id, face.uri, face.local),
            (id, format!("tcp4://127.0.0.1:{port}"), false)
        );
        // Closing would not be enough while a child that another test forks holds a copy.
        socket2::Socket::from(listener).shutdown(std::net::Shutdown::Both).unwrap();
        drop(neighbor);
        wait_until_up(&daemon, false);
    }
}

#[test]
fn a_udp_neighbor_and_its_on_demand_face_are_one_face() {
    for host in ["127.0.0.1", "localhost"] {
        let daemon = Local::start("");
        let mut neighbor = daemon.udp();
        neighbor.knock();
        let (id, port) = (daemon.faces()[0].id, neighbor.address().port());
        daemon.reload(&format!("[[neighbor]]\nuri = 'udp://{host}:{port}'\nroutes = '/n'"));
        wait_until_up(&daemon, true);
        exchange(&mut daemon.unix(), &mut neighbor, "/n/1");
        let faces: Vec<_> = daemon.faces().into_iter().map(|f| (f.id, f.persistency)).collect();
        assert_eq!(faces, [(id, "permanent".into())]);
    }
}

#[test]
fn a_created_face_on_loopback_stops_being_local_when_it_becomes_a_neighbor() {
    let (daemon, listener) = (Local::start(""), TcpListener::bind("127.0.0.1:0").unwrap());
    let target = format!("tcp4://{}", listener.local_addr().unwrap());
    assert_eq!(daemon.unix().command("faces/create", &uri(&target)), 200);
    let (mut neighbor, created) = (End::accept(&listener), daemon.faces().remove(0));
    assert!(created.local);

    daemon.reload(&format!("[[neighbor]]\nuri = '{target}'"));
    let faces: Vec<_> = daemon.faces().into_iter().map(|face| (face.id, face.local)).collect();
    assert_eq!(faces, [(created.id, false)]);
    neighbor.send(&command("rib/register", &tlv(7, name("/n").view().as_bytes())));
    wait_until("its command to be dropped", || daemon.drops("scope") == 1);
    assert_eq!(daemon.status().route_count, 0);
}

#[test]
fn two_spellings_of_an_address_are_one_neighbor() {
    let neighbor = End::udp("127.0.0.1:0");
    let table = |scheme, route| {
        format!("[[neighbor]]\nuri = '{scheme}://{}'\nroutes = '{route}'\n", neighbor.address())
    };
    let daemon = Local::start(&(table("udp", "/a") + &table("udp4", "/b")));
    let mut neighbor = neighbor.toward(daemon.address("udp4"));
    for name in ["/a/1", "/b/1"] {
        exchange(&mut daemon.unix(), &mut neighbor, name);
    }
    assert_eq!(daemon.faces().len(), 1);
}

#[test]
fn delay_holds_frames_in_each_direction_and_keeps_their_order_when_it_is_taken_away() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let plain =
        format!("[[neighbor]]\nuri = 'tcp://{}'\nroutes = '/n'", listener.local_addr().unwrap());
    let daemon = Local::start(&format!("{plain}\ndelay = '80ms'"));
    let (mut neighbor, mut consumer) = (End::accept(&listener), daemon.unix());
    wait_until_up(&daemon, true);

    let start = Instant::now();
    consumer.send(&interest("/n/0"));
    assert_eq!(neighbor.next(), "interest /n/0");
    assert!(start.elapsed() >= millis(79));
    let start = Instant::now();
    neighbor.send(&data("/n/0", 10));
    assert_eq!(consumer.next(), "data /n/0");
    assert!(start.elapsed() >= millis(79));

    consumer.send(&interest("/n/1"));
    consumer.knock();
    daemon.reload(&plain);
    consumer.send(&interest("/n/2"));
    assert_eq!([neighbor.next(), neighbor.next()], ["interest /n/1", "interest /n/2"]);
    exchange(&mut consumer, &mut neighbor, "/n/3");
}

#[test]
fn loss_drops_its_share_in_each_direction() {
    const SENT: u64 = 1000;
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let daemon =
        Local::start(&format!("[[neighbor]]\nuri = 'tcp://{address}'\nroutes = '/n'\nloss = 0.3"));
    let (mut neighbor, mut application) = (End::accept(&listener), daemon.producer("/p"));
    wait_until_up(&daemon, true);
    let burst = |prefix| -> Vec<u8> {
        (0..SENT).flat_map(|index| interest(&format!("{prefix}/{index}"))).collect()
    };

    application.send(&burst("/n"));
    application.knock();
    let outward = daemon.drops("link_loss");
    (outward..SENT).for_each(|_| assert!(neighbor.next().starts_with("interest /n/")));
    neighbor.send(&burst("/p"));
    wait_until("each to be lost or taken", || {
        daemon.drops("link_loss") - outward + daemon.faces()[0].traffic.in_interests == SENT
    });
    // Seven standard deviations on either side.
    for lost in [outward, daemon.drops("link_loss") - outward] {
        assert!((200..400).contains(&lost), "{lost}");
    }
}

#[test]
fn a_delay_line_is_bounded() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let daemon = Local::start(&format!(
        "limits.queue = '64KiB'\n[[neighbor]]\nuri = 'tcp://{address}'\ndelay = '1h'"
    ));
    End::accept(&listener).send(&data("/a", 8000).repeat(100));
    wait_until("all but 64 KiB to be dropped", || daemon.drops("link_loss") == 91);
}
