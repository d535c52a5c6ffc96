//! One shard's preloads. Commands reach all shards, because a folder has a part in each.

use std::collections::{BTreeMap, BTreeSet};

use super::copies;
use super::job::Job;
use super::keyring::{self, Sighting};
use super::member::{Turn, listed_folder};
use super::memos::{self, Memo};
use crate::Time;
use crate::config::Config;
use crate::face::FaceId;
use crate::forward::{Context, Notice, Request, Scheme, Steer, Upkeep};
use crate::scheme::errand::{Answer, INTERESTS_PER_TURN, Sender};
use crate::scheme::holding::{Fetch, Releases, Space};
use crate::status::{self, LIST_LIMIT, Status};
use crate::table::Usage;
use crate::trust::Certificate;
use crate::wire::{Component, Data, Field, Fields, Name, NameRef, background, lane, rdr};

const FACE: FaceId = FaceId(10);
const MOST_PRELOADS: usize = LIST_LIMIT;

/// Why a name cannot be preloaded beside so many others.
pub fn objection(name: NameRef<'_>, others: usize) -> Option<String> {
    let has_digest =
        name.components().any(|component| component.kind == Component::IMPLICIT_DIGEST);
    if name.is_empty() || name.is_scoped() || has_digest {
        return Some(format!(
            "{name} cannot be preloaded: give the name of a Data or of an object, without a digest"
        ));
    }
    (others >= MOST_PRELOADS).then(|| format!("a router takes at most {MOST_PRELOADS} preloads"))
}

pub struct Preloader {
    pub(super) jobs: BTreeMap<Name, Job>,
    /// Those that have been removed, and still have members.
    ended: Vec<Job>,
    configured: Vec<Name>,
    /// Those that commands have given, which outlast a restart.
    commanded: BTreeSet<Name>,
    releases: Releases,
    pub(super) due: Time,
    /// Whether the agent has something to look at.
    pub(super) has_news: bool,
    /// For the agent's keyring, and the certificates that it has.
    pub(super) sightings: Vec<Sighting>,
    pub(super) certificates: Vec<Certificate>,
}

impl Default for Preloader {
    fn default() -> Self {
        let (jobs, ended, configured, commanded, releases) = Default::default();
        let (due, has_news, sightings, certificates) = (Time::NEVER, false, Vec::new(), Vec::new());
        Self {
            jobs,
            ended,
            configured,
            commanded,
            releases,
            due,
            has_news,
            sightings,
            certificates,
        }
    }
}

impl Preloader {
    /// The preloads other than `name` that begin in this shard.
    pub fn others(&self, cx: &Context<'_>, name: &Name) -> usize {
        self.jobs.keys().filter(|&root| root != name && cx.owns(root.view())).count()
    }

    /// As [`Self::add`], and for good.
    pub fn command(&mut self, cx: &mut Upkeep<'_>, name: &Name) {
        if self.commanded.insert(name.clone()) && cx.is_first() {
            cx.store_mut().remember(memos::command_key(name), Some(Vec::new()));
        }
        self.add(cx, name);
    }

    /// Begins a preload, or brings it up to date.
    pub fn add(&mut self, cx: &mut Upkeep<'_>, name: &Name) {
        if cx.owns(name.view()) {
            self.jobs.entry(name.clone()).or_insert_with(|| Job::new(name.clone(), 0));
        }
        if let Some(job) = self.jobs.get_mut(name) {
            job.is_automatic = false;
            job.begin_round(cx);
            self.wake(cx);
        }
    }

    /// Returns whether this shard had a part of it.
    pub fn remove(&mut self, cx: &mut Upkeep<'_>, name: &Name) -> bool {
        if self.commanded.remove(name) && cx.is_first() {
            cx.store_mut().remember(memos::command_key(name), None);
        }
        let Some(job) = self.jobs.remove(name) else { return false };
        self.ended.push(job);
        self.release(cx);
        self.wake(cx);
        true
    }

    fn wake(&mut self, cx: &mut Upkeep<'_>) {
        (self.due, self.has_news) = (cx.now(), true);
        cx.alert();
    }

