//! The topology files of Mini-NDN and ndnSIM.

use std::collections::BTreeSet;

use super::draft::{Draft, Stated, delay};
use crate::lab::remarks::{add_once, listed, quoted};
use crate::lab::sheet::{self, Flaw, Numbers};

/// A line without the comment at its end.
pub fn content(line: &str) -> &str {
    line.split('#').next().unwrap_or_default().trim()
}

/// `[nodes]` and `[switches]` with `NAME: ...`, then `[links]` with `A:B delay=10ms bw=100 loss=1`.
pub fn mini_ndn(text: &str) -> Result<Draft, Flaw> {
    const READ: [&str; 3] = ["[nodes]", "[switches]", "[links]"];
    let (mut draft, mut unread) = (Draft::default(), BTreeSet::new());
    for (number, line) in sections(text, &READ[..2], |line| line.starts_with('[')) {
        let name = line.split([':', ' ', '\t']).next().unwrap_or_default();
        draft.node(name).map_err(|message| (Some(number), message))?;
        for (option, _) in line.split_whitespace().filter_map(|word| word.split_once('=')) {
            // Those are for NLSR's routing; any other would change what the node does.
            let is_harmless = ["radius", "angle", "network", "router"].contains(&option);
            if is_harmless { &mut draft.ignored } else { &mut unread }.insert(quoted(option));
        }
    }
    for (number, line) in sections(text, &READ[2..], |line| line.starts_with('[')) {
        mini_ndn_link(&mut draft, line, &mut unread).map_err(|message| (Some(number), message))?;
    }
    let headings =
        sheet::lines(text).map(|(_, line)| content(line)).filter(|line| line.starts_with('['));
    unread.extend(
        headings.filter(|line| !READ.iter().any(|it| line.eq_ignore_ascii_case(it))).map(quoted),
    );
    if !unread.is_empty() {
        let all = listed(unread.iter().cloned());
        draft
            .remarks
            .warn(format!("only `delay`, `bw` and `loss` of links are read, and not {all}"));
    }
    draft.ignored.append(&mut unread);
    Ok(draft)
}

fn mini_ndn_link(
    draft: &mut Draft,
    line: &str,
    unread: &mut BTreeSet<String>,
) -> Result<(), String> {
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
        let used = match &*key.to_lowercase() {
            "delay" => {
                stated.delay = Some(delay(numbers.seconds(value, "ms")?)?);
                if matches!(numbers.read(value)?, (1e-9.., "")) {
                    let warning = "a delay without a unit is read in ms, though Mininet would take microseconds; write `10ms`";
                    draft.remarks.warn(warning.into());
                }
                Some("delay from `delay`")
            }
            "bw" => {
                stated.bandwidth = Some(sheet::bandwidth(numbers, value, "Mbps")?);
                Some("bandwidth from `bw` in Mbps")
            }
            "loss" => {
                let (percent @ ..=100.0, "" | "%") = numbers.read(value)? else {
                    return Err(format!("a loss of {value:?} is not a percentage"));
                };
                stated.loss = Some(percent / 100.0);
                Some("loss from `loss` in %")
            }
            _ => None,
        };
        match used {
            Some(used) => add_once(&mut draft.used, used.into()),
            None => _ = unread.insert(quoted(key)),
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
        let mut words = line.split_whitespace();
        draft.node(words.next().unwrap_or_default()).map_err(|message| (Some(number), message))?;
        draft.ignored.extend(words.next().map(|_| "positions".into()));
    }
    let mut metrics = BTreeSet::new();
    for (number, line) in sections(text, &["link"], is_heading) {
        ndnsim_link(&mut draft, line).map_err(|message| (Some(number), message))?;
        metrics.extend(line.split_whitespace().nth(3));
    }
    if metrics.len() > 1 {
        let warning =
            "the links' metrics differ, but routes go by hops or by delay; see domain.route_by";
        draft.remarks.warn(warning.into());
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
        add_once(&mut draft.used, "bandwidth from column 3".into());
    }
    if let Some(word) = rest.get(1) {
        let (_, "") = Numbers::of([word]).read(word).map_err(|why| format!("the metric {why}"))?
        else {
            return Err(format!(
                "the metric {word:?} has a unit; a link is like `a b 10Mbps 1 5ms 100`"
            ));
        };
        draft.ignored.insert("metrics".into());
    }
    if let Some(word) = rest.get(2) {
        let numbers = Numbers::of([word]);
        stated.delay = Some(delay(numbers.seconds(word, "s")?)?);
        add_once(&mut draft.used, "delay from column 5".into());
        if matches!(numbers.read(word)?, (1e-9.., "")) {
            draft
                .remarks
                .warn("a delay without a unit is read in seconds, as in ns-3; write `10ms`".into());
        }
    }
    if rest.get(3).is_some_and(|queue| queue.contains("Error")) {
        return Err("has its error model in place of the queue; a link is like `a b 10Mbps 1 5ms 100 MODEL`".into());
    }
    draft.ignored.extend(rest.get(3).map(|_| "queues".into()));
    if let Some(model) = rest.get(4) {
        error_model(draft, model, &mut stated)?;
    }
    if rest.len() > 5 {
        draft.remarks.warn("what follows a link's seventh column is ignored, as in ndnSIM".into());
    }
    draft.link(declared(draft, a)?, declared(draft, b)?, stated)
}

