//! Who asked, and how a reply or a refusal gets back.

use std::time::Duration;

use crate::DropReason;
use crate::control::Parts;
use crate::face::FaceId;
use crate::forward::Recipient;
use crate::wire::mgmt::{Parameters, Response};
use crate::wire::{DataBuilder, Fields, Name};

/// As NFD's: short, so that a client's own cache soon stops answering with an old reply.
pub const FRESHNESS: Duration = Duration::from_secs(1);

/// Who is owed a reply.
#[derive(Clone, Debug)]
pub struct Caller {
    pub face: FaceId,
    /// The PIT token of the request, which the reply must carry.
    pub token: Vec<u8>,
    pub name: Name,
}

impl Caller {
    pub fn send(&self, parts: &mut Parts, data: &[u8]) {
        parts.shards().1.send_management(
            Recipient { face: self.face, token: &self.token, asked: &Fields::NONE },
            data,
        );
    }

    pub fn reply(&self, parts: &mut Parts, content: &[u8]) {
        self.send(
            parts,
            &DataBuilder::new(self.name.view(), content).freshness(FRESHNESS).encode(),
        );
    }
}

/// The body of a success, nothing if the reply comes later, or a failure.
pub type Outcome = Result<Option<Parameters>, Box<Response>>;

pub fn failure(code: u64, text: impl Into<String>) -> Box<Response> {
    Box::new(Response { code, text: text.into(), body: Parameters::default() })
}

pub fn refuse_unprivileged(parts: &mut Parts) -> Box<Response> {
    parts.drops.count(DropReason::Unauthorized);
    failure(403, "this needs root, the router's user or its management.group, on the Unix socket")
}

pub fn respond(parts: &mut Parts, caller: &Caller, outcome: Outcome) {
    let response = match outcome {
        Ok(None) => return,
        Ok(Some(body)) => Response { code: 200, text: "OK".into(), body },
        Err(response) => *response,
    };
    caller.reply(parts, &response.encode());
}
