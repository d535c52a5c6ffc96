//! The topology files of Mini-NDN and ndnSIM.

use super::draft::{Draft, Stated, delay};
use crate::lab::sheet::{self, Flaw, Numbers};

/// A line without the comment at its end.
pub fn content(line: &str) -> &str {
    line.split('#').next().unwrap_or_default().trim()
}

/// `[nodes]` and `[switches]` with `NAME: ...`, then `[links]` with `A:B delay=10ms bw=100 loss=1`.
pub fn mini_ndn(text: &str) -> Result<Draft, Flaw> {
    let mut draft = Draft::default();
    for (number, line) in sections(text, &["[nodes]", "[switches]"], |line| line.starts_with('[')) {
        let name = line.split([':', ' ', '\t']).next().unwrap_or_default();
        draft.node(name).map_err(|message| (Some(number), message))?;
    }
    for (number, line) in sections(text, &["[links]"], |line| line.starts_with('[')) {
        mini_ndn_link(&mut draft, line).map_err(|message| (Some(number), message))?;
    }
    Ok(draft)
}

fn mini_ndn_link(draft: &mut Draft, line: &str) -> Result<(), String> {
    let wrong = || "expected a link such as `a:b delay=10ms`".to_owned();
    let (a, rest) = line.split_once(':').ok_or_else(wrong)?;
    let rest = rest.trim_start();
    let (b, options) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
    // A value runs up to the word before the next `=`, so stray spaces do no harm.
    let pieces: Vec<_> = options.split('=').map(str::trim).collect();
    let (mut key, mut stated) = (pieces[0], Stated::default());
    if pieces.len() == 1 && !key.is_empty() {
        return Err(wrong());
    }
    for (index, &piece) in pieces.iter().enumerate().skip(1) {
        let cut = piece.rsplit_once(char::is_whitespace).filter(|_| index + 1 < pieces.len());
        let (value, next) = cut.unwrap_or((piece, ""));
        let value = value.trim_matches([';', ',', ' ', '"', '\'']);
        let numbers = Numbers::of([value]);
        match &*key.to_lowercase() {
            "delay" => stated.delay = Some(delay(numbers.seconds(value, "ms")?)?),
            "bw" => stated.bandwidth = Some(sheet::bandwidth(numbers, value, "Mbps")?),
            "loss" => match numbers.read(value)? {
                (percent @ ..=100.0, "" | "%") => stated.loss = Some(percent / 100.0),
                _ => return Err(format!("a loss of {value:?} is not a percentage")),
            },
            _ => {}
        }
        key = next;
    }
    draft.link(declared(draft, a.trim())?, declared(draft, b)?, stated)
}

/// `router` with `NAME ...`, then `link` with `A B BANDWIDTH METRIC DELAY QUEUE [LOSS]`.
pub fn ndnsim(text: &str) -> Result<Draft, Flaw> {
    let is_heading = |line: &str| ["router", "link"].iter().any(|h| line.eq_ignore_ascii_case(h));
    let mut draft = Draft::default();
    for (number, line) in sections(text, &["router"], is_heading) {
        let name = line.split_whitespace().next().unwrap_or_default();
        draft.node(name).map_err(|message| (Some(number), message))?;
    }
    for (number, line) in sections(text, &["link"], is_heading) {
        ndnsim_link(&mut draft, line).map_err(|message| (Some(number), message))?;
    }
    Ok(draft)
}

fn ndnsim_link(draft: &mut Draft, line: &str) -> Result<(), String> {
    let words: Vec<_> = line.split_whitespace().collect();
    let [a, b, ref rest @ ..] = words[..] else {
        return Err("expected a link such as `a b 10Mbps 1 5ms 100`".into());
    };
    let mut stated = Stated::default();
    if let Some(word) = rest.first() {
        stated.bandwidth = Some(sheet::bandwidth(Numbers::of([word]), word, "bps")?);
    }
    if let Some(word) = rest.get(1) {
        Numbers::of([word]).read(word).map_err(|message| format!("the metric {message}"))?;
    }
    if let Some(word) = rest.get(2) {
        stated.delay = Some(delay(Numbers::of([word]).seconds(word, "s")?)?);
    }
    let model = rest.get(4).into_iter().flat_map(|model| model.split(','));
    if let Some(rate) = model.filter_map(|option| option.strip_prefix("ErrorRate=")).next_back() {
        let loss = rate.parse().ok().filter(|loss| (0.0..=1.0).contains(loss));
        stated.loss = Some(loss.ok_or(format!("an ErrorRate of {rate:?} is not from 0 to 1"))?);
    }
    draft.link(declared(draft, a)?, declared(draft, b)?, stated)
}

/// The lines under any of the `wanted` headings.
fn sections<'a>(
    text: &'a str,
    wanted: &'a [&str],
    is_heading: impl Fn(&str) -> bool,
) -> impl Iterator<Item = (usize, &'a str)> {
    let mut inside = false;
    sheet::lines(text).map(|(number, line)| (number, content(line))).filter(move |(_, line)| {
        if is_heading(line) {
            inside = wanted.iter().any(|heading| line.eq_ignore_ascii_case(heading));
        }
        inside && !is_heading(line) && !line.starts_with(';')
    })
}

fn declared(draft: &Draft, name: &str) -> Result<usize, String> {
    let in_any_case = || draft.nodes.iter().position(|node| node.name.eq_ignore_ascii_case(name));
    draft.find(name).or_else(in_any_case).ok_or_else(|| {
        format!("the link names `{name}`, which is not in the list of routers above")
    })
}
