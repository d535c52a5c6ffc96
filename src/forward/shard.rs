//! One shard: the tables for its share of the names, and its work between packets.

use std::collections::{BTreeMap, BTreeSet};

use super::busiest::Busiest;
use super::context::{Outbox, Reach};
use super::hooks::Scheme;
use super::passages::Passages;
use super::portion::Portion;
use super::profile::Profile;
use super::waiting::Waiting;
use crate::Time;
use crate::config::Unit;
use crate::table::pit::Pit;
use crate::table::store::{Change, Handle, Offer, Store};
use crate::table::{DeadNonces, Measurements, Slot};

pub struct Shard {
    pub(super) reach: Reach,
    pub(super) pit: Pit,
    /// The weight of the other shards' PITs, as they last reported.
    pub(super) pending_elsewhere: usize,
    /// What it last told the other shards that it would give up.
    pub(super) offered: Option<(Offer, Handle)>,
    pub(super) waiting: Waiting,
    /// The stored packets that are being verified, and since when.
    pub(super) trials: BTreeMap<(Handle, u64), Time>,
    pub(super) dead_nonces: DeadNonces,
    pub(super) measurements: Measurements,
    /// The entries whose strategy wants to hear of new next hops.
    pub(super) listening: BTreeSet<Slot>,
    /// In the order in which they may divert an Interest.
    pub(super) schemes: Vec<Box<dyn Scheme>>,
    /// Whether the policy stores anything at all. If so, two kinds of Data are stored without
    /// asking it: scoped ones, and the rest of an object that is here in part.
    pub(super) caches: bool,
    pub(super) passages: Passages,
    pub(super) busiest: Busiest,
    pub(super) changes: Vec<Change>,
    pub(super) scratch: Vec<u8>,
}

impl Shard {
    pub(super) fn new(profile: &Profile, portion: Portion, unit: Unit) -> Self {
        let rng = match portion.index {
            0 => profile.generator("choices"),
            index => profile.generator(&format!("choices {index}")),
        };
        let store = Store::new(profile.hasher, unit);
        Self {
            reach: Reach { portion, store, rng, outbox: Outbox::default() },
            pit: Pit::default(),
            pending_elsewhere: 0,
            offered: None,
            waiting: Waiting::default(),
            trials: BTreeMap::new(),
            dead_nonces: DeadNonces::default(),
            measurements: Measurements::default(),
            listening: BTreeSet::new(),
            schemes: Vec::new(),
            caches: true,
            passages: Passages::default(),
            busiest: Busiest::default(),
            changes: Vec::new(),
            scratch: Vec::new(),
        }
    }

    pub fn store(&self) -> &Store {
        &self.reach.store
    }

    /// The schemes that see a packet. None sees one whose name is scoped.
    #[inline]
    pub(super) fn onlookers(&self, is_scoped: bool) -> std::ops::Range<usize> {
        0..if is_scoped { 0 } else { self.schemes.len() }
    }

    #[inline]
    pub(super) fn deadline(&self) -> Time {
        let tables = self.pit.deadlines.earliest().min(self.measurements.deadline());
        let tables = tables.min(self.store().deadline()).min(self.waiting.deadline());
        self.schemes.iter().fold(tables, |earliest, scheme| earliest.min(scheme.deadline()))
    }
}
