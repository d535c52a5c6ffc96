//! What a command is given. Its parameters and its caller's rights have been checked.

use super::caller::{Caller, failure};
use super::manager::Manager;
use crate::config::MAX_PREFIX_DEPTH;
use crate::control::Parts;
use crate::face::FaceId;
use crate::wire::Name;
use crate::wire::mgmt::{Parameters, Response};

/// With this, `limits.routes` bounds the memory of routes too.
const LONGEST_PREFIX: usize = 1024;

pub struct Call<'a> {
    pub manager: &'a mut Manager,
    pub parts: &'a mut Parts,
    pub caller: &'a Caller,
    pub parameters: Parameters,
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
