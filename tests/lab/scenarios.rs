//! The scenarios that ship, and the public topologies.

use crate::common::{hansel, run, shared};
use crate::{Bench, number, output, runs};

const BRIEFLY: [&str; 4] = ["--set", "workload.warmup=100", "--set", "workload.requests=200"];

#[test]
fn every_shipped_scenario_runs() {
    let bench = Bench::new("");
    bench.write("ring.txt", "a b\nb c\nc d\nd e\ne a\n");
    let ring = format!("topology.path={}", bench.path("ring.txt").display());
    for file in std::fs::read_dir("config/scenarios").unwrap().map(|entry| entry.unwrap().path()) {
        let scenario: toml::Table = std::fs::read_to_string(&file).unwrap().parse().unwrap();
        let mut args = vec!["sim", file.to_str().unwrap(), "--set", "repeats=1"];
        if scenario["topology"].get("kind").is_some_and(|kind| kind.as_str() == Some("file")) {
            args.extend(["--set", &ring]);
        }
        run(hansel(&args).arg("--check")).ok();

        // All cases were checked. The last variant is run at the first swept values.
        let mut command = hansel(&args);
        for (table, keys) in
            scenario.get("sweep").iter().flat_map(|sweep| sweep.as_table().unwrap())
        {
            for (key, values) in keys.as_table().unwrap() {
                command.args(["--set", &format!("{table}.{key}={}", values[0])]);
            }
        }
        if let Some(variants) = scenario.get("variant").and_then(toml::Value::as_array) {
            command.args(["--variant", variants.last().unwrap()["name"].as_str().unwrap()]);
        }
        let [run] = &runs(command.args(BRIEFLY))[..] else { panic!("one run") };
        assert_eq!([&run["requests"], &run["unanswered"]], [200, 0], "{}", file.display());
    }
}

#[test]
fn without_a_scenario_the_schemes_are_compared() {
    let table = output(hansel(&["sim", "--set", "repeats=1"]).args(BRIEFLY));
    for scheme in ["lce", "lcd", "probcache", "ccd", "gain"] {
        assert!(table.lines().any(|line| line.starts_with(scheme)), "{table}");
    }
}

#[test]
#[ignore = "needs ../shared; `.ci/run shared` runs it"]
fn every_shared_topology_runs() {
    for (file, routers, links) in [
        ("Geant2012.graphml", 40, 61),
        ("rocketfuel-3967.intra", 79, 147),
        ("testbed.conf", 37, 95),
        ("geant.conf", 45, 71),
        ("default-topology.conf", 4, 3),
        ("ndnsim-tree.txt", 7, 6),
    ] {
        let path = shared(&format!("topologies/{file}"));
        let path = format!("topology.path={}", path.display());
        let mut command =
            hansel(&["sim", "config/scenarios/tree.toml", "--set", "topology.kind=file"]);
        let run = &runs(command.args(["--set", &path]).args(BRIEFLY))[0];
        let seen = [&run["routers"], &run["links"], &run["consumers"], &run["unanswered"]];
        assert_eq!(seen, [routers, links, routers, 0], "{file}");
        assert!(number(run, "hit_ratio") > 0.0, "{file}");
    }
}

#[test]
fn every_strategy_can_be_chosen_and_answers_all() {
    for strategy in ["access", "asf/probing-interval~1000", "random", "self-learning"] {
        let mut command = hansel(&["sim", "config/scenarios/tree.toml", "--set", "repeats=1"]);
        command.args(["--set", &format!("strategy./={strategy}")]).args(BRIEFLY);
        let run = &runs(&mut command)[0];
        assert_eq!([&run["requests"], &run["unanswered"]], [200, 0], "{strategy}");
    }
}
