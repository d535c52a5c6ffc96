//! `hansel run`, `check` and `health` as processes.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::common::{Daemon, Process, hansel, run, wait_until};
use crate::support::*;

/// `hansel run` with a Unix socket and nothing else, unless the settings add it.
pub fn run_at(socket: &Path, settings: &[&str]) -> Command {
    let mut command = hansel(&["run", "--set", "listen.udp=", "--set", "listen.tcp="]);
    command.args(["--set", &format!("listen.unix={}", socket.display())]);
    command.args(settings.iter().flat_map(|setting| ["--set", setting]));
    command
}

pub fn started(command: &mut Command) -> Process {
    let mut process = Process::spawn(command);
    process.wait_for_log("listening on");
    process
}

#[test]
fn it_says_one_line_and_leaves_nothing_behind_on_either_signal() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let folder = TempDir::new().unwrap();
        let socket = folder.path().join("new/sock");
        let process = started(&mut run_at(&socket, &["listen.tcp=127.0.0.1:0"]));
        assert_eq!(fs::metadata(&socket).unwrap().permissions().mode() & 0o777, 0o666);
        let mut client = End::unix(&socket);
        client.knock();
        process.signal(signal);
        let log = process.wait().fails(0);
        assert!(log.contains(&format!("unix://{} tcp4://127.0.0.1:", socket.display())), "{log}");
        assert!(log.lines().count() == 1 && !log.contains("127.0.0.1:0"), "{log}");
        assert!(client.frame().is_none() && !socket.exists());
    }
}

#[test]
fn a_stale_socket_is_replaced_but_not_a_live_one_or_a_file() {
    let folder = TempDir::new().unwrap();
    let (socket, file) = (folder.path().join("sock"), folder.path().join("notes"));
    let first = started(&mut run_at(&socket, &[]));
    assert!(run(&mut run_at(&socket, &[])).fails(1).contains("another program is listening"));
    End::unix(&socket).knock();

    drop(first);
    assert!(socket.exists());
    let _second = started(&mut run_at(&socket, &[]));
    End::unix(&socket).knock();

    fs::write(&file, "mine").unwrap();
    assert!(run(&mut run_at(&file, &[])).fails(1).contains("not a socket"));
    assert_eq!(fs::read_to_string(&file).unwrap(), "mine");
}

