//! Fragments in both directions, acknowledgements, and what a peer says of its link.

use hansel::FaceId;
use hansel::status::Face;
use hansel::wire::{DataBuilder, Frame};

use crate::peer::{LINKS, PAGE, PREFIXES, PROBE_STAMP, Peer, announcement, page};
use crate::rig::{Rig, command, element, fragment, framed, interest, name, number, sized};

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

fn status(rig: &Rig, id: FaceId) -> Face {
    rig.status().faces.into_iter().find(|face| face.id == id.0).unwrap()
}

fn tracked(text: &str, sequence: u64, tx_sequence: u64) -> Vec<u8> {
    framed(&interest(text), |headers| {
        (headers.sequence, headers.tx_sequence) = (Some(sequence), Some(tx_sequence));
    })
}

fn acks(rig: &mut Rig, face: FaceId) -> Vec<u64> {
    rig.take(face).iter().flat_map(|wire| Frame::parse(wire).unwrap().headers.acks()).collect()
}

/// A face that `faces/update` has made reliable, with a route for `/far`.
fn reliable(rig: &mut Rig) -> FaceId {
    let (face, operator) = (rig.neighbor("/far", None), rig.operator());
    let parameters = [number(105, face.0), number(108, 2), number(112, 2)].concat();
    rig.send(operator, &command("nfd/faces/update", &parameters));
    assert!(status(rig, face).reliable);
    face
}

/// The Sequence and the TxSequence of each frame that asks for something under `/far`.
fn numbers(rig: &mut Rig, face: FaceId) -> Vec<(u64, u64)> {
    let wires = rig.take(face);
    let frames = wires.iter().map(|wire| Frame::parse(wire).unwrap());
    let asking = frames.filter(|frame| frame.payload.windows(3).any(|part| part == b"far"));
    asking.map(|it| (it.headers.sequence.unwrap(), it.headers.tx_sequence.unwrap())).collect()
}

#[test]
fn a_duplicate_is_acknowledged_and_dropped_until_its_sender_may_have_restarted() {
    let mut rig = Rig::new("");
    let (face, producer) = (reliable(&mut rig), rig.producer("/a"));
    for (text, sequence, tx_sequence) in
        [("/a/1", u64::MAX, 0), ("/a/2", u64::MAX, 1), ("/a/3", 0, 2)]
    {
        rig.send(face, &tracked(text, sequence, tx_sequence));
    }
    rig.wait(5);
    assert_eq!(acks(&mut rig, face), [0, 1, 2]);
    rig.wait(1500);
    rig.send(face, &tracked("/a/4", u64::MAX, 0));
    assert_eq!(rig.seen(producer), ["interest /a/1", "interest /a/3", "interest /a/4"]);
    assert_eq!(rig.drops("duplicate_frame"), 1);
}

#[test]
fn only_a_face_that_nobody_has_set_up_follows_the_other_end_into_reliability() {
    let mut rig = Rig::new("");
    let (stranger, neighbor) = (rig.remote(), rig.neighbor("/b", None));
    [stranger, neighbor].into_iter().for_each(|face| rig.send(face, &tracked("/a", 1, 7)));
    rig.wait(5);
    assert_eq!((acks(&mut rig, stranger), acks(&mut rig, neighbor)), (vec![7], vec![]));
    rig.send(stranger, &interest("/a"));
    assert!(!status(&rig, stranger).reliable);
}

#[test]
fn a_frame_is_sent_four_times_and_at_once_when_three_later_ones_have_arrived() {
    let mut rig = Rig::new("");
    let (face, consumer) = (reliable(&mut rig), rig.app());
    rig.send(consumer, &interest("/far/unheard"));
    let mut sent = Vec::new();
    for _ in 0..12 {
        sent.extend(numbers(&mut rig, face));
        rig.wait(500);
    }
    assert!(
        sent.len() == 4 && sent.windows(2).all(|two| two[0].0 == two[1].0 && two[0].1 < two[1].1)
    );

    let mut rig = Rig::new("");
    let (face, consumer) = (reliable(&mut rig), rig.app());
    (0..4).for_each(|index| rig.send(consumer, &interest(&format!("/far/{index}"))));
    let sent = numbers(&mut rig, face);
    for (index, &(_, tx_sequence)) in sent.iter().enumerate().skip(1) {
        rig.send(face, &element(100, &number(836, tx_sequence)));
        let again: Vec<_> = numbers(&mut rig, face).iter().map(|&(sequence, _)| sequence).collect();
        assert_eq!(again, [sent[0].0][..usize::from(index == 3)]);
    }
}

