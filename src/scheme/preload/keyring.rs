//! The certificates of the keys that have signed what is pinned, and of their issuers. They are
//! kept beside the store, so that pins can still be verified while their producer is away.

use std::collections::BTreeMap;
use std::time::Duration;

use super::memos;
use crate::Time;
use crate::face::FaceId;
use crate::forward::Upkeep;
use crate::trust::{Certificate, key_name};
use crate::wire::{Field, Fields, InterestBuilder, Name, background};

pub const FACE: FaceId = FaceId(15);
const MOST_KEYS: usize = 256;
const LONGEST_NAME: usize = 512;
/// The pause after the first try, which then doubles.
const PAUSE: Duration = Duration::from_millis(500);
const TRIES: u32 = 6;
/// A key that is seen again after this long may have a renewed certificate.
const RENEWAL: Duration = Duration::from_secs(60);

/// What a shard has come across.
pub enum Sighting {
    /// The KeyLocator of a Data that was fetched.
    Signer(Name),
    Reply(Certificate),
    /// From before a restart.
    Remembered(Certificate),
}

#[derive(Default)]
struct Entry {
    certificate: Option<Certificate>,
    seen: Option<Time>,
    /// The name to ask for, the tries so far, and when the next is due.
    asking: Option<(Name, u32, Time)>,
}

/// By the names of the keys.
#[derive(Default)]
pub struct Keyring {
    entries: BTreeMap<Name, Entry>,
    /// The keys whose certificates have come or gone since the disk last heard.
    changed: Vec<Name>,
}

impl Keyring {
    pub fn take(&mut self, now: Time, sighting: Sighting) {
        match sighting {
            Sighting::Signer(locator) => {
                let key = key_name(locator.view()).filter(|it| it.as_bytes().len() <= LONGEST_NAME);
                let Some(entry) = key.map(|key| self.entry(key.to_name())) else { return };
                if entry.seen.is_none_or(|seen| seen + RENEWAL <= now) {
                    (entry.seen, entry.asking) = (Some(now), Some((locator, 0, now)));
                }
            }
            Sighting::Reply(certificate) => {
                let key = certificate.key_name().to_name();
                if let Some(entry) = self.entries.get_mut(&key).filter(|it| it.asking.is_some()) {
                    (entry.certificate, entry.asking) = (Some(certificate), None);
                    self.changed.push(key);
                }
            }
            Sighting::Remembered(certificate) => {
                self.entry(certificate.key_name().to_name()).certificate.get_or_insert(certificate);
            }
        }
    }

    pub fn clear(&mut self) {
        self.changed.extend(std::mem::take(&mut self.entries).into_keys());
    }

    pub fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.entries.values().filter_map(|entry| entry.certificate.as_ref())
    }

    pub fn deadline(&self) -> Time {
        let dues = self.entries.values().filter_map(|entry| Some(entry.asking.as_ref()?.2));
        dues.min().unwrap_or(Time::NEVER)
    }

    /// Sends the Interests that are due in one shard, and tells the disk what has changed.
    pub fn run(&mut self, cx: &mut Upkeep<'_>) {
        for entry in self.entries.values_mut() {
            let is_due =
                |(name, _, due): &mut (Name, u32, Time)| *due <= cx.now() && cx.owns(name.view());
            if let Some((name, tries, _)) = entry.asking.take_if(is_due).filter(|it| it.1 < TRIES) {
                let interest = InterestBuilder::new(name.view()).can_be_prefix(true);
                let fields = Fields::NONE.with(Field::BACKGROUND, background::FETCH);
                cx.express(FACE, interest.must_be_fresh(entry.certificate.is_some()), fields);
                entry.asking = Some((name, tries + 1, cx.now() + PAUSE * (1 << tries)));
            }
        }
        for key in self.changed.drain(..) {
            let wire =
                self.entries.get(&key).and_then(|it| Some(it.certificate.as_ref()?.wire().into()));
            cx.store_mut().remember(memos::certificate_key(&key), wire);
        }
    }

    /// At the limit, a key without a certificate goes first, and then the one seen longest ago.
    fn entry(&mut self, key: Name) -> &mut Entry {
        if self.entries.len() >= MOST_KEYS && !self.entries.contains_key(&key) {
            let least =
                self.entries.iter().min_by_key(|(_, it)| (it.certificate.is_some(), it.seen));
            if let Some(least) = least.map(|(key, _)| key.clone()) {
                self.entries.remove(&least);
                self.changed.push(least);
            }
        }
        self.entries.entry(key).or_default()
    }
}
