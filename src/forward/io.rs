//! What a shard borrows from the rest of the router for one step.

use super::profile::Profile;
use super::strategy::Strategies;
use crate::Time;
use crate::drops::Drops;
use crate::face::{FaceId, Faces};
use crate::status::Traffic;
use crate::table::routes::Routes;
use crate::table::topology::Topology;
use crate::wire::NameRef;

#[derive(Debug, Default)]
pub struct Counts {
    pub traffic: Traffic,
    pub hits: u64,
    /// The hits that were read from the disk, and the Data of all hits.
    pub disk_hits: u64,
    pub hit_bytes: u64,
    pub misses: u64,
    pub aggregated: u64,
    pub satisfied: u64,
    pub unsatisfied: u64,
}

/// Control's tables can only be read from here. The links are where packets leave.
pub struct Io<'a> {
    pub now: Time,
    pub profile: &'a Profile,
    pub routes: &'a Routes,
    pub strategies: &'a Strategies,
    pub topology: &'a Topology,
    pub faces: &'a mut Faces,
    pub drops: &'a mut Drops,
    pub counts: &'a mut Counts,
}

impl Io<'_> {
    #[inline]
    pub fn reborrow(&mut self) -> Io<'_> {
        Io { faces: self.faces, drops: self.drops, counts: self.counts, ..*self }
    }

    /// The cheapest next hop toward a name's producer.
    #[inline]
    pub fn upstream(&self, name: NameRef<'_>) -> Option<FaceId> {
        self.routes.best_hop(name, |face| self.faces.is_up(face))
    }
}
