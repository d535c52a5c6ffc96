//! ndn-cxx's trust rules: which keys may sign which names.

use serde::Deserialize;

use super::certificate::{identity, key_name};
use super::pattern::{DEEPEST_NAME, Expansion, Pattern};
use super::signed::{Kind, Signed};
use super::{Algorithm, Refusal};
use crate::wire::{Data, Name, NameRef};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    #[serde(default)]
    id: String,
    #[serde(rename = "for")]
    kind: Kind,
    /// Any one of them makes the rule apply. Without one, it always does.
    #[serde(default)]
    filter: Vec<Test>,
    /// Any one of them lets a packet pass.
    checker: Vec<Checker>,
}

/// The first rule that applies decides.
pub fn permit(rules: &[Rule], packet: &Signed<'_>) -> Result<(), Refusal> {
    // A name that is too deep for a strict rule's pattern must not fall through to a lax one.
    let applies = |rule: &&Rule| {
        rule.kind == packet.kind
            && packet.name.len() <= DEEPEST_NAME
            && (rule.filter.is_empty() || rule.filter.iter().any(|test| test.holds(packet.name)))
    };
    let rule = rules.iter().find(applies).ok_or(Refusal::NoRule)?;
    let passes = rule.checker.iter().any(|checker| checker.passes(packet));
    passes.then_some(()).ok_or_else(|| Refusal::Rule(rule.id.clone()))
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Relation {
    Equal,
    IsPrefixOf,
    IsStrictPrefixOf,
}

impl Relation {
    fn holds(self, left: NameRef<'_>, right: NameRef<'_>) -> bool {
        match self {
            Self::Equal => left == right,
            Self::IsPrefixOf => right.starts_with(left),
            Self::IsStrictPrefixOf => right.starts_with(left) && left != right,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "WrittenTest")]
enum Test {
    Pattern(Pattern),
    Relation(Name, Relation),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenTest {
    regex: Option<Pattern>,
    name: Option<Name>,
    relation: Option<Relation>,
}

impl TryFrom<WrittenTest> for Test {
    type Error = &'static str;

    fn try_from(written: WrittenTest) -> Result<Self, Self::Error> {
        match (written.regex, written.name, written.relation) {
            (Some(pattern), None, None) => Ok(Self::Pattern(pattern)),
            (None, Some(name), Some(relation)) => Ok(Self::Relation(name, relation)),
            _ => Err("needs either `regex`, or `name` and `relation`"),
        }
    }
}

impl Test {
    fn holds(&self, name: NameRef<'_>) -> bool {
        match self {
            Self::Pattern(pattern) => pattern.matches(name),
            Self::Relation(own, relation) => relation.holds(own.view(), name),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum SignatureType {
    #[default]
    EcdsaSha256,
    RsaSha256,
    Ed25519,
    Sha256,
}

impl SignatureType {
    fn code(self) -> u64 {
        match self {
            Self::EcdsaSha256 => Algorithm::Ecdsa.signature_type(),
            Self::RsaSha256 => Algorithm::Rsa.signature_type(),
            Self::Ed25519 => Algorithm::Ed25519.signature_type(),
            Self::Sha256 => Data::DIGEST_SHA256,
        }
    }
}

/// All that it names must hold.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Checker {
    sig_type: SignatureType,
    hierarchical: bool,
    key_locator: Option<Test>,
    hyper_relation: Option<HyperRelation>,
}

/// What ndn-cxx puts in the place of a digest's KeyLocator: `/localhost/identity/digest-sha256`.
const DIGEST: NameRef<'static> =
    NameRef::trusted(b"\x08\x09localhost\x08\x08identity\x08\x0ddigest-sha256");

impl Checker {
    fn passes(&self, packet: &Signed<'_>) -> bool {
        let signer = match packet.signature_type {
            Data::DIGEST_SHA256 => Some((DIGEST, DIGEST)),
            _ => packet.locator.and_then(|locator| Some((locator, identity(key_name(locator)?)))),
        };
        let Some((locator, identity)) = signer else { return false };
        packet.signature_type == self.sig_type.code()
            && (!self.hierarchical || packet.name.starts_with(identity))
            && self.hyper_relation.as_ref().is_none_or(|it| it.holds(locator, packet.name))
            && self.key_locator.as_ref().is_none_or(|test| match test {
                Test::Pattern(_) => test.holds(locator),
                Test::Relation(..) => test.holds(identity),
            })
    }
}

/// Compares a name that is made from the KeyLocator with one that is made from the packet's.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "WrittenRelation")]
struct HyperRelation {
    key: (Pattern, Expansion),
    relation: Relation,
    packet: (Pattern, Expansion),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenRelation {
    k_regex: Pattern,
    k_expand: String,
    h_relation: Relation,
    p_regex: Pattern,
    p_expand: String,
}

impl TryFrom<WrittenRelation> for HyperRelation {
    type Error = String;

    fn try_from(written: WrittenRelation) -> Result<Self, String> {
        let side = |pattern: Pattern, text: &str| pattern.expansion(text).map(|it| (pattern, it));
        Ok(Self {
            key: side(written.k_regex, &written.k_expand)?,
            relation: written.h_relation,
            packet: side(written.p_regex, &written.p_expand)?,
        })
    }
}

impl HyperRelation {
    fn holds(&self, locator: NameRef<'_>, name: NameRef<'_>) -> bool {
        let made = |(pattern, expansion): &(Pattern, _), name| pattern.expand(name, expansion);
        let names = made(&self.key, locator).zip(made(&self.packet, name));
        names.is_some_and(|(key, packet)| self.relation.holds(key.view(), packet.view()))
    }
}
