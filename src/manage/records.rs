//! The records of NFD's datasets, with their fields in the order that ndn-cxx insists on.

use super::field::*;
use crate::Time;
use crate::control::Parts;
use crate::face::{Face, FaceId, Wired};
use crate::status::Traffic;
use crate::table::routes::{FIB_ONLY, Prefix};
use crate::table::store::Settings;
use crate::wire::mgmt::*;
use crate::wire::tlv::{self, Elements, NAME, Put};
use crate::wire::{MAX_PACKET, Malformed};

// The bits of Flags, for a face and for the store.
pub const LOCAL_FIELDS: u64 = 1;
pub const RELIABILITY: u64 = 2;
pub const CONGESTION_MARKING: u64 = 4;
pub const ADMIT: u64 = 1;
pub const SERVE: u64 = 2;

pub fn face_flags(face: Wired<'_>) -> u64 {
    (u64::from(face.local_fields) * LOCAL_FIELDS)
        | (u64::from(face.link.terms().is_reliable()) * RELIABILITY)
        | (u64::from(face.link.marking.enabled) * CONGESTION_MARKING)
}

pub fn store_flags(store: Settings) -> u64 {
    (u64::from(store.admits) * ADMIT) | (u64::from(store.serves) * SERVE)
}

fn put_numbers(out: &mut Vec<u8>, fields: &[(u32, u64)]) {
    fields.iter().for_each(|&(kind, number)| out.put_number(kind, number));
}

fn put_counters(out: &mut Vec<u8>, traffic: &Traffic) {
    let Traffic { in_interests, in_data, in_nacks, out_interests, out_data, out_nacks, .. } =
        *traffic;
    put_numbers(
        out,
        &[
            (IN_INTERESTS, in_interests),
            (IN_DATA, in_data),
            (IN_NACKS, in_nacks),
            (OUT_INTERESTS, out_interests),
            (OUT_DATA, out_data),
            (OUT_NACKS, out_nacks),
        ],
    );
}

/// The times are Unix milliseconds.
pub fn general(parts: &Parts, started: u64, now: u64) -> Vec<u8> {
    let [names, fib, pit, store] = [
        parts.control.routes.prefix_count(),
        parts.control.routes.routed_prefixes(),
        parts.shards.pending(),
        parts.shards.store().usage().packets as usize,
    ]
    .map(|count| count as u64);
    let mut out = Vec::new();
    out.put_element(VERSION, concat!("hansel-", env!("CARGO_PKG_VERSION")).as_bytes());
    put_numbers(
        &mut out,
        &[
            (START_TIME, started),
            (CURRENT_TIME, now),
            (NAME_TREE_ENTRIES, names),
            (FIB_ENTRIES, fib),
            (PIT_ENTRIES, pit),
            (MEASUREMENTS, parts.shards.measurements() as u64),
            (STORE_ENTRIES, store),
        ],
    );
    put_counters(&mut out, &parts.counts.traffic);
    put_numbers(
        &mut out,
        &[(SATISFIED, parts.counts.satisfied), (UNSATISFIED, parts.counts.unsatisfied)],
    );
    out
}

pub fn store_info(parts: &Parts) -> Vec<u8> {
    let (store, hits, misses) =
        (parts.shards.store(), parts.counts.hits, parts.counts.misses + parts.counts.aggregated);
    let mut out = Vec::new();
    out.put_nested(ENTRY, |out| {
        put_numbers(
            out,
            &[
                (CAPACITY, store.memory_slots()),
                (FLAGS, store_flags(store.settings)),
                (STORE_ENTRIES, store.usage().packets),
                (HITS, hits),
                (MISSES, misses),
            ],
        )
    });
    out
}

pub fn channels(uris: &[String]) -> Vec<u8> {
    let mut out = Vec::new();
    uris.iter()
        .filter(|uri| !uri.starts_with("http"))
        .for_each(|uri| out.put_nested(CHANNEL, |out| out.put_element(LOCAL_URI, uri.as_bytes())));
    out
}

fn put_identity(out: &mut Vec<u8>, face: &Face, expiration_ms: Option<u64>) {
    out.put_number(FACE_ID, face.id.0);
    out.put_element(URI, face.spec.uri.as_bytes());
    out.put_element(LOCAL_URI, face.spec.local_uri.as_bytes());
    expiration_ms.into_iter().for_each(|millis| out.put_number(EXPIRATION, millis));
    put_numbers(
        out,
        &[
            (SCOPE, face.spec.local.into()),
            (PERSISTENCY, face.spec.persistency as u64),
            (LINK_TYPE, face.spec.link_type as u64),
        ],
    );
}

