//! The schemes that a report compares, each explained in a line.

use std::sync::Arc;

use super::page::{Page, escape};
use crate::Schemes;
use crate::config::Capacity;
use crate::lab::Network;
use crate::lab::plan::{Plan, Setup};
use crate::lab::remarks::{add_once, listed};

/// Placement, cache routing, replacement and the others, in the order in which they are listed.
#[rustfmt::skip]
const LINES: [(&str, &str); 26] = [
    ("lce", "leave a copy everywhere: every router on the Data's way stores it"),
    ("none", "no router stores anything"),
    ("fixed", "each router on the way stores the Data with the same probability"),
    ("distance", "a router x hops below the source stores the Data with probability 1/x"),
    ("lcd", "leave a copy down: only the router just below the source stores the Data"),
    ("mcd", "move a copy down: each hit moves the copy one router toward the consumer"),
    ("probcache", "routers store by chance, the likelier the nearer they are to the consumer and the more room lies ahead"),
    ("betweenness", "only the most central router on the way stores the Data"),
    ("popularity", "as probcache, and an object with enough hits is copied to the most central router above"),
    ("edc", "of the routers from a consumer up to its border, just one stores each object"),
    ("gain", "a router stores an object if that saves more delay than what it displaces"),
    ("breadcrumbs", "an Interest follows the way that the same Data recently took, in the hope of a copy"),
    ("cls", "an Interest follows a trail down to a copy if the producer is far enough away"),
    ("ccd", "an Interest follows a trail down to the nearest copy if that is no further than the producer"),
    ("hash", "symmetric hash routing: each object has one home router in the domain, chosen by its name and weighted by capacity"),
    ("lru", "a full store gives up the object that was used longest ago"),
    ("fifo", "a full store gives up the object that was stored longest ago"),
    ("lfu", "a full store gives up the object with the fewest hits"),
    ("slru", "as lru, but a hit moves an object to a protected part of the store"),
    ("s3-fifo", "new objects pass a small queue, and only those that are asked for again enter the main one"),
    ("priority-fifo", "as fifo, but unsolicited objects go first, and then stale ones"),
    ("preload", "chosen objects are fetched in advance and pinned"),
    ("mirror", "the domain copies popular objects from outside to its most central routers"),
    ("refresh: periodic", "stored objects are checked for a new version at a fixed interval"),
    ("refresh: backoff", "each check that finds no new version lengthens the wait for the next"),
    ("refresh: popularity", "as backoff, and unpopular objects give their checks to popular ones"),
];
const UNKNOWN: &str = "a scheme that this program adds to Hansel's own";

#[derive(Default)]
pub struct Glossary {
    /// Each scheme with the series that use it.
    schemes: Vec<(String, Vec<String>)>,
    series: Vec<String>,
}

impl Glossary {
    pub fn add(&mut self, series: &str, plan: &Plan, schemes: &Schemes) {
        add_once(&mut self.series, series.into());
        let mut setups: Vec<_> = plan.setups.iter().collect();
        setups.sort_by_key(|setup| Arc::as_ptr(setup));
        setups.dedup_by_key(|setup| Arc::as_ptr(setup));
        for word in setups.into_iter().flat_map(|setup| words(setup, schemes)) {
            match self.schemes.iter_mut().find(|(known, _)| *known == word) {
                Some((_, users)) => add_once(users, series.into()),
                None => self.schemes.push((word, vec![series.into()])),
            }
        }
    }

    pub fn write(mut self, page: &mut Page) {
        let place = |word: &str| LINES.iter().position(|(known, _)| *known == word);
        self.schemes.sort_by_key(|(word, _)| (place(word), word.clone()));
        put!(page, "<dl>");
        for (word, users) in self.schemes {
            let line = place(&word).map_or(UNKNOWN, |place| LINES[place].1);
            put!(page, "<dt>{}<dd>{line}", escape(&word));
            if users.len() < self.series.len() && users != [word] {
                put!(page, r#" <span class="note">(in {})</span>"#, escape(&listed(users)));
            }
        }
        put!(page, "</dl>");
    }
}

/// The schemes that a router runs. One setting can imply another, so a router is asked.
fn words(setup: &Setup, schemes: &Schemes) -> Vec<String> {
    let mut network = Network::new(0, schemes.clone());
    let router = network.add_router(&setup.config).ok();
    let cache = router.and_then(|router| network.status(router)).unwrap_or_default().cache;
    let setting = |table: &str, key: &str| {
        let value = setup.table.get(table)?.get(key)?;
        Some(value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_lowercase()))
    };
    let has_store =
        !matches!(setup.config.cache.capacity, Capacity::Packets(0) | Capacity::Bytes(0));
    let replacement = toml::Value::try_from(cache.replacement).ok();
    let words = [
        Some(cache.policy).filter(|policy| has_store && !policy.is_empty()),
        Some(cache.routing).filter(|routing| !["", "none"].contains(&routing.as_str())),
        replacement.and_then(|it| it.as_str().map(String::from)).filter(|_| has_store),
        (!setup.config.cache.preload.is_empty()).then(|| "preload".into()),
        setting("mirror", "enabled").filter(|it| it == "true").map(|_| "mirror".into()),
        setting("refresh", "mode").filter(|it| it != "off").map(|mode| format!("refresh: {mode}")),
    ];
    words.into_iter().flatten().collect()
}
