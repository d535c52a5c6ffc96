//! One run on a testbed: the workload, the events, and the readings before and after.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::swarm::Crew;
use super::traffic::{Played, Traffic};
use super::{Driver, Testbed};
use crate::client::{Client, Endpoint};
use crate::lab::measure::{Figures, Meter, Metrics};
use crate::lab::plan::{Plan, Target};
use crate::status::Status;

/// How long routers get to find each other and to fetch their preloads.
const SETTLING_LIMIT: Duration = Duration::from_secs(120);
/// A standing testbed has settled already, but may have lost parts on purpose.
const STANDING_LIMIT: Duration = Duration::from_secs(5);
const ANSWER_TIME: Duration = Duration::from_secs(10);
const EVENT_TOLERANCE: Duration = Duration::from_secs(2);

/// Waits until the routers of a new testbed know their whole domain, and returns warnings.
/// Preloads are left to wait, because no producer runs yet.
pub(crate) async fn settle(testbed: &Testbed, plan: &Plan) -> Vec<String> {
    await_expectations(testbed, plan, SETTLING_LIMIT, false).await
}

/// Runs a plan's workload and events on its testbed. `progress` is told of each batch of
/// requests that has been made.
pub(crate) async fn measure(
    testbed: &Testbed,
    plan: &Plan,
    progress: &dyn Fn(u64),
) -> Result<Metrics> {
    testbed.guard(run(testbed, plan, progress)).await
}

/// The consumers and producers: in this process, or on a swarm beside their routers.
enum Applications {
    Here(Traffic),
    Beside(Crew),
}

impl Applications {
    async fn attach(testbed: &Testbed, plan: &Plan) -> Result<Self> {
        if testbed.driver() == Driver::Swarm {
            return Crew::brief(&testbed.folder, testbed.blueprint(), plan).await.map(Self::Beside);
        }
        let consumers = plan.consumers.iter().map(|&node| (node, None));
        let producers = testbed.blueprint().producers.iter().enumerate();
        let producers =
            producers.flat_map(|(index, nodes)| nodes.iter().map(move |&node| (node, Some(index))));
        let all = consumers.chain(producers).map(|(node, owner)| (testbed.socket(node), owner));
        Ok(Self::Here(Traffic::new(&plan.catalog, all)))
    }

    async fn serve_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        match self {
            Self::Here(traffic) => traffic.serve_during(work).await,
            Self::Beside(_) => work.await,
        }
    }
}

async fn run(testbed: &Testbed, plan: &Plan, progress: &dyn Fn(u64)) -> Result<Metrics> {
    let is_standing = testbed.sweeper.is_none();
    let mut warnings = Vec::new();
    if statuses(testbed, plan).await.iter().flatten().any(|status| status.cache.packets > 0) {
        warnings
            .push("the stores were not empty at the start, as they are in the simulator".into());
    }
    let mut applications = Applications::attach(testbed, plan).await?;
    let limit = if is_standing { STANDING_LIMIT } else { SETTLING_LIMIT };
    warnings
        .extend(applications.serve_during(await_expectations(testbed, plan, limit, true)).await);
    // Routes to the producers follow the links.
    applications.serve_during(sleep(Duration::from_secs(1))).await;

    let (measuring, phase) = watch::channel(None);
    let workload = async {
        let on_measuring = move || _ = measuring.send(Some(Instant::now()));
        match &mut applications {
            Applications::Here(traffic) => Ok(traffic.play(plan, on_measuring, progress).await),
            Applications::Beside(crew) => crew.play(plan, on_measuring, progress).await,
        }
    };
    let mut director =
        Director { testbed, plan, meter: Meter::new(plan), down: Vec::new(), warnings };
    let (played, ()) = tokio::try_join!(workload, director.direct(phase))?;
    let Played { tally, made, late_requests, end, loads } = played;
    plan.demand.check_all_made(made)?;
    let Director { mut meter, down, mut warnings, .. } = director;

    for (router, status) in statuses(testbed, plan).await.iter().enumerate() {
        match status {
            Some(status) => meter.close(router, status),
            None if down.contains(&Target::Router(router)) => {}
            None => warnings.push(format!(
                "{} was not running at the end, so its counters are missing",
                plan.graph.nodes[router].name
            )),
        }
    }
    for (load, planned) in loads.into_iter().zip(&plan.producers) {
        meter.add_producer(load, planned.link.is_some());
    }
    if late_requests > plan.demand.total() / 20 {
        warnings.push("this machine made many requests late; lower workload.rate".into());
    }
    let mut stores = vec![Vec::new(); plan.graph.nodes.len()];
    if plan.setups.iter().any(|setup| setup.config.cache.border) {
        for (router, names) in stores.iter_mut().enumerate() {
            if let Some(mut client) = connect(testbed.socket(router)).await {
                *names = client.stored().await?;
            }
        }
    }
    for target in down.into_iter().filter(|_| is_standing) {
        testbed.set(target, true).await?;
    }
    let stored = |router: usize| stores[router].clone();
    let metrics = tally.finish(plan, end, meter, stored);
    let Figures { retransmissions, packets, .. } = metrics.figures;
    if is_faultless(plan) && !is_standing && retransmissions > packets / 100 {
        warnings.push(format!(
            "{retransmissions} Interests were sent again though no link loses any; if the \
             simulator shows none, this machine is overloaded and the figures are void"
        ));
    }
    Ok(Metrics { warnings, ..metrics })
}

