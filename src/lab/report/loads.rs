//! What each link carried, as a table.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::Run;
use super::columns::Unit;
use super::page::{Page, escape};

const MAX_ROWS: usize = 200;

/// A column for each series, and the busiest direction first. Their graphs may differ.
pub fn table(page: &mut Page, series: &[(&str, &Run)]) {
    let mut rows = BTreeMap::new();
    for (column, (_, run)) in series.iter().enumerate() {
        for load in &run.metrics.link_loads {
            let row = rows.entry((&load.from, &load.to)).or_insert(vec![None; series.len()]);
            row[column] = Some(load);
        }
    }
    if rows.is_empty() {
        return;
    }
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|(_, loads)| Reverse(loads.iter().flatten().map(|load| load.bytes).max()));
    let extent = if rows.len() > MAX_ROWS { "the busiest links" } else { "each link" };
    put!(page, r#"<details><summary>The load of {extent}</summary><div class="scroll"><table>"#);
    put!(page, r#"<tr><th class="label">from<th class="label">to"#);
    series.iter().for_each(|(name, _)| put!(page, "<th>{}", escape(name)));
    for ((from, to), loads) in rows.into_iter().take(MAX_ROWS) {
        put!(page, r#"<tr><td class="label">{}<td class="label">{}"#, escape(from), escape(to));
        for load in loads {
            put!(page, "<td>{}", Unit::Bytes.show(load.map_or(f64::NAN, |load| load.bytes as f64)));
            if let Some(share) = load.and_then(|load| load.utilisation) {
                put!(page, " ({})", Unit::Percent.show(share));
            }
        }
    }
    put!(page, "</table></div></details>");
}
