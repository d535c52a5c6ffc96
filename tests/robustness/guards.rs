//! What lacks the domain key changes no store, route or trail.

use std::time::Duration;

use hansel::lab::{LinkId, LinkSpec, Network, RouterId, Side};
use hansel::wire::{DataBuilder, Field, Frame, Name, Packet};
use hansel::{Router, Schemes, Time};

use crate::peer::{self, CONFIRMATION, HAS, OPENING, PAGE, PREFIXES, PUSH_UP, Peer};
use crate::rig::{Rig, config, data, element, framed, interest, interest_with, name, number};

const NAMES: [&str; 4] = ["/a/0", "/a/1", "/a/2", "/a/3"];

/// All that a control message could change.
#[derive(Debug, PartialEq)]
struct State {
    stored: Vec<Name>,
    routes: Vec<(Name, u64)>,
    trails: Vec<usize>,
    peers: Vec<(String, u64)>,
}

fn state(router: &Router) -> State {
    let status = router.status(Time::ZERO);
    State {
        stored: router.stored().map(|name| name.to_name()).collect(),
        routes: status.routes.into_iter().map(|route| (route.prefix, route.face)).collect(),
        trails: NAMES.map(|text| router.trail(name(text).view()).outs.len()).into(),
        peers: status.domain.unwrap().peers.into_iter().map(|it| (it.name, it.face)).collect(),
    }
}

/// A router, and a peer below it.
fn joined() -> (Rig, Peer) {
    let mut rig = Rig::new("cache.routing = 'ccd'");
    let (face, _) = (rig.remote(), rig.producer("/a"));
    let peer = Peer::join(&mut rig, face, "peer", 1).unwrap();
    rig.wait(200);
    (rig, peer)
}

/// Messages that would add a route, a trail and a stored packet.
fn changes(peer: &mut Peer) -> [Vec<u8>; 3] {
    [
        peer.record(PAGE, &peer::page("peer", PREFIXES, 0, 1, &[peer::announcement("/new")])),
        peer.record(HAS, &peer::has(NAMES[0])),
        peer.record(PUSH_UP, &peer::push_up(&data(NAMES[1]))),
    ]
}

/// Shows that the messages which were refused in another form do work.
fn assert_obeys(rig: &mut Rig, peer: &mut Peer) {
    changes(peer).iter().for_each(|message| rig.send(peer.face, message));
    rig.wait(200);
    let State { stored, routes, trails, .. } = state(&rig.router);
    assert_eq!((stored, routes.len(), trails[0]), (vec![name(NAMES[1])], 2, 1));
}

#[test]
fn messages_under_another_key_or_with_any_bit_changed_do_nothing() {
    let (mut rig, mut peer) = joined();
    let before = state(&rig.router);
    let mut forger = peer.clone();
    forger.key = [8; 32];
    for message in [forger.hello(OPENING), forger.hello(CONFIRMATION)] {
        rig.send(peer.face, &message);
    }
    changes(&mut forger).iter().for_each(|message| rig.send(peer.face, message));
    assert_eq!(rig.drops("unauthenticated"), 5);
    for message in changes(&mut peer.clone()) {
        for bit in 0..8 * message.len() {
            let mut forged = message.clone();
            forged[bit / 8] ^= 1 << (bit % 8);
            rig.send(peer.face, &forged);
        }
    }
    rig.wait(200);
    assert_eq!(state(&rig.router), before);
    assert_obeys(&mut rig, &mut peer);
}

#[test]
fn a_peers_messages_do_nothing_on_another_face_or_in_another_session() {
    let (mut rig, mut old) = joined();
    let faces = [rig.remote(), rig.app(), rig.remote()];
    Peer::join(&mut rig, faces[2], "other", 1).unwrap();
    let mut new = Peer::join(&mut rig, old.face, "peer", 2).unwrap();
    rig.wait(200);
    let before = state(&rig.router);
    for (peer, faces) in [(&mut new.clone(), &faces[..]), (&mut old, &[new.face])] {
        let hellos = [peer.hello(OPENING), peer.hello(CONFIRMATION)];
        for message in hellos.into_iter().chain(changes(peer)) {
            faces.iter().for_each(|&face| rig.send(face, &message));
        }
    }
    rig.wait(200);
    assert_eq!(state(&rig.router), before);
    assert_obeys(&mut rig, &mut new);
}

/// Two real routers, and all that they said while the lower one pushed Data up and left trails.
struct Recording {
    network: Network,
    link: LinkId,
    routers: [RouterId; 2],
    said: [Vec<Vec<u8>>; 2],
}

impl Recording {
    fn new() -> Self {
        let mut network = Network::new(1, Schemes::default());
        let settings = config("cache = { routing = 'ccd', capacity = 2 }");
        let routers = [(); 2].map(|()| network.add_router(&settings).unwrap());
        let link = network.link(routers[0], routers[1], LinkSpec::new(Duration::from_millis(1)));
        network.tap(link);
        let producer = network.attach_producer(routers[0], &name("/a"));
        network.attach_producer(routers[1], &name("/b"));
        let consumer = network.attach_app(routers[1], false);
        network.run_for(Duration::from_secs(2));
        for text in NAMES.iter().flat_map(|text| [text; 2]) {
            network.send(consumer, &interest(text));
            network.run_for(Duration::from_millis(100));
            network.send(producer, &data(text));
            network.run_for(Duration::from_millis(100));
        }
        let crossings = network.tap(link);
        let said = routers.map(|router| {
            let own = crossings.iter().filter(|crossing| crossing.from == Some(router));
            own.map(|crossing| crossing.frame.clone()).filter(|frame| is_control(frame)).collect()
        });
        assert!(network.status(routers[1]).unwrap().counters["push_ups"] > 0);
        let recording = Self { network, link, routers, said };
        assert_eq!(recording.states()[0].trails, [0, 0, 1, 1]);
        recording
    }

