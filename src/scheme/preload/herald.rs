//! What preloads need of the whole router: a folder's files lie in all shards, and the domain
//! hears of the pins once.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::job::Job;
use super::keyring::Keyring;
use super::preloader::Preloader;
use crate::Time;
use crate::forward::{Agent, Desk, stem};
use crate::scheme::rescue::PINS;
use crate::wire::Name;
use crate::wire::tlv::Put;

/// Changes are gathered this long before the domain hears of them.
const PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PREFIX: usize = 512;

#[derive(Default)]
pub struct Herald {
    announced: BTreeSet<Name>,
    announce_at: Option<Time>,
    keyring: Keyring,
}

impl Agent for Herald {
    fn on_alert(&mut self, desk: &mut Desk<'_>) {
        let (mut has_news, mut found) = (false, Vec::new());
        desk.visit::<Preloader>(|preloader, cx| {
            has_news |= std::mem::take(&mut preloader.has_news) || !preloader.sightings.is_empty();
            preloader
                .sightings
                .drain(..)
                .for_each(|sighting| self.keyring.take(cx.now(), sighting));
            for (root, job) in preloader.jobs.iter_mut().filter(|(_, job)| !job.found.is_empty()) {
                found.push((root.clone(), job.round, std::mem::take(&mut job.found)));
            }
        });
        if !has_news {
            return;
        }
        self.announce_at.get_or_insert(desk.now() + PAUSE);
        // For each walk: whether any shard is still searching, and whether any has a gap.
        let mut walks = BTreeMap::<Name, (bool, bool)>::new();
        desk.visit::<Preloader>(|preloader, cx| {
            for (root, round, listed) in &mut found {
                let job = preloader
                    .jobs
                    .entry(root.clone())
                    .or_insert_with(|| Job::new(root.clone(), *round));
                let own: Vec<_> =
                    listed.extract_if(.., |listed| cx.owns(listed.name.view())).collect();
                own.into_iter().for_each(|listed| job.enlist(cx, listed));
                preloader.due = cx.now();
            }
            for (root, job) in preloader.jobs.iter().filter(|(_, job)| job.is_walking()) {
                let (is_searching, has_gaps) = walks.entry(root.clone()).or_default();
                *is_searching |= job.is_searching();
                *has_gaps |= job.has_gaps;
            }
        });
        desk.visit::<Preloader>(|preloader, cx| {
            for (root, &(_, has_gaps)) in
                walks.iter().filter(|(_, (is_searching, _))| !is_searching)
            {
                if let Some(job) = preloader.jobs.get_mut(root) {
                    job.end_walk(has_gaps);
                    preloader.due = cx.now();
                }
            }
        });
    }

    fn deadline(&self) -> Time {
        self.announce_at.unwrap_or(Time::NEVER).min(self.keyring.deadline())
    }

    fn on_timeout(&mut self, desk: &mut Desk<'_>) {
        self.announce_at = None;
        let (mut prefixes, mut has_jobs) = (BTreeSet::new(), false);
        desk.visit::<Preloader>(|preloader, cx| {
            has_jobs |= !preloader.jobs.is_empty() || cx.store().tier.is_loading;
            let held = preloader.jobs.iter().filter(|(_, job)| job.holds_any());
            let stems = held.map(|(root, _)| stem(root.view()));
            prefixes.extend(
                stems.filter(|stem| stem.as_bytes().len() <= LONGEST_PREFIX).map(|it| it.to_name()),
            );
        });
        if !has_jobs {
            self.keyring.clear();
        }
        prefixes.extend(self.keyring.certificates().map(|it| it.key_name().to_name()));
        desk.visit::<Preloader>(|preloader, cx| {
            self.keyring.run(cx);
            preloader.certificates = self.keyring.certificates().cloned().collect();
        });
        if prefixes != self.announced {
            let item = |prefix: &Name| {
                let mut item = Vec::new();
                item.put_sized(prefix.view().as_bytes());
                item
            };
            desk.publish(PINS, prefixes.iter().map(item).collect());
            self.announced = prefixes;
        }
    }
}
