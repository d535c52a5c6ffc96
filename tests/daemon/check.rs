//! `hansel check` against what a start does with the same file.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::os::unix::net::UnixListener;

use crate::common::{Daemon, free_port, hansel, run};

#[test]
fn it_refuses_what_a_start_refuses() {
    let other = Daemon::start("other", "disk = { path = 'cache', capacity = '1GiB' }");
    let (tcp, udp) = (TcpListener::bind("127.0.0.1:0"), UdpSocket::bind("127.0.0.1:0"));
    let held = (tcp.unwrap(), udp.unwrap());
    let (tcp, udp) = (held.0.local_addr().unwrap(), held.1.local_addr().unwrap());
    let (free, file) = (free_port(), other.path("new.toml"));
    fs::write(other.path("file"), "").unwrap();
    let rest =
        "[listen]\nunix = 'new.sock'\nudp = []\ntcp = []\n[disk]\npath = 'new'\ncapacity = '1GiB'";
    fs::write(&file, rest).unwrap();
    for (key, values) in [
        ("management.group", vec!["management.group='no-such-group'".into()]),
        ("disk.path", vec!["disk.path='cache'".into()]),
        ("disk.path", vec!["disk.path='file'".into()]),
        ("listen.unix", vec!["listen.unix='file'".into()]),
        ("listen.unix", vec!["listen.unix='file/sock'".into()]),
        ("listen.unix", vec![format!("listen.unix='{}'", "long".repeat(30))]),
        ("listen.udp", vec!["listen.udp='192.0.2.1:7000'".into()]),
        ("listen.udp", vec![format!("listen.udp='{udp}'")]),
        ("listen.udp", vec![format!("listen.udp=['127.0.0.1:{free}','127.0.0.1:{free}']")]),
        ("listen.http", vec![format!("listen.http='{tcp}'")]),
        (
            "listen.tcp",
            ["tcp", "http"].map(|key| format!("listen.{key}='127.0.0.1:{free}'")).into(),
        ),
    ] {
        let tried = |words: &[&str]| {
            let mut command = hansel(words);
            command.arg(&file).args(values.iter().flat_map(|value| ["--set", value]));
            run(command.current_dir(other.path("")))
        };
        for words in [&["check"][..], &["run", "--config"]] {
            let error = tried(words).fails(1);
            assert!(error.contains(key), "{values:?}: {error}");
        }
        tried(&["check", "--other-host"]).ok();
    }
}

#[test]
fn it_accepts_the_file_of_a_running_router() {
    let (port, http) = (free_port(), free_port());
    let mut daemon = Daemon::plan("r");
    daemon.port = port;
    daemon.launch(&format!(
        "disk = {{ path = 'cache', capacity = '1GiB' }}\n[listen]\nunix = 'hansel.sock'\n\
         udp = '127.0.0.1:{port}'\ntcp = '127.0.0.1:{port}'\nhttp = '127.0.0.1:{http}'"
    ));
    let checked = daemon.run(&["check", "hansel.toml"]);
    assert_eq!(checked.stderr, "");
    checked.ok();
}

#[test]
fn it_only_warns_of_a_port_that_another_kind_of_forwarder_may_hold() {
    let (plan, port) = (Daemon::plan("r"), TcpListener::bind("127.0.0.1:0").unwrap());
    let socket = UnixListener::bind(plan.socket()).unwrap();
    let forwarder = std::thread::spawn(move || drop(socket.accept()));
    let at = port.local_addr().unwrap();
    let listen = format!("listen = {{ unix = 'hansel.sock', udp = [], tcp = '{at}' }}");
    fs::write(plan.path("hansel.toml"), listen).unwrap();
    let checked = plan.run(&["check", "hansel.toml"]);
    assert!(checked.stderr.contains("warning: listen.tcp"), "{}", checked.stderr);
    checked.ok();
    forwarder.join().unwrap();
}
