//! For a hub whose hosts all register one prefix: the next hop that answered a similar name, and
//! all of them if there is none or it is late. Version 1 of NFD's strategy.

use std::time::Duration;

use super::round_trip::RoundTrip;
use crate::face::FaceId;
use crate::forward::{Memory, Parameters, Pending, Strategy, Upstream};
use crate::wire::{Data, NackReason};

const MEMORY: Duration = Duration::from_secs(8);
const SUPPRESSION: Duration = Duration::from_millis(100);

pub struct Access;

/// Who last answered under a prefix.
#[derive(Clone, Copy, Default)]
struct Source {
    face: FaceId,
    round_trip: RoundTrip,
}

impl Strategy for Access {
    fn new(parameters: &Parameters) -> Result<Self, String> {
        parameters.expect_none().map(|()| Self)
    }

    fn after_interest(&self, pending: &mut Pending<'_>, from: FaceId) {
        let hosts = hosts(pending, |face| face == from);
        if pending.upstreams().any(|out| out.is_pending) {
            let is_recent = |out: Upstream| pending.now() < out.sent + SUPPRESSION;
            if pending.may_wait() && pending.upstreams().any(is_recent) {
                return;
            }
        } else {
            let (name, mut memory) = pending.name_and_memory();
            let known = memory.longest::<Source>(name).copied();
            if let Some(source) = known.filter(|source| hosts.contains(&source.face)) {
                pending.forward(source.face);
                return pending.set_timer(source.round_trip.timeout());
            }
        }
        hosts.into_iter().for_each(|face| pending.forward(face));
    }

    fn on_timer(&self, pending: &mut Pending<'_>) {
        let is_asked = |face| pending.upstream(face).is_some();
        let is_the_asker = |face| pending.downstreams().all(|from| from == face);
        let others = hosts(pending, |face| is_asked(face) || is_the_asker(face));
        others.into_iter().for_each(|face| pending.forward(face));
    }

    fn before_satisfy(&self, memory: &mut Memory<'_>, data: &Data<'_>, upstream: Option<Upstream>) {
        // A shorter prefix than the route's says nothing about its hosts.
        let routed = memory.routed_prefix(data.name);
        let parent = data.name.split_last().map(|(parent, _)| parent);
        let Some((parent, upstream)) = parent.filter(|it| it.starts_with(routed)).zip(upstream)
        else {
            return;
        };
        let sample = memory.now() - upstream.sent;
        let source = memory.entry::<Source>(parent, MEMORY);
        if source.face != upstream.face {
            *source = Source { face: upstream.face, ..Source::default() };
        }
        source.round_trip.add(sample);
    }

    /// Most hosts do not have it, and one that has may yet answer.
    fn after_nack(&self, _: &mut Pending<'_>, _: FaceId, _: NackReason) {}
}

fn hosts(pending: &Pending<'_>, is_left_out: impl Fn(FaceId) -> bool) -> Vec<FaceId> {
    pending.next_hops().into_iter().map(|hop| hop.face).filter(|&it| !is_left_out(it)).collect()
}
