use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::prelude::*;

use super::Routes;
use super::routes::Route;
use super::*;
use crate::Time;
use crate::face::FaceId;
use crate::testing::{name, seeded};
use crate::wire::mgmt::{CAPTURE, CHILD_INHERIT};
use crate::wire::{Name, NameRef};

fn hasher() -> NameHasher {
    NameHasher::new(&[7; 16])
}

impl Named for Name {
    fn name(&self) -> NameRef<'_> {
        self.view()
    }
}

#[test]
fn a_large_table_finds_everything_after_it_has_split() {
    let names: Vec<_> = (0..20_000).map(|number| NameRef::default().numbered(50, number)).collect();
    let mut table = NameTable::default();
    for name in &names {
        table.insert(hasher().key(name.view()).hash, name.clone());
    }
    assert!(names.iter().all(|name| table.find(hasher().key(name.view())).is_some()));
    assert!(table.iter_from(NameRef::default()).map(|slot| &table[slot]).eq(&names));
}

#[test]
fn a_tally_keeps_the_frequent_name_through_a_stream_of_rare_ones() {
    let mut tally = Tally::<()>::new(8);
    for number in 0..1000 {
        tally.add(name(&format!("/rare/{number}")).view());
        if number % 4 == 0 {
            tally.add(name("/often").view());
        }
    }
    let ranked = tally.ranked();
    assert_eq!((ranked.len(), ranked[0].0, ranked[0].1.seen), (8, &name("/often"), 250));
}

#[test]
fn a_face_with_many_routes_loses_them_in_slices() {
    let mut routes = Routes::new(hasher());
    for number in 0..2500 {
        let route = Route { flags: CAPTURE, ..Route::new(FaceId(300), 0, 0) };
        routes.add(&NameRef::default().numbered(50, number), route);
    }
    routes.add(&Name::default(), Route::new(FaceId(301), 0, 0));
    routes.remove_face(FaceId(300));
    assert_eq!(routes.best_hop(name("/seg=2499").view(), |_| true), Some(FaceId(301)));
    let mut left = vec![routes.route_count()];
    while routes.deadline() == Time::ZERO {
        routes.expire(Time::ZERO);
        left.push(routes.route_count());
    }
    assert_eq!(left, [1477, 453, 1]);
}

fn small_name() -> impl Strategy<Value = Name> {
    vec(0..3u64, 0..4).prop_map(|parts| {
        parts.iter().fold(Name::default(), |name, &part| name.view().numbered(50, part))
    })
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn a_name_table_behaves_as_an_ordered_set(toggles in vec(small_name(), 0..200), from in small_name()) {
        let (mut table, mut model) = (NameTable::default(), BTreeSet::new());
        for name in toggles {
            let key = hasher().key(name.view());
            prop_assert_eq!(table.find(key).is_some(), model.remove(&name));
            if let Some(slot) = table.find(key) {
                table.remove(slot);
            } else {
                table.insert(key.hash, name.clone());
                model.insert(name);
            }
            prop_assert!(table.iter_from(from.view()).map(|slot| &table[slot]).eq(model.range(from.clone()..)));
        }
    }

    /// Few distinct places, so that runs of items collide and wrap around the end.
    #[test]
    fn an_index_behaves_as_a_set(toggles in vec((0..6u64, 0..12u32), 0..300)) {
        let (mut index, mut model) = (index::Index::default(), BTreeSet::new());
        for (place, slot) in toggles {
            let hash = place.wrapping_sub(3);
            if model.remove(&(hash, slot)) {
                index.remove(hash, slot);
            } else {
                model.insert((hash, slot));
                index.insert(hash, slot);
            }
            let hashes = (0..6u64).map(|place| place.wrapping_sub(3));
            let mut found: Vec<_> = hashes.flat_map(|hash| index.candidates(hash).map(move |slot| (hash, slot))).collect();
            found.sort_unstable();
            prop_assert!(found.iter().eq(&model));
        }
    }

    /// Guards against a remembered look-up that is given for a name to which it does not apply.
    #[test]
    fn a_look_up_does_not_depend_on_earlier_ones(steps in vec((small_name(), 0..6u64), 0..80)) {
        let (mut routes, mut model) = (Routes::new(hasher()), BTreeMap::new());
        for (number, (name, action)) in (0..).zip(steps) {
            if action <= 1 {
                routes.remove(name.view(), |_| true);
                model.remove(&name);
            }
            if action == 1 {
                routes.add(&name, Route { flags: CAPTURE, ..Route::new(FaceId(number), 0, 0) });
                model.insert(name, FaceId(number));
            } else {
                let expected = name.view().prefixes().filter_map(|prefix| model.get(prefix.as_bytes())).last();
                prop_assert_eq!(routes.best_hop(name.view(), |_| true), expected.copied());
            }
        }
    }

    #[test]
    fn deadlines_give_the_earliest(steps in vec((0..20u32, proptest::option::of(0..50u64)), 0..200)) {
        let (mut deadlines, mut model) = (Deadlines::default(), BTreeMap::new());
        for (slot, time) in steps {
            match time.map(Time::from_micros) {
                Some(time) => (deadlines.set(slot, time), model.insert(slot, time)),
                None => (deadlines.remove(slot), model.remove(&slot)),
            };
            prop_assert_eq!(deadlines.earliest(), model.values().copied().min().unwrap_or(Time::NEVER));
            prop_assert_eq!(deadlines.get(slot), model.get(&slot).copied());
        }
    }

    /// Guards against next hops that outlive a face or a Capture route.
    #[test]
    fn next_hops_equal_those_worked_out_from_scratch(steps in vec((small_name(), 0..4u64, 0..5u64, 0..9u64), 0..40), asked in small_name()) {
        let (mut routes, mut model) = (Routes::new(hasher()), BTreeMap::new());
        for (name, face, flags, cost) in steps {
            if flags == 4 {
                routes.remove_face(FaceId(face));
                model.retain(|(_, other), _| *other != face);
            } else {
                routes.add(&name, Route { flags, ..Route::new(FaceId(face), 0, cost) });
                model.insert((name, face), (flags, cost));
            }
        }
        let (mut inherited, mut expected) = (BTreeMap::new(), BTreeMap::new());
        for prefix in asked.view().prefixes() {
            let own: Vec<_> = model.iter().filter(|((name, _), _)| name.view() == prefix).collect();
            if own.iter().any(|(_, (flags, _))| flags & CAPTURE != 0) {
                inherited.clear();
            }
            if !own.is_empty() {
                expected = inherited.clone();
            }
            for ((_, face), (flags, cost)) in own {
                expected.insert(*face, *cost);
                inherited.extend((flags & CHILD_INHERIT != 0).then_some((*face, *cost)));
            }
        }
        let hops = routes.lookup(asked.view()).hops;
        prop_assert!(hops.is_sorted_by_key(|hop| hop.cost));
        prop_assert_eq!(hops.iter().map(|hop| (hop.face.0, hop.cost)).collect::<BTreeMap<_, _>>(), expected);
        (0..4).for_each(|face| routes.remove_face(FaceId(face)));
        prop_assert_eq!((routes.prefix_count(), routes.route_count(), routes.routed_prefixes()), (1, 0, 0));
    }
}
