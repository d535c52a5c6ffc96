//! Finds the on-demand face that has been silent longest, among those without a connection.

use std::time::Duration;

use super::agenda::Agenda;
use super::shift::Shift;
use crate::config::faces::IDLE_TIMEOUT;
use crate::{Config, FaceId, Persistency, Time};

/// An on-demand face that is silent for this long is closed.
pub fn idle_timeout(config: &Config) -> Duration {
    Some(config.faces.udp.idle_timeout).filter(|it| !it.is_zero()).unwrap_or(Duration::MAX)
}

/// `faces` has each under a time at or before the one at which it was last heard. The face
/// that is returned has been silent for `silence` or more, and is taken out.
pub fn take_idlest(
    faces: &mut Agenda,
    router: &mut Shift,
    now: Time,
    silence: Duration,
) -> Option<FaceId> {
    let (mut kept, mut idlest) = (Vec::new(), None);
    while idlest.is_none()
        && let Some((filed, face)) = faces.pop_if(|filed| filed + silence <= now)
    {
        let Some(wired) = router.whole().faces().wired(face) else { continue };
        let heard = wired.link.heard.unwrap_or(filed);
        // It stays filed, because it may yet be made on-demand or fall silent.
        if router.face(face).is_some_and(|spec| spec.persistency != Persistency::OnDemand) {
            kept.push((face, now));
        } else if silence.is_zero() && router.is_peer(face) && now - heard < IDLE_TIMEOUT {
            // Between two keepalives, a peer is silent for longer than any source of a flood.
            kept.push((face, heard));
        } else if heard > filed {
            faces.file(face, heard);
        } else {
            idlest = Some(face);
        }
    }
    kept.into_iter().for_each(|(face, time)| faces.file(face, time));
    idlest
}
