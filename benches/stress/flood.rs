//! Well-behaved consumers beside a flood, on a daemon with the default limits.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::UdpSocket;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use hansel::wire::{Component, DataBuilder, InterestBuilder, Name, Packet, frame_length};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use socket2::Socket;

use crate::common::Daemon;
use crate::load::serve_with;
use crate::rig::{fragment, name, packet};

/// What `docs/robustness.md` promises, in MiB.
const MEMORY_BOUND: f64 = 256.0;
const WANTED_SHARE: f64 = 0.99;
const PORTS: usize = 10_000;
const BATCH: u64 = 64;
const PACE: Duration = Duration::from_millis(2);
const LIFETIME: Duration = Duration::from_secs(4);

#[derive(clap::Args)]
pub struct Args {
    /// The floods to run [default: all]
    floods: Vec<Flood>,
    /// How long each lasts
    #[arg(long, default_value = "10s", value_parser = humantime::parse_duration)]
    time: Duration,
    /// The most packets in each
    #[arg(long, default_value_t = 100_000_000)]
    packets: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Flood {
    /// Unanswerable Interests on a Unix socket
    Interests,
    /// The same from one UDP port
    Datagrams,
    /// The same from 10,000 UDP ports
    Ports,
    /// First fragments of 8 kB whose packets never end
    Fragments,
    /// Interests for 8 kB of Data from a client that never reads
    Deaf,
}

/// Returns what went wrong.
pub fn run(args: &Args) -> Vec<String> {
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files).unwrap();
    let floods = if args.floods.is_empty() { Flood::value_variants() } else { &args.floods };
    floods.iter().flat_map(|&flood| measure(flood, args)).collect()
}

fn measure(flood: Flood, args: &Args) -> Vec<String> {
    let mut daemon = Daemon::start("flooded", "");
    serve(&daemon, "/void", None);
    serve(&daemon, "/good", Some(1000));
    serve(&daemon, "/large", Some(8000));
    let sockets: Vec<_> = match flood {
        Flood::Interests | Flood::Deaf => vec![unix(&daemon)],
        Flood::Datagrams | Flood::Fragments => vec![udp(&daemon)],
        Flood::Ports => (0..PORTS).map(|_| udp(&daemon)).collect(),
    };
    let end = Instant::now() + args.time;
    let (sent, shares) = thread::scope(|scope| {
        let consumers = [("unix", unix(&daemon)), ("udp", udp(&daemon))].map(|(kind, socket)| {
            let in_pieces = kind == "udp" && flood == Flood::Fragments;
            scope.spawn(move || consume(&socket, &name(&format!("/good/{kind}")), in_pieces, end))
        });
        let sent = attack(flood, &sockets, args.packets, end);
        (sent, consumers.map(|consumer| consumer.join().unwrap()))
    });
    let peak = crate::memory(daemon.process().id(), "VmHWM").unwrap();
    let status = daemon.status();
    let drops: Vec<_> = status.drops.iter().filter(|(_, count)| **count > 0).collect();
    let [over_unix, over_udp] = shares.map(|share| 100.0 * share);
    println!(
        "{flood:?}: {sent} packets; consumers got {over_unix:.2}% (Unix) and {over_udp:.2}% (UDP); \
         peak {peak:.0} MiB, {} faces, {} lines of log; {drops:?}",
        status.face_count,
        daemon.process().stderr().lines().count(),
    );
    let checks = [
        (shares.iter().all(|&share| share >= WANTED_SHARE), "a consumer got too little"),
        (peak <= MEMORY_BOUND, "memory went over the bound"),
        (drops.iter().any(|(why, _)| *why != "receive_overflow"), "the flood reached no limit"),
    ];
    checks
        .iter()
        .filter(|(is_met, _)| !is_met)
        .map(|(_, why)| format!("{flood:?}: {why}"))
        .collect()
}

/// Sends as fast as it can, and returns how many packets.
fn attack(flood: Flood, sockets: &[Socket], most: u64, end: Instant) -> u64 {
    let (void, large) = (name("/void"), name("/large"));
    let (mut sent, mut outbox, mut discarded) = (0, Vec::new(), vec![0; 1 << 20]);
    let is_stream = matches!(flood, Flood::Interests | Flood::Deaf);
    for mut socket in sockets.iter().cycle().take_while(|_| Instant::now() < end) {
        if outbox.is_empty() {
            if sent >= most {
                break;
            }
            let count = if is_stream { BATCH } else { 1 };
            for number in sent..sent + count {
                let asked = match flood {
                    Flood::Fragments => {
                        outbox = fragment(2 * number, 0, 2, &[0; 8000]);
                        continue;
                    }
                    Flood::Deaf => large.view().numbered(Component::SEQUENCE, number % 1000),
                    _ => void.view().numbered(Component::SEQUENCE, number),
                };
                let interest = InterestBuilder::new(asked.view()).nonce(number as u32);
                interest.lifetime(Duration::from_secs(3600)).encode_into(&mut outbox);
            }
            sent += count;
        }
        match socket.send(&outbox) {
            Ok(written) => drop(outbox.drain(..written)),
            Err(_) => thread::yield_now(),
        }
        if flood == Flood::Interests {
            _ = socket.read(&mut discarded);
        }
    }
    sent
}

/// Asks for each name once, and returns the share that was answered with the right bytes.
fn consume(mut socket: &Socket, prefix: &Name, in_pieces: bool, end: Instant) -> f64 {
    let (mut asked, mut missing) = (0, BTreeSet::new());
    let (mut inbox, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
    while Instant::now() < if missing.is_empty() { end } else { end + LIFETIME } {
        if Instant::now() < end {
            let name = prefix.view().numbered(Component::SEQUENCE, asked);
            let interest = InterestBuilder::new(name.view()).nonce(1).lifetime(LIFETIME).encode();
            if in_pieces {
                _ = socket.send(&fragment(2 * asked, 0, 2, &interest[..9]));
                _ = socket.send(&fragment(2 * asked + 1, 1, 2, &interest[9..]));
            } else {
                _ = socket.send(&interest);
            }
            missing.insert(name);
            asked += 1;
        }
        thread::sleep(PACE);
        while let Ok(count @ 1..) = socket.read(&mut buffer) {
            inbox.extend(&buffer[..count]);
        }
        while let Some(length) = frame_length(&inbox, usize::MAX).unwrap() {
            if let Packet::Data(data) = packet(&inbox[..length])
                && !data.has_wrong_digest()
            {
                missing.remove(data.name.as_bytes());
            }
            inbox.drain(..length);
        }
    }
    1.0 - missing.len() as f64 / asked as f64
}

/// Answers with this many bytes, or never, until the daemon ends.
fn serve(daemon: &Daemon, prefix: &'static str, size: Option<usize>) {
    let content = size.map(|size| vec![1; size]);
    serve_with(daemon, prefix, move |name| {
        Some(DataBuilder::new(name, content.as_ref()?).encode())
    });
}

fn unix(daemon: &Daemon) -> Socket {
    let socket = UnixStream::connect(daemon.socket()).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket.into()
}

/// Its address leaves the ports of 127.0.0.1 to other programs.
fn udp(daemon: &Daemon) -> Socket {
    let socket = UdpSocket::bind("127.0.0.3:0").expect("a socket; is `ulimit -Hn` over 10,100?");
    socket.connect(("127.0.0.1", daemon.port)).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket.into()
}
