//! What is wrong with a setting, and how to put it right.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::Value;

use super::printable::printable;

/// A wrong setting, known by its key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {}", printable(.key), printable(.message))]
pub struct Mistake {
    pub(crate) key: String,
    pub(crate) message: String,
}

impl Mistake {
    /// A mistake at a dotted key, such as `neighbor.0.uri`.
    pub fn new(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { key: key.into(), message: message.into() }
    }

    /// A word that is none of `known`, with the nearest of those suggested.
    pub(crate) fn unknown(key: impl Into<String>, what: &str, word: &str, known: &[&str]) -> Self {
        let likeness = |other: &str| {
            strsim::normalized_damerau_levenshtein(word, other)
                .max(strsim::jaro_winkler(word, other) - 0.3)
        };
        let nearest = known
            .iter()
            .filter(|other| likeness(other) >= 0.45)
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let advice = match nearest {
            Some(nearest) => format!("did you mean `{nearest}`?"),
            None if known.is_empty() => "there are none here".into(),
            None => format!("choose from {}", known.join(", ")),
        };
        Self::new(key, format!("unknown {what} `{word}`; {advice}"))
    }

    /// The same mistake, for a table that stands at `parent`.
    #[must_use]
    pub(crate) fn under(self, parent: &str) -> Self {
        let parts = [parent, &self.key].into_iter().filter(|part| !part.is_empty());
        Self::new(parts.collect::<Vec<_>>().join("."), self.message)
    }
}

/// A mistake in a file or on the command line, with the place where it stands.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {}", printable(.place), printable(.message))]
pub struct InputError {
    pub(super) place: String,
    pub(super) message: String,
}

impl InputError {
    pub(crate) fn at(file: &Path, line: Option<usize>, message: impl Into<String>) -> Self {
        let line = line.map(|line| format!(":{line}")).unwrap_or_default();
        Self { place: format!("{}{line}", file.display()), message: message.into() }
    }
}

/// Reads settings into their type. Slips with only one possible meaning are put right:
/// letter case in a choice, quotes around a number or missing from a string, and a lone
/// value in place of a list.
pub(crate) fn typed<T: DeserializeOwned>(table: &toml::Table) -> Result<T, Mistake> {
    let mut root = Value::Table(table.clone());
    // Each repair reads everything again, so their number is bounded.
    let mut repairs = 0..200;
    loop {
        let error = match serde_path_to_error::deserialize(root.clone()) {
            Ok(settings) => return Ok(settings),
            Err(error) => error,
        };
        let path = error.path().iter().filter_map(|segment| match segment {
            Segment::Seq { index } => Some(index.to_string()),
            Segment::Map { key } => Some(key.clone()),
            _ => None,
        });
        let path: Vec<_> = path.collect();
        let message = error.inner().message();
        let value = path.iter().try_fold(&mut root, |value, part| match value {
            Value::Array(items) => items.get_mut(part.parse::<usize>().ok()?),
            other => other.get_mut(part.as_str()),
        });
        match value.and_then(|value| Some((repaired(value, message)?, value))) {
            Some((better, value)) if repairs.next().is_some() => *value = better,
            _ => return Err(explain(path.join("."), message)),
        }
    }
}

fn repaired(value: &Value, message: &str) -> Option<Value> {
    let expected = message.rsplit_once(", expected ").map_or("", |(_, expected)| expected);
    let better = match (value, expected) {
        (Value::String(text), _) if message.starts_with("unknown variant") => {
            Value::String(text.trim().to_lowercase())
        }
        _ if !message.starts_with("invalid type") => return None,
        (Value::String(text), "a sequence") if text.trim().is_empty() => Value::Array(Vec::new()),
        (_, "a sequence") => Value::Array(vec![value.clone()]),
        (Value::Integer(number), "a string") => Value::String(number.to_string()),
        (Value::String(text), "a boolean") => {
            Value::Boolean(text.trim().to_lowercase().parse().ok()?)
        }
        (Value::String(text), "f64") => Value::Float(text.trim().parse().ok()?),
        (Value::String(text), _) if is_integer_type(expected) => {
            Value::Integer(text.trim().parse().ok()?)
        }
        (&Value::Float(number), _) if is_integer_type(expected) && number.fract() == 0.0 => {
            Value::Integer(number as i64)
        }
        _ => return None,
    };
    (better != *value).then_some(better)
}

fn is_integer_type(name: &str) -> bool {
    matches!(name, "u8" | "u16" | "u32" | "u64" | "usize" | "i64")
}

/// Puts serde's message into a user's terms.
fn explain(key: String, message: &str) -> Mistake {
    for (opening, what) in [("unknown field `", "key"), ("unknown variant `", "value")] {
        if let Some((word, rest)) = message
            .strip_prefix(opening)
            .and_then(|rest| rest.rsplit_once("`, expected ").or(rest.rsplit_once("`, there")))
        {
            let known: Vec<_> = rest.split('`').skip(1).step_by(2).collect();
            return Mistake::unknown(key, what, word, &known);
        }
    }
    let Some((found, expected)) = message
        .strip_prefix("invalid ")
        .and_then(|rest| rest.split_once(": ")?.1.rsplit_once(", expected "))
    else {
        return Mistake::new(key, message.replace("missing field", "needs the key"));
    };
    let expected = match expected {
        "u8" => "a whole number up to 255",
        "u16" => "a whole number up to 65535",
        "u32" => "a whole number up to 4294967295",
        "f64" => "a number, with a point for decimals",
        "a boolean" => "true or false",
        "a sequence" => "a list",
        _ if is_integer_type(expected) => "a whole number of 0 or more",
        _ if expected.starts_with("struct ") || expected == "a map" => "a table",
        _ => expected,
    };
    let found = match found {
        "sequence" => "a list",
        "map" => "a table",
        _ => found,
    };
    Mistake::new(key, format!("expected {expected}, found {found}"))
}
