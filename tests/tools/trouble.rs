//! `serve` and `get` with loss, outages, restarts and interruptions.

use std::fs;
use std::io::Read;
use std::process::{Output, Stdio};
use std::thread::{self, JoinHandle};

use nix::sys::signal::Signal;

use crate::common::{Daemon, wait_until};
use crate::{assert_says, get, serve_file, version_in};

/// The consumer's router and the producer's, joined by UDP with these options.
fn pair(options: &str) -> [Daemon; 2] {
    let far = Daemon::start("far", "");
    let near = Daemon::start("near", &(far.as_neighbor("udp", &["/file"]) + options));
    near.wait_for_route("/file");
    [near, far]
}

/// Starts `hansel get /file`, and holds it up by not reading while `disturb` runs.
fn get_around(router: &mut Daemon, disturb: impl FnOnce(&mut Daemon)) -> JoinHandle<Output> {
    let mut command = router.command(&["get", "/file", "--window", "8", "--timeout", "60s"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut start = [0; 1000];
    child.stdout.as_mut().unwrap().read_exact(&mut start).unwrap();
    disturb(router);
    thread::spawn(move || {
        let output = child.wait_with_output().unwrap();
        Output { stdout: [&start[..], &output.stdout].concat(), ..output }
    })
}

#[track_caller]
fn assert_got(download: JoinHandle<Output>, bytes: &[u8]) {
    let output = download.join().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(output.stdout == bytes);
}

#[test]
fn a_transfer_completes_over_a_link_that_loses_five_percent() {
    let [near, far] = pair("loss = 0.05");
    let (_producer, bytes) = serve_file(&far, 4_000_000);
    let (content, summary) = get(&near, &["/file"]);
    assert!(content == bytes);
    assert!(!summary.contains(" 0 retransmitted"), "{summary}");
    assert!(near.status().drops["link_loss"] > 10);
}

#[test]
fn a_transfer_outlasts_a_missing_route() {
    let [mut near, far] = pair("");
    let (_producer, bytes) = serve_file(&far, 4_000_000);
    let download = get_around(&mut near, |near| drop(near.run(&["route", "remove", "/file"]).ok()));
    wait_until("retries", || near.status().traffic.out_nacks > 16);
    near.run(&["route", "add", "/file", &far.uri("udp")]).ok();
    assert_got(download, &bytes);
}

#[test]
fn producer_and_consumer_outlast_a_restart_of_their_router() {
    let mut router = Daemon::start("r", "");
    let (mut producer, bytes) = serve_file(&router, 4_000_000);
    let download = get_around(&mut router, Daemon::kill);
    producer.wait_for_log("lost the router");
    router.launch("");
    assert_got(download, &bytes);
    producer.wait_for_log("Registered again");
}

#[test]
fn a_server_with_a_copy_takes_over_during_a_download() {
    let mut router = Daemon::start("r", "");
    let (first, bytes) = serve_file(&router, 4_000_000);
    let mut second = None;
    let download = get_around(&mut router, |router| {
        first.stop().ok();
        fs::write(router.path("copy"), &bytes).unwrap();
        fs::File::open(router.path("copy")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        second = Some(router.serve(&["/file", "copy"]));
    });
    assert_got(download, &bytes);
}

#[test]
fn a_stream_fails_rather_than_mix_two_versions() {
    let mut router = Daemon::start("r", "");
    let (_producer, bytes) = serve_file(&router, 4_000_000);
    let overwrite =
        |router: &mut Daemon| fs::write(router.path("file"), vec![0; bytes.len()]).unwrap();
    let output = get_around(&mut router, overwrite).join().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_says(&String::from_utf8_lossy(&output.stderr), &["/file changed during the download"]);
    assert!(bytes.starts_with(&output.stdout));
}

#[test]
fn a_download_to_a_file_starts_again_with_the_new_version() {
    let [near, far] = pair("delay = \"20ms\"");
    let _producer = serve_file(&far, 20_000_000);
    let download = near.spawn(&["get", "/file", "-o", "copy", "--window", "1"]);
    wait_until("the first segments", || near.status().traffic.out_data > 3);
    // One change, so that there is no third version between the two.
    let file = fs::File::options().write(true).open(far.path("file")).unwrap();
    file.set_len(5).unwrap();
    let expected = fs::read(far.path("file")).unwrap();
    download.wait().ok();
    assert_eq!(fs::read(near.path("copy")).unwrap(), expected);
}

#[test]
fn an_unfinished_download_leaves_the_old_file_and_nothing_else() {
    let router = Daemon::start("r", "");
    let (producer, _) = serve_file(&router, 100_000);
    let version = version_in(&producer.stderr());
    router.run(&["peek", &format!("{version}/seg=0")]).ok();
    producer.stop().ok();
    wait_until("the route to go", || !router.run(&["route"]).ok().contains("/file"));
    fs::create_dir(router.path("out")).unwrap();
    fs::write(router.path("out/copy"), "old").unwrap();
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let nacks = router.status().traffic.out_nacks;
        let download = router.spawn(&["get", &version, "-o", "out/copy", "--timeout", "60s"]);
        wait_until("the second segment to be missed", || router.status().traffic.out_nacks > nacks);
        download.signal(signal);
        download.wait().fails(128 + signal as i32);
    }
    let message = router.run(&["get", &version, "-o", "out/copy", "--timeout", "2s"]).fails(4);
    assert_says(&message, &[&format!("no route to {version}/seg=1")]);
    assert_eq!(fs::read_dir(router.path("out")).unwrap().count(), 1);
    assert_eq!(fs::read_to_string(router.path("out/copy")).unwrap(), "old");
}

#[test]
fn no_route_and_no_answer_are_told_apart() {
    let router = Daemon::start("r", "");
    for tool in ["get", "peek", "ping", "trace"] {
        assert_says(
            &router.run(&[tool, "/file"]).fails(4),
            &["no route to /file", "hansel route add"],
        );
    }
    let (producer, _) = serve_file(&router, 1);
    producer.signal(Signal::SIGSTOP);
    for tool in [&["get"][..], &["peek"], &["ping", "-c", "1"], &["trace", "--exact"]] {
        let message = router.run(&[tool, &["/file", "--timeout", "200ms"]].concat()).fails(3);
        assert_says(&message, &["no answer for /file", "within 200ms", "Check that the producer"]);
    }
}
