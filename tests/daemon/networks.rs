//! Faces on slow, narrow and dead links, and on hosts with several. These tests need root and
//! iproute2, and `.ci/run networks` runs them.
//!
//! None measures a time. A link that is in the way stays so for longer than a test would wait.

mod lans;

use std::net::{TcpStream, UdpSocket};

use hansel::wire::{Frame, InterestBuilder};

use crate::common::{wait_for, wait_until};
use crate::hosts::{EVERYWHERE, Host, hosts};
use crate::support::*;

fn neighbor(uri: &str, route: &str) -> String {
    format!("[[neighbor]]\nuri = '{uri}'\nroutes = '{route}'\n")
}

/// Asks under `prefix` until something comes back from the router there, which has no routes.
fn wait_until_reached(daemon: &Local, prefix: &str) {
    let routes = daemon.status().routes;
    let id = routes.iter().find(|route| route.prefix == name(prefix)).unwrap().face;
    let nacks = || daemon.faces().iter().find(|face| face.id == id).unwrap().traffic.in_nacks;
    let (before, mut consumer, mut count) = (nacks(), daemon.unix(), 0);
    wait_until(&format!("an answer from {prefix}"), || {
        count += 1;
        consumer.send(&interest(&format!("{prefix}/{before}/{count}")));
        nacks() > before
    });
}

fn large_interest(text: &str, size: usize) -> Vec<u8> {
    InterestBuilder::new(name(text).view()).nonce(1).parameters(&vec![0; size]).encode()
}

