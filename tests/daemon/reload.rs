//! `hansel reload` and SIGHUP, and the messages to systemd.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::common::{Daemon, PATIENCE, free_port, hansel, random_bytes, run, wait_until};
use crate::process::{run_at, started};
use crate::support::*;

/// Writes the file, sends SIGHUP and waits for the log to mention the outcome.
fn reload(daemon: &mut Daemon, config: &str) -> String {
    replace_config(daemon, &format!("log.level = 'info'\n{config}"));
    let process = daemon.process();
    let before = process.stderr().len();
    process.signal(Signal::SIGHUP);
    wait_until("the reload", || process.stderr()[before..].contains("reloaded"));
    process.stderr().split_off(before)
}

/// An earlier reload may still be reading, and must not find the file half written.
fn replace_config(daemon: &Daemon, config: &str) {
    fs::write(daemon.path("next.toml"), config).unwrap();
    fs::rename(daemon.path("next.toml"), daemon.path("hansel.toml")).unwrap();
}

fn neighbor(end: &End, route: &str) -> String {
    format!("[[neighbor]]\nuri = 'udp://{}'\nroutes = '{route}'\n", end.address())
}

#[test]
fn a_reload_changes_neighbors_routes_and_the_store_and_keeps_the_rest() {
    let mut daemon = Daemon::plan("r");
    let [mut kept, gone, mut added] =
        [(); 3].map(|()| End::udp("127.0.0.1:0").toward(([127, 0, 0, 1], daemon.port).into()));
    daemon.launch(&(neighbor(&kept, "/old") + &neighbor(&gone, "/gone")));
    let mut consumer = End::unix(&daemon.socket());
    exchange(&mut consumer, &mut kept, "/old/cached");
    consumer.send(&interest("/old/pending"));
    assert_eq!(kept.next(), "interest /old/pending");

    let cache = "cache = { capacity = 10, policy = 'none', replacement = 'fifo' }\n";
    reload(&mut daemon, &[cache, &neighbor(&added, "/added"), &neighbor(&kept, "/new")].concat());

    kept.send(&data("/old/pending", 10));
    assert_eq!(consumer.next(), "data /old/pending");
    for (name, answer) in [("/old/cached", "data"), ("/old/1", "nack"), ("/gone/1", "nack")] {
        consumer.send(&interest(name));
        assert_eq!(consumer.next(), format!("{answer} {name}"));
    }
    exchange(&mut consumer, &mut kept, "/new/1");
    exchange(&mut consumer, &mut added, "/added/1");
    let status = daemon.status();
    assert_eq!((status.cache.capacity_packets, &*status.cache.policy), (Some(10), "none"));
    assert_eq!(status.faces.iter().filter(|face| face.uri.starts_with("udp")).count(), 2);
}

#[test]
fn a_bad_file_changes_nothing_and_a_fixed_setting_is_named() {
    let mut daemon = Daemon::start("r", "cache.capacity = 7");
    for (bad, cause) in [
        ("cache.policy = 'lcx'", "hansel.toml:3"),
        ("management.group = 'no-such-group'", "no group named"),
        ("domain.key_file = 'absent.key'", "absent.key"),
    ] {
        let log = reload(&mut daemon, &format!("cache.capacity = 8\n{bad}"));
        assert!(log.contains("not reloaded") && log.contains(cause), "{log}");
        assert_eq!(daemon.status().cache.capacity_packets, Some(7));
    }
    for _ in 0..2 {
        let log = reload(&mut daemon, "cache.capacity = 9\nrouter.workers = 2");
        assert!(log.contains("a restart is needed for router.workers\n"), "{log}");
    }
    assert_eq!(daemon.status().cache.capacity_packets, Some(9));
}

