//! Which anchors a name has to be verified against.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use twox_hash::XxHash3_64;

use crate::config::Trust;
use crate::trust::{Certificate, KEY};
use crate::wire::{Name, NameRef};

/// Tells one set of anchors from another, also after a restart. It is 0 for none.
pub type Seal = u32;

#[derive(Debug, PartialEq)]
pub struct Rule {
    prefix: Name,
    pub anchors: Vec<Certificate>,
    /// Where the certificates lie of the identities above the prefix, which may sign under it.
    keys: Vec<Name>,
    seal: Seal,
}

/// The longest prefix first.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rules(pub Arc<[Rule]>);

impl Rules {
    pub fn new(wanted: &[Trust]) -> Self {
        let mut by_prefix = BTreeMap::<_, Vec<_>>::new();
        for rule in wanted {
            by_prefix.entry(&rule.prefix).or_default().extend(rule.anchors.iter().cloned());
        }
        let rule = |(prefix, anchors): (&Name, Vec<Certificate>)| {
            let may_sign =
                |above: &NameRef<'_>| anchors.iter().any(|it| above.starts_with(it.identity()));
            let keys = prefix.view().prefixes().filter(may_sign).map(|it| it.child(KEY)).collect();
            let hashes = anchors.iter().map(|anchor| XxHash3_64::oneshot(anchor.wire()) as Seal);
            let seal = hashes.fold(0, Seal::wrapping_add).max(1);
            Rule { prefix: prefix.clone(), anchors, keys, seal }
        };
        let mut rules: Vec<_> = by_prefix.into_iter().map(rule).collect();
        rules.sort_by_key(|rule| Reverse(rule.prefix.view().len()));
        Self(rules.into())
    }

    /// The position of a name's rule. A rule also holds for the certificates that it rests on, so
    /// that no false one is cached in their place.
    #[inline]
    pub fn find(&self, name: NameRef<'_>) -> Option<usize> {
        if self.0.is_empty() || name.is_scoped() {
            return None;
        }
        let is_under = |prefix: &Name| name.starts_with(prefix.view());
        let by_key = || self.0.iter().position(|rule| rule.keys.iter().any(is_under));
        self.0.iter().position(|rule| is_under(&rule.prefix)).or_else(by_key)
    }

    #[inline]
    pub fn seal(&self, name: NameRef<'_>) -> Seal {
        self.find(name).map_or(0, |rule| self.0[rule].seal)
    }
}
