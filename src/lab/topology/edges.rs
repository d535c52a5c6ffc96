//! Edge lists, with or without a heading, and Rocketfuel's router maps.

use std::borrow::Cow;
use std::collections::HashSet;

use super::draft::{Draft, Stated, delay};
use crate::lab::sheet::{self, Flaw, Numbers, SEPARATORS};

/// How many lines decide on the separator.
const SAMPLE: usize = 200;
/// How many lines of title may stand above the links.
const TITLE_LINES: usize = 5;

type Row<'a> = (usize, Vec<Cow<'a, str>>);

/// Where each property stands, and the unit that its heading gives.
struct Columns {
    ends: [usize; 2],
    delay: Option<(usize, String)>,
    bandwidth: Option<(usize, String)>,
    loss: Option<(usize, String)>,
}

impl Columns {
    fn from_heading(cells: &[Cow<'_, str>]) -> Option<Self> {
        let headings: Vec<_> = cells.iter().map(|cell| sheet::heading(cell)).collect();
        let find = |names: &[&str]| {
            let at = |name| headings.iter().position(|(word, _)| word == name);
            names.iter().find_map(at).map(|column| (column, headings[column].1.clone()))
        };
        let named = |name: &str| {
            headings.iter().position(|(word, rest)| {
                format!("{word}{rest}") == name || (word == name && rest == "id")
            })
        };
        let delay = find(&["delay", "latency", "weight"]);
        let pairs =
            [["source", "target"], ["source", "destination"], ["from", "to"], ["src", "dst"]];
        let ends = pairs.iter().find_map(|[a, b]| Some([named(a)?, named(b)?]));
        // Any words will do for the ends where a later column is plainly a heading.
        let ends = ends.or(delay.as_ref().filter(|(column, _)| *column >= 2).map(|_| [0, 1]))?;
        // A heading's words have lost the capital that means bytes, and the per cent sign.
        let bandwidth = find(&["bandwidth", "capacity"]).map(|(column, unit)| {
            (column, if cells[column].contains("Bps") { unit.replace("bps", "Bps") } else { unit })
        });
        let loss = find(&["loss"]).map(|(column, unit)| {
            let is_percent = cells[column].contains('%') || matches!(&*unit, "percent" | "pct");
            (column, if is_percent { "%" } else { "" }.to_owned())
        });
        Some(Self { ends, delay, bandwidth, loss })
    }
}

pub fn parse(text: &str) -> Result<Draft, Flaw> {
    let separator = SEPARATORS.into_iter().rev().max_by_key(|&separator| fit(text, separator));
    let rows = rows(text, separator.unwrap_or(' '));
    let top: Vec<_> = rows.clone().take(SAMPLE).collect();
    let mut draft = Draft::default();
    let heading = top
        .iter()
        .take(TITLE_LINES + 1)
        .enumerate()
        .find_map(|(index, (_, cells))| Some((index + 1, Columns::from_heading(cells)?)));
    let (skipped, columns) = heading.unwrap_or_else(|| {
        let titles = title_lines(&top);
        draft.warnings.extend(top[..titles].iter().map(|(number, _)| {
            format!("line {number} of the topology is not a link, and is taken for a title")
        }));
        let delay = Some((2, String::new()));
        (titles, Columns { ends: [0, 1], delay, bandwidth: None, loss: None })
    });
    let rows = rows.skip(skipped);
    let numbers = [&columns.delay, &columns.bandwidth, &columns.loss].map(|column| {
        let Some(&(column, _)) = column.as_ref() else { return Numbers::default() };
        Numbers::of(rows.clone().filter_map(|(_, cells)| cells.into_iter().nth(column)))
    });
    for (number, cells) in rows {
        add_link(&mut draft, &cells, &columns, numbers).map_err(|cause| (Some(number), cause))?;
    }
    Ok(draft)
}

fn rows(text: &str, separator: char) -> impl Iterator<Item = Row<'_>> + Clone {
    sheet::lines(text).filter(|(_, line)| !line.starts_with("sep=")).map(move |(number, line)| {
        // NetworkX ends each line with a dictionary of attributes.
        let line = [" #", "\t#", " {"]
            .iter()
            .fold(line, |line, end| line.split(end).next().unwrap_or(line));
        (number, sheet::cells(line, separator))
    })
}

