//! Request traces: a CSV file with a heading and one request a row.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use crate::input::{InputError, text, units};
use crate::lab::settings::{MAX_CONTENT_SIZE, MAX_SECONDS};
use crate::lab::sheet::{self, Flaw, Numbers, SEPARATORS};

pub const MAX_TRACE_SIZE: u64 = 256 << 20;
/// How far down the heading may stand.
const TITLE_LINES: usize = 20;

#[derive(Debug, Default, PartialEq)]
pub struct Trace {
    /// In order of time.
    pub(super) rows: Vec<Row>,
    /// Whether the rows have times; if not, they come at `workload.rate`.
    pub(super) timed: bool,
    /// For each content, the most requested first: its size, if the trace tells it.
    pub(super) sizes: Vec<Option<u64>>,
    /// Empty if the trace does not say who asked.
    clients: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Row {
    pub micros: u64,
    pub client: u32,
    pub content: u32,
}

struct Columns {
    separator: char,
    count: usize,
    content: usize,
    /// With the unit in its heading.
    time: Option<(usize, String)>,
    client: Option<usize>,
    size: Option<(usize, String)>,
}

impl Columns {
    fn from_heading(line: &str, separator: char) -> Option<Self> {
        let headings: Vec<_> =
            sheet::cells(line, separator).iter().map(|c| sheet::heading(c)).collect();
        let find = |names: &[&str], is_fit: &dyn Fn(&str) -> bool| {
            let at = |name| headings.iter().position(|(word, rest)| word == name && is_fit(rest));
            names.iter().find_map(at).map(|column| (column, headings[column].1.clone()))
        };
        let label =
            |names| find(names, &|rest| ["", "id", "name"].contains(&rest)).map(|found| found.0);
        let size_unit = |rest: &str| {
            ["", "bytes"].contains(&rest) || units::parse_bytes(&format!("1{rest}")).is_ok()
        };
        Some(Self {
            separator,
            count: headings.len(),
            content: label(&["content", "object", "name", "url"])?,
            time: find(&["time", "timestamp"], &|_| true),
            client: label(&["consumer", "router", "client", "user"]),
            size: find(&["size", "bytes"], &size_unit),
        })
    }

    fn known(&self) -> usize {
        [self.time.is_some(), self.client.is_some(), self.size.is_some()]
            .into_iter()
            .filter(|&is| is)
            .count()
    }
}

impl Trace {
    pub fn parse(file: &Path, bytes: &[u8]) -> Result<Self, InputError> {
        let text = text::decode(bytes).map_err(|(line, why)| InputError::at(file, line, why))?;
        Self::read(&text).map_err(|(line, message)| InputError::at(file, line, message))
    }

    fn read(text: &str) -> Result<Self, Flaw> {
        let lines = (1..).zip(text.lines());
        // The best heading wins, since a title may hold one of its words. Some logs have theirs
        // in a comment.
        let headings = lines.take(TITLE_LINES).flat_map(|(number, line)| {
            let line = line.trim_start_matches(['#', ' ']);
            // A heading of one column fits any separator, and then a comma is the safest.
            let separators = [','].into_iter().chain(SEPARATORS);
            separators.filter_map(move |separator| {
                Some((number, Columns::from_heading(line, separator)?))
            })
        });
        let best = headings
            .min_by_key(|(_, columns)| (usize::MAX - columns.known(), columns.separator == ' '));
        let (heading, columns) = best.ok_or_else(|| {
            let line = sheet::lines(text).next().map(|(number, _)| number);
            (line, "needs a heading with the column `content`, and perhaps `time`, `consumer` and `size`".into())
        })?;
        // Not every `#` starts a comment: it may be a content's name, or a spreadsheet's error.
        let is_comment = |line: &str| line.split_whitespace().next() == Some("#");
        let rows = sheet::filled_lines(text)
            .filter(|(number, line)| *number > heading && !is_comment(line))
            .map(|(number, line)| (number, sheet::cells(line, columns.separator)));

        let mut reader = Reader::default();
        for (_, cells) in rows.clone() {
            for (numbers, column) in reader.numbers.iter_mut().zip([&columns.time, &columns.size]) {
                column
                    .as_ref()
                    .and_then(|(column, _)| cells.get(*column))
                    .inspect(|cell| numbers.learn(cell));
            }
        }
        for (number, cells) in rows {
            reader.add(&cells, &columns).map_err(|message| (Some(number), message))?;
        }
        reader.finish(columns.time.is_some()).map_err(|message| (None, message))
    }

    /// How many requests, from the one at `from` on, fall within a span.
    pub(super) fn requests_within(&self, from: usize, span: Duration) -> usize {
        let rows = self.rows.get(from..).unwrap_or_default();
        rows.partition_point(|row| u128::from(row.micros - rows[0].micros) < span.as_micros())
    }