    fn release(&mut self, cx: &mut Upkeep<'_>) {
        let turn = &mut Turn { cx, releases: &mut self.releases };
        self.ended.pop_if(|job| turn.releases.is_empty() && !job.dissolve(turn));
        self.releases.advance(cx);
    }

    fn on_memo(&mut self, cx: &mut Upkeep<'_>, key: &[u8], value: &[u8]) {
        match memos::parse(key, value) {
            Some(Memo::Command(root)) => {
                self.commanded.insert(root.to_name());
                self.add(cx, &root.to_name());
            }
            Some(Memo::Member { root, name, object, metadata }) if cx.owns(name.view()) => {
                let root = root.to_name();
                if !(self.commanded.contains(&root) || self.configured.contains(&root)) {
                    return cx.store_mut().remember(key.into(), None);
                }
                let job = self.jobs.entry(root.clone()).or_insert_with(|| Job::new(root, 0));
                job.resume(name, Fetch::resume(cx, object, metadata));
            }
            Some(Memo::Certificate(certificate)) if cx.is_first() => {
                self.tell_keyring(cx, Sighting::Remembered(certificate));
            }
            _ => {}
        }
    }

    fn tell_keyring(&mut self, cx: &mut Upkeep<'_>, sighting: Sighting) {
        self.sightings.push(sighting);
        cx.alert();
    }

    fn on_reply(&mut self, cx: &mut Upkeep<'_>, face: FaceId, wire: &[u8]) {
        if face == keyring::FACE {
            let Ok(certificate) = Certificate::parse(wire) else { return };
            self.tell_keyring(cx, Sighting::Reply(certificate));
        }
        let first = Data::parse(wire).ok().filter(|data| {
            data.name.split_number(Component::SEGMENT).is_none_or(|(_, segment)| segment == 0)
        });
        if let Some(locator) = first.and_then(|data| data.key_locator()) {
            self.tell_keyring(cx, Sighting::Signer(locator.to_name()));
        }
    }

    /// After a restart the routes come later than the disk's pins, which are then checked again.
    fn on_routes(&mut self, cx: &mut Upkeep<'_>) {
        let waiting = self.jobs.iter().filter(|(_, job)| job.awaits_route).map(|(root, _)| root);
        let routed: Vec<_> =
            waiting.filter(|it| cx.upstream(it.view()).is_some()).cloned().collect();
        routed.iter().for_each(|root| self.add(cx, root));
    }

    fn promised(&self) -> Usage {
        self.jobs.values().fold(Usage::default(), |sum, job| sum.plus(job.promised()))
    }

    fn on_answer(&mut self, cx: &mut Upkeep<'_>, root: NameRef<'_>, answer: &Answer<'_>) {
        let Some(is_unsized) =
            self.jobs.get(root.as_bytes()).map(|job| job.must_measure(answer.name()))
        else {
            return;
        };
        let store = cx.store();
        let promised = if is_unsized {
            self.promised().plus(store.elsewhere.promised)
        } else {
            Usage::default()
        };
        let space = Space { limit: store.capacity(), taken: store.pinned().plus(promised) };
        if let Some(job) = self.jobs.get_mut(root.as_bytes()) {
            job.take(&mut Turn { cx, releases: &mut self.releases }, answer, space);
        }
        if is_unsized {
            cx.store_mut().promise(self.promised());
        }
        self.due = cx.now();
    }

    /// The Data that described the pinned version of a file, or of a folder's listing.
    fn metadata(&self, name: NameRef<'_>) -> Option<&[u8]> {
        let name = rdr::without(name, rdr::LISTING).unwrap_or(name);
        let jobs = name.prefixes().filter_map(|root| self.jobs.get(root.as_bytes()));
        jobs.filter_map(|job| job.pinned(name))
            .max_by_key(|fetch| fetch.name())?
            .metadata
            .as_deref()
    }

