//! The times and sizes in a trace's cells.

use std::time::{Duration, UNIX_EPOCH};

use crate::input::units;
use crate::lab::sheet::{self, Numbers};

/// No count of seconds since 1970 comes near this.
const TOO_LATE: f64 = 1e11;
/// What clocks read from about 1990 to 2060, their units in seconds, and what they count.
const EPOCHS: [(f64, f64, f64, &str); 4] = [
    (6e11, 3e12, 1e-3, "milliseconds since 1970"),
    (6e14, 3e15, 1e-6, "microseconds since 1970"),
    (1.22e17, 1.45e17, 1e-7, "Windows' ticks of 100 ns"),
    (6e17, 3e18, 1e-9, "nanoseconds since 1970"),
];

pub struct Clock {
    pub numbers: Numbers,
    /// In seconds, for a number that has none.
    unit: f64,
    /// Whether the times are bare numbers whose unit nobody has stated.
    pub is_assumed: bool,
    /// What the size of those numbers suggests that they count.
    pub guess: Option<&'static str>,
    has_bare_numbers: bool,
}

impl Clock {
    pub fn new(sample: &[String], stated: Option<f64>) -> Self {
        let numbers = Numbers::of(sample);
        let first = sample.first().and_then(|cell| numbers.read(cell).ok());
        let bare = first.filter(|(_, unit)| unit.is_empty()).map(|(number, _)| number);
        let unknown = bare.filter(|_| stated.is_none());
        let epoch =
            EPOCHS.iter().find(|(from, to, ..)| unknown.is_some_and(|n| (*from..*to).contains(&n)));
        Self {
            numbers,
            unit: stated.or(epoch.map(|epoch| epoch.2)).unwrap_or(1.0),
            is_assumed: unknown.is_some() && epoch.is_none(),
            guess: epoch.map(|epoch| epoch.3),
            has_bare_numbers: bare.is_some(),
        }
    }

    /// The unit of its bare numbers, to follow a column's name.
    pub fn unit(&self) -> String {
        match self.unit {
            _ if !self.has_bare_numbers => String::new(),
            1.0 => " in seconds".into(),
            unit => {
                let unit = Duration::from_nanos((unit * 1e9).round() as u64);
                format!(" in units of {}", humantime::format_duration(unit))
            }
        }
    }

    pub fn micros(&self, cell: &str) -> Result<u64, String> {
        if cell.contains([':', '/']) {
            let date = humantime::parse_rfc3339_weak(cell).ok();
            let date = date.and_then(|date| date.duration_since(UNIX_EPOCH).ok());
            return date.map(|date| date.as_micros() as u64).ok_or_else(|| {
                format!(
                    "the time {cell:?} is neither seconds nor like 2024-01-31 18:00:00.250, in UTC"
                )
            });
        }
        let seconds = match self.numbers.read(cell).map_err(|why| format!("the time {why}"))? {
            (number, "") => number * self.unit,
            _ => self.numbers.seconds(cell, "").map_err(|why| format!("the time {why}"))?,
        };
        if seconds >= TOO_LATE {
            return Err(format!(
                "the time {cell:?} is too large for its unit; set workload.columns.time_unit, such as \"us\""
            ));
        }
        Ok((seconds * 1e6).round() as u64)
    }
}

pub struct Scale {
    numbers: Numbers,
    /// In bytes, for a number that has none.
    unit: f64,
}

impl Scale {
    pub fn new(sample: &[String], stated: Option<f64>) -> Self {
        Self { numbers: Numbers::of(sample), unit: stated.unwrap_or(1.0) }
    }

    /// The unit of its bare numbers, to follow a column's name.
    pub fn unit(&self) -> String {
        if self.unit == 1.0 {
            " in bytes".into()
        } else {
            format!(" in units of {} bytes", self.unit)
        }
    }

    /// `None` for the ways in which logs say that they do not know.
    pub fn bytes(&self, cell: &str) -> Result<Option<u64>, String> {
        if ["", "-", "-1"].contains(&cell) {
            return Ok(None);
        }
        let (number, written) = self.numbers.read(cell).map_err(|why| format!("the size {why}"))?;
        let unit = match written {
            "" => self.unit,
            _ => sheet::bytes_in(written).map_or_else(|| units::parse_bytes(cell), Ok)? as f64,
        };
        if unit == 1.0 && cell.contains('.') && !self.numbers.has_decimal_points() {
            return Err(format!(
                "the size {cell:?} can be read two ways; write it without a thousands separator"
            ));
        }
        if unit == 1.0 && number.fract() != 0.0 {
            return Err(format!(
                "the size {cell:?} is not a whole number of bytes; see workload.columns.size_unit"
            ));
        }
        Ok(Some((number * unit) as u64))
    }
}