    /// The consumer of each client: the one on the router of that name or, where clients are
    /// not routers, the next in turn.
    pub(super) fn consumers(&self, routers: &[&str]) -> Result<Vec<u32>, String> {
        let on = |client: &String| {
            let in_any_case =
                || routers.iter().position(|router| router.eq_ignore_ascii_case(client));
            routers.iter().position(|router| router == client).or_else(in_any_case)
        };
        let Some(named) = self.clients.iter().find(|client| on(client).is_some()) else {
            return Ok((0..routers.len() as u32).cycle().take(self.clients.len()).collect());
        };
        let find = |client| {
            on(client).map(|consumer| consumer as u32).ok_or_else(|| {
                format!("the trace's consumer `{named}` is a router with a consumer, but `{client}` is not; see workload.consumers")
            })
        };
        self.clients.iter().map(find).collect()
    }
}

#[derive(Default)]
struct Reader {
    /// Of the times and of the sizes.
    numbers: [Numbers; 2],
    trace: Trace,
    contents: HashMap<String, u32>,
    clients: HashMap<String, u32>,
}

impl Reader {
    fn add(&mut self, cells: &[Cow<'_, str>], columns: &Columns) -> Result<(), String> {
        if cells.len() > columns.count {
            return Err(format!(
                "has {} columns where the heading has {}; put a value that holds {:?} in quotes",
                cells.len(),
                columns.count,
                columns.separator
            ));
        }
        let cell = |column: usize, what: &str| {
            cells
                .get(column)
                .filter(|cell| !cell.is_empty())
                .ok_or_else(|| format!("has no {what}"))
        };
        let content = number_of(&mut self.contents, cell(columns.content, "content")?);
        self.trace.sizes.resize(self.contents.len(), None);
        let mut row = Row { micros: 0, client: 0, content };
        if let Some(column) = columns.client {
            let client = cell(column, "consumer")?;
            row.client = number_of(&mut self.clients, client);
            self.trace.clients.resize_with(self.clients.len(), || client.to_string());
        }
        if let Some((column, unit)) = &columns.time {
            row.micros = self.micros(cell(*column, "time")?, unit)?;
        }
        if let Some((column, unit)) = &columns.size
            && let Ok(size) = cell(*column, "size")
        {
            let size = self.bytes(size, unit)?;
            let known = &mut self.trace.sizes[content as usize];
            *known = Some(size).max(*known);
        }
        self.trace.rows.push(row);
        Ok(())
    }

    fn micros(&self, cell: &str, unit: &str) -> Result<u64, String> {
        if cell.contains([':', '/']) {
            let date = humantime::parse_rfc3339_weak(cell)
                .ok()
                .and_then(|date| date.duration_since(UNIX_EPOCH).ok());
            return date.map(|date| date.as_micros() as u64).ok_or_else(|| {
                format!(
                    "the time {cell:?} is neither seconds nor like 2024-01-31 18:00:00.250, in UTC"
                )
            });
        }
        let unit = if sheet::seconds_in(unit).is_some() { unit } else { "s" };
        let seconds =
            self.numbers[0].seconds(cell, unit).map_err(|why| format!("the time {why}"))?;
        Ok((seconds * 1e6).round() as u64)
    }

    fn bytes(&self, cell: &str, unit: &str) -> Result<u64, String> {
        let (number, written) =
            self.numbers[1].read(cell).map_err(|why| format!("the size {why}"))?;
        let bytes = match if written.is_empty() { unit } else { written } {
            "" | "bytes" if cell.contains('.') && !self.numbers[1].has_decimal_points() => {
                return Err(format!(
                    "the size {cell:?} can be read two ways; write it without a thousands separator"
                ));
            }
            "" | "bytes" if number.fract() != 0.0 => {
                return Err(format!("the size {cell:?} is not a whole number of bytes"));
            }
            "" | "bytes" => number as u64,
            unit => units::parse_bytes(&format!("{number}{unit}"))?,
        };
        if bytes > MAX_CONTENT_SIZE {
            return Err(format!(
                "the size is over the limit of {}",
                units::format_bytes(MAX_CONTENT_SIZE)
            ));
        }
        Ok(bytes)
    }

    fn finish(self, timed: bool) -> Result<Trace, String> {
        let mut trace = Trace { timed, ..self.trace };
        trace.rows.sort_by_key(|row| row.micros);
        let (first, last) = trace.rows.first().zip(trace.rows.last()).ok_or("holds no requests")?;
        let start = first.micros;
        if (last.micros - start) as f64 > MAX_SECONDS * 1e6 {
            return Err(
                "spans over a year; if its times are milliseconds, call the column `time_ms`"
                    .into(),
            );
        }
        let mut counts = vec![0u32; trace.sizes.len()];
        trace.rows.iter().for_each(|row| counts[row.content as usize] += 1);
        let mut ranked: Vec<_> = (0..counts.len()).collect();
        ranked.sort_by_key(|&content| std::cmp::Reverse(counts[content]));
        let mut ranks = vec![0; ranked.len()];
        (0..).zip(&ranked).for_each(|(rank, &content)| ranks[content] = rank);
        trace.sizes = ranked.iter().map(|&content| trace.sizes[content]).collect();
        for row in &mut trace.rows {
            (row.micros, row.content) = (row.micros - start, ranks[row.content as usize]);
        }
        Ok(trace)
    }
}

fn number_of(known: &mut HashMap<String, u32>, name: &str) -> u32 {
    known.get(name).copied().unwrap_or_else(|| {
        let next = known.len() as u32;
        known.insert(name.into(), next);
        next
    })
}
