//! Judges the Data that the shards hold back under `[[trust]]` and the commands that management
//! holds back, and fetches the certificates for that. The arithmetic is handed out in batches.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, SystemTime};

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use super::checks::{Batch, Checked, Checks, Job, Line, Outcome};
use super::plea::{Court, Held, Plea};
use crate::config::{Realm, Realms};
use crate::drops::Drops;
use crate::forward::{Ingress, Io, Profile, Shards, Suspect, Whence};
use crate::status::Status;
use crate::table::Rules;
use crate::time::Throttle;
use crate::trust::{Policy, Refusal, Search, Validator, Verdict, key_of_certificate};
use crate::wire::{Component, Data, Field, Fields, Headers, Interest, Name, background};
use crate::{DropReason, Time};

/// A search asks this often, and this many times.
const ROUND: Duration = Duration::from_millis(500);
const ROUNDS: u32 = 8;
/// A command's sender waits for an answer, so its search ends once both ways have been tried in vain.
const ROUNDS_AFTER_REFUSAL: u32 = 2;
/// The bounds of the searches: for one line, for all that have one already, and for all. Data and
/// commands are counted apart.
const MOST_QUESTS: [usize; 3] = [8, 64, 256];
/// The packets that may wait for one certificate, and for all.
const MOST_PARKED: [usize; 2] = [512, 2048];
const WARNING_PAUSE: Duration = Duration::from_secs(60);

/// The search for a key, with the packets that wait for it.
struct Quest {
    line: Line,
    search: Search,
    parked: Vec<Held>,
    /// Why the latest certificate was no good.
    refusal: Option<Refusal>,
    round: u32,
    due: Time,
}

pub struct Gate {
    rules: Rules,
    realms: Realms,
    validators: BTreeMap<Court, Validator>,
    /// For management: the pleas that are decided, and the answers to its own commands.
    pub verdicts: VecDeque<(Plea, Result<(), Refusal>)>,
    pub answers: Vec<Vec<u8>>,
    checks: Checks,
    quests: Vec<Quest>,
    /// How many threads the driver has for the batches. Without any, they run between packets.
    pub threads: usize,
    /// The wall clock at some time.
    pub wall: (SystemTime, Time),
    /// Whether management signs commands, and so needs the clock to be right.
    pub signs: bool,
    rng: Pcg64Mcg,
    verified: u64,
    warned: Throttle,
}

impl Gate {
    pub fn new(profile: &Profile, wall: (SystemTime, Time)) -> Self {
        let (rules, validators, checks, quests, threads, verified, warned) = Default::default();
        let (realms, verdicts, answers, signs) = Default::default();
        let rng = profile.generator("certificates");
        Self {
            rules,
            realms,
            validators,
            verdicts,
            answers,
            checks,
            quests,
            threads,
            wall,
            signs,
            rng,
            verified,
            warned,
        }
    }

    /// Data that is held back under other rules is dropped, and its consumers ask again. Pleas are heard anew.
    pub fn configure(&mut self, shards: &mut Shards, rules: Rules) {
        if rules != self.rules {
            shards.set_rules(&rules);
            self.rules = rules;
            self.start_anew();
        }
    }

    pub fn set_realms(&mut self, realms: Realms) {
        if realms != self.realms {
            self.realms = realms;
            self.start_anew();
        }
    }

    fn start_anew(&mut self) {
        let rules = self.rules.0.iter().map(|rule| Validator::new(rule.anchors.iter().cloned()));
        let realms = self.realms.iter().map(|(&realm, (policy, anchors))| {
            (Court::Realm(realm), Validator::with_policy(policy.clone(), anchors.iter().cloned()))
        });
        self.validators = (0..).map(Court::Rule).zip(rules).chain(realms).collect();
        self.checks.clear();
        let parked = self.quests.drain(..).flat_map(|quest| quest.parked);
        self.checks.unheard.extend(parked.filter_map(Held::into_plea));
    }

    pub fn policy(&self, realm: Realm) -> Option<&Policy> {
        self.realms.get(&realm).map(|(policy, _)| policy)
    }

