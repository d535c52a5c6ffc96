use proptest::prelude::*;

use super::*;
use crate::config::Capacity;
use crate::lab::tests::{damaged, plan};
use crate::testing::seeded;

const VARIED: &str = r#"
variant = [
  { name = "everywhere", cache.policy = "lce" },
  { name = "nowhere", cache.policy = "none" },
  { name = "queue", cache.policy = "lce", cache.replacement = "fifo" },
]
[sweep]
cache.capacity = [5, 10]
"#;

const FULL: &str = r#"seed = 3
repeats = 2
[topology]
kind = "organisations"
routers = 5
branches = [2, 1]
bandwidth = "1Gbps"
[workload]
contents = 20
warmup = "5s"
max_size = "8KiB"
consumer_count = 9
lifetime = 40
regions = 2
flash = [{ start = 1, length = 5, every = "9s", contents = 2 }]
scan = [{ length = "1s", share = 0.5 }]
[[producer]]
at = ["best:2", "r5"]
update_every = "1m"
[[group]]
routers = ["borders", "o1-*"]
cache.capacity = 7
[[event]]
link = ["r1", "r2"]
down = "1s"
up = "2s"
[sweep]
"workload.zipf" = [0.5, 1]
"#;

fn load(text: &str, overrides: &[&str], variants: &[&str]) -> Result<Scenario, InputError> {
    let own = |texts: &[&str]| texts.iter().map(|&text| text.to_owned()).collect::<Vec<_>>();
    let document = Document::parse(Path::new("s.toml"), text.into())?;
    Scenario::new(
        document,
        "s",
        &own(overrides),
        &own(variants),
        Inputs::default(),
        &Schemes::default(),
    )
}

fn labels(overrides: &[&str], variants: &[&str]) -> Vec<String> {
    let scenario = load(VARIED, overrides, variants).unwrap();
    scenario.cases.iter().map(|case| case.label.to_string()).collect()
}

#[test]
fn variants_and_sweeps_multiply() {
    assert_eq!(labels(&[], &[]).len(), 6);
    assert_eq!(labels(&[], &["Queue"]), ["queue, capacity=5", "queue, capacity=10"]);
    assert_eq!(labels(&["sweep.cache.capacity=[1]"], &["queue"]), ["queue, capacity=1"]);
    let seeds: Vec<_> =
        load(FULL, &[], &[]).unwrap().jobs().iter().map(|job| (job.case, job.seed)).collect();
    assert_eq!(seeds, [(0, 3), (0, 4), (1, 3), (1, 4)]);
}

#[test]
fn a_key_that_is_set_holds_in_every_run() {
    let fixed = |set| labels(&["cache.capacity=1", set], &[]);
    assert_eq!(fixed("seed=2"), ["everywhere", "nowhere", "queue"]);
    assert_eq!(fixed("cache.policy=LCE"), ["everywhere", "queue"]);
    assert_eq!(
        fixed("cache.policy=fixed"),
        ["cache.policy=fixed", "queue with cache.policy=fixed"]
    );
    assert_eq!(fixed("sweep.cache.policy=['none']"), ["none", "queue, none"]);

    let scenario = load(VARIED, &["cache.capacity=1", "cache.policy=fixed"], &[]).unwrap();
    for job in scenario.jobs() {
        let cache =
            &scenario.plan(job, &Schemes::default()).unwrap().setups[0].config.cache.clone();
        assert_eq!(
            (cache.capacity, cache.policy.as_deref()),
            (Capacity::Packets(1), Some("fixed"))
        );
    }
}

#[test]
fn a_set_key_keeps_the_letter_case_of_its_name() {
    let text = "[[variant]]\nname = 'flood'\nstrategy.'/Video' = 'multicast'";
    let scenario = load(text, &["Strategy./Video=best-route"], &[]).unwrap();
    assert_eq!(scenario.cases[0].table["strategy"]["/Video"].as_str(), Some("best-route"));
}

