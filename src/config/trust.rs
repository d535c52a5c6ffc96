//! `[[trust]]`.

use std::path::PathBuf;

use serde::Deserialize;

use crate::input::{Document, InputError, Mistake};
use crate::trust::Certificate;
use crate::wire::Name;

/// Each Data is compared with all of them.
const MOST_RULES: usize = 256;

/// `[[trust]]`: Data under a prefix must be signed by a key that an anchor vouches for.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Trust {
    /// Of the rules that match a name, those with the longest prefix hold.
    pub prefix: Name,
    /// The files that [`Self::anchors`] are read from.
    pub anchor: Vec<PathBuf>,
    /// Without any, all Data is refused.
    #[serde(skip)]
    pub anchors: Vec<Certificate>,
}

pub(super) fn check(rules: &[Trust]) -> Result<(), Mistake> {
    for (index, rule) in rules.iter().enumerate() {
        let (key, problem) = match rule {
            _ if index == MOST_RULES => {
                ("prefix", format!("a router takes at most {MOST_RULES} rules"))
            }
            _ if rule.anchor.is_empty() => ("anchor", "names no certificate".into()),
            _ if rule.prefix.view().is_scoped() => {
                ("prefix", "/localhost and /localhop are not verified".into())
            }
            _ => continue,
        };
        return Err(Mistake::new(format!("trust.{index}.{key}"), problem));
    }
    Ok(())
}

pub(super) fn read_anchors(rules: &mut [Trust], document: &Document) -> Result<(), InputError> {
    for (index, rule) in rules.iter_mut().enumerate() {
        let key = format!("trust.{index}.anchor");
        let mistake = |problem: String| document.locate(Mistake::new(&key, problem));
        for path in &mut rule.anchor {
            *path = document.resolve(&key, path);
            let anchor = Certificate::read(path).map_err(|error| mistake(error.to_string()))?;
            let (prefix, identity) = (rule.prefix.view(), anchor.identity());
            if !(prefix.starts_with(identity) || identity.starts_with(prefix)) {
                return Err(mistake(format!(
                    "it is a certificate of {identity}, which can sign nothing under {prefix}"
                )));
            }
            rule.anchors.push(anchor);
        }
    }
    Ok(())
}
