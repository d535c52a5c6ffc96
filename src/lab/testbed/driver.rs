//! The choice of what runs the routers.

use serde::{Deserialize, Serialize};

/// What runs the routers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Driver {
    /// A container for each router, under Docker Compose
    Docker,
    /// A process for each router, on loopback
    Process,
    /// A container for each router, on the hosts of a Docker Swarm
    Swarm,
}

impl Driver {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Docker => "docker",
            Self::Process => "process",
            Self::Swarm => "swarm",
        }
    }
}
