//! What every router of the domain has published, as flooding has brought it here.
//!
//! A router publishes a list of items under each topic. The list is cut into pages, and each
//! page has a version of its own, so a small change floods little.

use foldhash::fast::FixedState;
use hashbrown::HashMap;
use slab::Slab;

use crate::Time;
use crate::wire::tlv::Reader;

/// What a page and its share of an origin cost besides the body.
const OVERHEAD: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Topic(pub u8);

impl Topic {
    pub const LINKS: Self = Self(0);
    pub const PREFIXES: Self = Self(1);
    /// What a router's store holds and has saved. The numbers between are the schemes'.
    pub const FIGURES: Self = Self(8);
}

#[derive(Clone, Debug)]
pub struct Page {
    pub topic: Topic,
    pub number: u8,
    pub version: u64,
    pub body: Box<[u8]>,
}

impl Page {
    pub fn items(&self) -> impl Iterator<Item = Reader<'_>> {
        let mut body = Reader(&self.body);
        std::iter::from_fn(move || body.sized().map(Reader))
    }
}

#[derive(Debug)]
pub struct Origin {
    pub name: Box<str>,
    pub pages: Vec<Page>,
    pub unreachable_since: Option<Time>,
}

impl Origin {
    pub fn page(&self, topic: Topic, number: u8) -> Option<&Page> {
        self.pages.iter().find(|page| (page.topic, page.number) == (topic, number))
    }

    pub fn pages_of(&self, topic: Topic) -> impl Iterator<Item = &Page> {
        self.pages.iter().filter(move |page| page.topic == topic)
    }

    pub fn items(&self, topic: Topic) -> impl Iterator<Item = Reader<'_>> {
        self.pages_of(topic).flat_map(Page::items)
    }
}

#[derive(Debug, Default)]
pub struct LinkState {
    pub origins: Slab<Origin>,
    /// Only holders of the domain key choose these names.
    by_name: HashMap<Box<str>, usize, FixedState>,
    size: usize,
}

impl LinkState {
    pub fn position(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub fn get(&self, name: &str) -> Option<&Origin> {
        self.origins.get(self.position(name)?)
    }

    /// Adds or replaces a page, unless that would grow the whole beyond `limit` bytes.
    pub fn put(&mut self, name: &str, page: Page, limit: usize) -> bool {
        let old = self.get(name).and_then(|origin| origin.page(page.topic, page.number));
        let size =
            self.size - old.map_or(0, |old| old.body.len() + OVERHEAD) + page.body.len() + OVERHEAD;
        if size > limit.max(self.size) {
            return false;
        }
        self.size = size;
        let position = self.position(name).unwrap_or_else(|| {
            let position = self.origins.insert(Origin {
                name: name.into(),
                pages: Vec::new(),
                unreachable_since: None,
            });
            self.by_name.insert(name.into(), position);
            position
        });
        let pages = &mut self.origins[position].pages;
        match pages.binary_search_by_key(&(page.topic, page.number), |old| (old.topic, old.number))
        {
            Ok(index) => pages[index] = page,
            Err(index) => {
                pages.reserve_exact(1);
                pages.insert(index, page);
            }
        }
        true
    }

    pub fn retain(&mut self, keep: impl Fn(&Origin) -> bool) {
        self.origins.retain(|_, origin| {
            let is_kept = keep(origin);
            if !is_kept {
                self.by_name.remove(&origin.name);
                self.size -=
                    origin.pages.iter().map(|page| page.body.len() + OVERHEAD).sum::<usize>();
            }
            is_kept
        });
    }
}