#[test]
fn a_frame_that_is_still_in_the_queue_is_not_repeated() {
    let mut rig = Rig::new("");
    let (face, consumer) = (reliable(&mut rig), rig.app());
    rig.send(consumer, &interest("/far/slow"));
    rig.wait(3000);
    assert_eq!(numbers(&mut rig, face).len(), 1);
}

#[test]
fn bad_acknowledgements_are_counted() {
    let mut rig = Rig::new("");
    let face = reliable(&mut rig);
    rig.send(face, &element(100, &[number(836, u64::MAX), number(836, 1 << 50)].concat()));
    for kind in [836, 840] {
        rig.send(face, &element(100, &element(kind, &[1; 4])));
    }
    assert_eq!((rig.drops("bad_ack"), rig.drops("malformed")), (1, 2));
}

#[test]
fn a_peers_mtu_holds_and_an_impossible_one_is_counted() {
    let mut rig = Rig::new("");
    let face = rig.remote();
    let mut peer = Peer::join(&mut rig, face, "peer", 2).unwrap();
    for mtu in [1400, 1, 63, 65_536, u64::MAX] {
        peer.claim(&mut rig, 0, mtu, 0);
    }
    for echo in [PROBE_STAMP | 1000, PROBE_STAMP | 9 << 16 | 1000, u64::MAX] {
        peer.claim(&mut rig, echo, 1400, 0);
    }
    assert_eq!((status(&rig, face).mtu, rig.drops("bad_mtu")), (Some(1400), 7));
}

#[test]
fn a_peer_of_the_first_release_gets_fragments_and_is_asked_for_no_acknowledgement() {
    let mut rig = Rig::new("");
    let face = reliable(&mut rig);
    rig.router.set_path_mtu(rig.now, face, 1472);
    Peer::join(&mut rig, face, "peer", 1).unwrap();
    let face = status(&rig, face);
    assert_eq!((face.mtu, face.reliable), (Some(1472), false));
}

#[test]
fn a_stranger_gets_fragments_once_it_numbers_a_frame_or_listen_mtu_is_set() {
    for (settings, is_numbered, frames) in
        [("", false, 1), ("", true, 6), ("listen.mtu = 1000", false, 9)]
    {
        let mut rig = Rig::new(settings);
        let (face, producer) = (rig.remote(), rig.producer("/a"));
        rig.router.set_path_mtu(rig.now, face, 1472);
        rig.send(face, &framed(&interest("/a"), |it| it.sequence = is_numbered.then_some(1)));
        rig.send(producer, &DataBuilder::new(name("/a").view(), &[0; 8000]).encode());
        assert_eq!(rig.take(face).len(), frames);
    }
}

#[test]
fn link_state_does_not_wait_for_a_lost_message() {
    let mut rig = Rig::new("");
    let face = rig.remote();
    let mut peer = Peer::join(&mut rig, face, "peer", 2).unwrap();
    let _lost = peer.record(PAGE, &page("afar", LINKS, 0, 1, &[sized(b"peer")]));
    peer.tell(&mut rig, PAGE, &page("peer", PREFIXES, 0, 1, &[announcement("/new")]));
    rig.wait(200);
    assert_eq!(rig.status().routes[0].prefix, name("/new"));
}

#[test]
fn strangers_that_acknowledge_nothing_leave_a_neighbour_room_for_its_repeats() {
    let mut rig = Rig::new("limits = { queue = '64KiB', queues = '128KiB' }");
    let (neighbor, producer) = (reliable(&mut rig), rig.producer("/a"));
    let mut fetch = |face: Option<FaceId>, packets: u64| {
        let face = face.unwrap_or_else(|| rig.remote());
        for number in 0..packets {
            let text = format!("/a/{face}/{number}");
            rig.send(face, &tracked(&text, number, number));
            rig.send(producer, &DataBuilder::new(name(&text).view(), &[0; 8000]).encode());
            rig.take(face);
        }
        status(&rig, face).abandoned_frames
    };
    assert!((0..4).all(|_| fetch(None, 20) > 0));
    assert_eq!(fetch(Some(neighbor), 6), 0);
}

#[test]
fn a_face_that_is_set_up_keeps_to_faces_udp_mtu_unless_it_has_its_own() {
    for (own, expected) in [(None, 1000), (Some(1400), 1400)] {
        let mut rig = Rig::new("faces.udp.mtu = 1000");
        let (app, face) = (rig.app(), rig.neighbor("/a", own));
        rig.send(app, &crate::rig::interest_with("/a", |it| it.parameters(&[0; 3000])));
        let largest = rig.take(face).iter().map(Vec::len).max().unwrap();
        assert!((expected - 100..=expected).contains(&largest), "{largest}");
    }
}
