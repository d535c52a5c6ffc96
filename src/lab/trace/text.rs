//! Traces in text: a table with one request a row, or a bare list of keys.

use std::borrow::Cow;

use super::choice::{Choices, Role};
use super::intake::{Entry, Intake};
use super::layout::{Layout, Line};
use super::names;
use super::values::{Clock, Scale};
use crate::input::{Lines, Unpacked};
use crate::lab::remarks::listed;
use crate::lab::sheet::{self, Flaw};

/// The lines, and at most the bytes, from which the layout and the way of writing numbers are learnt.
const SAMPLE: (usize, usize) = (10_000, 4 << 20);

/// Returns what was used and what was ignored.
pub fn read(file: Unpacked<'_>, choices: &Choices, intake: &mut Intake) -> Result<String, Flaw> {
    let head = file.head.clone();
    let (mut lines, mut sample, mut bytes) = (Lines::new(file, &head), Vec::new(), 0);
    while sample.len() < SAMPLE.0
        && bytes < SAMPLE.1
        && let Some((number, line)) = lines.next()?
    {
        if sheet::is_filled(line) {
            bytes += line.len();
            sample.push((number, line.to_owned()));
        }
    }
    let mut table = Table::new(Layout::find(&sample, choices)?, &sample, choices);
    let mut add =
        |number, line: &str| table.add(number, line, intake).map_err(|why| (Some(number), why));
    sample.iter().try_for_each(|(number, line)| add(*number, line))?;
    while let Some((number, line)) = lines.next()? {
        add(number, line)?;
    }
    let titles = sample.iter().filter(|(number, _)| number + 1 < table.layout.first);
    Ok(table.account(titles.count(), choices, intake))
}

struct Table {
    layout: Layout,
    clock: Clock,
    scale: Scale,
    /// Comments, and the headings of files that were joined.
    skipped: u64,
    /// The first line of a list of keys that looks like several columns.
    odd_line: Option<usize>,
    /// Whether keys look like long numbers that a spreadsheet has rounded.
    has_rounded_keys: bool,
}

impl Table {
    fn new(layout: Layout, sample: &[Line], choices: &Choices) -> Self {
        let column = |role| -> Vec<_> {
            let rows = sample
                .iter()
                .filter(|(number, line)| *number >= layout.first && is_request(&layout, line));
            rows.map(|(_, line)| value(&layout, &cells(&layout, line), role).into_owned()).collect()
        };
        let unit = |role| names::stated_unit(role, &layout.names[*layout.of(role).first()?]);
        let time_unit = choices.time_unit.map(|unit| unit.0).or(unit(Role::Time));
        let is_rounded = |key: &String| key.contains("E+") && key.parse::<f64>().is_ok();
        let size_unit = choices.size_unit.map(|unit| unit.0 as f64).or(unit(Role::Size));
        Self {
            has_rounded_keys: column(Role::Content).iter().any(is_rounded),
            clock: Clock::new(&column(Role::Time), time_unit),
            scale: Scale::new(&column(Role::Size), size_unit),
            layout,
            skipped: 0,
            odd_line: None,
        }
    }

    fn add(&mut self, number: usize, line: &str, intake: &mut Intake) -> Result<(), String> {
        let layout = &self.layout;
        if number < layout.first || !sheet::is_filled(line) {
            return Ok(());
        }
        if !is_request(layout, line) {
            self.skipped += 1;
            return Ok(());
        }
        let (cells, count) = (cells(layout, line), layout.names.len());
        match (layout.separator, &layout.heading) {
            (None, _) if cells[0].contains(sheet::SEPARATORS) => {
                _ = self.odd_line.get_or_insert(number)
            }
            // The lines of a server's log end in text of any length.
            (None, _) | (Some(' '), None) => {}
            (Some(separator), heading) if cells.len() > count => {
                let (found, model) =
                    (cells.len(), if heading.is_some() { "heading" } else { "first row" });
                return Err(format!(
                    "has {found} columns where the {model} has {count}; put a value that holds {separator:?} in quotes"
                ));
            }
            _ => {}
        }
        let needed = |role: Role| match value(layout, &cells, role) {
            _ if layout.of(role).is_empty() => Ok(None),
            cell if cell.trim().is_empty() => Err(format!("has no {}", role.name())),
            cell => Ok(Some(cell)),
        };
        intake.add(&Entry {
            key: needed(Role::Content)?.unwrap_or_default().as_bytes(),
            client: needed(Role::Consumer)?.as_deref(),
            micros: needed(Role::Time)?.map(|cell| self.clock.micros(&cell)).transpose()?,
            size: self.scale.bytes(&value(layout, &cells, Role::Size))?,
        })
    }