    fn states(&self) -> [State; 2] {
        self.routers.map(|router| state(self.network.router(router).unwrap()))
    }

    /// Plays all of it to both routers, so also back to whoever said it, in order and in reverse.
    fn assert_replay_does_nothing(&mut self, link: LinkId, routers: &[usize]) {
        let frames = self.said.concat();
        for router in routers.iter().map(|&index| self.routers[index]) {
            let before = state(self.network.router(router).unwrap());
            let refused =
                |network: &Network| network.status(router).unwrap().drops["unauthenticated"];
            let refused_before = refused(&self.network);
            for frame in frames.iter().chain(frames.iter().rev()) {
                self.network.inject(link, router, frame);
                self.network.run_for(Duration::from_millis(30));
                assert_eq!(state(self.network.router(router).unwrap()), before);
            }
            assert!(refused(&self.network) - refused_before > frames.len() as u64);
        }
    }
}

fn is_control(frame: &[u8]) -> bool {
    let packet = Frame::parse(frame).unwrap().packet();
    matches!(packet, Ok(Packet::Interest(it)) if it.name.starts_with(name("/localhop").view()))
}

#[test]
fn a_recorded_session_does_nothing_while_it_lasts() {
    let mut recording = Recording::new();
    recording.assert_replay_does_nothing(recording.link, &[0, 1]);
}

#[test]
fn a_recorded_session_does_not_bring_back_a_dead_peer_or_disturb_its_successor() {
    let mut recording = Recording::new();
    let (link, [upper, lower]) = (recording.link, recording.routers);
    recording.network.stop(lower);
    recording.network.run_for(Duration::from_secs(5));
    assert_eq!(state(recording.network.router(upper).unwrap()).peers, []);
    recording.assert_replay_does_nothing(link, &[0]);
    recording.network.stop(upper);
    recording.network.start(upper).unwrap();
    recording.assert_replay_does_nothing(link, &[0]);
    recording.network.start(lower).unwrap();
    recording.network.run_for(Duration::from_secs(5));
    assert_eq!(recording.states().map(|state| state.peers.len()), [1, 1]);
    recording.assert_replay_does_nothing(link, &[0, 1]);
}

#[test]
fn a_recorded_session_makes_no_peer_of_a_stranger() {
    let mut recording = Recording::new();
    let side = Some(Side::default());
    let port = recording.network.attach_remote(recording.routers[0], LinkSpec::default(), side);
    recording.assert_replay_does_nothing(port.into(), &[0]);
}

#[test]
fn a_router_whose_hellos_come_back_does_not_peer_with_itself() {
    let mut rig = Rig::new("");
    let faces = [rig.neighbor("/a", None), rig.neighbor("/b", None)];
    for round in 0..100 {
        rig.wait(50);
        for (index, face) in faces.into_iter().enumerate() {
            for frame in rig.take(face) {
                rig.send(faces[(index + round / 50) % 2], &frame);
            }
        }
        assert_eq!(state(&rig.router).peers, []);
    }
    assert!((1..100).contains(&rig.drops("unauthenticated")));
}

/// A frame in which every scheme field has this value.
fn with_fields(packet: &[u8], value: Option<u64>) -> Vec<u8> {
    let fields = (860..956).step_by(4).filter_map(|kind| Some(number(kind, value?)));
    element(100, &fields.chain([element(80, packet)]).collect::<Vec<_>>().concat())
}

#[test]
fn a_strangers_scheme_fields_change_nothing_that_the_router_keeps_or_sends() {
    for policy in Schemes::default().policies() {
        for routing in ["none", "breadcrumbs", "cls", "ccd"] {
            let outcome = |value| {
                let mut rig = Rig::new(&format!(
                    "cache = {{ policy = '{policy}', routing = '{routing}', capacity = 2 }}"
                ));
                let (stranger, upstream, face) =
                    (rig.remote(), rig.neighbor("/a", None), rig.remote());
                Peer::join(&mut rig, face, "peer", 1).unwrap();
                rig.route("/a/3", face);
                for text in NAMES.iter().cycle().take(12) {
                    rig.send(stranger, &with_fields(&interest(text), value));
                    rig.send(face, &interest(text));
                    rig.send(upstream, &with_fields(&data(text), value));
                    rig.send(stranger, &with_fields(&interest(text), value));
                    rig.wait(50);
                }
                (state(&rig.router), [stranger, upstream, face].map(|face| rig.take(face)))
            };
            let plain = outcome(None);
            for value in [0, 1, 2, 3, u32::MAX.into()] {
                assert!(outcome(Some(value)) == plain, "{policy}, {routing}, {value}");
            }
        }
    }
}

#[test]
fn only_a_peer_can_say_that_data_is_old() {
    for is_peer in [false, true] {
        let mut rig = Rig::new("");
        let (consumer, upstream) = (rig.app(), rig.neighbor("/a", None));
        if is_peer {
            Peer::join(&mut rig, upstream, "peer", 1).unwrap();
        }
        let data =
            DataBuilder::new(name("/a").view(), b"").freshness(Duration::from_secs(1)).encode();
        rig.send(consumer, &interest("/a"));
        rig.send(upstream, &framed(&data, |headers| headers.fields.set(Field::AGE, 5000)));
        rig.send(consumer, &interest_with("/a", |it| it.must_be_fresh(true)));
        assert_eq!(rig.status().cache.hits, u64::from(!is_peer));
    }
}