#[test]
#[ignore = "needs root"]
fn neighbors_that_are_dead_or_slow_hold_up_no_other() {
    let Some([near, live, slow]) = hosts() else { return };
    near.join(&live, 1);
    near.join(&slow, 2);
    near.sh("tc qdisc add dev eth2 root tbf rate 8kbit burst 4k limit 100m
        ip route add blackhole 10.0.3.0/24
        for setting in /proc/sys/net/ipv[46]/neigh/eth1; do
            echo 100000000 > $setting/unres_qlen_bytes; echo 600000 > $setting/retrans_time_ms
        done");
    let _name_server = near.enter(|| UdpSocket::bind("127.0.0.1:53").unwrap());
    let dead = ["10.0.1.9", "[fd00:1::9]", "10.0.2.2", "10.0.3.1", "10.0.4.1"];
    let mut settings = String::from("strategy = { '/dead' = 'multicast' }\n");
    settings.extend(dead.map(|host| neighbor(&format!("udp://{host}"), "/dead")));
    settings.extend((0..40).map(|n| neighbor(&format!("udp://asleep{n}.test"), "/asleep")));
    settings += &(neighbor("udp://live", "/4") + &neighbor("udp://[fd00:1::2]", "/6"));
    let _live = live.daemon(EVERYWHERE, "");
    let daemon = near.daemon_with_names("10.0.1.2 live", &settings);
    let mut stranger = near.enter(|| End::udp("127.0.0.1:0").toward(([127, 0, 0, 1], 6363).into()));

    let mut application = daemon.unix();
    for index in 0..2000 {
        application.send(&large_interest(&format!("/dead/{index}"), 8000));
    }
    wait_until("the dead faces' queues to fill", || daemon.drops("queue_full") > 0);
    stranger.knock();
    wait_until_reached(&daemon, "/4");
    wait_until_reached(&daemon, "/6");
}

/// The consumer never asks for as much as NFD's threshold, and all of it fits into the kernel.
#[test]
#[ignore = "needs root"]
fn a_queue_before_a_slow_link_is_marked_on_every_transport() {
    let Some([near, far]) = hosts() else { return };
    near.join(&far, 1);
    near.sh("tc qdisc add dev eth1 root tbf rate 400kbit burst 4k limit 1500k");
    let daemon = near.daemon(EVERYWHERE, "");
    let mut producer = daemon.producer("/p");
    exchange(&mut daemon.unix(), &mut producer, "/p");
    for (own, address) in [("0.0.0.0:0", "10.0.1.1:6363"), ("[::]:0", "[fd00:1::1]:6363")] {
        let udp = || End::udp(own).toward(address.parse().unwrap());
        let tcp = || End::new(TcpStream::connect(address).unwrap());
        for mut consumer in [far.enter(udp), far.enter(tcp)] {
            (0..40).for_each(|_| consumer.send(&interest("/p")));
            let mut ask_again = || {
                consumer.send(&interest("/p"));
                consumer.is_next_marked()
            };
            assert!((0..500).any(|_| ask_again()), "no mark toward {address}");
            (0..40).for_each(|_| drop(consumer.frame()));
        }
    }
}

/// Three hosts in a row, whose second link is narrow.
fn narrow_path(mtu: usize) -> Option<[Host; 3]> {
    let [near, middle, far] = hosts()?;
    near.join(&middle, 1);
    middle.join(&far, 2);
    near.sh("ip route add default via 10.0.1.2; ip route add default via fd00:1::2");
    far.sh("ip route add default via 10.0.2.1; ip route add default via fd00:2::1");
    middle.sh(&format!(
        "ip link set eth2 mtu {mtu}; cd /proc/sys/net
        echo 1 > ipv4/ip_forward; echo 1 > ipv6/conf/all/forwarding"
    ));
    Some([near, middle, far])
}

/// Sends large Interests until `end` gets their first fragment in a datagram of about `size`.
fn wait_for_fragments(daemon: &Local, end: &End, size: usize) {
    let (mut application, mut count, mut buffer) = (daemon.unix(), 0, vec![0; 9000]);
    let socket = UdpSocket::from(end.socket.try_clone().unwrap());
    socket.set_nonblocking(true).unwrap();
    wait_until(&format!("datagrams of {size} bytes"), || {
        count += 1;
        application.send(&large_interest(&format!("/n/{size}/{count}"), 4000));
        let mut largest = 0;
        while let Ok(length) = socket.recv(&mut buffer) {
            assert!(Frame::parse(&buffer[..length]).is_ok());
            largest = largest.max(length);
        }
        (size - 40..=size).contains(&largest)
    });
}

#[test]
#[ignore = "needs root"]
fn fragments_follow_the_mtu_of_the_path_and_of_the_interface() {
    for (address, headers) in [("10.0.2.2:6363", 28), ("[fd00:2::2]:6363", 48)] {
        let Some([near, _middle, far]) = narrow_path(1400) else { return };
        let end = far.enter(|| End::udp(address));
        let daemon = near.daemon(EVERYWHERE, &neighbor(&format!("udp://{address}"), "/n"));
        wait_for_fragments(&daemon, &end, 1400 - headers);
        near.sh("ip link set eth1 mtu 1300");
        wait_for_fragments(&daemon, &end, 1300 - headers);
    }
}

#[test]
#[ignore = "needs root"]
fn a_narrow_path_that_sends_no_icmp_still_carries_large_packets() {
    let Some([near, middle, far]) = narrow_path(1400) else { return };
    middle.sh("ip rule add iif lo blackhole");
    let end = far.enter(|| End::udp("10.0.2.2:6363"));
    let daemon = near.daemon(EVERYWHERE, &neighbor("udp://10.0.2.2", "/n"));
    (0..5).for_each(|_| wait_for_fragments(&daemon, &end, 1472));
}

/// Neither far host has a route to the other's network.
#[test]
#[ignore = "needs root"]
fn each_neighbor_is_reached_from_an_address_on_its_own_network() {
    let Some([near, one, two]) = hosts() else { return };
    near.join(&one, 1);
    near.join(&two, 2);
    let _others = [&one, &two].map(|host| host.daemon(EVERYWHERE, ""));
    let settings = neighbor("udp://10.0.2.2", "/4") + &neighbor("udp://[fd00:2::2]", "/6");
    for (listeners, has_listener) in [
        ("'0.0.0.0:6363', '[::]:6363'", true),
        ("'10.0.1.1:6363', '[fd00:1::1]:6363', '10.0.2.1:6363', '[fd00:2::1]:6363'", true),
        ("'10.0.1.1:6363', '[fd00:1::1]:6363'", false),
        ("'127.0.0.1:6363'", false),
    ] {
        // A process that another test forks may hold the last round's sockets for a moment.
        wait_until("the port", || near.enter(|| UdpSocket::bind("[::]:6363").is_ok()));
        let daemon = near.daemon(&format!("udp = [{listeners}]\ntcp = []"), &settings);
        for (face, own) in daemon.faces().iter().zip(["udp4://10.0.2.1", "udp6://[fd00:2::1]"]) {
            let (address, port) = face.local_uri.rsplit_once(':').unwrap();
            assert_eq!((address, port == "6363"), (own, has_listener), "{listeners}");
        }
        ["/4", "/6"].into_iter().for_each(|prefix| wait_until_reached(&daemon, prefix));
    }
}

#[test]
#[ignore = "needs root"]
fn a_neighbor_is_reached_when_this_hosts_address_comes_late_or_changes() {
    let Some([near, far]) = hosts() else { return };
    let _far = far.daemon(EVERYWHERE, "");
    let daemon = near.daemon(EVERYWHERE, &neighbor("udp://10.0.1.2", "/n"));
    near.join(&far, 1);
    wait_until_reached(&daemon, "/n");
    near.sh("ip address del 10.0.1.1/24 dev eth1; ip address add 10.0.1.7/24 dev eth1");
    wait_until_reached(&daemon, "/n");
    wait_until("its URI to follow", || daemon.faces()[0].local_uri == "udp4://10.0.1.7:6363");
}

#[test]
#[ignore = "needs root"]
fn one_link_local_address_on_two_links_is_two_neighbors() {
    let Some([near, one, two]) = hosts() else { return };
    near.join(&one, 1);
    near.join(&two, 2);
    let others = [&one, &two].map(|host| host.daemon(EVERYWHERE, ""));
    let ends = [("udp", 1), ("udp", 2), ("tcp", 1), ("tcp", 2)];
    let table =
        |(kind, n)| neighbor(&format!("{kind}://[fe80::2%eth{n}]"), &format!("/{kind}/{n}"));
    let daemon = near.daemon(EVERYWHERE, &ends.map(table).concat());
    for (kind, n) in ends {
        wait_until_reached(&daemon, &format!("/{kind}/{n}"));
        let uri = format!("{kind}6://[fe80::2%eth{n}]:6363");
        assert!(daemon.faces().iter().any(|face| face.uri == uri), "{uri}");
    }
    assert_eq!([&daemon, &others[0], &others[1]].map(|it| it.faces().len()), [4, 2, 2]);
    assert_eq!(daemon.unix().command("faces/create", &uri("udp6://[fe80::2%eth2]:6363")), 409);
    // With several interfaces the zone cannot be guessed, and with one it need not be given.
    assert_eq!(daemon.unix().command("faces/create", &uri("udp6://[fe80::2]:6363")), 504);
    assert_eq!(others[0].unix().command("faces/create", &uri("udp6://[fe80::1]:7")), 200);
}

#[test]
#[ignore = "needs root"]
fn a_host_with_several_addresses_is_found_at_the_one_that_works() {
    let Some([near, far]) = hosts() else { return };
    near.join(&far, 1);
    let _far = far
        .daemon("udp = ['10.0.1.2:4', '[fd00:1::2]:6']\ntcp = ['10.0.1.2:4', '[fd00:1::2]:6']", "");
    // Beside the right one: an address without a route, two without a host, and a closed port.
    let names = ["10.0.7.1", "10.0.1.9", "fd00:1::9", "10.0.1.2", "fd00:1::2"];
    let ends = [("udp", 4), ("udp", 6), ("tcp", 4), ("tcp", 6)];
    let table =
        |(kind, port)| neighbor(&format!("{kind}://far:{port}"), &format!("/{kind}/{port}"));
    let names = names.map(|address| format!("{address} far\n")).concat();
    let daemon = near.daemon_with_names(&names, &ends.map(table).concat());
    for (kind, port) in ends {
        wait_until_reached(&daemon, &format!("/{kind}/{port}"));
        let scheme = format!("{kind}{port}://");
        let is_it = |uri: &String| uri.starts_with(&scheme) && uri.ends_with(&format!(":{port}"));
        wait_for("its face", || daemon.faces().into_iter().map(|face| face.uri).find(is_it));
    }
}

/// No IP fragment is put together here, and only one of the routers names the other.
#[test]
#[ignore = "needs root"]
fn a_network_that_drops_ip_fragments_carries_large_packets_without_settings() {
    for uri in ["udp://10.0.1.2", "udp://[fd00:1::2]"] {
        let Some([near, far]) = hosts() else { return };
        near.join(&far, 1);
        near.sh("cd /proc/sys/net; for file in ipv4/ipfrag ipv6/ip6frag; do
            echo 0 > ${file}_low_thresh; echo 0 > ${file}_high_thresh; done");
        let far = far.daemon(EVERYWHERE, "");
        let near = near.daemon(EVERYWHERE, &format!("[[neighbor]]\nuri = '{uri}'\nroutes = '/p'"));
        wait_until_up(&near, true);
        let (mut consumer, mut producer) = (near.unix(), far.producer("/p"));
        consumer.send(&interest("/p/large"));
        assert_eq!(producer.next(), "interest /p/large");
        let packet = data("/p/large", 8000);
        producer.send(&packet);
        assert_eq!(consumer.frame(), Some(packet));
    }
}
