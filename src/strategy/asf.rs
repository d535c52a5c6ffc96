//! Adaptive SRTT-based Forwarding: the next hop that answers soonest, and now and then a probe on
//! another. Version 5 of NFD's strategy.
//!
//! No timer runs here. What a timeout changes matters only to the next Interest, so that is when
//! it is noticed.

use std::collections::BTreeMap;
use std::time::Duration;

use twox_hash::XxHash3_64;

use super::round_trip::RoundTrip;
use super::suppression::Suppression;
use crate::Time;
use crate::face::FaceId;
use crate::forward::{Memory, Parameters, Pending, Strategy, Upstream};
use crate::table::routes::NextHop;
use crate::wire::{Data, NackReason, NameRef};

const SHORTEST_INTERVAL_MS: u64 = 1000;
const FIRST_PROBE_WITHIN_MS: usize = 5000;

pub struct Asf {
    suppression: Suppression,
    probing_interval: Duration,
    max_timeouts: u32,
    lifetime: Duration,
}

/// What is known under one prefix.
#[derive(Default)]
struct Paths {
    by_face: BTreeMap<FaceId, Path>,
    next_probe: Option<Time>,
}

#[derive(Default)]
struct Path {
    round_trip: RoundTrip,
    /// In a row.
    timeouts: u32,
    has_failed: bool,
    timed: Option<Timed>,
    used: Time,
}

/// The one Interest that a path is being judged by.
#[derive(Clone, Copy)]
struct Timed {
    /// The length and the hash of its name, by which Data is known after the entry has ended.
    name: (usize, u64),
    sent: Time,
    /// Unset once it has passed.
    deadline: Option<Time>,
}

/// The best comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Working(Duration),
    Unmeasured,
    Failed,
}

impl Strategy for Asf {
    fn new(parameters: &Parameters) -> Result<Self, String> {
        let interval_ms = parameters.get("probing-interval", 60_000)?;
        let lifetime_ms = parameters.get("measurements-lifetime", 300_000)?;
        if interval_ms < SHORTEST_INTERVAL_MS {
            return Err(format!("probing-interval must be at least {SHORTEST_INTERVAL_MS} ms"));
        }
        if lifetime_ms <= interval_ms {
            return Err("measurements-lifetime must be longer than probing-interval".into());
        }
        Ok(Self {
            suppression: Suppression::new(parameters)?,
            probing_interval: Duration::from_millis(interval_ms),
            max_timeouts: parameters.get("max-timeouts", 3)?,
            lifetime: Duration::from_millis(lifetime_ms),
        })
    }

    fn version() -> u64 {
        5
    }

    fn after_interest(&self, pending: &mut Pending<'_>, from: FaceId) {
        let ranked = self.rank(pending);
        let Some((&(_, best), others)) = ranked.split_first() else {
            return match pending.has_hop_down() {
                true => pending.watch_next_hops(),
                false => pending.nack(from, NackReason::NoRoute),
            };
        };
        if pending.upstreams().any(|out| out.is_pending) {
            return self.repeat(pending, &ranked);
        }
        pending.forward(best.face);
        self.begin_timing(pending, best.face);
        if let Some(face) = self.due_probe(pending, others) {
            pending.probe(face);
            self.begin_timing(pending, face);
        }
    }

    fn after_new_next_hop(&self, pending: &mut Pending<'_>) {
        if !pending.upstreams().any(|out| out.is_pending)
            && let Some((_, best)) = self.rank(pending).first()
        {
            pending.forward(best.face);
        }
    }

    fn before_satisfy(&self, memory: &mut Memory<'_>, data: &Data<'_>, upstream: Option<Upstream>) {
        let Some(Upstream { face, sent, .. }) = upstream else { return };
        let now = memory.now();
        self.paths(memory, data.name).by_face.entry(face).or_default().on_answer(now, sent);
    }

    /// The slower of a probe and its original comes here.
    fn after_late_data(&self, memory: &mut Memory<'_>, data: &Data<'_>, from: FaceId) {
        let (now, prefix) = (memory.now(), memory.routed_prefix(data.name));
        let path = memory.longest::<Paths>(prefix).and_then(|paths| paths.by_face.get_mut(&from));
        let is_answered = |timed: &Timed| {
            data.name.as_bytes().get(..timed.name.0).map(fingerprint) == Some(timed.name)
        };
        if let Some(path) = path
            && let Some(timed) = path.timed.filter(is_answered)
        {
            path.on_answer(now, timed.sent);
        }
    }

    fn after_nack(&self, pending: &mut Pending<'_>, from: FaceId, _: NackReason) {
        self.with_paths(pending, |paths, now, _| {
            let path = paths.by_face.entry(from).or_default();
            *path = Path {
                round_trip: path.round_trip,
                has_failed: true,
                used: now,
                ..Path::default()
            };
        });
        pending.pass_on_nacks();
    }
}

