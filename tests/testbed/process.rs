use nix::sys::signal::Signal;

use super::*;

#[test]
fn a_standing_testbed_serves_applications_through_failures() {
    let mut site = Site::new(RING);
    site.listing = site.json("up", &["--driver", "process"]);
    assert_eq!(site.json("up", &[]), site.listing);
    assert!(site.testbed("up", &["--set", "cache.capacity=5"]).fails(1).contains("other settings"));
    assert!(site.testbed("stop", &["z"]).fails(1).contains("unknown router"));
    assert!(site.testbed("cut", &["a", "d"]).fails(1).contains("no link joins"));
    use_the_ring(&site);
    assert!(site.testbed("stop", &["a"]).fails(1).contains("hansel testbed up"));
}

#[test]
fn a_testbed_whose_daemons_are_gone_is_not_taken_for_up() {
    let site = Site::new("topology.depth = 1\nworkload = { warmup = 0, requests = 5 }");
    for node in site.json("up", &["--driver", "process"])["routers"].as_array().unwrap() {
        site.testbed("stop", &[node["name"].as_str().unwrap()]).ok();
    }
    assert!(site.testbed("up", &[]).fails(1).contains("hansel testbed down"));
    assert_answered(&site.json("run", &[])["runs"][0], 5);
}

#[test]
fn routers_with_a_disk_are_refused() {
    let site = Site::new("disk = { path = 'store', capacity = '1GiB' }");
    for verb in ["up", "run"] {
        assert!(site.testbed(verb, &["--driver", "process"]).fails(1).contains("have no disk"));
    }
}

#[test]
fn daemons_agree_with_the_simulator() {
    let site = Site::new(
        "topology = { roots = 2, depth = 2 }
         workload = { contents = 100, zipf = 0.8, rate = 50, warmup = 200, requests = 1500 }
         cache = { capacity = 10, policy = 'lce' }",
    );
    let outputs = ["--driver", "process", "--csv", "runs.csv", "--report", "runs.html"];
    let (real, simulated) = (site.json("run", &outputs), site.simulated(&[]));
    assert_eq!(real["driver"], "process");
    assert_answered(&real["runs"][0], 1500);
    let both = |key: &str| [&real, &simulated].map(|all| all["runs"][0][key].as_f64().unwrap());
    for (key, tolerance) in [("hit_ratio", 0.03), ("mean_hops", 0.1), ("routers", 0.0)] {
        let [real, simulated] = both(key);
        assert!((real - simulated).abs() <= tolerance, "{key}: {real} and {simulated}");
    }
    // Load can only lengthen it.
    let [rtt, expected] = both("mean_rtt_ms");
    assert!(rtt > 0.9 * expected, "the links' delays are missing: {rtt} and {expected}");
    let loads = [&real, &simulated].map(|all| all["runs"][0]["link_loads"].as_array().unwrap());
    assert_eq!(loads.map(Vec::len), [12, 12]);
    for (real, simulated) in loads[0].iter().zip(loads[1]) {
        let ratio = real["bytes"].as_f64().unwrap() / simulated["bytes"].as_f64().unwrap();
        assert!((0.7..1.4).contains(&ratio), "{real} and {simulated}");
    }
    for file in ["runs.csv", "runs.html"] {
        assert!(fs::metadata(site.home.path().join(file)).unwrap().len() > 100);
    }
    assert!(site.is_clean());
}

#[test]
fn daemons_serve_files_as_in_the_simulator() {
    // The last request finds its whole file in the store.
    let site =
        Site::new("topology.depth = 2\nworkload = { consumers = 'r2', trace = 'trace.csv' }");
    let trace = "time,content,size\n0,a,300000\n0,b,100000\n3,a,300000\n";
    fs::write(site.home.path().join("trace.csv"), trace).unwrap();
    let (real, simulated) = (site.json("run", &["--driver", "process"]), site.simulated(&[]));
    assert_answered(&real["runs"][0], 3);
    for run in [&real["runs"][0], &simulated["runs"][0]] {
        assert_eq!(run["packets"], 74 + 25 + 74);
        // A segment that was asked for twice can come from a cache the first time too.
        let [bytes, whole] = ["byte_hit_ratio", "whole_hit_ratio"].map(|key| run[key].as_f64());
        assert!(bytes >= Some(0.428) && whole >= Some(0.333), "{run}");
    }
}

#[test]
fn events_take_down_routers_and_links() {
    // Nothing is cached and nobody waits, so what is asked in an outage stays unanswered.
    let scenario = "topology = { links = [['a', 'b'], ['b', 'c']], bandwidth = '1Gbps' }
        producer = [{ at = 'c', local = true }]
        cache.capacity = 0
        [workload]
        consumers = 'a'
        rate = 20
        warmup = 0
        requests = 300
        patience = '1s'
        [[event]]
        down = '1s'\n";
    let outages = ["link = ['a', 'b']", "router = 'b'", "router = 'c'\nup = '4s'"];
    std::thread::scope(|scope| {
        for outage in outages {
            scope.spawn(move || {
                let site = Site::new(&format!("{scenario}{outage}"));
                let report = site.json("run", &["--driver", "process"]);
                let run = &report["runs"][0];
                assert!(run["unanswered"].as_u64().unwrap() > 10, "{outage}");
                let last = run["timeline"].as_array().unwrap().last().unwrap();
                assert_eq!(last["requests"] == 300, outage.contains("up"), "{outage}");
                assert!(report["warnings"].to_string().contains("no bandwidth limit"));
                assert!(site.is_clean());
            });
        }
    });
}

#[test]
fn nothing_is_left_however_a_run_is_ended() {
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let site = Site::new("topology.depth = 2");
        let mut running =
            Process::spawn(&mut site.testbed_command("run", &["--driver", "process"]));
        running.wait_for_log("will take about 2h");
        // Three routers, the producer's host and the sweeper.
        wait_until("the daemons", || site.processes() == 5);
        running.signal(signal);
        let outcome = running.wait();
        if signal == Signal::SIGINT {
            outcome.fails(130);
            assert!(site.is_clean());
        }
        wait_until("the testbed to go", || site.is_clean());
    }
}

#[test]
fn what_cannot_run_is_refused_with_the_alternative() {
    let site = Site::new(RING);
    for verb in ["up", "run"] {
        let error = run(site.testbed_command(verb, &[]).env("PATH", "/nonexistent")).fails(1);
        assert!(error.contains("Docker is not available") && error.contains("--driver process"));
        let mut on_swarm = site.testbed_command(verb, &["--driver", "swarm"]);
        assert!(run(on_swarm.env("PATH", "/nonexistent")).fails(1).contains("DOCKER_HOST"));
    }
    let large = Site::new("topology.depth = 10");
    assert!(large.testbed("run", &["--driver", "process"]).fails(1).contains("hansel sim"));
    assert!(site.is_clean() && large.is_clean());
}
