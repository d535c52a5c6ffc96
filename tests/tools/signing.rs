//! `serve --key`, and `--trust`.

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use hansel::client::{self, Answer, Client, FetchOptions, Trust};
use hansel::trust::{Certificate, Credential, Key, Validator};
use hansel::wire::{Component, Data, DataBuilder, InterestBuilder, Name};

use crate::common::{Daemon, PATIENCE, Process, random_bytes};
use crate::folders::{tree, write};
use crate::{assert_says, get, json_of, produce, version_in};

const TRUST: [&str; 2] = ["--trust", "lab.cert"];
const UNTRUSTED: i32 = 6;

/// With the anchor `lab.cert` and its key, and `file` to serve.
fn router_with_anchor() -> (Daemon, Vec<u8>) {
    let (router, bytes) = (Daemon::start("r", ""), random_bytes(1, 900_000));
    router.run(&["key", "new", "/lab", "lab.key"]).ok();
    fs::write(router.path("file"), &bytes).unwrap();
    (router, bytes)
}

/// Makes `FILE.key`, and has `ISSUER.key` vouch for it in `FILE.cert`.
fn certify(router: &Daemon, identity: &str, file: &str, issuer: &str) {
    let [key, cert, issuer] =
        [format!("{file}.key"), format!("{file}.cert"), format!("{issuer}.key")];
    router.run(&["key", "new", identity, &key]).ok();
    router.run(&["key", "issue", &cert, "--key", &issuer, "-o", &cert]).ok();
}

fn key_in(router: &Daemon, file: &str) -> Key {
    let Ok(Credential::Key(key)) = Credential::read(&router.path(file)) else { panic!("no key") };
    key
}

fn trusting<'a>(args: &[&'a str]) -> Vec<&'a str> {
    [args, &TRUST].concat()
}

/// Each tool must name the reason, and leave nothing.
#[track_caller]
fn assert_refused(router: &Daemon, folder: &str, reason: &str) {
    let (file, before) = (format!("{folder}/a"), tree(&router.path("")).len());
    let commands: [&[&str]; 4] = [
        &["get", &file, "-o", "copy", "--timeout", "5s"],
        &["get", "-r", folder, "-o", "copies", "--timeout", "5s"],
        &["ls", folder, "--timeout", "5s"],
        &["peek", "-P", &file, "--timeout", "5s"],
    ];
    for outcome in commands.map(|args| router.spawn(&trusting(args))).map(Process::wait) {
        assert!(outcome.stdout.is_empty());
        assert_says(&outcome.fails(UNTRUSTED), &["is not trusted", reason]);
    }
    assert_eq!(tree(&router.path("")).len(), before);
}

fn serve_folder(router: &Daemon, prefix: &str, flags: &[&str]) -> Process {
    write(&router.path("data"), "a", b"text");
    router.serve(&[&[prefix, "data"], flags].concat())
}

#[test]
fn each_kind_of_key_signs_a_file_with_the_largest_segments() {
    let (router, bytes) = router_with_anchor();
    for kind in ["ecdsa", "ed25519", "rsa"] {
        let [name, key, cert] = ["/K", "K.key", "K.cert"].map(|it| it.replace('K', kind));
        router.run(&["key", "new", &name, &key, "--type", kind]).ok();
        let _server = router.serve(&[&name, "file", "--key", &key, "--segment-size", "8500"]);
        assert!(get(&router, &trusting(&[&name, "--trust", &cert])).0 == bytes, "{kind}");
        assert!(get(&router, &[&name]).0 == bytes, "{kind}");
    }
}