impl Asf {
    fn paths<'a>(&self, memory: &'a mut Memory<'_>, name: NameRef<'_>) -> &'a mut Paths {
        memory.entry(memory.routed_prefix(name), self.lifetime)
    }

    fn with_paths<T>(
        &self,
        pending: &mut Pending<'_>,
        act: impl FnOnce(&mut Paths, Time, NameRef<'_>) -> T,
    ) -> T {
        let (now, (name, mut memory)) = (pending.now(), pending.name_and_memory());
        act(self.paths(&mut memory, name), now, name)
    }

    /// The next hops by their standing, and then by cost.
    fn rank(&self, pending: &mut Pending<'_>) -> Vec<(Standing, NextHop)> {
        let hops = pending.next_hops();
        if hops.is_empty() {
            return Vec::new();
        }
        let mut ranked: Vec<_> = self.with_paths(pending, |paths, now, _| {
            paths.by_face.retain(|_, path| now < path.used + self.lifetime);
            let mut standing = |face| match paths.by_face.get_mut(&face) {
                Some(path) => path.standing(now, self.max_timeouts),
                None => Standing::Unmeasured,
            };
            hops.into_iter().map(|hop| (standing(hop.face), hop)).collect()
        });
        ranked.sort_by_key(|&(standing, _)| standing);
        ranked
    }

    fn repeat(&self, pending: &mut Pending<'_>, ranked: &[(Standing, NextHop)]) {
        let (now, faces) = (pending.now(), || ranked.iter().map(|(_, hop)| hop.face));
        let unused = faces().find(|&face| pending.upstream(face).is_none_or(|it| it.expiry <= now));
        let used_longest_ago = || faces().min_by_key(|&it| pending.upstream(it).map(|it| it.sent));
        let Some(face) = unused.or_else(used_longest_ago) else { return };
        if let Some(mut out) = pending.upstream(face).filter(|_| pending.may_wait()) {
            if self.suppression.suppresses(now, out.sent, &mut out.note) {
                return;
            }
            pending.set_upstream_note(face, out.note);
        }
        pending.forward(face);
        self.begin_timing(pending, face);
    }

    fn begin_timing(&self, pending: &mut Pending<'_>, face: FaceId) {
        self.with_paths(pending, |paths, now, name| {
            let path = paths.by_face.entry(face).or_default();
            path.used = now;
            if path.timed.is_none_or(|timed| timed.deadline.is_none()) {
                let deadline = Some(now + path.round_trip.timeout());
                path.timed =
                    Some(Timed { name: fingerprint(name.as_bytes()), sent: now, deadline });
            }
        });
    }

    /// The cheapest that is unmeasured, or else any: the better its rank, the likelier.
    fn due_probe(
        &self,
        pending: &mut Pending<'_>,
        others: &[(Standing, NextHop)],
    ) -> Option<FaceId> {
        let Some(due) = self.with_paths(pending, |paths, _, _| paths.next_probe) else {
            let first = Duration::from_millis(pending.random(FIRST_PROBE_WITHIN_MS) as u64);
            self.with_paths(pending, |paths, now, _| paths.next_probe = Some(now + first));
            return None;
        };
        if pending.now() < due || others.is_empty() {
            return None;
        }
        self.with_paths(pending, |paths, now, _| {
            paths.next_probe = Some(now + self.probing_interval)
        });
        let unmeasured = others.iter().find(|(standing, _)| *standing == Standing::Unmeasured);
        let drawn = || {
            let count = others.len();
            let (lot, mut below) = (pending.random(count * (count + 1) / 2), 0);
            others.iter().zip((1..=count).rev()).find_map(|(other, weight)| {
                below += weight;
                (lot < below).then_some(other)
            })
        };
        unmeasured.or_else(drawn).map(|(_, hop)| hop.face)
    }
}

impl Path {
    fn standing(&mut self, now: Time, max_timeouts: u32) -> Standing {
        if self.timed.as_mut().and_then(|it| it.deadline.take_if(|time| *time <= now)).is_some() {
            self.timeouts = self.timeouts.saturating_add(1);
            self.has_failed |= self.timeouts >= max_timeouts;
        }
        match self.round_trip.mean() {
            _ if self.has_failed => Standing::Failed,
            Some(mean) => Standing::Working(mean),
            None => Standing::Unmeasured,
        }
    }

    fn on_answer(&mut self, now: Time, sent: Time) {
        self.round_trip.add(now - sent);
        (self.timeouts, self.has_failed, self.used) = (0, false, now);
        self.timed.take_if(|timed| timed.sent <= sent);
    }
}

fn fingerprint(name: &[u8]) -> (usize, u64) {
    (name.len(), XxHash3_64::oneshot(name))
}
