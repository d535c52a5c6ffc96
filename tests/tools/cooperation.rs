//! The schemes on real daemons, with `hansel serve` as the producer.

use std::fs;

use crate::common::{Daemon, Process, wait_for, wait_until};
use crate::{assert_says, get, json_of, serve_file, version_in};

/// Router `n + 1` has router `parents[n]` as its neighbour, and all share a key.
fn tree(parents: &[usize], settings: impl Fn(usize) -> String) -> Vec<Daemon> {
    let mut routers = vec![Daemon::plan("r0")];
    routers[0].run(&["keygen", "key"]).ok();
    let key = format!("domain.key_file = {:?}\n", routers[0].path("key"));
    routers[0].launch(&(key.clone() + &settings(0)));
    for (index, &parent) in (1..).zip(parents) {
        let config =
            format!("{key}{}\n{}", settings(index), routers[parent].as_neighbor("udp", &[]));
        routers.push(Daemon::start(&format!("r{index}"), &config));
    }
    routers
}

/// Serves `/file` from a router that caches nothing, and returns its versioned name.
fn publish(origin: &Daemon, routers: &[Daemon], segments: usize) -> (Process, String) {
    let (producer, _) = serve_file(origin, segments * 8000);
    routers.iter().for_each(|router| router.wait_for_route("/file"));
    let version = version_in(&producer.stderr());
    (producer, version)
}

/// The Interests that a router has sent to its local applications.
fn asked_of_producer(origin: &Daemon) -> u64 {
    origin
        .status()
        .faces
        .iter()
        .filter(|face| face.local)
        .map(|face| face.traffic.out_interests)
        .sum()
}

#[test]
fn a_sibling_answers_under_each_routing_and_its_death_costs_no_answer() {
    for routing in ["breadcrumbs", "cls", "ccd"] {
        let mut routers = tree(&[0, 1, 1], |router| {
            let policy = if router == 2 { "lce" } else { "none" };
            format!(
                "[cache]\nunit = 'packet'\nrouting = '{routing}'\npolicy = '{policy}'\ncls.threshold = 1\nbreadcrumbs.data_time = '1h'"
            )
        });
        let (_producer, version) = publish(&routers[0], &routers, 500);
        let mut names = (0..).map(|segment| format!("{version}/seg={segment}"));
        let mut cached_at_sibling = || {
            let name = names.next().unwrap();
            routers[2].run(&["peek", &name]).ok();
            wait_until("a trail", || {
                routers[1].run(&["cache", "trail", &name]).ok().contains("r2")
            });
            name
        };
        // On a loaded machine a cache Interest can time out, so each try takes a new segment.
        wait_until("an answer from the sibling alone", || {
            let (name, asked) = (cached_at_sibling(), asked_of_producer(&routers[0]));
            json_of(&routers[3], &["trace", &name])["cache"] == "r2"
                && asked_of_producer(&routers[0]) == asked
        });

        let name = cached_at_sibling();
        routers[2].kill();
        routers[3].run(&["peek", &name]).ok();
    }
}

#[test]
fn three_edc_routers_of_five_slots_answer_fifteen_requests_without_the_producer() {
    let routers =
        tree(&[0, 1], |_| "cache = { policy = 'edc', capacity = 5, unit = 'packet' }".into());
    let (_producer, version) = publish(&routers[0], &routers, 15);
    let fetch_all = || {
        (0..15)
            .map(|segment| routers[2].run(&["peek", &format!("{version}/seg={segment}")]).ok())
            .collect::<Vec<_>>()
    };
    let first = fetch_all();
    assert!(routers.iter().all(|router| router.status().cache.packets == 5));
    let asked = asked_of_producer(&routers[0]);
    assert!(fetch_all() == first);
    assert_eq!(asked_of_producer(&routers[0]), asked);
}

