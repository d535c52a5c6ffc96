//! Registers this router's prefixes elsewhere: with NLSR, or at a hub.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::Rng;
use rand_pcg::Pcg64Mcg;

use crate::config::Propagate;
use crate::control::Parts;
use crate::face::FaceId;
use crate::forward::{Ingress, Suspect};
use crate::table::Routes;
use crate::table::routes::{FIB_ONLY, Prefix};
use crate::trust::Key;
use crate::wire::mgmt::{LOCALHOP_NFD, ORIGIN_CLIENT, Parameters, Response};
use crate::wire::{Component, Data, Headers, Interest, InterestBuilder, Name, NameRef};
use crate::{DropReason, Time};

const NLSR: NameRef<'static> = NameRef::trusted(b"\x08\x09localhost\x08\x04nlsr");
const NLSR_REFRESH: Duration = Duration::from_secs(3600);
const NLSR_TIMEOUT: Duration = Duration::from_secs(10);
/// The wait after a failure doubles from the first to the second.
const RETRY: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(600)];
const MOST_PREFIXES: usize = 16_384;
const MOST_UNANSWERED: usize = 16;
const SCANNED_PER_TURN: usize = 1024;

#[derive(PartialEq)]
pub enum Target {
    /// It is told of the routes that clients have registered as such.
    Nlsr,
    /// It is told of each key's identity under which there is a route.
    Hub(Propagate),
}

pub struct Relay {
    pub target: Target,
    /// Those that lead to the target. Without any, nothing is remembered.
    faces: Vec<FaceId>,
    /// Where the search for the prefixes that were there before the target goes on.
    scan: Option<Name>,
    entries: BTreeMap<Name, Entry>,
    agenda: BTreeSet<(Time, Name)>,
    unanswered: Vec<Command>,
    latest_unix_ms: u64,
    rng: Pcg64Mcg,
}

struct Entry {
    /// Unset, the prefix is to be withdrawn.
    cost: Option<u64>,
    /// Its place in the agenda. It has none while a command is out.
    due: Option<Time>,
    retry: Duration,
}

struct Command {
    name: Name,
    prefix: Name,
    registers: bool,
    deadline: Time,
}

