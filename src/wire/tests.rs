use proptest::collection::vec;
use proptest::prelude::*;

use super::tlv::Put;
use super::*;
use crate::testing::{name, seeded};

fn any_name() -> impl Strategy<Value = Name> {
    let kind = prop_oneof![Just(8u16), Just(50), Just(54), 3..=u16::MAX];
    let value = prop_oneof![vec(any::<u8>(), 0..9), vec(Just(b'.'), 0..5), vec(Just(0), 250..256)];
    vec((kind, value), 1..5).prop_map(|parts| {
        parts.iter().fold(Name::default(), |name, (kind, value)| {
            name.view().child(Component { kind: *kind, value })
        })
    })
}

#[test]
fn uris_read_as_ndn_cxx_reads_them() {
    for (text, printed) in [
        ("/", "/"),
        ("ndn:/a/b/", "/a/b"),
        ("ndn://authority/a", "/a"),
        ("a/8=b", "/a/b"),
        ("/.../....", "/.../...."),
        ("/a b/%2f/%zz/%4", "/a%20b/%2F/%25zz/%254"),
        ("/32=metadata/54=%03/seg=256", "/32=metadata/v=3/seg=256"),
        ("/50=abc", "/50=abc"),
    ] {
        assert_eq!(name(text).to_string(), printed);
    }
    for text in [
        "/a//b",
        "/.",
        "/..",
        "/size=3",
        "/seg=03",
        "/seg=+3",
        "/0=a",
        "/65536=a",
        "/sha256digest=00",
    ] {
        assert!(text.parse::<Name>().is_err(), "{text}");
    }
}

#[test]
fn a_bad_name_is_told_with_its_component_and_the_reason() {
    for (text, part, reason) in [
        ("/a//b", "", "is written `...`"),
        ("/a/seg=01/b", "seg=01", "without leading zeros"),
        ("/v=18446744073709551616", "v=18446744073709551616", "expected a number"),
        ("ndn://host/k=v", "k=v", "the label before `=` is unknown"),
        ("/8=..", "8=..", "is written `...`"),
        ("/sha256digest=0g", "sha256digest=0g", "hexadecimal digits"),
    ] {
        let error = text.parse::<Name>().unwrap_err().to_string();
        assert!(error.starts_with(&format!("{part:?} ")) && error.contains(reason), "{error}");
    }
}

#[test]
fn numbers_take_one_two_four_or_eight_bytes() {
    for (number, width) in [(0, 1), (255, 1), (256, 2), (65_536, 4), (1 << 32, 8), (1 << 50, 8)] {
        let mut out = Vec::new();
        out.put_number(1, number);
        assert_eq!((out.len() - 2, tlv::number(&out[2..])), (width, Some(number)));
    }
    assert_eq!(tlv::number(&[0; 7]), None);
    assert!(Frame::parse(b"\x64\x06\x51\x04\0\0\0\x01").is_err());
}

#[test]
fn a_huge_length_ends_a_stream_at_once() {
    for length in [1u64 << 63, u64::MAX, 8800] {
        let stream = [&[0x64, 0xff][..], &length.to_be_bytes()].concat();
        assert!(frame_length(&stream, MAX_PACKET).is_err());
    }
}

#[test]
fn a_frame_is_found_only_once_it_is_whole() {
    let data = DataBuilder::new(name("/a").view(), &[7; 300]).encode();
    let stream = [&data[..], &data].concat();
    for cut in 0..stream.len() {
        let expected = (cut >= data.len()).then_some(data.len());
        assert_eq!(frame_length(&stream[..cut], MAX_PACKET), Ok(expected));
    }
}

#[test]
fn damage_to_signed_bytes_is_noticed() {
    let mut wire = DataBuilder::new(name("/a").view(), b"payload").last_segment(300).encode();
    let data = Data::parse(&wire).unwrap();
    assert_eq!(
        (data.content, data.last_segment(), data.has_wrong_digest()),
        (&b"payload"[..], Some(300), false)
    );
    let at = wire.len() - 41;
    wire[at] ^= 1;
    assert!(Data::parse(&wire).unwrap().has_wrong_digest());
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn names_survive_printing(name in any_name()) {
        prop_assert_eq!(name.to_string().parse::<Name>(), Ok(name));
    }

    #[test]
    fn the_last_component_splits_off(name in any_name()) {
        let split = name.view().split_last();
        prop_assert_eq!(split.map(|(_, last)| last), name.view().components().last());
        prop_assert!(split.is_none_or(|(rest, last)| rest.child(last) == name));
    }

    #[test]
    fn byte_order_is_canonical_order(a in any_name(), b in any_name()) {
        let key = |name: &Name| -> Vec<_> {
            name.view().components().map(|c| (c.kind, c.value.len(), c.value.to_vec())).collect()
        };
        prop_assert_eq!(a.cmp(&b), key(&a).cmp(&key(&b)));
    }

    #[test]
    fn rewriting_equals_building(name in any_name(), had_nonce: bool, fresh: bool, nonce: u32, limit: u8) {
        let plain = InterestBuilder::new(name.view()).must_be_fresh(fresh).parameters(b"p").hop_limit(9);
        let before = if had_nonce { plain.nonce(1) } else { plain }.encode();
        let mut after = Vec::new();
        Interest::parse(&before).unwrap().rewrite(nonce, Some(limit), &mut after);
        prop_assert_eq!(after, plain.nonce(nonce).hop_limit(limit).encode());
    }

    #[test]
    fn headers_survive_encoding(token in vec(any::<u8>(), 0..=32), sequence: Option<u64>, mark: u64, hops: u32, nack: bool, size in 1..600usize) {
        let fields = Fields::NONE.with(Field::HOPS, hops).with(Field::USER[3], 0);
        let nack = nack.then_some(NackReason::NoRoute);
        let headers = Headers { token: &token, sequence, congestion_mark: mark, fields, nack, ..Headers::default() };
        let (payload, mut wire) = (vec![1; size], Vec::new());
        headers.encode(&payload, &mut wire);
        prop_assert_eq!(wire.len(), Headers::frame_size(headers.size(), size));
        prop_assert_eq!(Frame::parse(&wire), Ok(Frame { headers, payload: &payload }));
    }
}

#[test]
fn fields_beyond_the_plain_types_travel_in_one_header_that_others_ignore() {
    use super::{Field, Fields, Frame, Headers};
    let more = [1, 7].map(|kind| Field::more(kind).unwrap());
    let fields = Fields::NONE.with(Field::HOPS, 1).with(more[0], 70_000).with(more[1], 0);
    let (headers, mut wire) = (Headers { fields, ..Headers::default() }, Vec::new());
    headers.encode(b"\x05\x00", &mut wire);
    assert_eq!(wire[2..15], [253, 3, 88, 9, 1, 4, 0, 1, 17, 112, 7, 1, 0]);
    assert_eq!(wire.len(), Headers::frame_size(headers.size(), 2));
    assert_eq!(Frame::parse(&wire).unwrap().headers.fields, fields);
}
