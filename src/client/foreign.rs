//! As much of a status as NFD's datasets tell, for a forwarder that is not Hansel.

use super::{Client, Error};
use crate::manage::field::*;
use crate::status::{Cache, Status, Traffic};
use crate::wire::mgmt::{CAPACITY, ENTRY, NFD};
use crate::wire::tlv::{self, Elements};

impl Client {
    /// `version` is the forwarder's own text, and what it does not report keeps its default.
    pub(crate) async fn foreign_status(&mut self, version: String) -> Result<Status, Error> {
        let general = self.dataset(NFD, &[b"status", b"general"]).await?;
        let store = self.dataset(NFD, &[b"cs", b"info"]).await?;
        let (general, store) = (numbers(&general), numbers(tlv::unwrap(ENTRY, &store)?));
        let (faces, routes) = (self.faces().await?, self.routes().await?);
        Ok(Status {
            version,
            uptime_ms: general(CURRENT_TIME).saturating_sub(general(START_TIME)),
            listening: self.channels().await?,
            traffic: Traffic {
                in_interests: general(IN_INTERESTS),
                in_data: general(IN_DATA),
                in_nacks: general(IN_NACKS),
                out_interests: general(OUT_INTERESTS),
                out_data: general(OUT_DATA),
                out_nacks: general(OUT_NACKS),
                ..Traffic::default()
            },
            cache: Cache {
                capacity_packets: Some(store(CAPACITY)),
                packets: store(STORE_ENTRIES),
                hits: store(HITS),
                misses: store(MISSES),
                ..Cache::default()
            },
            pending: general(PIT_ENTRIES),
            face_count: faces.len() as u64,
            route_count: routes.len() as u64,
            faces,
            routes,
            ..Status::default()
        })
    }
}

/// Looks up a record's numbers by their type.
fn numbers(record: &[u8]) -> impl Fn(u32) -> u64 {
    move |kind| {
        let field = Elements(record).map_while(Result::ok).find(|field| field.kind == kind);
        field.and_then(|field| tlv::number(field.value)).unwrap_or(0)
    }
}
