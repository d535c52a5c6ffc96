//! What the driver has been asked to do: open faces, and read the config again.

use std::collections::BTreeMap;

use super::caller::Caller;
use crate::wire::mgmt::Parameters;

/// The `faces/create` commands that wait for the driver. Those for one URI share a ticket.
#[derive(Default)]
pub struct Dials {
    pub issued: u64,
    /// By ticket. No list is empty, and its first caller is the one who made the face.
    pub waiting: BTreeMap<u64, Vec<(Caller, Parameters)>>,
}

#[derive(Default)]
pub struct Reloads {
    pub issued: u64,
    pub waiting: BTreeMap<u64, Caller>,
}
