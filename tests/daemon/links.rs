//! The link protocol between real processes.

use std::fs;

use crate::common::{Daemon, hansel, run, wait_until};
use crate::support::*;

/// Settings with a new domain key, which is kept in `folder`.
fn domain(folder: &tempfile::TempDir, file: &str) -> String {
    let path = folder.path().join(file);
    run(hansel(&["keygen"]).arg(&path)).ok();
    format!("domain = {{ key_file = '{}', hello_interval = '200ms' }}\n", path.display())
}

#[test]
fn a_peer_that_dies_or_returns_with_another_key_is_named_by_face_and_the_log() {
    let folder = tempfile::tempdir().unwrap();
    let (ours, theirs) = (domain(&folder, "ours"), domain(&folder, "theirs"));
    let mut far = Daemon::start("far", &ours);
    let mut near = Daemon::start("near", &(ours.clone() + &far.as_neighbor("udp", &[])));
    let shows = |near: &Daemon, state: &str| {
        wait_until(state, || {
            let table = near.run(&["face"]).ok();
            let mut rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
            rows.any(|row| row[3..5] == [state, "far"])
        });
    };
    shows(&near, "up");
    far.kill();
    shows(&near, "silent");
    near.process().wait_for_log("peer is down");
    far.launch(&theirs);
    shows(&near, "wrong-key");
    near.process().wait_for_log("different domain key");
    let log = near.process().stderr();
    let mut warnings =
        log.lines().filter(|line| line.contains("peer is down") || line.contains("different"));
    assert!(warnings.all(|line| line.contains("WARN") && line.contains("\"far\"")), "{log}");
}

#[test]
fn a_reload_gives_faces_that_are_open_the_new_listen_mtu() {
    let mut daemon = Daemon::start("r", "");
    let address = daemon.uri("udp").rsplit('/').next().unwrap().parse().unwrap();
    End::udp("127.0.0.1:0").toward(address).knock();
    fs::write(daemon.path("hansel.toml"), "listen.mtu = 1300").unwrap();
    daemon.process().signal(nix::sys::signal::SIGHUP);
    wait_until("the MTU", || daemon.status().faces.iter().any(|face| face.mtu == Some(1300)));
}
