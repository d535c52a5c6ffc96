//! The `faces` commands.

use std::time::Duration;

use super::call::Call;
use super::caller::{Outcome, failure, respond};
use super::manager::{Action, Manager};
use super::records::{CONGESTION_MARKING, LOCAL_FIELDS, RELIABILITY, face_flags};
use crate::DropReason;
use crate::config::{FaceUri, Mac, Protocol};
use crate::control::Parts;
use crate::face::{FaceId, Persistency, SMALLEST_MTU, Transport, Wired, WiredMut};
use crate::wire::MAX_PACKET;
use crate::wire::mgmt::{Parameters, Response};

const MAX_WAITING: usize = 1024;

pub fn create(call: &mut Call<'_>) -> Outcome {
    let parameters = &call.parameters;
    let uri = canonical(parameters)?;
    let persistency = Persistency::from_code(parameters.persistency.unwrap_or(0));
    let persistency = persistency
        .filter(|&asked| asked != Persistency::OnDemand)
        .ok_or_else(|| failure(406, "a created face is persistent or permanent"))?;
    let ip = uri.ip();
    if (parameters.local_uri.is_some() && uri.protocol != Protocol::Ethernet)
        || ip.is_some_and(|ip| ip.is_multicast() || ip.is_unspecified())
    {
        return Err(failure(
            406,
            "only an Ethernet face takes a LocalUri, and none leads to a group",
        ));
    }
    let is_tcp = uri.protocol == Protocol::Tcp;
    if refused_options(parameters, is_tcp && ip.is_some_and(|ip| ip.is_loopback()), !is_tcp)
        != Parameters::default()
    {
        return Err(failure(
            406,
            "local fields need a local face, and an MTU of at least 64 needs UDP or Ethernet",
        ));
    }

    let parts = &mut *call.parts;
    let is_it = |face: &Wired<'_>| {
        Some(&face.spec.uri) == parameters.uri.as_ref()
            && parameters.local_uri.as_ref().is_none_or(|local| *local == face.spec.local_uri)
    };
    if let Some(face) = parts.faces.wired_from(FaceId::FIRST).find(is_it) {
        return Err(exists(face));
    }
    let dials = &mut call.manager.dials;
    let waiting: usize = dials.waiting.values().map(Vec::len).sum();
    if waiting >= MAX_WAITING || parts.faces.len() + waiting >= parts.control.profile.limits.faces {
        parts.drops.count(DropReason::FaceLimit);
        return Err(failure(507, "the router's limits.faces is reached"));
    }
    let is_same = |other: &Parameters| {
        (&other.uri, &other.local_uri) == (&parameters.uri, &parameters.local_uri)
    };
    let earlier = dials.waiting.iter().find(|(_, callers)| is_same(&callers[0].1));
    let ticket = earlier.map(|(&ticket, _)| ticket).unwrap_or_else(|| {
        dials.issued += 1;
        call.manager.actions.push_back(Action::Dial { ticket: dials.issued, uri, persistency });
        dials.issued
    });
    dials.waiting.entry(ticket).or_default().push((call.caller.clone(), parameters.clone()));
    Ok(None)
}

impl Manager {
    pub fn dialled(&mut self, parts: &mut Parts, ticket: u64, result: &Result<FaceId, String>) {
        for (index, (caller, parameters)) in
            self.dials.waiting.remove(&ticket).into_iter().flatten().enumerate()
        {
            let outcome = match result.as_ref().map(|&face| parts.faces.wired_mut(face)) {
                Ok(Some(face)) if index > 0 => Err(exists(face.view())),
                Ok(Some(mut face)) => {
                    apply(&mut face, &parameters);
                    Ok(Some(described_for(face.view(), &parameters)))
                }
                Ok(None) => Err(failure(504, "the face closed at once")),
                Err(reason) => Err(failure(504, reason)),
            };
            respond(parts, &caller, outcome);
        }
    }
}

pub fn update(call: &mut Call<'_>) -> Outcome {
    let id = call.face();
    let mut face =
        call.parts.faces.wired_mut(id).ok_or_else(|| failure(404, "there is no such face"))?;
    let (transport, is_group) = (face.spec.transport, face.spec.link_type.is_group());
    let has_mtu = transport == Transport::Ethernet || (transport == Transport::Udp && !is_group);
    let mut refused = refused_options(&call.parameters, face.spec.local, has_mtu);
    // A permanent face makes the router dial, which is more than updating one's own face.
    let can_dial = !matches!(transport, Transport::Unix | Transport::WebSocket) && !is_group;
    let may_change = can_dial && call.is_privileged;
    let is_allowed = |code| {
        Persistency::from_code(code)
            .is_some_and(|asked| may_change || asked == face.spec.persistency)
    };
    refused.persistency = call.parameters.persistency.filter(|&code| !is_allowed(code));
    if refused != Parameters::default() {
        return Err(Box::new(Response {
            code: 409,
            text: "this face cannot take these settings".into(),
            body: refused,
        }));
    }
    apply(&mut face, &call.parameters);
    Ok(Some(Parameters {
        uri: None,
        local_uri: None,
        ..described_for(face.view(), &call.parameters)
    }))
}

