//! One shard's part of one preload. A file is a folder's simplest case: one member, and no listing.
//!
//! Each time that it is asked for, a *round* begins. First the listings are walked. Then the
//! members that they no longer name go, which makes room, and then the files are fetched.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;

use super::member::{Cause, Outcome, Turn, Update, listed_folder};
use super::memos;
use super::walk::{Listed, Reading};
use crate::Time;
use crate::forward::{Context, Upkeep};
use crate::scheme::errand::{Answer, Sender};
use crate::scheme::holding::{Fetch, Holding, Releases, Space};
use crate::status;
use crate::table::Usage;
use crate::wire::{Name, NameRef};

const UPDATES_AT_ONCE: usize = 32;
const SWEPT_PER_TURN: usize = 1024;

#[derive(Debug, Default)]
struct Member {
    /// Its update has it while that runs.
    holding: Option<Box<Holding>>,
    /// The latest in which it was named.
    round: u32,
    is_file: bool,
}

#[derive(Debug, PartialEq, Eq)]
enum Phase {
    Walking,
    /// From this name on.
    Sweeping(Bound<Name>),
    Fetching,
}

#[derive(Debug)]
pub struct Job {
    root: Name,
    pub round: u32,
    pub is_automatic: bool,
    phase: Phase,
    members: BTreeMap<Name, Member>,
    /// What may be a folder waits apart from the files.
    folders: VecDeque<Name>,
    files: VecDeque<(Name, Cause)>,
    updates: Vec<Update>,
    readings: VecDeque<Reading>,
    /// For the agent, which takes each to its shard.
    pub found: Vec<Listed>,
    /// Whether a listing of this round is missing, so that what is not named may still exist.
    pub has_gaps: bool,
    /// Whether a listing could not be checked. The files that are held are then not asked for.
    is_cut_off: bool,
    /// Whether it has come back from the disk, and has had no route since.
    pub awaits_route: bool,
    is_folder: bool,
    file_count: u64,
    /// What the members hold that are not being updated.
    settled: Usage,
    is_refused: bool,
    trouble: Option<String>,
}

impl Job {
    pub fn new(root: Name, round: u32) -> Self {
        Self {
            root,
            round,
            is_automatic: false,
            phase: Phase::Walking,
            members: BTreeMap::new(),
            folders: VecDeque::new(),
            files: VecDeque::new(),
            updates: Vec::new(),
            readings: VecDeque::new(),
            found: Vec::new(),
            has_gaps: false,
            is_cut_off: false,
            awaits_route: false,
            is_folder: false,
            file_count: 0,
            settled: Usage::default(),
            is_refused: false,
            trouble: None,
        }
    }

    pub fn begin_round(&mut self, cx: &Context<'_>) {
        (self.round, self.phase) = (self.round.wrapping_add(1), Phase::Walking);
        (self.folders, self.files, self.readings, self.found) = Default::default();
        (self.has_gaps, self.is_refused, self.file_count, self.trouble) = Default::default();
        (self.is_cut_off, self.awaits_route) = Default::default();
        if cx.owns(self.root.view()) {
            self.enlist(cx, Listed { name: self.root.clone(), is_folder: true });
        }
    }

    pub fn enlist(&mut self, cx: &Context<'_>, Listed { name, is_folder }: Listed) {
        self.is_folder |= name != self.root;
        // Each takes at least a packet, and those of the last round may be about to go.
        let most = cx.store().slots().saturating_mul(2).max(1);
        if self.members.len() as u64 >= most && !self.members.contains_key(&name) {
            (self.is_refused, self.has_gaps) = (true, true);
            self.trouble = Some("it has more files than the store has room for packets".into());
            return;
        }
        let member = self.members.entry(name.clone()).or_default();
        if std::mem::replace(&mut member.round, self.round) == self.round {
            return;
        }
        member.is_file = !is_folder;
        self.file_count += u64::from(!is_folder);
        match self.updates.iter_mut().find(|update| update.name == name) {
            Some(update) => update.repeat(),
            None if is_folder => self.folders.push_back(name),
            None => self.files.push_back((name, Cause::Asked)),
        }
    }

