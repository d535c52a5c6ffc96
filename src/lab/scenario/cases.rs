//! Variants and sweeps: one case for each variant and each combination of swept values.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use serde::Serialize;
use toml::{Table, Value};

use crate::input::{Document, Mistake, typed, within};
use crate::lab::settings::Settings;

/// What sets a case apart from the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Label {
    pub variant: Option<String>,
    /// The swept keys with this case's values.
    pub sweep: BTreeMap<String, Value>,
}

impl Label {
    /// A value as a user would type it after `--set KEY=`.
    pub fn show(value: &Value) -> String {
        value.as_str().map_or_else(|| value.to_string(), str::to_owned)
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let swept = self.sweep.iter().map(|(key, value)| match value {
            Value::String(word) if word.starts_with(char::is_alphabetic) => word.clone(),
            _ => format!("{}={}", key.rsplit('.').next().unwrap_or(key), Self::show(value)),
        });
        let parts: Vec<_> = self.variant.iter().cloned().chain(swept).collect();
        f.pad(&if parts.is_empty() { "scenario".into() } else { parts.join(", ") })
    }
}

#[derive(Clone, Debug)]
pub struct Case {
    pub label: Label,
    /// Its settings as they were written.
    pub table: Table,
    pub(super) settings: Settings,
    assignments: Vec<Assignment>,
}

impl Case {
    pub fn seeds(&self) -> Range<u64> {
        let first = self.settings.seed.unwrap_or(1);
        first..first + self.settings.repeats.map_or(1, |repeats| repeats.0 as u64)
    }

    /// Moves a mistake to the variant or sweep that set its key, if one did.
    pub(super) fn trace_back(&self, mistake: Mistake) -> Mistake {
        trace_back(&self.assignments, mistake)
    }
}

#[derive(Clone, Debug)]
struct Assignment {
    key: String,
    value: Value,
    /// The key under which it stands in the scenario.
    origin: String,
}

#[derive(Clone, Debug, Default)]
struct Variant {
    name: Option<String>,
    assignments: Vec<Assignment>,
}

/// `fixed` are the keys that the command line set, which no variant or sweep may change.
pub(super) fn unfold(
    document: &Document,
    fixed: &[String],
    wanted: &[String],
    limit: usize,
) -> Result<Vec<Case>, Mistake> {
    let mut base = document.clone();
    let axes = axes(base.table.remove("sweep"), fixed)?;
    let mut variants = variants(base.table.remove("variant"), wanted)?;
    for key in fixed {
        if let Some(value) = lookup(&base.table, key) {
            fix(&mut variants, key, value, wanted.is_empty());
        }
    }
    for axis in &axes {
        withdraw(&mut variants, &axis[0].key, None);
    }
    if axes.iter().fold(variants.len(), |cases, axis| cases.saturating_mul(axis.len())) > limit {
        let key = if axes.is_empty() { "variant" } else { "sweep" };
        return Err(Mistake::new(key, format!("makes more than the limit of {limit} runs")));
    }

    let mut points = vec![Vec::new()];
    for axis in &axes {
        let extended = points.iter().flat_map(|point: &Vec<Assignment>| {
            axis.iter().map(|value| [&point[..], std::slice::from_ref(value)].concat())
        });
        points = extended.collect();
    }
    let combinations = points.iter().flat_map(|point| variants.iter().map(move |v| (point, v)));
    combinations.map(|(point, variant)| case(&base, variant, point)).collect()
}

fn case(base: &Document, variant: &Variant, point: &[Assignment]) -> Result<Case, Mistake> {
    let assignments = [&variant.assignments, point].concat();
    let mut document = Document::default();
    document.table = base.table.clone();
    for Assignment { key, value, origin } in &assignments {
        document
            .set(key, value.clone())
            .map_err(|mistake| Mistake::new(origin, mistake.message))?;
    }
    let settings = typed(&document.table).map_err(|mistake| trace_back(&assignments, mistake))?;
    let sweep = point.iter().map(|swept| (swept.key.clone(), swept.value.clone())).collect();
    let label = Label { variant: variant.name.clone(), sweep };
    Ok(Case { label, table: document.table, settings, assignments })
}

fn axes(sweep: Option<Value>, fixed: &[String]) -> Result<Vec<Vec<Assignment>>, Mistake> {
    let Some(Value::Table(sweep)) = sweep else { return Ok(Vec::new()) };
    let mut axes = BTreeMap::new();
    for (key, values) in flatten(&sweep) {
        let origin = format!("sweep.{key}");
        check_varied(&key, &origin)?;
        let values = values.as_array().map_or(std::slice::from_ref(values), Vec::as_slice);
        if values.is_empty() {
            return Err(Mistake::new(origin, "has no values"));
        }
        // `--set` nests its key, and so comes before the same key in quotes.
        if axes.contains_key(&key) && !fixed.contains(&origin) {
            return Err(Mistake::new(origin, "is given twice"));
        }
        if fixed.contains(&origin) || !fixed.iter().any(|set| within(&key, set)) {
            let axis = values.iter().enumerate().map(|(index, value)| Assignment {
                key: key.clone(),
                value: value.clone(),
                origin: format!("{origin}.{index}"),
            });
            axes.entry(key.clone()).or_insert_with(|| axis.collect());
        }
    }
    Ok(axes.into_values().collect())
}

