//! Publishing this router's pages and passing on those of others.

use std::collections::BTreeMap;
use std::time::Duration;

use nom::Parser;
use nom::combinator::rest;

use super::grammar::{front, number, router_name};
use super::local::Local;
use super::{Debounce, Domain};
use crate::face::Peer;
use crate::face::Record;
use crate::forward::Notice;
use crate::table::link_state::{Origin, Page, Topic};
use crate::wire::tlv::Put;
use crate::{DropReason, Time};

/// Between two publications of one kind.
pub const GAP: Duration = Duration::from_millis(100);
/// A page waits this long for others to share its message.
const GATHERING: Duration = Duration::from_millis(2);
const PAGE_SIZE: usize = 7000;
const PAGES_PER_TOPIC: usize = 64;
/// After a restart, peers still hold this router's old pages. More than that is a namesake.
const EXPECTED_ECHOES: u32 = 64;

#[derive(Default)]
pub struct Flooding {
    links: Debounce,
    /// Own pages of which the domain holds another version, with that version.
    outdone: BTreeMap<(Topic, u8), u64>,
    reclaim: Debounce,
    echoes: u32,
}

impl Flooding {
    pub fn on_links_changed(&mut self, now: Time) {
        self.links.request(now);
    }

    #[inline]
    pub fn deadline(&self) -> Time {
        self.links.due.min(self.reclaim.due)
    }
}

impl Domain {
    pub(super) fn on_page(&mut self, node: &mut Local<'_>, from: Peer, record: &[u8]) {
        let page = front((router_name, number.map(Topic), number, number, rest), record);
        let Some((name, topic, number, version, body)) =
            page.filter(|(.., body)| body.len() <= PAGE_SIZE)
        else {
            return node.drops.count(DropReason::Malformed);
        };
        let known =
            node.topology.link_state.get(name).and_then(|origin| origin.page(topic, number));
        if known.is_some_and(|known| (known.version, &*known.body) >= (version, body)) {
            return;
        }
        if name == node.name {
            return self.on_own_page(node, topic, number, version);
        }
        let page = Page { topic, number, version, body: body.into() };
        let limit = node.limits.link_state;
        if !self.accept(node, name, page, Some(from), limit) {
            node.drops.count(DropReason::LinkStateLimit);
            if self.warnings.allows(node.now, Duration::from_secs(10)) {
                tracing::warn!(
                    "link state is being dropped, so routes may be missing; raise limits.link_state"
                );
            }
        }
    }

    /// Publishes what has changed here.
    pub(super) fn publish(&mut self, node: &mut Local<'_>) {
        if self.flooding.links.fires(node.now, GAP) {
            node.publish(Topic::LINKS, self.link_items());
        }
        for (topic, items) in std::mem::take(node.unpublished) {
            self.publish_topic(node, topic, &items);
        }
        if self.flooding.reclaim.fires(node.now, 5 * GAP) {
            for ((topic, number), version) in std::mem::take(&mut self.flooding.outdone) {
                let own = own_page(node, topic, number);
                let (version, body) = own.map_or((version, Box::default()), |own| {
                    (own.version.max(version), own.body.clone())
                });
                self.publish_page(
                    node,
                    Page { topic, number, version: version.saturating_add(1), body },
                );
            }
        }
    }

    /// A link is published once its delay is known, which also shows that it works both ways.
    fn link_items(&mut self) -> Vec<Vec<u8>> {
        let measured = self.sessions.values_mut().filter_map(|session| {
            session.published_delay = session.delay();
            let mut item = Vec::new();
            item.put_sized(session.name.as_bytes());
            item.put_varnum(session.published_delay?.into());
            Some(item)
        });
        measured.collect()
    }

