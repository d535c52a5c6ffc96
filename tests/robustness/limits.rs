//! Each limit is reached, is counted, and leaves the other faces their share. Those on
//! connections belong to the daemon, and are tested with it.

use hansel::wire::DataBuilder;
use hansel::{FaceId, Persistency};

use crate::management::{order, prefix};
use crate::peer::{HAS, LINKS, PAGE, PREFIXES, Peer, announcement, has, page};
use crate::rig::{Rig, data, element, fragment, interest, name, udp};

fn flood(rig: &mut Rig, face: FaceId, count: usize) {
    (0..count).for_each(|number| rig.send(face, &interest(&format!("/void/{face}/{number}"))));
}

/// Asks for a packet of 1 kB, and has it answered.
fn exchange(rig: &mut Rig, consumer: FaceId, producer: FaceId, text: &str) {
    rig.send(consumer, &interest(text));
    rig.take(producer);
    rig.send(producer, &DataBuilder::new(name(text).view(), &[0; 1000]).encode());
}

#[track_caller]
fn assert_serves_others(rig: &mut Rig) {
    let (consumer, producer) = (rig.remote(), rig.producer("/good"));
    (0..5).for_each(|number| exchange(rig, consumer, producer, &format!("/good/{number}")));
    assert_eq!(rig.seen(consumer), [0, 1, 2, 3, 4].map(|number| format!("data /good/{number}")));
}

#[test]
fn one_face_fills_only_its_share_of_the_pit_and_gets_it_back() {
    let mut rig = Rig::new("limits.pit_per_face = 10");
    let (flooder, _) = (rig.remote(), rig.producer("/void"));
    for round in 1..=2 {
        flood(&mut rig, flooder, 30);
        let nacks = rig.seen(flooder);
        assert!(nacks.len() == 20 && nacks.iter().all(|nack| nack.starts_with("congestion")));
        assert_eq!((rig.status().pending, rig.drops("pit_face_limit")), (10, 20 * round));
        assert_serves_others(&mut rig);
        rig.wait(4000);
    }
}

#[test]
fn long_interests_count_for_their_size() {
    let mut rig = Rig::new("limits.pit_per_face = 100");
    let (flooder, _) = (rig.remote(), rig.producer("/void"));
    let padding = "x".repeat(8000);
    (0..100).for_each(|number| rig.send(flooder, &interest(&format!("/void/{number}/{padding}"))));
    assert_eq!(rig.status().pending, 100 / 16);
}

#[test]
fn a_pit_that_many_faces_have_filled_sheds_old_entries_for_new_ones() {
    let mut rig = Rig::new("limits.pit = 100");
    rig.producer("/void");
    let flooders: Vec<_> = (0..50).map(|_| rig.remote()).collect();
    for &flooder in &flooders {
        flood(&mut rig, flooder, 10);
        rig.wait(1);
    }
    assert_eq!((rig.status().pending, rig.drops("pit_limit")), (100, 400));
    let nacks: Vec<_> = flooders.iter().flat_map(|&face| rig.seen(face)).collect();
    assert!(nacks.len() == 400 && nacks.iter().all(|nack| nack.starts_with("congestion")));
    assert_serves_others(&mut rig);
}

#[test]
fn only_so_many_strangers_wait_for_one_name_and_a_local_client_still_can() {
    let mut rig = Rig::new("");
    let (client, producer) = (rig.app(), rig.producer("/a"));
    let faces: Vec<_> = (0..1100).map(|_| rig.remote()).chain([client]).collect();
    faces.iter().for_each(|&face| rig.send(face, &interest("/a")));
    rig.send(producer, &data("/a"));
    assert_eq!(rig.drops("pit_limit"), 1100 - 1024);
    assert_eq!([rig.seen(faces[1099]), rig.seen(client)], [["congestion /a"], ["data /a"]]);
}

#[test]
fn a_long_name_gets_neither_a_route_nor_a_trail() {
    let long = format!("/a/{}", "x".repeat(1100));
    for routing in ["breadcrumbs", "cls", "ccd"] {
        let mut rig = Rig::new(&format!("cache.routing = '{routing}'"));
        let (face, producer) = (rig.remote(), rig.producer("/a"));
        let mut peer = Peer::join(&mut rig, face, "peer", 1).unwrap();
        exchange(&mut rig, face, producer, &long);
        peer.tell(&mut rig, HAS, &has(&long));
        assert_eq!((rig.seen(face).len(), rig.status().gauges["trails"]), (1, 0));
        assert_eq!(order(&mut rig, producer, "nfd/rib/register", &[prefix(&long)]), 414);
    }
}