#[test]
fn a_chain_is_fetched_across_routers_and_from_their_stores_in_an_outage() {
    let (mut far, bytes) = router_with_anchor();
    let near = Daemon::start("near", &far.as_neighbor("udp", &["/lab"]));
    near.wait_for_route("/lab");
    fs::copy(far.path("lab.cert"), near.path("lab.cert")).unwrap();
    certify(&far, "/lab/site", "site", "lab");
    certify(&far, "/lab/site/data", "host", "site");
    write(&far.path("data"), "deep/large", &bytes);
    let name = "/lab/site/data";
    let server = serve_folder(&far, name, &["--key", "host.key", "--cert", "site.cert"]);

    near.run(&trusting(&["get", "-r", name, "-o", "copy"])).ok();
    assert!(tree(&near.path("copy")) == tree(&far.path("data")));
    assert_eq!(json_of(&near, &trusting(&["ls", name]))[0]["size"], 4);
    let peeked = near.run(&trusting(&["peek", "-P", "/lab/site/data/a"]));
    assert_says(&peeked.stderr, &["verified as signed by /lab/site/data/KEY/"]);

    drop(server);
    far.kill();
    near.run(&["route", "remove", "/lab"]).ok();
    let (content, said) = get(&near, &trusting(&["/lab/site/data/deep/large", "--cached"]));
    assert!(content == bytes);
    assert_says(&said, &["This is a cached copy"]);
    assert_eq!(near.run(&trusting(&["ls", name, "--cached"])).ok(), "a\ndeep/\n");
    near.run(&trusting(&["get", "-r", name, "-o", "rescued", "--cached"])).ok();
    assert!(fs::read(near.path("rescued/deep/large")).unwrap() == bytes);
}

#[test]
fn a_segment_has_the_same_bytes_after_a_restart_and_another_signer_another_version() {
    let (router, _) = router_with_anchor();
    router.run(&["key", "new", "/lab", "other.key"]).ok();
    let fetch = |flags: &[&str]| {
        let server = router.serve(&[&["/lab/file", "file"], flags].concat());
        let segment = version_in(&server.stderr()) + "/seg=5";
        router.run(&["cache", "erase", "/lab"]).ok();
        let wire = router.run(&["peek", "--wire", &segment]).stdout;
        let digest = hex::encode(Data::parse(&wire).unwrap().digest());
        router.run(&["cache", "erase", "/lab"]).ok();
        router.run(&["peek", &format!("{segment}/sha256digest={digest}")]).ok();
        router.run(&["peek", &format!("{segment}/sha256digest={}", "0".repeat(64))]).fails(1);
        server.stop().ok();
        (segment, wire)
    };
    let first = fetch(&["--key", "lab.key"]);
    assert!(first == fetch(&["--key", "lab.key"]));
    let names = HashSet::from([first.0, fetch(&["--key", "other.key"]).0, fetch(&[]).0]);
    assert_eq!(names.len(), 3);
}

#[test]
fn a_digest_alone_is_refused() {
    let (router, _) = router_with_anchor();
    let _server = serve_folder(&router, "/lab", &[]);
    assert_refused(&router, "/lab", "only a digest");
}

#[test]
fn a_cached_copy_is_verified_too() {
    let (router, _) = router_with_anchor();
    let server = router.serve(&["/lab/file", "file", "--freshness", "0s"]);
    get(&router, &["/lab/file"]);
    server.stop().ok();
    let outcome = router.run(&trusting(&["get", "/lab/file", "--cached"]));
    assert!(outcome.stdout.is_empty());
    assert_says(&outcome.fails(UNTRUSTED), &["only a digest"]);
}

#[test]
fn another_key_is_refused() {
    let (router, _) = router_with_anchor();
    router.run(&["key", "new", "/lab", "other.key"]).ok();
    let _server = serve_folder(&router, "/lab", &["--key", "other.key"]);
    assert_refused(&router, "/lab", "no anchor vouches for the key /lab/KEY/");
}

#[test]
fn a_key_outside_its_namespace_is_refused() {
    let (router, _) = router_with_anchor();
    certify(&router, "/lab/alice", "alice", "lab");
    let server = serve_folder(&router, "/lab/bob", &["--key", "alice.key"]);
    assert_says(&server.stderr(), &["warning: the key is for the names under /lab/alice"]);
    assert_refused(&router, "/lab/bob", "outside the namespace of the key /lab/alice/KEY/");
}

#[test]
fn an_expired_certificate_is_refused() {
    let (router, _) = router_with_anchor();
    router.run(&["key", "new", "/lab", "host.key"]).ok();
    let (host, day) = (key_in(&router, "host.key"), Duration::from_secs(86_400));
    let old =
        key_in(&router, "lab.key").issue(host.certificate(), SystemTime::now() - 2 * day, day);
    fs::write(router.path("host.cert"), old.unwrap().wire()).unwrap();
    let server = serve_folder(&router, "/lab", &["--key", "host.key"]);
    assert_says(&server.stderr(), &["warning", "it expired at"]);
    assert_refused(&router, "/lab", "it expired at");
}

