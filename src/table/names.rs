//! A table of named values, found by hash and walked in canonical order.
//!
//! The order is a treap whose links live in the entries, with the keyed hash as priority. Unlike
//! `BTreeMap`, it removes an entry without comparing a name, and inserts the successor of the
//! latest name, as a download does, with two comparisons.

use prefetch_index::prefetch_index;

use super::index::Index;
use super::key::Key;
use super::slot::{NONE, Slot};
use crate::wire::{Component, NameRef};

const LEFT: usize = 0;
const RIGHT: usize = 1;
/// A table that has never held more has no treap. Scanning so few names costs less than ordering them.
const FEW: usize = 16;

pub trait Named {
    fn name(&self) -> NameRef<'_>;
}

#[derive(Debug)]
pub struct NameTable<T> {
    nodes: Vec<Node<T>>,
    len: usize,
    /// The latest slot to be freed. The others follow through `parent`.
    free: Slot,
    index: Index,
    root: Slot,
    /// The latest entry, and the one that followed it when it was inserted.
    finger: Option<(Slot, Slot)>,
}

#[derive(Debug)]
struct Node<T> {
    value: Option<T>,
    hash: u64,
    parent: Slot,
    children: [Slot; 2],
}

impl<T> Default for NameTable<T> {
    fn default() -> Self {
        let (nodes, index) = Default::default();
        Self { nodes, len: 0, free: NONE, index, root: NONE, finger: None }
    }
}

