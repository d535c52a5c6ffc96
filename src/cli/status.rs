//! `hansel status`.

use std::collections::BTreeMap;

use anyhow::Result;

use super::connect::Connect;
use super::output::{self, counted, or_dash, span};
use super::table::Table;
use super::{face, foreign, route};
use crate::client::Error;
use crate::input::{text::printable, units::format_bytes};
use crate::status::{Cache, Disk, Domain, FitEntry, LostRouter, Mirror, Preload, Status, StoreUse};

/// The most rows of one list in the overview.
const ROWS: usize = 20;
const IN_JSON: &str = "hansel status --json";

#[derive(clap::Args)]
pub struct Args {
    /// Print everything, as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    router: Connect,
}

pub async fn run(args: Args) -> Result<()> {
    let mut client = args.router.open().await?;
    let status = match client.status().await {
        Err(Error::NotHansel(version)) => {
            return foreign::show(&client.foreign_status(version).await?, args.json);
        }
        status => status?,
    };
    if args.json { output::json(&status) } else { print(&status) }
}

fn print(status: &Status) -> Result<()> {
    let Status { name, version, traffic, .. } = status;
    fact("Router", format!("{name}, Hansel {version}, up for {}", span(status.uptime_ms)))?;
    fact("Listening", status.listening.join(", "))?;
    let packets = |interests, data, nacks, bytes| {
        let (interests, nacks) = (counted(interests, "Interest"), counted(nacks, "Nack"));
        format!("{interests}, {data} Data, {nacks}, {}", format_bytes(bytes))
    };
    let t = traffic;
    fact("Received", packets(t.in_interests, t.in_data, t.in_nacks, t.in_bytes))?;
    fact("Sent", packets(t.out_interests, t.out_data, t.out_nacks, t.out_bytes))?;
    fact("Pending", counted(status.pending, "Interest"))?;
    let drops = numbers(&status.drops, |count| count > 0);
    fact("Drops", if drops.is_empty() { "none".into() } else { drops })?;
    print_store(&status.cache)?;
    fact("Counted", numbers(&status.counters, |_| true))?;
    fact("Holding", numbers(&status.gauges, |_| true))?;
    let busiest = status.busiest.iter().take(3);
    let busiest = busiest.map(|busy| format!("{} {:.0}%", busy.prefix, 100.0 * busy.share));
    fact("Busiest", busiest.collect::<Vec<_>>().join(", "))?;
    if let Some(domain) = &status.domain {
        print_domain(domain)?;
    }
    list("Faces", &status.faces, status.face_count, "hansel face list", face::table)?;
    let routes = |routes: &[_]| route::table(routes, &status.faces);
    list("Routes", &status.routes, status.route_count, "hansel route list", routes)?;
    print_preloads(&status.preloads)?;
    list("Mirrors", &status.mirrors, 0, IN_JSON, mirror_table)?;
    let fit_entries = status.gauges.get("fit_entries").copied().unwrap_or(0);
    list("Fetch Information Table", &status.fit, fit_entries, IN_JSON, fit_table)
}

pub fn print_store(cache: &Cache) -> Result<()> {
    let Cache { pinned, hits, misses, aggregated, evictions, .. } = *cache;
    let (packets, bytes) = match cache.disk {
        Some(_) => (cache.memory.packets, cache.memory.bytes),
        None => (cache.packets, cache.bytes),
    };
    let bytes = format_bytes(bytes);
    let used = match (cache.capacity_packets, cache.capacity_bytes.map(format_bytes)) {
        (Some(capacity), _) => format!("{packets} of {capacity} packets, {bytes}"),
        (_, capacity) => {
            format!("{}, {bytes} of {}", counted(packets, "packet"), or_dash(capacity))
        }
    };
    if let Some(disk) = &cache.disk {
        let all = format!("{}, {}", counted(cache.packets, "packet"), format_bytes(cache.bytes));
        fact("Store", format!("{all}, {pinned} pinned, {evictions} evicted"))?;
        fact("Memory", format!("{used}, {}", counted(cache.memory.hits, "hit")))?;
        print_disk(disk)?;
    } else {
        fact("Store", format!("{used}, {pinned} pinned, {evictions} evicted"))?;
    }
    let replacement = serde_json::to_value(cache.replacement)?;
    let (policy, replacement) = (&cache.policy, or_dash(replacement.as_str()));
    fact(
        "Schemes",
        format!("policy {policy}, replacement {replacement}, routing {}", cache.routing),
    )?;
    let share = 100.0 * hits as f64 / (hits as f64 + misses as f64 + aggregated as f64).max(1.0);
    fact(
        "Requests",
        format!("hits {hits} ({share:.1}%), misses {misses}, aggregated {aggregated}"),
    )?;
    fact("Saved", format!("{} came from the store", format_bytes(cache.hit_bytes)))
}