pub fn destroy(call: &mut Call<'_>) -> Outcome {
    let id = call
        .parameters
        .face_id
        .filter(|&id| id != 0)
        .ok_or_else(|| failure(400, "0 is no face id"))?;
    if call.manager.remove_face(call.parts, FaceId(id)) {
        call.manager.actions.push_back(Action::Close(FaceId(id)));
    }
    Ok(Some(Parameters { face_id: Some(id), ..Parameters::default() }))
}

fn canonical(parameters: &Parameters) -> Result<FaceUri, Box<Response>> {
    let text = parameters.uri.as_deref().unwrap_or_default();
    if let Some(address) = text.strip_prefix("ether://") {
        return ethernet(address, parameters.local_uri.as_deref().unwrap_or_default());
    }
    if text
        .split_once("://")
        .is_some_and(|(scheme, _)| !scheme.starts_with("udp") && !scheme.starts_with("tcp"))
    {
        return Err(failure(406, "only UDP, TCP and Ethernet faces can be created"));
    }
    let uri = text.parse::<FaceUri>().ok().and_then(|uri| uri.to_canonical());
    uri.filter(|uri| uri.to_string() == text)
        .ok_or_else(|| failure(400, "the URI is not canonical, as udp4://192.0.2.1:6363 is"))
}

fn ethernet(address: &str, local_uri: &str) -> Result<FaceUri, Box<Response>> {
    let mac = address.trim_matches(['[', ']']).parse::<Mac>().ok();
    let mac = mac.filter(|mac| format!("[{mac}]") == address).ok_or_else(|| {
        failure(400, "the URI is not canonical, as ether://[02:00:00:00:00:01] is")
    })?;
    let name = local_uri.strip_prefix("dev://").unwrap_or_default();
    let uri = format!("ether://[{mac}%{name}]").parse();
    uri.map_err(|_| {
        failure(406, "an Ethernet face needs one host's address, and a LocalUri such as dev://eth0")
    })
}

fn refused_options(asked: &Parameters, is_local: bool, has_mtu: bool) -> Parameters {
    let wants_local_fields = asked.flags.unwrap_or(0) & asked.mask.unwrap_or(0) & LOCAL_FIELDS != 0;
    let flags = (wants_local_fields && !is_local).then_some(LOCAL_FIELDS);
    Parameters {
        flags,
        mask: flags,
        mtu: asked.mtu.filter(|&mtu| !has_mtu || mtu < SMALLEST_MTU as u64),
        ..Parameters::default()
    }
}

fn apply(face: &mut WiredMut<'_>, asked: &Parameters) {
    let mask = asked.mask.unwrap_or(0);
    let wanted = (face_flags(face.view()) & !mask) | (asked.flags.unwrap_or(0) & mask);
    face.local_fields = wanted & LOCAL_FIELDS != 0;
    face.link.marking.enabled = wanted & CONGESTION_MARKING != 0;
    if let Some(persistency) = asked.persistency.and_then(Persistency::from_code) {
        face.set_persistency(persistency);
    }
    if let Some(nanos) = asked.marking_interval_ns {
        face.link.marking.interval = Duration::from_nanos(nanos);
    }
    if let Some(threshold) = asked.congestion_threshold {
        face.link.marking.threshold = threshold.try_into().unwrap_or(usize::MAX);
    }
    if let Some(mtu) = asked.mtu {
        let mtu = usize::try_from(mtu).ok().filter(|&mtu| mtu <= MAX_PACKET);
        face.link.amend(|terms| terms.mtu = mtu);
    }
    if mask & RELIABILITY != 0 {
        face.link.amend(|terms| terms.reliable = Some(wanted & RELIABILITY != 0));
    }
}

/// The optional link settings are left out, because python-ndn cannot read them.
fn described(face: Wired<'_>) -> Parameters {
    Parameters {
        face_id: Some(face.id.0),
        uri: Some(face.spec.uri.clone()),
        local_uri: Some(face.spec.local_uri.clone()),
        flags: Some(face_flags(face)),
        persistency: Some(face.spec.persistency as u64),
        ..Parameters::default()
    }
}

/// Whoever sets an MTU can read one.
fn described_for(face: Wired<'_>, asked: &Parameters) -> Parameters {
    let mtu = face.link.terms().send_limit().min(MAX_PACKET) as u64;
    Parameters { mtu: asked.mtu.map(|_| mtu), ..described(face) }
}

fn exists(face: Wired<'_>) -> Box<Response> {
    Box::new(Response { code: 409, text: "the face exists".into(), body: described(face) })
}
