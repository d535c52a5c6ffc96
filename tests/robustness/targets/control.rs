//! What a peer that holds the key might say.

use super::dice::Dice;
use super::stage::{PEERS, Stage};
use super::traffic::any_data;
use crate::peer::{self, HAS, LINKS, PAGE, PREFIXES, PUSH_UP, TAKE, TAKEN};
use crate::rig::{sized, varnums};

const ROUTERS: [&str; 6] = [PEERS[0], PEERS[1], "hansel", PEERS[0], "afar", "zenith"];
const EDC_LIST: u8 = 7;
const PINS: u64 = 6;

/// Link state: links, prefixes, and the mirrors' space, counts, plans and holdings; pins.
pub fn page(stage: &mut Stage, dice: &mut Dice<'_>) {
    let (origin, topic) = (dice.pick(&ROUTERS), u64::from(dice.byte() % 8));
    let router = |dice: &mut Dice<'_>| sized(dice.pick(&ROUTERS).as_bytes());
    let items = (0..dice.byte() % 5).map(|index| {
        let item = match (topic, index) {
            (LINKS, _) => [router(dice), varnums(&[dice.number()])].concat(),
            (PREFIXES, _) => [varnums(&dice.numbers::<2>()), name(dice)].concat(),
            (PINS, _) => name(dice),
            (2, _) | (3, 0) => varnums(&dice.numbers::<2>()),
            _ => [varnums(&dice.numbers::<5>()), name(dice), router(dice), router(dice)].concat(),
        };
        dice.spoil(item)
    });
    let items: Vec<_> = items.collect();
    let version = if dice.rarely(8) { dice.number() } else { stage.rig.now.as_micros() };
    let number = if dice.rarely(8) { dice.number() } else { 0 };
    tell(stage, dice, PAGE, peer::page(origin, topic, number, version, &items));
}

/// Trail updates, push-ups and investigation lists.
pub fn record(stage: &mut Stage, dice: &mut Dice<'_>) {
    let kind = dice.pick(&[HAS, HAS, 3, 4, 5, PUSH_UP, PUSH_UP, EDC_LIST, TAKE, TAKEN, 10]);
    let body = match kind {
        PUSH_UP => {
            let name = dice.name();
            [varnums(&dice.numbers::<3>()), any_data(dice, name.view())].concat()
        }
        EDC_LIST => [&[dice.byte() % 4; 16][..], &[dice.byte() % 4], dice.bytes()].concat(),
        _ => [name(dice), varnums(&dice.numbers::<4>())].concat(),
    };
    tell(stage, dice, kind, body);
}

/// Hellos, and sealed messages of any kind with any numbers.
pub fn message(stage: &mut Stage, dice: &mut Dice<'_>) {
    let stray = stage.face(dice);
    let peer = &mut stage.peers[dice.pick(&[0, 1])];
    let mut message = match dice.byte() % 9 {
        hello @ 0..4 => peer.hello(hello),
        kind => {
            let rest = [&varnums(&dice.numbers::<3>()), dice.bytes()].concat();
            peer.sealed(kind, dice.number(), &rest)
        }
    };
    if dice.rarely(8) {
        let at = usize::from(dice.byte()) % message.len();
        message[at] ^= dice.byte();
    }
    stage.rig.send(if dice.rarely(8) { stray } else { peer.face }, &message);
}

/// A keepalive that claims any MTU, and echoes probes that were and were not sent.
pub fn terms(stage: &mut Stage, dice: &mut Dice<'_>) {
    let size = dice.pick(&[1472, 10_000, 548, 1232, 0, 65_535]);
    let echo = peer::PROBE_STAMP | u64::from(dice.byte() % 3) << 16 | size;
    let mtu = if dice.rarely(2) { dice.number() } else { dice.pick(&[1400, 64, 63, 0]) };
    let peer = &mut stage.peers[dice.pick(&[0, 1])];
    if dice.rarely(2) {
        stage.rig.router.set_path_mtu(stage.rig.now, peer.face, size as usize);
    }
    peer.claim(&mut stage.rig, dice.pick(&[echo, 0, u64::MAX]), mtu, (dice.byte() % 4).into());
}

fn name(dice: &mut Dice<'_>) -> Vec<u8> {
    sized(dice.name().view().as_bytes())
}

fn tell(stage: &mut Stage, dice: &mut Dice<'_>, kind: u8, body: Vec<u8>) {
    stage.peers[dice.pick(&[0, 1])].tell(&mut stage.rig, kind, &dice.spoil(body));
}
