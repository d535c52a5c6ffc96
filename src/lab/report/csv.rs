//! One row for each run.

use std::collections::{BTreeSet, HashMap};

use super::Report;
use crate::input::text::printable;
use crate::lab::measure::Figures;

impl Report {
    pub fn csv(&self) -> csv::Result<Vec<u8>> {
        let labels = self.label_headings();
        let counters: BTreeSet<_> =
            self.runs.iter().flat_map(|run| run.metrics.counters.keys()).collect();
        let figures = Figures::default().list().into_iter().map(|(key, _)| key.to_owned());
        let keys: Vec<_> =
            figures.chain(counters.iter().map(|key| format!("counters.{key}"))).collect();

        let mut writer = csv::Writer::from_writer(Vec::new());
        let headings =
            labels.iter().copied().chain(["seed"]).chain(keys.iter().map(String::as_str));
        writer.write_record(headings.map(as_text))?;
        for run in &self.runs {
            let numbers: HashMap<_, _> =
                run.numbers().filter(|(_, number)| !number.is_nan()).collect();
            let numbers =
                keys.iter().map(|key| numbers.get(key).map(f64::to_string).unwrap_or_default());
            let labels = Self::label_cells(&labels, &run.label);
            let labels = labels.iter().map(|cell| as_text(cell));
            writer.write_record(labels.chain([run.seed.to_string()]).chain(numbers))?;
        }
        writer.into_inner().map_err(|error| error.into_error().into())
    }
}

/// A spreadsheet would run a cell that starts like a formula.
fn as_text(cell: &str) -> String {
    let is_formula =
        cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    format!("{}{}", if is_formula { "'" } else { "" }, printable(cell))
}
