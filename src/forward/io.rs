//! What a shard borrows from the rest of the router for one step.

use super::events::Ingress;
use super::profile::Profile;
use super::strategy::Strategies;
use crate::drops::Drops;
use crate::face::{FaceId, Faces, Kind};
use crate::status::Traffic;
use crate::table::Routes;
use crate::table::topology::Topology;
use crate::wire::{Data, MAX_PACKET, NameRef};
use crate::{DropReason, Time};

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

impl Counts {
    pub fn absorb(&mut self, other: &Self) {
        let Self {
            traffic,
            hits,
            disk_hits,
            hit_bytes,
            misses,
            aggregated,
            satisfied,
            unsatisfied,
        } = other;
        self.traffic.absorb(traffic);
        self.hits += hits;
        self.disk_hits += disk_hits;
        self.hit_bytes += hit_bytes;
        self.misses += misses;
        self.aggregated += aggregated;
        self.satisfied += satisfied;
        self.unsatisfied += unsatisfied;
    }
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

    /// Counts a packet that a link has let in. Its face's bytes are counted frame by frame.
    #[inline(always)]
    pub fn admit(
        &mut self,
        face: FaceId,
        kind: Kind,
        packet: &[u8],
        size: usize,
    ) -> Result<Ingress, DropReason> {
        if packet.len() > MAX_PACKET {
            return Err(DropReason::Oversize);
        }
        let (face, port) = self.faces.port(face).ok_or(DropReason::FaceDown)?;
        port.counts.traffic.count_in(kind, 0);
        self.counts.traffic.count_in(kind, size);
        Ok(Ingress::of(face))
    }

    /// Counts the drop if a Data has come from where its name may not.
    #[inline]
    pub(super) fn is_in_scope(&mut self, from: Ingress, data: &Data<'_>) -> bool {
        let is_in_scope = from.local || !data.name.starts_with(NameRef::LOCALHOST);
        if !is_in_scope {
            self.drops.count(DropReason::Scope);
        }
        is_in_scope
    }

    /// The cheapest next hop toward a name's producer.
    #[inline]
    pub fn upstream(&self, name: NameRef<'_>) -> Option<FaceId> {
        self.routes.best_hop(name, |face| self.faces.is_up(face))
    }
}