    #[inline]
    fn answer(&self, cx: &Context<'_>, request: &Request<'_>) -> Option<Vec<u8>> {
        let interest = request.interest;
        if interest.must_be_fresh {
            let (name, above) =
                rdr::requested_copy(interest.name).filter(|_| cx.store().settings.serves)?;
            let newest = |name| copies::newest(cx, name, above, self.metadata(name));
            let listing = name.join(rdr::LISTING);
            return Some(newest(name).or_else(|| newest(listing.view()))?.encode(interest.name));
        }
        let is_it = |it: &&Certificate| {
            interest.name.starts_with(it.key_name()) && interest.matches(&it.data())
        };
        if let Some(certificate) = self.certificates.iter().find(is_it) {
            return Some(certificate.wire().into());
        }
        // Whoever takes stale metadata gets it only where no producer could give better.
        let name = Some(interest.name)
            .filter(|_| interest.can_be_prefix)
            .and_then(rdr::requested_prefix)?;
        let is_away = || request.lane() == lane::RESCUE || cx.upstream(name).is_none();
        let wire = self.metadata(name).filter(|_| is_away())?;
        interest.matches(&Data::parse(wire).ok()?).then(|| wire.into())
    }
}

impl Scheme for Preloader {
    fn configure(&mut self, cx: &mut Upkeep<'_>, config: &Config) {
        let earlier = std::mem::replace(&mut self.configured, config.cache.preload.clone());
        for name in earlier.iter().filter(|name| !config.cache.preload.contains(name)) {
            self.remove(cx, name);
        }
        config.cache.preload.iter().for_each(|name| self.add(cx, name));
    }

    fn steer(&mut self, cx: &mut Context<'_>, request: &Request<'_>, _: &mut Fields) -> Steer {
        self.answer(cx, request).map_or(Steer::Pass, Steer::Answer)
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        match notice {
            Notice::Memo { key, value } => self.on_memo(cx, key, value),
            Notice::Reply { face: face @ (FACE | keyring::FACE), wire, .. } => {
                self.on_reply(cx, *face, wire)
            }
            Notice::Restored => self.wake(cx),
            Notice::Routes(_) => self.on_routes(cx),
            Notice::Lost(first) => {
                let lost =
                    self.jobs.values_mut().map(|job| job.on_lost(first.view(), &mut self.releases));
                if lost.filter(|&is_concerned| is_concerned).count() > 0 {
                    self.wake(cx);
                }
            }
            _ => {}
        }
        // A preload's name is a prefix of every name that concerns it.
        if let Some(answer) = Answer::of(notice, FACE) {
            answer.name().prefixes().for_each(|root| self.on_answer(cx, root, &answer));
        }
        // One that names its version asks for that one and no other.
        if let Notice::NewVersion(versioned) = notice
            && let Some((name, _)) = versioned.view().split_last()
        {
            let name = listed_folder(versioned.view()).unwrap_or(name);
            for root in name.prefixes() {
                let job = self.jobs.get_mut(root.as_bytes());
                if job.is_some_and(|job| job.on_new_version(name, versioned, &mut self.releases)) {
                    self.due = cx.now();
                }
            }
        }
    }

    fn deadline(&self) -> Time {
        self.due
    }

    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        // What is to be fetched may be on the disk.
        if cx.store().tier.is_loading {
            self.due = Time::NEVER;
            return;
        }
        self.release(cx);
        let sender =
            Sender { face: FACE, fields: Fields::NONE.with(Field::BACKGROUND, background::FETCH) };
        let (turn, mut budget) =
            (&mut Turn { cx, releases: &mut self.releases }, INTERESTS_PER_TURN);
        let due = self.jobs.values_mut().map(|job| job.run(turn, &sender, &mut budget)).min();
        let is_releasing = !(self.releases.is_empty() && self.ended.is_empty());
        self.due = if is_releasing { cx.now() } else { due.unwrap_or(Time::NEVER) };
        self.has_news = true;
        cx.store_mut().promise(self.promised());
    }

    fn report(&self, now: Time, status: &mut Status) {
        let reports = &mut status.preloads;
        for (root, job) in &self.jobs {
            let index =
                reports.binary_search_by(|report| report.name.cmp(root)).unwrap_or_else(|index| {
                    reports.insert(
                        index,
                        status::Preload { name: root.clone(), ..Default::default() },
                    );
                    index
                });
            job.report(now, &mut reports[index]);
        }
    }
}