    /// The plea comes back among the [verdicts](Self::verdicts), unless too many wait.
    pub fn hear(&mut self, now: Time, drops: &mut Drops, plea: Plea) {
        let court = Court::Realm(plea.realm);
        let verdict = match (plea.signed(), self.validators.get(&court)) {
            (Some(it), Some(judge)) => {
                judge.judge_claim(plea.claim.view(), &it, self.wall_time(now))
            }
            (None, _) => Some(Verdict::Refused(Refusal::NoKeyName)),
            (_, None) => Some(Verdict::Refused(Refusal::NoRule)),
        };
        let line = (plea.face, court);
        let has_room = match verdict {
            None => return self.verdicts.push_back((plea, Ok(()))),
            Some(Verdict::Refused(why)) => return self.verdicts.push_back((plea, Err(why))),
            Some(Verdict::Check(it)) => self.checks.add(line, Job::Packet(it, Held::Plea(plea))),
            Some(Verdict::Needs(goal)) => self.park(now, line, goal, Held::Plea(plea)),
        };
        if !has_room {
            drops.count(DropReason::TrustLimit);
        }
    }

    #[inline]
    pub fn is_in_use(&self) -> bool {
        !self.validators.is_empty() || self.signs
    }

    pub fn collect(&mut self, shards: &mut Shards, io: &mut Io<'_>) {
        while let Some(suspect) = shards.next_suspect() {
            let was_wanted = self.offer(io.now, &suspect);
            if !matches!(suspect.whence, Whence::Search) {
                self.judge(shards, io, suspect);
            } else if answers_command(&suspect.wire) {
                self.answers.push(suspect.wire);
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
        while let Some(Checked { court, outcomes, .. }) = self.checks.next_checked() {
            for outcome in outcomes {
                match outcome {
                    Outcome::Packet(Held::Data(it), result) => {
                        self.conclude(shards, io, &it, result)
                    }
                    Outcome::Packet(Held::Plea(it), result) => {
                        self.verdicts.push_back((it, result))
                    }
                    Outcome::Certificate(Ok(accepted)) => {
                        self.validators.entry(court).and_modify(|it| it.accept(accepted));
                        self.advance_quests(shards, io);
                    }
                    Outcome::Certificate(Err(refusal)) => self.blame(court, &refusal),
                }
            }
        }
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        let has_news = !self.verdicts.is_empty() || !self.answers.is_empty();
        let has_work =
            (self.threads == 0 && self.checks.has_waiting()) || !self.checks.unheard.is_empty();
        let own = if has_news || has_work { Time::ZERO } else { Time::NEVER };
        self.quests.iter().fold(own, |earliest, quest| earliest.min(quest.due))
    }

    pub fn handle_timeout(&mut self, shards: &mut Shards, io: &mut Io<'_>) {
        let now = io.now;
        for plea in std::mem::take(&mut self.checks.unheard) {
            self.hear(now, io.drops, plea);
        }
        let ended = self.quests.extract_if(.., |quest| quest.due <= now && quest.is_spent());
        for Quest { search, parked, refusal, .. } in Vec::from_iter(ended) {
            let refusal =
                refusal.unwrap_or_else(|| Refusal::NoCertificate(search.missing().to_name()));
            for held in parked {
                match held {
                    // It is not known to be false, so a stored one stays.
                    Held::Data(suspect) => self.count_refusal(io, &suspect, &refusal),
                    Held::Plea(plea) => self.verdicts.push_back((plea, Err(refusal.clone()))),
                }
            }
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
        if !self.rules.0.is_empty() {
            status.add_counters(&[("verified_packets", self.verified)]);
        }
    }

    pub fn unix_ms(&self, now: Time) -> u64 {
        self.wall_time(now)
            .duration_since(SystemTime::UNIX_EPOCH)
            .map_or(0, |it| it.as_millis() as u64)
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
            let result = quest.search.offer(&self.validators[&quest.line.1], &data, wall);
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
        let line = (suspect.face(), Court::Rule(rule));
        let has_room = match self.validators[&line.1].judge(&data, self.wall_time(io.now)) {
            Verdict::Refused(refusal) => return self.conclude(shards, io, &suspect, Err(refusal)),
            Verdict::Check(check) => self.checks.add(line, Job::Packet(check, Held::Data(suspect))),
            Verdict::Needs(goal) => self.park(io.now, line, goal, Held::Data(suspect)),
        };
        if !has_room {
            io.drops.count(DropReason::TrustLimit);
        }
    }

    fn park(&mut self, now: Time, line: Line, goal: Name, held: Held) -> bool {
        let alike = || self.quests.iter().filter(|it| it.line.1.is_realm() == line.1.is_realm());
        let (parked, all) = (alike().map(|it| it.parked.len()).sum::<usize>(), alike().count());
        // A command's own face is asked for its key, which a search for another would never do.
        let is_shared = |other: Line| other.1 == line.1 && (other == line || !line.1.is_realm());
        let is_it = |it: &&mut Quest| is_shared(it.line) && it.search.goal() == goal.view();
        if let Some(quest) = self.quests.iter_mut().find(is_it) {
            let has_room = quest.parked.len() < MOST_PARKED[0] && parked < MOST_PARKED[1];
            quest.parked.extend(has_room.then_some(held));
            return has_room;
        }
        let own = self.quests.iter().filter(|quest| quest.line == line).count();
        let has_room = own < MOST_QUESTS[0] && all < MOST_QUESTS[if own > 0 { 1 } else { 2 }];
        let (search, parked) = (Search::new(goal), vec![held]);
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
            while let Some(check) = quest.search.next_check(&validators[&quest.line.1], wall) {
                match check {
                    Ok(check) => drop(self.checks.add(quest.line, Job::Certificate(check))),
                    Err(refusal) => quest.refusal = Some(refusal),
                }
            }
        }
        let is_done =
            |quest: &mut Quest| validators[&quest.line.1].knows(quest.search.goal(), wall);
        let parked =
            Vec::from_iter(self.quests.extract_if(.., is_done).flat_map(|quest| quest.parked));
        for held in parked {
            match held {
                Held::Data(suspect) => self.judge(shards, io, suspect),
                Held::Plea(plea) => self.hear(io.now, io.drops, plea),
            }
        }
    }

    fn blame(&mut self, court: Court, refusal: &Refusal) {
        let Refusal::Certificate(name, _) = refusal else { return };
        let concerned =
            self.quests.iter_mut().filter(|it| it.line.1 == court && it.search.wants(name.view()));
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

fn answers_command(wire: &[u8]) -> bool {
    let last = Data::parse(wire).ok().and_then(|data| data.name.split_last());
    last.is_some_and(|(_, last)| last.kind == Component::PARAMETERS_DIGEST)
}

impl Quest {
    fn is_spent(&self) -> bool {
        let is_hopeless = self.line.1.is_realm() && self.refusal.is_some();
        self.round >= if is_hopeless { ROUNDS_AFTER_REFUSAL } else { ROUNDS }
    }

    /// The routes and the packet's sender are asked in turns. For a command the sender comes first,
    /// and its answer is not stored: no rule keeps a false one out of the store.
    fn ask(&mut self, shards: &mut Shards, io: &mut Io<'_>, rng: &mut Pcg64Mcg) {
        let from = Ingress { face: Suspect::SEARCH, local: true, local_fields: true, peer: None };
        let (court, is_plea) = (self.line.1, self.line.1.is_realm());
        let purpose = if is_plea { background::CHECK } else { background::FETCH };
        let fields = Fields::NONE.with(Field::BACKGROUND, purpose);
        for interest in self.search.interests(self.round) {
            let wire = interest.nonce(rng.random()).encode();
            let Ok(interest) = Interest::parse(&wire) else { continue };
            // The sender chooses the name, and must not get one under /localhost sent for it.
            if interest.name.is_scoped() && court != Court::Realm(Realm::LocalRib) {
                continue;
            }
            let is_direct = io.faces.is_up(self.line.0)
                && (self.round % 2 != u32::from(is_plea) || io.upstream(interest.name).is_none());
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
