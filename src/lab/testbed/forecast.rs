//! What a user should know before a scenario runs in real time.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::Driver;
use crate::Schemes;
use crate::lab::plan::Plan;
use crate::lab::scenario::{Job, Scenario};

/// A Linux bridge has 1023 ports, and the producers' hosts need some.
const MAX_ROUTERS: usize = 900;
/// The pace of this many requests is taken for that of all.
const SAMPLE: usize = 20_000;
/// Interests per second that a small machine may no longer make on time.
const BRISK: f64 = 5000.0;

pub(crate) struct Forecast {
    /// Of all runs together, with starting and removing their testbeds.
    pub duration: Duration,
    /// Where the testbed will differ from the simulator.
    pub warnings: Vec<String>,
}

impl Forecast {
    /// Fails for a scenario that no testbed can hold.
    pub fn new(scenario: &Scenario, driver: Driver, schemes: &Schemes) -> Result<Self> {
        let (mut seconds, mut peak) = (0.0, 0f64);
        let (mut has_bandwidth, mut has_byte_loss) = (false, false);
        for (case, known) in scenario.cases.iter().enumerate() {
            let seeds = known.seeds();
            let plan = scenario.plan(Job { case, seed: seeds.start }, schemes)?;
            let routers = plan.graph.nodes.len();
            ensure!(
                routers <= MAX_ROUTERS,
                "{routers} routers are over a testbed's limit of {MAX_ROUTERS}; use `hansel sim`"
            );
            let overhead = match driver {
                Driver::Docker => 8.0 + 0.6 * routers as f64,
                Driver::Swarm => 20.0 + 0.6 * routers as f64,
                Driver::Process => 2.0 + 0.01 * routers as f64,
            };
            let (workload, interests) = extent(&plan);
            seconds += (overhead + workload) * (seeds.end - seeds.start) as f64;
            peak = peak.max(interests / workload.max(1.0));
            has_bandwidth |= plan.links().any(|link| link.bandwidth.is_some());
            has_byte_loss |= plan.links().any(|link| link.byte_loss > 0.0);
        }
        let mut warnings = Vec::new();
        if has_bandwidth {
            warnings.push(
                "a testbed's links have no bandwidth limit, so delays can be shorter than in the \
                 simulator"
                    .into(),
            );
        }
        if has_byte_loss {
            warnings.push(
                "a testbed's links lose short and long frames alike, so an ErrorRate per byte \
                 becomes that of a frame of mean length"
                    .into(),
            );
        }
        if peak > BRISK {
            warnings.push(format!(
                "{peak:.0} Interests a second may be more than this machine can carry; if delays \
                 rise, lower workload.rate"
            ));
        }
        Ok(Self { duration: Duration::from_secs(seconds.ceil() as u64), warnings })
    }
}

/// The seconds that a workload takes, and the Interests that it sends.
fn extent(plan: &Plan) -> (f64, f64) {
    let sample: Vec<_> = plan.demand.stream(plan.seed).take(SAMPLE).collect();
    let seconds = sample.last().map_or(0.0, |request| request.after.as_secs_f64());
    let segments = sample.iter().map(|request| plan.catalog.last_segment(request.content));
    let interests: f64 = segments.map(|last| f64::from(last) + 1.0).sum();
    let scale = plan.demand.total() as f64 / sample.len() as f64;
    (seconds * scale, interests * scale)
}
