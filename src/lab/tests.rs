//! What the lab's unit tests share.

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::plan::Plan;
use super::scenario::Scenario;
use crate::Schemes;

pub fn plan(text: &str) -> Plan {
    let scenario = Scenario::parse(text, &Schemes::default()).unwrap();
    scenario.plan(scenario.jobs()[0], &Schemes::default()).unwrap()
}

/// One of these texts, with a few stretches replaced by what its parser might trip on.
pub fn damaged(samples: &[&'static str]) -> impl Strategy<Value = String> + use<> {
    let pieces = select(vec![
        "",
        " ",
        "\n",
        "\t",
        "\"",
        ",",
        ";",
        ".",
        ":",
        "=",
        "<",
        ">",
        "[",
        "]",
        "#",
        "*",
        "-",
        "0",
        "1",
        "e",
        "é",
        "İ",
        "µs",
        "%",
        "\u{1b}",
        "1e308",
        "nan",
        "inf",
        "99999999999999999999",
        "999999999",
    ]);
    let edits = prop::collection::vec((any::<Index>(), 0..4usize, pieces), 1..4);
    (select(samples.to_vec()), edits).prop_map(|(sample, edits)| {
        let mut text = sample.to_owned();
        for (at, length, piece) in edits {
            let start = text.floor_char_boundary(at.index(text.len() + 1));
            text.replace_range(start..text.floor_char_boundary(start + length), piece);
        }
        text
    })
}
