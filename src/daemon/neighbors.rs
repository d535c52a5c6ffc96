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
    // No face comes or goes meanwhile.
    hub.router.whole();
    let wanted = by_endpoint(&hub.settings.config.neighbor);
    let listed = hub.router.crew.registry.iter();
    let kept = BTreeMap::from_iter(
        listed.filter_map(|it| Some((it.neighbor.as_ref()?.0.clone(), *it.key()))),
    );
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
    hub.router.whole().make_face_remote(now, face);
    hub.at(face, move |hub, _| {
        hub.router.faces_mut().set_paced(face, false);
        hub.faces.entry(face).and_modify(|attachment| attachment.pacing = None);
    });
    hub.keep_up(face, uri.clone());
    configure(hub, now, face, uri, neighbor);
}

/// The neighbour that a face leads to.
pub fn on_face(hub: &Hub, face: FaceId) -> Option<Box<(FaceUri, Neighbor)>> {
    hub.router.crew.registry.get(&face)?.neighbor.clone()
}

fn configure(hub: &mut Hub, now: Time, face: FaceId, uri: FaceUri, neighbor: Neighbor) {
    let persistency = hub.router.face(face).map(|spec| spec.persistency);
    let is_same = on_face(hub, face).is_some_and(|earlier| earlier.1 == neighbor);
    if !is_same || persistency != Some(Persistency::Permanent) {
        hub.router.whole().set_neighbor(now, face, &neighbor);
    }
    let (delay, loss, limit) = (neighbor.delay, neighbor.loss, hub.settings.config.limits.queue);
    hub.at(face, move |hub, _| {
        let Some(attachment) = hub.faces.get_mut(&face) else { return };
        if loss > 0.0 || !delay.is_zero() {
            attachment.impairment.get_or_insert_with(|| Box::new(Impairment::new()));
        }
        // One that is no longer wanted stays until the frames in it have left.
        if let Some(impairment) = &mut attachment.impairment {
            (impairment.delay, impairment.loss, impairment.limit) = (delay, loss, limit);
        }
    });
    if let Some(mut listing) = hub.router.crew.registry.get_mut(&face) {
        listing.neighbor = Some(Box::new((uri, neighbor)));
    }
}

/// A face that the other side or `faces/create` has opened already.
fn face_to(hub: &Hub, uri: &FaceUri) -> Option<FaceId> {
    let uri = uri.to_string();
    let same = hub.router.faces().iter().filter(|face| face.spec.uri == uri);
    same.map(|face| face.id).find(|&face| on_face(hub, face).is_none())
}

fn open_down(hub: &mut Hub, now: Time, uri: &FaceUri) -> Option<FaceId> {
    let nowhere = uri_of(uri.protocol, ([0; 4], 0).into()).to_string();
    let dialler = hub.diallers.get(&uri.protocol)?;
    let mut spec = FaceSpec::new(dialler.transport(), uri.to_string(), nowhere);
    (spec.persistency, spec.up) = (Persistency::Permanent, false);
    if dialler.is_portable() { hub.open_anywhere(now, spec) } else { hub.open(now, spec) }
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
