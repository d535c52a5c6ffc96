//! A table of named values, found by hash and walked in canonical order.
//!
//! The order is a treap whose links live in the entries, with the keyed hash as priority. Unlike
//! `BTreeMap`, it removes an entry without comparing a name, and inserts the successor of the
//! latest name, as a download does, with two comparisons.

use slab::Slab;

use super::index::Index;
use super::{Key, NONE, Slot};
use crate::wire::{Component, NameRef};

const LEFT: usize = 0;
const RIGHT: usize = 1;

pub trait Named {
    fn name(&self) -> NameRef<'_>;
}

#[derive(Debug)]
pub struct NameTable<T> {
    nodes: Slab<Node<T>>,
    index: Index,
    root: Slot,
    /// The latest entry, and the one that followed it when it was inserted.
    finger: Option<(Slot, Slot)>,
    high_water: Slot,
}

#[derive(Debug)]
struct Node<T> {
    value: T,
    hash: u64,
    parent: Slot,
    children: [Slot; 2],
}

impl<T> Default for NameTable<T> {
    fn default() -> Self {
        Self {
            nodes: Slab::new(),
            index: Index::default(),
            root: NONE,
            finger: None,
            high_water: 0,
        }
    }
}

impl<T: Named> NameTable<T> {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// No slot from here on is in use.
    pub fn slot_limit(&self) -> Slot {
        self.high_water
    }

    #[inline]
    pub fn find(&self, key: Key<'_>) -> Option<Slot> {
        self.index.candidates(key.hash).find(|&slot| self[slot].name() == key.name)
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Option<&T> {
        self.nodes.get(slot as usize).map(|node| &node.value)
    }

    #[inline]
    pub fn key(&self, slot: Slot) -> Key<'_> {
        Key { name: self[slot].name(), hash: self.node(slot).hash }
    }

    /// Adds a value whose name has this hash and is not in the table.
    pub fn insert(&mut self, hash: u64, value: T) -> Slot {
        let name = value.name();
        let (before, after) = match self.finger {
            Some((before, after))
                if self[before].name() < name && (after == NONE || name < self[after].name()) =>
            {
                (before, after)
            }
            _ => self.neighbours(name),
        };
        // Of two neighbours in the order, exactly one has a free link on the side between them.
        let (parent, side) = if before != NONE && self.node(before).children[RIGHT] == NONE {
            (before, RIGHT)
        } else {
            (after, LEFT)
        };
        let slot = self.nodes.insert(Node { value, hash, parent, children: [NONE; 2] }) as Slot;
        self.attach(parent, side, slot);
        while self.node(slot).parent != NONE && self.node(self.node(slot).parent).hash < hash {
            self.rotate_up(slot);
        }
        self.index.insert(hash, slot);
        self.finger = Some((slot, after));
        self.high_water = self.high_water.max(slot + 1);
        slot
    }

    /// Returns the value and its name's hash.
    pub fn remove(&mut self, slot: Slot) -> (T, u64) {
        match self.finger {
            Some((before, _)) if before == slot => self.finger = None,
            Some((before, after)) if after == slot => {
                self.finger = Some((before, self.successor(slot).unwrap_or(NONE)))
            }
            _ => {}
        }
        let heir = loop {
            match self.node(slot).children {
                [NONE, only] | [only, NONE] => break only,
                [left, right] if self.node(left).hash > self.node(right).hash => {
                    self.rotate_up(left)
                }
                [_, right] => self.rotate_up(right),
            }
        };
        self.attach(self.node(slot).parent, self.side_of(slot), heir);
        let node = self.nodes.remove(slot as usize);
        self.index.remove(node.hash, slot);
        (node.value, node.hash)
    }

    /// The entries in canonical order, from `first` or the next name after it.
    pub fn iter_from(&self, first: NameRef<'_>) -> impl Iterator<Item = Slot> + use<'_, T> {
        let start = Some(self.neighbours(first).1).filter(|&slot| slot != NONE);
        std::iter::successors(start, |&slot| self.successor(slot))
    }

    /// The entries that are `prefix` or extend it, in canonical order.
    pub fn under<'a>(&'a self, prefix: NameRef<'a>) -> impl Iterator<Item = Slot> {
        self.iter_from(prefix).take_while(move |&slot| self[slot].name().starts_with(prefix))
    }

    /// The entries of the same object as `versioned`, but of an earlier version.
    pub fn older_than<'a>(&'a self, versioned: NameRef<'a>) -> impl Iterator<Item = Slot> {
        let first = versioned
            .split_number(Component::VERSION)
            .map(|(prefix, _)| prefix.numbered(Component::VERSION, 0));
        let slots = first.map(|first| self.iter_from(first.view())).into_iter().flatten();
        slots.take_while(move |&slot| self[slot].name() < versioned)
    }

    /// The last entry before `name`, and the first that is not before it.
    fn neighbours(&self, name: NameRef<'_>) -> (Slot, Slot) {
        let (mut before, mut after, mut at) = (NONE, NONE, self.root);
        while at != NONE {
            let node = self.node(at);
            if node.value.name() < name {
                (before, at) = (at, node.children[RIGHT]);
            } else {
                (after, at) = (at, node.children[LEFT]);
            }
        }
        (before, after)
    }

    fn successor(&self, mut slot: Slot) -> Option<Slot> {
        let mut next = self.node(slot).children[RIGHT];
        if next == NONE {
            while self.side_of(slot) == RIGHT {
                slot = self.node(slot).parent;
            }
            return Some(self.node(slot).parent).filter(|&parent| parent != NONE);
        }
        while self.node(next).children[LEFT] != NONE {
            next = self.node(next).children[LEFT];
        }
        Some(next)
    }

    fn rotate_up(&mut self, slot: Slot) {
        let (parent, side) = (self.node(slot).parent, self.side_of(slot));
        self.attach(self.node(parent).parent, self.side_of(parent), slot);
        self.attach(parent, side, self.node(slot).children[1 - side]);
        self.attach(slot, 1 - side, parent);
    }

    /// Which child of its parent an entry is. The root counts as a left child.
    fn side_of(&self, slot: Slot) -> usize {
        let parent = self.node(slot).parent;
        usize::from(parent != NONE && self.node(parent).children[RIGHT] == slot)
    }

    fn attach(&mut self, parent: Slot, side: usize, child: Slot) {
        match parent {
            NONE => self.root = child,
            _ => self.nodes[parent as usize].children[side] = child,
        }
        if child != NONE {
            self.nodes[child as usize].parent = parent;
        }
    }

    #[inline]
    fn node(&self, slot: Slot) -> &Node<T> {
        &self.nodes[slot as usize]
    }
}

impl<T> std::ops::Index<Slot> for NameTable<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.nodes[slot as usize].value
    }
}

/// The value's name must stay the same.
impl<T> std::ops::IndexMut<Slot> for NameTable<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.nodes[slot as usize].value
    }
}
