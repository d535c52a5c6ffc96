use std::time::Duration;

use super::*;
use crate::Time;
use crate::lab::measure::{Figures, Meter};
use crate::lab::plan::Piece;
use crate::lab::tests::plan;
use crate::testing::name;
use crate::wire::{Data, Frame, Headers, InterestBuilder, NackReason, rdr};

/// Runs consumers straight against a producer. `meddle` gets each Interest and its Data.
fn run(workload: &str, mut meddle: impl FnMut(&[u8], Vec<u8>) -> Option<Vec<u8>>) -> Figures {
    let plan =
        plan(&format!("topology.depth = 1\n[workload]\nwarmup = 0\nrate = 0.01\n{workload}"));
    let mut producer = Producer::new(plan.catalog.clone(), 0);
    let (mut consumers, mut now) = (Consumers::new(&plan, Time::ZERO), Time::ZERO);
    let mut sent = Vec::<Vec<u8>>::new();
    while !consumers.is_done() {
        if let Some(interest) = sent.pop() {
            if let Some(reply) =
                meddle(&interest, producer.answer(now, &interest).unwrap().to_vec())
            {
                consumers.receive(now, 0, &reply, &mut |_, frame| sent.push(frame.to_vec()));
            }
        } else {
            now = consumers.deadline();
            consumers.handle_timeout(now, &mut |_, frame| sent.push(frame.to_vec()));
        }
    }
    consumers.tally.finish(&plan, now, Meter::new(&plan), |_| Vec::new()).figures
}

#[test]
fn every_segment_of_a_content_is_fetched_once() {
    for by_prefix in [false, true] {
        let figures =
            run(&format!("requests = 5\nsize = 40961\nby_prefix = {by_prefix}"), |_, data| {
                Some(data)
            });
        assert_eq!(
            (figures.requests, figures.packets, figures.unanswered, figures.wrong),
            (5, 55, 0, 0)
        );
    }
}

#[test]
fn a_loss_a_nack_and_wrong_bytes_are_each_followed_by_a_retransmission() {
    let mut attempt = 0;
    let figures = run("requests = 1", |interest, mut data| {
        attempt += 1;
        match attempt {
            1 => return None,
            2 => {
                data.clear();
                let nack = Headers { nack: Some(NackReason::NoRoute), ..Headers::default() };
                nack.encode(Frame::parse(interest).unwrap().payload, &mut data);
            }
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
        let data =
            Data::parse(producer.answer(Time::ZERO + Duration::from_secs(30), &interest)?).unwrap();
        assert!(!data.has_wrong_digest());
        Some(rdr::parse_reply(&data).map_or(data.name, |(_, versioned)| versioned).to_string())
    };
    assert_eq!(ask("/p1/12").unwrap(), "/p1/12/v=4/seg=0");
    assert_eq!(ask("/p1/12/32=metadata").unwrap(), "/p1/12/v=4");
    assert_eq!(ask("/p1/12/v=2").unwrap(), "/p1/12/v=2/seg=0");
    for absent in
        ["/p1/12/v=5/seg=0", "/p1/12/v=1/seg=1", "/p1/012", "/p1/1000", "/p1/13", "/p2/13"]
    {
        assert_eq!(ask(absent), None, "{absent}");
    }
    let piece = Piece { content: 999, version: 300, segment: 0 };
    assert_eq!(plan.catalog.identify(plan.catalog.name(piece, &mut Vec::new())), Some(piece));
}
