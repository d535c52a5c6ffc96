//! Temporary routes to the nearest mirror of each object. They lie over the FIB, which stays as it is.

use super::board::Listing;
use crate::forward::Context;
use crate::table::topology::Path;
use crate::table::{NameTable, Named};
use crate::wire::{Name, NameRef};

struct Guide {
    object: Name,
    path: Path,
}

impl Named for Guide {
    fn name(&self) -> NameRef<'_> {
        self.object.view()
    }
}

#[derive(Default)]
pub struct Guides(NameTable<Guide>);

impl Guides {
    pub fn of_domain(cx: &Context<'_>) -> Self {
        let mut table = NameTable::<Guide>::default();
        for (vertex, origin) in cx.topology().routers() {
            let path = cx.topology().paths[vertex];
            for held in
                Listing::held_by(origin).filter(|held| held.ends > 0 && cx.owns(held.object))
            {
                let key = cx.key(held.object);
                match table.find(key) {
                    Some(slot) if path.cost < table[slot].path.cost => table[slot].path = path,
                    Some(_) => {}
                    None => {
                        table.insert(key.hash, Guide { object: held.object.to_name(), path });
                    }
                }
            }
        }
        Self(table)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn path_to(&self, cx: &Context<'_>, object: NameRef<'_>) -> Option<Path> {
        self.0.find(cx.key(object)).map(|slot| self.0[slot].path)
    }
}