#[test]
fn the_command_tells_what_was_applied_what_must_wait_and_what_is_wrong() {
    let daemon = Daemon::start("r", "cache.capacity = 7");
    let reload = |config: &str, words: &[&str]| {
        replace_config(&daemon, config);
        daemon.run(&[&["reload"], words].concat())
    };
    assert_eq!(reload("cache.capacity = 7", &[]).ok(), "Reloaded; nothing has changed\n");
    let error = reload("cache.capacity = 8\ncache.policy = 'lcx'", &[]).fails(1);
    assert!(error.contains("hansel.toml:2") && error.contains("settings stay"), "{error}");
    let error = reload(&format!("{} = 1", "é".repeat(9000)), &[]).fails(1);
    assert!(error.contains("hansel.toml:1"), "{error}");
    assert_eq!(daemon.status().cache.capacity_packets, Some(7));

    let many = "router.workers = 2\nlimits.pit = 9\nstrategy.'/a' = 'multicast'\n\
                cache = { capacity = '1MiB', unit = 'packet', fixed.probability = 0.5 }";
    assert_eq!(
        reload(many, &[]).ok(),
        "Applied cache.capacity, cache.fixed, limits.pit, strategy\n\
         A restart is needed for router.workers, cache.unit\n"
    );
    let again: hansel::status::Reload =
        serde_json::from_str(&reload(many, &["--json"]).ok()).unwrap();
    assert_eq!((again.applied.len(), again.needs_restart.len()), (0, 2));

    assert!(daemon.run(&["cache", "capacity", "3MiB"]).ok().contains("up to 3.0 MiB"));
    assert_eq!(daemon.status().cache.capacity_bytes, Some(3 << 20));
    let error = daemon.run(&["reload", "--connect", &daemon.uri("tcp")]).fails(1);
    assert!(error.contains("needs root"), "{error}");
}

#[test]
fn the_command_falls_back_on_a_signal_and_says_if_there_is_no_file() {
    let mut daemon = Daemon::start("r", "");
    replace_config(&daemon, "cache.capacity = 5");
    let (pid, absent) = (daemon.process().id().to_string(), daemon.path("absent.sock"));
    daemon.run(&["reload", "--connect", absent.to_str().unwrap(), "--pid", &pid]).ok();
    wait_until("the reload", || daemon.status().cache.capacity_packets == Some(5));

    let embedded = Local::start("");
    let error = run(&mut hansel(&["reload", "--connect", &embedded.endpoint().to_string()]));
    assert!(error.fails(1).contains("come from no file"));
}

#[test]
fn the_page_opens_moves_and_closes_and_stays_if_it_cannot_move() {
    let (daemon, taken) = (Daemon::start("r", ""), TcpListener::bind("127.0.0.1:0").unwrap());
    let reload = |settings: &str| {
        replace_config(&daemon, settings);
        daemon.run(&["reload"])
    };
    let [first, second] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
    let open = || {
        let listed = daemon.status().listening;
        let all = [&first, &second].into_iter().filter(|at| TcpStream::connect(at).is_ok());
        let uris: Vec<_> = all.map(|at| format!("http://{at}")).collect();
        assert_eq!(listed[3..], uris);
        uris.concat()
    };
    for at in [&first, &second] {
        assert_eq!(reload(&format!("listen.http = '{at}'")).ok(), "Applied listen.http\n");
        assert!(open().ends_with(at));
    }
    let busy = format!("cache.capacity = 5\nlisten.http = '{}'", taken.local_addr().unwrap());
    assert!(reload(&busy).fails(1).contains("the port is in use"));
    assert!(open().ends_with(&second) && daemon.status().cache.capacity_packets != Some(5));
    // Another spelling of the address that it holds.
    reload(&format!("listen.http = '{}'", second.replace("127.0.0.1", "[::ffff:127.0.0.1]"))).ok();
    assert!(open().ends_with(&second));
    reload("").ok();
    assert_eq!(open(), "");
}

