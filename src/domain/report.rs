//! The domain's part of the status.

use super::Domain;
use crate::Time;
use crate::face::Faces;
use crate::status::{self, DomainLink, DomainRouter, LIST_LIMIT, Peer};
use crate::table::topology::Topology;

fn millis(micros: u32) -> f64 {
    f64::from(micros) / 1000.0
}

impl Domain {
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
        })
    }
}
