//! Commands and dataset requests.

use hansel::FaceId;
use hansel::wire::{Component, DataBuilder, InterestBuilder};

use super::dice::Dice;
use super::stage::Stage;
use crate::rig::{self, element, name, number};

const NAME: u64 = 7;
const FACE: u64 = 105;
const STRATEGY: u64 = 107;
const URI: u64 = 114;

/// Each command, and the parameters that it takes.
const COMMANDS: [(&str, &[u64]); 14] = [
    ("nfd/rib/register", &[NAME, FACE, 111, 106, 108, 109]),
    ("nfd/rib/unregister", &[NAME, FACE, 111]),
    ("nfd/fib/add-nexthop", &[NAME, FACE, 106]),
    ("nfd/fib/remove-nexthop", &[NAME, FACE]),
    ("nfd/faces/create", &[URI, 133, 108, 112, 135, 136, 137]),
    ("nfd/faces/update", &[FACE, 133, 108, 112, 135, 136, 137]),
    ("nfd/faces/destroy", &[FACE]),
    ("nfd/strategy-choice/set", &[NAME, STRATEGY]),
    ("nfd/strategy-choice/unset", &[NAME]),
    ("nfd/cs/config", &[131, 108, 112]),
    ("nfd/cs/erase", &[NAME, 132]),
    ("hansel/cache/preload", &[NAME]),
    ("hansel/cache/unpin", &[NAME]),
    ("nfd/rib/announce", &[]),
];

const DATASETS: [&str; 13] = [
    "nfd/status/general",
    "nfd/cs/info",
    "nfd/faces/channels",
    "nfd/faces/list",
    "nfd/faces/query",
    "nfd/faces/events",
    "nfd/fib/list",
    "nfd/rib/list",
    "nfd/strategy-choice/list",
    "hansel/status",
    "hansel/preloads",
    "hansel/trail",
    "hansel/stored",
];

pub fn command(stage: &mut Stage, dice: &mut Dice<'_>) {
    let (words, kinds) = dice.pick(&COMMANDS);
    let packet = if kinds.is_empty() {
        let prefix = dice.object().view().join(name("/32=PA/v=1/seg=0").view());
        let content = number(109, dice.number());
        let data = DataBuilder::new(prefix.view(), &dice.spoil(content)).content_type(5).encode();
        InterestBuilder::new(name("/localhost/nfd/rib/announce").view()).parameters(&data).encode()
    } else {
        let fields = parameters(dice, kinds);
        rig::command(words, &dice.spoil(fields))
    };
    stage.rig.send(caller(stage, dice), &packet);
}

pub fn dataset(stage: &mut Stage, dice: &mut Dice<'_>) {
    let words = dice.pick(&DATASETS);
    let dataset = name(&format!("/localhost/{words}"));
    let argument = |value: Vec<u8>| dataset.view().child(Component::generic(&value));
    let listed = stage.listed.get(usize::from(dice.byte() % 8));
    let asked = match (words, listed.and_then(|name| name.view().split_last())) {
        (_, Some((rest, last))) if dice.rarely(2) => rest.numbered(last.kind, dice.number()),
        ("nfd/faces/query", _) => {
            let kind = dice.pick(&[FACE, URI, 129, 131, 132, 133, 134]);
            let filter = parameters(dice, &[kind]);
            argument(element(150, &dice.spoil(filter)))
        }
        ("hansel/trail", _) => {
            let name = parameters(dice, &[NAME]);
            argument(dice.spoil(name))
        }
        _ => dataset.clone(),
    };
    let interest = InterestBuilder::new(asked.view()).can_be_prefix(!dice.rarely(8));
    stage.rig.send(caller(stage, dice), &interest.must_be_fresh(dice.rarely(2)).encode());
}

fn caller(stage: &Stage, dice: &mut Dice<'_>) -> FaceId {
    if dice.rarely(3) { stage.face(dice) } else { stage.operator }
}

fn parameters(dice: &mut Dice<'_>, kinds: &[u64]) -> Vec<u8> {
    let field = |&kind: &u64| match kind {
        _ if dice.rarely(6) => Vec::new(),
        NAME => element(NAME, dice.name().view().as_bytes()),
        FACE => number(FACE, 254 + u64::from(dice.byte() % 14)),
        URI => {
            let uris = ["udp4://192.0.2.9:1", "tcp6://[2001:db8::1]:1", "tcp4://127.0.0.1:1"];
            let uri = dice.pick(&uris).into();
            element(URI, &dice.spoil(uri))
        }
        STRATEGY => {
            let kind = dice.pick(&["multicast", "best-route"]);
            let (key, value) = (dice.pick(&["initial", "max", "multiplier"]), dice.number());
            let text = format!("/localhost/nfd/strategy/{kind}/v=5/retx-suppression-{key}~{value}");
            element(STRATEGY, &element(NAME, &dice.spoil(name(&text).view().as_bytes().to_vec())))
        }
        _ => number(kind, dice.number()),
    };
    kinds.iter().flat_map(field).collect()
}
