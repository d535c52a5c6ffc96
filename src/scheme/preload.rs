//! Advance delivery: names and whole objects that are fetched and pinned, under any policy.

use std::collections::BTreeMap;

use super::holding::{Fetch, Holding, PACE, Releases, Sender, Space, patience};
use super::recipe::{Part, Setup};
use crate::Time;
use crate::config::{Config, Mistake};
use crate::face::FaceId;
use crate::forward::{Notice, Scheme, Upkeep};
use crate::status::{self, LIST_LIMIT, Status};
use crate::table::Usage;
use crate::wire::{
    Component, Data, Field, Fields, InterestBuilder, Name, NameRef, background, rdr,
};

const FACE: FaceId = FaceId(10);
const MOST_PRELOADS: usize = LIST_LIMIT;
const INTERESTS_PER_TURN: usize = 64;

pub(super) fn make(setup: &Setup<'_>) -> Result<Part, Mistake> {
    let names = &setup.config.cache.preload;
    let wrong = names
        .iter()
        .enumerate()
        .find_map(|(index, name)| Some((index, objection(name.view(), index)?)));
    wrong.map_or_else(
        || Ok(setup.part((), Preloader::default)),
        |(index, reason)| Err(Mistake::new(format!("cache.preload.{index}"), reason)),
    )
}

fn objection(name: NameRef<'_>, others: usize) -> Option<String> {
    if name.is_empty()
        || name.is_scoped()
        || name.components().any(|component| component.kind == Component::IMPLICIT_DIGEST)
    {
        return Some(format!(
            "{name} cannot be preloaded: give the name of a Data or of an object, without a digest"
        ));
    }
    (others >= MOST_PRELOADS).then(|| format!("a router takes at most {MOST_PRELOADS} preloads"))
}

enum State {
    /// Finding out whether the name is one packet, an object, or an object with versions.
    Discovering {
        tries: u32,
        retry_at: Time,
    },
    Held(Box<Holding>),
    Refused,
}

impl State {
    fn held(fetch: Fetch) -> Self {
        Self::Held(Box::new(Holding::new(fetch)))
    }
}

struct Preload {
    state: State,
    refusal: Option<String>,
}

pub struct Preloader {
    preloads: BTreeMap<Name, Preload>,
    configured: Vec<Name>,
    releases: Releases,
    due: Time,
}

impl Default for Preloader {
    fn default() -> Self {
        Self {
            preloads: BTreeMap::new(),
            configured: Vec::new(),
            releases: Releases::default(),
            due: Time::NEVER,
        }
    }
}

impl Preloader {
    /// A name that was refused is tried again.
    pub fn add(&mut self, cx: &mut Upkeep<'_>, name: &Name) -> Result<(), String> {
        match self.preloads.get(name) {
            Some(Preload { state: State::Refused, .. }) => {}
            Some(_) => return Ok(()),
            None => objection(name.view(), self.preloads.len()).map_or(Ok(()), Err)?,
        }
        let state = match name.view().split_last().map(|(_, last)| last.kind) {
            Some(Component::SEGMENT) => State::held(Fetch::new(name.clone(), false)),
            _ => State::Discovering { tries: 0, retry_at: cx.now() },
        };
        self.preloads.insert(name.clone(), Preload { state, refusal: None });
        self.due = cx.now();
        Ok(())
    }

    pub fn remove(&mut self, cx: &mut Upkeep<'_>, name: &Name) -> bool {
        let Some(preload) = self.preloads.remove(name) else { return false };
        if let State::Held(holding) = preload.state {
            holding.release(&mut self.releases, false);
            self.releases.advance(cx);
            self.due = cx.now();
        }
        true
    }

    /// What the fetches that know their size have yet to pin.
    fn promised(&self) -> Usage {
        self.preloads.values().fold(Usage::default(), |sum, preload| match &preload.state {
            State::Held(holding) => sum.plus(holding.promised()),
            _ => sum,
        })
    }

    fn on_reply(&mut self, cx: &mut Upkeep<'_>, data: &Data<'_>, age_ms: u32) {
        self.due = self.due.min(cx.now() + PACE);
        // A preload's name is a prefix of every Data that concerns it.
        for prefix in data.name.prefixes() {
            let Some(preload) = self.preloads.get_mut(prefix.as_bytes()) else { continue };
            match &preload.state {
                State::Discovering { .. } => {
                    if let Some(fetch) = discovered(prefix, data) {
                        preload.state = State::held(fetch);
                    }
                }
                State::Held(holding) if holding.wants(data.name) => {
                    let is_unsized = holding.is_unsized();
                    self.pin(cx, prefix, data, age_ms, is_unsized);
                    if is_unsized {
                        cx.store_mut().promise(self.promised());
                    }
                }
                _ => {}
            }
        }
    }

    fn pin(
        &mut self,
        cx: &mut Upkeep<'_>,
        name: NameRef<'_>,
        data: &Data<'_>,
        age_ms: u32,
        is_unsized: bool,
    ) {
        let store = cx.store();
        let promised = if is_unsized {
            self.promised().plus(store.elsewhere.promised)
        } else {
            Usage::default()
        };
        let space = Space { limit: store.settings.capacity, taken: store.pinned().plus(promised) };
        let Some(preload) = self.preloads.get_mut(name.as_bytes()) else { return };
        let State::Held(holding) = &mut preload.state else { return };
        preload.refusal = holding.accept(cx, data, age_ms, space, &mut self.releases).err();
        if let Some(reason) = &preload.refusal {
            tracing::warn!(%name, reason, "a preload does not fit");
            if !holding.current.is_complete()
                && let State::Held(holding) = std::mem::replace(&mut preload.state, State::Refused)
            {
                holding.release(&mut self.releases, false);
            }
        }
    }
}

