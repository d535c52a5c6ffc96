//! Where a text keeps what: its separator, its heading and the columns of each role.

use std::cmp::Reverse;

use super::choice::{Choices, Column, Role};
use super::names;
use crate::lab::remarks::{Remarks, listed, quoted};
use crate::lab::sheet::{self, Flaw, SEPARATORS};

/// How far down the heading may stand.
const TITLE_LINES: usize = 20;
/// How many rows decide on the shape of a file.
const SAMPLE: usize = 200;

/// A line that holds more than separators, with its number.
pub type Line = (usize, String);

pub struct Layout {
    /// Without one, each line is a key.
    pub separator: Option<char>,
    pub heading: Option<Line>,
    /// The number of the first line that can be a request.
    pub first: usize,
    /// The cells of the heading; without one, as many empty ones as a row has.
    pub names: Vec<String>,
    columns: [Vec<usize>; 4],
}

impl Layout {
    /// `lines` are those at the top of the file.
    pub fn find(lines: &[Line], choices: &Choices) -> Result<Self, Flaw> {
        let body = lines.iter().position(|(_, line)| !line.trim_start().starts_with('#'));
        let rows = &lines[body.unwrap_or(lines.len())..];
        if let Some((number, line)) = rows.first()
            && let Some(format) = foreign(line)
        {
            return Err((
                Some(*number),
                format!("is {format}, which is not read; convert it to CSV"),
            ));
        }
        let titled = Self::by_heading(lines, choices).filter(|_| choices.heading != Some(false));
        let mut layout = match titled {
            Some(layout) => layout,
            None => Self::by_shape(rows, choices)?,
        };
        let at = Some(layout.heading.as_ref().map_or(layout.first, |(number, _)| *number));
        for role in Role::ALL {
            layout.columns[role as usize] =
                layout.choose(role, choices).map_err(|why| (at, why))?;
        }
        if layout.of(Role::Content).is_empty() {
            let found = match (&layout.heading, rows.first()) {
                (None, Some((_, line))) => format!("its first row is {}", quoted(line)),
                _ => format!("it has {}", listed(layout.names.iter().map(|name| quoted(name)))),
            };
            let advice = "or else workload.columns.content with a column's name or number";
            return Err((
                at,
                format!("needs a heading with the column `content`, {advice}; {found}"),
            ));
        }
        Ok(layout)
    }

    pub fn of(&self, role: Role) -> &[usize] {
        &self.columns[role as usize]
    }

    /// A role's columns as a user knows them.
    pub fn label(&self, role: Role) -> String {
        listed(self.of(role).iter().map(|&column| self.label_at(column)))
    }

    /// The columns that have no role.
    pub fn ignored(&self) -> impl Iterator<Item = String> {
        self.unused().map(|column| self.label_at(column))
    }

    /// Warns of the ignored columns that might have been meant.
    pub fn doubt(&self, choices: &Choices, remarks: &mut Remarks) {
        let unused = || self.unused().map(|column| &*self.names[column]);
        for role in Role::ALL.into_iter().filter(|&role| choices.of(role).is_none()) {
            let (name, is_open) = (role.name(), self.of(role).is_empty());
            // That may as well be the id of the row, or of its user.
            let is_vague = matches!(self.of(role), [at] if sheet::plain(&self.names[*at]) == "id");
            let is_rival = |heading: &&str| {
                let is_hinted =
                    (is_open || role == Role::Content) && names::hints_at(role, heading);
                is_vague || is_hinted || names::recognise(role, heading).is_some()
            };
            let rivals = listed(unused().filter(is_rival).map(quoted));
            let taken = match is_open {
                true => format!("no column is taken for the {name}"),
                false => format!("the {name} is taken from {}", self.label(role)),
            };
            if !rivals.is_empty() {
                remarks.warn(format!(
                    "{taken}, and not from {rivals}; to settle it, set workload.columns.{name}"
                ));
            }
        }
        for name in unused() {
            if let Some(caveat) = names::caveat(name) {
                remarks.warn(format!(
                    "{} is ignored, so {caveat}",
                    quoted(&sheet::words(name).join("_"))
                ));
            }
        }
    }

    fn unused(&self) -> impl Iterator<Item = usize> {
        (0..self.names.len()).filter(|column| !self.columns.iter().any(|all| all.contains(column)))
    }

    fn label_at(&self, column: usize) -> String {
        match &*self.names[column] {
            "" => format!("column {}", column + 1),
            name => quoted(name),
        }
    }

    fn headed(line: &Line, separator: char) -> Self {
        // Some logs have their heading in a comment.
        let text = line.1.trim_start_matches(['#', ' ']);
        let cells = sheet::cells(text.strip_prefix("Fields:").unwrap_or(text), separator);
        Self {
            separator: Some(separator),
            heading: Some(line.clone()),
            first: line.0 + 1,
            names: cells.into_iter().map(String::from).collect(),
            columns: Default::default(),
        }
    }

    /// The line that names the most roles, since a title may hold one of their words.
    fn by_heading(lines: &[Line], choices: &Choices) -> Option<Self> {
        // A heading of one column fits any separator, and then a comma is the safest.
        let separators = || [','].into_iter().chain(SEPARATORS);
        let tops = 0..lines.len().min(TITLE_LINES);
        let pairs = tops.flat_map(|index| separators().map(move |separator| (index, separator)));
        let candidates = pairs.filter_map(|(index, separator)| {
            let layout = Self::headed(&lines[index], separator);
            let is_named = |role| match choices.of(role) {
                Some([Column::Named(name), ..]) => layout.position(name).is_some(),
                _ => layout.recognised(role).is_some(),
            };
            let roles = Role::ALL.into_iter().filter(|&role| is_named(role)).count();
            // A request can hold such words too, but then it starts with its time.
            let is_worded = roles > 1 && !is_number(&layout.names[0]);
            let is_sure = is_worded || (is_named(Role::Content) && layout.stands_out(lines, index));
            is_sure.then_some(((Reverse(roles), separator == ' '), layout))
        });
        candidates.min_by_key(|(rank, _)| *rank).map(|(_, layout)| layout)
    }