fn has_delay(cells: &[Cow<'_, str>]) -> bool {
    cells.get(2).is_some_and(|cell| cell.starts_with(|c: char| c.is_ascii_digit() || c == '.'))
}

/// Names may hold commas and spaces, so the right separator is the one that gives the most
/// links with a delay, then the most links, then the fewest different routers.
fn fit(text: &str, separator: char) -> (usize, usize, isize) {
    let (mut with_delay, mut links, mut names) = (0, 0, HashSet::new());
    for (_, cells) in rows(text, separator).take(SAMPLE) {
        let is_heading = Columns::from_heading(&cells).is_some();
        with_delay += usize::from(has_delay(&cells)) + usize::from(is_heading) * SAMPLE;
        links += usize::from(has_delay(&cells) || cells.len() == 2);
        names.extend(cells.into_iter().take(2));
    }
    (with_delay, links, -(names.len() as isize))
}

/// The lines at the top that are unlike the links below them.
fn title_lines(rows: &[Row<'_>]) -> usize {
    let all_have_delays =
        rows.iter().skip_while(|row| !has_delay(&row.1)).all(|row| has_delay(&row.1))
            && rows.iter().any(|row| has_delay(&row.1));
    let is_known = |name: &str| {
        rows.iter().filter(|row| row.1.iter().take(2).any(|end| end == name)).count() > 1
    };
    let is_link = |(_, cells): &Row<'_>| match &cells[..] {
        [a, b] => !all_have_delays || is_known(a) || is_known(b),
        [a, b, ..] => has_delay(cells) || is_known(a) || is_known(b),
        _ => false,
    };
    rows.iter().take(TITLE_LINES + 1).position(is_link).unwrap_or(0)
}

fn add_link(
    draft: &mut Draft,
    cells: &[Cow<'_, str>],
    columns: &Columns,
    numbers: [Numbers; 3],
) -> Result<(), String> {
    let cell =
        |column: usize| cells.get(column).map(|cell| &**cell).filter(|cell| !cell.is_empty());
    let [Some(a), Some(b)] = columns.ends.map(cell) else {
        return Err("expected two routers and perhaps a delay, such as `a b 10`; the known formats are edge lists, GraphML, Rocketfuel, Mini-NDN and ndnSIM".into());
    };
    let value = |column: &Option<(usize, String)>, default: &str| {
        let (column, unit) = column.as_ref()?;
        Some((cell(*column)?, if unit.is_empty() { default.to_owned() } else { unit.clone() }))
    };
    let mut stated = Stated::default();
    if let Some((text, unit)) = value(&columns.delay, "ms") {
        let seconds = numbers[0].seconds(text, &unit).map_err(|cause| format!("the delay {cause}"));
        stated.delay = Some(delay(seconds?)?);
    }
    if let Some((text, unit)) = value(&columns.bandwidth, "Mbps") {
        stated.bandwidth = Some(sheet::bandwidth(numbers[1], text, &unit)?);
    }
    if let Some((text, unit)) = value(&columns.loss, "") {
        let (number, written) = numbers[2].read(text)?;
        stated.loss = Some(match (number, if written.is_empty() { &*unit } else { written }) {
            (share @ ..=1.0, "") => share,
            (percent @ ..=100.0, "%") => percent / 100.0,
            _ => return Err(format!("a loss of {text:?} is neither from 0 to 1 nor like 5%")),
        });
    }
    let (a, b) = (draft.node(a)?, draft.node(b)?);
    draft.link(a, b, stated)
}

/// `.cch` files: `12 @City,+ST bb (2) -> <13> <14> {-5} =host r0`. Negative numbers are
/// routers of other networks.
pub fn rocketfuel_map(text: &str) -> Result<Draft, Flaw> {
    let mut draft = Draft::default();
    for (number, line) in sheet::lines(text).filter(|(_, line)| !line.trim_start().starts_with('-'))
    {
        let mut words = line.split_whitespace();
        let mut add = || {
            let id = words.next().filter(|id| id.parse::<u64>().is_ok());
            let a = draft.node(id.ok_or("expected a router such as `1 @City -> <2> <3>`")?)?;
            words
                .by_ref()
                .filter_map(|word| word.strip_prefix('<')?.strip_suffix('>'))
                .try_for_each(|b| {
                    let b = draft.node(b)?;
                    draft.link(a, b, Stated::default())
                })
        };
        add().map_err(|cause| (Some(number), cause))?;
    }
    Ok(draft)
}
