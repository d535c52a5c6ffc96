//! The simulator: runs plans on a [`Network`].

use std::time::Duration;

use rayon::prelude::*;

use super::measure::{Load, Meter, Metrics};
use super::plan::{Plan, PlannedEvent, Target};
use super::report::Run;
use super::scenario::Scenario;
use super::workload::{Consumers, Producer};
use super::{LinkId, LinkSpec, Network, PortId, RouterId, Side};
use crate::config::Mistake;
use crate::{Config, Schemes, Time};

/// How long routers get to find each other and to fetch their preloads.
const SETTLING_LIMIT: Duration = Duration::from_secs(600);
const RARE_KEEPALIVES: Duration = Duration::from_secs(30 * 86_400);
/// Progress is told in this many steps, or for a long run after this many requests.
const PROGRESS: (u64, u64) = (100, 4096);

/// Runs all jobs of a scenario on the current thread pool. `progress` is told of each batch
/// of requests that has been made.
pub(crate) fn simulate(
    scenario: &Scenario,
    schemes: &Schemes,
    progress: &(dyn Fn(u64) + Sync),
) -> anyhow::Result<Vec<Run>> {
    let runs = scenario.jobs().into_par_iter().with_max_len(1).map(|job| {
        let plan = scenario.plan(job, schemes)?;
        let metrics = Simulation::new(&plan, schemes)?.run(progress)?;
        Ok(Run::new(scenario, job, metrics))
    });
    runs.collect()
}

#[derive(Clone, Copy)]
enum Owner {
    Consumer(usize),
    Producer(usize),
}

struct Simulation<'a> {
    plan: &'a Plan,
    network: Network,
    routers: Vec<RouterId>,
    links: Vec<LinkId>,
    consumer_ports: Vec<PortId>,
    /// By [`PortId::index`].
    owners: Vec<Option<Owner>>,
    producers: Vec<Producer>,
    /// Bytes per second that a link between routers is spared, and one to a producer.
    keepalive_rates: [f64; 2],
    meter: Meter,
    frame: Vec<u8>,
}

impl<'a> Simulation<'a> {
    fn new(plan: &'a Plan, schemes: &Schemes) -> Result<Self, Mistake> {
        let spare_keepalives = may_spare_keepalives(plan);
        let mut network = Network::new(plan.seed, schemes.clone());
        let mut routers = Vec::new();
        for (node, setup) in plan.graph.nodes.iter().zip(&plan.setups) {
            let mut config = setup.config.clone();
            config.router.name = Some(node.name.clone());
            config.domain.keys = vec![plan.key()];
            // Nobody watches a simulated domain.
            if !sets_in_domain(&setup.table, "report_interval") {
                config.domain.report_interval = Duration::ZERO;
            }
            if spare_keepalives {
                config.domain.hello_interval = RARE_KEEPALIVES;
            }
            routers.push(network.add_router(&config)?);
        }
        let links = plan.graph.links.iter();
        let links =
            links.map(|&([a, b], link)| network.link(routers[a], routers[b], link)).collect();

        let mut owners = Vec::new();
        let mut own = |port: PortId, owner| {
            owners.resize(port.index(), None);
            owners.push(Some(owner));
            port
        };
        for (index, producer) in plan.producers.iter().enumerate() {
            for &router in &producer.routers {
                let side = Side::route(producer.prefix.clone()).distance(producer.distance);
                let port = match producer.link {
                    Some(link) => network.attach_remote(routers[router], link, Some(side)),
                    None => network.attach_producer(routers[router], &producer.prefix),
                };
                own(port, Owner::Producer(index));
            }
        }
        let consumer_ports = plan.consumers.iter().enumerate().map(|(index, &router)| {
            own(network.attach_app(routers[router], false), Owner::Consumer(index))
        });
        let consumer_ports = consumer_ports.collect();
        let producers =
            (0..plan.producers.len()).map(|index| Producer::new(plan.catalog.clone(), index));
        Ok(Self {
            plan,
            network,
            routers,
            links,
            consumer_ports,
            owners,
            producers: producers.collect(),
            keepalive_rates: if spare_keepalives { keepalive_rates(plan)? } else { [0.0; 2] },
            meter: Meter::new(plan),
            frame: Vec::new(),
        })
    }

