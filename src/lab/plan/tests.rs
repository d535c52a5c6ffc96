use std::path::Path;

use proptest::prelude::*;

use super::Trace;
use crate::lab::tests::{damaged, plan};
use crate::testing::seeded;

const TRACE: &str = "time,consumer,content,size\n10,ann,/b,\n10.5,bob,/a,2000\n12.25,ann,/a,2000\n";

fn trace(text: &str) -> Result<Trace, String> {
    Trace::parse(Path::new("t.csv"), text.as_bytes()).map_err(|error| error.to_string())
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
fn sizes_follow_their_shape() {
    // The share of a bounded Pareto distribution from 10 kB to 100 MB that lies below 1 MB.
    for (shape, expected) in [(-1.0, 0.0099), (0.0, 0.5), (1e-300, 0.5), (0.3, 0.799), (10.0, 1.0)]
    {
        let workload = "contents = 10000\nsize = '10kB'\nmax_size = '100MB'";
        let plan =
            crate::lab::tests::plan(&format!("[workload]\n{workload}\nsize_shape = {shape:?}"));
        let sizes = (0..10_000).map(|content| plan.catalog.size(content));
        let small = sizes.filter(|&size| size < 1_000_000).count() as f64 / 1e4;
        assert!((small - expected).abs() < 0.015, "{small} at {shape}");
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
