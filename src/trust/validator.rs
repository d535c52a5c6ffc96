//! The rules of trust, and the checks of signatures that they call for.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::SystemTime;

use super::certificate::{identity, key_name};
use super::rules::{self, Rule};
use super::signed::Signed;
use super::{Algorithm, Certificate, KeyError, Refusal};
use crate::wire::{Data, Name, NameRef};

/// The most keys that are remembered besides the anchors.
const MOST_KEYS: usize = 1024;

/// Anchors, and the certificates that have been traced to them. It does no arithmetic itself.
#[derive(Clone, Debug)]
pub struct Validator {
    policy: Policy,
    anchors: Vec<Arc<Link>>,
    /// By the name of the key. Each stays until it expires or is the oldest of too many.
    accepted: BTreeMap<Name, Arc<Link>>,
    oldest_first: VecDeque<Name>,
}

/// Which keys may sign which names.
#[derive(Clone, Debug, PartialEq)]
pub enum Policy {
    /// A key signs under its own identity.
    Hierarchy,
    /// The anchors sign anything, and vouch for nobody.
    AnchorsOnly,
    Rules(Vec<Rule>),
    /// No signature is looked at.
    Anything,
}

/// What a [`Validator`] makes of a Data.
#[derive(Clone, Debug)]
#[must_use]
pub enum Verdict {
    /// It is not to be trusted.
    Refused(Refusal),
    /// That depends on this certificate or key. Judge it again after a [`Search`](super::Search).
    Needs(Name),
    /// It is to be trusted if this check passes.
    Check(Check),
}

/// A certificate, with the chain that vouches for it.
#[derive(Debug)]
struct Link {
    certificate: Certificate,
    /// An anchor has none.
    issuer: Option<Arc<Link>>,
}

impl Validator {
    /// The most certificates between a Data and its anchor, as in ndn-cxx.
    pub const LONGEST_CHAIN: usize = 25;

    /// Trusts each of these for the names under its identity, whoever has signed it.
    pub fn new(anchors: impl IntoIterator<Item = Certificate>) -> Self {
        Self::with_policy(Policy::Hierarchy, anchors)
    }

    pub(crate) fn with_policy(
        policy: Policy,
        anchors: impl IntoIterator<Item = Certificate>,
    ) -> Self {
        let anchors = anchors.into_iter().map(|certificate| Link { certificate, issuer: None });
        Self {
            policy,
            anchors: anchors.map(Arc::new).collect(),
            accepted: BTreeMap::new(),
            oldest_first: VecDeque::new(),
        }
    }

    /// Applies all the rules but the signature's own check, at the wall time `now`.
    pub fn judge(&self, data: &Data<'_>, now: SystemTime) -> Verdict {
        self.judge_for(data.name, &Signed::data(data), now).unwrap_or_else(Verdict::Refused)
    }

    /// The same for any packet, which speaks for the name `claim`. There is no verdict if the
    /// policy accepts it without a key.
    pub(crate) fn judge_claim(
        &self,
        claim: NameRef<'_>,
        packet: &Signed<'_>,
        now: SystemTime,
    ) -> Option<Verdict> {
        match &self.policy {
            Policy::Anything => None,
            Policy::Rules(rules) if packet.signature_type == Data::DIGEST_SHA256 => {
                let damage = KeyError::Malformed("its digest is wrong").into();
                let damage = (packet.signature != packet.digest()).then_some(damage);
                rules::permit(rules, packet).err().or(damage).map(Verdict::Refused)
            }
            _ => Some(self.judge_for(claim, packet, now).unwrap_or_else(Verdict::Refused)),
        }
    }

