use std::fs;

use tempfile::TempDir;

use crate::input::Document;
use crate::{Config, Schemes};

const HUB: &str = include_str!("../../tests/samples/hub.conf");
const SAMPLE: &str = include_str!("../../config/nfd.conf.sample");

/// Messages are without the folder.
fn load_in(
    folder: &TempDir,
    name: &str,
    text: impl AsRef<[u8]>,
    set: &[String],
) -> Result<(Config, Document), String> {
    let file = folder.path().join(name);
    fs::write(&file, text).unwrap();
    let loaded = Schemes::default().load_document(Some(&file), set);
    loaded.map_err(|error| error.to_string().replace(&format!("{}/", folder.path().display()), ""))
}

fn load(text: impl AsRef<[u8]>) -> Result<(Config, Document), String> {
    load_in(&TempDir::new().unwrap(), "nfd.conf", text, &[])
}

#[test]
fn a_hub_means_what_its_toml_does() {
    let by_hand = r#"
        log.level = "warn"
        router = { hop_limit = 64, regions = ["/ndn/here", "/ndn/there"] }
        cache = { capacity = 1000, unit = "packet", replacement = "priority-fifo", unsolicited = "admit-local" }
        management.authorize = [{ certificate = "any", privileges = ["faces", "fib"] }]
        [strategy]
        "/" = "multicast"
        "/localhost" = "multicast"
        "/ndn/broadcast" = "multicast"
        "/video.club" = "best-route/retx-suppression-max~500"
        [listen]
        unix = "/run/hub/nfd.sock"
        tcp = "0.0.0.0:6400"
        udp = ["0.0.0.0:6363", "[::]:6363"]
        websocket = "[::]:9696"
        multicast = ["en*", "!02:00:00:00:00:01"]
        ethernet = "*"
        mtu = 1452
        [faces]
        congestion_marking = false
        tcp.local = ["10.0.0.0/8", "!10.9.0.0/16"]
        websocket.local = ["127.0.0.0/8", "::1/128"]
        udp = { idle_timeout = "30s", mtu = 1452 }
        multicast.groups = ["224.0.23.170:56000", "[ff02::1234]:56363"]
        ethernet = { accept = false, multicast = [] }
        [rib]
        readvertise_nlsr = true
        local.any = true
        announcements.rule = []
        [[rib.remote.rule]]
        id = "route commands"
        for = "interest"
        filter.regex = '^<localhop><nfd><rib>[<register><unregister>]<>{1,3}$'
        checker.key_locator = { name = "/ndn", relation = "is-prefix-of" }
        [[rib.remote.rule]]
        id = "certificates"
        for = "data"
        [[rib.remote.rule.checker]]
        hierarchical = true
        sig_type = "rsa-sha256"
        [[rib.remote.rule.checker]]
        hyper_relation = { k_regex = '^(<>*)<KEY><>{1,3}$', k_expand = '\1', h_relation = "is-prefix-of", p_regex = '^(<>*)$', p_expand = '\1' }
    "#;
    let (config, document) = load(HUB).unwrap();
    assert_eq!(config, Config::parse(by_hand).unwrap());
    assert_eq!(config, load(toml::to_string(&document.table).unwrap()).unwrap().0);
}

#[test]
fn what_is_absent_is_off_and_the_sample_is_open() {
    assert_eq!(load("").unwrap_err(), "nfd.conf: holds no settings");
    let (config, _) = load("tables { }").unwrap();
    assert_eq!(
        (config.listen.unix, config.listen.udp, config.listen.tcp),
        (Some("".into()), vec![], vec![])
    );
    assert!(!config.management.open && config.warnings.len() == 3);
    let (config, _) = load(SAMPLE).unwrap();
    assert!(config.management.open && config.management.authorize.is_empty());
    assert!(config.warnings.is_empty() && config.listen.multicast.is_empty());
}

