//! NFD's management protocol, and Hansel's own commands and datasets in the same form.
//!
//! Requests are answered here and never enter the PIT or the store. Authority comes from the face
//! that a command arrives on, or from its signature where the config names keys.

mod announce;
mod authority;
mod cache;
mod call;
mod caller;
mod command;
mod datasets;
mod dials;
mod events;
mod faces;
pub mod field;
mod lessons;
mod listings;
mod manager;
mod receipts;
mod records;
mod relay;
mod reloads;
mod replays;
pub mod report;
mod routes;
mod strategies;
mod upkeep;

use crate::control::Parts;
use crate::face::FaceId;
use crate::wire::mgmt::{HANSEL, NFD};
use crate::wire::{Interest, NameRef};
use caller::Caller;
pub use events::FaceEvent;
pub use listings::object;
pub use manager::{Action, InUse, Manager};

/// `/localhop/nfd/rib`: no other module is open to neighbours.
const REMOTE_RIB: NameRef<'static> = NameRef::trusted(b"\x08\x08localhop\x08\x03nfd\x08\x03rib");

impl Manager {
    #[inline]
    pub fn is_addressed(&self, name: NameRef<'_>, is_local: bool) -> bool {
        let is_own = || name.starts_with(NFD) || name.starts_with(HANSEL);
        (is_local && name.starts_with(NameRef::LOCALHOST) && is_own())
            || (self.is_hub && name.starts_with(REMOTE_RIB))
    }

    /// Handles a request that [is addressed](Self::is_addressed) to it.
    pub fn handle(
        &mut self,
        parts: &mut Parts,
        face: FaceId,
        interest: &Interest<'_>,
        token: &[u8],
    ) {
        let caller = Caller { face, token: token.to_vec(), name: interest.name.to_name() };
        let words = command::words(interest.name);
        if words == ["nfd", "faces", "events"] {
            self.events.subscribe(parts, caller, interest);
        } else if !self.serve_dataset(parts, &caller, interest, &words) {
            self.run_command(parts, &caller, interest, false);
        }
    }
}
