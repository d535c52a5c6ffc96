use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;
use crate::wire::tlv::Put;

fn frame(size: usize, fill: u8) -> Vec<u8> {
    let mut frame = Vec::new();
    frame.put_element(6, &vec![fill; size]);
    frame
}

fn bind() -> UdpSocket {
    UdpSocket::bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap()
}

/// Sends runs of equal frames between odd ones, and checks that each arrives as a datagram.
fn assert_delivers(sender: &UdpSocket, receiver: &UdpSocket) -> Path {
    let sizes = [[40; 70].as_slice(), &[900; 5], &[10, 8000, 8000, 300]].concat();
    let frames: Vec<_> = sizes.iter().zip(0..).map(|(&size, fill)| frame(size, fill)).collect();
    let (mut path, bytes) = (Path::new(receiver.local, None), frames.concat());
    let sent = sender.send(&mut path, &bytes, usize::MAX);
    assert_eq!((sent.bytes, sent.dropped), (bytes.len(), 0));

    let (mut buffer, mut received) = (vec![0; BATCH * SLOT], Vec::new());
    let deadline = Instant::now() + Duration::from_secs(30);
    while received.len() < frames.len() && Instant::now() < deadline {
        let keep = |arrival: Arrival<'_>| {
            assert_eq!(arrival.from, sender.local);
            received.extend(arrival.datagrams().map(<[u8]>::to_vec));
        };
        receiver.receive(&mut buffer, keep).unwrap();
    }
    assert_eq!(received, frames);
    path
}

#[test]
fn frames_keep_their_bounds_with_and_without_offload_at_either_end() {
    let ends = || [bind(), bind().without_offload()];
    for sender in ends() {
        for receiver in ends() {
            assert_delivers(&sender, &receiver);
        }
    }
}

#[test]
fn nothing_is_lost_when_the_kernel_refuses_offload() {
    let (sender, receiver) = (bind(), bind());
    // Without checksums the kernel refuses to segment, as it does above a link's MTU.
    set_option(&sender.socket, libc::SOL_SOCKET, libc::SO_NO_CHECK, 1).unwrap();
    let path = assert_delivers(&sender, &receiver);
    assert!(!sender.segments || path.max_segment < 42, "the refusal is remembered");
}

#[test]
fn a_message_that_is_too_long_is_dropped_alone() {
    let (sender, receiver) = (bind(), std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    let bytes = [frame(10, 1), frame(70_000, 2), frame(20, 3)].concat();
    let mut path = Path::new(receiver.local_addr().unwrap(), None);
    let sent = sender.send(&mut path, &bytes, usize::MAX);
    assert_eq!((sent.bytes, sent.dropped), (bytes.len(), 1));
    assert_eq!(sent.error.unwrap().raw_os_error(), Some(libc::EMSGSIZE));
    receiver.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    assert_eq!([(); 2].map(|()| receiver.recv(&mut [0; 99]).unwrap()), [12, 22]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn runs_cut_back_into_the_same_frames(
        groups in proptest::collection::vec((prop_oneof![0..4usize, 1400..8800usize], 1..80usize), 1..8),
        max_segment in prop_oneof![Just(0), Just(1472), Just(usize::MAX)],
    ) {
        let frames: Vec<_> = groups.iter().flat_map(|&(size, count)| vec![frame(size, 0); count]).collect();
        let (bytes, mut runs) = (frames.concat(), [Run::default(); BATCH]);
        let count = plan(&bytes, max_segment, usize::MAX, &mut runs);
        let cut: Vec<_> = runs[..count].iter().flat_map(|run| run.bytes.chunks(run.stride)).collect();
        prop_assert!(cut.len() == frames.len() || count == BATCH);
        prop_assert!(cut.iter().zip(&frames).all(|(cut, frame)| cut == frame));
        for run in runs[..count].iter().filter(|run| run.is_segmented()) {
            prop_assert!(run.stride <= max_segment && run.bytes.len() <= MAX_MESSAGE.min(MAX_SEGMENTS * run.stride));
        }
    }
}

#[test]
fn a_connected_socket_takes_one_senders_datagrams_and_leaves_the_rest() {
    let (listener, flooder, other) = (bind(), bind(), bind());
    let connected = listener.connect(listener.local, flooder.local).unwrap();
    assert_delivers(&flooder, &connected);
    assert_delivers(&other, &listener);
    assert!(UdpSocket::bind(listener.local).is_err());
    drop(connected);
    assert_delivers(&flooder, &listener);
}
