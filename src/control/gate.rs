//! `[[trust]]`: judges the Data that the shards hold back, and fetches the certificates for that.
//! The arithmetic is handed out in batches.

use std::time::{Duration, SystemTime};

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::checks::{Batch, Checked, Checks, Job, Line, Outcome};
use crate::forward::{Ingress, Io, Profile, Shards, Suspect, Whence};
use crate::status::Status;
use crate::table::Rules;
use crate::time::Throttle;
use crate::trust::{Refusal, Search, Validator, Verdict, key_of_certificate};
use crate::wire::{Data, Field, Fields, Headers, Interest, Name, background};
use crate::{DropReason, Time};

/// A search asks this often, and this many times.
const ROUND: Duration = Duration::from_millis(500);
const ROUNDS: u32 = 8;
/// The bounds of the searches: for one line, for all that have one already, and for all.
const MOST_QUESTS: [usize; 3] = [8, 64, 256];
/// The packets that may wait for one certificate, and for all.
const MOST_PARKED: [usize; 2] = [512, 2048];
const WARNING_PAUSE: Duration = Duration::from_secs(60);

/// The search for a key, with the packets that wait for it.
struct Quest {
    line: Line,
    search: Search,
    parked: Vec<Suspect>,
    /// Why the latest certificate was no good.
    refusal: Option<Refusal>,
    round: u32,
    due: Time,
}

pub struct Gate {
    rules: Rules,
    /// One for each rule.
    validators: Vec<Validator>,
    checks: Checks,
    quests: Vec<Quest>,
    /// How many threads the driver has for the batches. Without any, they run between packets.
    pub threads: usize,
    /// The wall clock at some time.
    pub wall: (SystemTime, Time),
    rng: Pcg64Mcg,
    verified: u64,
    warned: Throttle,
}

impl Gate {
    pub fn new(profile: &Profile, wall: (SystemTime, Time)) -> Self {
        let (rules, validators, checks, quests, threads, verified, warned) = Default::default();
        let rng = profile.generator("certificates");
        Self { rules, validators, checks, quests, threads, wall, rng, verified, warned }
    }

    /// What is held back under other rules is dropped, and its consumers ask again.
    pub fn configure(&mut self, shards: &mut Shards, rules: Rules) {
        if rules != self.rules {
            let anchors = rules.0.iter().map(|rule| rule.anchors.iter().cloned());
            self.validators = anchors.map(Validator::new).collect();
            self.checks.clear();
            self.quests.clear();
            shards.set_rules(&rules);
            self.rules = rules;
        }
    }

    #[inline]
    pub fn is_in_use(&self) -> bool {
        !self.validators.is_empty()
    }

    pub fn collect(&mut self, shards: &mut Shards, io: &mut Io<'_>) {
        while let Some(suspect) = shards.next_suspect() {
            let was_wanted = self.offer(io.now, &suspect);
            if !matches!(suspect.whence, Whence::Search) {
                self.judge(shards, io, suspect);
            }
            if was_wanted {
                self.advance_quests(shards, io);
            }
        }
    }

    /// Few are out at a time, so that each line soon has its turn.
    pub fn next_batch(&mut self) -> Option<Batch> {
        self.checks.next_batch(2 * self.threads + 1)
    }

    pub fn on_checked(&mut self, shards: &mut Shards, io: &mut Io<'_>, checked: Checked) {
        self.checks.take_back(checked);
        while let Some(Checked { rule, outcomes, .. }) = self.checks.next_checked() {
            for outcome in outcomes {
                match outcome {
                    Outcome::Data(suspect, result) => self.conclude(shards, io, &suspect, result),
                    Outcome::Certificate(Ok(accepted)) => {
                        self.validators[rule].accept(accepted);
                        self.advance_quests(shards, io);
                    }
                    Outcome::Certificate(Err(refusal)) => self.blame(rule, &refusal),
                }
            }
        }
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        let own =
            if self.threads == 0 && self.checks.has_waiting() { Time::ZERO } else { Time::NEVER };
        self.quests.iter().fold(own, |earliest, quest| earliest.min(quest.due))
    }

    pub fn handle_timeout(&mut self, shards: &mut Shards, io: &mut Io<'_>) {
        let now = io.now;
        let ended = self.quests.extract_if(.., |quest| quest.due <= now && quest.round == ROUNDS);
        for Quest { search, parked, refusal, .. } in Vec::from_iter(ended) {
            let refusal =
                refusal.unwrap_or_else(|| Refusal::NoCertificate(search.missing().to_name()));
            // It is not known to be false, so a stored one stays.
            parked.iter().for_each(|suspect| self.count_refusal(io, suspect, &refusal));
        }
        for quest in self.quests.iter_mut().filter(|quest| quest.due <= now) {
            quest.ask(shards, io, &mut self.rng);
        }
        if self.threads == 0
            && let Some(batch) = self.next_batch()
        {
            self.on_checked(shards, io, batch.run());
        }
    }

    pub fn report(&self, status: &mut Status) {
        if self.is_in_use() {
            status.add_counters(&[("verified_packets", self.verified)]);
        }
    }

    fn wall_time(&self, now: Time) -> SystemTime {
        self.wall.0 + (now.max(self.wall.1) - self.wall.1)
    }

