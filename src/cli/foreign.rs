//! `hansel status` for another forwarder, such as NFD.

use anyhow::Result;
use serde_json::json;

use super::output::{self, counted, or_dash, span};
use super::{face, route};
use crate::input::text::printable;
use crate::status::{Cache, Status, Traffic};

pub fn show(status: &Status, as_json: bool) -> Result<()> {
    let Status { version, uptime_ms, listening, pending, faces, routes, .. } = status;
    let Cache { capacity_packets, packets, hits, misses, .. } = status.cache;
    let Traffic { in_interests, in_data, in_nacks, out_interests, out_data, out_nacks, .. } =
        status.traffic;
    if as_json {
        // The keys are Hansel's own. Those that are unknown are left out, and not given as 0.
        return output::json(&json!({
            "version": version, "uptime_ms": uptime_ms, "listening": listening, "pending": pending,
            "traffic": {
                "in_interests": in_interests, "in_data": in_data, "in_nacks": in_nacks,
                "out_interests": out_interests, "out_data": out_data, "out_nacks": out_nacks,
            },
            "cache": {
                "capacity_packets": capacity_packets, "packets": packets,
                "hits": hits, "misses": misses,
            },
            "face_count": faces.len(), "faces": faces, "route_count": routes.len(), "routes": routes,
        }));
    }
    let traffic = |interests, data, nacks| {
        format!("{}, {data} Data, {}", counted(interests, "Interest"), counted(nacks, "Nack"))
    };
    let facts = [
        ("Router", format!("not Hansel, version {version}, up for {}", span(*uptime_ms))),
        ("Listening", listening.join(", ")),
        ("Received", traffic(in_interests, in_data, in_nacks)),
        ("Sent", traffic(out_interests, out_data, out_nacks)),
        ("Pending", counted(*pending, "Interest")),
        ("Store", format!("{packets} of {} packets", or_dash(capacity_packets))),
        ("Requests", format!("hits {hits}, misses {misses}")),
    ];
    facts.iter().try_for_each(|(label, text)| say!("{label:11}{}", printable(text)))?;
    say!("\nFaces\n{}\n\nRoutes\n{}", face::table(faces), route::table(routes, faces))
}
