use std::time::Duration;

use super::{Reply, Run, ms, run_all};
use crate::Time;
use crate::pace::{Download, Failure, Find, Naming, Object, Options};
use crate::testing::name;
use crate::wire::tlv::{self, Put};
use crate::wire::{Data, DataBuilder, Interest, NackReason, rdr};

/// How a producer says that it has nothing for an Interest.
#[derive(Clone, Copy, Debug)]
enum No {
    Silence,
    Nack(NackReason),
    Data,
    Junk,
}

const NOES: [No; 5] = [
    No::Silence,
    No::Nack(NackReason::Unspecified),
    No::Nack(NackReason::Congestion),
    No::Data,
    No::Junk,
];

/// Unsigned segments, whose content is a letter and whose FinalBlockId follows their convention.
fn packets(object: &Object, count: u64, letter: u8, freshness: u64) -> Vec<Vec<u8>> {
    let packet = |segment| {
        let mut wire = Vec::new();
        wire.put_nested(tlv::DATA, |out| {
            out.put_element(tlv::NAME, object.segment_name(segment).view().as_bytes());
            out.put_nested(20, |meta| {
                meta.put_number(25, freshness);
                if object.naming != Naming::Whole {
                    meta.put_nested(26, |block| object.naming.put(count - 1, block));
                }
            });
            out.put_element(21, &[letter]);
            out.put_nested(22, |info| info.put_number(27, 200));
            out.put_element(23, &[]);
        });
        wire
    };
    (0..count).map(packet).collect()
}

/// The first packet that matches. Data without freshness answers no MustBeFresh.
fn lookup(packets: &[Vec<u8>], interest: &Interest<'_>) -> Option<Reply> {
    let matches = |wire: &&Vec<u8>| {
        let data = Data::parse(wire).unwrap();
        interest.matches(&data) && (data.freshness_ms > 0 || !interest.must_be_fresh)
    };
    packets.iter().find(matches).cloned().map(Reply::Data)
}

fn say(no: No, interest: &Interest<'_>) -> Option<Reply> {
    match no {
        No::Nack(reason) => Some(Reply::Nack(reason)),
        No::Data => {
            Some(Reply::Data(DataBuilder::new(interest.name, b"").content_type(3).encode()))
        }
        No::Junk if interest.can_be_prefix => {
            let name = interest.name.join(name("/junk").view());
            Some(Reply::Data(DataBuilder::new(name.view(), b"junk").encode()))
        }
        No::Junk | No::Silence => None,
    }
}

fn get(
    asked: &str,
    find: Find,
    mut network: impl FnMut(Time, &Interest<'_>) -> Option<Reply>,
) -> Run {
    let download = Download::new(name(asked), find, Options::default(), Time::ZERO);
    run_all(vec![download], 16, |now, interest| Some((ms(10), network(now, interest)?))).remove(0)
}

fn result(run: &Run) -> Result<String, Failure> {
    let content = run.segments.values().flatten().map(|&letter| char::from(letter));
    run.download.outcome().cloned().unwrap().map(|()| content.collect())
}

fn metadata_of(object: &str) -> Vec<u8> {
    rdr::Metadata { name: name(object), ..Default::default() }.reply(name("/f").view(), 1)
}

#[test]
fn every_convention_is_fetched_however_its_producer_says_no() {
    for (object, naming) in [
        ("/f", Naming::Typed),
        ("/f/v=7", Naming::Typed),
        ("/f", Naming::Typed2019),
        ("/f/35=%07", Naming::Typed2019),
        ("/f", Naming::Markers),
        ("/f/%FD%07", Naming::Markers),
        ("/f", Naming::Whole),
        ("/f/v=7", Naming::Whole),
    ] {
        let count = if naming == Naming::Whole { 1 } else { 300 };
        let described = Object { naming, ..Object::new(name(object)) };
        for (no, freshness) in NOES.into_iter().flat_map(|no| [(no, 0), (no, 1000)]) {
            let packets = packets(&described, count, b'x', freshness);
            for (asked, exact_only) in [("/f", false), (object, false), (object, true)] {
                if exact_only && naming == Naming::Whole {
                    continue;
                }
                let run = get(asked, Find::Latest, |_, interest| {
                    let found = lookup(&packets, interest);
                    let is_ignored = exact_only && interest.can_be_prefix;
                    found.filter(|_| !is_ignored).or_else(|| say(no, interest))
                });
                let case = format!("{asked}: {described:?}, {no:?}, {freshness} ms, {exact_only}");
                assert_eq!(result(&run), Ok("x".repeat(count as usize)), "{case}");
                assert!(run.took < ms(4000), "{case}");
            }
        }
    }
}

#[test]
fn metadata_costs_one_interest_and_may_lead_anywhere() {
    for (object, naming) in [("/replica/f/v=7", Naming::Typed), ("/f/%FD%07", Naming::Markers)] {
        let mut packets = packets(&Object { naming, ..Object::new(name(object)) }, 5, b'x', 0);
        packets.push(metadata_of(object));
        let run = get("/f", Find::Latest, |_, interest| lookup(&packets, interest));
        assert_eq!((result(&run), run.interests), (Ok("xxxxx".into()), 6));
        assert!(!run.download.may_be_stale());
    }
}

#[test]
fn an_answer_is_never_reported_as_silence() {
    let refused = Failure::Nacked(name("/f"), NackReason::Unspecified);
    for (no, expected, limit) in [
        (No::Silence, Failure::Silence(name("/f")), 15),
        (NOES[1], refused.clone(), 4),
        (No::Data, refused, 4),
        (NOES[2], Failure::Nacked(name("/f"), NackReason::Congestion), 15),
        (No::Nack(NackReason::NoRoute), Failure::Nacked(name("/f"), NackReason::NoRoute), 15),
        (No::Junk, Failure::Unrelated(name("/f/32=metadata/junk")), 15),
    ] {
        for only_metadata in [false, true] {
            let run = get("/f", Find::Latest, |_, interest| {
                let is_metadata = rdr::requested_prefix(interest.name).is_some();
                say(no, interest).filter(|_| is_metadata || !only_metadata)
            });
            assert_eq!(result(&run), Err(expected.clone()));
            assert!(run.took <= Duration::from_secs(limit), "{no:?}: {:?}", run.took);
        }
    }
}

#[test]
fn a_cache_does_not_pass_for_a_producer_that_has_metadata() {
    let mut cache = packets(&Object::new(name("/f/v=7")), 5, b'x', 60_000);
    let metadata = metadata_of("/f/v=7");
    cache.insert(0, metadata);
    for (no, expected) in [
        (No::Silence, Failure::Unconfirmed(name("/f/v=7"))),
        (NOES[1], Failure::Nacked(name("/f"), NackReason::Unspecified)),
        (No::Nack(NackReason::NoRoute), Failure::Nacked(name("/f"), NackReason::NoRoute)),
    ] {
        let network = |_, interest: &Interest<'_>| {
            lookup(&cache[usize::from(interest.must_be_fresh)..], interest).or(say(no, interest))
        };
        assert_eq!(result(&get("/f", Find::Latest, network)), Err(expected));
        let run = get("/f", Find::Cached, network);
        assert_eq!((result(&run), run.download.may_be_stale()), (Ok("xxxxx".into()), true));
    }
}

