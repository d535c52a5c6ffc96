//! Links that lose, reorder, are narrower than they seem, or lead nowhere.

use hansel::Config;
use hansel::config::DomainKey;
use hansel::lab::{LinkId, LinkSpec, Side};
use hansel::status::{Face, FaceState};
use hansel::wire::InterestBuilder;

use crate::world::*;

/// Router 0 has the producer of 8 kB packets, and router 1 asks for them.
struct Pair {
    world: World,
    link: LinkId,
    asked: usize,
}

impl Pair {
    fn new(seed: u64, configs: [Config; 2], sides: [Option<Side>; 2], spec: LinkSpec) -> Self {
        let mut world = World::new(seed);
        let routers = configs.map(|config| world.add(&config)).map(|index| world.routers[index]);
        let [above, below] = sides;
        let link = world.net.link_sides((routers[0], above), (routers[1], below), spec);
        world.add_producer(0, "/p");
        world.producer().size = 8000;
        Self { world, link, asked: 0 }
    }

    /// Router 1 dials router 0, and both have the key.
    fn peers(seed: u64, spec: LinkSpec) -> Self {
        Self::new(seed, [keyed(""), keyed("")], [None, Some(Side::default())], spec)
    }

    /// What the kernel would tell both routers.
    fn tell_path_mtu(&mut self, mtu: usize) {
        self.world.run(ms(50));
        for router in self.world.routers.clone() {
            let face = self.world.net.face(self.link, router).unwrap();
            self.world.net.with_router(router, |router, now| router.set_path_mtu(now, face, mtu));
        }
    }

    fn narrow(&mut self, from: usize, mtu: Option<usize>) {
        self.world.net.set_mtu(self.link, self.world.routers[from], mtu);
    }

    fn face(&self, router: usize) -> Face {
        let id = self.world.net.face(self.link, self.world.routers[router]).unwrap();
        self.world.status(router).faces.into_iter().find(|face| face.id == id.0).unwrap()
    }

    fn mtus(&self) -> [u64; 2] {
        [0, 1].map(|router| self.face(router).mtu.unwrap())
    }

    fn shown(&self, router: usize) -> (FaceState, Option<String>, bool) {
        let face = self.face(router);
        (face.state, face.neighbor, face.up)
    }

    /// Asks once for each of so many packets, and returns how many come.
    fn fetch(&mut self, count: usize) -> usize {
        self.world.inbox.clear();
        for _ in 0..count {
            self.asked += 1;
            self.world.send(1, InterestBuilder::new(item(self.asked).view()));
            self.world.run(ms(2));
        }
        self.world.run(secs(1));
        let is_data = |frame: &[u8]| frame.len() >= 8000;
        self.world.inbox.iter().filter(|(.., frame)| is_data(frame)).count()
    }
}

fn side(mtu: Option<u16>, reliable: Option<bool>) -> Option<Side> {
    let mut side = Side::route(name("/p"));
    (side.mtu, side.reliable) = (mtu, reliable);
    Some(side)
}

fn with_key(byte: u8) -> Config {
    let mut config = keyed("");
    config.domain.keys = vec![DomainKey::new([byte; 32])];
    config
}

#[test]
fn a_peer_keeps_to_the_mtu_that_the_other_has_set() {
    let sides = [None, side(Some(1400), None)];
    let mut pair = Pair::new(1, [keyed(""), keyed("")], sides, LinkSpec::new(ms(5)));
    pair.narrow(0, Some(1400));
    pair.world.run(ms(200));
    assert_eq!((pair.mtus(), pair.fetch(20)), ([1400; 2], 20));
}

