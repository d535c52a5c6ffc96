//! The real program in NFD's place.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use hansel::trust::Credential;
use hansel::wire::{Component, InterestBuilder};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::common::{Daemon, Process, hansel, run, wait_until};
use crate::support::{End, name, tlv};

fn conf(folder: &Path, tables: &str) -> String {
    let socket = folder.join("nfd.sock");
    let text = format!(
        "log {{ default_level NONE }}\ntables {{ {tables} }}\n\
         face_system {{ unix {{ path {socket:?} }} }}\n\
         rib {{ localhost_security {{ trust-anchor {{ type any }} }} }}"
    );
    fs::write(folder.join("nfd.conf"), text).unwrap();
    folder.join("nfd.conf").to_str().unwrap().into()
}

fn nfd(folder: &Path, args: &[&str]) -> Command {
    let link = folder.join("nfd");
    let _ = std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_hansel"), &link);
    let mut command = Command::new(link);
    command.args(args);
    command
}

#[test]
fn under_the_name_nfd_it_starts_warns_reloads_and_stops() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    let file = conf(folder, "cs_max_packets 50");
    let mut router = Process::spawn(&mut nfd(folder, &["--config", &file]));
    router.wait_for_log("listening on unix://");
    assert!(router.stderr().contains("nfd.conf:1: log.default_level: errors are logged"));
    let uri = format!("unix://{}/nfd.sock", folder.display());
    let store = || run(&mut hansel(&["status", "--connect", &uri])).ok();
    assert!(store().contains("0 of 50 packets"));

    conf(folder, "cs_max_packets many");
    router.signal(Signal::SIGHUP);
    router.wait_for_log("nfd.conf:2: tables.cs_max_packets: `many` is not a whole number");
    conf(folder, "cs_max_packets 70");
    router.signal(Signal::SIGHUP);
    wait_until("the new capacity", || store().contains("0 of 70 packets"));
    router.stop().ok();
}

#[test]
fn it_has_the_options_and_exit_statuses_of_nfd() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    assert!(run(&mut nfd(folder, &["-V"])).ok().starts_with("hansel-"));
    assert!(run(&mut nfd(folder, &["--help"])).ok().contains("--modules"));
    run(&mut nfd(folder, &["--colour"])).fails(2);
    let file = conf(folder, "cs_policy best");
    assert!(
        run(&mut nfd(folder, &["-c", &file])).fails(1).contains("nfd.conf:2: tables.cs_policy")
    );

    conf(folder, "");
    fs::set_permissions(folder, Permissions::from_mode(0o555)).unwrap();
    // Root may write anywhere, and another user may be unable to reach the program by its path.
    let mut command = Command::new("/proc/self/fd/0");
    command
        .arg0("nfd")
        .args(["-c", &file])
        .stdin(File::open(env!("CARGO_BIN_EXE_hansel")).unwrap());
    if nix::unistd::geteuid().is_root() {
        command.uid(65_534);
    }
    let refused = run(&mut command);
    fs::set_permissions(folder, Permissions::from_mode(0o700)).unwrap();
    assert!(refused.fails(4).contains("listen.unix"));
}

#[test]
fn a_hub_follows_its_folder_of_anchors() {
    let mut hub = Daemon::plan("hub");
    let (anchor, aside) = (hub.path("anchors/lab.cert"), hub.path("lab.cert"));
    fs::create_dir(hub.path("anchors")).unwrap();
    run(&mut hansel(&["key", "new", "/lab", hub.path("lab.key").to_str().unwrap()])).ok();
    hub.launch("[rib]\nremote.anchor = 'anchors'\nreread = '20ms'");
    let Ok(Credential::Key(key)) = Credential::read(&hub.path("lab.key")) else { panic!() };
    let mut neighbor =
        End::udp("127.0.0.1:0").toward(hub.uri("udp")["udp://".len()..].parse().unwrap());
    let mut is_admitted = || {
        let parameters = tlv(104, &tlv(7, name("/lab").view().as_bytes()));
        let verb = name("/localhop/nfd/rib/register").view().child(Component::generic(&parameters));
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
        neighbor.send(
            &key.sign_interest(&InterestBuilder::new(verb.view()).signed(now, 1).encode()).unwrap(),
        );
        neighbor.code() == 200
    };
    assert!(!is_admitted());
    fs::rename(&aside, &anchor).unwrap();
    wait_until("the new anchor", &mut is_admitted);
    hub.wait_for_route("/lab");
    fs::rename(&anchor, &aside).unwrap();
    wait_until("the anchor's end", || !is_admitted());
}

#[test]
fn imported_settings_are_valid_and_import_as_themselves() {
    let folder = TempDir::new().unwrap();
    let hub = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/hub.conf");
    let (toml, file) = (run(&mut hansel(&["import", hub])).ok(), folder.path().join("hub.toml"));
    assert!(toml.contains("[[rib.remote.rule]]"), "{toml}");
    fs::write(&file, &toml).unwrap();
    for file in [hub, file.to_str().unwrap()] {
        assert!(run(&mut hansel(&["check", "--other-host", file])).ok().ends_with("is valid.\n"));
        assert_eq!(run(&mut hansel(&["import", file])).ok(), toml);
    }
}
