//! The fuzz targets, on input that is the same in every run.

use std::fs;

use hansel::trust::Credential;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::rig::{command, data, fragment, framed, interest_with, name};
use crate::targets;

fn feed(cases: u64, target: fn(&[u8]), make: impl Fn(&mut Pcg64Mcg) -> Vec<u8>) {
    for seed in 0..cases {
        let bytes = make(&mut Pcg64Mcg::seed_from_u64(seed));
        let outcome = std::panic::catch_unwind(|| target(&bytes));
        assert!(outcome.is_ok(), "case {seed}: {}", hex::encode(&bytes));
    }
}

fn noise(random: &mut Pcg64Mcg) -> Vec<u8> {
    random.random_iter().take(2000).collect()
}

fn damaged(samples: &[Vec<u8>], random: &mut Pcg64Mcg) -> Vec<u8> {
    let mut bytes = samples[random.random_range(0..samples.len())].clone();
    for _ in 0..random.random_range(1..4) {
        let at = random.random_range(0..bytes.len());
        match random.random_range(0..5) {
            0 => bytes[at] = random.random(),
            1 => bytes[at] = bytes[random.random_range(0..bytes.len())],
            2 => drop(bytes.splice(at..at, *b"9999999999")),
            3 => bytes.insert(at, 0x1b),
            _ => bytes.truncate(at + 1),
        }
    }
    bytes
}

#[test]
fn damaged_packets_and_names_are_refused_or_read_consistently() {
    let samples = [
        data("/a/v=1/seg=2"),
        command("nfd/rib/register", &[]),
        framed(&interest_with("/a", |it| it.nonce(1).hop_limit(3)), |it| it.token = b"token"),
        fragment(u64::MAX, 1, 2, b"piece"),
        name("/a/32=b/seg=300").view().as_bytes().to_vec(),
        b"ndn:/a%20b/.../v=7/9=x".to_vec(),
        b"tcp6://[::1]:6363".to_vec(),
    ];
    feed(20_000, targets::packets, |random| damaged(&samples, random));
}

#[test]
fn damaged_files_give_an_error_or_a_router_that_runs() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    // The published package has no fuzz/.
    let folders =
        ["config", "config/scenarios", "fuzz/seeds"].map(|it| fs::read_dir(root.join(it)));
    let files = folders.into_iter().flatten().flatten().flatten();
    let mut samples: Vec<_> = files.filter_map(|file| fs::read(file.path()).ok()).collect();
    samples.sort();
    feed(500, targets::files, |random| damaged(&samples, random));
}

#[test]
fn damaged_certificates_and_keys_give_an_error_and_are_never_accepted() {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/tools/samples"));
    let mut samples = Vec::new();
    for path in folder.unwrap().map(|file| file.unwrap().path()) {
        samples.extend(Credential::read(&path).map(|file| file.certificate().wire().to_vec()));
        samples.push(fs::read(path).unwrap());
    }
    samples.sort();
    feed(3000, targets::certificates, |random| damaged(&samples, random));
    feed(3000, targets::certificates, noise);
}

#[test]
fn a_damaged_nfd_conf_gives_an_error_or_a_router_that_runs() {
    let samples =
        [include_str!("../samples/hub.conf"), include_str!("../../config/nfd.conf.sample")];
    let samples = samples.map(Vec::from);
    feed(1000, targets::nfd_conf, |random| damaged(&samples, random));
}

#[test]
fn no_trust_rule_lets_a_forged_or_repeated_command_act() {
    targets::trust_rules(&[]);
    feed(200, targets::trust_rules, noise);
}

#[test]
fn a_router_bears_any_commands() {
    feed(50, targets::management, noise);
}

#[test]
fn a_router_bears_any_control_messages() {
    feed(100, targets::control, noise);
}

#[test]
fn a_router_bears_any_packets_faults_and_reloads() {
    feed(150, targets::router, noise);
}

#[test]
fn websocket_and_ethernet_framing_gives_back_what_was_sent_and_survives_the_rest() {
    feed(1500, targets::framing, noise);
}
