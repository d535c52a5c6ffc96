use std::collections::{BTreeMap, BTreeSet};

use super::Request;
use crate::config::Capacity;
use crate::lab::tests::plan;

/// Those of eight consumers, which together make 80 a second.
fn requests(workload: &str) -> Vec<Request> {
    let plan = plan(&format!("[workload]\nwarmup = 1000\nrequests = 39000\n{workload}"));
    let requests: Vec<_> = plan.demand.stream(1).collect();
    assert!(requests.iter().all(|request| request.content < plan.demand.contents));
    requests
}

/// The numbers of the requests for each content.
fn by_content(requests: &[Request]) -> BTreeMap<u32, Vec<usize>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    requests.iter().enumerate().for_each(|(at, it)| all.entry(it.content).or_default().push(at));
    all
}

#[test]
fn requests_follow_zipf_at_the_rate_until_popularity_shifts() {
    let plan = plan(
        "[workload]\ncontents = 100\nzipf = 1\nwarmup = 50000\nrequests = 50000\nshift_every = 50000\nshift_share = 1",
    );
    let requests: Vec<_> = plan.demand.stream(1).collect();
    assert!((requests[99_999].after.as_secs_f64() - 1250.0).abs() < 15.0);
    let [before, after] = [0, 50_000].map(|from| {
        let mut shares = [0.0f64; 100];
        requests[from..][..50_000]
            .iter()
            .for_each(|request| shares[request.content as usize] += 2e-5);
        shares
    });
    // The 100th harmonic number is 5.187.
    assert!((before[0] - 0.1928).abs() < 0.006 && (before[9] - 0.0193).abs() < 0.002);
    assert!(after[0] < 0.1 && after.iter().any(|share| (share - 0.1928).abs() < 0.006));
}

#[test]
fn sizes_follow_their_shape() {
    // The share of a bounded Pareto distribution from 10 kB to 100 MB that lies below 1 MB.
    for (shape, expected) in [(-1.0, 0.0099), (0.0, 0.5), (1e-300, 0.5), (0.3, 0.799), (10.0, 1.0)]
    {
        let workload = "contents = 10000\nsize = '10kB'\nmax_size = '100MB'";
        let plan = plan(&format!("[workload]\n{workload}\nsize_shape = {shape:?}"));
        let sizes = (0..10_000).map(|content| plan.catalog.size(content));
        let small = sizes.filter(|&size| size < 1_000_000).count() as f64 / 1e4;
        assert!((small - expected).abs() < 0.015, "{small} at {shape}");
    }
}

#[test]
fn a_content_is_asked_for_only_in_its_lifetime() {
    let spans = |workload| -> Vec<_> {
        let all = by_content(&requests(workload)).into_values();
        all.map(|numbers| numbers[numbers.len() - 1] - numbers[0]).collect()
    };
    let short = spans("contents = 50\nlifetime = '25s'");
    assert!((1900..2000).contains(short.iter().max().unwrap()));
    // Each of the 50 is replaced 20 times.
    assert!((1000..=1050).contains(&short.len()), "{}", short.len());
    let mixed = spans("contents = 200\nlifetime = 2000\nlifetime_share = 0.25");
    assert!((130..170).contains(&mixed.iter().filter(|&&span| span > 2000).count()));
}

#[test]
fn each_region_has_its_own_favourite() {
    let favourites = |workload: &str| -> Vec<_> {
        let all = requests(&format!("zipf = 2\n{workload}"));
        let favourite = |consumer| {
            let own: Vec<_> = all.iter().copied().filter(|it| it.consumer == consumer).collect();
            by_content(&own).into_iter().max_by_key(|(_, numbers)| numbers.len()).unwrap().0
        };
        let favourites: Vec<_> = (0..8).map(favourite).collect();
        favourites.chunk_by(|a, b| a == b).map(<[_]>::len).collect()
    };
    assert_eq!(favourites("regions = 4\nregion_share = 1"), [2, 2, 2, 2]);
    assert_eq!(favourites("regions = ['r8', ['r9', 'r10']]\nregion_share = 1"), [1, 2, 5]);
    assert_eq!(favourites("regions = 4\nregion_share = 0"), [8]);
}

#[test]
fn a_flash_crowd_takes_its_share_and_leaves_the_other_requests_alone() {
    let flash = "start = 500, length = 4000, every = 20000, share = 0.25, contents = 2";
    let (calm, crowded) = (requests(""), requests(&format!("flash = [{{ {flash} }}]")));
    let is_same =
        |(a, b): (&Request, &Request)| a == b || (b.content >= 1000 && a.after == b.after);
    assert!(calm.iter().zip(&crowded).all(is_same));
    let new = by_content(&crowded).split_off(&1000);
    assert_eq!(new.len(), 4);
    for (numbers, start) in new.values().zip([1500, 1500, 21_500, 21_500]) {
        assert!(numbers.iter().all(|number| (start..start + 4000).contains(number)));
        assert!((420..580).contains(&numbers.len()), "{}", numbers.len());
    }
}

#[test]
fn a_scan_asks_for_each_content_once_or_goes_round() {
    let scanned = |scan: &str| -> Vec<_> {
        let all = requests(&format!("scan = [{{ length = 800, share = 1, {scan} }}]"));
        all.into_iter().filter(|request| request.content >= 1000).collect()
    };
    assert!(scanned("start = 9").iter().map(|it| it.content).eq(1000..1800));
    assert!(scanned("contents = 3").iter().map(|it| it.content).eq((1000..1003).cycle().take(800)));
    let askers: BTreeSet<_> = scanned("consumers = 'r9'").iter().map(|it| it.consumer).collect();
    assert_eq!(askers, [1].into());
}

#[test]
fn a_capacity_can_be_a_share_of_the_catalogue() {
    let capacities = |text: &str| -> Vec<_> {
        let plan = plan(&format!("topology.depth = 2\n{text}"));
        plan.setups.iter().map(|setup| setup.config.cache.capacity).collect()
    };
    let group = "group = [{ routers = 'leaves', cache.capacity = '10% total' }]";
    for (text, expected) in [
        ("cache.capacity = '2.5%'", [25; 3]),
        ("cache.capacity = '3 % total'", [10; 3]),
        ("cache.capacity = '1%'\nworkload.size = '10KiB'", [30; 3]),
        (&format!("cache.capacity = '1% total'\n{group}"), [10, 50, 50]),
    ] {
        assert_eq!(capacities(text), expected.map(Capacity::Packets), "{text}");
    }
    let tiny = plan("cache.capacity = '0.01%'").remarks.warnings;
    assert!(tiny[0].ends_with("gives each store 1, in place of 0.10"), "{tiny:?}");
}
