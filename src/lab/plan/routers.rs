//! Each router's settings: the scenario's tables, then those of each group that it is in.

use std::collections::BTreeMap;
use std::sync::Arc;

use toml::{Table, Value};

use super::Catalog;
use super::capacity::Shares;
use crate::input::Mistake;
use crate::lab::remarks::Remarks;
use crate::lab::settings::{Group, ROUTER_TABLES};
use crate::{Config, Schemes};

/// The settings that one or more routers share. A driver adds the name, addresses and key.
#[derive(Debug)]
pub struct Setup {
    /// As a config file would hold them.
    pub table: Table,
    pub config: Config,
}

/// `members` has the routers of each group, in order.
pub fn setups(
    routers: usize,
    scenario: &Table,
    groups: &[Group],
    members: &[Vec<usize>],
    catalog: &Catalog,
    schemes: &Schemes,
    remarks: &mut Remarks,
) -> Result<Vec<Arc<Setup>>, Mistake> {
    let written: Vec<&Table> = match scenario.get("group") {
        Some(Value::Array(groups)) => groups.iter().filter_map(Value::as_table).collect(),
        other => other.and_then(Value::as_table).into_iter().collect(),
    };
    let groups_of = |router| -> Vec<_> {
        (0..groups.len()).filter(|&group| members[group].binary_search(&router).is_ok()).collect()
    };
    // The group whose capacity holds, or `None` for the scenario's.
    let sizer = |within: &[usize]| {
        let sets_it =
            |&&group: &&usize| written.get(group).is_some_and(|g| has(g, "cache.capacity"));
        within.iter().rfind(sets_it).copied()
    };
    let sizers: Vec<_> = (0..routers).map(|router| sizer(&groups_of(router))).collect();
    let shares = Shares::new(catalog);
    let build = |within: &[usize], remarks: &mut Remarks| {
        let mut table = Table::new();
        add_router_tables(&mut table, scenario);
        let mut top = 0;
        for &group in within {
            written.get(group).inspect(|group| add_router_tables(&mut table, group));
            top = top.max(groups[group].preload_top);
        }
        let blame = |mistake: Mistake| {
            let sets_it =
                |&&group: &&usize| written.get(group).is_some_and(|g| has(g, &mistake.key));
            match within.iter().rfind(sets_it) {
                Some(group) => mistake.under(&format!("group.{group}")),
                None => mistake,
            }
        };
        let own = sizer(within);
        let sharing = sizers.iter().filter(|&&other| other == own).count();
        shares.resolve(&mut table, sharing, remarks).map_err(blame)?;
        checked(table, top, catalog, schemes).map(Arc::new).map_err(blame)
    };
    // A group that selects nobody here would still be wrong on another topology.
    (0..groups.len()).try_for_each(|group| build(&[group], &mut Remarks::default()).map(drop))?;
    let mut built = BTreeMap::new();
    let setup_of = |router| {
        built.entry(groups_of(router)).or_insert_with_key(|within| build(within, remarks)).clone()
    };
    (0..routers).map(setup_of).collect()
}

fn checked(
    mut table: Table,
    top: u16,
    catalog: &Catalog,
    schemes: &Schemes,
) -> Result<Setup, Mistake> {
    if has(&table, "domain.key_file") {
        return Err(Mistake::new("domain.key_file", "the lab makes a key of its own for each run"));
    }
    if let Some(disk) = table.get("disk") {
        // Only a whole key can be traced back to a variant or a sweep.
        let inner = disk.as_table().and_then(|disk| disk.keys().next()).map_or("", |key| key);
        let message =
            "the lab's routers have no disk; leave out [disk], and give its size to cache.capacity";
        return Err(Mistake::new(inner, message).under("disk"));
    }
    if table.contains_key("trust") {
        return Err(Mistake::new("trust", "the lab's producers do not sign; leave out [[trust]]"));
    }
    let mut config = Config::from_table(&table)?;
    if top > 0 {
        let contents = 0..catalog.standing().min(top.into());
        config.cache.preload.extend(contents.map(|content| catalog.prefix_of(content)));
        let names: Vec<_> = config.cache.preload.iter().map(ToString::to_string).collect();
        let cache = Table::from_iter([("preload".to_owned(), names.into())]);
        merge(table.entry("cache").or_insert(Table::new().into()), &cache.into());
    }
    schemes.check(&config)?;
    Ok(Setup { table, config })
}

fn add_router_tables(table: &mut Table, from: &Table) {
    for (key, value) in from.iter().filter(|(key, _)| ROUTER_TABLES.contains(&key.as_str())) {
        merge(table.entry(key).or_insert(Table::new().into()), value);
    }
}

fn merge(into: &mut Value, from: &Value) {
    match (into, from) {
        (Value::Table(into), Value::Table(from)) => {
            for (key, value) in from {
                merge(into.entry(key).or_insert(Table::new().into()), value);
            }
        }
        (into, from) => *into = from.clone(),
    }
}

/// Whether the table sets a dotted key, or a list around it.
fn has(table: &Table, key: &str) -> bool {
    let (first, rest) = key.split_once('.').unwrap_or((key, ""));
    match table.get(first) {
        Some(Value::Table(inner)) if !rest.is_empty() => has(inner, rest),
        found => found.is_some(),
    }
}
