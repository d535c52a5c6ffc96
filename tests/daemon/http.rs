//! The status page, the metrics and the health check. The ignored tests need `promtool` and
//! `chromium`; `.ci/run monitoring` installs them and runs these.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use hansel::status::Status;
use tempfile::TempDir;

use crate::common::{Daemon, PATIENCE, hansel, run, wait_for, wait_until};
use crate::support::*;

const MARKUP: &str = r#"<img src=x onerror="document.body.remove()">\"#;

fn start(settings: &str) -> (Local, SocketAddr) {
    let daemon = Local::listening("udp = '127.0.0.1:0'\ntcp = []\nhttp = '127.0.0.1:0'", settings);
    let address = daemon.address("http");
    (daemon, address)
}

/// The head and the body of the response.
fn request(address: SocketAddr, line: &str) -> (String, String) {
    let (mut stream, mut text) = (TcpStream::connect(address).unwrap(), String::new());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(format!("{line} HTTP/1.1\r\nHost: router\r\n\r\n").as_bytes()).unwrap();
    stream.read_to_string(&mut text).unwrap();
    text.split_once("\r\n\r\n").map(|(head, body)| (head.into(), body.into())).unwrap()
}

fn get(address: SocketAddr, path: &str) -> String {
    let (head, body) = request(address, &format!("GET {path}"));
    assert!(head.starts_with("HTTP/1.1 200"), "{head}");
    body
}

#[test]
fn it_is_off_by_default() {
    assert!(Local::start("").status().listening.iter().all(|uri| !uri.starts_with("http")));
}

#[test]
fn the_manual_explains_every_reason_for_a_drop() {
    for reason in Local::start("").status().drops.keys() {
        assert!(
            include_str!("../../docs/monitoring.md").contains(&format!("`{reason}`")),
            "{reason}"
        );
    }
}

#[test]
fn it_serves_health_metrics_and_status_and_changes_nothing() {
    let (daemon, http) = start("router.name = 'r7'");
    let (mut consumer, mut producer) = (daemon.unix(), daemon.producer("/p"));
    exchange(&mut consumer, &mut producer, "/p/1");
    for _ in 0..2 {
        consumer.send(&interest("/p/1"));
        assert_eq!(consumer.next(), "data /p/1");
    }

    assert_eq!(get(http, "/healthz?from=test"), "ok\n");
    let status: Status = serde_json::from_str(&get(http, "/status.json")).unwrap();
    assert_eq!((&*status.name, status.cache.hits), ("r7", 2));
    let metrics = get(http, "/metrics");
    for line in [
        r#"hansel_cache_lookups_total{result="hit"} 2"#,
        r#"hansel_cache_lookups_total{result="miss"} 1"#,
        r#"hansel_packets_total{direction="in",kind="interest"} 3"#,
        "hansel_cache_packets 1",
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} in\n{metrics}");
    }
    consumer.knock();
    wait_until("a newer snapshot", || get(http, "/metrics").contains("{reason=\"no_route\"} 1\n"));

    for (line, code) in
        [("POST /metrics", "405"), ("GET /../Cargo.toml", "404"), ("HEAD /", "200"), ("?", "400")]
    {
        let (head, _) = request(http, line);
        assert!(head.starts_with(&format!("HTTP/1.1 {code}")), "{line}: {head}");
    }
}

#[test]
fn stalled_clients_hold_up_neither_packets_nor_a_health_check() {
    let (daemon, http) = start("limits.http_connections = 4");
    let stall = |_| {
        let mut stream = End::new(TcpStream::connect(http).unwrap());
        stream.send(b"GET /metr");
        stream
    };
    let mut stalled: Vec<_> = (0..10).map(stall).collect();
    daemon.unix().knock();
    assert_eq!(get(http, "/healthz"), "ok\n");
    assert_eq!(stalled[0].frame(), None);
    wait_until("the oldest to be counted", || daemon.drops("http_limit") == 7);
    // The others run into the timeout.
    assert_eq!(stalled[9].frame(), None);
}

