//! The `rib` and `fib` commands.

use super::call::Call;
use super::caller::{Outcome, failure};
use crate::face::FaceId;
use crate::table::routes::{FIB_ONLY, Route};
use crate::wire::mgmt::{
    CHILD_INHERIT, EXPIRATION, ORIGIN_ANNOUNCEMENT, ORIGIN_APP, Parameters, Response,
};
use crate::wire::tlv::{self, Elements};
use crate::wire::{Component, Data, Interest, Name};
use crate::{DropReason, Time};

const ANNOUNCEMENT_CONTENT_TYPE: u64 = 5;
const ANNOUNCEMENT_COST: u64 = 2048;
const VALIDITY_PERIOD: u32 = 253;
const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;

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

/// The registration that a prefix announcement, `PREFIX/32=PA/v=N/seg=0`, stands for.
pub fn announced(interest: &Interest<'_>, unix_ms: u64) -> Option<Parameters> {
    let data = Data::parse(interest.parameters?)
        .ok()
        .filter(|data| data.content_type == ANNOUNCEMENT_CONTENT_TYPE)?;
    let (rest, _) = data.name.split_number(Component::SEGMENT)?;
    let (prefix, keyword) = rest.split_number(Component::VERSION)?.0.split_last()?;
    let expiration = find(data.content, EXPIRATION).and_then(tlv::number)?;
    let validity = match find(data.content, VALIDITY_PERIOD) {
        Some(period) => time_left(period, unix_ms)?,
        None => u64::MAX,
    };
    (keyword == Component { kind: Component::KEYWORD, value: b"PA" }).then_some(Parameters {
        name: Some(prefix.to_name()),
        origin: Some(ORIGIN_ANNOUNCEMENT),
        cost: Some(ANNOUNCEMENT_COST),
        expiration_ms: Some(expiration.min(validity)),
        ..Parameters::default()
    })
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

fn find(elements: &[u8], kind: u32) -> Option<&[u8]> {
    Elements(elements)
        .map_while(Result::ok)
        .find(|element| element.kind == kind)
        .map(|element| element.value)
}

/// The milliseconds until a ValidityPeriod ends, or 0 outside it.
fn time_left(period: &[u8], unix_ms: u64) -> Option<u64> {
    let bound = |kind| {
        let text = str::from_utf8(find(period, kind)?)
            .ok()
            .filter(|text| text.len() == 15 && text.is_ascii())?;
        let [year, month, day, hour, minute, second] =
            [0..4, 4..6, 6..8, 8..11, 11..13, 13..15].map(|part| &text[part]);
        if year < "1970" {
            return Some(0);
        }
        let time =
            humantime::parse_rfc3339(&format!("{year}-{month}-{day}{hour}:{minute}:{second}Z"))
                .ok()?;
        Some(time.duration_since(std::time::UNIX_EPOCH).ok()?.as_millis() as u64)
    };
    let (begins, ends) = (bound(NOT_BEFORE)?, bound(NOT_AFTER)?);
    Some(if unix_ms < begins { 0 } else { ends.saturating_sub(unix_ms) })
}
