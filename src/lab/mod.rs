//! The lab: networks of real routers in virtual time, and the scenarios that measure them.
//!
//! A scenario unfolds into cases, and a case with a seed into a plan. A driver builds the
//! plan, runs the workload's consumers and producers on it, and gets the run's metrics from
//! their tally and from the routers' status. A report sums up the runs.

mod measure;
mod network;
mod plan;
mod remarks;
mod report;
mod scenario;
mod settings;
mod sheet;
mod sim;
pub(crate) mod testbed;
#[cfg(test)]
mod tests;
mod topology;
mod trace;
mod workload;

use std::path::Path;

use crate::Schemes;
use crate::input::InputError;
pub use network::{Arrival, Crossing, LinkId, LinkSpec, Network, PortId, RouterId, Side};
pub(crate) use report::{Report, Run};
pub(crate) use scenario::Scenario;
pub(crate) use sim::simulate;

/// The earlier name of [`LinkSpec`].
#[deprecated = "it is called `LinkSpec`"]
pub type Link = LinkSpec;

/// Checks a scenario and all its cases. One that names a file is refused, unread.
pub fn check_scenario(text: &str, schemes: &Schemes) -> Result<(), InputError> {
    Scenario::parse(text, schemes).map(drop)
}

/// Checks the bytes of a topology file, in any of the known formats.
pub fn check_topology(bytes: &[u8]) -> Result<(), InputError> {
    let graph = topology::Draft::parse(Path::new("topology"), bytes)?.finish(LinkSpec::default());
    graph.largest_part(&mut Vec::new());
    Ok(())
}

/// Checks the bytes of a request trace, in any of the known formats.
pub fn check_trace(bytes: &[u8]) -> Result<(), InputError> {
    trace::Trace::read(Path::new("trace"), bytes, &trace::Choices::default()).map(drop)
}
