//! Sizes, times and shares, as settings hold them.

use std::time::Duration;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

const BINARY_UNITS: [&str; 5] = ["B", "KiB", "MiB", "GiB", "TiB"];
const DECIMAL_UNITS: [&str; 5] = ["B", "kB", "MB", "GB", "TB"];

/// The message for a number whose comma may mark decimals or thousands.
pub fn ambiguous_comma(text: &str) -> String {
    format!(
        "{text:?} has a comma, which can be read two ways; write decimals with a point and no thousands separator"
    )
}

/// Splits `"1.5 GiB"` into its number and its unit.
fn quantity(text: &str) -> Result<(f64, &str), String> {
    if text.contains(',') {
        return Err(ambiguous_comma(text));
    }
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    match number.trim().parse::<f64>() {
        Ok(number) if number >= 0.0 && number.is_finite() => Ok((number, unit)),
        _ => Err(format!("{text:?} does not start with a number of 0 or more")),
    }
}

pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let (number, unit) = quantity(text)?;
    let power = |units: [&str; 5]| units.iter().position(|known| known.eq_ignore_ascii_case(unit));
    match (power(BINARY_UNITS), power(DECIMAL_UNITS)) {
        (Some(power), _) => Ok((number * 1024f64.powi(power as i32)) as u64),
        (_, Some(power)) => Ok((number * 1000f64.powi(power as i32)) as u64),
        _ => Err(format!("{text:?} is not a size such as \"512MiB\" or \"2GB\"")),
    }
}

pub fn format_bytes(bytes: u64) -> String {
    match (bytes.max(1).ilog2() as usize / 10).min(BINARY_UNITS.len() - 1) {
        0 => format!("{bytes} B"),
        power => {
            format!("{:.1} {}", bytes as f64 / 1024f64.powi(power as i32), BINARY_UNITS[power])
        }
    }
}

pub fn parse_duration(text: &str) -> Result<Duration, String> {
    if text.contains(',') {
        return Err(ambiguous_comma(text));
    }
    // Lower case also keeps humantime from reading "5M" as five months.
    let duration = humantime::parse_duration(&text.trim().to_lowercase());
    duration.map_err(|_| {
        format!("{text:?} is not a time with a unit, such as \"250ms\", \"30s\" or \"2h\"")
    })
}

/// For `deserialize_with`: a time such as `"30s"`.
pub fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    parse_duration(&String::deserialize(deserializer)?).map_err(Error::custom)
}

/// For `deserialize_with`: a time after which something repeats.
pub fn interval<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let allowed = Duration::from_millis(10)..=Duration::from_secs(365 * 86_400);
    Some(duration(deserializer)?)
        .filter(|time| allowed.contains(time))
        .ok_or_else(|| Error::custom("must lie between 10ms and a year"))
}

/// For `deserialize_with`: a size such as `"4MiB"`.
pub fn bytes<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    let size = parse_bytes(&String::deserialize(deserializer)?).map_err(Error::custom)?;
    size.try_into().map_err(Error::custom)
}

/// For `deserialize_with`: a share or a probability.
pub fn fraction<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    let number = f64::deserialize(deserializer)?;
    if (0.0..=1.0).contains(&number) {
        Ok(number)
    } else {
        Err(Error::custom(format!("{number} is not between 0 and 1")))
    }
}

/// For `deserialize_with`: a count of 1 or more.
pub fn count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    let number = i64::deserialize(deserializer)?;
    if (1..=1_000_000_000).contains(&number) {
        Ok(number as usize)
    } else {
        Err(Error::custom(format!("{number} is not between 1 and 1000000000")))
    }
}
