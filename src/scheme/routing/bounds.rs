//! What keeps a table of trails within `limits.trails`.

use crate::DropReason;
use crate::forward::Context;
use crate::table::{NameTable, Named, Slot};

/// How many trails of a superseded object go at once. The rest go with their copies or their time.
pub const SUPERSEDED_AT_ONCE: usize = 4096;

/// A longer name gets no trail, so that `limits.trails` bounds their memory too.
pub const LONGEST_NAME: usize = 512;

/// Picks the trail to give up when the table is full. Freed slots are refilled in turn, so the
/// hand meets old trails first.
#[derive(Debug, Default)]
pub struct Hand(Slot);

impl Hand {
    pub fn victim<T: Named>(&mut self, cx: &mut Context<'_>, table: &NameTable<T>) -> Option<Slot> {
        if table.len() < cx.limit(|limits| limits.trails) {
            return None;
        }
        let victim = (self.0..table.slot_limit())
            .chain(0..self.0)
            .find(|&slot| table.get(slot).is_some())?;
        self.0 = victim + 1;
        cx.count_drop(DropReason::TrailLimit);
        Some(victim)
    }
}