#[test]
fn a_certificate_that_nobody_serves_is_named() {
    let (router, _) = router_with_anchor();
    certify(&router, "/lab/site", "site", "lab");
    certify(&router, "/lab/site/data", "host", "site");
    let _server = serve_folder(&router, "/lab/site/data", &["--key", "host.key"]);
    let missing = Certificate::read(&router.path("site.cert")).unwrap();
    let reason = format!("the certificate {} could not be fetched", missing.name());
    assert_refused(&router, "/lab/site/data", &reason);
}

/// Ten segments of `/lab/f/v=1`. A byte is changed in the first `lies` answers for each of `false_ones`.
fn produce_falsely(router: &Daemon, false_ones: &'static [u64], lies: u32) {
    let (key, mut told) = (key_in(router, "lab.key"), [0; 10]);
    produce(router, "/lab/f", move |interest, out| {
        let Some((_, segment @ 0..10)) = interest.name.split_number(Component::SEGMENT) else {
            return Answer::NotFound;
        };
        let data = DataBuilder::new(interest.name, b"#").last_segment(9);
        *out = key.sign(&data.freshness(Duration::from_millis(200)).encode()).unwrap();
        if false_ones.contains(&segment) && told[segment as usize] < lies {
            told[segment as usize] += 1;
            let content = out.windows(3).position(|it| it == [21, 1, b'#']).unwrap();
            out[content + 2] = b'!';
        }
        Answer::Data
    });
}

#[test]
fn a_changed_byte_is_refused_and_leaves_the_old_file() {
    let (router, _) = router_with_anchor();
    produce_falsely(&router, &[7], u32::MAX);
    fs::write(router.path("copy"), "old").unwrap();
    let said = router.run(&trusting(&["get", "/lab/f/v=1", "-o", "copy"])).fails(UNTRUSTED);
    assert_says(&said, &["/lab/f/v=1/seg=7 is not trusted: its signature does not match"]);
    assert_eq!(fs::read(router.path("copy")).unwrap(), b"old");
}

#[test]
fn asking_again_gets_past_a_store_that_holds_false_packets() {
    let (router, _) = router_with_anchor();
    produce_falsely(&router, &[0, 4, 7], 1);
    for _ in 0..2 {
        assert_eq!(get(&router, &["/lab/f/v=1"]).0, b"!###!##!##");
    }
    assert_eq!(router.run(&trusting(&["peek", "/lab/f/v=1/seg=4", "--timeout", "60s"])).ok(), "#");
    assert_eq!(get(&router, &trusting(&["/lab/f/v=1"])).0, b"##########");
}

#[test]
fn one_false_file_fails_a_folder_and_leaves_no_part() {
    let (router, _) = router_with_anchor();
    write(&router.path("data"), "f", &random_bytes(2, 2_000_000));
    let _server = serve_folder(&router, "/lab", &["--key", "lab.key"]);
    let version = version_in(&get(&router, &["/lab/f"]).1);
    router.run(&["cache", "erase", "/lab"]).ok();
    produce(&router, &format!("{version}/seg=200"), |interest, out| {
        DataBuilder::new(interest.name, b"false").encode_into(out);
        Answer::Data
    });
    let said = router.run(&trusting(&["get", "-r", "/lab", "-o", "copy"])).fails(UNTRUSTED);
    assert_says(&said, &["copy/f: ", "seg=200 is not trusted", "1 name failed verification"]);
    let left = Vec::from_iter(tree(&router.path("copy")).into_iter().map(|it| it.0));
    assert_eq!(left, [Path::new("a")]);
}

#[test]
fn a_folder_that_was_copied_unverified_is_fetched_again() {
    let (router, _) = router_with_anchor();
    let _server = serve_folder(&router, "/lab", &["--key", "lab.key"]);
    let (copy, path) = (["get", "-r", "/lab", "-o", "copy"], router.path("copy/a"));
    router.run(&copy).ok();
    // As a false packet would have left it: with the right size, time and version.
    let time = fs::metadata(&path).unwrap().modified().unwrap();
    fs::write(&path, "lies").unwrap();
    fs::File::open(&path).unwrap().set_modified(time).unwrap();
    assert_says(&router.run(&copy).stderr, &["1 unchanged"]);
    router.run(&trusting(&copy)).ok();
    assert_eq!(fs::read(&path).unwrap(), b"text");
    if rustix::fs::getxattr(&path, "user.hansel.origin", &mut [0; 16]).is_ok() {
        assert_says(&router.run(&trusting(&copy)).stderr, &["1 unchanged"]);
    }
}

