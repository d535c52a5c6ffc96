//! The status in Prometheus's text format.
//!
//! Series are bounded: NDN names never appear, and of the faces only a fixed number of those that
//! an operator has made or a router has greeted.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use crate::status::{Cache, DiskState, Domain, Face, FaceState, Status, Traffic};

const MAX_FACES: usize = 256;
/// Hosts that have dialled in with another key, and whose names nothing proves.
const MAX_CLAIMANTS: usize = 16;
const MAX_LOST: usize = 64;

pub fn render(status: &Status) -> String {
    let (mut out, cache) = (Exposition::default(), &status.cache);
    let replacement = serde_json::to_value(cache.replacement).unwrap_or_default();
    out.family("info", "The router's name, version and schemes.").sample(
        &[
            ("router", &status.name),
            ("version", &status.version),
            ("policy", &cache.policy),
            ("replacement", replacement.as_str().unwrap_or_default()),
            ("routing", &cache.routing),
        ],
        1,
    );
    out.one("uptime_seconds", "Time since the start.", status.uptime_ms as f64 / 1000.0);
    out.family("packets_total", "Packets forwarded.").packets(&[], &status.traffic);
    out.family("bytes_total", "Bytes forwarded, with link headers.").bytes(&[], &status.traffic);
    out.one("pending_interests", "Interests that wait for Data.", status.pending);
    out.one("faces", "Faces of all kinds.", status.face_count);
    out.one("routes", "Routes of all origins.", status.route_count);
    out.family("drops_total", "Packets, connections and entries that were refused.")
        .each("reason", &status.drops);

    out.family("cache_lookups_total", "Interests by what they found.");
    for (result, count) in
        [("hit", cache.hits), ("miss", cache.misses), ("aggregated", cache.aggregated)]
    {
        out.sample(&[("result", result)], count);
    }
    out.one("cache_evictions_total", "Packets that left to make room.", cache.evictions);
    out.one("cache_packets", "Packets in the store.", cache.packets);
    out.one("cache_bytes", "Bytes of the packets in the store.", cache.bytes);
    out.one("cache_pinned_packets", "Packets that cannot be evicted.", cache.pinned);
    if let Some(packets) = cache.capacity_packets {
        out.one("cache_capacity_packets", "Packets that the store may hold.", packets);
    }
    if let Some(bytes) = cache.capacity_bytes {
        out.one("cache_capacity_bytes", "Memory that the store may take.", bytes);
    }
    tiers(&mut out, cache);
    out.family("scheme_events_total", "What the schemes in use have counted.")
        .each("event", &status.counters);
    out.family("scheme_entries", "What the schemes in use hold.").each("kind", &status.gauges);

    if let Some(domain) = &status.domain {
        out.one("domain_peers", "Neighbours that hold the key.", domain.peers.len());
        out.one("domain_routers", "Routers that can be reached.", domain.router_count);
        out.one("domain_links", "Links between those routers.", domain.link_count);
        out.one("domain_settled", "1 if routes are up to date.", u8::from(domain.settled));
        losses_and_savings(&mut out, domain);
    }
    states(&mut out, status);
    faces(&mut out, status);
    out.text
}

fn losses_and_savings(out: &mut Exposition, domain: &Domain) {
    out.one("domain_saved_bytes", "What all stores of the domain have saved.", domain.saved_bytes);
    out.one("domain_lost_routers", "Routers that were lost in the last week.", domain.lost_count);
    out.family("domain_lost_seconds", "Time since a router of the domain was lost.");
    for router in domain.lost.iter().take(MAX_LOST) {
        out.sample(&[("lost", &router.name)], router.lost_ms / 1000);
    }
}

fn tiers(out: &mut Exposition, cache: &Cache) {
    out.one(
        "cache_saved_bytes_total",
        "Bytes of the Data that the store has answered with.",
        cache.hit_bytes,
    );
    let (memory, disk) = (&cache.memory, cache.disk.as_ref());
    let memory = ("memory", [memory.packets, memory.bytes, memory.hits]);
    let tiers = [Some(memory), disk.map(|disk| ("disk", [disk.packets, disk.bytes, disk.hits]))];
    let families = [
        ("cache_tier_packets", "Packets in memory and on disk; most in memory are in both."),
        ("cache_tier_bytes", "Bytes of those packets."),
        ("cache_tier_hits_total", "Hits, by where their packet came from."),
    ];
    for (column, (name, help)) in families.into_iter().enumerate() {
        out.family(name, help);
        tiers
            .iter()
            .flatten()
            .for_each(|(tier, values)| out.sample(&[("tier", tier)], values[column]));
    }
    let Some(disk) = disk else { return };
    out.one(
        "disk_ready",
        "0 while the disk is loading or has failed.",
        u8::from(disk.state == DiskState::Ready),
    );
    out.one(
        "disk_in_trouble",
        "1 if something was wrong in the last ten minutes.",
        u8::from(disk.trouble.is_some()),
    );
    out.one("disk_capacity_bytes", "What the cache's files may take.", disk.capacity_bytes);
    out.one("disk_used_bytes", "What they take.", disk.used_bytes);
    out.one("disk_unwritten_packets", "Packets that wait to be written.", disk.unwritten_packets);
    out.one("disk_skipped_objects_total", "Objects that were not written.", disk.skipped_objects);
    out.one("disk_lost_packets_total", "Packets that were damaged or gone.", disk.lost_packets);
}

fn is_remote(face: &Face) -> bool {
    ["udp", "tcp", "ether"].iter().any(|scheme| face.uri.starts_with(scheme))
}

