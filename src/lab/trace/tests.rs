use proptest::prelude::*;

use super::*;
use crate::lab::tests::damaged;
use crate::testing::seeded;

const TRACE: &str = "time,consumer,content,size\n10,ann,/b,\n10.5,bob,/a,2000\n12.25,ann,/a,2000\n";

/// `columns` is the text of `[workload.columns]`.
fn read(bytes: impl AsRef<[u8]>, columns: &str) -> Result<Arc<Trace>, String> {
    let choices = toml::from_str(columns).unwrap();
    let trace = Trace::read(Path::new("t"), bytes.as_ref(), &choices);
    trace.map(Arc::new).map_err(|error| error.to_string())
}

fn trace(bytes: impl AsRef<[u8]>, columns: &str) -> Arc<Trace> {
    read(bytes, columns).unwrap()
}

/// The microseconds, the client, the content and its size.
fn requests(trace: &Arc<Trace>) -> Vec<(u64, u32, u32, Option<u64>)> {
    trace
        .rows()
        .map(|row| (row.micros, row.client, row.content, trace.sizes.get(row.content)))
        .collect()
}

fn times(trace: &Arc<Trace>) -> Vec<u64> {
    trace.rows().map(|row| row.micros).collect()
}

/// Records of a time, an id and a size.
fn oracle(records: &[(u32, u64, u32)]) -> Vec<u8> {
    let record = |&(time, id, size): &(u32, u64, u32)| {
        [&time.to_le_bytes()[..], &id.to_le_bytes(), &size.to_le_bytes(), &[0xff; 8]].concat()
    };
    records.iter().flat_map(record).collect()
}

#[test]
fn traces_read_the_same_however_they_were_saved() {
    let clean = [(0, 0, 1, None), (500_000, 1, 0, Some(2000)), (2_250_000, 0, 0, Some(2000))];
    for text in [
        TRACE,
        "\u{feff}Content requests;;\r\n;;\r\n TIME ; Client ;URL;Size\r\n10;ann;/b\r\n10,5;bob;/a;2\u{a0}000\r\n12,25;ann; /a ;2 kB\r\n",
        "name\tuser\ttime (ms)\tbytes\n/b\tann\t0\t\n/a\tann\t2250\t2000\n/a\tbob\t500\t2000\n",
        "# time consumer content size\n0 ann /b\n0.5 bob /a 2000\n2.25 ann /a 2000\n",
        "timestamp,user,url,size\n2024-01-31 23:59:59,ann,\"/b,\"\"c\"\"\",\n2024-01-31T23:59:59.5Z,bob,/a,2000\n2024-02-01 00:00:01.25,ann,/a,2000",
        "ts|ClientID|obj_id|ObjectSize (kB)\n0|ann|7|-\n0.5|bob|8|2\nts|ClientID|obj_id|ObjectSize (kB)\n2.25|ann|8|2",
    ] {
        assert_eq!(requests(&trace(text, "")), clean, "{text:?}");
    }
}

#[test]
fn clients_are_routers_or_are_dealt_to_them() {
    let (trace, remarks) = (trace(TRACE, ""), &mut Remarks::default());
    let mut consumers = |routers: &[&str]| trace.consumers(routers, ["bob"].into_iter(), remarks);
    assert_eq!(consumers(&["bob", "x", "ANN"]), Ok(vec![2, 0]));
    assert!(consumers(&["ann"]).unwrap_err().contains("`bob` is not"));
    assert_eq!(consumers(&["r1"]), Ok(vec![0, 0]));
    assert!(remarks.warnings[0].contains("although `bob` is a router's name"));
}

#[test]
fn a_bare_list_has_a_key_in_each_line() {
    for text in ["7\n8\n8\n", "/a?x=1,2\n/b\n/b", "# keys\nb\r\n\r\na\r\na", "lpn\n7\n8\n8"] {
        let expected = [(0, 0, 1, None), (0, 0, 0, None), (0, 0, 0, None)];
        let trace = trace(text, "");
        assert_eq!((requests(&trace), trace.is_timed()), (expected.into(), false), "{text:?}");
    }
}

