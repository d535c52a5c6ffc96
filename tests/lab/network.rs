use std::time::Duration;

use hansel::lab::{LinkId, LinkSpec, Network, PortId, RouterId, Side};
use hansel::wire::{DataBuilder, InterestBuilder, Name};
use hansel::{Config, Schemes};

const MS: Duration = Duration::from_millis(1);

/// consumer - a - b - producer, with static routes. Only `a` is configured with the link.
struct Chain {
    network: Network,
    a: RouterId,
    b: RouterId,
    link: LinkId,
    consumer: PortId,
    producer: PortId,
    nonce: u32,
}

fn name(number: u32) -> Name {
    format!("/p/{number}").parse().unwrap()
}

impl Chain {
    fn new(seed: u64, link: LinkSpec) -> Self {
        let prefix: Name = "/p".parse().unwrap();
        let mut network = Network::new(seed, Schemes::default());
        let [a, b] = [(); 2].map(|()| network.add_router(&Config::default()).unwrap());
        let link = network.link_sides((a, Some(Side::route(prefix.clone()))), (b, None), link);
        let consumer = network.attach_app(a, false);
        let producer = network.attach_producer(b, &prefix);
        Self { network, a, b, link, consumer, producer, nonce: 0 }
    }

    fn ask(&mut self, numbers: std::ops::Range<u32>) {
        for number in numbers {
            self.nonce += 1;
            let interest = InterestBuilder::new(name(number).view())
                .nonce(self.nonce)
                .lifetime(900 * MS)
                .encode();
            self.network.send(self.consumer, &interest);
        }
    }

    /// Serves for a second, and returns after how many microseconds each reply came.
    fn serve(&mut self) -> Vec<u128> {
        let (start, mut frame, mut times) = (self.network.now(), Vec::new(), Vec::new());
        while let Some(port) = self.network.next_frame(start + 1000 * MS, &mut frame) {
            if port == self.producer {
                let interest = hansel::wire::Interest::parse(&frame).unwrap();
                self.network.send(port, &DataBuilder::new(interest.name, &[7; 938]).encode());
            } else {
                times.push((self.network.now() - start).as_micros());
            }
        }
        times
    }
}

#[test]
fn a_frame_takes_the_links_delay_and_a_restart_empties_the_store() {
    let mut chain = Chain::new(1, LinkSpec::new(5 * MS));
    assert_eq!(chain.network.face(chain.link, chain.b), None);
    chain.ask(0..1);
    assert_eq!(chain.serve(), [10_000]);
    assert!(chain.network.face(chain.link, chain.b).is_some());
    chain.ask(0..1);
    assert_eq!(chain.serve(), [0]);

    chain.network.stop(chain.a);
    chain.ask(0..1);
    assert!(chain.serve().is_empty() && chain.network.status(chain.a).is_none());
    chain.network.start(chain.a).unwrap();
    chain.network.start(chain.b).unwrap();
    chain.ask(0..1);
    assert_eq!(chain.serve(), [10_000]);
}

#[test]
fn a_backlog_waits_in_the_routers_queue_and_leaves_in_order() {
    // One byte takes a microsecond.
    let mut chain = Chain::new(1, LinkSpec::new(MS).bandwidth(8_000_000));
    chain.network.tap(chain.link);
    chain.ask(0..10);
    let queued = |chain: &Chain| {
        chain.network.status(chain.a).unwrap().faces.iter().map(|f| f.queued_bytes).sum::<u64>()
    };
    let waiting = queued(&chain);
    let times = chain.serve();
    let crossings = chain.network.tap(chain.link);
    let [interest, data] = [0, 19].map(|index| crossings[index].frame.len() as u128);
    assert_eq!((u128::from(waiting), queued(&chain)), (9 * interest, 0));
    assert_eq!(times, (1..=10).map(|n| 2000 + interest + n * data).collect::<Vec<_>>());
}

#[test]
fn losses_follow_the_seed() {
    let tapped = |seed| {
        let mut chain = Chain::new(seed, LinkSpec::new(MS).loss(0.2));
        chain.network.tap(chain.link);
        chain.ask(0..1000);
        let answered = chain.serve().len();
        assert!((580..700).contains(&answered), "{answered} is far from 0.8 × 0.8 × 1000");
        chain.network.tap(chain.link)
    };
    assert_eq!(tapped(1), tapped(1));
    assert_ne!(tapped(1), tapped(2));
}

#[test]
fn a_link_that_is_down_carries_nothing_but_a_frame_can_be_injected() {
    let mut chain = Chain::new(1, LinkSpec::new(MS));
    chain.network.set_up(chain.link, false);
    chain.ask(0..2);
    let data = DataBuilder::new(name(1).view(), b"injected").encode();
    chain.network.inject(chain.link, chain.a, &data);
    let received = chain.network.received(chain.consumer);
    assert_eq!(received.iter().map(|arrival| &arrival.frame).collect::<Vec<_>>(), [&data]);
    assert!(chain.serve().is_empty());
    chain.network.set_up(chain.link, true);
    chain.ask(0..1);
    assert_eq!(chain.serve(), [2000]);
}