#[test]
fn a_busy_producer_is_waited_for() {
    let mut packets = packets(&Object::new(name("/f/v=7")), 5, b'x', 1000);
    packets.insert(0, metadata_of("/f/v=7"));
    for find in [Find::Latest, Find::Metadata] {
        let run = get("/f", find, |now, interest| match rdr::without(interest.name, rdr::BUSY) {
            _ if now > Time::ZERO + ms(100_000) => lookup(&packets, interest),
            Some(_) => {
                Some(Reply::Data(DataBuilder::new(interest.name, rdr::BUSY.as_bytes()).encode()))
            }
            None => say(NOES[1], interest).filter(|_| !interest.can_be_prefix),
        });
        assert_eq!(result(&run), Ok("xxxxx".into()));
    }
}

#[test]
fn the_newest_of_the_copies_on_the_way_is_taken() {
    let packets = packets(&Object::new(name("/f/v=9")), 5, b'x', 1000);
    for no in [No::Silence, No::Nack(NackReason::NoRoute), No::Data] {
        let run = get("/f", Find::Cached, |_, interest| {
            let newer = match &*interest.name.to_string() {
                "/f/32=copy" => "/f/v=7",
                "/f/32=copy/v=7" => "/f/v=9",
                _ => return lookup(&packets, interest).or(say(no, interest)),
            };
            let metadata = rdr::Metadata { name: name(newer), ..Default::default() };
            Some(Reply::Data(metadata.encode(interest.name)))
        });
        assert_eq!(result(&run), Ok("xxxxx".into()));
        assert!(run.download.metadata().is_some() && run.took < ms(1000));
    }
}

#[test]
fn two_files_without_versions_are_never_blended() {
    let object = Object::new(name("/f"));
    let old = packets(&object, 50, b'o', 500);
    for count in [30, 50, 70] {
        let new = packets(&object, count, b'n', 500);
        let stale_cache = get("/f", Find::Latest, |_, interest| {
            let cached = lookup(&old[1..], interest).filter(|_| !interest.must_be_fresh);
            cached.or(lookup(&new, interest)).or(say(NOES[1], interest))
        });
        assert_eq!(result(&stale_cache), Ok("n".repeat(count as usize)));
        let replaced = get("/f", Find::Latest, |now, interest| {
            let packets = if now < Time::ZERO + ms(25) { &old } else { &new };
            lookup(packets, interest).or(say(NOES[1], interest))
        });
        assert_eq!(result(&replaced), Err(Failure::Changed(name("/f"))));
    }
}

#[test]
fn a_patient_download_waits_for_its_route_and_a_hint_is_on_every_interest() {
    let mut packets = packets(&Object::new(name("/f/v=7")), 5, b'x', 1000);
    packets.insert(0, metadata_of("/f/v=7"));
    let options =
        Options { waits_for_route: true, hint: Some(name("/site")), ..Options::default() };
    let download = Download::new(name("/f"), Find::Latest, options, Time::ZERO);
    let runs = run_all(vec![download], 16, |now, interest| {
        assert!(interest.hints().eq([name("/site").view()]));
        let found = lookup(&packets, interest).filter(|_| now > Time::ZERO + ms(9000));
        Some((ms(10), found.unwrap_or(Reply::Nack(NackReason::NoRoute))))
    });
    assert_eq!(result(&runs[0]), Ok("xxxxx".into()));
}
