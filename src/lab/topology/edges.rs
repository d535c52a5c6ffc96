//! Edge lists, with or without a heading, and Rocketfuel's router maps.

use std::borrow::Cow;
use std::collections::HashSet;

use super::draft::{Draft, Stated};
use super::fields::{self, Field, Property};
use crate::lab::remarks::quoted;
use crate::lab::sheet::{self, Flaw, Numbers, SEPARATORS};

/// How many lines decide on the separator.
const SAMPLE: usize = 200;
/// How many lines of title may stand above the links.
const TITLE_LINES: usize = 5;

type Row<'a> = (usize, Vec<Cow<'a, str>>);

/// The names of a link's ends, in lower case and without separators.
const ENDS: [[&str; 2]; 11] = [
    ["source", "target"],
    ["source", "destination"],
    ["source", "dest"],
    ["from", "to"],
    ["src", "dst"],
    ["src", "dest"],
    ["fromnode", "tonode"],
    ["node1", "node2"],
    ["nodea", "nodeb"],
    ["router1", "router2"],
    ["routera", "routerb"],
];

/// Where the ends and each property stand.
struct Columns {
    ends: [usize; 2],
    fields: Vec<(usize, Field)>,
    /// Those of the heading, if there is one.
    labels: Vec<String>,
    warnings: Vec<String>,
}