    /// Takes back a member that was pinned before a restart. This round has yet to name it.
    pub fn resume(&mut self, name: Name, fetch: Fetch) {
        self.awaits_route = true;
        self.settled = self.settled.plus(fetch.held);
        let earlier = Member { round: self.round.wrapping_sub(1), ..Member::default() };
        self.members.entry(name).or_insert(earlier).holding = Some(Box::new(Holding::new(fetch)));
    }

    /// Returns whether a member has to be fetched again, because the disk has lost some of it.
    pub fn on_lost(&mut self, first: NameRef<'_>, releases: &mut Releases) -> bool {
        let updated =
            self.updates.iter_mut().filter_map(|it| Some((it.holding.as_mut()?, &mut it.outcome)));
        let mut is_concerned = false;
        for (holding, outcome) in updated {
            if holding.on_lost(first, releases) {
                (is_concerned, *outcome) = (true, None);
            }
        }
        for name in first.prefixes() {
            let Some(member) = self.members.get_mut(name.as_bytes()) else { continue };
            let held = held_by(&member.holding);
            if member.holding.as_mut().is_some_and(|holding| holding.on_lost(first, releases)) {
                self.settled = self.settled.minus(held).plus(held_by(&member.holding));
                self.files.push_back((name.to_name(), Cause::Noticed));
                is_concerned = true;
            }
        }
        is_concerned
    }

    pub fn is_walking(&self) -> bool {
        self.phase == Phase::Walking
    }

    /// Whether this shard may yet find more names.
    pub fn is_searching(&self) -> bool {
        let may_list = |update: &Update| {
            self.members.get(&update.name).is_some_and(|it| !it.is_file && it.round == self.round)
        };
        !(self.folders.is_empty() && self.readings.is_empty()) || self.updates.iter().any(may_list)
    }

    /// No shard has more to find.
    pub fn end_walk(&mut self, has_gaps: bool) {
        self.phase = if has_gaps { Phase::Fetching } else { Phase::Sweeping(Bound::Unbounded) };
    }

    pub fn holds_any(&self) -> bool {
        self.settled.packets > 0 || self.holdings().any(|holding| holding.current.is_complete())
    }

    /// What the fetches that know their size have yet to pin.
    pub fn promised(&self) -> Usage {
        self.holdings().fold(Usage::default(), |sum, holding| sum.plus(holding.promised()))
    }

    /// The whole version that is pinned for a name.
    pub fn pinned(&self, name: NameRef<'_>) -> Option<&Fetch> {
        let updated =
            || self.updates.iter().find(|update| update.name.view() == name)?.holding.as_ref();
        let holding = self.members.get(name.as_bytes())?.holding.as_ref().or_else(updated)?;
        Some(&holding.current).filter(|fetch| fetch.is_complete())
    }

    /// Whether an answer has to be checked against the space that is left.
    pub fn must_measure(&self, name: NameRef<'_>) -> bool {
        self.updates.iter().any(|update| update.is_unsized() && update.wants(name))
    }

    pub fn take(&mut self, turn: &mut Turn<'_, '_>, answer: &Answer<'_>, space: Space) {
        let wanting = self.updates.iter_mut().filter(|update| update.wants(answer.name()));
        wanting.for_each(|update| update.take(turn, answer, space));
    }

    /// Returns whether it is a later version of a member.
    pub fn on_new_version(
        &mut self,
        name: NameRef<'_>,
        versioned: &Name,
        releases: &mut Releases,
    ) -> bool {
        let Some(member) = self.members.get_mut(name.as_bytes()) else { return false };
        let updated = self.updates.iter_mut().find(|update| update.name.view() == name);
        let holding =
            member.holding.as_mut().or(updated.and_then(|update| update.holding.as_mut()));
        let is_later = holding.is_some_and(|holding| holding.upgrade(versioned, releases));
        if is_later && member.holding.is_some() && self.files.len() < self.members.len() {
            self.files.push_back((name.to_name(), Cause::Noticed));
        }
        is_later
    }