#[tokio::test]
async fn a_program_signs_and_verifies_through_the_library() {
    let (router, _) = router_with_anchor();
    certify(&router, "/lab/news", "news", "lab");
    let issued = Certificate::read(&router.path("news.cert")).unwrap();
    let key = key_in(&router, "news.key").with_certificate(issued).unwrap();
    let (endpoint, name) = (router.uri("unix").parse().unwrap(), "/lab/news".parse::<Name>());
    let (name, connect) = (name.unwrap(), async || Client::connect_to(&endpoint).await.unwrap());
    let (mut producer, mut consumer) = (connect().await, connect().await);
    producer.sign_with(&key).await.unwrap();
    producer.register(name.view()).await.unwrap();
    let serve = producer.serve(|interest, out| {
        DataBuilder::new(interest.name, b"news").last_segment(1).encode_into(out);
        Answer::Data
    });
    let consume = async {
        let trust = Trust::new(Validator::new(Certificate::read(&router.path("lab.cert"))));
        let interest = InterestBuilder::new(name.view());
        let reply = consumer.request_trusted(interest, &trust, PATIENCE).await.unwrap();
        assert_eq!(reply.data().key_locator(), Some(key.certificate().name()));

        let (object, mut options) = (name.view().numbered(54, 1), FetchOptions::default());
        options.trust = Some(trust);
        assert_eq!(consumer.fetch(object.view(), &options, |_| Ok(())).await.unwrap().bytes, 8);
        options.trust = Some(Trust::new(Validator::new([])));
        let refused = consumer.fetch(object.view(), &options, |_| panic!("it is delivered")).await;
        assert!(matches!(refused, Err(client::Error::Untrusted(..))), "{refused:?}");
    };
    tokio::select! {
        Err(error) = serve => panic!("{error}"),
        () = consume => {}
    }
}

#[test]
fn a_router_with_a_rule_verifies_what_it_has_and_what_comes_and_its_pins_keep_their_certificates() {
    let (mut router, bytes) = router_with_anchor();
    certify(&router, "/lab/alice", "alice", "lab");
    let disk = "disk = { path = 'cache', capacity = '50MiB' }\n";
    router.launch(disk);
    let unsigned = router.serve(&["/lab/alice/old", "file"]);
    assert!(get(&router, &["/lab/alice/old"]).0 == bytes);

    let config = format!("{disk}[[trust]]\nprefix = '/lab'\nanchor = 'lab.cert'\n");
    router.stop();
    router.launch(&config);
    assert!(
        !router.run(&["get", "--cached", "/lab/alice/old", "--timeout", "1s"]).status.success()
    );
    assert!(router.status().drops["untrusted"] > 0);
    router.process().wait_for_log("it has only a digest");

    let signed =
        router.serve(&["/lab/alice/new", "file", "--key", "alice.key", "--cert", "alice.cert"]);
    router.run(&["cache", "preload", "/lab/alice/new"]).ok();
    router.run(&["cache", "erase", "/"]).ok();
    drop((unsigned, signed));
    router.stop();
    router.launch(&config);
    assert!(get(&router, &trusting(&["--cached", "/lab/alice/new"])).0 == bytes);
}

#[test]
fn a_rule_that_cannot_work_is_a_mistake_with_its_line() {
    let (router, _) = router_with_anchor();
    for (prefix, anchor, says) in [
        ("/lab", "'absent.cert'", "absent.cert"),
        ("/lab", "'lab.key'", "holds a private key"),
        ("/lab", "[]", "names no certificate"),
        ("/other", "['lab.cert']", "can sign nothing under /other"),
    ] {
        fs::write(
            router.path("bad.toml"),
            format!("[[trust]]\nprefix = '{prefix}'\nanchor = {anchor}\n"),
        )
        .unwrap();
        assert_says(&router.run(&["check", "bad.toml"]).fails(1), &["bad.toml:3", says]);
    }
}