/// What to fetch for a preload, going by a Data that answered its discovery.
fn discovered(name: NameRef<'_>, data: &Data<'_>) -> Option<Fetch> {
    let is_version = |object: NameRef<'_>| {
        object.split_number(Component::VERSION).is_some_and(|(prefix, _)| prefix == name)
    };
    let (object, is_segmented) =
        match (rdr::parse_reply(data), data.name.split_number(Component::SEGMENT)) {
            (Some((_, versioned)), _) => (versioned, true),
            (None, Some((object, _))) => (object, true),
            (None, None) => (data.name, false),
        };
    (data.content_type != Data::APPLICATION_NACK && (object == name || is_version(object)))
        .then(|| Fetch::new(object.to_name(), is_segmented))
}

/// Asks for the latest version first. A producer without RDR is then asked for anything under
/// the name, and one that answers only exact names for a first segment.
fn discover(cx: &mut Upkeep<'_>, sender: &Sender, name: NameRef<'_>, tries: u32) {
    let has_version = name.split_number(Component::VERSION).is_some();
    let mut ask = |name: NameRef<'_>, is_open: bool| {
        let interest = InterestBuilder::new(name)
            .can_be_prefix(is_open)
            .must_be_fresh(is_open && !has_version);
        cx.express(sender.face, interest.lifetime(2 * patience(tries)), sender.fields);
    };
    if !has_version {
        ask(rdr::request_name(name).view(), true);
    }
    if has_version || tries > 0 {
        ask(name, true);
        ask(name.numbered(Component::SEGMENT, 0).view(), false);
    }
}

impl Scheme for Preloader {
    fn configure(&mut self, cx: &mut Upkeep<'_>, config: &Config) {
        let earlier = std::mem::replace(&mut self.configured, config.cache.preload.clone());
        for name in earlier.iter().filter(|name| !config.cache.preload.contains(name)) {
            self.remove(cx, name);
        }
        for name in
            config.cache.preload.iter().filter(|name| cx.owns(name.view())).collect::<Vec<_>>()
        {
            if let Err(reason) = self.add(cx, name) {
                tracing::warn!(%name, reason, "not preloaded");
            }
        }
    }

    fn sees_packets(&self) -> bool {
        false
    }

    fn on_notice(&mut self, cx: &mut Upkeep<'_>, notice: &Notice) {
        match notice {
            Notice::Reply { face: FACE, wire, age_ms } => {
                if let Ok(data) = Data::parse(wire) {
                    self.on_reply(cx, &data, *age_ms);
                }
            }
            // A preload that names its version asks for that one and no other.
            Notice::NewVersion(versioned) => {
                let prefix =
                    versioned.view().split_last().map(|(prefix, _)| prefix).unwrap_or_default();
                if let Some(Preload { state: State::Held(holding), .. }) =
                    self.preloads.get_mut(prefix.as_bytes())
                    && holding.upgrade(versioned, &mut self.releases)
                {
                    self.due = cx.now();
                }
            }
            _ => {}
        }
    }

    fn deadline(&self) -> Time {
        self.due
    }

    fn on_timeout(&mut self, cx: &mut Upkeep<'_>) {
        self.releases.advance(cx);
        let (now, mut budget) = (cx.now(), INTERESTS_PER_TURN);
        let sender =
            Sender { face: FACE, fields: Fields::NONE.with(Field::BACKGROUND, background::FETCH) };
        self.due = if self.releases.is_empty() { Time::NEVER } else { now };
        for (name, preload) in &mut self.preloads {
            let due = match &mut preload.state {
                State::Discovering { tries, retry_at } => {
                    if *retry_at <= now && budget > 0 {
                        budget -= 1;
                        discover(cx, &sender, name.view(), *tries);
                        (*retry_at, *tries) = (now + patience(*tries), tries.saturating_add(1));
                    }
                    (*retry_at).max(now + PACE)
                }
                State::Held(holding) => holding.request(cx, &sender, &mut budget),
                State::Refused => Time::NEVER,
            };
            self.due = self.due.min(due);
        }
        cx.store_mut().promise(self.promised());
    }

    fn report(&self, _: Time, status: &mut Status) {
        for (name, preload) in &self.preloads {
            let fetch = match &preload.state {
                State::Held(holding) => Some(&holding.current),
                _ => None,
            };
            let state = match fetch {
                Some(fetch) if fetch.is_complete() => "pinned",
                Some(fetch) if !fetch.is_stalled() => "fetching",
                None if preload.refusal.is_some() => "refused",
                _ => "waiting",
            };
            status.preloads.push(status::Preload {
                name: name.clone(),
                object: fetch.map(|fetch| fetch.object.clone()),
                state: state.into(),
                packets: fetch.map_or(0, |fetch| fetch.held.packets),
                total: fetch.and_then(|fetch| fetch.size).map(|size| size.packets),
                bytes: fetch.map_or(0, |fetch| fetch.held.bytes),
                reason: preload.refusal.clone(),
            });
        }
    }
}