    /// Does a slice of its work, and returns when to go on.
    pub fn run(&mut self, turn: &mut Turn<'_, '_>, sender: &Sender, budget: &mut usize) -> Time {
        let mut reads_at = Time::NEVER;
        if let Some(reading) = self.readings.front_mut() {
            reads_at = reading.advance(turn.cx, &mut self.found).unwrap_or_else(|| {
                self.readings.pop_front();
                turn.cx.now()
            });
            turn.cx.alert();
        }
        self.sweep(turn);
        // What is being released is room that the next fetch may need.
        if !turn.releases.is_empty() {
            return turn.cx.now();
        }
        self.start_updates();
        let dues = self.updates.iter_mut().map(|update| match update.outcome {
            None => update.run(turn, sender, budget),
            Some(_) => turn.cx.now(),
        });
        let due = dues.min().unwrap_or(Time::NEVER);
        for update in
            self.updates.extract_if(.., |update| update.outcome.is_some()).collect::<Vec<_>>()
        {
            self.on_updated(turn, update);
        }
        if matches!(self.phase, Phase::Sweeping(_)) { turn.cx.now() } else { due.min(reads_at) }
    }

    /// Releases a slice of its members, and returns whether more are left.
    pub fn dissolve(&mut self, turn: &mut Turn<'_, '_>) -> bool {
        let members = std::iter::from_fn(|| self.members.pop_last()).take(SWEPT_PER_TURN);
        let updated = self.updates.drain(..).map(|update| (update.name, update.holding));
        for (name, holding) in members.map(|(name, member)| (name, member.holding)).chain(updated) {
            remember(turn.cx, &self.root, &name, None);
            holding.into_iter().for_each(|holding| holding.release(turn.releases, false));
        }
        !self.members.is_empty()
    }

    /// Adds this part to what the other shards have said.
    pub fn report(&self, now: Time, report: &mut status::Preload) {
        const STATES: [&str; 4] = ["pinned", "refused", "waiting", "fetching"];
        let is_done =
            self.phase == Phase::Fetching && self.files.is_empty() && !self.is_searching();
        let state = if self.updates.iter().any(|update| !update.is_stalled(now)) {
            3
        } else if !(is_done && self.updates.is_empty()) {
            2
        } else {
            usize::from(self.is_refused)
        };
        let earlier = STATES.iter().position(|&earlier| earlier == report.state);
        report.state = STATES[state.max(earlier.unwrap_or(0))].into();
        report.reason = report.reason.take().or_else(|| self.trouble.clone());
        report.is_automatic = self.is_automatic;
        let latest = self.holdings().map(|holding| holding.latest().held);
        let held = latest.fold(self.settled, Usage::plus);
        (report.packets, report.bytes) = (report.packets + held.packets, report.bytes + held.bytes);
        if self.is_folder {
            *report.files.get_or_insert(0) += self.file_count;
            let is_file =
                |update: &&Update| self.members.get(&update.name).is_some_and(|it| it.is_file);
            report.files_left +=
                (self.files.len() + self.updates.iter().filter(is_file).count()) as u64;
        }
        let own = self
            .updates
            .iter()
            .find(|update| update.name == self.root)
            .map(|update| &update.holding);
        let own = own.or(self.members.get(&self.root).map(|member| &member.holding));
        if let Some(fetch) = own.and_then(Option::as_ref).map(|holding| holding.latest()) {
            report.object = Some(fetch.name().clone());
            report.total = fetch.size.filter(|_| !self.is_folder).map(|size| size.packets);
        }
    }

    fn holdings(&self) -> impl Iterator<Item = &Holding> {
        self.updates.iter().filter_map(|update| update.holding.as_deref())
    }

