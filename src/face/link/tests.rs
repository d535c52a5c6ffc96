//! Two links, joined by a path that loses, doubles and reorders frames.

use std::collections::BTreeMap;

use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;

const MS: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, Debug, Default)]
struct Path {
    loss: f64,
    doubling: f64,
    delay_ms: u32,
    jitter_ms: u32,
    /// Bytes per millisecond, and the milliseconds that a frame may wait for its turn.
    bottleneck: Option<(u32, u32)>,
}

struct End {
    link: Link,
    pool: Pool,
    drops: Drops,
    busy_until: Time,
    /// Each packet, its token, and whether it was marked.
    got: Vec<(Vec<u8>, Vec<u8>, bool)>,
}

struct Pair {
    now: Time,
    ends: [End; 2],
    path: Path,
    /// By the time of arrival and a serial number: the receiver and the frame.
    flying: BTreeMap<(Time, u64), (usize, Vec<u8>)>,
    frames: u64,
    random: Pcg64Mcg,
}

impl Pair {
    fn new(seed: u64, mtu: usize, reliable: bool, path: Path) -> Self {
        let ends = [(); 2].map(|()| {
            let (mtu, reliable) = (Some(mtu), Some(reliable));
            let link = Link::new(Terms { is_datagram: true, mtu, reliable, ..Terms::default() });
            let mut pool = Pool::default();
            (pool.link_limit, pool.total_limit) = (4 << 20, 128 << 20);
            End { link, pool, drops: Drops::default(), busy_until: Time::ZERO, got: Vec::new() }
        });
        let random = Pcg64Mcg::seed_from_u64(seed);
        Self { now: Time::ZERO, ends, path, flying: BTreeMap::new(), frames: 0, random }
    }

    fn send(&mut self, from: usize, packet: &[u8], token: &[u8]) {
        let End { link, pool, .. } = &mut self.ends[from];
        let mut headers = Headers { token, ..Headers::default() };
        link.send(self.now, Kind::Data, &mut headers, packet, pool).unwrap();
        self.transmit(from);
    }

    fn transmit(&mut self, from: usize) {
        let (End { link, pool, busy_until, .. }, path) = (&mut self.ends[from], self.path);
        let (limit, mut queue) = (link.send_limit, link.queue(pool));
        for frame in queue.frames() {
            assert!(frame.len() <= limit, "{} bytes over {limit}", frame.len());
            let mut leaves = self.now;
            if let Some((rate, room)) = path.bottleneck {
                if *busy_until > self.now + MS * room {
                    continue;
                }
                leaves = self.now.max(*busy_until) + MS * frame.len() as u32 / rate;
                *busy_until = leaves;
            }
            for _ in 0..=u8::from(self.random.random_bool(path.doubling)) {
                let jitter = (MS * path.jitter_ms).mul_f64(self.random.random());
                self.frames += 1;
                if !self.random.random_bool(path.loss) {
                    let arrival = (leaves + MS * path.delay_ms + jitter, self.frames);
                    self.flying.insert(arrival, (1 - from, frame.to_vec()));
                }
            }
        }
        queue.consume(usize::MAX);
        let kept = link.reliability.as_ref().map_or(0, |own| own.repeats.size());
        assert_eq!((pool.queued, pool.kept, pool.partial), (0, kept, link.partial_packets()));
        assert!(kept <= pool.link_limit);
    }

    fn run(&mut self, span: Duration) {
        let until = self.now + span;
        loop {
            let arrival = self.flying.first_key_value().map_or(Time::NEVER, |(key, _)| key.0);
            let next = self.ends.iter().map(|end| end.link.deadline()).fold(arrival, Time::min);
            self.now = self.now.max(next.min(until));
            if next > until {
                return;
            }
            if next == arrival {
                let (_, (to, wire)) = self.flying.pop_first().unwrap();
                self.ends[to].receive(self.now, &wire);
            }
            for side in 0..2 {
                let End { link, pool, drops, .. } = &mut self.ends[side];
                if link.deadline() <= self.now {
                    link.handle_timeout(self.now, pool, drops);
                    assert!(link.deadline() > self.now);
                }
                self.transmit(side);
            }
        }
    }

    /// Sends 8 kB each millisecond, which is 64 Mbit/s. Returns the shares that arrive, that are
    /// marked, and of the frames that are repeated.
    fn stream(&mut self, packets: u32) -> [f64; 3] {
        for _ in 0..packets {
            self.send(0, &[7; 8000], &[]);
            self.run(MS);
        }
        self.run(MS * 10_000);
        let got = &self.ends[1].got;
        let marked = got.iter().filter(|(.., is_marked)| *is_marked).count();
        [got.len() as f64, marked as f64, self.ends[0].link.repeated as f64 / 6.0]
            .map(|count| count / f64::from(packets))
    }
}

impl End {
    fn receive(&mut self, now: Time, wire: &[u8]) {
        let mut frame = Frame::default();
        let received = self.link.receive(now, wire, &mut frame, &mut self.pool, &mut self.drops);
        let Frame { headers, payload } = match &received {
            Ok(Received::Packet) => frame,
            Ok(Received::Joined(whole)) => whole.frame().unwrap(),
            Ok(Received::Nothing) | Err(_) => return,
        };
        self.got.push((payload.to_vec(), headers.token.to_vec(), headers.congestion_mark > 0));
    }
}

