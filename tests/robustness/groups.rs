//! Links that many hear, and Ethernet's terms.

use hansel::wire::{DataBuilder, Frame, NackReason};
use hansel::{FaceId, FaceSpec, LinkType, Persistency, Transport};

use crate::rig::{Rig, data, fragment, framed, interest, interest_with, name};

const NOTHING: [&str; 0] = [];

fn group(rig: &mut Rig, transport: Transport, link_type: LinkType) -> FaceId {
    let mut spec = FaceSpec::new(transport, "group", "dev://eth0");
    (spec.link_type, spec.persistency) = (link_type, Persistency::Permanent);
    let face = rig.add(spec);
    rig.router.set_path_mtu(rig.now, face, 1500);
    face
}

fn large(text: &str) -> Vec<u8> {
    DataBuilder::new(name(text).view(), &[7; 4000]).encode()
}

#[test]
fn a_group_gets_no_nack_and_its_own_count_for_nothing() {
    for link_type in [LinkType::MultiAccess, LinkType::AdHoc] {
        let mut rig = Rig::new("");
        let (consumer, lan) = (rig.app(), group(&mut rig, Transport::Udp, link_type));
        rig.send(lan, &interest("/nowhere"));
        assert_eq!((rig.seen(lan), rig.drops("no_route")), (vec![], 1));

        rig.route("/a", lan);
        let asked = interest_with("/a/1", |it| it.nonce(5));
        rig.send(consumer, &asked);
        assert_eq!(rig.seen(lan), ["interest /a/1"]);
        rig.send(lan, &framed(&asked, |headers| headers.nack = Some(NackReason::NoRoute)));
        rig.send(lan, &asked);
        rig.send(lan, &data("/a/1"));
        assert_eq!(rig.seen(consumer), ["data /a/1"]);
        assert_eq!(rig.seen(lan), NOTHING);
    }
}

#[test]
fn a_nonce_that_comes_twice_is_a_loop_only_from_a_group() {
    for (link_type, forwarded) in [(LinkType::PointToPoint, 2), (LinkType::MultiAccess, 1)] {
        let mut rig = Rig::new("");
        let (producer, lan) = (rig.producer("/a"), group(&mut rig, Transport::Udp, link_type));
        for _ in 0..2 {
            rig.send(lan, &interest_with("/a/1", |it| it.nonce(5)));
            rig.wait(100);
        }
        assert_eq!(rig.seen(producer).len(), forwarded);
    }
}

#[test]
fn only_an_ad_hoc_face_is_relayed_to_itself_and_not_by_access() {
    for (link_type, strategy, expected) in [
        (LinkType::MultiAccess, "best-route", &[][..]),
        (LinkType::AdHoc, "best-route", &["interest /a/1", "data /a/1"]),
        (LinkType::AdHoc, "asf", &["interest /a/1", "data /a/1"]),
        (LinkType::AdHoc, "access", &["data /a/1"]),
    ] {
        let mut rig = Rig::new(&format!("strategy.'/' = '{strategy}'"));
        let lan = group(&mut rig, Transport::Udp, link_type);
        rig.route("/a", lan);
        rig.send(lan, &interest("/a/1"));
        rig.send(lan, &data("/a/1"));
        assert_eq!(rig.seen(lan), expected, "{link_type} {strategy}");
    }
}

#[test]
fn a_group_is_not_greeted_and_its_hellos_make_no_peer() {
    let mut other = Rig::new("router.name = 'other'");
    let neighbor = other.neighbor("/a", None);
    other.wait(10);
    let hello = other.take(neighbor).remove(0);

    let mut rig = Rig::new("");
    let (lan, single) = (group(&mut rig, Transport::Udp, LinkType::MultiAccess), rig.remote());
    rig.send(lan, &hello);
    rig.send(single, &hello);
    rig.wait(5000);
    assert_eq!((rig.take(lan).len(), rig.take(single).len()), (0, 1));
}

#[test]
fn ethernet_fragments_for_anybody_and_a_udp_group_for_nobody() {
    let mut rig = Rig::new("listen.mtu = 500");
    let producer = rig.producer("/a");
    let stranger = rig.add(FaceSpec::new(Transport::Ethernet, "ether://[2:0:0:0:0:1]", "dev://e"));
    rig.router.set_path_mtu(rig.now, stranger, 1500);
    let [udp, ethernet] =
        [Transport::Udp, Transport::Ethernet].map(|it| group(&mut rig, it, LinkType::MultiAccess));
    for face in [stranger, udp, ethernet] {
        // A group must not take up one member's wish for Acks.
        let wish = (face != stranger).then_some(1);
        rig.send(
            face,
            &framed(&interest("/a/1"), |it| (it.sequence, it.tx_sequence) = (wish, wish)),
        );
    }
    rig.send(producer, &large("/a/1"));
    rig.wait(3000);
    assert_eq!(rig.take(udp), [large("/a/1")]);
    for face in [stranger, ethernet] {
        let frames = rig.take(face);
        assert_eq!(frames.len(), 3);
        assert!(
            frames.iter().all(|it| it.len() <= 1500 && Frame::parse(it).unwrap().is_fragment())
        );
    }
}

#[test]
fn members_may_use_the_same_numbers_and_a_flood_loses_only_its_own_fragments() {
    let mut rig = Rig::new("limits.reassembly = 8");
    let (consumer, lan) = (rig.app(), group(&mut rig, Transport::Ethernet, LinkType::MultiAccess));
    rig.route("/a", lan);
    let packets = ["/a/1", "/a/2"].map(|text| (interest(text), large(text)));
    for (sender, (interest, data)) in (1..).zip(&packets) {
        rig.send(consumer, interest);
        rig.router.receive_from(rig.now, lan, sender, &fragment(7, 0, 2, &data[..1000]));
    }
    for sequence in 0..50 {
        rig.router.receive_from(rig.now, lan, 9, &fragment(2 * sequence, 0, 2, b"junk"));
    }
    for (sender, (_, data)) in (1..).zip(&packets) {
        rig.router.receive_from(rig.now, lan, sender, &fragment(8, 1, 2, &data[1000..]));
    }
    assert_eq!(rig.seen(consumer), ["data /a/1", "data /a/2"]);
    assert_eq!(rig.drops("reassembly_limit"), 44);
}