#[test]
fn dead_nonces_are_forgotten_early() {
    let mut rig = Rig::new("limits.dead_nonces = 10");
    let (flooder, _) = (rig.remote(), rig.producer("/void"));
    flood(&mut rig, flooder, 30);
    rig.wait(4000);
    assert_eq!(rig.drops("dead_nonce_limit"), 20);
    assert_serves_others(&mut rig);
}

#[test]
fn at_the_face_limit_only_neighbors_get_a_face() {
    let mut rig = Rig::new("limits.faces = 3");
    let operator = rig.operator();
    assert_serves_others(&mut rig);
    assert_eq!(rig.router.add_face(rig.now, udp()), None);
    let uri = element(114, b"udp4://192.0.2.9:6363");
    assert_eq!(order(&mut rig, operator, "nfd/faces/create", &[uri]), 507);
    assert_eq!(rig.drops("face_limit"), 2);
    let mut neighbor = udp();
    neighbor.persistency = Persistency::Permanent;
    assert!(rig.router.add_face(rig.now, neighbor).is_some());
}

#[test]
fn a_face_that_is_not_read_fills_only_its_own_queue() {
    let mut rig = Rig::new("limits.queue = '20kB'");
    let (stalled, producer) = (rig.app(), rig.producer("/a"));
    (0..100).for_each(|number| exchange(&mut rig, stalled, producer, &format!("/a/{number}")));
    assert_serves_others(&mut rig);
    let queued = rig.take(stalled);
    assert!((18_000..=20_100).contains(&queued.concat().len()));
    assert_eq!(queued.len() as u64 + rig.drops("queue_full"), 100);
}

#[test]
fn faces_that_are_not_read_leave_room_in_the_total_for_one_that_is() {
    let mut rig = Rig::new("limits.queues = '2MB'");
    let producer = rig.producer("/a");
    let stalled: Vec<_> = (0..10).map(|_| rig.app()).collect();
    for number in 0..500 {
        stalled
            .iter()
            .for_each(|&face| exchange(&mut rig, face, producer, &format!("/a/{number}")));
        rig.wait(10);
    }
    let queued: u64 = rig.status().faces.iter().map(|face| face.queued_bytes).sum();
    assert!((900_000..2_020_000).contains(&queued) && rig.drops("queue_full") > 0, "{queued}");
    assert_serves_others(&mut rig);
}

#[test]
fn endless_first_fragments_push_out_only_their_own() {
    let mut rig = Rig::new("limits.reassembly = 10");
    let (honest, flooder, producer) = (rig.remote(), rig.remote(), rig.producer("/a"));
    let packet = interest("/a");
    rig.send(honest, &fragment(0, 0, 2, &packet[..3]));
    (0..1000).for_each(|number| rig.send(flooder, &fragment(2 * number, 0, 2, &[0; 100])));
    rig.send(honest, &fragment(1, 1, 2, &packet[3..]));
    assert_eq!(rig.seen(producer), ["interest /a"]);
    rig.wait(500);
    assert_eq!((rig.drops("reassembly_limit"), rig.drops("incomplete")), (991, 9));
}

#[test]
fn routes_are_limited_for_each_client_and_in_all_but_can_be_renewed() {
    let mut rig = Rig::new("limits = { routes = 8, routes_per_client = 2 }");
    let (greedy, other, operator) = (rig.app(), rig.app(), rig.operator());
    let mut register = |face, numbers: &[u8]| -> Vec<_> {
        let one = |it| order(&mut rig, face, "nfd/rib/register", &[prefix(&format!("/{it}"))]);
        numbers.iter().map(one).collect()
    };
    assert_eq!(register(greedy, &[1, 2, 3, 1]), [200, 200, 507, 200]);
    assert_eq!(register(other, &[3]), [200]);
    assert_eq!(register(operator, &[1, 2, 3, 4, 5, 6, 1]), [200, 200, 200, 200, 200, 507, 200]);
    assert_eq!((rig.status().route_count, rig.drops("route_limit")), (8, 2));
}

#[test]
fn a_peer_cannot_announce_more_routes_than_the_limit() {
    let mut rig = Rig::new("limits.routes = 8");
    let face = rig.remote();
    let mut peer = Peer::join(&mut rig, face, "peer", 1).unwrap();
    let prefixes: Vec<_> = (0..20).map(|number| announcement(&format!("/{number}"))).collect();
    peer.tell(&mut rig, PAGE, &page("peer", PREFIXES, 0, 1, &prefixes));
    rig.wait(500);
    assert_eq!(rig.status().route_count, 8);
    assert!(rig.drops("route_limit") >= 12);
}