/// Sends packets of these sizes in turn from each end, and returns what each end should get.
fn exchange(pair: &mut Pair, sizes: &[usize]) -> [Vec<(Vec<u8>, Vec<u8>)>; 2] {
    let mut expected: [Vec<_>; 2] = Default::default();
    for (index, &size) in sizes.iter().enumerate() {
        let packet: Vec<u8> = (0..size).map(|_| pair.random.random()).collect();
        let token = (index as u16).to_be_bytes();
        pair.send(index % 2, &packet, &token);
        expected[1 - index % 2].push((packet, token.to_vec()));
        pair.run(MS);
    }
    pair.run(MS * 20_000);
    expected
}

fn by_token(end: &End) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut got: Vec<_> =
        end.got.iter().map(|(packet, token, _)| (packet.clone(), token.clone())).collect();
    got.sort_by(|a, b| a.1.cmp(&b.1));
    got
}

proptest! {
    #![proptest_config(crate::testing::seeded(48))]

    #[test]
    fn fragments_join_in_any_order(
        seed: u64,
        mtu in prop_oneof![64..300usize, 300..8800usize],
        sizes in prop::collection::vec(1..=8800usize, 1..20),
    ) {
        let mut pair = Pair::new(seed, mtu, false, Path { jitter_ms: 100, ..Path::default() });
        let expected = exchange(&mut pair, &sizes);
        prop_assert!(pair.ends.each_ref().map(by_token) == expected);
    }

    #[test]
    fn a_reliable_link_delivers_each_packet_once_unless_it_gives_a_frame_up(
        seed: u64,
        mtu in prop_oneof![80..300usize, 300..8800usize],
        sizes in prop::collection::vec(1..=8800usize, 20..60),
        (loss, doubling) in (0.0..0.15, 0.0..0.1),
        (delay_ms, jitter_ms) in (0..100u32, 0..30u32),
    ) {
        let path = Path { loss, doubling, delay_ms, jitter_ms, bottleneck: None };
        let mut pair = Pair::new(seed, mtu, true, path);
        let expected = exchange(&mut pair, &sizes);
        for (side, expected) in expected.iter().enumerate() {
            let (end, got) = (&pair.ends[side], by_token(&pair.ends[side]));
            prop_assert!(got.windows(2).all(|two| two[0] != two[1]), "a duplicate");
            prop_assert!(got.iter().all(|packet| expected.contains(packet)));
            let missing = (expected.len() - got.len()) as u64;
            prop_assert!(missing <= pair.ends[1 - side].link.abandoned, "{missing} are missing");
            prop_assert_eq!(end.drops.report()["bad_ack"], 0);
            prop_assert_eq!((end.pool.kept, end.pool.partial, end.link.deadline()), (0, 0, Time::NEVER));
        }
    }
}

#[test]
fn random_loss_costs_about_as_many_repeats_and_no_marks() {
    for loss in [0.0, 0.01, 0.05] {
        let path = Path { loss, delay_ms: 20, ..Path::default() };
        let [arrived, marked, repeated] = Pair::new(1, 1472, true, path).stream(2000);
        assert!(
            arrived >= 0.999 && marked == 0.0 && repeated <= 1.3 * loss,
            "{arrived} {marked} {repeated}"
        );
    }
}

#[test]
fn reordering_is_soon_told_from_loss() {
    let path = Path { delay_ms: 20, jitter_ms: 10, ..Path::default() };
    let [arrived, _, repeated] = Pair::new(1, 1472, true, path).stream(2000);
    assert!(arrived == 1.0 && repeated < 0.02, "{arrived} {repeated}");
}

#[test]
fn loss_at_a_full_queue_becomes_marks_however_short_that_queue_is() {
    for room in [1, 40] {
        let path = Path { delay_ms: 20, bottleneck: Some((7000, room)), ..Path::default() };
        let [_, marked, _] = Pair::new(1, 1472, true, path).stream(2000);
        assert!(marked > 0.1, "{marked} with room for {room} ms");
    }
}

#[test]
fn an_end_that_never_acknowledges_costs_bounded_memory_and_few_repeats() {
    let mut pair = Pair::new(1, 1472, true, Path::default());
    pair.ends[1].link.amend(|terms| terms.reliable = Some(false));
    let [arrived, _, repeated] = pair.stream(2000);
    // It does not know a duplicate either.
    assert!(arrived >= 1.0 && repeated < 0.01, "{arrived} {repeated}");
    assert_eq!((pair.ends[0].link.abandoned, pair.ends[0].pool.kept), (6 * 2000, 0));
}

#[test]
fn a_sender_that_repeats_everything_gets_its_packets_marked() {
    for (doubling, is_marked) in [(0.05, false), (1.0, true)] {
        let path = Path { doubling, delay_ms: 20, ..Path::default() };
        let [arrived, marked, _] = Pair::new(1, 1472, true, path).stream(500);
        assert!(arrived == 1.0 && if is_marked { marked > 0.9 } else { marked == 0.0 }, "{marked}");
    }
}
