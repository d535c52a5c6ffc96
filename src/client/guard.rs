//! Verifying what a client fetches, and fetching the certificates for that.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use rand::Rng;
use rayon::prelude::*;

use super::Error;
use crate::Time;
use crate::trust::{CertificateCheck, Refusal, Search, Validator, Verdict};
use crate::wire::rdr::{self, Metadata};
use crate::wire::{Component, Data, MAX_PACKET, Name, NameRef};

const MOST_SEARCHES: usize = 16;
/// For each search. Any more are asked for again like lost ones.
const MOST_PARKED: usize = 256;
const PAUSES: (Duration, Duration) = (Duration::from_millis(125), Duration::from_secs(1));
/// A search ends when no packet has needed it for this long.
const IDLE: Duration = Duration::from_secs(10);
/// How long, and how often at least, a good packet is asked for once no cache is in its way.
const GRACE: (Duration, u32) = (Duration::from_secs(3), 3);

/// A [`Validator`] for [`FetchOptions::trust`](super::FetchOptions::trust). Clones share the
/// certificates that have been fetched.
#[derive(Clone, Debug)]
pub struct Trust(Arc<Mutex<Validator>>);

impl Trust {
    /// Accepts what this validator accepts.
    pub fn new(validator: Validator) -> Self {
        Self(Arc::new(Mutex::new(validator)))
    }

    fn validator(&self) -> MutexGuard<'_, Validator> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// What a packet has turned out to be.
pub enum Finding {
    Good,
    /// Its digest is wrong.
    Damaged,
    Bad(Refusal),
    /// It is parked until its certificates are there. This is what stands in the way so far.
    Waiting(Refusal),
    /// A certificate that the guard has asked for.
    Taken,
}

pub struct Guard {
    trust: Trust,
    hint: Option<Name>,
    inquiries: VecDeque<Inquiry>,
}

struct Inquiry {
    search: Search,
    parked: VecDeque<Vec<u8>>,
    refusal: Option<Refusal>,
    round: u32,
    due: Time,
    needed: Time,
}

impl Guard {
    pub fn new(trust: Trust, hint: Option<Name>) -> Self {
        Self { trust, hint, inquiries: VecDeque::new() }
    }

    /// Judges the packets of one read, and checks their signatures on all cores.
    pub fn sift(&mut self, now: Time, packets: &[&Data<'_>]) -> Vec<Finding> {
        let (trust, wall) = (self.trust.clone(), SystemTime::now());
        let (mut validator, mut checks) = (trust.validator(), Vec::new());
        let mut findings = Vec::with_capacity(packets.len());
        for (index, data) in packets.iter().enumerate() {
            let mut is_taken = false;
            for inquiry in self.inquiries.iter_mut().filter(|it| it.search.wants(data.name)) {
                inquiry.offer(&mut validator, data, now, wall);
                is_taken = true;
            }
            findings.push(match validator.judge(data, wall) {
                _ if is_taken => Finding::Taken,
                Verdict::Refused(refusal) => Finding::Bad(refusal),
                Verdict::Needs(goal) => Finding::Waiting(self.park(goal, data, now)),
                Verdict::Check(check) => {
                    checks.push((index, check));
                    Finding::Good
                }
            });
        }
        drop(validator);
        let failures = checks.par_iter().filter_map(|(index, check)| {
            check.run(packets[*index].wire).err().map(|refusal| (*index, refusal))
        });
        for (index, refusal) in failures.collect::<Vec<_>>() {
            findings[index] = Finding::Bad(refusal);
        }
        findings
    }

    /// The parked packets whose certificates have come. They are to be sifted again.
    pub fn release(&mut self) -> Vec<Vec<u8>> {
        let (mut validator, mut released) = (self.trust.validator(), Vec::new());
        self.inquiries.retain_mut(|inquiry| {
            // Another search may have found the issuer that this one was waiting for.
            let wall = SystemTime::now();
            inquiry.check(&mut validator, wall);
            let is_done = validator.knows(inquiry.search.goal(), wall);
            if is_done {
                released.extend(inquiry.parked.drain(..));
            }
            !is_done
        });
        released
    }

    /// Queues the Interests for certificates that are due.
    pub fn ask(&mut self, now: Time, random: &mut impl Rng, out: &mut Vec<u8>) {
        self.inquiries.retain(|inquiry| now < inquiry.needed + IDLE);
        for inquiry in self.inquiries.iter_mut().filter(|inquiry| inquiry.due <= now) {
            for interest in inquiry.search.interests(inquiry.round) {
                let interest = self.hint.iter().fold(interest, |it, hint| it.hint(hint.view()));
                let wire = interest.nonce(random.random()).encode();
                // A stranger chose the name, and the router would close the connection.
                if wire.len() <= MAX_PACKET {
                    out.extend(wire);
                }
            }
            inquiry.round += 1;
            inquiry.due = now + PAUSES.0.saturating_mul(inquiry.round).min(PAUSES.1);
        }
    }

    pub fn deadline(&self) -> Time {
        self.inquiries.iter().map(|inquiry| inquiry.due).fold(Time::NEVER, Time::min)
    }

    fn park(&mut self, goal: Name, data: &Data<'_>, now: Time) -> Refusal {
        let known = self.inquiries.iter().position(|it| it.search.goal() == goal.view());
        let index = known.unwrap_or_else(|| {
            if self.inquiries.len() == MOST_SEARCHES {
                self.inquiries.pop_front();
            }
            let (search, parked) = (Search::new(goal), VecDeque::new());
            let inquiry =
                Inquiry { search, parked, refusal: None, round: 0, due: now, needed: now };
            self.inquiries.push_back(inquiry);
            self.inquiries.len() - 1
        });
        let inquiry = &mut self.inquiries[index];
        if inquiry.parked.len() == MOST_PARKED {
            inquiry.parked.pop_front();
        }
        inquiry.parked.push_back(data.wire.into());
        inquiry.needed = now;
        let missing = || Refusal::NoCertificate(inquiry.search.missing().to_name());
        inquiry.refusal.clone().unwrap_or_else(missing)
    }
}

impl Inquiry {
    fn offer(&mut self, validator: &mut Validator, data: &Data<'_>, now: Time, wall: SystemTime) {
        let before = self.search.wanted().len();
        if let Err(refusal) = self.search.offer(validator, data, wall) {
            self.refusal = Some(refusal);
        }
        self.check(validator, wall);
        if self.search.wanted().len() > before {
            (self.round, self.due, self.refusal) = (0, now, None);
        }
    }