fn is_faultless(plan: &Plan) -> bool {
    plan.events.is_empty() && plan.links().all(|link| !link.is_lossy())
}

/// Takes the first readings and applies the events, while the workload goes on.
struct Director<'a> {
    testbed: &'a Testbed,
    plan: &'a Plan,
    meter: Meter,
    /// What events have taken down and not brought back.
    down: Vec<Target>,
    warnings: Vec<String>,
}

impl Director<'_> {
    /// `phase` gets the time at which measuring starts, and closes when the workload ends.
    async fn direct(&mut self, mut phase: watch::Receiver<Option<Instant>>) -> Result<()> {
        let Some(start) = *phase.wait_for(Option::is_some).await? else { return Ok(()) };
        for (router, status) in statuses(self.testbed, self.plan).await.iter().enumerate() {
            status.iter().for_each(|status| self.meter.open(router, status));
        }
        for event in &self.plan.events {
            let at = humantime::format_duration(event.after);
            let wait = event.after.saturating_sub(start.elapsed());
            if timeout(wait, phase.changed()).await.is_ok() {
                if event.up {
                    continue;
                }
                self.warnings.push(format!("the workload ended before the event at {at}"));
                break;
            }
            if let (Target::Router(router), false) = (event.target, event.up)
                && let Some(status) = status(self.testbed.socket(router)).await
            {
                self.meter.close(router, &status);
            }
            let changed = self.testbed.set(event.target, event.up).await?;
            self.down.retain(|&target| target != event.target);
            self.down.extend((changed && !event.up).then_some(event.target));
            let warning = format!("the event at {at} took effect over {EVENT_TOLERANCE:?} late");
            if start.elapsed() > event.after + EVENT_TOLERANCE && !self.warnings.contains(&warning)
            {
                self.warnings.push(warning);
            }
        }
        Ok(())
    }
}

async fn await_expectations(
    testbed: &Testbed,
    plan: &Plan,
    limit: Duration,
    with_preloads: bool,
) -> Vec<String> {
    let (deadline, mut warnings) = (Instant::now() + limit, Vec::new());
    for (router, expectation) in plan.expectations().into_iter().enumerate() {
        let name = &plan.graph.nodes[router].name;
        loop {
            let mut status = status(testbed.socket(router)).await.unwrap_or_default();
            status.preloads.retain(|_| with_preloads);
            if expectation.is_met(&status) {
                let refusal = status.preloads.iter().find_map(|preload| preload.reason.as_ref());
                warnings.extend(refusal.map(|why| format!("{name} refused a preload: {why}")));
                break;
            }
            if Instant::now() > deadline {
                warnings.push(format!("{name} lacked links, routes or preloads at the start"));
                return warnings;
            }
            sleep(Duration::from_millis(100)).await;
        }
    }
    warnings
}

/// Of all routers at once, so that the readings are of nearly the same moment.
async fn statuses(testbed: &Testbed, plan: &Plan) -> Vec<Option<Status>> {
    let ask = |router| {
        let socket = testbed.socket(router);
        async move { (router, status(socket).await) }
    };
    let mut all = (0..plan.graph.nodes.len()).map(ask).collect::<JoinSet<_>>().join_all().await;
    all.sort_by_key(|&(router, _)| router);
    all.into_iter().map(|(_, status)| status).collect()
}

async fn status(socket: PathBuf) -> Option<Status> {
    timeout(ANSWER_TIME, connect(socket).await?.status()).await.ok()?.ok()
}

async fn connect(socket: PathBuf) -> Option<Client> {
    Client::connect_to(&Endpoint::Unix(socket)).await.ok()
}
