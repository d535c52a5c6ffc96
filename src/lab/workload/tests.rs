use std::path::Path;
use std::time::Duration;

use proptest::prelude::*;

use super::catalog::Piece;
use super::*;
use crate::Time;
use crate::lab::measure::{Figures, Meter};
use crate::lab::tests::{damaged, plan};
use crate::testing::{name, seeded};
use crate::wire::{Data, Frame, Headers, InterestBuilder, NackReason, rdr};

const TRACE: &str = "time,consumer,content,size\n10,ann,/b,\n10.5,bob,/a,2000\n12.25,ann,/a,2000\n";

fn trace(text: &str) -> Result<Trace, String> {
    Trace::parse(Path::new("t.csv"), text.as_bytes()).map_err(|error| error.to_string())
}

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

#[test]
fn requests_follow_zipf_at_the_rate_until_popularity_shifts() {
    let plan = plan(
        "[workload]\ncontents = 100\nzipf = 1\nwarmup = 50000\nrequests = 50000\nshift_every = 50000\nshift_share = 1",
    );
    let requests: Vec<_> = plan.demand.stream(1).collect();
    assert!((requests[99_999].after.as_secs_f64() - 1250.0).abs() < 15.0);
    let [before, after] = [0, 50_000].map(|from| {
        let mut shares = [0.0f64; 100];
        requests[from..][..50_000]
            .iter()
            .for_each(|request| shares[request.content as usize] += 2e-5);
        shares
    });
    // The 100th harmonic number is 5.187.
    assert!((before[0] - 0.1928).abs() < 0.006 && (before[9] - 0.0193).abs() < 0.002);
    assert!(after[0] < 0.1 && after.iter().any(|share| (share - 0.1928).abs() < 0.006));
}

#[test]
fn traces_read_the_same_however_they_were_saved() {
    let clean = trace(TRACE).unwrap();
    let rows: Vec<_> = clean.rows.iter().map(|row| (row.micros, row.client, row.content)).collect();
    assert_eq!(rows, [(0, 0, 1), (500_000, 1, 0), (2_250_000, 0, 0)]);
    assert_eq!(clean.sizes, [Some(2000), None]);
    for text in [
        "\u{feff}Content requests;;\r\n;;\r\n TIME ; Client ;URL;Size\r\n10;ann;/b\r\n10,5;bob;/a;2\u{a0}000\r\n12,25;ann; /a ;2 kB\r\n",
        "name\tuser\ttime (ms)\tbytes\n/b\tann\t0\t\n/a\tann\t2250\t2000\n/a\tbob\t500\t2000\n",
        "# time consumer content size\n0 ann /b\n0.5 bob /a 2000\n2.25 ann /a 2000\n",
        "timestamp,user,url,size\n2024-01-31 23:59:59,ann,\"/b,\"\"c\"\"\",\n2024-01-31T23:59:59.5Z,bob,/a,2000\n2024-02-01 00:00:01.25,ann,/a,2000",
    ] {
        assert_eq!(trace(text).as_ref(), Ok(&clean), "{text:?}");
    }
    assert_eq!(clean.consumers(&["bob", "x", "ANN"]), Ok(vec![2, 0]));
    assert_eq!(clean.consumers(&["r1"]), Ok(vec![0, 0]));
    assert!(clean.consumers(&["ann"]).unwrap_err().contains("`bob` is not"));
}

#[test]
fn mistakes_in_a_trace_name_their_line_and_cause() {
    for (text, expected) in [
        ("0,ann,/a", "t.csv:1: needs a heading"),
        ("time,content\n", "t.csv: holds no requests"),
        ("time,content\n0,5,/a", "t.csv:2: has 3 columns where the heading has 2"),
        ("time;content\n1,500;/a", "t.csv:2: the time \"1,500\" has a comma"),
        ("time,content\n\n01/02/2024,/a", "t.csv:3: the time \"01/02/2024\" is neither"),
        ("time,content\n# a comment\n#DIV/0!,/a", "t.csv:3: the time \"#DIV/0!\""),
        ("content;size\n/a;100\n/b;2.000", "t.csv:3: the size \"2.000\" can be read two ways"),
        ("time,content\n1,", "t.csv:2: has no content"),
        ("time,content\n0,/a\n99999999999,/a", "t.csv: spans over a year"),
    ] {
        let error = trace(text).unwrap_err();
        assert!(error.starts_with(expected), "{error} lacks {expected}");
    }
}

#[test]
fn a_heading_gives_the_times_their_unit() {
    for (unit, micros) in
        [("usec", 2), ("millis", 2000), ("UTC", 2_000_000), ("hours", 7_200_000_000)]
    {
        let rows = trace(&format!("time ({unit}),content\n0,/a\n2,/b")).unwrap().rows;
        assert_eq!(rows[1].micros, micros, "{unit}");
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_damaged_trace_gives_ordered_requests_or_an_error(
        text in damaged(&[TRACE, "Time;URL\n2024-01-31 23:59:59;\"/a\"\n2024-02-01 00:00:01.25;/b"]),
    ) {
        if let Ok(trace) = trace(&text) {
            prop_assert!(trace.rows.is_sorted_by_key(|row| row.micros));
            prop_assert!(trace.rows.iter().all(|row| (row.content as usize) < trace.sizes.len()));
        }
    }
}
