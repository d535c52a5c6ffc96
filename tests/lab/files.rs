//! Contents with segments, which consumers download as `hansel get` does.

use crate::{Bench, assert_near, number, output};

const PAIR: &str = r#"
[topology]
links = [["a", "b", "10ms"]]

[[producer]]
at = "b"

[workload]
consumers = "a"
segment_size = 1000
trace = "trace.csv"
"#;

fn replay(trace: &str) -> Bench {
    let bench = Bench::new(PAIR);
    bench.write("trace.csv", format!("time,content,size\n{trace}"));
    bench
}

#[test]
fn hits_count_by_packet_by_byte_and_by_download() {
    // Each content misses and then hits. The large one hits twice.
    let bench = replay("0,large,9500\n1,small,100\n2,large,9500\n3,small,100\n4,large,9500\n");
    let run = &bench.runs(&[])[0];
    assert_eq!([&run["requests"], &run["packets"], &run["retransmissions"]], [5, 32, 0]);
    assert_near(run, "hit_ratio", 21.0 / 32.0, 1e-9);
    assert_near(run, "byte_hit_ratio", 19_100.0 / 28_700.0, 1e-9);
    assert_near(run, "whole_hit_ratio", 3.0 / 5.0, 1e-9);
    assert_near(run, "control_ratio", number(run, "control_bytes") / number(run, "bytes"), 1e-9);
    // Eleven packets, and the metadata for each of the three downloads.
    assert_eq!(run["producer_interests"], 14);

    let table = output(&mut bench.sim(&["--csv", "runs.csv", "--report", "page.html"]));
    assert!(table.contains("BYTE HITS") && table.contains("WHOLE HITS"), "{table}");
    assert!(bench.read("runs.csv").contains(",byte_hit_ratio,whole_hit_ratio,control_ratio"));
    assert!(bench.read("page.html").contains("Downloads with no segment from the producer"));
}

#[test]
fn a_download_that_is_partly_cached_is_no_whole_hit() {
    // The second starts when the first has passed some segments, and then catches up with it.
    let run = &replay("0,file,500000\n0.15,file,500000\n").runs(&[])[0];
    assert!(number(run, "byte_hit_ratio") > 0.0);
    assert_eq!([&run["whole_hit_ratio"], &run["packets"]], [0.0, 1000.0]);
}

#[test]
fn a_download_fills_its_link_and_obeys_its_window() {
    let bench = replay("0,file,10000000\n");
    let seconds = |setting| {
        let run = &bench.runs(&["--set", "topology.bandwidth=10Mbps", "--set", setting])[0];
        assert!(number(run, "retransmissions") < 100.0, "{run}");
        number(run, "mean_download_ms") / 1000.0
    };
    // With their headers the bytes take 8.9 s; four in each round trip of 42 ms take 105 s.
    let (free, narrow) = (seconds("workload.window=4096"), seconds("workload.window=4"));
    assert!((8.5..11.0).contains(&free) && (100.0..110.0).contains(&narrow), "{free}, {narrow}");
}

#[test]
fn metadata_finds_a_new_version_although_the_old_one_is_cached_and_fresh() {
    let bench = replay("0,file,5000\n100,file,5000\n");
    let run = &bench.runs(&["--set", "producer.0.update_every=30s"])[0];
    assert_eq!([number(run, "stale"), number(run, "hit_ratio")], [0.0, 0.0]);
}
