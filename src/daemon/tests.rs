//! What takes minutes on a real clock: here the hub is told a later time.

use std::io::{Read, Write};
use std::net::UdpSocket;
use std::time::Duration;

use super::*;
use crate::Time;
use crate::config::FaceUri;
use crate::config::faces::IDLE_TIMEOUT;
use crate::status::Status;
use crate::testing::name;
use crate::wire::InterestBuilder;

pub fn with_hub(settings: &str, test: impl AsyncFnOnce(Shared)) {
    let listen = "listen = { unix = '', udp = '127.0.0.1:0', tcp = '127.0.0.1:0' }";
    let config = Config::parse(&format!("{listen}\n{settings}")).unwrap();
    let in_time = async |hub, _| {
        tokio::time::timeout(Duration::from_secs(60), test(hub)).await.expect("it ends in time");
    };
    Daemon::bind(config, Schemes::default()).unwrap().drive(in_time).unwrap();
}

pub fn status(hub: &Shared) -> Status {
    hub.borrow_mut().step(|hub, now| hub.router.whole().status(now))
}

pub fn uris(hub: &Shared) -> Vec<String> {
    status(hub).faces.into_iter().filter(|face| face.id >= 256).map(|face| face.uri).collect()
}

fn listener(hub: &Shared, index: usize) -> std::net::SocketAddr {
    status(hub).listening[index].parse::<FaceUri>().unwrap().address().unwrap()
}

/// Sends an Interest and waits until the router has taken it.
pub async fn speak(hub: &Shared, send: impl FnOnce(&[u8])) {
    let before = status(hub).traffic.in_interests;
    send(&InterestBuilder::new(name("/a").view()).nonce(before as u32).encode());
    while status(hub).traffic.in_interests == before {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

pub fn udp() -> (UdpSocket, String) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let uri = format!("udp4://{}", socket.local_addr().unwrap());
    (socket, uri)
}

/// Guards against an idle timer that closes quiet applications, or busy faces.
#[test]
fn only_silent_on_demand_udp_faces_time_out() {
    let [(_neighbor, neighbor_uri), (silent, _), (busy, busy_uri)] = [(); 3].map(|()| udp());
    with_hub(&format!("[[neighbor]]\nuri = {neighbor_uri:?}"), async |hub| {
        let mut quiet = std::net::TcpStream::connect(listener(&hub, 1)).unwrap();
        let quiet_uri = format!("tcp4://{}", quiet.local_addr().unwrap());
        let to = listener(&hub, 0);
        speak(&hub, |bytes| quiet.write_all(bytes).unwrap()).await;
        for socket in [&busy, &silent] {
            speak(&hub, |bytes| drop(socket.send_to(bytes, to))).await;
        }
        let between = hub.borrow().clock.now();
        tokio::time::sleep(Duration::from_millis(2)).await;
        speak(&hub, |bytes| drop(busy.send_to(bytes, to))).await;

        let ring = |time| (0..4).for_each(|_| hub.borrow_mut().on_alarm(time));
        ring(Time::ZERO + IDLE_TIMEOUT);
        assert_eq!(uris(&hub).len(), 4);
        ring(between + IDLE_TIMEOUT);
        assert_eq!(uris(&hub), [neighbor_uri.clone(), quiet_uri.clone(), busy_uri]);
        ring(between + IDLE_TIMEOUT * 100);
        assert_eq!(uris(&hub), [neighbor_uri.clone(), quiet_uri]);
        assert!(quiet.read(&mut [0]).unwrap() > 0);
    });
}
