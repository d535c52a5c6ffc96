//! WebSocket and Ethernet framing: what is well formed comes out as it went in, however it is cut.

use hansel::config::Mac;
use hansel::daemon::framing::{End, Envelope, Handshake, Session};
use hansel::wire::MAX_PACKET;

use super::dice::Dice;
use crate::rig::element;

const REQUEST: &str = "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
    Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n";
const MORE: u8 = 0;
const BINARY: u8 = 2;
const PING: u8 = 9;
const FINAL: u8 = 0x80;

pub fn framing(bytes: &[u8]) {
    let dice = &mut Dice(bytes);
    ethernet(dice);
    if let Some(mut session) = handshake(dice) {
        messages(dice, &mut session);
        junk(dice, &mut session);
    }
}

fn packet(dice: &mut Dice<'_>) -> Vec<u8> {
    let size = dice.pick(&[0, 1, 43, 44, 45, 123, 124, 1400, MAX_PACKET - 4]);
    element(6, &vec![dice.byte(); size])
}

fn ethernet(dice: &mut Dice<'_>) {
    let envelope = Envelope { to: Mac([dice.byte(); 6]), from: Mac([dice.byte(); 6]) };
    let packet = packet(dice);
    let mut frame = envelope.seal(&packet).concat();
    assert_eq!(frame.len(), 60.max(14 + packet.len()));
    let expected = (!envelope.from.is_multicast()).then_some((envelope, &packet[..]));
    assert_eq!(Envelope::open(&frame), expected);

    frame.truncate(usize::from(dice.byte() % 32));
    frame.extend(dice.bytes());
    assert!(Envelope::open(&frame).is_none_or(|(_, payload)| frame[14..].starts_with(payload)));
}

fn handshake(dice: &mut Dice<'_>) -> Option<Session> {
    let header = dice.pick(&["", "oRiGiN: null\r\n", "X-Forwarded-For: ::1\r\n"]);
    let mut request = format!("{REQUEST}{header}\r\n").into_bytes();
    let is_spoilt = dice.rarely(4);
    if is_spoilt {
        let at = usize::from(dice.byte()) % request.len();
        request.splice(at..at, dice.bytes().iter().copied());
    }
    let mut handshake = Handshake::default();
    let mut pieces = request.chunks(1 + usize::from(dice.byte()));
    let outcome = pieces.find_map(|piece| handshake.receive(piece).transpose());
    if is_spoilt {
        return Some(outcome?.ok()?.0);
    }
    let (session, visitor) = outcome.unwrap().unwrap();
    // The example of RFC 6455.
    assert!(String::from_utf8_lossy(&session.output).contains("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="));
    let told = (visitor.origin.is_some(), visitor.is_proxied);
    assert_eq!(told, (header.starts_with('o'), header.starts_with('X')));
    Some(session)
}

fn header(first: u8, mask: u8, length: usize) -> Vec<u8> {
    match length {
        0..126 => vec![first, mask | length as u8],
        _ => [[first, mask | 126], (length as u16).to_be_bytes()].concat(),
    }
}

fn masked(dice: &mut Dice<'_>, first: u8, payload: &[u8]) -> Vec<u8> {
    let mask = [dice.byte(), 2, 3, 4];
    let bytes = payload.iter().zip(mask.iter().cycle()).map(|(byte, mask)| byte ^ mask);
    header(first, 0x80, payload.len()).into_iter().chain(mask).chain(bytes).collect()
}

fn messages(dice: &mut Dice<'_>, session: &mut Session) {
    let packets: Vec<_> = (0..dice.byte() % 4).map(|_| packet(dice)).collect();
    let mut stream = Vec::new();
    for packet in &packets {
        let message = [&packet[..], if dice.rarely(4) { dice.bytes() } else { &[] }].concat();
        let (head, tail) = message.split_at(usize::from(dice.byte()).min(message.len()));
        let frames: &[(u8, &[u8])] = match dice.rarely(2) {
            true => &[(BINARY, head), (FINAL | PING, b"?"), (FINAL | MORE, tail)],
            false => &[(FINAL | BINARY, &message)],
        };
        stream.extend(frames.iter().flat_map(|&(first, payload)| masked(dice, first, payload)));
    }
    let mut delivered = Vec::new();
    for piece in stream.chunks(dice.pick(&[1, 3, 100, 4096, 65_536])) {
        assert_eq!(session.receive(piece, |frame| delivered.push(frame.to_vec())), Ok(()));
    }
    assert_eq!(delivered, packets);
    for packet in &packets {
        session.output.clear();
        session.send(packet);
        assert_eq!(session.output, [&header(FINAL | BINARY, 0, packet.len())[..], packet].concat());
    }
}

fn junk(dice: &mut Dice<'_>, session: &mut Session) {
    let mut outcome: Result<(), End> = Ok(());
    while outcome.is_ok() && !dice.0.is_empty() {
        let (first, payload) = (dice.byte() & 0x8b, dice.bytes());
        let frame = masked(dice, first, payload);
        outcome = session.receive(&dice.spoil(frame), |it| assert!(it.len() <= 2 * MAX_PACKET));
    }
    // The hub may still have frames for it.
    session.output.clear();
    session.send(b"late");
    assert_eq!(session.output.is_empty(), outcome.is_err());
}