    fn start_updates(&mut self) {
        while self.updates.len() < UPDATES_AT_ONCE {
            let folder = self.folders.pop_front().map(|name| (name, Cause::Asked));
            let file = || self.files.pop_front_if(|_| self.phase == Phase::Fetching);
            let Some((name, cause)) = folder.or_else(file) else { return };
            let is_idle = self.updates.iter().all(|update| update.name != name);
            if let Some(member) = self.members.get_mut(&name).filter(|_| is_idle) {
                self.settled = self.settled.minus(held_by(&member.holding));
                let is_root = name == self.root;
                let mut update = Update::new(name, member.holding.take(), cause, is_root);
                if self.is_cut_off {
                    update.keep();
                }
                self.updates.push(update);
            }
        }
    }

    fn on_updated(
        &mut self,
        turn: &mut Turn<'_, '_>,
        Update { name, mut holding, outcome, .. }: Update,
    ) {
        let current = holding.as_ref().map(|holding| &holding.current.object);
        let listing =
            current.and_then(|it| Some((listed_folder(it.name.view())?.to_name(), it.clone())));
        let may_list = self.members.get(&name).is_some_and(|member| !member.is_file);
        let subject = if name == self.root { String::new() } else { format!("{name}: ") };
        match outcome {
            Some(Outcome::Refused(refusal)) => {
                if self.trouble.is_none() {
                    tracing::warn!(%name, reason = %refusal, "a preload does not fit");
                }
                self.trouble = Some(format!("{subject}{refusal}"));
                self.is_refused |= holding.is_none();
                self.has_gaps |= may_list;
            }
            Some(Outcome::Unchecked) => {
                let trouble =
                    format!("{subject}the producer did not say whether there is a later version");
                self.trouble.get_or_insert(trouble);
                self.has_gaps |= may_list;
                self.is_cut_off |= listing.is_some();
            }
            Some(Outcome::Missing) => {
                holding.take().into_iter().for_each(|it| it.release(turn.releases, true))
            }
            _ => {}
        }
        if matches!(outcome, Some(Outcome::Pinned | Outcome::Unchecked)) {
            self.is_folder |= listing.is_some();
            self.readings.extend(listing.map(|(folder, listing)| Reading::new(folder, listing)));
        }
        let pinned = holding.as_ref().map(|it| &it.current).filter(|it| it.is_complete());
        remember(turn.cx, &self.root, &name, pinned.filter(|_| self.members.contains_key(&name)));
        match self.members.get_mut(&name) {
            Some(member) => {
                (self.settled, member.holding) = (self.settled.plus(held_by(&holding)), holding)
            }
            None => holding.into_iter().for_each(|holding| holding.release(turn.releases, true)),
        }
        turn.cx.alert();
    }

    fn sweep(&mut self, turn: &mut Turn<'_, '_>) {
        let Phase::Sweeping(first) = &self.phase else { return };
        let slice: Vec<_> =
            self.members.range((first.clone(), Bound::Unbounded)).take(SWEPT_PER_TURN).collect();
        let unnamed = slice.iter().filter(|(_, member)| member.round != self.round);
        let unnamed: Vec<_> = unnamed.map(|&(name, _)| name.clone()).collect();
        self.phase = slice
            .last()
            .map_or(Phase::Fetching, |&(last, _)| Phase::Sweeping(Bound::Excluded(last.clone())));
        for name in unnamed {
            let settled = self.members.remove(&name).and_then(|member| member.holding);
            self.settled = self.settled.minus(held_by(&settled));
            let updated = self
                .updates
                .extract_if(.., |update| update.name == name)
                .filter_map(|it| it.holding);
            updated.chain(settled).for_each(|holding| holding.release(turn.releases, true));
            remember(turn.cx, &self.root, &name, None);
        }
    }
}

fn held_by(holding: &Option<Box<Holding>>) -> Usage {
    holding.as_ref().map(|holding| holding.current.held).unwrap_or_default()
}

fn remember(cx: &mut Upkeep<'_>, root: &Name, name: &Name, pinned: Option<&Fetch>) {
    cx.store_mut().remember(memos::member_key(root, name), pinned.map(memos::member_value));
}
