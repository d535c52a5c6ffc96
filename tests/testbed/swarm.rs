//! `.ci/image` runs these, one at a time, on the swarm of two hosts that `.ci/swarm` makes.

use nix::sys::signal::Signal;

use super::*;

const SWARM: [&str; 2] = ["--driver", "swarm"];

/// The manager's engine and the worker's.
fn engines() -> [String; 2] {
    ["DOCKER_HOST", "HANSEL_SWARM_HOSTS"].map(|name| std::env::var(name).expect(name))
}

fn docker(engine: &str, args: &[&str]) -> String {
    run(Command::new("docker").args(["--host", engine]).args(args)).ok()
}

/// What either engine has of any testbed.
fn objects() -> String {
    let [manager, worker] = engines();
    let of_swarm = ["service", "secret", "config", "network"].map(|kind| (&manager, [kind, "ls"]));
    let of_hosts = [&manager, &worker].map(|it| [(it, ["ps", "--all"]), (it, ["image", "ls"])]);
    let list = |(engine, list): (&String, [&str; 2])| {
        docker(engine, &[&list[..], &["--quiet", "--filter", "label=hansel.testbed"]].concat())
    };
    of_swarm.into_iter().chain(of_hosts.into_iter().flatten()).map(list).collect()
}

#[test]
#[ignore = "needs a swarm"]
fn routers_on_two_hosts_serve_applications_through_failures() {
    let mut site = Site::new(RING);
    site.listing = site.json("up", &SWARM);
    let routers = site.listing["routers"].as_array().unwrap();
    assert!(routers.iter().any(|router| router["host"] != routers[0]["host"]));

    let folder = std::path::Path::new(site.listing["folder"].as_str().unwrap());
    let key = fs::read_to_string(folder.join("config/domain.key")).unwrap();
    let service = routers[0]["service"].as_str().unwrap();
    let described = docker(&engines()[0], &["service", "inspect", service]);
    assert!(described.contains("SecretName") && !described.contains(key.trim()));

    use_the_ring(&site);
    assert_eq!(objects(), "");
}

#[test]
#[ignore = "needs a swarm"]
fn a_run_agrees_with_the_simulator() {
    let site = Site::new(
        "topology.depth = 2
         workload = { contents = 100, zipf = 0.8, rate = 50, warmup = 100, requests = 700 }
         cache = { capacity = 10, policy = 'lce' }",
    );
    let (real, simulated) = (site.json("run", &SWARM), site.simulated(&[]));
    assert_eq!(real["driver"], "swarm");
    assert_answered(&real["runs"][0], 700);
    let both = |key: &str| [&real, &simulated].map(|all| all["runs"][0][key].as_f64().unwrap());
    // On a busy machine, requests join pending ones and are no hits, which costs a few hundredths.
    for (key, tolerance) in [("hit_ratio", 0.1), ("producer_interests", 70.0)] {
        let [real, simulated] = both(key);
        assert!((real - simulated).abs() <= tolerance, "{key}: {real} and {simulated}");
    }
    assert!(site.is_clean() && objects().is_empty());
}

#[test]
#[ignore = "needs a swarm"]
fn nothing_is_left_of_a_run_that_is_interrupted_or_loses_a_container() {
    let [_, worker] = engines();
    for is_interrupted in [true, false] {
        let site = Site::new("topology.depth = 1");
        let running = Process::spawn(&mut site.testbed_command("run", &SWARM));
        let folder = common::wait_for("a folder", || site.folders().pop());
        wait_until("the relay", || site.home.path().join(&folder).join("relay.sock").exists());
        if is_interrupted {
            running.signal(Signal::SIGINT);
            running.wait().fails(130);
        } else {
            docker(&worker, &["kill", docker(&worker, &["ps", "--quiet"]).trim()]);
            let host = docker(&worker, &["info", "--format", "{{.Name}}"]);
            let error = running.wait().fails(1);
            assert!(error.contains(&format!("is lost: its container on the host {}", host.trim())));
        }
        assert!(site.is_clean() && objects().is_empty());
    }
}