    /// Whether one known word makes a line the heading. It could also be a key, or in a title.
    fn stands_out(&self, lines: &[Line], index: usize) -> bool {
        let (separator, count) = (self.separator.unwrap_or(','), self.names.len());
        let width = |(_, line): &Line| sheet::cells(line, separator).len();
        let is_title = |line: &Line| {
            let is_prose = line.1.trim().contains(' ') || line.1.contains('=');
            line.1.starts_with('#') || if count == 1 { is_prose } else { width(line) < count }
        };
        let mut below = lines[index + 1..].iter().take(SAMPLE).map(width).peekable();
        (count == 1 || below.peek().is_none() || below.any(|width| width == count))
            && lines[..index].iter().all(is_title)
            && !self.names.iter().any(|name| is_number(name))
    }

    /// For a file in which no line names the roles.
    fn by_shape(rows: &[Line], choices: &Choices) -> Result<Self, Flaw> {
        let rows = &rows[..rows.len().min(SAMPLE)];
        let (top, below) = rows.split_first().ok_or((None, "holds no requests".to_owned()))?;
        let splits = |&separator: &char| {
            let split = rows.iter().filter(|(_, line)| sheet::cells(line, separator).len() > 1);
            split.count() * 2 > rows.len()
        };
        let separator = SEPARATORS.into_iter().find(splits);
        let cells = |(_, line): &Line| -> Vec<String> {
            let split = |separator| sheet::all_cells(line, separator).into_iter().map(String::from);
            separator
                .map_or_else(|| vec![line.trim().into()], |separator| split(separator).collect())
        };
        let (names, below) = (cells(top), below.iter().map(cells).collect::<Vec<_>>());
        let heads_numbers = |(column, name): (usize, &String)| {
            let has_number =
                |row: &Vec<String>| row.get(column).is_some_and(|cell| is_number(cell));
            name.contains(char::is_alphabetic) && below.len() > 1 && below.iter().all(has_number)
        };
        let mut chosen = Role::ALL.into_iter().filter_map(|role| choices.of(role)).flatten();
        let is_heading = chosen.any(|column| matches!(column, Column::Named(_)))
            || (names.iter().enumerate().any(heads_numbers) && !names.iter().any(|n| is_number(n)));
        if choices.heading.unwrap_or(is_heading) {
            return Ok(Self::headed(top, separator.unwrap_or(',')));
        }
        let names = vec![String::new(); names.len()];
        Ok(Self { separator, heading: None, first: top.0, names, columns: Default::default() })
    }

    fn choose(&self, role: Role, choices: &Choices) -> Result<Vec<usize>, String> {
        let Some(chosen) = choices.of(role) else {
            let is_keys =
                |name| !Role::ALL[1..].iter().any(|&it| names::recognise(it, name).is_some());
            let only = matches!(&self.names[..], [name] if role == Role::Content && is_keys(name));
            let is_free = |&column: &usize| {
                let mut all = Role::ALL.into_iter().filter_map(|role| choices.of(role)).flatten();
                !all.any(|chosen| self.locate(chosen) == Some(column))
            };
            return Ok(self
                .recognised(role)
                .or(only.then_some(0))
                .filter(is_free)
                .into_iter()
                .collect());
        };
        let locate = |column: &Column| {
            let key = format!("workload.columns.{}", role.name());
            self.locate(column).ok_or_else(|| match column {
                Column::At(at) => {
                    format!("has {} columns, but {key} is {}", self.names.len(), at + 1)
                }
                Column::Named(name) => {
                    let known = listed((0..self.names.len()).map(|column| self.label_at(column)));
                    format!("has no column {} for {key}; it has {known}", quoted(name))
                }
            })
        };
        chosen.iter().map(locate).collect()
    }

    fn locate(&self, column: &Column) -> Option<usize> {
        match column {
            Column::At(at) => Some(*at).filter(|&at| at < self.names.len()),
            Column::Named(name) => self.position(name),
        }
    }

    fn position(&self, wanted: &str) -> Option<usize> {
        let in_any_case = || self.names.iter().position(|name| name.eq_ignore_ascii_case(wanted));
        self.names.iter().position(|name| name == wanted).or_else(in_any_case)
    }

    fn recognised(&self, role: Role) -> Option<usize> {
        let ranked =
            |(column, name): (usize, &String)| Some((names::recognise(role, name)?.rank, column));
        self.names.iter().enumerate().filter_map(ranked).min().map(|(_, column)| column)
    }
}

fn is_number(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit()) && cell.parse::<f64>().is_ok()
}

/// The format that starts with this line, and would pass for a list of keys.
fn foreign(line: &str) -> Option<&'static str> {
    let line = line.trim().to_lowercase();
    let starts = |all: &[&str]| all.iter().any(|start| line.starts_with(start));
    let is_json = ["[", "{"].contains(&&*line) || starts(&["{\"", "{ \"", "[{", "[\"", "[["]);
    let is_markup = starts(&["<?xml", "<!doctype", "<html"]);
    is_json.then_some("JSON").or(is_markup.then_some("XML or HTML"))
}