#[test]
fn peers_find_a_path_that_drops_large_frames_in_either_direction_or_both() {
    for (limits, found) in [
        ([Some(1400), None], [1372, 1472]),
        ([None, Some(1252)], [1472, 1232]),
        ([Some(1452), Some(600)], [1452, 548]),
        ([Some(1400), Some(1400)], [1372, 1372]),
    ] {
        let mut pair = Pair::peers(1, LinkSpec::new(ms(5)));
        (0..2).for_each(|from| pair.narrow(from, limits[from]));
        pair.tell_path_mtu(1472);
        pair.world.run(secs(2));
        for _ in 0..10 {
            assert_eq!((pair.mtus(), pair.fetch(20)), (found, 20));
        }
    }
}

#[test]
fn peers_follow_a_path_that_narrows_and_widens_while_it_is_used() {
    let mut pair = Pair::peers(1, LinkSpec::new(ms(5)));
    pair.tell_path_mtu(65_507);
    pair.world.run(secs(2));
    assert_eq!((pair.fetch(20), pair.mtus(), pair.face(0).reliable), (20, [10_000; 2], false));
    pair.narrow(0, Some(1472));
    (0..7).for_each(|_| _ = pair.fetch(5));
    assert_eq!((pair.fetch(20), pair.mtus()), (20, [1472, 10_000]));
    assert!(pair.face(0).reliable && pair.face(1).reliable);
    pair.narrow(0, None);
    pair.world.run(secs(300));
    assert_eq!((pair.fetch(20), pair.mtus(), pair.face(1).reliable), (20, [10_000; 2], false));
}

#[test]
fn peers_hide_loss_without_settings_and_do_not_take_it_for_a_narrow_path() {
    let mut pair = Pair::peers(1, LinkSpec::new(ms(20)));
    pair.tell_path_mtu(1472);
    pair.world.run(secs(2));
    pair.world.net.set_loss(pair.link, 0.05);
    for _ in 0..30 {
        assert_eq!((pair.fetch(50), pair.mtus()), (50, [1472; 2]));
    }
}

#[test]
fn either_peer_turns_reliability_on_and_a_refusal_outweighs_it() {
    let (on, off) = (Some(true), Some(false));
    for (mtu, wishes, agreed) in [
        (None, [None, None], false),
        (None, [on, None], true),
        (None, [on, off], false),
        (Some(1400), [None, None], true),
        (Some(1400), [off, None], false),
    ] {
        let mut sides = wishes.map(|wish| side(mtu, wish));
        sides.iter_mut().flatten().for_each(|side| side.routes.clear());
        let mut pair = Pair::new(1, [keyed(""), keyed("")], sides, LinkSpec::new(ms(5)));
        pair.world.run(secs(3));
        // Hellos from before the agreement may have gone unacknowledged.
        let before = [0, 1].map(|router| (agreed, pair.face(router).repeated_frames));
        assert_eq!(pair.fetch(10), 10);
        let faces = [0, 1].map(|router| pair.face(router));
        assert_eq!(faces.map(|face| (face.reliable, face.repeated_frames)), before);
    }
}

#[test]
fn a_router_without_a_key_gets_fragments_and_acknowledgements_from_one_that_it_dials() {
    for (reliable, loss) in [(None, 0.0), (Some(true), 0.05)] {
        let (configs, sides) = (Default::default(), [None, side(None, reliable)]);
        let mut pair = Pair::new(1, configs, sides, LinkSpec::new(ms(5)));
        pair.narrow(0, Some(1472));
        pair.fetch(1);
        pair.tell_path_mtu(1472);
        pair.world.net.set_loss(pair.link, loss);
        assert_eq!(pair.fetch(200), 200);
    }
}

#[test]
fn reordered_control_messages_are_no_forgery() {
    for seed in 0..20 {
        let config = || keyed("cache = { policy = 'lce', routing = 'ccd', capacity = 10 }");
        let sides = [(seed % 2 == 0).then(Side::default), Some(Side::default())];
        let spec = LinkSpec::new(ms(2)).jitter(ms(30));
        let mut pair = Pair::new(seed, [config(), config()], sides, spec);
        pair.world.run(secs(1));
        assert_eq!(pair.fetch(100), 100);
        assert!(pair.world.total("trail_updates") > 100);
        for router in 0..2 {
            let waiting = |world: &World| world.status(router).domain.unwrap().unacknowledged;
            pair.world.run_until(secs(1), |world| waiting(world) == 0);
            assert_eq!(pair.world.status(router).drops["unauthenticated"], 0, "seed {seed}");
        }
    }
}

