//! The daemons of a testbed, the links between them and the settings of each.

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use crate::input::Mistake;
use crate::lab::LinkSpec;
use crate::lab::plan::Plan;

pub(super) const KEY_FILE: &str = "domain.key";
/// Where a container serves its router's page.
pub(super) const PAGE_PORT: u16 = 9363;
/// The only folder that a container of a swarm can write to.
pub(super) const SWARM_FOLDER: &str = "/testbed";
pub(super) const SWARM_SOCKET: &str = "/testbed/nfd.sock";
/// It is part of a socket's path, which may have 107 bytes.
const MAX_ID: usize = 20;

/// Routers and links have their positions in the plan's graph. After them come the hosts of
/// the producers that lie outside the domain, and the links to those.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Blueprint {
    pub(super) nodes: Vec<Node>,
    pub(super) wires: Vec<Wire>,
    /// For each producer, the nodes to which it connects as an application.
    pub(super) producers: Vec<Vec<usize>>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Node {
    pub name: String,
    /// The name as it is safe for files, services and containers.
    pub id: String,
    /// Its settings, less addresses and neighbours.
    settings: Table,
}

/// The daemon at the first end delays and drops the frames of both directions.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Wire {
    pub ends: [usize; 2],
    delay: Duration,
    loss: f64,
    /// The prefix and distance of the producer at the second end.
    route: Option<(String, u8)>,
}

/// Nodes have consecutive addresses and share a port.
pub(super) struct Addresses {
    pub first: SocketAddrV4,
    pub subnet: String,
}

pub(super) fn address(first: SocketAddrV4, node: usize) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::from_bits(first.ip().to_bits() + node as u32), first.port())
}

/// A node's host name in a swarm. An id by itself could be read as an address.
pub(super) fn alias(id: &str) -> String {
    format!("node-{id}")
}

/// What a driver decides of a node's settings.
pub(super) struct Place<'a> {
    pub socket: String,
    pub udp: SocketAddrV4,
    pub page: Option<SocketAddrV4>,
    pub key_file: String,
    /// The host and port at which another node is reached.
    pub locate: &'a dyn Fn(usize) -> String,
}

impl Node {
    pub fn has_key(&self) -> bool {
        self.settings.contains_key("domain")
    }
}

impl Blueprint {
    pub fn new(plan: &Plan) -> Self {
        let mut blueprint = Self { nodes: Vec::new(), wires: Vec::new(), producers: Vec::new() };
        let mut ids = HashSet::new();
        for (node, setup) in plan.graph.nodes.iter().zip(&plan.setups) {
            let mut settings = setup.table.clone();
            set(&mut settings, "domain", "key_file", KEY_FILE);
            let id = unique(identifier(&node.name), |id| !ids.insert(id.to_owned()));
            blueprint.nodes.push(Node { name: node.name.clone(), id, settings });
        }
        // A daemon loses short and long frames alike.
        let frame = plan.catalog.mean_frame();
        let wire = |ends, link: LinkSpec, route| Wire {
            ends,
            delay: link.delay,
            loss: link.loss_at(frame),
            route,
        };
        blueprint.wires.extend(plan.graph.links.iter().map(|&(ends, link)| wire(ends, link, None)));

        for producer in &plan.producers {
            let Some(link) = producer.link else {
                blueprint.producers.push(producer.routers.clone());
                continue;
            };
            // Without a key, a store or routes, a daemon only hands Interests to its application.
            let (host, mut settings) = (blueprint.nodes.len(), Table::new());
            set(&mut settings, "cache", "capacity", 0);
            let id = unique("producer".into(), |id| !ids.insert(id.to_owned()));
            blueprint.nodes.push(Node { name: id.clone(), id, settings });
            let route = Some((producer.prefix.to_string(), producer.distance));
            let wires = producer.routers.iter().map(|&at| wire([at, host], link, route.clone()));
            blueprint.wires.extend(wires);
            blueprint.producers.push(vec![host]);
        }
        blueprint
    }

    /// Finds a node by its name, or else by its id.
    pub(super) fn node(&self, name: &str) -> Result<usize> {
        let named = self.nodes.iter().position(|node| node.name == name);
        named.or_else(|| self.nodes.iter().position(|node| node.id == name)).ok_or_else(|| {
            let known: Vec<_> = self.nodes.iter().map(|node| &*node.name).collect();
            anyhow!(Mistake::unknown("", "router", name, &known).message)
        })
    }

    pub(super) fn wire(&self, [a, b]: [&str; 2]) -> Result<usize> {
        let (from, to) = (self.node(a)?, self.node(b)?);
        let joins = |wire: &Wire| wire.ends == [from, to] || wire.ends == [to, from];
        self.wires.iter().position(joins).with_context(|| format!("no link joins `{a}` and `{b}`"))
    }

    /// The text of a node's config file.
    pub(super) fn config(
        &self,
        node: usize,
        place: Place<'_>,
        is_cut: impl Fn(usize) -> bool,
    ) -> Result<String> {
        let mut table = self.nodes[node].settings.clone();
        set(&mut table, "router", "name", &*self.nodes[node].name);
        set(&mut table, "listen", "unix", place.socket);
        set(&mut table, "listen", "udp", vec![place.udp.to_string()]);
        place.page.iter().for_each(|page| set(&mut table, "listen", "http", page.to_string()));
        if self.nodes[node].has_key() {
            set(&mut table, "domain", "key_file", place.key_file);
        }
        set(&mut table, "listen", "tcp", Vec::<Value>::new());
        // Only the testbed's owner can reach the socket, and a container has another user.
        set(&mut table, "management", "open", true);

        let mut neighbors = Vec::new();
        for (index, wire) in self.wires.iter().enumerate() {
            let Some(side) = wire.ends.iter().position(|&end| end == node) else { continue };
            let mut neighbor = Table::new();
            let mut put = |key: &str, value: Value| neighbor.insert(key.into(), value);
            put("uri", format!("udp://{}", (place.locate)(wire.ends[1 - side])).into());
            if side == 0 {
                put("delay", humantime::format_duration(wire.delay).to_string().into());
                put("loss", if is_cut(index) { 1.0 } else { wire.loss }.into());
                if let Some((prefix, distance)) = &wire.route {
                    put("routes", vec![&**prefix].into());
                    put("distance", (*distance).into());
                }
            }
            neighbors.push(neighbor);
        }
        table.insert("neighbor".into(), neighbors.into());
        Ok(toml::to_string(&table)?)
    }
}

fn set(settings: &mut Table, table: &str, key: &str, value: impl Into<Value>) {
    if let Value::Table(table) = settings.entry(table).or_insert(Table::new().into()) {
        table.insert(key.into(), value.into());
    }
}

/// The ASCII letters and digits of a name, in lower case, with a dash for each gap.
pub(super) fn identifier(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut id = words.collect::<Vec<_>>().join("-").to_ascii_lowercase();
    id.truncate(MAX_ID);
    if id.is_empty() { "unnamed".into() } else { id.trim_end_matches('-').into() }
}

fn unique(stem: String, mut is_taken: impl FnMut(&str) -> bool) -> String {
    let (mut id, mut number) = (stem.clone(), 1);
    while is_taken(&id) {
        number += 1;
        id = format!("{stem}-{number}");
    }
    id
}
