//! The commands: which parameters each takes, and who may give it.

use super::call::Call;
use super::caller::{Caller, Outcome, failure, refuse_unprivileged, respond};
use super::manager::Manager;
use super::{cache, faces, reloads, routes, strategies};
use crate::control::Parts;
use crate::wire::Interest;
use crate::wire::mgmt::*;
use crate::wire::tlv::NAME;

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
            command(routes::register, OwnFace, &[NAME], &[ORIGIN, COST, EXPIRATION])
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

impl Manager {
    pub(super) fn run_command(
        &mut self,
        parts: &mut Parts,
        caller: Caller,
        interest: &Interest<'_>,
        words: &[&str],
    ) {
        let outcome = self.outcome(parts, &caller, interest, words);
        tracing::debug!(face = %caller.face, command = ?words, ok = outcome.is_ok(), "management");
        respond(parts, &caller, outcome);
    }

    fn outcome(
        &mut self,
        parts: &mut Parts,
        caller: &Caller,
        interest: &Interest<'_>,
        words: &[&str],
    ) -> Outcome {
        let command = find(words).ok_or_else(|| failure(501, "unknown command"))?;
        let parameters = match words {
            [_, _, "announce"] => routes::announced(interest, self.unix_ms(parts.now)),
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

        let is_privileged = self.is_privileged(parts, caller.face);
        let mut call = Call { manager: self, parts, caller, parameters, is_privileged };
        if !is_privileged && (command.access == Access::Privileged || call.face() != caller.face) {
            return Err(refuse_unprivileged(call.parts));
        }
        (command.run)(&mut call)
    }
}