    fn account(&self, titles: usize, choices: &Choices, intake: &mut Intake) -> String {
        let layout = &self.layout;
        layout.doubt(choices, &mut intake.remarks);
        if let Some(number) = self.odd_line {
            intake.remarks.warn(format!(
                "line {number} looks like several columns, but is taken for one key"
            ));
        }
        if self.has_rounded_keys {
            let warning =
                "keys like 1.23457E+11 look rounded by a spreadsheet, which merges contents";
            intake.remarks.warn(warning.into());
        }
        let (time, advice) = (layout.label(Role::Time), "set workload.columns.time_unit");
        if let Some(doubt) = self.clock.numbers.doubt(&time) {
            intake.remarks.warn(doubt);
        }
        if !layout.of(Role::Size).is_empty() && !intake.has_sizes() {
            let size = layout.label(Role::Size);
            intake.remarks.warn(format!("{size} has no values, so all contents get workload.size"));
        }
        if let Some(guess) = self.clock.guess {
            intake.remarks.warn(format!(
                "{time} has no unit, and looks like {guess}; to settle it, {advice}"
            ));
        } else if self.clock.is_assumed && intake.is_sparse() {
            intake.remarks.warn(format!(
                "{time} has no unit, and in seconds its requests are far apart; for another unit, {advice}"
            ));
        }
        let used = Role::ALL.into_iter().filter(|&role| !layout.of(role).is_empty()).map(|role| {
            let unit = match role {
                Role::Time => self.clock.unit(),
                Role::Size => self.scale.unit(),
                Role::Content | Role::Consumer => String::new(),
            };
            format!("{} from {}{unit}", role.name(), layout.label(role))
        });
        let mut account = match (layout.separator, &layout.heading) {
            (None, _) => "each line is a key".into(),
            (_, None) => format!("no heading; {}", listed(used)),
            (_, Some((number, _))) => format!("heading in line {number}; {}", listed(used)),
        };
        let skipped = self.skipped + titles as u64;
        let skipped = (skipped > 0).then(|| format!("titles, comments or headings ({skipped})"));
        let ignored = listed(skipped.into_iter().chain(layout.ignored()));
        if !ignored.is_empty() {
            account += &format!("; ignored: {ignored}");
        }
        account
    }
}

/// Not every `#` starts a comment: it may be a content's name, or a spreadsheet's error.
fn is_request(layout: &Layout, line: &str) -> bool {
    line.split_whitespace().next() != Some("#")
        && layout.heading.as_ref().is_none_or(|(_, heading)| heading != line)
}

fn cells<'a>(layout: &Layout, line: &'a str) -> Vec<Cow<'a, str>> {
    layout
        .separator
        .map_or_else(|| vec![line.trim().into()], |separator| sheet::cells(line, separator))
}

fn value<'a>(layout: &Layout, cells: &'a [Cow<'_, str>], role: Role) -> Cow<'a, str> {
    let cell = |&column: &usize| cells.get(column).map_or("", |cell| cell);
    // No cell holds a line's end, so different cells never join into the same key.
    let joint = if role == Role::Time { " " } else { "\n" };
    match layout.of(role) {
        [] => "".into(),
        [column] => cell(column).into(),
        columns => columns.iter().map(cell).collect::<Vec<_>>().join(joint).into(),
    }
}
