//! The domain's part of the status.

use super::Domain;
use super::announce::Announcement;
use crate::Time;
use crate::config::MAX_PREFIX_DEPTH;
use crate::face::Faces;
use crate::status::{self, DomainLink, DomainRouter, LIST_LIMIT, Peer, Servers};
use crate::table::Routes;
use crate::table::link_state::Topic;
use crate::table::routes::Route;
use crate::table::topology::Topology;
use crate::wire::NameRef;
use crate::wire::tlv::Reader;

/// The announcements that one question may read, which keeps it from stalling packets.
const MOST_SEARCHED: usize = 20_000;

fn millis(micros: u32) -> f64 {
    f64::from(micros) / 1000.0
}

impl Domain {
    pub fn servers(
        &self,
        name: NameRef<'_>,
        routes: &Routes,
        topology: &Topology,
        faces: &Faces,
    ) -> Servers {
        let known =
            name.prefixes().take(MAX_PREFIX_DEPTH + 1).filter_map(|prefix| routes.get(prefix));
        let Some(prefix) = known.filter(|prefix| !prefix.routes.is_empty()).last() else {
            return Servers::default();
        };
        let is_local = |route: &&Route| faces.get(route.face).is_some_and(|face| face.spec.local);
        let local = prefix.routes.iter().filter(is_local).count() as u64;
        let others = topology.routers().filter(|&(vertex, _)| vertex != topology.own);
        let items = others.flat_map(|(vertex, origin)| {
            origin.items(Topic::PREFIXES).map(move |item| (vertex, item))
        });
        let is_served = |(name, announcement): (NameRef<'_>, Announcement)| {
            name == prefix.name.view() && !announcement.leaves
        };
        let serving = items
            .take(MOST_SEARCHED)
            .filter(|(_, item)| Announcement::parse(Reader(item.0)).is_some_and(is_served));
        let mut vertices: Vec<_> = serving.map(|(vertex, _)| vertex).take(LIST_LIMIT).collect();
        vertices.sort_by_key(|&vertex| topology.paths[vertex].cost);
        let may_spread = self.is_active() && !prefix.name.view().is_scoped();
        Servers {
            prefix: Some(prefix.name.clone()),
            local,
            is_held_back: local > 0 && may_spread && !self.announcements.has(&prefix.name),
            routers: vertices
                .into_iter()
                .map(|vertex| topology.origin(vertex).name.to_string())
                .collect(),
        }
    }

    pub fn report(
        &self,
        topology: &Topology,
        faces: &Faces,
        has_published: bool,
    ) -> Option<status::Domain> {
        let name = |vertex| topology.origin(vertex).name.to_string();
        let listed = 0..topology.len().min(LIST_LIMIT);
        let routers = listed.clone().map(|vertex| DomainRouter {
            name: name(vertex),
            hops: topology.paths[vertex].distance.hops.into(),
            centrality: self.centrality.values.get(vertex).copied(),
            gateway: topology.is_gateway(vertex),
            store: None,
        });
        let links = listed.clone().flat_map(|a| {
            let later = a + 1..listed.end;
            let edges =
                topology.edges(a).iter().filter(move |edge| later.contains(&(edge.to as usize)));
            edges.map(move |edge| DomainLink {
                a: name(a),
                b: name(edge.to as usize),
                delay_ms: millis(edge.delay),
            })
        });
        let peers = self.sessions.iter().map(|(face, session)| Peer {
            name: session.name.to_string(),
            face: face.0,
            delay_ms: millis(session.delay().unwrap_or(0)),
        });
        let channels = self.sessions.keys().filter_map(|&face| faces.get(face)?.channel.as_ref());
        let jobs = [self.flooding.deadline(), self.routing.deadline(), self.centrality.due];
        self.is_active().then(|| status::Domain {
            peers: peers.take(LIST_LIMIT).collect(),
            router_count: topology.len() as u64,
            link_count: topology.link_count() as u64,
            routers: routers.collect(),
            links: links.take(4 * LIST_LIMIT).collect(),
            settled: jobs == [Time::NEVER; 3]
                && has_published
                && self.announcements.publish.is_idle()
                && self.sessions.values().all(|session| session.published_delay.is_some()),
            unacknowledged: channels.map(|channel| channel.unacknowledged() as u64).sum(),
            ..status::Domain::default()
        })
    }
}