impl Relay {
    pub fn new(target: Target, rng: Pcg64Mcg) -> Self {
        let (faces, scan, entries, agenda, unanswered, latest_unix_ms) = Default::default();
        Self { target, faces, scan, entries, agenda, unanswered, latest_unix_ms, rng }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn deadline(&self) -> Time {
        let next = self.agenda.first().filter(|_| self.unanswered.len() < MOST_UNANSWERED);
        let timeouts = self.unanswered.iter().map(|command| command.deadline);
        let all =
            timeouts.chain(next.map(|next| next.0)).chain(self.scan.as_ref().map(|_| Time::ZERO));
        all.min().unwrap_or(Time::NEVER)
    }

    /// Must see every change of the routes, before the router takes them.
    pub fn attend(&mut self, parts: &mut Parts) {
        self.follow_target(parts);
        if self.faces.is_empty() {
            return;
        }
        let routes = &parts.control.routes;
        let from = self.scan.take();
        let mut unseen = from.iter().flat_map(|from| routes.iter_from(from.view()));
        let mut names = routes.changed.clone();
        names.extend(unseen.by_ref().take(SCANNED_PER_TURN).map(|prefix| prefix.name.clone()));
        self.scan = unseen.next().map(|prefix| prefix.name.clone());
        drop(unseen);
        names.iter().for_each(|name| self.review(parts, name.view()));

        let now = parts.now;
        for command in Vec::from_iter(self.unanswered.extract_if(.., |it| it.deadline <= now)) {
            self.conclude(now, command, Err("no answer came".into()));
        }
        while self.unanswered.len() < MOST_UNANSWERED
            && self.agenda.first().is_some_and(|(due, _)| *due <= now)
            && let Some((_, prefix)) = self.agenda.pop_first()
        {
            self.send(parts, prefix);
        }
    }

    pub fn on_answer(&mut self, now: Time, data: &Data<'_>) {
        let Some(index) = self.unanswered.iter().position(|it| it.name.view() == data.name) else {
            return;
        };
        let result = match Response::parse(data.content) {
            Ok(Response { code: ..400, .. }) => Ok(()),
            Ok(Response { code, text, .. }) => Err(format!("the answer was {code} {text:?}")),
            Err(error) => Err(error.to_string()),
        };
        let command = self.unanswered.remove(index);
        self.conclude(now, command, result);
    }

    /// Behind another face there may be somebody who has heard nothing yet.
    fn follow_target(&mut self, parts: &Parts) {
        let root = self.target.root();
        let is_usable = |&face: &FaceId| {
            parts.faces.get(face).is_some_and(|it| it.spec.up && (it.spec.local || root != NLSR))
        };
        let hops = parts.control.routes.lookup(root).hops;
        let faces = Vec::from_iter(hops.iter().map(|hop| hop.face).filter(is_usable));
        let has_news = faces.iter().any(|face| !self.faces.contains(face));
        if faces.is_empty() || has_news {
            self.scan = has_news.then(Name::default);
            self.entries.retain(|_, entry| has_news && entry.cost.is_none());
            self.entries.values_mut().for_each(|entry| entry.due = Some(parts.now));
            self.agenda = self.entries.keys().map(|prefix| (parts.now, prefix.clone())).collect();
            self.unanswered.clear();
        }
        self.faces = faces;
    }

    fn review(&mut self, parts: &mut Parts, changed: NameRef<'_>) {
        let Some((prefix, cost)) = self.target.offer(&parts.control.routes, changed) else {
            return;
        };
        let is_full = self.entries.len() >= MOST_PREFIXES;
        match self.entries.get_mut(&prefix) {
            Some(entry) if entry.cost.is_some() != cost.is_some() => {
                (entry.cost, entry.retry) = (cost, RETRY[0]);
                if let Some(due) = entry.due {
                    self.agenda.remove(&(due, prefix.clone()));
                    self.schedule(prefix, parts.now);
                }
            }
            Some(entry) => entry.cost = cost,
            None if cost.is_none() => {}
            None if is_full => parts.drops.count(DropReason::ReadvertiseLimit),
            None => {
                self.entries.insert(prefix.clone(), Entry { cost, due: None, retry: RETRY[0] });
                self.schedule(prefix, parts.now);
            }
        }
    }

    fn schedule(&mut self, prefix: Name, due: Time) {
        if let Some(entry) = self.entries.get_mut(&prefix) {
            entry.due = Some(due);
            self.agenda.insert((due, prefix));
        }
    }

    fn send(&mut self, parts: &mut Parts, prefix: Name) {
        let Some(entry) = self.entries.get_mut(&prefix) else { return };
        entry.due = None;
        let (cost, registers) = (entry.cost, entry.cost.is_some());
        let origin = (self.target != Target::Nlsr).then_some(ORIGIN_CLIENT);
        let parameters =
            Parameters { name: Some(prefix.clone()), origin, cost, ..Default::default() };
        let verb = if registers { "register" } else { "unregister" };
        let name = parameters.command(self.target.root(), "rib", verb);
        self.latest_unix_ms = parts.gate.unix_ms(parts.now).max(self.latest_unix_ms + 1);
        let timeout = self.target.times().1;
        let interest = InterestBuilder::new(name.view()).must_be_fresh(true).lifetime(timeout);
        let wire = interest.signed(self.latest_unix_ms, self.rng.random()).encode();
        let signed =
            self.target.signer(prefix.view()).and_then(|it| it.1.sign_interest(&wire).ok());
        let Ok(interest) = Interest::parse(signed.as_ref().unwrap_or(&wire)) else { return };
        let (name, deadline) = (interest.name.to_name(), parts.now + timeout);
        self.unanswered.push(Command { name, prefix, registers, deadline });
        let from = Ingress { face: Suspect::SEARCH, local: true, local_fields: false, peer: None };
        let (shards, mut io) = parts.shards();
        shards.on_interest(&mut io, from, &interest, &Headers::default());
    }

    fn conclude(&mut self, now: Time, command: Command, result: Result<(), String>) {
        let Command { prefix, registers, .. } = command;
        let Some(entry) = self.entries.get_mut(&prefix) else { return };
        let wait = match result {
            _ if registers != entry.cost.is_some() => Duration::ZERO,
            Ok(()) if !registers => {
                self.entries.remove(&prefix);
                return;
            }
            Ok(()) => {
                entry.retry = RETRY[0];
                self.target.times().0
            }
            Err(reason) => {
                if entry.retry == RETRY[0] {
                    tracing::warn!("cannot tell {} of {prefix}: {reason}", self.target.root());
                }
                let longer = (entry.retry * 2).min(RETRY[1]);
                std::mem::replace(&mut entry.retry, longer)
            }
        };
        self.schedule(prefix, now + wait);
    }
}

impl Target {
    fn root(&self) -> NameRef<'static> {
        match self {
            Self::Nlsr => NLSR,
            Self::Hub(_) => LOCALHOP_NFD,
        }
    }

    /// How often a prefix is registered again, and how long an answer may take.
    fn times(&self) -> (Duration, Duration) {
        match self {
            Self::Nlsr => (NLSR_REFRESH, NLSR_TIMEOUT),
            Self::Hub(settings) => (settings.refresh, settings.timeout),
        }
    }

    /// The shortest identity above a name, and its key. As in NFD, a last `nrd` is left out.
    fn signer(&self, name: NameRef<'_>) -> Option<(NameRef<'_>, &Key)> {
        let Self::Hub(settings) = self else { return None };
        let all = settings.keys.iter().map(|key| match key.certificate().identity().split_last() {
            Some((parent, last)) if last == Component::generic(b"nrd") => (parent, key),
            _ => (key.certificate().identity(), key),
        });
        all.filter(|(identity, _)| name.starts_with(*identity)).min_by_key(|it| it.0.len())
    }

    /// The prefix that stands for a name at the target, and its cost if it should be there.
    fn offer(&self, routes: &Routes, name: NameRef<'_>) -> Option<(Name, Option<u64>)> {
        let is_offered =
            |name: NameRef<'_>| !name.starts_with(NameRef::LOCALHOST) && name != LOCALHOP_NFD;
        let cost = |prefix: &Prefix| {
            let counts = |origin| {
                if *self == Self::Nlsr { origin == ORIGIN_CLIENT } else { origin != FIB_ONLY }
            };
            let route = prefix.routes.iter().find(|route| counts(route.origin));
            route.map(|route| route.cost).filter(|_| is_offered(prefix.name.view()))
        };
        if *self == Self::Nlsr {
            return Some((name.to_name(), routes.get(name).and_then(cost)));
        }
        let (identity, _) = self.signer(name).filter(|_| is_offered(name))?;
        let mut below =
            routes.iter_from(identity).take_while(|it| it.name.view().starts_with(identity));
        Some((identity.to_name(), below.find_map(cost)))
    }
}
