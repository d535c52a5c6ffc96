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

/// Slots are reused, so another entry is known by its slot and its serial number.
type Handle = (Slot, u64);

pub struct Entry {
    /// Up to and with the version.
    pub name: Name,
    serial: u64,
    pub packets: u64,
    pub requests: u64,
    cached: Time,
    /// The paper's d.
    interval: Duration,
    /// When the check that is out was sent.
    pub asked: Option<Time>,
    /// Checks without a reply; `None` once there has been one.
    ignored: Option<u8>,
    /// The more popular entry to which it gives its next check.
    partner: Option<Handle>,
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
    pub gifts: BTreeSet<(Time, Handle)>,
    made: u64,
    rank_again_at: Time,
}

impl Fit {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            entries: NameTable::default(),
            deadlines: Deadlines::default(),
            gifts: BTreeSet::new(),
            made: 0,
            rank_again_at: Time::ZERO,
        }
    }

    pub fn insert(&mut self, cx: &mut Context<'_>, key: Key<'_>) {
        self.made += 1;
        let interval = self.settings.interval;
        let entry = Entry {
            name: key.name.to_name(),
            serial: self.made,
            packets: 1,
            requests: 1,
            cached: cx.now(),
            interval,
            asked: None,
            ignored: Some(0),
            partner: None,
        };
        let slot = self.entries.insert(key.hash, entry);
        self.deadlines.set(slot, cx.now() + self.jittered(cx, interval));
    }

    pub fn remove(&mut self, slot: Slot) {
        self.entries.remove(slot);
        self.deadlines.remove(slot);
    }

    pub fn resolve(&self, (slot, serial): Handle) -> Option<Slot> {
        self.entries.get(slot).filter(|entry| entry.serial == serial).map(|_| slot)
    }

    /// The entry's own check was answered, and the entry is still here.
    pub fn on_answer(&mut self, cx: &mut Context<'_>, slot: Slot) {
        let Some(asked) = self.entries[slot].asked.take() else { return };
        if self.settings.mode == Mode::Popularity && cx.now() >= self.rank_again_at {
            self.rank(cx.now());
        }
        let settings = self.settings;
        let partner = self.entries[slot].partner.filter(|&partner| self.resolve(partner).is_some());
        let once = settings.backed_off(self.entries[slot].interval);
        let (wait, interval) = match (settings.mode, partner) {
            (Mode::Off | Mode::Periodic, _) => (settings.interval, settings.interval),
            (_, None) => (once, once),
            (_, Some(partner)) => {
                if self.gifts.len() < cx.limit(|limits| limits.fit) {
                    self.gifts.insert((asked + self.jittered(cx, once), partner));
                }
                (once + settings.backed_off(once), settings.backed_off(once))
            }
        };
        let entry = &mut self.entries[slot];
        (entry.interval, entry.ignored) = (interval, None);
        self.deadlines.set(slot, asked + self.jittered(cx, wait));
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

    /// Pairs the most requested entry with the least, and so on inward until the rest are equal.
    fn rank(&mut self, now: Time) {
        self.rank_again_at = now + self.settings.interval / 2;
        let mut rising = Vec::with_capacity(self.entries.len());
        for slot in 0..self.entries.slot_limit() {
            if self.deadlines.get(slot).is_some() {
                let entry = &mut self.entries[slot];
                entry.partner = None;
                let rate = entry.requests as f32 / (now - entry.cached).as_secs_f32().max(1e-3);
                // The bits of a positive float sort as it does.
                rising.push((rate.to_bits(), entry.serial, slot));
            }
        }
        rising.sort_unstable();
        let falling = rising.chunk_by(|a, b| a.0 == b.0).rev().flatten();
        for (low, high) in rising.iter().zip(falling).take_while(|(low, high)| low.0 < high.0) {
            self.entries[low.2].partner = Some((high.2, high.1));
        }
    }

    fn jittered(&self, cx: &mut Context<'_>, wait: Duration) -> Duration {
        wait - wait.mul_f64(self.settings.jitter * cx.rng().random::<f64>()).min(wait)
    }
}
