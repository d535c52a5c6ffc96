//! What a driver tells the router about its faces.

use super::Router;
use crate::config::Neighbor;
use crate::drops::Drops;
use crate::face::{FaceId, FaceSpec, Faces, Persistency};
use crate::manage::FaceEvent;
use crate::table::routes::Route;
use crate::wire::Name;
use crate::wire::mgmt::{ORIGIN_APP, ORIGIN_STATIC};
use crate::{DropReason, Time};

impl Router {
    /// Sets the URIs that the status and `faces/channels` list.
    pub fn set_listening(&mut self, uris: Vec<String>) {
        self.manager.listening = uris;
    }

    /// Adds a face. An on-demand one is refused, and counted, at `limits.faces`.
    pub fn add_face(&mut self, now: Time, spec: FaceSpec) -> Option<FaceId> {
        self.add_face_on(now, spec, None)
    }

    /// Without a worker, the one with the fewest faces gets it.
    pub(crate) fn add_face_on(
        &mut self,
        now: Time,
        spec: FaceSpec,
        worker: Option<usize>,
    ) -> Option<FaceId> {
        self.step(now, |router| {
            let parts = &mut router.parts;
            if spec.persistency == Persistency::OnDemand
                && parts.faces.len() >= parts.control.profile.limits.faces
            {
                parts.drops.count(DropReason::FaceLimit);
                return None;
            }
            if spec.persistency != Persistency::OnDemand {
                parts.with_domain(|domain, local| domain.greet_soon(local));
            }
            let face = parts.faces.add(spec, worker);
            router.manager.announce(parts, face, FaceEvent::Created);
            Some(face)
        })
    }

    /// Makes a face permanent and gives it a neighbour's routes and options, in place of any
    /// earlier ones. Its `uri`, `delay` and `loss` are the driver's business.
    pub fn set_neighbor(&mut self, now: Time, id: FaceId, neighbor: &Neighbor) {
        self.step(now, |router| {
            let parts = &mut router.parts;
            let Some(mut face) = parts.faces.wired_mut(id) else { return };
            face.set_persistency(Persistency::Permanent);
            face.distance = neighbor.distance;
            face.link.amend(|terms| {
                (terms.mtu, terms.reliable) = (neighbor.mtu.map(usize::from), neighbor.reliable);
            });
            let earlier = std::mem::replace(&mut face.configured_routes, neighbor.routes.clone());
            for prefix in earlier {
                parts.control.routes.remove(prefix.view(), |route| {
                    (route.face, route.origin) == (id, ORIGIN_STATIC)
                });
            }
            parts.with_domain(|domain, local| domain.greet_soon(local));
            for prefix in &neighbor.routes {
                parts
                    .control
                    .routes
                    .add(prefix, Route::new(id, ORIGIN_STATIC, neighbor.cost.into()));
            }
        });
    }

    /// Says how large a UDP payload may be before IP would have to fragment it on the way to a
    /// face's other end. Whoever is known to reassemble then gets NDN fragments of that size.
    pub fn set_path_mtu(&mut self, now: Time, face: FaceId, largest_udp_payload: usize) {
        self.step(now, |router| router.parts.faces.set_path_mtu(face, largest_udp_payload));
    }

    /// Takes away what a face may do because it is on this host.
    pub(crate) fn make_face_remote(&mut self, now: Time, id: FaceId) {
        self.step(now, |router| {
            let parts = &mut router.parts;
            if let Some(face) = parts.faces.get_mut(id).filter(|face| face.spec.local) {
                (face.spec.local, face.local_fields) = (false, false);
                parts.control.routes.touch_face(id);
            }
        });
    }

    /// Says whether a permanent face can send. Going down empties its queue.
    pub fn set_face_up(&mut self, now: Time, id: FaceId, up: bool) {
        self.step(now, |router| {
            let parts = &mut router.parts;
            let Some(face) = parts.faces.get_mut(id).filter(|face| face.spec.up != up) else {
                return;
            };
            (face.spec.up, face.up_since) = (up, parts.now);
            parts.faces.clear_queue(id);
            parts.control.routes.touch_face(id);
            if up {
                parts.with_domain(|domain, local| domain.greet_soon(local));
            } else {
                parts.with_domain(|domain, local| domain.on_faces_lost(local));
            }
            router.manager.announce(parts, id, if up { FaceEvent::Up } else { FaceEvent::Down });
        });
    }

    /// Gives a face the addresses that it has after resolving or redialling.
    pub fn set_face_uris(&mut self, face: FaceId, uri: String, local_uri: String) {
        if let Some(face) = self.parts.faces.get_mut(face) {
            (face.spec.uri, face.spec.local_uri) = (uri, local_uri);
        }
    }

    /// Removes a face with its routes and whatever waits to be sent on it.
    pub fn remove_face(&mut self, now: Time, face: FaceId) {
        self.step(now, |router| {
            router.manager.remove_face(&mut router.parts, face);
        });
    }

    /// A face as it is now. Management can change its persistency at any time.
    pub fn face(&self, face: FaceId) -> Option<&FaceSpec> {
        self.parts.faces.get(face).map(|face| &face.spec)
    }

    /// Whether the neighbour on a face has proved that it holds the domain key.
    pub fn is_peer(&self, face: FaceId) -> bool {
        self.parts.faces.peer_on(face).is_some()
    }

    pub(crate) fn faces(&self) -> &Faces {
        &self.parts.faces
    }

    pub(crate) fn faces_and_drops(&mut self) -> (&mut Faces, &mut Drops) {
        (&mut self.parts.faces, &mut self.parts.drops)
    }

    /// Reports the face that an [`Action::Dial`](crate::Action::Dial) made, or why there is none.
    pub fn dialled(&mut self, now: Time, ticket: u64, result: Result<FaceId, String>) {
        self.step(now, |router| router.manager.dialled(&mut router.parts, ticket, &result));
    }

    /// Adds a route, as if a privileged application on that face had registered it.
    pub fn add_route(&mut self, now: Time, prefix: &Name, face: FaceId) {
        self.step(now, |router| {
            let parts = &mut router.parts;
            if parts.faces.get(face).is_some() {
                parts.control.routes.add(prefix, Route::new(face, ORIGIN_APP, 0));
            }
        });
    }
}