#[test]
fn a_popular_object_from_outside_is_mirrored_until_it_is_not() {
    let outside = Daemon::start("outside", "cache.policy = 'none'");
    let mut routers = tree(&[0, 1, 0], |router| {
        let exit = if router == 0 { outside.as_neighbor("udp", &["/file"]) } else { String::new() };
        format!(
            "cache.policy = 'none'\nmirror = {{ enabled = true, cycle = '1s', min_requests = 1 }}\n{exit}"
        )
    });
    let (_producer, version) = publish(&outside, &routers, 10);
    let content = get(&routers[3], &[&version]).0;
    let wait_for_mirror = |routers: &[Daemon]| {
        wait_for("a download that the producer does not see", || {
            let asked = asked_of_producer(&outside);
            assert!(get(&routers[3], &[&version]).0 == content);
            routers[3].status().mirrors.pop().filter(|_| asked_of_producer(&outside) == asked)
        })
    };
    assert_eq!(wait_for_mirror(&routers).packets, 10);
    wait_until("the mirror to go", || {
        routers.iter().all(|router| router.status().cache.pinned == 0)
    });

    // With two routers behind it, r1 is the most central, and r3 does not need it to get out.
    let config = format!(
        "domain.key_file = {:?}\ncache.policy = 'none'\n{}",
        routers[0].path("key"),
        routers[1].as_neighbor("udp", &[])
    );
    let _leaf = Daemon::start("r4", &config);
    wait_until("the new router", || routers[0].status().domain.unwrap().router_count == 5);
    wait_until("a mirror at r1", || wait_for_mirror(&routers).holder == "r1");
    routers[1].kill();
    assert!(get(&routers[3], &[&version]).0 == content);
}

#[test]
fn a_changed_file_replaces_its_cached_version_only_with_the_refresher() {
    let origin = Daemon::start("origin", "cache.policy = 'none'");
    fs::write(origin.path("page"), "old").unwrap();
    let _producer = origin.serve(&["/page", "page", "--freshness", "1h"]);
    let [checking, plain] = ["periodic", "off"].map(|mode| {
        let config = format!(
            "refresh = {{ mode = '{mode}', interval = '1s' }}\n{}",
            origin.as_neighbor("udp", &["/page"])
        );
        Daemon::start(mode, &config)
    });
    let latest = |router: &Daemon| {
        router.wait_for_route("/page");
        router.run(&["peek", "--prefix", "--fresh", "/page"]).ok()
    };
    assert_eq!([latest(&checking), latest(&plain)], ["old", "old"]);
    fs::write(origin.path("page"), "changed").unwrap();
    wait_until("the new version", || latest(&checking) == "changed");
    assert_eq!(latest(&plain), "old");
}

#[test]
fn both_sides_log_why_a_neighbour_with_another_key_is_no_peer() {
    let [mut first, mut second] = ["first", "second"].map(Daemon::plan);
    [&first, &second].into_iter().for_each(|router| _ = router.run(&["keygen", "key"]).ok());
    first.launch("domain.key_file = 'key'");
    second.launch(&format!("domain.key_file = 'key'\n{}", first.as_neighbor("udp", &[])));
    first.process().wait_for_log("different domain key");
    second.process().wait_for_log("different domain key");
}

#[test]
fn the_log_and_serve_name_the_setting_that_holds_a_prefix_back() {
    let mut routers = tree(&[], |_| String::new());
    // A client on TCP has no privilege.
    let tcp = routers[0].uri("tcp");
    let mut server = routers[0].spawn(&["serve", "/private", "hansel.toml", "--connect", &tcp]);
    server.wait_for_log("other routers will not learn of /private");
    routers[0].process().wait_for_log("domain.announce");
}

#[test]
fn every_scheme_spares_the_producer_whole_downloads() {
    const SEGMENTS: u64 = 100;
    let policies = [
        "lce",
        "fixed",
        "distance",
        "lcd",
        "mcd",
        "probcache",
        "betweenness",
        "popularity",
        "edc",
        "gain",
    ];
    let routings =
        ["breadcrumbs", "cls", "ccd", "hash"].map(|routing| format!("routing = '{routing}'"));
    for scheme in policies.map(|policy| format!("policy = '{policy}'")).into_iter().chain(routings)
    {
        let routers = tree(&[0, 1, 1], |router| match router {
            0 => "cache.policy = 'none'".into(),
            _ => format!("cache = {{ {scheme}, capacity = 220, border = {} }}", router == 1),
        });
        fs::create_dir(routers[0].path("site")).unwrap();
        for file in 0..4 {
            fs::write(
                routers[0].path(&format!("site/{file}")),
                vec![file; SEGMENTS as usize * 8000],
            )
            .unwrap();
        }
        let _producer = routers[0].serve(&["/site", "site"]);
        routers.iter().for_each(|router| router.wait_for_route("/site"));
        let (mut spared, mut missed, downloads) = (0, 0, 16);
        for turn in 0..downloads {
            let (file, before) = ([0, 1, 0, 2, 0, 1, 3][turn % 7], asked_of_producer(&routers[0]));
            assert_eq!(
                get(&routers[2 + turn % 2], &[&format!("/site/{file}")]).0,
                vec![file; SEGMENTS as usize * 8000]
            );
            // Its metadata is always the producer's, and a loaded machine repeats some Interests.
            let asked = asked_of_producer(&routers[0]) - before;
            (spared, missed) =
                (spared + u64::from(asked < SEGMENTS / 10), missed + asked.min(SEGMENTS));
        }
        let saved = downloads as u64 * SEGMENTS - missed;
        assert!(
            10 * (spared + 1) * SEGMENTS >= 8 * saved,
            "{scheme}: {spared} downloads, {saved} segments"
        );
    }
}

