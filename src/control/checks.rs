//! The signatures that wait to be checked. Each face has a line for each validator, and the lines take
//! turns, so a flood delays and loses only what shares its line.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;

use super::plea::{Court, Held, Plea};
use crate::face::FaceId;
use crate::trust::{Accepted, CertificateCheck, Check, Refusal};

const MOST_WAITING: usize = 4096;
/// About a millisecond of work.
const BATCH: usize = 16;

pub type Line = (FaceId, Court);

#[allow(clippy::large_enum_variant, reason = "nearly all are the large one")]
pub enum Job {
    Packet(Check, Held),
    Certificate(CertificateCheck),
}

#[allow(clippy::large_enum_variant, reason = "nearly all are the large one")]
pub enum Outcome {
    Packet(Held, Result<(), Refusal>),
    Certificate(Result<Accepted, Refusal>),
}

/// Work for any thread.
pub struct Batch {
    ticket: u64,
    court: Court,
    jobs: Vec<Job>,
}

pub struct Checked {
    ticket: u64,
    pub(super) court: Court,
    pub(super) outcomes: Vec<Outcome>,
}

impl Checked {
    fn into_pleas(self) -> impl Iterator<Item = Plea> {
        self.outcomes.into_iter().filter_map(|outcome| match outcome {
            Outcome::Packet(held, _) => held.into_plea(),
            Outcome::Certificate(_) => None,
        })
    }
}

impl Batch {
    pub fn run(self) -> Checked {
        let run = |job| match job {
            Job::Packet(check, held) => {
                let result = held.signed().map_or(Err(Refusal::NoKeyName), |it| check.run_on(&it));
                Outcome::Packet(held, result)
            }
            Job::Certificate(check) => Outcome::Certificate(check.run()),
        };
        Checked {
            ticket: self.ticket,
            court: self.court,
            outcomes: self.jobs.into_iter().map(run).collect(),
        }
    }
}

#[derive(Default)]
pub struct Checks {
    lines: BTreeMap<Line, VecDeque<Job>>,
    waiting: usize,
    served: Option<Line>,
    /// The batches that are out, from the ticket `first` on. They are taken back in order, because
    /// a consumer takes disorder for loss.
    out: VecDeque<Option<Checked>>,
    first: u64,
    /// The pleas that were under way when the rules changed. Their senders wait for an answer.
    pub unheard: Vec<Plea>,
}

impl Checks {
    pub fn has_waiting(&self) -> bool {
        self.waiting > 0
    }

    /// Returns whether that has cost no job its place.
    pub fn add(&mut self, line: Line, job: Job) -> bool {
        if self.waiting < MOST_WAITING {
            self.waiting += 1;
            self.lines.entry(line).or_default().push_back(job);
            return true;
        }
        let own = self.lines.get(&line).map_or(0, VecDeque::len);
        if own < MOST_WAITING / self.lines.len() / 2
            && let Some(longest) = self.lines.values_mut().max_by_key(|line| line.len())
        {
            longest.pop_back();
            self.lines.entry(line).or_default().push_back(job);
        }
        false
    }

    pub fn next_batch(&mut self, most_out: usize) -> Option<Batch> {
        if self.waiting == 0 || self.out.len() >= most_out {
            return None;
        }
        let after = (self.served.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let line = *self.lines.range(after).next().or(self.lines.first_key_value())?.0;
        let mut rest = self.lines.remove(&line)?;
        let jobs: Vec<_> = rest.drain(..BATCH.min(rest.len())).collect();
        self.lines.extend((!rest.is_empty()).then_some((line, rest)));
        (self.served, self.waiting) = (Some(line), self.waiting - jobs.len());
        let ticket = self.first + self.out.len() as u64;
        self.out.push_back(None);
        Some(Batch { ticket, court: line.1, jobs })
    }

    pub fn take_back(&mut self, checked: Checked) {
        let place = checked.ticket.checked_sub(self.first);
        match place.and_then(|place| self.out.get_mut(place as usize)) {
            Some(place) => *place = Some(checked),
            None => self.unheard.extend(checked.into_pleas()),
        }
    }

    pub fn next_checked(&mut self) -> Option<Checked> {
        self.out.pop_front_if(|it| it.is_some())?.inspect(|_| self.first += 1)
    }

    /// Forgets all but the pleas, also the batches that are out.
    pub fn clear(&mut self) {
        let first = self.first + self.out.len() as u64;
        let Self { lines, out, mut unheard, .. } = std::mem::take(self);
        unheard.extend(out.into_iter().flatten().flat_map(Checked::into_pleas));
        unheard.extend(lines.into_values().flatten().filter_map(|job| match job {
            Job::Packet(_, held) => held.into_plea(),
            Job::Certificate(_) => None,
        }));
        *self = Self { first, unheard, ..Self::default() };
    }
}