#[test]
fn a_mistake_gets_its_line_and_its_key() {
    let rule = "rib.localhop_security.rule";
    for (old, new, expected) in [
        (
            "forwarder {",
            "forwader {",
            "forwader: unknown key `forwader`; did you mean `forwarder`?",
        ),
        ("limit 64", "limit 256", "default_hop_limit: `256` is not a whole number from 0 to 255"),
        ("packets 1000", "packets = 1000", "tables.cs_max_packets: `=` is not a whole number"),
        ("admit-local", "admit-lokal", "tables.cs_unsolicited_policy: unknown value `admit-lokal`"),
        ("v=5/retx", "v=4/retx", "/video.club: that version of the strategy is not supported"),
        ("port 6400", "port", "face_system.tcp.port: needs a value on its line"),
        ("enable_v6 no", "enable_v6 maybe", "tcp.enable_v6: unknown value `maybe`"),
        ("10.9.0.0/16", "10.9.0.0/33", "blacklist.subnet: `10.9.0.0/33` is not like"),
        (
            "listen no",
            "mcast_group 02:00:00:00:00:01",
            "ether.mcast_group: 02:00:00:00:00:01 is not a multicast",
        ),
        ("certfile any", "certfile gone.cert", "authorize.certfile: gone.cert: cannot be read"),
        ("for data", "for packets", &format!("{rule}.for: unknown value `packets`")),
        (
            "p-regex ^(<>*)$",
            "p-regex ^(<>*$",
            "p-regex: `^(<>*$` is no pattern of names: a `(` is not closed",
        ),
        ("k-expand \\\\1", "k-expand \\1", "a backslash must be doubled"),
        ("id certificates", "id \"certificates", "a quotation mark is not closed"),
        ("general \"\"", "#include general", "expected #include \"FILE\""),
        ("general \"\"", "general { user", "general: its `{` is not closed"),
        ("general \"\"", "general{ }", "this `}` closes nothing"),
    ] {
        let line = 1 + HUB.lines().position(|line| line.contains(old)).unwrap();
        let error = load(HUB.replacen(old, new, 1)).unwrap_err();
        assert!(
            error.starts_with(&format!("nfd.conf:{line}: ")) && error.contains(expected),
            "{error}"
        );
    }
}

#[test]
fn what_is_not_honoured_is_named() {
    for (old, new, expected) in [
        ("general \"\"", "general { user ndn }", ":2: general.user: Hansel keeps the user"),
        ("default_level WARN", "Forwarder DEBUG", ":3: log.Forwarder: Hansel has one level"),
        ("cs_policy", "cs_polcy", ":8: tables.cs_polcy: unknown key `cs_polcy`; did you mean"),
        ("port 6400", "port 1 port 2", "tcp.port: it is given more than once, and the last holds"),
        (
            "faces \"\" fib \"\"",
            "faces fib",
            "privileges.faces: it takes no value, so `fib` is ignored",
        ),
        ("netdev_bound { }", "netdev_bound { rule { } }", "netdev_bound.rule: Hansel makes no"),
    ] {
        let warnings = load(HUB.replacen(old, new, 1)).unwrap().0.warnings;
        assert!(warnings.len() == 1 && warnings[0].to_string().contains(expected), "{warnings:?}");
    }
}

#[test]
fn files_are_included_and_anchors_found_beside_the_file() {
    let folder = TempDir::new().unwrap();
    let certificate = include_str!("../../tests/tools/samples/ndnsec-anchor.cert");
    fs::create_dir(folder.path().join("anchors")).unwrap();
    fs::write(folder.path().join("anchors/root"), certificate).unwrap();
    fs::write(folder.path().join("anchors/README"), "These are ours.").unwrap();
    let inline = certificate.replace('\n', "");
    let part = format!(
        "trust-anchor {{ type dir dir anchors refresh 0s }}\ntrust-anchor {{ type base64 base64-string {inline} }}"
    );
    fs::write(folder.path().join("trust.part"), part).unwrap();
    let text =
        HUB.replace("  localhop_security\n  {\n", "localhop_security {\n#include \"trust.part\"\n");
    let (config, _) = load_in(&folder, "nfd.conf", &text, &[]).unwrap();
    assert_eq!(config.rib.realms(&[])[&crate::config::Realm::RemoteRib].1.len(), 2);
    assert_eq!(config.rib.reread, Some(std::time::Duration::from_secs(3600)));
    let warning = config.warnings[0].to_string();
    assert!(warning.contains("trust.part:1: ") && warning.contains("README"), "{warning}");
    let error = load_in(&folder, "nfd.conf", "#include \"nfd.conf\"", &[]).unwrap_err();
    assert!(error.ends_with("or one includes itself"), "{error}");
}

#[test]
fn the_format_is_told_from_the_text_and_overrides_apply_to_both() {
    let (folder, expected) = (TempDir::new().unwrap(), load(HUB).unwrap().0);
    let utf16 = Vec::from_iter(format!("\u{feff}{HUB}").encode_utf16().flat_map(u16::to_le_bytes));
    let latin = [b"# Ours\r\n; caf\xe9\r\n", HUB.replace('\n', "\r\n").as_bytes()].concat();
    for bytes in [utf16, latin] {
        assert_eq!(load_in(&folder, "settings", bytes, &[]).unwrap().0, expected);
    }
    assert_eq!(
        load("# TOML\ncache.capacity = 5").unwrap().0.cache.capacity.to_string(),
        "5 packets"
    );
    let with = |set: &str| load_in(&folder, "nfd.conf", HUB, &[set.into()]).map(|it| it.0);
    assert_eq!(with("cache.policy=lcd").unwrap().cache.policy.unwrap(), "lcd");
    assert!(with("cache.capacity=x").unwrap_err().starts_with("--set cache.capacity: "));
}