/// Such as `ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.01`.
fn error_model(draft: &mut Draft, model: &str, stated: &mut Stated) -> Result<(), String> {
    let (class, options) = model.split_once(',').unwrap_or((model, ""));
    if class != "ns3::RateErrorModel" {
        let warning = "error models other than ns3::RateErrorModel are ignored, and their links have topology.loss";
        draft.remarks.warn(warning.into());
        draft.ignored.insert(quoted(class));
        return Ok(());
    }
    let (mut rate, mut unit, mut is_enabled) = (0.0, None, true);
    for option in options.split(',').filter(|option| !option.is_empty()) {
        match option.split_once('=').unwrap_or((option, "")) {
            ("ErrorRate", text) => {
                let parsed = text.parse::<f64>().ok().filter(|rate| (0.0..=1.0).contains(rate));
                rate = parsed.ok_or(format!("an ErrorRate of {text:?} is not from 0 to 1"))?;
            }
            ("ErrorUnit", text) => unit = Some(text),
            ("IsEnabled", text) => is_enabled = !["false", "f", "0"].contains(&text),
            ("RanVar", _) => draft
                .remarks
                .warn("an error model's `RanVar` is ignored; losses are uniform".into()),
            (other, _) => {
                return Err(format!("ns3::RateErrorModel has no attribute {}", quoted(other)));
            }
        }
    }
    if !is_enabled || rate == 0.0 {
        stated.loss = Some(0.0);
        return Ok(());
    }
    let per;
    (per, stated.loss, stated.byte_loss) = match unit {
        Some("ERROR_UNIT_PACKET") => ("packet", Some(rate), None),
        Some("ERROR_UNIT_BYTE") | None => ("byte", None, Some(rate)),
        Some("ERROR_UNIT_BIT") => ("bit", None, Some(1.0 - (1.0 - rate).powi(8))),
        Some(other) => {
            return Err(format!("the ErrorUnit {other:?} is not ERROR_UNIT_PACKET, _BYTE or _BIT"));
        }
    };
    add_once(&mut draft.used, format!("loss from `ErrorRate` per {per}"));
    if unit.is_none() {
        let warning = "an ErrorRate without an ErrorUnit is per byte, as in ns-3, so 0.001 loses 63% of frames of 1 kB; for a share of frames, add ErrorUnit=ERROR_UNIT_PACKET";
        draft.remarks.warn(warning.into());
    }
    Ok(())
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