    /// Remembers a certificate whose check has passed, unless it leads to another's anchor.
    pub fn accept(&mut self, Accepted(link): Accepted) {
        let top = link.chain().last();
        let key = link.certificate.key_name().to_name();
        if !self.anchors.iter().any(|anchor| Some(&anchor.certificate) == top)
            || self.accepted.get(&key).is_some_and(|known| known.end() > link.end())
        {
            return;
        }
        if self.accepted.insert(key.clone(), link).is_none() {
            self.oldest_first.push_back(key);
        }
        if self.accepted.len() > MOST_KEYS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.accepted.remove(&oldest);
        }
    }

    /// Whether the key that a KeyLocator names is an anchor's or has been accepted, and is valid now.
    pub fn knows(&self, locator: NameRef<'_>, now: SystemTime) -> bool {
        key_name(locator).is_some_and(|key| matches!(self.link(key, now), Ok(Some(_))))
    }

    /// Like [`Self::judge`], for a certificate that is to vouch for other packets.
    pub(super) fn judge_certificate(&self, certificate: &Certificate, now: SystemTime) -> Verdict {
        let verdict =
            self.judge_for(certificate.identity(), &Signed::data(&certificate.data()), now);
        let verdict = verdict.and_then(|verdict| match &verdict {
            Verdict::Needs(_) if certificate.is_self_signed() => {
                Err(Refusal::NoAnchor(certificate.key_name().to_name()))
            }
            Verdict::Check(check) if check.chain().count() > Self::LONGEST_CHAIN => {
                Err(Refusal::TooLong(Self::LONGEST_CHAIN))
            }
            _ => Ok(verdict),
        });
        let verdict = verdict.map_err(|reason| match reason {
            Refusal::NoAnchor(_) | Refusal::Certificate(..) => reason,
            _ => certificate.refused(reason),
        });
        certificate.check_dates(now).and(verdict).unwrap_or_else(Verdict::Refused)
    }

    /// `claim` is the name for which the signer must have authority.
    fn judge_for(
        &self,
        claim: NameRef<'_>,
        packet: &Signed<'_>,
        now: SystemTime,
    ) -> Result<Verdict, Refusal> {
        match packet.signature_type {
            Data::DIGEST_SHA256 => return Err(Refusal::Unsigned),
            other => Algorithm::of_signature(other).ok_or(Refusal::UnknownSignature(other))?,
        };
        let locator = packet.locator.ok_or(Refusal::NoKeyName)?;
        let key = key_name(locator).ok_or(Refusal::NoKeyName)?;
        let namespace = identity(key);
        let is_above = |anchor: &Arc<Link>| namespace.starts_with(anchor.certificate.identity());
        let may_have_chain = match &self.policy {
            Policy::Hierarchy if !claim.starts_with(namespace) => {
                return Err(Refusal::OutsideNamespace(key.to_name()));
            }
            Policy::Hierarchy => self.anchors.iter().any(is_above),
            Policy::Rules(rules) => {
                rules::permit(rules, packet).map(|()| !self.anchors.is_empty())?
            }
            Policy::AnchorsOnly | Policy::Anything => false,
        };
        match self.link(key, now)? {
            Some(link) => Ok(Verdict::Check(Check(link.clone()))),
            None if may_have_chain => Ok(Verdict::Needs(locator.to_name())),
            None => Err(Refusal::NoAnchor(key.to_name())),
        }
    }

    /// A key whose chain has expired is unknown again, since it may have been renewed.
    fn link(&self, key: NameRef<'_>, now: SystemTime) -> Result<Option<&Arc<Link>>, Refusal> {
        let anchors = || self.anchors.iter().filter(|link| link.certificate.key_name() == key);
        let mut links = anchors().chain(self.accepted.get(key.as_bytes()));
        let is_valid = |link: &&Arc<Link>| link.chain().all(|it| it.validity().contains(&now));
        match (links.find(is_valid), anchors().next()) {
            (None, Some(anchor)) => anchor.certificate.check_dates(now).map(|()| None),
            (link, _) => Ok(link),
        }
    }
}

impl Link {
    fn chain(&self) -> impl Iterator<Item = &Certificate> {
        std::iter::successors(Some(self), |link| link.issuer.as_deref())
            .map(|link| &link.certificate)
    }

    fn end(&self) -> Option<SystemTime> {
        self.chain().map(|certificate| *certificate.validity().end()).min()
    }
}

/// The check of a signature against a trusted key. It is cheap to clone, and runs on any thread.
#[derive(Clone, Debug)]
#[must_use]
pub struct Check(Arc<Link>);

impl Check {
    /// Checks the encoded Data that was judged.
    pub fn run(&self, wire: &[u8]) -> Result<(), Refusal> {
        self.run_on(&Signed::data(&Data::parse(wire).map_err(KeyError::from)?))
    }

    pub(crate) fn run_on(&self, packet: &Signed<'_>) -> Result<(), Refusal> {
        let signer = &self.0.certificate;
        let is_right = packet.signature_type == signer.algorithm().signature_type()
            && signer.key().has_signed(&packet.covered(), packet.signature);
        is_right.then_some(()).ok_or_else(|| Refusal::WrongSignature(signer.key_name().to_name()))
    }

    /// The certificates that the verdict rests on: first the signer's, and last the anchor.
    pub fn chain(&self) -> impl Iterator<Item = &Certificate> {
        self.0.chain()
    }
}

/// The check of a certificate against its issuer's key. It runs on any thread.
#[derive(Clone, Debug)]
#[must_use]
pub struct CertificateCheck {
    pub(super) certificate: Certificate,
    pub(super) issuer: Check,
}

impl CertificateCheck {
    /// Checks the signature. What it returns is for [`Validator::accept`].
    pub fn run(self) -> Result<Accepted, Refusal> {
        let Self { certificate, issuer } = self;
        issuer.run(certificate.wire()).map_err(|reason| certificate.refused(reason))?;
        Ok(Accepted(Arc::new(Link { certificate, issuer: Some(issuer.0) })))
    }
}

/// The proof that a certificate leads to an anchor.
#[derive(Clone, Debug)]
#[must_use]
pub struct Accepted(Arc<Link>);