impl Columns {
    fn from_heading(cells: &[Cow<'_, str>]) -> Option<Self> {
        let (plain, mut warnings) =
            (cells.iter().map(|cell| sheet::plain(cell)).collect::<Vec<_>>(), Vec::new());
        let named =
            |name| plain.iter().position(|it| it == name || it.strip_suffix("id") == Some(name));
        let mut find = |property: Property| {
            let ranked = cells
                .iter()
                .enumerate()
                .filter_map(|(at, cell)| Some((property.recognise(cell)?, at)));
            let best = ranked.min_by_key(|((rank, _), _)| *rank).map(|((_, unit), at)| (at, unit));
            let (at, unit) = best.or_else(|| {
                let is_weight =
                    |it: &String| property == Property::Delay && it.starts_with("weight");
                let at = plain.iter().position(is_weight)?;
                let (_, unit) =
                    property.recognise(&cells[at].to_lowercase().replace("weight", "delay"))?;
                warnings.extend(unit.is_none().then(|| {
                    format!(
                        "{} is taken for the delay; if it is one, call it `delay`",
                        quoted(&cells[at])
                    )
                }));
                Some((at, unit))
            })?;
            Some((at, Field::new(property, quoted(&cells[at]), unit)))
        };
        let fields: Vec<_> = Property::ALL.into_iter().filter_map(&mut find).collect();
        let ends = ENDS.iter().find_map(|[a, b]| Some([named(*a)?, named(*b)?])).or_else(|| {
            // Any words will do for the ends where a later column is plainly a heading.
            let is_measure = |word: &String| ["cost", "metric", "distance", "length", "km", "rtt"].contains(&&**word);
            let measure = cells.iter().position(|cell| sheet::words(cell).first().is_some_and(is_measure));
            let first = fields.iter().map(|(at, _)| *at).chain(measure).min().filter(|&at| at >= 2)?;
            warnings.extend((first > 2).then(|| {
                "the first two columns are taken for a link's ends; call the right ones `source` and `target`".into()
            }));
            Some([0, 1])
        })?;
        Some(Self {
            ends,
            fields,
            labels: cells.iter().map(|cell| cell.to_string()).collect(),
            warnings,
        })
    }

    /// `name` is that of the file.
    fn by_position(top: &[Row<'_>], name: &str) -> Self {
        let name = name.to_lowercase();
        // Rocketfuel's weights.intra looks just like its latencies.intra.
        let is_weighted = ["weight", "cost", "metric"].iter().any(|word| name.contains(word));
        let warning = (is_weighted && top.iter().any(|(_, cells)| has_delay(cells))).then(|| {
            "the third column is taken for the delay, though the file's name suggests a routing weight".into()
        });
        let fields = vec![(2, Field::new(Property::Delay, "column 3".into(), None))];
        Self { ends: [0, 1], fields, labels: Vec::new(), warnings: warning.into_iter().collect() }
    }
}

/// `name` is that of the file.
pub fn parse(text: &str, name: &str) -> Result<Draft, Flaw> {
    let separator = SEPARATORS.into_iter().rev().max_by_key(|&separator| fit(text, separator));
    let rows = rows(text, separator.unwrap_or(' '));
    let top: Vec<_> = rows.clone().take(SAMPLE).collect();
    let mut draft = Draft::default();
    let heading = top
        .iter()
        .take(TITLE_LINES + 1)
        .enumerate()
        .find_map(|(index, (_, cells))| Some((index + 1, Columns::from_heading(cells)?)));
    draft
        .ignored
        .extend(matches!(heading, Some((2.., _))).then(|| "the lines above the heading".into()));
    let (skipped, mut columns) = heading.unwrap_or_else(|| {
        let titles = title_lines(&top);
        for (number, _) in &top[..titles] {
            draft.remarks.warn(format!("line {number} is not a link, and is taken for a title"));
        }
        (
            titles,
            commented_heading(text, &top, separator)
                .unwrap_or_else(|| Columns::by_position(&top, name)),
        )
    });
    let rows = rows.skip(skipped);
    let numbers = columns.fields.iter().map(|&(column, _)| {
        Numbers::of(rows.clone().filter_map(|(_, cells)| cells.into_iter().nth(column)))
    });
    let own: Vec<_> = numbers.collect();
    let numbers: Vec<_> = own.iter().map(|&it| own.iter().copied().fold(it, Numbers::or)).collect();
    let doubts =
        columns.fields.iter().zip(&numbers).filter_map(|((_, field), it)| it.doubt(&field.label));
    columns.warnings.extend(doubts);
    let mut longer = None;
    let width = if columns.labels.is_empty() { 3 } else { columns.labels.len() };
    let counts = rows.clone().next().filter(|(_, cells)| cells.len() == 2);
    let others = rows.clone().count().saturating_sub(1);
    for (number, cells) in rows {
        longer = longer.or((cells.len() > width).then_some(number));
        add_link(&mut draft, &cells, &mut columns, &numbers)
            .map_err(|cause| (Some(number), cause))?;
    }
    let Columns { ends, fields, labels, mut warnings } = columns;
    warnings.extend(longer.map(|number| {
        format!("line {number} has more than {width} columns, and the others are ignored; a heading can name them")
    }));
    // As a link, such a line may have added a router of its own.
    let is_count = |cell: &str, wanted: &[usize]| cell.parse().is_ok_and(|it| wanted.contains(&it));
    let routers = [0, 1, 2].map(|added| draft.nodes.len().saturating_sub(added));
    let counts =
        counts.filter(|(_, cells)| is_count(&cells[0], &routers) && is_count(&cells[1], &[others]));
    warnings.extend(counts.map(|(number, _)| {
        format!("line {number} is taken for a link; if it counts the routers and links, remove it")
    }));
    let attributed =
        sheet::lines(text).find(|(_, line)| line.contains(" {") && !line.contains(" {}"));
    warnings.extend(attributed.map(|(number, _)| {
        format!("the attributes in braces, as in line {number}, are ignored; save the graph as GraphML to keep them")
    }));
    warnings.into_iter().for_each(|warning| draft.remarks.warn(warning));
    let is_used = |at: usize| ends.contains(&at) || fields.iter().any(|(column, _)| *column == at);
    let unused = labels.iter().enumerate().filter(|(at, label)| !is_used(*at) && !label.is_empty());
    let unused: Vec<_> = unused.map(|(_, label)| &**label).collect();
    fields::account(&mut draft, fields.iter().map(|(_, field)| field), &unused);
    Ok(draft)
}

/// A comment just above the links that has a name for each of their columns.
fn commented_heading(text: &str, top: &[Row<'_>], separator: Option<char>) -> Option<Columns> {
    let (number, first) = top.first()?;
    let comment =
        text.lines().nth(number.checked_sub(2)?)?.trim_start().strip_prefix(['#', '%'])?;
    let cells = sheet::cells(comment, separator?);
    Columns::from_heading(&cells)
        .filter(|columns| cells.len() == first.len() && columns.ends == [0, 1])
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
    columns: &mut Columns,
    numbers: &[Numbers],
) -> Result<(), String> {
    let cell =
        |column: usize| cells.get(column).map(|cell| &**cell).filter(|cell| !cell.is_empty());
    let [Some(a), Some(b)] = columns.ends.map(cell) else {
        return Err("expected two routers and perhaps a delay, such as `a b 10`; the known formats are edge lists, GraphML, Rocketfuel, Mini-NDN and ndnSIM".into());
    };
    if ["--", "->", "<->"].contains(&b) {
        return Err(format!("has {b:?} between the routers; write a link as `a b 10`"));
    }
    let mut stated = Stated::default();
    for ((column, field), &numbers) in columns.fields.iter_mut().zip(numbers) {
        cell(*column).map_or(Ok(()), |text| field.read(text, numbers, &mut stated))?;
    }
    let (a, b) = (draft.node(a)?, draft.node(b)?);
    draft.link(a, b, stated)
}

/// `.cch` files: `12 @City,+ST bb (2) -> <13> <14> {-5} =host r0`. Negative numbers are
/// routers of other networks.
pub fn rocketfuel_map(text: &str) -> Result<Draft, Flaw> {
    let mut draft = Draft::default();
    draft.ignored.extend(["places", "other networks' routers"].map(String::from));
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