    fn check(&mut self, validator: &mut Validator, wall: SystemTime) {
        while let Some(check) = self.search.next_check(validator, wall) {
            match check.and_then(CertificateCheck::run) {
                Ok(accepted) => validator.accept(accepted),
                Err(refusal) => self.refusal = Some(refusal),
            }
        }
    }
}

/// The bad packets that have come for a request since its last good one.
#[derive(Default)]
pub struct Doubt {
    latest: Option<(Name, Refusal)>,
    since: Option<Time>,
    count: u32,
}

impl Doubt {
    /// Returns whether asking again has lost its point.
    pub fn note(&mut self, now: Time, data: &Data<'_>, finding: &Finding) -> bool {
        let (refusal, cached_ms) = match finding {
            // Until it is stale, a cache may be hiding the good one.
            Finding::Bad(refusal) => (refusal, data.freshness_ms),
            Finding::Waiting(refusal) => (refusal, 0),
            Finding::Good | Finding::Damaged | Finding::Taken => return false,
        };
        self.latest = Some((data.name.to_name(), refusal.clone()));
        if matches!(refusal, Refusal::NoCertificate(_)) {
            return false;
        }
        self.count = self.count.saturating_add(1);
        let end = self.since.get_or_insert(now).after_millis(cached_ms) + GRACE.0;
        self.count >= GRACE.1 && now >= end
    }

    /// It tells more than whatever the request has ended with.
    pub fn error(&self) -> Option<Error> {
        self.latest.clone().map(|(name, refusal)| Error::Untrusted(name, refusal))
    }
}

/// A router cannot sign its answer to the question for a copy of `name`. So only the version is
/// taken from it, whose segments then have to prove themselves.
pub fn bare_copy(name: NameRef<'_>, data: &Data<'_>) -> Option<Vec<u8>> {
    rdr::requested_copy(data.name).filter(|(asked, _)| *asked == name)?;
    let copy = Metadata::parse(data)?.name;
    let (of, _) = copy.view().split_number(Component::VERSION)?;
    let is_of_name = of == name || rdr::without(of, rdr::LISTING) == Some(name);
    is_of_name.then(|| Metadata { name: copy, ..Metadata::default() }.encode(data.name))
}
