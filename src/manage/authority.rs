//! Who may give a command: by the connection, or by a key that the gate has verified.

use std::time::Duration;

use super::caller::{Caller, failure};
use super::manager::Manager;
use crate::DropReason;
use crate::config::Realm;
use crate::control::{Parts, Plea};
use crate::trust::Policy;
use crate::wire::Name;
use crate::wire::mgmt::{LOCALHOP_NFD, Response};

const WARNING_PAUSE: Duration = Duration::from_secs(60);

impl Caller {
    pub fn is_remote(&self) -> bool {
        self.name.view().starts_with(LOCALHOP_NFD)
    }

    pub fn plea(&self, realm: Realm, wire: &[u8], claim: Name) -> Plea {
        let asked = Some((self.name.clone(), self.token.clone()));
        Plea { realm, face: self.face, wire: wire.into(), claim, asked, is_privileged: false }
    }

    fn realm(&self, words: &[&str]) -> Option<Realm> {
        match words {
            _ if self.is_remote() => Some(Realm::RemoteRib),
            ["nfd", "rib", _] => Some(Realm::LocalRib),
            ["nfd", "faces", _] => Some(Realm::Faces),
            ["nfd", "fib", _] => Some(Realm::Fib),
            ["nfd", "cs", _] => Some(Realm::Cs),
            ["nfd", "strategy-choice", _] => Some(Realm::StrategyChoice),
            _ => None,
        }
    }
}

impl Manager {
    /// Whether a caller is privileged, or else the realm whose validator must see the command.
    pub(super) fn authority(
        &self,
        parts: &Parts,
        caller: &Caller,
        words: &[&str],
    ) -> Result<bool, Realm> {
        match caller.realm(words).and_then(|realm| Some((realm, parts.gate.policy(realm)?))) {
            None => Ok(!caller.is_remote() && self.is_privileged(parts, caller.face)),
            Some((_, Policy::Anything)) if !caller.is_remote() => Ok(true),
            Some((realm, _)) => Err(realm),
        }
    }

    /// Lets a command that the gate has passed act once.
    pub(super) fn admit(&mut self, parts: &mut Parts, plea: &Plea) -> Result<(), Box<Response>> {
        let is_proven = parts.gate.policy(plea.realm) != Some(&Policy::Anything);
        let now = (parts.now, parts.gate.unix_ms(parts.now));
        let signed = plea.signed().ok_or((DropReason::Unauthorized, "it is not signed"));
        let admitted = signed.and_then(|it| self.replays.admit(now, plea.realm, &it, is_proven));
        admitted.map_err(|(reason, why)| self.refuse(parts, plea, reason, why))
    }

    pub(super) fn refuse(
        &mut self,
        parts: &mut Parts,
        plea: &Plea,
        reason: DropReason,
        why: &str,
    ) -> Box<Response> {
        parts.drops.count(reason);
        let what = if plea.realm == Realm::Announcements { "announcement" } else { "command" };
        let text = format!("the {what} is refused: {why:.400}");
        if self.warned.allows(parts.now, WARNING_PAUSE) {
            let source = parts.faces.get(plea.face).map_or("a closed face", |face| &face.spec.uri);
            tracing::warn!("from {source}, {text}");
        }
        failure(403, text)
    }
}