#[test]
fn old_trails_give_way_under_every_routing() {
    for routing in ["breadcrumbs", "cls", "ccd"] {
        let mut rig = Rig::new(&format!("limits.trails = 10\ncache.routing = '{routing}'"));
        let (face, producer) = (rig.remote(), rig.producer("/a"));
        let mut peer = Peer::join(&mut rig, face, "peer", 1).unwrap();
        for text in (0..30).map(|number| format!("/a/{number}")) {
            match routing {
                "breadcrumbs" => exchange(&mut rig, face, producer, &text),
                _ => peer.tell(&mut rig, HAS, &has(&text)),
            }
        }
        assert_eq!((rig.status().gauges["trails"], rig.drops("trail_limit")), (10, 20));
        assert_eq!(rig.router.trail(name("/a/29").view()).outs.len(), 1);
        assert_serves_others(&mut rig);
    }
}

#[test]
fn a_gateway_with_few_counters_still_mirrors_the_popular_object() {
    let mut rig = Rig::new(
        "limits.mirror_counters = 10\ncache.policy = 'none'\nmirror = { enabled = true, cycle = '5s' }",
    );
    let (consumer, outside) = (rig.app(), rig.neighbor("/a", None));
    rig.wait(500);
    for number in 0..100 {
        exchange(&mut rig, consumer, outside, "/a/popular");
        exchange(&mut rig, consumer, outside, &format!("/a/{number}"));
    }
    assert_eq!(rig.drops("mirror_counter_limit"), 91);
    rig.wait(5700);
    assert_eq!(rig.seen(outside), ["interest /a/popular"]);
    rig.send(outside, &data("/a/popular"));
    assert_eq!(rig.status().cache.pinned, 1);
}

#[test]
fn objects_beyond_the_fit_are_cached_and_go_unchecked() {
    let mut rig = Rig::new("limits.fit = 10\nrefresh.mode = 'periodic'");
    let (consumer, producer) = (rig.app(), rig.producer("/a"));
    (0..30).for_each(|it| exchange(&mut rig, consumer, producer, &format!("/a/{it}/v=1/seg=0")));
    let status = rig.status();
    assert_eq!((status.gauges["fit_entries"], status.drops["fit_limit"]), (10, 20));
    assert_eq!(status.cache.packets, 30);
}

#[test]
fn link_state_beyond_the_limit_is_refused_and_what_is_known_can_still_change() {
    let mut rig = Rig::new("limits.link_state = '20kB'");
    let face = rig.remote();
    let mut peer = Peer::join(&mut rig, face, "peer", 1).unwrap();
    peer.tell(&mut rig, PAGE, &page("peer", PREFIXES, 0, 1, &[announcement("/old")]));
    for number in 0..30 {
        peer.tell(&mut rig, PAGE, &page(&format!("r{number}"), LINKS, 0, 1, &[vec![0; 1800]]));
    }
    assert_eq!(rig.drops("link_state_limit"), 20);
    peer.tell(&mut rig, PAGE, &page("peer", PREFIXES, 0, 2, &[announcement("/new")]));
    rig.wait(500);
    assert_eq!(
        rig.status().routes.iter().map(|it| &it.prefix).collect::<Vec<_>>(),
        [&name("/new")]
    );
}

#[test]
fn a_peer_that_acknowledges_nothing_is_owed_only_the_latest_version_of_each_page() {
    let mut rig = Rig::new("limits.link_state = '20kB'");
    let faces = [rig.remote(), rig.remote()];
    let mut busy = Peer::join(&mut rig, faces[0], "busy", 1).unwrap();
    Peer::join(&mut rig, faces[1], "deaf", 1).unwrap();
    for version in 1..1400 {
        busy.tell(&mut rig, PAGE, &page("busy", 9, 0, version, &[vec![0; 6900]]));
    }
    rig.wait(1000);
    let domain = rig.status().domain.unwrap();
    assert_eq!(domain.peers.iter().map(|peer| &peer.name).collect::<Vec<_>>(), ["busy", "deaf"]);
    // A window of 40 messages, and little more.
    assert!(domain.unacknowledged < 50, "{}", domain.unacknowledged);
    assert_eq!(rig.drops("control_backlog"), 0);
}
