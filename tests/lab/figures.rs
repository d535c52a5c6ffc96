//! Figures that can be worked out by hand, or that independent models give.

use serde_json::json;

use crate::{Bench, assert_near, common, number, runs};

const CHAIN: &str = r#"
[topology]
links = [["a", "b", "1ms"], ["b", "c", "3ms"]]

[[producer]]
at = "c"

[workload]
consumers = "a"
"#;

#[test]
fn lce_on_the_two_trees_agrees_with_icarus() {
    let mut command =
        common::hansel(&["sim", "config/scenarios/tree.toml", "--set", "workload.rate=0.2"]);
    command.args(["--set", "workload.warmup=3000", "--set", "workload.requests=20000"]);
    let run = &runs(&mut command)[0];
    assert_eq!(
        [&run["routers"], &run["links"], &run["requests"], &run["unanswered"]],
        [126, 124, 20_000, 0]
    );
    assert_near(run, "hit_ratio", 0.125, 0.01);
    assert_near(run, "mean_rtt_ms", 35.9, 0.5);
}

#[test]
fn a_replayed_trace_gives_exactly_its_hits_hops_and_delays() {
    let bench = Bench::new(&format!(
        "{CHAIN}trace = 'trace.csv'
         [[group]]\nrouters = 'a'\ncache.capacity = 1
         [[group]]\nrouters = 'b'\ncache.capacity = 2
         [[group]]\nrouters = 'c'\ncache.border = true"
    ));
    // A miss, one that joins it, a hit at a, a miss, a hit at b, a miss, and a hit at c.
    bench.write("trace.csv", "time,content\n0,x\n0.008,x\n1,x\n2,y\n3,x\n4,z\n5,y\n");
    let run = &bench.runs(&[])[0];
    assert_eq!(run["hits_by_router"], json!({"a": 1, "b": 1, "c": 1}));
    for (key, sum) in [
        ("hit_ratio", 3.0),
        ("group_hit_ratio", 2.0),
        ("border_hit_ratio", 1.0),
        ("above_hit_ratio", 0.0),
        ("mean_hops", 4.0 * 3.0 + 1.0 + 2.0),
        ("mean_rtt_ms", 3.0 * 28.0 + 20.0 + 2.0 + 8.0),
    ] {
        assert_near(run, key, sum / 7.0, 1e-9);
    }
    for (key, expected) in [
        ("p50_rtt_ms", 20.0),
        ("producer_interests", 3.0),
        ("duplicates", 1.0),
        ("mean_hops_saved", 2.0),
    ] {
        assert_near(run, key, expected, 0.0);
    }
    // Data crossed twelve links, three of them from outside, with some 130 bytes around each.
    assert_near(run, "outside_bytes", 3.0 * 1130.0, 150.0);
    assert_near(run, "bytes", 12.0 * 1130.0 + number(run, "control_bytes"), 600.0);
}

#[test]
fn a_producers_place_sets_its_hops() {
    let bench = Bench::new(&format!("{CHAIN}warmup = 0\nrequests = 50\n[cache]\npolicy = 'none'"));
    let far = &bench.runs(&["--set", "producer.0.distance=4"])[0];
    let local = &bench.runs(&["--set", "producer.0.local=true"])[0];
    assert_eq!([&far["mean_hops"], &far["mean_rtt_ms"]], [6.0, 28.0]);
    assert_eq!(
        [&local["mean_hops"], &local["mean_rtt_ms"], &local["outside_bytes"]],
        [2.0, 8.0, 0.0]
    );
}

#[test]
fn spared_keepalives_are_counted_as_if_they_had_been_sent() {
    let bench =
        Bench::new("[workload]\nrate = 0.2\nwarmup = 200\nrequests = 2000\n[cache]\ncapacity = 10");
    let spared = &bench.runs(&[])[0];
    let sent = &bench.runs(&["--set", "domain.hello_interval=1s"])[0];
    assert_eq!(spared["hit_ratio"], sent["hit_ratio"]);
    for key in ["bytes", "control_bytes"] {
        assert_near(spared, key, number(sent, key), 0.05 * number(sent, key));
    }
}

#[test]
fn requests_go_unanswered_only_while_there_is_no_path() {
    let bench = Bench::new(&format!(
        "{CHAIN}warmup = 0\nrequests = '60s'\n[cache]\npolicy = 'none'
         [[event]]\nrouter = 'b'\ndown = '10s'\nup = '40s'"
    ));
    // Of the thirty seconds, the consumers' patience covers the last fifteen.
    assert_near(&bench.runs(&[])[0], "unanswered", 155.0, 45.0);
    let bypassed = &bench.runs(&[
        "--set",
        "topology.links.2=['a', 'c', '9ms']",
        "--set",
        "event.0={link=['a','c'],down='10s'}",
    ])[0];
    assert_eq!(bypassed["unanswered"], 0);
    assert!(number(bypassed, "retransmissions") > 0.0);
    assert_eq!(bypassed["p50_rtt_ms"], 28.0);
}

#[test]
fn a_long_freshness_delivers_stale_contents_and_f_charges_for_them() {
    let bench = Bench::new(&format!("{CHAIN}contents = 5\nwarmup = '30s'\nrequests = 1000"));
    let changing = ["--set", "producer.0.update_every=10s", "--sweep", "workload.freshness=1h,1ms"];
    let [long, short] = &bench.runs(&changing)[..] else { panic!("two runs") };
    assert_eq!([&long["stale"], &short["stale"]], [1000, 0]);
    assert_near(long, "f_score", number(long, "bytes") + 1000.0 * 1024.0 * 3.0, 0.0);
    assert_eq!(number(short, "f_score"), number(short, "bytes"));
}

#[test]
fn without_hits_f_is_the_traffic_even_if_some_answers_were_stale() {
    let bench = Bench::new(&format!(
        "{CHAIN}contents = 1\nrate = 200\nwarmup = 0\nrequests = 2000\n[cache]\npolicy = 'none'"
    ));
    let run = &bench.runs(&["--set", "producer.0.update_every=50ms"])[0];
    assert!(number(run, "stale") > 0.0);
    assert_eq!([number(run, "hit_ratio"), number(run, "f_score")], [0.0, number(run, "bytes")]);
}