#[test]
fn columns_are_chosen_by_name_or_number() {
    let expected = [(0, 0, 0, Some(1024)), (2000, 0, 1, Some(512)), (3000, 0, 0, Some(1024))];
    let rows = "5,user,video,a,2\n7,user,video,b,1\n8,user,video,a,2";
    let units = "time_unit = 'ms'\nsize_unit = '512B'";
    for (heading, columns) in [
        ("", "content = 4\ntime = 1\nsize = 5"),
        ("t,x,y,k,n\n", "content = 4\ntime = 1\nsize = 5"),
        ("t,x,y,k,n\n", "content = 'K'\ntime = 't'\nsize = 5"),
        ("time,user,content,k,size\n", "content = ['content', 'k']\nconsumer = false"),
    ] {
        let trace = trace(format!("{heading}{rows}"), &format!("{columns}\n{units}"));
        assert_eq!(requests(&trace), expected, "{heading}{columns}");
    }
    let dated = "day time url\n2024-01-31 23:59:59 /a\n2024-02-01 00:00:01 /a";
    assert_eq!(times(&trace(dated, "time = ['day', 'time']")), [0, 2_000_000]);
    assert_eq!(trace("a,b\nc,d", "content = 1\nheading = true").requests, 1);
    assert_eq!(trace("key\nkey", "heading = false").requests, 2);
}

#[test]
fn a_note_says_what_was_used_and_what_was_ignored() {
    let text = "time_firstbyte,relative_unix,hashed_path_query,object_size\n9,0,a,10\n1,1,a,10";
    let trace = trace(text, "");
    assert_eq!(requests(&trace), [(0, 0, 0, Some(10)), (1_000_000, 0, 0, Some(10))]);
    let note = "t: 2 requests for 1 content; heading in line 1; content from `hashed_path_query`, \
        time from `relative_unix` in seconds and size from `object_size` in bytes; \
        ignored: `time_firstbyte`";
    assert_eq!(trace.remarks, Remarks { notes: vec![note.into()], warnings: Vec::new() });
}

#[test]
fn what_could_mean_something_else_gets_a_warning() {
    let many = |row: fn(u32) -> String| (0..200).map(row).collect::<Vec<_>>().join("\n");
    for (text, expected) in [
        ("url,time_firstbyte\na,1".into(), "no column is taken for the time, and not from `time_f"),
        ("url,request_time\na,1".into(), "no column is taken for the time"),
        ("url,payload_len\na,1".into(), "no column is taken for the size"),
        ("url,size,bytes\na,1,2".into(), "the size is taken from `size`, and not from `bytes`"),
        ("name,url\na,b".into(), "the content is taken from `name`, and not from `url`"),
        ("key,op\na,delete".into(), "writes and deletes count as requests"),
        ("key,size\na,".into(), "`size` has no values"),
        ("key;time\na;999\na;1.000".into(), "read with a decimal point"),
        ("id,movie\n1,a".into(), "taken from `id`, and not from `movie`"),
        ("5\n1.23457E+11".into(), "rounded by a spreadsheet"),
        ("key,count\na,9".into(), "each row is one request"),
        ("key,time\na,1700000000000\na,1700000000001".into(), "looks like milliseconds"),
        ("key,size\na,1\na,2".into(), "another size than before"),
        ("key,size\na,1\nb,".into(), "1 of 2 contents have no size"),
        ("a\nb,1\nc".into(), "line 2 looks like several columns"),
        (many(|n| n.to_string()), "no content is requested twice"),
        (format!("key,time\n{}", many(|n| format!("{},{}", n % 9, n * 500))), "far apart"),
        (format!("key,time\n{}", many(|n| format!("{},{}", n % 9, n / 50))), "the time of the one"),
        (format!("key,time\n{}", many(|n| format!("{},{}", n % 9, n * 5 % 11))), "may be no clock"),
    ] {
        let warnings = trace(&text, "").remarks.warnings.clone();
        assert!(matches!(&warnings[..], [it] if it.contains(expected)), "{expected}: {warnings:?}");
    }
    assert!(trace("url,time_firstbyte\na,1", "time = false").remarks.warnings.is_empty());
}

