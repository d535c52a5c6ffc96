//! WebSocket faces, from a client library and from a page in a browser.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use hansel::status::Face;
use hansel::wire::Frame;
use socket2::{Domain, Socket, Type};
use tempfile::TempDir;
use tungstenite::{ClientRequestBuilder, Message, WebSocket};

use crate::common::{PATIENCE, Process, free_port, wait_for, wait_until};
use crate::process::{run_at, started};
use crate::support::*;

const LISTEN: &str = "udp = []\ntcp = []\nwebsocket = '127.0.0.1:0'";

type Client = WebSocket<TcpStream>;

fn dial(address: SocketAddr) -> TcpStream {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(32 << 10).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.connect(&address.into()).unwrap();
    socket.into()
}

fn connect(address: SocketAddr, headers: &[(&str, &str)]) -> Client {
    let request = ClientRequestBuilder::new(format!("ws://{address}/ws/").parse().unwrap());
    let request = headers.iter().fold(request, |it, &(name, value)| it.with_header(name, value));
    tungstenite::client(request, dial(address)).unwrap().0
}

fn send(client: &mut Client, packet: Vec<u8>) {
    client.send(Message::binary(packet)).unwrap();
}

fn packet(client: &mut Client) -> Vec<u8> {
    loop {
        if let Message::Binary(message) = client.read().unwrap() {
            return Frame::parse(&message).unwrap().payload.to_vec();
        }
    }
}

fn faces(daemon: &Local) -> Vec<Face> {
    daemon.status().faces.into_iter().filter(|face| face.uri.starts_with("wsclient://")).collect()
}

#[test]
fn a_client_of_the_real_binary_fetches_after_a_bad_message_and_may_not_manage() {
    let (folder, address) = (TempDir::new().unwrap(), ([127, 0, 0, 1], free_port()).into());
    let socket = folder.path().join("sock");
    let settings = [&format!("listen.websocket={address}"), "management.open=true"];
    let _daemon = started(&mut run_at(&socket, &settings));
    let (mut client, mut producer) = (connect(address, &[]), End::unix(&socket));
    producer.register("/p");
    send(&mut client, command("rib/register", &tlv(7, name("/p/1").view().as_bytes())));
    send(&mut client, interest("/p/cut")[..9].to_vec());
    send(&mut client, interest("/p/1"));
    assert_eq!(producer.next(), "interest /p/1");
    producer.send(&data("/p/1", 8000));
    assert_eq!(packet(&mut client), data("/p/1", 8000));
}

#[test]
fn loopback_is_local_only_if_that_is_set_and_then_not_for_pages_or_proxies() {
    let set = "faces.websocket = { local = '127.0.0.0/8', local_origins = 'https://mine.test/' }";
    for (settings, header, is_local) in [
        ("", None, false),
        (set, None, true),
        (set, Some(("Origin", "https://mine.test")), true),
        (set, Some(("Origin", "https://mine.test.other.test")), false),
        (set, Some(("Origin", "null")), false),
        (set, Some(("X-Forwarded-For", "127.0.0.1")), false),
        ("faces.websocket.local = ['*', '!127.0.0.1']", None, false),
    ] {
        let daemon = Local::listening(LISTEN, settings);
        let client = connect(daemon.address("ws"), header.as_slice());
        assert_eq!(wait_for("the face", || faces(&daemon).pop()).local, is_local, "{header:?}");
        drop(client);
        wait_until("the face to go", || faces(&daemon).is_empty());
    }
}

#[test]
fn a_client_that_reads_late_gets_every_packet_in_order() {
    let daemon = Local::listening(LISTEN, "");
    let (mut client, mut producer) = (connect(daemon.address("ws"), &[]), daemon.producer("/p"));
    let names: Vec<_> = (0..300).map(|index| format!("/p/seg={index}")).collect();
    for name in &names {
        send(&mut client, interest(name));
        assert_eq!(producer.next(), format!("interest {name}"));
        producer.send(&data(name, 8000));
    }
    wait_until("a queue", || faces(&daemon)[0].queued_bytes > 0);
    names.iter().for_each(|name| assert!(packet(&mut client) == data(name, 8000), "{name}"));
}

#[test]
fn what_is_not_websocket_is_refused_and_silent_connections_lock_nobody_out() {
    let daemon = Local::listening(LISTEN, "");
    let (address, mut reply) = (daemon.address("ws"), String::new());
    let mut plain = dial(address);
    plain.write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
    plain.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 426"), "{reply}");

    let mut greedy = connect(address, &[]);
    send(&mut greedy, vec![0; 40_000]);
    wait_until("both to be counted", || daemon.drops("malformed") == 2);
    wait_until("its face to go", || faces(&daemon).is_empty());

    let _silent: Vec<_> = (0..300).map(|_| dial(address)).collect();
    let (mut client, lost) = (connect(address, &[]), interest("/nowhere"));
    send(&mut client, lost.clone());
    assert_eq!(packet(&mut client), lost);
}

/// The page tells what it has got in the name of its last Interest.
const PAGE: &str = r#"<script>
const tlv = (type, bytes) => [type, bytes.length, ...bytes];
const component = (text) => tlv(8, [...new TextEncoder().encode(text)]);
const socket = new WebSocket("ws://ADDRESS/ws/");
const ask = (...name) => socket.send(new Uint8Array(tlv(5, tlv(7, name.flatMap(component)))));
socket.binaryType = "arraybuffer";
socket.onopen = () => { ask("localhost", "nfd", "faces", "list"); ask("p", "large"); };
socket.onmessage = ({ data }) => ask("p", "got", `${data.byteLength}`);
</script>"#;

#[test]
#[ignore = "needs Chromium"]
fn a_page_in_chromium_fetches_and_is_not_local() {
    let daemon = Local::listening(LISTEN, "faces.websocket.local = '*'\nmanagement.open = true");
    let (folder, mut producer) = (TempDir::new().unwrap(), daemon.producer("/p"));
    let page = folder.path().join("page.html");
    std::fs::write(&page, PAGE.replace("ADDRESS", &daemon.address("ws").to_string())).unwrap();
    let browser = Process::spawn(
        Command::new("chromium")
            .args([
                "--headless",
                "--no-sandbox",
                "--disable-gpu",
                "--disable-background-networking",
            ])
            .arg("--no-proxy-server")
            .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
            .arg(format!("--user-data-dir={}", folder.path().join("profile").display()))
            .arg(format!("file://{}", page.display())),
    );
    assert_eq!(producer.next(), "interest /p/large");
    let large = data("/p/large", 8000);
    producer.send(&large);
    assert_eq!(producer.next(), format!("interest /p/got/{}", large.len()));
    assert_eq!((faces(&daemon)[0].local, daemon.drops("scope")), (false, 1));
    browser.signal(nix::sys::signal::Signal::SIGTERM);
    browser.wait();
    wait_until("its face to go", || faces(&daemon).is_empty());
}
