//! The configured neighbours: each has one permanent face, from the start and across reloads.

use std::collections::BTreeMap;

use tracing::info;

use super::address::{canonical, uri_of};
use super::hub::Hub;
use super::impairment::Impairment;
use crate::config::{FaceUri, Neighbor};
use crate::{FaceId, FaceSpec, Persistency, Time};

/// Makes the faces match the settings, and leaves alone those that already do.
pub fn apply(hub: &mut Hub, now: Time) {
    let wanted = by_endpoint(&hub.settings.config.neighbor);
    let kept =
        hub.faces.iter().filter_map(|(&face, it)| Some((it.neighbor.as_ref()?.0.clone(), face)));
    let kept: BTreeMap<_, _> = kept.collect();
    for (uri, &face) in kept.iter().filter(|(uri, _)| !wanted.contains_key(uri)) {
        info!("{uri} is no longer a neighbor");
        hub.close(now, face);
    }
    for (uri, neighbor) in wanted {
        if let Some(&face) = kept.get(&uri) {
            configure(hub, now, face, uri, neighbor);
        } else if let Some(face) = face_to(hub, &uri).or_else(|| open_down(hub, now, &uri)) {
            info!("{uri} is a neighbor, on face {face}");
            assign(hub, now, face, uri, neighbor);
        }
    }
}

/// Makes a face that of a neighbour.
pub fn assign(hub: &mut Hub, now: Time, face: FaceId, uri: FaceUri, neighbor: Neighbor) {
    // A neighbour is another router, so its face is not local even on loopback.
    hub.router.make_face_remote(now, face);
    hub.router.set_paced(face, false);
    hub.faces.entry(face).and_modify(|attachment| attachment.pacing = None);
    hub.keep_up(face, uri.clone());
    configure(hub, now, face, uri, neighbor);
}

fn configure(hub: &mut Hub, now: Time, face: FaceId, uri: FaceUri, neighbor: Neighbor) {
    let Some(attachment) = hub.faces.get_mut(&face) else { return };
    let persistency = hub.router.face(face).map(|spec| spec.persistency);
    let is_same = attachment.neighbor.as_ref().is_some_and(|earlier| earlier.1 == neighbor);
    if !is_same || persistency != Some(Persistency::Permanent) {
        hub.router.set_neighbor(now, face, &neighbor);
    }
    if neighbor.loss > 0.0 || !neighbor.delay.is_zero() {
        attachment.impairment.get_or_insert_with(|| Box::new(Impairment::new()));
    }
    // One that is no longer wanted stays until the frames in it have left.
    if let Some(impairment) = &mut attachment.impairment {
        (impairment.delay, impairment.loss) = (neighbor.delay, neighbor.loss);
        impairment.limit = hub.settings.config.limits.queue;
    }
    attachment.neighbor = Some(Box::new((uri, neighbor)));
}

/// A face that the other side or `faces/create` has opened already.
fn face_to(hub: &Hub, uri: &FaceUri) -> Option<FaceId> {
    let uri = uri.to_string();
    let free = hub.faces.iter().filter(|(_, attachment)| attachment.neighbor.is_none());
    free.map(|(&face, _)| face).find(|&face| hub.router.face(face).is_some_and(|it| it.uri == uri))
}

fn open_down(hub: &mut Hub, now: Time, uri: &FaceUri) -> Option<FaceId> {
    let nowhere = uri_of(uri.protocol, ([0; 4], 0).into()).to_string();
    let transport = hub.diallers.get(&uri.protocol)?.transport();
    let mut spec = FaceSpec::new(transport, uri.to_string(), nowhere);
    (spec.persistency, spec.up) = (Persistency::Permanent, false);
    hub.open(now, spec)
}

/// Two spellings of one address are one neighbour, with the routes of both.
fn by_endpoint(neighbors: &[Neighbor]) -> BTreeMap<FaceUri, Neighbor> {
    let mut merged = BTreeMap::<_, Neighbor>::new();
    for neighbor in neighbors {
        let uri = &neighbor.uri;
        let numeric = uri.address().map(|to| uri_of(uri.protocol, canonical(to)));
        merged
            .entry(numeric.or_else(|| uri.to_canonical()).unwrap_or_else(|| uri.clone()))
            .and_modify(|first| first.routes.extend_from_slice(&neighbor.routes))
            .or_insert_with(|| neighbor.clone());
    }
    merged
}
