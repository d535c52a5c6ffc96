//! What may enter the store, and what it finds again.

use hansel::wire::{Component, Data, DataBuilder, Frame, InterestBuilder};

use crate::rig::{Rig, element, interest, interest_with, name};

fn saying(text: &str, content: &str) -> Vec<u8> {
    DataBuilder::new(name(text).view(), content.as_bytes()).encode()
}

fn by_digest(wire: &[u8]) -> Vec<u8> {
    let data = Data::parse(wire).unwrap();
    let full =
        data.name.child(Component { kind: Component::IMPLICIT_DIGEST, value: &data.digest() });
    InterestBuilder::new(full.view()).encode()
}

#[test]
fn a_digest_finds_either_of_two_data_of_one_name() {
    for text in ["/a/x", "/a/v=1/seg=0", "/a/v=1/seg=7"] {
        let mut rig = Rig::new("");
        let (consumer, producer) = (rig.app(), rig.producer("/a"));
        let twins = [saying(text, "first"), saying(text, "second")];
        for round in 0..2 {
            for twin in &twins {
                rig.send(consumer, &by_digest(twin));
                assert_eq!(rig.take(producer).len(), usize::from(round == 0), "{text}");
                rig.send(producer, twin);
                assert_eq!(rig.take(consumer), std::slice::from_ref(twin));
            }
        }
        rig.send(consumer, &interest(text));
        assert_eq!(rig.take(consumer), twins[1..], "the name finds the later");
    }
}

#[test]
fn a_face_that_was_not_asked_puts_nothing_into_the_store() {
    let mut rig = Rig::new("cache.preload = ['/a/v=1/seg=0']");
    let (consumer, producer, stranger) = (rig.app(), rig.producer("/a"), rig.remote());
    let (genuine, forged) = (saying("/a/v=1/seg=0", "genuine"), saying("/a/v=1/seg=0", "forged"));
    rig.wait(10);
    rig.send(stranger, &forged);
    rig.send(producer, &genuine);
    assert_eq!(rig.status().cache.pinned, 1);

    // Each of these misses the store, and so opens an entry that anybody may answer.
    for opener in [interest_with("/a/v=1/seg=0", |it| it.must_be_fresh(true)), by_digest(&forged)] {
        rig.send(consumer, &opener);
        rig.send(stranger, &forged);
    }
    rig.send(consumer, &interest("/a/loose"));
    rig.send(stranger, &saying("/a/loose", "forged"));
    assert_eq!(rig.status().cache.packets, 1);
    rig.take(consumer);
    rig.send(consumer, &interest("/a/v=1/seg=0"));
    assert_eq!(Frame::parse(&rig.take(consumer)[0]).unwrap().payload, genuine);
}

#[test]
fn data_that_ndn_cxx_could_not_decode_is_dropped() {
    let (plain, locator) = (element(27, &[0]), element(28, &element(7, &element(8, b"key"))));
    let infos = [
        (true, [&plain[..], &locator, &element(253, &[]), &element(40, &[1])].concat()),
        (false, [&plain[..], &plain].concat()),
        (false, [&plain[..], &locator, &locator].concat()),
        (false, [&plain[..], &element(31, b"x")].concat()),
        (false, [&plain[..], &element(38, b"")].concat()),
        (false, [&plain[..], &element(28, b"\x07\x09cut")].concat()),
        (false, [&plain[..], &element(28, &element(7, b"\x08\x09cut"))].concat()),
        (false, [&plain[..], b"\x1c\x09cut"].concat()),
        (false, element(27, &[0x80, 0, 0, 0])),
    ];
    for (is_sound, info) in infos {
        let mut rig = Rig::new("");
        let (consumer, producer) = (rig.app(), rig.producer("/a"));
        rig.send(consumer, &interest("/a"));
        let parts =
            [element(7, name("/a").view().as_bytes()), element(22, &info), element(23, &[0; 32])];
        rig.send(producer, &element(6, &parts.concat()));
        assert_eq!(
            (rig.take(consumer).len() == 1, rig.drops("malformed") == 0),
            (is_sound, is_sound),
            "{info:?}"
        );
    }
}
