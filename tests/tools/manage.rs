//! The tools that look at a router and change it.

use serde_json::{Value, json};

use crate::common::{Daemon, wait_until};
use crate::{assert_says, get, json_of, serve_file, version_in};

#[test]
fn routes_and_faces_come_and_go() {
    let (near, far) = (Daemon::start("near", ""), Daemon::start("far", ""));
    let mut server = far.spawn(&["ping", "--serve", "/far"]);
    server.wait_for_log("Serving");
    let ping = || near.run(&["ping", "/far", "-c", "3", "-i", "5ms", "--timeout", "30s"]);
    for uri in [format!("udp://localhost:{}", far.port), far.uri("tcp")] {
        near.run(&["route", "add", "/far", &uri, "--cost", "7"]).ok();
        let route = &json_of(&near, &["route", "list", "/far"])[0];
        assert_eq!((&route["cost"], &route["origin"]), (&json!(7), &json!("static")));
        let face = route["face"].to_string();
        assert_says(&near.run(&["face", "add", &uri]).ok(), &[&format!("Face {face} ")]);
        assert_says(
            &near.run(&["face"]).ok(),
            &[&format!("4://127.0.0.1:{}  permanent", far.port)],
        );
        assert_says(&ping().ok(), &["3: reply from /far/ping", "3 sent, 3 answered, 0% lost"]);

        near.run(&["route", "remove", "/far"]).ok();
        ping().fails(4);
        assert_says(&near.run(&["route", "remove", "/far"]).fails(1), &["no such static route"]);
        near.run(&["route", "add", "/far", &face]).ok();
        near.run(&["face", "remove", &uri]).ok();
        assert_eq!(json_of(&near, &["route", "list", "/far"]), json!([]));
        assert_says(&near.run(&["route", "add", "/far", &face]).fails(1), &["there is no face"]);
    }
    server.stop().ok();
}

#[test]
fn a_refusal_says_who_may() {
    let router = Daemon::start("r", "");
    let message = router.run(&["cache", "erase", "/", "--connect", &router.uri("tcp")]).fails(1);
    assert_says(&message, &["code 403", "management.group"]);
}

#[test]
fn the_store_is_counted_listed_erased_and_resized() {
    let router = Daemon::start("r", "");
    let (producer, bytes) = serve_file(&router, 600 * 8000);
    let version = version_in(&producer.stderr());
    get(&router, &[&version]);
    assert_eq!(router.run(&["peek", &format!("{version}/seg=1")]).stdout, bytes[8000..16_000]);
    let overview = router.run(&["status"]).ok();
    assert_says(&overview, &["600 of 65536 packets", "hits ", "aggregated", "Routes", "/file"]);
    assert!(!overview.contains("Mirrors") && !overview.contains("Domain"));

    let names: Vec<_> = (0..600).map(|segment| format!("{version}/seg={segment}\n")).collect();
    assert_eq!(router.run(&["cache", "list", "/file"]).ok(), names.concat());
    assert_eq!(router.run(&["cache", "list", "/other"]).ok(), "");
    assert_says(&router.run(&["cache", "trail", &version]).ok(), &["seg=0 is stored here"]);
    router.run(&["cache", "capacity", "500"]).ok();
    wait_until("evictions", || json_of(&router, &["cache", "info"])["packets"] == 500);
    assert_eq!(router.run(&["cache", "erase", "/file"]).ok(), "Erased 500 packets\n");
    assert_eq!(router.status().cache.packets, 0);
}

#[test]
fn trace_tells_the_producer_from_a_cache() {
    let router = Daemon::start("r1", "");
    let (producer, _) = serve_file(&router, 10);
    let first = json_of(&router, &["trace", "/file"]);
    assert_eq!(first["name"], format!("{}/seg=0", version_in(&producer.stderr())));
    assert_eq!((&first["cache"], &first["path"]), (&Value::Null, &json!(["r1"])));
    assert_says(&router.run(&["trace", "/file"]).ok(), &["the cache of r1", "r1 -> you", "0 hops"]);
}
