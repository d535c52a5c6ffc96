//! The commands: which parameters each takes, and who may give it.

use super::call::Call;
use super::caller::{Caller, Outcome, failure, refuse_unprivileged, respond};
use super::manager::Manager;
use super::{announce, cache, faces, reloads, routes, strategies};
use crate::control::Parts;
use crate::wire::mgmt::*;
use crate::wire::tlv::NAME;
use crate::wire::{Interest, NameRef};

#[derive(Clone, Copy, PartialEq)]
enum Access {
    OwnFace,
    Privileged,
}

struct Command {
    run: fn(&mut Call<'_>) -> Outcome,
    access: Access,
    required: &'static [u32],
    optional: &'static [u32],
}

fn find(words: &[&str]) -> Option<Command> {
    use Access::{OwnFace, Privileged};
    let command =
        |run, access, required, optional| Some(Command { run, access, required, optional });
    match words {
        ["nfd", "faces", "create"] => command(
            faces::create,
            Privileged,
            &[URI],
            &[LOCAL_URI, PERSISTENCY, FLAGS, MASK, MARKING_INTERVAL, CONGESTION_THRESHOLD, MTU],
        ),
        ["nfd", "faces", "update"] => command(
            faces::update,
            OwnFace,
            &[],
            &[FACE_ID, PERSISTENCY, FLAGS, MASK, MARKING_INTERVAL, CONGESTION_THRESHOLD, MTU],
        ),
        ["nfd", "faces", "destroy"] => command(faces::destroy, Privileged, &[FACE_ID], &[]),
        ["nfd", "fib", "add-nexthop"] => {
            command(routes::add_next_hop, OwnFace, &[NAME], &[FACE_ID, COST])
        }
        ["nfd", "fib", "remove-nexthop"] => {
            command(routes::remove_next_hop, OwnFace, &[NAME], &[FACE_ID])
        }
        ["nfd", "rib", "register"] => {
            command(routes::register, OwnFace, &[NAME], &[FACE_ID, ORIGIN, COST, FLAGS, EXPIRATION])
        }
        ["nfd", "rib", "unregister"] => {
            command(routes::unregister, OwnFace, &[NAME], &[FACE_ID, ORIGIN])
        }
        ["nfd", "rib", "announce"] => {
            command(announce::command, OwnFace, &[NAME], &[ORIGIN, COST, EXPIRATION])
        }
        ["nfd", "strategy-choice", "set"] => {
            command(strategies::set, Privileged, &[NAME, STRATEGY], &[])
        }
        ["nfd", "strategy-choice", "unset"] => command(strategies::unset, Privileged, &[NAME], &[]),
        ["nfd", "cs", "config"] => {
            command(cache::configure, Privileged, &[], &[CAPACITY, FLAGS, MASK])
        }
        ["nfd", "cs", "erase"] => command(cache::erase, Privileged, &[NAME], &[COUNT]),
        ["hansel", "cache", "capacity"] => command(cache::resize, Privileged, &[CAPACITY], &[]),
        ["hansel", "config", "reload"] => command(reloads::request, Privileged, &[], &[]),
        ["hansel", "cache", "preload"] => command(cache::preload, Privileged, &[NAME], &[]),
        ["hansel", "cache", "unpin"] => command(cache::unpin, Privileged, &[NAME], &[]),
        _ => None,
    }
}

/// The three components that name a command or a dataset, as `nfd`, `rib` and `list`.
pub fn words(name: NameRef<'_>) -> Vec<&str> {
    name.components()
        .skip(1)
        .take(3)
        .map(|it| str::from_utf8(it.value).unwrap_or_default())
        .collect()
}

impl Manager {
    /// A command whose signature must be checked comes here again, once that has passed.
    pub(super) fn run_command(
        &mut self,
        parts: &mut Parts,
        caller: &Caller,
        interest: &Interest<'_>,
        is_verified: bool,
    ) {
        let words = words(interest.name);
        let outcome = self.outcome(parts, caller, interest, &words, is_verified);
        tracing::debug!(face = %caller.face, command = ?words, ok = outcome.is_ok(), "management");
        respond(parts, caller, outcome);
    }

    fn outcome(
        &mut self,
        parts: &mut Parts,
        caller: &Caller,
        interest: &Interest<'_>,
        words: &[&str],
        is_verified: bool,
    ) -> Outcome {
        let command = find(words).ok_or_else(|| failure(501, "unknown command"))?;
        let enclosed = interest.parameters.unwrap_or_default();
        let parameters = match words {
            [_, _, "announce"] => announce::parameters(enclosed, parts.gate.unix_ms(parts.now)),
            _ => interest
                .name
                .components()
                .nth(4)
                .and_then(|component| Parameters::parse(component.value).ok()),
        };
        let parameters =
            parameters.ok_or_else(|| failure(400, "the parameters are missing or malformed"))?;
        let given = parameters.kinds();
        let is_complete = command.required.iter().all(|kind| given.contains(kind));
        let is_foreign =
            |kind| !command.required.contains(kind) && !command.optional.contains(kind);
        let mask_is_unpaired = command.optional.contains(&MASK)
            && parameters.flags.is_some() != parameters.mask.is_some();
        if !is_complete || given.iter().any(is_foreign) || mask_is_unpaired {
            return Err(failure(400, "a parameter is missing or does not belong to this command"));
        }

        let is_privileged = match self.authority(parts, caller, words) {
            Ok(is_privileged) => is_privileged,
            Err(_) if is_verified => !caller.is_remote(),
            Err(realm) => {
                let plea = caller.plea(realm, interest.wire, parameters.name.unwrap_or_default());
                parts.gate.hear(parts.now, &mut parts.drops, plea);
                return Ok(None);
            }
        };
        let mut call = Call { manager: self, parts, caller, parameters, enclosed, is_privileged };
        if caller.is_remote() {
            call.check_remote()?;
        }
        if !is_privileged && (command.access == Access::Privileged || call.face() != caller.face) {
            return Err(refuse_unprivileged(call.parts));
        }
        (command.run)(&mut call)
    }
}
