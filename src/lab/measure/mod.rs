//! From what consumers saw and what routers counted to the figures of a run.

mod belady;
mod groups;
mod histogram;
mod links;
mod meter;
mod tally;
mod witness;

use std::collections::BTreeMap;

use serde::Serialize;

pub(crate) use groups::Groups;
pub(crate) use links::LinkLoad;
pub(crate) use meter::{Load, Meter};
pub(crate) use tally::Tally;
pub(crate) use witness::{Delivery, Sighting, Ticket, Witness};

macro_rules! figures {
    ($($name:ident: $kind:ty,)*) => {
        /// The numbers of a run, which `docs/lab.md` defines. A mean of nothing is NaN.
        #[derive(Clone, Debug, Default, Serialize)]
        pub(crate) struct Figures {
            $(pub $name: $kind,)*
        }

        impl Figures {
            pub fn list(&self) -> Vec<(&'static str, f64)> {
                vec![$((stringify!($name), self.$name as f64),)*]
            }
        }
    };
}

figures! {
    routers: u64,
    links: u64,
    consumers: u64,
    requests: u64,
    packets: u64,
    seconds: f64,
    hit_ratio: f64,
    mean_hops: f64,
    p50_hops: f64,
    p90_hops: f64,
    p99_hops: f64,
    mean_rtt_ms: f64,
    p50_rtt_ms: f64,
    p90_rtt_ms: f64,
    p99_rtt_ms: f64,
    mean_download_ms: f64,
    unanswered: u64,
    wrong: u64,
    retransmissions: u64,
    bytes: u64,
    control_bytes: u64,
    pushed_bytes: u64,
    check_bytes: u64,
    outside_bytes: u64,
    producer_interests: u64,
    messages: u64,
    trail_hit_ratio: f64,
    mirror_hit_ratio: f64,
    group_hit_ratio: f64,
    border_hit_ratio: f64,
    above_hit_ratio: f64,
    within_border_hit_ratio: f64,
    duplicates: f64,
    relocations: u64,
    stale: u64,
    stale_ratio: f64,
    mean_hops_saved: f64,
    f_score: f64,
    byte_hit_ratio: f64,
    whole_hit_ratio: f64,
    control_ratio: f64,
    belady_hit_ratio: f64,
    max_link_bytes: u64,
    max_link_utilisation: f64,
}

/// One of up to a hundred stretches of a run, warm-up included.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Moment {
    /// When its last Data came, from the start of the workload.
    pub seconds: f64,
    /// Requests made up to its end.
    pub requests: u64,
    pub hit_ratio: f64,
    pub mean_rtt_ms: f64,
}

/// A router or a link that was down. Times are from the start of the workload.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Outage {
    /// The router, or the two at the link's ends.
    pub routers: Vec<String>,
    pub down_seconds: f64,
    pub up_seconds: Option<f64>,
}

/// Everything that one run measured.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Metrics {
    #[serde(flatten)]
    pub figures: Figures,
    /// The schemes' counters and the drops that occurred, summed over routers.
    pub counters: BTreeMap<String, u64>,
    pub drops: BTreeMap<String, u64>,
    /// Only the routers that answered something.
    pub hits_by_router: BTreeMap<String, u64>,
    /// Both directions of each of the graph's links, in its order, and then of the producers'.
    pub link_loads: Vec<LinkLoad>,
    pub outages: Vec<Outage>,
    pub warmup_seconds: f64,
    pub timeline: Vec<Moment>,
    pub warnings: Vec<String>,
}
