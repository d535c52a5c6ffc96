//! NFD's management protocol, and Hansel's own commands and datasets in the same form.
//!
//! Requests are answered here and never enter the PIT or the store. Signatures are not
//! verified: authority comes from the face that a command arrives on.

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
mod reloads;
pub mod report;
mod routes;
mod strategies;

use crate::control::Parts;
use crate::face::FaceId;
use crate::wire::mgmt::{HANSEL, NFD};
use crate::wire::{Interest, NameRef};
use caller::Caller;
pub use events::FaceEvent;
pub use listings::object;
pub use manager::{Action, InUse, Manager};

impl Manager {
    #[inline]
    pub fn is_addressed(name: NameRef<'_>) -> bool {
        name.starts_with(NameRef::LOCALHOST) && (name.starts_with(NFD) || name.starts_with(HANSEL))
    }

    /// Handles a request from a local face.
    pub fn handle(
        &mut self,
        parts: &mut Parts,
        face: FaceId,
        interest: &Interest<'_>,
        token: &[u8],
    ) {
        let caller = Caller { face, token: token.to_vec(), name: interest.name.to_name() };
        let words = interest
            .name
            .components()
            .skip(1)
            .take(3)
            .map(|word| str::from_utf8(word.value).unwrap_or_default());
        let words: Vec<_> = words.collect();
        if words == ["nfd", "faces", "events"] {
            self.events.subscribe(parts, caller, interest);
        } else if !self.serve_dataset(parts, &caller, interest, &words) {
            self.run_command(parts, caller, interest, &words);
        }
    }
}