impl<T: Named> NameTable<T> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// No slot from here on is in use.
    pub fn slot_limit(&self) -> Slot {
        self.nodes.len() as Slot
    }

    #[inline(always)]
    #[allow(clippy::manual_find, reason = "`Iterator::find` is not inlined")]
    pub fn find(&self, key: Key<'_>) -> Option<Slot> {
        for slot in self.index.candidates(key.hash) {
            if self[slot].name() == key.name {
                return Some(slot);
            }
        }
        None
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Option<&T> {
        self.nodes.get(slot as usize)?.value.as_ref()
    }

    #[inline]
    pub fn key(&self, slot: Slot) -> Key<'_> {
        Key { name: self[slot].name(), hash: self.hash(slot) }
    }

    /// Unlike the name, this is in the entry itself.
    #[inline]
    pub fn hash(&self, slot: Slot) -> u64 {
        self.node(slot).hash
    }

    /// Starts to load what finding, inserting or removing a name with this hash reads first.
    #[inline]
    pub fn prefetch_hash(&self, hash: u64) {
        self.index.prefetch(hash);
    }

    /// Starts to load an entry, and the start of the next, with which it may share a line.
    #[inline]
    pub fn prefetch_slot(&self, slot: Slot) {
        prefetch_index(&self.nodes, slot as usize);
        prefetch_index(&self.nodes, slot as usize + 1);
    }

    /// Adds a value whose name has this hash and is not in the table.
    #[inline]
    pub fn insert(&mut self, hash: u64, value: T) -> Slot {
        if self.free == NONE {
            self.grow();
        }
        let slot = self.free;
        let node = &mut self.nodes[slot as usize];
        (self.free, node.hash, node.value) = (node.parent, hash, Some(value));
        self.len += 1;
        self.index.insert(hash, slot);
        if self.has_treap() {
            self.link(slot);
        }
        slot
    }

    /// Returns the value and its name's hash.
    #[inline]
    pub fn remove(&mut self, slot: Slot) -> (T, u64) {
        if self.has_treap() {
            self.unlink(slot);
        }
        let node = &mut self.nodes[slot as usize];
        node.parent = std::mem::replace(&mut self.free, slot);
        self.len -= 1;
        self.index.remove(node.hash, slot);
        (node.value.take().expect("the slot is in use"), node.hash)
    }

    /// The entries in canonical order, from `first` or the next name after it.
    pub fn iter_from(&self, first: NameRef<'_>) -> impl Iterator<Item = Slot> + use<'_, T> {
        let start = match self.has_treap() {
            true => Some(self.neighbours(first).1).filter(|&slot| slot != NONE),
            false => self.least(|name| name >= first),
        };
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

    /// The next entry in canonical order.
    pub fn successor(&self, slot: Slot) -> Option<Slot> {
        match self.has_treap() {
            true => self.beside(slot, RIGHT),
            false => self.least(|name| name > self[slot].name()),
        }
    }

    pub fn predecessor(&self, slot: Slot) -> Option<Slot> {
        if self.has_treap() {
            return self.beside(slot, LEFT);
        }
        let named =
            (0..self.slot_limit()).filter_map(|other| Some((self.get(other)?.name(), other)));
        named.filter(|&(name, _)| name < self[slot].name()).max().map(|(_, other)| other)
    }

    fn beside(&self, mut slot: Slot, side: usize) -> Option<Slot> {
        let mut next = self.node(slot).children[side];
        if next == NONE {
            while self.node(slot).parent != NONE && self.side_of(slot) == side {
                slot = self.node(slot).parent;
            }
            return Some(self.node(slot).parent).filter(|&parent| parent != NONE);
        }
        while self.node(next).children[1 - side] != NONE {
            next = self.node(next).children[1 - side];
        }
        Some(next)
    }

    #[inline]
    fn has_treap(&self) -> bool {
        self.nodes.len() > FEW
    }

    /// Adds a free slot to a table that has none.
    fn grow(&mut self) {
        if self.nodes.len() == FEW {
            (0..FEW as Slot).for_each(|slot| self.link(slot));
        }
        self.free = self.slot_limit();
        self.nodes.push(Node { value: None, hash: 0, parent: NONE, children: [NONE; 2] });
    }

    fn least(&self, is_wanted: impl Fn(NameRef<'_>) -> bool) -> Option<Slot> {
        let named = (0..self.slot_limit()).filter_map(|slot| Some((self.get(slot)?.name(), slot)));
        named.filter(|&(name, _)| is_wanted(name)).min().map(|(_, slot)| slot)
    }

    fn link(&mut self, slot: Slot) {
        let Key { name, hash } = self.key(slot);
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
        self.nodes[slot as usize].children = [NONE; 2];
        self.attach(parent, side, slot);
        while self.node(slot).parent != NONE && self.hash(self.node(slot).parent) < hash {
            self.rotate_up(slot);
        }
        self.finger = Some((slot, after));
    }

    fn unlink(&mut self, slot: Slot) {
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
                [left, right] if self.hash(left) > self.hash(right) => self.rotate_up(left),
                [_, right] => self.rotate_up(right),
            }
        };
        self.attach(self.node(slot).parent, self.side_of(slot), heir);
    }

    /// The last entry before `name`, and the first that is not before it.
    fn neighbours(&self, name: NameRef<'_>) -> (Slot, Slot) {
        let (mut before, mut after, mut at) = (NONE, NONE, self.root);
        while at != NONE {
            if self[at].name() < name {
                (before, at) = (at, self.node(at).children[RIGHT]);
            } else {
                (after, at) = (at, self.node(at).children[LEFT]);
            }
        }
        (before, after)
    }

    #[inline]
    fn rotate_up(&mut self, slot: Slot) {
        let (parent, side) = (self.node(slot).parent, self.side_of(slot));
        self.attach(self.node(parent).parent, self.side_of(parent), slot);
        self.attach(parent, side, self.node(slot).children[1 - side]);
        self.attach(slot, 1 - side, parent);
    }

    /// Which child of its parent an entry is. The root counts as a left child.
    #[inline]
    fn side_of(&self, slot: Slot) -> usize {
        let parent = self.nodes.get(self.node(slot).parent as usize);
        usize::from(parent.is_some_and(|parent| parent.children[RIGHT] == slot))
    }

    #[inline]
    fn attach(&mut self, parent: Slot, side: usize, child: Slot) {
        match self.nodes.get_mut(parent as usize) {
            Some(parent) => parent.children[side] = child,
            None => self.root = child,
        }
        if let Some(child) = self.nodes.get_mut(child as usize) {
            child.parent = parent;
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
        self.nodes[slot as usize].value.as_ref().expect("the slot is in use")
    }
}

/// The value's name must stay the same.
impl<T> std::ops::IndexMut<Slot> for NameTable<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        self.nodes[slot as usize].value.as_mut().expect("the slot is in use")
    }
}
