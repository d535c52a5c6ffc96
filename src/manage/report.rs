//! Gathers a router's [`Status`].

use super::manager::Manager;
use crate::Time;
use crate::config::Capacity;
use crate::control::Parts;
use crate::face::FaceId;
use crate::status::{self, LIST_LIMIT, Status};
use crate::table::Usage;
use crate::table::routes::FIB_ONLY;
use crate::wire::NameRef;
use crate::wire::mgmt::{
    ORIGIN_ANNOUNCEMENT, ORIGIN_APP, ORIGIN_CLIENT, ORIGIN_DOMAIN, ORIGIN_STATIC,
};

pub fn status(manager: &Manager, parts: &Parts, now: Time) -> Status {
    let mut reported = parts.report_schemes(now);
    manager.report(&mut reported);
    let (cache, mut domain) = (cache(manager, parts, now), parts.report_domain());
    if let Some(domain) = &mut domain {
        parts.control.domain.watch.report(now, &parts.control.topology, cache.summary(), domain);
    }
    Status {
        name: parts.control.profile.name.clone(),
        version: env!("CARGO_PKG_VERSION").into(),
        uptime_ms: now.millis_since(manager.started),
        listening: manager.listening.clone(),
        traffic: parts.counts.traffic.clone(),
        cache,
        pending: parts.shards.pending() as u64,
        drops: parts.drops.report(),
        face_count: parts.faces.len() as u64,
        faces: parts
            .faces
            .wired_from(FaceId::FIRST)
            .take(LIST_LIMIT)
            .map(|face| face.status(now))
            .collect(),
        route_count: parts.control.routes.route_count() as u64,
        routes: routes(parts, now),
        busiest: parts.shards.busiest(now),
        domain,
        ..reported
    }
}

/// Gives the domain the store's figures, if they are due.
pub fn tell_domain(manager: &Manager, parts: &mut Parts) {
    if parts.control.domain.watch.due <= parts.now {
        let figures = cache(manager, parts, parts.now).summary();
        parts.with_domain(|domain, local| domain.watch.tell(local, figures));
    }
}

fn cache(manager: &Manager, parts: &Parts, now: Time) -> status::Cache {
    let (store, in_use) = (parts.shards.store(), manager.in_use.clone());
    let (capacity_packets, capacity_bytes) = match store.settings.capacity {
        Capacity::Packets(packets) => (Some(packets), None),
        Capacity::Bytes(bytes) => (None, Some(bytes)),
    };
    let (counts, stores) = (&parts.counts, || parts.shards.stores());
    let resident = stores().fold(Usage::default(), |sum, store| sum.plus(store.tier.resident));
    let resident = if store.tier.is_on { resident } else { store.usage() };
    let disk = parts.control.depot.as_ref().map(|depot| depot.report(now, stores()));
    status::Cache {
        hit_bytes: counts.hit_bytes,
        memory: status::Memory {
            packets: resident.packets,
            bytes: resident.bytes,
            hits: counts.hits - counts.disk_hits,
        },
        disk: disk.map(|disk| status::Disk { hits: counts.disk_hits, ..disk }),
        policy: in_use.policy,
        replacement: in_use.replacement,
        routing: in_use.routing,
        metric: in_use.metric,
        capacity_packets,
        capacity_bytes,
        packets: store.usage().packets,
        bytes: store.usage().bytes,
        pinned: store.pinned().packets,
        hits: parts.counts.hits,
        misses: parts.counts.misses,
        aggregated: parts.counts.aggregated,
        evictions: parts.shards.evictions(),
    }
}

fn routes(parts: &Parts, now: Time) -> Vec<status::Route> {
    let all = parts
        .control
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
        ORIGIN_CLIENT => "client",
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
