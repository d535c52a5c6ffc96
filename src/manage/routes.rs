//! The `rib` and `fib` commands.

use super::call::Call;
use super::caller::{Outcome, failure};
use crate::face::FaceId;
use crate::table::routes::{FIB_ONLY, Route};
use crate::wire::Name;
use crate::wire::mgmt::{CHILD_INHERIT, ORIGIN_APP, Parameters, Response};
use crate::{DropReason, Time};

pub fn register(call: &mut Call<'_>) -> Outcome {
    let Parameters { origin, cost, flags, expiration_ms, .. } = call.parameters;
    let route = Route {
        flags: flags.unwrap_or(CHILD_INHERIT),
        expiry: expiration_ms.map_or(Time::NEVER, |millis| call.parts.now.after_millis(millis)),
        ..Route::new(call.face(), origin.unwrap_or(ORIGIN_APP), cost.unwrap_or(0))
    };
    let body = add(call, route)?;
    Ok(Some(Parameters {
        origin: Some(route.origin),
        flags: Some(route.flags),
        expiration_ms,
        ..body
    }))
}

pub fn add_next_hop(call: &mut Call<'_>) -> Outcome {
    let route = Route::new(call.face(), FIB_ONLY, call.parameters.cost.unwrap_or(0));
    add(call, Route { flags: 0, ..route }).map(Some)
}

pub fn unregister(call: &mut Call<'_>) -> Outcome {
    let origin = call.parameters.origin.unwrap_or(ORIGIN_APP);
    let (name, face) = (call.name(), call.face());
    call.parts
        .control
        .routes
        .remove(name.view(), |route| (route.face, route.origin) == (face, origin));
    Ok(Some(Parameters { origin: Some(origin), ..about(name, face) }))
}

pub fn remove_next_hop(call: &mut Call<'_>) -> Outcome {
    let (name, face) = (call.name(), call.face());
    call.parts.control.routes.mask(name.view(), face);
    Ok(Some(about(name, face)))
}

fn add(call: &mut Call<'_>, route: Route) -> Result<Parameters, Box<Response>> {
    let name = call.prefix()?;
    let parts = &mut *call.parts;
    if parts.faces.get(route.face).is_none() && route.face != FaceId::NULL {
        return Err(failure(410, "there is no such face"));
    }
    let routes = &mut parts.control.routes;
    let known = routes.get(name.view()).map_or(&[][..], |prefix| &prefix.routes);
    let is_renewal =
        known.iter().any(|known| (known.face, known.origin) == (route.face, route.origin));
    let reached = if routes.route_count() >= parts.control.profile.limits.routes {
        Some("limits.routes")
    } else {
        (!call.is_privileged
            && routes.count_on(route.face) >= parts.control.profile.limits.routes_per_client)
            .then_some("limits.routes_per_client")
    };
    if let Some(limit) = reached.filter(|_| !is_renewal) {
        parts.drops.count(DropReason::RouteLimit);
        return Err(failure(507, format!("the router's {limit} is reached")));
    }
    routes.add(&name, Route { trusted: call.is_privileged, ..route });
    Ok(Parameters {
        name: Some(name),
        face_id: Some(route.face.0),
        cost: Some(route.cost),
        ..Parameters::default()
    })
}

fn about(name: Name, face: FaceId) -> Parameters {
    Parameters { name: Some(name), face_id: Some(face.0), ..Parameters::default() }
}
