//! One run, with every choice made: what the simulator or a testbed is to build.

mod capacity;
mod catalog;
mod chance;
mod demand;
mod events;
mod popularity;
mod regions;
mod routers;
mod select;
mod sources;
mod surges;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use rand::Rng;
use rand::seq::SliceRandom;

use super::LinkSpec;
use super::remarks::Remarks;
use super::settings::{self, Kind, Settings};
use super::topology::{self, Draft, Graph, Stated};
use crate::Schemes;
use crate::config::DomainKey;
use crate::input::Mistake;
use crate::status::Status;
use crate::wire::Component;
pub(super) use capacity::parse as parse_share;
pub(crate) use catalog::{Catalog, Piece, PlannedProducer};
pub(crate) use chance::Chance;
pub(crate) use demand::{Demand, Request, Requests};
pub(crate) use events::{PlannedEvent, Target};
pub(crate) use routers::Setup;
use select::{Selector, some};
pub(super) use sources::{Inputs, Problem, Sources};

const MAX_PRODUCERS: usize = 100;
const MAX_CONSUMERS: usize = 10_000;
/// Bytes are read from a router's status, which lists only so many faces.
const MAX_DEGREE: usize = crate::status::LIST_LIMIT - MAX_PRODUCERS;

pub(crate) struct Plan {
    pub seed: u64,
    /// Routers are known by their position in it.
    pub graph: Graph,
    /// For each router.
    pub setups: Vec<Arc<Setup>>,
    pub producers: Vec<PlannedProducer>,
    /// The router of each consumer.
    pub consumers: Vec<usize>,
    pub catalog: Arc<Catalog>,
    pub demand: Demand,
    /// In order of time.
    pub events: Vec<PlannedEvent>,
    pub remarks: Remarks,
}

impl Plan {
    pub(super) fn new(
        settings: &Settings,
        table: &toml::Table,
        seed: u64,
        sources: &Sources<'_>,
        schemes: &Schemes,
    ) -> Result<Self, Problem> {
        let mut remarks = Remarks::default();
        let graph = graph(&settings.topology, seed, sources, &mut remarks)?;
        let mut selector = Selector::new(&graph);
        let producers = producers(settings, &selector, &mut Chance::Producers.rng(seed))?;
        selector.gateways = Some(producers.iter().flat_map(|p| p.routers.clone()).collect());
        let consumers = consumers(&settings.workload, &selector, &mut Chance::Consumers.rng(seed))?;
        selector.consumers = Some(consumers.clone());

        let workload = &settings.workload;
        let trace = workload.trace.as_ref().filter(|path| !path.as_os_str().is_empty());
        let trace = trace.map(|path| sources.trace(path, &workload.columns)).transpose()?;
        let demand = Demand::new(workload, trace, &consumers, &selector, seed, &mut remarks)?;
        let catalog = Catalog::new(workload, &producers, &demand, seed)?;

        let (mut members, mut rng) = (Vec::new(), Chance::Groups.rng(seed));
        for (index, group) in settings.group.iter().enumerate() {
            members.push(selector.select(
                &format!("group.{index}.routers"),
                &group.routers,
                &mut rng,
            )?);
            if members[index].is_empty() {
                remarks.warn(format!("the group `{}` has no routers", group.routers.join(", ")));
            }
        }
        let count = graph.nodes.len();
        let setups = routers::setups(
            count,
            table,
            &settings.group,
            &members,
            &catalog,
            schemes,
            &mut remarks,
        )?;
        let events =
            events::plan(&settings.event, &graph, &selector, &mut Chance::Events.rng(seed))?;
        for producer in &producers {
            let reached = graph.search(&producer.routers);
            if let Some(&cut_off) = consumers.iter().find(|&&router| reached[router].is_none()) {
                let name = &graph.nodes[cut_off].name;
                remarks
                    .warn(format!("no path leads from {name} to the producer {}", producer.prefix));
            }
        }
        let catalog = Arc::new(catalog);
        Ok(Self { seed, graph, setups, producers, consumers, catalog, demand, events, remarks })
    }