    /// A search does its own checks, so it need not wait for a certificate to pass.
    fn offer(&mut self, now: Time, suspect: &Suspect) -> bool {
        let data = (!self.quests.is_empty()).then(|| Data::parse(&suspect.wire).ok()).flatten();
        let Some(data) = data.filter(|data| key_of_certificate(data.name).is_some()) else {
            return false;
        };
        let (wall, mut was_wanted) = (self.wall_time(now), false);
        for quest in self.quests.iter_mut().filter(|quest| quest.search.wants(data.name)) {
            was_wanted = true;
            let wanted = quest.search.wanted().len();
            let result = quest.search.offer(&self.validators[quest.line.1], &data, wall);
            quest.refusal = result.err().or(quest.refusal.take());
            // The next link of the chain is asked for at once.
            if quest.search.wanted().len() > wanted {
                (quest.due, quest.round) = (now, 0);
            }
        }
        was_wanted
    }

    fn judge(&mut self, shards: &mut Shards, io: &mut Io<'_>, suspect: Suspect) {
        let Ok(data) = Data::parse(&suspect.wire) else { return };
        let is_anchor =
            |&rule: &usize| self.rules.0[rule].anchors.iter().any(|it| it.wire() == data.wire);
        let Some(rule) = self.rules.find(data.name).filter(|rule| !is_anchor(rule)) else {
            return self.conclude(shards, io, &suspect, Ok(()));
        };
        let line = (suspect.face(), rule);
        let has_room = match self.validators[rule].judge(&data, self.wall_time(io.now)) {
            Verdict::Refused(refusal) => return self.conclude(shards, io, &suspect, Err(refusal)),
            Verdict::Check(check) => self.checks.add(line, Job::Data(check, suspect)),
            Verdict::Needs(goal) => self.park(io.now, line, goal, suspect),
        };
        if !has_room {
            io.drops.count(DropReason::TrustLimit);
        }
    }

    fn park(&mut self, now: Time, line: Line, goal: Name, suspect: Suspect) -> bool {
        let parked: usize = self.quests.iter().map(|quest| quest.parked.len()).sum();
        let is_it =
            |quest: &&mut Quest| quest.line.1 == line.1 && quest.search.goal() == goal.view();
        if let Some(quest) = self.quests.iter_mut().find(is_it) {
            let has_room = quest.parked.len() < MOST_PARKED[0] && parked < MOST_PARKED[1];
            quest.parked.extend(has_room.then_some(suspect));
            return has_room;
        }
        let own = self.quests.iter().filter(|quest| quest.line == line).count();
        let has_room =
            own < MOST_QUESTS[0] && self.quests.len() < MOST_QUESTS[if own > 0 { 1 } else { 2 }];
        let (search, parked) = (Search::new(goal), vec![suspect]);
        self.quests.extend(has_room.then_some(Quest {
            line,
            search,
            parked,
            refusal: None,
            round: 0,
            due: now,
        }));
        has_room
    }

    /// Queues the certificates whose issuers are known by now, and the packets whose keys are.
    fn advance_quests(&mut self, shards: &mut Shards, io: &mut Io<'_>) {
        let (wall, validators) = (self.wall_time(io.now), &self.validators);
        for quest in &mut self.quests {
            while let Some(check) = quest.search.next_check(&validators[quest.line.1], wall) {
                match check {
                    Ok(check) => drop(self.checks.add(quest.line, Job::Certificate(check))),
                    Err(refusal) => quest.refusal = Some(refusal),
                }
            }
        }
        let is_done = |quest: &mut Quest| validators[quest.line.1].knows(quest.search.goal(), wall);
        let parked =
            Vec::from_iter(self.quests.extract_if(.., is_done).flat_map(|quest| quest.parked));
        parked.into_iter().for_each(|suspect| self.judge(shards, io, suspect));
    }

    fn blame(&mut self, rule: usize, refusal: &Refusal) {
        let Refusal::Certificate(name, _) = refusal else { return };
        let concerned =
            self.quests.iter_mut().filter(|it| it.line.1 == rule && it.search.wants(name.view()));
        concerned.for_each(|quest| quest.refusal = Some(refusal.clone()));
    }

    fn conclude(
        &mut self,
        shards: &mut Shards,
        io: &mut Io<'_>,
        suspect: &Suspect,
        result: Result<(), Refusal>,
    ) {
        match &result {
            Ok(()) => self.verified += 1,
            Err(refusal) => self.count_refusal(io, suspect, refusal),
        }
        shards.on_verdict(io, suspect, result.is_ok());
    }

    fn count_refusal(&mut self, io: &mut Io<'_>, suspect: &Suspect, refusal: &Refusal) {
        io.drops.count(DropReason::Untrusted);
        if self.warned.allows(io.now, WARNING_PAUSE)
            && let Ok(data) = Data::parse(&suspect.wire)
        {
            let source = io.faces.get(suspect.face()).map_or("the store", |face| &face.spec.uri);
            tracing::warn!("dropped {} from {source}: {refusal}", data.name);
        }
    }
}

impl Quest {
    /// Where no route leads to a certificate, whoever sent the Data is asked for it.
    fn ask(&mut self, shards: &mut Shards, io: &mut Io<'_>, rng: &mut Pcg64Mcg) {
        let from = Ingress { face: Suspect::SEARCH, local: true, local_fields: true, peer: None };
        let fields = Fields::NONE.with(Field::BACKGROUND, background::FETCH);
        for interest in self.search.interests(self.round) {
            let wire = interest.nonce(rng.random()).encode();
            let Ok(interest) = Interest::parse(&wire) else { continue };
            let is_direct = io.faces.is_up(self.line.0)
                && (self.round % 2 == 1 || io.upstream(interest.name).is_none());
            let next_hop_face = is_direct.then_some(self.line.0.0);
            shards.on_interest(
                io,
                from,
                &interest,
                &Headers { fields, next_hop_face, ..Headers::default() },
            );
        }
        (self.round, self.due) = (self.round + 1, io.now + ROUND);
    }
}
