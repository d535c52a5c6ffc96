//! The parsers that need no router.

use hansel::client::Endpoint;
use hansel::config::{DomainKey, FaceUri};
use hansel::wire::{Frame, MAX_PEER_FRAME, Name, NameRef, Packet, frame_length};
use hansel::{Config, Schemes, lab};

use crate::rig::{KEY, Rig, data, element, interest};

/// Frames, link headers, packets, names and URIs. What is accepted must survive being written again.
pub fn packets(bytes: &[u8]) {
    if let Ok(Some(length)) = frame_length(bytes, MAX_PEER_FRAME) {
        assert!(length <= bytes.len().min(MAX_PEER_FRAME));
    }
    frame(bytes);
    // A fuzzer seldom gets the outer length right.
    for kind in [5, 6, 100] {
        frame(&element(kind, bytes));
    }
    if let Ok(parsed) = NameRef::parse(bytes) {
        name(parsed);
    }
    let Ok(text) = str::from_utf8(bytes) else { return };
    if let Ok(parsed) = text.parse::<Name>() {
        name(parsed.view());
    }
    if let Ok(uri) = text.parse::<FaceUri>() {
        assert_eq!(uri.to_string().parse(), Ok(uri));
    }
    if let Ok(endpoint) = text.parse::<Endpoint>() {
        assert_eq!(endpoint.to_string().parse(), Ok(endpoint));
    }
}

/// Configs, scenarios, topologies and traces. A config that is accepted must also run.
pub fn files(bytes: &[u8]) {
    let (text, schemes) = (String::from_utf8_lossy(bytes), Schemes::default());
    let outcomes = [
        lab::check_topology(bytes),
        lab::check_trace(bytes),
        lab::check_scenario(&text, &schemes),
        Config::parse(&text).map(drop),
    ];
    // A file that is packed already is unpacked only once.
    if !matches!(bytes, [_, 0x8b | 0xb5 | 0x2a, ..]) {
        let packed = in_zstd(bytes);
        assert_eq!([lab::check_topology(&packed), lab::check_trace(&packed)], outcomes[..2]);
    }
    for message in outcomes.into_iter().filter_map(Result::err).map(|error| error.to_string()) {
        assert!(!message.contains('\x1b'), "a terminal would obey {message:?}");
    }
    let Some(mut config) = Config::parse(&text).ok().filter(|config| schemes.check(config).is_ok())
    else {
        return;
    };
    config.domain.keys = vec![DomainKey::new(KEY)];
    let mut rig = Rig::of(&config);
    let mut faces = std::iter::from_fn(|| rig.router.add_face(rig.now, crate::rig::udp()));
    let (Some(consumer), Some(producer)) = (faces.next(), faces.next()) else { return };
    rig.route("/a", producer);
    for _ in 0..2 {
        rig.send(consumer, &interest("/a/v=1/seg=0"));
        rig.send(producer, &data("/a/v=1/seg=0"));
        rig.wait(20);
        rig.leap(std::time::Duration::from_secs(400 * 86_400));
    }
}

/// Frames of one raw block each.
fn in_zstd(bytes: &[u8]) -> Vec<u8> {
    let frame = |part: &[u8]| {
        let header = ((part.len() as u32) << 3 | 1).to_le_bytes();
        [b"\x28\xb5\x2f\xfd\0\0", &header[..3], part].concat()
    };
    bytes.chunks(100).flat_map(frame).collect()
}

fn frame(wire: &[u8]) {
    let Ok(frame) = Frame::parse(wire) else { return };
    assert_eq!(frame_length(wire, usize::MAX), Ok(Some(wire.len())));
    assert!(frame.headers.path().count() <= wire.len());
    let Ok(packet) = frame.packet() else { return };
    let mut again = Vec::new();
    frame.headers.encode(frame.payload, &mut again);
    assert_eq!(Frame::parse(&again), Ok(frame));
    match packet {
        Packet::Data(data) => {
            name(data.name);
            assert!(data.content.len() + data.signature.len() < data.wire.len());
            assert!(!data.has_wrong_digest() || data.signature_type == 0);
        }
        Packet::Interest(interest) | Packet::Nack(interest, _) => {
            interest.hints().chain([interest.name]).for_each(name);
        }
    }
}

fn name(name: NameRef<'_>) {
    let text = name.to_string();
    assert!(text.bytes().all(|byte| byte.is_ascii_graphic()));
    assert_eq!(text.parse(), Ok(name.to_name()));
    assert_eq!(name.prefixes().count(), name.len() + 1);
    if let Some((parent, last)) = name.split_last() {
        assert_eq!(parent.child(last).view(), name);
    }
}