#[test]
fn two_sites_copy_a_preloaded_folder_while_the_third_is_switched_off() {
    let mut routers = tree(&[0, 1], |router| {
        format!("cache.policy = 'none'\nrouter.workers = {}", [1, 1, 4][router])
    });
    let (site, files) = (routers[0].path("site"), ["a", "deep/b", "deep/er/c", "large"]);
    fs::create_dir_all(site.join("deep/er")).unwrap();
    fs::create_dir(site.join("many")).unwrap();
    let write = |file: &str, size| fs::write(site.join(file), file.repeat(size)).unwrap();
    files.into_iter().zip([0, 10, 2000, 200_000]).for_each(|(file, size)| write(file, size));
    // Their listing has several segments.
    (0..300).for_each(|at| write(&format!("many/{at:060}"), 1));
    let producer = routers[0].serve(&["/site", "site"]);
    routers.iter().for_each(|router| router.wait_for_route("/site"));
    let preload = || routers[2].run(&["cache", "preload", "-r", "/site"]);
    assert_says(&preload().ok(), &["Pinned /site: 304 files"]);

    fs::remove_file(site.join("deep/b")).unwrap();
    write("deep/new", 5);
    write("large", 150_000);
    wait_until("the change to be pinned", || {
        preload().ok();
        let objects = routers[2].run(&["cache", "list", "--objects", "/site/deep"]).ok();
        objects.contains("/site/deep/new/v=") && !objects.contains("/site/deep/b/")
    });
    let large = json_of(&routers[2], &["cache", "list", "/site/large"]);
    assert_eq!((large.as_array().unwrap().len(), &large[0]["pinned"]), (1, &94.into()));

    producer.stop().ok();
    routers[0].kill();
    for router in &routers[1..] {
        wait_until("the route to go", || !router.run(&["route"]).ok().contains("/site"));
        assert_says(&router.run(&["get", "/site/large"]).fails(4), &["/site/large/v=", "--cached"]);
        router.run(&["get", "-r", "/site", "-o", "copy", "--cached"]).ok();
        let compared = std::process::Command::new("diff")
            .arg("-r")
            .args([&site, &router.path("copy")])
            .status();
        assert!(compared.unwrap().success());
        let modified =
            |root: &std::path::Path| fs::metadata(root.join("large")).unwrap().modified().unwrap();
        assert_eq!(modified(&router.path("copy")), modified(&site));
    }
    routers[2].run(&["cache", "unpin", "/site"]).ok();
    wait_until("the pins to go", || routers[2].status().cache.pinned == 0);
}

#[test]
fn two_sites_that_serve_one_prefix_are_named() {
    let routers = tree(&[0], |_| String::new());
    for (router, file) in routers.iter().zip(["a", "b"]) {
        fs::create_dir(router.path("site")).unwrap();
        fs::write(router.path("site").join(file), file).unwrap();
    }
    let _first = routers[0].serve(&["/site", "site"]);
    routers[1].wait_for_route("/site");
    let mut second = routers[1].serve(&["/site", "site"]);
    second.wait_for_log("/site is served by 1 program here and at r0");
    assert_says(&routers[1].run(&["get", "/site/a"]).fails(1), &["at r0", "only the nearest"]);
}

#[test]
fn get_tells_what_share_came_from_caches() {
    let routers = tree(&[0], |router| format!("cache.policy = '{}'", ["lce", "none"][router]));
    let (_producer, version) = publish(&routers[0], &routers, 4);
    routers[0].run(&["peek", &format!("{version}/seg=2")]).ok();
    for share in [", 25% from caches", ", 100% from caches"] {
        assert_says(&get(&routers[1], &[&version]).1, &[share]);
    }
}
