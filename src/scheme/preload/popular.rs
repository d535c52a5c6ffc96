//! `[cache.auto_pin]`: a router pins the objects that it is most often asked for, which is the EDC
//! paper's advance delivery.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::preloader::Preloader;
use crate::Time;
use crate::config::Mistake;
use crate::forward::{Agent, Arrival, Context, Desk, Hit, Request, Scheme};
use crate::input::units;
use crate::scheme::recipe::{Part, Setup};
use crate::table::{Named, Tally, Usage};
use crate::wire::{Component, Data, Name, NameRef};

const MOST_OBJECTS: usize = 500;
/// The names that are counted for each one that may be pinned.
const CANDIDATES: usize = 16;
const LONGEST_NAME: usize = 512;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Settings {
    objects: usize,
    #[serde(deserialize_with = "units::interval")]
    interval: Duration,
    /// The share of the store that these pins may take.
    #[serde(deserialize_with = "units::fraction")]
    space: f64,
    #[serde(deserialize_with = "units::count")]
    min_requests: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { objects: 0, interval: Duration::from_secs(60), space: 0.5, min_requests: 2 }
    }
}

pub(in crate::scheme) fn make(setup: &Setup<'_>) -> Result<Option<Part>, Mistake> {
    let settings = setup.settings::<Settings>()?;
    if settings.objects > MOST_OBJECTS {
        return Err(Mistake::new("objects", format!("must be at most {MOST_OBJECTS}")));
    }
    let part = setup.part(settings, || Census(settings.tally()));
    let chooser = Chooser { settings, scores: BTreeMap::new(), due: Time::NEVER };
    Ok((settings.objects > 0).then(|| part.with_agent(chooser)))
}

impl Settings {
    fn candidates(self) -> usize {
        CANDIDATES * self.objects.max(CANDIDATES)
    }

    fn tally(self) -> Tally<Latest> {
        Tally::new(self.candidates())
    }
}

/// The highest version that was asked for.
#[derive(Clone, Default)]
struct Latest {
    object: Name,
    size: Usage,
}

/// Counts one shard's downloads. The versions of an object count together.
struct Census(Tally<Latest>);

impl Census {
    fn count(&mut self, first: NameRef<'_>, size: Usage) {
        let (object, segment) = first.split_number(Component::SEGMENT).unwrap_or((first, 0));
        // Metadata is no content, and a listing would have its whole folder pinned.
        let is_content = object.components().all(|component| component.kind != Component::KEYWORD);
        if segment > 0 || !is_content || object.is_empty() || object.as_bytes().len() > LONGEST_NAME
        {
            return;
        }
        let family = object.split_number(Component::VERSION).map_or(object, |(family, _)| family);
        self.0.add(family);
        if let Some(latest) = self.0.note_mut(family).filter(|latest| latest.object.view() < object)
        {
            *latest = Latest { object: object.to_name(), size };
        }
    }

    fn count_first(&mut self, data: &Data<'_>) {
        let is_segment = data.name.split_number(Component::SEGMENT).is_some();
        let last = if is_segment { data.last_segment() } else { Some(0) };
        if let Some(last) = last.filter(|_| data.content_type != Data::APPLICATION_NACK) {
            self.count(data.name, Usage::of(data.wire.len()).times(last.saturating_add(1)));
        }
    }
}

impl Scheme for Census {
    fn on_hit(&mut self, cx: &mut Context<'_>, request: &Request<'_>, hit: &mut Hit) {
        let stored = cx
            .store()
            .get(hit.handle)
            .filter(|_| request.is_from_consumer() && hit.progress.begins);
        let first = stored.filter(|_| !hit.progress.is_range).and_then(|stored| stored.packet(0));
        if let Some(Ok(data)) =
            first.filter(|first| !first.name().is_scoped()).map(|first| Data::parse(first.wire()))
        {
            self.count_first(&data);
        }
    }

    fn on_data(&mut self, _: &mut Context<'_>, arrival: &mut Arrival<'_>) {
        if arrival.sent.is_from_consumer()
            && arrival.address.index() == 0
            && !arrival.is_uncacheable
        {
            self.count_first(arrival.data);
        }
    }
}

struct Chooser {
    settings: Settings,
    /// Downloads, of which each interval halves the earlier ones.
    scores: BTreeMap<Name, (f32, Latest)>,
    due: Time,
}

impl Chooser {
    /// Makes the automatic preloads these, and leaves the operator's alone.
    fn pin(desk: &mut Desk<'_>, wanted: &[Name]) {
        desk.visit::<Preloader>(|preloader, cx| {
            let unwanted = preloader
                .jobs
                .iter()
                .filter(|(root, job)| job.is_automatic && !wanted.contains(root));
            for root in unwanted.map(|(root, _)| root.clone()).collect::<Vec<_>>() {
                preloader.remove(cx, &root);
            }
            for name in wanted {
                if !preloader.jobs.contains_key(name) {
                    preloader.add(cx, name);
                    preloader
                        .jobs
                        .get_mut(name)
                        .into_iter()
                        .for_each(|job| job.is_automatic = true);
                }
            }
        });
    }
}

impl Agent for Chooser {
    fn configure(&mut self, desk: &mut Desk<'_>) {
        self.due = self.due.min(desk.now() + self.settings.interval);
    }

    fn stop(&mut self, desk: &mut Desk<'_>) {
        Self::pin(desk, &[]);
    }

    fn deadline(&self) -> Time {
        self.due
    }

    fn on_timeout(&mut self, desk: &mut Desk<'_>) {
        let settings = self.settings;
        self.due = desk.now() + settings.interval;
        let mut tallies = Vec::new();
        desk.visit::<Census>(|census, _| {
            tallies.push(std::mem::replace(&mut census.0, settings.tally()))
        });
        let counts: Vec<_> = tallies.iter().flat_map(Tally::ranked).collect();
        // A night without requests says nothing about what the morning will want.
        if counts.is_empty() {
            return;
        }
        self.scores.values_mut().for_each(|(score, _)| *score /= 2.0);
        for (family, count) in counts {
            let (score, latest) = self.scores.entry(family.clone()).or_default();
            *score += count.seen as f32;
            if latest.object < count.note.object {
                *latest = count.note.clone();
            }
        }
        let mut ranked = Vec::from_iter(std::mem::take(&mut self.scores));
        ranked.sort_by(|(_, a), (_, b)| b.0.total_cmp(&a.0));
        ranked.truncate(settings.candidates());
        let (space, mut taken) = (desk.capacity().share(settings.space), Usage::default());
        let popular =
            ranked.iter().take_while(|(_, (score, _))| *score > settings.min_requests as f32 - 1.0);
        let fitting = popular.map(|(_, (_, latest))| latest).filter(|latest| {
            let fits = taken.plus(latest.size).fits(space);
            taken = if fits { taken.plus(latest.size) } else { taken };
            fits
        });
        let wanted: Vec<_> =
            fitting.take(settings.objects).map(|latest| latest.object.clone()).collect();
        Self::pin(desk, &wanted);
        self.scores = ranked.into_iter().collect();
    }
}