#[test]
fn a_new_route_does_not_wait_behind_a_schemes_records() {
    let config = || keyed("cache = { policy = 'lce', routing = 'ccd', capacity = 50 }");
    let sides = [None, side(Some(600), Some(false))];
    let mut pair = Pair::new(1, [config(), config()], sides, LinkSpec::new(ms(40)));
    pair.world.producer().size = 200;
    pair.world.run(secs(1));
    for number in 0..20_000 {
        pair.world.send(1, InterestBuilder::new(item(number).view()));
        pair.world.run(ms(1) / 20);
    }
    let world = &mut pair.world;
    assert!(world.status(1).domain.unwrap().unacknowledged > 200);
    world.net.attach_producer(world.routers[1], &name("/new"));
    let has_route =
        |world: &World| world.status(0).routes.iter().any(|it| it.prefix == name("/new"));
    world.run_until(ms(200), has_route);
}

#[test]
fn a_dead_peer_shows_as_silent_by_name_at_either_end_until_it_is_back() {
    for (watcher, dead) in [(0, 1), (1, 0)] {
        let mut pair = Pair::peers(1, LinkSpec::new(ms(5)));
        let name = Some(format!("r{dead}"));
        pair.world.run(secs(1));
        pair.world.net.stop(pair.world.routers[dead]);
        pair.world.run(secs(4));
        assert_eq!(pair.shown(watcher), (FaceState::Silent, name.clone(), false));
        pair.world.net.start(pair.world.routers[dead]).unwrap();
        pair.world.run(secs(2));
        assert_eq!(pair.shown(watcher), (FaceState::Up, name, true));
    }
}

#[test]
fn a_wrong_key_shows_by_name_at_both_ends_for_as_long_as_it_is_heard() {
    let sides = [None, Some(Side::default())];
    let mut pair = Pair::new(1, [with_key(1), with_key(2)], sides, LinkSpec::new(ms(5)));
    let both = |state| [1, 0].map(|other| (state, Some(format!("r{other}")), true));
    for (key, state) in [(2, FaceState::WrongKey), (1, FaceState::Up), (3, FaceState::WrongKey)] {
        pair.world.reconfigure(1, &with_key(key));
        pair.world.run(secs(6));
        assert_eq!([0, 1].map(|router| pair.shown(router)), both(state));
    }
    pair.world.net.stop(pair.world.routers[0]);
    pair.world.run(secs(4));
    assert_eq!(pair.face(1).state, FaceState::Silent);
}

#[test]
fn a_namesake_a_peer_that_cannot_hear_and_a_neighbour_that_never_spoke_each_show() {
    let (twin, spec) = (|| keyed("router.name = 'twin'"), LinkSpec::new(ms(5)));
    let mut pair = Pair::new(1, [twin(), twin()], [None, Some(Side::default())], spec);
    pair.world.run(secs(5));
    assert_eq!(pair.face(1).state, FaceState::SameName);

    let mut pair = Pair::peers(1, spec);
    pair.world.run(secs(1));
    pair.narrow(0, Some(0));
    pair.world.run(secs(10));
    assert_eq!((pair.face(0).state, pair.face(1).state), (FaceState::NoSession, FaceState::Silent));

    let mut pair = Pair::new(1, [Config::default(), keyed("")], [None, side(None, None)], spec);
    pair.world.run(secs(5));
    assert_eq!(pair.shown(1), (FaceState::Silent, None, true));
    pair.fetch(1);
    pair.world.run(secs(5));
    assert_eq!(pair.shown(1), (FaceState::Up, None, true));
}
