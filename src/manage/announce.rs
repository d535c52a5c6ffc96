//! Prefix announcements: signed Data that ask for a route.

use super::call::Call;
use super::caller::{Outcome, failure};
use super::routes;
use crate::DropReason;
use crate::config::Realm;
use crate::control::Plea;
use crate::wire::mgmt::{EXPIRATION, ORIGIN_ANNOUNCEMENT, Parameters};
use crate::wire::tlv::{self, Elements};
use crate::wire::{Component, Data};

const ANNOUNCEMENT_CONTENT_TYPE: u64 = 5;
const ANNOUNCEMENT_COST: u64 = 2048;
/// With this, `limits.routes` bounds the memory of announcements too.
const LARGEST_KEPT: usize = 2048;
const VALIDITY_PERIOD: u32 = 253;
const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;

/// `rib/announce`. Without `[rib.announcements]`, a local client's is as good as a registration.
pub fn command(call: &mut Call<'_>) -> Outcome {
    if call.parts.gate.policy(Realm::Announcements).is_some() {
        let plea = call.caller.plea(Realm::Announcements, call.enclosed, call.name());
        let plea = Plea { is_privileged: call.is_privileged, ..plea };
        call.parts.gate.hear(call.parts.now, &mut call.parts.drops, plea);
        return Ok(None);
    }
    if call.caller.is_remote() {
        call.parts.drops.count(DropReason::Unauthorized);
        return Err(failure(403, "this router takes no announcements"));
    }
    accept(call)
}

/// Makes the route, and keeps the announcement for self-learning to pass on.
pub fn accept(call: &mut Call<'_>) -> Outcome {
    let outcome = routes::register(call)?;
    if call.enclosed.len() <= LARGEST_KEPT {
        let (name, face) = (call.name(), call.face());
        call.parts.control.routes.keep_announcement(name.view(), face, call.enclosed);
    }
    Ok(outcome)
}

/// The registration that a prefix announcement, `PREFIX/32=PA/v=N/seg=0`, stands for.
pub fn parameters(wire: &[u8], unix_ms: u64) -> Option<Parameters> {
    let data =
        Data::parse(wire).ok().filter(|data| data.content_type == ANNOUNCEMENT_CONTENT_TYPE)?;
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