#[test]
fn reloads_during_a_transfer_lose_nothing() {
    const WINDOW: usize = 20;
    let far = Daemon::start("far", "");
    let link = far.as_neighbor("tcp", &["/p"]);
    let mut near = Daemon::start("near", &link);
    near.wait_for_route("/p");
    let (mut consumer, mut producer) = (End::unix(&near.socket()), End::unix(&far.socket()));
    producer.register("/p");

    // Nothing here asks twice, so one lost packet fails the test.
    let changes =
        ["", "delay = '3ms'", "cost = 5\n[cache]\ncapacity = 3", "[cache]\npolicy = 'fixed'"];
    for (round, change) in changes.iter().cycle().take(12).enumerate() {
        let names: Vec<_> = (0..WINDOW).map(|index| format!("/p/{round}/seg={index}")).collect();
        replace_config(&near, &format!("{link}{change}"));
        near.process().signal(Signal::SIGHUP);
        names.iter().for_each(|name| consumer.send(&interest(name)));
        for (index, name) in names.iter().enumerate() {
            assert_eq!(producer.next(), format!("interest {name}"));
            producer.send(&data(name, 8000));
            if index == WINDOW / 2 {
                near.process().signal(Signal::SIGHUP);
            }
        }
        names.iter().for_each(|name| assert_eq!(consumer.next(), format!("data {name}")));
        reload(&mut near, &link);
    }

    drop(producer);
    let content = random_bytes(1, 20 << 20);
    fs::write(far.path("file"), &content).unwrap();
    let _server = far.serve(&["/p/file", "file"]);
    let mut transfer = near.spawn(&["get", "/p/file", "-o", "copy"]);
    for change in changes.iter().cycle().take(500).take_while(|_| transfer.is_running()) {
        reload(&mut near, &format!("{link}{change}"));
    }
    transfer.wait().ok();
    assert!(fs::read(near.path("copy")).unwrap() == content);
}

#[test]
fn systemd_hears_of_readiness_life_reloads_and_the_stop() {
    let folder = TempDir::new().unwrap();
    let (socket, notify) = (folder.path().join("sock"), folder.path().join("notify"));
    let systemd = UnixDatagram::bind(&notify).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let next = || {
        let mut message = [0; 1000];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let next_state = || std::iter::repeat_with(next).find(|text| text != "WATCHDOG=1").unwrap();

    let mut command = run_at(&socket, &[]);
    let process = started(command.env("NOTIFY_SOCKET", &notify).env("WATCHDOG_USEC", "90000"));
    assert!(next_state().starts_with("READY=1\nSTATUS=listening on unix://"));
    assert_eq!([next(), next(), next()], ["WATCHDOG=1"; 3]);
    process.signal(Signal::SIGHUP);
    assert!(next_state().starts_with("RELOADING=1\nMONOTONIC_USEC="));
    assert!(next_state().starts_with("READY=1"));
    process.signal(Signal::SIGTERM);
    assert_eq!(next_state(), "STOPPING=1");
    process.wait().ok();
}

#[test]
fn a_key_is_rotated_without_an_outage() {
    let [mut a, mut b] = ["a", "b"].map(Daemon::plan);
    let [old, new] = ["old", "new"].map(|file| {
        run(hansel(&["keygen"]).arg(a.path(file))).ok();
        fs::read_to_string(a.path(file)).unwrap()
    });
    let domain = "domain.key_file = 'keys'\n";
    let configs = [format!("{domain}{}", b.as_neighbor("tcp", &[])), domain.into()];
    for (daemon, config) in [&mut a, &mut b].into_iter().zip(&configs) {
        fs::write(daemon.path("keys"), &old).unwrap();
        daemon.launch(config);
    }
    let (mut consumer, mut producer) = (End::unix(&a.socket()), End::unix(&b.socket()));
    producer.register("/p");
    a.wait_for_route("/p");

    for (step, keys) in [format!("{old}{new}"), format!("{new}{old}"), new].iter().enumerate() {
        for (daemon, config) in [&mut a, &mut b].into_iter().zip(&configs) {
            fs::write(daemon.path("keys"), keys).unwrap();
            reload(daemon, config);
            exchange(&mut consumer, &mut producer, &format!("/p/{step}/{}", daemon.name));
        }
    }
    // Control messages still pass, and under the new key alone.
    producer.register("/later");
    a.wait_for_route("/later");
    assert_eq!([&a, &b].map(|daemon| daemon.status().drops["unauthenticated"]), [0, 0]);
    fs::write(b.path("keys"), &old).unwrap();
    reload(&mut b, domain);
    wait_until("the peers to part", || a.status().domain.unwrap().peers.is_empty());
}
