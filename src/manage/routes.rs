//! The `rib` and `fib` commands.

use super::call::Call;
use super::caller::{Outcome, failure};
use crate::table::routes::{FIB_ONLY, Route};
use crate::wire::mgmt::{
    CHILD_INHERIT, EXPIRATION, ORIGIN_ANNOUNCEMENT, ORIGIN_APP, Parameters, Response,
};
use crate::wire::tlv::Elements;
use crate::wire::{Component, Data, Interest};
use crate::{DropReason, Time};

const ANNOUNCEMENT_CONTENT_TYPE: u64 = 5;
const ANNOUNCEMENT_COST: u64 = 2048;

pub fn register(call: &mut Call<'_>) -> Outcome {
    let Parameters { origin, cost, flags, expiration_ms, .. } = call.parameters;
    let route = Route {
        flags: flags.unwrap_or(CHILD_INHERIT),
        expiry: expiration_ms
            .map_or(Time::NEVER, |millis| call.forwarder.node.now.after_millis(millis)),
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
    Ok(Some(Parameters { origin: Some(origin), ..remove(call, Some(origin)) }))
}

pub fn remove_next_hop(call: &mut Call<'_>) -> Outcome {
    Ok(Some(remove(call, None)))
}

/// The registration that a prefix announcement, `PREFIX/32=PA/v=N/seg=0`, stands for.
pub fn announced(interest: &Interest<'_>) -> Option<Parameters> {
    let data = Data::parse(interest.parameters?)
        .ok()
        .filter(|data| data.content_type == ANNOUNCEMENT_CONTENT_TYPE)?;
    let (rest, _) = data.name.split_number(Component::SEGMENT)?;
    let (prefix, keyword) = rest.split_number(Component::VERSION)?.0.split_last()?;
    let expiration = Elements(data.content).flatten().find(|element| element.kind == EXPIRATION)?;
    (keyword == Component { kind: Component::KEYWORD, value: b"PA" }).then_some(Parameters {
        name: Some(prefix.to_name()),
        origin: Some(ORIGIN_ANNOUNCEMENT),
        cost: Some(ANNOUNCEMENT_COST),
        expiration_ms: Some(expiration.number().ok()?),
        ..Parameters::default()
    })
}

fn add(call: &mut Call<'_>, route: Route) -> Result<Parameters, Box<Response>> {
    let name = call.prefix()?;
    let node = &mut call.forwarder.node;
    if node.faces.get(route.face).is_none() {
        return Err(failure(410, "there is no such face"));
    }
    let routes = &mut node.routes;
    let known = routes.get(name.view()).map_or(&[][..], |prefix| &prefix.routes);
    let is_renewal =
        known.iter().any(|known| (known.face, known.origin) == (route.face, route.origin));
    let reached = if routes.route_count() >= node.limits.routes {
        Some("limits.routes")
    } else {
        (!call.is_privileged && routes.count_on(route.face) >= node.limits.routes_per_client)
            .then_some("limits.routes_per_client")
    };
    if let Some(limit) = reached.filter(|_| !is_renewal) {
        node.drops.count(DropReason::RouteLimit);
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

fn remove(call: &mut Call<'_>, origin: Option<u64>) -> Parameters {
    let (name, face) = (call.name(), call.face());
    let doomed =
        |route: &Route| route.face == face && origin.is_none_or(|origin| origin == route.origin);
    call.forwarder.node.routes.remove(name.view(), doomed);
    Parameters { name: Some(name), face_id: Some(face.0), ..Parameters::default() }
}
