//! The tools, end to end: the real binary against real daemons.

#[path = "../common/mod.rs"]
mod common;

mod basics;
mod bench;
mod cooperation;
mod folders;
mod keys;
mod library;
mod manage;
mod producers;
mod schemes;
mod signing;
mod transfer;
mod trouble;
mod validator;

use common::{Daemon, Process, random_bytes};
use hansel::client::{Answer, Client};
use hansel::wire::{Interest, Name};
use serde_json::Value;

/// Writes random bytes to `file` in the router's folder, and serves them as `/file`.
fn serve_file(router: &Daemon, length: usize) -> (Process, Vec<u8>) {
    let bytes = random_bytes(length as u64, length);
    std::fs::write(router.path("file"), &bytes).unwrap();
    (router.serve(&["/file", "file"]), bytes)
}

/// Answers the Interests under a prefix on a thread, which ends with the router.
fn produce(
    router: &Daemon,
    prefix: &str,
    answer: impl FnMut(&Interest<'_>, &mut Vec<u8>) -> Answer + Send + 'static,
) -> std::thread::JoinHandle<()> {
    let (endpoint, name) = (router.uri("unix").parse().unwrap(), prefix.parse::<Name>().unwrap());
    let producer = std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let mut client = Client::connect_to(&endpoint).await.unwrap();
            client.register(name.view()).await.unwrap();
            let _ = client.serve(answer).await;
        });
    });
    router.wait_for_route(prefix);
    producer
}

/// The versioned name in what `serve` or `get` has said.
fn version_in(log: &str) -> String {
    let word = log.split_whitespace().find(|word| word.contains("/v="));
    word.expect("a versioned name").trim_end_matches(':').into()
}

/// Runs `hansel get ARGS`, and returns its content and its summary.
#[track_caller]
fn get(router: &Daemon, args: &[&str]) -> (Vec<u8>, String) {
    let outcome = router.run(&[&["get"], args].concat());
    assert!(outcome.status.success(), "{}", outcome.stderr);
    (outcome.stdout, outcome.stderr)
}

/// What `hansel ARGS --json` prints.
fn json_of(router: &Daemon, args: &[&str]) -> Value {
    serde_json::from_str(&router.run(&[args, &["--json"]].concat()).ok()).unwrap()
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is missing from:\n{text}");
    }
}
