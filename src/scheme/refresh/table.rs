//! The Fetch Information Table: the versioned objects in the store, and when each is checked.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::Rng;

use super::settings::{Mode, Settings};
use crate::Time;
use crate::forward::Context;
use crate::table::{Deadlines, Key, NameTable, Named, Slot};
use crate::wire::{Name, NameRef};

/// A producer that has let this many checks pass, and answered none, is left alone.
const IGNORED_CHECKS: u8 = 3;

/// Finds an entry in whichever shard has it. Slots are reused, so its other parts must agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    cached: Time,
    serial: u64,
    shard: usize,
    slot: Slot,
}

pub struct Entry {
    /// Up to and with the version.
    pub name: Name,
    pub address: Address,
    pub objects: u64,
    pub requests: u64,
    /// The paper's d.
    interval: Duration,
    /// When the check that is out was sent.
    pub asked: Option<Time>,
    /// Checks without a reply; `None` once there has been one.
    ignored: Option<u8>,
    /// The more popular entry to which it gives its next check.
    partner: Option<Address>,
}

impl Named for Entry {
    fn name(&self) -> NameRef<'_> {
        self.name.view()
    }
}

pub struct Fit {
    pub settings: Settings,
    pub entries: NameTable<Entry>,
    /// An entry's next check, or the end of its wait for a reply.
    pub deadlines: Deadlines,
    /// Checks that were given away, on top of their receivers' own schedules.
    pub gifts: BTreeSet<(Time, Address)>,
    /// Entries whose check has just been answered.
    pub answered: Vec<Address>,
    made: u64,
}

impl Fit {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            entries: NameTable::default(),
            deadlines: Deadlines::default(),
            gifts: BTreeSet::new(),
            made: 0,
            answered: Vec::new(),
        }
    }

    pub fn insert(&mut self, cx: &mut Context<'_>, key: Key<'_>) {
        self.made += 1;
        let interval = self.settings.interval;
        let entry = Entry {
            name: key.name.to_name(),
            address: Address {
                cached: cx.now(),
                serial: self.made,
                shard: cx.shard_index(),
                slot: 0,
            },
            objects: 1,
            requests: 1,
            interval,
            asked: None,
            ignored: Some(0),
            partner: None,
        };
        let slot = self.entries.insert(key.hash, entry);
        self.entries[slot].address.slot = slot;
        self.deadlines.set(slot, cx.now() + self.jittered(cx, interval));
    }

    pub fn remove(&mut self, slot: Slot) {
        self.entries.remove(slot);
        self.deadlines.remove(slot);
    }

    pub fn resolve(&self, address: Address) -> Option<Slot> {
        self.entries
            .get(address.slot)
            .filter(|entry| entry.address == address)
            .map(|_| address.slot)
    }

    /// The entries whose own check was answered, and which are still here.
    pub fn take_answered(&mut self) -> Vec<Address> {
        let mut answered = std::mem::take(&mut self.answered);
        answered
            .retain(|&it| self.resolve(it).is_some_and(|slot| self.entries[slot].asked.is_some()));
        answered
    }

    pub fn partner_of(&self, address: Address) -> Option<Address> {
        self.entries[self.resolve(address)?].partner
    }

    /// Plans an entry's next check, and returns the time of the one that it gives its partner.
    pub fn on_answer(
        &mut self,
        cx: &mut Context<'_>,
        address: Address,
        has_partner: bool,
    ) -> Option<Time> {
        let (slot, settings) = (self.resolve(address)?, self.settings);
        let asked = self.entries[slot].asked.take()?;
        let once = settings.backed_off(self.entries[slot].interval);
        let (wait, interval) = match settings.mode {
            Mode::Off | Mode::Periodic => (settings.interval, settings.interval),
            _ if has_partner => (once + settings.backed_off(once), settings.backed_off(once)),
            _ => (once, once),
        };
        let gift = has_partner.then(|| asked + self.jittered(cx, once));
        let entry = &mut self.entries[slot];
        (entry.interval, entry.ignored) = (interval, None);
        self.deadlines.set(slot, asked + self.jittered(cx, wait));
        gift
    }

    pub fn accept_gift(&mut self, cx: &Context<'_>, due: Time, receiver: Address) {
        if self.resolve(receiver).is_some() && self.gifts.len() < cx.limit(|limits| limits.fit) {
            self.gifts.insert((due, receiver));
        }
    }

    /// No reply came. The Data stays.
    pub fn on_silence(&mut self, cx: &mut Context<'_>, slot: Slot, asked: Time) {
        let entry = &mut self.entries[slot];
        entry.asked = None;
        entry.interval = self.settings.backed_off(entry.interval);
        entry.ignored = entry.ignored.map(|ignored| ignored + 1);
        let (ignored, interval) = (entry.ignored, entry.interval);
        if ignored >= Some(IGNORED_CHECKS) {
            self.deadlines.remove(slot);
        } else {
            self.deadlines.set(slot, asked + self.jittered(cx, interval));
        }
    }

    /// Ends all pairs, and lists the entries that are checked with their requests per second.
    pub fn unpair(&mut self, now: Time, rates: &mut Vec<(u32, Address)>) {
        for slot in
            (0..self.entries.slot_limit()).filter(|&slot| self.deadlines.get(slot).is_some())
        {
            let entry = &mut self.entries[slot];
            entry.partner = None;
            let rate = entry.requests as f32 / (now - entry.address.cached).as_secs_f32().max(1e-3);
            // The bits of a positive float sort as it does.
            rates.push((rate.to_bits(), entry.address));
        }
    }

    pub fn pair(&mut self, giver: Address, receiver: Address) {
        if let Some(slot) = self.resolve(giver) {
            self.entries[slot].partner = Some(receiver);
        }
    }

    fn jittered(&self, cx: &mut Context<'_>, wait: Duration) -> Duration {
        wait - wait.mul_f64(self.settings.jitter * cx.rng().random::<f64>()).min(wait)
    }
}
