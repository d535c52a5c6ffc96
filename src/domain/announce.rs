//! Which of this router's routes the domain is told about.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Debounce;
use super::grammar::{front, name, number};
use super::local::Local;
use crate::table::routes::Route;
use crate::time::Throttle;
use crate::wire::mgmt::{ORIGIN_DOMAIN, ORIGIN_STATIC};
use crate::wire::tlv::{Put, Reader};
use crate::wire::{Name, NameRef};

/// More than the pages of one topic can hold.
const MOST_ITEMS: usize = 65_536;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Announcement {
    pub cost: u32,
    /// Whether the route leaves the domain, rather than ends at a local application.
    pub leaves: bool,
}

impl Announcement {
    pub fn parse(item: Reader<'_>) -> Option<(NameRef<'_>, Self)> {
        let (leaves, cost, name) = front((number::<u8>, number, name), item.0)?;
        (!name.is_scoped()).then_some((name, Self { leaves: leaves == 1, cost }))
    }
}

#[derive(Default)]
pub struct Announcements {
    own: BTreeMap<Name, Announcement>,
    pub publish: Debounce,
    warnings: Throttle,
}

impl Announcements {
    pub fn review_all(&mut self, node: &Local<'_>, open: &[Name]) {
        self.own.clear();
        self.publish.request(node.now);
        node.routes
            .iter_from(NameRef::default())
            .for_each(|prefix| self.review(node, &prefix.name, open));
    }

    /// Looks at a prefix whose routes have changed. Under `open`, anybody's route spreads.
    pub fn review(&mut self, node: &Local<'_>, name: &Name, open: &[Name]) {
        if name.view().is_scoped() {
            return;
        }
        let is_open = open.iter().any(|prefix| name.view().starts_with(prefix.view()));
        let routes = node.routes.get(name.view()).map_or(&[][..], |prefix| &prefix.routes);
        let offers = || {
            routes.iter().filter_map(|route| Some((route.trusted || is_open, offer(node, route)?)))
        };
        let best = offers().filter(|&(may_spread, _)| may_spread).map(|(_, offer)| offer).min();
        if best.is_none()
            && offers().next().is_some()
            && self.warnings.allows(node.now, Duration::from_secs(1))
        {
            tracing::warn!(prefix = %name, "held back from the domain, because its client has no privilege; list the prefix in domain.announce to let it spread");
        }
        let old = match best {
            Some(best) => self.own.insert(name.clone(), best),
            None => self.own.remove(name),
        };
        if old.is_none()
            && best.is_some_and(|best| !best.leaves)
            && routes.iter().any(|route| route.origin == ORIGIN_DOMAIN)
            && self.warnings.allows(node.now, Duration::from_secs(1))
        {
            tracing::info!(prefix = %name, "also announced by another router; each request goes to the nearest only");
        }
        if old != best {
            self.publish.request(node.now);
        }
    }

    pub fn has(&self, name: &Name) -> bool {
        self.own.contains_key(name)
    }

    pub fn items(&self) -> Vec<Vec<u8>> {
        let items = self.own.iter().take(MOST_ITEMS).map(|(name, announcement)| {
            let mut item = vec![announcement.leaves.into()];
            item.put_varnum(announcement.cost.into());
            item.put_sized(name.view().as_bytes());
            item
        });
        items.collect()
    }
}

fn offer(node: &Local<'_>, route: &Route) -> Option<Announcement> {
    let face =
        node.faces.get(route.face).filter(|face| face.spec.up && face.peer_name.is_none())?;
    let leaves = route.origin == ORIGIN_STATIC || !face.spec.local;
    (route.origin != ORIGIN_DOMAIN)
        .then_some(Announcement { cost: route.cost.try_into().unwrap_or(u32::MAX), leaves })
}