    /// The key that all routers share.
    pub fn key(&self) -> DomainKey {
        DomainKey::new(Chance::Key.rng(self.seed).random())
    }

    /// The links between routers, and those of the producers.
    pub fn links(&self) -> impl Iterator<Item = LinkSpec> {
        let between_routers = self.graph.links.iter().map(|&(_, link)| link);
        between_routers.chain(self.producers.iter().filter_map(|producer| producer.link))
    }

    /// For each router: what it knows once the workload may start.
    pub fn expectations(&self) -> Vec<Expectation> {
        let mut all = vec![Expectation::default(); self.graph.nodes.len()];
        for part in self.graph.parts() {
            let ends = part.iter().map(|&router| self.graph.neighbors[router].len());
            let expectation = Expectation { routers: part.len(), links: ends.sum::<usize>() / 2 };
            part.iter().for_each(|&router| all[router] = expectation);
        }
        all
    }
}

/// The size of a router's domain.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Expectation {
    routers: usize,
    links: usize,
}

impl Expectation {
    /// Whether a router knows its whole domain, has its routes and has fetched its preloads.
    pub fn is_met(self, status: &Status) -> bool {
        let knows_all = status.domain.as_ref().is_some_and(|domain| {
            let size = (domain.router_count, domain.link_count);
            domain.settled && size == (self.routers as u64, self.links as u64)
        });
        knows_all && status.preloads.iter().all(|p| matches!(&*p.state, "pinned" | "refused"))
    }
}

fn graph(
    settings: &settings::Topology,
    seed: u64,
    sources: &Sources<'_>,
    remarks: &mut Remarks,
) -> Result<Graph, Problem> {
    let rng = &mut Chance::Topology.rng(seed);
    let too_large = |message| Mistake::new("topology", message);
    let core = |rng: &mut _| topology::barabasi_albert(settings.routers.0, settings.attach.0, rng);
    let draft = match settings.kind() {
        Kind::Tree => Arc::new(
            topology::tree(settings.roots.0, settings.arity.0, settings.depth.0)
                .map_err(too_large)?,
        ),
        Kind::BarabasiAlbert => Arc::new(core(rng).map_err(too_large)?),
        Kind::Organisations => {
            let branches: Vec<_> = settings.branches.iter().map(|count| count.0).collect();
            let (core, count) = (core(rng).map_err(too_large)?, settings.organisations.0);
            Arc::new(topology::organisations(core, count, &branches, rng).map_err(too_large)?)
        }
        Kind::Links => Arc::new(listed(&settings.links)?),
        Kind::File => sources.topology(settings.path.as_ref().ok_or_else(|| {
            Mistake::new(
                "topology.path",
                "this scenario needs a file; name one with --set topology.path=FILE",
            )
        })?)?,
    };
    remarks.extend(&draft.remarks);
    let mut graph = draft.finish(LinkSpec {
        delay: settings.link_delay.0,
        jitter: settings.jitter.0,
        loss: settings.loss.0,
        byte_loss: 0.0,
        bandwidth: settings.bandwidth.map(|bandwidth| bandwidth.0),
    });
    // The trees under several roots meet only at the producer.
    if settings.kind() != Kind::Tree {
        graph = graph.largest_part(&mut remarks.warnings);
    }
    match graph.neighbors.iter().position(|links| links.len() > MAX_DEGREE) {
        Some(hub) => {
            let name = &graph.nodes[hub].name;
            Err(too_large(format!("{name} has more than the limit of {MAX_DEGREE} links")).into())
        }
        None => Ok(graph),
    }
}

fn listed(links: &[settings::ListedLink]) -> Result<Draft, Mistake> {
    if links.is_empty() {
        return Err(Mistake::new(
            "topology.links",
            "needs links, such as [[\"a\", \"b\", \"5ms\"]]",
        ));
    }
    let mut draft = Draft::default();
    for (index, link) in links.iter().enumerate() {
        let stated = Stated {
            delay: link.delay.map(|delay| delay.0),
            bandwidth: link.bandwidth.map(|bandwidth| bandwidth.0),
            loss: link.loss.map(|loss| loss.0),
            byte_loss: None,
        };
        let mut add = || match (draft.node(&link.a)?, draft.node(&link.b)?) {
            (a, b) if a == b => Err(format!("links `{}` to itself", link.a)),
            (a, b) => draft.link(a, b, stated),
        };
        add().map_err(|message| Mistake::new(format!("topology.links.{index}"), message))?;
    }
    Ok(draft)
}

