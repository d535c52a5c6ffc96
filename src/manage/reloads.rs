//! `hansel/config/reload`. Only the driver can read files, so the reply waits for it.

use super::call::Call;
use super::caller::{Outcome, failure};
use super::manager::{Action, Manager};
use crate::control::Parts;
use crate::status::Reload;
use crate::wire::mgmt::{Parameters, Response};

const MOST_WAITING: usize = 16;
/// A mistake can quote a line of any length, and must fit in one packet.
const LONGEST_MISTAKE: usize = 4000;

/// Commands share no reload, because the file may change between two of them.
pub fn request(call: &mut Call<'_>) -> Outcome {
    let Manager { reloads, actions, .. } = call.manager;
    if reloads.waiting.len() >= MOST_WAITING {
        return Err(failure(503, "earlier reloads have not ended yet"));
    }
    reloads.issued += 1;
    reloads.waiting.insert(reloads.issued, call.caller.clone());
    actions.push_back(Action::Reload { ticket: reloads.issued });
    Ok(None)
}

impl Manager {
    /// The StatusText is the result in JSON, or else the mistake.
    pub fn reloaded(&mut self, parts: &mut Parts, ticket: u64, result: Result<Reload, String>) {
        let Some(caller) = self.reloads.waiting.remove(&ticket) else { return };
        let (code, text) = match result {
            Ok(reload) => (200, serde_json::to_string(&reload).unwrap_or_default()),
            Err(mistake) => (422, mistake[..mistake.floor_char_boundary(LONGEST_MISTAKE)].into()),
        };
        caller.reply(parts, &Response { code, text, body: Parameters::default() }.encode());
    }
}