    fn publish_topic(&mut self, node: &mut Local<'_>, topic: Topic, items: &[Vec<u8>]) {
        let mut bodies = vec![Vec::new()];
        let mut is_whole = true;
        for item in items {
            let is_full = bodies.last().is_some_and(|body| body.len() + item.len() + 3 > PAGE_SIZE);
            if item.len() + 3 > PAGE_SIZE || (is_full && bodies.len() == PAGES_PER_TOPIC) {
                is_whole = false;
                continue;
            }
            bodies.extend(is_full.then(Vec::new));
            bodies.last_mut().into_iter().for_each(|body| body.put_sized(item));
        }
        if !is_whole {
            node.drops.count(DropReason::LinkStateLimit);
            if self.warnings.allows(node.now, Duration::from_secs(10)) {
                tracing::warn!(
                    topic = topic.0,
                    "this router has more to announce than link state can carry; some of it stays local"
                );
            }
        }
        for number in 0..PAGES_PER_TOPIC as u8 {
            let body = bodies.get(usize::from(number)).map_or(&[][..], Vec::as_slice);
            let old = own_page(node, topic, number);
            // The page of links is there even if empty: it makes this router part of its own topology.
            let is_due = old
                .map_or(!body.is_empty() || (topic, number) == (Topic::LINKS, 0), |old| {
                    *old.body != *body
                });
            if is_due {
                let version = old.map_or(1, |old| old.version.saturating_add(1));
                self.publish_page(node, Page { topic, number, version, body: body.into() });
            } else if old.is_none() && body.is_empty() {
                break;
            }
        }
    }

    fn publish_page(&mut self, node: &mut Local<'_>, page: Page) {
        self.accept(node, node.name, page, None, usize::MAX);
    }

    fn on_own_page(&mut self, node: &Local<'_>, topic: Topic, number: u8, version: u64) {
        let flooding = &mut self.flooding;
        let highest = flooding.outdone.entry((topic, number)).or_default();
        *highest = version.max(*highest);
        flooding.reclaim.request(node.now);
        flooding.echoes =
            flooding.echoes.saturating_add(u32::from(number == 0 && topic != Topic::FIGURES));
        if flooding.echoes > EXPECTED_ECHOES
            && self.warnings.allows(node.now, Duration::from_secs(10))
        {
            tracing::warn!(
                name = node.name,
                "another router of the domain has this name; give each its own router.name"
            );
        }
    }

    fn accept(
        &mut self,
        node: &mut Local<'_>,
        name: &str,
        page: Page,
        from: Option<Peer>,
        limit: usize,
    ) -> bool {
        let (topic, record) = (page.topic, encode(name, &page));
        if !node.topology.link_state.put(name, page, limit) {
            return false;
        }
        for &face in self.sessions.keys().filter(|&&face| from.is_none_or(|from| from.face != face))
        {
            if let Some(peer) = node.faces.peer_on(face) {
                record.tell(node, peer);
            }
        }
        match topic {
            Topic::LINKS | Topic::PREFIXES => self.routing.recompute.request(node.now),
            Topic::FIGURES => {}
            _ => node.notices.push_back(Notice::Published(topic)),
        }
        true
    }

    /// Floods a router's pages again, for those who may have forgotten them while it was away.
    pub(super) fn flood_again(&self, node: &mut Local<'_>, position: usize) {
        let records = records_of(&node.topology.link_state.origins[position]);
        for &face in self.sessions.keys() {
            if let Some(peer) = node.faces.peer_on(face) {
                records.iter().for_each(|record| record.tell(node, peer));
            }
        }
    }
}

pub fn send_everything(node: &mut Local<'_>, peer: Peer) {
    let records: Vec<_> = node
        .topology
        .link_state
        .origins
        .iter()
        .flat_map(|(_, origin)| records_of(origin))
        .collect();
    records.iter().for_each(|record| record.tell(node, peer));
}

fn own_page<'a>(node: &'a Local<'_>, topic: Topic, number: u8) -> Option<&'a Page> {
    node.topology.link_state.get(node.name)?.page(topic, number)
}

fn records_of(origin: &Origin) -> Vec<PageRecord> {
    origin.pages.iter().map(|page| encode(&origin.name, page)).collect()
}

struct PageRecord {
    bytes: Vec<u8>,
    /// So many bytes at the start say which page it is.
    key_size: usize,
}

impl PageRecord {
    /// A version that has piled up is replaced, so a slow peer is never owed more than all pages.
    fn tell(&self, node: &mut Local<'_>, peer: Peer) {
        let key = &self.bytes[..self.key_size];
        node.faces.tell_latest(node.now, peer, key, Record::PAGE, &self.bytes, GATHERING);
    }
}

fn encode(name: &str, page: &Page) -> PageRecord {
    let mut bytes = Vec::with_capacity(name.len() + page.body.len() + 16);
    bytes.put_sized(name.as_bytes());
    bytes.put_varnum(page.topic.0.into());
    bytes.put_varnum(page.number.into());
    let key_size = bytes.len();
    bytes.put_varnum(page.version);
    bytes.extend_from_slice(&page.body);
    PageRecord { bytes, key_size }
}
