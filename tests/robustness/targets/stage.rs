//! A router with faces of every kind, and what must hold whatever it is fed.

use std::collections::VecDeque;
use std::time::Duration;

use hansel::config::Neighbor;
use hansel::wire::{Frame, MAX_PACKET, MAX_PEER_FRAME, Packet};
use hansel::{Action, Config, FaceId, FaceSpec, Schemes, Transport};

use super::dice::Dice;
use crate::peer::{PAGE, PREFIXES, Peer, announcement, page};
use crate::rig::{Rig, config, name, udp};

pub const PEERS: [&str; 2] = ["above", "below"];
const PIT_LIMIT: u64 = 24;
const TRAIL_LIMIT: u64 = 6;

pub type Move = fn(&mut Stage, &mut Dice<'_>);

pub struct Stage {
    pub rig: Rig,
    /// The peers' come first.
    pub faces: Vec<FaceId>,
    pub operator: FaceId,
    pub peers: Vec<Peer>,
    /// The latest Interests that the router has sent, and where to.
    pub asked: VecDeque<(FaceId, Vec<u8>)>,
    /// The latest names of management's Data.
    pub listed: VecDeque<hansel::wire::Name>,
    /// The latest TxSequences that the router has sent, and where to.
    pub unacknowledged: VecDeque<(FaceId, u64)>,
}

impl Stage {
    /// Makes the moves that `bytes` choose, and lets time pass between them.
    pub fn play(bytes: &[u8], moves: &[Move]) {
        let dice = &mut Dice(bytes);
        let mut stage = Self::new(dice);
        while !dice.0.is_empty() {
            dice.pick(moves)(&mut stage, dice);
            let pause = dice.pick(&[0, 0, 0, 0, 1, 30, 150, 1100]);
            if pause > 0 {
                stage.rig.wait(pause);
                stage.peers.iter_mut().for_each(|peer| peer.keep_alive(&mut stage.rig));
            }
            stage.collect();
        }
        stage.check_tables();
        stage.rig.leap(Duration::from_secs(11 * 86_400));
        stage.collect();
        stage.check_tables();
    }

    pub fn face(&self, dice: &mut Dice<'_>) -> FaceId {
        dice.pick(&self.faces)
    }

    /// What the driver or the operator may do.
    pub fn change(&mut self, dice: &mut Dice<'_>) {
        let (face, now) = (self.face(dice), self.rig.now);
        let router = &mut self.rig.router;
        match dice.byte() % 10 {
            0 | 1 => router.reconfigure(now, &settings(dice), &Schemes::default()).unwrap(),
            2 => router.set_face_up(now, face, !dice.rarely(3)),
            3 => router.remove_face(now, face),
            4 => self.faces.extend(router.add_face(now, udp())),
            5 => router.add_route(now, &dice.object(), face),
            6 => self.rig.leap(Duration::from_secs(dice.pick(&[2, 5, 400, 700, 1 << 23]))),
            8 => router.set_path_mtu(now, face, dice.pick(&[1472, 0, 600, 1232, 65_507])),
            9 => {
                let mut neighbor = Neighbor::new("udp://rig".parse().unwrap());
                neighbor.mtu = dice.pick(&[None, Some(64), Some(1400)]);
                neighbor.reliable = dice.pick(&[Some(true), None, Some(false)]);
                router.set_neighbor(now, face, &neighbor);
            }
            _ => {
                let peer = &mut self.peers[dice.pick(&[0, 1])];
                if let Some(again) = Peer::join(&mut self.rig, peer.face, &peer.name, dice.byte()) {
                    *peer = again;
                }
            }
        }
    }

    /// Takes all that the router has sent, and checks it.
    pub fn collect(&mut self) {
        while let Some(action) = self.rig.router.poll_action() {
            if let Action::Dial { ticket, .. } = action {
                let face = self.rig.router.add_face(self.rig.now, udp());
                self.faces.extend(face);
                self.rig.router.dialled(self.rig.now, ticket, face.ok_or_else(String::new));
            }
        }
        for (index, face) in self.faces.clone().into_iter().enumerate() {
            let is_local = self.rig.router.face(face).is_some_and(|spec| spec.local);
            for wire in self.rig.take(face) {
                let is_peer = index < PEERS.len();
                assert!(wire.len() <= if is_peer { MAX_PEER_FRAME } else { MAX_PACKET });
                let frame = Frame::parse(&wire).expect("a well-formed frame");
                if let Some(tx_sequence) = frame.headers.tx_sequence {
                    self.unacknowledged.truncate(15);
                    self.unacknowledged.push_front((face, tx_sequence));
                }
                assert!(is_peer || is_local || frame.headers.fields.is_empty());
                if !frame.is_fragment() && !frame.payload.is_empty() {
                    self.see(face, is_local, frame.packet().expect("a well-formed packet"));
                }
            }
        }
    }

    fn see(&mut self, face: FaceId, is_local: bool, packet: Packet<'_>) {
        let (localhost, control) = (name("/localhost"), name("/localhop/hansel"));
        let sent = match packet {
            Packet::Interest(interest) => {
                if !interest.name.starts_with(control.view()) {
                    self.asked.truncate(15);
                    self.asked.push_front((face, interest.wire.to_vec()));
                }
                interest.name
            }
            Packet::Data(data) => {
                if data.name.starts_with(localhost.view()) {
                    self.listed.truncate(3);
                    self.listed.push_front(data.name.to_name());
                }
                data.name
            }
            Packet::Nack(interest, _) => interest.name,
        };
        assert!(is_local || !sent.starts_with(localhost.view()), "{sent} has left the host");
    }

    fn check_tables(&self) {
        let status = self.rig.status();
        assert!(status.pending <= PIT_LIMIT);
        assert!(status.gauges.get("trails").is_none_or(|&trails| trails <= TRAIL_LIMIT));
        assert_eq!(status.cache.packets, self.rig.router.stored().count() as u64);
        assert!(status.cache.pinned <= status.cache.packets);
        assert!(self.rig.router.stored().is_sorted());
        let has_face = |id| self.rig.router.face(FaceId(id)).is_some();
        assert!(status.routes.iter().all(|route| has_face(route.face) || route.face == 255));
    }

    fn new(dice: &mut Dice<'_>) -> Self {
        let mut rig = Rig::of(&settings(dice));
        let peers = PEERS.map(|name| {
            let face = rig.remote();
            Peer::join(&mut rig, face, name, 0).unwrap()
        });
        let operator = rig.operator();
        let mut faces = vec![peers[0].face, peers[1].face, operator, rig.app(), rig.remote()];
        faces.push(rig.add(FaceSpec::new(Transport::Tcp, "tcp4://192.0.2.3:6363", "")));
        faces.extend([rig.producer("/in"), rig.neighbor("/out", dice.pick(&[None, Some(300)]))]);
        let (asked, listed, unacknowledged) = Default::default();
        let mut stage =
            Self { rig, faces, operator, peers: peers.into(), asked, listed, unacknowledged };
        let prefixes = page(PEERS[0], PREFIXES, 0, 1, &[announcement("/far")]);
        stage.peers[0].tell(&mut stage.rig, PAGE, &prefixes);
        stage.rig.wait(200);
        stage
    }
}

/// Any schemes, with tables so small that a few packets fill them.
fn settings(dice: &mut Dice<'_>) -> Config {
    let schemes = Schemes::default();
    let policy = dice.pick(&schemes.policies().collect::<Vec<_>>());
    let routing = dice.pick(&["ccd", "cls", "breadcrumbs", "hash", "none"]);
    let replacement = dice.pick(&["lru", "fifo", "lfu", "slru", "s3-fifo"]);
    let capacity = dice.pick(&["8", "2", "1", "0", "'10KiB'"]);
    let metric = dice.pick(&["hops", "delay"]);
    let preload = dice.pick(&["[]", "[]", "'/out/a'", "['/far/a', '/in/a/v=1']"]);
    let refresh = dice.pick(&["popularity", "backoff", "periodic", "off"]);
    let (border, mirrors) = (dice.rarely(2), !dice.rarely(4));
    let cycle = dice.pick(&["'1s'", "2"]);
    config(&format!(
        "domain = {{ route_by = '{metric}', announce = '/in' }}\n\
         mirror = {{ enabled = {mirrors}, cycle = {cycle}, min_requests = 1, top = 1.0 }}\n\
         refresh = {{ mode = '{refresh}', interval = '1s' }}\n\
         [cache]\n\
         policy = '{policy}'\nrouting = '{routing}'\nreplacement = '{replacement}'\n\
         capacity = {capacity}\nmetric = '{metric}'\nborder = {border}\npreload = {preload}\n\
         edc.refresh = '1s'\n\
         [limits]\n\
         pit = {PIT_LIMIT}\npit_per_face = 12\ndead_nonces = 8\nfaces = 12\nreassembly = 4\n\
         routes = 24\nroutes_per_client = 4\ntrails = {TRAIL_LIMIT}\nmirror_counters = 2\nfit = 3\n\
         queue = '32KiB'\nlink_state = '16KiB'\n"
    ))
}
