//! The Swarm driver. Each router is a service, whose container runs an [`agent`] with the router
//! and its consumers and producers.
//!
//! Only the manager's engine need be within reach. A container there is the way into the overlay
//! network, and the [`relay`] carries this machine's connections through it:
//!
//! ```text
//! socket in the folder -> relay -> `docker run` -> gateway -> overlay network -> agent -> router
//! ```

mod agent;
mod crew;
mod deployment;
mod hosts;
mod protocol;
mod relay;
mod shift;
mod stack;
mod tunnel;

pub(crate) use agent::run as run_agent;
pub(super) use crew::Crew;
pub(super) use deployment::Swarm;
pub(super) use hosts::Hosts;
pub(crate) use relay::run_gateway;
pub(super) use relay::run_relay;
