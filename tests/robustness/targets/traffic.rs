//! Interests, Data, Nacks and fragments.

use std::time::Duration;

use hansel::wire::{Component, Data, DataBuilder, Interest, InterestBuilder, Name, NameRef};

use super::dice::Dice;
use super::stage::Stage;
use crate::peer::metadata;
use crate::rig::{element, fragment, number, sized};

const NACK: u64 = 800;
const ACK: u64 = 836;
const TX_SEQUENCE: u64 = 840;

pub fn interest(stage: &mut Stage, dice: &mut Dice<'_>) {
    let packet = any_interest(dice);
    stage.rig.send(stage.face(dice), &with_headers(dice, &packet, false));
}

pub fn data(stage: &mut Stage, dice: &mut Dice<'_>) {
    let name = dice.name();
    let packet = any_data(dice, name.view());
    stage.rig.send(stage.face(dice), &with_headers(dice, &packet, false));
}

/// Answers an Interest that the router has sent, mostly on the face that got it.
pub fn answer(stage: &mut Stage, dice: &mut Dice<'_>) {
    let Some((face, wire)) = stage.asked.remove(dice.pick(&[0, 0, 0, 1, 2, 5])) else { return };
    let face = if dice.rarely(8) { stage.face(dice) } else { face };
    if dice.rarely(5) {
        return stage.rig.send(face, &with_headers(dice, &wire, true));
    }
    let interest = Interest::parse(&wire).unwrap();
    let extended = |name: NameRef<'_>, dice: &mut Dice<'_>| {
        let versioned = name.numbered(Component::VERSION, dice.number());
        versioned.view().numbered(Component::SEGMENT, 0)
    };
    let packet = match interest.name.split_last() {
        Some((name, last)) if last.kind == Component::IMPLICIT_DIGEST => plain_data(name),
        Some((object, last)) if last.kind == Component::KEYWORD => {
            let content = metadata(object.numbered(Component::VERSION, dice.number()).view());
            DataBuilder::new(extended(interest.name, dice).view(), &dice.spoil(content)).encode()
        }
        _ if interest.can_be_prefix => {
            let name = extended(interest.name, dice);
            any_data(dice, name.view())
        }
        _ => any_data(dice, interest.name),
    };
    stage.rig.send(face, &with_headers(dice, &packet, false));
}

pub fn exchange(stage: &mut Stage, dice: &mut Dice<'_>) {
    interest(stage, dice);
    stage.collect();
    answer(stage, dice);
}

pub fn fragments(stage: &mut Stage, dice: &mut Dice<'_>) {
    let (face, first, packet) = (stage.face(dice), dice.number(), any_interest(dice));
    let pieces: Vec<_> = (0..).zip(packet.chunks(dice.pick(&[5, 20, 4000]))).collect();
    for &(index, piece) in pieces.iter().rev() {
        let (index, count) = match dice.rarely(16) {
            true => (dice.number(), dice.number()),
            false => (index, pieces.len() as u64),
        };
        stage.rig.send(face, &fragment(first.wrapping_add(index), index, count, piece));
    }
}

/// A frame of a reliable link, with Acks for what was sent and for what never was.
pub fn acknowledgements(stage: &mut Stage, dice: &mut Dice<'_>) {
    let sent = stage.unacknowledged.remove(dice.pick(&[0, 0, 1, 3, 7]));
    let (face, tx_sequence) = sent.unwrap_or_else(|| (stage.face(dice), dice.number()));
    let has_packet = dice.rarely(2);
    let mut frame = if has_packet { number(81, dice.number()) } else { Vec::new() };
    for _ in 0..dice.byte() % 5 {
        let ack = if dice.rarely(4) { dice.number() } else { tx_sequence };
        frame.extend(number(ACK, ack.wrapping_sub((dice.byte() % 4).into())));
    }
    if has_packet {
        frame.extend(
            [number(TX_SEQUENCE, dice.number()), element(80, &any_interest(dice))].concat(),
        );
    }
    stage.rig.send(face, &element(100, &dice.spoil(frame)));
}

pub fn raw(stage: &mut Stage, dice: &mut Dice<'_>) {
    let kind = dice.pick(&[5, 6, 100, 0]);
    let frame = if kind == 0 { dice.bytes().to_vec() } else { element(kind, dice.bytes()) };
    stage.rig.send(stage.face(dice), &frame);
}

pub fn any_data(dice: &mut Dice<'_>, name: NameRef<'_>) -> Vec<u8> {
    let largest = 8800_usize.saturating_sub(plain_data(name).len() + usize::from(dice.byte()));
    let content = vec![dice.byte() % 2; dice.pick(&[1, 1, 1, 1, 1000, largest])];
    let mut data = DataBuilder::new(name, &content)
        .freshness(Duration::from_millis(dice.number()))
        .content_type(if dice.rarely(16) { dice.number() } else { 0 });
    if !dice.rarely(4) {
        data = data.last_segment(dice.number());
    }
    data.encode()
}

fn plain_data(name: NameRef<'_>) -> Vec<u8> {
    DataBuilder::new(name, &[]).encode()
}

fn any_interest(dice: &mut Dice<'_>) -> Vec<u8> {
    let (mut name, hint): (Name, _) = (dice.name(), dice.object());
    if dice.rarely(12) {
        let value = &Data::parse(&plain_data(name.view())).unwrap().digest();
        name = name.view().child(Component { kind: Component::IMPLICIT_DIGEST, value });
    }
    let mut interest = InterestBuilder::new(name.view());
    for _ in 0..dice.byte() % 4 {
        interest = match dice.byte() % 8 {
            0 | 1 => interest.can_be_prefix(true),
            2 => interest.must_be_fresh(true),
            3 => interest.nonce(dice.number() as u32),
            4 => interest.lifetime(Duration::from_millis(dice.number())),
            5 => interest.hop_limit(dice.number() as u8),
            6 => interest.hint(hint.view()),
            _ => interest.parameters(dice.bytes()),
        };
    }
    interest.encode()
}

/// Any link headers, the fields of every scheme among them, in the right order.
fn with_headers(dice: &mut Dice<'_>, packet: &[u8], is_nack: bool) -> Vec<u8> {
    let mut headers = std::collections::BTreeMap::new();
    for _ in 0..dice.byte() % 6 {
        let (kind, header) = match dice.byte() % 32 {
            field @ 0..24 => {
                let kind = 860 + 4 * u64::from(field);
                (kind, number(kind, dice.number()))
            }
            24 | 25 => (98, element(98, &vec![1; dice.pick(&[1, 8, 32])])),
            26 => (816, number(816, 254 + u64::from(dice.byte() % 12))),
            27 => (820, element(820, &number(821, 1))),
            28 => (832, number(832, dice.number())),
            30 => (TX_SEQUENCE, number(TX_SEQUENCE, dice.number())),
            29 => (956, element(956, &sized(dice.bytes()).repeat(dice.pick(&[1, 12])))),
            _ => (872, number(872, dice.number())),
        };
        headers.insert(kind, header);
    }
    if is_nack {
        headers.insert(NACK, element(NACK, &number(801, dice.pick(&[150, 50, 100, 0]))));
    }
    if headers.is_empty() {
        return packet.to_vec();
    }
    element(100, &headers.into_values().flatten().chain(element(80, packet)).collect::<Vec<_>>())
}