fn print_disk(disk: &Disk) -> Result<()> {
    let [used, capacity] = [disk.used_bytes, disk.capacity_bytes].map(format_bytes);
    let (packets, hits) = (counted(disk.packets, "packet"), counted(disk.hits, "hit"));
    let state = disk.state.as_str();
    fact("Disk", format!("{packets}, {used} of {capacity}, {hits}; {state} in {}", disk.path))?;
    let skipped = (disk.skipped_objects > 0)
        .then(|| counted(disk.skipped_objects, "object") + " not written");
    let lost = (disk.lost_packets > 0).then(|| counted(disk.lost_packets, "packet") + " lost");
    fact(
        "Trouble",
        [disk.trouble.clone(), skipped, lost].into_iter().flatten().collect::<Vec<_>>().join("; "),
    )
}

pub fn print_preloads(preloads: &[Preload]) -> Result<()> {
    list("Preloads", preloads, 0, IN_JSON, |preloads| {
        let mut table = Table::new(&["NAME", "STATE", ">PACKETS", ">SIZE", "NOTE"]);
        for preload in preloads {
            let object = preload.object.as_ref().filter(|object| **object != preload.name);
            let files = preload.files.map(|files| counted(files, "file"));
            let chosen = preload.is_automatic.then(|| "chosen for its popularity".into());
            table.row([
                preload.name.to_string(),
                preload.state.clone(),
                format!("{} of {}", preload.packets, or_dash(preload.total)),
                format_bytes(preload.bytes),
                or_dash(
                    preload.reason.clone().or(files).or(chosen).or(object.map(ToString::to_string)),
                ),
            ]);
        }
        table
    })
}

fn print_domain(domain: &Domain) -> Result<()> {
    let (routers, links) =
        (counted(domain.router_count, "router"), counted(domain.link_count, "link"));
    let state = if domain.settled { "settled" } else { "still settling" };
    let peers = counted(domain.peers.len() as u64, "peer");
    let lost = (domain.lost_count > 0).then(|| format!(", {} lost", domain.lost_count));
    fact("Domain", format!("{routers}, {links}, {peers}, {state}{}", lost.unwrap_or_default()))?;
    // A router of an earlier release knows of no store, not even its own.
    if domain.routers.iter().any(|router| router.store.is_some()) {
        let saved = format_bytes(domain.saved_bytes);
        fact("All saved", format!("{saved} came from the domain's stores"))?;
    }
    list("Peers", &domain.peers, 0, IN_JSON, |peers| {
        let mut table = Table::new(&["PEER", ">FACE", ">DELAY"]);
        for peer in peers {
            table.row([
                peer.name.clone(),
                peer.face.to_string(),
                format!("{:.2} ms", peer.delay_ms),
            ]);
        }
        table
    })?;
    list("Routers", &domain.routers, domain.router_count, IN_JSON, |routers| {
        let own = ["ROUTER", ">HOPS", ">CENTRALITY", "GATEWAY"];
        let mut table = Table::new(&[&own[..], &STORE_HEADINGS].concat());
        for router in routers {
            let centrality = or_dash(router.centrality.map(|paths| format!("{paths:.1}")));
            let gateway = if router.gateway { "yes" } else { "no" };
            let own = [router.name.clone(), router.hops.to_string(), centrality, gateway.into()];
            table.row(own.into_iter().chain(store_cells(router.store.as_ref())));
        }
        table
    })?;
    list("Lost routers", &domain.lost, domain.lost_count, IN_JSON, |routers| {
        let mut table = Table::new(&[&["ROUTER", "LOST"][..], &STORE_HEADINGS].concat());
        for router in routers {
            let own = [router.name.clone(), when_lost(router)];
            table.row(own.into_iter().chain(store_cells(router.store.as_ref())));
        }
        table
    })
}