pub fn put_face(out: &mut Vec<u8>, now: Time, face: Wired<'_>) {
    out.put_nested(ENTRY, |out| {
        put_identity(out, &face, face.expiry().map(|expiry| expiry.millis_since(now)));
        let interval = face.link.marking.interval.as_nanos().try_into().unwrap_or(u64::MAX);
        let mtu = face.link.terms().send_limit().min(MAX_PACKET) as u64;
        put_numbers(
            out,
            &[
                (MARKING_INTERVAL, interval),
                (CONGESTION_THRESHOLD, face.link.marking.threshold as u64),
                (MTU, mtu),
            ],
        );
        put_counters(out, &face.counts.traffic);
        put_numbers(
            out,
            &[
                (IN_BYTES, face.counts.traffic.in_bytes),
                (OUT_BYTES, face.counts.traffic.out_bytes),
                (FLAGS, face_flags(face)),
            ],
        );
    });
}

pub fn face_event(face: Wired<'_>, kind: u64) -> Vec<u8> {
    let mut out = Vec::new();
    out.put_nested(FACE_EVENT, |out| {
        out.put_number(FACE_EVENT_KIND, kind);
        put_identity(out, &face, None);
        out.put_number(FLAGS, face_flags(face));
    });
    out
}

/// The conditions of a `faces/query`. Without any, every face passes.
#[derive(Clone, Debug, Default)]
pub struct FaceFilter {
    numbers: Vec<(u32, u64)>,
    texts: Vec<(u32, Vec<u8>)>,
}

impl FaceFilter {
    pub fn parse(wire: &[u8]) -> Result<Self, Malformed> {
        let mut filter = Self::default();
        for element in Elements(tlv::unwrap(FACE_FILTER, wire)?).take(16) {
            let element = element?;
            match element.kind {
                FACE_ID | SCOPE | PERSISTENCY | LINK_TYPE => {
                    filter.numbers.push((element.kind, element.number()?))
                }
                URI | LOCAL_URI | URI_SCHEME => {
                    filter.texts.push((element.kind, element.value.into()))
                }
                _ => {}
            }
        }
        Ok(filter)
    }

    pub fn passes(&self, face: &Face) -> bool {
        let (spec, FaceId(id)) = (&face.spec, face.id);
        let number = |kind| match kind {
            FACE_ID => id,
            SCOPE => spec.local.into(),
            PERSISTENCY => spec.persistency as u64,
            _ => spec.link_type as u64,
        };
        let has_text = |(kind, text): &(u32, Vec<u8>)| match *kind {
            URI => spec.uri.as_bytes() == text,
            LOCAL_URI => spec.local_uri.as_bytes() == text,
            _ => [&spec.uri, &spec.local_uri]
                .iter()
                .any(|uri| uri.split(':').next().is_some_and(|scheme| scheme.as_bytes() == text)),
        };
        self.numbers.iter().all(|&(kind, wanted)| number(kind) == wanted)
            && self.texts.iter().all(has_text)
    }
}

pub fn put_fib_entry(out: &mut Vec<u8>, parts: &Parts, prefix: &Prefix) {
    if prefix.routes.iter().all(|route| route.is_masked) {
        return;
    }
    out.put_nested(ENTRY, |out| {
        out.put_element(NAME, prefix.name.view().as_bytes());
        for hop in parts.control.routes.lookup(prefix.name.view()).hops {
            out.put_nested(HOP, |out| put_numbers(out, &[(FACE_ID, hop.face.0), (COST, hop.cost)]));
        }
    });
}

pub fn put_rib_entry(out: &mut Vec<u8>, parts: &Parts, prefix: &Prefix) {
    let routes = || prefix.routes.iter().filter(|route| route.origin != FIB_ONLY);
    if routes().next().is_none() {
        return;
    }
    out.put_nested(ENTRY, |out| {
        out.put_element(NAME, prefix.name.view().as_bytes());
        for route in routes() {
            out.put_nested(HOP, |out| {
                put_numbers(
                    out,
                    &[
                        (FACE_ID, route.face.0),
                        (ORIGIN, route.origin),
                        (COST, route.cost),
                        (FLAGS, route.flags),
                    ],
                );
                if route.expiry != Time::NEVER {
                    out.put_number(EXPIRATION, route.expiry.millis_since(parts.now));
                }
            });
        }
    });
}

pub fn put_strategy_choice(out: &mut Vec<u8>, parts: &Parts, prefix: &Prefix) {
    if let Some(strategy) = prefix.strategy {
        out.put_nested(ENTRY, |out| {
            out.put_element(NAME, prefix.name.view().as_bytes());
            out.put_nested(STRATEGY, |out| {
                out.put_element(
                    NAME,
                    parts.control.strategies().chosen(strategy).name.view().as_bytes(),
                )
            });
        });
    }
}

pub fn json(report: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(report).unwrap_or_default()
}
