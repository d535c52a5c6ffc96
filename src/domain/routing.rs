//! From link state to routes, a slice at a time.
//!
//! A prefix gets one next hop toward each router that announces it, at the cost of the way there.
//! The cheapest of those always leads nearer to an announcer, so best-route does not loop.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::Duration;

use super::announce::Announcement;
use super::local::Local;
use super::{Debounce, Domain};
use crate::forward::Notice;
use crate::table::link_state::Topic;
use crate::table::routes::{Hops, NextHop, Route};
use crate::table::topology::Vertex;
use crate::wire::Name;
use crate::wire::mgmt::{CAPTURE, ORIGIN_DOMAIN};
use crate::{DropReason, Time};

const REDIAL_GRACE: Duration = Duration::from_secs(30);
const PREFIXES_PER_TURN: usize = 1000;
/// The pages of a router that has been unreachable this long are dropped.
const FORGET_AFTER: Duration = Duration::from_secs(600);

#[derive(Default)]
enum Job {
    #[default]
    Idle,
    /// Works out the wanted hops, from this router's announcements on.
    Collect(Vertex),
    /// Changes the routes of the prefixes after this one.
    Install(Bound<Name>),
}

#[derive(Default)]
struct Plan {
    installed: Hops,
    wanted: Hops,
}

#[derive(Default)]
pub struct Routing {
    pub recompute: Debounce,
    job: Job,
    plans: BTreeMap<Name, Plan>,
}

impl Routing {
    #[inline]
    pub fn deadline(&self) -> Time {
        if matches!(self.job, Job::Idle) { self.recompute.due } else { Time::ZERO }
    }

    fn collect(&mut self, node: &Local<'_>, first: Vertex) -> Job {
        let mut work = 0;
        for vertex in first..node.topology.len() {
            if work >= PREFIXES_PER_TURN {
                return Job::Collect(vertex);
            }
            let path = node.topology.paths[vertex];
            let Some(face) = path.face else { continue };
            for (name, announcement) in
                node.topology.origin(vertex).items(Topic::PREFIXES).filter_map(Announcement::parse)
            {
                work += 1;
                let cost = path.cost + u64::from(announcement.cost);
                let wanted = &mut self.plans.entry(name.to_name()).or_default().wanted;
                match wanted.iter_mut().find(|hop| hop.face == face) {
                    Some(hop) => hop.cost = hop.cost.min(cost),
                    None => wanted.push(NextHop { cost, face }),
                }
            }
        }
        Job::Install(Bound::Unbounded)
    }

    fn install(&mut self, node: &mut Local<'_>, after: Bound<Name>, last_resort: Duration) -> Job {
        let (mut last, mut unused) = (None, Vec::new());
        for (name, plan) in self.plans.range_mut((after, Bound::Unbounded)).take(PREFIXES_PER_TURN)
        {
            let mut wanted = std::mem::take(&mut plan.wanted);
            wanted.retain(|hop| node.faces.peer_on(hop.face).is_some());
            // Of equally cheap routes the first is taken, which should not depend on routers' names.
            wanted.sort_by_key(|hop| hop.face);
            if wanted != plan.installed {
                node.routes.remove(name.view(), |route| route.origin == ORIGIN_DOMAIN);
                if node.routes.route_count() + wanted.len() > node.limits.routes {
                    node.drops.count(DropReason::RouteLimit);
                    wanted.clear();
                }
                // Capture keeps a cheap default route from drawing the domain's prefixes outside.
                for hop in &wanted {
                    node.routes.add(
                        name,
                        Route { flags: CAPTURE, ..Route::new(hop.face, ORIGIN_DOMAIN, hop.cost) },
                    );
                }
                // A connection that is being dialled again should not end the downloads over it.
                let is_down =
                    |hop: &&NextHop| node.faces.get(hop.face).is_some_and(|face| !face.spec.up);
                for hop in plan.installed.iter().filter(|_| wanted.is_empty()).filter(is_down) {
                    let route = Route::new(hop.face, ORIGIN_DOMAIN, hop.cost);
                    node.routes.add(
                        name,
                        Route { flags: CAPTURE, expiry: node.now + REDIAL_GRACE, ..route },
                    );
                }
                match plan.installed.iter().min_by_key(|hop| hop.cost).filter(|_| wanted.is_empty())
                {
                    Some(hop) => {
                        node.routes.withdrawn.add(node.now, name, hop.face, node.now + last_resort)
                    }
                    None => node.routes.withdrawn.remove(name),
                }
                plan.installed = wanted;
            }
            unused.extend(plan.installed.is_empty().then(|| name.clone()));
            last = Some(name);
        }
        let job = last.map_or(Job::Idle, |last| Job::Install(Bound::Excluded(last.clone())));
        unused.iter().for_each(|name| drop(self.plans.remove(name)));
        job
    }
}

impl Domain {
    pub(super) fn route(&mut self, node: &mut Local<'_>) {
        self.routing.job = match std::mem::take(&mut self.routing.job) {
            Job::Idle => {
                self.rebuild_topology(node);
                Job::Collect(0)
            }
            Job::Collect(first) => self.routing.collect(node, first),
            Job::Install(after) => self.routing.install(node, after, self.settings.last_resort),
        };
    }

    fn rebuild_topology(&mut self, node: &mut Local<'_>) {
        // A larger domain takes longer to compute, so it does so less often.
        let gap = super::flood::GAP
            + Duration::from_micros(250) * node.topology.link_state.origins.len().min(4000) as u32;
        self.routing.recompute.fires(node.now, gap);
        let was_reachable = node.topology.reachable();
        let has_changed = node.topology.rebuild(node.name);
        let mut faces = BTreeMap::new();
        for (&face, session) in &self.sessions {
            faces.entry(&*session.name).or_insert(face);
        }
        node.topology.find_paths(self.settings.route_by, |name| faces.get(name).copied());
        self.age_origins(node, &was_reachable);
        if has_changed {
            self.centrality.restart(node, self.settings.centrality);
        }
        node.notices.push_back(Notice::Topology);
    }

    fn age_origins(&mut self, node: &mut Local<'_>, was_reachable: &[bool]) {
        let (now, mut returned) = (node.now, Vec::new());
        let reachable = node.topology.reachable();
        for (position, origin) in &mut node.topology.link_state.origins {
            match (was_reachable[position], reachable[position]) {
                (true, false) => self.watch.on_lost(now, origin),
                (false, true) => self.watch.on_found(&origin.name),
                _ => {}
            }
            if !reachable[position] {
                origin.unreachable_since.get_or_insert(now);
            } else if origin
                .unreachable_since
                .take()
                .is_some_and(|since| now - since > FORGET_AFTER / 2)
            {
                returned.push(position);
            }
        }
        returned.into_iter().for_each(|position| self.flood_again(node, position));
        node.topology.link_state.retain(|origin| {
            origin.unreachable_since.is_none_or(|since| now - since < FORGET_AFTER)
        });
    }
}