fn when_lost(router: &LostRouter) -> String {
    format!("{}{} ago", if router.was_seen { "" } else { "over " }, span(router.lost_ms))
}

const STORE_HEADINGS: [&str; 4] = [">MEMORY", ">DISK", ">HITS", ">SAVED"];

fn store_cells(store: Option<&StoreUse>) -> [String; 4] {
    let Some(store) = store else { return ["-"; 4].map(String::from) };
    let percent = |part: u64, all: u64| format!("{:.0}%", 100.0 * part as f64 / all.max(1) as f64);
    let used = |bytes, part, all| format!("{} ({})", format_bytes(bytes), percent(part, all));
    let memory = match (store.capacity_packets, store.capacity_bytes) {
        (Some(capacity), _) => used(store.bytes, store.packets, capacity),
        (_, capacity) => used(store.bytes, store.bytes, capacity.unwrap_or(u64::MAX)),
    };
    let disk = store.disk_used_bytes.zip(store.disk_capacity_bytes);
    let disk = or_dash(disk.map(|(bytes, capacity)| used(bytes, bytes, capacity)));
    [memory, disk, percent(store.hits, store.requests), format_bytes(store.hit_bytes)]
}

fn mirror_table(mirrors: &[Mirror]) -> Table {
    let mut table = Table::new(&["OBJECT", "HOLDER", ">PACKETS", ">SIZE", ">HITS", ">TIME LEFT"]);
    for mirror in mirrors {
        table.row([
            mirror.object.to_string(),
            mirror.holder.clone(),
            mirror.packets.to_string(),
            format_bytes(mirror.bytes),
            mirror.hits.to_string(),
            span(mirror.expires_ms),
        ]);
    }
    table
}

fn fit_table(entries: &[FitEntry]) -> Table {
    let mut table = Table::new(&["PREFIX", ">VERSION", ">REQUESTS", ">NEXT CHECK"]);
    for FitEntry { prefix, version, requests, next_check_ms } in entries {
        let next = next_check_ms.map_or("never".into(), span);
        table.row([prefix.to_string(), version.to_string(), requests.to_string(), next]);
    }
    table
}

/// One labelled line, wrapped after commas; nothing if there is nothing to say.
fn fact(label: &str, text: String) -> Result<()> {
    let (mut label, mut line) = (label, String::new());
    for part in printable(&text).split_inclusive(", ") {
        if !line.is_empty() && line.len() + part.len() > 88 {
            say!("{label:11}{}", line.trim_end())?;
            (label, line) = ("", String::new());
        }
        line += part;
    }
    if line.is_empty() { Ok(()) } else { say!("{label:11}{line}") }
}

fn numbers(all: &BTreeMap<String, u64>, is_shown: impl Fn(u64) -> bool) -> String {
    let shown = all.iter().filter(|(_, count)| is_shown(**count));
    shown.map(|(key, count)| format!("{key} {count}")).collect::<Vec<_>>().join(", ")
}

/// The first rows of a list that has `count` items, or as many as are given if that is more.
fn list<T>(
    title: &str,
    items: &[T],
    count: u64,
    command: &str,
    table: impl FnOnce(&[T]) -> Table,
) -> Result<()> {
    let shown = &items[..items.len().min(ROWS)];
    if shown.is_empty() {
        return Ok(());
    }
    say!("\n{title}\n{}", table(shown))?;
    match count.max(items.len() as u64) - shown.len() as u64 {
        0 => Ok(()),
        more => say!("and {more} more; see `{command}`"),
    }
}
