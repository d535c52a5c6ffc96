//! Traces in their formats, and the bound on a single cache.

use std::io::Write;
use std::process::Stdio;

use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use serde_json::Value;

use crate::common::{run, shared};
use crate::{Bench, assert_near, number};

const ONE_CACHE: &str = "topology.depth = 1\ncache.capacity = 2\nworkload.trace = 'trace'";

/// A loop that is one too long for the store.
fn keys() -> impl Iterator<Item = u32> {
    (0..3).cycle().take(300)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_format_gives_the_same_run() {
    let requests = || (0u32..).zip(keys());
    let table: String = requests().map(|(time, key)| format!("{time},k{key},100\n")).collect();
    let record = |(time, key): (u32, u32)| [time, key, 0, 100, u32::MAX, u32::MAX];
    let oracle: Vec<_> = requests().flat_map(record).flat_map(u32::to_le_bytes).collect();
    let bench = Bench::new(ONE_CACHE);
    let replay = |bytes: &[u8], args: &[&str]| {
        bench.write("trace", bytes);
        bench.runs(args).remove(0)
    };
    let expected = replay(format!("time,content,size\n{table}").as_bytes(), &[]);
    assert_eq!([number(&expected, "requests"), number(&expected, "hit_ratio")], [300.0, 0.0]);
    // The best that two slots can do is to keep two of the three.
    assert_near(&expected, "belady_hit_ratio", 198.0 / 300.0, 1e-9);

    let numbered = ["--set", "workload.columns={ time = 1, content = 2, size = 3 }"];
    assert_eq!(replay(&gzip(table.as_bytes()), &numbered), expected);
    assert_eq!(replay(&oracle, &[]), expected);
    assert_eq!(replay(&compress_to_vec(&oracle[..], CompressionLevel::Fastest), &[]), expected);
}

#[test]
fn a_list_of_keys_can_come_through_a_pipe_for_several_runs() {
    let bench = Bench::new(ONE_CACHE);
    let args = ["--set", "workload.trace=/dev/stdin", "--sweep", "cache.capacity=0,100%", "--json"];
    let mut command = bench.sim(&args);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let list: String = keys().map(|key| format!("{key}\n")).collect();
    child.stdin.take().unwrap().write_all(list.as_bytes()).unwrap();
    let report: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!([&report["runs"][0]["hit_ratio"], &report["runs"][1]["hit_ratio"]], [0.0, 0.99]);
}

#[test]
fn the_bound_is_given_only_where_it_holds() {
    let bench = Bench::new("workload = { warmup = 200, requests = 800 }\ncache.capacity = 50");
    let bound = |setting| bench.runs(&["--set", "topology.depth=2", "--set", setting]).remove(0);
    let alone = bound("group=[{ routers = 'leaves', cache.capacity = 0 }]");
    assert!(number(&alone, "belady_hit_ratio") > number(&alone, "hit_ratio"));
    assert!(bound("seed=1")["belady_hit_ratio"].is_null());
    let preloaded =
        "group=[{ routers = 'leaves', cache.capacity = 0 }, { routers = 'r1', preload_top = 5 }]";
    assert!(bound(preloaded)["belady_hit_ratio"].is_null());
}

#[test]
fn every_output_says_how_the_trace_was_read() {
    let bench = Bench::new(ONE_CACHE);
    bench.write("trace", "url,object_size,time_firstbyte,<b>\x1b[2J\n/a,9000,0.2,\n/a,9000,0.1,\n");
    let outcome = run(&mut bench.sim(&["--json", "--report", "page.html"]));
    let said = outcome.stderr.clone();
    let report: Value = serde_json::from_str(&outcome.ok()).unwrap();
    assert_eq!(report["runs"][0]["packets"], 6);
    let (json, page) =
        (format!("{}{}", report["notes"], report["warnings"]), bench.read("page.html"));
    for output in [&said, &json, &page] {
        assert!(output.contains("size from `object_size` in bytes; ignored: `time_firstbyte`"));
        assert!(output.contains("set workload.columns.time") && !output.contains('\x1b'));
    }
    assert!(!page.contains("<b>"));
}

#[test]
#[ignore = "needs ../shared; `.ci/run shared` runs it"]
fn the_shared_traces_give_the_ratios_of_libcachesim() {
    let bench = Bench::new("topology.depth = 1\ncache.capacity = 500\nworkload.rate = 0.1");
    for (name, lru, belady) in
        [("web07", 0.456, 0.592), ("web12", 0.558, 0.718), ("orm", 0.749, 0.798)]
    {
        let trace = format!("workload.trace={}", shared(&format!("traces/{name}.csv")).display());
        let run = &bench.runs(&["--set", &trace])[0];
        assert_near(run, "hit_ratio", lru, 0.001);
        assert_near(run, "belady_hit_ratio", belady, 0.001);
    }
}