fn variants(listed: Option<Value>, wanted: &[String]) -> Result<Vec<Variant>, Mistake> {
    let listed = match listed {
        Some(Value::Array(listed)) => listed,
        other => other.into_iter().collect(),
    };
    let mut variants: Vec<Variant> = Vec::new();
    let mut names = std::collections::HashSet::new();
    for (index, table) in listed.iter().filter_map(Value::as_table).enumerate() {
        let mut variant = Variant::default();
        for (key, value) in flatten(table) {
            let origin = format!("variant.{index}.{key}");
            check_varied(&key, &origin)?;
            match &*key {
                "name" => variant.name = Some(Label::show(value)),
                _ => variant.assignments.push(Assignment { key, value: value.clone(), origin }),
            }
        }
        let key = format!("variant.{index}.name");
        match &variant.name {
            None => return Err(Mistake::new(key, "each variant needs a name")),
            Some(name) if !names.insert(name.to_lowercase()) => {
                return Err(Mistake::new(key, format!("another variant is called `{name}`")));
            }
            Some(_) => variants.push(variant),
        }
    }
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.to_lowercase())) {
        let known: Vec<_> = variants.iter().filter_map(|variant| variant.name.as_deref()).collect();
        return Err(Mistake::unknown("", "variant", unknown, &known));
    }
    let is_wanted = |name: &String| wanted.iter().any(|w| w.to_lowercase() == name.to_lowercase());
    variants.retain(|variant| wanted.is_empty() || variant.name.as_ref().is_some_and(is_wanted));
    Ok(if variants.is_empty() { vec![Variant::default()] } else { variants })
}

fn check_varied(key: &str, origin: &str) -> Result<(), Mistake> {
    match ["sweep", "variant"].iter().find(|table| within(key, table)) {
        Some(table) => Err(Mistake::new(origin, format!("`{table}` cannot itself be varied"))),
        None => Ok(()),
    }
}

/// Holds a key at one value. If some variants have that value, the user means those.
fn fix(variants: &mut Vec<Variant>, key: &str, value: &Value, may_choose: bool) {
    let shown = Label::show(value);
    let agrees = |variant: &Variant| {
        let mut all = variant.assignments.iter();
        all.any(|set| set.key == key && Label::show(&set.value).eq_ignore_ascii_case(&shown))
    };
    if may_choose && variants.iter().any(agrees) {
        variants.retain(agrees);
    } else if !variants.iter().all(agrees) {
        withdraw(variants, key, Some(&shown));
    }
}

/// Takes a key out of the variants, and merges those that differed in nothing else. A name
/// that may no longer be true says so.
fn withdraw(variants: &mut Vec<Variant>, key: &str, value: Option<&str>) {
    let sets_it = |variant: &Variant| variant.assignments.iter().any(|set| within(&set.key, key));
    if !variants.iter().any(sets_it) {
        return;
    }
    let mut kept: Vec<Variant> = Vec::new();
    for mut variant in variants.drain(..) {
        let changed = sets_it(&variant);
        variant.assignments.retain(|set| !within(&set.key, key));
        match (&mut variant.name, value) {
            (name, value) if changed && variant.assignments.is_empty() => {
                *name = value.map(|value| format!("{key}={value}"));
            }
            (Some(name), Some(value)) if changed => *name += &format!(" with {key}={value}"),
            _ => {}
        }
        let settings = |variant: &Variant| -> Vec<_> {
            variant.assignments.iter().map(|set| (set.key.clone(), set.value.clone())).collect()
        };
        if !kept.iter().any(|other| settings(other) == settings(&variant)) {
            kept.push(variant);
        }
    }
    *variants = kept;
}

fn trace_back(assignments: &[Assignment], mistake: Mistake) -> Mistake {
    let is_about = |set: &&Assignment| within(&mistake.key, &set.key);
    // A misspelt table is reported at the table, above the key that was set in it.
    let made = |set: &&Assignment| {
        within(&set.key, &mistake.key) && mistake.message.starts_with("unknown")
    };
    match assignments.iter().rfind(is_about).or_else(|| assignments.iter().rfind(made)) {
        Some(set) => Mistake::new(&set.origin, mistake.message),
        None => mistake,
    }
}

/// Every value that is not a table, by its dotted key.
fn flatten(table: &Table) -> Vec<(String, &Value)> {
    let mut leaves = Vec::new();
    for (key, value) in table {
        match value {
            Value::Table(inner) => {
                leaves.extend(flatten(inner).into_iter().map(|(k, v)| (format!("{key}.{k}"), v)));
            }
            _ => leaves.push((key.clone(), value)),
        }
    }
    leaves
}

fn lookup<'a>(table: &'a Table, key: &str) -> Option<&'a Value> {
    let mut parts = key.split('.');
    let first = table.get(parts.next()?)?;
    parts.try_fold(first, |value, part| match value {
        Value::Array(items) => items.get(part.parse::<usize>().ok()?),
        other => other.get(part),
    })
}