#[test]
fn mistakes_name_their_line_and_cause() {
    for (text, columns, expected) in [
        ("0,ann,/a", "", "t:1: needs a heading"),
        ("time,content\n", "", "t: holds no requests"),
        ("time,content\n0,5,/a", "", "t:2: has 3 columns where the heading has 2"),
        ("time;content\n1,500;/a", "", "t:2: the time \"1,500\" has a comma"),
        ("time,content\n\n01/02/2024,/a", "", "t:3: the time \"01/02/2024\" is neither"),
        ("time,content\n# a comment\n#DIV/0!,/a", "", "t:3: the time \"#DIV/0!\""),
        ("content;size\n/a;100\n/b;2.000", "", "t:3: the size \"2.000\" can be read two ways"),
        ("time,content\n1,", "", "t:2: has no content"),
        ("time,content\n0,/a\n99999999999,/a", "", "t: spans over a year"),
        ("time,content\n20240131180000,/a", "", "t:2: the time \"20240131180000\" is too large"),
        ("a,b\nc,d", "content = 3", "t:1: has 2 columns, but workload.columns.content is 3"),
        ("key,b\nc,d", "size = 'len'", "t:1: has no column `len` for workload.columns.size"),
        ("{\"key\": 1}", "", "t:1: is JSON"),
        ("<!DOCTYPE html>\n<p>404", "", "t:1: is XML or HTML"),
        ("\x01\x02\x03\x04", "", "t: is neither text nor"),
        (&"a".repeat(2 << 20), "", "t:1: is longer than the limit"),
    ] {
        let error = read(text, columns).unwrap_err();
        assert!(error.starts_with(expected), "{error} lacks {expected}");
    }
}

#[test]
fn a_heading_gives_the_times_their_unit() {
    for (unit, micros) in
        [("usec", 2), ("millis", 2000), ("UTC", 2_000_000), ("hours", 7_200_000_000)]
    {
        let trace = trace(format!("time ({unit}),content\n0,/a\n2,/b"), "");
        assert_eq!(times(&trace), [0, micros], "{unit}");
    }
}

#[test]
fn oracle_general_gives_times_ids_and_sizes() {
    let file = oracle(&[(5, u64::MAX, 10), (6, 1, 20), (8, 1, 20)]);
    let expected = [(0, 0, 1, Some(10)), (1_000_000, 0, 0, Some(20)), (3_000_000, 0, 0, Some(20))];
    assert_eq!(requests(&trace(&file, "")), expected);
    let bare = trace(&file, "time = false\nsize = false");
    assert_eq!((bare.is_timed(), bare.sizes.get(0)), (false, None));
    assert!(!trace(oracle(&[(0, 1, 1), (0, 2, 1)]), "").is_timed());

    assert!(read(&file[..70], "").unwrap_err().contains("cut short in record 3"));
    assert!(read(&file, "content = 2").unwrap_err().contains("no columns to choose"));
    let joined = [&file[..], &file, &[b'x'; 24]].concat();
    assert!(read(joined, "").unwrap_err().contains("damaged in record 7"));
}

#[test]
fn requests_of_one_time_are_spread_over_the_clocks_step() {
    let file = oracle(&[3, 3, 3, 3, 4, 9, 9].map(|time| (time, 1, 1)));
    let spread = [0, 250_000, 500_000, 750_000, 1_000_000, 6_000_000, 6_500_000];
    assert_eq!(times(&trace(&file, "")), spread);
    assert_eq!(times(&trace(&file, "spread = false"))[..4], [0; 4]);
    let text = "time_ms,key\n0,a\n30,a\n0,a\n10,a";
    assert_eq!(times(&trace(text, "")), [0, 0, 10_000, 30_000]);
    assert_eq!(times(&trace(text, "spread = true")), [0, 5000, 10_000, 30_000]);
}

#[test]
fn a_long_trace_comes_back_from_its_file_in_order_of_time() {
    let micros = |number: u64| if number < 9000 { number } else { number * 7919 % 5003 };
    let rows: Vec<_> = (0..30_000).map(|n| format!("{},{n}", micros(n))).collect();
    let trace = trace(format!("time_us,key\n{}", rows.join("\n")), "");
    let mut expected: Vec<_> = (0..30_000).map(|n| (micros(n), 0, n as u32, None)).collect();
    expected.sort_by_key(|request| request.0);
    assert_eq!(requests(&trace), expected);
    let early = expected.iter().filter(|request| request.0 < 1000).count();
    assert_eq!(trace.requests_within(0, Duration::from_millis(1)), early as u64);
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_damaged_trace_gives_ordered_requests_or_an_error(
        text in damaged(&[TRACE, "Time;URL\n2024-01-31 23:59:59;\"/a\"\n2024-02-01 00:00:01.25;/b", "1\n2\n1", "1 a 5\n1 b 6\n2 a 5"]),
        columns in prop::sample::select(vec!["", "spread = true", "content = 2\ntime = 1", "heading = true"]),
    ) {
        if let Ok(trace) = read(&text, columns) {
            prop_assert!(times(&trace).is_sorted());
            prop_assert_eq!(trace.rows().count() as u64, trace.requests);
            prop_assert!(trace.rows().all(|row| (row.content as usize) < trace.contents()));
        }
    }
}
