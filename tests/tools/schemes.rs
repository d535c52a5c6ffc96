//! The tools that show a domain and its schemes at work.

use serde_json::json;

use crate::common::{Daemon, wait_for, wait_until};
use crate::{assert_says, get, json_of, serve_file, version_in};

#[test]
fn a_trail_to_a_sibling_is_shown_and_traced() {
    let mut top = Daemon::plan("top");
    top.run(&["keygen", "key"]).ok();
    let shared = format!(
        "domain.key_file = {:?}\ncache = {{ routing = 'ccd', unit = 'packet' }}\n",
        top.path("key")
    );
    top.launch(&shared);
    let middle = Daemon::start("middle", &(shared.clone() + &top.as_neighbor("udp", &[])));
    let [left, right] = ["left", "right"]
        .map(|name| Daemon::start(name, &(shared.clone() + &middle.as_neighbor("udp", &[]))));
    let (producer, _) = serve_file(&top, 100 * 8000);
    // A router can have its route before the next one on the way does.
    middle.wait_for_route("/file");
    left.wait_for_route("/file");
    right.wait_for_route("/file");
    wait_until("the domain", || {
        middle.run(&["status"]).ok().contains("4 routers, 3 links, 3 peers")
    });

    // On a loaded machine a cache Interest can time out, so each try takes a new segment.
    let mut segments = (0..).map(|at| format!("{}/seg={at}", version_in(&producer.stderr())));
    let (trail, trace) = wait_for("an answer along a trail", || {
        let name = segments.next().unwrap();
        wait_until("the copy to move down", || {
            json_of(&left, &["trace", &name])["cache"] == "left"
        });
        let trail = middle.run(&["cache", "trail", &name]).ok();
        let trace = json_of(&right, &["trace", &name]);
        (trace["way"] == "trail").then_some((trail, trace))
    });
    assert_says(&trail, &["not stored here", "a copy", "left"]);
    assert_eq!((&trace["cache"], &trace["hops"]), (&json!("left"), &json!(2)));
    assert_eq!(trace["path"], json!(["left", "middle", "right"]));
    assert_says(&middle.run(&["status"]).ok(), &["cache_interests_answered", "trails "]);
}

#[test]
fn a_preload_is_pinned_or_refused_with_its_size() {
    let router = Daemon::start("r", "cache.capacity = 30");
    let (producer, bytes) = serve_file(&router, 20 * 8000);
    let version = version_in(&producer.stderr());
    assert_says(
        &router.run(&["cache", "preload", "/file"]).ok(),
        &[&format!("Pinned {version}: 20 packets")],
    );

    std::fs::write(router.path("large"), vec![0; 45 * 8000]).unwrap();
    let _large = router.serve(&["/large", "large"]);
    assert_says(&router.run(&["cache", "preload", "/large"]).fails(1), &["cannot preload", "45"]);
    assert_says(
        &router.run(&["cache", "preload", "/away", "--timeout", "200ms"]).fails(3),
        &["stalled"],
    );
    assert_says(&router.run(&["status"]).ok(), &["20 pinned", "Preloads", "20 of 20", "waiting"]);

    producer.stop().ok();
    get(&router, &["/large"]);
    assert!(get(&router, &[&version]).0 == bytes);
    router.run(&["cache", "unpin", "/file"]).ok();
    wait_until("the pins to go", || router.status().cache.pinned == 0);
    assert_says(&router.run(&["cache", "unpin", "/file"]).fails(1), &["is not preloaded"]);
}
