//! A store's capacity as a share of the catalogue, which only the lab can know.

use std::cell::OnceCell;

use toml::{Table, Value};

use super::Catalog;
use crate::input::Mistake;
use crate::lab::remarks::Remarks;

pub struct Shares<'a> {
    catalog: &'a Catalog,
    /// Counting them takes a while, and most scenarios have no share.
    packets: OnceCell<u64>,
}

impl<'a> Shares<'a> {
    pub fn new(catalog: &'a Catalog) -> Self {
        Self { catalog, packets: OnceCell::new() }
    }

    /// Turns `"1%"` in a router's table into packets. `"5% total"` is divided among `routers`.
    pub fn resolve(
        &self,
        table: &mut Table,
        routers: usize,
        remarks: &mut Remarks,
    ) -> Result<(), Mistake> {
        let capacity = table.get_mut("cache").and_then(|cache| cache.get_mut("capacity"));
        let Some(capacity) = capacity else { return Ok(()) };
        if let Some(number) = capacity.as_float().filter(|&number| number > 0.0 && number < 1.0) {
            let message = format!(
                "{number} is no number of packets; write a share of the catalogue like \"1%\""
            );
            return Err(Mistake::new("cache.capacity", message));
        }
        let Some(text) = capacity.as_str().filter(|text| text.contains('%')) else { return Ok(()) };
        let (percent, is_total) = parse(text).ok_or_else(|| {
            let message =
                format!("{text:?} is not a share from 0 to 100, such as \"1%\" or \"2.5% total\"");
            Mistake::new("cache.capacity", message)
        })?;
        let all = *self.packets.get_or_init(|| self.catalog.packets());
        let exact =
            all as f64 * percent / 100.0 / if is_total { routers.max(1) as f64 } else { 1.0 };
        let packets = exact.round().max(f64::from(exact > 0.0));
        let remark = format!("a capacity of {text} of {all} packets gives each store {packets}");
        if (packets - exact).abs() > exact / 10.0 {
            remarks.warn(format!("{remark}, in place of {exact:.2}"));
        } else {
            remarks.note(remark);
        }
        *capacity = Value::Integer(packets as i64);
        Ok(())
    }
}

/// The percentage, and whether it is that of all routers together.
pub fn parse(text: &str) -> Option<(f64, bool)> {
    let (number, rest) = text.split_once('%')?;
    let percent = number.trim().parse().ok().filter(|percent| (0.0..=100.0).contains(percent))?;
    let is_total = rest.trim().eq_ignore_ascii_case("total");
    (is_total || rest.trim().is_empty()).then_some((percent, is_total))
}
