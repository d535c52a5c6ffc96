//! Fragments, in both directions.

use hansel::wire::{DataBuilder, Frame};

use crate::rig::{Rig, element, fragment, framed, interest, name, number};

#[test]
fn a_fragment_count_allocates_nothing_and_must_not_change() {
    let mut rig = Rig::new("");
    let (face, producer, packet) = (rig.remote(), rig.producer("/a"), interest("/a"));
    let (head, tail) = packet.split_at(3);
    rig.send(face, &fragment(10, 0, 2, head));
    let wrong = [(1, 0, 1 << 40), (1, 0, 401), (1, 0, 0), (1, 2, 2), (11, 1, 3), (10, 0, 2)];
    for (sequence, index, count) in wrong {
        rig.send(face, &fragment(sequence, index, count, b"wrong"));
    }
    assert_eq!(rig.drops("malformed"), wrong.len() as u64);
    rig.send(face, &fragment(11, 1, 2, tail));
    assert_eq!(rig.seen(producer), ["interest /a"]);
}

#[test]
fn fragments_join_in_any_order_across_the_end_of_the_sequence_numbers() {
    let mut rig = Rig::new("");
    let (face, producer, packet) = (rig.remote(), rig.producer("/a"), interest("/a"));
    rig.send(face, &fragment(0, 1, 2, &packet[3..]));
    rig.send(face, &fragment(u64::MAX, 0, 2, &packet[..3]));
    assert_eq!(rig.seen(producer), ["interest /a"]);
}

#[test]
fn fragments_join_only_with_their_senders_and_only_for_half_a_second() {
    let mut rig = Rig::new("");
    let (one, other, producer) = (rig.remote(), rig.remote(), rig.producer("/a"));
    let packet = interest("/a");
    rig.send(one, &fragment(0, 0, 2, &packet[..3]));
    rig.send(other, &fragment(1, 1, 2, &packet[3..]));
    rig.wait(500);
    rig.send(one, &fragment(1, 1, 2, &packet[3..]));
    assert_eq!((rig.take(producer).len(), rig.drops("incomplete")), (0, 2));
}

#[test]
fn every_frame_fits_the_mtu_with_a_token_and_a_mark() {
    for mtu in [128, 252, 256, 260, 1400, 8800] {
        let mut rig = Rig::new("cache.capacity = 0");
        let (consumer, producer) = (rig.neighbor("/b", Some(mtu)), rig.producer("/a"));
        rig.wait(0);
        let mtu = usize::from(mtu);
        for size in (mtu - 128..(mtu + 50).min(8720)).chain([8720]) {
            let data = DataBuilder::new(name("/a").view(), &vec![9; size]).encode();
            rig.take(consumer);
            rig.send(consumer, &framed(&interest("/a"), |headers| headers.token = &[5; 32]));
            rig.send(producer, &framed(&data, |headers| headers.congestion_mark = 1));
            let wires = rig.take(consumer);
            assert!(wires.iter().all(|wire| wire.len() <= mtu), "{size} bytes over {mtu}");
            let frames: Vec<_> = wires.iter().map(|wire| Frame::parse(wire).unwrap()).collect();
            assert_eq!(frames.iter().map(|frame| frame.payload).collect::<Vec<_>>().concat(), data);
            assert_eq!(
                (frames[0].headers.token, frames[0].headers.congestion_mark),
                (&[5; 32][..], 1)
            );
            for (index, frame) in (0..).zip(&frames).filter(|_| frames.len() > 1) {
                let place = (frame.headers.fragment_index, frame.headers.fragment_count);
                assert_eq!(place, (Some(index), Some(frames.len() as u64)));
            }
        }
    }
}

#[test]
fn a_sequence_number_has_exactly_eight_bytes() {
    let mut rig = Rig::new("");
    let (face, producer) = (rig.remote(), rig.producer("/a"));
    for sequence in [element(81, &[1]), element(81, &[1; 4]), element(81, &[1; 7]), number(81, 1)] {
        rig.send(face, &element(100, &[sequence, element(80, &interest("/a"))].concat()));
    }
    assert_eq!((rig.take(producer).len(), rig.drops("malformed")), (1, 3));
}
