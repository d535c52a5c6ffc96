//! The load of each link, from the counters of the faces at its ends.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use crate::lab::LinkSpec;
use crate::lab::plan::Plan;
use crate::status::Status;

/// What one direction of a link carried.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct LinkLoad {
    /// A router's name, or a producer's prefix.
    pub from: String,
    pub to: String,
    pub bytes: u64,
    /// The share of its bandwidth, if it has one.
    pub utilisation: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum End {
    Router(usize),
    Producer(usize),
}

#[derive(Debug)]
pub struct Links {
    /// Routers by their names, and producers by their prefixes.
    routers: HashMap<String, usize>,
    producers: HashMap<String, usize>,
    /// For each router: the bytes that each face had sent and received at the start.
    starts: Vec<BTreeMap<u64, [u64; 2]>>,
    carried: HashMap<[End; 2], u64>,
    /// What the driver spared each direction between routers, and each toward a producer.
    pub spared: [u64; 2],
}

impl Links {
    pub fn new(plan: &Plan) -> Self {
        Self {
            routers: plan.graph.nodes.iter().map(|node| node.name.clone()).zip(0..).collect(),
            producers: plan.producers.iter().map(|it| it.prefix.to_string()).zip(0..).collect(),
            starts: vec![BTreeMap::new(); plan.graph.nodes.len()],
            carried: HashMap::new(),
            spared: [0; 2],
        }
    }

    pub fn open(&mut self, router: usize, status: &Status) {
        let faces = status.faces.iter();
        self.starts[router] =
            faces.map(|it| (it.id, [it.traffic.out_bytes, it.traffic.in_bytes])).collect();
    }

    pub fn close(&mut self, router: usize, status: &Status) {
        let (starts, here) = (std::mem::take(&mut self.starts[router]), End::Router(router));
        for face in status.faces.iter().filter(|face| !face.local) {
            let [sent, received] = starts.get(&face.id).copied().unwrap_or_default();
            let mut add = |way, to: u64, from| {
                *self.carried.entry(way).or_default() += to.saturating_sub(from)
            };
            let routes =
                status.routes.iter().filter(|it| it.face == face.id && it.origin == "static");
            if let Some(&peer) = face.neighbor.as_ref().and_then(|name| self.routers.get(name)) {
                add([here, End::Router(peer)], face.traffic.out_bytes, sent);
            } else if let Some(&producer) =
                routes.into_iter().find_map(|it| self.producers.get(&it.prefix.to_string()))
            {
                add([here, End::Producer(producer)], face.traffic.out_bytes, sent);
                add([End::Producer(producer), here], face.traffic.in_bytes, received);
            }
        }
    }

    pub fn loads(&self, plan: &Plan, seconds: f64) -> Vec<LinkLoad> {
        let inner = plan.graph.links.iter().map(|&(ends, link)| (ends.map(End::Router), link));
        let outer = plan.producers.iter().enumerate().flat_map(|(index, producer)| {
            let to =
                move |&router| Some(([End::Router(router), End::Producer(index)], producer.link?));
            producer.routers.iter().filter_map(to)
        });
        let name = |end| match end {
            End::Router(router) => plan.graph.nodes[router].name.clone(),
            End::Producer(producer) => plan.producers[producer].prefix.to_string(),
        };
        let load = |way: [End; 2], link: LinkSpec| {
            let spared = match way {
                [End::Router(_), End::Router(_)] => self.spared[0],
                [End::Router(_), End::Producer(_)] => self.spared[1],
                [End::Producer(_), _] => 0,
            };
            let bytes = self.carried.get(&way).unwrap_or(&0) + spared;
            let utilisation = link.bandwidth.map(|rate| bytes as f64 * 8.0 / seconds / rate as f64);
            LinkLoad { from: name(way[0]), to: name(way[1]), bytes, utilisation }
        };
        inner
            .chain(outer)
            .flat_map(|([a, b], link)| [load([a, b], link), load([b, a], link)])
            .collect()
    }
}
