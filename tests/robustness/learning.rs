//! Self-learning, on routers that start without any route to each other.

use hansel::wire::DataBuilder;
use hansel::{Config, FaceId};

use crate::rig::{Rig, data, element, interest, name, number};

const SETTINGS: &str = "strategy.'/' = 'self-learning'\nrib.announcements.any = true";

/// Routers, and each cable as its two ends.
struct Mesh {
    rigs: Vec<Rig>,
    cables: Vec<[(usize, FaceId); 2]>,
}

impl Mesh {
    fn new(count: usize, pairs: &[[usize; 2]]) -> Self {
        let config = Config::parse(SETTINGS).unwrap();
        let mut rigs: Vec<_> = (0..count).map(|_| Rig::of(&config)).collect();
        let cables = pairs.iter().map(|pair| pair.map(|end| (end, rigs[end].remote()))).collect();
        Self { rigs, cables }
    }

    /// Carries frames, a hop at a time. Returns how many crossed each cable.
    fn carry(&mut self) -> Vec<usize> {
        let mut counts = vec![0; self.cables.len()];
        for _ in 0..2 * self.rigs.len() {
            let mut under_way = Vec::new();
            for (cable, &[a, b]) in self.cables.iter().enumerate() {
                for (from, to) in [(a, b), (b, a)] {
                    let frames = self.rigs[from.0].take(from.1);
                    counts[cable] += frames.len();
                    under_way.extend(frames.into_iter().map(|frame| (to, frame)));
                }
            }
            under_way.iter().for_each(|(to, frame)| self.rigs[to.0].send(to.1, frame));
            self.rigs.iter_mut().for_each(|rig| rig.wait(1));
        }
        counts
    }

    /// Returns on which cables the Interest went.
    fn fetch(&mut self, router: usize, producer: (usize, FaceId), text: &str) -> Vec<bool> {
        let consumer = self.rigs[router].app();
        self.rigs[router].send(consumer, &interest(text));
        let crossed = self.carry().iter().map(|&count| count > 0).collect();
        assert_eq!(self.rigs[producer.0].seen(producer.1), [format!("interest {text}")]);
        self.rigs[producer.0].send(producer.1, &data(text));
        self.carry();
        assert_eq!(self.rigs[router].seen(consumer), [format!("data {text}")]);
        crossed
    }

    fn knowers(&self) -> Vec<usize> {
        (0..self.rigs.len()).filter(|&it| !learnt(&self.rigs[it]).is_empty()).collect()
    }
}

fn learnt(rig: &Rig) -> Vec<String> {
    let routes = rig.status().routes.into_iter().filter(|route| route.cost == 2048);
    routes.map(|route| route.prefix.to_string()).collect()
}

#[test]
fn one_flood_finds_a_route_and_one_nack_ends_it() {
    // A ring of five, and a sixth that hangs on the first.
    let mut mesh = Mesh::new(6, &[[0, 1], [1, 2], [3, 2], [4, 3], [0, 4], [5, 0]]);
    let producer = (2, mesh.rigs[2].producer("/a"));
    assert_eq!(mesh.fetch(0, producer, "/a/1"), [true; 6]);
    assert_eq!(mesh.knowers(), [0, 1]);
    assert_eq!(mesh.fetch(0, producer, "/a/2"), [true, true, false, false, false, false]);

    // The first router that has a route answers a search with the announcement that it kept.
    assert_eq!(mesh.fetch(5, producer, "/a/3"), [true, true, false, false, false, true]);
    assert_eq!(learnt(&mesh.rigs[5]), ["/a"]);

    let now = mesh.rigs[2].now;
    mesh.rigs[2].router.remove_face(now, producer.1);
    let consumer = mesh.rigs[5].app();
    mesh.rigs[5].send(consumer, &interest("/a/4"));
    mesh.carry();
    assert_eq!(mesh.rigs[5].seen(consumer), ["no route /a/4"]);
    assert_eq!(mesh.knowers(), [0; 0]);

    let moved = (4, mesh.rigs[4].producer("/a"));
    mesh.fetch(5, moved, "/a/5");
    assert_eq!(mesh.knowers(), [0, 5]);
}

#[test]
fn an_announcement_counts_only_for_a_prefix_of_its_data_from_a_face_that_was_searched() {
    for (prefix, is_asked, expected) in
        [("/a", true, &["/a"][..]), ("/b", true, &[]), ("/a", false, &[])]
    {
        let mut rig = Rig::of(&Config::parse(SETTINGS).unwrap());
        let (consumer, asked) = (rig.app(), rig.remote());
        rig.send(consumer, &interest("/a/1"));
        let from = if is_asked { asked } else { rig.remote() };
        let (named, content) = (name(&format!("{prefix}/32=PA/v=1/seg=0")), number(109, 9000));
        let announcement = DataBuilder::new(named.view(), &content).content_type(5).encode();
        let headers = [element(848, &announcement), element(80, &data("/a/1"))];
        rig.send(from, &element(100, &headers.concat()));
        rig.wait(1);
        assert_eq!(rig.take(consumer), [data("/a/1")]);
        assert_eq!(learnt(&rig), expected);
    }
}

#[test]
fn a_flood_reaches_a_neighbor_among_any_number_of_strangers_and_no_application() {
    let mut rig = Rig::of(&Config::parse(SETTINGS).unwrap());
    let strangers: Vec<_> = (0..300).map(|_| rig.remote()).collect();
    let (consumer, bystander, neighbor) = (rig.app(), rig.app(), rig.neighbor("/other", None));
    rig.send(consumer, &interest("/a/1"));
    assert_eq!((rig.take(neighbor).len(), rig.take(bystander).len()), (1, 0));
    assert_eq!(strangers.into_iter().flat_map(|face| rig.take(face)).count(), 255);
}
