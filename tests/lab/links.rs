//! What each link carries and loses.

use serde_json::Value;

use crate::{Bench, assert_near, number};

const FORK: &str = r#"
topology = { links = [["a", "b"], ["b", "idle"]], bandwidth = "1Mbps" }
producer = [{ at = "b" }]
workload = { consumers = "a", warmup = 100, requests = 1000 }
cache.capacity = 0
"#;

fn load<'a>(run: &'a Value, from: &str, to: &str) -> &'a Value {
    let mut loads = run["link_loads"].as_array().unwrap().iter();
    loads.find(|load| load["from"] == from && load["to"] == to).unwrap()
}

#[test]
fn the_loads_of_the_links_add_up_to_the_traffic() {
    let bench = Bench::new(FORK);
    let outage = "event=[{ router = 'idle', down = '10s', up = '20s' }]";
    for setting in ["seed=1", outage] {
        let run = &bench.runs(&["--set", setting])[0];
        let bytes = |from, to| number(load(run, from, to), "bytes");
        let loads = run["link_loads"].as_array().unwrap();
        assert_eq!(loads.len(), 6);
        assert_near(run, "bytes", loads.iter().map(|load| number(load, "bytes")).sum(), 6.0);
        assert!((1.0e6..1.2e6).contains(&bytes("b", "a")) && bytes("/p1", "b") > 1e6);
        assert!(bytes("a", "b") < 1e5 && bytes("b", "idle") < 2e4);
        let busiest = bytes("b", "a").max(bytes("/p1", "b"));
        assert_near(run, "max_link_bytes", busiest, 0.0);
        assert_near(run, "max_link_utilisation", busiest * 8e-6 / number(run, "seconds"), 1e-9);
    }
}

#[test]
fn an_error_rate_per_byte_loses_long_frames_more_often() {
    let bench = Bench::new(FORK);
    bench.write("net", "router\na\nb\nlink\na b 1Mbps 1 1ms 9 ns3::RateErrorModel,ErrorRate=5e-5");
    let repeated = |size| {
        let run = &bench.runs(&["--set", "topology.path=net", "--set", size])[0];
        number(run, "retransmissions")
    };
    // An Interest and its Data of 4 kB together are lost with a chance of 19%.
    let (short, long) = (repeated("workload.size=16"), repeated("workload.size=4000"));
    assert!(short < 20.0 && (180.0..290.0).contains(&long), "{short} and {long}");
}