#[test]
fn what_prevents_a_start_is_named_with_its_key() {
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("sock");
    let (udp, tcp) =
        (UdpSocket::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    for (key, value, cause) in [
        ("listen.udp", udp.local_addr().unwrap().to_string(), "the port is in use"),
        ("listen.tcp", tcp.local_addr().unwrap().to_string(), "the port is in use"),
        ("listen.http", tcp.local_addr().unwrap().to_string(), "the port is in use"),
        ("listen.unix", format!("{}/{}", folder.path().display(), "x".repeat(120)), "107 bytes"),
        ("management.group", "no-such-group".into(), "no group named"),
        ("cache.policy", "lcx".into(), "did you mean"),
    ] {
        let error = run(&mut run_at(&socket, &[&format!("{key}={value}")])).fails(1);
        assert!(error.contains(key) && error.contains(cause), "{error}");
        assert!(!socket.exists());
    }
}

#[test]
fn running_out_of_descriptors_refuses_clients_and_passes() {
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("sock");
    let plain = run_at(&socket, &[]);
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -n 40 && exec \"$@\"", "sh"]);
    let process = started(limited.arg(plain.get_program()).args(plain.get_args()));

    let mut ends: Vec<_> = (0..60).map(|_| End::unix(&socket)).collect();
    assert_eq!(ends[59].frame(), None);
    ends[0].knock();
    drop(ends);
    let mut status = hansel(&["status", "--json"]);
    status.env("NDN_CLIENT_TRANSPORT", format!("unix://{}", socket.display()));
    wait_until("the refusals to show", || {
        serde_json::from_slice::<hansel::status::Status>(&run(&mut status).stdout)
            .is_ok_and(|status| status.drops["no_descriptors"] >= 20)
    });
    let warnings = process.stop().fails(0).matches("ulimit").count();
    assert!((1..10).contains(&warnings), "{warnings}");
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_packet() {
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("sock");
    let plain = run_at(&socket, &["log.level=trace"]);
    let fifo = folder.path().join("log");
    nix::unistd::mkfifo(&fifo, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut piped = Command::new("sh");
    piped.args(["-c", "exec \"$@\" 2<>\"$0\""]).arg(&fifo);
    let process = Process::spawn(piped.arg(plain.get_program()).args(plain.get_args()));
    wait_until("it to listen", || UnixStream::connect(&socket).is_ok());
    // Each writes a line, and together they are several times what the pipe holds.
    let mut client = End::unix(&socket);
    (0..5000).for_each(|_| client.knock());
    process.stop().ok();
}

#[test]
fn members_of_the_management_group_may_change_the_router_and_others_may_not() {
    if !nix::unistd::geteuid().is_root() || Command::new("setpriv").arg("-V").output().is_err() {
        return eprintln!("skipped: acting as another user needs root and setpriv");
    }
    let daemon = Daemon::start("r", "management.group = '54321'");
    fs::set_permissions(daemon.path(""), fs::Permissions::from_mode(0o755)).unwrap();
    for (groups, allowed) in [
        (["--regid=54322", "--clear-groups"], false),
        (["--regid=54322", "--groups=54323"], false),
        (["--regid=54321", "--clear-groups"], true),
        (["--regid=54322", "--groups=54323,54321"], true),
    ] {
        let mut client = Command::new("setpriv");
        // The other user may be unable to reach the binary by its path.
        client.arg("--reuid=54322").args(groups).args(["./hansel", "cache", "erase", "/a"]);
        client.current_dir(Path::new(env!("CARGO_BIN_EXE_hansel")).parent().unwrap());
        let refusals = daemon.status().drops["unauthorized"];
        let outcome = run(client.env("NDN_CLIENT_TRANSPORT", daemon.uri("unix")));
        assert_eq!(outcome.status.success(), allowed, "{groups:?}: {}", outcome.stderr);
        assert_eq!(daemon.status().drops["unauthorized"], refusals + u64::from(!allowed));
    }
}

#[test]
fn check_accepts_the_example_and_locates_a_mistake() {
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/config/hansel.toml");
    assert!(run(&mut hansel(&["check", example])).ok().contains("is valid"));

    let folder = TempDir::new().unwrap();
    let file = folder.path().join("r.toml");
    fs::write(&file, "[cache]\npolicy = \"lce\"\ncapasity = 5\n").unwrap();
    let error = run(hansel(&["check"]).arg(&file)).fails(1);
    assert!(error.contains("r.toml:3") && error.contains("did you mean `capacity`"), "{error}");
}

/// A line that is commented out has no space after its `#`.
#[test]
fn the_examples_commented_settings_are_valid_too() {
    let example = include_str!("../../config/hansel.toml");
    let lines = example
        .lines()
        .map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line));
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("r.toml"), lines.collect::<Vec<_>>().join("\n")).unwrap();
    run(hansel(&["keygen", "domain.key"]).current_dir(&folder)).ok();
    run(hansel(&["key", "new", "/lab", "lab.key"]).current_dir(&folder)).ok();
    run(hansel(&["check", "--other-host", "r.toml"]).current_dir(&folder)).ok();
}

#[test]
fn health_tells_a_running_router_from_a_frozen_or_absent_one() {
    let mut daemon = Daemon::start("r", "");
    daemon.run(&["health", "--timeout", "60s"]).ok();
    daemon.process().signal(Signal::SIGSTOP);
    wait_until("it to freeze", || {
        daemon.run(&["health", "--timeout", "200ms"]).stderr.contains("did not answer")
    });
    daemon.run(&["health", "--timeout", "200ms"]).fails(1);
    daemon.kill();
    daemon.run(&["health"]).fails(1);
}
