//! UDP multicast and Ethernet faces, on interfaces that come and go.

use std::process::Command;

use hansel::status::Face;
use hansel::wire::Frame;
use tempfile::TempDir;

use crate::common::{hansel, run, wait_for, wait_until};
use crate::hosts::{Host, hosts};
use crate::process::{run_at, started};
use crate::support::*;

const GROUPS: [&str; 3] =
    ["udp4://224.0.23.170:56363", "udp6://[ff02::1234%eth1]:56363", "ether://[01:00:5e:00:17:aa]"];
const LANS: &str =
    "udp = []\ntcp = []\nmulticast = ['eth*', '!eth2']\nethernet = ['eth*', '!eth2']";
const NEAR: &str = "ether://[02:00:00:00:00:01]";
const FAR: &str = "ether://[02:00:00:00:00:02]";

fn cable(near: &Host, far: &Host) {
    near.join(far, 1);
    near.sh("ip link set eth1 address 02:00:00:00:00:01");
    far.sh("ip link set eth1 address 02:00:00:00:00:02");
}

fn remote_faces(daemon: &Local) -> Vec<Face> {
    daemon.status().faces.into_iter().filter(|face| !face.local).collect()
}

#[track_caller]
fn face(daemon: &Local, uri: &str, is_wanted: impl Fn(&Face) -> bool) -> Face {
    wait_for(uri, || remote_faces(daemon).into_iter().find(|it| it.uri == uri && is_wanted(it)))
}

fn route(daemon: &Local, prefix: &str, face: u64) {
    let parameters = [tlv(7, name(prefix).view().as_bytes()), tlv(105, &face.to_be_bytes())];
    assert_eq!(daemon.unix().command("rib/register", &parameters.concat()), 200);
}

/// Asks under `prefix` until a large Data has come, since the two ends notice a change apart.
fn fetch(near: &Local, far: &Local, prefix: &str) {
    let (mut consumer, mut producer, mut count) = (near.unix(), far.producer(prefix), 0);
    let served = || far.status().faces.iter().rfind(|it| it.local).unwrap().traffic.out_interests;
    wait_until(prefix, || {
        count += 1;
        consumer.send(&interest(&format!("{prefix}/{count}")));
        served() > 0
    });
    let asked = producer.next();
    let large = data(asked.strip_prefix("interest ").unwrap(), 8000);
    producer.send(&large);
    while Frame::parse(&consumer.frame().unwrap()).unwrap().payload != large {}
}

#[test]
#[ignore = "needs root"]
fn group_faces_follow_their_interface_and_keep_their_routes_while_it_is_down() {
    let Some([near_host, far_host]) = hosts() else { return };
    let [near, far] = [&near_host, &far_host].map(|host| host.daemon(LANS, ""));
    near_host.join(&far_host, 2);
    cable(&near_host, &far_host);
    for (index, uri) in GROUPS.iter().enumerate() {
        let face = face(&near, uri, |it| it.up);
        assert_eq!((&*face.link_type, &*face.persistency), ("multi-access", "permanent"));
        route(&near, &format!("/{index}"), face.id);
        fetch(&near, &far, &format!("/{index}/first"));
    }
    assert_eq!(remote_faces(&near).len(), 3);
    assert!(near.status().listening.contains(&"dev://eth1".into()));

    far_host.sh("ip link set eth1 down");
    GROUPS.iter().for_each(|uri| drop(face(&near, uri, |it| !it.up)));
    near_host.sh("ip address del 10.0.1.1/24 dev eth1; ip address add 10.0.1.7/24 dev eth1
        ip link set eth1 mtu 1300");
    far_host.sh("ip link set eth1 mtu 1300 up; ip address add fe80::2/64 dev eth1 nodad");
    face(&near, GROUPS[0], |it| it.local_uri.starts_with("udp4://10.0.1.7:"));
    face(&far, GROUPS[2], |it| it.mtu == Some(1300));
    (0..3).for_each(|index| fetch(&near, &far, &format!("/{index}/second")));

    near.reload("faces.multicast.ad_hoc = true");
    face(&near, GROUPS[0], |it| it.link_type == "ad-hoc");
    near_host.sh("ip link del eth1");
    wait_until("the faces to go", || remote_faces(&near).is_empty());
    wait_until("the channel to go", || near.status().listening.len() == 1);
}

#[test]
#[ignore = "needs root"]
fn an_ethernet_neighbor_waits_for_its_interface_and_comes_back_with_it() {
    let Some([near_host, far_host]) = hosts() else { return };
    let listen = "udp = []\ntcp = []\nethernet = 'eth1'";
    let no_group = "faces.ethernet.multicast = []\n";
    let neighbor =
        "[[neighbor]]\nuri = 'ether://[2:0:0:0:0:2%eth1]'\nroutes = '/p'\nreliable = true";
    let near = near_host.daemon(listen, &format!("{no_group}{neighbor}"));
    let far = far_host.daemon(listen, no_group);
    for round in 0..2 {
        face(&near, FAR, |it| !it.up);
        cable(&near_host, &far_host);
        fetch(&near, &far, &format!("/p/{round}"));
        assert!(face(&far, NEAR, |it| it.persistency == "on-demand").reliable);
        if round == 1 {
            far.reload(&format!("{no_group}faces.ethernet.idle_timeout = '1s'"));
            wait_until("the idle face to go", || remote_faces(&far).is_empty());
        }
        near_host.sh("ip link del eth1");
        wait_until("the accepted face to go", || remote_faces(&far).is_empty());
    }
}

#[test]
#[ignore = "needs root"]
fn the_real_binary_makes_an_ethernet_face_or_names_the_capability_that_it_lacks() {
    let Some([near, far]) = hosts() else { return };
    cable(&near, &far);
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("sock");
    let face = |words: &[&str]| {
        run(hansel(&["face", "--connect", &format!("unix://{}", socket.display())]).args(words))
    };
    let (mut daemon, uri) = (run_at(&socket, &["listen.ethernet=*"]), "ether://[2:0:0:0:0:2%eth1]");

    let process = near.enter(|| started(&mut daemon));
    face(&["add", uri]).ok();
    let listed = face(&["list"]).ok();
    assert!(listed.contains(FAR) && listed.contains("multi-access, on dev://eth1"), "{listed}");
    assert!(face(&["add", "ether://[2:0:0:0:0:2%eth9]"]).fails(1).contains("eth9 is no Ethernet"));
    assert!(face(&["remove", uri]).ok().contains(FAR));
    drop(process);

    let mut lowered = Command::new("setpriv");
    lowered.args(["--bounding-set=-net_raw", "--inh-caps=-net_raw"]);
    let mut process =
        near.enter(|| started(lowered.arg(daemon.get_program()).args(daemon.get_args())));
    process.wait_for_log("CAP_NET_RAW");
    assert!(face(&["add", uri]).fails(1).contains("CAP_NET_RAW"));
}