/// Two peers, one of which has markup for a name and serves HTTP.
fn domain() -> ([Daemon; 2], SocketAddr) {
    let [mut shown, mut peer] = [MARKUP, "<b>peer</b>"].map(Daemon::plan);
    run(hansel(&["keygen"]).arg(shown.path("key"))).ok();
    let key = format!("domain.key_file = {:?}\n", shown.path("key"));
    peer.launch(&key);
    let link = peer.as_neighbor("udp", &["/<script>document.body.remove()<%2Fscript>"]);
    let disk = "disk = { path = 'cache', capacity = '1GiB' }";
    shown.launch(&format!("{key}listen.http = '127.0.0.1:0'\n{disk}\n{link}"));
    let address = wait_for("the domain", || {
        let status = shown.status();
        status.domain.filter(|domain| domain.router_count == 2)?;
        status.listening.iter().find_map(|uri| uri.strip_prefix("http://")?.parse().ok())
    });
    ([shown, peer], address)
}

#[test]
fn the_metrics_name_a_lost_peer_and_have_all_that_the_alerts_use() {
    let ([shown, mut peer], http) = domain();
    let uri = peer.uri("udp").replace("udp", "udp4");
    peer.kill();
    let state = format!("hansel_face_state{{uri={uri:?},peer=\"<b>peer</b>\",state=\"silent\"}} 1");
    let metrics = wait_for(&state, || Some(get(http, "/metrics")).filter(|it| it.contains(&state)));
    assert!(metrics.contains(&format!("hansel_face_up{{uri={uri:?}}} 0")), "{metrics}");

    let lost = "hansel_domain_lost_seconds{lost=\"<b>peer</b>\"}";
    let metrics = wait_for(lost, || Some(get(http, "/metrics")).filter(|it| it.contains(lost)));
    let words =
        include_str!("../../config/alerts.yml").split(|c| c != '_' && !char::is_lowercase(c));
    for name in words.filter(|word| word.starts_with("hansel_")) {
        assert!(metrics.contains(&format!("\n{name}")), "{name}");
    }
    let text = shown.run(&["status"]).ok();
    assert!(text.contains(", 1 lost") && text.contains("Lost routers"), "{text}");
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics() {
    let (daemons, http) = domain();
    let (metrics, file) = (get(http, "/metrics"), daemons[0].path("metrics"));
    assert!(metrics.contains("hansel_face_up{") && metrics.contains("hansel_domain_peers 1"));
    fs::write(&file, metrics).unwrap();
    run(Command::new("promtool").args(["check", "metrics"]).stdin(File::open(file).unwrap())).ok();
}

#[test]
#[ignore = "needs promtool"]
fn the_alerts_fire_when_they_should() {
    let cases = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/daemon/alerts.yml");
    run(Command::new("promtool").args(["test", "rules", cases])).ok();
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_shows_names_with_markup_as_text() {
    let (_daemons, http) = domain();
    let profile = TempDir::new().unwrap();
    let mut browser = Command::new("chromium");
    browser.args(["--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server"]);
    browser.args(["--disable-background-networking", "--enable-logging=stderr"]);
    browser.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
    browser.arg(format!("--user-data-dir={}", profile.path().display()));
    let outcome =
        run(browser.args(["--virtual-time-budget=3000", "--dump-dom", &format!("http://{http}/")]));
    // Script errors and anything that the content policy blocks go to the console.
    assert!(!outcome.stderr.contains("CONSOLE"), "{}", outcome.stderr);

    let page = outcome.ok();
    let escaped = MARKUP.replace('<', "&lt;").replace('>', "&gt;");
    for text in [
        &format!("<h1 id=\"name\">{escaped}</h1>"),
        ">&lt;b&gt;peer&lt;/b&gt;</td>",
        ">&lt;b&gt;peer&lt;/b&gt;</text>",
        ">/%3Cscript%3Edocument.body.remove%28%29%3C%2Fscript%3E</td>",
        "2 routers, 1 link",
        ">up, 1 hop away<",
        ">live<",
    ] {
        assert!(page.contains(text), "{text} in\n{page}");
    }
    assert!(!page.contains("<img") && !page.contains("<b>peer"));
}
