//! The best-route and multicast strategies, as NFD's version 5 of each behaves.

use super::{Forwarder, Request};
use crate::config::StrategyName;
use crate::face::FaceId;
use crate::table::Slot;
use crate::table::routes::{Forwarding, Hops, Strategy};
use crate::wire::{NackReason, Name, NameRef, lane};
use crate::{DropReason, Time};

impl Forwarder {
    #[inline]
    pub(super) fn run_strategy(&mut self, slot: Slot, request: &Request<'_>, congestion_mark: u64) {
        let (node, name) = (&self.node, request.interest.name);
        // What best-route does with nearly every Interest, without making a list of hops.
        if self.pit[slot].outs.is_empty()
            && !request.interest.has_hint()
            && !name.is_scoped()
            && let (Some(face), StrategyName::BestRoute) =
                node.routes.best_hop(name, |face| face != request.face && node.faces.is_up(face))
        {
            self.forward(slot, request, face, congestion_mark);
        } else {
            self.weigh_hops(slot, request, congestion_mark);
        }
    }

    fn weigh_hops(&mut self, slot: Slot, request: &Request<'_>, congestion_mark: u64) {
        let Forwarding { hops, strategy } = self.eligible_hops(request);
        match strategy.kind {
            StrategyName::BestRoute => {
                self.best_route(slot, request, &hops, strategy, congestion_mark)
            }
            StrategyName::Multicast => {
                self.multicast(slot, request, &hops, strategy, congestion_mark)
            }
        }
    }

    /// Sends the multicast Interests that wait under these prefixes to the hops they have gained.
    pub fn on_new_routes(&mut self, prefixes: &mut [Name]) {
        if self.multicast.is_empty() {
            return;
        }
        // Among prefixes of which none extends another, only the last one up to a name can match it.
        prefixes.sort_unstable();
        let mut outermost: Vec<_> = prefixes.iter().map(Name::view).collect();
        outermost.dedup_by(|later, earlier| later.starts_with(*earlier));
        let is_concerned = |name: NameRef<'_>| {
            outermost[..outermost.partition_point(|&prefix| prefix <= name)]
                .last()
                .is_some_and(|&prefix| name.starts_with(prefix))
        };
        let waiting =
            self.multicast.iter().copied().filter(|&slot| is_concerned(self.pit[slot].name()));
        for slot in waiting.collect::<Vec<_>>() {
            self.replay(slot, |forwarder, request| {
                for hop in forwarder.eligible_hops(request).hops {
                    if forwarder.pit[slot].out(hop.face).is_none() {
                        forwarder.forward(slot, request, hop.face, 0);
                    }
                }
            });
        }
    }

    /// Scope is enforced here, once for both strategies.
    fn eligible_hops(&self, request: &Request<'_>) -> Forwarding {
        let (node, name) = (&self.node, request.interest.name);
        let Forwarding { mut hops, strategy } = node.routes.lookup(name);
        if request.interest.has_hint() {
            let mut by_hint = request.interest.hints().map(|hint| node.routes.lookup(hint).hops);
            hops = by_hint.find(|hops| !hops.is_empty()).unwrap_or_default();
        }
        let is_local = |face: FaceId| {
            node.faces.get(face).is_some_and(|face| face.spec.local && face.peer.is_none())
        };
        let stays_local = name.starts_with(NameRef::LOCALHOST)
            || (name.starts_with(NameRef::LOCALHOP) && !is_local(request.face));
        hops.retain(|hop| {
            hop.face != request.face
                && node.faces.is_up(hop.face)
                && (!stays_local || is_local(hop.face))
        });
        Forwarding { hops, strategy }
    }

    #[inline]
    fn best_route(
        &mut self,
        slot: Slot,
        request: &Request<'_>,
        hops: &Hops,
        strategy: Strategy,
        congestion_mark: u64,
    ) {
        let (now, entry) = (self.node.now, &mut self.pit[slot]);
        if !entry.outs.iter().any(|out| out.is_pending(now)) {
            let Some(cheapest) = hops.first() else {
                self.node.drops.count(DropReason::NoRoute);
                return self.nack_one(slot, request.face, NackReason::NoRoute);
            };
            return self.forward(slot, request, cheapest.face, congestion_mark);
        }
        let last_sent = entry.outs.iter().map(|out| out.sent).max().unwrap_or_default();
        if request.lane() == lane::ORDINARY
            && is_suppressed(now, last_sent, &mut entry.suppression_ms, strategy)
        {
            return;
        }
        let unused =
            hops.iter().find(|hop| entry.out(hop.face).is_none_or(|out| out.expiry <= now));
        let used_longest_ago =
            || hops.iter().min_by_key(|hop| entry.out(hop.face).map(|out| out.sent));
        if let Some(hop) = unused.or_else(used_longest_ago) {
            self.forward(slot, request, hop.face, congestion_mark);
        }
    }

    fn multicast(
        &mut self,
        slot: Slot,
        request: &Request<'_>,
        hops: &Hops,
        strategy: Strategy,
        congestion_mark: u64,
    ) {
        self.multicast.insert(slot);
        let now = self.node.now;
        for hop in hops {
            let out = self.pit[slot].outs.iter_mut().find(|out| out.face == hop.face);
            if !out.is_some_and(|out| {
                out.is_pending(now)
                    && is_suppressed(now, out.sent, &mut out.suppression_ms, strategy)
            }) {
                self.forward(slot, request, hop.face, congestion_mark);
            }
        }
    }
}

/// Whether a repeat comes too soon. Each one that does not lengthens the interval.
fn is_suppressed(now: Time, last_sent: Time, interval_ms: &mut u32, strategy: Strategy) -> bool {
    let interval = strategy.initial_ms.max(*interval_ms);
    let is_too_soon = now < last_sent.after_millis(interval.into());
    if !is_too_soon {
        *interval_ms = ((interval as f32 * strategy.multiplier) as u32).min(strategy.max_ms);
    }
    is_too_soon
}
