use std::collections::VecDeque;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::Time;
use crate::lab::measure::{Figures, Meter};
use crate::lab::plan::Piece;
use crate::lab::tests::plan;
use crate::testing::{name, seeded};
use crate::wire::{Component, Data, Frame, Headers, Interest, InterestBuilder, NackReason, rdr};

/// Runs consumers straight against a producer. `meddle` gets each Interest and its Data.
fn run(workload: &str, mut meddle: impl FnMut(&[u8], Vec<u8>) -> Option<Vec<u8>>) -> Figures {
    let plan = plan(&format!("topology.depth = 1\n[workload]\nwarmup = 0\n{workload}"));
    let mut producer = Producer::new(plan.catalog.clone(), 0);
    let (mut consumers, mut now) = (Consumers::new(&plan, Time::ZERO), Time::ZERO);
    let mut sent = VecDeque::<Vec<u8>>::new();
    while !consumers.is_done() {
        if let Some(interest) = sent.pop_front() {
            if let Some(reply) =
                meddle(&interest, producer.answer(now, &interest).unwrap().to_vec())
            {
                consumers
                    .receive(now, 0, &reply, &mut |_, frame: &[u8]| sent.push_back(frame.to_vec()));
            }
        } else {
            now = consumers.deadline();
            consumers.handle_timeout(now, &mut |_, frame: &[u8]| sent.push_back(frame.to_vec()));
        }
    }
    consumers.tally.finish(&plan, now, Meter::new(&plan), |_| Vec::new()).figures
}

fn nack(frame: &[u8], reason: NackReason) -> Vec<u8> {
    let mut nack = Vec::new();
    Headers { nack: Some(reason), ..Headers::default() }.encode(interest_in(frame).wire, &mut nack);
    nack
}

fn interest_in(frame: &[u8]) -> Interest<'_> {
    Interest::parse(Frame::parse(frame).unwrap().payload).unwrap()
}

#[test]
fn a_file_is_found_by_its_metadata_and_each_segment_is_fetched_once() {
    for (by_prefix, discovery) in [("", &["/p1/0/32=metadata"][..]), ("by_prefix = false", &[])] {
        let mut asked = Vec::new();
        let workload = format!("contents = 1\nrequests = 1\nsize = 8193\n{by_prefix}");
        let figures = run(&workload, |interest, data| {
            asked.push(interest_in(interest).name.to_string());
            Some(data)
        });
        let segments = ["/p1/0/v=1/seg=0", "/p1/0/v=1/seg=1", "/p1/0/v=1/seg=2"];
        assert_eq!(asked, [discovery, &segments].concat());
        assert_eq!((figures.requests, figures.packets, figures.retransmissions), (1, 3, 0));
    }
}

#[test]
fn a_download_is_given_up_once_it_has_made_no_progress_for_its_patience() {
    let figures = run("requests = 1\nsize = '1MB'\npatience = '3s'", |interest, data| {
        let segment = interest_in(interest).name.split_number(Component::SEGMENT);
        segment.is_none_or(|(_, segment)| segment < 5).then_some(data)
    });
    assert_eq!((figures.unanswered, figures.packets, figures.seconds), (1, 5, 3.0));
    assert!(figures.whole_hit_ratio.is_nan());
}

proptest! {
    #![proptest_config(seeded(32))]

    /// One consumer's downloads of one file overlap here, and see each other's packets.
    #[test]
    fn downloads_get_every_segment_despite_losses_nacks_and_damage(
        segments in 1..40u64,
        window in 1..20u32,
        fates in prop::collection::vec(0..12u8, 0..150),
    ) {
        let workload = format!(
            "contents = 2\nrequests = 6\nrate = 20\nsize = {}\nwindow = {window}\npatience = '1h'",
            segments * 4096
        );
        let (mut fates, mut damaged) = (fates.into_iter(), 0);
        let figures = run(&workload, |interest, mut data| {
            match fates.next() {
                Some(0 | 1) => return None,
                Some(2) => data = nack(interest, NackReason::NoRoute),
                Some(3) => data = nack(interest, NackReason::Congestion),
                Some(4) if data.len() > 4096 => (data[500], damaged) = (!data[500], damaged + 1),
                _ => {}
            }
            Some(data)
        });
        prop_assert_eq!((figures.unanswered, figures.packets), (0, 6 * segments));
        prop_assert_eq!(figures.wrong, damaged);
    }
}

#[test]
fn a_loss_a_nack_and_wrong_bytes_are_each_followed_by_a_retransmission() {
    let mut attempt = 0;
    let figures = run("requests = 1", |interest, mut data| {
        attempt += 1;
        match attempt {
            1 => return None,
            2 => data = nack(interest, NackReason::NoRoute),
            3 => data[500] ^= 1,
            _ => {}
        }
        Some(data)
    });
    assert_eq!((figures.retransmissions, figures.wrong, figures.unanswered), (3, 1, 0));
    assert_eq!(figures.mean_rtt_ms, 2100.0);
}

#[test]
fn a_request_is_given_up_after_its_patience() {
    let figures = run("requests = 1\npatience = '3s'", |_, _| None);
    assert_eq!((figures.unanswered, figures.retransmissions, figures.seconds), (1, 2, 3.0));
    assert!(figures.hit_ratio.is_nan());
}

#[test]
fn a_producer_names_its_latest_version_and_keeps_the_earlier_ones() {
    let plan = plan("producer = [{ update_every = '10s' }, {}]");
    let mut producer = Producer::new(plan.catalog.clone(), 0);
    let mut ask = |asked: &str| {
        let interest = InterestBuilder::new(name(asked).view()).can_be_prefix(true).encode();
        let reply = producer.answer(Time::ZERO + Duration::from_secs(30), &interest)?;
        if Frame::parse(reply).unwrap().headers.nack == Some(NackReason::Unspecified) {
            return Some("no".to_owned());
        }
        let data = Data::parse(reply).unwrap();
        assert!(!data.has_wrong_digest());
        Some(rdr::parse_reply(&data).map_or(data.name, |(_, versioned)| versioned).to_string())
    };
    assert_eq!(ask("/p1/12").unwrap(), "/p1/12/v=4/seg=0");
    assert_eq!(ask("/p1/12/32=metadata").unwrap(), "/p1/12/v=4");
    assert_eq!(ask("/p1/12/v=2").unwrap(), "/p1/12/v=2/seg=0");
    for absent in ["/p1/12/v=5/seg=0", "/p1/12/v=1/seg=1", "/p1/012", "/p1/1000", "/p1/13"] {
        assert_eq!(ask(absent).unwrap(), "no", "{absent}");
    }
    assert_eq!(ask("/p2/13"), None);
    let piece = Piece { content: 999, version: 300, segment: 0 };
    assert_eq!(plan.catalog.identify(plan.catalog.name(piece, &mut Vec::new())), Some(piece));
}
