//! Collecting the certificates between a key and an anchor.

use std::collections::{BTreeSet, VecDeque};
use std::time::SystemTime;

use super::certificate::{key_name, key_of_certificate};
use super::{Certificate, CertificateCheck, Refusal, Validator, Verdict};
use crate::wire::{Data, InterestBuilder, Name, NameRef};

/// Room for a longest chain, and for false certificates beside it.
const MOST_CANDIDATES: usize = 64;

/// The search for one key's chain. The caller sends its [Interests](Self::interests) in rounds,
/// [offers](Self::offer) what comes and runs the [checks](Self::next_check), until the validator
/// [knows](Validator::knows) the [goal](Self::goal) or the caller's patience ends.
///
/// Nothing that is unverified reaches the validator. A name stays wanted after an answer, and no
/// refusal is held against it, so a false certificate does not stand in the true one's way.
#[derive(Clone, Debug)]
pub struct Search {
    goal: Name,
    /// They wait for their issuers to be accepted.
    candidates: VecDeque<Candidate>,
}

#[derive(Clone, Debug)]
struct Candidate {
    certificate: Certificate,
    /// The keys from the goal's up to its own.
    trail: Vec<Name>,
}

impl Search {
    /// Looks for the name in a [`Verdict::Needs`].
    pub fn new(goal: Name) -> Self {
        Self { goal, candidates: VecDeque::new() }
    }

    /// What it looks for.
    pub fn goal(&self) -> NameRef<'_> {
        self.goal.view()
    }

    /// The goal, and the issuers that are unknown so far.
    pub fn wanted(&self) -> BTreeSet<NameRef<'_>> {
        self.wishes().map(|(locator, _)| locator).collect()
    }

    /// The Interests of a round, without nonces. Round 0 takes what any cache has. Later ones
    /// take turns at avoiding stale copies, and at accepting a renewed certificate of the same key.
    pub fn interests(&self, round: u32) -> impl Iterator<Item = InterestBuilder<'_>> {
        self.wanted().into_iter().map(move |locator| {
            let name = key_name(locator).filter(|_| round % 4 >= 2).unwrap_or(locator);
            let must_be_fresh = matches!(round % 4, 1 | 2);
            InterestBuilder::new(name).can_be_prefix(true).must_be_fresh(must_be_fresh)
        })
    }

    /// Whether a Data of this name is worth offering.
    pub fn wants(&self, name: NameRef<'_>) -> bool {
        self.trails_to(name).next().is_some()
    }

    /// Takes a Data that may be a wanted certificate, and ignores any other. A refusal is of this
    /// packet alone, and the search goes on.
    pub fn offer(
        &mut self,
        validator: &Validator,
        data: &Data<'_>,
        now: SystemTime,
    ) -> Result<(), Refusal> {
        let is_known = self.candidates.iter().any(|known| known.certificate.wire() == data.wire);
        if is_known || !self.wants(data.name) {
            return Ok(());
        }
        let certificate = Certificate::parse(data.wire)
            .map_err(|error| Refusal::Certificate(data.name.to_name(), Box::new(error.into())))?;
        let unknown_issuer = match validator.judge_certificate(&certificate, now) {
            Verdict::Refused(refusal) => return Err(refusal),
            Verdict::Needs(locator) => key_name(locator.view()).map(NameRef::to_name),
            Verdict::Check(_) => None,
        };
        // A false certificate may have led here too, by a longer way or by one that loops.
        let is_open = |trail: &&[Name]| !trail.iter().any(|it| Some(it) == unknown_issuer.as_ref());
        let trail = self.trails_to(data.name).filter(is_open).min_by_key(|trail| trail.len());
        let mut trail = match trail {
            None => return Err(Refusal::Loop(unknown_issuer.unwrap_or_default())),
            Some(trail) if trail.len() >= Validator::LONGEST_CHAIN => {
                return Err(Refusal::TooLong(Validator::LONGEST_CHAIN));
            }
            Some(trail) => trail.to_vec(),
        };
        trail.push(certificate.key_name().to_name());
        if self.candidates.len() == MOST_CANDIDATES {
            self.candidates.pop_front();
        }
        self.candidates.push_back(Candidate { certificate, trail });
        Ok(())
    }

    /// The check of a certificate whose issuer is known by now, or the reason why it needs none.
    /// Call it until it gives nothing, after each offer and each [`Validator::accept`].
    pub fn next_check(
        &mut self,
        validator: &Validator,
        now: SystemTime,
    ) -> Option<Result<CertificateCheck, Refusal>> {
        let (index, issuer) = self.candidates.iter().enumerate().find_map(|(index, it)| {
            match validator.judge_certificate(&it.certificate, now) {
                Verdict::Needs(_) => None,
                Verdict::Refused(refusal) => Some((index, Err(refusal))),
                Verdict::Check(issuer) => Some((index, Ok(issuer))),
            }
        })?;
        let Candidate { certificate, .. } = self.candidates.remove(index)?;
        Some(issuer.map(|issuer| CertificateCheck { certificate, issuer }))
    }

    /// The certificate that the latest answer has called for, or else the goal.
    pub fn missing(&self) -> NameRef<'_> {
        self.wishes().last().map_or(self.goal(), |(locator, _)| locator)
    }

    /// Each wanted name, with the keys that rest on it.
    fn wishes(&self) -> impl Iterator<Item = (NameRef<'_>, &[Name])> {
        let candidates = self.candidates.iter();
        let issuers = candidates.filter_map(|it| Some((it.certificate.issuer()?, &it.trail[..])));
        std::iter::once((self.goal(), &[][..])).chain(issuers)
    }

    fn trails_to(&self, certificate: NameRef<'_>) -> impl Iterator<Item = &[Name]> {
        let key = key_of_certificate(certificate);
        let leads_there = move |locator| key.is_some() && key_name(locator) == key;
        self.wishes().filter_map(move |(locator, trail)| leads_there(locator).then_some(trail))
    }
}