    fn run(mut self, progress: &dyn Fn(u64)) -> Result<Metrics, Mistake> {
        let mut warnings = self.settle();
        let mut consumers = Consumers::new(self.plan, self.network.now());
        let mut events = self.plan.events.iter().peekable();
        let (mut measuring_from, mut reported) = (Time::NEVER, 0);
        let step = self.plan.demand.total().div_ceil(PROGRESS.0).min(PROGRESS.1);
        while !consumers.is_done() {
            let next_event =
                events.peek().map_or(Time::NEVER, |event| measuring_from + event.after);
            let consumer = self.next_for_consumer(consumers.deadline().min(next_event));
            let (now, network, ports) =
                (self.network.now(), &mut self.network, &self.consumer_ports);
            let send = &mut |consumer: usize, frame: &[u8]| network.send(ports[consumer], frame);
            if let Some(consumer) = consumer {
                consumers.receive(now, consumer, &self.frame, send);
            } else if let Some(event) = events.next_if(|_| next_event <= now) {
                self.apply(event)?;
            } else if consumers.handle_timeout(now, send) {
                measuring_from = now;
                self.start_measuring();
            } else if consumers.issued() >= reported + step {
                progress(consumers.issued() - std::mem::replace(&mut reported, consumers.issued()));
            }
        }
        progress(consumers.issued() - reported);
        self.plan.demand.check_all_made(consumers.issued())?;
        let end = self.network.now();
        if let Some(event) = events.find(|event| !event.up) {
            let at = humantime::format_duration(event.after);
            warnings.push(format!("the workload ended before the event at {at}"));
        }

        (0..self.routers.len()).for_each(|router| self.close_meter(router));
        for (producer, planned) in self.producers.iter().zip(&self.plan.producers) {
            self.meter.add_producer(producer.load, planned.link.is_some());
        }
        let seconds = (end - measuring_from).as_secs_f64();
        self.meter.add_spared(self.plan, self.keepalive_rates.map(|rate| rate * seconds));
        let stored = |router: usize| {
            let names =
                self.network.router(self.routers[router]).into_iter().flat_map(|r| r.stored());
            names.map(|name| name.to_name()).collect()
        };
        Ok(Metrics { warnings, ..consumers.tally.finish(self.plan, end, self.meter, stored) })
    }

    /// Runs the routers and producers until a consumer gets a frame, or until a time.
    #[inline]
    fn next_for_consumer(&mut self, until: Time) -> Option<usize> {
        loop {
            let port = self.network.next_frame(until, &mut self.frame)?;
            match self.owners[port.index()]? {
                Owner::Consumer(consumer) => return Some(consumer),
                Owner::Producer(index) => {
                    if let Some(reply) =
                        self.producers[index].answer(self.network.now(), &self.frame)
                    {
                        self.network.send(port, reply);
                    }
                }
            }
        }
    }

    /// Waits until all routers are ready, and returns warnings.
    fn settle(&mut self) -> Vec<String> {
        let mut warnings = Vec::new();
        self.idle(Duration::from_secs(2));
        for (index, expectation) in self.plan.expectations().into_iter().enumerate() {
            let name = &self.plan.graph.nodes[index].name;
            while let Some(status) = self.network.status(self.routers[index]) {
                if expectation.is_met(&status) {
                    let refusal =
                        status.preloads.iter().find_map(|preload| preload.reason.as_ref());
                    warnings.extend(refusal.map(|why| format!("{name} refused a preload: {why}")));
                    break;
                }
                if self.network.now() - Time::ZERO > SETTLING_LIMIT {
                    warnings.push(format!(
                        "the workload started before {name} had all routes and preloads"
                    ));
                    return warnings;
                }
                self.idle(Duration::from_secs(1));
            }
        }
        self.idle(Duration::from_secs(1));
        warnings
    }

    fn idle(&mut self, span: Duration) {
        let until = self.network.now() + span;
        while self.next_for_consumer(until).is_some() {}
    }

    fn start_measuring(&mut self) {
        for (index, &router) in self.routers.iter().enumerate() {
            if let Some(status) = self.network.status(router) {
                self.meter.open(index, &status);
            }
        }
        self.producers.iter_mut().for_each(|producer| producer.load = Load::default());
    }

    fn close_meter(&mut self, router: usize) {
        if let Some(status) = self.network.status(self.routers[router]) {
            self.meter.close(router, &status);
        }
    }

    fn apply(&mut self, event: &PlannedEvent) -> Result<(), Mistake> {
        match (event.target, event.up) {
            (Target::Link(link), up) => self.network.set_up(self.links[link], up),
            (Target::Router(router), true) => self.network.start(self.routers[router])?,
            (Target::Router(router), false) => {
                self.close_meter(router);
                self.network.stop(self.routers[router]);
            }
        }
        Ok(())
    }
}

/// Where nothing can fail, keepalives change nothing but the byte counts, and with a slow
/// workload they would take nearly all the run time.
fn may_spare_keepalives(plan: &Plan) -> bool {
    plan.events.is_empty()
        && plan.graph.links.iter().all(|(_, link)| !link.is_lossy())
        && !plan.setups.iter().any(|setup| sets_in_domain(&setup.table, "hello_interval"))
}

fn sets_in_domain(table: &toml::Table, key: &str) -> bool {
    table.get("domain").is_some_and(|domain| domain.get(key).is_some())
}

/// The bytes per second that keepalives would add, from watching two idle routers.
fn keepalive_rates(plan: &Plan) -> Result<[f64; 2], Mistake> {
    const WATCHED: Duration = Duration::from_secs(120);
    let mut network = Network::new(0, Schemes::default());
    let mut config = Config::default();
    config.domain.keys = vec![plan.key()];
    let [a, b] = [network.add_router(&config)?, network.add_router(&config)?];
    let link = LinkSpec::new(Duration::from_millis(1));
    let watched =
        [network.link(a, b, link), network.attach_remote(a, link, Some(Side::default())).into()];
    network.run_for(WATCHED);
    watched.iter().for_each(|&link| _ = network.tap(link));
    network.run_for(WATCHED);
    Ok(watched.map(|link| {
        let bytes: usize = network.tap(link).iter().map(|crossing| crossing.frame.len()).sum();
        bytes as f64 / WATCHED.as_secs_f64()
    }))
}
