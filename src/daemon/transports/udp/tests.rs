//! UDP faces from the inside, on a port of the test's own beside the hub's.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::dial::Keeper;
use super::*;
use crate::daemon::hub::Shared;
use crate::daemon::tests::{speak, status, udp, uris, with_hub};
use crate::{FaceSpec, Persistency};

fn listen(hub: &Shared) -> (Arc<Udp>, SocketAddr) {
    let socket = UdpSocket::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local;
    (Udp::start(&hub.borrow(), vec![socket]).unwrap(), address)
}

fn keeper(hub: &Shared, udp: &Arc<Udp>) -> (Keeper, crate::FaceId) {
    let mut spec = FaceSpec::new(crate::Transport::Udp, "", "");
    spec.persistency = Persistency::Permanent;
    let face = hub.borrow_mut().step(|hub, now| hub.open(now, spec)).unwrap();
    (Keeper::new(udp.clone(), face, "udp://host".parse().unwrap()), face)
}

fn place(hub: &Shared, keeper: &mut Keeper, later: Duration, at: &[&std::net::UdpSocket]) {
    let found: Vec<_> = at.iter().map(|socket| socket.local_addr().unwrap()).collect();
    hub.borrow_mut().step(|hub, now| keeper.place(hub, now + later, &found)).unwrap();
}

#[test]
fn a_face_whose_host_moves_keeps_its_id_and_absorbs_the_one_at_its_new_address() {
    let [(old, old_uri), (new, new_uri)] = [(); 2].map(|()| udp());
    with_hub("", async |hub| {
        let (udp, to) = listen(&hub);
        let (mut keeper, face) = keeper(&hub, &udp);
        place(&hub, &mut keeper, Duration::ZERO, &[&old]);
        for socket in [&old, &new] {
            speak(&hub, |bytes| drop(socket.send_to(bytes, to))).await;
        }
        place(&hub, &mut keeper, Duration::ZERO, &[&new, &old]);
        assert_eq!(uris(&hub), [old_uri, new_uri.clone()]);
        place(&hub, &mut keeper, Duration::ZERO, &[&new]);
        assert_eq!(uris(&hub), [new_uri]);
        assert_eq!(status(&hub).faces.last().unwrap().id, face.0);
    });
}

#[test]
fn a_face_tries_its_hosts_addresses_in_turn_until_one_answers() {
    let [(first, first_uri), (second, second_uri)] = [(); 2].map(|()| udp());
    with_hub("", async |hub| {
        let (udp, to) = listen(&hub);
        let (mut keeper, face) = keeper(&hub, &udp);
        let mut check = || {
            place(&hub, &mut keeper, Duration::from_secs(2), &[&first, &second]);
            uris(&hub).remove(0)
        };
        // Silence says nothing before something has been sent.
        assert_eq!([check(), check()], [first_uri.clone(), first_uri.clone()]);
        let prefix = crate::testing::name("/a");
        hub.borrow_mut().step(|hub, now| hub.router.whole().add_route(now, &prefix, face));
        let asker = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        for (number, expected) in [&second_uri, &first_uri, &second_uri].into_iter().enumerate() {
            let name = crate::testing::name(&format!("/a/{number}"));
            let interest = crate::wire::InterestBuilder::new(name.view()).nonce(1).encode();
            speak(&hub, |_| drop(asker.send_to(&interest, to))).await;
            assert_eq!(&check(), expected);
        }
        speak(&hub, |bytes| drop(second.send_to(bytes, to))).await;
        assert_eq!(check(), second_uri);
    });
}

/// The hub shares this thread, so it reads nothing until the kernel has had to drop.
#[test]
fn every_datagram_is_either_read_or_counted_as_an_overflow() {
    with_hub("", async |hub| {
        let ((sender, _), (udp, to)) = (udp(), listen(&hub));
        let port = udp.ports.lock()[0].socket.clone();
        // It then holds many batches of the small datagrams, and less than one of the large.
        socket2::SockRef::from(port.get_ref()).set_recv_buffer_size(200_000).unwrap();
        let mut sent = 0;
        for size in [100, 60_000] {
            let (stray, wanted) = (vec![0xff; size], port.get_ref().drops() + 10);
            while port.get_ref().drops() < wanted {
                sender.send_to(&stray, to).unwrap();
                sent += 1;
                assert!(sent < 100_000, "the kernel reports no drops");
            }
            let drops = |reason: &str| status(&hub).drops[reason];
            while drops("malformed") + drops("receive_overflow") < sent {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            let dropped = u64::from(port.get_ref().drops());
            assert_eq!((drops("malformed"), drops("receive_overflow")), (sent - dropped, dropped));
        }
    });
}
