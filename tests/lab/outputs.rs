use crate::Bench;
use crate::common::run;

const SMALL: &str = r#"
title = "<script>alert(1)</script>"
repeats = 2
variant = [{ name = "=SUM(1)\u001b[2J" }, { name = "<b>fifo", cache.replacement = "fifo" }]
topology = { links = [["<i>", "b"], ["b", "c"]], loss = 0.01 }
workload = { contents = 50, warmup = 100, requests = 300 }
sweep.cache.capacity = [2, 5, 10]
"#;

#[test]
fn the_same_seed_gives_the_same_output_on_any_number_of_cores() {
    let bench = Bench::new(SMALL);
    let output = |args: &[&str]| run(bench.sim(args).arg("--json")).ok();
    assert_eq!(output(&["--jobs", "1"]), output(&["--jobs", "3"]));
    let runs = bench.runs(&[]);
    assert_eq!(runs.len(), 12);
    assert_ne!(runs[0]["mean_rtt_ms"], runs[1]["mean_rtt_ms"]);
    assert_eq!(bench.runs(&["--set", "seed=2"])[0], runs[1]);
}

#[test]
fn a_users_text_stays_text_in_every_output() {
    let bench = Bench::new(SMALL);
    let table = run(&mut bench.sim(&["--csv", "out.csv", "--report", "out.html"])).ok();
    assert!(table.contains("=SUM(1)\\u{1b}[2J") && table.contains('±'), "{table}");

    let csv = bench.read("out.csv");
    assert!(csv.starts_with("variant,cache.capacity,seed,routers,"), "{csv}");
    assert!(csv.lines().nth(1).unwrap().starts_with("'=SUM(1)\\u{1b}[2J,2,1,3,"), "{csv}");
    assert_eq!(csv.lines().count(), 13);

    let page = bench.read("out.html");
    for absent in ["<script", "<b>", "<i>", "\u{1b}", "NaN", "://"] {
        assert!(!page.contains(absent), "the page holds {absent}");
    }
    for present in [
        "&lt;b&gt;fifo",
        "&lt;i&gt;: ",
        "Hit ratio over time",
        "99th percentile",
        "Control traffic",
    ] {
        assert!(page.contains(present), "the page lacks {present}");
    }
}

#[test]
fn a_value_that_is_swept_twice_gets_one_bar_for_each_variant() {
    let bench = Bench::new(SMALL);
    run(&mut bench.sim(&["--sweep", "cache.capacity=5,5", "--report", "out.html"])).ok();
    let page = bench.read("out.html");
    assert!(page.contains("\"bar c1 ") && !page.contains("\"bar c2 "));
}

#[test]
fn results_never_replace_the_trace() {
    let bench = Bench::new("workload.trace = 'trace.csv'\nworkload.warmup = 0");
    bench.write("trace.csv", "content\n/a\n");
    assert!(run(&mut bench.sim(&["--csv", "trace.csv"])).fails(1).contains("the scenario reads"));
    assert_eq!(bench.read("trace.csv"), "content\n/a\n");
}

#[test]
fn results_never_replace_the_scenario_and_a_bad_path_is_found_before_the_run() {
    let bench = Bench::new("workload.requests = 1000000000");
    assert!(
        run(&mut bench.sim(&["--csv", "./scenario.toml"])).fails(1).contains("is the scenario")
    );
    assert!(
        run(&mut bench.sim(&["--report", "absent/out.html"])).fails(1).contains("cannot write")
    );
}

#[test]
fn a_mistake_in_a_named_file_is_located_in_that_file() {
    let bench = Bench::new("topology.path = 'net.txt'");
    bench.write("net.txt", "a b 1\nb c soon\n");
    assert!(run(&mut bench.sim(&[])).fails(1).starts_with("hansel: net.txt:2: the delay \"soon\""));
    std::fs::File::create(bench.path("net.txt")).unwrap().set_len(1 << 40).unwrap();
    assert!(run(&mut bench.sim(&[])).fails(1).contains("larger than the limit of 32.0 MiB"));
}