#[test]
fn groups_select_by_name_level_and_role_and_later_ones_win() {
    let chosen = |topology: &str, routers: &str| {
        let plan = plan(&format!(
            "topology = {topology}\ngroup = [{{ routers = {routers}, cache.border = true }}]"
        ));
        let nodes = plan.graph.nodes.iter().zip(&plan.setups);
        nodes
            .filter(|(_, setup)| setup.config.cache.border)
            .map(|(node, _)| &*node.name)
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(chosen("{ depth = 3 }", "'level:2'"), "r2 r3");
    assert_eq!(chosen("{ depth = 3 }", "['Leaves', 'gateways']"), "r1 r4 r5 r6 r7");
    assert_eq!(chosen("{ links = [['a', 'b'], ['b', 'c']] }", "['best:1', 'C']"), "b c");
    let organisations = "{ kind = 'organisations', routers = 2, organisations = 2, branches = 1 }";
    assert_eq!(chosen(organisations, "'borders'"), "o1-1 o2-1");
    assert_eq!(chosen(organisations, "['o2-*', 'consumers']"), "o1-2 o2-1 o2-2");

    let plan = plan(
        "topology.depth = 2\ncache = { capacity = 1, replacement = 'fifo' }
         group = [{ routers = 'leaves', cache.capacity = 2 }, { routers = 'r3', cache.capacity = 3 }]",
    );
    let caches: Vec<_> = plan.setups.iter().map(|setup| &setup.config.cache).collect();
    assert_eq!([0, 1, 2].map(|router| caches[router].capacity), [1, 2, 3].map(Capacity::Packets));
    assert_eq!(caches[2].replacement, crate::config::Replacement::Fifo);
}

#[test]
fn overlapping_outages_become_one() {
    let plan = plan(
        "event = [{ router = 'r2', down = '1s', up = '3s' }, { router = 'r2', down = '2s', up = '4s' }]",
    );
    let events: Vec<_> =
        plan.events.iter().map(|event| (event.after.as_secs(), event.up)).collect();
    assert_eq!(events, [(1, false), (4, true)]);
}

#[test]
fn mistakes_name_their_line_and_cause() {
    for (text, expected) in [
        (
            "\n[workload]\nzipff = 1",
            "s.toml:3: workload.zipff: unknown key `zipff`; did you mean `zipf`?",
        ),
        ("[workload]\nzipf = 0,7", "s.toml:2: "),
        ("[workload]\nrate = 0", "s.toml:2: workload.rate: must be above 0"),
        ("[workload]\nrate = 1e-9", "s.toml:2: workload.rate: is so low"),
        ("[workload]\ncontents = 999999999", "s.toml:2: workload.contents: is over the limit"),
        ("\n[topology]\ndepth = 40", "s.toml:2: topology: has more than the limit of 4000 routers"),
        ("[topology]\nkind = 'file'", "s.toml:1: topology.path: this scenario needs a file"),
        ("[topology]\npath = 'absent'", "s.toml:2: topology.path: absent cannot be read"),
        (
            "[topology]\nlinks = [\n['a', 'b'],\n['b', 'b']]",
            "s.toml:4: topology.links.1: links `b` to itself",
        ),
        ("[cache]\npolicy = 'lcee'", "s.toml:2: cache.policy: unknown"),
        (
            "[[group]]\nrouters = 'all'\ncache.policy = 'x'",
            "s.toml:3: group.0.cache.policy: unknown",
        ),
        (
            "[[group]]\nrouters = 'leafs'",
            "s.toml:2: group.0.routers: unknown router `leafs`; did you mean `leaves`?",
        ),
        ("[sweep]\ncache.policy = [\n'lce',\n'x']", "s.toml:4: sweep.cache.policy.1: unknown"),
        ("[sweep]\n'worklod.zipf' = [1]", "s.toml:2: sweep.worklod.zipf.0: unknown key `worklod`"),
        (
            "[[variant]]\nname = 'a'\nworkload.zipf = -1",
            "s.toml:3: variant.0.workload.zipf: must lie",
        ),
        ("[[event]]\nlink = ['r1', 'r9']\ndown = '1s'", "s.toml:2: event.0.link: no link joins"),
        (
            "producer = [{ prefix = '/a' },\n{ prefix = '/a/b' }]",
            "s.toml:2: producer.1.prefix: /a/b overlaps /a",
        ),
        ("\n[disk]\npath = 'd'", "s.toml:3: disk.path: the lab's routers have no disk"),
        (
            "[[group]]\nrouters = 'all'\ndisk.path = 'd'",
            "s.toml:3: group.0.disk.path: the lab's routers",
        ),
        ("[[variant]]\nname = 'a'\ndisk.path = 'd'", "s.toml:3: variant.0.disk"),
        ("cache.capacity = '101%'", "s.toml:1: cache.capacity: \"101%\" is not a share"),
        ("cache.capacity = 0.05", "s.toml:1: cache.capacity: 0.05 is no number of packets"),
        ("workload.regions = 9", "s.toml:1: workload.regions: is more than the 8 routers"),
        ("workload.lifetime = '1us'", "s.toml:1: workload.lifetime: is so short"),
        (
            "workload.columns.size = 0",
            "s.toml:1: workload.columns.size: columns are counted from 1",
        ),
        ("[[workload.scan]]\nlength = 9\nevery = 5", "s.toml:2: workload.scan.0.length: is longer"),
        ("repeats = 99999", "s.toml:1: repeats: the scenario has more than the limit"),
    ] {
        let error = load(text, &[], &[]).err().unwrap().to_string();
        assert!(error.starts_with(expected), "{error} lacks {expected}");
    }
    let error = load(VARIED, &["workload.rate=fast"], &[]).err().unwrap().to_string();
    assert!(error.starts_with("--set workload.rate: expected a number"), "{error}");
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_damaged_scenario_gives_sound_plans_or_a_located_error(text in damaged(&[FULL, VARIED])) {
        match Scenario::parse(&text, &Schemes::default()) {
            Ok(scenario) => {
                let plan = scenario.plan(scenario.jobs()[0], &Schemes::default()).unwrap();
                let requests: Vec<_> = plan.demand.stream(plan.seed).take(2000).collect();
                prop_assert!(!requests.is_empty());
                prop_assert!(requests.iter().all(|it| it.content < plan.demand.contents));
            }
            Err(error) => prop_assert!(error.to_string().starts_with("scenario:")),
        }
    }
}
