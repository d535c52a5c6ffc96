//! `hansel testbed`, with each driver.

#[path = "../common/mod.rs"]
mod common;
mod docker;
mod process;
mod swarm;

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use common::{Outcome, Process, hansel, random_bytes, run, wait_until};
use serde_json::Value;
use tempfile::TempDir;

/// From `a` to `d`, the way by `b` and `c` is shorter than that by the three others.
const RING: &str = r#"
[topology]
links = [
    ["a", "b"], ["b", "c"], ["c", "d"],
    ["a", "No"], ["No", "../${HOME} \": <é>"], ["../${HOME} \": <é>", "no"], ["no", "d"],
]
link_delay = "10ms"

[[producer]]
at = "d"

[workload]
consumers = ["a", "no"]
contents = 50
rate = 50
warmup = 100
requests = 300

[cache]
capacity = 10
routing = "ccd"
"#;

/// A scenario, with a folder of its own for all that its testbeds write.
struct Site {
    home: TempDir,
    /// What `up` printed.
    listing: Value,
}

impl Site {
    fn new(scenario: &str) -> Self {
        let home = TempDir::new_in("/tmp").unwrap();
        fs::set_permissions(&home, Permissions::from_mode(0o700)).unwrap();
        fs::write(home.path().join("net.toml"), scenario).unwrap();
        Self { home, listing: Value::Null }
    }

    fn command(&self, args: &[&str]) -> Command {
        let (mut command, home) = (hansel(args), self.home.path());
        command.current_dir(home).env("XDG_RUNTIME_DIR", home).env("TMPDIR", home);
        command
    }

    fn testbed_command(&self, verb: &str, args: &[&str]) -> Command {
        self.command(&[&["testbed", verb, "net.toml"], args].concat())
    }

    fn testbed(&self, verb: &str, args: &[&str]) -> Outcome {
        run(&mut self.testbed_command(verb, args))
    }

    /// For what can take longer than the usual patience, as starting containers does.
    fn json(&self, verb: &str, args: &[&str]) -> Value {
        let output = self.testbed_command(verb, args).arg("--json").output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    fn simulated(&self, args: &[&str]) -> Value {
        let mut command = self.command(&[&["sim", "net.toml", "--json"], args].concat());
        serde_json::from_str(&run(&mut command).ok()).unwrap()
    }

    fn at(&self, router: &str, args: &[&str]) -> Command {
        let routers = self.listing["routers"].as_array().unwrap();
        let router = routers.iter().find(|listed| listed["name"] == router).unwrap();
        let mut command = self.command(args);
        command.env("NDN_CLIENT_TRANSPORT", router["connect"].as_str().unwrap());
        command
    }

    fn status(&self, router: &str) -> hansel::status::Status {
        serde_json::from_str(&run(&mut self.at(router, &["status", "--json"])).ok()).unwrap()
    }

    /// What a router's page has at a path.
    fn page(&self, router: usize, path: &str) -> String {
        let page = self.listing["routers"][router]["page"].as_str().unwrap();
        let address = page.trim_start_matches("http://").trim_end_matches('/');
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer.split_once("\r\n\r\n").unwrap().1.into()
    }

    fn await_domain(&self, routers: u64, links: u64) {
        wait_until("the domain to change", || {
            let domain = self.status("a").domain.unwrap();
            (domain.router_count, domain.link_count) == (routers, links)
        });
    }

    /// The names of the testbeds' folders.
    fn folders(&self) -> Vec<String> {
        let names = fs::read_dir(&self.home).unwrap().map(|entry| entry.unwrap().file_name());
        let names = names.map(|name| name.into_string().unwrap());
        names.filter(|name| name.starts_with("hansel-")).collect()
    }

    /// The processes that were started for a testbed's folder.
    fn processes(&self) -> usize {
        let mark = format!("{}/hansel-", self.home.path().display());
        let all = fs::read_dir("/proc").unwrap().flatten();
        let lines = all.flat_map(|entry| fs::read(entry.path().join("cmdline")));
        lines.filter(|line| String::from_utf8_lossy(line).contains(&mark)).count()
    }

    fn is_clean(&self) -> bool {
        self.folders().is_empty() && self.processes() == 0
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if !self.folders().is_empty() {
            let _ = self.testbed_command("down", &[]).output();
        }
    }
}

/// What every driver must do with [`RING`] once it is up.
fn use_the_ring(site: &Site) {
    assert_eq!(site.status("../${HOME} \": <é>").name, "../${HOME} \": <é>");
    assert!(site.page(0, "/").contains("<title>"));
    assert_eq!(serde_json::from_str::<Value>(&site.page(1, "/status.json")).unwrap()["name"], "b");
    let bytes = random_bytes(1, 4 << 20);
    fs::write(site.home.path().join("file"), &bytes).unwrap();
    let mut server = Process::spawn(&mut site.at("d", &["serve", "/file", "file"]));
    server.wait_for_log("Serving");
    wait_until("a route", || {
        site.status("a").routes.iter().any(|route| route.prefix.to_string() == "/file")
    });

    // Its output is not read until the router has stopped, so the transfer cannot be over by then.
    let mut fetch = site.at("a", &["get", "/file", "--window", "8", "--timeout", "60s"]);
    let fetch = fetch.stdout(std::process::Stdio::piped()).spawn().unwrap();
    wait_until("the transfer to begin", || site.status("b").traffic.out_data > 4);
    assert_eq!(site.testbed("stop", &["b"]).ok(), "b is now stopped.\n");
    let fetched = fetch.wait_with_output().unwrap();
    assert!(fetched.status.success() && fetched.stdout == bytes);
    assert!(site.status("No").traffic.out_data > 100, "the rest took the other way");

    let running = site.json("status", &[])["routers"].as_array().unwrap().clone();
    assert!(running.iter().all(|router| router["running"] == (router["name"] != "b")));

    site.testbed("start", &["b"]).ok();
    site.await_domain(7, 7);
    site.testbed("cut", &["c", "b"]).ok();
    site.await_domain(7, 6);
    assert!(site.testbed("status", &[]).ok().contains("The link between b and c is cut."));
    assert_eq!(site.json("status", &[])["cut_links"], serde_json::json!([["b", "c"]]));
    site.testbed("restore", &["b", "c"]).ok();
    assert_eq!(site.json("status", &[]), site.listing);
    site.await_domain(7, 7);

    let report = site.json("run", &[]);
    assert_answered(&report["runs"][0], 300);
    assert!(report["warnings"].to_string().contains("stores were not empty"));
    assert_eq!(site.json("down", &[])["removed"], true);
    assert!(site.is_clean());
}

fn assert_answered(run: &Value, requests: u64) {
    assert_eq!([&run["requests"], &run["unanswered"], &run["wrong"]], [requests, 0, 0]);
}