fn producers(
    settings: &Settings,
    selector: &Selector<'_>,
    rng: &mut impl Rng,
) -> Result<Vec<PlannedProducer>, Mistake> {
    let default = [settings::Producer::default()];
    let listed = if settings.producer.is_empty() { &default } else { &settings.producer[..] };
    let mut producers: Vec<PlannedProducer> = Vec::new();
    for (index, producer) in listed.iter().enumerate() {
        let key = |name: &str| format!("producer.{index}.{name}");
        let count = producer.count.map_or(1, |count| count.0);
        if producers.len() + count > MAX_PRODUCERS {
            return Err(Mistake::new(
                key("count"),
                format!("is over the limit of {MAX_PRODUCERS} producers"),
            ));
        }
        if producer.distance == Some(0) && !producer.local {
            return Err(Mistake::new(
                key("distance"),
                "must be 1 or more, unless the producer is local",
            ));
        }
        for _ in 0..count {
            let routers = match &producer.at[..] {
                [] => selector.roots(),
                terms => some(&key("at"), selector.select(&key("at"), terms, rng)?)?,
            };
            let own = format!("p{}", producers.len() + 1);
            let prefix = match &producer.prefix {
                Some(prefix) if count == 1 => prefix.clone(),
                prefix => prefix
                    .clone()
                    .unwrap_or_default()
                    .view()
                    .child(Component::generic(own.as_bytes())),
            };
            let view = prefix.view();
            if view.is_scoped() || view.len() > 16 || view.as_bytes().len() > 200 {
                let message = "must be at most 16 components and 200 bytes, and outside /localhost and /localhop";
                return Err(Mistake::new(key("prefix"), message));
            }
            let overlaps = |other: &&PlannedProducer| {
                view.starts_with(other.prefix.view()) || other.prefix.view().starts_with(view)
            };
            if let Some(other) = producers.iter().find(overlaps) {
                let message = format!(
                    "{prefix} overlaps {}; for one producer in several places, list them in `at`",
                    other.prefix
                );
                return Err(Mistake::new(key("prefix"), message));
            }
            let link = LinkSpec {
                delay: producer.delay.unwrap_or(settings.topology.producer_delay).0,
                jitter: Duration::ZERO,
                loss: producer.loss.0,
                byte_loss: 0.0,
                bandwidth: producer.bandwidth.or(settings.topology.bandwidth).map(|rate| rate.0),
            };
            producers.push(PlannedProducer {
                prefix,
                routers,
                link: (!producer.local).then_some(link),
                distance: if producer.local { 0 } else { producer.distance.unwrap_or(1) },
                update_every: producer.update_every.map(|interval| interval.0),
            });
        }
    }
    Ok(producers)
}

fn consumers(
    workload: &settings::Workload,
    selector: &Selector<'_>,
    rng: &mut impl Rng,
) -> Result<Vec<usize>, Mistake> {
    const KEY: &str = "workload.consumers";
    let leaves = selector.those(|node| node.leaf);
    let mut routers = match &workload.consumers[..] {
        [] if leaves.is_empty() => selector.those(|_| true),
        [] => leaves,
        terms => some(KEY, selector.select(KEY, terms, rng)?)?,
    };
    match workload.consumer_count {
        None => {}
        Some(count) if count.0 > MAX_CONSUMERS => {
            return Err(Mistake::new(
                "workload.consumer_count",
                format!("is over the limit of {MAX_CONSUMERS}"),
            ));
        }
        Some(count) => {
            routers.shuffle(rng);
            routers = routers.into_iter().cycle().take(count.0).collect();
            routers.sort_unstable();
        }
    }
    Ok(routers)
}
