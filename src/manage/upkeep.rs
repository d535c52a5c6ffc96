//! What management does between requests: it acts on the gate's verdicts, and relays routes.

use super::announce;
use super::call::Call;
use super::caller::{Caller, Outcome, failure, respond};
use super::manager::Manager;
use super::relay::{Relay, Target};
use crate::DropReason;
use crate::config::{Config, Realm};
use crate::control::{Parts, Plea};
use crate::status::Status;
use crate::trust::Refusal;
use crate::wire::{Data, Interest};

/// For a route that self-learning has found, as in NFD.
const LONGEST_LEARNT_MS: u64 = 600_000;

impl Manager {
    pub fn configure(&mut self, parts: &mut Parts, config: &Config) {
        let realms = config.rib.realms(&config.management.authorize);
        self.is_open = config.management.open;
        self.is_hub = realms.contains_key(&Realm::RemoteRib);
        parts.gate.set_realms(realms);

        let nlsr = config.rib.readvertise_nlsr.then_some(Target::Nlsr);
        let hub = config.rib.propagate.clone().filter(|it| !it.keys.is_empty()).map(Target::Hub);
        let mut earlier = std::mem::take(&mut self.relays);
        for target in nlsr.into_iter().chain(hub) {
            let kept = earlier.extract_if(.., |relay| relay.target == target).next();
            let new = || Relay::new(target, parts.control.profile.generator("commands"));
            self.relays.push(kept.unwrap_or_else(new));
        }
        parts.gate.signs = !self.relays.is_empty();
    }

    /// Ends every step of Control, before the changes of routes are passed on.
    pub fn attend(&mut self, parts: &mut Parts) {
        while let Some(lesson) = parts.shards.next_lesson() {
            self.learn(parts, lesson);
        }
        while let Some((plea, verdict)) = parts.gate.verdicts.pop_front() {
            let (name, token) = plea.asked.clone().unwrap_or_default();
            let caller = Caller { face: plea.face, token, name };
            let outcome = self.proceed(parts, &caller, &plea, verdict);
            if plea.asked.is_some() {
                respond(parts, &caller, outcome);
            }
        }
        let answers = std::mem::take(&mut parts.gate.answers);
        for relay in &mut self.relays {
            let answers = answers.iter().filter_map(|wire| Data::parse(wire).ok());
            answers.for_each(|answer| relay.on_answer(parts.now, &answer));
            relay.attend(parts);
        }
    }

    fn proceed(
        &mut self,
        parts: &mut Parts,
        caller: &Caller,
        plea: &Plea,
        verdict: Result<(), Refusal>,
    ) -> Outcome {
        verdict
            .map_err(|why| self.refuse(parts, plea, DropReason::Unauthorized, &why.to_string()))?;
        let malformed = || failure(400, "the parameters are missing or malformed");
        if plea.realm != Realm::Announcements {
            self.admit(parts, plea)?;
            self.run_command(
                parts,
                caller,
                &Interest::parse(&plea.wire).map_err(|_| malformed())?,
                true,
            );
            return Ok(None);
        }
        let parameters = announce::parameters(&plea.wire, parts.gate.unix_ms(parts.now));
        let mut parameters = parameters.ok_or_else(malformed)?;
        if plea.asked.is_none() {
            parameters.expiration_ms = parameters.expiration_ms.min(Some(LONGEST_LEARNT_MS));
        }
        let (enclosed, is_privileged) = (&plea.wire, plea.is_privileged);
        announce::accept(&mut Call {
            manager: self,
            parts,
            caller,
            parameters,
            enclosed,
            is_privileged,
        })
    }

    pub(super) fn report(&self, status: &mut Status) {
        if self.replays.len() > 0 {
            status.add_gauge("command_signers", self.replays.len());
        }
        self.relays.iter().for_each(|relay| status.add_gauge("readvertised", relay.len()));
    }
}
