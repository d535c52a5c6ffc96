//! What the page tells its reader.

use crate::{Bench, number, output};

const RIVALS: &str = r#"
variant = [{ name = "bare", cache.policy = "none" }, { name = "trails", cache.routing = "ccd" }]
topology.links = [["oslo", "rome"], ["rome", "bern"], ["bern", "oslo"]]
workload = { contents = 50, warmup = 0, requests = 1001 }
cache.capacity = 10
"#;

fn page(scenario: &str, args: &[&str]) -> String {
    let bench = Bench::new(scenario);
    output(bench.sim(args).args(["--report", "page.html"]));
    bench.read("page.html")
}

#[track_caller]
fn assert_has(page: &str, parts: &[&str]) {
    let text = page.split_once("</style>").unwrap().1;
    parts.iter().for_each(|part| assert!(text.contains(part), "{part} is not in {text:.2000}"));
}

#[test]
fn it_names_the_winner_the_schemes_and_the_routers() {
    let page = page(RIVALS, &[]);
    assert_has(
        &page,
        &["trails won: it has the shortest mean round trip", "against 0.000 for bare"],
    );
    assert_has(&page, &["<dt>ccd<dd>an Interest follows", "<dt>mcd<dd>", "<dt>none<dd>"]);
    assert_has(&page, &[">oslo</text>", ">rome</text>", ">bern</text>", "<title>oslo–rome: "]);
    assert_has(
        &page,
        &["The load of each link", r#"<td class="label">/p1<td class="label">oslo<td>"#],
    );
    assert!(!page.contains("<dt>gain"));
}

#[test]
fn it_names_no_winner_where_there_is_none() {
    let twins = "variant=[{ name = 'a' }, { name = 'b', cache.replacement = 'lru' }]";
    assert_has(&page(RIVALS, &["--set", twins]), &["Nobody clearly won"]);
    assert_has(&page(RIVALS, &["--variant", "bare"]), &["With no rival to compare"]);
}

#[test]
fn it_explains_every_scheme_that_hansel_has() {
    let bench = Bench::new("workload = { warmup = 0, requests = 10 }\ntopology.depth = 1");
    for key in ["cache.policy", "cache.routing", "cache.replacement", "refresh.mode"] {
        // The refusal lists the choices.
        let refusal = bench.sim(&["--set", &format!("{key}=zzzzzz")]).output().unwrap().stderr;
        let refusal = String::from_utf8(refusal).unwrap();
        let (_, choices) = refusal.trim().split_once("choose from ").unwrap();
        output(&mut bench.sim(&["--sweep", &format!("{key}={choices}"), "--report", "page.html"]));
        let page = bench.read("page.html");
        assert!(!page.contains("a scheme that this program adds"), "one of {choices}");
        for choice in choices.split(", ").filter(|choice| !["none", "off"].contains(choice)) {
            // NFD's spelling of a name is a choice too.
            assert_has(&page, &[&format!("{}<dd>", choice.replace('_', "-"))]);
        }
    }
}

#[test]
fn failures_are_marked_on_the_timeline() {
    let events = "event=[{ link = ['oslo', 'rome'], down = '5s', up = '9s' }, { router = 'bern', down = '25s', up = '26s' }]";
    let page = page(RIVALS, &["--set", events, "--set", "workload.warmup=0"]);
    assert_has(&page, &["link oslo–rome down at 5 s", ">router bern down</text>"]);
}

#[test]
fn a_sweep_over_sizes_is_one_plot() {
    for sweep in [
        "cache.capacity=5,20",
        "cache.capacity=8KiB,64KiB,1MiB",
        "cache.capacity=0,5%,20%",
        "workload.size=100,1KiB,4kB",
    ] {
        let page = page(RIVALS, &["--sweep", sweep]);
        assert_eq!(page.matches("<figcaption>Hit ratio</figcaption>").count(), 1, "{sweep}");
        let (_, largest) = sweep.rsplit_once(',').unwrap();
        assert_has(&page, &[&format!(">{largest}</text>"), "trails clearly has the"]);
    }
}

#[test]
fn the_last_step_of_the_timeline_is_as_long_as_the_others() {
    let run = &Bench::new(RIVALS).runs(&["--variant", "trails"])[0];
    let steps = run["timeline"].as_array().unwrap();
    let ends: Vec<_> = steps.iter().map(|step| number(step, "requests")).collect();
    assert_eq!(ends, [201.0, 401.0, 601.0, 801.0, 1001.0]);
    assert!(steps.iter().all(|step| number(step, "hit_ratio") > 0.3), "{steps:?}");
}
