use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::Time;
use crate::config::{Capacity, Replacement, Unit};
use crate::table::{NameHasher, Named, Protected};
use crate::testing::{name, seeded};
use crate::wire::{Component, Data, DataBuilder, Name, NameRef};

const POLICIES: [Replacement; 6] = [
    Replacement::Lru,
    Replacement::Fifo,
    Replacement::Lfu,
    Replacement::Slru,
    Replacement::S3Fifo,
    Replacement::PriorityFifo,
];

fn hasher() -> NameHasher {
    NameHasher::new(&[7; 16])
}

fn store(replacement: Replacement, capacity: Capacity, unit: Unit) -> Store {
    let mut store = Store::new(hasher(), unit);
    store.settings.capacity = capacity;
    store.set_replacement(replacement, Protected::Packets(2));
    store
}

fn insert(
    store: &mut Store,
    name: &Name,
    size: usize,
    last: Option<u64>,
    details: Details,
) -> Option<Handle> {
    let content = vec![0; size];
    let data = DataBuilder::new(name.view(), &content);
    let wire = match last {
        Some(last) => data.last_segment(last).encode(),
        None => data.encode(),
    };
    let located = store.locate(hasher().key(name.view()));
    store.insert(Time::ZERO, &Data::parse(&wire).unwrap(), located.address(), details)
}

fn put(store: &mut Store, name: &Name) -> Option<Handle> {
    insert(store, name, 1, None, Details::default())
}

/// Requests each letter in turn, and returns the letters that are left.
fn survivors(replacement: Replacement, requests: &str) -> String {
    let mut store = store(replacement, Capacity::Packets(3), Unit::Object);
    for letter in requests.chars() {
        let name = name(&letter.to_string());
        match store.find(hasher().key(name.view())) {
            Some((handle, _)) => drop(store.touch(Time::ZERO, handle, 0, Progress::default())),
            None => drop(put(&mut store, &name)),
        }
    }
    let names = store.iter_from(NameRef::default()).map(|(_, stored)| stored.name().to_string());
    names.collect::<String>().replace('/', "")
}

#[test]
fn each_replacement_policy_keeps_what_it_should() {
    assert_eq!(survivors(Replacement::Lru, "abcad"), "acd");
    assert_eq!(survivors(Replacement::Fifo, "abcad"), "bcd");
    assert_eq!(survivors(Replacement::Lfu, "aaabbccde"), "ace");
    assert_eq!(survivors(Replacement::Slru, "aabbcdef"), "abf");
    assert_eq!(survivors(Replacement::Slru, "aaabbccd"), "bcd");
    assert_eq!(survivors(Replacement::S3Fifo, "aabcdef"), "aef");
    // `a` returns while it is still a ghost, so it enters the main queue and outlasts a scan.
    assert_eq!(survivors(Replacement::S3Fifo, "abcdaefgh"), "agh");
}

#[test]
fn a_handle_finds_nothing_once_its_entry_has_left() {
    let mut store = store(Replacement::Lru, Capacity::Packets(1), Unit::Object);
    let first = put(&mut store, &name("/a")).unwrap();
    let second = put(&mut store, &name("/b")).unwrap();
    assert!(store.get(first).is_none() && store.remove(first) == 0);
    assert_eq!(store.get(second).unwrap().name(), name("/b").view());
}

/// Plain names, segments and segments of versions, of which many share an object.
fn some_name() -> impl Strategy<Value = Name> {
    let parts = (0..2u64, proptest::option::of(0..2u64), proptest::option::weighted(0.8, 0..6u64));
    parts.prop_map(|(file, version, segment)| {
        let numbers = [(Component::VERSION, version), (Component::SEGMENT, segment)];
        let numbers = numbers.into_iter().filter_map(|(kind, number)| Some((kind, number?)));
        numbers.fold(name(&format!("/{file}")), |name, (kind, number)| {
            name.view().numbered(kind, number)
        })
    })
}

proptest! {
    #![proptest_config(seeded(256))]

    /// Guards against bookkeeping that drifts, with sizes that are true, false and absurd.
    #[test]
    fn the_store_keeps_its_books(
        policy in 0..6usize,
        by_bytes: bool,
        by_packet: bool,
        steps in vec((some_name(), 0..7u8, 0..3usize, proptest::option::of(0..7u64), any::<bool>()), 0..200),
    ) {
        let capacity = if by_bytes { Capacity::Bytes(8000) } else { Capacity::Packets(12) };
        let unit = if by_packet { Unit::Packet } else { Unit::Object };
        let (mut store, mut pinned) = (store(POLICIES[policy], capacity, unit), BTreeSet::new());
        for (name, action, size, last, begins) in steps {
            let last = last.map(|last| if last == 6 { u64::MAX } else { last });
            let progress = Progress { begins, is_range: !begins, ..Progress::default() };
            let details = |pin| Details { pin, progress, ..Details::default() };
            match (action, store.packet_named(name.view()).map(|(handle, index, _)| (handle, index))) {
                (0, Some((handle, _))) => drop(store.remove(handle)),
                (1, Some((handle, index))) => (store.unpin(handle, index), pinned.remove(&name)).0,
                (2, Some((handle, index))) => drop(store.touch(Time::ZERO, handle, index, progress)),
                (3, _) if !pinned.contains(&name) => {
                    pinned.extend(insert(&mut store, &name, size * 400, last, details(true)).map(|_| name));
                }
                _ => drop(insert(&mut store, &name, size * 400, last, details(false))),
            }
            prop_assert!(store.usage().fits(capacity));
            prop_assert_eq!(store.usage().packets, store.packets_from(NameRef::default()).count() as u64);
            for (_, stored) in store.iter_from(NameRef::default()).filter(|(_, stored)| stored.is_whole()) {
                prop_assert!(stored.indexes_from(0).eq(0..=stored.last().unwrap()));
            }
        }
        while let Some((_, victim)) = store.victim(Time::ZERO) {
            store.evict(victim);
        }
        let left = store.packets_from(NameRef::default()).map(|(stored, index)| packet_name(stored.name(), index));
        prop_assert_eq!(left.collect::<BTreeSet<_>>(), pinned);
        prop_assert_eq!(store.usage().bytes, store.pinned().bytes);
    }
}
