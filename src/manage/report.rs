//! Gathers a router's [`Status`].

use super::manager::Manager;
use crate::Time;
use crate::config::Capacity;
use crate::domain::Domain;
use crate::face::Face;
use crate::forward::{Forwarder, Node};
use crate::status::{self, LIST_LIMIT, Status, Trail};
use crate::table::routes::FIB_ONLY;
use crate::wire::NameRef;
use crate::wire::mgmt::{ORIGIN_ANNOUNCEMENT, ORIGIN_APP, ORIGIN_DOMAIN, ORIGIN_STATIC};

pub fn status(manager: &Manager, forwarder: &Forwarder, domain: &Domain, now: Time) -> Status {
    let node = &forwarder.node;
    Status {
        name: node.name.clone(),
        version: env!("CARGO_PKG_VERSION").into(),
        uptime_ms: now.millis_since(manager.started),
        listening: manager.listening.clone(),
        traffic: node.counts.traffic.clone(),
        cache: cache(manager, node),
        pending: forwarder.pit.len() as u64,
        drops: node.drops.report(),
        face_count: node.faces.len() as u64,
        faces: node.faces.iter().take(LIST_LIMIT).map(face).collect(),
        route_count: node.routes.route_count() as u64,
        routes: routes(node, now),
        busiest: forwarder.busiest.report(),
        domain: domain.report(node),
        ..of_schemes(forwarder, now)
    }
}

/// Only the parts that the schemes fill in.
pub fn of_schemes(forwarder: &Forwarder, now: Time) -> Status {
    let mut status = Status::default();
    forwarder.schemes.iter().for_each(|scheme| scheme.report(&forwarder.node, now, &mut status));
    status
}

pub fn trail(forwarder: &Forwarder, name: NameRef<'_>) -> Trail {
    let node = &forwarder.node;
    let key = node.hasher.key(name);
    let toward_producer = node.upstream(name).map(|face| node.way_through(face, None));
    let mut trail = Trail {
        name: name.to_name(),
        stored: node.store.table.find(key).is_some(),
        toward_producer,
        outs: Vec::new(),
    };
    forwarder.schemes.iter().for_each(|scheme| scheme.describe_trail(node, key, &mut trail));
    trail
}

fn cache(manager: &Manager, node: &Node) -> status::Cache {
    let (store, in_use) = (&node.store, manager.in_use.clone());
    let (capacity_packets, capacity_bytes) = match store.capacity {
        Capacity::Packets(packets) => (Some(packets), None),
        Capacity::Bytes(bytes) => (None, Some(bytes)),
    };
    status::Cache {
        policy: in_use.policy,
        replacement: in_use.replacement,
        routing: in_use.routing,
        metric: in_use.metric,
        capacity_packets,
        capacity_bytes,
        packets: store.usage.packets,
        bytes: store.usage.bytes,
        pinned: store.pinned.packets,
        hits: node.counts.hits,
        misses: node.counts.misses,
        aggregated: node.counts.aggregated,
        evictions: store.evictions,
    }
}

fn face(face: &Face) -> status::Face {
    status::Face {
        id: face.id.0,
        uri: face.spec.uri.clone(),
        local_uri: face.spec.local_uri.clone(),
        local: face.spec.local,
        persistency: face.spec.persistency.to_string(),
        up: face.spec.up,
        peer: face.peer.and(face.peer_name.clone()),
        queued_bytes: face.queued() as u64,
        traffic: face.traffic.clone(),
        control_bytes: face.control_bytes.saturating_sub(face.pushed_bytes),
        pushed_bytes: face.pushed_bytes,
        check_bytes: face.check_bytes,
    }
}

fn routes(node: &Node, now: Time) -> Vec<status::Route> {
    let all = node
        .routes
        .iter_from(NameRef::default())
        .flat_map(|prefix| prefix.routes.iter().map(move |route| (prefix, route)));
    let described = all.take(LIST_LIMIT).map(|(prefix, route)| status::Route {
        prefix: prefix.name.clone(),
        face: route.face.0,
        cost: route.cost,
        origin: origin_name(route.origin),
        expires_ms: (route.expiry != Time::NEVER).then(|| route.expiry.millis_since(now)),
    });
    described.collect()
}

pub fn origin_name(code: u64) -> String {
    let known = match code {
        ORIGIN_APP => "app",
        64 => "autoreg",
        65 => "client",
        66 => "autoconf",
        128 => "nlsr",
        ORIGIN_ANNOUNCEMENT => "prefixann",
        ORIGIN_DOMAIN => "domain",
        ORIGIN_STATIC => "static",
        FIB_ONLY => "fib",
        _ => return code.to_string(),
    };
    known.into()
}
