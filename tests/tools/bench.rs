//! `hansel bench` counts rightly. How fast anything is, is not tested.

use serde_json::Value;

use crate::common::{Daemon, hansel, run};

#[track_caller]
fn clean_runs(json: &str, workloads: usize) -> Vec<Value> {
    let runs = serde_json::from_str::<Value>(json).unwrap()["runs"].as_array().unwrap().clone();
    assert_eq!(runs.len(), workloads);
    for run in &runs {
        let number = |key: &str| run[key].as_f64().unwrap();
        assert!(number("answered") > 0.0 && number("per_cpu_second") > 0.0, "{run}");
        assert_eq!(["lost", "wrong", "nacked"].map(number), [0.0; 3], "{run}");
        assert!(run["rtt_us"]["p50"].as_f64() <= run["rtt_us"]["p99"].as_f64(), "{run}");
    }
    runs
}

const SHORT: [&str; 6] = ["bench", "--json", "--seconds", "0.3", "--window", "16"];

#[test]
fn hits_spare_the_producer_and_nothing_is_left_behind() {
    let router = Daemon::start("r", "");
    let before = router.status().route_count;
    for run in clean_runs(&router.run(&[&SHORT[..], &["--routes", "50"]].concat()).ok(), 9) {
        let is_hit = run["workload"].as_str().unwrap().ends_with("hit");
        assert_eq!(run["produced"] == 0, is_hit, "{run}");
    }
    crate::common::wait_until("its routes to go", || router.status().route_count == before);
}

#[test]
fn the_floor_needs_no_router() {
    let workloads = ["--floor", "udp-miss", "udp-gso-miss", "tcp-miss", "unix-miss-8k"];
    clean_runs(&run(&mut hansel(&[&SHORT[..], &workloads].concat())).ok(), 4);
}

#[test]
fn the_producer_can_be_on_another_router() {
    let far = Daemon::start("far", "");
    let near = Daemon::start("near", &far.as_neighbor("udp", &["/bench"]));
    let output = near.run(&[&SHORT[..], &["unix-miss", "--producer", &far.uri("unix")]].concat());
    let answered = clean_runs(&output.ok(), 1)[0]["answered"].as_u64().unwrap();
    assert!(far.status().cache.misses >= answered);
}
