//! python-ndn as producer and as consumer. With it installed, run
//! `cargo test --test interop -- --ignored`, as `.ci/run interop` does.

#[path = "../common/mod.rs"]
mod common;

use std::fs;
use std::process::Command;

use common::{Daemon, Process, random_bytes, run, wait_until};

fn python(router: &Daemon, transport: &str, args: &[&str]) -> Command {
    script("peer.py", router, transport, args)
}

fn script(file: &str, router: &Daemon, transport: &str, args: &[&str]) -> Command {
    let mut command = Command::new("python3");
    command.arg(format!("{}/tests/interop/{file}", env!("CARGO_MANIFEST_DIR"))).args(args);
    command.env("NDN_CLIENT_TRANSPORT", router.uri(transport)).current_dir(router.path(""));
    command
}

fn router_with_file() -> (Daemon, Vec<u8>) {
    let (router, bytes) = (Daemon::start("r", ""), random_bytes(1, 300_000));
    fs::write(router.path("file"), &bytes).unwrap();
    (router, bytes)
}

#[test]
#[ignore = "needs python-ndn"]
fn python_produces_with_either_form_of_registration() {
    for (role, transport) in [("produce", "unix"), ("produce", "tcp"), ("produce-v1", "unix")] {
        let (router, bytes) = router_with_file();
        let mut producer = Process::spawn(&mut python(&router, transport, &[role, "/py", "file"]));
        producer.wait_for_log("registered");
        router.run(&["get", "/py", "-o", "copy"]).ok();
        assert!(fs::read(router.path("copy")).unwrap() == bytes, "{role} over {transport}");
    }
}

#[test]
#[ignore = "needs ndn-python-repo"]
fn get_fetches_from_ndn_python_repo() {
    for stored in ["/repo/file", "/repo/file/v=3"] {
        let (router, bytes) = router_with_file();
        let _repo = Process::spawn(&mut python(&router, "unix", &["repo", stored, "file"]));
        router.wait_for_route("/repo");
        router.run(&["get", "/repo/file", "-o", "copy"]).ok();
        assert!(fs::read(router.path("copy")).unwrap() == bytes, "{stored}");
    }
}

#[test]
#[ignore = "needs python-ndn"]
fn python_consumes_over_every_transport() {
    for transport in ["unix", "tcp", "udp"] {
        let (router, bytes) = router_with_file();
        let _producer = router.serve(&["/file", "file"]);
        run(&mut python(&router, transport, &["consume", "/file", "copy"])).ok();
        assert!(fs::read(router.path("copy")).unwrap() == bytes, "over {transport}");
    }
}

#[test]
#[ignore = "needs python-ndn"]
fn python_fetches_from_python_then_from_the_store_and_understands_a_nack() {
    let (router, bytes) = router_with_file();
    let mut producer = Process::spawn(&mut python(&router, "unix", &["produce", "/py", "file"]));
    producer.wait_for_log("registered");
    let consume = |name, file| run(&mut python(&router, "unix", &["consume", name, file]));
    consume("/py", "first").ok();
    drop(producer);
    consume("/py/v=1", "second").ok();
    for copy in ["first", "second"] {
        assert!(fs::read(router.path(copy)).unwrap() == bytes);
    }
    assert!(consume("/nowhere", "third").fails(1).contains("Nack 150"));
}

#[test]
#[ignore = "needs python-ndn"]
fn the_refresher_notices_a_python_producers_new_version() {
    for (mode, expected) in [("periodic", "changed"), ("off", "old")] {
        let router =
            Daemon::start("r", &format!("refresh = {{ mode = '{mode}', interval = '1s' }}"));
        fs::write(router.path("file"), "old").unwrap();
        let mut producer =
            Process::spawn(&mut python(&router, "unix", &["produce", "/py", "file"]));
        producer.wait_for_log("registered");
        let latest = || router.run(&["peek", "--prefix", "--fresh", "/py"]).ok();
        assert_eq!(latest(), "old");
        fs::write(router.path("next"), "changed").unwrap();
        fs::rename(router.path("next"), router.path("file")).unwrap();
        wait_until("the version that this mode serves", || latest() == expected);
    }
}

#[test]
#[ignore = "needs python-ndn"]
fn get_verifies_what_python_signs() {
    for kind in ["ecdsa", "ed25519", "rsa"] {
        let (router, bytes) = router_with_file();
        let mut command = script("signing.py", &router, "unix", &["produce", "/py", "file", kind]);
        let mut producer = Process::spawn(&mut command);
        producer.wait_for_log("registered");
        router.run(&["get", "/py", "--trust", "anchor.cert", "-o", "copy"]).ok();
        assert!(fs::read(router.path("copy")).unwrap() == bytes, "{kind}");
    }
}

#[test]
#[ignore = "needs python-ndn"]
fn python_verifies_what_serve_signs_and_refuses_another_key() {
    for kind in ["ecdsa", "ed25519", "rsa"] {
        let (router, bytes) = router_with_file();
        for file in ["anchor.key", "host.key", "other.key"] {
            router.run(&["key", "new", "/lab", file, "--type", kind]).ok();
        }
        router.run(&["key", "issue", "host.cert", "--key", "anchor.key", "-o", "host.cert"]).ok();
        // python-ndn follows no chain of Ed25519 keys.
        let key = if kind == "ed25519" { "anchor.key" } else { "host.key" };
        let consume = |name, key| {
            let _producer = router.serve(&[name, "file", "--key", key]);
            run(&mut script("signing.py", &router, "unix", &["consume", name, "copy", kind]))
        };
        consume("/lab/true", key).ok();
        assert!(fs::read(router.path("copy")).unwrap() == bytes, "{kind}");
        assert!(consume("/lab/false", "other.key").fails(1).contains("not valid"), "{kind}");
    }
}
