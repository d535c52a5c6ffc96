//! What a strategy knows beyond one pending Interest.

use std::any::Any;
use std::time::Duration;

use super::io::Io;
use crate::table::Routes;
use crate::table::{Measurements, NameHasher};
use crate::wire::NameRef;
use crate::{DropReason, Time};

/// What strategies remember about prefixes. `limits.measurements` bounds it: when it is full,
/// the value that would expire first goes.
///
/// Each shard has its own, and sees its share of the names under a prefix.
pub struct Memory<'a> {
    now: Time,
    hasher: &'a NameHasher,
    routes: &'a Routes,
    table: &'a mut Measurements,
    drops: &'a mut crate::drops::Drops,
}

impl<'a> Memory<'a> {
    #[inline]
    pub(super) fn new(table: &'a mut Measurements, io: &'a mut Io<'_>) -> Self {
        Self { now: io.now, hasher: &io.profile.hasher, routes: io.routes, table, drops: io.drops }
    }

    /// The time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The longest prefix of a name that has a route or a strategy. Names that share it have the
    /// same next hops, so it is the place for what is known about those.
    pub fn routed_prefix<'n>(&self, name: NameRef<'n>) -> NameRef<'n> {
        self.routes.matches(name).next().map(|(prefix, _)| prefix).unwrap_or_default()
    }

    /// A prefix's value, made if need be, which then lasts at least for `lifetime`.
    pub fn entry<T: Any + Send + Default>(
        &mut self,
        prefix: NameRef<'_>,
        lifetime: Duration,
    ) -> &mut T {
        let (value, has_displaced) = self.table.entry(self.hasher, prefix, self.now + lifetime);
        if has_displaced {
            self.drops.count(DropReason::MeasurementLimit);
        }
        value
    }

    /// The value of the longest prefix of `name` that has one of this type.
    pub fn longest<T: Any>(&mut self, name: NameRef<'_>) -> Option<&mut T> {
        self.table.longest(self.hasher, name)
    }
}
