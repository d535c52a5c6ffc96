//! What a command is given. Its parameters and its caller's rights have been checked.

use super::caller::{Caller, failure};
use super::manager::Manager;
use crate::DropReason;
use crate::config::MAX_PREFIX_DEPTH;
use crate::control::Parts;
use crate::face::FaceId;
use crate::table::routes::FIB_ONLY;
use crate::wire::mgmt::{ORIGIN_DOMAIN, Parameters, Response};
use crate::wire::{Name, NameRef};

/// With this, `limits.routes` bounds the memory of routes too.
const LONGEST_PREFIX: usize = 1024;

pub struct Call<'a> {
    pub manager: &'a mut Manager,
    pub parts: &'a mut Parts,
    pub caller: &'a Caller,
    pub parameters: Parameters,
    /// The Interest's ApplicationParameters.
    pub enclosed: &'a [u8],
    pub is_privileged: bool,
}

impl Call<'_> {
    /// The face that the command is about. An absent or zero id means the caller's own.
    pub fn face(&self) -> FaceId {
        self.parameters.face_id.filter(|&id| id != 0).map_or(self.caller.face, FaceId)
    }

    pub fn name(&self) -> Name {
        self.parameters.name.clone().unwrap_or_default()
    }

    /// A neighbour's key speaks for its own face, and for no route that is the router's own affair.
    pub fn check_remote(&mut self) -> Result<(), Box<Response>> {
        let problem = match self.parameters.origin {
            _ if self.face() != self.caller.face => "a neighbour may name only its own face",
            _ if self.name().view().starts_with(NameRef::LOCALHOST) => "/localhost is this host's",
            Some(ORIGIN_DOMAIN | FIB_ONLY) => "that origin is the router's own",
            _ => return Ok(()),
        };
        self.parts.drops.count(DropReason::Unauthorized);
        Err(failure(403, problem))
    }

    /// The name, for a command that puts it into the table of prefixes.
    pub fn prefix(&self) -> Result<Name, Box<Response>> {
        let too_deep = || {
            failure(
                414,
                format!(
                    "a prefix may have at most {MAX_PREFIX_DEPTH} components and {LONGEST_PREFIX} bytes"
                ),
            )
        };
        let fits = |name: &Name| {
            name.view().len() <= MAX_PREFIX_DEPTH && name.view().as_bytes().len() <= LONGEST_PREFIX
        };
        Some(self.name()).filter(fits).ok_or_else(too_deep)
    }
}