fn states(out: &mut Exposition, status: &Status) {
    out.family("faces_by_state", "The listed faces, by how they stand with their other end.");
    for state in FaceState::ALL {
        let count = status.faces.iter().filter(|face| face.state == state).count();
        out.sample(&[("state", state.as_str())], count);
    }
    let remote = status.faces.iter().filter(|face| is_remote(face));
    let (known, strangers): (Vec<_>, Vec<_>) =
        remote.partition(|face| face.persistency != "on-demand" || face.has_peered);
    // The oldest, so that new ones cannot keep replacing them.
    let claimants =
        strangers.into_iter().filter(|face| face.neighbor.is_some()).take(MAX_CLAIMANTS);
    let known = known.into_iter().take(MAX_FACES).chain(claimants);
    let known: BTreeMap<_, _> = known.map(|face| (&*face.uri, face)).collect();
    out.family("face_state", "1 for the state of a neighbour's or a peer's face.");
    for (uri, face) in known {
        let peer = face.neighbor.as_deref().unwrap_or_default();
        out.sample(&[("uri", uri), ("peer", peer), ("state", face.state.as_str())], 1);
    }
}

fn faces(out: &mut Exposition, status: &Status) {
    let made = status.faces.iter().filter(|face| face.persistency != "on-demand");
    let made = made.filter(|face| is_remote(face));
    // By URI, which outlives a restart. A series may appear only once.
    let faces: BTreeMap<_, _> = made.take(MAX_FACES).map(|face| (&*face.uri, face)).collect();
    out.family("face_up", "0 while a face is being dialled or resolved, or its peer is silent.");
    for (&uri, face) in &faces {
        out.sample(&[("uri", uri)], u8::from(face.up));
    }
    out.family("face_mtu_bytes", "The largest datagram that a UDP face sends.");
    for (&uri, face) in &faces {
        face.mtu.into_iter().for_each(|mtu| out.sample(&[("uri", uri)], mtu));
    }
    out.family("face_reliable", "1 if a face's frames are acknowledged.");
    for (&uri, face) in &faces {
        out.sample(&[("uri", uri)], u8::from(face.reliable));
    }
    out.family("face_unacknowledged_frames_total", "Frames that got no acknowledgement in time.");
    for (&uri, face) in &faces {
        out.sample(&[("uri", uri), ("outcome", "repeated")], face.repeated_frames);
        out.sample(&[("uri", uri), ("outcome", "abandoned")], face.abandoned_frames);
    }
    out.family("face_queued_bytes", "Bytes that wait to be sent on a face.");
    for (&uri, face) in &faces {
        out.sample(&[("uri", uri)], face.queued_bytes);
    }
    out.family("face_packets_total", "Packets that crossed a face.");
    for (&uri, face) in &faces {
        out.packets(&[("uri", uri)], &face.traffic);
    }
    out.family("face_bytes_total", "Bytes that crossed a face.");
    for (&uri, face) in &faces {
        out.bytes(&[("uri", uri)], &face.traffic);
    }
}

type Labels<'a> = [(&'a str, &'a str)];

#[derive(Default)]
struct Exposition {
    text: String,
    family: &'static str,
}

impl Exposition {
    /// Starts a metric. Its name says whether it is a counter.
    fn family(&mut self, name: &'static str, help: &str) -> &mut Self {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.text, "# HELP hansel_{name} {help}\n# TYPE hansel_{name} {kind}");
        self.family = name;
        self
    }

    fn sample(&mut self, labels: &Labels<'_>, value: impl Display) {
        let labels = labels.iter().map(|(label, text)| {
            let text = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            format!("{label}=\"{text}\"")
        });
        let labels = labels.collect::<Vec<_>>().join(",");
        let (open, close) = if labels.is_empty() { ("", "") } else { ("{", "}") };
        let _ = writeln!(self.text, "hansel_{}{open}{labels}{close} {value}", self.family);
    }

    fn one(&mut self, name: &'static str, help: &str, value: impl Display) {
        self.family(name, help).sample(&[], value);
    }

    fn each(&mut self, label: &str, values: &BTreeMap<String, u64>) {
        values.iter().for_each(|(key, value)| self.sample(&[(label, key)], value));
    }

    fn packets(&mut self, labels: &Labels<'_>, traffic: &Traffic) {
        for (direction, kind, count) in [
            ("in", "interest", traffic.in_interests),
            ("in", "data", traffic.in_data),
            ("in", "nack", traffic.in_nacks),
            ("out", "interest", traffic.out_interests),
            ("out", "data", traffic.out_data),
            ("out", "nack", traffic.out_nacks),
        ] {
            self.sample(&[labels, &[("direction", direction), ("kind", kind)]].concat(), count);
        }
    }

    fn bytes(&mut self, labels: &Labels<'_>, traffic: &Traffic) {
        for (direction, count) in [("in", traffic.in_bytes), ("out", traffic.out_bytes)] {
            self.sample(&[labels, &[("direction", direction)]].concat(), count);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_are_escaped_and_their_number_is_bounded() {
        let face = |port: usize| Face {
            uri: format!("udp4://127.0.0.1:{port}"),
            persistency: if port < 100 { "on-demand" } else { "permanent" }.into(),
            neighbor: Some("r".into()),
            ..Face::default()
        };
        let faces = (0..1000).map(face).collect();
        let text = render(&Status { name: r#"a"} 1\"#.into(), faces, ..Status::default() });
        assert!(text.contains(r#"hansel_info{router="a\"} 1\\",version="#), "{text}");
        assert_eq!(text.matches("hansel_face_up{").count(), MAX_FACES);
        assert_eq!(text.matches("hansel_face_state{").count(), MAX_FACES + MAX_CLAIMANTS);
        assert!(!text.contains(":99\""));
    }
}
