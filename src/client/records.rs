//! The records of NFD's datasets. A field that is absent keeps its default, since forwarders
//! differ in what they report; one that is malformed is an error.

use nom::Parser;
use nom::branch::alt;

use crate::manage::field::*;
use crate::manage::report::origin_name;
use crate::status::{Face, Route};
use crate::wire::grammar::{Parsed, each, field, keep, name, number, record, text};
use crate::wire::mgmt::{COST, EXPIRATION, FACE_ID, HOP, LOCAL_URI, ORIGIN, PERSISTENCY, URI};
use crate::wire::{Name, tlv};
use crate::{LinkType, Persistency};

const LOCAL_SCOPE: u64 = 1;

/// A FaceStatus. It does not say whether the face is up.
pub fn face(value: &[u8]) -> Parsed<'_, Face> {
    let (mut face, mut persistency) = (Face { up: true, ..Face::default() }, None);
    let mut link_type: Option<LinkType> = None;
    let (rest, ()) = record(alt((
        keep(FACE_ID, number, &mut face.id),
        keep(URI, text, &mut face.uri),
        keep(LOCAL_URI, text, &mut face.local_uri),
        keep(SCOPE, number.map(|scope| scope == LOCAL_SCOPE), &mut face.local),
        keep(PERSISTENCY, number.map(Persistency::from_code), &mut persistency),
        keep(LINK_TYPE, number.map(LinkType::from_code), &mut link_type),
        keep(IN_INTERESTS, number, &mut face.traffic.in_interests),
        keep(IN_DATA, number, &mut face.traffic.in_data),
        keep(IN_NACKS, number, &mut face.traffic.in_nacks),
        keep(IN_BYTES, number, &mut face.traffic.in_bytes),
        keep(OUT_INTERESTS, number, &mut face.traffic.out_interests),
        keep(OUT_DATA, number, &mut face.traffic.out_data),
        keep(OUT_NACKS, number, &mut face.traffic.out_nacks),
        keep(OUT_BYTES, number, &mut face.traffic.out_bytes),
    )))
    .parse(value)?;
    face.persistency = persistency.unwrap_or(Persistency::Persistent).to_string();
    face.link_type = link_type.unwrap_or_default().to_string();
    Ok((rest, face))
}

/// A RibEntry, as one route for each of its next hops.
pub fn routes(value: &[u8]) -> Parsed<'_, Vec<Route>> {
    let (mut prefix, mut routes) = (Name::default(), Vec::new());
    let known =
        alt((keep(tlv::NAME, name, &mut prefix), field(HOP, hop).map(|hop| routes.push(hop))));
    let (rest, ()) = record(known).parse(value)?;
    Ok((rest, routes.into_iter().map(|hop| Route { prefix: prefix.clone(), ..hop }).collect()))
}

fn hop(value: &[u8]) -> Parsed<'_, Route> {
    let (mut face, mut cost, mut origin, mut expires_ms) = (0, 0, 0, None);
    let (rest, ()) = record(alt((
        keep(FACE_ID, number, &mut face),
        keep(COST, number, &mut cost),
        keep(ORIGIN, number, &mut origin),
        keep(EXPIRATION, number, &mut expires_ms),
    )))
    .parse(value)?;
    Ok((
        rest,
        Route { prefix: Name::default(), face, cost, origin: origin_name(origin), expires_ms },
    ))
}

/// A ChannelStatus, as its URI.
pub fn channel(value: &[u8]) -> Parsed<'_, String> {
    each(LOCAL_URI, text).map(|uris| uris.concat()).parse(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::grammar::whole;

    #[test]
    fn unknown_fields_are_skipped_and_bad_ones_refused() {
        let good = [200, 1, 0, 105, 2, 1, 4, 114, 1, b'u'];
        let read = whole(face, &good).unwrap();
        assert_eq!((read.id, &*read.uri, &*read.persistency), (260, "u", "persistent"));
        let why = |wire| whole(face, wire).unwrap_err().0;
        assert_eq!(why(&good[..9]), "an element is cut short");
        assert_eq!(why(&[105, 3, 0, 0, 1]), "a number of the wrong width");
    }
}
